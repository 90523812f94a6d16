"""One risk's premium, step by step from the base rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pricing_core.arrays import totals
from pricing_core.classes.rules import Zones
from pricing_core.errors import InputError
from pricing_core.geography.locators import ByCode
from pricing_core.portfolio.cells import UNKNOWN, level_label, number_label
from pricing_core.portfolio.table import Table
from pricing_core.stages.pricing import Pricing
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.tariff.commercial import Commercial
from pricing_core.tariff.tables import RatingTable
from pricing_core.tariff.tariff import Tariff, as_fitted, models_of, score_table

Risk = Mapping[str, str | float | None]
"""A value for each rating factor; None where it is unknown."""


@dataclass(frozen=True)
class Question:
    """A column that a quote asks for."""

    column: str
    kind: Literal["level", "number"]
    options: tuple[str, ...]
    """The levels to choose from. Empty for a number."""
    typical: str | float
    """The most exposed level, or the median."""
    sold: bool
    """False if only the technical premium or the GAM reads it."""


@dataclass(frozen=True)
class Quote:
    """One risk's annual premium and its parts. A tariff without amounts quotes a frequency."""

    steps: pd.DataFrame
    """The build-up of the premium, as `waterfall` gives it."""
    premium: float
    technical: float
    """The GLMs' premium, before any commercial step."""
    gam: float | None
    """The GAMs' premium, or None if the quoter has no fit."""
    notes: list[str]


def questions(fitted: TariffFit) -> list[Question]:
    """The columns that a quote needs: the tariff's factors, then any that only the GAMs read."""
    portfolio, territories = fitted.portfolio, fitted.portfolio.territories
    sold = {column for part in fitted.pricing.constrained.parts for column in part.reads}
    options: dict[str, tuple[str, ...] | None] = {}
    for part in fitted.pricing.free.parts:
        rule = part.rule if isinstance(part, RatingTable) else None
        for column in part.reads:
            if rule and column in rule.as_levels:
                options[column] = portfolio.table.levels(column).labels
            elif isinstance(rule, Zones) and isinstance(rule.territories, ByCode):
                options.setdefault(column, (*rule.territories.names, *[UNKNOWN] * rule.unknown))
            else:
                options.setdefault(column, None)
    for term in (term for model in fitted.cover.values() for term in model.gam.effects):
        if term.kind == "spatial" and territories and isinstance(territories.locator, ByCode):
            options.setdefault(territories.locator.columns[0], territories.names)
        elif term.kind != "unknown":
            for column in term.columns:
                levels = portfolio.table.levels(column).labels if column in term.as_levels else None
                options.setdefault(column, levels)
    asked = []
    for column, choices in options.items():
        if choices is None:
            median = float(np.nanquantile(portfolio.table.values(column), 0.5, method="lower"))
            asked.append(Question(column, "number", (), median, column in sold))
            continue
        held = portfolio.table.levels(column)
        exposure = totals(held.codes, len(held.labels), portfolio.exposure)
        usual = held.labels[int(np.argmax(exposure * np.isin(held.labels, choices)))]
        asked.append(Question(column, "level", choices, usual, column in sold))
    return asked


def policy(fitted: TariffFit, key: str) -> dict[str, str | float | None]:
    """The answers to `questions` for the policy whose id is `key`.

    Without an id column, `key` is a row number counted from 1. Of several rows with one id, the
    last is taken.
    """
    portfolio = fitted.portfolio
    table, name = portfolio.table, portfolio.columns.id
    cells = (table.frame[name] if name else table.frame.index.to_series() + 1).astype("str")
    wanted = {key.strip(), level_label(key), f"{level_label(key)}.0"}
    found = np.flatnonzero(cells.str.strip().isin(wanted))
    if not len(found):
        raise InputError(f"No priced policy has the {name or 'row number'} {key!r}.")
    row, risk = int(found[-1]), dict[str, str | float | None]()
    for question in questions(fitted):
        if question.kind == "level":
            levels = table.levels(question.column)
            risk[question.column] = levels.labels[levels.codes[row]]
        else:
            value = float(table.values(question.column, slice(row, row + 1))[0])
            risk[question.column] = None if np.isnan(value) else value
    return risk


