"""The effect of a score on the log frequency: a line, a spline, or steps. It is 0 at the entry."""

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
"""On the squared heights of the knots around their mean: half a claim's information at each.

Without it, a score that nobody with a claim holds would get a relativity of 0.
"""
_PIECES = 3
_LEAST_CLASS = 0.01


def pieces(shape: Shape) -> Floats:
    """The paper's four even knots: for each third of the range, power from 3 down, and function."""
    heights = helmert(_PIECES + 1).T
    if shape in ("cubic", "classes"):
        return np.ascontiguousarray(
            CubicSpline(range(_PIECES + 1), heights, bc_type="natural").c.swapaxes(0, 1)
        )
    if shape == "linear":
        heights = np.linspace(-3, 3, _PIECES + 1)[:, None] / np.sqrt(20)
    flat = np.zeros_like(heights[1:])
    return np.stack([flat, flat, np.diff(heights, axis=0), heights[:-1]], axis=1)


@dataclass(frozen=True)
class ScoreBasis:
    """Functions of a score. They are flat beyond the range that they were made for."""

    evaluate: Callable[[Floats], Floats]
    falling: bool = False

    @classmethod
    def smooth(cls, shape: Shape, seen: Floats, entry: float) -> "ScoreBasis":
        """Over the range of the `seen` scores."""
        low, polynomials = float(seen.min()), pieces(shape)
        width = max(float(seen.max()) - low, 1e-9)

        def uncentred(scores: Floats) -> Floats:
            place = _PIECES * np.clip((scores - low) / width, 0, 1)
            piece = np.minimum(place.astype(np.intp), _PIECES - 1)
            return np.asarray(
                np.einsum("np,npk->nk", np.vander(place - piece, 4), polynomials[piece])
            )

        return cls(
            lambda scores: uncentred(scores) - uncentred(np.array([entry])), shape == "monotone"
        )

    @classmethod
    def steps(
        cls, scores: Floats, effect: Floats, claims: Floats, expected: Floats, entry: float
    ) -> "ScoreBasis":
        """The classes that follow a fitted `effect` best, as many as AIC asks for.

        `expected` are the rows' claims under everything but this score.
        """
        values, codes = np.unique(scores, return_inverse=True)
        rows, summed, actual, without = (
            totals(codes.astype(np.int32), len(values), v)
            for v in (np.ones(len(scores)), effect, claims, expected)
        )
        starts = values[
            np.unique(np.floor(values * 4), return_index=True)[1]
        ]  # cuts a quarter apart
        lowest = np.floor(starts[np.searchsorted(starts, values, "right") - 1] * 4) / 4
        path = interval_path(lowest, summed / rows, rows, min_share=_LEAST_CLASS)

        def aic(cuts: tuple[float, ...]) -> float:
            band = np.searchsorted(cuts, values, "right")
            found, due = np.bincount(band, actual), np.bincount(band, without)
            return (
                float(2 * len(cuts) - 2 * xlogy(found, found / due).sum())
                if found.all()
                else np.inf
            )

        cuts = min(path.partitions[:10], key=aic)
        dummies = np.delete(np.eye(len(cuts) + 1), np.searchsorted(cuts, entry, "right"), axis=1)
        return cls(lambda at: dummies[np.searchsorted(cuts, at, "right")])

    def block(self, scores: Floats) -> Block:
        """These scores as columns of a design."""
        values, codes = np.unique(scores, return_inverse=True)
        basis = np.ascontiguousarray(self.evaluate(values))
        direction, ordered = (-1, len(values)) if self.falling else (0, 0)
        return Block(
            codes.astype(np.int32), basis, np.zeros((0, basis.shape[1])), direction, ordered, RIDGE
        )
