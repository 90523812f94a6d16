"""A checked portfolio with its territories: what every model is fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pricing_core.arrays import Indices
from pricing_core.geography.territories import Territories
from pricing_core.memo import lazy
from pricing_core.portfolio.checks import Policies
from pricing_core.portfolio.derived import Derivations
from pricing_core.portfolio.factors import Factor, factor_problems, judge_all
from pricing_core.portfolio.leaks import outcome_columns
from pricing_core.portfolio.panel import Panel
from pricing_core.portfolio.problems import Problem
from pricing_core.portfolio.table import Table
from pricing_core.tariff.scores import ClaimScores
from pricing_core.terms import Term

FEWEST_TERRITORIES = 30
"""With fewer, the territory is proposed as a categorical factor instead of a smooth map."""
_BY_ROW = ("exposure", "claims", "amount", "uncosted", "excess")


@dataclass(frozen=True)
class Portfolio(Policies):
    """The checked policies, with their territories, proposed factors and any claim histories.

    It never changes, and holds nothing that was fitted to it.
    """

    territories: Territories | None = None
    panel: Panel | None = None
    """Each customer's history, if the spec has `[experience]`."""
    all_products: "Portfolio | None" = None
    """In a panel: the rows of every product and period, of which this is the priced part."""
    scores: ClaimScores | None = None
    """How the claim scores among the columns were made, if the tariff rates any."""
    panel_columns: frozenset[str] = frozenset()
    """The columns that lay out the panel or hold its scores. They are not proposed as factors."""
    derived: Derivations = field(default_factory=Derivations)
    """How its derived columns, and the conditions on its rows, are made."""
    covers: Mapping[str, "Portfolio"] = field(default_factory=dict)
    """With several covers: the insured rows of each, with its own claims. These are their sum."""
    cover: str | None = None
    """The name of the cover, if it is one of several."""
    within: tuple["Portfolio", Indices | slice] | None = None
    """For such a cover: all the policies, and its rows among them."""

    @property
    def whole(self) -> "Portfolio":
        """All the policies, of which a cover may have a part."""
        return self.within[0] if self.within else self

    def take(self, rows: Indices) -> "Portfolio":
        """The policies at these positions, which may repeat, as for a fold or a bootstrap.

        Their cells mean what they do here, and the map keeps all its territories.
        """
        roles = {name for role, name in self.columns.roles.items() if role != "territory"}
        table = self.table.take(rows, set(self.table.names) - roles)
        by_row = {name: held[rows] for name in _BY_ROW if (held := getattr(self, name)) is not None}
        places = self.territories and replace(self.territories, codes=self.territories.codes[rows])
        own = replace(self, table=table, territories=places, panel=None, all_products=None)
        own = replace(own, covers={}, within=None, panel_columns=self._set_aside)
        return replace(own, left_out=self.left_out.iloc[:0], **by_row)

    def of_product(self, product: str) -> "Portfolio":
        """The rows of one product of the panel. A further cover has counts, but no amounts."""
        assert self.panel is not None
        assert self.all_products is not None
        rows = self.panel.rows_of(product)
        own = self.all_products.take(rows)
        if product not in self.panel.settings.covers or product == self.panel.priced:
            return own
        return replace(
            own,
            columns=own.columns.model_copy(update={"claims": product, "amount": None}),
            claims=self.panel.counts[product][rows],
            amount=np.zeros(len(rows)),
            uncosted=np.zeros(len(rows), dtype=bool),
            joined=None,
            panel_columns=self.panel_columns.union(self.columns.roles.values()),
        )

    @lazy
    def losses(self) -> float:
        """The losses to balance to: Σ amount × all claims / claims with a known amount."""
        if self.covers:
            return sum(cover.losses for cover in self.covers.values())
        return float(self.amount.sum() * (self.claims.sum() / self.claims[~self.uncosted].sum()))

    @lazy
    def all_problems(self) -> tuple[Problem, ...]:
        """The `problems` of the rows, followed by those of every column that could be a factor."""
        return (*self.problems, *factor_problems(self, self.factors))

    @lazy
    def spatial_term(self) -> Term | None:
        """The smooth of longitude and latitude, if enough territories have exposure for one."""
        places = self.territories
        if places is None or np.count_nonzero(places.sums(self.exposure)) < FEWEST_TERRITORIES:
            return None
        return Term("spatial", places.coordinates)

    @lazy
    def factors(self) -> tuple[Factor, ...]:
        """The proposal for each column without a role, and for a territory that has no map."""
        if self.within:  # what one cover's claims give away, no other may rate
            same = Factor("", None, "The same in every insured row.", usable=False)
            varies = self.table.distinct
            factors = self.within[0].factors
            return tuple(
                replace(same, column=f.column)
                if f.usable and varies(f.column) < 2 and not self.table.unknown(f.column).any()
                else f
                for f in factors
            )
        roles = self.columns.roles
        if not self.spatial_term:
            roles.pop("territory", None)
        taken = {*roles.values(), *(self.territories.coordinates if self.territories else ())}
        return judge_all(self, (n for n in self.table.names if n not in taken | self._set_aside))

    @property
    def _set_aside(self) -> frozenset[str]:
        """The columns of a panel, and the outcomes of all covers."""
        whole = self.whole
        return self.panel_columns.union(outcome_columns(whole) if whole.by_cover else ())

    def placed(self, table: Table) -> Table:
        """Other policies, put at their territory's centre wherever they have no coordinates."""
        territories = self.territories
        if territories is None or not set(territories.locator.columns) <= set(table.names):
            return table
        codes = territories.locator.locate(table)
        centres = np.where(codes[:, None] < 0, np.nan, territories.centres[np.maximum(codes, 0)])
        own = [table.parse(n) if n in table.names else np.nan for n in territories.coordinates]
        filled = (np.where(np.isnan(a), b, a) for a, b in zip(own, centres.T, strict=True))
        return table.with_columns(dict(zip(territories.coordinates, filled, strict=True)))

    def accounts(self) -> dict[str, Any]:
        """How the totals of the file, and of any claims table, become those that are priced."""
        return {
            "reconciliation": self.account.to_dict("records"),
            "claims_table": self.joined.account.to_dict("records") if self.joined else None,
        }
