"""What a user does to one factor, as changes of a completed spec.

Each function takes the fit, the models that the change is for with the factor's term in each, and
returns the new spec.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from pricing_core.classes.rules import Bands, Categories
from pricing_core.errors import InputError
from pricing_core.portfolio.factors import MOST_CODES, MOST_PROPOSED_LEVELS
from pricing_core.spec import Spec
from pricing_core.spec.commercial import Change
from pricing_core.spec.models import class_spec
from pricing_core.stages.model import Model
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.tariff.tables import RatedClass, RatingTable
from pricing_core.terms import Kind, Term, parse_terms

Terms = Mapping[str, Term]


def with_factor(fitted: TariffFit, names: Sequence[str], column: str | None) -> Spec:
    """With a column's proposed term in these models, or for None with the map.

    Under the paper's method a factor of many levels is rated by credibility.
    """
    spec, portfolio = fitted.completed_spec, fitted.portfolio
    term = portfolio.spatial_term if column is None else _term_for(portfolio, column)
    assert term is not None
    is_long = term.is_categorical and portfolio.table.distinct(term.key) > MOST_PROPOSED_LEVELS
    for model in (fitted.cover[name] for name in names):
        keys = _with_terms(model, [*_kept(model), term])
        if is_long and not model.is_shrunken:
            keys = {"credibility": [*model.settings.credibility, column]}
        spec = spec.replace(**{model.name: keys})
    return spec


def without_factor(fitted: TariffFit, terms: Terms) -> Spec:
    """Without a factor, its interactions and its merges. A pair is not found again."""
    spec = fitted.completed_spec
    for name, term in terms.items():
        model = fitted.cover[name]
        gone = [t for t in (term, *model.terms) if set(term.columns) <= set(t.columns)]
        keys = _with_terms(model, [t for t in _kept(model) if t not in gone])
        if term.is_paired and model.is_shrunken:
            keys["excluded"] = [*(keys["excluded"] or ()), str(term)]
        keys["credibility"] = [c for c in model.settings.credibility if c != term.key]
        titles = {t.title for t in gone}
        keys["merged"] = {f: held for f, held in model.settings.merged.items() if f not in titles}
        spec = spec.replace(**{name: keys})
    return spec


def with_classes(fitted: TariffFit, terms: Terms, **keys: Any) -> Spec:
    """With an `alpha`, a `count` or `cuts` in place of any of those, or a `step` beside them."""
    spec = fitted.completed_spec
    for name, term in terms.items():
        spec = _with_classes(spec, fitted.cover[name], term, **keys)
    return spec


def with_cuts(fitted: TariffFit, terms: Terms, cuts: Sequence[float]) -> Spec:
    """With these as the cuts of all the models together, each changed as little as it can be.

    A cut that moves does so in the models that have it. A new one goes to those that have any, or
    else to the first.
    """
    rules = {name: fitted.cover[name].glm.rules.get(term) for name, term in terms.items()}
    own = {name: r.cuts for name, r in rules.items() if isinstance(r, Bands) and r.cuts}
    old = {cut for held in own.values() for cut in held}
    gone, new = sorted(old - set(cuts)), sorted(set(cuts) - old)
    moves = dict(zip(gone, new, strict=True)) if len(gone) == len(new) else {}
    spec = fitted.completed_spec
    for name, held in (own or {next(iter(terms)): ()}).items():
        moved = {moves.get(cut, cut) for cut in held} if moves else {*held, *new} - set(gone)
        spec = _with_classes(spec, fitted.cover[name], terms[name], cuts=sorted(moved))
    return spec


def with_direction(fitted: TariffFit, terms: Terms, direction: str | None) -> Spec:
    """Held to "increasing" or "decreasing", or for None released."""
    spec = fitted.completed_spec
    for name, term in terms.items():
        held = {**fitted.cover[name].settings.monotone, term.key: direction}
        spec = spec.replace(**{name: {"monotone": {k: v for k, v in held.items() if v}}})
    return spec


def with_group(fitted: TariffFit, terms: Terms, levels: Sequence[str], *, joined: bool) -> Spec:
    """With these levels as one class, along with any that they are merged with; or apart again."""
    spec = fitted.completed_spec
    for name, term in terms.items():
        merged = fitted.cover[name].settings.merged
        groups = merged.get(term.title, ())
        kept: list[Sequence[str]] = [group for group in groups if not set(group) & set(levels)]
        if joined:
            touched = (level for group in groups if group not in kept for level in group)
            kept.append(list(dict.fromkeys([*touched, *levels])))
        changed = {key: held for key, held in {**merged, term.title: kept}.items() if held}
        spec = spec.replace(**{name: {"merged": changed}})
    return spec


def with_base(fitted: TariffFit, table: RatingTable, label: str) -> Spec:
    """With this class of a model's table as the base. For bands it is named by a value within."""
    column, at = table.reads[0], table.labels.index(label)
    if isinstance(table.rule, Bands):
        if at > len(table.rule.cuts):
            raise InputError("The class of the blanks cannot be the base.")
        lowest = float(fitted.portfolio.table.numbers(column).values[0])
        label = f"{(lowest, *table.rule.cuts)[at]:.15g}"
    return fitted.completed_spec.replace(base_levels={column: label})


def with_change(fitted: TariffFit, terms: Terms, change: Change) -> Spec:
    """With one more manual change. The cuts of the classes that it names stay where they are."""
    spec, changes = fitted.completed_spec, fitted.pricing.settings.changes
    for name, term in terms.items() if change.named else ():
        if isinstance(rule := fitted.cover[name].glm.rules.get(term), Bands):
            spec = _with_classes(spec, fitted.cover[name], term, cuts=rule.cuts)
    return spec.replace(commercial={"changes": [c.model_dump() for c in (*changes, change)]})


def held_together(table: RatingTable) -> list[list[str]]:
    """The classes that can be held, with grouped levels as one. The base's group cannot."""
    groups: dict[object, list[RatedClass]] = {}
    for line in table.classes:
        is_level = isinstance(table.rule, Categories)
        groups.setdefault(round(line.relativity, 10) if is_level else line.label, []).append(line)
    free = (own for own in groups.values() if all(line.status != "base" for line in own))
    return [[line.label for line in own] for own in free]


def _with_classes(spec: Spec, model: Model, term: Term, **keys: Any) -> Spec:
    held = class_spec(model.settings, term.key)
    own = held.model_dump() if keys.keys() == {"step"} else {"step": held.step}
    classes = model.settings.model_dump()["classes"] | {term.key: own | keys}
    return spec.replace(**{model.name: {"classes": classes}})


def _term_for(portfolio: Portfolio, column: str) -> Term:
    """The proposal or, for a column that was not proposed, what its values suggest."""
    factor, table = next(f for f in portfolio.factors if f.column == column), portfolio.table
    is_curve = table.is_numeric(column) and table.distinct(column) > MOST_CODES
    kind: Kind = "smooth" if is_curve and not factor.has_levels else "categorical"
    return factor.term or Term(kind, (column,))


def _kept(model: Model) -> tuple[Term, ...]:
    """The terms to edit: those that a search settled on, but not the pairs that were found."""
    return parse_terms(model.settings.terms) if model.settings.candidates is None else model.terms


def _with_terms(model: Model, terms: Sequence[Term]) -> dict[str, Any]:
    texts = list(dict.fromkeys(map(str, terms)))
    excluded = [text for text in model.settings.excluded or () if text not in texts]
    return {"terms": texts, "candidates": None, "excluded": excluded or None}