@dataclass(frozen=True)
class Quoter:
    """Prices single risks under a tariff. Given the `TariffFit`, it adds the GAMs' premium."""

    tariff: Tariff
    sold: Commercial
    questions: Sequence[Question]
    fitted: TariffFit | None = None

    @classmethod
    def of(cls, fitted: TariffFit) -> "Quoter":
        """The quoter for a fit's own tariff."""
        return cls(fitted.tariff, fitted.pricing.commercial, questions(fitted), fitted)

    @property
    def quantity(self) -> str:
        """`premium` or, without amounts, `frequency`."""
        return models_of(self.tariff).quantity

    def quote(self, risk: Risk) -> Quote:
        """Price a risk for one year. A value that the tariff has no rate for is an `InputError`."""
        tariff = self.tariff.model_copy(update={"coordinates": None, "scores": None})  # as typed
        cells = {name: [np.nan if value is None else value] for name, value in risk.items()}
        table = as_fitted(tariff, Table(pd.DataFrame(cells, index=[0])))
        for part in (part for model in models_of(tariff).values() for part in model.parts):
            if np.isnan(part.rate(table)).any():
                held = " × ".join(_shown(risk[name]) for name in part.reads)
                raise InputError(f"The tariff has no rate for {part.factor} = {held}.")
        prices, notes = score_table(tariff, table)
        steps = waterfall(self.sold, table)
        return Quote(
            steps,
            premium=float(steps["total"].iloc[-1]),
            technical=float(prices[f"glm_{self.quantity}"].iloc[0]),
            gam=float(self.fitted.gam_on(table)[self.quantity][0]) if self.fitted else None,
            notes=[note.replace(" in row 1", "") for note in notes],
        )


def waterfall(sold: Commercial, risk: Table) -> pd.DataFrame:
    """The steps from the base rate to the premium, for a table of one row.

    Each row is a `step`, with the risk's class or value as its `detail`. It adds an `amount` to the
    running `total`, and has a `factor` if it multiplies, or else NaN. Its `kind` is "relativity",
    "loading" or "expense", in that order, or "total" for the first and the last row.
    """
    relativities = []
    for part in sold.loss_cost.parts:
        if isinstance(part, RatingTable):
            detail = (*part.labels, "new level")[part.rule.codes(risk)[0]]
        else:
            detail = _shown(risk.values(part.column)[0])
        relativities.append((part.factor, detail, float(part.rate(risk)[0])))
    start = "Base rate", sold.loss_cost.base
    return _steps(sold, start, relativities, float(sold.premiums(risk)[0]))


def build_up(pricing: Pricing) -> pd.DataFrame:
    """The steps from the portfolio's mean loss cost to its mean premium, as in `waterfall`.

    Both means are weighted by exposure. The loss cost is that of the sold table without loadings.
    """
    exposure, table = pricing.portfolio.exposure, pricing.constrained
    cost = pricing.total(len(pricing.changes)) / exposure.sum() * table.base / table.base_rate
    premium = float(np.average(pricing.premiums, weights=exposure))
    return _steps(pricing.commercial, ("The table", cost), [], premium)


def _steps(
    sold: Commercial,
    start: tuple[str, float],
    relativities: list[tuple[str, str, float]],
    premium: float,
) -> pd.DataFrame:
    """The rows of a `waterfall`: from a named `start`, through (factor, class, relativity) triples.

    Loadings and expenses follow. If `premium` is still over half a cent away, one more step, for
    rounding or the minimum premium, closes the gap.
    """
    rows = [(start[0], "", "total", np.nan, start[1], start[1])]

    def step(name: str, detail: str, kind: str, total: float, factor: float = np.nan) -> None:
        rows.append((name, detail, kind, factor, total - rows[-1][-1], total))

    for name, detail, factor in relativities:
        step(name, detail, "relativity", rows[-1][-1] * factor, factor)
    for name, factor in sold.loss_cost.adjustments.items():
        step(name.capitalize(), "", "loading", rows[-1][-1] * factor, factor)
    exact = (rows[-1][-1] + sold.fixed_expense) / sold.margin
    for name, amount in (
        ("Fixed expense", sold.fixed_expense),
        ("Variable expense", sold.variable_expense * exact),
        ("Profit", sold.profit * exact),
    ):
        if amount:
            step(name, "", "expense", rows[-1][-1] + amount)
    if abs(premium - exact) > 0.00501:
        raised = sold.minimum_premium and premium - exact > (sold.rounding or 0) / 2
        step("Minimum premium" if raised else "Rounding", "", "expense", premium)
    rows.append(("Premium", "", "total", np.nan, premium, premium))
    return pd.DataFrame(rows, columns=["step", "detail", "kind", "factor", "amount", "total"])


def _shown(value: str | float | None) -> str:
    if isinstance(value, str):
        return value
    return "a blank" if value is None or np.isnan(value) else number_label(value)
