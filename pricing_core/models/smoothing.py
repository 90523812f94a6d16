"""Smoothing parameters, chosen on the small working problem of one IRLS step.

With working weights W, working response z, diagonal penalties Dⱼ, S = Σ λⱼDⱼ and A = XᵀWX + S, the
coefficients are β = A⁻¹XᵀWz, and RSS = ‖√W(z − Xβ)‖². Newton's method minimises a criterion over
ρ = log λ: the unbiased risk estimator (UBRE) or restricted maximum likelihood (REML).

Both criteria take the dispersion φ as given. The solver renews it at every step as Pearson's
estimate, and at that fixed point UBRE is GCV, and REML is REML with φ profiled out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pricing_core.arrays import Floats

_REACH = 20.0
"""How far log λ may move from the value that balances a penalty against the data."""

_MOST_STEPS = 40
"""After this many IRLS steps, the smoothing parameters are held where they are."""

_Criterion = Callable[[Floats], tuple[float, Floats, Callable[[], Floats]]]
"""Takes log λ, and returns the value, the gradient and a function that computes the Hessian."""


@dataclass(frozen=True)
class WorkingProblem:
    """The problem of minimising ‖√W(z − Xβ)‖² + βᵀSβ, held as its sufficient statistics.

    Their size depends on the number of coefficients p, and not on the number of rows.
    """

    gram: Floats
    """XᵀWX, p × p, with any fixed ridge on its diagonal."""
    moment: Floats
    """XᵀWz."""
    penalties: Floats
    """The diagonal of each Dⱼ: one row of p values for each smoothing parameter."""
    dispersion: float
    start: Floats
    """The coefficients that the problem was formed around."""

    def solve(self, log_smoothing: Floats) -> tuple[Floats, Floats, float]:
        """The coefficients β, A⁻¹ and log|A| at the given log λ.

        A is scaled to a unit diagonal before its Cholesky factorisation, since the λs can differ by
        many orders of magnitude.
        """
        matrix = self.gram + np.diag(np.exp(log_smoothing) @ self.penalties)
        scale = 1 / np.sqrt(np.diag(matrix))
        outer = np.outer(scale, scale)
        for ridge in (0.0, 1e-12, 1e-8, 1e-4):  # only a diverging fit needs more than none
            factor, failed = lapack.dpotrf(matrix * outer + ridge * np.eye(len(scale)), lower=1)
            if not failed:
                break
        root, _ = lapack.dtrtri(factor, lower=1)
        inverse = (root.T @ root) * outer
        coefficients = scale * lapack.dpotrs(factor, scale * self.moment, lower=1)[0]
        return coefficients, inverse, 2 * float(np.log(np.diag(factor) / scale).sum())

    def misfit(self, beta: Floats) -> float:
        """(RSS at `beta` − RSS at `start`) / φ. The criteria need RSS only up to a constant."""
        step = beta - self.start
        slope = self.gram @ self.start - self.moment
        return float(step @ (self.gram @ step + 2 * slope)) / self.dispersion

    def balanced(self) -> Floats:
        """The log λ at which each penalty weighs about as much as the data.

        λⱼ is the geometric mean of diag(XᵀWX) / diag(Dⱼ) over the coefficients that Dⱼ penalises.
        """
        data = np.diag(self.gram)
        return np.array([np.log(data[row > 0] / row[row > 0]).mean() for row in self.penalties])


class SmoothingSearch:
    """Follows the best log λ from one working problem to the next, by REML or else by UBRE.

    The choice changes the next problem, and around a large claim the two can chase each other for
    ever. So each parameter has a stride, the most that it may move in one step. From the fourth
    step on, the stride is at least halved when the parameter turns back, and otherwise grows by a
    fifth. After `_MOST_STEPS` all are held.
    """

    def __init__(self, method: str) -> None:
        self._criterion = _reml if method == "reml" else _prediction_error
        self._steps = 0
        self._point = self._move = self._stride = np.zeros(0)

    def update(self, problem: WorkingProblem) -> Floats:
        """Move towards the best log λ of this step's problem, and return the point reached."""
        self._steps += 1
        if not len(problem.penalties) or self._steps > _MOST_STEPS:
            return self._point
        centre = problem.balanced()
        bounds = centre - _REACH, centre + _REACH
        if self._steps == 1:
            # UBRE has flat stretches and local minima, so it too starts where REML leads.
            self._point = _newton(_reml(problem), centre, *bounds)
            self._stride = np.full(len(centre), 2 * _REACH)
        move = _newton(self._criterion(problem), self._point, *bounds) - self._point
        if self._steps > 3:
            halved = np.minimum(self._stride, np.maximum(abs(move), abs(self._move))) / 2
            self._stride = np.where(move * self._move < 0, halved, self._stride * 1.2)
        self._move = np.clip(move, -self._stride, self._stride)
        self._point = self._point + self._move
        return self._point


