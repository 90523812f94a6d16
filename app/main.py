"""The router: who may enter, which project is open, and which pages there are."""

from functools import partial

import streamlit as st

from app import edits, gates, live, state, visitors, widgets
from app.panels import project_bar
from app.panels.undo_bar import undo_bar
from app.widgets import plain_errors
from pricing_core.facade.models import MAP
from pricing_core.facade.server import ROOT
from pricing_core.facade.settings import Labels

PAGES = {
    "Data": [
        ("portfolio", "Portfolio", "folder_open"),
        ("explore", "Explore", "query_stats"),
    ],
    "Model": [
        ("smooth_effects", "Smooth effects", "line_curve"),
        ("factors", "Factors", "stairs_2"),
        ("gam_vs_glm", "GAM vs GLM", "compare_arrows"),
    ],
    "Check": [
        ("health", "Health", "stethoscope"),
        ("validation", "Validation", "fact_check"),
    ],
    "Price": [
        ("rate_review", "Rate review", "event_repeat"),
        ("commercial_tariff", "Commercial tariff", "sell"),
        ("experience_rating", "Experience rating", "history"),
        ("quote", "Quote", "request_quote"),
    ],
    "Share": [("projects", "Projects and exports", "inventory_2")],
}
MOVED: dict[str, tuple[str, dict[str, str | None]]] = {
    "territories": ("factors", {"factor": MAP}),
    "tariff_classes": ("factors", {"factor": None}),
    "portfolio_risk": ("health", {"health_tab": "Portfolio risk"}),
}
"""Addresses that lead to a part of another page: that page, and the state that opens the part."""


def lead_on(name: str) -> None:
    """Go from such an address to its page."""
    page, opened = MOVED[name]
    st.session_state.update(**opened)
    st.switch_page(f"views/{page}.py", query_params=st.query_params.to_dict())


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
    pages["Share"] += [
        st.Page(partial(lead_on, name), title=name, url_path=name, visibility="hidden")
        for name in MOVED
    ]
    page = st.navigation(pages, expanded=True)
else:
    # The other addresses stay valid, so that a bookmark leads here and not to "Page not found".
    shown = "views/presentation.py" if admitted else visitors.refusal
    title = "Presentation" if admitted else "Sign in"
    names = [name for held in PAGES.values() for name, _, _ in held] + [*MOVED]
    page = st.navigation(
        [st.Page(shown, title=title, url_path=n) for n in names], position="hidden"
    )
st.set_page_config(page_title=f"{page.title} · Tariff Workbench")

live.start_run()
with plain_errors():
    if admitted and not presenting:
        project_bar.follow_address()
        edits.apply()
        work = state.current()
        widgets.speak(work.whole_spec.labels if work else Labels())
        if work and st.session_state.get("page") != page.url_path:
            st.session_state.update(refused=None, offered=None)  # news of the page that was left
        st.session_state["page"] = page.url_path
        undo_bar()
        project_bar.sidebar()
        project_bar.trouble()
    page.run()
