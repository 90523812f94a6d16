"""What a change of settings did to the fit and to the premiums."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import xlogy

from pricing_core.analysis.rates import Rates
from pricing_core.arrays import Floats
from pricing_core.stages.tariff_fit import TariffFit

NOTICEABLE = 0.05
"""A change of premium that is counted."""


@dataclass(frozen=True)
class Movement:
    """From one tariff to the next, on the same policies."""

    deviance: dict[str, float]
    """By model that moved, the rise in points of scaled deviance: above 0 is a worse fit.

    If none did but the premiums moved, it is that of the `premium`: see `Standing.misfit`. A model
    whose family or large-loss threshold changed cannot be compared, and is left out.
    """
    parameters: int
    """The rise in their number, over all models."""
    typical: float
    """The mean size of the change in a policy's premium, by exposure and at the same total."""
    lowest: float
    highest: float
    noticeable: float
    """The share of the exposure that moves by over `NOTICEABLE`."""


@dataclass(frozen=True)
class Standing:
    """As much of a tariff as it takes to compare it with another."""

    rates: Rates
    costs: Floats
    """Each policy's annual risk premium, or frequency, with a mean of 1."""

    @classmethod
    def of(cls, fitted: TariffFit) -> Self:
        """That of the sold table, before loadings and expenses."""
        rates, portfolio = Rates(fitted, fitted.quantity), fitted.portfolio
        if fitted.pricing.departs:
            costs = rates.rating.expected(portfolio.table)
        else:  # far quicker than making one table of them first
            costs = np.prod([model.glm_values for model in fitted.cover.values()], axis=0)
        return cls(rates, costs / np.average(costs, weights=portfolio.exposure))

    def since(self, before: "Standing") -> Movement:
        """What has moved since an earlier tariff of the same portfolio."""
        exposure, change = self.rates.fitted.portfolio.exposure, self.costs / before.costs - 1
        old, new, deviance = before.rates.fitted.cover, self.rates.fitted.cover, {}
        alike = [
            n for n in new if n in old and old[n].response_settings == new[n].response_settings
        ]
        for name in alike:
            was, now = old[name].glm.statistics, new[name].glm.statistics
            if was.family.shape == now.family.shape and abs(now.deviance / was.deviance - 1) > 1e-9:
                deviance[name] = (now.deviance - was.deviance) / now.dispersion
        if not deviance and np.abs(change).max() > 1e-7:
            deviance[self.rates.quantity] = self.misfit(before.costs)
        sizes = [sum(model.glm.statistics.edf for model in side.values()) for side in (old, new)]
        return Movement(
            deviance,
            round(sizes[1] - sizes[0]),
            float(np.average(np.abs(change), weights=exposure)),
            float(change.min()),
            float(change.max()),
            float(np.average(np.abs(change) > NOTICEABLE, weights=exposure)),
        )

    def misfit(self, other: Floats) -> float:
        """How much worse it fits the capped losses than other costs, in quasi-Poisson points.

        At equal totals that is 2 Σ actual × log(other / own) / `Expected.noise`.
        """
        seen = self.rates.outcome
        noise = seen.expecting(self.costs.copy()).noise
        return float(2 * xlogy(seen.actual, other / self.costs).sum() / noise)
