"""A portfolio as each customer's history by product, and the claim scores that follow from it.

A claim score is a bonus-malus level that rises with claim-free time and falls with each claim, so
level 1 is the worst. `levels_of` gives the formula.
"""

from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pricing_core.arrays import Codes, Floats, Indices, Mask, kernel, totals
from pricing_core.coding import code_keys
from pricing_core.errors import InputError, listing, suggestion
from pricing_core.memo import lazy
from pricing_core.portfolio.cells import level_label
from pricing_core.portfolio.checks import Policies, check_portfolio
from pricing_core.portfolio.ids import id_texts
from pricing_core.portfolio.periods import period_column, periods_in, time_order
from pricing_core.portfolio.roles import guess_roles
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import Columns
from pricing_core.spec.experience import ExperienceSpec, Scale

SCORE = "claim_score"
MOST_PRODUCTS = 12


@kernel
def levels_of(parent: Codes, gain: Floats, hit: Floats, jump: int, top: int, entry: int) -> Floats:
    """The claim score in each state of a `Record`, by equation (2.3) of Verschuren (2022).

        level = min(max(parent's level + gain − jump × hit, 1), top)

    For a period with exposure e and N claims, `gain` is e if N = 0 and otherwise 0, and `hit` is
    e × N. State 0 has the level `entry`. Each level is rounded to six decimals.
    """
    levels = np.full(len(parent), float(entry))
    for state in range(1, len(parent)):
        moved = levels[parent[state]] + gain[state] - jump * hit[state]
        levels[state] = np.rint(min(max(moved, 1.0), top) * 1e6) / 1e6
    return levels


