"""Fitting a list of effects: as a GAM on the rows, or as a GLM on tariff cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from math import prod

import numpy as np

from pricing_core.arrays import Codes, Floats, Mask, add_looked_up, by_blocks, look_up, totals
from pricing_core.coding import code_keys, fits_a_table, joint, some_rows
from pricing_core.errors import InputError
from pricing_core.models.design import Block, Design
from pricing_core.models.effects import ContinuousEffect, Effect
from pricing_core.models.families import Family
from pricing_core.models.response import Response, Statistics
from pricing_core.models.solver import Solution, solve
from pricing_core.portfolio.table import Table
from pricing_core.terms import Term

MOST_COEFFICIENTS = 2000

Solver = Callable[[Design, Family, Floats, Floats, Floats | None], Solution]
"""Takes a design, a family, the response, its weights and perhaps coefficients to start from."""


@dataclass(frozen=True)
class Estimate:
    """One term's fitted coefficients, on the log scale, with its effective degrees of freedom."""

    coefficients: Floats
    covariance: Floats
    """The covariance of the coefficients, with the dispersion included."""
    aliased: Mask
    edf: float
    evidence: float | None = None
    """For a shrunken term: what it adds to the fit's log marginal likelihood."""

    def at(self, basis: Floats) -> tuple[Floats, Floats]:
        """The effect on the log scale, and its standard error, for each row of a basis."""
        variance = ((basis @ self.covariance) * basis).sum(axis=1)
        return basis @ self.coefficients, np.sqrt(np.maximum(variance, 0))


@dataclass(frozen=True)
class Fit:
    """A fitted GAM or GLM. It holds nothing by row, so that many can be kept."""

    intercept: float
    intercept_error: float
    estimates: dict[Term, Estimate]
    statistics: Statistics
    log_smoothing: Floats

    def linear_predictor(self, effects: Sequence[Effect], rows: int) -> Floats:
        """Xβ for the rows that the model learnt from."""
        eta = np.full(rows, self.intercept)
        for effect in effects:
            block = effect.block
            add_looked_up(eta, block.codes, block.basis @ self.estimates[effect.term].coefficients)
        return eta

    def coefficients_for(self, effects: Sequence[Effect]) -> Floats:
        """Starting coefficients for another model: this fit's intercept, and then each effect's.

        An effect that this fit lacks, or has with another number of columns, starts at zeros.
        """
        parts = [np.array([self.intercept])]
        for effect in effects:
            width, known = effect.block.basis.shape[1], self.estimates.get(effect.term)
            shared = known is not None and len(known.coefficients) == width
            parts.append(known.coefficients if known and shared else np.zeros(width))
        return np.concatenate(parts)


def expected(fits: Sequence[tuple[Fit, Sequence[Effect]]], table: Table) -> Floats:
    """The annual frequency, the severity or the annual loss of each policy in the portfolio.

    That is the product over the fits of exp(Xβ) at the policy's exact values, and of their flat
    adjustments.
    """
    eta = np.full(len(table), sum(fit.intercept for fit, _ in fits))
    for fit, effects in fits:
        for effect in effects:
            own, coefficients = effect.block, fit.estimates[effect.term].coefficients
            is_exact = isinstance(effect, ContinuousEffect) and effect.is_exact
            if is_exact and len(own.codes) == len(table):
                add_looked_up(eta, own.codes, own.basis @ coefficients)
            else:
                add_looked_up(eta, *effect.for_portfolio(table, coefficients))
    by_blocks(lambda rows: np.exp(eta[rows], out=eta[rows]), len(eta))
    eta *= prod(value for fit, _ in fits for value in fit.statistics.adjustments.values())
    return eta


def fit_gam(
    effects: Sequence[Effect],
    response: Response,
    *,
    smoothing: str = "gcv",
    near: Fit | None = None,
) -> Fit:
    """Fit a GAM on the rows, with the smoothing chosen by `gcv` or `reml`.

    The coefficients start from those of the fit `near`. If no effect is penalised, the model is
    fitted as a GLM.
    """
    if not any(effect.block.penalties.any() for effect in effects):
        return fit_glm(effects, response)
    design = design_of([effect.block for effect in effects], len(response), response)
    start = None if near is None else near.coefficients_for(effects)
    return fit_with(effects, design, response, partial(solve, smoothing=smoothing), start)


def fit_with(
    effects: Sequence[Effect],
    design: Design,
    response: Response,
    solver: Solver,
    start: Floats | None,
) -> Fit:
    """Fit the effects' design to the rows with any solver, and the family's shape if it is free."""
    data = response.y, response.weights
    return as_fit(effects, *_solved(design, response, data, None, solver, start))


def fit_glm(effects: Sequence[Effect], response: Response, *, solver: Solver = solve) -> Fit:
    """Fit unpenalised effects on cells of identical rows. The statistics are those of the rows."""
    return as_fit(effects, *solve_glm([effect.block for effect in effects], response, solver))


def solve_glm(
    blocks: Sequence[Block], response: Response, solver: Solver = solve
) -> tuple[Solution, Statistics]:
    """Fit a GLM to blocks, and return the solution and the statistics of the original rows.

    Rows are first collapsed to cells, unless the family forbids it or it would save little. The
    solution's `eta` is then by cell, and not by row.
    """
    if not response.family.collapses or mostly_distinct(blocks, len(response)):
        design = design_of(blocks, len(response), response)
        return _solved(design, response, (response.y, response.weights), None, solver, None)
    cell, cells, means, weights = collapse(blocks, response)
    design = design_of(cells, len(means), response)
    return _solved(design, response, (means, weights), cell, solver, None)


