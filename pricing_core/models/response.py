"""What a model is fitted to, and the statistics of a fit to it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pricing_core.arrays import Codes, Floats, Indices
from pricing_core.errors import InputError, count_of
from pricing_core.models.families import FAMILIES, Family, Tweedie
from pricing_core.portfolio.checks import Policies
from pricing_core.spec.cover import KINDS
from pricing_core.spec.models import LossResponse, ResponseSettings, SeverityResponse

FEWEST_CLAIMS = 10
"""The fewest claims that a model is fitted to."""
LARGE_LOSSES, UNPAID = "large losses", "unpaid claims"
"""The names of two loadings, as they appear among a model's adjustments."""
_Require = Callable[[int, str], None]


@dataclass(frozen=True)
class Statistics:
    """How well a model fits. It is measured on the rows, even if they were fitted as cells.

    With k = `edf` plus the family's own parameters, AIC = −2·log L + 2·k and BIC = −2·log L +
    log(rows)·k.
    """

    family: Family
    """The family, with its shape as estimated."""
    log_likelihood: float
    scale: float
    """The dispersion at which the likelihood was taken."""
    deviance: float
    dispersion: float
    """Pearson's estimate of φ, or 1 if the family fixes it. It scales the covariance."""
    edf: float
    """Effective degrees of freedom; in a GLM, the number of coefficients."""
    aic: float
    bic: float
    converged: bool
    adjustments: dict[str, float]
    """Named factors that turn exp(linear predictor) into the expected value."""
    excess: float
    """How many times more noise a parameter fits than the family's likelihood supposes.

    For a family with a `rigid_tail` it is max(dispersion/scale, 1), and for others 1, unless the
    response holds it at another model's value.
    """
    rows: int

    def score(self, criterion: str) -> float:
        """The "aic" or "bic" by which models are chosen, with each of `edf` charged `excess` times.

        Heavy-tailed claims vary far more than a gamma law fitted to them does. The plain criteria
        would then take noise for signal.
        """
        extra = (self.excess - 1) * self.edf * price_of(criterion, self.rows)
        return (self.aic if criterion == "aic" else self.bic) + extra


@dataclass(frozen=True)
class Response:
    """The rows that a model learns from, with their response and their weights.

    `rows` picks them from the portfolio. `y`, `weights` and `claims` have a value for each. `y` is
    claims per year or losses per year, weighted by years of exposure, or else the average claim
    (its log for the lognormal), weighted by the number of claims.
    """

    name: str
    """The model's name, for messages."""
    family: Family
    rows: Indices | slice
    y: Floats
    weights: Floats
    claims: Floats
    retransform: str | None = None
    """For the lognormal, how the median becomes the mean: "normal" or "smearing"."""
    loadings: dict[str, float] = field(default_factory=dict)
    """Named flat factors that bring back the costs that `y` leaves out."""
    excess: float | None = None
    """If set, the `Statistics.excess` of every fit to this response."""
    multipliers: Floats | None = None
    """The offset that is taken out of `y`, if any: a factor for every policy of the portfolio."""
    log_stretch: float = 0.0
    """What that takes off the log-likelihood: Σ log multiplier over the rows with an amount."""

    def __len__(self) -> int:
        return len(self.y)

    def select(self, codes: Codes) -> Codes:
        """The part of a portfolio's coded column that belongs to these rows."""
        return codes[self.rows]

    def shifted(self, offset: Floats) -> "Response":
        """The response with an offset on the log scale, one for each row, taken out of it.

        A plain fit to the result has the coefficients and deviance of a fit with that offset.
        """
        family = self.family
        y, weights = family.relative(self.y, offset), family.offset_weights(self.weights, offset)
        return replace(self, y=y, weights=weights)

    def with_offset(self, multipliers: Floats) -> "Response":
        """The response of a model whose expected values are held in proportion to these.

        A Tweedie power decides the weights, so one that is open is estimated here, from a flat rate
        times the multipliers.
        """
        offset, own, in_money = np.log(multipliers[self.rows]), self, KINDS[self.name].in_money
        if isinstance(self.family, Tweedie) and self.family.free:
            level = np.log(self.y @ self.weights / (np.exp(offset) @ self.weights))
            best = self.family.with_best_shape(self.y, self.weights, offset + level, 1)
            own = replace(self, family=Tweedie(shape=best.shape))
        stretch = float(offset[self.y > 0].sum()) if in_money and self.family.log_link else 0.0
        return replace(own.shifted(offset), multipliers=multipliers, log_stretch=stretch)

    def held_at(self, statistics: Statistics) -> "Response":
        """The response with a fitted model's family and `excess`, so that scores can be compared.

        The family's shape is held as far as `Family.held` holds it.
        """
        return replace(self, family=statistics.family.held(), excess=statistics.excess)

    def statistics(self, eta: Floats, edf: float, *, converged: bool) -> Statistics:
        """The statistics of a fit with the linear predictor `eta` and `edf` degrees of freedom.

        The adjustments are the loadings and any retransformation. That is exp(φ/2) for "normal",
        and the weighted mean of exp(y − η) for "smearing".
        """
        family, y, w = self.family, self.y, self.weights
        dispersion = family.dispersion(y, w, eta, edf)
        adjustments = {}
        if self.retransform == "normal":
            adjustments["retransformation"] = float(np.exp(dispersion / 2))
        elif self.retransform == "smearing":  # Duan (1983)
            adjustments["retransformation"] = float(np.average(np.exp(y - eta), weights=w))
        log_likelihood, scale = family.likelihood(y, w, eta)
        log_likelihood -= self.log_stretch
        parameters = edf + family.parameters
        return Statistics(
            family=family,
            log_likelihood=log_likelihood,
            scale=scale,
            deviance=family.deviance(y, w, eta),
            dispersion=dispersion,
            edf=edf,
            aic=-2 * log_likelihood + 2 * parameters,
            bic=-2 * log_likelihood + float(np.log(len(y))) * parameters,
            converged=converged,
            adjustments=adjustments | self.loadings,
            excess=self.excess or (max(dispersion / scale, 1.0) if family.rigid_tail else 1.0),
            rows=len(y),
        )


