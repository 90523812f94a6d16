"""From a fitted smooth to the rule that classes it, for any α or number of classes.

`find_classes` finds the least-squares partition into each feasible number of classes. The `Path` of
those then gives the number for an α, and `rule` makes that partition a rule of the tariff.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any

import numpy as np

from pricing_core.arrays import Floats, totals
from pricing_core.classes.intervals import Cuts, interval_path
from pricing_core.classes.objective import Path
from pricing_core.classes.rectangles import Box, Boxes, rectangle_path
from pricing_core.classes.rules import Bands, Rectangle, Rectangles
from pricing_core.coding import code_pairs
from pricing_core.models.effects import ContinuousEffect, has_values
from pricing_core.models.fitting import Estimate
from pricing_core.portfolio.checks import Policies


@dataclass(frozen=True)
class Smooth:
    """A fitted smooth of one or two columns, at its distinct points.

    `points` has the shape (points, columns). `effect` is the smooth's value at each, on the log
    scale, and `weights` is the number of policies there.
    """

    columns: tuple[str, ...]
    points: Floats
    effect: Floats
    weights: Floats
    fill: tuple[float | None, ...]
    """For each column, the value that stands in for its gaps, or None if it has none."""

    def mean(self, box: Box) -> float:
        """The smooth's mean over the policies in a box. For one column, leave the y sides open."""
        inside = box.holds(self.points[:, 0], self.points[:, -1])
        return float(np.average(self.effect[inside], weights=self.weights[inside]))

    def mean_squared_error(self, boxes: Boxes) -> float:
        """The mean over the policies of (the smooth − its mean in the policy's box)²."""
        x, y = self.points[:, 0], self.points[:, -1]
        fitted = np.select([box.holds(x, y) for box in boxes], [self.mean(box) for box in boxes])
        return float(np.average((self.effect - fitted) ** 2, weights=self.weights))

    def greedy_tree(self, leaves: int, min_share: float) -> Boxes:
        """The boxes of a regression tree that always makes the best next cut, from scikit-learn.

        There are up to `leaves` of them, each with at least `min_share` of the policies.
        """
        from sklearn.tree import DecisionTreeRegressor  # slow to import, and seldom asked for

        whole = Box(-inf, inf, -inf, inf)
        if leaves < 2:
            return (whole,)
        # Ranks, because the tree compares in single precision.
        axes = [np.unique(values, return_inverse=True) for values in self.points.T]
        tree = DecisionTreeRegressor(
            max_leaf_nodes=leaves, min_weight_fraction_leaf=min_share, random_state=0
        )
        ranked = np.column_stack([ranks for _, ranks in axes])
        nodes = tree.fit(ranked, self.effect, self.weights).tree_

        def boxes(node: int, box: Box) -> Boxes:
            if nodes.children_left[node] < 0:
                return (box,)
            axis = nodes.feature[node]
            cut = float(axes[axis][0][int(nodes.threshold[node]) + 1])
            low = box._replace(y_high=cut) if axis else box._replace(x_high=cut)
            high = box._replace(y_low=cut) if axis else box._replace(x_low=cut)
            return boxes(nodes.children_left[node], low) + boxes(nodes.children_right[node], high)

        return boxes(0, whole)


@dataclass(frozen=True)
class CurveClasses:
    """The best cuts of a smooth of one column, for each number of classes."""

    smooth: Smooth
    path: Path[Cuts]

    def rule(self, size: int) -> Bands:
        """The rule for the best partition into `size` classes."""
        return self.with_cuts(self.path.partitions[size - 1])

    def with_cuts(self, cuts: Cuts) -> Bands:
        """The classes between these cuts, and one for unknown values if there are any."""
        has_gaps = self.smooth.fill[0] is not None
        return Bands(column=self.smooth.columns[0], cuts=cuts, unknown=has_gaps)


