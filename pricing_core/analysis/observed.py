"""A portfolio's observed experience, before any model: totals by group, and distributions.

A table of experience has the totals `policies` (rows), `exposure`, `claims` and `amount`, and three
ratios, each NaN where its denominator is 0:

    frequency = claims / exposure
    severity = amount / claims
    burning_cost = amount / exposure
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from pricing_core.analysis.groups import grouped, has_paid_claim, round_edges, whole_claims
from pricing_core.arrays import Codes, ratio, totals
from pricing_core.coding import joint
from pricing_core.geography.territories import Territories
from pricing_core.portfolio.checks import Policies
from pricing_core.portfolio.table import Table

_KM_PER_DEGREE = 111.2


def overall(portfolio: Policies) -> dict[str, float]:
    """The experience of the whole portfolio, by column name."""
    row = _experience(portfolio, np.zeros(len(portfolio), dtype=np.int32), 1)
    return {name: float(row[name].iloc[0]) for name in row.columns}


def measures(portfolio: Policies) -> list[str]:
    """The names of the measures of experience that the portfolio has the data for."""
    counts, amounts = portfolio.has_counts, portfolio.has_amounts
    allowed = {
        "exposure": True,
        "frequency": counts,
        "severity": counts and amounts,
        "burning_cost": amounts,
    }
    return [name for name, possible in allowed.items() if possible]


def one_way(portfolio: Policies, name: str) -> pd.DataFrame:
    """The experience of each `level` of a column, as `grouped` forms them."""
    levels = grouped(portfolio, name)
    frame = _experience(portfolio, levels.codes, len(levels.labels))
    frame.insert(0, "level", levels.labels)
    return frame


def two_way(portfolio: Policies, across: str, down: str) -> pd.DataFrame:
    """The experience of every pair of two columns' levels, which are in `across` and `down`.

    `across` runs fastest, and a pair without policies has a row too.
    """
    first, second = (grouped(portfolio, name, most=14) for name in (across, down))
    width, height = len(first.labels), len(second.labels)
    frame = _experience(
        portfolio, joint([second.codes, first.codes], [height, width]), width * height
    )
    frame.insert(0, "across", list(first.labels) * height)
    frame.insert(1, "down", np.repeat(second.labels, width))
    return frame


def by_territory(portfolio: Policies, territories: Territories) -> pd.DataFrame:
    """The experience of each territory, in the map's order, with exposure per km² as `density`."""
    frame = _experience(portfolio, territories.codes, len(territories.names) + 1)[:-1]
    narrowing = np.cos(np.radians(territories.centres[:, 1]))
    area = shapely.area(territories.shapes) * _KM_PER_DEGREE**2 * narrowing
    return frame.assign(density=ratio(frame["exposure"].to_numpy(), area))


def count_distribution(portfolio: Policies) -> pd.DataFrame:
    """The `share` of the rows at each `level` of the number of claims."""
    counts = replace(
        portfolio, table=Table(pd.DataFrame({"claims": whole_claims(portfolio)}), blanks={})
    )
    levels = grouped(counts, "claims", most=20)
    shares = totals(levels.codes, len(levels.labels)) / len(portfolio)
    return pd.DataFrame({"level": levels.labels, "share": shares})


def exposure_distribution(portfolio: Policies) -> pd.DataFrame:
    """The `share` of the rows whose exposure is over `low` and at most `high`.

    The last bin also takes every larger exposure.
    """
    edges = round_edges(0, float(np.quantile(portfolio.exposure, 0.98)), 25)
    edges = edges[: np.searchsorted(edges, portfolio.exposure.max()) + 1]
    bins = np.searchsorted(edges[1:-1], portfolio.exposure).astype(np.int32)
    shares = totals(bins, len(edges) - 1) / len(portfolio)
    return pd.DataFrame({"low": edges[:-1], "high": edges[1:], "share": shares})


def amount_distribution(portfolio: Policies) -> pd.DataFrame:
    """The `share` of the paid claims whose policy's average cost lies from `low` to `high`.

    The 50 bins are of equal width on the log scale.
    """
    paid = has_paid_claim(portfolio)
    claims = portfolio.claims[paid]
    logs = np.log10(portfolio.amount[paid] / claims)
    counts, edges = np.histogram(logs, bins=50, weights=claims)
    shares = counts / max(claims.sum(), 1)
    return pd.DataFrame({"low": 10 ** edges[:-1], "high": 10 ** edges[1:], "share": shares})


def _experience(portfolio: Policies, codes: Codes, size: int) -> pd.DataFrame:
    exposure = totals(codes, size, portfolio.exposure)
    claims = totals(codes, size, portfolio.claims)
    amount = totals(codes, size, portfolio.amount)
    return pd.DataFrame(
        {
            "policies": totals(codes, size),
            "exposure": exposure,
            "claims": claims,
            "amount": amount,
            "frequency": ratio(claims, exposure),
            "severity": ratio(amount, claims),
            "burning_cost": ratio(amount, exposure),
        }
    )
