"""The pipeline of one model: response → terms → GAM → zones → classes → GLM.

Each step calls one stage with the results before it and its own group of the spec's keys. It runs
when it is first asked for, and comes from the cache if those arguments were seen before. So moving
α refits a GLM and nothing earlier.
"""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from pricing_core.arrays import Floats
from pricing_core.memo import lazy
from pricing_core.models.search import Ranking
from pricing_core.spec import Spec, cover_of
from pricing_core.spec import models as keys
from pricing_core.spec.models import ModelSpec, part_of
from pricing_core.stages import effects, gam, henckaerts, search
from pricing_core.stages.cache import Context
from pricing_core.stages.gam import Gam
from pricing_core.stages.glm import Glm
from pricing_core.stages.method import Classing, ClassMethod, SpatialMethod, Zoning
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.predictor import GamPredictor
from pricing_core.stages.refinements import Refined, final_glm, in_force, refine
from pricing_core.terms import Term, parse_terms


@dataclass(frozen=True)
class Model:
    """The frequency, severity or loss model of a portfolio, under a completed spec."""

    portfolio: Portfolio
    spec: Spec
    name: str
    context: Context
    spatial_method: SpatialMethod = henckaerts.SPATIAL
    class_method: ClassMethod = henckaerts.CLASSES

    @lazy
    def settings(self) -> ModelSpec:
        """Its section of the spec."""
        return cover_of(self.spec)[self.name]

    @lazy
    def setup(self) -> effects.Setup:
        """Step 1: the rows that it learns from, their response and their weights."""
        own = keys.response_settings(self.settings)
        return effects.Setup(
            self.portfolio,
            effects.response(self.context, self.portfolio, own),
            own.family,
            part_of(self.settings, keys.GamSettings),
            self.spec.base_levels,
            self.spatial_method.effect,
        )

    @lazy
    def search(self) -> Ranking | None:
        """Step 2: the leading models among the candidates, if the spec has any."""
        own = part_of(self.settings, keys.SearchSettings)
        return None if own.candidates is None else search.search(self.context, self.setup, own)

    @lazy
    def terms(self) -> tuple[Term, ...]:
        """The terms that the spec keeps, and those that the search chose."""
        kept, chosen = parse_terms(self.settings.terms), self.search.best if self.search else ()
        return (*kept, *(term for term in chosen if term not in kept))

    @lazy
    def gam(self) -> Gam:
        """Step 3: the GAM, with every smooth."""
        return gam.fit_gam(self.context, self.setup, self.terms, self.spec.engine)

    @lazy
    def zoning(self) -> Zoning:
        """Step 4: the zones, and the GAM that has them in place of its map."""
        if self.gam.spatial is None:
            return Zoning(None, self.gam)
        own = part_of(self.settings, keys.ZoneSettings)
        return self.spatial_method.zones(self.context, self.gam, own)

    @lazy
    def classing(self) -> Classing:
        """Step 5: the classes of that GAM's smooths, and the GLM on them."""
        own = part_of(self.settings, keys.ClassSettings)
        tuning = part_of(self.settings, keys.AlphaSettings)
        return self.class_method.classes(self.context, self.zoning.gam, own, tuning)

    @lazy
    def glm(self) -> Glm:
        """Step 6: the GLM of the tariff, with any merged classes and factors by credibility."""
        return final_glm(self.context, self.zoning.gam, self.classing.glm, self.refinements)

    # What pages and tests ask for beside the tariff.

    @lazy
    def refinements(self) -> keys.RefinementSettings:
        """The spec's merges and credibility, less any merge whose classes now hold other risks."""
        return in_force(part_of(self.settings, keys.RefinementSettings), self.classing.glm)

    @lazy
    def refined(self) -> Refined:
        """Step 6 with its design and covariance, for statistical tests."""
        return refine(self.context, self.zoning.gam, self.classing.glm, self.refinements)

    @property
    def gam_values(self) -> Floats:
        """The GAM's expected value for every policy."""
        return gam.gam_values(self.context, self.gam)

    @lazy
    def predictor(self) -> GamPredictor:
        """The GAM, for other policies."""
        return GamPredictor.of(self.context, self.gam)

    @property
    def territory_effects(self) -> Floats:
        """The smooth map's log relativity in every territory."""
        return gam.territory_effects(self.context, self.gam)

    def zone_scores(self) -> pd.DataFrame:
        """AIC and BIC by number of zones."""
        own = part_of(self.settings, keys.ZoneSettings)
        return self.spatial_method.scores(self.context, self.gam, own)

    def alpha_scores(self) -> pd.DataFrame:
        """AIC, BIC and parameters by α."""
        own = part_of(self.settings, keys.ClassSettings)
        return self.class_method.scores(self.context, self.zoning.gam, own)

    def with_settings(self, **changes: Any) -> "Model":
        """The model with some keys of its section changed. It shares this one's cache."""
        return replace(self, spec=self.spec.replace(**{self.name: changes}))
