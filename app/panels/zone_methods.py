"""The four ways to make zones, as in Henckaerts et al. (2018), table 2 and figures 6 and 7."""

import streamlit as st

from app import widgets
from pricing_core.facade.charts import cumulative_chart, maps
from pricing_core.facade.models import ZONE_METHODS, Model, choices

_MEANINGS = {
    "GVF": "Goodness of variance fit: the share of the map’s variance that the zones keep.",
    "TAI": "Tabular accuracy index: the same with absolute deviations.",
}


def compare(model: Model, outlines: maps.Outlines) -> None:
    """Each method's homogeneity, bounds and map."""
    table = choices.zone_homogeneity(model)
    for place, (measure, meaning) in zip(st.columns(2), _MEANINGS.items(), strict=True):
        wide = table.pivot_table(measure, "method", "zones", sort=False).rename(columns=str)
        place.markdown(f"**{measure} by number of zones**", help=meaning)
        columns = {name: st.column_config.NumberColumn(format="%.3f") for name in wide.columns}
        widgets.table(
            wide.rename_axis("Method"),
            column_config=columns,
            alt=f"{measure} by method",
            place=place,
        )
    for (method, label), place in zip(ZONE_METHODS.items(), widgets.grid(2), strict=False):
        territories = choices.zones_by_method(model, method)
        relativities = territories.groupby("zone")["relativity"].first().to_numpy()
        zones = territories["zone"].tolist()
        figure = maps.zone_map(outlines, model.territory_effects, zones, relativities, label)
        widgets.chart(figure, f"map_{method}", place)
        figure = cumulative_chart(territories, f"{label} · share of territories by effect")
        widgets.chart(figure, f"cumulative_{method}", place)
