"""What is kept of a validation: its verdicts and measures, and nothing of any policy."""

import json
from typing import Self, get_args

import numpy as np
import pandas as pd

from pricing_core.spec.validation import Challenger
from pricing_core.stages.notes import Remark
from pricing_core.stored import Stored
from pricing_core.validation.holdout import Validation
from pricing_core.validation.lift import lift
from pricing_core.validation.metrics import minimax
from pricing_core.validation.verdict import Verdict

_Rows = tuple[dict[str, str | float | None], ...]


class Evidence(Stored):
    """It is stored with a project and its versions, and the report is written from it."""

    held_out: str
    """In words that can follow "Holding out"."""
    as_sold: bool
    """Whether the tariff was judged as it was tuned and sold, and not tuned again in each part."""
    verdicts: dict[str, Verdict]
    """By quantity. The last is the one that the tariff prices."""
    at_stake: dict[str, float]
    """By quantity, the share of the tariff's total that the best model would charge to others."""
    warnings: tuple[str, ...]
    flattered: tuple[str, ...]
    """What was chosen with the test rows in sight."""
    measure_rows: _Rows
    lift_rows: dict[str, _Rows]
    minimax_rows: _Rows

    @classmethod
    def of(cls, found: Validation) -> Self:
        """Sum up a validation."""
        parts, at_stake = {q: found.part(q) for q in found.quantities}, {}
        for quantity, part in parts.items():
            verdict, weights = found.verdicts[quantity], part.observed.weights
            keys = "glm", verdict.best if verdict.kept is not None else "flat"
            own, best = (part.predictions[k] / (part.predictions[k] @ weights) for k in keys)
            at_stake[quantity] = float(np.abs(own - best) @ weights)
        return cls(
            held_out=found.split.description,
            as_sold=found.settings.tariff == "sold",
            verdicts=found.verdicts,
            at_stake=at_stake,
            warnings=tuple(note for note in found.notes if not isinstance(note, Remark)),
            flattered=tuple(note for note in found.notes if isinstance(note, Remark)),
            measure_rows=_rows(found.measures),
            lift_rows={quantity: _rows(lift(part, "glm")) for quantity, part in parts.items()},
            minimax_rows=_rows(minimax(found.ratio_ginis(found.quantities[-1]))),
        )

    @property
    def verdict(self) -> Verdict:
        """That on the quantity which the tariff prices."""
        return [*self.verdicts.values()][-1]

    @property
    def is_challenged(self) -> bool:
        """Whether boosting or a forest was among the models."""
        return any(row["model"] in get_args(Challenger) for row in self.measure_rows)

    def measures(self, quantity: str) -> pd.DataFrame:
        """One quantity's rows of `Validation.measures`."""
        return _frame(tuple(row for row in self.measure_rows if row["quantity"] == quantity))

    def lift(self, quantity: str) -> pd.DataFrame:
        """Actual and expected on the held-out rows, in tenths by the tariff's prediction."""
        return _frame(self.lift_rows[quantity])

    def minimax(self) -> pd.DataFrame:
        """Each model's strongest rival for the priced quantity, the least exposed first."""
        return _frame(self.minimax_rows)


def _rows(frame: pd.DataFrame) -> _Rows:
    return tuple(json.loads(frame.to_json(orient="records", double_precision=15)))


def _frame(rows: _Rows) -> pd.DataFrame:
    return pd.DataFrame([{k: np.nan if v is None else v for k, v in row.items()} for row in rows])
