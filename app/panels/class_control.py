"""Fine control of the classes, and what each choice costs."""

import re
from typing import Any

import streamlit as st

from app import state, widgets, working
from pricing_core.facade.common import InputError
from pricing_core.facade.models import Bands, Model, choices
from pricing_core.facade.settings import Term, class_spec

_WIDTHS = [2, 1.3, 1.3, 1.3, 3.5]


def class_control(work: state.Work, model: Model) -> None:
    """The form, and under it the cost of the choices in force."""
    settings = model.settings
    key = f"{model.name}_{work.token}_{hash((settings.model_dump_json(), model.spec.method))}"
    with st.form(f"classes_{model.name}", border=False):
        st.caption("For each factor fill in at most one of α, a number of classes, and cuts.")
        entered = {
            term: _row(model, term, index == 0, key)
            for index, term in enumerate(model.classing.terms)
        }
        places = st.columns(_WIDTHS[1:2] * 2 + [2], vertical_alignment="bottom")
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
        with widgets.plain_errors("The classes are unchanged."):
            changes["classes"] = settings.model_dump()["classes"] | {
                term.key: values | {"cuts": _numbers(values.get("cuts"), term)}
                for term, values in entered.items()
            }
            working.submit(work, {model.name: changes}, lambda fitted: fitted.cover[model.name].glm)

    with working.computing(work) as fitted:
        costs = choices.class_costs(fitted.cover[model.name])
    meaning = "With the choice, less without it. Above 0 is a cost."
    st.dataframe(
        costs,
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


def _row(model: Model, term: Term, labelled: bool, key: str) -> dict[str, Any]:
    spec, rule = class_spec(model.settings, term.key), model.glm.rules[term]
    places = st.columns(_WIDTHS, vertical_alignment="bottom")
    places[0].container(height=38, border=False, vertical_alignment="center").text(term.title)

    def box(field: str, placeholder: str) -> dict[str, Any]:
        visibility = "visible" if labelled else "collapsed"
        return {
            "placeholder": placeholder,
            "label_visibility": visibility,
            "key": f"{field}_{term}_{key}",
        }

    size = len(rule.labels) if isinstance(rule, Bands) else len(getattr(rule, "rectangles", ()))
    size, step = (model.glm.class_count(term), 1.0) if model.is_shrunken else (size, 10.0)
    alpha = model.classing.own_alphas.get(term, model.classing.alpha)
    values: dict[str, Any] = {
        "alpha": places[1].number_input(
            "Own α", 0.0, value=spec.alpha, step=step, format="%.15g", **box("alpha", f"{alpha:g}")
        ),
        "count": places[2].number_input("Classes", 1, value=spec.count, **box("count", str(size))),
    }
    if isinstance(rule, Bands):
        now = ", ".join(f"{cut:.15g}" for cut in rule.cuts)
        values["step"] = (
            places[3].number_input(
                "Multiples of", 0.0, value=spec.step, step=1.0, format="%.15g", **box("step", "Any")
            )
            or None
        )
        values["cuts"] = places[4].text_input(
            "Cuts by hand", now if spec.cuts else "", **box("cuts", now)
        )
    return values


def _numbers(text: str | None, term: Term) -> list[float] | None:
    try:
        return [float(part) for part in re.split(r"[,;\s]+", text or "") if part] or None
    except ValueError:
        raise InputError(
            f"Write the cuts of {term.title!r} as numbers, such as 25, 30.5, 60."
        ) from None
