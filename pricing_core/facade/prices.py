"""For the Price pages: the sold tariff, experience rating and quotes."""

from pricing_core.analysis.impact import Impact, against_technical, between_tariffs
from pricing_core.analysis.mispricing import mispricing
from pricing_core.analysis.questions import Risk, policy, questions
from pricing_core.analysis.quote import Quote, Quoter, build_up
from pricing_core.analysis.relativities import free_and_sold
from pricing_core.experience import credibility
from pricing_core.experience.grid import GRID
from pricing_core.experience.rating import ScoreRating, rate_scores
from pricing_core.experience.shapes import TITLES as SHAPE_TITLES
from pricing_core.portfolio.development import by_year
from pricing_core.runs.judgements import change_in_words
from pricing_core.runs.signoff import digits_for
from pricing_core.runs.story import Group, Story, drivers, in_words
from pricing_core.stages.pricing import Pricing
from pricing_core.stages.trends import on_trends, trends, year_priced
from pricing_core.tariff.renewal import LONG_RUN, MOST_LEVELS
from pricing_core.tariff.tables import RatingTable
from pricing_core.tariff.tariff import (
    Tariff,
    inputs_of,
    models_of,
    parse_tariff,
    score_table,
)
