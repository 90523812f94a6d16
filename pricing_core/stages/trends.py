"""Yearly trends, net of the change in mix, and the factor that carries losses to a future year."""

from contextlib import suppress
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd

from pricing_core.arrays import totals, with_interval
from pricing_core.errors import InputError
from pricing_core.models.effects import categorical_effect
from pricing_core.models.fitting import fit_glm
from pricing_core.portfolio.cells import find_level
from pricing_core.portfolio.periods import years_in
from pricing_core.spec.cover import KINDS, Cover
from pricing_core.spec.review import TrendSpec
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.model import Model
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.refinements import Refined
from pricing_core.terms import Term

VAGUE = 0.15


@dataclass(frozen=True)
class Trend:
    """The growth a year of one model's quantity, with its 95% interval."""

    rate: float
    lower: float
    upper: float
    years: pd.DataFrame
    """By `year`: its `exposure`; its `relativity` against the line's first year, from `lower` to
    `upper`; the `line`; and what is `observed` with the change in mix left in."""


def trend_of(model: Model) -> Trend:
    """The trend in a model's year effects. It takes claims in two years or more."""
    return _trend(model.context, model.portfolio, model.refined)


def trends(cover: Cover[Model]) -> dict[str, Trend]:
    """The trend of each model that has claims in several years."""
    found = {}
    for name, model in cover.items():
        with suppress(InputError):
            found[name] = trend_of(model)
    return found


@stage("{model}_trend", keep=4)
def _trend(context: Context, portfolio: Portfolio, refined: Refined) -> Trend:
    """Refit the tariff's classes with a free level for each year, and fit a line to their logs.

    The line is by generalised least squares. If the years stray from it by more than chance, its
    standard error is widened by √(χ² / degrees of freedom).
    """
    years, response = years_in(portfolio, "A trend"), refined.response
    effect = categorical_effect(
        Term("categorical", ("year of the trend",)), years, portfolio, response
    )
    if not len(effect.estimated):
        raise InputError(f"A {response.name} trend needs claims in two years or more.")
    effects = [effect, *refined.effects]  # first, so that it is a control by year that is aliased
    fit = fit_glm(effects, response)
    estimate, at = fit.estimates[effect.term], np.array(years.labels, dtype=float)
    gaps, precision = at[effect.estimated] - at[effect.base], np.linalg.pinv(estimate.covariance)
    information = max(float(gaps @ precision @ gaps), 1e-300)
    slope = float(gaps @ precision @ estimate.coefficients) / information
    stray = estimate.coefficients - slope * gaps
    spread = max(float(stray @ precision @ stray) / max(len(gaps) - 1, 1), 1.0)
    error = min(float(np.sqrt(spread / information)), 2.0)

    eta, codes = fit.linear_predictor(effects, len(response)), effect.block.codes
    weights = totals(codes, len(at), fit.statistics.family.information(response.weights, eta))
    used = effect.claims > 0
    weights, at, logs = weights[used], at[used], (effect.block.basis @ estimate.coefficients)[used]
    line = slope * (at - at[0])
    means = [
        totals(codes, len(used), v)[used] for v in (response.weights * response.y, response.weights)
    ]
    plain = np.log(means[0] / means[1]) if response.family.log_link else means[0] / means[1]
    logs, plain = (v - np.average(v - line, weights=weights) for v in (logs, plain))
    relativity, lower, upper = with_interval(logs, np.sqrt(fit.statistics.dispersion / weights))
    columns = {"year": np.array(years.labels)[used], "exposure": effect.exposure[used]}
    columns |= {"relativity": relativity, "lower": lower, "upper": upper}
    frame = pd.DataFrame(columns | {"line": np.exp(line), "observed": np.exp(plain)})
    rate, low, high = np.expm1([slope, slope - 1.96 * error, slope + 1.96 * error]).tolist()
    return Trend(rate, low, high, frame)


def rates_of(cover: Cover[Model], settings: TrendSpec) -> dict[str, float]:
    """The yearly rate that each key of `[trend]` gives, with "estimated" filled in."""
    rates = {}
    for name in KINDS:
        if (rate := getattr(settings, name)) == "estimated" and name not in cover:
            raise InputError(f"There is no {name} model to estimate a trend from.")
        if rate is not None:
            rates[name] = trend_of(cover[name]).rate if rate == "estimated" else rate
    return rates


def on_trends(cover: Cover[Model], settings: TrendSpec) -> list[str]:
    """A warning for each estimate that is applied although its interval is over `VAGUE` wide."""
    accepted = {n: trend_of(m) for n, m in cover.items() if getattr(settings, n) == "estimated"}
    return [
        f"The {name} trend of {own.rate:+z.1%} a year is applied, but could be anything from "
        f"{own.lower:+z.0%} to {own.upper:+z.0%}. Give a rate of your own."
        for name, own in accepted.items()
        if own.upper - own.lower > VAGUE
    ]


def year_priced(portfolio: Portfolio, settings: TrendSpec) -> float:
    """The year that the rates are for."""
    last = float(years_in(portfolio, "A trend").labels[-1])
    if settings.to is not None and not last - 1 <= settings.to <= last + 20:
        raise InputError(f"The data end in {last:.0f}, so the trend cannot go to {settings.to:g}.")
    return last + 1 if settings.to is None else settings.to


def trend_factor(portfolio: Portfolio, cover: Cover[Model], settings: TrendSpec) -> float:
    """Σ share × (1 + rate)^(year priced − year), over the years whose level the tariff has.

    Those are all years, by their share of the losses. If a control prices every policy as one
    year, it is that year alone: the trend up to it is in the tariff already.
    """
    growth = prod(1 + rate for rate in rates_of(cover, settings).values())
    years = years_in(portfolio, "A trend")
    for name, model in cover.items():
        if (period := portfolio.columns.period) in model.glm.rating.reads:
            raise InputError(
                f"The {name} tariff rates {period!r}, so a trend would count the years twice. "
                "Make it a control."
            )
    shares = totals(years.codes, len(years.labels), portfolio.amount)
    for name, control in next(iter(cover.values())).controls.items():
        if control.at is not None:
            levels = portfolio.table.levels(name)
            rows = levels.codes == levels.labels.index(find_level(control.at, levels.labels))
            if len(own := np.unique(years.codes[rows])) == 1:
                shares = 1.0 * (np.arange(len(shares)) == own[0])
    spans = year_priced(portfolio, settings) - np.array(years.labels, dtype=float)
    return float(shares @ growth**spans / shares.sum())
