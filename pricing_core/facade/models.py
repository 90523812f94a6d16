"""For the Model pages: the fit, its stages and their effects."""

from pricing_core.analysis import choices, comparison, effects, previews, significance
from pricing_core.analysis.cross_check import cross_check
from pricing_core.analysis.rates import MAP, RatedFactor, Rates
from pricing_core.analysis.reversals import is_scale, reversals
from pricing_core.analysis.standing import NOTICEABLE, Movement, Standing
from pricing_core.classes.rules import Bands, Zones
from pricing_core.classes.zones import ZONE_METHODS
from pricing_core.models.effects import CategoricalEffect
from pricing_core.models.response import LARGE_LOSSES, Statistics
from pricing_core.runs.headlines import NO_TESTS
from pricing_core.stages import notes, tuning
from pricing_core.stages.completion import year_to_control
from pricing_core.stages.editing import (
    inherit,
    under_method,
    with_controls,
    without_scores,
    without_terms_on,
)
from pricing_core.stages.method import best_setting
from pricing_core.stages.model import Model
from pricing_core.stages.notes import Note, Remark
from pricing_core.stages.tariff_fit import TariffFit
