"""Check the native engine by fitting the same model with the reference engine."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pricing_core.arrays import totals
from pricing_core.models.effects import CategoricalEffect
from pricing_core.portfolio.cells import number_label
from pricing_core.stages.gam import Gam
from pricing_core.stages.glm import glm_effects, solve
from pricing_core.stages.model import Model


@dataclass(frozen=True)
class CrossCheck:
    """The GAMs of the two engines, and how far their results differ.

    Every difference is |reference / native − 1|, so 0.01 is 1%.
    """

    native: Gam
    reference: Gam
    by_term: pd.DataFrame
    """A row for each `term` of the GAM, with the largest difference first.

    `typical` is the mean difference over the model's rows. The `largest` is at the level or value
    `where`, which has this many `rows`.
    """
    predictions: tuple[float, float]
    """The median and the 99th percentile of the GAMs' relative difference over the policies."""
    glm: float
    """The largest relative difference between the two GLMs' relativities, on the same classes."""


def cross_check(model: Model) -> CrossCheck:
    """Fit a model with both engines and compare them.

    It is an `InputError` if the reference engine cannot fit the model.
    """
    native, reference = (
        replace(model, spec=model.spec.replace(engine=engine)) for engine in ("native", "reference")
    )
    rows = []
    for term, effect in native.gam.effects.items():
        values = [
            side.gam.effects[term].block.basis @ side.gam.fit.estimates[term].coefficients
            for side in (native, reference)
        ]
        gaps = np.abs(np.expm1(values[1] - values[0]))
        worst, policies = int(gaps.argmax()), totals(effect.block.codes, len(gaps))
        if isinstance(effect, CategoricalEffect):
            where = effect.levels.labels[worst]
        else:
            where = ", ".join(number_label(round(value, 2)) for value in effect.points[worst])
        typical = np.average(gaps, weights=policies)
        rows.append((str(term), typical, gaps[worst], where, policies[worst]))
    by_term = pd.DataFrame(rows, columns=["term", "typical", "largest", "where", "rows"])
    by_term = by_term.sort_values("largest", ascending=False)

    gaps = np.abs(reference.gam_values / native.gam_values - 1)
    effects = glm_effects(native.context, native.zoning.gam, native.glm.rules)
    ours, theirs = (solve(effects, m.gam.response, m.spec.engine) for m in (native, reference))
    glm = np.abs(np.expm1(theirs.coefficients_for(effects) - ours.coefficients_for(effects))).max()
    quantiles = float(np.median(gaps)), float(np.quantile(gaps, 0.99))
    return CrossCheck(native.gam, reference.gam, by_term, quantiles, float(glm))
