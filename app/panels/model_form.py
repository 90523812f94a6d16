"""The form for a model's terms, family and engine."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import streamlit as st

from app import widgets, working
from app.work import Work
from pricing_core.facade.settings import (
    Kind,
    LossSpec,
    ModelSpec,
    SeveritySpec,
    Term,
    cover_of,
    parse_terms,
)

FAMILIES = {
    "frequency": {
        "poisson": "Poisson",
        "quasi_poisson": "Quasi-Poisson",
        "negative_binomial": "Negative binomial",
    },
    "severity": {
        "gamma": "Gamma",
        "lognormal": "Lognormal",
        "inverse_gaussian": "Inverse Gaussian",
    },
    "loss": {"tweedie": "Tweedie"},
}
_CHOICES = {
    "smoothing": (
        "Smoothness by",
        {"gcv": "GCV / UBRE", "reml": "REML"},
        "Henckaerts et al. (2018) use GCV. REML tends to give slightly smoother curves.",
    ),
    "retransform": (
        "Lognormal mean by",
        {"smearing": "Duan’s smearing", "normal": "exp(μ + σ²/2)"},
        "Smearing is right even if the logs are not normal. The other formula is not.",
    ),
    "large_losses": (
        "Large losses are",
        {"exclude": "Excluded", "cap": "Capped"},
        "In the severity model only.",
    ),
}
_ENGINES = {"native": "Native", "reference": "pyGAM and statsmodels"}


def model_form(work: Work, name: str, present: tuple[Term, ...]) -> None:
    """Edit one model, whose terms are now `present`. The spec changes only if it can be fitted."""
    settings, spec = cover_of(work.spec)[name], work.spec
    shrunken, engine = spec.method == "recommended", str(spec.engine)
    key = f"{name}_{work.token}_{hash((settings.model_dump_json(), engine, spec.method))}"
    with st.form(f"model_{name}", border=False):
        terms = _terms(work, present, key)
        places = widgets.grid(4)
        changes = _settings(settings, name, lambda: next(places), key, shrunken=shrunken)
        changes["monotone"] = _monotone(settings, present, lambda: next(places), key)
        if shrunken:
            changes["search_interactions"] = next(places).toggle(
                "Find interactions",
                settings.search_interactions,
                help="Adds the pairs of factors that the claims speak for. One that you remove "
                "above stays out.",
                key=f"pairs_{key}",
            )
        else:
            meaning = "For every model. The libraries give an independent fit, and take minutes."
            engine = widgets.select(
                next(places), "Engine", _ENGINES, engine, meaning, f"engine_{key}"
            )
        submitted = st.form_submit_button("Fit", type="primary", icon=":material/play_arrow:")
    if submitted:
        if set(terms) != set(present):  # choosing terms by hand ends a search
            changes |= {
                "terms": [str(term) for term in terms],
                "candidates": None,
                "excluded": None,
            }
            changes |= _apart_from_found(settings, present, terms) if shrunken else {}
        working.submit(
            work, {name: changes, "engine": engine}, lambda fitted: fitted.cover[name].gam
        )


def _apart_from_found(
    settings: ModelSpec, present: tuple[Term, ...], chosen: list[Term]
) -> dict[str, Any]:
    """Found pairs are left to be found again. A removed pair is barred; a removed factor's go."""
    given = parse_terms([*(settings.terms or ()), *(settings.candidates or ())])
    read = {column for term in chosen if not term.is_paired for column in term.columns}
    gone = {column for term in present for column in term.columns} - read
    kept = [t for t in chosen if (t in given or t not in present) and not gone & set(t.columns)]
    barred = (*parse_terms(settings.excluded), *present)
    excluded = dict.fromkeys(str(t) for t in barred if t.is_paired and t not in chosen)
    return {"terms": [str(term) for term in kept], "excluded": list(excluded) or None}


def structure_switch(work: Work) -> None:
    """Two models or one, for a portfolio that can have either."""
    if work.portfolio.has_counts and work.portfolio.has_amounts:

        def store(direct: bool) -> None:
            # The loss model is set aside and not dropped, so that switching back restores it.
            aside = st.session_state.setdefault(f"loss_{work.token}", {})
            if work.spec.loss is not None:
                aside.update(work.spec.loss.model_dump())
            work.adopt(work.spec.replace(loss=aside if direct else None))

        st.toggle(
            "Model the loss directly (Tweedie), instead of frequency and severity",
            **widgets.bound("direct", work.spec.loss is not None, store),
        )


