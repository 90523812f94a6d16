"""The figures. Each takes a table and returns a plotly figure."""

from pricing_core.charts import (
    commercial,
    effects,
    experience,
    exploration,
    factor,
    gallery,
    maps,
    observed,
    review,
    risk,
    validation,
)
from pricing_core.charts.choices import cumulative_chart, leaders_chart, loss_chart, tuning_chart
from pricing_core.charts.commercial import relativities_chart, waterfall_chart
from pricing_core.charts.effects import engines_chart
from pricing_core.charts.labelled import labelled
from pricing_core.charts.maps import Outlines
from pricing_core.charts.observed import MEASURES
from pricing_core.charts.validation import ginis_chart
from pricing_core.errors import percent
