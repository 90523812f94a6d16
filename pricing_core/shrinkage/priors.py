"""Every term as a random effect: a basis whose coefficients are independent normals.

A term has one or more parts, each with a variance of its own that the data choose. A part is
centred and scaled so that this variance is that of its effect over the policies. Nothing is left
unpenalised, so a term without a signal shrinks to 0.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from pricing_core.arrays import Floats, totals
from pricing_core.coding import recoded
from pricing_core.geography.locators import ground_scale
from pricing_core.models.bases import Basis, is_skewed
from pricing_core.models.design import Block
from pricing_core.models.effects import CategoricalEffect, ContinuousEffect
from pricing_core.models.response import Response
from pricing_core.portfolio.cells import UNKNOWN
from pricing_core.portfolio.checks import Policies
from pricing_core.portfolio.factors import MOST_PROPOSED_LEVELS
from pricing_core.portfolio.table import Levels
from pricing_core.shrinkage.bins import round_cuts
from pricing_core.spec.cover import KINDS
from pricing_core.terms import Term

CURVE_BINS = 40
WIDE = 30
"""In a model of amounts, a column whose bins span this factor also gets a line in its logarithm.

Claims grow as a power of a sum insured, and a line in the ranks would flatten its thin top.
"""
OWN_LEVELS = 250
"""Of a factor with more levels, only this many of the largest get an effect of their own."""
MAP_RANGES = ((0.3, 40), (0.03, 250))
"""Each part of a map: its range as a share of the map's extent, and its number of functions."""
MAP_KNOTS = 450


def principal(features: Floats, weights: Floats, most: int) -> tuple[Floats, Floats]:
    """The `mean` and `rotation` that make (features − mean) @ rotation a part's basis.

    It keeps the `most` directions in which the weighted rows vary most. Their variances add to 1.
    """
    share = weights / weights.sum()
    mean = share @ features
    centred = features - mean
    variances, axes = np.linalg.eigh(centred.T @ (centred * share[:, None]))
    kept = np.flatnonzero(variances > 1e-9 * variances[-1])[::-1][:most]
    return mean, axes[:, kept] / np.sqrt(variances[kept].sum())


def part(features: Floats, weights: Floats, most: int = 1000) -> Floats:
    """The basis of `principal`, with a row for each row of the features."""
    mean, rotation = principal(features, weights, most)
    return (features - mean) @ rotation


def walk(size: int) -> Floats:
    """The features of a random walk over ordered bins: one for each step."""
    return np.tri(size, size - 1, -1)


def ordered_parts(weights: Floats) -> list[Floats]:
    """A line, a Matérn curve and a random walk over the ranks of bins with these weights.

    The walk finds the jumps, such as for new cars, that a curve would blur.
    """
    rank = np.linspace(0, 1, len(weights))
    parts = [part(rank[:, None], weights)]
    if len(rank) > 2:
        parts.append(part(walk(len(rank)), weights))
    if len(rank) > 4:
        gap = np.abs(rank[:, None] - rank) / 0.3
        parts.append(part(_root((1 + gap) * np.exp(-gap)), weights, 8))
    return parts


def block_of(codes: np.ndarray, parts: Sequence[Floats]) -> Block:
    """The parts side by side, each with a ridge penalty of its own."""
    penalties = block_diag(*(np.ones(held.shape[1]) for held in parts))
    return Block(codes, np.ascontiguousarray(np.hstack(parts)), penalties)


def curve(term: Term, portfolio: Policies, response: Response) -> ContinuousEffect | None:
    """A continuous factor on its round bins, or None if the model's rows all lie in one.

    The cuts come from the whole portfolio, so that all its models can share them. Between the
    bins' mean values the curve is a straight line, and beyond them flat.
    """
    column = portfolio.table.numbers(term.key)
    cuts = np.array(round_cuts(column, CURVE_BINS))
    of_value = np.searchsorted(cuts, column.values, "right").astype(np.int32)
    size, by_value = len(cuts) + 1, column.known_totals()
    codes = recoded(of_value, response.select(column.codes))
    counts = totals(
        codes if column.unknown is None else codes[~column.unknown[response.rows]], size
    )
    if np.count_nonzero(counts) < 2:
        return None
    means = totals(of_value, size, by_value * column.values) / totals(of_value, size, by_value)
    lowest = np.append(column.values[0], cuts)
    means = np.maximum(means, lowest)  # rounding must not put one in the class below
    parts, skewed = ordered_parts(counts + 1), (is_skewed(column.values, by_value),)
    if KINDS[response.name].in_money and size > 4 and 0 < WIDE * means[0] < means[-1]:
        parts.append(part(np.log(means)[:, None], counts + 1))
    block = block_of(codes, parts)

    def evaluate(points: Floats) -> Floats:
        return np.column_stack([np.interp(points[:, 0], means, held) for held in block.basis.T])

    fill = None if column.unknown is None else column.fill
    basis = Basis(evaluate, block.penalties)
    return ContinuousEffect(
        term, basis, means[:, None], lowest[:, None], counts, block, skewed=skewed, fill=(fill,)
    )


