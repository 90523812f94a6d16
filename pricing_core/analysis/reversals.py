"""Ordered factors whose relativities do not run one way, and what holding them to it would cost."""

import re

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from pricing_core.analysis.held import Held
from pricing_core.errors import listing
from pricing_core.models.effects import CategoricalEffect
from pricing_core.portfolio.cells import UNKNOWN
from pricing_core.portfolio.table import Table
from pricing_core.stages.model import Model

_LONGEST_SCALE = 30
_COLUMNS = ["factor", "direction", "reverses_at", "largest", "cost", "moved"]


def reversals(model: Model, only: str | None = None) -> pd.DataFrame:
    """A row for each ordered `factor` of the tariff that both rises and falls, cheapest first.

    With `only`, no other factor is looked at.

    `direction` is the one of "increasing" and "decreasing" that fits it better. `reverses_at` names
    the classes that step the other way, and `largest` is the largest such step: −0.04 is −4%.

    `cost` is the rise in scaled deviance if the factor's relativities are replaced by their
    isotonic regression, with the other factors held. Refitting under the constraint costs less as a
    rule, since the others make up for a part. `moved` is the mean size of that change, by exposure.
    """
    held, table, rows = Held(model.refined), model.portfolio.table, []
    for effect in (e for e in model.refined.effects if isinstance(e, CategoricalEffect)):
        term, labels = effect.term, effect.levels.labels
        if only not in (None, term.key):
            continue
        is_ordered = term.kind == "categorical" and is_scale(table, term.key)
        if (term.kind != "smooth" and not is_ordered) or model.setup.is_control(term):
            continue
        size, values = len(labels) - (labels[-1] == UNKNOWN), held.values(effect)
        steps, weights = np.diff(values[:size]), held.information(effect)[:size] + 1e-9
        if not ((steps > 1e-6).any() and (steps < -1e-6).any()):
            continue
        costs, moved = {}, {}
        for sign in (1, -1):
            line = isotonic_regression(values[:size], weights=weights, increasing=sign > 0).x
            costs[sign] = held.cost(effect, np.append(line, values[size:]))
            moved[sign] = (
                np.abs(line - values[:size]) @ effect.exposure[:size] / effect.exposure.sum()
            )
        sign = min(costs, key=lambda sign: costs[sign])
        where = listing((labels[at + 1] for at in np.flatnonzero(sign * steps < -1e-6)), most=3)
        largest = float(np.expm1(steps[np.argmin(sign * steps)]))
        cost = max(costs[sign], 0) / held.fit.statistics.dispersion
        direction = "increasing" if sign > 0 else "decreasing"
        rows.append((term.key, direction, where, largest, cost, moved[sign]))
    return pd.DataFrame(rows, columns=_COLUMNS).sort_values("cost", ignore_index=True)


def is_scale(table: Table, name: str) -> bool:
    """Whether a column's levels are in an order that means something, as codes like M01 are not."""
    labels = table.labels(name)
    are_codes = len(labels) > _LONGEST_SCALE or any(
        re.fullmatch(r"[A-Za-z]+\d+", label) for label in labels
    )
    return table.has_order(name) and (name in table.orders or not are_codes)
