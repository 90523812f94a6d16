"""One cover's run of the pipeline, with all that is reported about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from pricing_core.analysis.relativities import free_and_sold
from pricing_core.experience.credibility import HistoryPremiums, price_history
from pricing_core.experience.rating import ScoreRating, rate_scores
from pricing_core.in_force.current import InForce
from pricing_core.memo import lazy
from pricing_core.parallel import Progress, quiet
from pricing_core.runs.inputs import Inputs
from pricing_core.runs.priced import Priced
from pricing_core.runs.tables import (
    MakeTable,
    fit_tables,
    review_tables,
    score_tables,
    validation_tables,
)
from pricing_core.spec import Spec, with_method
from pricing_core.stages import notes
from pricing_core.stages.cache import Cache
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.sold import Sold
from pricing_core.stages.summary import summarise
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.tariff.commercial import Expenses
from pricing_core.tariff.tariff import Tariff
from pricing_core.validation.evidence import Evidence
from pricing_core.validation.holdout import Validation, validate


@dataclass(frozen=True)
class Run(Priced):
    """Inputs, the tariff of one cover that is fitted to them, and what it is judged by."""

    inputs: Inputs
    fitted: TariffFit
    against: tuple[str, Tariff] | None = None
    validation: Validation | None = None
    scores: ScoreRating | None = None
    in_force: InForce | None = None
    saved: Mapping[str, Evidence] = field(default_factory=dict)

    @classmethod
    def open(cls, inputs: Inputs, spec: Spec, progress: Progress = quiet) -> "Run":
        """Read and check the inputs of one cover. Nothing is fitted yet."""
        spec = inputs.with_its_columns(spec)
        return cls.of(inputs, inputs.prepare(spec), spec, progress)

    @classmethod
    def of(cls, inputs: Inputs, portfolio: Portfolio, spec: Spec, progress: Progress) -> "Run":
        """The same, from the portfolio that the inputs give."""
        assert not portfolio.covers
        found = inputs.in_force(portfolio)
        current = found.covers.get("") if found else None
        fitted = TariffFit(portfolio, with_method(spec), Cache(portfolio), progress, current)
        return cls(inputs, fitted, in_force=found)

    def with_spec(self, spec: Spec) -> "Run":
        """The run under other model or commercial settings, on the same portfolio and cache."""
        return replace(
            self, fitted=replace(self.fitted, spec=spec), validation=None, scores=None, saved={}
        )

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
            validate(fitted.portfolio, fitted.spec, progress, fitted)
            if fitted.spec.validation
            else None
        )
        return replace(self, fitted=fitted, validation=found, scores=scores)

    @property
    def portfolio(self) -> Portfolio:
        return self.fitted.portfolio

    @property
    def spec(self) -> Spec:
        return self.fitted.spec

    @property
    def completed_spec(self) -> Spec:
        """With the roles and the terms."""
        return self.fitted.completed_spec

    @property
    def resolved_spec(self) -> Spec:
        return self.fitted.resolved_spec

    @property
    def fits(self) -> dict[str, TariffFit]:
        return {"": self.fitted}

    @property
    def expenses(self) -> Expenses:
        return Expenses.of(self.fitted.pricing.settings)

    @property
    def sold(self) -> Sold:
        return self.fitted.sold

    def summary(self) -> dict[str, Any]:
        return self._figures | {"seconds": self.fitted.cache.seconds()}

    @property
    def _new_tariff(self) -> Tariff:
        return self.fitted.tariff

    @property
    def _new_premiums(self) -> pd.DataFrame:
        return self.fitted.premiums

    def _own_tables(self) -> dict[str, MakeTable]:
        tables = fit_tables(self.fitted) | (review_tables(self.fitted) if self.is_review else {})
        if self.spec.credibility:
            tables["credibility_classes"] = lambda: self._history.classes
        tables |= score_tables(self.scores) if self.scores else {}
        return tables | (validation_tables(self.validation) if self.validation else {})

    @lazy
    def relativities(self) -> dict[str, pd.DataFrame]:
        """By factor, each class's `free` and `sold` relativity, with its exposure and claims."""
        pricing = self.fitted.pricing
        return {part.factor: free_and_sold(pricing, part.factor) for part in pricing.free.parts}

    def remarks(self, name: str) -> list[str]:
        """The notes on one model that ask nothing of the user."""
        model = self.fitted.cover[name]
        said = *notes.on_gam(model), *notes.on_classes(model)
        return [note for note in said if isinstance(note, notes.Remark)]

    @lazy
    def _history(self) -> HistoryPremiums:
        assert self.fitted.spec.credibility is not None
        return price_history(self.fitted, self.fitted.spec.credibility)

    @lazy
    def _figures(self) -> dict[str, Any]:
        summary, scores = summarise(self.fitted), self.scores
        summary |= self._shared_figures(summary["warnings"])
        summary["warnings"] += scores.notes if scores else ()
        return summary | {
            "experience": scores and {name: scores.verdict(name) for name in scores.models},
            "credibility": self.fitted.spec.credibility
            and {
                name: getattr(self._history, name)
                for name in ("manual", "bayesian", "limited", "z")
            },
            "sha256": self.inputs.digests(),
        }
