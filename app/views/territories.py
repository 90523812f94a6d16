"""The spatial smooth, and the zones that stand for it in the tariff."""

import streamlit as st

from app import widgets
from pricing_core.analysis import effects
from pricing_core.charts import effects as charts
from pricing_core.charts import maps
from pricing_core.spec import MAX_ZONES, MODEL_NAMES, model_spec
from pricing_core.stages.model import lowest_aic

corner = widgets.heading(
    "Territories",
    "The effect of where a policyholder lives, against the average policy, and the zones that "
    "Fisher’s natural breaks make of it.",
)
work = widgets.require_work()
mapped = [
    name
    for name in MODEL_NAMES
    if any(term.kind == "spatial" for term in model_spec(work.spec, name).parsed_terms)
]
if not mapped:
    if work.study.territories is None:
        widgets.no_geography()
    elif work.study.spatial_term is None:
        st.info("There are too few territories for a smooth map. Use them as a categorical factor.")
    else:
        st.info("Neither model has a map yet.", icon=":material/info:")
        terms = [*(work.spec.frequency.terms or ()), str(work.study.spatial_term)]
        st.button(
            "Add the map to the frequency model",
            type="primary",
            on_click=lambda: work.change("frequency", terms=terms),
        )
    widgets.next_page("tariff_classes", "Cut the curves into classes")
    st.stop()

name = widgets.choose_model(corner, mapped)
with widgets.computing(work) as outcome:
    model = outcome.models[name]
    if model.zones is None:
        widgets.show_notes(model.gam_notes())
        st.stop()
    scores, gam = model.zone_scores(), model.classed_gam
best, zones = int(lowest_aic(scores, "zones")), effects.zones(model, glm=False)
assert gam.zones is not None

left, right = st.columns(2)
with left.container(border=True, height="stretch", vertical_alignment="center"):
    st.slider(
        "Number of zones",
        2,
        MAX_ZONES,
        help="More zones follow the map more closely, and make a longer tariff.",
        **widgets.bound("zones", model.zones, lambda count: work.change(name, zones=count)),
    )
    st.button(
        f"Use the best: {best} zones",
        icon=":material/star:",
        disabled=model.zones == best,
        help="The lowest AIC among the paper’s 2 to 7 zones, and the number that you chose.",
        on_click=lambda: work.change(name, zones=best),
        key="best_zones",
    )
figure = charts.tuning_chart(scores, model.zones, gam.fit.statistics.aic, best, height=170)
widgets.chart(figure, "zone_scores", right)
widgets.show_notes(model.zone_notes())

left, right = st.columns(2)
outlines, smooth = work.outlines(), model.territory_effects
widgets.chart(maps.smooth_map(outlines, smooth, "Smooth effect"), "smooth_map", left)
figure = maps.zone_map(outlines, smooth, gam.zones.zones, zones, f"{len(zones)} zones")
widgets.chart(figure, "zone_map", right)

with st.expander("Tables", icon=":material/table_rows:"):
    left, right = st.columns([3, 2])
    left.dataframe(
        zones[["level", "territories", "exposure", "claims", "relativity"]],
        column_config={
            "level": "Zone",
            **{
                column: widgets.number(column.capitalize())
                for column in ("territories", "exposure", "claims")
            },
            "relativity": widgets.number("Relativity", "%.3f"),
        },
        hide_index=True,
        alt="The zones",
    )
    right.dataframe(
        scores,
        column_config={"zones": "Zones", **widgets.criteria_columns()},
        hide_index=True,
        alt="AIC and BIC by number of zones",
    )
widgets.next_page("tariff_classes", "Cut the curves into classes")
