"""Measures of fit and of lift. Tied predictions are taken together, so row order never matters.

A prediction is a positive rate per unit of weight: per year, or for severity per claim.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pricing_core.analysis.groups import has_paid_claim
from pricing_core.arrays import Codes, Floats, Mask, totals
from pricing_core.memo import lazy
from pricing_core.portfolio.checks import Policies
from pricing_core.spec.cover import BY_QUANTITY, LOSS, ModelKind


@dataclass(frozen=True)
class Observed:
    """What happened on some rows of a portfolio, for one quantity."""

    kind: ModelKind
    rows: Mask
    """Which of the portfolio's rows count. `actual` and `weights` hold only these."""
    actual: Floats
    """Each row's total: its number of claims for frequency, and otherwise its amount."""
    weights: Floats
    """Each row's number of claims for severity, and otherwise its exposure."""

    @classmethod
    def of(cls, portfolio: Policies, quantity: str, rows: Mask) -> "Observed":
        """The observations of a quantity on these rows.

        Severity keeps only the rows with a paid claim. For the premium, a claim without a known
        amount counts at the portfolio's average cost.
        """
        kind = BY_QUANTITY[quantity]
        if kind.per_claim:
            rows = rows & has_paid_claim(portfolio)
        actual = (portfolio.amount if kind.in_money else portfolio.claims)[rows]
        weights = portfolio.claims if kind.per_claim else portfolio.exposure
        if kind is LOSS and portfolio.uncosted.any():
            costed = portfolio.claims[~portfolio.uncosted].sum()
            average = portfolio.amount.sum() / costed * portfolio.claims[rows]
            actual = np.where(portfolio.uncosted[rows], average, actual)
        return cls(kind, rows, actual, weights[rows])

    def deviances(self, predicted: Floats) -> Floats:
        """Each row's weighted Tweedie deviance, at a dispersion of 1.

        The power is 1 (Poisson) for frequency, 2 (gamma) for severity and 1.5 for the premium. A
        negative amount counts as 0.
        """
        y, power = np.maximum(self.actual, 0) / self.weights, self.kind.power
        if power == 1:
            unit = y * np.log(np.where(y > 0, y, 1) / predicted) - y + predicted
        elif power == 2:
            unit = np.log(predicted / y) + y / predicted - 1
        else:
            unit = 2 * (np.sqrt(y) - np.sqrt(predicted)) ** 2 / np.sqrt(predicted)
        return np.asarray(2 * self.weights * unit)


class Ordering:
    """Rows in rising order of a positive key, with equal keys as one step.

    `steps` is each row's step, counted from 0, and `keys` holds the log of each step's key.
    """

    def __init__(self, key: Floats) -> None:
        # Rounded, since two routes to one premium can differ in the last bit.
        steps, self.keys = pd.factorize(np.log(key).round(11), sort=True)
        self.steps: Codes = steps.astype(np.int32)

    def shares(self, values: Floats) -> Floats:
        """The cumulative share of the rows' values: 0, and then one entry after each step."""
        sums = np.cumsum(totals(self.steps, len(self.keys), values))
        return np.append(0, sums / sums[-1])

    def area(self, across: Floats, up: Floats) -> float:
        """The area under the curve of the `shares` of `up` against those of `across`."""
        return float(np.trapezoid(self.shares(up), self.shares(across)))

    def bins(self, weights: Floats, count: int) -> Codes:
        """Each row's bin, from 0, among up to `count` of about equal weight. No step is split."""
        shares = self.shares(weights)
        slots = np.minimum((shares[1:] + shares[:-1]) / 2 * count, count - 1).astype(np.int64)
        return np.unique(slots, return_inverse=True)[1].astype(np.int32)[self.steps]


