"""Several tariffs on classes that are fine enough for all of them, factor by factor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pricing_core.arrays import Floats, Indices, totals
from pricing_core.classes.rules import Bands, Categories, Rule, Zones
from pricing_core.portfolio.cells import UNKNOWN
from pricing_core.portfolio.checks import Policies
from pricing_core.tariff.tables import RatedClass, RatingTable
from pricing_core.tariff.union import zones_of_both


@dataclass(frozen=True)
class Shared:
    """One factor of several tariffs."""

    factor: str
    rule: Rule
    logs: Floats
    """Log relativities, of shape (tariffs, classes). NaN where a tariff has no such class."""
    is_base: Floats
    """1 for the classes that lie in the base class of the first table."""
    is_open: bool
    """Whether that table rates any other level at 1, and so has no base."""

    def table(self, logs: Floats, portfolio: Policies) -> RatingTable:
        """The factor with these log relativities, which must be 0 in its `base`."""
        codes, base = self.rule.codes(portfolio.table), self.base(portfolio)
        exposure, claims = (
            totals(codes, len(logs), v) for v in (portfolio.exposure, portfolio.claims)
        )
        classes = tuple(
            RatedClass(
                label=label,
                relativity=float(f"{np.exp(logs[at]):.15g}"),  # so that a typed 0.8 is 0.8 again
                std_error=None,
                status="credibility" if base is None else "base" if at == base else "estimated",
                exposure=exposure[at],
                claims=claims[at],
            )
            for at, label in enumerate(self.rule.labels)
        )
        return RatingTable(
            factor=self.factor, rule=self.rule, classes=classes, by_credibility=self.is_open
        )

    def exposure(self, portfolio: Policies) -> Floats:
        """By class."""
        return totals(self.rule.codes(portfolio.table), self.logs.shape[1], portfolio.exposure)

    def base(self, portfolio: Policies) -> int | None:
        """The most exposed class within the first table's base."""
        known = np.array(self.rule.labels) != UNKNOWN
        ranks = np.lexsort((self.exposure(portfolio), known, self.is_base))
        return None if self.is_open else int(ranks[-1])


def on_shared_classes(
    tariffs: Sequence[Sequence[RatingTable]], portfolio: Policies
) -> list[Shared]:
    """The factors of several tariffs' tables, each of which must have a class for every policy.

    Tables on the same columns become one factor where their classes can be united, and else stay
    apart. A tariff without a factor has the relativity 1 throughout.
    """
    found: list[Shared] = []
    for number, table in ((n, table) for n, tables in enumerate(tariffs) for table in tables):
        logs = np.append(np.log(table.relativities), np.nan)
        for at, held in enumerate(found):
            if united := _united(held.rule, table.rule, portfolio):
                rule, left, right = united
                both = np.column_stack([held.logs, np.full(len(tariffs), np.nan)])[:, left]
                both[number] += logs[right]
                is_open = held.is_open and isinstance(rule, Categories)
                is_base = np.append(held.is_base, 0)[left]
                found[at] = replace(held, rule=rule, logs=both, is_base=is_base, is_open=is_open)
                break
        else:
            own = np.outer(np.arange(len(tariffs)) == number, logs[:-1])
            is_base = np.array([line.status == "base" for line in table.classes], dtype=float)
            name, twins = table.factor, sum(f.factor.startswith(table.factor) for f in found)
            name += f" ({twins + 1})" * any(held.factor == name for held in found)
            found.append(Shared(name, table.rule, own, is_base, table.by_credibility))
    return found


def _united(left: Rule, right: Rule, portfolio: Policies) -> tuple[Rule, Indices, Indices] | None:
    """A rule that refines both, and for each of its classes the class in each of them, or −1."""
    own = np.arange(len(left.labels))
    if left == right:
        return left, own, own
    if left.reads != right.reads or "patches" in (left.kind, right.kind):
        return None
    if isinstance(left, Bands) and isinstance(right, Bands):
        cuts, unknown = tuple(sorted({*left.cuts, *right.cuts})), left.unknown or right.unknown
        first, second = (
            np.array(
                [0, *np.searchsorted(rule.cuts, cuts, "right")]
                + [len(rule.cuts) + 1 if rule.unknown else -1] * unknown
            )
            for rule in (left, right)
        )
        return Bands(column=left.column, cuts=cuts, unknown=unknown), first, second
    if isinstance(left, Zones) and isinstance(right, Zones):
        if (left.territories, left.unknown) != (right.territories, right.unknown):
            return None
        return zones_of_both(left, right, np.zeros((len(left.labels), len(right.labels))))
    if isinstance(left, Categories):
        within = np.full(len(own), -1)
        within[left.codes(portfolio.table)] = right.codes(portfolio.table)
        return left, own, within
    if isinstance(right, Categories) and (turned := _united(right, left, portfolio)):
        return turned[0], turned[2], turned[1]
    return None
