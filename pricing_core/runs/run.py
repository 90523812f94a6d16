"""One run of the pipeline, with all that is reported about it."""

from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from platform import python_version
from typing import Any

import pandas as pd

from pricing_core.analysis import impact
from pricing_core.analysis.quote import Question, questions
from pricing_core.analysis.relativities import by_group, free_and_sold
from pricing_core.analysis.reversals import reversals
from pricing_core.experience.credibility import HistoryPremiums, price_history
from pricing_core.experience.rating import ScoreRating, rate_scores
from pricing_core.memo import lazy
from pricing_core.parallel import Progress, quiet
from pricing_core.runs.inputs import Inputs
from pricing_core.runs.tables import (
    MakeTable,
    fit_tables,
    impact_table,
    score_tables,
    validation_tables,
)
from pricing_core.spec import Spec, with_method
from pricing_core.stages.summary import summarise
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.tariff.tariff import Tariff
from pricing_core.validation.holdout import Validation, validate
from pricing_core.validation.lift import lift
from pricing_core.validation.metrics import minimax

_LIBRARIES = ("tariff-workbench", "numpy", "scipy", "pandas", "numba", "jenkspy", "scikit-learn")


@dataclass(frozen=True)
class Run:
    """Inputs, the tariff that is fitted to them, and what it is judged and compared by.

    Each figure and table is computed once, when it is first asked for. Exports only write them.
    """

    inputs: Inputs
    fitted: TariffFit
    against: tuple[str, Tariff] | None = None
    """Another tariff to measure the impact against, and its name."""
    validation: Validation | None = None
    scores: ScoreRating | None = None

    @classmethod
    def open(cls, inputs: Inputs, spec: Spec, progress: Progress = quiet) -> "Run":
        """Read and check the inputs. Nothing is fitted yet."""
        return cls(inputs, TariffFit.of(inputs.prepare(spec), with_method(spec), progress))

    def with_spec(self, spec: Spec) -> "Run":
        """The run under other model or commercial settings, on the same portfolio and cache."""
        return Run(self.inputs, replace(self.fitted, spec=spec), self.against)

    def finish(self) -> "Run":
        """Do all that the spec asks for: search the claim scores, fit the tariff, and validate it.

        An unsound fit is an `UnsoundError`.
        """
        fitted, scores, progress = self.fitted, None, self.fitted.progress
        if settings := fitted.spec.experience:
            scores = rate_scores(fitted.portfolio, fitted.spec, progress)
            fitted = replace(fitted, spec=fitted.spec.replace(experience=scores.settled()))
            if settings.in_tariff:  # the scores become columns of the portfolio
                fitted = Run.open(self.inputs, fitted.spec, progress).fitted
        fitted.require_sound()
        found = (
            validate(fitted.portfolio, fitted.spec, progress) if fitted.spec.validation else None
        )
        return replace(self, fitted=fitted, validation=found, scores=scores)

    @lazy
    def impact(self) -> impact.Impact | None:
        """The change in premiums from `against`, or else from the spec's current premiums."""
        settings = self.fitted.pricing.settings.impact
        if self.against is not None:
            return impact.against_tariff(self.fitted, self.against[1], self.against[0])
        if settings.current_premium is None:
            return None
        return impact.against_column(self.fitted, settings.current_premium, earned=settings.earned)

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`, with the seconds spent up to now."""
        return self._figures | {"seconds": self.fitted.cache.seconds()}

    @lazy
    def tables(self) -> dict[str, MakeTable]:
        """What makes each table that this run has, by the name of its CSV file."""
        tables = fit_tables(self.fitted)
        if self.against or self.fitted.pricing.settings.impact.current_premium:
            tables["impact"] = lambda: impact_table(self.impact)
        if self.fitted.spec.credibility:
            tables["credibility_classes"] = lambda: self._history.classes
        tables |= score_tables(self.scores) if self.scores else {}
        tables |= validation_tables(self.validation) if self.validation else {}
        return {name: cache(make) for name, make in tables.items()}

    @lazy
    def relativities(self) -> dict[str, pd.DataFrame]:
        """By factor, each class's `free` and `sold` relativity, with its exposure and claims."""
        pricing = self.fitted.pricing
        return {part.factor: free_and_sold(pricing, part.factor) for part in pricing.free.parts}

    def printed(self, factor: str) -> pd.DataFrame:
        """A factor's `relativities`, with one line for each group of levels if it has groups."""
        grouped = {t.title for model in self.fitted.cover.values() for t in model.glm.groups}
        levels = self.relativities[factor]
        return by_group(levels) if factor in grouped else levels

    def reversals(self, name: str) -> pd.DataFrame:
        """The ordered factors of one model that both rise and fall."""
        return reversals(self.fitted.cover[name])

    @lazy
    def questions(self) -> list[Question]:
        """What a quote must know of a risk."""
        return questions(self.fitted)

    def lift(self, quantity: str) -> pd.DataFrame:
        """Actual and expected on the held-out rows, in tenths by the tariff's prediction."""
        assert self.validation is not None
        return lift(self.validation.part(quantity), "glm")

    def minimax(self) -> pd.DataFrame:
        """Each validated model's strongest rival for the premium, the least exposed first."""
        assert self.validation is not None
        return minimax(self.validation.ratio_ginis(self.fitted.quantity))

    def versions(self) -> dict[str, str]:
        """The version of each piece of software behind the numbers."""
        names = _LIBRARIES + ("pygam", "statsmodels") * (self.fitted.spec.engine == "reference")
        return {name: version(name) for name in names} | {"Python": python_version()}

    @lazy
    def _history(self) -> HistoryPremiums:
        assert self.fitted.spec.credibility is not None
        return price_history(self.fitted, self.fitted.spec.credibility)

    @lazy
    def _figures(self) -> dict[str, Any]:
        summary, found, scores = summarise(self.fitted), self.validation, self.scores
        summary["warnings"] += [n for part in (self.impact, scores) if part for n in part.notes]
        return summary | {
            "impact": self.impact and self.impact.figures(),
            "validation": found and found.figures(),
            "experience": scores and {name: scores.verdict(name) for name in scores.models},
            "credibility": self.fitted.spec.credibility
            and {
                name: getattr(self._history, name)
                for name in ("manual", "bayesian", "limited", "z")
            },
            "sha256": {origin.role: origin.sha256 for origin in self.inputs.origins()},
        }
