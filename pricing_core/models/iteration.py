"""The passes over the rows that an iteration of a solver makes."""

import numpy as np

from pricing_core.arrays import Floats, add_up, by_blocks
from pricing_core.models.design import Design
from pricing_core.models.families import Family


class Position:
    """Where a fit stands: `eta` and the working `weights` by row, the `loss`, and the `score`.

    The score is XᵀW × the working residuals. Each move overwrites the two arrays, and all else is
    held for one block of rows at a time.
    """

    def __init__(
        self, design: Design, family: Family, y: Floats, prior: Floats, coefficients: Floats
    ) -> None:
        self._design, self._family, self._y, self._prior = design, family, y, prior
        self.eta, self.weights = np.empty(len(y)), np.empty(len(y))
        self.move_to(coefficients)

    def move_to(self, coefficients: Floats) -> float:
        """Take these coefficients, and return the loss at them."""
        predictor = self._design.predictor(coefficients)

        def sums(rows: slice) -> Floats:
            eta = predictor(rows, self.eta[rows])
            weights, residuals, loss = self._family.working(self._y[rows], self._prior[rows], eta)
            self.weights[rows] = weights
            return np.append(self._design.score(weights * residuals, rows), loss)

        found = add_up(sums, len(self.eta))
        self.score: Floats = found[:-1]
        self.loss = float(found[-1])
        return self.loss

    def reach(self, step: Floats) -> tuple[float, float]:
        """How far a step moves the rows' linear predictor: at most, and as a root mean square."""
        predictor = self._design.predictor(step)

        def of_block(rows: slice) -> tuple[float, float]:
            change = predictor(rows, np.empty_like(self.eta[rows]))
            return max(change.max(), -change.min()), np.einsum("i,i->", change, change)

        longest, squares = np.transpose(by_blocks(of_block, len(self.eta)))
        return float(longest.max()), float(np.sqrt(squares.sum() / len(self.eta)))
