"""Response distributions. Each models a rate or an average `y` that has a prior weight `w`.

A Poisson count N with offset log(e) is the rate N/e with weight e: both give the same estimates. So
every family sees the same kind of data, and rows collapse to cells in one way.

`y`, `w` and the linear predictor `eta` (η) have one value a row. The mean is μ = exp(η), and Var
y = φ·V(μ)/w with dispersion φ and variance function V, unless a family says otherwise. Each family
gives its deviance D and its working weights W. Neither is divided by φ.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import digamma, gammaln

from pricing_core.arrays import Floats, add_up
from pricing_core.models.tweedie import profile_likelihood

_TINY = 1e-12
LARGEST_THETA = 1e6
"""The θ that stands for counts with no more spread than the Poisson has."""


class Working(NamedTuple):
    """The weighted least-squares problem that approximates the likelihood around a fit.

    A step of IRLS regresses z = η + `residuals` on the model matrix, with `weights`. In each row,
    weight × residual is the score −½·∂D/∂η.
    """

    weights: Floats
    residuals: Floats
    loss: float
    """The deviance, up to a term that does not depend on the fit."""


class Likelihood(NamedTuple):
    """A log-likelihood, and the dispersion at which it was taken."""

    value: float
    scale: float


@dataclass(frozen=True)
class Family(ABC):
    """A distribution whose linear predictor `eta` is on the log scale of the response."""

    shape: float = 1.0
    """The negative binomial's θ, the Tweedie's power or the quasi-Poisson's φ; otherwise unused."""
    free: bool = False
    """Whether the shape is to be estimated along with the coefficients."""

    shape_name: ClassVar[str | None] = None
    estimates_dispersion: ClassVar[bool] = True
    canonical: ClassVar[bool] = False
    """Whether the weights of `working` are the expected information."""
    rigid_tail: ClassVar[bool] = False
    """Whether Pearson's dispersion can exceed that of the likelihood, as heavy tails make it."""
    collapses: ClassVar[bool] = True
    """Whether rows with one linear predictor may be replaced by their weighted mean."""
    log_link: ClassVar[bool] = True
    """False if the response is on the log scale already."""

    def response(self, values: Floats) -> Floats:
        """Observed rates or averages as the `y` of this family: their logs for the lognormal."""
        return values

    def link(self, mean: float) -> float:
        """The linear predictor of a mean response."""
        return float(np.log(mean))

    def relative(self, y: Floats, eta: Floats) -> Floats:
        """The response with a linear predictor taken out: y/exp(η), or y − η without a log link."""
        return y * np.exp(-eta) if self.log_link else y - eta

    def offset_weights(self, w: Floats, offset: Floats) -> Floats:
        """The prior weights that replace an offset.

        Fitting `relative(y, offset)` with these weights gives the same coefficients as fitting `y`
        with `w` and the offset.
        """
        return self.information(w, offset)

    @abstractmethod
    def working(self, y: Floats, w: Floats, eta: Floats) -> Working:
        """The working weights, working residuals and loss at `eta`.

        The weights are Newton's, ½·∂²D/∂η², unless those can be negative.
        """

    @abstractmethod
    def information(self, w: Floats, eta: Floats) -> Floats:
        """The expected value of Newton's weights, by row: w·μ²/V(μ) under the log link."""

    @abstractmethod
    def deviance(self, y: Floats, w: Floats, eta: Floats) -> float:
        """The deviance D: 2φ times the log-likelihood lost against a perfect fit."""

    @abstractmethod
    def likelihood(self, y: Floats, w: Floats, eta: Floats) -> Likelihood:
        """The log-likelihood, maximised over the dispersion if there is one."""

    def dispersion(self, y: Floats, w: Floats, eta: Floats, edf: float) -> float:
        """Pearson's estimate of φ, or 1 if the family fixes it.

            φ = Σ w·(y − μ)²/V(μ) / (rows − edf)

        The denominator is at least 1.
        """
        if not self.estimates_dispersion:
            return 1.0

        def pearson(rows: slice) -> float:
            weights, residuals, _ = self.working(y[rows], w[rows], eta[rows])
            return float(((weights * residuals) ** 2 / self.information(w[rows], eta[rows])).sum())

        return max(float(add_up(pearson, len(y))) / max(len(y) - edf, 1.0), _TINY)

    def with_best_shape(self, y: Floats, w: Floats, eta: Floats, edf: float) -> Self:
        """The family with its shape estimated at the fitted means; unchanged if it has none."""
        return self

    def held(self) -> Self:
        """The family with its shape no longer free, so that further models share it.

        Their AICs can then be compared with that of the model which estimated the shape.
        """
        return replace(self, free=False)

    @property
    def parameters(self) -> int:
        """How many parameters AIC and BIC count beside the coefficients, as in R."""
        return int(self.estimates_dispersion)


