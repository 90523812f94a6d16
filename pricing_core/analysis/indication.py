"""The overall change in rates that is needed (Werner and Modlin, Basic Ratemaking, chapter 8)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pricing_core.models.response import LARGE_LOSSES
from pricing_core.portfolio.development import DEVELOPMENT
from pricing_core.stages.pricing import Pricing
from pricing_core.tariff.commercial import Expenses

REPORTED, PROJECTED, NEEDED = "Reported losses", "Projected losses", "Premium needed"


@dataclass(frozen=True)
class Indication:
    """For one cover or for all. Money is in totals over the portfolio's own exposure."""

    losses: dict[str, float]
    """The reported losses, and what each step adds to them."""
    fixed: float
    variable: float
    profit: float
    exposure: float
    current: float | None
    """The premium at today's rates, if it is known."""

    @property
    def projected(self) -> float:
        """The losses that this exposure would bring in the year that is priced."""
        return sum(self.losses.values())

    @property
    def needed(self) -> float:
        """(losses + fixed expenses) / (1 − V − Q)."""
        return (self.projected + self.fixed) / (1 - self.variable - self.profit)

    def figures(self) -> dict[str, Any]:
        """Both of the book's methods, each from its own quantities. They give the same change.

        loss ratio:     (loss ratio + fixed expense ratio) / (1 − V − Q) − 1
        pure premium:   (pure premium + fixed expense a year) / (1 − V − Q) / current average − 1
        """
        margin, pure = 1 - self.variable - self.profit, self.projected / self.exposure
        rate = (pure + self.fixed / self.exposure) / margin
        found = {"reported_losses": self.losses[REPORTED], "projected_losses": self.projected}
        found |= {"pure_premium": pure, "indicated_rate": rate, "premium_needed": self.needed}
        if not self.current:
            return found | dict.fromkeys(["current_premium", "change"])
        ratios = self.projected / self.current, self.fixed / self.current
        return found | {
            "current_premium": self.current,
            "loss_ratio": ratios[0],
            "fixed_expense_ratio": ratios[1],
            "change": sum(ratios) / margin - 1,
            "change_by_pure_premium": rate / (self.current / self.exposure) - 1,
        }

    def steps(self) -> pd.DataFrame:
        """From the reported losses to the premium needed, as rows for a waterfall."""
        rows, total = [], 0.0

        def add(name: str, kind: str, amount: float) -> None:
            nonlocal total
            total = amount if kind == "total" else total + amount
            if kind == "total" or abs(amount) > 1e-9 * total:
                rows.append((name, "", kind, np.nan, amount, total))

        for name, amount in self.losses.items():
            add(name, "total" if name == REPORTED else "relativity", amount)
        add(PROJECTED, "total", self.projected)
        add("Fixed expenses", "expense", self.fixed)
        add("Variable expenses", "expense", self.variable * self.needed)
        add("Profit", "expense", self.profit * self.needed)
        add(NEEDED, "total", self.needed)
        if self.current:
            add("Premium at current rates", "total", self.current)
        return pd.DataFrame(rows, columns=["step", "detail", "kind", "factor", "amount", "total"])


def indications(
    covers: Mapping[str, Pricing], expenses: Expenses, current: Mapping[str, float]
) -> dict[str, Indication]:
    """By cover, and under "" for their sum. `current` has the premiums that are known, likewise.

    The policy's fixed expense is shared among its covers as the projected losses are.
    """
    losses = {name: _losses(pricing) for name, pricing in covers.items()}
    exposure = {name: float(own.portfolio.exposure.sum()) for name, own in covers.items()}
    total = pd.DataFrame(losses).sum(axis="columns")
    losses[""] = {str(step): float(amount) for step, amount in total.items()}
    exposure[""] = float(next(iter(covers.values())).portfolio.whole.exposure.sum())
    fixed = expenses.fixed_expense * exposure[""] / float(total.sum())
    shares = expenses.variable_expense, expenses.profit
    return {
        name: Indication(own, fixed * sum(own.values()), *shares, exposure[name], current.get(name))
        for name, own in losses.items()
    }


def _losses(pricing: Pricing) -> dict[str, float]:
    portfolio, account = pricing.portfolio, pricing.portfolio.account
    ultimate, loading = (
        float(portfolio.amount.sum()),
        pricing.technical.adjustments.get(LARGE_LOSSES, 1.0),
    )
    running = {
        REPORTED: ultimate - float(account.loc[account["step"] == DEVELOPMENT, "amount"].sum()),
        "Development": ultimate,
        "Claims without an amount": portfolio.losses,
        "Large losses taken out": portfolio.losses / loading,
        "Large-loss loading": portfolio.losses / loading * pricing.large_losses,
    }
    total = running["Large-loss loading"]
    for name, factor in (
        ("To the controls' levels", pricing.observed / portfolio.losses),
        ("Trend", pricing.trend_factor),
        ("Claims handling", 1 + pricing.reviewing.claims_handling),
    ):
        running[name] = total = total * factor
    return dict(zip(running, np.diff([0.0, *running.values()]).tolist(), strict=True))
