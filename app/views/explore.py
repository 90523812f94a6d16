"""Observed experience, before any model."""

import streamlit as st

from app import widgets, working
from app.panels import screening
from app.panels.claim_laws import claim_laws
from pricing_core.facade.charts import MEASURES as ALL_MEASURES
from pricing_core.facade.charts import maps
from pricing_core.facade.charts import observed as charts
from pricing_core.facade.data import observed

widgets.heading("Explore", "What the portfolio shows before any model. Grey bars are exposure.")
work = working.require_work()
portfolio, territories = work.portfolio, work.portfolio.territories
overall = observed.overall(portfolio)
MEASURES = {name: ALL_MEASURES[name] for name in observed.measures(portfolio)}
widgets.figures(
    *(
        (
            widgets.money(shown.title) if name in ("severity", "burning_cost") else shown.title,
            format(overall[name], shown.format).replace("nan", "–"),
            shown.help,
        )
        for name, shown in MEASURES.items()
    )
)

factors = working.factor_columns(work)


def choose(label: str, index: int = 0) -> str:
    """A factor that stays chosen when the visitor comes back."""
    return widgets.remembered(
        st.container(width=260), label, factors, f"explore_{label}_{work.token}", index
    )


PANELS = {
    "Claim laws": claim_laws,
    "Factor tests": screening.factor_tests,
    "Associations": screening.associations,
}
one_way, two_way, distributions, exposure_map, *others = st.tabs(
    ["One factor", "Two factors", "Distributions", "Map", *PANELS],
    key="explore_tab",
    on_change="rerun",
)
for tab, draw in zip(others, PANELS.values(), strict=True):
    if tab.open:
        with tab, widgets.plain_errors():
            draw(work)
if one_way.open:
    with one_way:
        if not factors:
            st.info("The file has no rating factors.")
            st.stop()
        name = choose("Factor")
        levels = widgets.labels().table(observed.one_way(portfolio, name), name)
        ordered = portfolio.table.is_numeric(name) and name != portfolio.columns.territory
        for place, measure in zip(st.columns(len(MEASURES) - 1), list(MEASURES)[1:], strict=True):
            figure = charts.one_way_chart(levels, measure, overall[measure], ordered=ordered)
            widgets.chart(figure, f"one_way_{measure}", place)
        with st.expander("Table", icon=":material/table_rows:"):
            columns = {
                column: widgets.number(column.replace("_", " ").capitalize())
                for column in levels.columns
            }
            columns |= {"level": "Level", "frequency": widgets.number("Frequency", "percent")}
            widgets.table(
                levels[["level", "policies", *MEASURES]],
                column_config=columns,
                hide_index=True,
                placeholder="",
                alt="Experience by level",
            )

if two_way.open:
    with two_way:
        if len(factors) < 2:
            st.info("A two-way table needs two rating factors.")
            st.stop()
        with st.container(horizontal=True, vertical_alignment="bottom"):
            across, down = choose("Across"), choose("Down", 1)
            measure = st.segmented_control(
                "Measure",
                list(MEASURES),
                default=list(MEASURES)[1],
                required=True,
                format_func=lambda name: MEASURES[name].title,
                key=f"explore_measure_{work.token}",
                persist_state="session",
            )
        cells = observed.two_way(portfolio, across, down)
        widgets.chart(charts.two_way_chart(cells, measure, across, down), "two_way")

if distributions.open:
    figures = {"years": charts.exposures_chart(observed.exposure_distribution(portfolio))}
    if portfolio.has_counts:
        figures = {"counts": charts.counts_chart(observed.count_distribution(portfolio))} | figures
    if portfolio.has_amounts:
        figures["amounts"] = charts.amounts_chart(observed.amount_distribution(portfolio))
    for place, (key, figure) in zip(
        distributions.columns(len(figures)), figures.items(), strict=True
    ):
        widgets.chart(figure, key, place)

if exposure_map.open:
    with exposure_map:
        if territories is None:
            widgets.no_geography()
        else:
            experience = observed.by_territory(portfolio, territories)
            widgets.chart(maps.exposure_map(work.outlines(), experience), "exposure_map")

widgets.next_page("smooth_effects", "Fit the smooth effects")
