"""Laws for the size and the number of claims, and the manual premium that they give.

No rating factor is used. The laws are those of Zanin et al. (2023), section 3.1.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import minimize

from pricing_core.analysis.groups import has_paid_claim, whole_claims
from pricing_core.arrays import Floats, quantile_groups, totals
from pricing_core.errors import InputError
from pricing_core.models.families import FAMILIES, NegativeBinomial
from pricing_core.models.fitting import fit_glm
from pricing_core.models.response import FEWEST_CLAIMS, response_of
from pricing_core.portfolio.checks import Policies
from pricing_core.spec.models import FrequencySpec

_EXACT: dict[str, Any] = {
    "Exponential": stats.expon,
    "Gamma": stats.gamma,
    "Lognormal": stats.lognorm,
    "Weibull": stats.weibull_min,
    "Gumbel": stats.gumbel_r,
    "Logistic": stats.logistic,
}
_SEARCHED: dict[str, tuple[Any, tuple[float, ...]]] = {
    "Pareto (Lomax)": (stats.lomax, (2.5,)),
    "Burr XII": (stats.burr12, (1.5, 1.5)),
    "Burr III": (stats.burr, (1.8, 0.8)),
    "F": (stats.f, (3, 6)),
    "Noncentral F": (stats.ncf, (2, 6, 1)),
    "Noncentral χ²": (stats.ncx2, (1.5, 0.5)),
    "Beta": (stats.beta, (1, 30)),
}
"""The laws that `_searched` fits, each with the shapes that its search starts from."""
_GROUPS = 400


@dataclass(frozen=True)
class SizeLaws:
    """Laws fitted to the average claim of each policy that has a paid one."""

    sizes: Floats
    """In rising order."""
    laws: dict[str, Any]
    """By name, each fitted law as a frozen scipy distribution."""
    ranking: pd.DataFrame
    """By rising `bic`: the `law`, its `mean`, and its `parameters` as text.

    `ks` and `cvm` are the Kolmogorov–Smirnov and Cramér–von Mises statistics.
    """

    def density(self, names: list[str]) -> pd.DataFrame:
        """The share of the sizes from `low` to `high`: `observed`, and under each named law.

        The 60 bins are of equal width on the log scale.
        """
        edges = np.geomspace(0.99 * np.quantile(self.sizes, 0.001), 1.01 * self.sizes[-1], 61)
        shares = {name: np.diff(self.laws[name].cdf(edges)) for name in names}
        observed = np.histogram(self.sizes, edges)[0] / len(self.sizes)
        return pd.DataFrame({"low": edges[:-1], "high": edges[1:], "observed": observed, **shares})

    def quantiles(self, names: list[str]) -> pd.DataFrame:
        """Points for a QQ plot: some `observed` sizes, and each named law's matching quantiles.

        The ith smallest of n sizes is matched at (i − ½) / n. The points are densest in the tail.
        """
        size = len(self.sizes)
        from_top = np.r_[np.geomspace(1, size, 80), np.linspace(1, size, 100)]
        ranks = size - np.unique(from_top.round().astype(int))[::-1]
        fitted = {name: self.laws[name].ppf((ranks + 0.5) / size) for name in names}
        return pd.DataFrame({"observed": self.sizes[ranks], **fitted})


def claim_sizes(portfolio: Policies) -> tuple[Floats, Floats]:
    """The average claim of each policy with a paid one, and its number of claims."""
    paid = has_paid_claim(portfolio)
    sizes = portfolio.amount[paid] / portfolio.claims[paid]
    if len(np.unique(sizes)) < FEWEST_CLAIMS:
        raise InputError(f"Claim-size laws need at least {FEWEST_CLAIMS} different claim sizes.")
    return sizes, portfolio.claims[paid]


def size_laws(sizes: Floats, progress: Callable[[str, float], None] | None = None) -> SizeLaws:
    """Fit each law to the sizes by maximum likelihood, and rank the laws by BIC.

        BIC = parameters × log(number of sizes) − 2 × log-likelihood

    Every law starts at 0, except the Gumbel and the logistic. Those in `_SEARCHED` are fitted to
    grouped sizes, but scored on all. A law without a finite BIC is left out.
    """
    sizes, laws, rows = np.sort(sizes), dict[str, Any](), []
    values, counts = np.unique(sizes, return_counts=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the searches pass through shapes that overflow
        for step, name in enumerate([*_EXACT, "χ²", *_SEARCHED]):
            if progress:
                progress(f"Fitting the {name} law", step / (len(_EXACT) + len(_SEARCHED) + 1))
            if name in _EXACT:
                free = name in ("Gumbel", "Logistic")
                *shapes, start, scale = _EXACT[name].fit(sizes, **({} if free else {"floc": 0}))
                law = _EXACT[name](*shapes, loc=start, scale=scale)
            elif name == "χ²":  # with a scale, it is the gamma law
                law = stats.chi2(2 * laws["Gamma"].args[0], scale=laws["Gamma"].kwds["scale"] / 2)
            else:
                law = _searched(*_SEARCHED[name], values, counts)
            parameters = dict(zip((law.dist.shapes or "").split(", "), law.args, strict=False))
            parameters |= {key: value for key, value in law.kwds.items() if value}
            bic = len(parameters) * np.log(len(sizes)) - 2 * float(counts @ law.logpdf(values))
            if np.isfinite(bic):
                laws[name] = law
                distances = _distances(np.repeat(law.cdf(values), counts))
                written = ", ".join(f"{key} {value:,.5g}" for key, value in parameters.items())
                rows.append((name, bic, *distances, float(law.mean()), written))
    ranking = pd.DataFrame(rows, columns=["law", "bic", "ks", "cvm", "mean", "parameters"])
    return SizeLaws(sizes, laws, ranking.sort_values("bic", kind="stable", ignore_index=True))


def count_laws(portfolio: Policies) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fit the Poisson, geometric and negative binomial laws to the rows' numbers of claims.

    A row's mean is one common rate times its exposure. The geometric law is the negative binomial
    with θ = 1, and the Poisson has θ = ∞. Two tables are returned.

    The first ranks each `law` by `bic`, with its `theta` and, for one year, its `mean` and its
    `variance` = mean + mean²/θ. The second counts the rows by number of `claims`, up to "6 or
    more": `observed`, and as expected under each law.
    """
    response, rows = response_of(portfolio, FrequencySpec()), []
    counts = np.arange(int(min(portfolio.claims.max(), 6)) + 1)
    held = np.minimum(whole_claims(portfolio), counts[-1]).astype(int)
    labels = [*map(str, counts[:-1]), f"{counts[-1]} or more"]
    table = pd.DataFrame({"claims": labels, "observed": np.bincount(held, minlength=len(counts))})
    years, times = np.unique(portfolio.exposure, return_counts=True)
    for name, family, parameters in (
        ("Poisson", FAMILIES["poisson"], 1),
        ("Geometric", NegativeBinomial(shape=1.0), 1),
        ("Negative binomial", FAMILIES["negative_binomial"], 2),
    ):
        fit = fit_glm([], replace(response, family=family))
        rate, theta = float(np.exp(fit.intercept)), fit.statistics.family.shape
        law: Any = stats.poisson(rate * years)
        if name != "Poisson":
            law = stats.nbinom(theta, theta / (theta + rate * years))
        at_least = np.array([times @ law.sf(count - 1) for count in counts])
        table[name] = -np.diff(at_least, append=0)
        bic = parameters * np.log(len(response)) - 2 * fit.statistics.log_likelihood
        theta = np.inf if name == "Poisson" else theta
        rows.append((name, bic, rate, rate + rate**2 / theta, theta))
    ranking = pd.DataFrame(rows, columns=["law", "bic", "mean", "variance", "theta"])
    return ranking.sort_values("bic", ignore_index=True), table


