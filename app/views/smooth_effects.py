"""Choose a model's terms, and see its GAM."""

import streamlit as st

from app import widgets
from app.model_form import model_form
from pricing_core.analysis import effects
from pricing_core.charts import effects as charts
from pricing_core.models.effects import CategoricalEffect

corner = widgets.heading(
    "Smooth effects",
    "What each factor does with the others held fixed, with 95% bands. Curves are relative to "
    "the average policy, and levels to the base level. Grey bars are exposure.",
)
work = widgets.require_work()
name = widgets.choose_model(corner)
with st.expander("Terms and settings", icon=":material/tune:"):
    model_form(work, name)

with widgets.computing(work) as outcome:
    model = outcome.models[name]
    gam = model.gam
statistics, portfolio = gam.fit.statistics, work.study.portfolio

widgets.figures(
    ("Family", model.settings.family.capitalize(), "The distribution that the GAM assumes."),
    (
        "Rows fitted",
        f"{len(model.response):,}",
        "Severity is fitted on the rows with a paid claim.",
    ),
    ("EDF", f"{statistics.edf:,.1f}", widgets.EDF_HELP),
    ("AIC", f"{statistics.aic:,.1f}", widgets.AIC_HELP),
    ("BIC", f"{statistics.bic:,.1f}", widgets.BIC_HELP),
)
widgets.show_notes(model.gam_notes())
widgets.show_loadings(statistics.adjustments)
if not gam.effects:
    st.info("The model has no terms, so it is a flat rate. Add some under Terms and settings.")

places = widgets.grid(3)
for effect in gam.continuous("smooth", "linear"):
    figure = charts.curve_chart(effects.curve(gam, effect, portfolio))
    widgets.chart(figure, f"smooth_{effect.term}", next(places))
for effect in gam.continuous("interaction"):
    figure = charts.surface_chart(effects.surface(gam, effect))
    widgets.chart(figure, f"smooth_{effect.term}", next(places))
for term, levels in gam.effects.items():
    if isinstance(levels, CategoricalEffect):
        figure = charts.levels_chart(term.title, {"GAM": effects.gam_levels(gam, levels)})
        widgets.chart(figure, f"smooth_{term}", next(places))

with st.expander("Degrees of freedom by term", icon=":material/table_rows:"):
    st.dataframe(
        effects.degrees_of_freedom(gam),
        column_config={
            "term": "Term",
            "edf": widgets.number("EDF", "%.2f", "About 1 for a smooth means a straight line."),
            "coefficients": widgets.number("Coefficients", meaning="The most that the EDF can be."),
        },
        hide_index=True,
        alt="Degrees of freedom by term",
    )
if model.spatial:
    widgets.next_page("territories", "See the map and its zones")
else:
    widgets.next_page("tariff_classes", "Cut the curves into classes")
