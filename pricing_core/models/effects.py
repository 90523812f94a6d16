"""A term's columns in a model: dummies for categories, a basis for continuous values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pricing_core.arrays import Codes, Floats, Indices, in_threads, quantile_groups, totals
from pricing_core.coding import code_pairs, recoded
from pricing_core.errors import InputError
from pricing_core.models import bases
from pricing_core.models.design import Block
from pricing_core.models.response import Response
from pricing_core.portfolio.cells import UNKNOWN
from pricing_core.portfolio.checks import Policies
from pricing_core.portfolio.factors import FEW_CLAIMS
from pricing_core.portfolio.table import Levels, Numbers, Table
from pricing_core.terms import Term

MOST_LEVELS = 1000
FEWEST_PLACES = 10
_POINTS_AT_ONCE = 4096
"""With coordinates by address, the basis of all the points would not fit in memory."""
GRID_POINTS = {"smooth": 1000, "interaction": 200, "spatial": 100}
"""By kind of term: a factor with more distinct values is rounded to this many quantile groups.

Only the fit uses the rounded values. A map is rounded only if it has more than 100² places.
"""


@dataclass(frozen=True)
class CategoricalEffect:
    """A categorical term's dummies: a column for each level that gets a coefficient of its own."""

    term: Term
    levels: Levels
    """The level of every policy in the portfolio, also of those that the model leaves out."""
    base: int
    """The position of the base level, whose relativity is 1."""
    estimated: Indices
    """The level of each column."""
    exposure: Floats
    """Years by level, over the whole portfolio."""
    claims: Floats
    """Claims by level, among the rows that the model learns from."""
    block: Block
    merged: tuple[tuple[int, ...], ...] = ()
    """Groups of levels that share one coefficient or, if the base is among them, have none."""

    def for_portfolio(self, table: Table, times: Floats | None = None) -> tuple[Codes, Floats]:
        """The term's columns for every policy, as codes and a basis, `times` any coefficients."""
        return self.levels.codes, self.block.basis if times is None else self.block.basis @ times


@dataclass(frozen=True)
class ContinuousEffect:
    """A continuous term's columns: a line, a curve, an interaction's surface or a map."""

    term: Term
    basis: bases.Basis
    points: Floats
    """The distinct (or rounded) values, one row for each code of the block."""
    lowest: Floats
    """The smallest value that was rounded to each point: where a class may start."""
    counts: Floats
    """The number of the model's rows at each point, without those that lack a value."""
    block: Block
    rounded: bool = False
    base: float = 0.0
    """Where a linear effect is zero."""
    skewed: tuple[bool, ...] = ()
    """For each column of a curve or an interaction, whether it is smoothed on its ranks."""
    fill: tuple[float | None, ...] = ()
    """For each column, the value that stands in for its gaps, or None if it has none.

    Rows with a gap are left out of `counts`, and so of the centring and the classes. A companion
    term of kind `unknown` gives them a relativity of their own.
    """

    def for_portfolio(self, table: Table, times: Floats | None = None) -> tuple[Codes, Floats]:
        """As for a categorical effect, at each policy's exact values."""
        columns = [
            table.numbers(name).filled_with(float(np.median(points)) if fill is None else fill)
            for name, fill, points in zip(self.term.columns, self.fill, self.points.T, strict=True)
        ]
        codes, positions = _combine([(column.codes, len(column.values)) for column in columns])
        points = np.column_stack([c.values[at] for c, at in zip(columns, positions, strict=True)])
        if times is None:
            return codes, self.basis.evaluate(points)
        parts = np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)
        values = in_threads(lambda at: self.basis.evaluate(at) @ times, parts, rows=len(points))
        return codes, np.concatenate(values)

    @property
    def is_exact(self) -> bool:
        """Whether it is a surface or a map whose block has its rows at their exact values."""
        return len(self.term.columns) == 2 and not self.rounded


