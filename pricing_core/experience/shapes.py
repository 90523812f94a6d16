"""The effect of a claim score on the log frequency: a line, a spline, or steps.

Each is 0 at the entry level, so a new customer has the relativity 1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import helmert
from scipy.special import xlogy

from pricing_core.arrays import Floats, totals
from pricing_core.classes.intervals import interval_path
from pricing_core.models.design import Block
from pricing_core.spec.experience import Shape

TITLES: dict[Shape, str] = {
    "linear": "Linear",
    "cubic": "Cubic spline",
    "piecewise": "Piecewise linear",
    "monotone": "Monotone",
    "classes": "Classes",
}
RIDGE = 0.5
"""The penalty on the squared heights of the knots around their mean.

It is worth half a claim's information at each knot. Without it, a score that nobody with a claim
holds would get a relativity of 0.
"""
_PIECES = 3
_LEAST_CLASS = 0.01
"""The least share of the rows in a class of scores."""


def pieces(shape: Shape) -> Floats:
    """A shape's basis functions as cubic polynomials, in an array [piece, power, function].

    Four evenly spaced knots cut the range of the scores into three pieces. Powers run from 3 down
    to 0, of the position within the piece, from 0 to 1.

    "cubic" and "classes" have three natural cubic splines, as many as the degrees of freedom in
    Verschuren (2022), section 3.2. "piecewise" and "monotone" have three broken lines, and "linear"
    one straight line. The functions' heights at the knots are orthonormal and sum to 0, so a ridge
    on the coefficients is one on the effect's heights around their mean.
    """
    heights = helmert(_PIECES + 1).T
    if shape in ("cubic", "classes"):
        spline = CubicSpline(range(_PIECES + 1), heights, bc_type="natural")
        return np.ascontiguousarray(spline.c.swapaxes(0, 1))
    if shape == "linear":
        heights = np.linspace(-3, 3, _PIECES + 1)[:, None] / np.sqrt(20)
    flat = np.zeros_like(heights[1:])
    return np.stack([flat, flat, np.diff(heights, axis=0), heights[:-1]], axis=1)


@dataclass(frozen=True)
class ScoreBasis:
    """Functions of a score that are 0 at the entry level, and flat beyond their range."""

    evaluate: Callable[[Floats], Floats]
    """Takes n scores, and returns n × functions."""
    falling: bool = False
    """Whether the effect may not rise with the score."""

    @classmethod
    def smooth(cls, shape: Shape, seen: Floats, entry: float) -> "ScoreBasis":
        """The shape's line or splines, with knots spread over the range of the `seen` scores."""
        low, polynomials = float(seen.min()), pieces(shape)
        width = max(float(seen.max()) - low, 1e-9)

        def uncentred(scores: Floats) -> Floats:
            place = _PIECES * np.clip((scores - low) / width, 0, 1)
            piece = np.minimum(place.astype(np.intp), _PIECES - 1)
            powers = np.vander(place - piece, 4)
            return np.asarray(np.einsum("np,npk->nk", powers, polynomials[piece]))

        at_entry = uncentred(np.array([entry]))
        return cls(lambda scores: uncentred(scores) - at_entry, shape == "monotone")

    @classmethod
    def steps(
        cls, scores: Floats, effect: Floats, claims: Floats, expected: Floats, entry: float
    ) -> "ScoreBasis":
        """Dummies for the classes of scores that follow a fitted `effect` best.

        The arrays are by row, and `expected` are the rows' claims under everything but this score.
        Cuts lie at multiples of ¼, and each class holds at least 1% of the rows. Of the
        least-squares partitions into up to ten classes, the one with the lowest Poisson AIC wins,
        among those with claims in every class. The entry level's class is the base.
        """
        values, codes = np.unique(scores, return_inverse=True)
        rows, summed, actual, without = (
            totals(codes.astype(np.int32), len(values), v)
            for v in (np.ones(len(scores)), effect, claims, expected)
        )
        lowest = np.floor(values * 4) / 4  # cuts a quarter apart
        path = interval_path(lowest, summed / rows, rows, min_share=_LEAST_CLASS)

        def aic(cuts: tuple[float, ...]) -> float:
            band = np.searchsorted(cuts, values, "right")
            found, due = np.bincount(band, actual), np.bincount(band, without)
            if not found.all():
                return np.inf
            return float(2 * len(cuts) - 2 * xlogy(found, found / due).sum())

        cuts = min(path.partitions[:10], key=aic)
        dummies = np.delete(np.eye(len(cuts) + 1), np.searchsorted(cuts, entry, "right"), axis=1)
        return cls(lambda at: dummies[np.searchsorted(cuts, at, "right")])

    def block(self, scores: Floats) -> Block:
        """The block of a design for rows with these scores, with the ridge and any constraint."""
        values, codes = np.unique(scores, return_inverse=True)
        basis = np.ascontiguousarray(self.evaluate(values))
        direction, ordered = (-1, len(values)) if self.falling else (0, 0)
        no_penalty = np.zeros((0, basis.shape[1]))
        return Block(codes.astype(np.int32), basis, no_penalty, direction, ordered, RIDGE)
