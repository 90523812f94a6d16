"""Carrying a completed spec over a change of roles, method or controls."""

from collections.abc import Collection, Mapping
from typing import Any

from pricing_core.portfolio.panel import is_score
from pricing_core.spec import Spec, model_sections, with_method
from pricing_core.stages.completion import proposed_terms, with_data_settings
from pricing_core.stages.portfolio import Portfolio
from pricing_core.terms import Term, parse_terms


def inherit(portfolio: Portfolio, spec: Spec, earlier: Portfolio) -> Spec:
    """Carry a spec over from the same table under other roles or boundaries.

    Terms on a column that now has a role go, and a map that has become possible is added.
    The result is still to be completed.
    """
    columns = portfolio.columns
    taken = {name for role, name in columns.roles.items() if role not in ("territory", "period")}
    free = set(portfolio.table.names) - taken - portfolio.panel_columns
    gone = set(earlier.table.names) - set(portfolio.table.names)
    spec = with_data_settings(portfolio, without_scores(spec) if earlier.scores else spec)
    if not (portfolio.has_amounts and earlier.has_counts):
        spec = spec.replace(loss=None)
    if not portfolio.has_amounts:
        spec = spec.replace(commercial=None, trend=None, review=None)
    if spec.controls:
        controls = {name: control for name, control in spec.controls.items() if name in free}
        spec = spec.model_copy(update={"controls": controls})
    for name, settings in model_sections(spec).items():
        changes: dict[str, object] = {
            "credibility": [column for column in settings.credibility if column in free],
            "offset": settings.offset if settings.offset in free else None,
            **{
                key: {c: held for c, held in getattr(settings, key).items() if c not in gone}
                for key in ("monotone", "classes")
            },
        }
        for key in ("terms", "candidates"):
            if getattr(settings, key) is None:
                continue
            terms = parse_terms(getattr(settings, key))
            kept = [t for t in terms if t.kind != "spatial" and set(t.columns) <= free]
            newly = (
                not settings.kind.per_claim
                and not earlier.spatial_term
                and (key == "candidates" or settings.candidates is None)
            )
            if portfolio.spatial_term and (newly or any(term.kind == "spatial" for term in terms)):
                kept = [t for t in kept if t.columns != (columns.territory,)] + [
                    portfolio.spatial_term
                ]
            changes[key] = [str(term) for term in kept]
        spec = spec.replace(**{name: changes})
    return spec


def under_method(portfolio: Portfolio, spec: Spec, method: str) -> Spec:
    """A completed spec, carried over to the other method. The result is still to be completed.

    Proposed terms are proposed anew, and chosen ones stay as far as that method can fit them. Each
    α, the zones and the minimum class share are left open, since they differ by method.
    """
    sections: dict[str, Any] = {}
    for name, settings in model_sections(spec).items():
        classes = {
            key: held.model_dump() | {"alpha": None} for key, held in settings.classes.items()
        }
        sections[name] = changes = dict.fromkeys(["alpha", "zones", "min_class_share"]) | {
            "alpha_by_factor": False,
            "classes": {
                k: v for k, v in classes.items() if ":" not in k or k in portfolio.table.names
            },
        }
        if list(settings.terms or ()) == proposed_terms(portfolio, settings, spec):
            changes["terms"] = None
        elif method == "paper" and settings.terms:
            terms = [term for term in parse_terms(settings.terms) if term.kind != "mixed"]
            many = [
                Term("categorical", (f.column,))
                for f in portfolio.factors
                if f.has_levels and not f.term
            ]
            changes["terms"] = [str(term) for term in terms if term not in many]
            changes["credibility"] = [term.key for term in terms if term in many]
    return spec.replace(method=method, engine="native", **sections)


def with_controls(spec: Spec, controls: Mapping[str, Mapping[str, Any]]) -> Spec:
    """The spec with exactly these controls, and without the terms that read one of them."""
    return without_terms_on(spec, controls).replace(controls=None).replace(controls=controls)


def without_terms_on(spec: Spec, columns: Collection[str]) -> Spec:
    """The spec without the terms, in any model, that read one of these columns."""
    sections: dict[str, Any] = {}
    for name, settings in model_sections(spec).items():
        sections[name] = {"credibility": [c for c in settings.credibility if c not in columns]}
        for key in (key for key in ("terms", "candidates") if getattr(settings, key)):
            terms = parse_terms(getattr(settings, key))
            sections[name][key] = [str(t) for t in terms if not set(columns) & set(t.columns)]
    return with_method(spec).replace(**sections)


def without_scores(spec: Spec) -> Spec:
    """The spec without terms and settings on claim scores."""
    bases = {column: level for column, level in spec.base_levels.items() if not is_score(column)}
    spec = with_method(spec).model_copy(update={"base_levels": bases})
    for name, settings in model_sections(spec).items():
        changes: dict[str, object] = {
            key: {c: held for c, held in getattr(settings, key).items() if not is_score(c)}
            for key in ("monotone", "classes", "merged")
        }
        for key in ("terms", "candidates"):
            if getattr(settings, key) is not None:
                terms = parse_terms(getattr(settings, key))
                changes[key] = [str(t) for t in terms if not any(map(is_score, t.columns))]
        spec = spec.replace(**{name: changes})
    return spec
