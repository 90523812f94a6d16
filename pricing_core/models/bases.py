"""Spline bases, each rotated so that its wiggliness penalty is a diagonal matrix.

`points` have a row for each distinct point and a column for each variable, and `counts` are the
policies at each. A basis is flat beyond the range of the points that it was built on. It is centred
if each of its functions averages 0 over those policies.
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
    """Functions of one or two variables, with their penalties."""

    evaluate: Callable[[Floats], Floats]
    """Takes n points, as n × variables, and returns n × functions."""
    penalties: Floats
    """A row for each smoothing parameter: the penalty on each function's squared coefficient."""


def is_skewed(values: Floats, counts: Floats) -> bool:
    """Whether a column's bulk is so narrow beside its range that it is smoothed on its ranks.

    That is so if the interquartile range is under 2% of the range, both over the policies and over
    the distinct values. It is never so with fewer than 12 distinct values.
    """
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

    On the column itself, a spline would spend all its freedom on the empty tail. The i-th of n
    distinct values has the score Φ⁻¹((i − ½)/n), and a monotone cubic through up to 12 of these
    maps any value to a score. The basis returned takes the original values.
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
    """One unpenalised column: x − `base`, with x held within the range of the points."""
    low, high = points.min(), points.max()
    return Basis(lambda at: np.clip(at, low, high) - base, np.zeros((0, 1)))


def thin_plate(points: Floats, counts: Floats) -> Basis:
    """A thin plate regression spline (Wood 2003) of one or two variables, centred.

    The full spline is a line or plane plus a radial function at every knot. The knots are the
    points, or a fixed sample of `MOST_KNOTS` of them. Only the k leading eigenvectors of the radial
    functions at the knots are kept: k is `CURVE_FUNCTIONS` or `MAP_FUNCTIONS`, and at most the
    number of knots.

    The basis has k − 1 functions, since the intercept supplies the constant, and one penalty. The
    last function, or for a map the last two, are linear and unpenalised. The points of a curve must
    ascend.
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
    values, vectors = _leading_eigenpairs(between := _radial(knots, knots), size)
    # The radial part must be orthogonal to the unpenalised plane.
    free = null_space(np.column_stack([np.ones(len(knots)), knots]).T @ vectors)
    wiggliness, rotation = np.linalg.eigh(free.T @ (values[:, None] * free))
    weights = vectors @ free @ rotation

    def uncentred(at: Floats) -> Floats:
        chunks = np.array_split(unit(at), len(at) // 4096 + 1)
        return np.vstack([np.hstack([_radial(chunk, knots) @ weights, chunk]) for chunk in chunks])

    raw = np.hstack([between @ weights, knots]) if len(knots) == len(points) else uncentred(points)
    mean = np.average(raw, axis=0, weights=counts)
    penalty = np.append(np.abs(wiggliness), np.zeros(dimension))
    if dimension == 2:
        return Basis(lambda at: (raw if at is points else uncentred(at)) - mean, penalty[None, :])
    # In one variable these are natural cubic splines, which are far quicker to evaluate as such.
    spline = CubicSpline(points[:, 0], raw - mean, bc_type="natural")
    return Basis(lambda at: spline(np.clip(at[:, 0], low[0], high[0])), penalty[None, :])


def tensor_interaction(points: Floats, counts: Floats) -> Basis:
    """Products of two centred cubic splines: an interaction without its main effects.

    Five knots a variable give 4 × 4 functions, the second variable's index running fastest. There
    are two penalties, for wiggliness along each variable. The product of the two straight lines is
    unpenalised.
    """
    (first, across), (second, up) = (_margin(points[:, axis], counts) for axis in (0, 1))

    def evaluate(at: Floats) -> Floats:
        products = first(at[:, 0])[:, :, None] * second(at[:, 1])[:, None, :]
        return products.reshape(len(at), -1)

    return Basis(evaluate, np.array([np.repeat(across, len(up)), np.tile(up, len(across))]))


def _margin(values: Floats, counts: Floats) -> tuple[Callable[[Floats], Floats], Floats]:
    """A centred natural cubic spline of one variable, and the diagonal of its ∫f″² penalty.

    Its knots are evenly spaced quantiles of the distinct values. Centring leaves one function fewer
    than knots. The first is the straight line.
    """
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
    """The radial functions, points × knots: r³ at distance r on a line, r²·log r² on a plane."""
    squared = cdist(points, knots, "sqeuclidean")
    if points.shape[1] == 1:
        return np.asarray(squared * np.sqrt(squared))
    return np.asarray(squared * np.log(np.maximum(squared, 1e-300)))


def _leading_eigenpairs(matrix: Floats, size: int) -> tuple[Floats, Floats]:
    """The `size` eigenvalues of largest magnitude of a symmetric matrix, and their vectors."""
    if len(matrix) > 200:
        start = np.random.default_rng(0).normal(size=len(matrix))
        return eigsh(matrix, k=size, v0=start, tol=1e-10)
    values, vectors = np.linalg.eigh(matrix)
    leading = np.argsort(-np.abs(values))[:size]
    return values[leading], vectors[:, leading]
