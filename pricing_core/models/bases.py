"""Spline bases, each rotated so that its wiggliness penalty is a diagonal matrix.

A basis is evaluated at points (one row each) and is flat beyond the range it was built on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.linalg import null_space
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from pricing_core.arrays import Floats

CURVE_FUNCTIONS = 10
MAP_FUNCTIONS = 30
MARGIN_FUNCTIONS = 5
MOST_KNOTS = 1000
_RANK_KNOTS = 12


@dataclass(frozen=True)
class Basis:
    """Functions of one or two variables, with a row of diagonal weights for each penalty."""

    evaluate: Callable[[Floats], Floats]
    penalties: Floats


def is_skewed(values: Floats, counts: Floats) -> bool:
    """Whether the middle half of both the policies and the values lies in 2% of the range."""
    distinct = np.unique(values)
    if len(distinct) < _RANK_KNOTS:
        return False
    by_policy = np.quantile(values, [0.25, 0.75], weights=counts, method="inverted_cdf")
    middle = max(np.ptp(by_policy), np.ptp(np.quantile(distinct, [0.25, 0.75])))
    return bool(middle < 0.02 * np.ptp(distinct))


def on_ranks(
    build: Callable[[Floats, Floats], Basis], points: Floats, counts: Floats, skewed: Sequence[bool]
) -> Basis:
    """Build a basis after spreading each skewed column out to the normal scores of its values.

    On the column itself, a spline would spend all its freedom on the empty tail.
    """
    maps: dict[int, PchipInterpolator] = {}
    for axis in np.flatnonzero(skewed):
        distinct = np.unique(points[:, axis])
        scores = ndtri((np.arange(len(distinct)) + 0.5) / len(distinct))
        knots = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _RANK_KNOTS)))
        maps[int(axis)] = PchipInterpolator(distinct[knots], scores[knots])

    def spread(at: Floats) -> Floats:
        at = at.copy()
        for axis, to_score in maps.items():
            at[:, axis] = to_score(np.clip(at[:, axis], to_score.x[0], to_score.x[-1]))
        return at

    basis = build(spread(points), counts)
    return Basis(lambda at: basis.evaluate(spread(at)), basis.penalties)


def line(points: Floats, base: float) -> Basis:
    """One unpenalised column: the distance from `base`."""
    low, high = points.min(), points.max()
    return Basis(lambda at: np.clip(at, low, high) - base, np.zeros((0, 1)))


def thin_plate(points: Floats, counts: Floats) -> Basis:
    """A thin plate regression spline (Wood 2003), centred over the policies.

    The full spline has a radial function at every knot. Only its leading eigenvectors are kept.
    """
    low, high = points.min(axis=0), points.max(axis=0)
    dimension = points.shape[1]
    # The eigenvectors of r²·log r depend on the unit of r, so a map stays in degrees, as in mgcv.
    length = float(high[0] - low[0]) if dimension == 1 else 1.0

    def unit(at: Floats) -> Floats:
        return np.asarray((np.clip(at, low, high) - (low + high) / 2) / length)

    knots = unit(points)
    if len(knots) > MOST_KNOTS:
        knots = knots[np.sort(np.random.default_rng(0).permutation(len(knots))[:MOST_KNOTS])]
    size = min(CURVE_FUNCTIONS if dimension == 1 else MAP_FUNCTIONS, len(knots))
    values, vectors = _leading_eigenpairs(_radial(knots, knots), size)
    # The radial part must be orthogonal to the unpenalised plane.
    free = null_space(np.column_stack([np.ones(len(knots)), knots]).T @ vectors)
    wiggliness, rotation = np.linalg.eigh(free.T @ (values[:, None] * free))
    weights = vectors @ free @ rotation

    def uncentred(at: Floats) -> Floats:
        chunks = np.array_split(unit(at), len(at) // 4096 + 1)
        return np.vstack([np.hstack([_radial(chunk, knots) @ weights, chunk]) for chunk in chunks])

    raw = uncentred(points)
    mean = np.average(raw, axis=0, weights=counts)
    penalty = np.append(np.abs(wiggliness), np.zeros(dimension))
    if dimension == 2:
        return Basis(lambda at: uncentred(at) - mean, penalty[None, :])
    # In one variable these are natural cubic splines, which are far quicker to evaluate as such.
    spline = CubicSpline(points[:, 0], raw - mean, bc_type="natural")
    return Basis(lambda at: spline(np.clip(at[:, 0], low[0], high[0])), penalty[None, :])


def tensor_interaction(points: Floats, counts: Floats) -> Basis:
    """Products of two centred cubic splines: an interaction without its main effects."""
    (first, across), (second, up) = (_margin(points[:, axis], counts) for axis in (0, 1))

    def evaluate(at: Floats) -> Floats:
        products = first(at[:, 0])[:, :, None] * second(at[:, 1])[:, None, :]
        return products.reshape(len(at), -1)

    return Basis(evaluate, np.array([np.repeat(across, len(up)), np.tile(up, len(across))]))


def _margin(values: Floats, counts: Floats) -> tuple[Callable[[Floats], Floats], Floats]:
    """A centred natural cubic spline through evenly ranked values, and its ∫f″² penalty."""
    distinct = np.unique(values)
    size = min(MARGIN_FUNCTIONS, len(distinct))
    knots = np.quantile(distinct, np.linspace(0, 1, size))
    spline = CubicSpline(knots, np.eye(size), bc_type="natural")
    curvature, gaps = spline(knots, 2), np.diff(knots)
    # f″ is linear between knots, so its square integrates exactly with these weights.
    overlap = np.diag((np.append(gaps, 0) + np.append(0, gaps)) / 3)
    overlap += np.diag(gaps / 6, 1) + np.diag(gaps / 6, -1)
    centred = null_space((counts @ spline(values))[None, :])
    wiggliness, rotation = np.linalg.eigh(centred.T @ curvature.T @ overlap @ curvature @ centred)
    wiggliness[0] = 0.0  # the straight line
    mixing = centred @ rotation
    return lambda at: spline(np.clip(at, knots[0], knots[-1])) @ mixing, wiggliness


def _radial(points: Floats, knots: Floats) -> Floats:
    squared = cdist(points, knots, "sqeuclidean")
    if points.shape[1] == 1:
        return np.asarray(squared * np.sqrt(squared))
    return np.asarray(squared * np.log(np.maximum(squared, 1e-300)))


def _leading_eigenpairs(matrix: Floats, size: int) -> tuple[Floats, Floats]:
    if len(matrix) > 200:
        start = np.random.default_rng(0).normal(size=len(matrix))
        return eigsh(matrix, k=size, v0=start, tol=1e-10)
    values, vectors = np.linalg.eigh(matrix)
    leading = np.argsort(-np.abs(values))[:size]
    return values[leading], vectors[:, leading]
