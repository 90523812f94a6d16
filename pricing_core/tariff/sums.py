"""The prices of several covers side by side, with their sum."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pricing_core.arrays import Indices
from pricing_core.tariff.commercial import Expenses

SOLD = "commercial_premium"


def side_by_side(
    covers: Mapping[str, tuple[Indices | slice, pd.DataFrame]], size: int, expenses: Expenses | None
) -> pd.DataFrame:
    """Each cover's columns under `column_NAME`, from its rows among `size` and their prices.

    A policy without the cover has 0 there. The sums follow: of the premium or, without amounts, of
    the frequency. A cover's commercial premium lacks what the policy pays once, so the commercial
    sum adds the fixed expense, and is then rounded and raised to the minimum.
    """
    columns = {}
    for name, (rows, prices) in covers.items():
        for column in prices.columns:
            columns[f"{column}_{name}"] = values = np.zeros(size)
            values[rows] = prices[column].to_numpy()
    shared = set.intersection(*(set(prices.columns) for _, prices in covers.values()))
    quantity = "premium" if any(column.endswith("premium") for column in shared) else "frequency"
    for column in filter(shared.__contains__, (f"gam_{quantity}", f"glm_{quantity}", SOLD)):
        columns[column] = sum((columns[f"{column}_{name}"] for name in covers), np.zeros(size))
    if expenses and SOLD in shared:
        columns[SOLD] = expenses.charge(columns[SOLD] * expenses.margin)
    return pd.DataFrame(columns, copy=False)
