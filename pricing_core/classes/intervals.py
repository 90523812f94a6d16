"""Optimal classes of one factor, by dynamic programming over its ordered values."""

import numpy as np

from pricing_core.arrays import Codes, Floats, kernel
from pricing_core.classes.objective import FLAT, Path, centre, least_size

Cuts = tuple[float, ...]
"""The lower bound of every class but the first."""


def interval_path(
    values: Floats,
    effect: Floats,
    weights: Floats,
    *,
    min_share: float = 0.05,
    sizes: Floats | None = None,
) -> Path[Cuts]:
    """The least-squares cuts of one factor, for every feasible number of classes.

    Each point has a value of the factor, an effect and a weight. Values may repeat and come in any
    order. A class is an interval `[low, high)`, and each cut is one of the values. The cuts
    minimise the weighted squared error of the effect around its class means.

    Each class must hold `min_share` of the total of `sizes`, which are by default the weights. An
    effect whose standard deviation is under `FLAT` gets only the partition into one class.
    """
    centred, variance = centre(effect, weights)
    policies, sizes = float(weights.sum()), weights if sizes is None else sizes
    if variance < FLAT**2:
        return Path(((),), np.array([variance]), policies)
    values, codes = np.unique(values, return_inverse=True)
    mass, moment, size = (
        np.append(0.0, np.bincount(codes, weights=part).cumsum())
        for part in (weights, weights * centred, sizes)
    )
    least = least_size(sizes, min_share)
    most = min(len(values), int(size[-1] / least))
    explained, start = _best_splits(mass, moment, size, least, most)
    explained = explained[np.isfinite(explained)]
    partitions = []
    for classes in range(1, len(explained) + 1):
        cuts, end = [], len(values)
        for remaining in range(classes, 1, -1):
            end = int(start[remaining, end])
            cuts.append(float(values[end]))
        partitions.append(tuple(reversed(cuts)))
    return Path(tuple(partitions), np.maximum(variance - explained / policies, 0), policies)


@kernel
def _best_splits(
    mass: Floats, moment: Floats, size: Floats, least: float, most: int
) -> tuple[Floats, Codes]:
    """The largest explained sum of squares for m = 1…`most` classes, and how to retrace the cuts.

    `mass`, `moment` and `size` are running totals, from 0, over the ordered distinct values: of the
    weight, of weight × centred effect, and of the size. The squared error is least where Σ (class
    moment)² / (class mass) is largest. For m classes of the first `end` values,

        best[m, end] = max over begin of
            best[m − 1, begin] + (moment[end] − moment[begin])² / (mass[end] − mass[begin])

    where the last class must have some mass and a size of at least `least`.

    Returns `best` over all the values for each m, −∞ where m is not feasible, and `start[m, end]`,
    the `begin` that attains each maximum.
    """
    last = len(mass) - 1
    best = np.full((most + 1, last + 1), -np.inf)
    start = np.zeros((most + 1, last + 1), dtype=np.int32)
    best[0, 0] = 0.0
    for end in range(1, last + 1):
        for begin in range(end):
            if size[end] - size[begin] < least:
                break
            weight = mass[end] - mass[begin]
            if weight <= 0:
                break
            gain = (moment[end] - moment[begin]) ** 2 / weight
            for classes in range(1, min(most, int(size[begin] / least) + 1) + 1):
                if best[classes - 1, begin] + gain > best[classes, end]:
                    best[classes, end] = best[classes - 1, begin] + gain
                    start[classes, end] = begin
    return best[1:, last].copy(), start