def _reml(problem: WorkingProblem) -> _Criterion:
    """The REML criterion: −2 × the restricted log-likelihood, up to a constant.

        (RSS + βᵀSβ)/φ + log|A| − log|S|₊

    |S|₊ is the product of the positive entries of the diagonal matrix S.
    """
    penalised = problem.penalties.any(axis=0)

    def evaluate(log_smoothing: Floats) -> tuple[float, Floats, Callable[[], Floats]]:
        beta, inverse, log_determinant = problem.solve(log_smoothing)
        each = np.exp(log_smoothing)[:, None] * problem.penalties
        diagonal = each.sum(axis=0)[penalised]
        share = each[:, penalised] / diagonal
        roughness = each @ beta**2 / problem.dispersion
        value = problem.misfit(beta) + roughness.sum() + log_determinant - np.log(diagonal).sum()
        gradient = roughness + each @ np.diag(inverse) - share.sum(axis=1)

        def hessian() -> Floats:
            pull = each * beta
            matrix = np.diag(gradient) - 2 * pull @ inverse @ pull.T / problem.dispersion
            return np.asarray(matrix + share @ share.T - each @ inverse**2 @ each.T)

        return float(value), gradient, hessian

    return evaluate


def _prediction_error(problem: WorkingProblem) -> _Criterion:
    """The UBRE criterion on the scale of an AIC.

    Up to a constant it is RSS/φ + 2·EDF, with the effective degrees of freedom
    EDF = trace(A⁻¹XᵀWX).
    """

    def evaluate(log_smoothing: Floats) -> tuple[float, Floats, Callable[[], Floats]]:
        beta, inverse, _ = problem.solve(log_smoothing)
        each = np.exp(log_smoothing)[:, None] * problem.penalties
        influence = inverse @ problem.gram
        pull = each.sum(axis=0) * beta
        drift = -(each * beta) @ inverse  # ∂β/∂ρ
        gradient = -2 * (
            drift @ pull / problem.dispersion + each @ (influence * inverse).sum(axis=1)
        )

        def hessian() -> Floats:
            mixed = (each * (inverse @ pull)) @ drift.T
            rss = 2 * (drift @ problem.gram @ drift.T + mixed + mixed.T) / problem.dispersion
            edf = 2 * each @ (inverse * (influence @ inverse)) @ each.T
            return np.asarray(np.diag(gradient) + rss + 2 * edf)

        return problem.misfit(beta) + 2 * float(np.trace(influence)), gradient, hessian

    return evaluate


def _newton(criterion: _Criterion, start: Floats, lower: Floats, upper: Floats) -> Floats:
    """A local minimum of a criterion between bounds, by Newton's method from `start`.

    The Hessian's eigenvalues are taken in absolute value, so that each step points downhill. A step
    moves no log λ by more than 3, and is halved until the criterion falls. A parameter rests while
    it presses on a bound or its slope is within ±10⁻⁴.
    """
    point = np.clip(start, lower, upper)
    value, gradient, hessian = criterion(point)
    for _ in range(100):
        pinned = ((point <= lower) & (gradient > 0)) | ((point >= upper) & (gradient < 0))
        # A smooth that has become a straight line has no slope left, at any larger λ.
        moving = ~pinned & (np.abs(gradient) > 1e-4)
        if not moving.any():
            break
        curvature, axes = np.linalg.eigh(hessian()[np.ix_(moving, moving)])
        step = np.zeros_like(point)
        step[moving] = -axes @ (axes.T @ gradient[moving] / np.maximum(np.abs(curvature), 1e-7))
        step *= min(1.0, 3.0 / np.abs(step).max())
        for _ in range(12):
            trial = np.clip(point + step, lower, upper)
            outcome = criterion(trial)
            if outcome[0] < value:
                break
            step /= 2
        else:
            break
        point, (value, gradient, hessian) = trial, outcome
    return point
