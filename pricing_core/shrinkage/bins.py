"""Round cuts: the only places at which a curve may bend, and so a class may start."""

from itertools import pairwise
from math import floor, log10

import numpy as np

from pricing_core.arrays import Floats
from pricing_core.portfolio.table import Numbers

TAILS = (0.003, 0.01)
"""Shares of the rows that get a bin of their own at either end."""
_SLACK = 0.1
"""The share of a bin that a cut may move by, to have three digits rather than more."""


def roundest(low: float, high: float) -> float:
    """A number above `low` and up to `high`, on the coarsest grid of 1, 2 or 5 × 10ᵏ that has one.

    Of several, it is the one nearest the middle: (17, 26] gives 20, and (25, 26] gives 26.
    """
    if low < 0 <= high:
        return 0.0
    top = floor(log10(max(abs(low), abs(high))))
    for step in (f"{digit}e{power}" for power in range(top, top - 15, -1) for digit in (5, 2, 1)):
        middle = round((low + high) / 2 / float(step))
        for multiple in (middle, middle + 1, middle - 1):
            if low < (cut := float(f"{multiple * float(step):.15g}")) <= high:
                return cut
    return high


def round_cuts(column: Numbers, most: int) -> tuple[float, ...]:
    """Round cuts that part a column's known values into about `most` bins, none of them empty.

    With no more values than that, each has its own bin. Otherwise each cut is the roundest number
    near a quantile. A value that fills a bin alone, such as the best bonus level, is cut off on
    both sides, and counts as one bin however many rows it has.
    """
    counts = column.known_totals()
    values, shares = column.values[counts > 0], counts[counts > 0] / counts.sum()
    heavy = (shares >= 1 / most) | (len(values) <= most)
    passed, slack, cuts = np.cumsum(np.where(heavy, 1.0, shares)), _SLACK / most, []
    for at in np.flatnonzero(heavy[1:] | heavy[:-1]):
        cut = roundest(values[at], values[at + 1])
        if cut != float(f"{cut:.3g}"):  # such as 1,598: pass over a few rows, but no such value
            low, high = np.searchsorted(passed, [passed[at] - slack, passed[at] + slack])
            cut = roundest(values[low], values[min(high, len(values) - 1)])
        cuts.append(cut)
    if len(values) > most:
        evened = np.cumsum(np.minimum(shares, 1 / most))
        wanted = np.interp([*TAILS, *(1 - np.array(TAILS))], np.cumsum(shares), evened)
        marks = np.unique(np.append(np.linspace(0, evened[-1], most + 1), wanted))
        edges = values[np.searchsorted(evened, (marks[1:] + marks[:-1]) / 2)]
        cuts += [roundest(low, high) for low, high in pairwise(edges) if low < high]
    return _without_empty_bins(np.unique(cuts), values)


def _without_empty_bins(cuts: Floats, values: Floats) -> tuple[float, ...]:
    first = np.unique(np.searchsorted(values, cuts), return_index=True)[1]
    return tuple(cuts[first].tolist())
