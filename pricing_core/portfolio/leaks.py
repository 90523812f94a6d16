"""Columns that are known only after the claims, recognised by their values."""

import re
from collections.abc import Iterable

import numpy as np

from pricing_core.arrays import Floats, totals
from pricing_core.portfolio.checks import Portfolio
from pricing_core.portfolio.roles import PAST, words

_OUTCOME = re.compile(
    r"claim|sinistre|schade|\b(clms?|loss|losses|incurred|paid|severity|burning)\b"
)
_FEW_VALUES = 10
_MOST_ROWS = 200_000


def is_named_as_outcome(name: str) -> bool:
    """A name such as `claim` or `loss`, unless it also says `prior`, `free` or the like."""
    return bool(_OUTCOME.search(words(name)) and not PAST.search(words(name)))


def follows_claims(portfolio: Portfolio, name: str) -> bool:
    """Whether a column varies only with a claim, or is a ratio of the role columns."""
    table, rows = portfolio.table, portfolio.claimed_rows
    codes, counts = table.cell_codes(name)
    quiet = len(codes) - len(rows)
    if len(rows) and quiet >= max(len(rows), 30):
        with_claim = totals(codes[rows], len(counts))
        without = counts - with_claim
        usual = without.argmax()
        still, loud = without[usual] / quiet, with_claim[usual] / len(rows)
        # By chance alone, a rare level would have about `quiet / len(rows)` rows without a claim.
        telling = (1 - loud) * quiet > 15 and (1 - loud) * len(rows) > 2.5
        if (still == 1 and telling) or (still > 0.97 and loud < 0.3):
            return True
    if len(rows) < 10 or table.distinct(name) <= _FEW_VALUES or not table.is_numeric(name):
        return False
    rows = rows[:: len(rows) // 2000 + 1]
    values = table.values(name, rows)
    claims, amount, exposure = (
        portfolio.claims[rows],
        portfolio.amount[rows],
        portfolio.exposure[rows],
    )
    # Where an amount is 0, or there are none, any column that is mostly 0 would agree with it.
    return any(
        derived.any() and np.isclose(values, derived, rtol=0.01)[derived != 0].mean() > 0.95
        for derived in (claims, amount, amount / claims, claims / exposure, amount / exposure)
    )


def other_outcomes(portfolio: Portfolio, names: Iterable[str]) -> set[str]:
    """Of these columns, those that hold the claims of another cover.

    They are a count and an amount that are filled in the same rows, or a column that is mostly 0
    and is filled in proportion to the time at risk, as nothing known at the sale can be.
    """
    table, rows = portfolio.table, slice(None, None, len(portfolio) // _MOST_ROWS + 1)
    exposure, found = portfolio.exposure[rows], set()
    columns = {
        name: values
        for name in names
        if table.is_numeric(name) and not PAST.search(words(name))
        if 0 < np.mean((values := np.nan_to_num(table.values(name, rows))) > 0) < 1
    }
    counts = {name: values for name, values in columns.items() if _are_counts(values)}
    for name, values in columns.items():
        for other, count in counts.items():
            if other != name and _is_amount_of(values, count):
                found |= {name, other}
        if (name in counts or _are_amounts(values)) and _accumulates(values, exposure):
            found.add(name)
    return found


def _are_counts(values: Floats) -> bool:
    filled = values[values != 0]
    return bool((filled % 1 == 0).all() and filled.min() == 1 and np.median(filled) <= 20)


def _are_amounts(values: Floats) -> bool:
    """Sums of money, which spread more widely than ages or sizes."""
    paid = values[values > 0]
    varied = len(np.unique(paid)) >= min(_FEW_VALUES, max(len(paid) / 2, 3))
    return bool(varied and np.median(paid) > 10 and paid.max() > 100 and np.log(paid).std() > 0.3)


def _is_amount_of(amounts: Floats, counts: Floats) -> bool:
    """A fifth of the claims may have cost nothing. Hardly any amount lacks a claim."""
    paid, counted = amounts > 0, counts > 0
    both = (paid & counted).sum()
    together = both >= 0.98 * paid.sum() and both >= 0.8 * counted.sum()
    apart = (~paid & ~counted).sum() >= 0.8 * (~paid).sum() and (~counted).sum() >= 10
    return bool(together and apart and _are_amounts(amounts))


def _accumulates(values: Floats, exposure: Floats) -> bool:
    """Whether the shorter half of the rows is filled as much less often as it is shorter."""
    filled, short = values > 0, exposure < np.mean(exposure)
    if filled.mean() > 0.5 or not short.any():
        return False
    by_rows, by_time = short.mean(), exposure[short].sum() / exposure.sum()
    share, error = short[filled].mean(), np.sqrt(by_rows * (1 - by_rows) / filled.sum())
    return bool(by_rows - share > max(5 * error, 0.7 * (by_rows - by_time)))
