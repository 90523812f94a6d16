"""The relativities of a shrunken GAM's classes.

An ordinary GLM on the classes would undo the shrinkage. So the GLM is fitted to the GAM's expected
values instead of the claims: it is the tariff on these classes that lies nearest to the GAM.
"""

from collections.abc import Sequence

import numpy as np

from pricing_core.arrays import Floats, Indices, by_row, is_long, look_up, totals
from pricing_core.coding import some_rows
from pricing_core.models.design import Block, Design, codes_of
from pricing_core.models.effects import CategoricalEffect, Effect
from pricing_core.models.families import Poisson
from pricing_core.models.fitting import Estimate, Fit, as_fit, cells_of, mostly_distinct
from pricing_core.models.response import Response
from pricing_core.models.solver import solve
from pricing_core.portfolio.cells import UNKNOWN
from pricing_core.portfolio.checks import Policies
from pricing_core.portfolio.table import Levels
from pricing_core.shrinkage.pairs import PairEffect
from pricing_core.shrinkage.partitions import margins
from pricing_core.terms import Term


def grouped_effect(
    term: Term,
    levels: Levels,
    portfolio: Policies,
    response: Response,
    group: Indices | None = None,
    base: int | None = None,
) -> CategoricalEffect:
    """A dummy for each `group` of classes but that of the class `base`.

    By default each class is a group, and the base is the most exposed other than Unknown.
    """
    size, codes = len(levels.labels), response.select(levels.codes)
    group = np.arange(size) if group is None else group
    exposure = totals(levels.codes, size, portfolio.exposure)
    if base is None:
        base = int(np.argmax(exposure * (np.array(levels.labels) != UNKNOWN)))
    numbers, first = np.unique(group, return_index=True)
    own = first[numbers != group[base]]
    block = Block(codes, 1.0 * (group[:, None] == group[own]), np.zeros((0, len(own))))
    members = (tuple(np.flatnonzero(group == number).tolist()) for number in numbers)
    merged = tuple(held for held in members if len(held) > 1)
    claims = totals(codes, size, response.claims)
    return CategoricalEffect(term, levels, base, own, exposure, claims, block, merged)


def project(effects: Sequence[Effect], eta: Floats, weights: Floats, response: Response) -> Fit:
    """Fit unpenalised effects to a GAM's linear predictor, whose rows have this information.

    It is a Poisson fit to exp(η) with weights w·exp(−η), so that each class keeps the GAM's
    weighted total whatever the family. The statistics are those of the true response.
    """
    blocks, start = [effect.block for effect in effects], eta @ weights / weights.sum()
    if is_long(len(eta)) and not mostly_distinct(blocks, len(eta)):
        cell, blocks, size = cells_of(blocks, len(eta))
        prior = totals(cell, size, _over_mean(weights, eta))
        means = totals(cell, size, weights) / prior
    else:
        cell, means, prior = None, np.exp(eta), _over_mean(weights, eta)
    design = Design(blocks, len(means))
    solution = solve(design, Poisson(), means, prior, np.append(start, np.zeros(design.width - 1)))
    fitted = solution.eta if cell is None else look_up(solution.eta, cell)
    edf = round(float(solution.edf.sum()), 9)
    return as_fit(effects, solution, response.statistics(fitted, edf, converged=solution.converged))


def _over_mean(weights: Floats, eta: Floats) -> Floats:
    return by_row(lambda rows: weights[rows] / np.exp(eta[rows]), len(eta))


def posterior(
    classes: CategoricalEffect, smooth: Effect, estimate: Estimate, weights: Floats
) -> Floats:
    """The posterior covariance of a shrunken effect's class means, against the base class's.

    For a pair, they are the rectangles' coefficients beside free main effects.
    """
    width, size = classes.block.basis.shape[1], len(smooth.block.basis)
    mass = totals(smooth.block.codes, size, weights)
    member = classes.block.codes[some_rows(smooth.block.codes, size)]
    others = margins(smooth.grid.shape) if isinstance(smooth, PairEffect) else np.ones((size, 1))
    design = np.hstack([classes.block.basis[member], others]) * np.sqrt(mass)[:, None]
    means = (np.linalg.pinv(design)[:width] * np.sqrt(mass)) @ smooth.block.basis
    return np.asarray(means @ estimate.covariance @ means.T)


def through_margin(
    classes: CategoricalEffect, pair: Effect, estimate: Estimate, weights: Floats
) -> Floats:
    """What a pair adds to the posterior covariance of the classes of one of its factors.

    Those classes take up the pair's mean in each of them, over the rows that have `weights`.
    """
    size, cells = len(classes.block.basis), len(pair.block.basis)
    mass = totals(codes_of([classes.block, pair.block], len(weights)), size * cells, weights)
    mass = mass.reshape(size, cells)
    by_column, at_base = classes.block.basis.T @ mass, mass[~classes.block.basis.any(axis=1)]
    shares = np.vstack([by_column, at_base.sum(axis=0)])
    shares /= shares.sum(axis=1, keepdims=True).clip(1e-300)
    means = (shares[:-1] - shares[-1]) @ pair.block.basis
    return np.asarray(means @ estimate.covariance @ means.T)
