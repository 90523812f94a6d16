"""The first stage: from tables and boundaries to a checked portfolio with its territories."""

from dataclasses import dataclass, fields, replace
from typing import Any

import geopandas as gpd
import numpy as np

from pricing_core.arrays import Indices
from pricing_core.errors import InputError
from pricing_core.geography.territories import Territories, place
from pricing_core.memo import lazy
from pricing_core.portfolio.checks import Policies, check_portfolio, proposed_roles, with_rows_aside
from pricing_core.portfolio.factors import Factor, factor_problems, gaps_in, judge_all
from pricing_core.portfolio.panel import Panel
from pricing_core.portfolio.problems import Problem
from pricing_core.portfolio.table import Table
from pricing_core.spec import Spec, named_columns
from pricing_core.spec.data import Columns
from pricing_core.spec.experience import ExperienceSpec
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

    def take(self, rows: Indices) -> "Portfolio":
        """The policies at these positions, which may repeat, as for a fold or a bootstrap.

        Their cells mean what they do here, and the map keeps all its territories.
        """
        roles = {name for role, name in self.columns.roles.items() if role != "territory"}
        table = self.table.alike(self.table.frame.iloc[rows], set(self.table.names) - roles)
        by_row = {name: held[rows] for name in _BY_ROW if (held := getattr(self, name)) is not None}
        places = self.territories and replace(self.territories, codes=self.territories.codes[rows])
        own = replace(self, table=table, territories=places, panel=None, all_products=None)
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
        roles = self.columns.roles
        if not self.spatial_term:
            roles.pop("territory", None)
        taken = {*roles.values(), *(self.territories.coordinates if self.territories else ())}
        return judge_all(self, (n for n in self.table.names if n not in taken | self.panel_columns))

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


def prepare(
    table: Table,
    spec: Spec,
    boundaries: gpd.GeoDataFrame | None = None,
    claims: Table | None = None,
    history: Table | None = None,
) -> Portfolio:
    """Check the tables under the spec's roles and checks, and find each policy's territory.

    Roles are proposed if the spec has no `[columns]`. `history` is read only with `[experience]`.
    """
    if spec.claims is not None and claims is None:
        raise InputError("The spec has a [claims] section, but no claims table was given.")
    table = table.respelled(named_columns(spec))
    table = table.changed(checks=spec.checks, orders=spec.level_order)
    claims = claims and claims.changed(checks=spec.checks)
    table, columns = (table, spec.columns) if spec.columns else proposed_roles(table)
    _read_ahead(table, columns, spec)
    product = spec.experience.product if spec.experience else None
    policies = check_portfolio(table, columns, claims, spec.claims, within=product)
    if spec.checks.missing_values != "unknown":
        free = [name for name in table.names if name not in columns.roles.values()]
        gaps = gaps_in(table, judge_all(policies, free))
        policies = check_portfolio(table, columns, claims, spec.claims, gaps, product)
    policies, territories = place(policies, boundaries)
    checked = {field.name: getattr(policies, field.name) for field in fields(Policies)}
    portfolio = Portfolio(**checked, territories=territories)
    return _as_panel(portfolio, spec.experience, history) if spec.experience else portfolio


def _as_panel(whole: Portfolio, settings: ExperienceSpec, history: Table | None) -> Portfolio:
    """The rows of the priced product, with a column for each score that the tariff rates."""
    panel = Panel(whole, settings, history)
    layout = frozenset({*panel.columns, *settings.covers, *filter(None, [settings.product])})
    notes = [] if history is None else [Problem.remark("history", panel.history_note)]
    own = whole = replace(whole, problems=(*whole.problems, *notes), panel_columns=layout)
    if not len(rows := panel.rows_of(panel.priced)):
        raise InputError(f"No row of {panel.priced!r} is left from the first period on.")
    if len(rows) < len(whole):
        own = whole.take(rows)
        account = with_rows_aside(whole.account, "Other products, and history", own)
        own = replace(own, account=account, left_out=whole.left_out)
    own = replace(own, panel=panel, all_products=whole)
    rated = [panel.priced, *(settings.other_scores or ())]
    scales = {name: settings.scales[name] for name in rated if name in settings.scales}
    if not (settings.in_tariff and scales):
        return own
    added = panel.score_columns(scales, panel.keys[rows])
    if taken := set(added) & set(whole.table.names):
        raise InputError(f"The claim score needs the column name {min(taken)!r}. Rename yours.")
    kept = {"period", "exposure", "start", "end", "claims", "exposure_unit", "end_included"}
    scores = ClaimScores(
        scales=scales,
        priced=panel.priced,
        columns=Columns(id=panel.columns[0], **whole.columns.model_dump(include=kept)),
        checks=whole.table.checks,
        product=settings.product,
        covers=settings.covers,
        had_history=history is not None,
    )
    table = own.table.with_columns(added)
    return replace(own, table=table, scores=scores, panel_columns=layout.union(added))


def _read_ahead(table: Table, columns: Columns, spec: Spec) -> None:
    """Read the columns that will be needed: those of the terms, or all if terms are proposed."""
    roles = ("id", "exposure", "claims", "amount", "longitude", "latitude")
    numeric = [name for role, name in columns.roles.items() if role in roles]
    named = (
        named_columns(spec) if spec.frequency.terms or spec.frequency.candidates else table.names
    )
    table.read_ahead(numbers=numeric, factors=[name for name in named if name not in numeric])
