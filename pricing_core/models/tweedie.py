"""The Tweedie likelihood, as a series over the unseen number of claims j = 1, 2, …

With power p, weight w, dispersion φ and a = (2 − p)/(p − 1), a positive y has the density

    exp(−F/φ) · (1/y) · Σⱼ zʲ / (j!·Γ(ja)),   z = (w/φ)^(1+a) · yᵃ / ((p − 1)ᵃ(2 − p))

and y = 0 has the probability exp(−F/φ). The mean μ enters only through the fit term

    F = w·(y·μ^(1−p)/(p − 1) + μ^(2−p)/(2 − p))
"""

from math import exp, lgamma, log, sqrt

import numpy as np

from pricing_core.arrays import Floats, kernel


def profile_likelihood(
    y: Floats, w: Floats, half_loss: float, power: float, start: float
) -> tuple[float, float]:
    """The log-likelihood maximised over φ, and that φ.

    `y` and `w` are the rows with a loss. `half_loss` is the fit term F summed over all rows, with
    or without one. Newton's method runs on log φ, from φ = `start`.
    """
    a = (2 - power) / (power - 1)
    base = (1 + a) * np.log(w) + a * np.log(y / (power - 1)) - log(2 - power)
    log_scale = log(start)
    for _ in range(60):
        series, claims, spread = _series(base - (1 + a) * log_scale, a)
        fit = half_loss * exp(-log_scale)
        slope = fit - (1 + a) * claims
        curvature = max(fit - (1 + a) ** 2 * spread, 0.05 * len(y))
        step = min(max(slope / curvature, -1.0), 1.0)
        if abs(step * slope) < 1e-7:
            break
        log_scale += step
    return series - fit - float(np.log(y).sum()), exp(log_scale)


@kernel
def _series(log_z: Floats, a: float) -> tuple[float, float, float]:
    """The log of the series, and the mean and variance of j under its terms, summed over rows.

    The mean and variance are the first two derivatives of that log in log z. A row's series is
    summed outwards from about its largest term, until the terms fall below exp(−32) times that one.
    """
    logs = means = variances = 0.0
    for z in log_z:
        peak = max(1.0, np.floor(exp((z - a * log(a)) / (1 + a))))
        # Around a far peak the terms form a wide bell, which every stride-th term sums as well.
        stride = max(1.0, np.floor(sqrt(peak / (1 + a)) / 2))
        top = peak * z - lgamma(peak + 1) - lgamma(peak * a)
        total, first, second = 1.0, 0.0, 0.0
        for move in (stride, -stride):
            j = peak + move
            while j >= 1:
                gap = j * z - lgamma(j + 1) - lgamma(j * a) - top
                if gap < -32:
                    break
                term = exp(gap)
                total += term
                first += term * (j - peak)
                second += term * (j - peak) ** 2
                j += move
        logs += top + log(total * stride)
        means += peak + first / total
        variances += second / total - (first / total) ** 2
    return logs, means, variances
