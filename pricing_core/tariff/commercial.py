"""The tariff that is sold: one table, its loadings, and the way from a loss cost to a premium."""

from collections.abc import Callable
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from pricing_core.arrays import Floats
from pricing_core.portfolio.table import Table
from pricing_core.spec.commercial import Change
from pricing_core.stored import Stored
from pricing_core.tariff.tables import Positive, RatingModel

NUDGE = 1e-7
"""Added to a premium before it is rounded, as a share of the rounding step.

A premium that is halfway then goes up in every export, whatever order its factors were multiplied
in.
"""


class Expenses(Stored):
    """What makes a premium of a loss cost.

        premium = (L + F) / (1 − V − Q)

    L is the annual loss cost and F the fixed expense for a policy-year. V and Q are the variable
    expense and the profit, as shares of the premium (Spedicato 2011, section 7.1). The premium is
    then rounded, and raised to the minimum.
    """

    fixed_expense: Annotated[float, Field(ge=0)] = 0.0
    variable_expense: float = 0.0
    profit: float = 0.0
    minimum_premium: Positive | None = None
    rounding: Positive | None = None
    """The step, such as 0.01 or 5, to whose nearest multiple a premium goes. Halfway goes up."""

    @model_validator(mode="after")
    def _something_left(self) -> Self:
        if self.margin <= 0:
            raise ValueError("the variable expense and the profit must add up to less than 1.")
        return self

    @classmethod
    def of(cls, settings: Stored) -> "Expenses":
        """The expenses of a spec's section, or of a commercial tariff."""
        return Expenses(**settings.model_dump(include={*Expenses.model_fields}))

    @property
    def margin(self) -> float:
        """1 − V − Q: the share of the premium that is left for claims and the fixed expense."""
        return 1 - self.variable_expense - self.profit

    @property
    def has_expenses(self) -> bool:
        """Whether the premium is more than a loss cost."""
        return bool(self.fixed_expense or self.margin != 1)

    def charge(self, loss_cost: Floats) -> Floats:
        """The annual premium for each annual loss cost, rounded and at least the minimum."""
        premium = loss_cost + self.fixed_expense
        premium /= self.margin
        return self.finished(premium)

    def finished(self, premium: Floats) -> Floats:
        """Premiums rounded, and raised to the minimum."""
        if self.rounding:
            premium = (np.floor(premium / self.rounding + NUDGE + 0.5) * self.rounding).round(8)
        return np.maximum(premium, self.minimum_premium) if self.minimum_premium else premium


class _Costed(Stored):
    loss_cost: RatingModel
    """The model of L. Its adjustments are the loadings, in the order in which they are shown."""


class Commercial(Expenses, _Costed):
    """The commercial tariff: a table of loss costs, and the expenses that make it a premium."""

    changes: tuple[Change, ...] = ()
    """The manual changes, for the record only: the tables include them already."""

    def premiums(self, table: Table, fall_back: Callable[[str], None] | None = None) -> Floats:
        """Each row's premium for a year. `fall_back` is as in `RatingModel.expected`."""
        return self.charge(self.loss_cost.expected(table, fall_back))
