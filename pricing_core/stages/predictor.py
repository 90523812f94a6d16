"""A fitted GAM without its rows, to price quotes and held-out policies."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from pricing_core.arrays import Floats, add_looked_up
from pricing_core.classes.rules import Rule
from pricing_core.models.effects import ContinuousEffect
from pricing_core.portfolio.table import Table
from pricing_core.shrinkage.pairs import Grid, PairEffect
from pricing_core.stages.cache import Context
from pricing_core.stages.controls import Controlled
from pricing_core.stages.effects import rule_of
from pricing_core.stages.gam import Gam
from pricing_core.tariff.tables import multipliers_in


@dataclass(frozen=True)
class GamPredictor:
    """The base value, each categorical term's log effect by class, and each smooth."""

    base: float
    classed: tuple[tuple[Rule | Grid, Floats], ...]
    smooths: tuple[tuple[ContinuousEffect, Floats], ...]
    offset: str | None

    @classmethod
    def of(
        cls, context: Context, gam: Gam, controls: Controlled | None, offset: str | None
    ) -> "GamPredictor":
        """Take the coefficients and bases of a GAM, and leave its rows."""
        classed: list[tuple[Rule | Grid, Floats]] = []
        smooths, fit = [], gam.fit
        for term, effect in gam.effects.items():
            if gam.setup.is_control(term):
                continue
            coefficients = fit.estimates[term].coefficients
            if isinstance(effect, ContinuousEffect):
                bare = replace(effect.block, codes=np.zeros(0, np.int32), basis=np.zeros((0, 0)))
                smooths.append((replace(effect, block=bare), coefficients))
            else:
                rule = (
                    effect.grid
                    if isinstance(effect, PairEffect)
                    else rule_of(context, gam.setup.portfolio, term)
                )
                classed.append((rule, effect.block.basis @ coefficients))
        base = float(np.exp(fit.intercept)) * prod(fit.statistics.adjustments.values())
        return cls(
            base * (controls.constant if controls else 1), tuple(classed), tuple(smooths), offset
        )

    def expected(self, table: Table) -> Floats:
        """base × exp(Σ effects) for each row. A level that the GAM lacks counts as the base."""
        eta = np.zeros(len(table))
        for rule, values in self.classed:
            eta += np.append(values, 0)[rule.codes(table)]
        for effect, coefficients in self.smooths:
            add_looked_up(eta, *effect.for_portfolio(table, coefficients))
        return self.base * np.exp(eta) * (multipliers_in(table, self.offset) if self.offset else 1)
