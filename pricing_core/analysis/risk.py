"""The distribution of a portfolio's total loss, by the fast Fourier transform.

Policies are independent, and each has a random number of claims of random size. The total's
characteristic function then has a closed form in that of the claim sizes, so no scenario is
simulated. The models' parameters are taken as known.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd
from scipy import special, stats

from pricing_core.arrays import Floats, Indices
from pricing_core.errors import InputError
from pricing_core.models import families
from pricing_core.models.response import Statistics
from pricing_core.spec.cover import Cover
from pricing_core.stages.tariff_fit import TariffFit

LEVELS = (0.95, 0.99, 0.995, 0.999)
_LATTICE = 2**17
_SIZE_GROUPS, _COUNT_GROUPS, _ATOMS = 24, 6, 4000
_RARE = 1e-7
"""The expected number of the portfolio's claims that are too large for the lattice to resolve."""


@dataclass(frozen=True)
class Distribution:
    """The distribution of a total: evenly spaced, rising `values` and their `probabilities`."""

    values: Floats
    probabilities: Floats

    @property
    def mean(self) -> float:
        """The expected total."""
        return float(self.values @ self.probabilities)

    @property
    def deviation(self) -> float:
        """The standard deviation."""
        return float(np.sqrt((self.values - self.mean) ** 2 @ self.probabilities))

    def value_at_risk(self, levels: Sequence[float] | Floats) -> Floats:
        """For each level, such as 0.995, the smallest value v with P(total ≤ v) ≥ level."""
        return self.values[np.searchsorted(self.probabilities.cumsum()[:-1], levels)]

    def tail_value_at_risk(self, levels: Sequence[float] | Floats) -> Floats:
        """For each level, the mean of the total S over its worst 1 − level of probability.

        It is VaR + E[max(S − VaR, 0)] / (1 − level).
        """
        risks = self.value_at_risk(levels)
        beyond = [np.maximum(self.values - risk, 0) @ self.probabilities for risk in risks]
        return np.asarray(risks + np.array(beyond) / (1 - np.asarray(levels)))


def total_losses(fitted: TariffFit) -> dict[str, Distribution]:
    """The distribution of the total loss over the portfolio's exposure, by `GAM` and by `GLM`.

    Without a model of amounts, the total is the number of claims.
    """
    exposure, table, cover = fitted.portfolio.exposure, fitted.portfolio.table, fitted.cover
    by_gam = cover.map(lambda model: (model.gam_values, model.gam.fit.statistics))
    by_glm = cover.map(lambda model: (model.glm.rating.expected(table), model.glm.statistics))
    return {"GAM": _total(by_gam, exposure), "GLM": _total(by_glm, exposure)}


def _total(models: Cover[tuple[Floats, Statistics]], exposure: Floats) -> Distribution:
    """The total's distribution, from each model's expected values by policy and its statistics."""
    if models.loss:
        return _tweedie_total(models.loss[0], exposure, models.loss[1])
    assert models.frequency is not None
    counts, sizes, law = models.frequency[0] * exposure, np.ones(len(exposure)), None
    if models.severity:
        sizes, severity = models.severity
        law = SizeLaw(severity.family, severity.dispersion, prod(severity.adjustments.values()))
    return compound(counts, _overdispersion(counts, models.frequency[1]), sizes, law)


def risk_table(totals: dict[str, Distribution], levels: Sequence[float] = LEVELS) -> pd.DataFrame:
    """A row for each `level`, with the columns "<name> VaR" and "<name> TVaR" for each total.

    Compare Henckaerts et al. (2018), table 8, which gives the VaR.
    """
    columns: dict[str, object] = {"level": levels}
    columns |= {f"{name} VaR": total.value_at_risk(levels) for name, total in totals.items()}
    columns |= {f"{name} TVaR": total.tail_value_at_risk(levels) for name, total in totals.items()}
    return pd.DataFrame(columns)


