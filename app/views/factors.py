"""Every rating factor with its classes, or one of them with all its controls."""

import streamlit as st

from app import widgets, working
from app.panels import all_factors, last_change, one_factor, zones
from pricing_core.facade.common import InputError
from pricing_core.facade.models import Rates

ALL = "All factors"
_MOST_PILLS = 24

corner = widgets.heading("Factors", "", room=2)
work = working.require_work(place=corner)
quantity = widgets.choose_model(corner, Rates.quantities(work.run.fitted))
with working.computing(work) as fitted:
    rates = Rates(fitted, quantity)
    try:
        factors = rates.factors
    except InputError as error:
        working.end_page(
            error,
            f"The {quantity} cannot be fitted.",
            page="smooth_effects",
            label="Change the model",
            icon="tune",
        )
    last_change.measure(work, fitted)


def named(name: str) -> str:
    """A factor's label, and its number of classes."""
    if name == ALL:
        return name
    factor = factors[name]
    label = "Map" if factor.kind == "map" else widgets.labels().name(name)
    size = str(factor.classes or "slope") if factor.parts else "flat" if factor.terms else "out"
    return (
        f"{widgets.plain(label)} :gray[{size}]"
        if len(factors) <= _MOST_PILLS
        else f"{label} · {size}"
    )


chosen = st.session_state.get("factor")
chosen = chosen if chosen in factors else ALL
bound = widgets.bound("factor_choice", chosen, lambda name: st.session_state.update(factor=name))
if len(factors) <= _MOST_PILLS:
    st.pills(
        "Factor",
        [ALL, *factors],
        format_func=named,
        required=True,
        label_visibility="collapsed",
        **bound,
    )
else:
    st.selectbox(
        "Factor",
        [ALL, *factors],
        format_func=named,
        width=420,
        label_visibility="collapsed",
        **bound,
    )

last_change.show(work)
if chosen == ALL:
    all_factors.all_factors(work, rates)
elif factors[chosen].kind == "map":
    zones.zones(work, rates, factors[chosen])
else:
    one_factor.one_factor(work, rates, factors[chosen])
widgets.next_page("gam_vs_glm", "Compare the premiums")
