"""Who wins and who loses when a new tariff replaces the premiums of today."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pricing_core.analysis.groups import grouped
from pricing_core.arrays import Codes, Floats, Mask, ratio, totals
from pricing_core.classes.rules import Bands
from pricing_core.errors import InputError
from pricing_core.in_force.current import InForce
from pricing_core.memo import lazy
from pricing_core.stages.sold import Sold
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.tariff.caps import CURRENT, RenewalCaps
from pricing_core.tariff.tables import RatingTable
from pricing_core.tariff.tariff import Tariff, price_name_in, score_table, with_ids

_EDGES = np.array([-0.5, -0.3, -0.2, -0.1, -0.05, -0.01, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5])
_SAME = 0.01
"""A policy wins or loses if its premium moves by more than this."""


@dataclass(frozen=True)
class Impact:
    """New annual premiums beside the current ones, for the policies with a positive current one.

    The methods `by_…` give a row for each `level`, with these columns:

        policies, exposure                  its totals
        current, new                        Σ exposure × annual premium
        change                              new / current − 1
        pay_more, pay_less                  the shares of its exposure that move by over 1%
        current_loss_ratio, new_loss_ratio  its claim amounts over each total premium
    """

    sold: Sold
    source: str
    """The name of the current premiums: a column or a tariff."""
    rows: Mask
    """Which of the portfolio's rows are compared. `current` and `new` hold only these."""
    current: Floats
    new: Floats
    notes: tuple[str, ...]
    renewal: tuple[RenewalCaps, Floats] | None = None
    """If `new` obeys caps: those, and the renewal premium of every policy of the portfolio."""

    @lazy
    def exposure(self) -> Floats:
        """The exposure of each policy that is compared."""
        return self.sold.portfolio.exposure[self.rows]

    @lazy
    def change(self) -> Floats:
        """Each policy's new / current − 1, rounded so that equal premiums give exactly 0."""
        return np.asarray(self.new / self.current - 1).round(12)

    def figures(self) -> dict[str, Any]:
        """The total premiums, and the shares of the exposure that pay over 1% more and less.

        `cap` is the result of the method `cap` under the spec's limits, or None if it has none.
        """
        limits = self.sold.settings.impact
        capped = limits.max_increase is not None or limits.max_decrease is not None
        return {
            "against": self.source,
            "policies": len(self.new),
            "current_total": float(self.current @ self.exposure),
            "new_total": float(self.new @ self.exposure),
            "pay_more": float(np.average(self.change > _SAME, weights=self.exposure)),
            "pay_less": float(np.average(self.change < -_SAME, weights=self.exposure)),
            "cap": self.cap(limits.max_increase, limits.max_decrease) if capped else None,
            **({"renewal_factor": self.renewal[0].factor} if self.renewal else {}),
        }

    @lazy
    def everybody(self) -> Floats:
        """The current premium of every policy of the portfolio: NaN where it has none."""
        current = np.full(len(self.rows), np.nan)
        current[self.rows] = self.current
        return current

    def at_renewal(self) -> "Impact":
        """The impact under any caps that the spec applies, with a note if they miss the total."""
        limits, sold = self.sold.settings.impact, self.sold
        ends = limits.model_dump(include={"max_increase", "max_decrease"})
        if not limits.apply_caps or all(end is None for end in ends.values()):
            return self
        is_column = self.source == limits.current_premium and not limits.earned
        caps, exposure = (
            RenewalCaps(column=self.source if is_column else CURRENT, **ends),
            sold.portfolio.exposure,
        )
        caps = caps.balanced(sold.premiums, self.everybody, exposure, sold.expenses)
        premiums = caps.premiums(sold.premiums, self.everybody, sold.expenses)
        gap = float(premiums @ exposure / (self.sold.premiums @ exposure)) - 1
        said = (
            f"Within the caps on each policy's change, the total premium stays {abs(gap):.1%} "
            f"{'above' if gap > 0 else 'below'} its target. Widen them to reach it."
        )
        notes = self.notes + (said,) * (abs(gap) > 5e-4)
        return replace(self, new=premiums[self.rows], notes=notes, renewal=(caps, premiums))

    def by_band(self) -> pd.DataFrame:
        """The impact by band of the policies' change. An edge belongs to the band nearer to 0."""
        sides = (np.searchsorted(_EDGES, self.change, side) for side in ("left", "right"))
        band = np.where(self.change > 0, *sides).astype(np.int32)
        edges = [f"{edge:+.0%}".replace("-", "−") for edge in _EDGES]
        inner = (f"{low} to {high}" for low, high in pairwise(edges))
        return self._by(band, (f"below {edges[0]}", *inner, f"above {edges[-1]}"))

    def by_factor(self, name: str) -> pd.DataFrame:
        """The impact by level of any column, or by the tariff's bands if it has any for it."""
        portfolio = self.sold.portfolio
        rules = (table.rule for table in self.sold.parts if isinstance(table, RatingTable))
        bands = [r for r in rules if isinstance(r, Bands) and r.column == name and r.cuts]
        levels = bands[0].assign(portfolio.table) if bands else grouped(portfolio, name)
        return self._by(levels.codes[self.rows], levels.labels)

    def by_territory(self) -> pd.DataFrame:
        """The impact for each territory, in the map's order. Policies off the map are left out."""
        territories = self.sold.portfolio.territories
        assert territories is not None
        return self._by(territories.codes[self.rows], (*territories.names, "")).iloc[:-1]

    def largest(self, count: int = 10) -> pd.DataFrame:
        """The `count` largest rises and the `count` largest falls, from the highest change down.

        The columns are the policy's id, `current`, `new`, `change`, and its rating factors.
        """
        order = np.argsort(-self.change, kind="stable")
        chosen = order if len(order) <= 2 * count else np.r_[order[:count], order[-count:]]
        at, portfolio = np.flatnonzero(self.rows)[chosen], self.sold.portfolio
        ids = with_ids(
            pd.DataFrame(index=range(len(portfolio))), portfolio.columns.ids, portfolio.table
        )
        moves = {"current": self.current, "new": self.new, "change": self.change}
        parts = [
            ids.iloc[at],
            pd.DataFrame({name: values[chosen] for name, values in moves.items()}),
            portfolio.table.frame.iloc[at][self.sold.columns],
        ]
        frame = pd.concat([part.reset_index(drop=True) for part in parts], axis="columns")
        return frame.loc[:, ~frame.columns.duplicated()]

    def cap(self, increase: float | None, decrease: float | None) -> dict[str, float]:
        """The effect of limiting each policy's change, if every policy renews.

        The limits are positive shares, such as 0.1 for 10%, or None. `premium_lost` is the total
        that the limit on rises gives up, and `premium_kept` the total that the limit on falls
        retains. `loss_ratio` is the expected losses over the fit's total premium, adjusted by both.
        """
        high, low = np.inf if increase is None else increase, 1.0 if decrease is None else decrease
        change = (self.sold.premiums[self.rows] / self.current - 1).round(12)
        above = np.maximum(change - high, 0) * self.current
        below = np.maximum(-low - change, 0) * self.current
        lost, kept = float(above @ self.exposure), float(below @ self.exposure)
        income = float(self.sold.premiums @ self.sold.portfolio.exposure) - lost + kept
        return {
            "policies_capped": int(np.count_nonzero(above)),
            "policies_floored": int(np.count_nonzero(below)),
            "premium_lost": lost,
            "premium_kept": kept,
            "loss_ratio": self.sold.expected_losses / income,
        }

    def _by(self, codes: Codes, labels: tuple[str, ...]) -> pd.DataFrame:
        def summed(values: Any) -> Floats:
            return totals(codes, len(labels), np.asarray(values, dtype=np.float64))

        current, new = summed(self.current * self.exposure), summed(self.new * self.exposure)
        policies, exposure = totals(codes, len(labels)), summed(self.exposure)
        losses = summed(self.sold.portfolio.amount[self.rows])
        return pd.DataFrame(
            {
                "level": labels,
                "policies": policies,
                "exposure": exposure,
                "current": current,
                "new": new,
                "change": ratio(new, current) - 1,
                "pay_more": ratio(summed(self.exposure * (self.change > _SAME)), exposure),
                "pay_less": ratio(summed(self.exposure * (self.change < -_SAME)), exposure),
                "current_loss_ratio": ratio(losses, current),
                "new_loss_ratio": ratio(losses, new),
            }
        )


