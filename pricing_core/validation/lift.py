"""Tables of predictions against what happened: curves, lift, spreads and residuals.

A row's weight is its exposure or, for severity, its number of claims. A table of groups has each
`level`'s total `weight`, its `actual` rate per unit of weight with a `std_error`, and each compared
model's predicted rate under that model's key.
"""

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
    """One model's Lorenz and concentration curves, at 101 points from 0 to 1.

    The rows are taken from the lowest `Part.rank` up. At each `share` of the weight, `lorenz` is
    the share of the predicted total so far, and `concentration` the share of the actual total.
    """
    observed, order = part.observed, Ordering(part.rank(key))
    across, grid = order.shares(observed.weights), np.linspace(0, 1, 101)
    up = {"lorenz": part.predictions[key] * observed.weights, "concentration": observed.actual}
    drawn = {name: np.interp(grid, across, order.shares(values)) for name, values in up.items()}
    return pd.DataFrame({"share": grid, **drawn})


def lift(part: Part, key: str) -> pd.DataFrame:
    """The table of groups for up to ten bins of about equal weight, by one model's rising rank."""
    return _numbered(part, Ordering(part.rank(key)))


def double_lift(part: Part, key: str, against: str) -> pd.DataFrame:
    """As `lift`, but with the rows in order of one model's prediction over another's."""
    return _numbered(part, Ordering(part.predictions[key] / part.predictions[against]))


def by_column(part: Part, portfolio: Policies, name: str) -> pd.DataFrame:
    """The table of groups for the levels of any column, without those that have no weight."""
    levels = grouped(portfolio, name, most=20)
    frame = _grouped(part, levels.codes[part.observed.rows], len(levels.labels))
    return frame.assign(level=levels.labels)[frame["weight"] > 0]


def by_territory(part: Part, portfolio: Portfolio, key: str) -> tuple[Floats, Floats]:
    """Each territory's ratio of actual to expected under one model, and its total weight.

        ratio = (actual + prior) / (expected + prior)

    The prior is `PRIOR_CLAIMS` claims, of average size where the quantity is in money. It draws a
    territory with little data towards 1.
    """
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
    """By compared model, the distribution of its predictions, for a violin plot.

    Each frame has 100 points: a `value`, evenly spaced on the log scale, and the smoothed weight
    there as `density`, which is not normalised. `median` repeats the unweighted median. The flat
    rate, and any other model whose predictions hardly vary, is left out.
    """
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
    """One model's standardised residuals, and whether their variance is constant."""

    points: pd.DataFrame
    """A sample of up to 2,000 rows, with the columns `predicted` and `residual`."""
    bins: pd.DataFrame
    """By tenth of the rows: the median `predicted`, and the residuals' `mean` and `deviation`."""
    p_value: float | None
    """Of Brown and Forsythe's test that the tenths have one variance; None with too little data."""


def residuals(part: Part, key: str) -> Residuals:
    """One model's residuals against its predictions, scaled to a standard deviation of 1.

    With the observed rate y, the prediction μ, the weight w and the deviance's power p:

        severity:   √w × (log(y/μ) − its weighted mean)
        otherwise:  √w × (y − μ) / μ^(p/2), Pearson's residual
    """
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
    """The table of groups for up to ten bins along an ordering, with levels counted from "1"."""
    bins = order.bins(part.observed.weights, 10)
    size = int(bins.max()) + 1
    return _grouped(part, bins, size).assign(level=[str(n) for n in range(1, size + 1)])


def _grouped(part: Part, codes: Codes, size: int) -> pd.DataFrame:
    """The table of groups for these codes, without `level`.

    `std_error` is √(Σ gap²) / the group's weight, where a row's gap is its actual total less its
    weight × the group's actual rate.
    """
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
