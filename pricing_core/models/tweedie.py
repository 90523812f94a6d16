"""The Tweedie likelihood, as a series over the unseen number of claims.

With a = (2 − p)/(p − 1), a positive y has the density

    exp(−(fit term)/φ) · (1/y) · Σⱼ zʲ / (j!·Γ(ja)),   z = (w/φ)^(1+a) · yᵃ / ((p − 1)ᵃ(2 − p))

and the series does not depend on the fit.
"""

from math import exp, lgamma, log, sqrt

import numpy as np

from pricing_core.arrays import Floats, kernel


def profile_likelihood(
    y: Floats, w: Floats, half_loss: float, power: float, start: float
) -> tuple[float, float]:
    """The log-likelihood at its best φ, and that φ, by Newton's method from `start`.

    `y` and `w` are the rows with a loss. `half_loss` is the fit term summed over all rows.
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
    """Summed over rows: the log of the series, and the mean and variance of j under its terms."""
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
