"""GLMs by statsmodels."""

import warnings
from collections.abc import Sequence

import numpy as np
import statsmodels.api as sm

from pricing_core.arrays import Floats
from pricing_core.models import families
from pricing_core.models.design import Design
from pricing_core.models.effects import Effect
from pricing_core.models.fitting import Fit, fit_glm
from pricing_core.models.reference.limits import cannot, refuse_monotone, refuse_size
from pricing_core.models.response import Response
from pricing_core.models.solver import Solution, without_estimate


def reference_glm(effects: Sequence[Effect], response: Response) -> Fit:
    """Fit a GLM with statsmodels."""
    refuse_monotone(effects)
    return fit_glm(effects, response, solver=_statsmodels)


def _statsmodels(
    design: Design, family: families.Family, y: Floats, weights: Floats, start: Floats | None
) -> Solution:
    """A `Solver` that runs statsmodels on the dense model matrix, less its aliased columns.

    The scale is fixed at 1, so that the covariance is without the dispersion, as `Solution` asks.
    """
    refuse_size(design.rows, design.width)
    kept = ~without_estimate(design, y, weights)
    matrix, log, laws = design.dense()[:, kept], sm.families.links.Log(), sm.families
    if isinstance(family, families.NegativeBinomial):
        model = sm.GLM(
            y * weights, matrix, laws.NegativeBinomial(alpha=1 / family.shape), exposure=weights
        )
    else:
        known = {
            families.Poisson: laws.Poisson,
            families.QuasiPoisson: laws.Poisson,
            families.Gamma: lambda: laws.Gamma(log),
            families.Lognormal: laws.Gaussian,
            families.InverseGaussian: lambda: laws.InverseGaussian(log),
            families.Tweedie: lambda: laws.Tweedie(log, var_power=family.shape),
        }
        if type(family) not in known:
            raise cannot(f"the family {type(family).__name__}")
        law = known[type(family)]()
        model = sm.GLM(y, matrix, law, var_weights=weights)
    flat = np.eye(1, matrix.shape[1])[0] * family.link(float(np.average(y, weights=weights)))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore"
            )  # a model with a coefficient for each cell fits perfectly
            result = model.fit(
                flat if start is None else start[kept], scale=1.0, tol=1e-9, tol_criterion="params"
            )
    except ValueError as error:
        raise cannot(f"this model: statsmodels stopped with “{error}”") from None
    coefficients, covariance = np.zeros(design.width), np.zeros((design.width, design.width))
    coefficients[kept], covariance[np.ix_(kept, kept)] = result.params, result.cov_params()
    eta = design.times(coefficients)
    return Solution(
        coefficients,
        covariance,
        kept.astype(np.float64),
        ~kept,
        eta,
        np.zeros(0),
        bool(result.converged),
    )
