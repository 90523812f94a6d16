"""Saying how a portfolio is a panel, and changing the spec's claim scores."""

from dataclasses import replace
from typing import Any

import streamlit as st

from app import state, widgets
from app.work import Work
from pricing_core.facade.data import File, Inputs, period_column
from pricing_core.facade.settings import ExperienceSpec

_LAYOUT = {"customer", "product", "priced", "covers", "first_period"}


def change(work: Work, inputs: Inputs | None = None, **changes: Any) -> None:
    """Change `[experience]`. If that changes the rows or their columns, the work is opened anew."""
    spec, held = work.spec.replace(experience=changes), work.spec.experience
    assert spec.experience is not None
    if held is None or held.in_tariff or spec.experience.in_tariff or changes.keys() & _LAYOUT:
        state.open_work(inputs or work.inputs, spec, keep_terms=True)
    else:
        work.spec = spec


def invitation(work: Work) -> None:
    """For a portfolio that is not read as a panel: why not, the form, and the demo."""
    portfolio = work.portfolio
    has_periods = period_column(portfolio) is not None and portfolio.has_counts
    with st.container(border=True):
        st.write(
            "A claim score rises a level after each year without a claim, and drops after a claim. "
            "It needs a panel: claim counts of the same customers over several periods."
        )
        if has_periods:
            layout_form(work)
        else:
            st.write(
                "This portfolio has no such history. If yours has, give its customer and year "
                "columns the roles id and period."
            )
        if st.button(
            "Load the demo panel",
            icon=":material/science:",
            type="secondary" if has_periods else "primary",
            help="Synthetic, with four products. It takes the place of the loaded portfolio.",
        ):
            with st.spinner("Generating the synthetic panel"):
                state.open_demo_panel()
            st.session_state.pop("experience_tab", None)
            st.rerun()


def layout_form(work: Work) -> None:
    """The columns of the panel, and any history from before it."""
    settings, portfolio = work.spec.experience or ExperienceSpec(), work.portfolio
    names, key = (
        work.inputs.portfolio.table(work.spec.reading).names,
        f"{work.token}_{hash(settings.model_dump_json())}",
    )
    free = [name for name in names if name not in portfolio.columns.roles.values()]
    with st.form("panel", border=False):
        places = widgets.grid(3)
        changes: dict[str, Any] = {
            "customer": widgets.optional(
                next(places),
                "Customer",
                names,
                settings.customer,
                " + ".join(portfolio.columns.ids),
                "By default the id.",
                key,
            ),
            "product": widgets.optional(
                next(places),
                "Product",
                free,
                settings.product,
                "One product",
                "If each row is of one product.",
                key,
            ),
            "covers": next(places).multiselect(
                "Or further covers",
                free,
                settings.covers,
                placeholder="None",
                help="Columns of claim counts, each of another cover.",
                key=f"covers_{key}",
            ),
            "first_period": next(places).text_input(
                "First period to fit",
                settings.first_period or "",
                placeholder="The first",
                help="Earlier rows only move the scores.",
                key=f"first_{key}",
            )
            or None,
        }
        priced = None
        if portfolio.panel and settings.product:
            priced = widgets.optional(
                next(places),
                "The tariff is for",
                list(portfolio.panel.records),
                settings.priced,
                portfolio.panel.priced,
                "The other pages price this product.",
                key,
            )
        file = st.file_uploader(
            "History from before the panel (optional)",
            help="Customer, period and claims, and any product and exposure.",
            key=f"history_{key}",
        )
        submitted = st.form_submit_button("Read as a panel", type="primary")
    if submitted:
        same = (changes["product"], tuple(changes["covers"])) == (settings.product, settings.covers)
        changes["priced"] = priced if same else None
        if not same:
            changes.update(scales={}, in_tariff=False, other_scores=None)
        inputs = replace(work.inputs, history=File(file.name, file.getvalue())) if file else None
        with widgets.plain_errors("Nothing is changed."), st.spinner("Reading the histories"):
            change(work, inputs, **changes)
            st.rerun()