def densities(totals: dict[str, Distribution]) -> pd.DataFrame:
    """The distributions in common bins: each bin's middle as `total`, and its probability by name.

    The bins, about 150 at most, run from the lowest 0.02% quantile to the highest 99.95% one.
    """
    ends = np.array([total.value_at_risk([0.0002, 0.9995]) for total in totals.values()])
    step = max(total.values[1] - total.values[0] for total in totals.values())
    width = step * np.ceil(max(np.ptp(ends), step) / 150 / step)
    edges = np.arange(ends.min() - step / 2, ends.max() + width, width)
    shares = {}
    for name, total in totals.items():
        upper = total.values + (total.values[1] - total.values[0]) / 2
        shares[name] = np.diff(np.interp(edges, upper, total.probabilities.cumsum(), left=0))
    return pd.DataFrame({"total": (edges[:-1] + edges[1:]) / 2, **shares})


def high_quantiles(totals: dict[str, Distribution]) -> pd.DataFrame:
    """Each total's quantiles, under its name, by `level` from 0.9 to 0.999.

    Compare Henckaerts et al. (2018), figure 15, right.
    """
    levels = 1 - np.geomspace(0.1, 0.001, 80)
    quantiles = {name: total.value_at_risk(levels) for name, total in totals.items()}
    return pd.DataFrame({"level": levels, **quantiles})


@dataclass(frozen=True)
class SizeLaw:
    """The law of one claim's size, but for its mean: lognormal, inverse Gaussian, or else gamma."""

    family: families.Family
    dispersion: float
    """φ: the variance of the log (lognormal), Var/mean³ (inverse Gaussian) or Var/mean² (gamma)."""
    loading: float = 1.0
    """The flat adjustments within the mean. They scale a claim and leave its shape."""

    def atoms(self, mean: float, rare: float) -> tuple[Floats, Floats]:
        """The law with this mean as a discrete one: its sizes, and their probabilities.

        Each size is the mean of a narrow slice of the law, so that the overall mean is kept. The
        slices are even on the log scale, up to a size that is exceeded with a chance of about
        `rare`.
        """
        phi = max(self.dispersion, 1e-6)
        if isinstance(self.family, families.Lognormal):
            top = np.exp(-np.sqrt(phi) * special.ndtri(rare) - phi / 2)
            z = (np.log(edges := _edges(top)) + phi / 2) / np.sqrt(phi)
            beyond, mean_beyond = special.ndtr(-z), special.ndtr(np.sqrt(phi) - z)
        elif isinstance(self.family, families.InverseGaussian):
            phi = max(self.dispersion * mean / self.loading, 1e-6)
            edges = _edges(2 + 2 * phi * np.log(1 / rare) + np.sqrt(2 * phi * np.log(1 / rare)))
            # Weighted by its size, an inverse Gaussian with mean 1 has the law of its reciprocal.
            law = stats.invgauss(phi, scale=1 / phi)
            beyond, mean_beyond = law.sf(edges), law.cdf(1 / edges)
        elif type(self.family) is families.Gamma:
            edges = _edges(float(special.gammainccinv(1 / phi, rare)) * phi)
            beyond, mean_beyond = (special.gammaincc(1 / phi + k, edges / phi) for k in (0, 1))
        else:
            raise InputError(f"No law of claim sizes is known for {type(self.family).__name__}.")
        mass, moment = (-np.diff(tail, prepend=1, append=0) for tail in (beyond, mean_beyond))
        held = mass > 1e-3 * rare / _ATOMS
        lower, upper = np.append(0, edges), np.append(edges, 2 * edges[-1])
        inside = np.clip(moment[held] / mass[held], lower[held], upper[held])
        return mean * inside, mass[held]


