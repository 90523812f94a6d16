"""The objective of Henckaerts et al. (2018), equation (10), over the best partitions."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from pricing_core.arrays import Floats

ALPHA_GRID: tuple[float, ...] = tuple(
    float(alpha) for alpha in (*np.arange(1, 10, 0.5), *range(10, 100, 5), *range(100, 951, 50))
)
"""The values of α that the paper tunes over."""

MSE_FLOOR = 0.001
"""As a share of the effect's variance, as in evtree. A perfect fit would otherwise score log 0."""

FLAT = 1e-4
"""An effect with a smaller standard deviation, on the log scale, is left in one class."""

Partition = TypeVar("Partition")


@dataclass(frozen=True)
class Path(Generic[Partition]):
    """The least-squares partition into 1, 2, … classes. Any α is a look-up among them."""

    partitions: tuple[Partition, ...]
    mse: Floats
    policies: float
    exact: bool = True
    """False if only a subset of the possible cuts was searched."""

    def objectives(self, alpha: float) -> Floats:
        """n·log(MSE) + 4α(m + 1)·log(n) for each number of classes m."""
        mse = np.maximum(self.mse, max(MSE_FLOOR * self.mse[0], np.finfo(float).tiny))
        classes = np.arange(1, len(mse) + 1)
        n = self.policies
        return np.asarray(n * np.log(mse) + 4 * alpha * (classes + 1) * np.log(n))

    def size(self, alpha: float) -> int:
        """The number of classes that minimises the objective; among equals, the smallest."""
        return int(self.objectives(alpha).argmin()) + 1

    def sized(self, alpha: float, count: int | None) -> int:
        """`count` classes, or as many as are feasible; without a count, the best number."""
        return self.size(alpha) if count is None else min(count, len(self.partitions))

    def best(self, alpha: float) -> Partition:
        """The partition that minimises the objective."""
        return self.partitions[self.size(alpha) - 1]


def centre(effect: Floats, weights: Floats) -> tuple[Floats, float]:
    """The effect less its weighted mean, and its variance."""
    centred = effect - np.average(effect, weights=weights)
    return centred, float(np.average(centred**2, weights=weights))


def least_size(sizes: Floats, min_share: float) -> float:
    """What a class must hold. One with exactly the share passes, whatever the rounding."""
    return max(min_share, 1e-9) * float(sizes.sum()) * (1 - 1e-11)
