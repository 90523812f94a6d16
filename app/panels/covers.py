"""Several covers: choosing them, and their totals."""

from typing import Any

import pandas as pd
import streamlit as st

from app import widgets, working
from app.panels.data_settings import Apply
from app.work import Work
from pricing_core.facade.common import InputError, listing
from pricing_core.facade.data import covers_in_claims, covers_in_columns
from pricing_core.facade.models import TariffFit
from pricing_core.facade.settings import CoverSpec, Spec
from pricing_core.facade.sharing import Covers


def totals_table(totals: pd.DataFrame) -> None:
    """A line for each cover."""
    columns = {
        n: widgets.number(n.capitalize()) for n in ("exposure", "claims", "amount", "premium")
    }
    columns |= {
        "rows": widgets.number("Policies"),
        "loss_ratio": widgets.number("Loss ratio", "percent"),
    }
    widgets.table(
        totals, column_config={"cover": "Cover", **columns}, hide_index=True, alt="Totals by cover"
    )


def all_covers(work: Work, fitted: TariffFit) -> None:
    """Each cover's premium and the sum, and what one combined table would get wrong."""
    working.require_all(work)
    assert isinstance(work.priced, Covers)
    totals_table(work.priced.by_cover())
    errors = work.priced.combined.figures()
    st.markdown(
        "**One combined table** is among the exports. A sum of products is not a product, so its "
        "premiums are off the sum of the covers:"
    )
    widgets.figures(
        ("On average", f"{errors['mean_error']:.1%}", "The mean size of the error, by exposure."),
        ("For 95%, at most", f"{errors['error_95']:.1%}", "Of the exposure."),
        ("At worst", f"{errors['largest_error']:.1%}", "For any policy of the portfolio."),
    )


def covers_form(work: Work, apply: Apply) -> None:
    """Who is insured for each cover, and a line for one more. Emptying a name removes its cover."""
    spec, table, claims = work.whole_spec, work.priced.portfolio.table, work.inputs.claims
    levels = (
        covers_in_claims(claims.table(spec.claims.reading), spec.claims.cover)
        if claims and spec.claims
        else {}
    )
    proposed = levels if claims else covers_in_columns(table)
    if proposed and not spec.covers:
        st.caption(f"These look like covers: {widgets.plain(listing(proposed, most=12))}.")
        if st.button("Price each on its own", type="primary"):
            apply(_with(spec, proposed))
    chosen: list[tuple[str, CoverSpec]] = []
    with st.form(f"covers_{work.token}", border=False):
        for at, (held, cover) in enumerate([*spec.covers.items(), ("", CoverSpec())]):
            places, key = st.columns([2, 2, 2, 4]), f"{at}_{work.token}"
            name = (
                places[0]
                .text_input("Cover" if held else "New cover", held, key=f"cover_{key}")
                .strip()
            )
            keys: dict[str, Any] = {}
            if claims:
                own = cover.levels or [held] * bool(held)
                keys["levels"] = (
                    places[1].multiselect(
                        "Its claims", dict.fromkeys([*levels, *own]), own, key=f"levels_{key}"
                    )
                    or None
                )
            for place, role in zip(
                places[1:3], () if claims else ("claims", "amount"), strict=False
            ):
                keys[role] = widgets.optional(
                    place, role.capitalize(), table.names, getattr(cover, role), None, "", key
                )
            label = f"Insured for {widgets.plain(held)} where" if held else "Insured where"
            insured = places[3].text_input(
                label, cover.insured or "", placeholder="Every row", key=f"insured_{key}"
            )
            keys["insured"] = insured.strip() or None
            chosen += [(name, CoverSpec(**cover.model_dump() | keys))] * bool(name)
        submitted = st.form_submit_button("Apply the covers")
    if submitted:
        if len(dict(chosen)) < len(chosen):
            raise InputError("Give each cover a name of its own.")
        apply(_with(spec, dict(chosen)))


def _with(spec: Spec, covers: dict[str, CoverSpec]) -> Spec:
    """Between one cover and several, the models and manual changes start afresh."""
    if bool(covers) != bool(spec.covers):
        plain = Spec().model_dump(include={"frequency", "severity", "loss"})
        spec = spec.replace(**plain, experience=None)
        if spec.commercial:
            spec = spec.replace(
                commercial={"changes": (), "fixed_relativities": {}, "made_for": {}}
            )
    return spec.model_copy(update={"covers": covers}).replace()