@dataclass(frozen=True)
class Record:
    """One product's exposure and claims, for each customer and period in which it was held.

    A state is a distinct claims history: a parent state followed by one more period. Customers with
    the same past share a state, so that a scale is run over few of them. State 0 is no past at all,
    and every state comes after its parent.

    `keys`, `years`, `claims` and `after` have an entry for each customer and period. `parent`,
    `gain` and `hit` have one for each state.
    """

    keys: Indices
    """customer × periods + period, ascending."""
    periods: int
    years: Floats
    claims: Floats
    after: Codes
    """The customer's state at the end of the period."""
    parent: Codes
    gain: Floats
    """The exposure of the state's last period if that was free of claims, and otherwise 0."""
    hit: Floats
    """The exposure of the state's last period times its number of claims."""

    @classmethod
    def of(cls, keys: Indices, periods: int, years: Floats, claims: Floats) -> "Record":
        """Build the record from rows. Those with one key are summed, to one year at most."""
        entry, keys = code_keys(keys, int(keys.max(initial=0)) + 1)
        years = np.minimum(totals(entry, len(keys), years), 1.0)
        claims = totals(entry, len(keys), claims)
        moves = years * (claims == 0) + 1j * years * claims
        move, kinds = pd.factorize(moves)
        depth = pd.Series(keys // periods).groupby(keys // periods).cumcount().to_numpy()
        after, parents, made = np.zeros(len(keys), np.int32), [np.zeros(1, np.intp)], [np.zeros(1)]
        for step in range(int(depth.max(initial=-1)) + 1):
            at, count = np.flatnonzero(depth == step), sum(map(len, parents))
            before = after[at - 1].astype(np.int64) * (step > 0)
            state, distinct = code_keys(before * len(kinds) + move[at], count * len(kinds))
            after[at] = count + state.astype(np.int32)
            parents.append(distinct // len(kinds))
            made.append(kinds[distinct % len(kinds)])
        steps, parent = np.concatenate(made), np.concatenate(parents).astype(np.int32)
        return cls(
            keys, periods, years, claims, after, parent, steps.real.copy(), steps.imag.copy()
        )

    def states(self, keys: Indices) -> tuple[Codes, Mask]:
        """For each key: the state at the period's start, and whether the product was held in it.

        That state is the one after the customer's latest earlier period, or 0 if there is none.
        """
        at = np.searchsorted(self.keys, keys)
        padded = np.concatenate([[-self.periods], self.keys, [-1]])
        has_past = padded[at] // self.periods == keys // self.periods
        return np.append(np.int32(0), self.after)[at] * has_past, padded[at + 1] == keys

    def levels(self, scale: Scale) -> Floats:
        """The score in each state."""
        return levels_of(self.parent, self.gain, self.hit, scale.jump, scale.top, scale.entry)


class Panel:
    """The portfolio's rows by customer, period and product, with any history from before them.

    The products are the levels of a product column, or else the claims column and the further
    `covers`. The rows of `history` move the scores, but are never fitted.
    """

    def __init__(
        self, portfolio: Policies, settings: ExperienceSpec, history: Table | None = None
    ) -> None:
        customer, period = settings.customer or portfolio.columns.id, period_column(portfolio)
        if isinstance(customer, tuple):
            raise InputError("The id has several columns, so name the customer under [experience].")
        if customer is None or period is None:
            raise InputError(
                "Claim scores follow customers over time, so they need columns with the roles id "
                "and period (or start and end dates)."
            )
        self.portfolio, self.settings, self.columns = portfolio, settings, (customer, period)
        parts = [(portfolio, self.columns)]
        parts += [] if history is None else [self._earlier(history)]
        names = [_customers(part.table, columns[0]) for part, columns in parts]
        self.customers = pd.Index(pd.concat(names).unique()).sort_values()
        held = (periods_in(part.table, columns[1]).labels for part, columns in parts)
        self.periods = sorted({label for labels in held for label in labels}, key=time_order)
        self.history_note = ""
        if len(parts) > 1:
            earlier = pd.Series(names[1].unique())
            if not (known := int(earlier.isin(names[0]).sum())):
                raise InputError(
                    f"None of the history's customers, such as {earlier[0]!r}, is in the "
                    f"portfolio, which has such as {names[0].iloc[0]!r}."
                )
            self.history_note = (
                f"{known:,} of the history's {len(earlier):,} customers are in the portfolio."
            )
        keys = [self.keys_in(part.table, columns) for part, columns in parts]
        self.keys = keys[0]
        """The key of each row of the portfolio, as `keys_in` defines it."""
        self.customer, self.period = np.divmod(self.keys, len(self.periods) + 1)
        self.counts = self._counts(portfolio)
        """By product, each row's claim count; NaN where the row does not hold that product."""
        counts = [self.counts, *(self._counts(part) for part, _ in parts[1:])]
        if len(parts) > 1:
            self._refuse_overlap(parts[1][0].table, keys, counts)
            self.history_note += _unused(parts[1][0], counts[1], self.counts)
        self.records = {}
        for product in self.counts:
            nowhere = (np.full(len(part), np.nan) for part, _ in parts)
            claims = np.concatenate(
                [c.get(product, n) for c, n in zip(counts, nowhere, strict=True)]
            )
            rows, years = ~np.isnan(claims), np.concatenate([part.exposure for part, _ in parts])
            self.records[product] = Record.of(
                np.concatenate(keys)[rows], len(self.periods) + 1, years[rows], claims[rows]
            )
        for name in (
            *settings.scales,
            *(settings.other_scores or ()),
            *filter(None, [settings.priced]),
        ):
            if name not in self.counts:
                raise InputError(
                    f"The panel has no product {name!r}. {suggestion(name, self.counts)}"
                )

    @lazy
    def priced(self) -> str:
        """The product that the tariff is for.

        With a product column, it is the one in the settings or else the one with the most rows.
        Without, it is that of the portfolio's own claims.
        """
        if not self.settings.product:
            return next(iter(self.counts))
        return self.settings.priced or min(
            self.counts, key=lambda p: np.isnan(self.counts[p]).sum()
        )

    def under(self, settings: ExperienceSpec) -> "Panel":
        """A copy that shares these records, for settings that differ only in the modelling."""
        panel = copy(self)
        panel.settings = settings
        return panel

    def position(self, period: str) -> int:
        """A period's position in `periods`, which are in order of time."""
        if level_label(period) not in self.periods:
            raise InputError(
                f"The panel has no period {period!r}. {suggestion(period, self.periods)}"
            )
        return self.periods.index(level_label(period))

    def rows_of(self, product: str) -> Indices:
        """The positions of a product's rows from `first_period` on, to which it is fitted."""
        first = self.position(self.settings.first_period) if self.settings.first_period else 0
        return np.flatnonzero(~np.isnan(self.counts[product]) & (self.period >= first))

    def keys_in(self, table: Table, columns: tuple[str, str]) -> Indices:
        """The key in the records of each row of a table, from its customer and period `columns`.

            key = customer × (len(periods) + 1) + period

        Both are positions from 0. An unknown customer gets the position after the last, which has
        no past. An unknown period counts as the next known one, or as the one after the last.
        """
        customer = self.customers.get_indexer(pd.Index(_customers(table, columns[0])))
        periods, known = periods_in(table, columns[1]), list(map(time_order, self.periods))
        places = [sum(other < time_order(label) for other in known) for label in periods.labels]
        customer = np.where(customer < 0, len(self.customers), customer)
        return np.asarray(customer * (len(self.periods) + 1) + np.array(places)[periods.codes])

    def scores(self, product: str, scale: Scale, keys: Indices, *, own: bool) -> Floats:
        """A product's claim score at the start of the period of each key.

        `own` says that this is the product being priced. If it is not, the score is the entry level
        in any period in which the customer does not hold it.
        """
        states, held = self.records[product].states(keys)
        return np.where(held | own, self.records[product].levels(scale)[states], scale.entry)

    def claim_free_scores(self, product: str, scale: Scale, keys: Indices) -> Floats:
        """The `scores` of a product other than the priced one, as if nobody had ever claimed.

        They measure only how long the customer has held it.
        """
        record = self.records[product]
        spared = replace(record, gain=np.minimum(record.gain + record.hit, 1), hit=0 * record.hit)
        states, held = record.states(keys)
        return np.where(held, spared.levels(scale)[states], scale.entry)

    def score_columns(self, scales: Mapping[str, Scale], keys: Indices) -> dict[str, Floats]:
        """The `scores` of each product in `scales`, by their column names in the tariff."""
        return {
            score_name(product, self.priced): self.scores(
                product, scale, keys, own=product == self.priced
            )
            for product, scale in scales.items()
        }

    def _counts(self, portfolio: Policies) -> dict[str, Floats]:
        """By product, each row's claim count; NaN where the row does not hold that product."""
        table, settings = portfolio.table, self.settings
        if not portfolio.has_counts:
            raise InputError("Claim scores need a column with the number of claims.")
        if settings.product:
            table.require(settings.product, " for the product")
            table.refuse(settings.product, table.empty(settings.product), "must name a product")
            levels = table.levels(settings.product)
            if len(levels.labels) > MOST_PRODUCTS:
                raise InputError(
                    f"A panel has up to {MOST_PRODUCTS} products, and column "
                    f"{settings.product!r} has {len(levels.labels):,}."
                )
            return {
                name: np.where(levels.codes == code, portfolio.claims, np.nan)
                for code, name in enumerate(levels.labels)
            }
        counts = {self.portfolio.columns.claims or "claims": portfolio.claims}
        for name in settings.covers:
            if portfolio is self.portfolio or name in table.names:
                values = table.parse(name)
                table.refuse(
                    name, ~(values >= 0) & ~table.empty(name), "must hold numbers of claims"
                )
                counts.setdefault(name, values)
        return counts

    def _earlier(self, history: Table) -> tuple[Policies, tuple[str, str]]:
        """Check the history table. Returns its policies, and its customer and period columns.

        A role goes to the column that is named as in the portfolio, or else to a recognised name.
        """
        own = self.portfolio.columns.model_dump() | dict(
            zip(("id", "period"), self.columns, strict=True)
        )
        history = history.respelled(filter(None, [*map(str, own.values()), self.settings.product]))
        guessed = guess_roles(history)
        roles = {
            role: own[role] if own[role] in history.names else guessed.get(role)
            for role in ("id", "period", "exposure", "claims")
        }
        if missing := [role for role in ("id", "period", "claims") if roles[role] is None]:
            raise InputError(
                f"The history has no column for the {missing[0]}. Name it as the portfolio does."
            )
        # A year whose exposure is not known still has its claims.
        checks = history.checks.model_copy(update={"claims_without_exposure": "stop"})
        try:
            checked = check_portfolio(history.changed(checks=checks), Columns(**roles))
        except InputError as error:
            raise InputError(f"In the history: {error}") from None
        return checked, (str(roles["id"]), str(roles["period"]))

    def _refuse_overlap(
        self, history: Table, keys: list[Indices], counts: list[dict[str, Floats]]
    ) -> None:
        for product in counts[0].keys() & counts[1].keys():
            twice = np.isin(keys[1], keys[0][~np.isnan(counts[0][product])])
            if (twice := twice & ~np.isnan(counts[1][product])).any():
                raise InputError(
                    "The history repeats a customer's period of the portfolio, whose claims would "
                    f"count twice, in {history.describe_rows(twice)}."
                )


def score_name(product: str, priced: str) -> str:
    """The column that holds a product's score in the tariff."""
    return SCORE if product == priced else f"{SCORE}_{product}"


def is_score(column: str) -> bool:
    """Whether a column has the name of a score."""
    return column == SCORE or column.startswith(f"{SCORE}_")


def _unused(history: Policies, counts: dict[str, Floats], products: Collection[str]) -> str:
    """Sentences on the rows of a history that move no score."""
    said = ""
    if left_out := len(history.left_out):
        said += f" The data checks leave out {left_out:,} of its rows."
    if others := [name for name in counts if name not in products]:
        rows = sum(int((~np.isnan(counts[name])).sum()) for name in others)
        said += (
            f" The portfolio has no product {listing(map(repr, others))}, "
            f"so {rows:,} of its rows cannot be used."
        )
    return said


def _customers(table: Table, name: str) -> pd.Series:
    table.require(name, " for the customer")
    names = id_texts(table, name)
    table.refuse(name, (names.fillna("") == "").to_numpy(bool), "must name a customer in every row")
    return names
