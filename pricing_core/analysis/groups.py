"""Group a portfolio's rows by any column into a few levels, for tables, charts and tests."""

from itertools import pairwise

import numpy as np

from pricing_core.arrays import Floats, Indices, Mask, quantile_groups, totals
from pricing_core.classes.rules import Bands
from pricing_core.coding import recoded
from pricing_core.portfolio.cells import UNKNOWN, number_label
from pricing_core.portfolio.checks import Policies
from pricing_core.portfolio.table import Levels

OTHER = "(other)"


def grouped(portfolio: Policies, name: str, *, most: int = 30) -> Levels:
    """A column as about `most` levels or fewer, for display.

    A numeric column with more values than that is cut into bands of one round width, unless it is
    the territory. Any other column is `pooled`.
    """
    table = portfolio.table
    is_territory = name == portfolio.columns.territory
    if table.is_numeric(name) and table.distinct(name) > most and not is_territory:
        return _bands(table.values(name), most)
    return pooled(portfolio, name, most)


def quantile_bands(portfolio: Policies, name: str, most: int) -> Levels:
    """A column as up to `most` levels, for statistical tests.

    A numeric column with more values than that is cut into bands with about equal numbers of rows,
    and its blanks form one further level. Any other column is `pooled`.
    """
    table = portfolio.table
    if not table.is_numeric(name) or table.distinct(name) <= most:
        return pooled(portfolio, name, most)
    column = table.numbers(name)
    group = quantile_groups(column.known_totals(), most)
    cuts = tuple(column.values[1:][np.diff(group) > 0].tolist())
    return Bands(column=name, cuts=cuts, unknown=column.unknown is not None).assign(table)


def pooled(portfolio: Policies, name: str, most: int) -> Levels:
    """A column's levels. If over `most`, all but the `most` − 1 most exposed become `OTHER`."""
    levels = portfolio.table.levels(name)
    if len(levels.labels) <= most:
        return levels
    kept = most_exposed(portfolio, levels, most - 1)
    recode = np.full(len(levels.labels), len(kept), dtype=np.int32)
    recode[kept] = np.arange(len(kept))
    return Levels(recoded(recode, levels.codes), (*(levels.labels[code] for code in kept), OTHER))


def most_exposed(portfolio: Policies, levels: Levels, count: int) -> Indices:
    """The codes of the `count` levels with the most exposure, in the levels' own order."""
    exposure = totals(levels.codes, len(levels.labels), portfolio.exposure)
    return np.sort(np.argsort(-exposure, kind="stable")[:count])


def has_paid_claim(portfolio: Policies) -> Mask:
    """Which rows have a claim and a positive amount."""
    return (portfolio.claims > 0) & (portfolio.amount > 0)


def whole_claims(portfolio: Policies) -> Floats:
    """Each row's nearest whole number of claims, and 1 at least if it has any.

    Counts that are developed to ultimate have fractions.
    """
    return np.maximum(portfolio.claims.round(), portfolio.claims > 0)


def round_edges(low: float, high: float, most: int, *, whole: bool = False) -> Floats:
    """Evenly spaced round numbers, from at or below `low` to above `high`.

    They are multiples of a step: the smallest of 1, 2 or 5 × a power of ten that is at least (high
    − low) / most. If `whole`, the step is at least 1.
    """
    rough = (high - low) / most or max(abs(low), 1.0) / 100
    power = 10.0 ** np.floor(np.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    step = max(step, 1.0) if whole else step
    multiples = np.arange(np.floor(low / step), np.floor(high / step) + 2)
    return np.array([float(f"{edge:.12g}") for edge in multiples * step])


def _bands(values: Floats, most: int) -> Levels:
    """Bands of one round width between the 0.2% and 99.8% quantiles, with open ends.

    A band includes its lower edge. Blanks form a last level, Unknown.
    """
    blank = np.isnan(values)
    known = values[~blank]
    low, high = np.quantile(known, [0.002, 0.998])
    whole = bool((known % 1 == 0).all())
    cuts = round_edges(low, high, most, whole=whole)[1:-1].tolist()
    if not cuts:
        cuts = [float(np.unique(known)[1])]

    def label(start: float, end: float) -> str:
        if not whole:
            return f"{number_label(start)} to <{number_label(end)}"
        return number_label(start) + ("" if end - start == 1 else f" to {number_label(end - 1)}")

    inner = (label(start, end) for start, end in pairwise(cuts))
    labels = (f"<{number_label(cuts[0])}", *inner, f"{number_label(cuts[-1])}+")
    codes = np.searchsorted(cuts, values, side="right").astype(np.int32)
    codes[blank] = len(labels)
    return Levels(codes, (*labels, UNKNOWN) if blank.any() else labels)
