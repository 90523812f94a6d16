"""The choice between the recommended method and the paper's."""

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from app import widgets
from app.work import Work
from pricing_core.facade.models import TariffFit, under_method
from pricing_core.facade.settings import Spec, model_sections

_NAMES = {"recommended": "Recommended", "paper": "Paper"}


def method_switch(work: Work, place: DeltaGenerator) -> None:
    """One click to the other method. The settings of the one that is left are kept aside."""

    def store(method: str) -> None:
        aside = st.session_state.setdefault(f"methods_{work.whole_token}", {})

        def switched(fitted: TariffFit) -> Spec:
            now, cover = fitted.spec, fitted.portfolio.cover
            aside[cover, now.method] = {
                "engine": now.engine,
                "loss": now.loss,
                **model_sections(now),
            }
            if (cover, method) in aside:
                return now.replace(method=method, **aside[cover, method])
            return under_method(fitted.portfolio, now, method)

        with widgets.plain_errors("The method is unchanged."):
            work.change_all(switched)

    bound = widgets.bound("method", work.spec.method, store)
    place.segmented_control(
        "Method",
        list(_NAMES),
        format_func=_NAMES.__getitem__,
        required=True,
        help="Recommended: effects are shrunk by as much as the data ask for, interactions are "
        "found, and a class must earn its place. Paper: Henckaerts et al. (2018), exactly.",
        **bound,
    )
