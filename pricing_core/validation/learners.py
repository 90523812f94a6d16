"""The challengers: gradient boosting, and the random forests of Staudt and Wagner (2021)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from pricing_core.analysis.groups import most_exposed
from pricing_core.arrays import Floats
from pricing_core.classes.rules import Categories
from pricing_core.parallel import Progress, run_all
from pricing_core.portfolio.leaks import leaks_among
from pricing_core.portfolio.table import Table
from pricing_core.stages.model import Model
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.tariff.tables import multipliers_in
from pricing_core.terms import parse_terms
from pricing_core.validation.splits import policyholders, settings_of

DEPTHS = (2, 3, 5)
LEAF_SIZES = (50, 100, 200, 500, 1000)
TREES, TUNING_TREES = 200, 20
_MOST_LEVELS = 40
_MOST_TUNING_ROWS = {"boosting": 400_000, "forest": 20_000}


@dataclass(frozen=True)
class Features:
    """The columns that a challenger sees: numbers, and each category's 40 most exposed levels."""

    numeric: tuple[str, ...]
    categorical: tuple[Categories, ...]

    @classmethod
    def of(cls, fitted: TariffFit, *, proposals: bool = True) -> "Features":
        """The columns of the fit's models and, with `proposals`, of the other possible terms.

        Those are the portfolio's proposed factors and the spec's candidates, less any that it
        excludes. A column that leaks the claims, such as another cover's, is left out even if it is
        a term.
        """
        portfolio, models = fitted.portfolio, fitted.cover.values()
        barred = {term for model in models for term in parse_terms(model.settings.excluded)}
        proposed = [
            *(f.proposal(fitted.spec.method) for f in portfolio.factors),
            portfolio.spatial_term,
        ]
        proposed += [term for model in models for term in parse_terms(model.settings.candidates)]
        terms = [term for term in proposed if proposals and term and term not in barred]
        terms += [term for model in models for term in model.sold_effects]
        kinds = {column: column in term.as_levels for term in terms for column in term.columns}
        kinds |= {column: True for model in models for column in model.settings.credibility}
        apart = {name for model in models for name in (*model.controls, model.settings.offset)}
        sold = {name for model in models for term in model.terms for name in term.columns}
        kinds = {name: kind for name, kind in kinds.items() if name not in apart - sold}
        for name in leaks_among(portfolio, kinds.keys() - portfolio.panel_columns):
            del kinds[name]
        rules = []
        for name in (name for name, is_categorical in kinds.items() if is_categorical):
            levels = portfolio.table.levels(name)
            kept = (levels.labels[code] for code in most_exposed(portfolio, levels, _MOST_LEVELS))
            rules.append(Categories(columns=(name,), levels=tuple((label,) for label in kept)))
        return cls(tuple(name for name in kinds if not kinds[name]), tuple(rules))

    @property
    def names(self) -> list[str]:
        """The columns in the order of the matrix: the numeric ones first."""
        return [*self.numeric, *(rule.columns[0] for rule in self.categorical)]

    def matrix(self, table: Table) -> Floats:
        """The table as an array of shape (rows, names), with each level as its code.

        A blank number and a rare or new level are NaN. Without features it is one column of 0.
        """
        codes = (rule.codes(table) for rule in self.categorical)
        columns = [*map(table.values, self.numeric), *(np.where(c < 0, np.nan, c) for c in codes)]
        return np.column_stack(columns or [np.zeros(len(table))])

    def with_dummies(self, matrix: Floats) -> Floats:
        """The matrix with a 0/1 column for each level, since a forest would read codes as ordered.

        A factor of two levels gets one column. A rare or new level is 0 in all of its factor's.
        """
        parts = [matrix[:, : len(self.numeric)]] if self.names else [matrix]
        for at, rule in enumerate(self.categorical, len(self.numeric)):
            parts.append(matrix[:, [at]] == np.arange(len(rule.levels) == 2, len(rule.levels)))
        return np.hstack(parts, dtype=np.float32)


@dataclass(frozen=True)
class Learner:
    """A fitted challenger for one of the tariff's models."""

    kind: str
    """"boosting", "forest" or "log_forest"."""
    features: Features
    estimator: Any
    scale: float
    """The factor on every prediction: the loadings, times any smearing or balancing factor."""
    settings: dict[str, int]
    """As tuned: `depth` and `trees` for boosting, `features` and `leaf_size` for a forest."""
    leaves: int
    tuning: pd.DataFrame
    """A row for each setting that was tried, with its `loss`, or its `rmse` and `std_error`."""
    offset: str | None = None

    def expected(self, table: Table) -> Floats:
        """Each row's frequency, severity or loss."""
        values = self.on_matrix(self.features.matrix(table))
        return values * multipliers_in(table, self.offset) if self.offset else values

    def on_matrix(self, matrix: Floats) -> Floats:
        """Each row's expected value, from a matrix like that of `Features.matrix`."""
        if self.kind == "boosting":
            with _one_thread():
                return np.asarray(self.estimator.predict(matrix) * self.scale)
        values = self.estimator.predict(self.features.with_dummies(matrix))
        return np.asarray((np.exp(values) if self.kind == "log_forest" else values) * self.scale)