class Poisson(Family):
    """Claim counts, as claims per year `y` over `w` years, with φ = 1.

        V(μ) = μ
        W = w·μ
        D = 2 Σ w·(y·log(y/μ) − y + μ)

    The likelihood is that of the counts w·y.
    """

    estimates_dispersion = False
    canonical = True

    def working(self, y: Floats, w: Floats, eta: Floats) -> Working:
        mean = np.exp(eta)
        expected = w * mean
        loss = 2 * float(expected.sum() - np.einsum("i,i,i->", w, y, eta))
        residuals = np.divide(y, mean, out=mean)
        residuals -= 1
        return Working(expected, residuals, loss)

    def information(self, w: Floats, eta: Floats) -> Floats:
        expected = np.exp(eta)
        return np.multiply(w, expected, out=expected)

    def deviance(self, y: Floats, w: Floats, eta: Floats) -> float:
        def gain(y: Floats, w: Floats, eta: Floats) -> Floats:
            return y * w * (np.log(y) - eta - 1)

        return 2 * _with_expected(gain, y, w, eta)

    def likelihood(self, y: Floats, w: Floats, eta: Floats) -> Likelihood:
        def loss(y: Floats, w: Floats, eta: Floats) -> Floats:
            return np.asarray(gammaln(y * w + 1) - y * w * (eta + np.log(w)))

        return Likelihood(-_with_expected(loss, y, w, eta), 1.0)


class QuasiPoisson(Poisson):
    """Claim counts with the Poisson's estimates and φ times its variance.

    `shape` holds Pearson's φ, and the log-likelihood is the Poisson's divided by it. The AIC is
    therefore the QAIC, and `held` gives all the models compared the same φ.
    """

    estimates_dispersion = True

    def likelihood(self, y: Floats, w: Floats, eta: Floats) -> Likelihood:
        return Likelihood(super().likelihood(y, w, eta).value / self.shape, self.shape)

    def with_best_shape(self, y: Floats, w: Floats, eta: Floats, edf: float) -> Self:
        return replace(self, shape=self.dispersion(y, w, eta, edf))


class NegativeBinomial(Family):
    """Claim counts N = w·y with mean m = w·μ and variance m + m²/θ, where θ is `shape`.

        W = m·(1 + N/θ) / (1 + m/θ)²
        D = 2 Σ (N·log(N/m) − (N + θ)·log((N + θ)/(m + θ)))

    The variance is not proportional to the exposure, so rows cannot be collapsed to cells.
    """

    shape_name = "theta"
    estimates_dispersion = False
    collapses = False

    def working(self, y: Floats, w: Floats, eta: Floats) -> Working:
        theta, counts, mean = self.shape, y * w, w * np.exp(eta)
        damping = 1 + mean / theta
        weights = mean * (1 + counts / theta) / damping**2
        loss = 2 * float(((counts + theta) * np.log1p(mean / theta) - counts * eta).sum())
        return Working(weights, (counts - mean) / damping / weights, loss)

    def information(self, w: Floats, eta: Floats) -> Floats:
        """The expected value of Newton's weights, by row: m/(1 + m/θ)."""
        mean = w * np.exp(eta)
        return mean / (1 + mean / self.shape)

    def offset_weights(self, w: Floats, offset: Floats) -> Floats:
        return w * np.exp(offset)

    def deviance(self, y: Floats, w: Floats, eta: Floats) -> float:
        rate = y[y > 0]
        return self.working(y, w, eta).loss - self.working(rate, w[y > 0], np.log(rate)).loss

    def likelihood(self, y: Floats, w: Floats, eta: Floats) -> Likelihood:
        theta, years = self.shape, w[y > 0]
        counts = y[y > 0] * years
        constant = gammaln(counts + theta) - gammaln(theta) - gammaln(counts + 1)
        constant += counts * np.log(years / theta)
        return Likelihood(float(constant.sum()) - self.working(y, w, eta).loss / 2, 1.0)

    def with_best_shape(self, y: Floats, w: Floats, eta: Floats, edf: float) -> Self:
        """The family with the maximum-likelihood θ at the fitted means.

        θ is `LARGEST_THETA` if the counts are not overdispersed, or the maximum lies beyond 10⁵.
        """
        counts, mean = y * w, w * np.exp(eta)
        sizes, times = np.unique(counts[y > 0].round(9), return_counts=True)

        def slope(log_theta: float) -> float:
            theta = np.exp(log_theta)
            rest = (mean - counts) / (theta + mean) - np.log1p(mean / theta)
            return float(theta * (times @ (digamma(sizes + theta) - digamma(theta)) + rest.sum()))

        if ((counts - mean) ** 2 - counts).sum() <= 0 or slope(np.log(1e5)) > 0:
            return replace(self, shape=LARGEST_THETA)  # no more spread than Poisson counts have
        return replace(self, shape=float(np.exp(brentq(slope, -25, np.log(1e5), xtol=1e-7))))

    def held(self) -> Self:
        """The family unchanged: a free θ stays free."""
        return self  # θ is part of the likelihood, so each model has its own

    @property
    def parameters(self) -> int:
        return 1


