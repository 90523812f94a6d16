"""The stages of one model: GAM → zones → classes → GLM.

Each stage depends on the one before and on its own keys of the spec, and is remembered under
exactly those. Moving α therefore refits the GLM and nothing earlier.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats, totals
from pricing_core.classes.finder import CurveClasses, SurfaceClasses, find_classes
from pricing_core.classes.objective import ALPHA_GRID
from pricing_core.classes.rules import Categories, Rule, Zones
from pricing_core.classes.zones import ZONE_GRID, join_claimless, natural_zones
from pricing_core.geography.territories import Territories
from pricing_core.models.effects import (
    CategoricalEffect,
    ContinuousEffect,
    Effect,
    categorical_effect,
    continuous_effect,
)
from pricing_core.models.fitting import Fit, fit_gam, fit_glm
from pricing_core.models.response import Response, Statistics, frequency_response, severity_response
from pricing_core.portfolio.table import level_label
from pricing_core.spec import ModelName, Spec, model_spec
from pricing_core.stages import notes
from pricing_core.stages.study import Study
from pricing_core.tariff.tables import RatingModel
from pricing_core.terms import Term

T = TypeVar("T")
Progress = Callable[[str, float], None]
"""Told what is being computed, and what share of that step is done."""

_CLASS_KEYS = {"zones", "alpha", "min_class_share"}


@dataclass(frozen=True)
class Gam:
    """A fitted GAM and the effects that it is made of."""

    effects: dict[Term, Effect]
    fit: Fit
    zones: Zones | None = None
    """Set if zones have taken the place of the spatial smooth."""

    def continuous(self, *kinds: str) -> list[ContinuousEffect]:
        """The continuous effects of these kinds."""
        effects = (effect for effect in self.effects.values() if effect.term.kind in kinds)
        return [effect for effect in effects if isinstance(effect, ContinuousEffect)]


@dataclass(frozen=True)
class Glm:
    """The GLM on one set of classes. A rule with a single class has no table."""

    rules: dict[Term, Rule]
    rating: RatingModel
    statistics: Statistics


class Model:
    """The frequency or the severity model of a study, under a complete spec."""

    def __init__(
        self, study: Study, name: ModelName, spec: Spec, progress: Progress | None = None
    ) -> None:
        self.study, self.name, self.settings = study, name, model_spec(spec, name)
        self._spec = spec
        self._progress = progress or (lambda message, done: None)
        self._key = (self.settings.model_dump_json(exclude=_CLASS_KEYS), *spec.base_levels.items())

    @cached_property
    def response(self) -> Response:
        """What the model is fitted to."""
        portfolio, spec = self.study.portfolio, self._spec
        if self.name == "frequency":
            return self._stage("data", (), lambda: frequency_response(portfolio, spec.frequency))
        return self._stage("data", (), lambda: severity_response(portfolio, spec.severity))

    @cached_property
    def gam(self) -> Gam:
        """The GAM with every smooth."""

        def compute() -> Gam:
            self._progress(f"Fitting the {self.name} GAM", 0.0)
            # Main effects come first, so that it is an interaction's levels that are found aliased.
            terms = sorted(self.settings.parsed_terms, key=lambda term: term.kind in _PAIRED)
            effects = {term: effect for term in terms if (effect := self._effect(term))}
            return Gam(effects, self._fit_gam(effects))

        return self._stage("gam", (), compute)

    @cached_property
    def spatial(self) -> ContinuousEffect | None:
        """The spatial smooth, if the model has one."""
        return next(iter(self.gam.continuous("spatial")), None)

    @cached_property
    def territory_effects(self) -> Floats:
        """The spatial smooth at the centre of every territory on the map."""
        spatial, territories = self._geography()
        order = [territories.coordinates.index(name) for name in spatial.term.columns]

        def compute() -> Floats:
            basis = spatial.basis.evaluate(territories.centres[:, order])
            return basis @ self.gam.fit.estimates[spatial.term].coefficients

        return self._stage("map", (), compute)

    def zoned_gam(self, count: int) -> Gam:
        """The GAM refitted with `count` zones for its spatial smooth: the paper's equation (9)."""
        spatial, territories = self._geography()

        def compute() -> Gam:
            codes = self.response.select(territories.codes)
            claims = totals(codes, len(territories.names), self.response.claims)
            zone = join_claimless(natural_zones(self.territory_effects, count), claims)
            rule = Zones(territories=territories.locator, zones=tuple((zone + 1).tolist()))
            effects = self.gam.effects | {spatial.term: self._classed(spatial.term, rule)}
            return Gam(effects, self._fit_gam(effects), rule)

        return self._stage("zones", count, compute, keep=16)

    def zone_scores(self) -> pd.DataFrame:
        """AIC and BIC of the zoned GAM for each number of zones: the paper's table 4."""
        counts = sorted({*ZONE_GRID, self.settings.zones or ZONE_GRID[0]})
        rows = []
        for step, count in enumerate(counts):
            self._progress(f"Trying {count} zones", step / len(counts))
            statistics = self.zoned_gam(count).fit.statistics
            rows.append((count, statistics.aic, statistics.bic))
        return pd.DataFrame(rows, columns=["zones", "aic", "bic"])

    @cached_property
    def zones(self) -> int | None:
        """The number of zones: as given, or else the best by AIC. None without a map."""
        if self.spatial is None:
            return None
        return self.settings.zones or int(lowest_aic(self.zone_scores(), "zones"))

    @cached_property
    def classed_gam(self) -> Gam:
        """The GAM whose smooths are cut into classes: the zoned one, if there is a map."""
        return self.gam if self.zones is None else self.zoned_gam(self.zones)

    @cached_property
    def classes(self) -> dict[Term, CurveClasses | SurfaceClasses]:
        """The optimal classes of each smooth, for every α."""
        gam, share = self.classed_gam, self.settings.min_class_share

        def compute() -> dict[Term, CurveClasses | SurfaceClasses]:
            self._progress("Finding the optimal classes", 0.0)
            return {
                effect.term: find_classes(effect, gam.fit.estimates[effect.term], min_share=share)
                for effect in gam.continuous("smooth", "interaction")
            }

        return self._stage("classes", (self.zones, share), compute, keep=32)

    def glm_at(self, alpha: float) -> Glm:
        """The GLM on the classes that are optimal at this α."""
        gam = self.classed_gam
        rules: dict[Term, Rule] = {term: found.rule(alpha) for term, found in self.classes.items()}

        def compute() -> Glm:
            effects, every_rule = [], dict(rules)
            for term, effect in gam.effects.items():
                if term in rules:
                    effect = self._classed(term, rules[term])
                elif term.kind != "linear":
                    every_rule[term] = (
                        gam.zones
                        if gam.zones and term.kind == "spatial"
                        else self._categories(term)
                    )
                if isinstance(effect, ContinuousEffect) or len(effect.levels.labels) > 1:
                    effects.append(effect)
            fit = fit_glm(effects, self.response)
            rating = RatingModel.of(self.settings.family, fit, effects, every_rule)
            return Glm(every_rule, rating, fit.statistics)

        return self._stage("glm", (self.zones, *rules.values()), compute, keep=512)

    def alpha_scores(self) -> pd.DataFrame:
        """AIC, BIC and size of the GLM over the paper's grid of α, largest α first."""

        def compute() -> pd.DataFrame:
            rows = []
            for step, alpha in enumerate(reversed(ALPHA_GRID)):
                if step % 6 == 0:
                    self._progress(f"Tuning α for {self.name}", step / len(ALPHA_GRID))
                statistics = self.glm_at(alpha).statistics
                rows.append((alpha, statistics.aic, statistics.bic, int(statistics.edf)))
            return pd.DataFrame(rows, columns=["alpha", "aic", "bic", "parameters"])

        return self._stage("alpha", (self.zones, self.settings.min_class_share), compute, keep=32)

    @cached_property
    def alpha(self) -> float | None:
        """α: as given, or else the best by AIC. None if there is no smooth to class."""
        if not self.gam.continuous("smooth", "interaction"):
            return None
        given = self.settings.alpha
        return lowest_aic(self.alpha_scores(), "alpha") if given is None else given

    @cached_property
    def glm(self) -> Glm:
        """The GLM of the tariff."""
        return self.glm_at(self.alpha or 0.0)

    def gam_values(self) -> Floats:
        """The GAM's annual frequency, or severity, of every policy."""
        effects, table = list(self.gam.effects.values()), self.study.portfolio.table
        return self._stage("gam_values", (), lambda: self.gam.fit.expected(effects, table))

    def gam_notes(self) -> list[str]:
        """What to know about the GAM."""
        terms = self.settings.parsed_terms
        return notes.on_gam(self.name, terms, self.gam.effects, self.gam.fit)

    def zone_notes(self) -> list[str]:
        """What to know about the zones."""
        rule = self.classed_gam.zones
        return notes.on_zones(self.name, self.zones, rule) if rule and self.zones else []

    def class_notes(self) -> list[str]:
        """What to know about the classes and their GLM."""
        inexact = [term for term, found in self.classes.items() if not found.path.exact]
        return notes.on_glm(self.name, self.glm.rating, self.glm.statistics, inexact)

    def _stage(self, stage: str, key: Hashable, compute: Callable[[], T], *, keep: int = 4) -> T:
        return self.study.memo.get(f"{self.name}_{stage}", (self._key, key), compute, keep=keep)

    def _geography(self) -> tuple[ContinuousEffect, Territories]:
        if self.spatial is None or self.study.territories is None:
            raise ValueError(f"The {self.name} model has no spatial term.")
        return self.spatial, self.study.territories

    def _fit_gam(self, effects: dict[Term, Effect]) -> Fit:
        return fit_gam(list(effects.values()), self.response, smoothing=self.settings.smoothing)

    def _categories(self, term: Term) -> Categories:
        table = self.study.portfolio.table
        return self._stage(
            "levels", term, lambda: Categories.found_in(table, term.columns), keep=64
        )

    def _effect(self, term: Term) -> Effect | None:
        if term.kind not in ("categorical", "crossed"):
            return continuous_effect(term, self.study.portfolio, self.response)
        rule, portfolio = self._categories(term), self.study.portfolio
        if len(rule.levels) < 2:
            return None
        levels = rule.assign(portfolio.table)
        if term.kind == "categorical":
            given = self._spec.base_levels.get(term.columns[0])
            base = None if given is None else rule.labels.index(level_label(given))
            return categorical_effect(term, levels, portfolio, self.response, base=base)
        # Beside main effects, the combinations with a base level are the ones to leave at 1.
        margins = [self._effect(Term("categorical", (name,))) for name in term.columns]
        bases = [
            m.levels.labels[m.base] if isinstance(m, CategoricalEffect) else None for m in margins
        ]
        shared = np.array([sum(map(str.__eq__, pair, map(str, bases))) for pair in rule.levels])
        return categorical_effect(term, levels, portfolio, self.response, plainness=shared)

    def _classed(self, term: Term, rule: Rule) -> CategoricalEffect:
        portfolio = self.study.portfolio

        def compute() -> CategoricalEffect:
            return categorical_effect(term, rule.assign(portfolio.table), portfolio, self.response)

        keep = int(np.clip(1e7 / len(portfolio), len(self.gam.effects), 64))
        return self._stage("class_codes", (term, rule), compute, keep=keep)


_PAIRED = ("interaction", "crossed")


def lowest_aic(scores: pd.DataFrame, column: str) -> float:
    """The setting in the first row that has the lowest AIC."""
    return float(scores[column].to_numpy()[scores["aic"].to_numpy().argmin()])
