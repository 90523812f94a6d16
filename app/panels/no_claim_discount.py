"""A no-claim discount: its rule, its scale, and where it takes the portfolio."""

from typing import Any

import streamlit as st

from app import widgets
from app.panels.relativities import editor
from app.work import Work
from pricing_core.facade.charts import commercial as charts
from pricing_core.facade.models import TariffFit
from pricing_core.facade.prices import LONG_RUN, MOST_LEVELS

_RULES = {"reset": "All the discount is lost", "step_back": "Some levels are lost"}
_ENDS = {"last": "The highest", "first": "The lowest"}


def no_claim_discount(work: Work, fitted: TariffFit) -> None:
    """The form, the projection, and the scale's grid."""
    pricing, table = fitted.pricing, work.portfolio.table
    scale = pricing.settings.no_claim_discount
    usable = (factor.column for factor in work.portfolio.factors if factor.usable)
    columns = [name for name in usable if 2 <= table.distinct(name) <= MOST_LEVELS]
    if fitted.cover.frequency is None:
        st.info("A no-claim discount needs a model of the claim frequency, not a Tweedie model.")
        return

    def store(**values: Any) -> None:
        held = scale.model_dump() if scale else {}
        if "column" in values:
            values["best"] = None
        if values.keys() & {"column", "best"}:
            values["levels"] = None
        changed = held | values
        work.change("commercial", no_claim_discount=changed if changed["column"] else None)

    def bound(field: str) -> dict[str, Any]:
        value = getattr(scale, field, None)
        return widgets.bound(f"ncd_{field}_{work.token}", value, lambda new: store(**{field: new}))

    row = st.container(horizontal=True, vertical_alignment="bottom")
    row.selectbox(
        "Column with the level",
        dict.fromkeys([*columns, *([scale.column] if scale else [])]),
        None,
        widgets.labels().name,
        placeholder="Choose one",
        help="A year without a claim moves a policy one level towards the best.",
        width=220,
        **bound("column"),
    )
    if scale is None:
        st.caption(
            "Choose the column that holds the bonus level, to follow the portfolio along it."
        )
        return
    row.selectbox(
        "Best level",
        _ENDS,
        None,
        _ENDS.__getitem__,
        placeholder="The safer end",
        width=150,
        **bound("best"),
    )
    row.selectbox(
        "After a claim", _RULES, format_func=_RULES.__getitem__, width=230, **bound("rule")
    )
    if scale.rule == "step_back":
        row.number_input("Levels", 1, width=120, **bound("steps"))
    row.toggle(
        "Load the premium for renewal",
        help="By the adjustment, net of today’s gap.",
        **bound("adjust"),
    )

    renewal = pricing.renewal(scale)
    shares, totals = renewal.shares, renewal.totals
    widgets.figures(
        (
            "Renewal adjustment",
            f"{renewal.adjustment:.5f}",
            "Next year’s technical premium over the loss cost that the scale will charge.",
            f"{renewal.loading:.4f} net of today’s gap",
        ),
        (
            "In the long run",
            f"{totals['adjustment'][LONG_RUN]:.5f}",
            "The same, once the shares of the levels have come to rest.",
        ),
        (
            f"On the best level, {widgets.plain(str(shares.columns[-1]))}",
            f"{shares.to_numpy()[0, -1]:.1%}",
            "The share of the exposure.",
            f"{shares.to_numpy()[-1, -1]:.1%} in the long run",
        ),
    )
    left, right = st.columns([6, 5])
    widgets.chart(charts.scale_chart(shares), "scale", left)
    widgets.chart(charts.adequacy_chart(totals), "adequacy", right)
    st.caption(
        "Exact, for a closed portfolio in which nothing else changes. A policy takes on the "
        "frequency of each level that it reaches."
    )
    for part in pricing.free.parts:
        if part.reads == (scale.column,):
            editor(work, pricing, part.factor)
            return
    st.info("No model has this column among its terms, so the scale gives no discount.")


def remove_button(work: Work) -> None:
    """For a scale that the models no longer allow."""
    if work.spec.commercial and work.spec.commercial.no_claim_discount:
        st.button(
            "Remove the no-claim discount",
            on_click=lambda: work.change("commercial", no_claim_discount=None),
        )