class Gamma(Family):
    """Average claim sizes with a constant coefficient of variation.

    The average of w claims is gamma with shape w/φ, and

        V(μ) = μ²
        W = w·y/μ
        D = 2 Σ w·(y/μ − 1 − log(y/μ))
    """

    rigid_tail = True

    def working(self, y: Floats, w: Floats, eta: Floats) -> Working:
        relative = y * np.exp(-eta)
        return Working(w * relative, 1 - 1 / relative, 2 * float((w * (relative + eta)).sum()))

    def information(self, w: Floats, eta: Floats) -> Floats:
        return w

    def deviance(self, y: Floats, w: Floats, eta: Floats) -> float:
        def half(rows: slice) -> float:
            gap = np.log(y[rows]) - eta[rows]
            return float((w[rows] * (np.expm1(gap) - gap)).sum())

        return 2 * float(add_up(half, len(y)))

    def likelihood(self, y: Floats, w: Floats, eta: Floats) -> Likelihood:
        """The log-likelihood at the maximum-likelihood φ.

        With ψ the digamma function, that φ solves Σ w·(log(w/φ) − ψ(w/φ)) = D/2.
        """
        # Not at Pearson's φ: the likelihood is steep there, so that the noise in that
        # estimate would outweigh real differences between models.
        half_deviance = max(self.deviance(y, w, eta) / 2, 1e-8 * len(y))
        weights, times = np.unique(w, return_counts=True)

        def slope(log_precision: float) -> float:
            shape = weights * np.exp(log_precision)
            return float((times * weights) @ (np.log(shape) - digamma(shape))) - half_deviance

        # 1/(2a) < log a − ψ(a) < 1/a brackets the root.
        guess = np.log(len(y) / half_deviance)
        precision = float(np.exp(brentq(slope, guess - 1, guess + 0.5)))
        shape = weights * precision
        normalising = times @ (shape * np.log(shape) - shape - gammaln(shape))
        value = normalising - precision * half_deviance - np.log(y).sum()
        return Likelihood(float(value), 1 / precision)


class Lognormal(Family):
    """Average claim sizes whose log is normal, with mean η and variance φ/w.

    `y` is the log of the average, as in Henckaerts et al. (2018), equation (6), so the fit is
    weighted least squares:

        W = w
        D = Σ w·(y − η)²

    The likelihood is that of the logs, and cannot be compared with another family's. exp(η) is the
    median claim size, and needs a retransformation to become the mean.
    """

    canonical = True
    log_link = False

    def response(self, values: Floats) -> Floats:
        return np.log(values)

    def link(self, mean: float) -> float:
        return mean

    def working(self, y: Floats, w: Floats, eta: Floats) -> Working:
        return Working(w, y - eta, self.deviance(y, w, eta))

    def information(self, w: Floats, eta: Floats) -> Floats:
        return w

    def deviance(self, y: Floats, w: Floats, eta: Floats) -> float:
        return float((w * (y - eta) ** 2).sum())

    def likelihood(self, y: Floats, w: Floats, eta: Floats) -> Likelihood:
        return _normal_likelihood(self.deviance(y, w, eta), w)