def price_of(criterion: str, rows: int) -> float:
    """What "aic" or "bic" charges for one parameter: 2, or log(rows)."""
    return 2.0 if criterion == "aic" else float(np.log(rows))


def response_of(portfolio: Policies, spec: ResponseSettings, *, flat: bool = False) -> Response:
    """The response of the frequency, severity or loss model that these settings are for.

    Fewer than `FEWEST_CLAIMS` claims, or for amounts rows with a positive one, is an `InputError`.
    For a `flat` rate one is enough.
    """
    require = partial(_require_claims, spec.kind.name, 1 if flat else FEWEST_CLAIMS)
    if isinstance(spec, SeverityResponse):
        return _severity(portfolio, spec, require)
    if isinstance(spec, LossResponse):
        return _loss(portfolio, spec, require)
    return _frequency(portfolio, spec, require)


def _frequency(portfolio: Policies, spec: ResponseSettings, require: _Require) -> Response:
    """Claims per year, for every policy."""
    name, claims, years = spec.kind.name, portfolio.claims, portfolio.exposure
    column = portfolio.columns.claims
    where = f"column {column!r}" if column else "the claims table"
    require(int(claims.sum()), where)
    return Response(name, FAMILIES[spec.family], slice(None), claims / years, years, claims)


def _severity(portfolio: Policies, spec: SeverityResponse, require: _Require) -> Response:
    """The average claim of each policy that has a paid one, weighted by its number of claims.

    Claims without a known amount take no part, nor does what exceeds the claims table's cap. An
    average above the large-loss threshold is capped at it, or its row is excluded. What the model
    does not see returns as two flat loadings, each a ratio of average costs per claim:

        large losses = all paid claims / the claims as modelled
        unpaid claims = all claims, with nil and negative ones / all paid claims
    """
    claims, amount = portfolio.claims * ~portfolio.uncosted, portfolio.amount
    capped = amount if portfolio.excess is None else amount - portfolio.excess
    rows = np.flatnonzero((claims > 0) & (capped > 0))
    average = capped[rows] / claims[rows]
    name = spec.kind.name
    require(len(rows), "the rows with a positive amount")
    paid_mean = float(amount[rows].sum() / claims[rows].sum())
    loadings = {}
    if len(rows) < ((claims > 0) | (amount != 0)).sum():
        loadings[UNPAID] = _total_amount(portfolio) / float(claims.sum()) / paid_mean
    threshold = spec.large_loss_threshold or np.inf
    if (average > threshold).any() or portfolio.excess is not None:
        if spec.large_losses == "exclude":
            rows, average = rows[average <= threshold], average[average <= threshold]
            require(len(rows), f"the rows up to the threshold {threshold:,g}")
        average = np.minimum(average, threshold)
        loadings[LARGE_LOSSES] = paid_mean / float(np.average(average, weights=claims[rows]))
    family = FAMILIES[spec.family]
    retransform = spec.retransform if spec.family == "lognormal" else None
    y, weights = family.response(average), claims[rows]
    if len(rows) == 1:  # a dispersion needs two rows: these have the same mean
        rows, y, weights = rows.repeat(2), y.repeat(2), weights.repeat(2) / 2
    return Response(name, family, rows, y, weights, weights, retransform, loadings)


def _loss(portfolio: Policies, spec: LossResponse, require: _Require) -> Response:
    """The amount per year of every policy, weighted by its exposure, for a Tweedie model.

    A negative amount counts as 0, and an amount is capped at the large-loss threshold times the
    row's claims. Three flat loadings make up for what the model does not see:

        recoveries = Σ all amounts / Σ positive amounts
        large losses = Σ positive amounts / Σ capped amounts
        claims without an amount = all claims / those with a known amount
    """
    paid = np.maximum(portfolio.amount, 0)
    claims = np.where(paid > 0, np.maximum(portfolio.claims, 1), 0)
    require(int((paid > 0).sum()), "the rows with a positive amount")
    amount, loadings = paid, {}
    if (portfolio.amount < 0).any():
        loadings["recoveries"] = _total_amount(portfolio) / float(paid.sum())
    if portfolio.excess is not None:
        amount = np.maximum(paid - portfolio.excess, 0)
    if spec.large_loss_threshold is not None:
        amount = np.minimum(amount, spec.large_loss_threshold * claims)
    if (amount < paid).any():
        loadings[LARGE_LOSSES] = float(paid.sum() / amount.sum())
    if portfolio.uncosted.any():
        costed = portfolio.claims[~portfolio.uncosted]
        loadings["claims without an amount"] = float(portfolio.claims.sum() / costed.sum())
    family = FAMILIES["tweedie"] if spec.power is None else Tweedie(shape=spec.power)
    name, years = spec.kind.name, portfolio.exposure
    return Response(name, family, slice(None), amount / years, years, claims, loadings=loadings)


def _total_amount(portfolio: Policies) -> float:
    if (total := float(portfolio.amount.sum())) <= 0:
        raise InputError("The amounts add up to 0 or less.")
    return total


def _require_claims(model: str, fewest: int, found: int, where: str) -> None:
    if found < fewest:
        raise InputError(
            f"The {model} model needs at least {count_of(fewest, 'claim')}, "
            f"and finds {count_of(found, 'claim')} in {where}."
        )
