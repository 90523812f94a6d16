"""Actual against expected losses under the tariff in force, and where it is furthest off."""

import numpy as np
import pandas as pd

from pricing_core.analysis.groups import quantile_bands
from pricing_core.arrays import ratio, totals
from pricing_core.portfolio.table import Levels
from pricing_core.stages.portfolio import Portfolio
from pricing_core.tariff.comparison import on_shared_classes
from pricing_core.tariff.tables import RatingModel

_COLUMNS = ["factor", "level", "exposure", "actual", "expected", "ratio", "lower", "upper"]


def mispricing(portfolio: Portfolio, rating: RatingModel) -> pd.DataFrame:
    """A row for each `factor` and `level`, the factor with the most `at_stake` first.

    The factors are the tariff's, and the portfolio's others in up to ten levels. `actual` is the
    losses with each average claim capped at the 99th percentile. `expected` is the tariff's share
    of their total, and `ratio` is actual / expected, from `lower` to `upper`.

    `at_stake` is the share of all losses that a level is mispriced by, as far as that is credible:
    Z × |actual − expected| / total. Z is Bühlmann's, from the spread between the factor's levels
    beyond what compound Poisson losses have by chance.
    """
    paid = (portfolio.amount > 0) & (portfolio.claims > 0)
    cap = np.quantile(portfolio.amount[paid] / portfolio.claims[paid], 0.99)
    actual = portfolio.amount.clip(0, cap * portfolio.claims.clip(1))
    expected = rating.expected(portfolio.table) * portfolio.exposure
    expected *= actual.sum() / expected.sum()
    unit = float(((actual - expected) ** 2).sum() / expected.sum())
    frames = []
    for name, levels in _factors(portfolio, rating).items():
        a, e, exposure = (
            totals(levels.codes, len(levels.labels), v)
            for v in (actual, expected, portfolio.exposure)
        )
        beyond = np.nansum(ratio((a - e) ** 2, e)) - unit * (np.count_nonzero(e) - 1)
        between = max(beyond, 0) / max(e.sum() - e @ e / e.sum(), 1e-300)
        found, error = ratio(a, e), 1.96 * np.sqrt(ratio(np.full(len(e), unit), e))
        values = name, levels.labels, exposure, a, e, found, (found - error).clip(0), found + error
        frame = pd.DataFrame(dict(zip(_COLUMNS, values, strict=True)))
        frame["at_stake"] = between * e / (between * e + unit) * np.abs(a - e) / actual.sum()
        frames.append(frame[exposure > 0])
    frames.sort(key=lambda frame: -frame["at_stake"].sum())
    return (
        pd.concat(frames, ignore_index=True)
        if frames
        else pd.DataFrame(columns=[*_COLUMNS, "at_stake"])
    )


def _factors(portfolio: Portfolio, rating: RatingModel) -> dict[str, Levels]:
    shared = on_shared_classes([rating.tables], portfolio)
    found = {factor.factor: factor.rule.assign(portfolio.table) for factor in shared}
    rated = {factor.rule.reads for factor in shared}
    for factor in portfolio.factors:
        if factor.proposal("recommended") and (factor.column,) not in rated:
            found[f"{factor.column} (not rated)"] = quantile_bands(portfolio, factor.column, 10)
    return found
