"""Where each of several covers has its claims: checking what a spec says, and proposing it."""

from collections import Counter
from collections.abc import Mapping
from itertools import product

import numpy as np

from pricing_core.errors import InputError
from pricing_core.portfolio.cells import UNKNOWN, spelling_key
from pricing_core.portfolio.roles import PAST, PREMIUM, words
from pricing_core.portfolio.table import Table
from pricing_core.spec.covers import CoverSpec

MOST_PROPOSED = 30
_COUNT = {"n", "nb", "nbr", "no", "num", "number", "cnt", "count", "nombre", "aantal", "anzahl"}
_AMOUNT = {
    "amt",
    "amount",
    "cost",
    "costs",
    "incurred",
    "paid",
    "loss",
    "losses",
    "montant",
    "cout",
}
_AMOUNT |= {"charge", "bedrag", "betrag", "aufwand"}
_CLAIM = {"claim", "claims", "nclaims", "clm", "sinistre", "sinistres", "of"}


def check_sources(table: Table, covers: Mapping[str, CoverSpec], *, has_claims_table: bool) -> None:
    """Raise an `InputError` unless each cover has claims of its own, and none counts twice."""
    for name, cover in covers.items():
        if has_claims_table and (cover.claims or cover.amount):
            raise InputError(f"With a claims table, the cover {name!r} takes levels, not columns.")
        if not (has_claims_table or cover.claims or cover.amount):
            raise InputError(f"The cover {name!r} needs its claims and amount, or a claims table.")
        for column in filter(None, (cover.claims, cover.amount)):
            table.require(column, f" for the cover {name!r}")
    if has_claims_table:
        uses = Counter(spelling_key(n) for name, c in covers.items() for n in c.levels or (name,))
    else:
        uses = Counter(cover.amount for cover in covers.values() if cover.amount)
        if 0 < uses.total() < len(covers):
            lacking = next(name for name, cover in covers.items() if not cover.amount)
            raise InputError(f"The cover {lacking!r} needs an amount, as the others have.")
    for source in (source for source, count in uses.items() if count > 1):
        raise InputError(f"{source!r} is in two covers, which would charge for it twice.")


def covers_in_columns(table: Table) -> dict[str, CoverSpec]:
    """A cover for each pair of a count and an amount that are named alike, if there are several.

    In `num_glass` and `amt_glass`, the cover is `glass`. The amount must be positive in some row,
    and in hardly any without a count.
    """
    counts, amounts = {}, {}
    for name in table.names:
        said = (spelled := words(name)).split()
        subject = "_".join(word for word in said if word not in _COUNT | _AMOUNT | _CLAIM)
        if not subject or PAST.search(spelled) or PREMIUM.search(spelled):
            continue
        if _AMOUNT.intersection(said):
            amounts[name] = subject
        elif (_COUNT | _CLAIM).intersection(said):
            counts[name] = subject
    found = {}
    for count, amount in product(counts, amounts):
        if counts[count] == amounts[amount]:
            counted, paid = (table.guess_numbers(name) > 0 for name in (count, amount))
            if paid.any() and np.mean(counted[paid]) > 0.9:
                found[counts[count]] = CoverSpec(claims=count, amount=amount)
    return found if 1 < len(found) <= MOST_PROPOSED else {}


def covers_in_claims(claims: Table, column: str | None) -> dict[str, CoverSpec]:
    """A cover for each level of a claims table's cover column, if there are several."""
    levels = claims.levels(column).labels if column in claims.names and column else ()
    names = [level for level in levels if level != UNKNOWN]
    return dict.fromkeys(names, CoverSpec()) if 1 < len(names) <= MOST_PROPOSED else {}
