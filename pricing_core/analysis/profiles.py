"""One column's profile: its exposure, what was observed, and its effect in the GAMs.

Every relativity here is against the average policy: the geometric mean, weighted by exposure. A
profile rests on the GAMs alone, so it stays as it is while classes are tuned.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pricing_core.analysis.effects import Curve, flat_curve
from pricing_core.analysis.groups import has_paid_claim
from pricing_core.arrays import (
    Codes,
    Floats,
    Indices,
    add_up,
    quantile_groups,
    ratio,
    totals,
    with_interval,
)
from pricing_core.classes.rules import Bands
from pricing_core.coding import some_rows
from pricing_core.models.effects import CategoricalEffect, ContinuousEffect
from pricing_core.models.fitting import Estimate
from pricing_core.shrinkage.bins import round_cuts
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.gam import Gam, values_of
from pricing_core.stages.portfolio import Portfolio

MOST_LEVELS_DRAWN = 40
_CELLS = 100
_CLAIMS_A_DOT = 150


@dataclass(frozen=True)
class Outcome:
    """By policy: the `actual` claims or losses, and the `weight` that a rate is per unit of.

    Losses are capped as the model caps them, and then scaled back to their total.
    """

    actual: Floats
    weight: Floats

    def expecting(self, rates: Floats) -> "Expected":
        """What these rates expect, scaled to the actual total. The array is used up for that."""
        values, total = np.multiply(rates, self.weight, out=rates), float(self.actual.sum())
        values *= (scale := total / float(values.sum()))
        squares = add_up(lambda at: ((self.actual[at] - values[at]) ** 2).sum(), len(values))
        return Expected(values, scale, float(squares) / total)


@dataclass(frozen=True)
class Expected:
    """Each policy's claims or losses by some rates, at the total of an `Outcome`."""

    values: Floats
    scale: float
    """What they were multiplied by, to have that total."""
    noise: float
    """The variance of a group's actual total, for each unit of its expected total."""


@dataclass(frozen=True)
class Profile:
    """A column in cells: its levels, or else about a hundred round bins without the blanks."""

    column: str
    cells: pd.DataFrame
    """Each cell's `exposure`, the GAMs' `log` effect, and the `dot` that it is observed in.

    A level has `level`, `relativity`, `lower` and `upper`. A bin has `low` and a mean `value`.
    """
    observed: pd.DataFrame
    """For each dot, the `relativity` that its claims show with all other effects held, from `lower`
    to `upper`, and for bins its mean `value`."""
    curve: Curve | None
    """The GAMs' curve. None for levels."""
    drawn: Indices
    """The cells in the order of the chart. Of very many levels these are the largest, by effect."""
    in_gam: bool

    def codes(self, portfolio: Portfolio) -> Codes:
        """Each policy's cell. A blank number has the code after the last."""
        if self.curve is None:
            return portfolio.table.levels(self.column).codes
        return _codes(portfolio, self.column, tuple(self.cells["low"][1:]))

    def spread(self, logs: Floats) -> float:
        """The standard deviation of log relativities by cell, weighted by exposure."""
        return float(np.sqrt(np.cov(logs, aweights=self.cells["exposure"], ddof=0)))


@stage("outcomes", keep=2, rows=2e7, by_row=True)
def outcome(context: Context, portfolio: Portfolio, quantity: str, cap: float | None) -> Outcome:
    """What happened, for `frequency`, `severity` or `premium`. `cap` is on an average claim."""
    if quantity == "frequency":
        return Outcome(portfolio.claims, portfolio.exposure)
    rows = np.flatnonzero(
        portfolio.amount > 0 if quantity == "premium" else has_paid_claim(portfolio)
    )
    claims, actual = portfolio.claims[rows], np.zeros(len(portfolio))
    capped = portfolio.amount[rows].clip(0, cap and cap * claims.clip(1))
    actual[rows] = capped * (portfolio.losses / capped.sum())
    if quantity == "premium":
        return Outcome(actual, portfolio.exposure)
    weight = np.zeros(len(portfolio))
    weight[rows] = claims
    actual[rows] *= claims.sum() / portfolio.claims.sum()
    return Outcome(actual, weight)


@stage("expected", keep=6, by_row=True)
def by_gams(context: Context, gams: Sequence[Gam], seen: Outcome) -> Expected:
    """What the product of the GAMs expects of each policy, at its own level of any control."""
    return seen.expecting(values_of(gams))


