"""Columns that are known only after the claims, recognised by their values."""

import re
from collections.abc import Iterable
from itertools import product

import numpy as np

from pricing_core.arrays import Floats, Mask, totals
from pricing_core.portfolio.checks import Policies
from pricing_core.portfolio.problems import Problem
from pricing_core.portfolio.roles import PAST, PREMIUM, words

_OUTCOME = re.compile(
    r"claim|sinistre|schade|\b(clms?|loss|losses|incurred|paid|severity|burning|acpc|predicted)\b"
    r"|\b(avg|average|mean) cost\b|\bcout moyen\b"
)
_TERMS_OF_COVER = re.compile(r"\b(limit|cover|deductible|franchise|protection)\b")
_COUNT = re.compile(r"\b(n|nb|nbr|num|number|cnt|count|nombre|aantal|anzahl)\b")
_PERIL = re.compile(
    r"((n|nb|num|cnt|count) )?(damage|fire|theft|tpl|liability|windscreen|windshield|glass|injury"
    r"|collision|storm|hail|flood|water|burglary|other|incendie|vol|brand|diefstal|diebstahl)"
    r"( (n|nb|num|cnt|count))?"
)
_FEW_VALUES = 10
_MOST_ROWS = 200_000


def is_named_as_outcome(name: str) -> bool:
    """A name such as `claim` or `loss`, unless it also says `prior`, `limit` or the like."""
    spelled = words(name)
    return bool(_OUTCOME.search(spelled)) and not (
        PAST.search(spelled) or _TERMS_OF_COVER.search(spelled)
    )


def follows_claims(portfolio: Policies, name: str) -> bool:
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


def other_outcomes(portfolio: Policies, names: Iterable[str]) -> set[str]:
    """Of these columns, those that hold the claims of another cover.

    They are a count and an amount that are filled in the same rows; rare counts that are named
    after perils; or a column that is mostly 0 and is filled in proportion to the time at risk.
    """
    rows = slice(None, None, len(portfolio) // _MOST_ROWS + 1)
    table, exposure, columns = portfolio.table, portfolio.exposure[rows], dict[str, Floats]()
    for name in names:
        if not (PAST.search(words(name)) or PREMIUM.search(words(name))):
            first = table.changed(frame=table.frame[[name]].head(50))
            if np.isnan(first.guess_numbers(name)).all() and not first.empty(name).all():
                continue  # text
            sample = table if rows.step == 1 else table.changed(frame=table.frame[[name]][rows])
            values = np.nan_to_num(sample.guess_numbers(name))
            columns |= {name: values} if 0 < np.mean(values > 0) < 1 else {}
    counts = {name: values for name, values in columns.items() if _are_counts(values)}
    amounts = {name: values for name, values in columns.items() if _are_amounts(values)}
    several = {name for name, values in counts.items() if values.max() > 1}
    found = {name for name in {*several, *amounts} if _accumulates(columns[name], exposure)}
    for (count, numbers), (amount, paid) in product(counts.items(), amounts.items()):
        # A flag with a round sum is rather an option that was bought, and its value.
        is_count = count in several or _COUNT.search(words(count)) or (paid % 1 > 0).any()
        if count != amount and is_count and _filled_alike(numbers > 0, paid > 0):
            found |= {count, amount}
    perils = {n for n in counts if _PERIL.fullmatch(words(n)) and np.mean(counts[n] > 0) < 0.2}
    return found | (perils if perils & several else set())


def leaks_among(portfolio: Policies, names: Iterable[str]) -> set[str]:
    """Those of some given factors that hold another cover's claims, unless leaks are allowed."""
    table = portfolio.table
    # Such a column is 0 in a good part of the rows. That spares reading the others for nothing.
    suspects = {n for n in names if table.is_numeric(n) and np.mean(table.values(n) == 0) > 0.02}
    if table.checks.leaks == "allow" or not suspects:
        return set()
    free = (name for name in table.names if name not in portfolio.columns.roles.values())
    return suspects & other_outcomes(portfolio, free)


def leak_problems(portfolio: Policies, names: Iterable[str]) -> list[Problem]:
    """A warning for each of `leaks_among`. Values alone are too unsure a sign to refuse a term."""
    return [
        Problem.remark(
            "leaks",
            f"Column {name!r} is a term, but looks like the claims of another cover, which are not "
            'known at the sale. Leave it out, or confirm it with leaks = "allow" under [checks].',
            column=name,
        )
        for name in sorted(leaks_among(portfolio, names))
    ]


def _are_counts(values: Floats) -> bool:
    filled = values[values != 0]
    return bool((filled % 1 == 0).all() and filled.min() == 1 and np.mean(filled == 1) >= 0.05)


def _are_amounts(values: Floats) -> bool:
    """Sums of money, which spread more widely than ages or sizes."""
    paid = values[values > 0]
    varied = len(np.unique(paid)) >= min(_FEW_VALUES, max(len(paid) / 2, 3))
    return bool(varied and np.median(paid) > 10 and paid.max() > 100 and np.log(paid).std() > 0.3)


def _filled_alike(counted: Mask, paid: Mask) -> bool:
    """A fifth of the claims may have cost nothing. Hardly any amount lacks a claim."""
    both, neither = (paid & counted).sum(), (~paid & ~counted).sum()
    together = both >= 0.98 * paid.sum() and both >= 0.8 * counted.sum()
    return bool(together and neither >= max(0.8 * (~paid).sum(), 10))


def _accumulates(values: Floats, exposure: Floats) -> bool:
    """Whether the shorter half of the rows is filled as much less often as it is shorter."""
    filled, short = values > 0, exposure < np.mean(exposure)
    if filled.mean() > 0.5 or not short.any():
        return False
    by_rows, by_time = short.mean(), exposure[short].sum() / exposure.sum()
    share, error = short[filled].mean(), np.sqrt(by_rows * (1 - by_rows) / filled.sum())
    return bool(by_rows - share > 5 * error and abs(share - by_time) < 0.3 * (by_rows - by_time))
