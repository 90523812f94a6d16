"""Where a tariff credibly departs from the claims, along one factor."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import chi2

from pricing_core.analysis.rates import RatedFactor, Rates
from pricing_core.arrays import Codes, quantile_groups, totals
from pricing_core.coding import recoded
from pricing_core.portfolio.cells import number_label

POINTS_LOST, CHANCE = 20.0, 0.002
_MAP_GROUPS = 10


@dataclass(frozen=True)
class Gap:
    """A factor's mispricing."""

    share: float
    """Of the total, what would move between its groups if it were cured."""
    worst: str
    """The group where the most would move."""
    ratio: float
    """What the cure would multiply that group's rate by."""


def gap(rates: Rates, factor: RatedFactor) -> Gap | None:
    """Compare the claims with the tariff in the dots of a profile, or in tenths of the smooth map.

    A shrunken effect departs from the claims on purpose. So a factor that the GAM has is off only
    if the tariff's Pearson χ² is `POINTS_LOST` above the GAM's, and the cure is then the GAM. Any
    other is off if its χ² has a p-value under `CHANCE`, and the cure goes 1 − df / χ² of the way.
    """
    if factor.kind == "pair" or (factor.kind == "map" and not factor.terms):
        return None
    codes, names = _map_groups(rates, factor) if factor.kind == "map" else _dots(rates, factor.name)
    seen = rates.outcome
    sums = seen.actual, rates.expected.values, rates.smooth.values
    actual, tariff, gam = (totals(codes, len(names) + 1, values)[:-1] for values in sums)
    known, noise = tariff > 0, rates.expected.noise
    ours, theirs = (((actual - e)[known] ** 2 / e[known]).sum() / noise for e in (tariff, gam))
    if any(term in rates.models[name].gam.effects for name, term in factor.terms.items()):
        moves = (gam - tariff) * (ours - theirs > POINTS_LOST)
    elif chi2.sf(ours, degrees := known.sum() - 1) < CHANCE:
        moves = (actual - tariff) * (1 - degrees / ours)
    else:
        return None
    if not moves.any():
        return None
    at = int(np.abs(moves).argmax())
    return Gap(np.abs(moves).sum() / seen.actual.sum(), names[at], 1 + moves[at] / tariff[at])


def _dots(rates: Rates, column: str) -> tuple[Codes, list[str]]:
    profile = rates.profile(column)
    if profile.curve is None:
        return rates.dots(column), profile.cells["level"].tolist()
    lows = [number_label(low) for low in profile.cells.groupby("dot")["low"].first()]
    ends = pd.Series(lows).shift(-1).map(" to under {}".format, "ignore").fillna(" and over")
    return rates.dots(column), [low + end for low, end in zip(lows, ends, strict=True)]


def _map_groups(rates: Rates, factor: RatedFactor) -> tuple[Codes, list[str]]:
    model, places = rates.models[next(iter(factor.terms))], rates.fitted.portfolio.territories
    assert places is not None
    order, group = np.argsort(model.territory_effects), np.zeros(len(places.names) + 1, np.int32)
    exposure = places.sums(model.portfolio.exposure)
    group[order] = quantile_groups(exposure[order] + 1e-9, _MAP_GROUPS)
    group[-1] = size = group.max() + 1
    return recoded(group, places.codes), [
        f"part {n} of {size}, from the safest" for n in range(1, size + 1)
    ]