Effect = CategoricalEffect | ContinuousEffect
EffectType = TypeVar("EffectType", bound=Effect)


def categorical_effect(
    term: Term,
    levels: Levels,
    portfolio: Policies,
    response: Response,
    *,
    base: int | None = None,
    plainness: Indices | None = None,
) -> CategoricalEffect:
    """Dummies against `base`, by default the most exposed level with claims, other than Unknown.

    A level without claims has no finite estimate, so it gets no column and shares the base's rate.
    So does one with fewer than `FEW_CLAIMS`, if the checks set `rare_levels` to "base".

    `plainness` ranks the levels by how fit they are to stay at 1, as in an interaction the
    combinations with a main effect's base level are. The plainest is preferred as the base, ahead
    of exposure. Plainer levels also get the later columns, which are the ones found aliased.
    """
    size = len(levels.labels)
    if size > MOST_LEVELS:
        raise InputError(
            f"The term {str(term)!r} has {size:,} levels, and a model takes up to "
            f"{MOST_LEVELS:,}. Group them, or use s(…) for a continuous factor."
        )
    codes = response.select(levels.codes)
    exposure = totals(levels.codes, size, portfolio.exposure)
    claims = totals(codes, size, response.claims)
    plainness = np.zeros(size, dtype=np.intp) if plainness is None else plainness
    if base is None:
        base = int(
            np.lexsort((-exposure, -plainness, np.array(levels.labels) == UNKNOWN, claims == 0))[0]
        )
    elif claims[base] == 0:
        raise InputError(f"The base level {levels.labels[base]!r} of {term.title!r} has no claims.")
    enough = claims >= FEW_CLAIMS if portfolio.table.checks.rare_levels == "base" else claims > 0
    estimated = np.flatnonzero(enough & (np.arange(size) != base))
    estimated = estimated[np.argsort(plainness[estimated], kind="stable")]
    dummies = np.ascontiguousarray(np.eye(size)[:, estimated])
    block = Block(codes, dummies, np.zeros((0, len(estimated))))
    return CategoricalEffect(term, levels, base, estimated, exposure, claims, block)


def merge_levels(effect: CategoricalEffect, groups: Sequence[Sequence[int]]) -> CategoricalEffect:
    """The effect with one coefficient for each group of levels; none for a group with the base."""
    basis, kept = effect.block.basis.copy(), np.ones(len(effect.estimated), dtype=bool)
    for group in groups:
        columns = np.flatnonzero(np.isin(effect.estimated, group))
        kept[columns] = False
        if effect.base not in group and len(columns):
            kept[columns[0]], basis[list(group), columns[0]] = True, 1
    block = replace(
        effect.block,
        basis=np.ascontiguousarray(basis[:, kept]),
        penalties=effect.block.penalties[:, kept],
    )
    merged = tuple(map(tuple, groups))
    return replace(effect, estimated=effect.estimated[kept], block=block, merged=merged)


