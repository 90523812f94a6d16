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
"""How many of the latest rounds Anderson's mixing combines."""


@dataclass(frozen=True)
class Credibility:
    """The Bühlmann–Straub estimates: each group's weight, mean and credibility factor z."""

    weights: Floats
    means: Floats
    """Each group's weighted mean ratio; 0 for a group without weight."""
    z: Floats
    within: float
    """The variance within a group, of a ratio with weight 1."""
    between: float
    """The estimated variance between the groups' true means. If not positive, every z is 0."""

    @property
    def collective(self) -> float:
        """The mean of the groups' means, weighted by z, or by their weights if every z is 0."""
        return float(np.average(self.means, weights=self.z if self.z.any() else self.weights))

    def premiums(self, collective: float) -> Floats:
        """Each group's credibility estimate: z × its mean + (1 − z) × `collective`."""
        return collective + self.z * (self.means - collective)


def buhlmann_straub(
    groups: Codes, size: int, ratios: Floats, weights: Floats, name: str
) -> Credibility:
    """Estimate each group's credibility with the unbiased variances of Bühlmann and Straub (1970).

    Each row has a group from 0 to `size` − 1, a ratio x and a weight w. Of the n rows and G groups
    that have weight, group g has the total weight w_g and the weighted mean m_g. All together have
    W and m.

        within = Σ w·(x − m_g)² / (n − G)
        between = (Σ w_g·(m_g − m)² − (G − 1)·within) / (W − Σ w_g²/W)
        z_g = w_g / (w_g + within/between)

    It is an `InputError`, about the column `name`, unless G ≥ 2 and n > G.
    """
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
    """For each of the model's rows, the sum of the factors' log relativities."""
    relativities: dict[str, Floats]
    """By factor, the relativity of each level."""
    credibility: dict[str, Credibility]


def fit_with_credibility(
    effects: Sequence[Effect],
    response: Response,
    factors: Mapping[str, Levels],
    fit_glm: Callable[[Sequence[Effect], Response], Fit],
) -> Credible:
    """Fit a GLM and the credibility relativities of many-level factors in turn, until both rest.

    Each round fits the GLM with the factors as an offset, and then each factor to what the GLM and
    the other factors leave. A level's relativity is

        z × observed/expected + (1 − z)

    with Bühlmann–Straub's z, and the GLM's expected information as the rows' weights. For the
    lognormal it is exp(z × the mean residual of the logs).

    The rounds end when no log relativity moves by 10⁻⁷, or after `MOST_ROUNDS`. The fit's
    statistics include the factors, which count as Σz degrees of freedom.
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
    """The log relativities to try next, by Anderson's mixing of the latest rounds.

    Each round turned its `tried` into its `found`. The mix of rounds whose gaps between the two
    best cancel gives the next try, held within ±0.5 of the last result. Plain rounds crawl where
    the levels say much the same as a term of the GLM.
    """
    results = np.array(found)
    gaps = results - np.array(tried)
    if len(gaps) < 2:
        return found[-1]
    mix = np.linalg.lstsq(np.diff(gaps, axis=0).T, gaps[-1], rcond=1e-10)[0]
    return np.asarray(results[-1] - np.clip(mix @ np.diff(results, axis=0), -0.5, 0.5))
