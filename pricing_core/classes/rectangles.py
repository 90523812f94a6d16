"""Optimal classes of two factors: the best tree of rectangles for every number of leaves.

A tree with m leaves on a rectangle is a cut, and trees with k and m − k leaves on its two sides.
Dynamic programming over all rectangles of the grid therefore finds the optimum for every m.
A rectangle can hold only as many leaves as its weight allows, which keeps the table small.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing_core.arrays import Codes, Floats, Indices, Mask, inlined, kernel, quantile_groups
from pricing_core.classes.objective import FLAT, Path, centre, least_size

WORK_LIMIT = 6e8
"""Roughly the additions allowed in one search. At a 5% share it admits a grid of 64 × 64."""
MOST_RECTANGLES = 6e6
"""The most rectangles that a grid may span, which bounds the memory of a search."""


class Box(NamedTuple):
    """The rectangle `x_low ≤ x < x_high`, `y_low ≤ y < y_high`. An open side is infinite."""

    x_low: float
    x_high: float
    y_low: float
    y_high: float

    def holds(self, x: Floats, y: Floats) -> Mask:
        """Which points lie inside."""
        return (self.x_low <= x) & (x < self.x_high) & (self.y_low <= y) & (y < self.y_high)


Boxes = tuple[Box, ...]


def rectangle_path(
    x: Floats,
    y: Floats,
    effect: Floats,
    weights: Floats,
    *,
    min_share: float = 0.05,
    sizes: Floats | None = None,
) -> Path[Boxes]:
    """The least-squares tree of rectangles over the points (x, y), for every feasible size.

    Each point has an effect and a weight. The rectangles cover the plane, and minimise the weighted
    squared error of the effect around their means. Each must hold `min_share` of the total of
    `sizes`, which are by default the weights. An effect whose standard deviation is under `FLAT`
    gets only the whole plane.

    If trying every cut would pass `WORK_LIMIT` or `MOST_RECTANGLES`, the search runs on a coarser
    grid of quantiles, and the path is not `exact`.
    """
    centred, variance = centre(effect, weights)
    policies, sizes = float(weights.sum()), weights if sizes is None else sizes
    if variance < FLAT**2:
        return Path(((Box(-inf, inf, -inf, inf),),), np.array([variance]), policies)
    least = least_size(sizes, min_share)
    possible = [_possible_cuts(values, sizes, least) for values in (x, y)]
    strips = _affordable([len(cuts) + 1 for cuts in possible], min(sizes.sum() / least, len(x)))
    x_cuts = _thin(possible[0], x, sizes, strips[0])
    y_cuts = _thin(possible[1], y, sizes, strips[1])

    cell = (np.searchsorted(x_cuts, x, side="right"), np.searchsorted(y_cuts, y, side="right"))
    shape = (len(x_cuts) + 1, len(y_cuts) + 1)
    sums = [_corner_sums(cell, part, shape) for part in (weights, weights * centred, sizes)]
    table = _Table(sums[0], sums[1], sums[2], least)
    x_edges, y_edges = [-inf, *x_cuts.tolist(), inf], [-inf, *y_cuts.tolist(), inf]
    whole = (0, shape[0], 0, shape[1])
    explained = table.explained(whole)
    partitions = tuple(
        tuple(
            Box(x_edges[x0], x_edges[x1], y_edges[y0], y_edges[y1])
            for x0, x1, y0, y1 in sorted(table.leaves(whole, size))
        )
        for size in range(1, len(explained) + 1)
    )
    exact = len(x_cuts) + len(y_cuts) == sum(map(len, possible))
    return Path(partitions, np.maximum(variance - explained / policies, 0), policies, exact)


def _possible_cuts(values: Floats, weights: Floats, least: float) -> Floats:
    """The values at which a cut leaves a weight of at least `least` on each side.

    No other cut can occur anywhere in a tree.
    """
    distinct, codes = np.unique(values, return_inverse=True)
    below = np.cumsum(np.bincount(codes, weights=weights))[:-1]
    return np.asarray(distinct[1:][(below >= least) & (weights.sum() - below >= least)])


def _affordable(sizes: list[int], leaves: float) -> list[int]:
    """The numbers of strips in x and y, with the larger reduced until the search is affordable.

    A grid of a × b cells spans R = a(a + 1)·b(b + 1)/4 rectangles. With up to `leaves` leaves, the
    work is estimated as R·(a + b)·leaves²/360 additions.
    """
    while True:
        rectangles = sizes[0] * (sizes[0] + 1) * sizes[1] * (sizes[1] + 1) / 4
        if (
            rectangles <= MOST_RECTANGLES
            and rectangles * sum(sizes) * leaves**2 / 360 <= WORK_LIMIT
        ):
            return sizes
        sizes[int(sizes[1] > sizes[0])] -= 1


def _thin(cuts: Floats, values: Floats, weights: Floats, size: int) -> Floats:
    """Keep only the cuts that divide the values into at most `size` strips of similar weight."""
    strips = np.bincount(np.searchsorted(cuts, values, side="right"), weights=weights)
    return cuts[np.diff(quantile_groups(strips.astype(np.float64), size)) > 0]


def _corner_sums(cell: tuple[Indices, Indices], values: Floats, shape: tuple[int, int]) -> Floats:
    """`sums[i, j]` totals the first i × j cells, so that any rectangle takes four look-ups."""
    sums = np.zeros((shape[0] + 1, shape[1] + 1))
    np.add.at(sums, (cell[0] + 1, cell[1] + 1), values)
    return sums.cumsum(axis=0).cumsum(axis=1)


_Span = tuple[int, int, int, int]
"""A rectangle of the grid, (x0, x1, y0, y1): the cells with x0 ≤ i < x1 and y0 ≤ j < y1."""


class _Table:
    """For each rectangle of the grid and each m, what its best tree with m leaves explains.

    That is the largest Σ (leaf moment)² / (leaf mass), which gives the least squared error. `mass`,
    `moment` and `size` are the `_corner_sums` of the weight, of weight × centred effect, and of the
    size, of which a leaf needs `least`.
    """

    def __init__(self, mass: Floats, moment: Floats, size: Floats, least: float) -> None:
        self._across, self._up = _number_spans(mass.shape[0]), _number_spans(mass.shape[1])
        self._best, self._start, self._count = _fill(
            mass, moment, size, least, self._across, self._up
        )

    def explained(self, span: _Span) -> Floats:
        """What a rectangle's best trees with 1, 2, … leaves explain, as far as feasible."""
        index = self._across[span[0], span[1]], self._up[span[2], span[3]]
        start = int(self._start[index])
        return self._best[start : start + int(self._count[index])]

    def leaves(self, span: _Span, size: int) -> list[_Span]:
        """The leaves of a rectangle's best tree with `size` leaves, retraced from the table.

        Among equally good cuts one in x wins, and then the highest, which has policies on it.
        """
        if size == 1:
            return [span]
        x0, x1, y0, y1 = span
        target = self.explained(span)[size - 1]
        halves = [((x0, cut, y0, y1), (cut, x1, y0, y1)) for cut in range(x1 - 1, x0, -1)]
        halves += [((x0, x1, y0, cut), (x0, x1, cut, y1)) for cut in range(y1 - 1, y0, -1)]
        for first, second in halves:
            left, right = self.explained(first), self.explained(second)
            for part in range(max(1, size - len(right)), min(len(left), size - 1) + 1):
                if left[part - 1] + right[size - part - 1] == target:
                    return self.leaves(first, part) + self.leaves(second, size - part)
        raise AssertionError("Every entry of the table is the sum of two others.")


