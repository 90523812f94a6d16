"""Penalised iteratively reweighted least squares. A GLM is the case with no penalty."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import orth
from scipy.optimize import nnls

from pricing_core.arrays import Floats, Mask
from pricing_core.models.design import Design
from pricing_core.models.families import Family, Poisson
from pricing_core.models.iteration import Position
from pricing_core.models.smoothing import SmoothingSearch, WorkingProblem

MOST_ITERATIONS = 100
_LONGEST_STEP = 3.0
"""The most that one step may change any row's linear predictor."""
_VANISHED, _VANISHING = 16.0, 8.0
"""Distances below the mean rate, on the log scale, at which a rate is on its way to 0.

Once some row is `_VANISHED` below it, the solver looks for coefficients that are determined only by
claimless rows at least `_VANISHING` below it.
"""
_STALE = 0.003
"""A GAM's XᵀWX is kept until the linear predictor has moved this far, as a root mean square."""


@dataclass(frozen=True)
class Solution:
    """The fitted coefficients of a design, intercept first. An aliased one is held at 0."""

    coefficients: Floats
    covariance: Floats
    """(XᵀWX + S)⁻¹ with the expected information as W, to be multiplied by the dispersion.

    S is the penalty. Monotone constraints are ignored, and an aliased coefficient has zeros.
    """
    edf: Floats
    """Each coefficient's effective degrees of freedom: the diagonal of (XᵀWX + S)⁻¹XᵀWX.

    Binding constraints take theirs away.
    """
    aliased: Mask
    eta: Floats
    """The linear predictor Xβ, for each row of the design."""
    log_smoothing: Floats
    """log λ for each row of `Design.penalties`."""
    converged: bool


def solve(
    design: Design,
    family: Family,
    y: Floats,
    weights: Floats,
    start: Floats | None = None,
    *,
    smoothing: str = "gcv",
    held: Mask | None = None,
) -> Solution:
    """Minimise the penalised deviance D(β) + βᵀSβ, under the design's monotone constraints.

    S is diagonal: each penalty times its smoothing parameter λ, plus any ridge. From the
    coefficients `start`, or else from the flat rate, each iteration

    - forms the family's working least-squares problem at the current fit,
    - chooses every λ on that problem, by `smoothing` ("gcv" or "reml"),
    - solves it under the constraints, and
    - steps towards that solution, halving the step while the penalised deviance would rise.

    The fit has converged when a full step would move no row's linear predictor by 10⁻⁵ or, without
    smoothing parameters, by 10⁻⁹. A failure shows in `Solution.converged` and raises nothing.

    Some classes together can single out rows that have no claims. The likelihood then has no
    maximum: it rises as their rate falls to 0. The fit starts again with each coefficient that only
    such rows determine `held` at 0, like an aliased one, so that they are rated as the rows that
    are most like them.
    """
    level = family.link(float(y @ weights / weights.sum()))
    if start is None:
        start = np.zeros(design.width)
        start[0] = level
    now, ridge = Position(design, family, y, weights, start), design.ridge()
    eta = now.eta  # which moves with it
    gram, penalties = design.gram(now.weights) + np.diag(ridge), design.penalties()
    kept = ~find_aliased(gram, penalties, held)
    again = partial(solve, design, family, y, weights, smoothing=smoothing)
    if start[~kept].any():
        return again(np.where(kept, start, 0), held=held)
    inside = np.ix_(kept, kept)
    beta, gram, ridge = start[kept], gram[inside], ridge[kept]
    penalties, constraints = penalties[:, kept], design.constraints()[:, kept]
    tolerance = 1e-5 if len(penalties) else 1e-9
    search, freedom, drift, converged = SmoothingSearch(smoothing), 1.0, 0.0, False
    coefficients, step = start.copy(), np.zeros(design.width)

    for _ in range(MOST_ITERATIONS):
        score = now.score[kept] - ridge * beta
        dispersion = family.dispersion(y, weights, eta, freedom) if len(penalties) else 1.0
        problem = WorkingProblem(gram, score + gram @ beta, penalties, dispersion, beta)
        log_smoothing = search.update(problem)
        target, inverse, _ = problem.solve(log_smoothing)
        target, binding = within(constraints, target, inverse)
        freedom = float((inverse * gram).sum())
        step[kept] = target - beta
        longest, spread = now.reach(step)
        if converged := longest < tolerance:
            coefficients[kept] = target
            design.times(coefficients, out=eta)
            break

        penalty = np.exp(log_smoothing) @ penalties + ridge
        before, origin = now.loss + penalty @ beta**2, beta
        length = min(1.0, _LONGEST_STEP / longest)
        for tries_left in reversed(range(20)):
            coefficients[kept] = beta = origin + length * step[kept]
            after = now.move_to(coefficients) + penalty @ beta**2
            if after <= before + 1e-12 * abs(before) or not tries_left:
                break
            length /= 2
        if family.log_link and eta.min() < level - _VANISHED:
            others = weights * ((y > 0) | (eta > level - _VANISHING))
            loose = find_aliased(
                design.gram(others) + np.diag(design.ridge()), design.penalties(), ~kept
            )
            if loose[kept].any():
                return again(None, held=loose)
        drift += length * max(spread, longest / 50)
        if drift >= (_STALE if len(penalties) else 1e-7):
            gram, drift = design.gram(now.weights)[inside] + np.diag(ridge), 0.0

    if not family.canonical:  # standard errors rest on the expected information, as in R
        information = design.gram(family.information(weights, eta))[inside]
        problem = replace(problem, gram=information + np.diag(ridge))
        _, inverse, _ = problem.solve(log_smoothing)
    edf, covariance = np.zeros(design.width), np.zeros((design.width, design.width))
    covariance[inside] = inverse
    if len(binding):  # a binding constraint takes its degree of freedom away
        axes = orth(binding.T, rcond=1e-7)
        inverse = inverse - inverse @ axes @ np.linalg.solve(
            axes.T @ inverse @ axes, axes.T @ inverse
        )
    edf[kept] = (inverse * problem.gram).sum(axis=1) if len(penalties) or len(binding) else 1.0
    edf[kept] -= ridge * np.diag(inverse)
    return Solution(coefficients, covariance, edf, ~kept, eta, log_smoothing, converged)


