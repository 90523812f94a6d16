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
from pricing_core.models.effects import Effect
from pricing_core.models.search import Ranking
from pricing_core.spec import Spec, cover_of
from pricing_core.spec import models as keys
from pricing_core.spec.models import ModelSpec, part_of
from pricing_core.stages import effects, gam, henckaerts, recommended
from pricing_core.stages.cache import Context
from pricing_core.stages.controls import Controlled, Controls, controlled, without_controls
from pricing_core.stages.gam import Gam
from pricing_core.stages.glm import Glm, glm_values, with_offset
from pricing_core.stages.method import Classing, Method, Zoning
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.predictor import GamPredictor
from pricing_core.stages.refinements import Refined, in_force
from pricing_core.terms import Term

METHODS = {"recommended": recommended.METHOD, "paper": henckaerts.METHOD}


@dataclass(frozen=True)
class Model:
    """The frequency, severity or loss model of a portfolio, under a completed spec."""

    portfolio: Portfolio
    spec: Spec
    name: str
    context: Context
    method: Method
    frequency: "Model | None" = None
    """For a severity model: the frequency model of its cover."""
    held: effects.Held = ()
    """In a review: the tariff in force, whose changes the model is fitted for."""

    @lazy
    def settings(self) -> ModelSpec:
        """Its section of the spec."""
        return cover_of(self.spec)[self.name]

    @lazy
    def response_settings(self) -> keys.ResponseSettings:
        """Its family and treatment of large losses, with any cap that the method chooses."""
        own = keys.response_settings(self.settings)
        return self.method.gam.response(self.context, self.portfolio, own)

    @lazy
    def setup(self) -> effects.Setup:
        """Step 1: the rows that it learns from, their response and their weights."""
        own = self.response_settings
        return effects.Setup(
            self.portfolio,
            effects.response(self.context, self.portfolio, own, self.held),
            own.family,
            part_of(self.settings, keys.GamSettings),
            self.spec.base_levels,
            self.method.spatial.effect,
            tuple(self.controls),
        )

    @lazy
    def terms(self) -> tuple[Term, ...]:
        """Step 2: the terms that the spec keeps, and those that the method finds."""
        return tuple(term for term in self._chosen[0] if not self.setup.is_control(term))

    @lazy
    def gam(self) -> Gam:
        """Step 3: the GAM, with every smooth."""
        return self.method.gam.fit(self.context, self.setup, self._chosen[0], self.spec.engine)

    @lazy
    def zoning(self) -> Zoning:
        """Step 4: the zones, and the GAM that has them in place of its map."""
        if self.gam.spatial is None:
            return Zoning(None, self.gam)
        own = part_of(self.settings, keys.ZoneSettings)
        return self.method.spatial.zones(self.context, self.gam, own)

    @lazy
    def classing(self) -> Classing:
        """Step 5: the classes of that GAM's smooths, and the GLM on them."""
        own = part_of(self.settings, keys.ClassSettings)
        tuning = part_of(self.settings, keys.AlphaSettings)
        return self.method.classes.classes(self.context, self.zoning.gam, own, tuning, self._lead)

    @lazy
    def fitted_glm(self) -> Glm:
        """Step 6: the GLM with any merged classes, factors by credibility and offset."""
        classed = self.zoning.gam, self.classing.glm
        glm = self.method.classes.final(self.context, *classed, self.refinements, self._lead)
        return with_offset(self.context, glm, self.settings.offset) if self.settings.offset else glm

    @lazy
    def glm(self) -> Glm:
        """Step 7: the GLM of the tariff, which has a constant in place of the controls."""
        found = self.glm_controls
        return without_controls(self.context, self.fitted_glm, found) if found else self.fitted_glm

    # What pages and tests ask for beside the tariff.

    @property
    def controls(self) -> Controls:
        """The columns that are fitted and not sold. A cover with very few claims has none."""
        return {} if effects.is_flat(self.portfolio) else self.spec.controls or {}

    @property
    def glm_controls(self) -> Controlled | None:
        """What the controls do in the GLM, if there are any."""
        lead = self.frequency.glm_controls if self.frequency else None
        if not self.controls:
            return None
        return controlled(self.context, self.portfolio, self.fitted_glm, self.controls, lead)

    @property
    def gam_controls(self) -> Controlled | None:
        """The same in the GAM."""
        lead = self.frequency.gam_controls if self.frequency else None
        if not self.controls:
            return None
        return controlled(self.context, self.portfolio, self.gam, self.controls, lead)

    @property
    def sold_effects(self) -> dict[Term, Effect]:
        """The GAM's effects, but for the controls."""
        return {t: e for t, e in self.gam.effects.items() if not self.setup.is_control(t)}

    @property
    def search(self) -> Ranking | None:
        """The leading models among the candidates, if they were searched."""
        return self._chosen[1]

    @property
    def is_shrunken(self) -> bool:
        """Whether its effects are shrunk, so that tests for an ordinary GLM do not hold."""
        return self.spec.method == "recommended"

    @property
    def large_loss_threshold(self) -> float | None:
        """The average claim above which losses become a loading, as given or chosen."""
        return getattr(self.response_settings, "large_loss_threshold", None)

    @property
    def left_out(self) -> list[Term]:
        """The GAM's terms that have no table or slope in the tariff."""
        return [t for t in self.sold_effects if t.kind != "unknown" and not self.glm.rates(t)]

    @lazy
    def refinements(self) -> keys.RefinementSettings:
        """The spec's merges and credibility, less any merge whose classes now hold other risks."""
        return in_force(part_of(self.settings, keys.RefinementSettings), self.classing.glm)

    @lazy
    def refined(self) -> Refined:
        """Step 6 with its design and covariance, for statistical tests."""
        classed = self.zoning.gam, self.classing.glm
        return self.method.classes.refine(self.context, *classed, self.refinements)

    @property
    def gam_values(self) -> Floats:
        """The GAM's expected value for every policy, with the controls as they are priced."""
        values, found = gam.gam_values(self.context, self.gam), self.gam_controls
        return values * found.constant / (found.own_levels * found.own_mix) if found else values

    @property
    def glm_values(self) -> Floats:
        """The same by the GLM."""
        return glm_values(self.context, self.portfolio, self.glm)

    @lazy
    def predictor(self) -> GamPredictor:
        """The GAM, for other policies."""
        return GamPredictor.of(self.context, self.gam, self.gam_controls, self.settings.offset)

    @property
    def territory_effects(self) -> Floats:
        """The smooth map's log relativity in every territory."""
        return gam.territory_effects(self.context, self.gam)

    def zone_scores(self) -> pd.DataFrame:
        """How well each number of zones fits: see `SpatialMethod.scores`."""
        own = part_of(self.settings, keys.ZoneSettings)
        return self.method.spatial.scores(self.context, self.gam, own)

    def alpha_scores(self) -> pd.DataFrame:
        """Under the method of Henckaerts et al.: AIC, BIC and parameters by α."""
        own = part_of(self.settings, keys.ClassSettings)
        return henckaerts.alpha_scores(self.context, self.zoning.gam, own)

    def with_settings(self, **changes: Any) -> "Model":
        """The model with some keys of its section changed. It shares this one's cache."""
        return replace(self, spec=self.spec.replace(**{self.name: changes}))

    @lazy
    def _chosen(self) -> tuple[tuple[Term, ...], Ranking | None]:
        own = part_of(self.settings, keys.SearchSettings)
        if more := [str(Term("categorical", (name,))) for name in self.controls]:
            own = own.model_copy(
                update={"terms": tuple(dict.fromkeys([*more, *(own.terms or ())]))}
            )
        return self.method.gam.terms(self.context, self.setup, own)

    @property
    def _lead(self) -> Glm | None:
        follows = self.method.classes.follows_frequency
        return self.frequency.fitted_glm if self.frequency and follows else None
