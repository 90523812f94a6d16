"""Classes that earn their place: the least loss in deviance for each number of them.

Replacing an effect f by its class means costs about Σ w (f − mean)² points of scaled deviance,
where w is the Fisher information over the dispersion. α is the price of a class in those points.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from pricing_core.arrays import Codes, Floats, Mask, kernel, quantile_groups, totals

Choice = TypeVar("Choice")
Span = tuple[int, int, int, int]
"""The positions of a grid from the first to under the second, by the third to under the fourth."""

MOST_CLASSES, MOST_PATCHES = 30, 6
_MOST_SORTED = 300
BAND_PRICE = 4.0
"""What a patch must save on top for a range with two ends, which would dent a main effect."""
SLIVER_SHARE, SLIVER_PRICE = 0.01, 3.0
"""A class with under this share of the policies must save this many points on top of α."""


@dataclass(frozen=True)
class Ladder(Generic[Choice]):
    """The best choice of 1, 2, … classes, and what each loses. One that cannot be had loses ∞."""

    choices: tuple[Choice, ...]
    losses: Floats

    def pick(self, alpha: float, count: int | None = None) -> Choice:
        """The choice with the lowest loss + α × classes or, given a count, the nearest to that."""
        sizes = np.arange(1, len(self.losses) + 1)
        if count is None:
            return self.choices[int(np.argmin(self.losses + max(alpha, 1e-6) * sizes))]
        gaps = np.where(np.isinf(self.losses), np.inf, np.abs(sizes - count))
        return self.choices[int(np.argmin(gaps))]

    def with_toll(self, toll: float) -> "Ladder[Choice]":
        """The ladder on which any choice but a single class loses this much more."""
        return Ladder(self.choices, self.losses + toll * (np.arange(len(self.losses)) > 0))

    def better_of(self, other: "Ladder[Choice]") -> "Ladder[Choice]":
        """For each number of classes, the choice that loses less. Both must be as long."""
        pairs = zip(self.choices, other.choices, self.losses <= other.losses, strict=True)
        choices = tuple(own if wins else theirs for own, theirs, wins in pairs)
        return Ladder(choices, np.minimum(self.losses, other.losses))


def runs(
    effect: Floats,
    weights: Floats,
    small: Floats,
    sliver: float,
    allowed: Mask | None = None,
    forced: Mask | None = None,
) -> Ladder[tuple[int, ...]]:
    """Part a sequence into runs. A choice is the position at which each run but the first starts.

    A run loses `sliver` more, which may be ∞, if its `small` adds up to under 1. A run may start
    only where `allowed` is set, and must where `forced` is.
    """
    size = len(effect)
    centred = effect - np.average(effect, weights=weights + 1e-12)
    mass, moment, small = (
        np.append(0.0, np.cumsum(v)) for v in (weights, weights * centred, small)
    )
    allowed = np.ones(size, bool) if allowed is None else allowed
    forced = np.zeros(size, bool) if forced is None else forced
    gains, starts = _best_runs(
        mass, moment, small, allowed, forced, min(size, MOST_CLASSES), sliver
    )
    choices = []
    for count in range(1, len(gains) + 1):
        found = [size]
        for remaining in range(count, 1, -1):
            found.append(int(starts[remaining, found[-1]]))
        choices.append(tuple(found[:0:-1]))
    return Ladder(tuple(choices), weights @ centred**2 - gains)


def sorted_runs(
    effect: Floats, weights: Floats, small: Floats, sliver: float, *, in_order: bool = False
) -> Ladder[Codes]:
    """`runs` of levels sorted by their effect, or `in_order`. A choice is the group of each level.

    Of more than 300 levels, neighbours are first joined into 300 of equal weight.
    """
    order = np.arange(len(effect)) if in_order else np.argsort(effect, kind="stable")
    rank = np.empty(len(order), np.int32)
    rank[order] = quantile_groups(weights[order] + 1e-9, _MOST_SORTED)
    size = int(rank.max()) + 1
    mass, moment, small = (totals(rank, size, v) for v in (weights, weights * effect, small))
    found = runs(moment / (mass + 1e-12), mass, small, sliver)
    groups = (np.searchsorted(starts, rank, "right").astype(np.int32) for starts in found.choices)
    return Ladder(tuple(groups), found.losses)


@kernel
def _best_runs(
    mass: Floats,
    moment: Floats,
    small: Floats,
    allowed: Mask,
    forced: Mask,
    most: int,
    sliver: float,
) -> tuple[Floats, Codes]:
    """best[k, end] = max over begin of best[k − 1, begin] + moment² / mass, less any surcharge."""
    last = len(mass) - 1
    best = np.full((most + 1, last + 1), -np.inf)
    start = np.zeros((most + 1, last + 1), dtype=np.int32)
    best[0, 0] = 0.0
    for end in range(1, last + 1):
        for begin in range(end - 1, -1, -1):
            weight = mass[end] - mass[begin]
            if (allowed[begin] or begin == 0) and weight > 1e-9 * mass[last]:
                gain = (moment[end] - moment[begin]) ** 2 / weight
                gain -= sliver if small[end] - small[begin] < 1 - 1e-9 else 0.0
                for count in range(1, min(most, begin + 1) + 1):
                    if best[count - 1, begin] + gain > best[count, end]:
                        best[count, end], start[count, end] = best[count - 1, begin] + gain, begin
            if forced[begin]:
                break
    return best[1:, last].copy(), start


def margins(shape: tuple[int, int]) -> Floats:
    """The dummies of a grid's rows and columns, with a row for each cell."""
    return np.hstack(
        [np.repeat(np.eye(shape[0]), shape[1], 0), np.tile(np.eye(shape[1]), (shape[0], 1))]
    )


