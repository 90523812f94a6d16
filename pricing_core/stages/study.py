"""A portfolio and its territories, with the memory of everything fitted to them."""

from functools import cached_property

import geopandas as gpd

from pricing_core.errors import InputError, suggestion
from pricing_core.geography.territories import place
from pricing_core.memo import Memo
from pricing_core.portfolio.checks import Problem, check_portfolio
from pricing_core.portfolio.proposal import Factor, propose_columns, propose_factors
from pricing_core.portfolio.table import Table, level_label
from pricing_core.spec import Columns, ModelSpec, Spec, model_names, model_spec
from pricing_core.terms import Term, parse_terms

FEWEST_TERRITORIES = 30
"""With fewer, the territory is proposed as a categorical factor instead of a smooth map."""


class Study:
    """One portfolio under one set of column roles."""

    def __init__(
        self, table: Table, columns: Columns | None, boundaries: gpd.GeoDataFrame | None
    ) -> None:
        portfolio = check_portfolio(table, columns or propose_columns(table))
        self.portfolio, self.territories = place(portfolio, boundaries)
        self.memo = Memo()

    @property
    def problems(self) -> tuple[Problem, ...]:
        """What is odd about the data, and what was done about it."""
        return self.portfolio.problems + (self.territories.problems if self.territories else ())

    @cached_property
    def spatial_term(self) -> Term | None:
        """The smooth of longitude and latitude, if there are enough territories for one."""
        if self.territories is None or len(set(self.territories.codes)) < FEWEST_TERRITORIES:
            return None
        return Term("spatial", self.territories.coordinates)

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The proposal for each column that has no role."""
        proposed = propose_factors(self.portfolio, territory_is_spatial=bool(self.spatial_term))
        coordinates = self.territories.coordinates if self.territories else ()
        return tuple(factor for factor in proposed if factor.column not in coordinates)

    def complete(self, spec: Spec) -> Spec:
        """The spec with this study's columns, and proposed terms where it has none, checked."""
        columns = self.portfolio.columns
        spec = spec.replace(columns=columns.model_dump())
        if spec.loss is not None and columns.amount is None:
            raise InputError("A model of the loss needs a column of amounts.")
        for name in model_names(spec):
            settings = model_spec(spec, name)
            if settings.terms is None and settings.candidates is None:
                terms = [factor.term for factor in self.factors if factor.term]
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
        taken = {name for role, name in columns.roles.items() if role != "territory"}
        free = set(self.portfolio.table.names) - taken
        spec = spec.replace(
            columns=columns.model_dump(),
            loss=spec.loss if columns.amount and earlier.portfolio.columns.claims else None,
        )
        for name in ("frequency", "severity", "loss"):
            if (settings := getattr(spec, name)) is None:
                continue
            changes: dict[str, object] = {}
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

    def _check_model(self, settings: ModelSpec, name: str) -> None:
        for term in parse_terms([*(settings.terms or ()), *(settings.candidates or ())]):
            self._check_term(term, name)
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
            if term.kind not in ("categorical", "crossed"):
                table.numbers(name)
        if term.kind == "spatial" and (
            self.territories is None or set(term.columns) != set(self.territories.coordinates)
        ):
            raise InputError(
                f"The term {str(term)!r} is a map, so its columns must have the roles longitude "
                "and latitude. For an interaction of two factors, write ti(x, y)."
            )
