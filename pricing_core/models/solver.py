"""Penalised iteratively reweighted least squares. A GLM is the case with no penalty."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth
from scipy.optimize import nnls

from pricing_core.arrays import Floats, Mask
from pricing_core.models.design import Design
from pricing_core.models.families import Family
from pricing_core.models.smoothing import SmoothingSearch, WorkingProblem

MOST_ITERATIONS = 100
_LONGEST_STEP = 3.0
_STALE = 0.003
"""A GAM's XᵀWX is kept until the linear predictor has moved this far, as a root mean square."""


@dataclass(frozen=True)
class Solution:
    """The coefficients of a design. An aliased one is held at 0."""

    coefficients: Floats
    covariance: Floats
    """(XᵀWX + S)⁻¹, to be multiplied by the dispersion."""
    edf: Floats
    aliased: Mask
    eta: Floats
    log_smoothing: Floats
    converged: bool


def solve(
    design: Design,
    family: Family,
    y: Floats,
    weights: Floats,
    start: Floats | None = None,
    *,
    smoothing: str = "gcv",
) -> Solution:
    """Maximise the penalised likelihood, choosing the smoothing anew at each step."""
    if start is None:
        start = np.zeros(design.width)
        start[0] = family.link(float(np.average(y, weights=weights)))
    eta = design.times(start)
    working = family.working(y, weights, eta)
    ridge = design.ridge()
    gram, penalties = design.gram(working.weights) + np.diag(ridge), design.penalties()
    kept = ~find_aliased(gram, penalties)
    if start[~kept].any():
        return solve(design, family, y, weights, np.where(kept, start, 0), smoothing=smoothing)
    inside = np.ix_(kept, kept)
    beta, gram, ridge = start[kept], gram[inside], ridge[kept]
    penalties, constraints = penalties[:, kept], design.constraints()[:, kept]
    tolerance = 1e-5 if len(penalties) else 1e-9
    search, freedom, drift, converged = SmoothingSearch(smoothing), 1.0, 0.0, False
    step = np.zeros(design.width)

    for _ in range(MOST_ITERATIONS):
        score = design.score(working.weights * working.residuals)[kept] - ridge * beta
        dispersion = family.dispersion(y, weights, eta, freedom) if len(penalties) else 1.0
        problem = WorkingProblem(gram, score + gram @ beta, penalties, dispersion, beta)
        log_smoothing = search.update(problem)
        target, inverse, _ = problem.solve(log_smoothing)
        target, binding = _within(constraints, target, inverse)
        freedom = float((inverse * gram).sum())
        step[kept] = target - beta
        change = design.times(step)
        longest = max(float(change.max()), -float(change.min()))
        if longest < tolerance:
            beta, eta, converged = target, eta + change, True
            break

        penalty = np.exp(log_smoothing) @ penalties + ridge
        before, origin = working.loss + penalty @ beta**2, (beta, eta)
        length = min(1.0, _LONGEST_STEP / longest)
        for _ in range(20):
            beta, eta = origin[0] + length * step[kept], origin[1] + length * change
            working = family.working(y, weights, eta)
            if working.loss + penalty @ beta**2 <= before + 1e-12 * abs(before):
                break
            length /= 2
        drift += length * max(
            float(np.sqrt(np.einsum("i,i->", change, change) / len(eta))), longest / 50
        )
        if drift >= (_STALE if len(penalties) else 1e-7):
            gram, drift = design.gram(working.weights)[inside] + np.diag(ridge), 0.0

    if not family.canonical:  # standard errors rest on the expected information, as in R
        information = design.gram(family.information(weights, eta))[inside]
        problem = replace(problem, gram=information + np.diag(ridge))
        _, inverse, _ = problem.solve(log_smoothing)
    coefficients, edf = np.zeros(design.width), np.zeros(design.width)
    covariance = np.zeros((design.width, design.width))
    coefficients[kept], covariance[inside] = beta, inverse
    if len(binding):  # a binding constraint takes its degree of freedom away
        axes = orth(binding.T, rcond=1e-7)
        inverse = inverse - inverse @ axes @ np.linalg.solve(
            axes.T @ inverse @ axes, axes.T @ inverse
        )
    edf[kept] = (inverse * problem.gram).sum(axis=1) if len(penalties) or len(binding) else 1.0
    edf[kept] -= ridge * np.diag(inverse)
    return Solution(coefficients, covariance, edf, ~kept, eta, log_smoothing, converged)


def find_aliased(gram: Floats, penalties: Floats) -> Mask:
    """The unpenalised columns that earlier ones determine, found by Cholesky without pivoting."""
    free = np.flatnonzero(penalties.sum(axis=0) == 0)
    matrix = gram[np.ix_(free, free)]
    factor = np.zeros_like(matrix)
    aliased = np.zeros(len(gram), dtype=bool)
    for column in range(len(free)):
        rest = matrix[column:, column] - factor[column:, :column] @ factor[column, :column]
        if rest[0] <= 1e-10 * matrix[column, column]:
            aliased[free[column]] = True
        else:
            factor[column:, column] = rest / np.sqrt(rest[0])
    return aliased


def _within(constraints: Floats, target: Floats, inverse: Floats) -> tuple[Floats, Floats]:
    """The best coefficients with Cβ ≥ 0, and the rows of C that bind.

    This quadratic programme's dual is a non-negative least-squares problem in the multipliers.
    """
    if (constraints @ target >= 0).all():
        return target, constraints[:0]
    used = np.flatnonzero(np.abs(constraints).sum(axis=0))
    root = np.linalg.cholesky(inverse[np.ix_(used, used)])
    matrix = (constraints[:, used] @ root).T
    sizes = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    multipliers = (
        nnls(matrix / sizes, -np.linalg.solve(root, target[used]), maxiter=100_000)[0] / sizes
    )
    return target + inverse @ (multipliers @ constraints), constraints[multipliers > 0]
