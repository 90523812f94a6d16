"""Fitting random effects, with each part's variance chosen by marginal likelihood."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from pricing_core.arrays import Floats, add_up, by_row
from pricing_core.models.design import Design
from pricing_core.models.effects import Effect
from pricing_core.models.families import Family, Poisson
from pricing_core.models.fitting import Fit, fit_with
from pricing_core.models.iteration import Position
from pricing_core.models.response import Response
from pricing_core.models.solver import Solution, within
from pricing_core.shrinkage.uncertainty import assessed

MOST_ROUNDS = 40
TOLERANCE = 0.05
"""The fit rests once a round moves it by less than this, in points of scaled deviance."""
FIRST_VARIANCE, LARGEST_VARIANCE = 0.005, 10.0
WIDE_VARIANCE = 1.0
"""Of a coefficient without a penalty. It only keeps a level without claims finite."""
PRIOR_POWER = 3.0
"""A part's standard deviation s has the prior (1 + s)⁻³, so that a few claims cannot inflate it."""
NO_FREEDOM = 0.03
"""A part that is still shrinking at fewer degrees of freedom than this is set to 0."""


def fit_shrunken(effects: Sequence[Effect], response: Response, near: Fit | None = None) -> Fit:
    """Fit the effects. `near` is a fit of the first of them alone, to start from.

    The fit's `log_smoothing` is −log of each part's variance, and its covariances are posterior.
    """
    design = Design([effect.block for effect in effects], len(response))
    variances = np.full(len(design.penalties()), FIRST_VARIANCE)
    if near is not None:
        earlier = np.exp(-near.log_smoothing)
        variances[: len(earlier)] = np.where(earlier > 1e-12, earlier, 0)

    def solver(
        design: Design, family: Family, y: Floats, w: Floats, start: Floats | None
    ) -> Solution:
        return solve_shrunken(design, family, y, w, start, variances)

    start = None if near is None else near.coefficients_for(effects)
    fit = fit_with(effects, design, response, solver, start)
    weights = information(fit, effects, response)[1]
    ends = np.cumsum([len(effect.block.penalties) for effect in effects], dtype=int)
    estimates = {
        effect.term: assessed(fit.estimates[effect.term], effect.block, own, weights)
        for effect, own in zip(effects, np.split(variances, ends), strict=False)
        if len(own)
    }
    return replace(fit, estimates=fit.estimates | estimates)


def information(fit: Fit, effects: Sequence[Effect], response: Response) -> tuple[Floats, Floats]:
    """By row: a fit's linear predictor, and its Fisher information over the dispersion."""
    family, y, w = fit.statistics.family, response.y, response.weights
    eta = fit.linear_predictor(effects, len(y))
    phi = noise(family, y, w, eta, fit.statistics.edf)
    return eta, by_row(lambda rows: family.information(w[rows], eta[rows]) / phi, len(y))


def noise(family: Family, y: Floats, weights: Floats, eta: Floats, edf: float) -> float:
    """The dispersion φ by which deviances are scaled.

    Poisson counts vary more than their law says, so they get Σ(N − μ)² / Σμ, but at least 1.
    Unlike Pearson's statistic, that is not thrown by a claim on a day of exposure.
    """
    if not isinstance(family, Poisson):
        return family.dispersion(y, weights, eta, edf)

    def sums(rows: slice) -> tuple[float, float]:
        expected = weights[rows] * np.exp(eta[rows])
        gaps = weights[rows] * y[rows] - expected
        return float(gaps @ gaps), float(expected.sum())

    squares, total = add_up(sums, len(y))
    return max(float(squares / total) * len(y) / max(len(y) - edf, 1), 1.0)


