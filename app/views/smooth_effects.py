"""Choose a model's terms, by hand or by search, and see its GAM."""

from collections.abc import Callable

import streamlit as st

from app import widgets, working
from app.panels.cross_check import cross_check_tab
from app.panels.health import pointer
from app.panels.method_switch import method_switch
from app.panels.model_form import FAMILIES, model_form, structure_switch
from app.panels.term_search import search_tab
from pricing_core.facade.charts import gallery
from pricing_core.facade.models import Model, effects, notes
from pricing_core.facade.settings import parse_terms

corner = widgets.heading(
    "Smooth effects",
    "What each factor does with the others held fixed, with 95% bands. Curves are relative to "
    "the average policy, and levels to the base level. Grey bars are exposure.",
)
work = working.require_work()
name = widgets.choose_model(corner, work.model_names)
method_switch(work, st.container())
settings_box = st.expander("Terms and settings", icon=":material/tune:")


def show_effects(model: Model) -> None:
    """Every effect but the map, which is under Factors."""
    if not (gam := model.gam).effects:
        st.info("The model has no terms, so it is a flat rate. Add some under Terms and settings.")
    for (key, figure), place in zip(
        gallery.gam_charts(model).items(), widgets.grid(3), strict=False
    ):
        widgets.chart(figure, f"smooth_{key}", place)
    with st.expander("Degrees of freedom by term", icon=":material/table_rows:"):
        widgets.table(
            effects.degrees_of_freedom(gam),
            column_config={
                "term": "Term",
                "edf": widgets.number("EDF", "%.2f", "About 1 for a smooth means a straight line."),
                "coefficients": widgets.number(
                    "Coefficients", meaning="The most that the EDF can be."
                ),
            },
            hide_index=True,
            alt="Degrees of freedom by term",
        )


# The form comes even if the model cannot be fitted, since it is the way to mend that.
gam = None
with working.computing(work) as fitted:
    model = fitted.cover[name]
    with widgets.plain_errors():
        gam = model.gam
with settings_box:
    structure_switch(work)
    model_form(work, name, model.terms if gam else parse_terms(model.settings.terms))
if gam is None:
    st.stop()

statistics = gam.fit.statistics
family = statistics.family
if family.shape_name:
    remark = f"{family.shape_name.replace('theta', 'θ')} {family.shape:,.3g}"
else:
    remark = f"dispersion {statistics.dispersion:,.3g}" if family.estimates_dispersion else ""
widgets.figures(
    ("Family", FAMILIES[name][model.settings.family], "The law that the GAM assumes.", remark),
    (
        "Rows fitted",
        f"{len(model.setup.response):,}",
        "Severity is fitted on the rows with a paid claim.",
    ),
    ("EDF", f"{statistics.edf:,.1f}", widgets.EDF_HELP),
    ("AIC", f"{statistics.aic:,.1f}", widgets.AIC_HELP),
    ("BIC", f"{statistics.bic:,.1f}", widgets.BIC_HELP),
)
pointer(notes.on_gam(model))
widgets.show_loadings(statistics.adjustments, model.large_loss_threshold)

if model.is_shrunken:  # it needs no search, and the reference engine has no shrinkage
    with widgets.plain_errors():
        show_effects(model)
else:
    tabs = st.tabs(["Effects", "Term search", "Cross-check"], key="smooth_tab", on_change="rerun")
    panels: tuple[Callable[[], None], ...] = (
        lambda: show_effects(model),
        lambda: search_tab(work, model),
        lambda: cross_check_tab(work, name),
    )
    for tab, draw in zip(tabs, panels, strict=True):
        if tab.open:
            with tab, widgets.plain_errors():
                draw()

widgets.next_page("factors", "Cut the effects into classes and zones")