def manual_premium(portfolio: Policies, theta: float) -> tuple[float, float]:
    """The mean and the variance of one policy's total claims S in a year.

    With N the number of claims and X the size of one:

        E[S] = E[N]·E[X]
        Var S = E[N]·Var X + Var N·E[X]²
        Var N = E[N] + E[N]²/θ

    `theta` is infinite for Poisson counts. X is estimated from the claims whose amount is known.
    """
    mean = portfolio.claims.sum() / portfolio.exposure.sum()
    rows, variance = (portfolio.claims > 0) & ~portfolio.uncosted, mean + mean**2 / theta
    claims, amount = portfolio.claims[rows], portfolio.amount[rows]
    size = amount.sum() / claims.sum()
    # The average of k claims has a kth of one claim's variance.
    spread = claims @ (amount / claims - size) ** 2 / max(len(claims) - 1, 1)
    return float(mean * size), float(mean * spread + variance * size**2)


def mean_excess(sizes: Floats) -> pd.DataFrame:
    """The mean of size − threshold among the sizes above it, for up to 120 thresholds.

    The columns are `threshold`, the mean `excess` with its `std_error`, the number of sizes above
    as `claims`, and their summed excess as a `share` of the sum of all sizes.
    """
    sizes = np.sort(sizes)
    above = np.geomspace(min(5, len(sizes) - 1), len(sizes) - 1, 120).astype(int)
    rows = []
    for threshold in np.unique(sizes[-above - 1]):
        if len(excess := sizes[np.searchsorted(sizes, threshold, "right") :] - threshold) > 1:
            error = excess.std(ddof=1) / np.sqrt(len(excess))
            rows.append((threshold, excess.mean(), error, len(excess), excess.sum() / sizes.sum()))
    return pd.DataFrame(rows, columns=["threshold", "excess", "std_error", "claims", "share"])


