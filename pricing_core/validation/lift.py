"""Predictions against what happened: curves, lift, spreads, residuals, and by any column."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from pricing_core.analysis.groups import grouped
from pricing_core.arrays import Codes, Floats, ratio, totals
from pricing_core.portfolio.checks import Policies
from pricing_core.stages.portfolio import Portfolio
from pricing_core.validation.holdout import Part
from pricing_core.validation.metrics import Ordering

PRIOR_CLAIMS = 10
"""On the map, each territory's ratio is drawn towards 1 with the weight of this many claims."""


def curves(part: Part, key: str) -> pd.DataFrame:
    """By `share` of the weight, cheapest first: the `lorenz` and `concentration` curves."""
    observed, order = part.observed, Ordering(part.rank(key))
    across, grid = order.shares(observed.weights), np.linspace(0, 1, 101)
    up = {"lorenz": part.predictions[key] * observed.weights, "concentration": observed.actual}
    drawn = {name: np.interp(grid, across, order.shares(values)) for name, values in up.items()}
    return pd.DataFrame({"share": grid, **drawn})


def lift(part: Part, key: str) -> pd.DataFrame:
    """In tenths of the weight, by one model's prediction."""
    return _numbered(part, Ordering(part.rank(key)))


def double_lift(part: Part, key: str, against: str) -> pd.DataFrame:
    """In tenths of the weight, by the ratio of two models' predictions."""
    return _numbered(part, Ordering(part.predictions[key] / part.predictions[against]))


def by_column(part: Part, portfolio: Policies, name: str) -> pd.DataFrame:
    """By the levels of any column."""
    levels = grouped(portfolio, name, most=20)
    frame = _grouped(part, levels.codes[part.observed.rows], len(levels.labels))
    return frame.assign(level=levels.labels)[frame["weight"] > 0]


def by_territory(part: Part, portfolio: Portfolio, key: str) -> tuple[Floats, Floats]:
    """Each territory's actual over expected, steadied by `PRIOR_CLAIMS`; and its weight."""
    territories, observed = portfolio.territories, part.observed
    assert territories is not None
    rows = np.flatnonzero(observed.rows)
    prior = PRIOR_CLAIMS * observed.actual.sum() / portfolio.claims[rows].sum()
    actual, expected, weight = (
        territories.sums(values, rows)
        for values in (observed.actual, part.predictions[key] * observed.weights, observed.weights)
    )
    return (actual + prior) / (expected + prior), weight


def spreads(part: Part) -> dict[str, pd.DataFrame]:
    """For a violin plot: each model's smoothed `density` by `value`, on a log scale."""
    found = {}
    for key, values in part.predictions.items():
        logs = np.log(values)
        low, high = np.quantile(logs, [0.001, 0.999])
        if key != "flat" and high - low > 1e-6:
            edges = np.linspace(low - 0.1 * (high - low), high + 0.1 * (high - low), 101)
            counts = np.histogram(logs, edges, weights=part.observed.weights)[0]
            middle = np.exp((edges[1:] + edges[:-1]) / 2)
            density = gaussian_filter1d(counts, 2.5)
            median = np.median(values)
            found[key] = pd.DataFrame({"value": middle, "density": density, "median": median})
    return found


@dataclass(frozen=True)
class Residuals:
    """Standardised residuals: of the log for severity, and Pearson's otherwise."""

    points: pd.DataFrame
    """A sample: `predicted`, `residual`."""
    bins: pd.DataFrame
    """By tenth of the prediction: `predicted`, the residuals' `mean` and `deviation`."""
    p_value: float | None
    """Of Brown and Forsythe's test that the tenths have one variance."""


def residuals(part: Part, key: str) -> Residuals:
    """One model's residuals against its predictions."""
    observed, predicted = part.observed, part.predictions[key]
    y, weights = observed.actual / observed.weights, observed.weights
    if observed.kind.per_claim:
        gaps = np.log(y / predicted)
        gaps -= np.average(gaps, weights=weights)
    else:
        gaps = (y - predicted) / predicted ** (observed.kind.power / 2)
    gaps = gaps * np.sqrt(weights)
    frame = pd.DataFrame({"predicted": predicted, "residual": gaps / (gaps.std() or 1)})
    groups = frame.groupby(Ordering(part.rank(key)).bins(np.ones(len(y)), 10))
    bins = groups.agg(
        predicted=("predicted", "median"), mean=("residual", "mean"), deviation=("residual", "std")
    )
    samples = [group["residual"] for _, group in groups if len(group) > 2]
    testable = len(samples) > 1 and any(sample.nunique() > 2 for sample in samples)
    p_value = float(stats.levene(*samples).pvalue) if testable else None
    return Residuals(frame.sample(min(len(frame), 2000), random_state=0), bins, p_value)


def _numbered(part: Part, order: Ordering) -> pd.DataFrame:
    bins = order.bins(part.observed.weights, 10)
    size = int(bins.max()) + 1
    return _grouped(part, bins, size).assign(level=[str(n) for n in range(1, size + 1)])


def _grouped(part: Part, codes: Codes, size: int) -> pd.DataFrame:
    """The `weight`, the `actual` rate with its `std_error`, and each model's rate."""
    observed = part.observed
    weight = totals(codes, size, observed.weights)
    actual = ratio(totals(codes, size, observed.actual), weight)
    gaps = observed.actual - observed.weights * actual[codes]
    expected = {
        key: ratio(totals(codes, size, values * observed.weights), weight)
        for key, values in part.predictions.items()
    }
    error = ratio(np.sqrt(totals(codes, size, gaps**2)), weight)
    return pd.DataFrame({"weight": weight, "actual": actual, "std_error": error, **expected})
