"""The choice of the number of classes, by equation (10) of Henckaerts et al. (2018).

For a given number of classes, that objective depends on the partition only through its mean squared
error. So the least-squares partition for each number serves every α.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from pricing_core.arrays import Floats

ALPHA_GRID: tuple[float, ...] = tuple(
    float(alpha) for alpha in (*np.arange(1, 10, 0.5), *range(10, 100, 5), *range(100, 951, 50))
)
"""The 54 values of α, from 1 to 950, that Henckaerts et al. (2018) tune over in section 4.2."""

MSE_FLOOR = 0.001
"""The least MSE that the objective counts, as a share of the effect's variance, as in evtree.

A perfect fit would otherwise score log 0.
"""

FLAT = 1e-4
"""An effect with a smaller standard deviation, on the log scale, is left in one class."""

Partition = TypeVar("Partition")


@dataclass(frozen=True)
class Path(Generic[Partition]):
    """The least-squares partitions of an effect into 1, 2, … classes, as far as they are feasible.

    The best partition for any α is one of them.
    """

    partitions: tuple[Partition, ...]
    """The partition into m classes is at position m − 1."""
    mse: Floats
    """For each partition, the weighted mean squared error of the effect around its class means."""
    policies: float
    """The total weight: n in the objective."""
    exact: bool = True
    """False if only a subset of the possible cuts was searched."""

    def objectives(self, alpha: float) -> Floats:
        """The objective n·log(MSE) + 4α(m + 1)·log(n), for each number of classes m from 1.

        The MSE is taken as at least `MSE_FLOOR` times that of a single class.
        """
        mse = np.maximum(self.mse, max(MSE_FLOOR * self.mse[0], np.finfo(float).tiny))
        classes = np.arange(1, len(mse) + 1)
        n = self.policies
        return np.asarray(n * np.log(mse) + 4 * alpha * (classes + 1) * np.log(n))

    def size(self, alpha: float) -> int:
        """The number of classes that minimises the objective; among equals, the smallest."""
        return int(self.objectives(alpha).argmin()) + 1

    def sized(self, alpha: float, count: int | None) -> int:
        """The number of classes to use: `count`, capped at the most feasible, or else α's best."""
        return self.size(alpha) if count is None else min(count, len(self.partitions))

    def best(self, alpha: float) -> Partition:
        """The partition that minimises the objective."""
        return self.partitions[self.size(alpha) - 1]


def centre(effect: Floats, weights: Floats) -> tuple[Floats, float]:
    """The effect less its weighted mean, and its weighted variance."""
    centred = effect - np.average(effect, weights=weights)
    return centred, float(np.average(centred**2, weights=weights))


def least_size(sizes: Floats, min_share: float) -> float:
    """The least size of a class: `min_share` of the total size, and always more than 0.

    It is lowered by a hair, so that a class with exactly the share passes despite rounding.
    """
    return max(min_share, 1e-9) * float(sizes.sum()) * (1 - 1e-11)
