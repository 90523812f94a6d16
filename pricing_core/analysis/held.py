"""What other relativities for one factor would cost in deviance, with the other factors held."""

import numpy as np

from pricing_core.arrays import Floats, add_up, look_up, totals
from pricing_core.models.effects import Effect
from pricing_core.stages.refinements import Refined


class Held:
    """A tariff's GLM on the rows that it was fitted to."""

    def __init__(self, refined: Refined) -> None:
        self.fit, self.response = refined.fit, refined.response
        self.eta = self.fit.linear_predictor(refined.effects, len(self.response))

    def values(self, effect: Effect) -> Floats:
        """A factor's log relativity in each class."""
        return effect.block.basis @ self.fit.estimates[effect.term].coefficients

    def information(self, effect: Effect) -> Floats:
        """The Fisher information in each class of a factor: for Poisson, the expected claims."""
        family, w, block = self.fit.statistics.family, self.response.weights, effect.block

        def of_block(rows: slice) -> Floats:
            return totals(
                block.codes[rows], len(block.basis), family.information(w[rows], self.eta[rows])
            )

        return np.asarray(add_up(of_block, len(w)))

    def cost(self, effect: Effect, values: Floats) -> float:
        """The rise in deviance if a factor had these log relativities, at the same total."""
        family, y, w = self.fit.statistics.family, self.response.y, self.response.weights
        change, codes = values - self.values(effect), effect.block.codes
        change -= np.log(np.average(np.exp(change), weights=self.information(effect)))

        def deviance(rows: slice) -> float:
            return family.deviance(y[rows], w[rows], self.eta[rows] + look_up(change, codes[rows]))

        return float(add_up(deviance, len(y))) - self.fit.statistics.deviance
