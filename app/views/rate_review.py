"""The annual review: from the years' claims and the tariff in force to next year's rates."""

import streamlit as st

from app import state, widgets, working
from app.panels import in_force, indication, who_pays, years

widgets.heading(
    "Rate review",
    "Bring the years to next year’s level, compare the tariff in force with the claims, and say "
    "how far the rates should move.",
)


def demo_button() -> None:
    """One click to the demo that has all the parts of a review."""
    meaning = "Synthetic: three covers, four years, immature claims and a tariff in force."
    if st.button("Load the review demo", icon=":material/science:", help=meaning):
        with st.spinner("Generating the synthetic portfolio"):
            state.open_review_demo()
        st.rerun()


if state.current() is None:
    demo_button()
work = working.require_work()
if not work.portfolio.has_amounts:
    st.info("A review needs claim amounts, and this portfolio has none.", icon=":material/info:")
    demo_button()
    st.stop()

working.show_doubts(work)
working.require_all(work)
TABS = {
    "Indication": indication.indication,
    "Years": years.years,
    "Tariff in force": in_force.in_force,
    "Who pays": who_pays.who_pays,
}
widgets.lazy_tabs(TABS, "review_tab", work)
if not work.priced.is_review:
    demo_button()
widgets.next_page("commercial_tariff", "Set expenses and caps, and see the impact")
