"""The form for loadings and expenses."""

from typing import Any

import streamlit as st

from app import widgets, working
from app.work import Work
from pricing_core.facade.charts import waterfall_chart
from pricing_core.facade.common import InputError
from pricing_core.facade.models import LARGE_LOSSES, TariffFit
from pricing_core.facade.prices import build_up
from pricing_core.facade.settings import OF_THE_POLICY

_SHARES = {"large_loss_loading", "trend", "variable_expense", "profit"}
_FIELDS = {
    "large_loss_loading": (
        "Large-loss loading, %",
        "If empty, the loading from this portfolio’s own large losses, shown in grey.",
    ),
    "trend": ("Trend a year, %", "The growth of the loss cost. Balancing does not undo it."),
    "trend_years": (
        "Years of trend",
        "From the middle of the data to the middle of the new cover.",
    ),
    "fixed_expense": ("Fixed expense", "F: an amount for each policy-year."),
    "variable_expense": ("Variable expense, %", "V: a share of the premium, such as commission."),
    "profit": ("Profit, %", "Q: a share of the premium, for profit and contingencies."),
    "minimum_premium": ("Minimum premium", "For a year. It applies after rounding."),
    "rounding": ("Round to", "Such as 0.01, 1 or 5."),
}


def loadings(work: Work, fitted: TariffFit) -> None:
    """The average premium step by step, and the settings behind it."""
    pricing, (left, right) = fitted.pricing, st.columns([6, 5])
    policy, changes = work.whole_spec.commercial, dict[str, Any]()
    shared = {name: getattr(policy, name) for name in OF_THE_POLICY} if policy else {}
    settings = pricing.settings.model_copy(update=shared)
    fields = {n: held for n, held in _FIELDS.items() if not (pricing.trend and "trend" in n)}
    observed = pricing.free.adjustments.get(LARGE_LOSSES, 1.0) - 1
    empty = {"large_loss_loading": f"{100 * observed:.1f}"}
    key = f"{work.token}_{hash(settings.model_dump_json())}"
    with right.form("loadings"):
        for (name, (label, meaning)), place in zip(fields.items(), widgets.grid(3), strict=False):
            held, unit = getattr(settings, name), 100 if name in _SHARES else 1
            optional = type(settings).model_fields[name].default is None
            value = place.number_input(
                label,
                value=None if held is None else round(float(held * unit), 10),
                step=1.0,
                format="%.15g",
                placeholder=empty.get(name, "None"),
                help=meaning,
                key=f"{name}_{key}",
            )
            if optional and (value is None or (value == 0 and name not in _SHARES)):
                changes[name] = None
            else:
                changes[name] = round((value or 0.0) / unit, 12)
        changes["balance"] = st.toggle(
            "Balance to the observed losses", settings.balance, key=f"balance_{key}"
        )
        if work.cover:
            st.caption("Expenses, profit, the minimum and rounding are those of the whole policy.")
        if pricing.trend:
            st.caption(f"The trend, × {pricing.trend_factor:.4f}, is set under Rate review.")
        submitted = st.form_submit_button("Apply", type="primary")
    if submitted:
        with right, widgets.plain_errors("Nothing is changed."):
            if work.cover:
                work.change_policy(**{n: changes.pop(n) for n in shared if n in changes})
            working.submit(work, {"commercial": changes}, lambda new: new.pricing.figures())
    try:
        steps, at_minimum = build_up(pricing), pricing.figures()["share_at_minimum"]
    except InputError:
        return  # the page says why
    title = "From the table to the average premium"
    widgets.chart(waterfall_chart(steps, title, steps["total"].max()), "build_up", left)
    if at_minimum:
        left.caption(f"{at_minimum:.1%} of the policies pay the minimum premium.")
