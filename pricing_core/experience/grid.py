"""The search of every scale (Ψ, s, ℓ₀) by its ratio Gini against the static GLM.

Ψ is the `jump` down for a claim, s the `top` level and ℓ₀ the `entry` level. The grid is that of
Verschuren (2022), section 3.2.

Each of the 4,876 scales gets a full fit. That is quick because a row's mean is its tariff cell's
rate times its history's relativity, and rows that share both are added up first, into a unit. A
distinct history is called a state, as in `portfolio.panel.Record`.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from pricing_core.arrays import Codes, Floats, Indices, kernel, totals
from pricing_core.coding import code_pairs
from pricing_core.experience import shapes
from pricing_core.experience.static import StaticGlm
from pricing_core.memo import ONE_BLAS_THREAD
from pricing_core.models.design import Block, Design
from pricing_core.models.fitting import cells_of
from pricing_core.parallel import Progress, quiet, run_all
from pricing_core.portfolio.panel import levels_of
from pricing_core.spec.experience import Scale, Shape

Point = tuple[int, int, int]
"""A scale, as (jump, top, entry)."""
GRID: tuple[Point, ...] = tuple(
    (jump, top, entry)
    for top in range(3, 26)
    for jump in range(1, top + 1)
    for entry in range(2, top)
)
_MOST_DENSE = 300_000
"""The most entries for which the static design is built as a matrix."""


@dataclass(frozen=True)
class _Problem:
    """What the fits of all the scales share. None of it depends on the scale."""

    states: tuple[Codes, Floats, Floats]
    """Each state's `parent`, `gain` and `hit`, as `levels_of` takes them."""
    trained_states: Codes
    """The states that occur in the training rows. Their scores span the knots."""
    polynomials: Floats
    """The score's basis functions, from `shapes.pieces`."""
    ridge: float
    blocks: list[Block]
    """The static GLM's blocks, with one code for each tariff cell and no monotone constraints."""
    cells: int
    kept: Indices
    """The static GLM's columns that are not aliased."""
    start: Floats
    """The static GLM's coefficients on the training rows."""
    spread: float
    """1/θ, or 0 for the Poisson."""
    units: tuple[Codes, Codes, Floats, Floats, Floats]
    """The training rows by unit, in order of state: cell, state, one row's years, rows, claims.

    For the Poisson a unit counts as one row with all the years. For the negative binomial only rows
    of equal exposure share a unit.
    """
    tried: tuple[Codes, Codes, Floats, Floats]
    """The rows that choose the scale, by unit: cell, state, static premium and losses."""


def search(static: StaticGlm, shape: Shape, progress: Progress = quiet) -> pd.DataFrame:
    """The ratio Gini of every scale, fitted on the training rows and judged on the choosing ones.

    Returns a row for each scale, with `jump`, `top`, `entry` and `gini`, sorted by top, jump and
    entry. The rating factors are refitted with each scale, but a negative binomial's θ stays the
    static GLM's. No monotone constraint applies, and "classes" is searched as "cubic".
    """
    tops = [list(points) for _, points in groupby(GRID, key=lambda point: point[1])][::-1]
    message = f"Searching the scales of {static.product}, by top level"
    with ONE_BLAS_THREAD:
        work = partial(_ginis, _problem(static, shape))
        found = run_all(work, tops, progress, message, at_once=8)
    frame = pd.DataFrame(chain(*tops), columns=["jump", "top", "entry"])
    frame["gini"] = np.concatenate(found)
    return frame.sort_values(["top", "jump", "entry"], ignore_index=True)


def best(grid: pd.DataFrame) -> Scale:
    """The scale with the highest Gini, to 7 decimals, in a frame from `search`.

    Among equals the first wins: the lowest top, then the smallest jump, then the lowest entry.
    """
    winner = grid.iloc[int(grid["gini"].round(7).to_numpy().argmax())]
    return Scale(**{name: int(winner[name]) for name in ("jump", "top", "entry")})


