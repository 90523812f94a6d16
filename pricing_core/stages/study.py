"""A portfolio and its territories, with the memory of everything fitted to them."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np

from pricing_core.arrays import Indices
from pricing_core.errors import InputError, suggestion
from pricing_core.geography.territories import place
from pricing_core.memo import Memo
from pricing_core.portfolio.cells import level_label
from pricing_core.portfolio.checks import check_portfolio
from pricing_core.portfolio.factors import Factor, factor_problems, follows_claims, gaps_in, judge
from pricing_core.portfolio.problems import Problem
from pricing_core.portfolio.roles import guess_roles
from pricing_core.portfolio.table import Table
from pricing_core.spec import Spec, model_names, model_spec, named_columns
from pricing_core.spec.data import Columns
from pricing_core.spec.models import ModelSpec
from pricing_core.terms import Term, parse_terms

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
    ) -> None:
        if spec.claims is not None and claims is None:
            raise InputError("The spec has a [claims] section, but no claims table was given.")
        table = table.respelled(named_columns(spec)).changed(checks=spec.checks)
        claims = claims and claims.changed(checks=spec.checks)
        columns = spec.columns or Columns(**guess_roles(table))
        _read_ahead(table, columns, spec)
        portfolio = check_portfolio(table, columns, claims, spec.claims)
        if spec.checks.missing_values != "unknown":
            free = [name for name in table.names if name not in columns.roles.values()]
            gaps = gaps_in(table, (judge(portfolio, name) for name in free))
            portfolio = check_portfolio(table, columns, claims, spec.claims, gaps)
        self.portfolio, self.territories = place(portfolio, boundaries)
        self.memo = Memo()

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
        return tuple(
            judge(self.portfolio, name) for name in self.portfolio.table.names if name not in taken
        )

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
        study.memo = Memo()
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

    def accounts(self) -> dict[str, Any]:
        """How the totals of the file, and of any claims table, become those that are priced."""
        joined = self.portfolio.joined
        return {
            "reconciliation": self.portfolio.account.to_dict("records"),
            "claims_table": joined.account.to_dict("records") if joined else None,
        }

    def complete(self, spec: Spec) -> Spec:
        """The spec with this study's columns, and proposed terms where it has none, checked."""
        spec = self._with_data_settings(spec)
        if spec.loss is not None and not self.portfolio.has_amounts:
            raise InputError("A model of the loss needs a column of amounts.")
        if spec.commercial is not None:
            if not self.portfolio.has_amounts:
                raise InputError("A commercial tariff needs a column of amounts.")
            for column in sorted(spec.commercial.columns):
                self.portfolio.table.require(column, " for the commercial tariff")
        for name in model_names(spec):
            settings = model_spec(spec, name)
            if settings.terms is None and settings.candidates is None:
                free = (f for f in self.factors if f.column not in settings.credibility)
                terms = [factor.term for factor in free if factor.term]
                if name != "severity" and self.spatial_term:
                    terms.append(self.spatial_term)
                kept = [str(term) for term in terms if str(term) not in (settings.excluded or ())]
                spec = spec.replace(**{str(name): {"terms": kept}})
            self._check_model(model_spec(spec, name), name)
        for column, level in spec.base_levels.items():
            self.portfolio.table.require(column, " to set a base level for")
            labels = self.portfolio.table.levels(column).labels
            if level_label(level) not in labels:
                raise InputError(
                    f"The base level {level!r} is not a level of {column!r}. "
                    f"{suggestion(level, labels)}"
                )
        return spec

    def inherit(self, spec: Spec, earlier: "Study") -> Spec:
        """Carry a spec over from the same table under other roles or boundaries.

        Terms on a column that now has a role go, and a map that has become possible is added.
        """
        columns = self.portfolio.columns
        taken = {
            name for role, name in columns.roles.items() if role not in ("territory", "period")
        }
        free = set(self.portfolio.table.names) - taken
        spec = self._with_data_settings(spec)
        if not (self.portfolio.has_amounts and earlier.portfolio.has_counts):
            spec = spec.replace(loss=None)
        if not self.portfolio.has_amounts:
            spec = spec.replace(commercial=None)
        for name in ("frequency", "severity", "loss"):
            if (settings := getattr(spec, name)) is None:
                continue
            changes: dict[str, object] = {
                "credibility": [column for column in settings.credibility if column in free]
            }
            for key in ("terms", "candidates"):
                if getattr(settings, key) is None:
                    continue
                terms = parse_terms(getattr(settings, key))
                kept = [t for t in terms if t.kind != "spatial" and set(t.columns) <= free]
                newly = (
                    name != "severity"
                    and not earlier.spatial_term
                    and (key == "candidates" or settings.candidates is None)
                )
                if self.spatial_term and (newly or any(term.kind == "spatial" for term in terms)):
                    kept = [t for t in kept if t.columns != (columns.territory,)] + [
                        self.spatial_term
                    ]
                changes[key] = [str(term) for term in kept]
            spec = spec.replace(**{name: changes})
        return self.complete(spec)

    def _with_data_settings(self, spec: Spec) -> Spec:
        joined = self.portfolio.joined
        return spec.model_copy(
            update={"columns": self.portfolio.columns, "claims": joined and joined.spec}
        )

    def _leaks(self, name: str) -> bool:
        if self.portfolio.table.checks.leaks == "allow":
            return False
        return self.memo.get("checks", name, lambda: follows_claims(self.portfolio, name), keep=256)

    def _check_model(self, settings: ModelSpec, name: str) -> None:
        for term in parse_terms([*(settings.terms or ()), *(settings.candidates or ())]):
            self._check_term(term, name)
        for column in settings.credibility:
            self._check_term(Term("categorical", (column,)), name)
        # Settings may outlive their term, so that a search or a changed mind loses none of them.
        table = self.portfolio.table
        for column in settings.monotone:
            table.require(column, f" to make monotone in the {name} model")
        for key, classes in settings.classes.items():
            if key in table.names:
                continue
            if not key.startswith("ti("):
                table.require(key, f" to set {name} classes for")
            if (term := Term.parse(key)).key != key:
                raise InputError(f"Under {name}.classes, write {key!r} as {term.key!r}.")
            self._check_term(term, name)
            if classes.cuts is not None or classes.step is not None:
                raise InputError(
                    f"The interaction {key!r} takes an alpha or a count. "
                    "Its cuts follow the step of each of its columns."
                )

    def _check_term(self, term: Term, model: str) -> None:
        table, columns = self.portfolio.table, self.portfolio.columns
        for name in term.columns:
            table.require(name, f" for the {model} term {str(term)!r}")
            if name in (columns.claims, columns.amount):
                raise InputError(f"Column {name!r} is an outcome, so it cannot be a {model} term.")
            if term.kind != "spatial" and self._leaks(name):
                raise InputError(
                    f"Column {name!r} varies with the claims alone, so as a {model} term it "
                    "would leak "
                    'the outcome. Leave it out, or set leaks = "allow" under [checks].'
                )
            if not term.is_categorical:
                table.numbers(name)
        if term.kind == "spatial" and (
            self.territories is None or set(term.columns) != set(self.territories.coordinates)
        ):
            raise InputError(
                f"The term {str(term)!r} is a map, so its columns must have the roles longitude "
                "and latitude. For an interaction of two factors, write ti(x, y)."
            )


def _read_ahead(table: Table, columns: Columns, spec: Spec) -> None:
    """Read the columns that will be needed: those of the terms, or all if terms are proposed."""
    roles = ("id", "exposure", "claims", "amount", "longitude", "latitude")
    numeric = [name for role, name in columns.roles.items() if role in roles]
    named = (
        named_columns(spec) if spec.frequency.terms or spec.frequency.candidates else table.names
    )
    table.read_ahead(numbers=numeric, factors=[name for name in named if name not in numeric])
