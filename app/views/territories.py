"""The spatial smooth, and the zones that stand for it in the tariff."""

import streamlit as st

from app import widgets, working
from app.panels import zone_methods
from pricing_core.facade.charts import loss_chart, maps, tuning_chart
from pricing_core.facade.common import count_of
from pricing_core.facade.models import ZONE_METHODS, effects, notes
from pricing_core.facade.settings import MAX_ZONES

corner = widgets.heading(
    "Territories",
    "The effect of where a policyholder lives, against the average policy, and the zones that "
    "stand for it in the tariff.",
)
work = working.require_work()
with working.computing(work) as fitted:
    mapped = [
        name
        for name, model in fitted.cover.items()
        if any(t.kind == "spatial" for t in model.terms)
    ]
if not mapped:
    if work.portfolio.territories is None:
        widgets.no_geography()
    elif work.portfolio.spatial_term is None:
        st.info("There are too few territories for a smooth map. Use them as a categorical factor.")
    else:
        first = next(iter(fitted.cover.values()))
        terms = [str(term) for term in (*first.terms, work.portfolio.spatial_term)]
        st.info("No model has a map among its terms.", icon=":material/info:")
        st.button(
            f"Add the map to the {first.name} model",
            type="primary",
            on_click=lambda: work.change(first.name, terms=terms, candidates=None, excluded=None),
        )
    widgets.next_page("tariff_classes", "Cut the curves into classes")
    st.stop()

name = widgets.choose_model(corner, mapped)
working.mind_changes(work)
with working.computing(work) as fitted:
    model = fitted.cover[name]
    if model.zoning.count is None:
        widgets.show_notes(notes.on_gam(model))
        st.stop()
    scores, gam = model.zone_scores(), model.zoning.gam
best, zones = model.with_settings(zones=None).zoning.count, effects.zones(model, glm=False)
assert gam.zones is not None
assert best is not None

left, right = st.columns(2)
with left.container(border=True, height="stretch", vertical_alignment="center"):
    st.slider(
        "Number of zones",
        min(2, model.zoning.count),
        MAX_ZONES,
        help="More zones follow the map more closely, and make a longer tariff.",
        **widgets.bound(
            "zones",
            model.zoning.count,
            lambda count: work.change(name, zones=count if count > 1 else None),
        ),
    )
    row = st.container(horizontal=True, vertical_alignment="bottom")
    row.selectbox(
        "Method",
        list(ZONE_METHODS),
        format_func=ZONE_METHODS.__getitem__,
        help="Fisher’s natural breaks make the most homogeneous zones.",
        **widgets.bound(
            "zone_method",
            model.settings.zone_method,
            lambda method: work.change(name, zone_method=method),
        ),
    )
    row.button(
        f"Use the {'default' if model.is_shrunken else 'best'}: {count_of(best, 'zone')}",
        icon=":material/star:",
        disabled=model.zoning.count == best,
        help="As many as save their price in deviance."
        if model.is_shrunken
        else "The lowest AIC among 2 to 7 zones.",
        on_click=lambda: work.change(name, zones=None if model.is_shrunken else best),
        key="best_zones",
    )
if model.is_shrunken:
    figure = loss_chart(scores, model.zoning.count, best)
else:
    figure = tuning_chart(
        scores, (model.zoning.count, gam.fit.statistics.score("aic")), best, height=170
    )
widgets.chart(figure, "zone_scores", right)
widgets.show_notes(notes.on_zones(model))

left, right = st.columns(2)
outlines, smooth = work.outlines(), model.territory_effects
widgets.chart(maps.smooth_map(outlines, smooth, "Smooth effect"), "smooth_map", left)
figure = maps.zone_map(
    outlines, smooth, gam.zones.zones, zones["relativity"].to_numpy(), count_of(len(zones), "zone")
)
widgets.chart(figure, "zone_map", right)

if not model.is_shrunken:
    widgets.show_charge(gam.fit.statistics)

methods = st.expander(
    "Compare the four methods", icon=":material/compare:", key="methods", on_change="rerun"
)
if methods.open:
    with methods:
        zone_methods.compare(model, outlines)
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
        column_config={
            "zones": "Zones",
            "loss": widgets.number("Deviance given up", "%,.1f"),
            **widgets.criteria_columns(),
        },
        hide_index=True,
        alt="The fit by number of zones",
    )
widgets.next_page("tariff_classes", "Cut the curves into classes")