def _problem(static: StaticGlm, shape: Shape) -> _Problem:
    """Add up the training rows, and the rows that choose the scale, by state and tariff cell."""
    portfolio = static.portfolio
    record = static.panel.records[static.product]
    line = static.timeline
    cell, blocks, cells = cells_of(static.blocks, len(portfolio))
    state, fitted = record.states(static.keys)[0], static.on_training
    # Only the states that these rows reach, and their parents, are run.
    needed = np.zeros(len(record.parent), dtype=bool)
    needed[0] = needed[state[line.train | line.choose]] = True
    while not needed[record.parent[needed]].all():
        needed[record.parent[needed]] = True
    renumbered = (np.cumsum(needed) - 1).astype(np.int32)
    state = renumbered[state]

    family = fitted.statistics.family
    years = (portfolio.exposure * np.exp(static.offset))[line.train]
    unit, states, in_cell = code_pairs(state[line.train], cell[line.train], cells)
    spread = 1 / family.shape if family.shape_name == "theta" else 0.0
    if spread:  # negative binomial rows add up only if their exposures are equal
        lengths, length = np.unique(years, return_inverse=True)
        unit, pair, held = code_pairs(unit, length.astype(np.int32), len(lengths))
        states = states[pair]
        in_cell = in_cell[pair]
        each = lengths[held]
        rows = totals(unit, len(pair))
    else:
        each, rows = totals(unit, len(states), years), np.ones(len(states))
    claims = totals(unit, len(states), portfolio.claims[line.train])
    units = in_cell.astype(np.int32), states.astype(np.int32), each, rows, claims

    observed = static.observed(line.choose)
    charged = (fitted.rates * static.severity())[line.choose] * observed.weights
    unit, states, in_cell = code_pairs(state[line.choose], cell[line.choose], cells)
    sums = totals(unit, len(states), charged), totals(unit, len(states), observed.actual)
    return _Problem(
        (renumbered[record.parent[needed]], record.gain[needed], record.hit[needed]),
        np.unique(units[1]),
        shapes.pieces(shape),
        shapes.RIDGE,
        [replace(block, direction=0) for block in blocks],
        cells,
        np.flatnonzero(~fitted.solution.aliased),
        fitted.solution.coefficients,
        spread,
        units,
        (in_cell.astype(np.int32), states.astype(np.int32), *sums),
    )


class _Cells:
    """The static design X on the tariff cells, without its aliased columns.

    `times`, `sums` and `gram` give Xβ, XᵀV and XᵀWX, from a dense matrix if that is small.
    """

    def __init__(self, problem: _Problem) -> None:
        self.design, self.kept = Design(problem.blocks, problem.cells), problem.kept
        small = problem.cells * self.design.width <= _MOST_DENSE
        self.dense = np.ascontiguousarray(self.design.dense()[:, self.kept]) if small else None

    def times(self, coefficients: Floats) -> Floats:
        if self.dense is not None:
            return self.dense @ coefficients
        whole = np.zeros(self.design.width)
        whole[self.kept] = coefficients
        return self.design.times(whole)

    def sums(self, values: Floats) -> Floats:
        if self.dense is not None:
            return self.dense.T @ values
        return np.column_stack([self.design.score(column.copy())[self.kept] for column in values.T])

    def gram(self, weights: Floats) -> Floats:
        if self.dense is not None:
            return self.dense.T @ (self.dense * weights[:, None])
        return self.design.gram(weights.copy())[np.ix_(self.kept, self.kept)]


def _ginis(problem: _Problem, points: list[Point], progress: Progress) -> Floats:
    """Fit each of these scales by Newton's method, and return their ratio Ginis.

    The coefficients are the static GLM's, followed by the score's. A fit starts from the one
    before, whose entry differs by a level. It starts from the static GLM instead at each new jump,
    or once a coefficient has strayed more than 5 from there.
    """
    cells, size, width = _Cells(problem), len(problem.kept), problem.polynomials.shape[2]
    first = np.append(problem.start[problem.kept], np.zeros(width))
    static, beta, found = cells.times(first[:size]), first, []
    hessian = np.empty((size + width, size + width))
    for number, (jump, top, entry) in enumerate(points):
        if number % 20 == 0:
            progress("", 0.0)
        levels = levels_of(*problem.states, jump, top, entry)
        basis = _basis(levels, problem.trained_states, problem.polynomials)
        beta = first if entry == 2 or np.abs(beta - first).max() > 5 else beta
        for _ in range(40):
            eta, effect = cells.times(beta[:size]), basis @ beta[size:]
            by_cell, own = _sums(*problem.units, np.exp(eta), np.exp(effect), basis, problem.spread)
            crossed = cells.sums(by_cell[:, 1:])
            hessian[:size, :size], hessian[size:, size:] = cells.gram(by_cell[:, 0]), own[:, 1:]
            hessian[:size, size:], hessian[size:, :size] = crossed[:, 1:], crossed[:, 1:].T
            hessian[size:, size:] += problem.ridge * np.eye(width)
            gradient = np.append(crossed[:, 0], own[:, 0] - problem.ridge * beta[size:])
            step = lapack.dposv(hessian, gradient)[1]
            beta = beta + step / max(np.abs(step).max(), 1)
            if step @ gradient < 1e-4:  # in deviance; the step just taken leaves far less
                break
        cell, state, premiums, losses = problem.tried
        key = (cells.times(beta[:size]) - static)[cell] + (basis @ beta[size:])[state]
        found.append(_gini(key, np.argsort(key), premiums, losses))
    return np.array(found)


