"""From a model's terms to the columns of its design: bases, dummies and classes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pricing_core.classes.rules import Bands, Categories, Rule
from pricing_core.models.effects import (
    CategoricalEffect,
    ContinuousEffect,
    Effect,
    categorical_effect,
    continuous_effect,
    monotone,
)
from pricing_core.models.response import FEWEST_CLAIMS, Response, response_of
from pricing_core.portfolio.cells import find_level, is_number
from pricing_core.spec.models import GamSettings, ResponseSettings
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.portfolio import Portfolio
from pricing_core.tariff.tables import RatingModel, multipliers_in
from pricing_core.terms import Term

BuildEffect = Callable[[Term, Portfolio, Response, float | None], ContinuousEffect | None]
"""Gives a continuous term its basis, as `continuous_effect` does."""


@dataclass(frozen=True)
class Setup:
    """All that decides a model's columns, given its terms."""

    portfolio: Portfolio
    response: Response
    family: str
    settings: GamSettings
    base_levels: Mapping[str, str]
    map_effect: BuildEffect
    controls: tuple[str, ...] = ()
    """The columns that are fitted by their levels, and will not be sold."""

    def is_control(self, term: Term) -> bool:
        """Whether a term is that of a control."""
        return term.kind == "categorical" and term.key in self.controls

    def base_value(self, term: Term) -> float | None:
        """Where the spec wants a continuous factor's relativity to be 1."""
        given = self.base_levels.get(term.key, "")
        return float(given) if is_number(given) else None


Held = Sequence[tuple[RatingModel, int]]
"""Tables that a model is fitted on top of, each with the power 1 or −1."""


@stage("{model}_data")
def response(
    context: Context, portfolio: Portfolio, settings: ResponseSettings, held: Held = ()
) -> Response:
    """The rows that a model learns from, with their response and weights, and any offset."""
    found, table = response_of(portfolio, settings, flat=is_flat(portfolio)), portfolio.table
    if held:
        multipliers = np.prod([rating.expected(table) ** power for rating, power in held], axis=0)
        return found.with_offset(multipliers / np.average(multipliers, weights=portfolio.exposure))
    return found.with_offset(multipliers_in(table, settings.offset)) if settings.offset else found


def is_flat(portfolio: Portfolio) -> bool:
    """Whether it is one of several covers, with too few claims for any factor or any family."""
    held = portfolio.amount if portfolio.has_amounts else portfolio.claims
    return portfolio.cover is not None and int((held > 0).sum()) < 3 * FEWEST_CLAIMS


def level_at(given: str | None, labels: Sequence[str]) -> int | None:
    """The position of a spec's base level, unless these rows lack it, as one cover's may."""
    label = given and find_level(given, labels)
    return labels.index(label) if label in labels else None


def effects_of(context: Context, setup: Setup, terms: Sequence[Term]) -> list[Effect]:
    """The effect of each term that has more than one value, and one for each column's gaps.

    Main effects come first, so that it is an interaction's levels that are found aliased.
    """
    ordered = sorted(terms, key=lambda term: term.is_paired)
    effects = [effect for term in ordered if (effect := _effect(context, setup, term))]
    portfolio = setup.portfolio
    for term in gap_terms(effects):
        levels = rule_of(context, portfolio, term).assign(portfolio.table)
        effects.append(categorical_effect(term, levels, portfolio, setup.response))
    return effects


def gap_terms(effects: Sequence[Effect]) -> list[Term]:
    """A term of kind `unknown` for each column of the continuous effects that has blanks."""
    companions: dict[Term, None] = {}
    for effect in (effect for effect in effects if isinstance(effect, ContinuousEffect)):
        fills = zip(effect.term.columns, effect.fill, strict=True)
        gaps = [Term("unknown", (column,)) for column, fill in fills if fill is not None]
        # A place lacks both its coordinates or neither.
        companions |= dict.fromkeys(gaps[: 1 if effect.term.kind == "spatial" else 2])
    return list(companions)


@stage("{model}_levels", keep=64)
def rule_of(context: Context, portfolio: Portfolio, term: Term) -> Categories | Bands:
    """The classes of a term that needs no cuts: its levels or, for gaps, known and Unknown."""
    if term.kind == "unknown":
        return Bands(column=term.columns[0], cuts=(), unknown=True)
    return Categories.found_in(portfolio.table, term.columns)


def classed(context: Context, setup: Setup, term: Term, rule: Rule) -> CategoricalEffect:
    """A continuous term as the categorical effect of a rule's classes."""
    value, base = setup.base_value(term), None
    if isinstance(rule, Bands) and value is not None:
        base = int(np.searchsorted(rule.cuts, value, "right"))
    return _dummies(context, setup.portfolio, setup.response, term, rule, base)


@stage("{model}_class_codes", keep=6, rows=1e7)
def _dummies(
    context: Context,
    portfolio: Portfolio,
    response: Response,
    term: Term,
    rule: Rule,
    base: int | None,
) -> CategoricalEffect:
    return categorical_effect(term, rule.assign(portfolio.table), portfolio, response, base=base)


@stage("{model}_bases", keep=32)
def basis_of(
    context: Context,
    build: BuildEffect,
    term: Term,
    portfolio: Portfolio,
    response: Response,
    origin: float | None,
) -> ContinuousEffect | None:
    return build(term, portfolio, response, origin)


def _effect(context: Context, setup: Setup, term: Term) -> Effect | None:
    portfolio, direction = setup.portfolio, setup.settings.monotone.get(term.key)
    if not term.is_categorical:
        origin = setup.base_value(term) if term.kind == "linear" else None
        build = setup.map_effect if term.kind == "spatial" else continuous_effect
        found = basis_of(context, build, term, portfolio, setup.response, origin)
        return found and monotone(found, direction)
    rule = rule_of(context, portfolio, term)
    assert isinstance(rule, Categories)
    if len(rule.levels) < 2:
        return None
    if term.kind == "categorical":
        given, levels = setup.base_levels.get(term.key), portfolio.table.levels(term.key)
        base = level_at(given, rule.labels)
        if direction:
            portfolio.table.require_order(term.key, "is to be monotone")
        effect = categorical_effect(term, levels, portfolio, setup.response, base=base)
        return monotone(effect, direction)
    # Beside main effects, the combinations with a base level are the ones to leave at 1.
    margins = [_effect(context, setup, Term("categorical", (name,))) for name in term.columns]
    bases = [m.levels.labels[m.base] if isinstance(m, CategoricalEffect) else None for m in margins]
    shared = np.array([(a == bases[0]) + (b == bases[1]) for a, b in rule.levels])
    levels = rule.assign(portfolio.table)
    return categorical_effect(term, levels, portfolio, setup.response, plainness=shared)