def _number_spans(edges: int) -> Codes:
    """A table whose entry [low, high] numbers each span `low < high` of a grid's side, from 0."""
    numbers = np.zeros((edges, edges), dtype=np.int32)
    numbers[np.triu_indices(edges, 1)] = np.arange(edges * (edges - 1) // 2)
    return numbers


@kernel
def _fill(
    mass: Floats, moment: Floats, size: Floats, least: float, across: Codes, up: Codes
) -> tuple[Floats, NDArray[np.uint32], NDArray[np.uint16]]:
    """Fill the table of best trees for every rectangle R of the grid, inner rectangles first.

        best(R, 1) = moment(R)² / mass(R)
        best(R, m) = max of best(R₁, k) + best(R₂, m − k)

    The maximum is over 0 < k < m and every cut of R, in x or in y, into R₁ and R₂. A leaf must have
    some mass and a size of at least `least`.

    Returns the flat array `best`, and the tables `start` and `count`, in which a rectangle is at
    `[across[x0, x1], up[y0, y1]]`. It can have from 1 to `count` leaves, and its value for m leaves
    is `best[start + m − 1]`. A count of 0 means that it is too small for a leaf.
    """
    width, height = mass.shape[0] - 1, mass.shape[1] - 1
    spans = height * (height + 1) // 2
    start = np.zeros((width * (width + 1) // 2, spans), dtype=np.uint32)
    count = np.zeros(start.shape, dtype=np.uint16)
    room = 0
    for x0 in range(width):
        for x1 in range(x0 + 1, width + 1):
            for y0 in range(height):
                for y1 in range(y0 + 1, height + 1):
                    held = _inside(size, x0, x1, y0, y1)
                    start[across[x0, x1], up[y0, y1]] = room
                    if held >= least and _inside(mass, x0, x1, y0, y1) > 0:
                        count[across[x0, x1], up[y0, y1]] = 1
                        room += min(int(held / least + 1e-6), (x1 - x0) * (y1 - y0))
    best = np.full(room, -1.0)

    for x0 in range(width - 1, -1, -1):
        for x1 in range(x0 + 1, width + 1):
            starts, counts = start[across[x0, x1]], count[across[x0, x1]]
            # Cuts in x first, for all spans in y at once, which reads memory in order.
            for cut in range(x0 + 1, x1):
                left_start, left = start[across[x0, cut]], count[across[x0, cut]]
                right_start, right = start[across[cut, x1]], count[across[cut, x1]]
                for span in range(spans):
                    if left[span] and right[span]:
                        _join(
                            best,
                            starts[span],
                            left_start[span],
                            left[span],
                            right_start[span],
                            right[span],
                        )
                        counts[span] = max(counts[span], left[span] + right[span])
            for y0 in range(height - 1, -1, -1):
                for y1 in range(y0 + 1, height + 1):
                    span = up[y0, y1]
                    if not counts[span]:
                        continue
                    total = _inside(moment, x0, x1, y0, y1)
                    best[starts[span]] = total * total / _inside(mass, x0, x1, y0, y1)
                    for cut in range(y0 + 1, y1):
                        low, high = up[y0, cut], up[cut, y1]
                        if not counts[high]:
                            break
                        if counts[low]:
                            _join(
                                best,
                                starts[span],
                                starts[low],
                                counts[low],
                                starts[high],
                                counts[high],
                            )
                            counts[span] = max(counts[span], counts[low] + counts[high])
    return best, start, count


@inlined
def _inside(sums: Floats, x0: int, x1: int, y0: int, y1: int) -> float:
    """The total over a rectangle of the grid, from its `_corner_sums`."""
    return float(sums[x1, y1] - sums[x0, y1] - sums[x1, y0] + sums[x0, y0])


@inlined
def _join(best: Floats, whole: int, left: int, lefts: int, right: int, rights: int) -> None:
    """Update a rectangle's best values with every pairing of trees on the two sides of one cut.

    `whole`, `left` and `right` are where the three rectangles start in `best`. The two sides have
    values for up to `lefts` and `rights` leaves.
    """
    one = np.uint64(1)  # unsigned indices spare numba its negative-index check
    for i in range(np.uint64(lefts)):
        value, target = best[np.uint64(left) + i], np.uint64(whole) + i + one
        for j in range(np.uint64(rights)):
            best[target + j] = max(best[target + j], value + best[np.uint64(right) + j])
