"""Bühlmann–Straub credibility, alone and iterated with a GLM (Ohlsson 2008)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pricing_core.arrays import Codes, Floats, totals
from pricing_core.errors import InputError
from pricing_core.models.effects import Effect
from pricing_core.models.fitting import Fit
from pricing_core.models.response import Response
from pricing_core.portfolio.table import Levels

MOST_ROUNDS = 200
_REMEMBERED = 8


@dataclass(frozen=True)
class Credibility:
    """Each group's experience, and how far to believe it."""

    weights: Floats
    means: Floats
    """0 for a group without weight."""
    z: Floats
    within: float
    between: float
    """As estimated. If it is not positive, every z is 0."""

    @property
    def collective(self) -> float:
        """The mean of the groups by credibility, or by weight if none has any."""
        return float(np.average(self.means, weights=self.z if self.z.any() else self.weights))

    def premiums(self, collective: float) -> Floats:
        """z × the group's mean + (1 − z) × the collective."""
        return collective + self.z * (self.means - collective)


def buhlmann_straub(
    groups: Codes, size: int, ratios: Floats, weights: Floats, name: str
) -> Credibility:
    """The unbiased variance estimators of Bühlmann and Straub (1970), for the groups in `name`."""
    total = totals(groups, size, weights)
    seen = total > 0
    count, spare = int(seen.sum()), int(np.count_nonzero(weights) - seen.sum())
    if count < 2 or spare < 1:
        raise InputError(
            f"Credibility needs two or more groups, and more than one row in some. Column "
            f"{name!r} has {count:,} in {count + spare:,} rows that count."
        )
    means = totals(groups, size, weights * ratios) / np.where(seen, total, 1)
    within = float(weights @ (ratios - means.take(groups)) ** 2) / spare
    whole = total.sum()
    spread = total @ (means - total @ means / whole) ** 2
    between = float((spread - (count - 1) * within) / (whole - total @ total / whole))
    z = np.zeros(size)
    if between > 0:
        z[seen] = total[seen] / (total[seen] + within / between)
    return Credibility(total, means, z, within, between)


@dataclass(frozen=True)
class Credible:
    """A GLM, and the relativities of the many-level factors that were fitted in turn with it."""

    fit: Fit
    offset: Floats
    """The log of each row's relativities."""
    relativities: dict[str, Floats]
    credibility: dict[str, Credibility]


def fit_with_credibility(
    effects: Sequence[Effect],
    response: Response,
    factors: Mapping[str, Levels],
    fit_glm: Callable[[Sequence[Effect], Response], Fit],
) -> Credible:
    """Fit the GLM with the factors as an offset, and the factors on its residuals, until both rest.

    A level's relativity is z × its observed over expected + (1 − z), with the GLM's own weights.
    """
    codes = {name: response.select(levels.codes) for name, levels in factors.items()}
    ends = np.cumsum([len(levels.labels) for levels in factors.values()])
    family = response.family
    tried: list[Floats] = [np.zeros(ends[-1])]
    found: list[Floats] = []
    for _ in range(MOST_ROUNDS):
        logs = dict(zip(factors, np.split(tried[-1], ends[:-1]), strict=True))
        offset = np.sum([logs[name].take(codes[name]) for name in factors], axis=0)
        fit = fit_glm(effects, replace(response, family=family).shifted(offset))
        family = fit.statistics.family
        eta, credibility = fit.linear_predictor(effects, len(response)) + offset, {}
        for name, levels in factors.items():
            eta = eta - logs[name].take(codes[name])
            credibility[name] = buhlmann_straub(
                codes[name],
                len(levels.labels),
                family.relative(response.y, eta),
                family.information(response.weights, eta),
                name,
            )
            shrunk = credibility[name].premiums(family.response(np.ones(1))[0])
            logs[name] = np.log(np.maximum(shrunk, 1e-6)) if family.log_link else shrunk
            eta = eta + logs[name].take(codes[name])
        found.append(np.concatenate(list(logs.values())))
        if converged := bool(np.abs(found[-1] - tried[-1]).max() < 1e-7):
            break
        tried.append(_extrapolated(tried[-_REMEMBERED:], found[-_REMEMBERED:]))
    edf = fit.statistics.edf + sum(float(c.z.sum()) for c in credibility.values())
    statistics = replace(response, family=family).statistics(
        eta, edf, converged=converged and fit.statistics.converged
    )
    relativities = {name: np.exp(values) for name, values in logs.items()}
    return Credible(replace(fit, statistics=statistics), offset, relativities, credibility)


def _extrapolated(tried: Sequence[Floats], found: Sequence[Floats]) -> Floats:
    """Anderson's mixing. Plain rounds crawl where the levels say much the same as a term."""
    results = np.array(found)
    gaps = results - np.array(tried)
    if len(gaps) < 2:
        return found[-1]
    mix = np.linalg.lstsq(np.diff(gaps, axis=0).T, gaps[-1], rcond=1e-10)[0]
    return np.asarray(results[-1] - np.clip(mix @ np.diff(results, axis=0), -0.5, 0.5))
