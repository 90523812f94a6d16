"""What a portfolio is charged, by one cover or by several."""

from dataclasses import dataclass

from pricing_core.arrays import Floats
from pricing_core.spec.commercial import CommercialSpec
from pricing_core.stages.portfolio import Portfolio
from pricing_core.tariff.commercial import Expenses
from pricing_core.tariff.tables import Part


@dataclass(frozen=True)
class Sold:
    """All that a comparison with other premiums needs."""

    portfolio: Portfolio
    premiums: Floats
    """Each policy's premium for a year."""
    parts: list[Part]
    """The rating factors, before any is taken out by hand."""
    settings: CommercialSpec
    expected_losses: float

    @property
    def expenses(self) -> Expenses:
        """Those of the policy."""
        return Expenses.of(self.settings)

    @property
    def columns(self) -> list[str]:
        """The columns that the factors read."""
        return list(dict.fromkeys(name for part in self.parts for name in part.reads))