def continuous_effect(
    term: Term,
    portfolio: Policies,
    response: Response,
    origin: float | None = None,
    *,
    build: Callable[[Floats, Floats], bases.Basis] = bases.thin_plate,
) -> ContinuousEffect | None:
    """The effect of a linear, smooth, interaction or spatial term, built on the model's rows.

    Returns None if a column is constant in those rows, or none of them has all its values. A map
    with fewer than `FEWEST_PLACES` places is an `InputError`.

    A line is zero at `origin`, held within the range of the values, or by default at their median.
    If the column has gaps, it is always zero at the value that stands in for them.
    """
    columns = [portfolio.table.numbers(name) for name in term.columns]
    most = GRID_POINTS.get(term.kind, len(response))
    # A map's places are first tried as they are, however many longitudes they have.
    for limit in (len(response), most) if term.kind == "spatial" else (most,):
        axes = [_axis(column, response, limit) for column in columns]
        codes, positions = _combine([(axis.codes, len(axis.means)) for axis in axes])
        if len(positions[0]) <= most**2:
            break
    if any(len(axis.means) < 2 for axis in axes):
        return None
    points = np.column_stack([axis.means[at] for axis, at in zip(axes, positions, strict=True)])
    lowest = np.column_stack([axis.lowest[at] for axis, at in zip(axes, positions, strict=True)])
    fill = tuple(None if column.unknown is None else column.fill for column in columns)
    known = (
        None if fill == (None,) * len(fill) else has_values(portfolio.table, term)[response.rows]
    )
    counts = totals(codes, len(points), known)
    if not counts.any():
        return None
    base, skewed = 0.0, tuple[bool, ...]()
    if term.kind == "linear":
        base = float(points[np.searchsorted(np.cumsum(counts), counts.sum() / 2), 0])
        base = base if origin is None else float(np.clip(origin, points.min(), points.max()))
        base = base if fill[0] is None else fill[0]
        basis = bases.line(points, base)
    elif term.kind != "spatial":
        skewed = tuple(bases.is_skewed(values, counts) for values in points.T)
        spline = build if term.kind == "smooth" else bases.tensor_interaction
        basis = bases.on_ranks(spline, points, counts, skewed)
    elif len(points) < FEWEST_PLACES:
        raise InputError(
            f"The term {str(term)!r} needs at least {FEWEST_PLACES} different places, and has "
            f"{len(points)}. Use the territory as a categorical factor."
        )
    else:
        basis = build(points, counts)
    block = Block(codes, np.ascontiguousarray(basis.evaluate(points)), basis.penalties)
    rounded = any(axis.rounded for axis in axes)
    return ContinuousEffect(term, basis, points, lowest, counts, block, rounded, base, skewed, fill)


def has_values(table: Table, term: Term) -> Floats:
    """1 for each row that has a value in all of a continuous term's columns, and otherwise 0."""
    known = np.ones(len(table))
    for name in term.columns:
        if (unknown := table.numbers(name).unknown) is not None:
            known[unknown] = 0
    return known


def monotone(effect: EffectType, direction: str | None) -> EffectType:
    """The effect, held to be `increasing` or `decreasing` if a direction is given."""
    if direction is None:
        return effect
    sign = 1 if direction == "increasing" else -1
    ordered = len(effect.block.basis)
    if isinstance(effect, CategoricalEffect) and effect.levels.labels[-1] == UNKNOWN:
        ordered -= 1
    return replace(effect, block=replace(effect.block, direction=sign, ordered=ordered))


@dataclass(frozen=True)
class _Axis:
    """One column on its grid: each row's group, and each group's mean and lowest value."""

    codes: Codes
    means: Floats
    lowest: Floats
    rounded: bool


def _axis(column: Numbers, response: Response, most: int) -> _Axis:
    """A column's values in the model's rows, in at most `most` quantile groups."""
    if isinstance(response.rows, slice) and len(column.values) <= most:
        return _Axis(column.codes, column.values, column.values, rounded=False)
    codes = response.select(column.codes)
    counts = totals(codes, len(column.values))
    present = np.flatnonzero(counts)
    values, counts = column.values[present], counts[present]
    groups = quantile_groups(counts, most)
    size = int(groups[-1]) + 1
    recode = np.zeros(len(column.values), dtype=np.int32)
    recode[present] = groups
    if size == len(values):
        return _Axis(recoded(recode, codes), values, values, rounded=False)
    means = totals(groups, size, counts * values) / totals(groups, size, counts)
    return _Axis(
        recoded(recode, codes), means, values[np.searchsorted(groups, range(size))], rounded=True
    )


def _combine(columns: list[tuple[Codes, int]]) -> tuple[Codes, list[Indices]]:
    """One code a row for one or two coded columns, and each code's position in each column."""
    if len(columns) == 1:
        return columns[0][0], [np.arange(columns[0][1])]
    codes, left, right = code_pairs(columns[0][0], *columns[1])
    return codes, [left, right]