def _searched(family: Any, shapes: tuple[float, ...], values: Floats, counts: Any) -> Any:
    """Fit a scipy law's shapes and scale by Nelder–Mead, and return it frozen.

    `values` are the distinct sizes, ascending, and `counts` how often each occurs. They are pooled
    into at most `_GROUPS` points. The search starts from `shapes`, with the scale that matches the
    median. The beta law's scale, which is its upper end, is held above the largest size.
    """
    # Groups are narrow both in rank and in log size, so that the tails keep their detail.
    spacing = np.diff(np.log(values), prepend=np.log(values[0])) / np.log(values[-1] / values[0])
    group = quantile_groups(counts / counts.sum() + spacing, _GROUPS)
    weights = totals(group, group[-1] + 1, counts.astype(float))
    points = np.exp(totals(group, len(weights), counts * np.log(values)) / weights)
    floor = values[-1] * (1 + 1e-9) if family is stats.beta else 0.0

    def misfit(logs: Floats) -> float:
        *tried, scale = np.exp(logs)
        value = -weights @ family.logpdf(points, *tried, scale=floor + scale)
        return float(value) if np.isfinite(value) and np.abs(logs[:-1]).max() < 8 else 1e300

    median = np.quantile(values, 0.5, weights=counts, method="inverted_cdf")
    start = np.log([*shapes, median / family.median(*shapes)])
    for _ in range(2):  # a fresh simplex, in case the first has collapsed
        simplex = np.vstack([start, start + 0.5 * np.eye(len(start))])
        options: Any = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-3}
        start = minimize(misfit, start, method="Nelder-Mead", options=options).x
    *best, scale = np.exp(start)
    return family(*best, scale=floor + scale)


def _distances(probabilities: Floats) -> tuple[float, float]:
    """The Kolmogorov–Smirnov and Cramér–von Mises statistics, from a law's CDF at sorted sizes."""
    size = len(probabilities)
    gaps = probabilities - (np.arange(size) + 0.5) / size
    return float(np.abs(gaps).max() + 0.5 / size), float(gaps @ gaps + 1 / (12 * size))
