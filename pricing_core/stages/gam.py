"""A model's first stages: its data, the search for its terms, and its GAM."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import TypeVar

import numpy as np

from pricing_core.arrays import Floats
from pricing_core.classes.rules import Bands, Categories, Rule, Zones
from pricing_core.models.effects import (
    CategoricalEffect,
    ContinuousEffect,
    Effect,
    categorical_effect,
    continuous_effect,
    monotone,
)
from pricing_core.models.fitting import Fit, fit_gam
from pricing_core.models.response import Response, response_of
from pricing_core.models.search import Ranking, ranked, search_terms
from pricing_core.parallel import Progress, in_turn, quiet
from pricing_core.portfolio.cells import find_level, is_number
from pricing_core.spec import Spec, model_spec
from pricing_core.spec.models import MOST_EXHAUSTIVE, ModelName, ModelSpec
from pricing_core.stages import notes
from pricing_core.stages.predictor import GamPredictor
from pricing_core.stages.study import Study
from pricing_core.terms import Term, parse_terms

T = TypeVar("T")

_SEARCH_KEYS = {
    "terms",
    "candidates",
    "excluded",
    "search",
    "search_criterion",
    "search_interactions",
}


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


def known_or_not(term: Term) -> Bands:
    """The rule of an `unknown` term: all values in one class, and the gaps in another."""
    return Bands(column=term.columns[0], cuts=(), unknown=True)


class GamStages:
    """One model of a study under a complete spec, as far as its GAM.

    Each stage is remembered in the study under exactly the keys of the spec that it depends on.
    """

    def __init__(
        self, study: Study, name: ModelName, spec: Spec, progress: Progress | None = None
    ) -> None:
        self.study, self.name, self.spec = study, name, spec
        self.settings = model_spec(spec, name)
        self.progress = progress or quiet
        shared = set(ModelSpec.model_fields) - {"family"}
        self._data_key = self.settings.model_dump_json(exclude=shared)
        self._effects_key = (
            self._data_key,
            *spec.base_levels.items(),
            self.settings.model_dump_json(include={"monotone", "smoothing"}),
        )

    @cached_property
    def response(self) -> Response:
        """What the model is fitted to."""
        return self._stage(
            "data", self._data_key, lambda: response_of(self.study.portfolio, self.settings)
        )

    @cached_property
    def search(self) -> Ranking | None:
        """The leading models among the candidates, if the spec has any."""
        if self.settings.candidates is None:
            return None
        key = (self._effects_key, self.settings.model_dump_json(include=_SEARCH_KEYS))

        def compute() -> Ranking:
            with self._turn():
                return self._search()

        return self._stage("search", key, lambda: self._kept("search", key, compute))

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The terms that the spec keeps, and those that the search chose."""
        kept, chosen = parse_terms(self.settings.terms), self.search.best if self.search else ()
        return (*kept, *(term for term in chosen if term not in kept))

    @cached_property
    def gam(self) -> Gam:
        """The GAM with every smooth."""

        def compute() -> Gam:
            slow = " with pyGAM, which can take minutes" * (self.spec.engine == "reference")
            self.progress(f"Fitting the {self.name} GAM{slow}", 0.0)
            return self._fit_gam(self._gam_key, self._effects(self.terms), self.response)

        return self._stage("gam", self._gam_key, compute)

    @cached_property
    def held_response(self) -> Response:
        """The response for the models after the GAM, which take over its family's shape."""
        return self.response.held_at(self.gam.fit.statistics)

    def gam_values(self) -> Floats:
        """The GAM's expected value for every policy."""
        effects, table = list(self.gam.effects.values()), self.study.portfolio.table
        return self._stage(
            "gam_values", self._gam_key, lambda: self.gam.fit.expected(effects, table), keep=2
        )

    @cached_property
    def predictor(self) -> GamPredictor:
        """The GAM, for other policies."""
        rules: dict[Term, Rule] = {
            term: known_or_not(term) if term.kind == "unknown" else self._categories(term)
            for term, effect in self.gam.effects.items()
            if isinstance(effect, CategoricalEffect)
        }
        return GamPredictor.of(self.gam.effects, self.gam.fit, rules)

    def gam_notes(self) -> list[str]:
        """What to know about the GAM."""
        return notes.on_gam(self.name, self.terms, self.gam.effects, self.gam.fit)

    @cached_property
    def _gam_key(self) -> Hashable:
        return self._effects_key, self.terms, self.spec.engine

    def _stage(self, stage: str, key: Hashable, compute: Callable[[], T], *, keep: int = 4) -> T:
        return self.study.memo.get(f"{self.name}_{stage}", key, compute, keep=keep)

    def _kept(self, stage: str, key: Hashable, compute: Callable[[], T]) -> T:
        return self.study.kept((self.name, stage, key), compute)

    def _turn(self) -> AbstractContextManager[None]:
        return in_turn(self.progress) if self.study.on_server else nullcontext()

    def _fit_gam(
        self, key: Hashable, effects: Sequence[Effect], response: Response, near: Fit | None = None
    ) -> Gam:
        if self.spec.engine == "native":
            # Coefficients hold for one basis, whose signs another machine may choose otherwise.
            bases = [effect.block.basis[0].round(6).tolist() for effect in effects]
            compute = partial(
                fit_gam, effects, response, smoothing=self.settings.smoothing, near=near
            )
            fit = self._kept("gam", (key, str(bases)), compute)
        else:
            from pricing_core.models.reference.gam import reference_gam  # slow to import

            with self._turn():
                effects, fit = reference_gam(effects, response)
        return Gam({effect.term: effect for effect in effects}, fit)

    def _search(self) -> Ranking:
        """Search the candidates, and then the interactions of the smooths that were chosen."""
        settings = self.settings
        kept, excluded = parse_terms(settings.terms), parse_terms(settings.excluded)
        barred = {frozenset(term.columns) for term in excluded}

        def progress(message: str, done: float) -> None:
            self.progress(
                f"{self.name.capitalize()} terms: {message[0].lower()}{message[1:]}", done
            )

        def among(
            fixed: Sequence[Term], offered: Sequence[Term], response: Response
        ) -> tuple[Ranking, Response]:
            taken = barred | {frozenset(term.columns) for term in fixed}
            effects = self._effects(
                [*fixed, *(t for t in offered if frozenset(t.columns) not in taken)]
            )
            candidates = frozenset(e.term for e in effects if e.term in offered) - set(fixed)
            # The user did not choose how many interactions there are: perhaps too many for all.
            spec = (
                settings
                if len(candidates) <= MOST_EXHAUSTIVE or settings.search != "exhaustive"
                else settings.model_copy(update={"search": "auto"})
            )
            return search_terms(effects, candidates, response, spec, progress)

        mains, response = among(kept, parse_terms(settings.candidates), self.response)
        smooths = [term.columns[0] for term in mains.best if term.kind == "smooth"]
        if not settings.search_interactions or len(smooths) < 2:
            return mains
        pairs = [Term("interaction", pair) for pair in combinations(smooths, 2)]
        both, _ = among(mains.best, pairs, response)
        rounds = [mains, both]
        if found := [term for term in both.best if term not in mains.best]:
            # With the interactions in, the other candidates get another hearing.
            needed = {name for term in found for name in term.columns}
            fixed = [t for t in both.best if t in kept or t in found or t.key in needed]
            rounds.append(among(fixed, parse_terms(settings.candidates), response)[0])
        leaders = [leader for ranking in rounds for leader in ranking.leaders]
        return ranked(leaders, sum(ranking.scored - 1 for ranking in rounds) + 1, settings)

    def _effects(self, terms: Sequence[Term]) -> list[Effect]:
        """Main effects come first, so that it is an interaction's levels that are found aliased."""
        ordered = sorted(terms, key=lambda term: term.is_paired)
        effects = [effect for term in ordered if (effect := self._effect(term))]
        companions: dict[Term, None] = {}
        for effect in effects:
            if isinstance(effect, ContinuousEffect):
                gaps = [
                    c
                    for c, fill in zip(effect.term.columns, effect.fill, strict=True)
                    if fill is not None
                ]
                # A place lacks both its coordinates or neither.
                companions |= dict.fromkeys(
                    Term("unknown", (c,)) for c in gaps[: 1 if effect.term.kind == "spatial" else 2]
                )
        portfolio = self.study.portfolio
        return effects + [
            categorical_effect(
                term, known_or_not(term).assign(portfolio.table), portfolio, self.response
            )
            for term in companions
        ]

    def _effect(self, term: Term) -> Effect | None:
        """A term's columns, or None if it has only one value."""
        portfolio, direction = self.study.portfolio, self.settings.monotone.get(term.key)
        if not term.is_categorical:
            origin = self._base_value(term) if term.kind == "linear" else None
            found = self._stage(
                "bases",
                (self._data_key, term, origin),
                lambda: continuous_effect(term, portfolio, self.response, origin),
                keep=32,
            )
            return found and monotone(found, direction)
        rule = self._categories(term)
        if len(rule.levels) < 2:
            return None
        if term.kind == "categorical":
            given = self.spec.base_levels.get(term.key)
            base = None if given is None else rule.labels.index(find_level(given, rule.labels))
            levels = portfolio.table.levels(term.key)
            if direction:
                portfolio.table.require_order(term.key, "is to be monotone")
            return monotone(
                categorical_effect(term, levels, portfolio, self.response, base=base), direction
            )
        # Beside main effects, the combinations with a base level are the ones to leave at 1.
        margins = [self._effect(Term("categorical", (name,))) for name in term.columns]
        bases = [
            m.levels.labels[m.base] if isinstance(m, CategoricalEffect) else None for m in margins
        ]
        shared = np.array([(a == bases[0]) + (b == bases[1]) for a, b in rule.levels])
        return categorical_effect(
            term, rule.assign(portfolio.table), portfolio, self.response, plainness=shared
        )

    def _base_value(self, term: Term) -> float | None:
        """Where the spec wants a continuous factor's relativity to be 1."""
        given = self.spec.base_levels.get(term.key, "")
        return float(given) if is_number(given) else None

    def _categories(self, term: Term) -> Categories:
        table = self.study.portfolio.table
        return self._stage(
            "levels", term, lambda: Categories.found_in(table, term.columns), keep=64
        )
