"""The router: navigation, the sidebar, and plain messages for bad input."""

import streamlit as st

from app import state
from app.widgets import plain, plain_errors
from pricing_core.resources import ROOT

PAGES = {
    "Data": [
        ("portfolio", "Portfolio", "folder_open"),
        ("explore", "Explore", "query_stats"),
    ],
    "Model": [
        ("smooth_effects", "Smooth effects", "line_curve"),
        ("territories", "Territories", "map"),
        ("tariff_classes", "Tariff classes", "stairs_2"),
        ("gam_vs_glm", "GAM vs GLM", "compare_arrows"),
    ],
    "Check": [
        ("validation", "Validation", "fact_check"),
        ("portfolio_risk", "Portfolio risk", "ssid_chart"),
    ],
    "Price": [
        ("commercial_tariff", "Commercial tariff", "sell"),
        ("experience_rating", "Experience rating", "history"),
        ("quote", "Quote", "request_quote"),
    ],
    "Share": [("exports", "Exports", "download")],
}

icon = str(ROOT / "assets" / "icon.svg")
# Set first: otherwise the browser fetches the page's symbol from a font service, as its tab icon.
st.set_page_config(page_icon=icon, layout="wide", initial_sidebar_state=240)
page = st.navigation(
    {
        group: [
            st.Page(f"views/{name}.py", title=title, icon=f":material/{symbol}:")
            for name, title, symbol in pages
        ]
        for group, pages in PAGES.items()
    },
    expanded=True,
)
st.set_page_config(page_title=f"{page.title} · Tariff Workbench")
st.logo(str(ROOT / "assets" / "logo.svg"), icon_image=icon, size="large")

if work := state.current():
    st.sidebar.caption(
        f"**{plain(work.source.portfolio.name)}**  \n{len(work.study.portfolio):,} rows"
    )
    if work.source.synthetic:
        st.sidebar.badge("Synthetic data", icon=":material/science:", color="violet")

with plain_errors():
    page.run()