class _Sample:
    """A model's rows as a challenger learns from them.

    `x` is the features' matrix, `y` the response, never as a log, and `w` the weights. `rank` is
    the place of each row's policyholder in a seeded random order.
    """

    def __init__(self, model: Model, features: Features, seed: int) -> None:
        response, portfolio = model.setup.response, model.portfolio
        self.x = features.matrix(portfolio.table)[response.rows]
        self.y = response.y if response.family.log_link else np.exp(response.y)
        self.w, self.loading = response.weights, prod(response.loadings.values())
        holders, size = policyholders(portfolio, settings_of(model.spec).policyholder)
        self.rank = np.random.default_rng(seed).permutation(size)[holders][response.rows]

    def tuning_folds(self, most: int) -> np.ndarray:
        """Each row's fold from 0 to 4, for a sample of about `most` rows; −1 for the others.

        A policyholder's rows stay together.
        """
        used = self.rank <= np.quantile(self.rank, min(most / len(self.rank), 1))
        return np.where(used, np.unique(self.rank, return_inverse=True)[1] % 5, -1)


def boost(model: Model, features: Features, seed: int, progress: Progress) -> Learner:
    """Tune and fit gradient-boosted trees, with gamma loss for severity and Poisson loss otherwise.

    For each of `DEPTHS`, up to 1,000 trees are grown, with a fifth of the policyholders held back
    to choose their number. The best depth and number are refitted on all rows. The predictions are
    then scaled to the weighted total of the response, and by the model's loadings.
    """
    from sklearn.ensemble import HistGradientBoostingRegressor

    data, is_severity = _Sample(model, features, seed), model.settings.kind.per_claim
    fold = data.tuning_folds(_MOST_TUNING_ROWS["boosting"])
    learn, check = fold > 0, fold == 0
    if not (data.y[learn].any() and data.y[check].any()):  # too few claims to spare any
        learn = check = fold >= 0

    def estimator(depth: int, trees: int, *, stopping: bool) -> Any:
        kinds = [False] * len(features.numeric) + [True] * len(features.categorical)
        return HistGradientBoostingRegressor(
            loss="gamma" if is_severity else "poisson",
            learning_rate=0.06,
            max_iter=trees,
            max_depth=depth,
            min_samples_leaf=int(np.clip(len(data.y) / 100, 5, 200)),
            max_features=0.5,
            categorical_features=kinds or None,
            early_stopping=stopping,
            n_iter_no_change=30,
            tol=0,
            random_state=seed,
        )

    def trial(depth: int, report: Progress) -> tuple[int, int, float]:
        report(f"Tuning the {model.name} boosting", 0.0)
        with _one_thread():
            fitted = estimator(depth, 1000, stopping=True).fit(
                _varying(data.x[learn]),
                data.y[learn],
                data.w[learn],
                X_val=data.x[check],
                y_val=data.y[check],
                sample_weight_val=data.w[check],
            )
        best = int(fitted.validation_score_.argmax())
        return depth, max(best, 1), -float(fitted.validation_score_[best])

    trials = run_all(trial, DEPTHS, progress, f"Tuning the {model.name} boosting")
    depth, trees, _ = min(trials, key=lambda tried: tried[2])
    with _one_thread():
        fitted = estimator(depth, trees, stopping=False).fit(_varying(data.x), data.y, data.w)
        leaves, predicted = _count_leaves(fitted, data.x)
    balance = float(data.y @ data.w / (predicted @ data.w))
    tuning = pd.DataFrame(trials, columns=["depth", "trees", "loss"])
    settings = {"depth": depth, "trees": trees}
    return Learner("boosting", features, fitted, balance * data.loading, settings, leaves, tuning)


