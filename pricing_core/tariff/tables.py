"""One model's rating tables: a base value times one relativity for each factor."""

from collections.abc import Callable, Mapping, Sequence
from math import prod
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pricing_core.arrays import Floats, Mask, look_up, multiply_looked_up
from pricing_core.classes.rules import Rule
from pricing_core.errors import InputError, listing
from pricing_core.models.effects import CategoricalEffect, Effect
from pricing_core.models.fitting import Estimate, Fit
from pricing_core.portfolio.cells import number_label
from pricing_core.portfolio.table import Table
from pricing_core.stored import Stored, is_empty
from pricing_core.terms import Term

Positive = Annotated[float, Field(gt=0)]
Status = Literal[
    "estimated", "base", "no claims", "rare", "aliased", "merged", "credibility", "fixed"
]
"""How a class got its relativity.

- "estimated": it was fitted.
- "base": it is the class that the others are measured against.
- "no claims", "rare": it has no claims or too few, and shares the base's rate.
- "aliased": the data cannot tell it from other terms, so it is left at 1.
- "merged": it shares its relativity with the classes that it was merged with.
- "credibility": it is a level of a factor that is rated by credibility.
- "fixed": a manual change set it.
"""


class RatedClass(Stored):
    """One line of a rating table."""

    label: str
    relativity: Positive
    std_error: float | None
    """The standard error of the log relativity, or None if it has no estimate of one."""
    status: Status
    exposure: float
    claims: float
    credibility: float | None = None
    """The credibility factor z, for a level that is rated by credibility."""


class RatingTable(Stored):
    """A factor's classes and their relativities."""

    factor: str
    rule: Rule
    classes: tuple[RatedClass, ...]
    by_credibility: bool = False
    """Whether the factor is rated by credibility. A level that the table lacks then gets 1."""

    @property
    def is_shrunken(self) -> bool:
        """Whether it is a many-level factor of the recommended method, which has no z."""
        return self.by_credibility and all(line.credibility is None for line in self.classes)

    @property
    def relativities(self) -> Floats:
        """The relativity of each class."""
        return np.array([line.relativity for line in self.classes])

    def rate(self, table: Table) -> Floats:
        """Each row's relativity. A value without a class gets NaN, or 1 if `by_credibility`."""
        unseen = 1.0 if self.by_credibility else np.nan
        return look_up(np.append(unseen, self.relativities), self.rule.codes(table), first=-1)

    @property
    def labels(self) -> tuple[str, ...]:
        """The name of each class."""
        return tuple(line.label for line in self.classes)

    @property
    def groups(self) -> list[list[str]]:
        """The names of the classes that share each relativity, by rising relativity."""
        values = np.round(np.log(self.relativities), 10)
        return [np.array(self.labels)[values == value].tolist() for value in np.unique(values)]

    @property
    def reads(self) -> tuple[str, ...]:
        """The columns that decide the relativity."""
        return self.rule.reads

    @model_validator(mode="after")
    def _one_line_a_class(self) -> Self:
        if len(self.classes) != len(self.rule.labels):
            raise ValueError(f"the table of {self.factor!r} needs one line for each class.")
        return self


class Slope(Stored):
    """A linear term: exp(coefficient × (x − base_value)), with x held between low and high."""

    factor: str
    column: str
    coefficient: float
    std_error: float | None
    base_value: float
    low: float
    high: float
    unknown: bool = False
    """Whether rows without a value are rated by a table of their own."""

    @property
    def reads(self) -> tuple[str, ...]:
        """The column that decides the relativity."""
        return (self.column,)

    @property
    def labels(self) -> tuple[str, ...]:
        """The name of its one line in a table."""
        return (f"each unit above {number_label(self.base_value)}",)

    @property
    def relativities(self) -> Floats:
        """The relativity for one unit more, exp(coefficient), as an array of one."""
        return np.exp([self.coefficient])

    def at(self, values: Floats) -> Floats:
        """The relativity of each value."""
        return np.exp(self.coefficient * (np.clip(values, self.low, self.high) - self.base_value))

    def rate(self, table: Table) -> Floats:
        """Each row's relativity. A row without a value gets 1 if `unknown`, and otherwise NaN."""
        column = table.numbers(self.column)
        rates = look_up(self.at(column.values), column.codes)
        if column.unknown is not None:
            rates[column.unknown] = 1.0 if self.unknown else np.nan
        return rates


Part = RatingTable | Slope


