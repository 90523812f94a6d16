"""Hold-out validation: run the whole pipeline on each training part, and predict the rest.

A quantity is `frequency`, `severity` or `premium`. A compared model is a key of `TITLES`, such as
`glm` for the tariff.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pricing_core.arrays import Codes, Floats
from pricing_core.errors import InputError
from pricing_core.memo import lazy
from pricing_core.models.response import UNPAID
from pricing_core.parallel import Progress, quiet, run_all
from pricing_core.spec import Spec, cover_of, for_resamples
from pricing_core.spec.validation import ValidationSpec
from pricing_core.stages.notes import Remark
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.validation import metrics
from pricing_core.validation.as_sold import AsSold
from pricing_core.validation.compared import ComparedModels
from pricing_core.validation.metrics import Observed
from pricing_core.validation.splits import ROWS_AT_ONCE, Split, settings_of, split
from pricing_core.validation.verdict import Verdict, verdict

Predictions = dict[str, dict[str, Floats]]
"""An array of predictions, by quantity and then by compared model."""


@dataclass(frozen=True)
class _Fold:
    """The results of one fold. Only the first keeps its models and all their predictions."""

    held_out: Predictions
    train_measures: list[dict[str, Any]]
    sizes: dict[str, dict[str, float]]
    notes: list[str]
    first: tuple[ComparedModels, Predictions] | None


@dataclass(frozen=True)
class Part:
    """One quantity on the training or the test rows: what happened, and what was predicted.

    `predictions`, by compared model, and the policyholders' codes `holders` have an entry for each
    row that `observed` selects.
    """

    observed: Observed
    predictions: dict[str, Floats]
    holders: Codes

    def rank(self, key: str) -> Floats:
        """The key by which a model orders the rows: its prediction over the flat rate.

        Each fold has its own overall level, which the division removes.
        """
        return self.predictions[key] / self.predictions["flat"]


@dataclass(frozen=True)
class Validation:
    """The predictions of the tariff and its rivals for rows that they were not fitted to.

    Severities are per paid claim: they lack the loading for unpaid claims.
    """

    portfolio: Portfolio
    settings: ValidationSpec
    split: Split
    compared: ComparedModels
    """The models that were fitted to the first fold's training rows."""
    test: Predictions
    """For each row of the portfolio, from the fold that held it out; NaN if none did."""
    train: Predictions
    """For each row of the portfolio, from the first fold's models."""
    train_measures: pd.DataFrame
    sizes: pd.DataFrame
    """Parameters or leaves, as means over the folds: compared models down, the cover's across."""
    notes: tuple[str, ...]
    _known: dict[Any, Any] = field(default_factory=dict, repr=False)

    @property
    def quantities(self) -> list[str]:
        """The quantities that were predicted. The last is the one that the tariff prices."""
        return list(self.test)

    def part(self, quantity: str, part: str = "test") -> Part:
        """A quantity on all held-out rows, or for "train" on the first fold's training rows."""
        rows = self.split.tested if part == "test" else self.split.fold != 0
        observed = Observed.of(self.portfolio, quantity, rows)
        values = (self.test if part == "test" else self.train)[quantity]
        predictions = {key: column[observed.rows] for key, column in values.items()}
        return Part(observed, predictions, self.split.holders[observed.rows])

    def remember(self, key: Any, compute: Callable[[], Any]) -> Any:
        """Compute a result once and keep it under `key`. It may depend only on this validation."""
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    @lazy
    def measures(self) -> pd.DataFrame:
        """The `metrics.measures` and the `parameters` of each `quantity`, `model` and `part`.

        The test figures pool all held-out rows, and the training figures are means over the folds.
        With several folds, the test Gini's standard error is widened by up to √2.
        """
        rows = []
        for quantity in self.quantities:
            part = self.part(quantity)
            for key, values in part.predictions.items():
                found = metrics.measures(part.observed, values, part.holders, part.rank(key))
                rows.append({"quantity": quantity, "model": key, "part": "test"} | found)
        test = pd.DataFrame(rows)
        if self.split.count > 1:
            # Folds train on each other's test rows, so fitted noise counts twice in the variance.
            # It is the part of the training Gini that the test Gini does not surely confirm.
            sure = test["gini"] - 3 * test["gini_std_error"]
            noise = (1 - sure / self.train_measures["gini"]).fillna(0).clip(0, 1)
            test["gini_std_error"] *= np.sqrt(1 + noise)
        frame = pd.concat([test, self.train_measures], ignore_index=True)
        sizes = self.sizes.assign(premium=self.sizes.sum(axis="columns")).stack()
        pairs = list(zip(frame["model"], frame["quantity"], strict=True))
        return frame.assign(parameters=sizes[pairs].to_numpy())

    def ratio_ginis(self, quantity: str, part: str = "test") -> pd.DataFrame:
        """The table of `metrics.ratio_ginis` for a quantity and a part, computed once."""
        found = self.part(quantity, part)
        compute = partial(metrics.ratio_ginis, found.observed, found.predictions, found.holders)
        ginis: pd.DataFrame = self.remember(("ginis", quantity, part), compute)
        return ginis

    @lazy
    def verdicts(self) -> dict[str, Verdict]:
        """By quantity, how much of the best model's gain over a flat rate the tariff keeps."""
        parts = {quantity: self.part(quantity) for quantity in self.quantities}
        return {q: verdict(p.observed, p.predictions, p.holders) for q, p in parts.items()}

    def figures(self) -> dict[str, Any]:
        """For `summary.json`: what was held out, and the verdict on each quantity."""
        return {
            "held_out": self.split.description,
            "test_rows": int(self.split.tested.sum()),
            "verdicts": {quantity: asdict(found) for quantity, found in self.verdicts.items()},
            "notes": list(self.notes),
        }

    def by_model(self) -> dict[str, dict[str, dict[str, float]]]:
        """The content of `validation.json`: the last quantity's measures, by model and part."""
        found: dict[str, dict[str, dict[str, float]]] = {}
        priced = self.measures[self.measures["quantity"] == self.quantities[-1]]
        for row in priced.to_dict("records"):
            figures = {str(k): v for k, v in row.items() if k not in ("quantity", "model", "part")}
            found.setdefault(row["model"], {})[row["part"]] = figures
        return found


