"""The form for a model's terms and family."""

from itertools import combinations
from typing import Any

import streamlit as st

from app import state
from app.widgets import plain_errors
from pricing_core.spec import ModelName, SeveritySpec, model_spec
from pricing_core.stages.outcome import Outcome
from pricing_core.terms import Kind, Term

_SMOOTHING = {"gcv": "GCV / UBRE", "reml": "REML"}
_RETRANSFORMS = {"smearing": "Duan’s smearing", "normal": "exp(μ + σ²/2)"}


def model_form(work: state.Work, name: ModelName) -> None:
    """Edit one model. The spec changes only if the new model can be fitted."""
    settings = model_spec(work.spec, name)
    key = f"{name}_{work.token}_{hash(settings)}"
    with st.form(f"model_{name}", border=False):
        changes: dict[str, Any] = {"terms": _terms(work, settings.parsed_terms, key)}
        places = st.columns(5, vertical_alignment="bottom")
        changes["smoothing"] = places[0].selectbox(
            "Smoothness by",
            list(_SMOOTHING),
            index=list(_SMOOTHING).index(settings.smoothing),
            format_func=_SMOOTHING.__getitem__,
            help="GCV is the paper’s criterion. REML tends to give slightly smoother curves.",
            key=f"smoothing_{key}",
        )
        if isinstance(settings, SeveritySpec):
            changes |= _severity(settings, places[1:], key)
        submitted = st.form_submit_button("Fit", type="primary", icon=":material/play_arrow:")
    if submitted:
        with plain_errors("The model is unchanged."), st.spinner(f"Fitting the {name} GAM"):
            spec = work.spec.replace(**{str(name): changes})
            Outcome(work.study, spec).models[name].gam_notes()
            work.spec = spec
            st.rerun()


def _terms(work: state.Work, present: tuple[Term, ...], key: str) -> list[str]:
    study = work.study
    usable = [factor for factor in study.factors if factor.usable]
    columns = [factor.column for factor in usable]
    numeric = [column for column in columns if study.portfolio.table.is_numeric(column)]
    categories = [f.column for f in usable if f.term and f.term.kind == "categorical"]

    def singles(kind: Kind, names: list[str]) -> list[Term]:
        return [Term(kind, (column,)) for column in names]

    pairs = [
        Term("interaction", pair)
        for pair in combinations(numeric, 2)
        if not set(pair) & set(categories)
    ]
    pairs += [Term("crossed", pair) for pair in combinations(categories, 2)]
    boxes: list[tuple[str, tuple[Kind, ...], list[Term], str]] = [
        (
            "Smooth factors",
            ("smooth",),
            singles("smooth", numeric),
            "Curves, later cut into classes.",
        ),
        (
            "Categorical factors",
            ("categorical",),
            singles("categorical", columns),
            "A relativity for each level.",
        ),
        ("Interactions", ("interaction", "crossed"), pairs, "Corrections on top of two factors."),
        (
            "Linear factors",
            ("linear",),
            singles("linear", numeric),
            "The same change for each unit, in the tariff too.",
        ),
    ]
    chosen: list[Term] = []
    places = [*st.columns(2), *st.columns(2)]
    for place, (label, kinds, offered, meaning) in zip(places, boxes, strict=True):
        default = [term for term in present if term.kind in kinds]
        held = {frozenset(term.columns) for term in default}
        options = default + [term for term in offered if frozenset(term.columns) not in held]
        chosen += place.multiselect(
            label,
            options,
            default,
            format_func=lambda term: term.title,
            help=meaning,
            placeholder="None",
            key=f"{kinds[0]}_{key}",
        )
    spatial = next((term for term in present if term.kind == "spatial"), study.spatial_term)
    if spatial and st.toggle("Smooth map of the territories", spatial in present, key=f"map_{key}"):
        chosen.append(spatial)
    kept = [term for term in present if term in chosen]
    return [str(term) for term in (*kept, *(term for term in chosen if term not in kept))]


def _severity(settings: SeveritySpec, places: Any, key: str) -> dict[str, Any]:
    def select(place: int, field: str, label: str, options: dict[str, str], meaning: str) -> Any:
        index = list(options).index(getattr(settings, field))
        return places[place].selectbox(
            label, list(options), index, options.__getitem__, help=meaning, key=f"{field}_{key}"
        )

    families = {"gamma": "Gamma", "lognormal": "Lognormal"}
    treatments = {"exclude": "Excluded", "cap": "Capped"}
    return {
        "family": select(0, "family", "Family", families, "The law of a policy’s average claim."),
        "retransform": select(
            1,
            "retransform",
            "Lognormal mean by",
            _RETRANSFORMS,
            "Smearing is right even if the logs are not normal. The paper uses the other formula.",
        ),
        "large_loss_threshold": places[2].number_input(
            "Large-loss threshold",
            min_value=0.0,
            value=settings.large_loss_threshold,
            step=1000.0,
            format="%g",
            placeholder="None",
            help="On a policy’s average claim. What lies above it returns as a flat loading.",
            key=f"threshold_{key}",
        )
        or None,
        "large_losses": select(
            3, "large_losses", "Large losses are", treatments, "In the severity model only."
        ),
    }