@dataclass(frozen=True)
class SurfaceClasses:
    """The best rectangles of an interaction of two columns, for each number of rectangles."""

    smooth: Smooth
    path: Path[Boxes]

    def rule(self, size: int) -> Rectangles:
        """The best `size` rectangles, the neutral ones sharing a class.

        A rectangle is neutral if its mean effect is nearer to zero than the partition's root mean
        squared error: at the resolution of these classes it cannot be told from no correction.
        """
        smooth, error = self.smooth, np.sqrt(self.path.mse[size - 1])
        levels: dict[int | None, int] = {}
        rectangles = []
        for index, box in enumerate(self.path.partitions[size - 1]):
            neutral = abs(smooth.mean(box)) < error
            level = levels.setdefault(None if neutral else index, len(levels))
            rectangles.append(Rectangle.of(box, level))
        first, second = smooth.columns
        fill = smooth.fill[0], smooth.fill[1]
        return Rectangles(columns=(first, second), rectangles=tuple(rectangles), fill=fill)


Classes = CurveClasses | SurfaceClasses


def find_classes(
    effect: ContinuousEffect,
    estimate: Estimate,
    *,
    min_share: float,
    steps: Mapping[str, float],
    exposure_of: Policies | None,
    kept: Callable[[Callable[[], Any]], Any] = lambda compute: compute(),
) -> Classes:
    """Find a smooth's least-squares classes, for each feasible number of them.

    Each value is weighted by its number of policies. A class holds at least `min_share` of the
    model's policies or, given the portfolio `exposure_of`, of its exposure. A column in `steps` is
    cut only at multiples of its step.

    `kept` is called with a function that does the search, and may return a cached result instead.
    """
    columns, points, weights = effect.term.columns, effect.lowest, effect.counts
    values = effect.block.basis @ estimate.coefficients
    smooth = Smooth(columns, points, values, weights, effect.fill)
    sizes = None
    if exposure_of is not None:
        # The exposure joins as further points that weigh nothing in the squared error.
        more, years = _exposure_on_grid(effect, exposure_of)
        points, sizes = np.vstack([points, more]), np.append(np.zeros(len(points)), years)
        values, weights = (np.append(part, np.zeros(len(more))) for part in (values, weights))
    axes = [_down_to(points[:, axis], steps.get(name)) for axis, name in enumerate(columns)]
    shares: dict[str, Any] = {"min_share": min_share, "sizes": sizes}
    if len(columns) == 1:
        cuts = kept(partial(interval_path, axes[0], values, weights, **shares))
        return CurveClasses(smooth, replace(cuts, exact=not effect.rounded))
    boxes = kept(partial(rectangle_path, axes[0], axes[1], values, weights, **shares))
    return SurfaceClasses(smooth, replace(boxes, exact=boxes.exact and not effect.rounded))


def _down_to(values: Floats, step: float | None) -> Floats:
    """The multiple of `step` at or below each value, free of binary noise such as 0.30000004."""
    if step is None:
        return values
    multiples, position = np.unique(np.floor(np.round(values / step, 9)), return_inverse=True)
    return np.asarray(np.array([float(f"{m * step:.12g}") for m in multiples])[position])


def _exposure_on_grid(effect: ContinuousEffect, portfolio: Policies) -> tuple[Floats, Floats]:
    """The portfolio's exposure, summed on the grid of values where the effect's classes may start.

    Returns the points, of shape (points, columns), and the years at each. A value goes to the grid
    value at or below it, or else to the lowest. Rows that lack a value add nothing.
    """
    grids, codes = [np.unique(values) for values in effect.lowest.T], []
    for name, grid in zip(effect.term.columns, grids, strict=True):
        column = portfolio.table.numbers(name)
        places = np.searchsorted(grid[1:], column.values, "right").astype(np.int32)
        codes.append(places[column.codes])
    pair, *positions = code_pairs(codes[0], codes[-1], len(grids[-1]))
    points = np.column_stack([grid[at] for grid, at in zip(grids, positions, strict=False)])
    years = portfolio.exposure * has_values(portfolio.table, effect.term)
    return points, totals(pair, len(points), years)
