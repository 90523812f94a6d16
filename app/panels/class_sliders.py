"""The sliders for α and the minimum class share, and beside them what they lead to."""

from collections.abc import Sequence

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from app import state, widgets
from pricing_core.facade.models import ALPHA_GRID, ALPHAS, Model, choices


def paper_sliders(work: state.Work, model: Model, best: float, lowest: float) -> None:
    """With the GLM's AIC or BIC, against the `lowest` of any α, which is that of `best`."""
    statistics, criterion = model.classing.glm.statistics, model.settings.alpha_criterion
    meaning = "The price of one more class, against the fit to the curve's shape."
    figure, button = _sliders(work, model, ALPHA_GRID, meaning)
    gap = statistics.score(criterion) - lowest
    figure.metric(
        f"GLM {criterion.upper()}",
        f"{statistics.score(criterion):,.1f}",
        f"{'Best' if abs(gap) < 1e-6 else format(gap, '+,.1f')}, {statistics.edf:.0f} parameters",
        delta_color="off",
        delta_arrow="off",
        help="Lower is better. Underneath: the gap to the best α, and the size of the tariff.",
    )
    meaning = f"Of the slider’s values, the one whose GLM has the lowest {criterion.upper()}."
    _reset(work, model, button, "best", best, meaning)


def shrunken_sliders(work: state.Work, model: Model) -> None:
    """With the size of the tariff, and how much of the GAM it keeps."""
    usual = choices.usual_alpha(model)
    meaning = "The points of deviance that a class must save, to be in the tariff."
    figure, button = _sliders(work, model, (*ALPHAS, usual), meaning)
    figure.metric(
        "Parameters",
        f"{model.classing.glm.statistics.edf:.0f}",
        f"keep {choices.share_kept(model):.1%} of the GAM",
        delta_color="off",
        delta_arrow="off",
        help="The size of the tariff. Underneath: the share of the GAM’s variation between "
        "policies that its classes reproduce.",
    )
    meaning = "1 point, or for a large portfolio 1/4,000 of the deviance that the GAM explains."
    _reset(work, model, button, "default", usual, meaning)


def _sliders(
    work: state.Work, model: Model, alphas: Sequence[float], meaning: str
) -> list[DeltaGenerator]:
    """Draw both sliders, and return the two places beside them."""
    name, settings, alpha = model.name, model.settings, model.classing.alpha or 0.0
    card = st.container(border=True)
    places = card.columns([4, 3, 2.4, 2.4], vertical_alignment="center", gap="medium")
    places[0].select_slider(
        f"α for {name}",
        sorted({*alphas, alpha}),
        format_func=lambda value: f"{value:g}",
        help=f"{meaning} A larger α gives fewer, wider classes.",
        **widgets.bound(
            f"alpha_{name}",
            alpha,
            lambda value: work.change(name, alpha=value, alpha_by_factor=False),
        ),
    )
    share, lowest = settings.min_class_share or 0.0, 0 if model.is_shrunken else 1
    by_claims = " With none, a class under 1% must save 3 points more." * model.is_shrunken
    places[1].select_slider(
        "Minimum class share",
        sorted({*(percent / 100 for percent in range(lowest, 26)), share}),
        format_func=lambda value: f"{100 * value:g}%" if value else "None",
        help=f"Every class holds at least this share of the {settings.class_share_by}.{by_claims}",
        **widgets.bound(
            f"share_{name}", share, lambda value: work.change(name, min_class_share=value or None)
        ),
    )
    return list(places[2:])


def _reset(
    work: state.Work, model: Model, place: DeltaGenerator, word: str, alpha: float, meaning: str
) -> None:
    place.button(
        f"Use the {word}: α = {alpha:g}",
        disabled=model.classing.alpha == alpha,
        help=meaning,
        on_click=lambda: work.change(model.name, alpha=None),
        width="stretch",
        key="best_alpha",
    )
