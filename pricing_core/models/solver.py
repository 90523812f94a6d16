"""Penalised iteratively reweighted least squares. A GLM is the case with no penalty."""

from dataclasses import dataclass, replace

import numpy as np

from pricing_core.arrays import Floats, Mask
from pricing_core.models.design import Design
from pricing_core.models.families import Family
from pricing_core.models.smoothing import SmoothingSearch, WorkingProblem

MOST_ITERATIONS = 100
_LONGEST_STEP = 3.0


@dataclass(frozen=True)
class Solution:
    """The coefficients of a design. An aliased one is held at 0."""

    coefficients: Floats
    covariance: Floats
    """(XᵀWX + S)⁻¹, to be multiplied by the dispersion."""
    edf: Floats
    aliased: Mask
    eta: Floats
    converged: bool


def solve(
    design: Design, family: Family, y: Floats, weights: Floats, *, smoothing: str = "gcv"
) -> Solution:
    """Maximise the penalised likelihood, choosing the smoothing anew at each step."""
    beta = np.zeros(design.width)
    beta[0] = family.link(float(np.average(y, weights=weights)))
    eta = np.full(design.rows, beta[0])
    working = family.working(y, weights, eta)
    gram, score = design.normal_equations(working.weights, working.residuals)
    penalties = design.penalties()
    kept = ~_aliased(gram, penalties.sum(axis=0) > 0)
    penalties = penalties[penalties.any(axis=1)][:, kept]
    tolerance = 1e-5 if len(penalties) else 1e-9
    search, freedom, converged = SmoothingSearch(smoothing), 1.0, False

    for _ in range(MOST_ITERATIONS):
        gram, start = gram[np.ix_(kept, kept)], beta[kept]
        dispersion = family.dispersion(y, weights, eta, freedom) if len(penalties) else 1.0
        problem = WorkingProblem(gram, score[kept] + gram @ start, penalties, dispersion, start)
        log_smoothing = search.update(problem)
        target, inverse, _ = problem.solve(log_smoothing)
        freedom = float((inverse * gram).sum())
        step = np.zeros(design.width)
        step[kept] = target - start
        change = design.times(step)
        longest = float(np.abs(change).max())
        if longest < tolerance:
            beta, eta, converged = beta + step, eta + change, True
            break

        penalty = np.exp(log_smoothing) @ penalties
        before = working.loss + penalty @ beta[kept] ** 2
        length = min(1.0, _LONGEST_STEP / longest)
        for _ in range(20):
            working = family.working(y, weights, eta + length * change)
            after = working.loss + penalty @ (beta + length * step)[kept] ** 2
            if after <= before + 1e-12 * abs(before):
                break
            length /= 2
        beta, eta = beta + length * step, eta + length * change
        gram, score = design.normal_equations(working.weights, working.residuals)

    if not family.canonical:  # standard errors rest on the expected information, as in R
        expected = design.normal_equations(family.information(weights, eta), working.residuals)[0]
        problem = replace(problem, gram=expected[np.ix_(kept, kept)])
        _, inverse, _ = problem.solve(log_smoothing)
    covariance, edf = np.zeros((design.width, design.width)), np.zeros(design.width)
    covariance[np.ix_(kept, kept)] = inverse
    edf[kept] = (inverse * problem.gram).sum(axis=1) if len(penalties) else 1.0
    return Solution(beta, covariance, edf, ~kept, eta, converged)


def _aliased(gram: Floats, penalised: Mask) -> Mask:
    """The unpenalised columns that earlier ones determine, found by Cholesky without pivoting."""
    free = np.flatnonzero(~penalised)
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