def solve_shrunken(
    design: Design,
    family: Family,
    y: Floats,
    weights: Floats,
    start: Floats | None,
    variances: Floats,
) -> Solution:
    """Fisher scoring, with the variances renewed on each working problem.

    With H = XᵀWX/φ + diag(1/τ), a part with the coefficients β and the variance τ has
    d = Σ(1 − H⁻¹ⱼⱼ/τ) degrees of freedom, and its next variance is βᵀβ/d (MacKay 1992). At rest
    that is the REML estimate of the working problem. The prior on s = √τ adds 3s / (1 + s) to d.
    `variances` is updated in place.
    """
    penalties = np.vstack([design.penalties(), np.eye(1, design.width)])
    wide = ~penalties.any(axis=0)
    penalties = np.vstack([penalties, wide])  # the last two parts keep their variances
    member, scale = penalties.argmax(axis=0), penalties.max(axis=0)
    beta = np.zeros(design.width) if start is None else start.copy()
    beta[0] = family.link(float(y @ weights / weights.sum())) if start is None else beta[0]
    now = Position(design, family, y, weights, beta)
    eta, constraints, edf = now.eta, design.constraints(), np.ones(1)
    drift, converged = np.inf, False
    for _ in range(MOST_ROUNDS):
        phi = noise(family, y, weights, eta, edf.sum())
        if drift > 0.02:
            fisher = now.weights if family.canonical else family.information(weights, eta)
            gram, drift = design.gram(fisher), 0.0
        moment = (now.score + gram @ beta) / phi
        for _ in range(3):
            live = np.flatnonzero(np.append(variances, [1, 1])[member] > 0)
            precision = scale[live] / np.append(variances, [np.inf, WIDE_VARIANCE])[member[live]]
            root = _inverse_root(gram[np.ix_(live, live)] / phi, precision)
            found, edf = root.T @ (root @ moment[live]), 1 - (root**2).sum(axis=0) * precision
            used = variances.copy()
            _renew(variances, member[live], scale[live] * found**2, edf)
        if len(constraints):
            found = within(constraints[:, live], found, root.T @ root)[0]
        step = -beta
        step[live] += found
        longest, spread = now.reach(step)
        length = min(1.0, 1.5 / max(longest, 1e-9))
        before, origin = now.loss / phi + precision @ beta[live] ** 2, beta
        for tries_left in reversed(range(9)):
            beta = origin + length * step
            after = now.move_to(beta) / phi + precision @ beta[live] ** 2
            if after <= before + 1 or not tries_left:
                break
            length /= 2
        drift += length * spread
        if converged := bool(length == 1 and step @ gram @ step / phi < TOLERANCE):
            break
    variances[:] = used
    freedom, covariance = np.zeros(design.width), np.zeros((design.width, design.width))
    # A `Solution` leaves out the family's own dispersion, which its reader puts back.
    freedom[live], own = edf, family.dispersion(y, weights, eta, edf.sum())
    covariance[np.ix_(live, live)] = root.T @ root / own
    smoothing = -np.log(np.maximum(variances, 1e-300))
    return Solution(
        beta, covariance, freedom, np.zeros(design.width, bool), eta, smoothing, converged
    )


def _inverse_root(information: Floats, precision: Floats) -> Floats:
    """The lower triangle R with RᵀR = (information + diag(precision))⁻¹."""
    information[np.diag_indices(len(precision))] += precision
    factor = lapack.dpotrf(information.T, lower=1, overwrite_a=1)[0]
    return np.asarray(lapack.dtrtri(factor, lower=1, overwrite_c=1)[0])


def _renew(variances: Floats, member: np.ndarray, squares: Floats, edf: Floats) -> None:
    freedom, size = (np.bincount(member, held, len(variances) + 2)[:-2] for held in (edf, squares))
    spread = np.sqrt(variances)
    pull = PRIOR_POWER * spread / (1 + spread)
    new = np.minimum(size / np.maximum(freedom + pull, 1e-12), LARGEST_VARIANCE)
    variances[:] = np.where((freedom < NO_FREEDOM) & (new < variances), 0, new)
