"""What the challengers have found: importance, partial dependence, and missed interactions."""

from itertools import combinations

import numpy as np
import pandas as pd

from pricing_core.analysis.groups import OTHER, pooled, quantile_bands
from pricing_core.arrays import Codes, Floats, ratio, sampled, totals
from pricing_core.coding import joint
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
    """By key, the challengers with a model of this very quantity, and not a product of two."""
    name = BY_QUANTITY[quantity].name
    found = {key: models.get(name) for key, models in validation.compared.predictors.items()}
    return {key: learner for key, learner in found.items() if isinstance(learner, Learner)}


def importance(validation: Validation, quantity: str) -> pd.DataFrame:
    """Permutation importance: how much a challenger's test deviance grows if a column is shuffled.

    There is a row for each column of the features, the most important first, and a column for each
    challenger. 0.02 is a growth of 2%. Up to 30,000 of the first fold's test rows are used.
    """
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
    """The values over which to vary a column in a profile.

    For a number, they are its values from the 0.5% to the 99.5% quantile, or 80 evenly spaced ones
    if it has more. Otherwise they are its levels, or the 29 most exposed if it has over 30.
    """
    table = portfolio.table
    if not numeric:
        return [label for label in pooled(portfolio, name, 30).labels if label != OTHER]
    values = table.values(name)
    low, high = np.nanquantile(values, [0.005, 0.995], method="nearest")
    held = table.numbers(name).values
    held = held[(held >= low) & (held <= high)]
    return list((held if len(held) <= 80 else np.linspace(low, high, 80)).tolist())


def partial_dependence(validation: Validation, quantity: str, name: str) -> pd.DataFrame:
    """How each model's mean prediction moves as one column is set to each `value` of `grid_of`.

    The mean is over a sample of up to 200 policies, and is divided by their mean prediction as they
    are. There is a column for `gam`, for `glm` and for each challenger. The quantity must have a
    challenger in `learners_of`.
    """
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
    """Look for interactions that boosting has found and the tariff lacks, on the test rows.

    Each pair of columns, `first` and `second`, is grouped into about 5 × 5 cells. A row's pattern d
    is its cell's mean of log(boosting / tariff), less the two main effects. `size` is the weighted
    root mean square of d.

    `z` tests the pattern against the observed rates y, which boosting has not seen. With the
    tariff's prediction μ, the weight w and the deviance's power p:

        s = d × w·μ^(2 − p) × (y/μ − 1)
        z = Σ s / √(Σ s²)

    The highest z comes first.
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
        shape = len(groups[first].labels), len(groups[second].labels)
        cell = joint([groups[first].codes, groups[second].codes], shape)[observed.rows]
        pattern = _beyond_main_effects(cell, shape, added, weights)
        size = float(np.sqrt(np.average(pattern**2, weights=weights)))
        scores = pattern * gaps
        z = float(scores.sum() / np.sqrt(scores @ scores)) if size > 1e-9 else 0.0
        rows.append((first, second, size, z))
    frame = pd.DataFrame(rows, columns=["first", "second", "size", "z"])
    return frame.sort_values("z", ascending=False, ignore_index=True)


def _beyond_main_effects(
    cell: Codes, shape: tuple[int, int], values: Floats, weights: Floats
) -> Floats:
    """For each row, its cell's weighted mean value less the fit of two additive main effects.

    `cell` numbers the cells of a table of this `shape`, row by row.
    """
    weight = totals(cell, shape[0] * shape[1], weights)
    means = np.nan_to_num(ratio(totals(cell, len(weight), weights * values), weight))
    down, across = np.divmod(np.arange(len(weight)), shape[1])
    dummies = np.hstack([np.eye(shape[0])[down], np.eye(shape[1])[across]])
    root = np.sqrt(weight)
    fitted = dummies @ np.linalg.lstsq(dummies * root[:, None], means * root)[0]
    return np.asarray(means - fitted)[cell]