def grow_forest(
    kind: str,
    model: Model,
    features: Features,
    seed: int,
    progress: Progress,
    like: Learner | None = None,
) -> Learner:
    """Tune and fit a random forest on the claim sizes or, for "log_forest", on their logs.

    The features per split and the leaf size are chosen by `simplest`, from five-fold
    cross-validation of small forests. Given a forest that it is to be `like`, it takes that one's
    settings and grows a quarter of `TREES`. A forest on logs returns to amounts by Duan's smearing
    factor.
    """
    from sklearn.ensemble import RandomForestRegressor

    data, on_logs = _Sample(model, features, seed), kind == "log_forest"
    x, y = features.with_dummies(data.x), np.log(data.y) if on_logs else data.y

    def forest(tried: int, leaf_size: int, trees: int) -> Any:
        return RandomForestRegressor(
            trees, max_features=tried, min_samples_leaf=leaf_size, random_state=seed
        )

    def trial(point: tuple[int, int], report: Progress) -> tuple[int, int, float, float]:
        errors = []
        for number in np.unique(fold[fold >= 0]):
            report("Tuning a forest", 0.0)
            learn, check = (fold >= 0) & (fold != number), fold == number
            fitted = forest(*point, TUNING_TREES).fit(x[learn], y[learn], data.w[learn])
            squares = (fitted.predict(x[check]) - y[check]) ** 2
            errors.append(np.sqrt(np.average(squares, weights=data.w[check])))
        return *point, float(np.mean(errors)), float(np.std(errors, ddof=1) / np.sqrt(len(errors)))

    if like is None:
        fold, width = data.tuning_folds(_MOST_TUNING_ROWS["forest"]), x.shape[1]
        shares = (1 / 6, 1 / 3, 2 / 3)
        tried = sorted({min(max(round(width * share), 2), width) for share in shares})
        sizes = [size for size in LEAF_SIZES if size <= len(y) / 4] or [max(len(y) // 4, 1)]
        trials = run_all(trial, list(product(tried, sizes)), progress, "Tuning a forest")
        tuning = pd.DataFrame(trials, columns=["features", "leaf_size", "rmse", "std_error"])
        settings = simplest(tuning)
    else:
        tuning, settings = like.tuning, like.settings
    progress("Growing a forest", 0.0)
    trees = TREES if like is None else TREES // 4
    fitted = forest(min(settings["features"], x.shape[1]), settings["leaf_size"], trees)
    fitted.fit(x, y, data.w)
    smear = _smearing(fitted, x, y, data.w) if on_logs else 1.0
    leaves = sum(int(tree.get_n_leaves()) for tree in fitted.estimators_)
    return Learner(kind, features, fitted, smear * data.loading, settings, leaves, tuning)


def simplest(tuning: pd.DataFrame) -> dict[str, int]:
    """Choose a forest's `features` and `leaf_size`, after Staudt and Wagner (2021).

    The candidates have an `rmse` within 1.96 × `std_error` of the best one's. Among them, the
    fewest features per split win, and then the lowest RMSE.
    """
    best = tuning.sort_values("rmse").iloc[0]
    near = tuning[tuning["rmse"] <= best["rmse"] + 1.96 * best["std_error"]]
    chosen = near.sort_values(["features", "rmse"]).iloc[0]
    return {name: int(chosen[name]) for name in ("features", "leaf_size")}


def challenge(
    fitted: TariffFit, kinds: Sequence[str], seed: int, progress: Progress
) -> dict[str, dict[str, Learner]]:
    """Tune and fit the challengers, by kind and then by model of the cover.

    Boosting rivals every model. A forest rivals only the severity, and is left out if there is
    none.
    """
    features, found = Features.of(fitted), dict[str, dict[str, Learner]]()
    for kind in dict.fromkeys(kinds):
        if kind == "boosting":
            found[kind] = {n: boost(m, features, seed, progress) for n, m in fitted.cover.items()}
        elif model := fitted.cover.severity:
            found[kind] = {model.name: grow_forest(kind, model, features, seed, progress)}
    offsets = fitted.cover.map(lambda model: model.settings.offset or "")
    return {
        kind: {name: replace(own, offset=offsets[name] or None) for name, own in learners.items()}
        for kind, learners in found.items()
    }


def _count_leaves(boosting: Any, x: Floats) -> tuple[int, Floats]:
    """The number of leaves in all trees, and the predictions, from the training rows.

    scikit-learn does not publish the trees. Each multiplies the predictions by one factor for
    each of its leaves, so those factors are counted. Leaves with equal values count as one.
    """
    leaves, before = 0, np.ones(len(x))
    for after in boosting.staged_predict(x):
        factors = np.sort(np.log(pd.unique(after / before)))
        leaves, before = leaves + 1 + int((np.diff(factors) > 1e-12).sum()), after
    return leaves, before


def _smearing(forest: Any, x: Floats, logs: Floats, weights: Floats) -> float:
    """Duan's smearing factor for a forest on logs: the weighted mean of exp(residual).

    The residuals are out of bag, since in-sample ones would leave the total short. A row of many
    claims can be in every tree's sample, and then has only its in-sample residual.
    """
    sums, times = np.zeros(len(x)), np.zeros(len(x))
    for tree, drawn in zip(forest.estimators_, forest.estimators_samples_, strict=True):
        left_out = np.bincount(drawn, minlength=len(x)) == 0
        sums += tree.predict(x) * left_out
        times += left_out
    predicted = np.where(times > 0, sums / np.maximum(times, 1), forest.predict(x))
    return float(np.average(np.exp(logs - predicted), weights=weights))


def _varying(matrix: Floats) -> Floats:
    """The matrix with 0 in any column that is all NaN, which scikit-learn cannot bin."""
    return np.where(np.isnan(matrix).all(axis=0), 0, matrix)


def _one_thread() -> Any:
    """Hold OpenMP to one thread: its waiting threads would spin against the fits alongside."""
    return threadpool_limits(1, "openmp")
