"""Controls: columns that are fitted, and then priced at one level or at the portfolio's mix.

At the mix, a premium is the mean of the premiums that a risk would have at each of the control's
levels, weighted by their shares of all exposure. That is the discrimination-free price of Lindholm,
Richman, Tsanakas and Wüthrich (2022).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pricing_core.arrays import Floats
from pricing_core.portfolio.cells import find_level
from pricing_core.spec.review import ControlSpec
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.gam import Gam
from pricing_core.stages.glm import Glm
from pricing_core.stages.portfolio import Portfolio
from pricing_core.tariff.tables import RatingTable

Controls = Mapping[str, ControlSpec]


@dataclass(frozen=True)
class Controlled:
    """What the controls do in one model."""

    relativities: dict[str, Floats]
    """By control, for each of its levels."""
    at_levels: float
    """The product of the relativities of the controls that are priced at a level, at that level."""
    own_levels: Floats
    """By policy, the same product at its own levels."""
    own_mix: Floats
    """By policy, the product of the relativities of the other controls."""
    mix: float
    """Their mean."""

    @property
    def constant(self) -> float:
        """What stands in the tariff in place of the controls."""
        return self.at_levels * self.mix


@stage("{model}_controls", keep=4)
def controlled(
    context: Context,
    portfolio: Portfolio,
    fit: Gam | Glm,
    controls: Controls,
    lead: Controlled | None,
) -> Controlled:
    """The controls of a GAM or a GLM.

    A severity is given its frequency's as `lead`, and takes the mix of the claims. The product of
    the two models is then the mix of the premium, and not a product of two means.
    """
    rates = {name: _relativities(portfolio, fit, name) for name in controls}
    at_levels, own = 1.0, {True: np.ones(len(portfolio)), False: np.ones(len(portfolio))}
    for name, control in controls.items():
        levels = portfolio.table.levels(name)
        own[control.at is None] *= rates[name][levels.codes]
        if control.at is not None:
            at_levels *= rates[name][levels.labels.index(find_level(control.at, levels.labels))]
    weights = portfolio.exposure * lead.own_mix if lead else portfolio.exposure
    mix = float(np.average(own[True], weights=weights))
    return Controlled(rates, float(at_levels), own[False], own[True], mix)


@stage("{model}_final", keep=16)
def without_controls(context: Context, glm: Glm, found: Controlled) -> Glm:
    """The GLM with the controls' constant in its base rate, in place of their tables."""
    tables = tuple(t for t in glm.rating.tables if _control_of(t) not in found.relativities)
    changes = {"tables": tables, "base": glm.rating.base * found.constant, "base_std_error": None}
    return replace(glm, rating=glm.rating.model_copy(update=changes))


def _control_of(table: RatingTable) -> str | None:
    return table.reads[0] if table.rule.kind == "categories" and len(table.reads) == 1 else None


def _relativities(portfolio: Portfolio, fit: Gam | Glm, name: str) -> Floats:
    """A control with one level has no effect."""
    if isinstance(fit, Glm):
        found = [table.relativities for table in fit.rating.tables if _control_of(table) == name]
    else:
        effects = (e for term, e in fit.effects.items() if fit.setup.is_control(term))
        found = [
            np.exp(effect.block.basis @ fit.fit.estimates[effect.term].coefficients)
            for effect in effects
            if effect.term.key == name
        ]
    return found[0] if found else np.ones(len(portfolio.table.labels(name)))