def slope(line: ContinuousEffect | None) -> ContinuousEffect | None:
    """A linear term with a ridge on its slope, on the scale of its column's spread."""
    if line is None:
        return None
    variance = np.cov(line.points[:, 0], aweights=line.counts + 1e-9, ddof=0)
    return replace(line, block=replace(line.block, penalties=np.full((1, 1), variance)))


def levels_effect(
    term: Term, levels: Levels, portfolio: Policies, response: Response, *, ordered: bool = False
) -> CategoricalEffect:
    """A ridge on the levels and, if they are `ordered`, a line and a walk along them too.

    The effect is 0 at the most exposed level but Unknown, which the intercept takes up.
    """
    size, codes = len(levels.labels), response.select(levels.codes)
    exposure = totals(levels.codes, size, portfolio.exposure)
    weights, known = totals(codes, size, response.weights), np.array(levels.labels) != UNKNOWN
    own = np.sort(np.argsort(-weights, kind="stable")[:OWN_LEVELS])
    parts = [1.0 * (np.arange(size)[:, None] == own)]
    if ordered and 2 < known.sum() <= CURVE_BINS:
        along = ordered_parts(totals(codes, size)[known] + 1)[:2]
        parts += [np.vstack([held, np.zeros((size - len(held), held.shape[1]))]) for held in along]
    claims = totals(codes, size, response.claims)
    effect = CategoricalEffect(term, levels, 0, own, exposure, claims, block_of(codes, parts))
    return based_at(effect, int(np.argmax(exposure * known)))


def control(effect: CategoricalEffect) -> CategoricalEffect:
    """A control's levels without a variance to estimate, so that no proxy takes up their effect.

    The solver gives them a wide prior. A control with very many levels stays shrunken.
    """
    if (size := len(effect.levels.labels)) > MOST_PROPOSED_LEVELS:
        return effect
    basis = np.eye(size) - np.eye(size)[effect.base]
    return replace(effect, block=Block(effect.block.codes, basis, np.zeros((0, size))))


def based_at(effect: CategoricalEffect, base: int) -> CategoricalEffect:
    """The same random effect, measured against another level."""
    basis = effect.block.basis - effect.block.basis[base]
    return replace(effect, base=base, block=replace(effect.block, basis=basis))


def map_basis(points: Floats, counts: Floats) -> Basis:
    """Gaussian fields with the covariance exp(−distance / range), one for each of `MAP_RANGES`.

    Each is approximated through `MAP_KNOTS` of the places (Nyström), and has a value anywhere.
    """
    scale = ground_scale(points)
    scale = scale / np.ptp(points * scale, axis=0).max()
    knots = _knots(points * scale, counts)
    distances, between, fields = cdist(points * scale, knots), cdist(knots, knots), []
    for reach, most in MAP_RANGES:
        whiten = np.linalg.inv(
            np.linalg.cholesky(np.exp(-between / reach) + 1e-8 * np.eye(len(knots)))
        ).T
        mean, rotation = principal(np.exp(-distances / reach) @ whiten, counts + 1, most)
        fields.append((reach, whiten @ rotation, mean @ rotation))

    def evaluate(places: Floats) -> Floats:
        far = cdist(places * scale, knots)
        return np.hstack([np.exp(-far / reach) @ turn - mean for reach, turn, mean in fields])

    return Basis(evaluate, block_diag(*(np.ones(len(mean)) for _, _, mean in fields)))


def _knots(points: Floats, counts: Floats) -> Floats:
    """Places that cover the map, closer together where there are more policies."""
    if len(points) <= MAP_KNOTS:
        return points
    chosen, pull = [int(counts.argmax())], np.sqrt(counts + 1)
    nearest = np.full(len(points), np.inf)
    while len(chosen) < MAP_KNOTS:
        nearest = np.minimum(nearest, np.hypot(*(points - points[chosen[-1]]).T))
        chosen.append(int(np.argmax(nearest * pull)))
    return points[chosen]


def _root(covariance: Floats) -> Floats:
    """Features whose inner products are this covariance."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(np.maximum(variances, 0)))
