"""Finds leaks: columns that are known only after the claims, and so cannot rate a policy."""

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
    """Whether a name says `claim`, `loss` or the like, and no word such as `prior` or `limit`."""
    spelled = words(name)
    return bool(_OUTCOME.search(spelled)) and not (
        PAST.search(spelled) or _TERMS_OF_COVER.search(spelled)
    )


def follows_claims(portfolio: Policies, name: str) -> bool:
    """Whether a column's values give away the portfolio's own claims. Either sign is enough:

    - The rows without a claim all hold one value, and rows with a claim depart from it more often
      than chance explains. Or that value fills over 97% of the former and under 30% of the latter.
    - In over 95% of the rows with a claim, the column is within 1% of the claim count, the amount,
      the average claim, the claim frequency or the loss per year.
    """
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
    claims = portfolio.claims[rows]
    amount = portfolio.amount[rows]
    exposure = portfolio.exposure[rows]
    # Where an amount is 0, or there are none, any column that is mostly 0 would agree with it.
    return any(
        derived.any() and np.isclose(values, derived, rtol=0.01)[derived != 0].mean() > 0.95
        for derived in (claims, amount, amount / claims, claims / exposure, amount / exposure)
    )


def outcome_behind(portfolio: Policies, columns: Iterable[str]) -> str | None:
    """The first of an expression's columns that is known only after the claims, if any is."""
    names = outcome_columns(portfolio)
    for name in columns:
        if name in names or is_named_as_outcome(name) or follows_claims(portfolio, name):
            return name
    return None


def outcome_columns(portfolio: Policies) -> set[str]:
    """The count and the amount of every cover, and the columns that they are derived from."""
    roles = (part.columns for part in (portfolio, *portfolio.by_cover.values()))
    names = {name for own in roles for name in (own.claims, own.amount) if name}
    derived = portfolio.table.derived_from
    sources = {source for name in names for source in derived.get(name, ())}
    # A count such as CASE WHEN Year > 2020 THEN n END does not make the year an outcome.
    return names | {n for n in sources if is_named_as_outcome(n) or follows_claims(portfolio, n)}


def other_outcomes(portfolio: Policies, names: Iterable[str]) -> set[str]:
    """Those of the columns that seem to hold the claims of another cover.

    They are a count and an amount that are positive in the same rows; rare counts that are named
    after perils; or a column that is mostly 0 and is positive in proportion to the time at risk.
    Columns named as a claims history or a premium are exempt. Up to 200,000 rows are examined.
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
    """Those of the factors that `other_outcomes` finds; none if the checks allow leaks.

    All columns without a role are examined, since a count is recognised by the amount beside it.
    """
    table, rows = portfolio.table, slice(None, None, len(portfolio) // _MOST_ROWS + 1)
    # Such a column is 0 in a good part of the rows. That spares reading the others for nothing.
    suspects = {
        n for n in names if table.is_numeric(n) and np.mean(table.values(n, rows) == 0) > 0.02
    }
    if table.checks.leaks == "allow" or not suspects:
        return set()
    free = (name for name in table.names if name not in portfolio.columns.roles.values())
    return suspects & other_outcomes(portfolio, free)


def leak_problems(portfolio: Policies, names: Iterable[str]) -> list[Problem]:
    """A warning for each of these factors that seems to hold the claims of another cover.

    The term is not refused, because values alone are too unsure a sign.
    """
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
    """Whether the non-zero values look like claim counts: whole, from 1, and at least 5% ones."""
    filled = values[values != 0]
    return bool((filled % 1 == 0).all() and filled.min() == 1 and np.mean(filled == 1) >= 0.05)


def _are_amounts(values: Floats) -> bool:
    """Whether the positive values look like money, which spreads more widely than ages or sizes.

    They must be varied, with a median over 10, a maximum over 100, and a standard deviation of
    their logarithms over 0.3.
    """
    paid = values[values > 0]
    varied = len(np.unique(paid)) >= min(_FEW_VALUES, max(len(paid) / 2, 3))
    return bool(varied and np.median(paid) > 10 and paid.max() > 100 and np.log(paid).std() > 0.3)


def _filled_alike(counted: Mask, paid: Mask) -> bool:
    """Whether a count and an amount are positive in the same rows, as claims and their costs are.

    At least 98% of the amounts must have a count, and 80% of the counts an amount, since some
    claims cost nothing. At least ten rows, and 80% of those without an amount, must have neither.
    """
    both, neither = (paid & counted).sum(), (~paid & ~counted).sum()
    together = both >= 0.98 * paid.sum() and both >= 0.8 * counted.sum()
    return bool(together and neither >= max(0.8 * (~paid).sum(), 10))


def _accumulates(values: Floats, exposure: Floats) -> bool:
    """Whether a column's chance of being positive grows in proportion to exposure, as claims do.

    Take the rows with less than the mean exposure. Their share of the positive rows would match
    their share of all rows for a rating factor, and their share of the exposure for claims. It must
    lie over five standard errors below the first, and differ from the second by under 30% of the
    gap between the two. A column that is positive in most rows never qualifies.
    """
    filled, short = values > 0, exposure < np.mean(exposure)
    if filled.mean() > 0.5 or not short.any():
        return False
    by_rows, by_time = short.mean(), exposure[short].sum() / exposure.sum()
    share, error = short[filled].mean(), np.sqrt(by_rows * (1 - by_rows) / filled.sum())
    return bool(by_rows - share > 5 * error and abs(share - by_time) < 0.3 * (by_rows - by_time))
