"""The model matrix X, held as coded columns and never built.

Rating factors repeat, so a term is one integer code a row and a small basis with one row for
each code. A block of XᵀWX is then a weighted cross-tabulation of two code columns, multiplied
by their two bases (Wood, Li, Shaddick and Augustin 2017).
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod

import numpy as np

from pricing_core.arrays import (
    Codes,
    Floats,
    Indices,
    add_looked_up,
    by_blocks,
    in_threads,
    kernel,
    totals,
)
from pricing_core.coding import joint

_MOST_PACKED_LEVELS = 300


@dataclass(frozen=True)
class Block:
    """One term's columns of X: row i is `basis[codes[i]]`."""

    codes: Codes
    """For each row of X, a row of `basis`."""
    basis: Floats
    """A row for each code, and a column for each coefficient."""
    penalties: Floats
    """A row for each smoothing parameter: the diagonal of its penalty matrix. It may have none."""
    direction: int = 0
    """1 if the effect may not fall from one code to the next, −1 if it may not rise."""
    ordered: int = 0
    """How many of the first codes the direction holds for."""
    ridge: float = 0.0
    """A fixed penalty on the square of each coefficient."""


@dataclass(frozen=True)
class _Pack:
    """Blocks with few levels, under one code for their combinations: one pass serves them all.

    `basis` has a row for each combination, and `columns` are its columns' positions in X.
    """

    codes: Codes
    basis: Floats
    columns: Indices


class Design:
    """The model matrix X: an intercept in column 0, followed by the columns of each block.

    X is `rows` × `width`, and `slices` gives each block's columns.
    """

    def __init__(self, blocks: Sequence[Block], rows: int) -> None:
        self.blocks = blocks
        self.rows = rows
        self.slices = []
        self.width = 1
        for block in blocks:
            self.slices.append(slice(self.width, self.width + block.basis.shape[1]))
            self.width += block.basis.shape[1]
        self._packs = self._pack()

    def penalties(self) -> Floats:
        """The diagonal of each penalty, as a row over all the coefficients.

        A penalty that is zero throughout is left out, and so gets no smoothing parameter.
        """
        return self._widened(block.penalties[block.penalties.any(axis=1)] for block in self.blocks)

    def ridge(self) -> Floats:
        """The fixed penalty of each coefficient."""
        return np.concatenate([[0.0], *(np.full(b.basis.shape[1], b.ridge) for b in self.blocks)])

    def constraints(self) -> Floats:
        """The matrix C of the monotone blocks' constraints Cβ ≥ 0.

        It has a row for each pair of neighbouring codes that are held in order.
        """
        return self._widened(
            block.direction * np.diff(block.basis[: block.ordered], axis=0) for block in self.blocks
        )

    def dense(self) -> Floats:
        """Build X as an ordinary matrix, for code that needs one."""
        return np.column_stack([np.ones(self.rows), *(b.basis[b.codes] for b in self.blocks)])

    def times(self, coefficients: Floats, out: Floats | None = None) -> Floats:
        """The linear predictor Xβ, by row. It may overwrite an array that has served."""
        eta, predictor = np.empty(self.rows) if out is None else out, self.predictor(coefficients)
        by_blocks(lambda rows: predictor(rows, eta[rows]), self.rows)
        return eta

    def predictor(self, coefficients: Floats) -> Callable[[slice, Floats], Floats]:
        """What writes Xβ of some rows into an array, and returns that."""
        tables = [(pack.codes, pack.basis @ coefficients[pack.columns]) for pack in self._packs]

        def fill(rows: slice, eta: Floats) -> Floats:
            eta[:] = 0
            for codes, values in tables:
                add_looked_up(eta, codes[rows], values)
            return eta

        return fill

    def score(self, weighted: Floats, rows: slice = slice(None)) -> Floats:
        """Xᵀv, for a vector v with one value for each of these rows."""
        score = np.empty(self.width)
        for pack in self._packs:
            codes, size = pack.codes[rows], len(pack.basis)
            if size > len(codes):
                score[pack.columns] = weighted @ pack.basis[codes]
            else:
                score[pack.columns] = totals(codes, size, weighted) @ pack.basis
        return score

    def gram(self, weights: Floats) -> Floats:
        """XᵀWX, where W is diagonal with one weight a row."""
        gram = np.empty((self.width, self.width))
        # Widest first, since the sums are made over the narrower basis; slowest pairs first.
        packs = sorted(self._packs, key=lambda pack: -len(pack.columns))
        pairs = [*combinations(packs, 2), *zip(packs, packs, strict=True)]
        pairs.sort(
            key=lambda pair: 0 if pair[0] is pair[1] else -len(pair[0].basis) * len(pair[1].basis)
        )
        sums = in_threads(lambda pair: _sums(pair[0], pair[1], weights), pairs, rows=self.rows)
        for (first, second), (table, finished) in zip(pairs, sums, strict=True):
            block = first.basis.T @ (table if finished else table @ second.basis)
            gram[np.ix_(first.columns, second.columns)] = block
            gram[np.ix_(second.columns, first.columns)] = block.T
        return gram

    def _widened(self, parts: Iterable[Floats]) -> Floats:
        """Stack one matrix for each block, each placed in its block's columns, with 0 elsewhere."""
        rows = [np.zeros((0, self.width))]
        for part, columns in zip(parts, self.slices, strict=True):
            rows.append(np.zeros((len(part), self.width)))
            rows[-1][:, columns] = part
        return np.vstack(rows)

    def _pack(self) -> list[_Pack]:
        """Join the intercept and the blocks into packs, those with the fewest codes first.

        A pack takes in another block while its combinations number at most `_MOST_PACKED_LEVELS`
        and at most √rows. A larger block is a pack by itself.
        """
        groups: list[list[int]] = [[]]
        sizes, most = [len(b.basis) for b in self.blocks], min(_MOST_PACKED_LEVELS, self.rows**0.5)
        for at in np.argsort(sizes, kind="stable"):
            if (size := prod(sizes[held] for held in groups[-1])) > 1 and size * sizes[at] > most:
                groups.append([])
            groups[-1].append(at)
        return [self._joined(group, intercept=not number) for number, group in enumerate(groups)]

    def _joined(self, group: Sequence[int], *, intercept: bool) -> _Pack:
        blocks, basis = [self.blocks[at] for at in group], np.ones((1, int(intercept)))
        columns = np.r_[(slice(int(intercept)), *(self.slices[at] for at in group))].astype(np.intp)
        if len(blocks) == 1 and not intercept:
            return _Pack(blocks[0].codes, blocks[0].basis, columns)
        for block in blocks:
            repeated = np.repeat(basis, len(block.basis), axis=0)
            basis = np.hstack([repeated, np.tile(block.basis, (len(basis), 1))])
        return _Pack(codes_of(blocks, self.rows), basis, columns)