def validate(
    portfolio: Portfolio, spec: Spec, progress: Progress = quiet, whole: TariffFit | None = None
) -> Validation:
    """Split the portfolio, fit every compared model on each training part, and predict the rest.

    Whatever the spec leaves open, such as terms, zones and α, is chosen on the training rows alone,
    unless the tariff is judged as sold. Then it comes from the fit to all rows, which is `whole` if
    that is at hand.

    It is an `InputError` if a training part cannot be fitted or a test part has no paid claim.
    """
    settings = settings_of(spec)
    whole = whole or TariffFit.of(portfolio, spec, progress)
    completed = whole.completed_spec  # its faults are not those of a fold
    sold = AsSold.of(whole) if settings.tariff == "sold" else None
    parts = split(portfolio, settings)
    folds = run_all(
        partial(
            _run_fold, portfolio, sold.spec if sold else for_resamples(spec), sold, settings, parts
        ),
        range(parts.count),
        progress,
        "Fitting the folds",
        at_once=ROWS_AT_ONCE // len(portfolio),
    )
    assert folds[0].first is not None
    compared, train = folds[0].first
    test = {q: {key: np.full(len(portfolio), np.nan) for key in train[q]} for q in train}
    for number, fold in enumerate(folds):
        for quantity, by_key in fold.held_out.items():
            for key, values in by_key.items():
                test[quantity][key][parts.fold == number] = values
    trained = pd.DataFrame([row for fold in folds for row in fold.train_measures])
    trained = trained.groupby(["quantity", "model", "part"], sort=False, as_index=False).mean()
    sizes = pd.concat(pd.DataFrame(fold.sizes).T for fold in folds)
    sizes = sizes.groupby(level=0, sort=False).mean()
    of_folds = dict.fromkeys(note for fold in folds for note in fold.notes)
    notes = (*of_folds, *_given(portfolio, completed, sold))
    return Validation(portfolio, settings, parts, compared, test, train, trained, sizes, notes)


def _given(portfolio: Portfolio, spec: Spec, sold: AsSold | None) -> list[str]:
    """Remarks on the choices that were not made within each fold, and so may flatter the tariff."""
    sections = cover_of(spec).values()
    is_set = {
        "α": any(section.alpha is not None for section in sections),
        "the number of zones": any(section.zones for section in sections),
        "classes": any(section.classes for section in sections),
        "merges": any(section.merged for section in sections),
        "directions": any(section.monotone for section in sections),
    }
    fixed = " and ".join(name for name, held in is_set.items() if held)
    text = f"The spec sets {fixed}. If chosen on all the data, that flatters the tariff."
    text = sold.held() if sold else text * bool(fixed)
    once = "The claim scores and their scales are chosen once, on all the data: that flatters too."
    return [Remark(said) for said in (text, once * bool(portfolio.scores)) if said]


def _run_fold(
    portfolio: Portfolio,
    spec: Spec,
    sold: AsSold | None,
    settings: ValidationSpec,
    parts: Split,
    number: int,
    progress: Progress,
) -> _Fold:
    """Fit without the rows of fold `number`, measure the training fit, and predict those rows."""
    training, where = parts.fold != number, f" of fold {number + 1}" * (parts.count > 1)
    try:
        fitted = TariffFit.of(portfolio.take(np.flatnonzero(training)), spec, progress)
        compared = ComparedModels.of(fitted)
        compared.challenged(fitted, settings.challengers, settings.seed, progress)
    except InputError as error:
        raise InputError(f"The training part{where} cannot be fitted. {error}") from None
    notes: list[str] = []
    values = compared.predict(portfolio.table)
    for model in fitted.cover.values():
        model.glm.rating.expected(portfolio.table, notes.append)
    opening = f"Only in the test part{where}"
    notes = [f"{opening}: {note[0].lower()}{note[1:]}" for note in dict.fromkeys(notes)]
    if sold and sold.departs:
        costs, skipped = sold.costs(fitted, portfolio.table)
        values["premium"] |= {"technical": values["premium"]["glm"], "glm": costs}
        compared.sizes["technical"] = compared.sizes["glm"]
        notes += skipped
    if sizes := fitted.cover.severity:  # it is judged on paid claims
        unpaid = sizes.setup.response.loadings.get(UNPAID, 1.0)
        values[sizes.name] = {key: column / unpaid for key, column in values[sizes.name].items()}
    measured = []
    for quantity, by_key in values.items():
        observed = Observed.of(portfolio, quantity, training)
        if not Observed.of(portfolio, quantity, ~training).actual.sum() > 0:
            raise InputError(f"The test part{where} has no paid claim. Choose another split.")
        for key, column in by_key.items():
            found = metrics.measures(observed, column[observed.rows], parts.holders[observed.rows])
            measured.append({"quantity": quantity, "model": key, "part": "train"} | found)
    held_out = {q: {key: v[~training] for key, v in by_key.items()} for q, by_key in values.items()}
    first = (compared, values) if number == 0 else None
    return _Fold(held_out, measured, compared.sizes, notes, first)