def against_column(sold: Sold, name: str, *, earned: bool) -> Impact:
    """Compare the new premiums with a column of the portfolio.

    The column holds premiums for a year or, if `earned`, for the row's exposure. They are taken to
    include expenses.
    """
    portfolio = sold.portfolio
    values = portfolio.table.parse(name)
    found = _impact(sold, name, values / portfolio.exposure if earned else values, [])
    return _with_basis(found, old=True, new=sold.expenses.has_expenses)


def against_tariff(sold: Sold, other: Tariff, name: str = "the other tariff") -> Impact:
    """Compare the new premiums with another tariff's: commercial if it has any, or technical."""
    found = _impact(sold, name, *_scored(sold, other, name))
    return _with_basis(found, old=_is_gross(other), new=sold.expenses.has_expenses)


def against_current(sold: Sold, current: InForce) -> Impact:
    """Compare the new premiums with the tariff in force: at one total, if it has no level."""
    premiums, exposure = current.premiums, sold.portfolio.exposure
    if not current.has_level:
        return _impact(
            sold, current.name, premiums * (sold.premiums @ exposure) / (premiums @ exposure), []
        )
    found = _impact(sold, current.name, premiums, [])
    return _with_basis(found, old=current.is_gross, new=sold.expenses.has_expenses)


