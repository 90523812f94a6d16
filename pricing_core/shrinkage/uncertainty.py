"""How sure a shrunken term is: the evidence that it has any effect, and the width of its band."""

from dataclasses import replace

import numpy as np

from pricing_core.arrays import Floats, totals
from pricing_core.models.design import Block
from pricing_core.models.fitting import Estimate

LEAST_EVIDENCE = 1.5
"""In log marginal likelihood. Pure noise passes it about one time in twenty."""


def assessed(estimate: Estimate, block: Block, variances: Floats, weights: Floats) -> Estimate:
    """A term's estimate with its `evidence`, and with a covariance that allows for its variances.

    `variances` has one for each of the block's parts. `weights` is each row's information over φ.
    """
    scale = np.sqrt(
        block.penalties.sum(axis=0)
    )  # times which a coefficient has its part's variance
    member, units = block.penalties.argmax(axis=0), np.outer(scale, scale)
    evidence = _evidence(
        estimate.coefficients * scale, estimate.covariance * units, variances[member]
    )
    mass = totals(block.codes, len(block.basis), weights)
    centred = (block.basis - mass @ block.basis / mass.sum()) / scale
    more = _widening(centred.T @ (centred * mass[:, None]), member, variances)
    return replace(estimate, covariance=estimate.covariance + more / units, evidence=evidence)


def is_proven(estimate: Estimate, least: float = LEAST_EVIDENCE) -> bool:
    """Whether a shrunken term's evidence is more than noise has as a rule."""
    return (estimate.evidence or 0.0) > least


def _evidence(mean: Floats, covariance: Floats, prior: Floats) -> float:
    """The log Bayes factor of a term, given the prior variance of each of its coefficients.

    It is the prior density at 0 over the posterior's (Savage and Dickey): with the posterior mean b
    and covariance C in units of the prior's standard deviations, ½ (bᵀC⁻¹b + log |C|).
    """
    live = np.flatnonzero(np.diag(covariance) * prior > 0)
    unit = np.sqrt(prior[live])
    shrunk, axes = np.linalg.eigh(covariance[np.ix_(live, live)] / np.outer(unit, unit))
    mean, shrunk = mean[live] / unit @ axes, shrunk.clip(1e-15)
    return float((mean**2 / shrunk + np.log(shrunk)).sum() / 2)


def _widening(information: Floats, member: np.ndarray, variances: Floats) -> Floats:
    """What the posterior covariance gains if each variance τ is one standard error higher.

    A band at the estimated τ alone is too narrow for a weak effect, and has no width at τ = 0. With
    the term's information G and posterior covariance C, τ's standard error is √(2 / ‖A‖²), where A
    is its part's block of G − GCG.
    """

    def covariance(prior: Floats) -> Floats:
        units = np.sqrt(np.outer(prior[member], prior[member]))
        return np.asarray(units * np.linalg.inv(information * units + np.eye(len(member))))

    plain = covariance(variances)
    squares = (information - information @ plain @ information) ** 2
    sizes = np.bincount(member, (squares * (member[:, None] == member)).sum(axis=1))
    return covariance(variances + np.sqrt(2 / sizes.clip(1))) - plain
