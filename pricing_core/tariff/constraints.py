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
from pricing_core.portfolio.cells import find_level
from pricing_core.portfolio.table import Table
from pricing_core.spec.commercial import Change
from pricing_core.tariff.tables import Part, RatingModel, RatingTable, Slope, Status

_STALE = "Other cuts, α or terms can cause this: go back to the old ones, or remove the change."


class _Factor:
    """A factor's log relativities under manual changes, and which of them move together.

    A fixed class is tied to the class that it was fixed against, and moves with it in a refit. The
    base's group does not move. Classes that are equal to begin with, such as merged ones, stay so.

    - `logs` and `group` are by class. Classes in one group get the same correction.
    - `ties` maps a fixed class to (anchor, gap): its log is the anchor's plus the gap, or the
      gap itself if the anchor is None.
    - `base` is the base class's position; None for a slope or a table by credibility.
    - `at_base` is the base class's log relativity: 0, unless a change gave it a value.
    """

    def __init__(self, part: Part) -> None:
        self.part, self.logs = part, np.log(part.relativities)
        self.group = np.unique(self.logs.round(12), return_inverse=True)[1]
        self.ties: dict[int, tuple[int | None, float]] = {}
        self.base: int | None = None
        self.at_base = 0.0
        if isinstance(part, RatingTable) and not part.by_credibility:
            self.base = [line.status for line in part.classes].index("base")

    def position(self, label: str) -> int:
        """The position of the class with this label, or an `InputError` if there is none."""
        labels = self.part.labels
        if (level := find_level(label, labels)) in labels:
            return labels.index(level)
        raise InputError(
            f"A manual change names the class {label!r} of {self.part.factor!r}, which the "
            f"tariff does not have. {_STALE} {suggestion(label, labels)}"
        )

    def fix(self, relativities: Mapping[str, float], against: str | None) -> None:
        """Tie classes at these relativities to the class `against`, or else to the base.

        That class counts at the value that `relativities` gives it. Without one, `against` counts
        as 1 and the base as it stands. A factor without a base is fixed at the values themselves.
        """
        logs = {self.position(label): float(np.log(v)) for label, v in relativities.items()}
        if self.base is None:
            self.ties |= {at: (None, value) for at, value in logs.items()}
            return
        anchor = self.base if against is None else self.position(against)
        level = logs.pop(anchor, self.at_base if against is None else 0.0)
        if not logs:
            raise InputError(
                f"The class {self.part.labels[anchor]!r} is the base of {self.part.factor!r}, so "
                "fixing it alone changes no premium. Set another base level first."
            )
        self.at_base = level if anchor == self.base else self.at_base
        for at, value in logs.items():
            # Where two ties would go round in a circle, the earlier one gives way.
            for link in [link for link in self._chain(anchor) if self.ties[link][0] == at]:
                del self.ties[link]
            self.ties[at] = anchor, value - level

    def rebase(self, label: str) -> None:
        """Make another class the base. `settle` then brings its relativity to 1."""
        if self.base is None:
            raise InputError(f"The factor {self.part.factor!r} has no base level to set.")
        self.base, self.at_base = self.position(label), 0.0

    def settle(self) -> float:
        """Apply the ties and the base to `logs`, and return what the log base rate must gain.

        The logs are shifted so that the base class has `at_base`, and the gain makes up for that.
        """
        for at in sorted(self.ties, key=lambda at: len(self._chain(at))):
            anchor, gap = self.ties[at]
            self.logs[at] = gap if anchor is None else self.logs[anchor] + gap
            self.group[at] = self.group[at if anchor is None else anchor]
        gain = 0.0 if self.base is None else float(self.logs[self.base]) - self.at_base
        self.logs -= gain
        return gain

    def _chain(self, at: int | None) -> list[int]:
        """The class `at`, its anchor, that one's anchor and so on, for as long as each is tied."""
        return [at, *self._chain(self.ties[at][0])] if at is not None and at in self.ties else []

    def on_rows(self, table: Table) -> tuple[Codes, Floats]:
        """The factor's columns in the refit, as each row's code and a basis.

        The basis has a column for each free group, or for a free slope.
        """
        if isinstance(self.part, RatingTable):
            return self.part.rule.codes(table), self._moves()
        column, slope = table.numbers(self.part.column), self.part
        units = np.clip(column.values, slope.low, slope.high) - slope.base_value
        return column.codes, units[:, None] @ self._moves()

    def move(self, corrections: Floats) -> None:
        """Add the refit's coefficients, one for each free group, to the log relativities."""
        self.logs += self._moves() @ corrections

    def result(self) -> Part:
        """The table or slope with its new relativities, and a table's new statuses."""
        if isinstance(self.part, Slope):
            return self.part.model_copy(update={"coefficient": float(self.logs[0])})
        lines = []
        for at, line in enumerate(self.part.classes):
            free: Status = "credibility" if self.base is None else "estimated"
            status = "base" if at == self.base else "fixed" if at in self.ties else free
            value = float(f"{np.exp(self.logs[at]):.15g}")  # so that a typed 0.8 is 0.8 again
            lines.append(line.model_copy(update={"relativity": value, "status": status}))
        return self.part.model_copy(update={"classes": tuple(lines)})

    def _moves(self) -> Floats:
        """A 0/1 matrix with a row for each class, and a column for each group that may move."""
        if isinstance(self.part, Slope):
            return np.ones((1, 0 if self.ties else 1))
        if self.base is None:
            return np.zeros((len(self.logs), 0))
        free = np.setdiff1d(self.group, self.group[self.base])
        return np.asarray(self.group[:, None] == free, dtype=np.float64)


def constrain(
    free: RatingModel, changes: Sequence[Change], table: Table, target: Response
) -> RatingModel:
    """Apply manual changes in order, and refit the relativities that they leave free.

    The refit is a GLM of `target`, a loss per year for each row of `table`. The changed model is
    the offset, and the fit finds corrections to it and to the base rate. So a class that the data
    cannot tell apart from others keeps its relativity. Changes that only set a base class need no
    refit.

    An unknown factor or class, or a refit that does not converge, is an `InputError`.
    """
    factors = {part.factor: _Factor(part) for part in free.parts}
    for change in changes:
        if change.factor not in factors:
            why = f"the tariff does not have. {_STALE} {suggestion(change.factor, factors)}"
            if any(part.factor == change.factor for part in free.parts):
                why = "an earlier change takes out."
            raise InputError(f"A manual change names the factor {change.factor!r}, which {why}")
        if change.remove:
            del factors[change.factor]
        elif change.base is not None:
            factors[change.factor].rebase(change.base)
        else:
            factors[change.factor].fix(change.relativities or {}, change.against)
    base = free.base * np.exp(sum(factor.settle() for factor in factors.values()))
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
    tables = tuple(part for part in parts if isinstance(part, RatingTable))
    slopes = tuple(part for part in parts if isinstance(part, Slope))
    return free.model_copy(update={"base": float(base), "tables": tables, "slopes": slopes})
