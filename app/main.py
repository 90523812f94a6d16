"""The router: who may enter, which project is open, and which pages there are."""

import streamlit as st

from app import gates, visitors
from app.panels import project_bar
from app.widgets import plain_errors
from pricing_core.facade.server import ROOT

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
        ("rate_review", "Rate review", "event_repeat"),
        ("commercial_tariff", "Commercial tariff", "sell"),
        ("experience_rating", "Experience rating", "history"),
        ("quote", "Quote", "request_quote"),
    ],
    "Share": [("projects", "Projects and exports", "inventory_2")],
}

icon = str(ROOT / "assets" / "icon.svg")
# Set first: otherwise the browser fetches the page's symbol from a font service, as its tab icon.
st.set_page_config(page_icon=icon, layout="wide", initial_sidebar_state=240)
st.logo(str(ROOT / "assets" / "logo.svg"), icon_image=icon, size="large")
admitted, presenting = (
    visitors.user() is not None,
    bool({"view", "present"} & st.query_params.keys()),
)
gates.allow_uploads(admitted)
if admitted and not presenting:
    pages = {
        group: [
            st.Page(f"views/{name}.py", title=title, icon=f":material/{symbol}:")
            for name, title, symbol in held
        ]
        for group, held in PAGES.items()
    }
    page = st.navigation(pages, expanded=True)
else:
    # The other addresses stay valid, so that a bookmark leads here and not to "Page not found".
    shown = "views/presentation.py" if admitted else visitors.refusal
    title = "Presentation" if admitted else "Sign in"
    names = [name for held in PAGES.values() for name, _, _ in held]
    page = st.navigation(
        [st.Page(shown, title=title, url_path=n) for n in names], position="hidden"
    )
st.set_page_config(page_title=f"{page.title} · Tariff Workbench")

with plain_errors():
    if admitted and not presenting:
        project_bar.follow_address()
        project_bar.sidebar()
        project_bar.trouble()
    page.run()
