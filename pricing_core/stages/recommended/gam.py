"""A GAM of shrunken effects, with the pairs that matter."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from pricing_core.arrays import Floats, by_row
from pricing_core.errors import InputError
from pricing_core.models.effects import (
    CategoricalEffect,
    ContinuousEffect,
    Effect,
    continuous_effect,
    monotone,
)
from pricing_core.models.fitting import Fit, expected
from pricing_core.models.response import Response
from pricing_core.portfolio.cells import is_number
from pricing_core.shrinkage import priors, solver
from pricing_core.shrinkage.bins import roundest
from pricing_core.shrinkage.pairs import Axis, evidence, pair_effect
from pricing_core.shrinkage.solver import fit_shrunken, noise
from pricing_core.shrinkage.uncertainty import is_proven
from pricing_core.spec.cover import KINDS
from pricing_core.spec.models import ResponseSettings, SearchSettings
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.effects import Setup, basis_of, gap_terms, level_at, rule_of
from pricing_core.stages.gam import Gam
from pricing_core.stages.portfolio import Portfolio
from pricing_core.terms import Term, parse_terms

CAPPED_SHARE = 0.01
PAIRS_A_ROUND = (6, 4)


@stage("{model}_cap")
def with_cap(
    context: Context, portfolio: Portfolio, settings: ResponseSettings
) -> ResponseSettings:
    """The settings with a round cap near the 99th percentile of the average claims.

    A threshold of their own, or a cap on the claims table, stands instead.
    """
    paid = (portfolio.claims > 0) & (portfolio.amount > 0)
    is_open = getattr(settings, "large_loss_threshold", 0) is None and portfolio.excess is None
    if not (is_open and paid.any()):
        return settings
    cap = float(np.quantile(portfolio.amount[paid] / portfolio.claims[paid], 1 - CAPPED_SHARE))
    changes = {"large_loss_threshold": roundest(0.97 * cap, 1.03 * cap), "large_losses": "cap"}
    return settings.model_copy(update={k: v for k, v in changes.items() if hasattr(settings, k)})


def terms_of(
    context: Context, setup: Setup, settings: SearchSettings
) -> tuple[tuple[Term, ...], None]:
    """Kept terms and candidates alike, since shrinkage is the search; and pairs, if asked for.

    An interaction is a correction to its two main effects, so it brings any that is missing.
    """
    barred = parse_terms(settings.excluded)
    named = parse_terms([*(settings.terms or ()), *(settings.candidates or ())])
    terms = [term for term in dict.fromkeys(named) if term not in barred]
    for pair in [term for term in terms if term.is_paired]:
        for name in pair.columns:
            if all(term.columns != (name,) for term in terms):
                terms.append(Term("categorical" if name in pair.as_levels else "smooth", (name,)))
    if settings.search_interactions:
        return _with_pairs(context, setup, tuple(terms), barred), None
    return tuple(terms), None


@stage("{model}_search")
def _with_pairs(
    context: Context, setup: Setup, terms: Sequence[Term], excluded: Sequence[Term]
) -> tuple[Term, ...]:
    """The terms, and the pairs of their factors that the residuals speak for.

    Each round adds the best few and refits, so that the next sees what is still left.
    """
    barred = {frozenset(term.columns) for term in (*terms, *excluded)}
    held, found = {*setup.settings.monotone, *setup.controls}, list[Term]()
    mains = [t for t in terms if t.kind in ("smooth", "categorical") and t.key not in held]
    axes = {
        t.key: axis
        for t in mains
        if (axis := _axis(context, setup.portfolio, t.key, t.is_categorical))
    }
    offered = [Term.pair_of(*pair) for pair in combinations([t for t in mains if t.key in axes], 2)]
    offered = [term for term in offered if frozenset(term.columns) not in barred]
    for most in PAIRS_A_ROUND if offered else ():
        gam = fit_gam(context, setup, (*terms, *found), "native")
        context.progress(f"Looking for interactions in the {context.model}", 0.0)
        left = (term for term in offered if term not in found)
        gains = evidence(
            left, axes, setup.portfolio.table, gam.response, *_weights_and_scores(context, gam)
        )
        proven = {term.key for term, estimate in gam.fit.estimates.items() if is_proven(estimate)}
        passed = [t for t in gains if gains[t] > _hurdle(len(offered), proven >= set(t.columns))]
        best = sorted(passed, key=lambda term: -gains[term])[:most]
        found += best
        if len(best) < most:
            break
    return (*terms, *found)


def _hurdle(tried: int, factors_proven: bool) -> float:
    """The evidence that one of many pairs needs: twice as much if a factor has none of its own."""
    return (1 + float(np.log(tried)) / 2) * (1 if factors_proven else 2)


@stage("{model}_gam", keep=8)
def fit_gam(context: Context, setup: Setup, terms: Sequence[Term], engine: str) -> Gam:
    """Fit η = β₀ + Σ f(term), with every term shrunk by as much as the data ask for.

    The main effects are always fitted first, so the result does not depend on how pairs were found.
    """
    if engine != "native":
        raise InputError('The reference engine cannot fit shrunken effects. Use method = "paper".')
    mains, pairs = (tuple(t for t in terms if t.is_paired == paired) for paired in (False, True))
    if pairs:
        first = fit_gam(context, setup, mains, engine)
        effects, near = list(first.effects.values()), first.fit
        effects += [effect for term in pairs if (effect := _pair(context, setup, term))]
    else:
        effects, near = _main_effects(context, setup, mains), None
    context.progress(f"Fitting the {context.model} GAM", 0.0)
    # Coefficients hold for one basis, whose signs another machine may choose otherwise.
    bases = [effect.block.basis[0].round(6).tolist() for effect in effects]
    fit = context.on_disk(
        lambda: _levelled(fit_shrunken(effects, setup.response, near), effects, setup), bases
    )
    by_term = {effect.term: effect for effect in effects}
    return Gam(setup, engine, by_term, fit, setup.response.held_at(fit.statistics))


def _levelled(fit: Fit, effects: Sequence[Effect], setup: Setup) -> Fit:
    """A frequency fit whose expected claims add up to the observed at the policies' exact values.

    It was fitted on bins, between whose means a curve is interpolated.
    """
    portfolio = setup.portfolio
    if KINDS[setup.response.name].in_money:
        return fit
    held = setup.response.multipliers
    exposure = portfolio.exposure if held is None else portfolio.exposure * held
    ratio = portfolio.claims.sum() / (expected([(fit, effects)], portfolio.table) @ exposure)
    return replace(fit, intercept=fit.intercept + float(np.log(ratio)))


@stage("{model}_weights", keep=1, rows=2e6, by_row=True)
def information(context: Context, gam: Gam) -> tuple[Floats, Floats]:
    """By row: the linear predictor, and its Fisher information over the dispersion."""
    return solver.information(gam.fit, list(gam.effects.values()), gam.response)


def _weights_and_scores(context: Context, gam: Gam) -> tuple[Floats, Floats]:
    """By row: the information, and the scaled log-likelihood's slope in the linear predictor."""
    eta, weights = information(context, gam)
    statistics, y, w = gam.fit.statistics, gam.response.y, gam.response.weights
    phi = noise(statistics.family, y, w, eta, statistics.edf)

    def scores(rows: slice) -> Floats:
        working = statistics.family.working(y[rows], w[rows], eta[rows])
        return working.weights * working.residuals / phi

    return weights, by_row(scores, len(y))


