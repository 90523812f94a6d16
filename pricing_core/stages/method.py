"""What a pricing method must supply: its GAM, its zones and its classes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from pricing_core.arrays import Codes, Floats
from pricing_core.classes.finder import Classes
from pricing_core.models.search import Ranking
from pricing_core.shrinkage.classing import Partition
from pricing_core.spec.models import (
    AlphaSettings,
    ClassSettings,
    RefinementSettings,
    ResponseSettings,
    SearchSettings,
    ZoneMethod,
    ZoneSettings,
)
from pricing_core.stages.cache import Context
from pricing_core.stages.effects import BuildEffect, Setup
from pricing_core.stages.gam import Gam, zones_by_effect
from pricing_core.stages.glm import Glm
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.refinements import Refined
from pricing_core.terms import Term


@dataclass(frozen=True)
class Zoning:
    """The number of zones as given or tuned, and the GAM that has them in place of its map.

    Without a map the count is None, and the GAM is the model's own.
    """

    count: int | None
    gam: Gam


@dataclass(frozen=True)
class Classing:
    """The classes that were chosen, as a GLM before any merging or credibility."""

    paths: dict[Term, Classes]
    """Each smooth's best classes, for every number of them."""
    alpha: float | None
    """The α that the smooths share, as given or tuned. None if there is no smooth."""
    own_alphas: dict[Term, float]
    """Those that were tuned for single smooths."""
    glm: Glm
    losses: dict[Term, Floats] = field(default_factory=dict)
    """Where classes are priced in deviance: the points that 1, 2, … of them give up, by term."""
    partitions: dict[Term, tuple[Partition, ...]] = field(default_factory=dict)
    """There too: those classes, for the curves and the categories."""
    doubts: dict[Term, float] = field(default_factory=dict)
    """There too: what a term without evidence must save, on top of the shared α."""

    @property
    def terms(self) -> list[Term]:
        """The terms whose classes were chosen."""
        return [*self.paths, *self.losses]


@dataclass(frozen=True)
class SpatialMethod:
    """How geography enters a model. It is used only if the model has a map."""

    effect: BuildEffect
    """The basis of the smooth map in the GAM."""
    zones: Callable[[Context, Gam, ZoneSettings], Zoning]
    scores: Callable[[Context, Gam, ZoneSettings], pd.DataFrame]
    """For the tuning chart: by number of `zones`, `aic` and `bic` or else the deviance `loss`."""
    partition: Callable[[Context, Gam, int, ZoneMethod], Codes] = zones_by_effect
    """Each territory's zone, from 0, for a number of zones. Nothing is fitted."""


@dataclass(frozen=True)
class ClassMethod:
    """How the curves and interactions of the zoned GAM become rating tables."""

    classes: Callable[[Context, Gam, ClassSettings, AlphaSettings, Glm | None], Classing]
    final: Callable[[Context, Gam, Glm, RefinementSettings, Glm | None], Glm]
    """The GLM of the tariff, with the spec's merges."""
    refine: Callable[[Context, Gam, Glm, RefinementSettings], Refined]
    """The same with its design, for tests and refits."""
    follows_frequency: bool = False
    """Whether a severity's `classes` and `final` are given the frequency's GLM."""


@dataclass(frozen=True)
class GamMethod:
    """How a model's terms are chosen, and its GAM is fitted."""

    response: Callable[[Context, Portfolio, ResponseSettings], ResponseSettings]
    """Fills in what the settings leave open."""
    terms: Callable[[Context, Setup, SearchSettings], tuple[tuple[Term, ...], Ranking | None]]
    """The terms, and the leading models if they were searched for."""
    fit: Callable[[Context, Setup, Sequence[Term], str], Gam]


@dataclass(frozen=True)
class Method:
    """One setting of the pipeline."""

    title: str
    gam: GamMethod
    spatial: SpatialMethod
    classes: ClassMethod


def best_setting(scores: pd.DataFrame, criterion: str) -> float:
    """Of a method's `scores`: the first column's value in the first row with the lowest score."""
    return float(scores.iloc[:, 0].to_numpy()[scores[criterion].to_numpy().argmin()])
