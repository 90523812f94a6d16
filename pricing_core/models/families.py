"""Response distributions. Each models a rate or an average `y` that has a prior weight `w`.

A Poisson count N with offset log(e) is the rate N/e with weight e: both give the same
estimates. So every family sees the same kind of data, and rows collapse to cells in one way.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, gammaln

from pricing_core.arrays import Floats

_TINY = 1e-12


class Working(NamedTuple):
    """The weighted least-squares problem that approximates the likelihood around a fit."""

    weights: Floats
    residuals: Floats
    loss: float
    """The deviance, up to a term that does not depend on the fit."""


class Family(ABC):
    """A distribution whose linear predictor `eta` is on the log scale of the response."""

    estimates_dispersion = True
    canonical = True
    """Whether the observed information equals the expected."""

    def response(self, values: Floats) -> Floats:
        """The observed rates or averages, on the scale on which they are averaged."""
        return values

    def link(self, mean: float) -> float:
        """The linear predictor of a mean response."""
        return float(np.log(mean))

    @abstractmethod
    def working(self, y: Floats, w: Floats, eta: Floats) -> Working:
        """Newton's weights and working residuals."""

    def information(self, w: Floats, eta: Floats) -> Floats:
        """The expected value of Newton's weights."""
        return w

    def dispersion(self, y: Floats, w: Floats, eta: Floats, edf: float) -> float:
        """Pearson's estimate of φ, or 1 if the family fixes it."""
        if not self.estimates_dispersion:
            return 1.0
        weights, residuals, _ = self.working(y, w, eta)
        pearson = float(((weights * residuals) ** 2 / self.information(w, eta)).sum())
        return max(pearson / max(len(y) - edf, 1.0), _TINY)

    @abstractmethod
    def deviance(self, y: Floats, w: Floats, eta: Floats) -> float:
        """Twice the unscaled log-likelihood lost against a perfect fit."""

    @abstractmethod
    def log_likelihood(self, y: Floats, w: Floats, eta: Floats) -> float:
        """The log-likelihood, maximised over the dispersion if there is one."""


class Poisson(Family):
    """Claim counts."""

    estimates_dispersion = False

    def working(self, y: Floats, w: Floats, eta: Floats) -> Working:
        mean = np.exp(eta)
        expected = w * mean
        return Working(expected, y / mean - 1, 2 * float(expected.sum() - (w * y * eta).sum()))

    def information(self, w: Floats, eta: Floats) -> Floats:
        return w * np.exp(eta)

    def deviance(self, y: Floats, w: Floats, eta: Floats) -> float:
        claimed = np.flatnonzero(y > 0)
        counts = y[claimed] * w[claimed]
        gain = counts * (np.log(y[claimed]) - eta[claimed] - 1)
        return 2 * float(gain.sum() + (w * np.exp(eta)).sum())

    def log_likelihood(self, y: Floats, w: Floats, eta: Floats) -> float:
        claimed = np.flatnonzero(y > 0)
        counts = y[claimed] * w[claimed]
        terms = counts * (eta[claimed] + np.log(w[claimed])) - gammaln(counts + 1)
        return float(terms.sum() - (w * np.exp(eta)).sum())


class Gamma(Family):
    """Average claim sizes. The average of w claims has shape w/φ."""

    canonical = False

    def working(self, y: Floats, w: Floats, eta: Floats) -> Working:
        relative = y * np.exp(-eta)
        return Working(w * relative, 1 - 1 / relative, 2 * float((w * (relative + eta)).sum()))

    def deviance(self, y: Floats, w: Floats, eta: Floats) -> float:
        gap = np.log(y) - eta
        return 2 * float((w * (np.expm1(gap) - gap)).sum())

    def log_likelihood(self, y: Floats, w: Floats, eta: Floats) -> float:
        # Not at Pearson's φ: the likelihood is steep there, so that the noise in that
        # estimate would outweigh real differences between models.
        half_deviance = max(self.deviance(y, w, eta) / 2, 1e-8 * len(y))
        weights, times = np.unique(w, return_counts=True)

        def slope(log_precision: float) -> float:
            shape = weights * np.exp(log_precision)
            return float((times * weights) @ (np.log(shape) - digamma(shape))) - half_deviance

        # 1/(2a) < log a − ψ(a) < 1/a brackets the root.
        guess = np.log(len(y) / half_deviance)
        precision = np.exp(brentq(slope, guess - 1, guess + 0.5))
        shape = weights * precision
        normalising = times @ (shape * np.log(shape) - shape - gammaln(shape))
        return float(normalising - precision * half_deviance - np.log(y).sum())


class Lognormal(Family):
    """Average claim sizes whose log is normal, with variance φ/w.

    Its likelihood is that of the logs, as in Henckaerts et al. (2018).
    """

    def response(self, values: Floats) -> Floats:
        return np.log(values)

    def link(self, mean: float) -> float:
        return mean

    def working(self, y: Floats, w: Floats, eta: Floats) -> Working:
        return Working(w, y - eta, self.deviance(y, w, eta))

    def deviance(self, y: Floats, w: Floats, eta: Floats) -> float:
        return float((w * (y - eta) ** 2).sum())

    def log_likelihood(self, y: Floats, w: Floats, eta: Floats) -> float:
        variance = max(self.deviance(y, w, eta) / len(y), _TINY)
        return float(np.log(w).sum() - len(y) * (np.log(2 * np.pi * variance) + 1)) / 2


FAMILIES: dict[str, Family] = {"poisson": Poisson(), "gamma": Gamma(), "lognormal": Lognormal()}
