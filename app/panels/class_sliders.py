"""A model's sliders for α and the minimum class share, and beside them what they lead to."""

from typing import Any

import streamlit as st

from app import edits, live, widgets
from pricing_core.facade.models import Model, best_setting, choices, previews


def alpha_meaning(model: Model) -> str:
    """What α is under the model's method."""
    price = (
        "The points of deviance that a class must save, to be in the tariff."
        if model.is_shrunken
        else "The price of one more class, against the fit to the curve’s shape."
    )
    return f"{price} A larger α gives fewer, wider classes."


def class_sliders(model: Model) -> None:
    """With the size of the tariff, and how much of the GAM it keeps or else its AIC or BIC."""
    name, settings, alpha = model.name, model.settings, model.classing.alpha or 0.0

    def store(**keys: Any) -> None:
        edits.tune(lambda fitted: fitted.spec.replace(**{name: keys}))

    places = st.container(border=True).columns(
        [4, 3, 2.4, 2.4], vertical_alignment="center", gap="medium"
    )
    with places[0]:
        live.slider(
            f"α for {name}: the price of a class",
            {value: f"{value:g}" for value in previews.alphas(model)},
            alpha,
            lambda value: store(alpha=float(value), alpha_by_factor=False),
            channel=f"alpha_{name}",
            meaning=alpha_meaning(model),
        )
    share, lowest = settings.min_class_share or 0.0, 0 if model.is_shrunken else 1
    by_claims = " With none, a class under 1% must save 3 points more." * model.is_shrunken
    shares = sorted({*(percent / 100 for percent in range(lowest, 26)), share})
    with places[1]:
        live.slider(
            "Minimum class share",
            {value: f"{100 * value:g}%" if value else "None" for value in shares},
            share,
            lambda value: store(min_class_share=value or None),
            channel=f"share_{name}",
            meaning="Every class holds at least this share of the "
            f"{settings.class_share_by}.{by_claims}",
        )
    with places[2].container(key="outcome_size"):
        word, usual, meaning = _size(model) if model.is_shrunken else _score(model)
    places[3].button(
        f"Use the {word}: α = {usual:g}",
        disabled=alpha == usual,
        help=meaning,
        on_click=lambda: store(alpha=None),
        width="stretch",
        key="best_alpha",
    )


def _size(model: Model) -> tuple[str, float, str]:
    """Draw the figure. Returns a word for the α that the model has unasked, that α, and why."""
    widgets.figure(
        "Parameters",
        f"{model.classing.glm.statistics.edf:.0f}",
        "The size of the tariff. Underneath: the share of the GAM’s variation between policies "
        "that its classes reproduce.",
        f"keep {choices.share_kept(model):.1%} of the GAM",
    )
    meaning = "1 point, or for a large portfolio 1/4,000 of the deviance that the GAM explains."
    return "default", choices.usual_alpha(model), meaning


def _score(model: Model) -> tuple[str, float, str]:
    statistics, criterion = model.classing.glm.statistics, model.settings.alpha_criterion
    scores = model.alpha_scores()
    gap = statistics.score(criterion) - scores[criterion].min()
    widgets.figure(
        f"GLM {criterion.upper()}",
        f"{statistics.score(criterion):,.1f}",
        "Lower is better. Underneath: the gap to the best α, and the size of the tariff.",
        f"{'Best' if abs(gap) < 1e-6 else format(gap, '+z,.1f')}, {statistics.edf:.0f} parameters",
    )
    meaning = f"Of the slider’s values, the one whose GLM has the lowest {criterion.upper()}."
    return "best", best_setting(scores, criterion), meaning
