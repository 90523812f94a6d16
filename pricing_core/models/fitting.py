"""Fitting a list of effects: as a GAM on the rows, or as a GLM on tariff cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import pandas as pd

from pricing_core.arrays import Codes, Floats, Mask, totals
from pricing_core.errors import InputError
from pricing_core.models.design import Block, Design
from pricing_core.models.effects import Effect
from pricing_core.models.response import Response, Statistics
from pricing_core.models.solver import Solution, solve
from pricing_core.portfolio.table import Table
from pricing_core.terms import Term

MOST_COEFFICIENTS = 2000


@dataclass(frozen=True)
class Estimate:
    """One term's coefficients."""

    coefficients: Floats
    covariance: Floats
    aliased: Mask
    edf: float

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

    def expected(self, effects: Sequence[Effect], table: Table) -> Floats:
        """The annual frequency or the severity of each policy in the portfolio."""
        eta = np.full(len(table), self.intercept)
        for effect in effects:
            codes, basis = effect.for_portfolio(table)
            eta += (basis @ self.estimates[effect.term].coefficients)[codes]
        return np.asarray(np.exp(eta) * prod(self.statistics.adjustments.values()))


def fit_gam(effects: Sequence[Effect], response: Response, *, smoothing: str = "gcv") -> Fit:
    """Fit penalised effects, with the smoothing chosen by `reml` or `gcv`."""
    design = _design([effect.block for effect in effects], len(response), response)
    solution = solve(design, response.family, response.y, response.weights, smoothing=smoothing)
    return _fit(effects, design, solution, solution.eta, response)


def fit_glm(effects: Sequence[Effect], response: Response) -> Fit:
    """Fit unpenalised effects on cells of identical rows. The statistics are those of the rows."""
    cell, size = _cells([effect.block for effect in effects], len(response))
    member = np.empty(size, dtype=np.intp)
    member[cell] = np.arange(len(cell))
    blocks = [replace(effect.block, codes=effect.block.codes[member]) for effect in effects]
    design = _design(blocks, size, response)
    weights = totals(cell, size, response.weights)
    means = totals(cell, size, response.weights * response.y) / weights
    solution = solve(design, response.family, means, weights)
    return _fit(effects, design, solution, solution.eta[cell], response)


def _design(blocks: Sequence[Block], rows: int, response: Response) -> Design:
    design = Design(blocks, rows)
    most = min(MOST_COEFFICIENTS, len(response) - 1)
    if design.width > most:
        raise InputError(
            f"The model has {design.width:,} coefficients, and its {len(response):,} rows can "
            f"carry at most {most:,}. Use fewer terms, or factors with fewer levels."
        )
    return design


def _cells(blocks: Sequence[Block], rows: int) -> tuple[Codes, int]:
    """The cell of each row, and the number of cells."""
    key, size = np.zeros(rows, dtype=np.int64), 1
    for block in blocks:
        if size * len(block.basis) >= 2**62:
            key, size = pd.factorize(key)[0].astype(np.int64), rows
        key *= len(block.basis)
        key += block.codes
        size *= len(block.basis)
    cell, distinct = pd.factorize(key)
    return cell.astype(np.int32), len(distinct)


def _fit(
    effects: Sequence[Effect], design: Design, solution: Solution, eta: Floats, response: Response
) -> Fit:
    statistics = response.statistics(eta, float(solution.edf.sum()), converged=solution.converged)
    covariance = solution.covariance * statistics.dispersion
    estimates = {
        effect.term: Estimate(
            coefficients=solution.coefficients[columns],
            covariance=covariance[columns, columns].copy(),
            aliased=solution.aliased[columns],
            edf=float(solution.edf[columns].sum()),
        )
        for effect, columns in zip(effects, design.slices, strict=True)
    }
    intercept = float(solution.coefficients[0])
    return Fit(intercept, float(np.sqrt(covariance[0, 0])), estimates, statistics)
