"""Ordered factors that reverse, each with the offer to hold it to one direction."""

import streamlit as st

from app import state, widgets, working
from pricing_core.facade.charts import percent
from pricing_core.facade.models import Model, reversals

_WORDS = {"increasing": ("rises", "Never falls"), "decreasing": ("falls", "Never rises")}


def reversals_box(work: state.Work, model: Model) -> None:
    """The reversals, and the constraints in force. Nothing is drawn if there is neither."""
    found, held = reversals(model), model.settings.monotone
    if found.empty and not held:
        return
    title = f"Reversals: {widgets.plain(', '.join(found['factor'])) or 'none'}"
    with st.expander(title, icon=":material/swap_vert:", key=f"reversals_{model.name}"):
        st.caption(
            "The cost is in points of deviance, with the other factors held. A few points are "
            "within chance. Many mean that the reversal is in the data."
        )
        for row in found.to_dict("records"):
            factor, (mostly, rule) = row["factor"], _WORDS[row["direction"]]
            words, button = st.columns([5, 1], vertical_alignment="center")
            words.markdown(
                f"**{widgets.plain(factor)}** mostly {mostly}, but not into "
                f"{widgets.plain(row['reverses_at'])} (by up to {percent(1 + row['largest'])}). "
                f"Holding it costs about **{row['cost']:,.1f}** points."
            )
            if button.button(rule, key=f"hold_{model.name}_{factor}", width="stretch"):
                _store(work, model.name, held | {factor: row["direction"]})
        for factor, direction in held.items():
            words, button = st.columns([5, 1], vertical_alignment="center")
            words.markdown(f"**{widgets.plain(factor)}** {_WORDS[direction][1].lower()}.")
            if button.button("Release", key=f"release_{model.name}_{factor}", width="stretch"):
                _store(work, model.name, {k: v for k, v in held.items() if k != factor})


def _store(work: state.Work, name: str, monotone: object) -> None:
    working.submit(work, {name: {"monotone": monotone}}, lambda fitted: fitted.cover[name].glm)
