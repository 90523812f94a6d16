"""What the last change did to the fit and to the premiums."""

from contextlib import suppress

import streamlit as st

from app import widgets
from app.work import Work
from pricing_core.facade.charts import percent
from pricing_core.facade.common import InputError
from pricing_core.facade.models import NOTICEABLE, Movement, Standing, TariffFit
from pricing_core.facade.sharing import change_in_brief

_MEANING = (
    "The fit is in points of deviance, on the policies that it was fitted to: a needless class "
    "gains about 1 by chance. Premiums are before expenses, and at the same total."
)


def measure(work: Work, fitted: TariffFit) -> None:
    """Compare the tariff with the one that this page showed before, if that was another."""
    before, movement, words = work.standings.get(work.cover, (None, None, ""))
    if before and before.rates.fitted.spec == fitted.spec:
        return
    work.standings.pop(work.cover, None)
    with suppress(InputError):  # another model may fail, which its own pages tell
        now = Standing.of(fitted)
        if before:
            movement, words = (
                now.since(before),
                change_in_brief(before.rates.fitted.spec, fitted.spec),
            )
        work.standings[work.cover] = now, movement, words


def show(work: Work) -> None:
    """One line, which keeps its height when there is nothing to say."""
    _, movement, words = work.standings.get(work.cover, (None, None, ""))
    with st.container(key="outcome_change"):
        if movement is None:
            st.caption(
                "The most important factor is first, and each has its number of classes. After a "
                "change, this line says what it did to the fit and to the premiums."
            )
        else:
            st.markdown(
                f":gray[{widgets.plain(words)}.] {_in_words(movement, work)}", help=_MEANING
            )
    with widgets.plain_errors("Nothing can be sold. Click Undo, or mend the manual changes."):
        try:
            _ = work.run.fitted.pricing.changes and work.run.fitted.pricing.constrained
        except InputError:
            st.page_link(
                "views/commercial_tariff.py", label="See the manual changes", icon=":material/sell:"
            )
            raise


def _in_words(moved: Movement, work: Work) -> str:
    said = [
        f"{name.capitalize()} fit **{abs(rise):,.1f} points {'worse' if rise > 0 else 'better'}**"
        for name, rise in moved.deviance.items()
        if abs(rise) >= 0.05
    ]
    if more := moved.parameters:
        said.append(
            f"**{abs(more)} {'more' if more > 0 else 'fewer'}** parameter{'s' * (abs(more) > 1)}"
        )
    what = "premium" if work.portfolio.has_amounts else "frequency"
    if max(moved.highest, -moved.lowest) < 5e-5:
        return " · ".join([*said, f"No {what} moves."])
    ends = f"{percent(1 + moved.lowest)} to {percent(1 + moved.highest)}"
    said.append(
        f"A {what} moves **{moved.typical:.1%}** on average ({ends}), and by over "
        f"{NOTICEABLE:.0%} for {moved.noticeable:.0%} of the book."
    )
    return " · ".join(said)
