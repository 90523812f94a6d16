"""A no-claim discount as a Markov chain: exact where Spedicato (2011, section 7.2) samples.

Levels are numbered from 0, the worst. A profile is a group of policies that have the same claim
frequency at every level, and so the same transition matrix.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from pricing_core.arrays import Floats, Indices, totals
from pricing_core.errors import InputError, count_of, listing
from pricing_core.portfolio.cells import UNKNOWN, find_level
from pricing_core.portfolio.checks import Policies
from pricing_core.portfolio.table import Table
from pricing_core.spec.commercial import NoClaimDiscount
from pricing_core.tariff.tables import RatingModel

MOST_LEVELS = 60
YEARS = 10
LONG_RUN = "long run"
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Renewal:
    """How a closed portfolio moves along a no-claim scale, and what that does to its premium.

    Both frames have the rows "0" (today) to "10", the years from now, and then `LONG_RUN`.
    """

    shares: pd.DataFrame
    """The share of the exposure on each level: a column for each, from the worst to the best."""
    totals: pd.DataFrame
    """The total technical premium `expected`, the total loss cost `charged`, and their ratio.

    The ratio, expected over charged, is the column `adjustment`.
    """

    @property
    def adjustment(self) -> float:
        """Next year's technical premium over the loss cost that is then charged.

        This is the adjustment coefficient of Spedicato (2011), section 7.2.
        """
        return float(self.totals["adjustment"].iloc[1])

    @property
    def loading(self) -> float:
        """Next year's adjustment over today's: the part of it that the scale causes.

        Any gap between expected and charged today is for balancing to settle.
        """
        return self.adjustment / float(self.totals["adjustment"].iloc[0])


def scale_levels(portfolio: Policies, scale: NoClaimDiscount, frequency: RatingModel) -> list[str]:
    """The levels of a no-claim discount that occur, from the worst to the best.

    The order is `scale.levels`, or else the column's own. Its best end is `scale.best`, or else the
    end towards which the fitted frequency falls. Unknown is not a level.
    """
    table = portfolio.table
    table.require(scale.column, " for the no-claim discount")
    levels = [label for label in table.labels(scale.column) if label != UNKNOWN]
    levels = [label for label in levels if label not in table.unknown_marks(scale.column)]
    if not 2 <= len(levels) <= MOST_LEVELS:
        raise InputError(
            f"A no-claim discount has from 2 to {MOST_LEVELS} levels, and column "
            f"{scale.column!r} has {count_of(len(levels), 'level')}."
        )
    if scale.levels is not None:
        given = [find_level(label, levels) for label in scale.levels]
        if sorted(given) != sorted(levels):
            raise InputError(
                f"The levels of the no-claim discount must be those of column {scale.column!r}, "
                f"each once: {listing(map(repr, levels), most=MOST_LEVELS)}."
            )
        return given
    table.require_order(scale.column, "is a no-claim discount")
    codes = table.levels(scale.column).codes
    rising = (codes - codes.mean()) @ frequency.expected(table) > 0
    return levels[::-1] if scale.best == "first" or (scale.best is None and rising) else levels


def renew(
    portfolio: Policies,
    scale: NoClaimDiscount,
    frequency: RatingModel,
    free: RatingModel,
    sold: RatingModel,
    theta: float | None = None,
) -> Renewal:
    """Move every policy along the scale, with nobody joining or leaving and nothing else changing.

    `frequency` drives the moves, `free` gives the technical premium, and `sold` the loss cost that
    is charged. As in Spedicato (2011), section 7.2, a policy that reaches a level takes on that
    level's technical premium; it takes on the level's frequency too. Its claims in a year are
    Poisson or, given `theta`, negative binomial. Rows without a level take no part.
    """
    table, levels = portfolio.table, scale_levels(portfolio, scale, frequency)
    held = table.levels(scale.column)
    now = np.array([levels.index(name) if name in levels else -1 for name in held.labels])
    now, models = now[held.codes], (frequency, free, sold)
    if (now < 0).any():
        table = table.alike(table.frame[now >= 0], {c for p in free.parts for c in p.reads})
    exposure, now = portfolio.exposure[now >= 0], now[now >= 0]

    # Policies that differ in nothing but their level make one profile.
    others = [_rates(model, table, scale.column, reading=False) for model in models]
    partners = {c for m in models for p in m.parts if scale.column in p.reads for c in p.reads}
    keys = [others[0], *(table.cell_codes(name)[0] for name in partners - {scale.column})]
    profile = pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys)))).ngroup()
    codes = profile.to_numpy(np.int32)
    first, size = np.unique(codes, return_index=True)[1], len(levels)
    sample = portfolio.table.alike(table.frame.iloc[first], {*partners, scale.column})
    moved = [sample.with_columns({scale.column: level}) for level in levels]
    by_level = [
        np.column_stack([_rates(model, at, scale.column, reading=True) for at in moved])
        for model in models
    ]
    cell = codes * np.int32(size) + now.astype(np.int32)
    weights = (exposure, exposure * others[1], exposure * others[2])
    masses = np.stack([totals(cell, len(first) * size, values) for values in weights])
    masses = masses.reshape(3, len(first), size)
    rates = others[0][first, None] * by_level[0]

    shares, sums = np.zeros((YEARS + 2, size)), np.zeros((YEARS + 2, 2))
    step = max(_CELLS_AT_ONCE // size**2, 1)
    for start in range(0, len(first), step):
        part = slice(start, start + step)
        moves = transitions(rates[part], scale, theta)
        for year, mass in enumerate(_years(masses[:, part], moves)):
            shares[year] += mass[0].sum(axis=0)
            sums[year] += [(mass[k] * by_level[k][part]).sum() for k in (1, 2)]
    index, (expected, charged) = [*map(str, range(YEARS + 1)), LONG_RUN], sums.T
    by_year = {"expected": expected, "charged": charged, "adjustment": expected / charged}
    shares /= exposure.sum()
    return Renewal(pd.DataFrame(shares, index, levels), pd.DataFrame(by_year, index))


def transitions(rates: Floats, scale: NoClaimDiscount, theta: float | None = None) -> Floats:
    """Each profile's one-year transition matrix, as an array [profile, from level, to level].

    `rates` are annual claim frequencies, as [profile, level]. A year without claims leads one level
    up, as far as the best. Under the rule "step_back" each claim leads `scale.steps` levels down,
    as far as the worst. Otherwise any claim leads to the worst. Counts are Poisson or, given
    `theta`, negative binomial.
    """
    size = rates.shape[1]
    law = stats.poisson(rates) if theta is None else stats.nbinom(theta, theta / (theta + rates))
    level: Indices = np.arange(size)
    moves = np.zeros((len(rates), size, size))
    moves[:, level, np.minimum(level + 1, size - 1)] = law.pmf(0)
    if scale.rule == "step_back":
        for claims in range(1, (size - 2) // scale.steps + 1):
            above = level[level > claims * scale.steps]
            moves[:, above, above - claims * scale.steps] = np.asarray(law.pmf(claims))[:, above]
    moves[:, :, 0] = np.maximum(1 - moves.sum(axis=2), 0)
    return moves


def _years(mass: Floats, moves: Floats) -> Iterator[Floats]:
    """Yield the masses today, after each of `YEARS` years, and in the stationary distribution.

    `mass` is [quantity, profile, level], and `moves` comes from `transitions`.
    """
    yield mass
    for _ in range(YEARS):
        mass = np.einsum("kpi,pij->kpj", mass, moves)
        yield mass
    size = moves.shape[1]
    # π (I − P + 11ᵀ) = 1ᵀ holds for the stationary π alone.
    system = (np.eye(size) - moves + 1).transpose(0, 2, 1)
    at_rest = np.linalg.solve(system, np.ones((len(moves), size, 1)))[..., 0]
    yield mass.sum(axis=2, keepdims=True) * np.maximum(at_rest, 0)


def _rates(model: RatingModel, table: Table, column: str, *, reading: bool) -> Floats:
    """For each row, one of the two parts whose product is the model's value.

    With `reading` it is the product of the relativities that read `column`. Without, it is the base
    rate times all the others.
    """
    rates = np.full(len(table), 1.0 if reading else model.base_rate)
    for part in model.parts:
        if (column in part.reads) == reading:
            # A combination of levels that no policy has yet gets no correction.
            rates *= np.nan_to_num(part.rate(table), nan=1.0)
    return rates
