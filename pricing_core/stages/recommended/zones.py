"""The zones of a shrunken map: territories in order of their effect, parted where that pays."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pricing_core.arrays import Codes, totals
from pricing_core.classes.rules import Zones
from pricing_core.models.fitting import Estimate
from pricing_core.portfolio.table import Levels
from pricing_core.shrinkage.partitions import SLIVER_PRICE, SLIVER_SHARE, Ladder, sorted_runs
from pricing_core.shrinkage.projection import grouped_effect, posterior
from pricing_core.shrinkage.uncertainty import is_proven
from pricing_core.spec.models import MAX_ZONES, ZoneMethod, ZoneSettings
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.gam import Gam, territory_effects, zones_by_effect
from pricing_core.stages.method import Zoning
from pricing_core.stages.recommended.classes import default_alpha
from pricing_core.stages.recommended.gam import information
from pricing_core.terms import Term


def zones(context: Context, gam: Gam, settings: ZoneSettings) -> Zoning:
    """As many zones as the settings ask for, or else as earn the default α: perhaps only one."""
    assert gam.spatial is not None
    earned = int(_ladder(context, gam).pick(default_alpha(context, gam)).max()) + 1
    count = settings.zones or (earned if is_proven(gam.fit.estimates[gam.spatial.term]) else 1)
    return Zoning(count, _zoned(context, gam, count, settings.model_copy(update={"zones": None})))


def zone_scores(context: Context, gam: Gam, settings: ZoneSettings) -> pd.DataFrame:
    """The points of deviance, `loss`, that each number of `zones` gives up against the map."""
    losses = _ladder(context, gam).losses
    scores = pd.DataFrame({"zones": np.arange(1, len(losses) + 1), "loss": losses.clip(0)})
    return scores[np.isfinite(losses)]


def partition(context: Context, gam: Gam, count: int, method: ZoneMethod) -> Codes:
    """Each territory's zone. "fisher" stands for the zones that give up the least deviance."""
    zone = _ladder(context, gam).pick(0, count)
    return (
        zones_by_effect(context, gam, count, method) if method != "fisher" and zone.any() else zone
    )


@stage("{model}_zones", keep=64)
def _ladder(context: Context, gam: Gam) -> Ladder[Codes]:
    places, rows = gam.setup.portfolio.territories, gam.response.rows
    assert places is not None
    mass = places.sums(information(context, gam)[1], rows)
    small = places.sums(None, rows) / (SLIVER_SHARE * len(gam.response))
    found = sorted_runs(territory_effects(context, gam), mass, small, SLIVER_PRICE)
    return Ladder(found.choices[:MAX_ZONES], found.losses[:MAX_ZONES])


@stage("{model}_zones", keep=64)
def _zoned(context: Context, gam: Gam, count: int, settings: ZoneSettings) -> Gam:
    """The GAM with each zone's mean effect in place of its map. Nothing is refitted."""
    portfolio, spatial, places = gam.setup.portfolio, gam.spatial, gam.setup.portfolio.territories
    assert places is not None
    assert spatial is not None
    zone = partition(context, gam, count, settings.zone_method)
    unknown = places.has_unplaced and bool(zone.any())
    rule = Zones(territories=places.locator, zones=(zone + 1).tolist(), unknown=unknown)
    codes = rule.codes(portfolio.table) if zone.any() else np.zeros(len(portfolio), np.int32)
    term, gaps = spatial.term, Term("unknown", spatial.term.columns[:1])
    effect = grouped_effect(term, Levels(codes, rule.labels), portfolio, gam.response)

    weights, size, codes = information(context, gam)[1], len(rule.labels), effect.block.codes
    own = [gam.effects[t] for t in (term, gaps) if t in gam.effects]
    eta = replace(gam.fit, intercept=0.0).linear_predictor(own, len(weights))
    eta *= weights
    means = totals(codes, size, eta) / totals(codes, size, weights).clip(1e-300)
    values = (means - means[effect.base])[effect.estimated]
    covariance = posterior(effect, spatial, gam.fit.estimates[term], weights)
    estimate = Estimate(values, covariance, np.zeros(len(values), bool), len(values))
    intercept = gam.fit.intercept + float(means[effect.base])
    fit = replace(gam.fit, intercept=intercept, estimates=gam.fit.estimates | {term: estimate})
    effects = {t: e for t, e in (gam.effects | {term: effect}).items() if t != gaps}
    return replace(gam, effects=effects, fit=fit, zones=rule)
