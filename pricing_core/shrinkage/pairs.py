"""Interactions of two factors, each on a small grid, and the search for those that matter."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from pricing_core.arrays import Codes, Floats, totals
from pricing_core.classes.rules import Bands, Categories
from pricing_core.coding import joint, recoded
from pricing_core.models.effects import CategoricalEffect
from pricing_core.models.response import Response
from pricing_core.portfolio.checks import Policies
from pricing_core.portfolio.table import Levels, Table
from pricing_core.shrinkage.bins import round_cuts
from pricing_core.shrinkage.priors import block_of, part, walk
from pricing_core.terms import Term

PAIR_BINS, PAIR_LEVELS = 10, 24
_SCREENED = 7
"""The search looks at this many directions of each factor."""
_VARIANCES = np.geomspace(1e-4, 1, 12)


@dataclass(frozen=True)
class Axis:
    """One factor of a grid: round bins, or its largest levels.

    One more position, at which every interaction is 0, holds blanks and all other levels.
    """

    rule: Bands | Categories
    basis: Floats
    """By position: a random walk over bins, or a ridge on levels."""

    @classmethod
    def of(cls, name: str, portfolio: Policies, *, as_levels: bool) -> "Axis | None":
        """None for a column with only one value."""
        table = portfolio.table
        rule: Bands | Categories
        if as_levels:
            levels = table.levels(name)
            exposure = totals(levels.codes, len(levels.labels), portfolio.exposure)
            largest = np.sort(np.argsort(-exposure, kind="stable")[:PAIR_LEVELS])
            rule = Categories(columns=(name,), levels=tuple((levels.labels[at],) for at in largest))
        else:
            rule = Bands(column=name, cuts=round_cuts(table.numbers(name), PAIR_BINS))
        if (size := len(rule.labels)) < 2:
            return None
        features = np.eye(size) if as_levels else walk(size)
        basis = part(features, totals(_positions(rule, table), size + 1)[:-1] + 1)
        return cls(rule, np.vstack([basis, np.zeros(basis.shape[1])]))


@dataclass(frozen=True)
class Grid:
    """The cells of two factors. Cell i × (positions of the second) + j is at their i and j."""

    rules: tuple[Bands | Categories, Bands | Categories]

    @property
    def shape(self) -> tuple[int, int]:
        """The positions of each factor, the one for blanks and other levels included."""
        return len(self.rules[0].labels) + 1, len(self.rules[1].labels) + 1

    def codes(self, table: Table) -> Codes:
        """The cell of each row."""
        return joint([_positions(rule, table) for rule in self.rules], self.shape)


@dataclass(frozen=True, kw_only=True)
class PairEffect(CategoricalEffect):
    """An interaction, whose levels are the cells of a grid."""

    grid: Grid


def pair_effect(
    term: Term, first: Axis, second: Axis, portfolio: Policies, response: Response
) -> PairEffect:
    """The product of the two factors' priors, with one variance."""
    grid, basis = Grid((first.rule, second.rule)), np.asarray(np.kron(first.basis, second.basis))
    cells = grid.codes(portfolio.table)
    codes, size = response.select(cells), len(basis)
    exposure, claims = totals(cells, size, portfolio.exposure), totals(codes, size, response.claims)
    levels, block = Levels(cells, tuple(map(str, range(size)))), block_of(codes, [basis])
    return PairEffect(term, levels, 0, np.arange(0), exposure, claims, block, grid=grid)


def evidence(
    pairs: Iterable[Term],
    axes: Mapping[str, Axis],
    table: Table,
    response: Response,
    weights: Floats,
    scores: Floats,
) -> dict[Term, float]:
    """What each pair would add to a fit's log marginal likelihood, from that fit's residuals.

    `weights` and `scores` are the fit's Fisher information and score by row, over the dispersion.
    With the pair's basis Z, d the eigenvalues of ZᵀWZ and u = Zᵀscores in their directions, the
    gain at a variance τ is ½ Σ (τu² / (1 + τd) − log(1 + τd)). The best τ of a grid counts.
    """
    positions = {name: response.select(_positions(axis.rule, table)) for name, axis in axes.items()}
    gains = {}
    for term in pairs:
        first, second = (axes[name].basis[:, :_SCREENED] for name in term.columns)
        cells = joint([positions[name] for name in term.columns], [len(first), len(second)])
        basis = np.kron(first, second)
        d, turn = np.linalg.eigh(basis.T @ (totals(cells, len(basis), weights)[:, None] * basis))
        u = totals(cells, len(basis), scores) @ basis @ turn
        spread = np.outer(_VARIANCES, d.clip(0))
        explained = np.outer(_VARIANCES, u**2) / (1 + spread)
        gains[term] = float((explained - np.log1p(spread)).sum(axis=1).max() / 2)
    return gains


def _positions(rule: Bands | Categories, table: Table) -> Codes:
    size = len(rule.labels)
    return recoded(np.append(size, np.arange(size)), rule.codes(table), first=-1)