@kernel
def _basis(levels: Floats, trained: Codes, polynomials: Floats) -> Floats:
    """The score's functions at each state's level, as states × functions.

    The knots span the levels of the `trained` states. Unlike in `ScoreBasis.smooth`, the functions
    are not shifted to 0 at the entry level: the intercept takes up the difference.
    """
    low, high = np.inf, -np.inf
    for state in trained:
        low, high = min(low, levels[state]), max(high, levels[state])
    count, _, width = polynomials.shape
    basis = np.empty((len(levels), width))
    for state in range(len(levels)):
        place = count * min(max((levels[state] - low) / max(high - low, 1e-9), 0.0), 1.0)
        piece = min(int(place), count - 1)
        t, c = place - piece, polynomials[piece]
        for k in range(width):
            basis[state, k] = ((c[0, k] * t + c[1, k]) * t + c[2, k]) * t + c[3, k]
    return basis


@kernel
def _sums(
    cell: Codes,
    state: Codes,
    years: Floats,
    rows: Floats,
    claims: Floats,
    rates: Floats,
    relativities: Floats,
    basis: Floats,
    spread: float,
) -> tuple[Floats, Floats]:
    """The sums over the units that make up the gradient and Hessian of one Newton step.

    One row's mean is m = years × its cell's rate × its state's relativity. With n rows, N claims
    and c = `spread`, a unit has the residual r = (N − n·m)/(1 + c·m) and the weight
    w = m·(n + c·N)/(1 + c·m)². Let b be the k functions at its state. The two arrays are

    - cells × (2 + k): Σw, Σr and Σw·b within each cell;
    - k × (1 + k): Σr·b and Σw·bbᵀ over all units, the score's own gradient and Hessian.
    """
    width = basis.shape[1]
    by_cell, own = np.zeros((len(rates), 2 + width)), np.zeros((width, 1 + width))
    unit = 0
    while unit < len(cell):  # the units are in order of state
        at, weight_sum, residual_sum = np.uint32(state[unit]), 0.0, 0.0
        while unit < len(cell) and np.uint32(state[unit]) == at:
            place = np.uint32(cell[unit])
            mean = years[unit] * rates[place] * relativities[at]
            weight, residual = rows[unit] * mean, claims[unit] - rows[unit] * mean
            if spread:
                damping = 1 / (1 + mean * spread)
                weight = (weight + mean * claims[unit] * spread) * damping**2
                residual = residual * damping
            by_cell[place, 0] += weight
            by_cell[place, 1] += residual
            for k in range(width):
                by_cell[place, 2 + k] += weight * basis[at, k]
            weight_sum, residual_sum, unit = weight_sum + weight, residual_sum + residual, unit + 1
        for k in range(width):
            own[k, 0] += residual_sum * basis[at, k]
            for j in range(width):
                own[k, 1 + j] += weight_sum * basis[at, k] * basis[at, j]
    return by_cell, own


@kernel
def _gini(key: Floats, order: Indices, premiums: Floats, losses: Floats) -> float:
    """The ratio Gini: 1 − 2 × the area under the ordered Lorenz curve.

    The curve is the share of the losses against the share of the static premiums, in rising `order`
    of `key`, the log of the new premium over the static one (Verschuren 2022, equations (2.5) and
    (2.6)). As in `validation.metrics.Gini`, equal keys are one step.
    """
    area = below = step_premium = step_losses = 0.0
    for rank in range(len(order)):
        row = order[rank]
        step_premium, step_losses = step_premium + premiums[row], step_losses + losses[row]
        if rank + 1 == len(order) or key[order[rank + 1]] - key[row] > 1e-11:
            area += step_premium * (below + step_losses / 2)
            below, step_premium, step_losses = below + step_losses, 0.0, 0.0
    return float(1 - 2 * area / (premiums.sum() * below))