def indicator(span: Span, shape: tuple[int, int]) -> Floats:
    """1 for each cell of a grid that lies in the span."""
    cells = np.zeros(shape)
    cells[span[0] : span[1], span[2] : span[3]] = 1
    return cells.ravel()


def patches(
    effect: Floats, weights: Floats, small: Floats, sliver: float, ordered: Sequence[bool] = ()
) -> Ladder[tuple[Span, ...]]:
    """Rectangles of a grid that do not overlap, for an interaction beside free main effects.

    They are added one at a time, each where it saves most, and then each in turn may move. The
    grid's last row and column lie in none. The first choice has no rectangle: one class.
    `small` and `sliver` are as in `runs`. `ordered` says which of the grid's sides are bins.
    """
    search, spans = _PatchSearch(effect, weights, small, sliver, ordered), list[Span]()
    choices, losses = [tuple(spans)], [search.loss(spans)]
    while len(spans) < MOST_PATCHES and (found := search.best(spans)):
        spans.append(found)
        for at in range(len(spans) - 1):
            spans[at] = search.best(spans[:at] + spans[at + 1 :]) or spans[at]
        choices.append(tuple(sorted(spans)))
        losses.append(search.loss(spans))
    return Ladder(tuple(choices), np.array(losses))


class _PatchSearch:
    """Scores every rectangle at once, as one more dummy in a weighted regression on the cells."""

    def __init__(
        self, effect: Floats, weights: Floats, small: Floats, sliver: float, ordered: Sequence[bool]
    ) -> None:
        self.shape = effect.shape[0], effect.shape[1]
        self.root = np.sqrt(weights.ravel())
        self.target = effect.ravel() * self.root
        self.down, self.across = (np.triu_indices(size, 1) for size in self.shape)
        self.mass = self._sums(weights.ravel())[..., 0]
        self.surcharge = np.where(self._sums(small.ravel())[..., 0] < 1, sliver, 0.0)
        for side in np.flatnonzero(ordered):
            first, end = (self.down, self.across)[side]
            inner = (first > 0) & (end < self.shape[side] - 1)
            self.surcharge += BAND_PRICE * np.expand_dims(inner, 1 - side)
        spans, is_bins = (self.down, self.across), [*ordered] or [False, False]
        self.main = _orthonormal(margins(self.shape) * self.root[:, None])
        whole = [(a == 0) & (b == size - 1) for (a, b), size in zip(spans, self.shape, strict=True)]
        self.mass[(whole[0] & is_bins[0])[:, None] | (whole[1] & is_bins[1])] = 0  # a main effect
        self.free = self.mass - (self._sums(self.main * self.root[:, None]) ** 2).sum(axis=2)

    def loss(self, spans: list[Span]) -> float:
        residual = self._residual(self._beyond_main(spans))
        return float(residual @ residual + sum(map(self._surcharge_of, spans)))

    def _surcharge_of(self, span: Span) -> float:
        i, j = (
            np.argmax((first == edges[0]) & (end == edges[1]))
            for (first, end), edges in ((self.down, span[:2]), (self.across, span[2:]))
        )
        return float(self.surcharge[i, j])

    def best(self, spans: list[Span]) -> Span | None:
        more = self._beyond_main(spans)
        taken = sum((indicator(span, self.shape) for span in spans), np.zeros(len(self.root)))
        sums = self._sums(
            np.column_stack([taken, self._residual(more) * self.root, more * self.root[:, None]])
        )
        free = self.free - (sums[..., 2:] ** 2).sum(axis=2)
        usable = (sums[..., 0] < 0.5) & (free > 1e-6 * self.mass) & (self.mass > 1e-6)
        gain = np.where(usable, sums[..., 1] ** 2 / np.where(usable, free, 1) - self.surcharge, 0)
        # A rectangle and its mirror image save the same: the smaller is the one to print.
        best = np.argmax(gain * (1 - 1e-6 * self.mass / self.mass.max(initial=1e-9)))
        i, j = np.unravel_index(best, gain.shape)
        top, bottom = (int(edges[i]) for edges in self.down)
        left, right = (int(edges[j]) for edges in self.across)
        return (top, bottom, left, right) if gain[i, j] > 1e-9 else None

    def _beyond_main(self, spans: list[Span]) -> Floats:
        dummies = np.array([indicator(span, self.shape) * self.root for span in spans])
        dummies = dummies.reshape(len(spans), len(self.root)).T
        return _orthonormal(dummies - self.main @ (self.main.T @ dummies))

    def _residual(self, more: Floats) -> Floats:
        return self.target - self.main @ (self.main.T @ self.target) - more @ (more.T @ self.target)

    def _sums(self, cells: Floats) -> Floats:
        """Each column of `cells` added up over every rectangle: down × across × column."""
        grid = cells.reshape(*self.shape, -1)[:-1, :-1]
        corner = np.pad(grid.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0), (0, 0)))
        strips = corner[self.down[1]] - corner[self.down[0]]
        return np.asarray(strips[:, self.across[1]] - strips[:, self.across[0]])


def _orthonormal(columns: Floats) -> Floats:
    axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(axes[:, sizes > 1e-8 * sizes.max(initial=0)])