def codes_of(blocks: Sequence[Block], rows: int) -> Codes:
    """One code a row for the codes of all the blocks, of which the last runs fastest."""
    return joint([block.codes for block in blocks], [len(block.basis) for block in blocks], rows)


def _sums(first: _Pack, second: _Pack, weights: Floats) -> tuple[Floats, bool]:
    """The pass over the rows that one block of XᵀWX needs, and whether its result is finished.

    With B₁ and B₂ the packs' bases and T the weights summed by their two codes, the block is
    B₁ᵀTB₂. The result is either (T, False) or (TB₂, True).
    """
    size, other = len(first.basis), len(second.basis)
    if first is second:
        return totals(first.codes, size, weights)[:, None] * first.basis, True
    if size * other <= len(weights):
        return _cross_tabulate(first.codes, size, second.codes, other, weights), False
    # The table would be larger than the data, and mostly empty.
    return _sum_basis_rows(first.codes, size, second.codes, second.basis, weights), True


@kernel
def _cross_tabulate(down: Codes, height: int, across: Codes, width: int, weights: Floats) -> Floats:
    """The weights summed by two codes, as a `height` × `width` table."""
    table = np.zeros((height, width))
    for row in range(len(down)):
        table[np.uint32(down[row]), np.uint32(across[row])] += weights[row]
    return table


@kernel
def _sum_basis_rows(
    down: Codes, height: int, codes: Codes, basis: Floats, weights: Floats
) -> Floats:
    """For each code of `down`, the sum over its rows of weight × `basis[codes[row]]`."""
    sums = np.zeros((height, basis.shape[1]))
    for row in range(len(down)):
        target, source, weight = np.uint32(down[row]), np.uint32(codes[row]), weights[row]
        for column in range(basis.shape[1]):
            sums[target, column] += weight * basis[source, column]
    return sums