def between_tariffs(sold: Sold, old: tuple[str, Tariff], new: tuple[str, Tariff]) -> Impact:
    """Compare two tariffs, each given with its name, on the portfolio."""
    (current, notes), (premiums, more) = (_scored(sold, held, name) for name, held in (old, new))
    found = _impact(sold, old[0], current, [*notes, *more])
    found = replace(found, new=premiums[found.rows])
    return _with_basis(found, old=_is_gross(old[1]), new=_is_gross(new[1]))


def _is_gross(tariff: Tariff) -> bool:
    expenses = tariff.expenses or tariff.commercial
    return bool(expenses and expenses.has_expenses)


def _with_basis(found: Impact, *, old: bool, new: bool) -> Impact:
    """Add a note if only one side includes expenses, which then show as a change of price.

    `old` and `new` say which sides include them. The note gives the shares that would pay more and
    less if both sides had the same total.
    """
    if old == new:
        return found
    level = (found.new @ found.exposure) / (found.current @ found.exposure)
    even = found.new / level / found.current - 1
    more, less = (np.average(s * even > _SAME, weights=found.exposure) for s in (1, -1))
    sides = (
        f"No expenses are set, so a loss cost is compared with {found.source!r}, which may be a "
        "gross premium."
        if old
        else f"The new premium includes expenses, and {found.source!r} is a loss cost without any."
    )
    shares = f"At equal totals, {more:.1%} of the exposure pays more and {less:.1%} pays less."
    return replace(found, notes=(f"{sides} {shares}", *found.notes))


def _scored(sold: Sold, tariff: Tariff, name: str) -> tuple[Floats, list[str]]:
    """A tariff's annual premium for each policy of the portfolio, and its notes on them.

    A level that the tariff lacks is rated as the base.
    """
    panel, table = sold.portfolio.panel, sold.portfolio.table.changed(notes=())
    if tariff.scores and panel and set(tariff.scores.scales) <= panel.records.keys():
        keys = panel.keys[panel.rows_of(panel.priced)]
        table = table.with_columns(panel.score_columns(tariff.scores.scales, keys))
    # The portfolio's coordinates are in degrees by now.
    covers = {n: own.model_copy(update={"coordinates": None}) for n, own in tariff.covers.items()}
    in_degrees = tariff.model_copy(update={"coordinates": None, "renewal": None, "covers": covers})
    prices, notes = score_table(in_degrees, table, unseen_as_base=True)
    if not price_name_in(prices).endswith("premium"):
        raise InputError(f"There is no premium to compare with: {name} rates only the frequency.")
    if len(prices) < len(table):
        raise InputError(f"There is no premium to compare with: {name} is for one product only.")
    return prices[price_name_in(prices)].to_numpy(), [f"Under {name}: {note}" for note in notes]


def against_technical(fitted: TariffFit) -> Impact:
    """Compare the new premiums with those that it would give without its manual changes."""
    return _impact(fitted.sold, "the tariff without changes", fitted.pricing.premiums_after(0), [])


def against_average(sold: Sold) -> Impact:
    """Compare each new premium with their mean."""
    mean = np.average(sold.premiums, weights=sold.portfolio.exposure)
    return _impact(sold, "the average premium", np.full(len(sold.premiums), mean), [])


def _impact(sold: Sold, source: str, current: Floats, notes: list[str]) -> Impact:
    rows, table = current > 0, sold.portfolio.table
    if not rows.any():
        raise InputError(f"There is nothing to compare with: {source!r} has no positive premium.")
    if not rows.all():
        where = table.describe_rows(~rows)
        notes.append(f"Left out of the comparison, without a positive {source!r}: {where}.")
    return Impact(sold, source, rows, current[rows], sold.premiums[rows], (*notes,))
