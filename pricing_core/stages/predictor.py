"""A GAM that prices other policies, and holds none of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from pricing_core.arrays import Floats
from pricing_core.classes.rules import Rule
from pricing_core.models.effects import ContinuousEffect, Effect
from pricing_core.models.fitting import Fit
from pricing_core.portfolio.table import Table
from pricing_core.terms import Term


@dataclass(frozen=True)
class GamPredictor:
    """The base value, each categorical term's log effect by class, and each smooth."""

    base: float
    classed: tuple[tuple[Rule, Floats], ...]
    smooths: tuple[tuple[ContinuousEffect, Floats], ...]

    @classmethod
    def of(
        cls, effects: Mapping[Term, Effect], fit: Fit, rules: Mapping[Term, Rule]
    ) -> "GamPredictor":
        """From a fit, and the rules of its categorical terms."""
        classed, smooths = [], []
        for term, effect in effects.items():
            coefficients = fit.estimates[term].coefficients
            if isinstance(effect, ContinuousEffect):
                bare = replace(effect.block, codes=np.zeros(0, np.int32), basis=np.zeros((0, 0)))
                smooths.append((replace(effect, block=bare), coefficients))
            else:
                classed.append((rules[term], effect.block.basis @ coefficients))
        base = float(np.exp(fit.intercept)) * prod(fit.statistics.adjustments.values())
        return cls(base, tuple(classed), tuple(smooths))

    def expected(self, table: Table) -> Floats:
        """Each row's expected value. A level that the GAM lacks counts as the base."""
        eta = np.zeros(len(table))
        for rule, values in self.classed:
            eta += np.append(values, 0)[rule.codes(table)]
        for effect, coefficients in self.smooths:
            codes, basis = effect.for_portfolio(table)
            eta += (basis @ coefficients)[codes]
        return self.base * np.exp(eta)