def without_estimate(design: Design, y: Floats, weights: Floats) -> Mask:
    """Mark the columns that `solve` holds at 0, for an engine that cannot find them itself.

    If `y` has zeros this takes a Poisson fit, to find the rates that would fall to 0.
    """
    if y.min() == 0:  # every family with zeros has the same such columns
        return solve(design, Poisson(), y, weights).aliased
    return find_aliased(design.gram(weights), design.penalties())


def find_aliased(gram: Floats, penalties: Floats, held: Mask | None = None) -> Mask:
    """Mark any `held` columns, and the unpenalised ones that earlier unpenalised ones determine.

    `gram` is XᵀWX. Cholesky without pivoting takes the columns in order, so of two equal ones the
    later is aliased. A column counts as determined if the earlier ones leave at most 10⁻¹⁰ of its
    weighted sum of squares unexplained.
    """
    aliased = np.zeros(len(gram), dtype=bool) if held is None else held.copy()
    free = np.flatnonzero((penalties.sum(axis=0) == 0) & ~aliased)
    matrix = gram[np.ix_(free, free)]
    factor = np.zeros_like(matrix)
    for column in range(len(free)):
        rest = matrix[column:, column] - factor[column:, :column] @ factor[column, :column]
        if rest[0] <= 1e-10 * matrix[column, column]:
            aliased[free[column]] = True
        else:
            factor[column:, column] = rest / np.sqrt(rest[0])
    return aliased


def within(constraints: Floats, target: Floats, inverse: Floats) -> tuple[Floats, Floats]:
    """The solution of the working problem under Cβ ≥ 0, and the rows of C that bind.

    `target` is the unconstrained solution and `inverse` is A⁻¹ = (XᵀWX + S)⁻¹. The result minimises
    (β − target)ᵀA(β − target). This quadratic programme's dual is a non-negative least-squares
    problem in the multipliers u, and β = target + A⁻¹Cᵀu.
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
