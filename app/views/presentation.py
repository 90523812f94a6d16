"""A saved version for underwriters: nothing to edit, and no policy behind it."""

import json
from functools import partial

import plotly.graph_objects as go
import streamlit as st

from app import state, visitors, widgets
from app.panels import quoting

# Coming from the other pages, Streamlit would keep their sidebar, empty, until the next click.
st.html("<style>[data-testid=stSidebar] { display: none }</style>")
projects, link = visitors.projects(), st.query_params.get("view")
if link is None:
    project = st.query_params["present"]
    name = projects.entry(project).name
else:
    project, name = projects.follow(link)
names = [held for held, _, _ in projects.versions(project, link)]
corner = widgets.heading(widgets.plain(name), "", room=1)
if link is None:
    corner.button("Leave", icon=":material/close:", on_click=st.query_params.clear)
if not names:
    st.info("This project has no saved version yet. Its owner can save one under Versions.")
    st.stop()
chosen = corner.selectbox("Version", names, label_visibility="collapsed", width=260)
version = state.version(project, chosen, link)
st.caption(f"**{widgets.plain(version.name)}**, saved on {widgets.plain(version.made[:10])}.")

lines = {label: text for held in version.headlines.values() for label, text in held.items()}
MEANINGS = {
    "Years of exposure": "That the tariff was fitted to.",
    "Claims": "That the tariff was fitted to.",
    "Total premium": "Annual premium times exposure, over the portfolio.",
    "Expected loss ratio": "Expected losses over the total premium.",
}
if shown := [
    (label, lines[label], meaning) for label, meaning in MEANINGS.items() if label in lines
]:
    widgets.figures(*shown)


def gallery(title: str) -> None:
    """One heading's charts."""
    charts = [go.Figure(json.loads(text), _validate=False) for text in version.charts[title]]
    if title.endswith("GAM vs GLM"):
        widgets.chart(charts.pop(0), "sorted")
    st.caption(
        "The smooth :blue[**GAM**] against the :orange[**GLM tariff**], whose classes follow it."
    )
    places = widgets.grid(3 if title.endswith("classes") else 2)
    for number, (figure, place) in enumerate(zip(charts, places, strict=False)):
        widgets.chart(figure, f"{title}_{number}", place)


tabs = {widgets.plain(title): partial(gallery, title) for title in version.charts}
tabs["Quote"] = partial(quoting.risks, version.quoter(), f"{project}_{chosen}")
widgets.lazy_tabs(tabs, "presentation_tab")
