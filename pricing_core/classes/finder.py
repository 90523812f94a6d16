"""From a fitted smooth to the rule that classes it, for any α."""

from dataclasses import dataclass, replace

import numpy as np

from pricing_core.arrays import Floats
from pricing_core.classes.intervals import Cuts, interval_path
from pricing_core.classes.objective import Path
from pricing_core.classes.rectangles import Boxes, rectangle_path
from pricing_core.classes.rules import Bands, Rectangle, Rectangles
from pricing_core.models.effects import ContinuousEffect
from pricing_core.models.fitting import Estimate


@dataclass(frozen=True)
class CurveClasses:
    """Every optimal classing of a smooth of one factor."""

    column: str
    path: Path[Cuts]

    def rule(self, alpha: float) -> Bands:
        """The optimal classes at this α."""
        return Bands(column=self.column, cuts=self.path.best(alpha))


@dataclass(frozen=True)
class SurfaceClasses:
    """Every optimal classing of an interaction."""

    columns: tuple[str, str]
    path: Path[Boxes]
    points: Floats
    effect: Floats
    weights: Floats

    def rule(self, alpha: float) -> Rectangles:
        """The optimal rectangles at this α, the neutral ones sharing a class.

        A rectangle is neutral if its mean effect is nearer to zero than the partition's root mean
        squared error: at the resolution of these classes it cannot be told from no correction.
        """
        size = self.path.size(alpha)
        error = np.sqrt(self.path.mse[size - 1])
        levels: dict[int | None, int] = {}
        rectangles = []
        for index, box in enumerate(self.path.partitions[size - 1]):
            inside = box.holds(self.points[:, 0], self.points[:, 1])
            neutral = abs(np.average(self.effect[inside], weights=self.weights[inside])) < error
            level = levels.setdefault(None if neutral else index, len(levels))
            rectangles.append(Rectangle.of(box, level))
        return Rectangles(columns=self.columns, rectangles=tuple(rectangles))


def find_classes(
    effect: ContinuousEffect, estimate: Estimate, *, min_share: float
) -> CurveClasses | SurfaceClasses:
    """Class a smooth, weighting each value by its number of policies."""
    values, weights = effect.block.basis @ estimate.coefficients, effect.counts
    columns, lowest = effect.term.columns, effect.lowest
    if len(columns) == 1:
        cuts = interval_path(lowest[:, 0], values, weights, min_share=min_share)
        return CurveClasses(columns[0], replace(cuts, exact=not effect.rounded))
    boxes = rectangle_path(lowest[:, 0], lowest[:, 1], values, weights, min_share=min_share)
    boxes = replace(boxes, exact=boxes.exact and not effect.rounded)
    return SurfaceClasses((columns[0], columns[1]), boxes, lowest, values, weights)
