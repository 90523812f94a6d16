"""Zones: territories grouped by their spatial effect, with Fisher's natural breaks."""

import jenkspy
import numpy as np

from pricing_core.arrays import Codes, Floats

ZONE_GRID = (2, 3, 4, 5, 6, 7)
"""The numbers of zones that the paper tunes over."""

MOST_VALUES = 5000
"""jenkspy takes quadratic time, so a larger map is represented by this many of its quantiles."""


def natural_zones(effect: Floats, zones: int) -> Codes:
    """The zone of each territory, from 0 for the lowest effect. No zone is empty.

    There are fewer zones than asked for if there are fewer distinct effects.
    """
    values = np.sort(effect)
    if len(values) > MOST_VALUES:
        values = values[np.linspace(0, len(values) - 1, MOST_VALUES).round().astype(int)]
    distinct = np.unique(values)
    if len(distinct) <= zones:
        upper = distinct[:-1]
    else:  # jenkspy returns the minimum, and then each class's inclusive upper bound
        upper = np.array(jenkspy.jenks_breaks(values, n_classes=zones)[1:-1])
    return np.unique(np.searchsorted(upper, effect), return_inverse=True)[1].astype(np.int32)


def join_claimless(zone: Codes, claims: Floats) -> Codes:
    """Join each zone without claims to the next higher one, or the highest to the next lower.

    `claims` is by territory. A zone of uninsured territories could not be given a rate.
    """
    rated = np.flatnonzero(np.bincount(zone, weights=claims) > 0)
    return np.minimum(np.searchsorted(rated, zone), len(rated) - 1).astype(np.int32)
