"""The tariff and the models that it is compared with, all fitted to the same rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pricing_core.arrays import Floats
from pricing_core.classes.rules import Bands, Rule
from pricing_core.models.effects import CategoricalEffect, Effect, categorical_effect
from pricing_core.parallel import Progress
from pricing_core.portfolio.factors import MOST_PROPOSED_LEVELS
from pricing_core.portfolio.table import Table
from pricing_core.spec.cover import FREQUENCY, Cover, quantities
from pricing_core.stages.glm import solve
from pricing_core.stages.model import Model
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.tariff.tables import RatingModel
from pricing_core.terms import Term
from pricing_core.validation.learners import Learner, challenge

TITLES = {
    "flat": "Flat rate",
    "deciles": "GLM on deciles",
    "glm": "Tariff (GLM)",
    "technical": "Technical tariff",
    "gam": "GAM",
    "boosting": "Boosting",
    "forest": "Forest",
    "log_forest": "Log forest",
}
"""The key of each compared model, and its name for display."""


class Predictor(Protocol):
    """A fitted frequency, severity or loss model that gives each row's expected value."""

    def expected(self, table: Table) -> Floats: ...


@dataclass(frozen=True)
class BaseIfUnseen:
    """Rating tables that rate an unseen level as the base, and pass a note of it to `tell`."""

    rating: RatingModel
    tell: Callable[[str], None] = lambda _: None

    def expected(self, table: Table) -> Floats:
        """Each row's expected frequency, severity or loss."""
        return self.rating.expected(table, self.tell)


@dataclass(frozen=True)
class ComparedModels:
    """The tariff and its rivals, by their key in `TITLES` and then by the model of the cover.

    `sizes` holds the number of parameters of each, or for trees the number of leaves.
    """

    predictors: dict[str, dict[str, Predictor]]
    sizes: dict[str, dict[str, float]]

    @classmethod
    def of(cls, fitted: TariffFit, *, baselines: bool = True) -> "ComparedModels":
        """The fit's GLMs and GAMs and, with `baselines`, a flat rate and a GLM on decile bands."""
        found = cls({}, {})
        for name, model in fitted.cover.items():
            entries: dict[str, tuple[Predictor, float]] = {}
            if baselines:
                entries |= {"flat": _flat(model), "deciles": _on_deciles(model)}
            entries["glm"] = BaseIfUnseen(model.glm.rating), model.glm.statistics.edf
            entries["gam"] = model.predictor, model.gam.fit.statistics.edf
            for key, (predictor, size) in entries.items():
                found.predictors.setdefault(key, {})[name] = predictor
                found.sizes.setdefault(key, {})[name] = size
        return found

    def add(self, key: str, learners: dict[str, Learner]) -> None:
        """Enter a challenger, with its learner for each model of the cover that it rivals."""
        self.predictors[key] = dict(learners)
        self.sizes[key] = {name: learner.leaves for name, learner in learners.items()}

    def challenged(
        self, fitted: TariffFit, kinds: Sequence[str], seed: int, progress: Progress
    ) -> "ComparedModels":
        """Tune and fit these kinds of challenger, add them in place, and return this object."""
        for key, learners in (challenge(fitted, kinds, seed, progress) if kinds else {}).items():
            self.add(key, learners)
        return self

    def predict(self, table: Table) -> dict[str, dict[str, Floats]]:
        """Each row's prediction, by quantity and then by compared model.

        A forest models only the severity, so its premium takes the GAM's frequency.
        """
        values = {
            key: {name: predictor.expected(table) for name, predictor in models.items()}
            for key, models in self.predictors.items()
        }
        found: dict[str, dict[str, Floats]] = {}
        for key, own in values.items():
            for quantity, column in quantities(Cover(**values["gam"] | own)).items():
                if quantity != FREQUENCY.quantity or quantity in own:
                    found.setdefault(quantity, {})[key] = column
        return found


def _flat(model: Model) -> tuple[Predictor, float]:
    """A predictor of the weighted mean response times its loadings, and its size: 1 parameter."""
    response = model.setup.response
    values = response.y if response.family.log_link else np.exp(response.y)
    rating = RatingModel(
        family="flat",
        base=float(np.average(values, weights=response.weights)),
        base_std_error=None,
        adjustments=response.loadings,
        tables=(),
        slopes=(),
        offsets=_offsets(model),
    )
    return BaseIfUnseen(rating), 1


def _on_deciles(model: Model) -> tuple[Predictor, float]:
    """A GLM with naive classes, as a baseline, and its number of parameters.

    It has the GAM's categorical terms. Each column of the other terms, coordinates too, is a main
    effect cut at its deciles. Nothing is shrunk, so it leaves out the pairs and many-level factors
    that only shrinkage can carry.
    """
    portfolio, response = model.portfolio, model.gam.response
    effects: list[Effect] = []
    rules: dict[Term, Rule] = {}
    for term, effect in model.sold_effects.items():
        if model.is_shrunken and (term.is_paired or term.is_categorical):
            if (
                isinstance(effect, CategoricalEffect)
                and term.kind == "categorical"
                and len(effect.exposure) <= MOST_PROPOSED_LEVELS
            ):
                effects.append(categorical_effect(term, effect.levels, portfolio, response))
                rules[term] = model.glm.rules[term]
        elif term.is_categorical:
            effects.append(effect)
            rules[term] = model.glm.rules[term]
        elif term.kind != "unknown":
            for name in term.columns:
                if (banded := Term("smooth", (name,))) in rules:
                    continue
                values = portfolio.table.values(name, response.rows)
                cuts = np.unique(np.nanquantile(values, np.arange(1, 10) / 10, method="higher"))
                gaps = portfolio.table.numbers(name).unknown is not None
                kept = tuple(cuts[cuts > np.nanmin(values)].tolist())
                rules[banded] = Bands(column=name, cuts=kept, unknown=gaps)
                levels = rules[banded].assign(portfolio.table)
                effects.append(categorical_effect(banded, levels, portfolio, response))
    fit = solve(effects, response, model.spec.engine)
    rating = RatingModel.of(model.settings.family, fit, effects, rules)
    return BaseIfUnseen(rating.model_copy(update={"offsets": _offsets(model)})), fit.statistics.edf


def _offsets(model: Model) -> tuple[str, ...]:
    """Every compared model holds the offset, so that only its own factors are judged."""
    return model.glm.rating.offsets