class InverseGaussian(Family):
    """Average claim sizes, with a heavier tail than the gamma's.

        V(μ) = μ³
        W = w·y/μ²
        D = Σ w·(y − μ)²/(y·μ²)

    The maximum-likelihood φ is D over the number of rows.
    """

    rigid_tail = True

    def working(self, y: Floats, w: Floats, eta: Floats) -> Working:
        # Newton's own weight is negative below half the mean; this one has the same expectation.
        information, relative = self.information(w, eta), y * np.exp(-eta)
        loss = float((information * (relative - 2)).sum())
        return Working(information * relative, 1 - 1 / relative, loss)

    def information(self, w: Floats, eta: Floats) -> Floats:
        return w * np.exp(-eta)

    def deviance(self, y: Floats, w: Floats, eta: Floats) -> float:
        return float((w * (y * np.exp(-eta) - 1) ** 2 / y).sum())

    def likelihood(self, y: Floats, w: Floats, eta: Floats) -> Likelihood:
        value, scale = _normal_likelihood(self.deviance(y, w, eta), w)
        return Likelihood(value - 1.5 * float(np.log(y).sum()), scale)


class Tweedie(Family):
    """Losses per year: a Poisson number of gamma claims.

    `shape` is the power p, with 1 < p < 2, and

        V(μ) = μᵖ
        W = w·μ^(2−p)·(2 − p + (p − 1)·y/μ)
        D = 2 Σ w·(y·μ^(1−p)/(p − 1) + μ^(2−p)/(2 − p) − y^(2−p)/((p − 1)(2 − p)))
    """

    shape_name = "power"
    rigid_tail = True

    def working(self, y: Floats, w: Floats, eta: Floats) -> Working:
        p, information, relative = self.shape, self.information(w, eta), y * np.exp(-eta)
        curvature = (2 - p) + (p - 1) * relative
        loss = 2 * float((information * (relative / (p - 1) + 1 / (2 - p))).sum())
        return Working(information * curvature, (relative - 1) / curvature, loss)

    def information(self, w: Floats, eta: Floats) -> Floats:
        return w * np.exp((2 - self.shape) * eta)

    def deviance(self, y: Floats, w: Floats, eta: Floats) -> float:
        rate = y[y > 0]
        return self.working(y, w, eta).loss - self.working(rate, w[y > 0], np.log(rate)).loss

    def likelihood(self, y: Floats, w: Floats, eta: Floats) -> Likelihood:
        half_loss = self.working(y, w, eta).loss / 2
        start = max(self.deviance(y, w, eta), 1e-8 * half_loss) / (y > 0).sum() / 2
        return Likelihood(*profile_likelihood(y[y > 0], w[y > 0], half_loss, self.shape, start))

    def with_best_shape(self, y: Floats, w: Floats, eta: Floats, edf: float) -> Self:
        """The family with the power from 1.05 to 1.95 that is most likely at the fitted means."""
        best = minimize_scalar(
            lambda power: -replace(self, shape=power).likelihood(y, w, eta).value,
            bounds=(1.05, 1.95),
            options={"xatol": 3e-4},
        )
        return replace(self, shape=round(float(best.x), 3))


def _normal_likelihood(deviance: float, w: Floats) -> Likelihood:
    """The log-likelihood of normal errors with variance φ/w, at its maximum φ = deviance/rows."""
    variance = max(deviance / len(w), _TINY)
    value = np.log(w).sum() - len(w) * (np.log(2 * np.pi * variance) + 1)
    return Likelihood(float(value) / 2, variance)


FAMILIES: dict[str, Family] = {
    "poisson": Poisson(),
    "quasi_poisson": QuasiPoisson(free=True),
    "negative_binomial": NegativeBinomial(shape=10.0, free=True),
    "gamma": Gamma(),
    "lognormal": Lognormal(),
    "inverse_gaussian": InverseGaussian(),
    "tweedie": Tweedie(shape=1.6, free=True),
}
"""Each family by its name in a spec. A free shape is only a starting value."""


def _with_expected(
    of_claimed: Callable[[Floats, Floats, Floats], Floats], y: Floats, w: Floats, eta: Floats
) -> float:
    """Σ w·exp(η) over all rows, plus the sum of a function of y, w and η over those with y > 0."""

    def of_block(rows: slice) -> float:
        claimed = np.flatnonzero(y[rows] > 0)
        own = of_claimed(y[rows][claimed], w[rows][claimed], eta[rows][claimed])
        return float(own.sum() + (w[rows] * np.exp(eta[rows])).sum())

    return float(add_up(of_block, len(y)))
