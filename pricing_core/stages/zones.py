"""A model's middle stages: its map, and the GAM with zones in its place."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats
from pricing_core.classes.rules import Bands, Rule, Zones
from pricing_core.classes.zones import ZONE_GRID, find_zones, join_claimless
from pricing_core.geography.territories import Territories
from pricing_core.models.effects import CategoricalEffect, ContinuousEffect, categorical_effect
from pricing_core.spec.models import Criterion
from pricing_core.stages import notes
from pricing_core.stages.gam import Gam, GamStages
from pricing_core.terms import Term


class ZoneStages(GamStages):
    """One model of a study, as far as its zones."""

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

        return self._stage("map", self._gam_key, compute)

    def zoned_gam(self, count: int) -> Gam:
        """The GAM refitted with `count` zones for its spatial smooth: the paper's equation (9)."""
        (spatial, territories), method = self._geography(), self.settings.zone_method

        def compute() -> Gam:
            claims = territories.sums(self.response.claims, self.response.rows)
            zone = join_claimless(find_zones(self.territory_effects, count, method), claims)
            rule = Zones(
                territories=territories.locator,
                zones=tuple((zone + 1).tolist()),
                unknown=territories.has_unplaced,
            )
            effects = self.gam.effects | {spatial.term: self._classed(spatial.term, rule)}
            effects.pop(Term("unknown", spatial.term.columns[:1]), None)  # now one of the zones
            zoned = self._fit_gam(
                (self._gam_key, rule), list(effects.values()), self.held_response, self.gam.fit
            )
            return replace(zoned, zones=rule)

        return self._stage("zones", (self._gam_key, method, count), compute, keep=32)

    def zone_scores(self) -> pd.DataFrame:
        """AIC and BIC of the zoned GAM for each number of zones: the paper's table 4."""
        counts = range(ZONE_GRID[0], max(ZONE_GRID[-1], self.settings.zones or 0) + 1)
        rows = []
        for step, count in enumerate(counts):
            self.progress(f"Trying {count} zones", step / len(counts))
            statistics = self.zoned_gam(count).fit.statistics
            rows.append((count, statistics.score("aic"), statistics.score("bic")))
        return pd.DataFrame(rows, columns=["zones", "aic", "bic"])

    @cached_property
    def zones(self) -> int | None:
        """The number of zones: as given, or else the best by AIC. None without a map."""
        if self.spatial is None:
            return None
        return self.settings.zones or self.best_zones()

    def best_zones(self) -> int:
        """The number of zones on the paper's grid that has the lowest AIC."""
        return int(best_setting(self.zone_scores().head(len(ZONE_GRID)), "aic"))

    @cached_property
    def classed_gam(self) -> Gam:
        """The GAM whose smooths are cut into classes: the zoned one, if there is a map."""
        return self.gam if self.zones is None else self.zoned_gam(self.zones)

    def zone_notes(self) -> list[str]:
        """What to know about the zones."""
        rule = self.classed_gam.zones
        return notes.on_zones(self.name, self.zones, rule) if rule and self.zones else []

    @cached_property
    def _zones_key(self) -> Hashable:
        return self._gam_key, self.settings.zone_method, self.zones

    def _geography(self) -> tuple[ContinuousEffect, Territories]:
        if self.spatial is None or self.study.territories is None:
            raise ValueError(f"The {self.name} model has no spatial term.")
        return self.spatial, self.study.territories

    def _classed(self, term: Term, rule: Rule) -> CategoricalEffect:
        """A term as the categorical effect of a rule's classes."""
        portfolio, value, base = self.study.portfolio, self._base_value(term), None
        if isinstance(rule, Bands) and value is not None:
            base = int(np.searchsorted(rule.cuts, value, "right"))

        def compute() -> CategoricalEffect:
            levels = rule.assign(portfolio.table)
            return categorical_effect(term, levels, portfolio, self.response, base=base)

        keep = int(np.clip(1e7 / len(portfolio), len(self.gam.effects), 64))
        return self._stage("class_codes", (self._data_key, term, rule, base), compute, keep=keep)


def best_setting(scores: pd.DataFrame, criterion: Criterion) -> float:
    """The first column's value in the first row that has the lowest criterion."""
    return float(scores.iloc[:, 0].to_numpy()[scores[criterion].to_numpy().argmin()])
