"""How premiums differ between the groups of a column that is not rated, and through what."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pricing_core.analysis.groups import quantile_bands
from pricing_core.arrays import Floats, ratio, totals
from pricing_core.stages.pricing import Pricing
from pricing_core.stages.sold import Sold

MOST_GROUPS = 8


def groups_of(sold: Sold, column: str, current: Floats | None = None) -> pd.DataFrame:
    """By `level`: its `exposure`, mean `premium`, and `gap` to the mean premium of everybody.

    `loss_ratio` is its own losses, brought to the year that is priced, over its premium. With
    `current` premiums there are `current_premium` and `current_loss_ratio` too.
    """
    portfolio = sold.portfolio
    levels = quantile_bands(portfolio, column, MOST_GROUPS)

    def summed(values: Floats) -> Floats:
        return totals(levels.codes, len(levels.labels), values)

    exposure, income = summed(portfolio.exposure), summed(sold.premiums * portfolio.exposure)
    losses = summed(portfolio.amount) * sold.expected_losses / portfolio.amount.sum()
    found = {"level": levels.labels, "exposure": exposure, "premium": ratio(income, exposure)}
    found["gap"] = ratio(income / income.sum(), exposure / exposure.sum()) - 1
    found["loss_ratio"] = ratio(losses, income)
    if current is not None:
        today = summed(current * portfolio.exposure)
        found |= {
            "current_premium": ratio(today, exposure),
            "current_loss_ratio": ratio(losses, today),
        }
    return pd.DataFrame(found)[exposure > 0]


def stand_ins(covers: Mapping[str, Pricing], column: str) -> pd.DataFrame:
    """By `factor` and `level` of the column: the `gap` in loss cost that the factor makes.

    It is exp(the group's mean log relativity − everybody's) − 1, with means by exposure, and over
    covers by their losses. The factor with the widest gaps is first.
    """
    whole = next(iter(covers.values())).portfolio.whole
    levels, logs = quantile_bands(whole, column, MOST_GROUPS), dict[str, Floats]()
    size, total = len(levels.labels), sum(pricing.observed for pricing in covers.values())
    for pricing in covers.values():
        own = pricing.portfolio
        codes = levels.codes[own.within[1]] if own.within else levels.codes
        exposure = totals(codes, size, own.exposure)
        for part in pricing.constrained.parts:
            sums = totals(codes, size, own.exposure * np.log(part.rate(own.table)))
            gaps = np.nan_to_num(ratio(sums, exposure) - sums.sum() / exposure.sum())
            logs[part.factor] = logs.get(part.factor, 0.0) + gaps * pricing.observed / total
    weights = totals(levels.codes, size, whole.exposure)
    rows = [
        (factor, label, gap)
        for factor in sorted(logs, key=lambda factor: -float(weights @ np.abs(logs[factor])))
        for label, gap in zip(levels.labels, np.expm1(logs[factor]), strict=True)
    ]
    return pd.DataFrame(rows, columns=["factor", "level", "gap"])