def _terms(work: Work, present: tuple[Term, ...], key: str) -> list[Term]:
    portfolio = work.portfolio
    usable = [
        f for f in portfolio.factors if f.usable and f.column not in (work.spec.controls or ())
    ]
    columns = [factor.column for factor in usable]
    numeric = [column for column in columns if portfolio.table.is_numeric(column)]
    categories = [
        f.column for f in usable if (term := f.proposal(work.spec.method)) and term.is_categorical
    ]

    def singles(kind: Kind, names: list[str]) -> list[Term]:
        return [Term(kind, (column,)) for column in names]

    pairs = [
        Term("interaction", pair)
        for pair in combinations(numeric, 2)
        if not set(pair) & set(categories)
    ]
    pairs += [Term("crossed", pair) for pair in combinations(categories, 2)]
    if work.spec.method == "recommended":
        pairs += [Term("mixed", (a, x)) for a in categories for x in numeric if x not in categories]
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
        (
            "Interactions",
            ("interaction", "crossed", "mixed"),
            pairs,
            "Corrections on top of two factors.",
        ),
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
            format_func=lambda term: widgets.labels().name(term.title),
            help=meaning,
            placeholder="None",
            key=f"{kinds[0]}_{key}",
        )
    spatial = next((term for term in present if term.kind == "spatial"), portfolio.spatial_term)
    if spatial and st.toggle("Smooth map of the territories", spatial in present, key=f"map_{key}"):
        chosen.append(spatial)
    kept = [term for term in present if term in chosen]
    return [*kept, *(term for term in chosen if term not in kept)]


def _settings(
    settings: ModelSpec, name: str, place: Callable[[], Any], key: str, *, shrunken: bool
) -> dict[str, Any]:
    def choose(field: str, label: str, options: dict[str, str], meaning: str) -> str:
        return widgets.select(
            place(), label, options, getattr(settings, field), meaning, f"{field}_{key}"
        )

    changes: dict[str, Any] = {}
    if isinstance(settings, LossSpec):
        changes["power"] = place().number_input(
            "Tweedie power",
            1.01,
            1.99,
            settings.power,
            0.05,
            placeholder="Estimated",
            help="The variance grows with the mean to this power.",
            key=f"power_{key}",
        )
    else:
        changes["family"] = choose("family", "Family", FAMILIES[name], "The law of the response.")
    if isinstance(settings, SeveritySpec | LossSpec):
        changes["large_loss_threshold"] = widgets.loss_limit(
            place(),
            "Large-loss threshold",
            settings.large_loss_threshold,
            "On a policy’s average claim.",
            f"threshold_{key}",
            "The 99th percentile" if shrunken else "None",
        )
    fields = ["large_losses", "retransform"] if isinstance(settings, SeveritySpec) else []
    if shrunken and fields and getattr(settings, "large_loss_threshold", None) is None:
        # They are capped at the percentile, and so at a threshold typed in its place.
        changes |= {"large_losses": "cap"} if changes["large_loss_threshold"] else {}
        fields.remove("large_losses")
    fields += [] if shrunken else ["smoothing"]
    return changes | {field: choose(field, *_CHOICES[field]) for field in fields}


def _monotone(
    settings: ModelSpec, present: tuple[Term, ...], place: Callable[[], Any], key: str
) -> dict[str, str]:
    ordered = [term.key for term in present if term.kind in ("smooth", "linear", "categorical")]
    options = list(dict.fromkeys([*ordered, *settings.monotone]))
    directions: dict[str, str] = {}
    for direction, label in (("increasing", "Never falls"), ("decreasing", "Never rises")):
        chosen = place().multiselect(
            label,
            options,
            [name for name, held in settings.monotone.items() if held == direction],
            format_func=widgets.labels().name,
            placeholder="No factor",
            help="Holds a curve and its classes, or a factor’s levels, to one direction.",
            key=f"{direction}_{key}",
        )
        directions |= dict.fromkeys(chosen, direction)
    return directions
