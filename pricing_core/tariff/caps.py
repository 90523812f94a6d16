"""Renewal premiums: each policy's change is capped, and the others make up the total."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field

from pricing_core.arrays import Floats
from pricing_core.stored import Stored
from pricing_core.tariff.commercial import NUDGE, Expenses
from pricing_core.tariff.tables import Positive

CURRENT, RENEWAL = "current_premium", "renewal_premium"
_REACH = 10.0
"""The factor on the premiums is sought within this ratio to 1."""


class RenewalCaps(Stored):
    """renewal premium = `factor` × new premium, held within the limits on its change."""

    column: str = CURRENT
    """Where a file that is scored has each policy's current annual premium."""
    max_increase: Annotated[float, Field(ge=0)] | None
    max_decrease: Annotated[float, Field(ge=0, le=1)] | None
    factor: Positive = 1.0

    def premiums(self, new: Floats, current: Floats, expenses: Expenses) -> Floats:
        """A row without a positive current premium is new business, and pays the new premium.

        A limit is rounded inwards, and holds even against the minimum premium.
        """
        low = current * (0 if self.max_decrease is None else 1 - self.max_decrease)
        high = current * (np.inf if self.max_increase is None else 1 + self.max_increase)
        if step := expenses.rounding:
            inner = np.ceil(low / step - NUDGE) * step, np.floor(high / step + NUDGE) * step
            low, high = (np.where(inner[0] <= inner[1], e.round(8), current) for e in inner)
        return np.where(current > 0, expenses.finished(self.factor * new).clip(low, high), new)

    def balanced(self, new: Floats, current: Floats, exposure: Floats, expenses: Expenses) -> Self:
        """With the factor nearest to 1 that keeps Σ exposure × new premium, or comes closest."""
        current = np.where(current > 0, current, np.nan)

        def gap(log: float) -> float:
            own = self.model_copy(update={"factor": float(np.exp(log))})
            return float((own.premiums(new, current, expenses) - new) @ exposure)

        side = -np.sign(gap(0))
        near, far = 0.0, float(side * np.log(_REACH))
        goal = min(side * gap(far), 0.0)
        for _ in range(36):
            middle = (near + far) / 2
            near, far = (middle, far) if side * gap(middle) < goal else (near, middle)
        return self.model_copy(update={"factor": float(np.exp(far))})