def compound(counts: Floats, spread: Floats, sizes: Floats, law: SizeLaw | None) -> Distribution:
    """The distribution of independent policies' total loss or, without a `law`, total claims.

    Each array has an entry for each policy. Its number of claims has the mean λ = `counts` and the
    variance λ·(1 + β), with β = `spread`. Its claims have the mean size `sizes`. With ψ the
    characteristic function of one claim, the policy adds to the log of the total's:

        −λ·(1 − ψ)                  if β = 0 (Poisson)
        −λ·log(1 + β·(1 − ψ)) / β   otherwise (negative binomial)

    Policies of nearly equal size and β are pooled. The lattice starts 8 standard deviations below
    the mean, or at 0, and ends 12 above it plus room for the largest claim.
    """
    rare = min(_RARE / counts.sum(), 1e-7)
    groups, variance, largest = [], 0.0, 0.0
    for members in _groups(sizes, _SIZE_GROUPS):
        mean = float(np.average(sizes[members], weights=counts[members]))
        values, mass = (np.ones(1), np.ones(1)) if law is None else law.atoms(mean, rare)
        groups.append((members, values, mass))
        claims = counts[members]
        variance += claims.sum() * (values**2 @ mass) + claims @ spread[members] * mean**2
        largest = max(largest, values.max() + 25 * mean * (1 + spread[members].max()))

    # The transform works modulo the lattice's length, so the lattice need not start at 0.
    expected, deviation = float(counts @ sizes), np.sqrt(variance)
    low = max(expected - 8 * deviation, 0.0)
    step = (expected + 12 * deviation + largest - low) / (_LATTICE - 2)
    step = np.ceil(step) if law is None else step
    exponent = np.zeros(_LATTICE // 2 + 1, dtype=complex)
    for members, values, mass in groups:
        # Each atom is shared between its two lattice points so that its mean is kept.
        below, part = np.divmod(values / step, 1)
        points = np.append(below, below + 1).astype(np.intp)
        lattice = np.bincount(points, np.append(mass * (1 - part), mass * part), _LATTICE)
        gap = mass.sum() - np.fft.rfft(lattice)
        for alike in _groups(spread[members] + 1e-300, _COUNT_GROUPS):
            claims = counts[members][alike]
            beta = float(np.average(spread[members][alike], weights=claims))
            exponent -= claims.sum() * (gap if beta < 1e-6 else np.log(1 + beta * gap) / beta)
    first = int(low / step)
    probabilities = np.roll(np.fft.irfft(np.exp(exponent)), -(first % _LATTICE)).clip(0)
    return Distribution((first + np.arange(_LATTICE)) * step, probabilities / probabilities.sum())


def _edges(top: float) -> Floats:
    return np.geomspace(min(1e-4, top / 10), top, _ATOMS)


def _groups(values: Floats, most: int) -> Iterator[Indices]:
    """The positions of positive values, in groups of equal width on the log scale."""
    logs = np.log(values)
    group = ((logs - logs.min()) / (np.ptp(logs) + 1e-9) * most).astype(np.int8)
    return (members for index in range(most) if len(members := np.flatnonzero(group == index)))


def _overdispersion(counts: Floats, fit: Statistics) -> Floats:
    """Each policy's variance / mean − 1 for its number of claims, whose means are `counts`.

    It is mean/θ for the negative binomial, and otherwise the dispersion less 1, but at least 0. So
    quasi-Poisson counts are taken as negative binomial with the same variance.
    """
    if isinstance(fit.family, families.NegativeBinomial):
        return counts / fit.family.shape
    return np.full(len(counts), max(fit.dispersion - 1, 0.0))


def _tweedie_total(annual: Floats, exposure: Floats, fit: Statistics) -> Distribution:
    """The total under a Tweedie model, as a Poisson number of gamma claims for each policy.

    With the power p, the dispersion φ, and μ the annual loss without its flat adjustments:

        expected claims = exposure × μ^(2 − p) / (φ·(2 − p))
        gamma shape = (2 − p) / (p − 1)
    """
    power, modelled = fit.family.shape, annual / prod(fit.adjustments.values())
    counts = exposure * modelled ** (2 - power) / (fit.dispersion * (2 - power))
    law = SizeLaw(families.Gamma(), (power - 1) / (2 - power))
    return compound(counts, np.zeros(len(counts)), annual * exposure / counts, law)
