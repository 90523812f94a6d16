"""The stage that fits a model's GAM, and what is read from that fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pricing_core.arrays import Codes, Floats, totals
from pricing_core.classes.rules import Zones
from pricing_core.classes.zones import find_zones, join_claimless
from pricing_core.coding import some_rows
from pricing_core.models import fitting
from pricing_core.models.effects import CategoricalEffect, ContinuousEffect, Effect
from pricing_core.models.fitting import Fit, expected
from pricing_core.models.response import Response
from pricing_core.spec.models import ZoneMethod
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.effects import Setup, classed, effects_of
from pricing_core.terms import Term


@dataclass(frozen=True)
class Gam:
    """A fitted GAM, the effects that it is made of, and what it was fitted to."""

    setup: Setup
    engine: str
    effects: dict[Term, Effect]
    fit: Fit
    response: Response
    """For the models that follow. They take over the family's shape, so that AICs compare."""
    zones: Zones | None = None
    """Set if zones have taken the place of the spatial smooth."""

    def continuous(self, *kinds: str) -> list[ContinuousEffect]:
        """The continuous effects of these kinds."""
        effects = (effect for effect in self.effects.values() if effect.term.kind in kinds)
        return [effect for effect in effects if isinstance(effect, ContinuousEffect)]

    @property
    def spatial(self) -> ContinuousEffect | None:
        """The smooth map, if there is one."""
        return next(iter(self.continuous("spatial")), None)


@stage("{model}_gam")
def fit_gam(context: Context, setup: Setup, terms: Sequence[Term], engine: str) -> Gam:
    """Fit η = β₀ + Σ f(term), choosing each smooth's penalty by the setup's criterion."""
    slow = " with pyGAM, which can take minutes" * (engine == "reference")
    context.progress(f"Fitting the {context.model} GAM{slow}", 0.0)
    effects, fit = _solve(context, setup, engine, effects_of(context, setup, terms), setup.response)
    return Gam(setup, engine, effects, fit, setup.response.held_at(fit.statistics))


@stage("{model}_zones", keep=64)
def refit_with_zones(context: Context, gam: Gam, zones: Zones) -> Gam:
    """The GAM with a level for each zone in place of its map.

    This is equation (9) of Henckaerts et al. (2018).
    """
    assert gam.spatial is not None
    term = gam.spatial.term
    zoned = classed(context, gam.setup, term, zones)
    offered = gam.effects | {term: zoned}
    offered.pop(Term("unknown", term.columns[:1]), None)  # now one of the zones
    effects, fit = _solve(
        context,
        gam.setup,
        gam.engine,
        [*offered.values()],
        gam.response,
        _at_zone_means(gam, zoned),
    )
    return replace(gam, effects=effects, fit=fit, zones=zones)


@stage("{model}_gam_values", keep=2, by_row=True)
def gam_values(context: Context, gam: Gam) -> Floats:
    """The GAM's expected value for every policy, with its loadings, offset and own controls."""
    return values_of([gam])


def values_of(gams: Sequence[Gam]) -> Floats:
    """The product of the `gam_values` of these, in a new array."""
    table = gams[0].setup.portfolio.table
    values = expected([(gam.fit, list(gam.effects.values())) for gam in gams], table)
    for held in (gam.response.multipliers for gam in gams):
        values = values if held is None else np.multiply(values, held, out=values)
    return values


@stage("{model}_map")
def territory_effects(context: Context, gam: Gam) -> Floats:
    """The smooth map's log relativity at the centre of every territory, insured or not."""
    spatial, territories = gam.spatial, gam.setup.portfolio.territories
    if spatial is None or territories is None:
        raise ValueError(f"The {context.model} model has no spatial term.")
    order = [territories.coordinates.index(name) for name in spatial.term.columns]
    basis = spatial.basis.evaluate(territories.centres[:, order])
    return basis @ gam.fit.estimates[spatial.term].coefficients


@stage("{model}_zones", keep=64)
def zones_by_effect(context: Context, gam: Gam, count: int, method: ZoneMethod) -> Codes:
    """Each territory's zone, from 0, by the map's effect at its centre. Every zone has claims."""
    places, response = gam.setup.portfolio.territories, gam.response
    assert places is not None
    zone = find_zones(territory_effects(context, gam), count, method)
    return join_claimless(zone, places.sums(response.claims, response.rows))


def _at_zone_means(gam: Gam, zoned: CategoricalEffect) -> Fit:
    """A start for the refit: the GAM, with the map's mean over the places of each zone."""
    smooth, estimate = gam.effects[zoned.term], gam.fit.estimates[zoned.term]
    assert isinstance(smooth, ContinuousEffect)
    zone = zoned.block.codes[some_rows(smooth.block.codes, len(smooth.counts))]
    sums = smooth.counts * (smooth.block.basis @ estimate.coefficients), smooth.counts + 1e-9
    means = np.divide(*(totals(zone, len(zoned.exposure), values) for values in sums))
    estimate = replace(estimate, coefficients=means[zoned.estimated] - means[zoned.base])
    intercept = gam.fit.intercept + float(means[zoned.base])
    return replace(
        gam.fit, intercept=intercept, estimates=gam.fit.estimates | {zoned.term: estimate}
    )


def _solve(
    context: Context,
    setup: Setup,
    engine: str,
    effects: Sequence[Effect],
    response: Response,
    near: Fit | None = None,
) -> tuple[dict[Term, Effect], Fit]:
    if engine == "native":
        # Coefficients hold for one basis, whose signs another machine may choose otherwise.
        bases = [effect.block.basis[0].round(6).tolist() for effect in effects]
        smoothing = setup.settings.smoothing
        compute = partial(fitting.fit_gam, effects, response, smoothing=smoothing, near=near)
        fit = context.on_disk(compute, bases)
    else:
        from pricing_core.models.reference.gam import reference_gam  # slow to import

        with context.turn():
            effects, fit = reference_gam(effects, response)
    return {effect.term: effect for effect in effects}, fit
