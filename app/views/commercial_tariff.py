"""From the technical premium to the one that is sold."""

import streamlit as st

from app import widgets, working
from app.panels import covers, impact, loadings, no_claim_discount, refinements, relativities
from app.panels.health import pointer

widgets.heading(
    "Commercial tariff",
    "The :orange[**technical tariff**] as one table, changed by hand and loaded for expenses: "
    "the :violet[**tariff that is sold**].",
)
work = working.require_work()
if not work.portfolio.has_amounts:
    st.info("A premium needs claim amounts, and this portfolio has none.", icon=":material/info:")
    st.page_link("views/portfolio.py", label="Set the column roles", icon=":material/folder_open:")
    st.stop()
if work.spec.commercial is None:
    work.change("commercial")

working.show_doubts(work)
fitted, figures = working.require_sound(work), None
pricing = fitted.pricing
with widgets.plain_errors("The commercial tariff cannot be made."):
    figures = pricing.figures()
if figures is None:
    relativities.confirm_button(work, pricing)
    relativities.change_list(work, pricing, effects=False)
    no_claim_discount.remove_button(work)
    with st.expander("Loadings and expenses"):
        loadings.loadings(work, fitted)
    st.stop()

widgets.figures(
    (
        widgets.money("Base rate"),
        f"{figures['base_constrained']:,.2f}",
        "For a year in every base class, before loadings and expenses.",
        f"{figures['base_free']:,.2f} before the changes" if pricing.changes else "",
    ),
    (
        "Balancing constant",
        f"{figures['balancing_constant']:.5f}",
        "Brings the table’s total to the observed losses.",
        f"on a total of {figures['total_before_balancing']:,.0f}",
    ),
    (
        widgets.money("Total premium"),
        f"{figures['total_premium']:,.0f}",
        "Annual premium times exposure, added over the portfolio.",
        f"{figures['total_premium'] / work.portfolio.exposure.sum():,.2f} a policy-year",
    ),
    (
        "Expected loss ratio",
        f"{figures['loss_ratio']:.2%}",
        "The observed losses, after trend and large-loss loading, over the total premium.",
        "" if pricing.commercial.has_expenses else "no expenses yet",
    ),
)
widgets.show_notes(() if work.cover else work.priced.doubts())
pointer(pricing.notes())
if work.cover:
    st.caption(
        f"For {widgets.plain(work.cover)} alone, without any fixed expense, minimum or rounding."
    )
TABS = {
    "Relativities": relativities.relativities,
    "Loadings and expenses": loadings.loadings,
    "Tests and merges": refinements.tests,
    "Many-level factors": refinements.many_levels,
    "No-claim discount": no_claim_discount.no_claim_discount,
    "Impact": impact.impact,
} | ({"All covers": covers.all_covers} if work.cover else {})
widgets.lazy_tabs(TABS, "commercial_tab", work, fitted)
widgets.next_page("experience_rating", "Price a claim history")
