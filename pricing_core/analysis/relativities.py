"""A factor's relativities before and after the manual changes of the commercial tariff."""

import pandas as pd

from pricing_core.stages.pricing import Pricing
from pricing_core.tariff.tables import RatingTable


def free_and_sold(pricing: Pricing, factor: str) -> pd.DataFrame:
    """A factor's relativity by `level`: `free` before the manual changes, and `sold` after them.

    Both are against the sold table's base class. A factor that was taken out is sold at 1. The
    other columns are each class's `status`, `exposure` and `claims`.
    """
    free = next(part for part in pricing.free.parts if part.factor == factor)
    sold = next((part for part in pricing.constrained.parts if part.factor == factor), None)
    frame = pd.DataFrame({"level": free.labels, "free": free.relativities})
    frame["sold"] = sold.relativities if sold else 1.0
    if not isinstance(free, RatingTable):
        return frame.assign(status="", exposure=pricing.portfolio.exposure.sum(), claims=None)
    lines = sold.classes if isinstance(sold, RatingTable) else free.classes
    frame = frame.assign(
        status=[line.status for line in lines],
        exposure=[line.exposure for line in lines],
        claims=[line.claims for line in lines],
    )
    if len(base := frame[frame["status"] == "base"]):
        frame["free"] *= base["sold"].iloc[0] / base["free"].iloc[0]
    return frame
