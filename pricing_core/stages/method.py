"""What a pricing method must supply: how the map becomes zones, and the smooths classes."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from pricing_core.classes.finder import Classes
from pricing_core.spec.models import AlphaSettings, ClassSettings, ZoneSettings
from pricing_core.stages.cache import Context
from pricing_core.stages.effects import BuildEffect
from pricing_core.stages.gam import Gam
from pricing_core.stages.glm import Glm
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


@dataclass(frozen=True)
class SpatialMethod:
    """How geography enters a model. It is used only if the model has a map."""

    effect: BuildEffect
    """The basis of the smooth map in the GAM."""
    zones: Callable[[Context, Gam, ZoneSettings], Zoning]
    scores: Callable[[Context, Gam, ZoneSettings], pd.DataFrame]
    """For the tuning chart: `aic` and `bic` by number of `zones`."""


@dataclass(frozen=True)
class ClassMethod:
    """How the curves and interactions of the zoned GAM become rating tables."""

    classes: Callable[[Context, Gam, ClassSettings, AlphaSettings], Classing]
    scores: Callable[[Context, Gam, ClassSettings], pd.DataFrame]
    """For the tuning chart: `aic`, `bic` and `parameters` by `alpha`."""


def best_setting(scores: pd.DataFrame, criterion: str) -> float:
    """Of a method's `scores`: the first column's value in the first row with the lowest score."""
    return float(scores.iloc[:, 0].to_numpy()[scores[criterion].to_numpy().argmin()])
