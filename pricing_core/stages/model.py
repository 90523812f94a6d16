"""A model's last stages: the classes of its smooths, and the GLM on them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd

from pricing_core.classes.finder import Classes, CurveClasses, find_classes
from pricing_core.classes.fingerprints import MadeFor, moved, recorded
from pricing_core.classes.objective import ALPHA_GRID
from pricing_core.classes.rules import Bands, Rule
from pricing_core.errors import InputError, listing
from pricing_core.models.credibility import fit_with_credibility
from pricing_core.models.effects import ContinuousEffect, Effect, monotone
from pricing_core.models.fitting import Fit, fit_glm
from pricing_core.models.response import Response, Statistics
from pricing_core.spec.models import ClassSpec
from pricing_core.stages import notes
from pricing_core.stages.gam import known_or_not
from pricing_core.stages.refinements import Merges, credibility_table, with_merges
from pricing_core.stages.zones import ZoneStages, best_setting
from pricing_core.tariff.tables import RatingModel, RatingTable
from pricing_core.terms import Term


@dataclass(frozen=True)
class Glm:
    """The GLM on one set of classes. A rule with a single class has no table."""

    rules: dict[Term, Rule]
    rating: RatingModel
    statistics: Statistics


@dataclass(frozen=True)
class Refined:
    """The GLM of the tariff as a fit, for tests on it."""

    effects: list[Effect]
    fit: Fit
    response: Response
    """With the factors that are rated by credibility as its offset."""
    credible: list[RatingTable]


class Model(ZoneStages):
    """One model of a study: GAM → zones → classes → GLM. Moving α refits only the GLM."""

    def but(self, **changes: Any) -> "Model":
        """The same model with some keys of its section changed."""
        spec = self.spec.replace(**{str(self.name): changes})
        return Model(self.study, self.name, spec, self.progress)

    def class_spec(self, term: Term) -> ClassSpec:
        """What the spec says about one smooth's classes."""
        return self.settings.classes.get(term.key, ClassSpec())

    @cached_property
    def classes(self) -> dict[Term, Classes]:
        """The optimal classes of each smooth, for every number of them."""
        smooths = self.classed_gam.continuous("smooth", "interaction")
        return {effect.term: self._find_classes(effect) for effect in smooths}

    def glm_at(self, alpha: float, by_term: Mapping[Term, float] | None = None) -> Glm:
        """The GLM on the classes that are optimal at this α, or at a term's own."""
        sizes = {term: self._size(term, (by_term or {}).get(term, alpha)) for term in self.classes}
        key = (self._classes_key, *sizes.values())
        return self._stage("rules", key, lambda: self._glm_on(self._rules(sizes)), keep=256)

    def alpha_scores(self) -> pd.DataFrame:
        """AIC, BIC and size of the GLM over the paper's grid of α, largest α first."""

        def compute() -> pd.DataFrame:
            rows = []
            for step, alpha in enumerate(reversed(ALPHA_GRID)):
                if step % 6 == 0:
                    self.progress(f"Tuning α for {self.name}", step / len(ALPHA_GRID))
                statistics = self.glm_at(alpha).statistics
                rows.append((alpha, *map(statistics.score, ("aic", "bic")), round(statistics.edf)))
            return pd.DataFrame(rows, columns=["alpha", "aic", "bic", "parameters"])

        return self._stage("alpha", self._classes_key, compute, keep=32)

    @cached_property
    def alpha(self) -> float | None:
        """The α that the smooths share: as given, or else tuned. None if there is no smooth."""
        if not self.gam.continuous("smooth", "interaction"):
            return None
        if self.settings.alpha is not None:
            return self.settings.alpha
        return best_setting(self.alpha_scores(), self.settings.alpha_criterion)

    @cached_property
    def tuned_alphas(self) -> dict[Term, float]:
        """If the spec asks, an α for each smooth that it does not settle (Staudt and Wagner 2021).

        From the shared α, each in turn moves to its best value with the others held, until
        none moves.
        """
        shared, criterion = self.alpha, self.settings.alpha_criterion
        if shared is None or not self.settings.alpha_by_factor:
            return {}

        def compute() -> dict[Term, float]:
            specs = {term: self.class_spec(term) for term in self.classes}
            free = [term for term, spec in specs.items() if spec == ClassSpec(step=spec.step)]
            alphas, before = dict.fromkeys(free, shared), None
            while alphas != before:
                before = dict(alphas)
                for step, term in enumerate(free):
                    self.progress(f"Tuning α for {term.title}", step / len(free))
                    tried = {
                        alpha: self.glm_at(shared, alphas | {term: alpha}).statistics.score(
                            criterion
                        )
                        for alpha in (alphas[term], *reversed(ALPHA_GRID))
                    }
                    alphas[term] = min(tried, key=tried.__getitem__)
            return alphas

        return self._stage("alphas", (self._classes_key, shared, criterion), compute, keep=16)

    @cached_property
    def classed_glm(self) -> Glm:
        """The GLM on the chosen classes, before any merging or credibility."""
        return self.glm_at(self.alpha or 0.0, self.tuned_alphas)

    @cached_property
    def glm_key(self) -> Hashable:
        """What the GLM of the tariff depends on."""
        refinements = repr((self._merges, self.settings.credibility))
        return self.name, self._gam_key, *self.classed_glm.rules.values(), refinements

    @cached_property
    def refined(self) -> Refined:
        """The classed GLM with the spec's merges, in turn with its factors by credibility."""
        return self._stage("refined", self.glm_key, self._refine, keep=2)

    @cached_property
    def glm(self) -> Glm:
        """The GLM of the tariff."""
        if not (self.settings.merged or self.settings.credibility):
            return self.classed_glm
        rules = self.classed_glm.rules

        def compute() -> tuple[RatingModel, Statistics]:
            refined = self.refined
            rating = RatingModel.of(self.settings.family, refined.fit, refined.effects, rules)
            tables = (*rating.tables, *refined.credible)
            return rating.model_copy(update={"tables": tables}), refined.fit.statistics

        return self._stage(
            "final", self.glm_key, lambda: Glm(rules, *self._kept("final", self.glm_key, compute))
        )

    def fit_glm(self, effects: Sequence[Effect], response: Response) -> Fit:
        """Fit a GLM with the spec's engine."""
        if self.spec.engine == "native":
            return fit_glm(effects, response)
        from pricing_core.models.reference.glm import reference_glm  # slow to import

        return reference_glm(effects, response)

    def glm_on(self, rules: Mapping[Term, Rule]) -> tuple[list[Effect], Fit]:
        """Fit a GLM on the classes of these rules, and the other terms."""
        effects = self._glm_effects(rules)
        return effects, self.fit_glm(effects, self.held_response)

    def made_for(self) -> MadeFor:
        """The fingerprints of the classes that the merges name."""
        return recorded(self.settings.made_for, self._merged_classes, self._rule_of)

    @property
    def _merged_classes(self) -> list[tuple[str, str]]:
        merged = self.settings.merged.items()
        return [(factor, label) for factor, groups in merged for group in groups for label in group]

    @cached_property
    def _merges(self) -> Merges:
        """The spec's merges, but for those whose classes now hold other risks."""
        gone = moved(self.settings.made_for, self._merged_classes, self._rule_of)
        return {
            factor: [group for group in groups if all((factor, c) not in gone for c in group)]
            for factor, groups in self.settings.merged.items()
        }

    def _rule_of(self, factor: str) -> Rule | None:
        return next((r for term, r in self.classed_glm.rules.items() if term.title == factor), None)

    def _glm_effects(self, rules: Mapping[Term, Rule]) -> list[Effect]:
        effects: list[Effect] = []
        for term, effect in self.gam.effects.items():
            if term not in rules and term.kind == "unknown":
                continue
            if term.kind in ("smooth", "interaction", "spatial"):
                effect = monotone(
                    self._classed(term, rules[term]), self.settings.monotone.get(term.key)
                )
            if isinstance(effect, ContinuousEffect) or len(effect.levels.labels) > 1:
                effects.append(effect)
        return effects

    def _refine(self) -> Refined:
        effects = with_merges(self._glm_effects(self.classed_glm.rules), self._merges)
        response, portfolio = self.held_response, self.study.portfolio
        if not self.settings.credibility:
            return Refined(effects, self.fit_glm(effects, response), response, [])
        self.progress(f"Rating {listing(self.settings.credibility)} by credibility", 0.0)
        factors = {name: portfolio.table.levels(name) for name in self.settings.credibility}
        found = fit_with_credibility(effects, response, factors, self.fit_glm)
        tables = [credibility_table(name, found, portfolio, response) for name in factors]
        return Refined(effects, found.fit, response.shifted(found.offset), tables)

    def class_notes(self) -> list[str]:
        """What to know about the classes and their GLM."""
        found = {t: c.path for t, c in self.classes.items() if self.class_spec(t).cuts is None}
        short = {
            term: len(path.partitions)
            for term, path in found.items()
            if (self.class_spec(term).count or 0) > len(path.partitions)
        }
        inexact = [term for term, path in found.items() if not path.exact]
        return [
            *notes.on_glm(self.name, self.glm.rating, self.glm.statistics, inexact, short),
            *notes.on_merges(self.name, self.glm.rating, self.settings.merged, self._merges),
        ]

    @cached_property
    def _classes_key(self) -> Hashable:
        keys = {"min_class_share", "class_share_by", "classes"}
        return self._zones_key, self.settings.model_dump_json(include=keys)

    def _find_classes(self, effect: ContinuousEffect) -> Classes:
        settings, term = self.settings, effect.term
        specs = {name: settings.classes.get(name, ClassSpec()) for name in term.columns}
        steps = {name: spec.step for name, spec in specs.items() if spec.step is not None}

        def compute() -> Classes:
            self.progress("Finding the optimal classes", 0.0)
            return find_classes(
                effect,
                self.classed_gam.fit.estimates[term],
                min_share=settings.min_class_share,
                steps=steps,
                kept=partial(self._kept, "classes", key),
                exposure_of=self.study.portfolio if settings.class_share_by == "exposure" else None,
            )

        key = (
            self._zones_key,
            term,
            settings.min_class_share,
            settings.class_share_by,
            *steps.items(),
        )
        return self._stage("classes", key, compute, keep=128)

    def _size(self, term: Term, alpha: float) -> int:
        spec = self.class_spec(term)
        if spec.cuts is not None:
            return len(spec.cuts) + 1
        return self.classes[term].path.sized(
            alpha if spec.alpha is None else spec.alpha, spec.count
        )

    def _rules(self, sizes: Mapping[Term, int]) -> dict[Term, Rule]:
        rules: dict[Term, Rule] = {}
        for term in self.gam.effects:
            if term in sizes:
                cuts = self.class_spec(term).cuts
                rules[term] = (
                    self.classes[term].rule(sizes[term])
                    if cuts is None
                    else self._by_hand(term, cuts)
                )
            elif term.kind == "spatial" and self.classed_gam.zones:
                rules[term] = self.classed_gam.zones
            elif term.kind == "unknown":
                # A smooth's classes and the zones have their own class for gaps.
                if not any(
                    t.columns[0] == term.columns[0] and t.kind in ("smooth", "spatial")
                    for t in self.gam.effects
                ):
                    rules[term] = known_or_not(term)
            elif term.kind != "linear":
                rules[term] = self._categories(term)
        return rules

    def _by_hand(self, term: Term, cuts: tuple[float, ...]) -> Bands:
        classes = self.classes[term]
        assert isinstance(classes, CurveClasses)
        rule = classes.with_cuts(cuts)
        if (empty := self._classed(term, rule).claims[: len(cuts) + 1] == 0).any():
            raise InputError(
                f"The {self.name} cuts of {term.key!r} leave the class "
                f"{rule.labels[int(empty.argmax())]!r} without claims. Remove a cut."
            )
        return rule

    def _glm_on(self, rules: dict[Term, Rule]) -> Glm:
        def compute() -> tuple[RatingModel, Statistics]:
            effects, fit = self.glm_on(rules)
            return RatingModel.of(self.settings.family, fit, effects, rules), fit.statistics

        key = (self._gam_key, *rules.values())
        return self._stage(
            "glm", key, lambda: Glm(rules, *self._kept("glm", key, compute)), keep=256
        )
