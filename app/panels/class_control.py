"""How a model's classes are measured and tuned, and what each choice about them costs."""

from typing import Any

import streamlit as st

from app import widgets, working
from app.work import Work
from pricing_core.facade.models import Model, choices


def class_control(work: Work, model: Model) -> None:
    """The form, and under it the cost of the choices in force."""
    settings = model.settings
    key = f"{model.name}_{work.token}_{hash((settings.model_dump_json(), model.spec.method))}"
    with st.form(f"classes_{model.name}", border=False):
        places = st.columns([1.3, 1.3, 2], vertical_alignment="bottom")
        changes: dict[str, Any] = {
            "class_share_by": widgets.select(
                places[0],
                "Class share of",
                {"policies": "Policies", "exposure": "Exposure"},
                settings.class_share_by,
                "Exposure suits aggregated cells.",
                f"share_by_{key}",
            ),
        }
        if not model.is_shrunken:
            changes["alpha_criterion"] = widgets.select(
                places[1],
                "Tune α by",
                {"aic": "AIC", "bic": "BIC"},
                settings.alpha_criterion,
                "BIC gives fewer classes.",
                f"tune_by_{key}",
            )
            changes["alpha_by_factor"] = places[2].toggle(
                "Tune α for each factor",
                settings.alpha_by_factor,
                help="Until you move the α slider again.",
                key=f"by_factor_{key}",
            )
        submitted = st.form_submit_button("Apply", type="primary")
    if submitted:
        working.submit(work, {model.name: changes}, lambda fitted: fitted.cover[model.name].glm)

    with working.computing(work) as fitted:
        costs = choices.class_costs(fitted.cover[model.name])
    meaning = "With the choice, less without it. Above 0 is a cost."
    widgets.table(
        costs.assign(choice=costs["choice"].map(widgets.labels().name)),
        column_config={
            "choice": "What each choice costs",
            "aic": widgets.number("AIC", "%+,.1f", meaning),
            "bic": widgets.number("BIC", "%+,.1f", meaning),
            "deviance": widgets.number("Deviance", "%+,.1f", f"On the fitted rows. {meaning}"),
            "parameters": widgets.number("Parameters", "%+d"),
        },
        hide_index=True,
        alt="The cost of each choice",
    )
