"""Manual changes to a table, and the refit around them (Spedicato 2011, section 6.3)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pricing_core.arrays import Codes, Floats
from pricing_core.errors import InputError, suggestion
from pricing_core.models.design import Block
from pricing_core.models.fitting import collapse, design_of
from pricing_core.models.response import Response
from pricing_core.models.solver import solve
from pricing_core.portfolio.cells import level_label
from pricing_core.portfolio.table import Table
from pricing_core.spec.commercial import Change
from pricing_core.tariff.tables import Part, RatingModel, RatingTable, Slope, Status


class _Factor:
    """A factor's log relativities, and which of them move together in a refit.

    The classes in the base's group do not move. Classes that are equal to begin with, such as
    merged ones, stay so.
    """

    def __init__(self, part: Part) -> None:
        self.part, self.logs = part, np.log(part.relativities)
        self.group = np.unique(self.logs.round(12), return_inverse=True)[1]
        self.fixed = np.zeros(len(self.logs), dtype=bool)
        self.base: int | None = None
        if isinstance(part, RatingTable) and not part.by_credibility:
            self.base = [line.status for line in part.classes].index("base")

    def position(self, label: str) -> int:
        labels = self.part.labels
        for spelling in (label, level_label(label)):
            if spelling in labels:
                return labels.index(spelling)
        raise InputError(
            f"A manual change names the class {label!r} of {self.part.factor!r}, which the "
            f"tariff does not have. {suggestion(label, labels)}"
        )

    def fix(self, relativities: Mapping[str, float]) -> None:
        for label, value in relativities.items():
            at = self.position(label)
            self.logs[at], self.fixed[at] = np.log(value), True
            self.group[at] = self.group[at if self.base is None else self.base]

    def rebase(self, label: str) -> float:
        """Returns the log of what the base rate gains."""
        if self.base is None:
            raise InputError(f"The factor {self.part.factor!r} has no base level to set.")
        self.base = self.position(label)
        gain = float(self.logs[self.base])
        self.logs -= gain
        return gain

    def on_rows(self, table: Table) -> tuple[Codes, Floats]:
        """Each row's code, and by code how much of each log relativity it gets."""
        if isinstance(self.part, RatingTable):
            return self.part.rule.codes(table), self._moves()
        column, slope = table.numbers(self.part.column), self.part
        units = np.clip(column.values, slope.low, slope.high) - slope.base_value
        return column.codes, units[:, None] @ self._moves()

    def move(self, corrections: Floats) -> None:
        self.logs += self._moves() @ corrections

    def result(self) -> Part:
        if isinstance(self.part, Slope):
            return self.part.model_copy(update={"coefficient": float(self.logs[0])})
        lines = []
        for at, line in enumerate(self.part.classes):
            free: Status = "credibility" if self.base is None else "estimated"
            status = "base" if at == self.base else "fixed" if self.fixed[at] else free
            value = float(f"{np.exp(self.logs[at]):.15g}")  # so that a typed 0.8 is 0.8 again
            lines.append(line.model_copy(update={"relativity": value, "status": status}))
        return self.part.model_copy(update={"classes": tuple(lines)})

    def _moves(self) -> Floats:
        """A row for each class, and a column for each group that is free to move."""
        if isinstance(self.part, Slope):
            return np.ones((1, 0 if self.fixed[0] else 1))
        if self.base is None:
            return np.zeros((len(self.logs), 0))
        free = np.setdiff1d(self.group, self.group[self.base])
        return np.asarray(self.group[:, None] == free, dtype=np.float64)


def constrain(
    free: RatingModel, changes: Sequence[Change], table: Table, target: Response
) -> RatingModel:
    """The table after the changes. What they leave free is refitted to `target`, a loss per year.

    The table as changed is the offset, and the fit finds corrections to it. So a class that the
    data cannot tell apart from others keeps its relativity.
    """
    factors = {part.factor: _Factor(part) for part in free.parts}
    base = free.base
    for change in changes:
        if change.factor not in factors:
            gone = any(part.factor == change.factor for part in free.parts)
            raise InputError(
                f"A manual change names the factor {change.factor!r}, which "
                + (
                    "an earlier change takes out."
                    if gone
                    else f"the tariff does not have. {suggestion(change.factor, factors)}"
                )
            )
        if change.remove:
            del factors[change.factor]
        elif change.base is not None:
            base *= np.exp(factors[change.factor].rebase(change.base))
        else:
            factors[change.factor].fix(change.relativities or {})
    changed = _assembled(free, base, list(factors.values()))
    if all(change.base is not None for change in changes):
        return changed

    offset = np.log(changed.model_copy(update={"adjustments": {}}).expected(table))
    response = target.shifted(offset)
    on_rows = {factor: factor.on_rows(table) for factor in factors.values()}
    blocks = {
        factor: Block(codes, basis, np.zeros((0, basis.shape[1])))
        for factor, (codes, basis) in on_rows.items()
        if basis.shape[1]
    }
    _, cells, means, weights = collapse(list(blocks.values()), response)
    design = design_of(cells, len(means), replace(response, name="commercial"))
    solution = solve(design, response.family, means, weights)
    if not solution.converged:
        raise InputError(
            "The other factors cannot be refitted around the manual changes. Bring the fixed "
            "relativities nearer to the free ones."
        )
    for factor, columns in zip(blocks, design.slices, strict=True):
        factor.move(solution.coefficients[columns])
    return _assembled(free, base * np.exp(solution.coefficients[0]), list(factors.values()))


def _assembled(free: RatingModel, base: float, factors: Sequence[_Factor]) -> RatingModel:
    parts = [factor.result() for factor in factors]
    return free.model_copy(
        update={
            "base": float(base),
            "tables": tuple(part for part in parts if isinstance(part, RatingTable)),
            "slopes": tuple(part for part in parts if isinstance(part, Slope)),
        }
    )
