"""What a model is fitted to, and the statistics of a fit to it."""

from dataclasses import dataclass, field

import numpy as np

from pricing_core.arrays import Codes, Floats, Indices
from pricing_core.errors import InputError, count_of
from pricing_core.models.families import FAMILIES, Family
from pricing_core.portfolio.checks import Portfolio
from pricing_core.spec import FrequencySpec, SeveritySpec

FEWEST_CLAIMS = 10


@dataclass(frozen=True)
class Statistics:
    """How well a model fits the original rows."""

    log_likelihood: float
    deviance: float
    dispersion: float
    """Pearson's estimate, which scales the standard errors."""
    edf: float
    """Effective degrees of freedom; in a GLM, the number of coefficients."""
    aic: float
    bic: float
    converged: bool
    adjustments: dict[str, float]
    """Named factors that turn exp(linear predictor) into the expected value."""


@dataclass(frozen=True)
class Response:
    """The rows that a model learns from, their response and their weights."""

    family: Family
    rows: Indices | slice
    y: Floats
    weights: Floats
    claims: Floats
    retransform: str | None = None
    loadings: dict[str, float] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.y)

    def select(self, codes: Codes) -> Codes:
        """The part of a portfolio's coded column that belongs to these rows."""
        return codes[self.rows]

    def statistics(self, eta: Floats, edf: float, *, converged: bool) -> Statistics:
        """Score a fit. As in R, an estimated dispersion counts as a parameter in AIC and BIC."""
        family, y, w = self.family, self.y, self.weights
        dispersion = family.dispersion(y, w, eta, edf)
        adjustments = {}
        if self.retransform == "normal":
            adjustments["retransformation"] = float(np.exp(dispersion / 2))
        elif self.retransform == "smearing":  # Duan (1983)
            adjustments["retransformation"] = float(np.average(np.exp(y - eta), weights=w))
        log_likelihood = family.log_likelihood(y, w, eta)
        parameters = edf + family.estimates_dispersion
        return Statistics(
            log_likelihood=log_likelihood,
            deviance=family.deviance(y, w, eta),
            dispersion=dispersion,
            edf=edf,
            aic=-2 * log_likelihood + 2 * parameters,
            bic=-2 * log_likelihood + float(np.log(len(y))) * parameters,
            converged=converged,
            adjustments=adjustments | self.loadings,
        )


def frequency_response(portfolio: Portfolio, spec: FrequencySpec) -> Response:
    """Claims per year, for every policy."""
    _require_claims(
        int(portfolio.claims.sum()), "frequency", f"column {portfolio.columns.claims!r}"
    )
    rate = portfolio.claims / portfolio.exposure
    return Response(FAMILIES[spec.family], slice(None), rate, portfolio.exposure, portfolio.claims)


def severity_response(portfolio: Portfolio, spec: SeveritySpec) -> Response:
    """The average claim of each policy that has a paid one, weighted by its number of claims.

    What the model does not see returns as two flat loadings, each a ratio of average costs
    per claim: of all paid claims to the modelled ones, and of all claims to the paid ones.
    """
    claims, amount = portfolio.claims, portfolio.amount
    rows = np.flatnonzero((claims > 0) & (amount > 0))
    average = amount[rows] / claims[rows]
    _require_claims(len(rows), "severity", "the rows with a positive amount")
    paid_mean = float(np.average(average, weights=claims[rows]))
    loadings = {}
    if len(rows) < ((claims > 0) | (amount != 0)).sum():
        if amount.sum() <= 0:
            raise InputError(f"Column {portfolio.columns.amount!r} adds up to 0 or less.")
        loadings["unpaid claims"] = float(amount.sum() / claims.sum()) / paid_mean
    threshold = spec.large_loss_threshold
    if threshold is not None and (average > threshold).any():
        if spec.large_losses == "exclude":
            rows, average = rows[average <= threshold], average[average <= threshold]
            _require_claims(len(rows), "severity", f"the rows up to the threshold {threshold:,g}")
        average = np.minimum(average, threshold)
        loadings["large losses"] = paid_mean / float(np.average(average, weights=claims[rows]))
    family = FAMILIES[spec.family]
    retransform = spec.retransform if spec.family == "lognormal" else None
    weights = claims[rows]
    return Response(family, rows, family.response(average), weights, weights, retransform, loadings)


def _require_claims(found: int, model: str, where: str) -> None:
    if found < FEWEST_CLAIMS:
        raise InputError(
            f"The {model} model needs at least {FEWEST_CLAIMS} claims, "
            f"and finds {count_of(found, 'claim')} in {where}."
        )
