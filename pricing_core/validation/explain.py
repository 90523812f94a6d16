"""What the challengers have found: importance, partial dependence, and missed interactions."""

from itertools import combinations

import numpy as np
import pandas as pd

from pricing_core.analysis.groups import OTHER, pooled, quantile_bands
from pricing_core.arrays import Codes, Floats, ratio, sampled, totals
from pricing_core.portfolio.checks import Policies
from pricing_core.spec.cover import BY_QUANTITY
from pricing_core.validation.holdout import Validation
from pricing_core.validation.learners import Learner
from pricing_core.validation.metrics import Observed

CONFIRMED = 3.0
"""The z beyond which an interaction is named. It is high because many pairs are tried."""
_MOST_ROWS = 30_000
_PROFILES = 200


def learners_of(validation: Validation, quantity: str) -> dict[str, Learner]:
    """The challengers that model a quantity directly."""
    name = BY_QUANTITY[quantity].name
    found = {key: models.get(name) for key, models in validation.compared.predictors.items()}
    return {key: learner for key, learner in found.items() if isinstance(learner, Learner)}


def importance(validation: Validation, quantity: str) -> pd.DataFrame:
    """By how much each challenger's test deviance grows, as a share, if a column is shuffled."""
    portfolio, rng = validation.portfolio, np.random.default_rng(0)
    held_out = Observed.of(portfolio, quantity, validation.split.fold == 0).rows
    rows = np.zeros(len(portfolio), dtype=bool)
    rows[sampled(np.flatnonzero(held_out), _MOST_ROWS)] = True
    observed, found = Observed.of(portfolio, quantity, rows), {}
    for key, learner in learners_of(validation, quantity).items():
        matrix = learner.features.matrix(portfolio.table)[rows]
        whole, growth = observed.deviances(learner.on_matrix(matrix)).sum(), {}
        for column, name in enumerate(learner.features.names):
            shuffled = matrix.copy()
            shuffled[:, column] = rng.permutation(matrix[:, column])
            growth[name] = observed.deviances(learner.on_matrix(shuffled)).sum() / whole - 1
        found[key] = growth
    frame = pd.DataFrame(found)
    return frame.loc[frame.mean(axis="columns").sort_values(ascending=False).index]


def grid_of(portfolio: Policies, name: str, *, numeric: bool) -> list[str] | list[float]:
    """The values over which a column is varied: most of its range, or its main levels."""
    table = portfolio.table
    if not numeric:
        return [label for label in pooled(portfolio, name, 30).labels if label != OTHER]
    values = table.values(name)
    low, high = np.nanquantile(values, [0.005, 0.995], method="nearest")
    held = table.numbers(name).values
    held = held[(held >= low) & (held <= high)]
    return list((held if len(held) <= 80 else np.linspace(low, high, 80)).tolist())


def partial_dependence(validation: Validation, quantity: str, name: str) -> pd.DataFrame:
    """Each model's mean over some policies with a column set to each `value`, against its own."""
    portfolio, learners = validation.portfolio, learners_of(validation, quantity)
    features = next(iter(learners.values())).features
    values = grid_of(portfolio, name, numeric=name in features.numeric)
    rows = sampled(np.arange(len(portfolio)), _PROFILES)
    plain = {c: portfolio.table.values(c, rows) for c in features.numeric}
    frame = portfolio.table.frame.iloc[rows].assign(**plain)
    varied = frame.iloc[np.tile(np.arange(len(rows)), len(values))].reset_index(drop=True)
    moved = varied.assign(**{name: np.repeat(values, len(rows))})
    tables = [portfolio.table.alike(held, features.names) for held in (frame, moved)]
    found: dict[str, object] = {"value": values}
    for key in ("gam", "glm", *learners):
        predictor = validation.compared.predictors[key][BY_QUANTITY[quantity].name]
        usual, means = map(predictor.expected, tables)
        found[key] = means.reshape(len(values), -1).mean(axis=1) / usual.mean()
    return pd.DataFrame(found)


def missed_interactions(validation: Validation, quantity: str) -> pd.DataFrame:
    """For each pair of columns, the `size` of what boosting adds to the tariff beyond main effects.

    `z` tests that same pattern against the held-out outcomes, which boosting has not seen.
    """
    portfolio, part = validation.portfolio, validation.part(quantity)
    observed, tariff = part.observed, part.predictions["glm"]
    added = np.log(part.predictions["boosting"] / tariff)
    weights = observed.weights * tariff ** (2 - observed.kind.power)
    gaps = weights * (observed.actual / observed.weights / tariff - 1)
    names = learners_of(validation, quantity)["boosting"].features.names
    groups = {name: quantile_bands(portfolio, name, 5) for name in names}
    rows = []
    for first, second in combinations(names, 2):
        across = len(groups[second].labels)
        cell = (groups[first].codes * np.int32(across) + groups[second].codes)[observed.rows]
        pattern = _beyond_main_effects(cell, (len(groups[first].labels), across), added, weights)
        size = float(np.sqrt(np.average(pattern**2, weights=weights)))
        scores = pattern * gaps
        z = float(scores.sum() / np.sqrt(scores @ scores)) if size > 1e-9 else 0.0
        rows.append((first, second, size, z))
    frame = pd.DataFrame(rows, columns=["first", "second", "size", "z"])
    return frame.sort_values("z", ascending=False, ignore_index=True)


def _beyond_main_effects(
    cell: Codes, shape: tuple[int, int], values: Floats, weights: Floats
) -> Floats:
    """Each row's cell mean, less the additive fit to the cell means."""
    weight = totals(cell, shape[0] * shape[1], weights)
    means = np.nan_to_num(ratio(totals(cell, len(weight), weights * values), weight))
    down, across = np.divmod(np.arange(len(weight)), shape[1])
    dummies = np.hstack([np.eye(shape[0])[down], np.eye(shape[1])[across]])
    root = np.sqrt(weight)
    fitted = dummies @ np.linalg.lstsq(dummies * root[:, None], means * root)[0]
    return np.asarray(means - fitted)[cell]
