"""The model matrix X, held as coded columns and never built.

Rating factors repeat, so a term is one integer code a row and a small basis with one row for
each code. A block of XᵀWX is then a weighted cross-tabulation of two code columns, multiplied
by their two bases (Wood, Li, Shaddick and Augustin 2017).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pricing_core.arrays import Codes, Floats, kernel


@dataclass(frozen=True)
class Block:
    """One term's columns of X: row i is `basis[codes[i]]`."""

    codes: Codes
    basis: Floats
    penalties: Floats
    """For each smoothing parameter, the diagonal of its penalty matrix."""


class Design:
    """An intercept followed by blocks."""

    def __init__(self, blocks: Sequence[Block], rows: int) -> None:
        self.blocks = blocks
        self.rows = rows
        self.slices = []
        self.width = 1
        for block in blocks:
            self.slices.append(slice(self.width, self.width + block.basis.shape[1]))
            self.width += block.basis.shape[1]

    def penalties(self) -> Floats:
        """Each penalty's diagonal over all the coefficients."""
        parts = [np.zeros((0, self.width))]
        for block, columns in zip(self.blocks, self.slices, strict=True):
            parts.append(np.zeros((len(block.penalties), self.width)))
            parts[-1][:, columns] = block.penalties
        return np.vstack(parts)

    def times(self, coefficients: Floats) -> Floats:
        """Xβ."""
        eta = np.full(self.rows, coefficients[0])
        for block, columns in zip(self.blocks, self.slices, strict=True):
            _add_looked_up(eta, block.codes, block.basis @ coefficients[columns])
        return eta

    def normal_equations(self, weights: Floats, residuals: Floats) -> tuple[Floats, Floats]:
        """XᵀWX and XᵀWr."""
        gram, score = np.empty((self.width, self.width)), np.empty(self.width)
        weighted = weights * residuals
        gram[0, 0], score[0] = weights.sum(), weighted.sum()
        placed = list(zip(self.blocks, self.slices, strict=True))
        for block, columns in placed:
            mass, pull = _tabulate(block.codes, len(block.basis), weights, weighted)
            gram[0, columns] = gram[columns, 0] = mass @ block.basis
            gram[columns, columns] = block.basis.T @ (mass[:, None] * block.basis)
            score[columns] = pull @ block.basis
        for (first, rows), (second, columns) in combinations(placed, 2):
            gram[rows, columns] = _cross_product(first, second, weights)
            gram[columns, rows] = gram[rows, columns].T
        return gram, score


def _cross_product(first: Block, second: Block, weights: Floats) -> Floats:
    if first.basis.shape[1] < second.basis.shape[1]:
        return _cross_product(second, first, weights).T
    size, other = len(first.basis), len(second.basis)
    if size * other <= len(weights):
        summed = _cross_tabulate(first.codes, size, second.codes, other, weights) @ second.basis
    else:  # the table would be larger than the data, and mostly empty
        summed = _sum_basis_rows(first.codes, size, second.codes, second.basis, weights)
    return first.basis.T @ summed


@kernel
def _add_looked_up(target: Floats, codes: Codes, values: Floats) -> None:
    for row in range(len(codes)):
        target[row] += values[np.uint32(codes[row])]


@kernel
def _tabulate(codes: Codes, size: int, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    first_sums, second_sums = np.zeros(size), np.zeros(size)
    for row in range(len(codes)):
        code = np.uint32(codes[row])  # unsigned, so that numba skips its negative-index check
        first_sums[code] += first[row]
        second_sums[code] += second[row]
    return first_sums, second_sums


@kernel
def _cross_tabulate(down: Codes, height: int, across: Codes, width: int, weights: Floats) -> Floats:
    table = np.zeros((height, width))
    for row in range(len(down)):
        table[np.uint32(down[row]), np.uint32(across[row])] += weights[row]
    return table


@kernel
def _sum_basis_rows(
    down: Codes, height: int, codes: Codes, basis: Floats, weights: Floats
) -> Floats:
    sums = np.zeros((height, basis.shape[1]))
    for row in range(len(down)):
        target, source, weight = np.uint32(down[row]), np.uint32(codes[row]), weights[row]
        for column in range(basis.shape[1]):
            sums[target, column] += weight * basis[source, column]
    return sums
