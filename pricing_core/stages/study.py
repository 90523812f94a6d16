"""A portfolio and its territories, with the memory of everything fitted to them."""

from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import geopandas as gpd
import numpy as np

from pricing_core.arrays import Indices
from pricing_core.errors import InputError
from pricing_core.geography.territories import place
from pricing_core.memo import Memo
from pricing_core.portfolio.checks import check_portfolio, proposed_roles, with_rows_aside
from pricing_core.portfolio.factors import Factor, factor_problems, gaps_in, judge_all
from pricing_core.portfolio.panel import Panel
from pricing_core.portfolio.problems import Problem
from pricing_core.portfolio.table import Table
from pricing_core.spec import Spec, named_columns
from pricing_core.spec.data import Columns
from pricing_core.spec.experience import ExperienceSpec
from pricing_core.stages.shelf import Shelf
from pricing_core.tariff.scores import ClaimScores
from pricing_core.terms import Term

T = TypeVar("T")

FEWEST_TERRITORIES = 30
"""With fewer, the territory is proposed as a categorical factor instead of a smooth map."""
_BY_ROW = ("exposure", "claims", "amount", "uncosted", "excess")


class Study:
    """One portfolio, under a spec's column roles, claims table and checks."""

    def __init__(
        self,
        table: Table,
        spec: Spec,
        boundaries: gpd.GeoDataFrame | None = None,
        claims: Table | None = None,
        history: Table | None = None,
    ) -> None:
        if spec.claims is not None and claims is None:
            raise InputError("The spec has a [claims] section, but no claims table was given.")
        table = table.respelled(named_columns(spec))
        table = table.changed(checks=spec.checks, orders=spec.level_order)
        claims = claims and claims.changed(checks=spec.checks)
        table, columns = (table, spec.columns) if spec.columns else proposed_roles(table)
        _read_ahead(table, columns, spec)
        product = spec.experience.product if spec.experience else None
        portfolio = check_portfolio(table, columns, claims, spec.claims, within=product)
        if spec.checks.missing_values != "unknown":
            free = [name for name in table.names if name not in columns.roles.values()]
            gaps = gaps_in(table, judge_all(portfolio, free))
            portfolio = check_portfolio(table, columns, claims, spec.claims, gaps, product)
        self.portfolio, self.territories = place(portfolio, boundaries)
        self.memo = Memo()
        self.shelf: Shelf | None = None
        self.on_server = False
        """If so, its slowest stages wait their turn among those of other studies."""
        self.panel: Panel | None = None
        self.scores: ClaimScores | None = None
        self._whole: Study | None = None
        self.panel_columns: set[str] = set()
        if spec.experience is not None:
            self._as_panel(spec.experience, history)
        elif history is not None:
            raise InputError("A history is for claim scores, so the spec needs [experience].")

    def _as_panel(self, settings: ExperienceSpec, history: Table | None) -> None:
        """Keep the rows of the priced product, with any scores that the tariff rates."""
        panel = self.panel = Panel(self.portfolio, settings, history)
        self.panel_columns = {*panel.columns, *settings.covers, *filter(None, [settings.product])}
        if history is not None:
            problems = (*self.portfolio.problems, Problem.remark("history", panel.history_note))
            self.portfolio = replace(self.portfolio, problems=problems)
        self._whole, whole, rows = copy(self), self.portfolio, panel.rows_of(panel.priced)
        if not len(rows):
            raise InputError(f"No row of {panel.priced!r} is left from the first period on.")
        if len(rows) < len(whole):
            own = self.sample(rows)
            account = with_rows_aside(whole.account, "Other products, and history", own.portfolio)
            self.portfolio = replace(own.portfolio, account=account, left_out=whole.left_out)
            self.territories = own.territories
        rated = [panel.priced, *(settings.other_scores or ())]
        scales = {name: settings.scales[name] for name in rated if name in settings.scales}
        if not (settings.in_tariff and scales):
            return
        added = panel.score_columns(scales, panel.keys[rows])
        if taken := set(added) & set(whole.table.names):
            raise InputError(f"The claim score needs the column name {min(taken)!r}. Rename yours.")
        self.panel_columns |= set(added)
        self.portfolio = replace(self.portfolio, table=self.portfolio.table.with_columns(added))
        kept = {"period", "exposure", "start", "end", "claims", "exposure_unit", "end_included"}
        self.scores = ClaimScores(
            scales=scales,
            priced=panel.priced,
            columns=Columns(id=panel.columns[0], **whole.columns.model_dump(include=kept)),
            checks=whole.table.checks,
            product=settings.product,
            covers=settings.covers,
            had_history=history is not None,
        )

    def of_product(self, product: str) -> "Study":
        """A study of one product of the panel. A further cover has counts, but no amounts."""
        assert self.panel is not None
        assert self._whole is not None
        rows = self.panel.rows_of(product)
        study = self._whole.sample(rows)
        if product in self.panel.settings.covers and product != self.panel.priced:
            columns = study.portfolio.columns.model_copy(update={"claims": product, "amount": None})
            study.portfolio = replace(
                study.portfolio,
                columns=columns,
                claims=self.panel.counts[product][rows],
                amount=np.zeros(len(rows)),
                uncosted=np.zeros(len(rows), dtype=bool),
                joined=None,
            )
            study.panel_columns = {*self.panel_columns, *self.portfolio.columns.roles.values()}
        return study

    @cached_property
    def problems(self) -> tuple[Problem, ...]:
        """What is odd about the data, and what was done about it."""
        return (*self.portfolio.problems, *factor_problems(self.portfolio, self.factors))

    @cached_property
    def spatial_term(self) -> Term | None:
        """The smooth of longitude and latitude, if there are enough territories for one."""
        territories = self.territories
        if (
            territories is None
            or np.count_nonzero(territories.sums(self.portfolio.exposure)) < FEWEST_TERRITORIES
        ):
            return None
        return Term("spatial", territories.coordinates)

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The proposal for each column without a role, and for a territory that has no map."""
        roles = self.portfolio.columns.roles
        if not self.spatial_term:
            roles.pop("territory", None)
        taken = {*roles.values(), *(self.territories.coordinates if self.territories else ())}
        taken |= self.panel_columns
        return judge_all(self.portfolio, (n for n in self.portfolio.table.names if n not in taken))

    def sample(self, rows: Indices) -> "Study":
        """A study of some of the policies, perhaps repeated. Their cells mean what they do here."""
        whole, table = self.portfolio, self.portfolio.table
        roles = {name for role, name in whole.columns.roles.items() if role != "territory"}
        table = table.alike(table.frame.iloc[rows], set(table.names) - roles)
        columns = {name: getattr(whole, name) for name in _BY_ROW}
        columns = {name: held if held is None else held[rows] for name, held in columns.items()}
        study = object.__new__(Study)
        study.portfolio = replace(whole, table=table, left_out=whole.left_out.iloc[:0], **columns)
        study.territories = self.territories and replace(
            self.territories, codes=self.territories.codes[rows]
        )
        study.shelf, study.on_server = None, False
        study.memo, study.panel, study._whole = Memo(), None, None
        study.scores, study.panel_columns = self.scores, self.panel_columns
        return study

    def placed(self, table: Table) -> Table:
        """Other policies, at their territory's centre if they have no coordinates."""
        territories = self.territories
        if territories is None or not set(territories.locator.columns) <= set(table.names):
            return table
        codes = territories.locator.locate(table)
        centres = np.where(codes[:, None] < 0, np.nan, territories.centres[np.maximum(codes, 0)])
        own = [table.parse(n) if n in table.names else np.nan for n in territories.coordinates]
        filled = (np.where(np.isnan(a), b, a) for a, b in zip(own, centres.T, strict=True))
        return table.with_columns(dict(zip(territories.coordinates, filled, strict=True)))

    def kept(self, key: Hashable, compute: Callable[[], T]) -> T:
        """A fitted result: from the shelf, if the study has one."""
        return self.shelf.get(key, compute) if self.shelf else compute()

    def accounts(self) -> dict[str, Any]:
        """How the totals of the file, and of any claims table, become those that are priced."""
        joined = self.portfolio.joined
        return {
            "reconciliation": self.portfolio.account.to_dict("records"),
            "claims_table": joined.account.to_dict("records") if joined else None,
        }


def _read_ahead(table: Table, columns: Columns, spec: Spec) -> None:
    """Read the columns that will be needed: those of the terms, or all if terms are proposed."""
    roles = ("id", "exposure", "claims", "amount", "longitude", "latitude")
    numeric = [name for role, name in columns.roles.items() if role in roles]
    named = (
        named_columns(spec) if spec.frequency.terms or spec.frequency.candidates else table.names
    )
    table.read_ahead(numbers=numeric, factors=[name for name in named if name not in numeric])