@stage("profiles", keep=256)
def profile(
    context: Context, gams: Sequence[Gam], quantity: str, cap: float | None, column: str
) -> Profile:
    """A column's profile under the product of these GAMs, which need not have it.

        observed relativity = Σ actual / Σ (expected / the column's own effect)

    over a dot's policies, with the totals made equal. The GAMs' errors are taken as independent.
    """
    portfolio = gams[0].setup.portfolio
    own = [
        (effect, gam.fit.estimates[term])
        for gam in gams
        for term, effect in gam.effects.items()
        if term.columns == (column,) and term.kind != "unknown"
    ]
    curves = [(e, estimate) for e, estimate in own if isinstance(e, ContinuousEffect)]
    proposed = next((f.term for f in portfolio.factors if f.column == column), None)
    if len(curves) == len(own) and (own or (proposed and proposed.kind == "smooth")):
        cells, curve = _bins(portfolio, column, curves)
        codes = _codes(portfolio, column, tuple(cells["low"][1:]))
    else:
        cells, curve = _levels(portfolio, column, own), None
        codes = portfolio.table.levels(column).codes
    seen = outcome(context, portfolio, quantity, cap)
    expected = by_gams(context, gams, seen)
    actual, fitted = (totals(codes, len(cells) + 1, v)[:-1] for v in (seen.actual, expected.values))
    dots = np.arange(len(cells), dtype=np.int32)
    if curve:  # roots, so that a thin tail gets dots of its own
        most = int(np.clip(portfolio.claims.sum() / _CLAIMS_A_DOT, 4, 30))
        dots = quantile_groups(np.sqrt(cells["exposure"].to_numpy()), most)
    sums = pd.DataFrame({"actual": actual, "fitted": fitted, "held": fitted / np.exp(cells["log"])})
    sums = sums.groupby(dots).sum()
    found = sums["actual"] / sums["held"]
    error = 1.96 * np.sqrt(expected.noise * sums["fitted"]) / sums["held"]
    ends = {"lower": (found - error).clip(lower=0), "upper": found + error}
    observed = pd.DataFrame({"relativity": found} | ends)
    if curve:
        moments = cells.assign(value=cells["value"] * cells["exposure"]).groupby(dots).sum()
        observed["value"] = moments["value"] / moments["exposure"]
    drawn = np.arange(len(cells))
    if curve is None and len(cells) > MOST_LEVELS_DRAWN:
        drawn = cells.nlargest(MOST_LEVELS_DRAWN, "exposure").sort_values("log").index.to_numpy()
    return Profile(column, cells.assign(dot=dots), observed, curve, drawn, bool(own))


def _codes(portfolio: Portfolio, column: str, cuts: tuple[float, ...]) -> Codes:
    return Bands(column=column, cuts=cuts, unknown=True).codes(portfolio.table)


def _bins(
    portfolio: Portfolio, name: str, curves: Sequence[tuple[ContinuousEffect, Estimate]]
) -> tuple[pd.DataFrame, Curve]:
    column = portfolio.table.numbers(name)
    by_value = column.known_totals(portfolio.exposure)
    values, by_value = column.values[by_value > 0], by_value[by_value > 0]
    cuts = round_cuts(column, _CELLS)
    cell = np.searchsorted(cuts, values, "right").astype(np.int32)
    exposure = totals(cell, len(cuts) + 1, by_value)
    means = ratio(totals(cell, len(cuts) + 1, by_value * values), exposure)
    means = np.maximum(means, [values[0], *cuts])  # rounding must not put one in the class below
    skewed = any(any(effect.skewed) for effect, _ in curves)
    flat = flat_curve(portfolio, name, values, by_value, skewed=skewed)
    points = np.append(means, flat.line["value"])[:, None]
    bases = [(effect.basis.evaluate(points), estimate) for effect, estimate in curves]
    logs, errors = _centred(bases, np.append(exposure, np.zeros(len(flat.line))))
    cells = {"low": [values[0], *cuts], "value": means, "exposure": exposure}
    size = len(means)
    return pd.DataFrame(cells | {"log": logs[:size]}), flat.along(logs[size:], errors[size:])


def _levels(
    portfolio: Portfolio,
    name: str,
    own: Sequence[tuple[CategoricalEffect | ContinuousEffect, Estimate]],
) -> pd.DataFrame:
    levels, bases = portfolio.table.levels(name), []
    exposure = totals(levels.codes, len(levels.labels), portfolio.exposure)
    for effect, estimate in own:
        codes, basis = effect.for_portfolio(portfolio.table)
        bases.append((basis[codes[some_rows(levels.codes, len(exposure))]], estimate))
    logs, errors = _centred(bases, exposure)
    ends = dict(zip(("relativity", "lower", "upper"), with_interval(logs, errors), strict=True))
    return pd.DataFrame({"level": levels.labels, "exposure": exposure, "log": logs} | ends)


def _centred(bases: Sequence[tuple[Floats, Estimate]], weights: Floats) -> tuple[Floats, Floats]:
    """The sum of some effects less its weighted mean, and the standard error of that."""
    logs, variance = np.zeros(len(weights)), np.zeros(len(weights))
    for basis, estimate in bases:
        values, errors = estimate.at(basis - weights @ basis / weights.sum())
        logs, variance = logs + values, variance + errors**2
    return logs, np.sqrt(variance)
