"""One risk's premium, step by step from the base rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np
import pandas as pd

from pricing_core.analysis.questions import Question, Risk, as_table, raw_questions
from pricing_core.errors import InputError
from pricing_core.portfolio.cells import number_label
from pricing_core.portfolio.table import Table
from pricing_core.stages.pricing import Pricing
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.tariff.commercial import Commercial, Expenses
from pricing_core.tariff.tables import RatingTable, multipliers_in
from pricing_core.tariff.tariff import Tariff, as_fitted, insured_rows, models_of, score_table

_Rows = list[tuple[str, str, str, float, float, float]]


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
    covers: dict[str, "Quote"] = field(default_factory=dict)
    """Of several covers: the quote of each that the risk has, without what a policy pays once."""


@dataclass(frozen=True)
class Quoter:
    """Prices single risks under a tariff. Given the `fits`, it adds the GAMs' premium.

    `tables` has each cover's sold table. A lone cover's name is empty.
    """

    tariff: Tariff
    tables: Mapping[str, Commercial]
    questions: Sequence[Question]
    fits: Mapping[str, TariffFit] = field(default_factory=dict)

    @classmethod
    def of(cls, fitted: TariffFit) -> "Quoter":
        """The quoter for a lone cover's own tariff."""
        return cls(
            fitted.tariff, {"": fitted.pricing.commercial}, raw_questions([fitted]), {"": fitted}
        )

    @property
    def quantity(self) -> str:
        """`premium` or, without amounts, `frequency`."""
        return models_of(next(iter(self.tariff.covers.values()), self.tariff)).quantity

    def quote(self, risk: Risk) -> Quote:
        """Price a risk for one year. A value that the tariff has no rate for is an `InputError`."""
        if not self.tariff.covers:
            return self._one("", self.tariff, risk)
        quotes = {
            name: self._one(name, cover, risk)
            for name, cover in self.tariff.covers.items()
            if insured_rows(cover, as_table([risk], cover.derived.sources))[0][0]
        }
        if not quotes:
            raise InputError("This risk has none of the covers.")
        expenses = self.tariff.expenses or Expenses()
        costs = {name: own.premium * expenses.margin for name, own in quotes.items()}
        running = zip(costs.items(), accumulate(costs.values()), strict=True)
        rows: _Rows = [(name, "", "cover", np.nan, cost, total) for (name, cost), total in running]
        premium = float(expenses.charge(np.array([rows[-1][-1]]))[0])
        return Quote(
            _with_expenses(rows, expenses, premium),
            premium,
            sum(own.technical for own in quotes.values()),
            sum(own.gam or 0.0 for own in quotes.values()) if self.fits else None,
            list(dict.fromkeys(note for own in quotes.values() for note in own.notes)),
            quotes,
        )

    def _one(self, name: str, tariff: Tariff, risk: Risk) -> Quote:
        fitted, sold = self.fits.get(name), self.tables[name]
        as_typed: dict[str, object] = dict.fromkeys(["coordinates", "scores", "renewal"])
        if fitted:  # the GAMs may read more than the tariff does
            names = (
                c for m in fitted.cover.values() for term in m.sold_effects for c in term.columns
            )
            as_typed["derived"] = fitted.portfolio.derived.needed_for(
                [*tariff.derived.columns, *names]
            )
        tariff = tariff.model_copy(update=as_typed)
        table = as_fitted(tariff, as_table([risk], tariff.derived.sources))
        for part in (
            p for model in (*models_of(tariff).values(), sold.loss_cost) for p in model.parts
        ):
            if np.isnan(part.rate(table)).any():
                held = " × ".join(_shown(table.frame[column].iloc[0]) for column in part.reads)
                raise InputError(f"The tariff has no rate for {part.factor} = {held}.")
        prices, notes = score_table(tariff, table)
        steps = waterfall(sold, table)
        return Quote(
            steps,
            premium=float(steps["total"].iloc[-1]),
            technical=float(prices[f"glm_{self.quantity}"].iloc[0]),
            gam=float(fitted.gam_on(table)[self.quantity][0]) if fitted else None,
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
    for name in sold.loss_cost.offsets:
        relativities.append((name, "offset", float(multipliers_in(risk, name)[0])))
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

    Loadings and expenses follow.
    """
    rows: _Rows = [(start[0], "", "total", np.nan, start[1], start[1])]
    loadings = [(name.capitalize(), "", v) for name, v in sold.loss_cost.adjustments.items()]
    for kind, factors in (("relativity", relativities), ("loading", loadings)):
        for name, detail, factor in factors:
            total = rows[-1][-1] * factor
            rows.append((name, detail, kind, factor, total - rows[-1][-1], total))
    return _with_expenses(rows, sold, premium)


def _with_expenses(rows: _Rows, sold: Expenses, premium: float) -> pd.DataFrame:
    """If `premium` is still over half a cent away, rounding or the minimum closes the gap."""

    def step(name: str, total: float) -> None:
        rows.append((name, "", "expense", np.nan, total - rows[-1][-1], total))

    exact = (rows[-1][-1] + sold.fixed_expense) / sold.margin
    for name, amount in (
        ("Fixed expense", sold.fixed_expense),
        ("Variable expense", sold.variable_expense * exact),
        ("Profit", sold.profit * exact),
    ):
        if amount:
            step(name, rows[-1][-1] + amount)
    if abs(premium - exact) > 0.00501:
        raised = sold.minimum_premium and premium - exact > (sold.rounding or 0) / 2
        step("Minimum premium" if raised else "Rounding", premium)
    rows.append(("Premium", "", "total", np.nan, premium, premium))
    return pd.DataFrame(rows, columns=["step", "detail", "kind", "factor", "amount", "total"])


def _shown(value: str | float | None) -> str:
    if isinstance(value, str):
        return value
    return "a blank" if value is None or np.isnan(value) else number_label(value)