def cells_of(blocks: Sequence[Block], rows: int) -> tuple[Codes, list[Block], int]:
    """Group the rows that have the same code in every block into cells.

    Returns each row's cell, the blocks with one code a cell, and the number of cells.
    """
    columns, sizes = list[Codes](), list[int]()
    for block in blocks:
        if len(columns) > 1 and not fits_a_table(prod(sizes) * len(block.basis), rows):
            cell, distinct = code_keys(joint(columns, sizes), prod(sizes))
            columns, sizes = [cell], [len(distinct)]
        columns.append(block.codes)
        sizes.append(len(block.basis))
    cell, distinct = code_keys(joint(columns, sizes, rows), prod(sizes))
    member = some_rows(cell, len(distinct))
    cells = [replace(block, codes=look_up(block.codes, member)) for block in blocks]
    return cell, cells, len(distinct)


def collapse(
    blocks: Sequence[Block], response: Response
) -> tuple[Codes, list[Block], Floats, Floats]:
    """Collapse the rows to cells, which give the same coefficients if the family `collapses`.

    Returns each row's cell, the blocks with one code a cell, and each cell's weighted mean response
    and total weight.
    """
    cell, cells, size = cells_of(blocks, len(response))
    weights = totals(cell, size, response.weights)
    return cell, cells, totals(cell, size, response.weights * response.y) / weights, weights


def nested_deviances(
    effects: Sequence[Effect], response: Response, whole: Fit
) -> Callable[[Sequence[int]], tuple[float, float]]:
    """What gives the deviance and degrees of freedom of a GLM on some effects, by position.

    `whole` is the fit of all of them. The family must collapse, and have its shape. The rows are
    then passed over once: the deviance within the cells is the same for every such model.
    """
    _, cells, means, weights = collapse([effect.block for effect in effects], response)
    family, by_cell = response.family, replace(response, y=means, weights=weights)

    @cache
    def on_cells(kept: tuple[int, ...]) -> tuple[float, float]:
        cell, own, y, w = collapse([cells[at] for at in kept], by_cell)
        solution = solve(
            Design(own, len(y)), family, y, w, whole.coefficients_for([effects[at] for at in kept])
        )
        found = family.deviance(means, weights, look_up(solution.eta, cell))
        return found, float(solution.edf.sum())

    within = whole.statistics.deviance - on_cells(tuple(range(len(effects))))[0]

    def fitted(kept: Sequence[int]) -> tuple[float, float]:
        found, edf = on_cells(tuple(kept))
        return found + within, edf

    return fitted


def mostly_distinct(blocks: Sequence[Block], rows: int) -> bool:
    """Whether a million or more rows share cells too seldom for collapsing to pay.

    That is so if, with independent factors, a row would expect less than one other in its cell.
    """
    if rows < 1_000_000:
        return False
    shares = (totals(block.codes, len(block.basis)) / rows for block in blocks)
    return rows * prod(float(share @ share) for share in shares) < 1


def design_of(blocks: Sequence[Block], rows: int, response: Response) -> Design:
    """The design of these blocks, or an `InputError` if it has too many coefficients.

    It may have up to `MOST_COEFFICIENTS`, and must have fewer than the response has rows.
    """
    width = 1 + sum(block.basis.shape[1] for block in blocks)
    most = min(MOST_COEFFICIENTS, len(response) - 1)
    if width > most:
        raise InputError(
            f"The {response.name} model has {width:,} coefficients, and its {len(response):,} "
            f"rows can carry at most {most:,}. Use fewer terms, or factors with fewer levels."
        )
    return Design(blocks, rows)


def _solved(
    design: Design,
    response: Response,
    data: tuple[Floats, Floats],
    cell: Codes | None,
    solver: Solver,
    start: Floats | None,
) -> tuple[Solution, Statistics]:
    """Solve for the coefficients and, in turn with them, for the family's shape if it is free.

    `data` holds the response and weights for the design's rows. If those are cells, `cell` gives
    each original row's. The shape and the statistics always come from the original rows. The turns
    end when the shape moves by less than 0.1%, or after 25.
    """
    family, settled = response.family, False
    for _ in range(25):
        solution = solver(design, family, *data, start)
        eta = solution.eta if cell is None else look_up(solution.eta, cell)
        edf = round(float(solution.edf.sum()), 9)
        start = solution.coefficients
        before = family.shape
        if family.free:
            family = family.with_best_shape(response.y, response.weights, eta, edf)
        if settled := abs(family.shape / before - 1) < 1e-3:
            break
    response = replace(response, family=family)
    return solution, response.statistics(eta, edf, converged=solution.converged and settled)


def as_fit(effects: Sequence[Effect], solution: Solution, statistics: Statistics) -> Fit:
    """Split a solution by term, and scale its covariance by the dispersion."""
    ends = np.cumsum([1, *(effect.block.basis.shape[1] for effect in effects)])
    covariance = solution.covariance * statistics.dispersion
    estimates = {
        effect.term: Estimate(
            coefficients=solution.coefficients[columns],
            covariance=covariance[columns, columns].copy(),
            aliased=solution.aliased[columns],
            edf=float(solution.edf[columns].sum()),
        )
        for effect, columns in zip(effects, map(slice, ends, ends[1:]), strict=True)
    }
    intercept, error = float(solution.coefficients[0]), float(np.sqrt(covariance[0, 0]))
    return Fit(intercept, error, estimates, statistics, solution.log_smoothing)