def map_effect(
    term: Term, portfolio: Portfolio, response: Response, origin: float | None
) -> ContinuousEffect | None:
    """A broad and a fine field over the places."""
    return continuous_effect(term, portfolio, response, build=priors.map_basis)


def _main_effects(context: Context, setup: Setup, terms: Sequence[Term]) -> list[Effect]:
    portfolio, response, effects = setup.portfolio, setup.response, list[Effect]()
    for term in terms:
        effect: Effect | None
        base, direction = setup.base_levels.get(term.key), setup.settings.monotone.get(term.key)
        if term.kind == "categorical" and direction:
            portfolio.table.require_order(term.key, "is to be monotone")
        if term.kind == "spatial":
            effect = basis_of(context, setup.map_effect, term, portfolio, response, None)
        else:
            effect = _main(context, portfolio, response, term, base)
        if isinstance(effect, CategoricalEffect) and setup.is_control(term):
            effects.append(priors.control(effect))
        elif effect:
            effects.append(monotone(effect, direction))
    for term in gap_terms(effects):
        levels = rule_of(context, portfolio, term).assign(portfolio.table)
        effects.append(priors.levels_effect(term, levels, portfolio, response))
    return effects


@stage("{model}_bases", keep=64)
def _main(
    context: Context, portfolio: Portfolio, response: Response, term: Term, base: str | None
) -> Effect | None:
    if term.kind == "smooth":
        return priors.curve(term, portfolio, response)
    if term.kind == "linear":
        origin = float(base) if base and is_number(base) else None
        return priors.slope(continuous_effect(term, portfolio, response, origin))
    levels = portfolio.table.levels(term.key)
    if len(levels.labels) < 2:
        return None
    ordered = len(levels.labels) <= priors.CURVE_BINS and portfolio.table.has_order(term.key)
    effect = priors.levels_effect(term, levels, portfolio, response, ordered=ordered)
    at = level_at(base, levels.labels)
    return effect if at is None else priors.based_at(effect, at)


@stage("{model}_bases", keep=64)
def _axis(context: Context, portfolio: Portfolio, name: str, as_levels: bool) -> Axis | None:
    return Axis.of(name, portfolio, as_levels=as_levels)


def _pair(context: Context, setup: Setup, term: Term) -> Effect | None:
    portfolio = setup.portfolio
    first, second = (_axis(context, portfolio, c, c in term.as_levels) for c in term.columns)
    return pair_effect(term, first, second, portfolio, setup.response) if first and second else None