@dataclass(frozen=True)
class Gini:
    """The Gini index of an ordered Lorenz curve (Frees et al. 2011).

    Along the `ordering`, the curve plots the cumulative share of the `losses` against that of the
    `base`: each row's weight, or its premium under a benchmark. The index is positive if the rows
    that come last have more than their share of the losses.
    """

    ordering: Ordering
    base: Floats
    losses: Floats

    @lazy
    def value(self) -> float:
        """1 − 2 × the area under the curve: Verschuren (2022), equation (2.6)."""
        return 1 - 2 * self.ordering.area(self.base, self.losses)

    def std_error(self, holders: Codes | None = None) -> float:
        """The index's asymptotic standard error, after Verschuren (2022), equation (2.7).

        It is computed from each row's influence on the index. Given `holders`, the influences of a
        policyholder's rows are summed first, since those rows are not independent.
        """
        order, base, losses = self.ordering, self.base / self.base.sum(), self.losses
        losses = losses / losses.sum()
        below_base, below_losses = (
            ((shares[1:] + shares[:-1]) / 2)[order.steps]
            for shares in (order.shares(base), order.shares(losses))
        )
        area = (1 - self.value) / 2
        influence = base * (below_losses - area) + losses * (1 - below_base - area)
        if holders is not None:
            influence = totals(holders, int(holders.max()) + 1, influence)
        return 2 * float(np.sqrt(influence @ influence))


def measures(
    observed: Observed, predicted: Floats, holders: Codes | None = None, rank: Floats | None = None
) -> dict[str, float]:
    """One model's measures of fit and lift, by name.

        deviance        the total deviance over the total weight
        rmse, mae       of each row's total; for severity, of its average claim, weighted by claims
        re              1 − predicted total / actual total
        gini            the `Gini` of the actual values against the weights, with `gini_std_error`
        icc             the area under the concentration curve, (1 − gini) / 2
        abc             that area less the one under the Lorenz curve of the predictions

    The curves order the rows by `rank`, or else by the prediction. Staudt and Wagner (2021) take
    `abc` and `icc` from Denuit et al. (2019).
    """
    actual, weights = observed.actual, observed.weights
    expected, order = predicted * weights, Ordering(predicted if rank is None else rank)
    # An average claim weighs as its claims do; a policy's claims or losses weigh as one policy.
    by_claim = observed.kind.per_claim
    errors = (actual - expected) / (weights if by_claim else 1)
    gini = Gini(order, weights, actual)
    concentration = (1 - gini.value) / 2
    return {
        "deviance": float(observed.deviances(predicted).sum() / weights.sum()),
        "rmse": float(np.sqrt(np.average(errors**2, weights=weights if by_claim else None))),
        "mae": float(np.average(np.abs(errors), weights=weights if by_claim else None)),
        "re": float(1 - expected.sum() / actual.sum()),
        "gini": gini.value,
        "gini_std_error": gini.std_error(holders),
        "abc": concentration - order.area(weights, expected),
        "icc": concentration,
    }


def ratio_gini(observed: Observed, benchmark: Floats, alternative: Floats) -> Gini:
    """The Gini of the losses against the benchmark's premiums, by rising alternative / benchmark.

    The higher it is, the more an insurer with the alternative could gain from one that charges the
    benchmark.
    """
    return Gini(Ordering(alternative / benchmark), benchmark * observed.weights, observed.actual)


def ratio_ginis(
    observed: Observed, predictions: Mapping[str, Floats], holders: Codes | None = None
) -> pd.DataFrame:
    """The `gini` and `std_error` of each `alternative` against each other `benchmark`."""
    rows = []
    for benchmark, charged in predictions.items():
        for alternative, other in predictions.items():
            if alternative != benchmark:
                gini = ratio_gini(observed, charged, other)
                rows.append((benchmark, alternative, gini.value, gini.std_error(holders)))
    return pd.DataFrame(rows, columns=["benchmark", "alternative", "gini", "std_error"])


def minimax(ginis: pd.DataFrame) -> pd.DataFrame:
    """Each benchmark's row of `ratio_ginis` with the highest Gini, sorted from the lowest up.

    The first benchmark is the hardest to select against, and so the choice of the mini-max rule
    (Frees et al. 2014).
    """
    values = ginis["gini"].round(10)  # so that equal models keep their order
    strongest = values.loc[values.groupby(ginis["benchmark"], sort=False).idxmax()]
    return ginis.loc[strongest.sort_values(kind="stable").index].reset_index(drop=True)
