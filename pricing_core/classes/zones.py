"""Zones: territories grouped by their spatial effect.

The four methods are those of Henckaerts et al. (2018), section 4.1. Each territory counts once,
whatever its exposure and wherever it lies.
"""

import jenkspy
import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from pricing_core.arrays import Codes, Floats, totals
from pricing_core.spec.models import ZoneMethod

ZONE_GRID = (2, 3, 4, 5, 6, 7)
"""The numbers of zones that Henckaerts et al. (2018) compare in table 4."""

ZONE_METHODS: dict[ZoneMethod, str] = {
    "fisher": "Fisher’s natural breaks",
    "equal": "Equal intervals",
    "quantile": "Quantiles",
    "complete": "Complete linkage",
}

MOST_VALUES = 5000
"""Fisher and linkage take quadratic time, so this many quantiles stand for a larger map."""


def find_zones(effect: Floats, zones: int, method: ZoneMethod = "fisher") -> Codes:
    """The zone of each territory, from 0 for the lowest effect. No zone is empty.

    There are fewer zones than asked for if ties or gaps in the effects leave no more.
    """
    upper = zone_bounds(effect, zones, method)
    return np.unique(np.searchsorted(upper, effect), return_inverse=True)[1].astype(np.int32)


def zone_bounds(effect: Floats, zones: int, method: ZoneMethod) -> Floats:
    """The inclusive upper bound of the effect in every zone but the last, ascending.

    - "equal" divides the range of the effects into equal lengths.
    - "quantile" gives each zone about as many territories.
    - "complete" cuts the tree of a complete-linkage clustering.
    - "fisher" minimises the sum of squares within the zones.
    """
    shares = np.arange(1, zones) / zones
    if method == "equal":
        return np.asarray(effect.min() + shares * np.ptp(effect))
    if method == "quantile":
        return np.quantile(effect, shares)
    values = np.sort(effect)
    if len(values) > MOST_VALUES:
        values = values[np.linspace(0, len(values) - 1, MOST_VALUES).round().astype(int)]
    distinct = np.unique(values)
    if len(distinct) <= zones:
        return distinct[:-1]
    if method == "complete":
        cluster = fcluster(linkage(distinct[:, None], "complete"), zones, "maxclust")
        return np.asarray(distinct[:-1][np.diff(cluster) != 0])
    # jenkspy returns the minimum, and then each class's inclusive upper bound.
    return np.array(jenkspy.jenks_breaks(values, n_classes=zones)[1:-1])


def homogeneity(effect: Floats, zone: Codes) -> tuple[float, float]:
    """The goodness of variance fit (GVF) and the tabular accuracy index (TAI) of some zones.

    With s a territory's effect, as in Henckaerts et al. (2018), equations (7) and (8):

        GVF = 1 − Σ (s − its zone's mean)² / Σ (s − the overall mean)²
        TAI = 1 − Σ |s − its zone's mean| / Σ |s − the overall mean|

    Both are 1 if the effect is constant within every zone.
    """
    size = int(zone.max()) + 1
    within = effect - (totals(zone, size, effect) / totals(zone, size))[zone]
    overall = effect - effect.mean()
    if not overall.any():
        return 1.0, 1.0
    gvf = 1 - (within**2).sum() / (overall**2).sum()
    return float(gvf), float(1 - np.abs(within).sum() / np.abs(overall).sum())


def join_claimless(zone: Codes, claims: Floats) -> Codes:
    """Each territory's zone, renumbered from 0, after joining zones without claims to others.

    Such a zone could not be given a rate. It joins the next higher zone with claims or, if there is
    none, the next lower. `claims` is by territory.
    """
    rated = np.flatnonzero(np.bincount(zone, weights=claims) > 0)
    return np.minimum(np.searchsorted(rated, zone), len(rated) - 1).astype(np.int32)
