"""The overall change that is needed, by cover and in total."""

import pandas as pd
import streamlit as st

from app import widgets
from app.work import Work
from pricing_core.facade.charts import percent, review
from pricing_core.facade.settings import ReviewSpec


def indication(work: Work) -> None:
    """The key figures in total, and the waterfalls of the total and of the chosen cover."""
    found = work.priced.indications
    total, figures = found[""], found[""].figures()
    change = figures["change"]
    widgets.show_notes(work.priced.doubts())
    if work.cover:
        st.caption("All covers together:")
    widgets.figures(
        (
            "Change needed",
            "–" if change is None else percent(1 + change, 1),
            "(Loss ratio + fixed expense ratio) / (1 − variable expenses − profit) − 1.",
            ""
            if change is None
            else f"{percent(1 + figures['change_by_pure_premium'], 1)} by pure premium",
        ),
        (
            widgets.money("Projected losses"),
            f"{total.projected:,.0f}",
            "What this exposure would cost in the year that is priced.",
            "" if change is None else f"{figures['loss_ratio']:.1%} of the current premium",
        ),
        (
            widgets.money("Premium needed"),
            f"{total.needed:,.0f}",
            "For the losses, the expenses and the profit.",
        ),
        (
            widgets.money("Premium at current rates"),
            f"{total.current:,.0f}" if total.current else "–",
            "Every policy, rated anew by the tariff in force.",
        ),
    )
    if not total.current:
        st.caption("The change needs a tariff in force with its base rate. Add one in that tab.")
    elif not work.priced.in_force:
        st.caption("The current premiums are a column’s, and are not brought to today’s rates.")
    if not work.priced.expenses.has_expenses:
        st.caption("No expenses are set yet. They are under Commercial tariff.")
    left, right = st.columns(2)
    title = "All covers" if work.cover else "From the losses to the premium"
    widgets.chart(review.indication_chart(total.steps(), title), "indication", left)
    if work.cover:
        chart = review.indication_chart(found[work.cover].steps(), work.cover)
        widgets.chart(chart, "own_indication", right)
        _by_cover({name: own.figures() for name, own in found.items() if name})
    if work.priced.is_review:
        _claims_handling(work)


def _by_cover(figures: dict[str, dict[str, float]]) -> None:
    columns = {
        "reported_losses": widgets.number("Reported losses"),
        "projected_losses": widgets.number("Projected losses"),
        "premium_needed": widgets.number("Premium needed"),
        "current_premium": widgets.number("At current rates"),
        "change": widgets.number("Change needed", "percent"),
    }
    frame = pd.DataFrame.from_dict(figures, orient="index")[list(columns)]
    widgets.table(frame, column_config=columns, placeholder="", alt="The indication by cover")


def _claims_handling(work: Work) -> None:
    share = round(100 * (work.spec.review or ReviewSpec()).claims_handling, 10)

    def store(value: float) -> None:
        work.change("review", claims_handling=value / 100)

    st.number_input(
        "Claims handling, %" + f" of {widgets.plain(work.cover)}" * bool(work.cover),
        0.0,
        100.0,
        step=1.0,
        format="%g",
        help="The cost of settling claims, as a share of them, if the amounts leave it out.",
        width=240,
        **widgets.bound(f"handling_{work.token}", share, store),
    )
