"""Measures of fit and of lift. Tied predictions are taken together, so row order never matters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pricing_core.analysis.groups import has_paid_claim
from pricing_core.arrays import Codes, Floats, Mask, totals
from pricing_core.portfolio.checks import Policies
from pricing_core.spec.cover import BY_QUANTITY, LOSS, ModelKind


@dataclass(frozen=True)
class Observed:
    """What happened on some rows: claims or amounts, and the years or claims that they rest on."""

    kind: ModelKind
    rows: Mask
    actual: Floats
    weights: Floats

    @classmethod
    def of(cls, portfolio: Policies, quantity: str, rows: Mask) -> "Observed":
        """Severity is judged on paid claims, and a premium where the amount is known."""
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
        """Each row's share of the deviance. A negative amount counts as none."""
        y, power = np.maximum(self.actual, 0) / self.weights, self.kind.power
        if power == 1:
            unit = y * np.log(np.where(y > 0, y, 1) / predicted) - y + predicted
        elif power == 2:
            unit = np.log(predicted / y) + y / predicted - 1
        else:
            unit = 2 * (np.sqrt(y) - np.sqrt(predicted)) ** 2 / np.sqrt(predicted)
        return np.asarray(2 * self.weights * unit)


class Ordering:
    """Rows in rising order of a key, with equal keys as one step."""

    def __init__(self, key: Floats) -> None:
        # Rounded, since two routes to one premium can differ in the last bit.
        steps, self.keys = pd.factorize(np.log(key).round(11), sort=True)
        self.steps: Codes = steps.astype(np.int32)

    def shares(self, values: Floats) -> Floats:
        """The share of the values up to each step, from 0 to 1."""
        sums = np.cumsum(totals(self.steps, len(self.keys), values))
        return np.append(0, sums / sums[-1])

    def area(self, across: Floats, up: Floats) -> float:
        """Under the curve of one's shares against the other's."""
        return float(np.trapezoid(self.shares(up), self.shares(across)))

    def bins(self, weights: Floats, count: int) -> Codes:
        """Each row's bin among up to `count` of about equal weight."""
        shares = self.shares(weights)
        slots = np.minimum((shares[1:] + shares[:-1]) / 2 * count, count - 1).astype(np.int64)
        return np.unique(slots, return_inverse=True)[1].astype(np.int32)[self.steps]


@dataclass(frozen=True)
class Gini:
    """Twice the area between an ordered Lorenz curve and the diagonal (Frees et al. 2011)."""

    ordering: Ordering
    base: Floats
    losses: Floats

    @cached_property
    def value(self) -> float:
        """Equation (2.6) of Verschuren (2022)."""
        return 1 - 2 * self.ordering.area(self.base, self.losses)

    def std_error(self, holders: Codes | None = None) -> float:
        """Equation (2.7) over the number of rows, with a policyholder's rows taken as one."""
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
    """All measures of one model. `rank` orders the rows, if the prediction itself is not to.

    `re`, `abc` and `icc` are those of Staudt and Wagner (2021) and Denuit et al. (2019).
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
    """How much an insurer with the alternative could gain on one that charges the benchmark."""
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
    """Each benchmark's strongest alternative, the least exposed first (Frees et al. 2014)."""
    strongest = ginis.loc[ginis.groupby("benchmark", sort=False)["gini"].idxmax()]
    return strongest.sort_values("gini", kind="stable").reset_index(drop=True)