class RatingModel(Stored):
    """A GLM as tables, which scores without the data or the fit.

    A row's value is `base` × the adjustments × its tables, slopes and offsets.
    """

    family: str
    base: Positive
    """exp(intercept): the value in every factor's base class, before the adjustments."""
    base_std_error: float | None
    """The standard error of the intercept, log(base)."""
    adjustments: dict[str, Positive]
    """Named factors that multiply every row alike, such as the large-loss loading."""
    tables: tuple[RatingTable, ...]
    slopes: tuple[Slope, ...]
    offsets: tuple[str, ...] = Field((), exclude_if=is_empty)
    """Columns that hold a multiplier of their own."""

    @classmethod
    def of(
        cls, family: str, fit: Fit, effects: Sequence[Effect], rules: Mapping[Term, Rule]
    ) -> Self:
        """Write a fitted GLM as tables."""
        tables, slopes = [], []
        for effect in effects:
            estimate, title = fit.estimates[effect.term], effect.term.title
            if isinstance(effect, CategoricalEffect):
                classes = rated_classes(effect, estimate)
                tables.append(RatingTable(factor=title, rule=rules[effect.term], classes=classes))
                continue
            error = None if estimate.aliased[0] else float(np.sqrt(estimate.covariance[0, 0]))
            slope = Slope(
                factor=title,
                column=title,
                coefficient=float(estimate.coefficients[0]),
                std_error=error,
                base_value=effect.base,
                low=float(effect.points.min()),
                high=float(effect.points.max()),
                unknown=effect.fill[0] is not None,
            )
            slopes.append(slope)
        return cls(
            family=family,
            base=float(np.exp(fit.intercept)),
            base_std_error=fit.intercept_error,
            adjustments=fit.statistics.adjustments,
            tables=tuple(tables),
            slopes=tuple(slopes),
        )

    @property
    def base_rate(self) -> float:
        """The expected value in every factor's base class: `base` times the adjustments."""
        return self.base * prod(self.adjustments.values())

    @property
    def parts(self) -> list[Part]:
        """Everything that multiplies the base rate."""
        return [*self.tables, *self.slopes]

    def expected(self, table: Table, fall_back: Callable[[str], None] | None = None) -> Floats:
        """Each row's annual frequency, cost per claim or annual loss.

        A value that has no class is an `InputError`. If `fall_back` is given, such a value gets the
        relativity 1 instead, and `fall_back` is called with a message that says so. In a patch, an
        unknown level then counts as its factor's base level.
        """
        values = np.full(len(table), self.base_rate)
        for part in self.parts:
            if isinstance(part, Slope):
                rates = part.rate(table)
                unseen = np.isnan(rates)
                values *= np.where(unseen, 1.0, rates)
            else:
                is_patched = fall_back and part.rule.kind == "patches"
                own = self._unseen_as_base(table, part.reads) if is_patched else table
                codes = part.rule.codes(own)
                multiply_looked_up(values, codes, np.append(1.0, part.relativities))
                if part.by_credibility or codes.min(initial=0) >= 0:
                    continue
                unseen = codes < 0
            if unseen.any():
                finding = without_class(part, table, unseen)
                if fall_back is None:
                    advice = "Correct them, or choose the base level for them (--unseen base)."
                    raise InputError(f"{finding} {advice}")
                fall_back(f"{finding} They are rated as the base level.")
        for name in self.offsets:
            values *= multipliers_in(table, name)
        return values

    @property
    def reads(self) -> tuple[str, ...]:
        """The columns that decide a row's value."""
        return tuple(dict.fromkeys([*(c for p in self.parts for c in p.reads), *self.offsets]))

    def _unseen_as_base(self, table: Table, columns: Sequence[str]) -> Table:
        """The table with the base level wherever one of these columns has no class."""
        for main in self.tables:
            name = main.reads[0]
            if main.rule.as_levels == main.reads == (name,) and name in columns:
                base = [line.label for line in main.classes if line.status == "base"]
                if base and (codes := main.rule.codes(table)).min() < 0:
                    table = table.with_columns({name: np.array([*main.labels, *base])[codes]})
        return table


def multipliers_in(table: Table, name: str) -> Floats:
    """An offset's column. A cell that is not a number above 0 is an `InputError`."""
    table.require(name, " for the offset")
    values = table.parse(name)
    table.refuse(name, ~(values > 0), "is an offset, so it must hold multipliers above 0")
    return values


def without_class(part: Part, table: Table, rows: Mask) -> str:
    """A sentence that names the values in these rows, for which a factor has no class."""
    cells = table.frame.loc[rows, list(part.reads)].astype("str").fillna("")
    distinct = cells.drop_duplicates().head(1000).to_numpy()
    held = listing(repr(" × ".join(row)) if any(row) else "a blank" for row in distinct)
    return (
        f"Column {' × '.join(part.reads)!r} holds values that the tariff has no class for: "
        f"{held}, in {table.describe_rows(rows)}."
    )


def rated_classes(effect: CategoricalEffect, estimate: Estimate) -> tuple[RatedClass, ...]:
    """The lines of a categorical effect's rating table, one for each level, with its `Status`."""
    values, errors = estimate.at(effect.block.basis)
    if direction := effect.block.direction:  # rounding must not leave tied classes out of order
        ordered = effect.block.ordered
        values[:ordered] = direction * np.maximum.accumulate(direction * values[:ordered])
        values -= values[effect.base]
    statuses: list[Status] = ["rare" if claims else "no claims" for claims in effect.claims]
    statuses[effect.base] = "base"
    if effect.block.penalties.any():  # shrinkage gives every level an estimate
        statuses = ["base" if status == "base" else "estimated" for status in statuses]
    else:
        for level, aliased in zip(effect.estimated, estimate.aliased, strict=True):
            statuses[level] = "aliased" if aliased else "estimated"
    for level in {level for group in effect.merged for level in group} - {effect.base}:
        statuses[level] = "merged"
    return tuple(
        RatedClass(
            label=label,
            relativity=float(np.exp(np.clip(values[level], -50, 50))),
            std_error=float(errors[level]) if status in ("estimated", "merged") else None,
            status=status,
            exposure=float(effect.exposure[level]),
            claims=float(effect.claims[level]),
        )
        for level, (label, status) in enumerate(zip(effect.levels.labels, statuses, strict=True))
    )
