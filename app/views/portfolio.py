"""Load a portfolio, and see how its columns are understood."""

from functools import partial

import pandas as pd
import streamlit as st

from app import state, visitors, widgets, working
from app.panels import covers, data_checks, level_order, loading, preparation, project_list
from app.panels.data_settings import data_settings
from app.panels.labels_form import labels_form
from pricing_core.facade.settings import Spec

work = state.current()
widgets.heading(
    "Portfolio",
    "From policies and claims, through smooth risk effects, to a tariff you can explain.",
)

if work is None and (project := state.project()):
    loading.refused_panel()
    with st.container(border=True):
        st.subheader("Add the policies", anchor=False)
        lacks = (
            "has data that a check stops" if project.manifest.tables else "came without its data"
        )
        st.write(
            f"**{widgets.plain(project.name)}** {lacks}. A portfolio loaded here gets its spec "
            "and boundaries."
        )
        loading.upload_form()
    st.button("Close the project", on_click=state.close)
    st.stop()
if work is None:
    loading.refused_panel()
    with widgets.plain_errors("Saved work cannot be listed."):
        if entries := visitors.projects().entries():
            with st.container(border=True):
                st.subheader("Go on with a project", anchor=False)
                project_list.listed(visitors.projects(), entries[:4])
    with st.container(border=True):
        st.subheader("Try it on a demo", anchor=False)
        st.write(
            "100,000 synthetic motor policies across France, with things to find: a jump for new "
            "cars, young drivers in powerful ones, 120 car models, cities, and a useless column. "
            "Every page then shows a result."
        )
        working.demo_button()
    with st.container(border=True):
        st.subheader("Price your own portfolio", anchor=False)
        st.write(
            "A table with one row for each policy: exposure, claims and rating factors, as "
            "you keep it. Add coordinates or boundaries to get maps."
        )
        loading.upload_form()
    st.stop()


def whole(total: float | None) -> str:
    """A total, or a dash if the file has no such column."""
    return "–" if total is None else f"{total:,.0f}"


def named(column: str) -> str:
    """A column's label, followed by its name in the file if that is another."""
    label = widgets.labels().column(column)
    return widgets.plain(label) + f" :gray[{widgets.plain(column)}]" * (label != column)


loading.offer()
loading.refused_panel()
portfolio, totals = work.priced.portfolio, work.priced.portfolio.totals()
widgets.figures(
    ("Policies", f"{totals['rows']:,}", "The rows that are priced."),
    ("Exposure", f"{totals['exposure']:,.0f}", "Years of cover, or else units."),
    ("Claims", whole(totals["claims"]), "The number of claims."),
    (
        widgets.money("Claim amount"),
        whole(totals["amount"]),
        "The cost of all claims, in the file’s currency.",
    ),
    (
        "Territories",
        f"{len(portfolio.territories.names):,}" if portfolio.territories else "None",
        f"From {widgets.plain(work.inputs.boundaries_name or 'coordinates, if there are any')}.",
    ),
)
if portfolio.covers:
    covers.totals_table(
        pd.DataFrame([{"cover": n} | own.totals() for n, own in portfolio.covers.items()])
    )

with st.container(border=True):
    st.subheader("Data checks", anchor=False)
    data_checks.data_checks(work)
    with st.expander(
        "From the file to the model",
        icon=":material/balance:",
        expanded=len(portfolio.account) > 2 or bool(portfolio.joined),
    ):
        data_checks.reconciliation(work)


def apply(spec: Spec) -> None:
    """Load the same files under changed settings."""
    assert work is not None
    state.open_work(work.inputs, spec, keep_terms=spec.columns is not None)
    st.rerun()


with st.container(border=True):
    st.subheader("What the files mean", anchor=False)
    ordered = level_order.ordered_factors(work)
    more = {"Order of levels": partial(level_order.level_order, work, ordered, apply)}
    more = more if ordered else {}
    data_settings(work.inputs, work.whole_spec, apply, work.token, more=more)
    if (
        box := st.expander(
            "Derived columns, a filter, covers, controls", key="prepare", on_change="rerun"
        )
    ).open:
        with box:
            preparation.prepare(work, apply)

with st.container(border=True):
    st.subheader("Rating factors", anchor=False)
    st.caption(
        "The proposal for the other columns. Choose each model’s terms under Smooth effects."
    )
    terms = {factor: factor.proposal(work.spec.method) for factor in portfolio.factors}
    proposals = {
        f":material/{symbol}: {label}": ", ".join(
            named(f.column) for f, term in terms.items() if term and term.kind == kind
        )
        or "None"
        for kind, label, symbol in (
            ("smooth", "Smooth", "line_curve"),
            ("categorical", "Categorical", "category"),
        )
    }
    if portfolio.spatial_term:
        proposals[":material/map: Map"] = widgets.plain(", ".join(portfolio.spatial_term.columns))
    left_out: dict[str, list[str]] = {}
    for factor in portfolio.factors:
        if terms[factor] is None:
            left_out.setdefault(factor.note, []).append(named(factor.column))
    if left_out:
        proposals[":material/block: Left out"] = "  \n".join(
            f"{', '.join(columns)} :gray[· {note}]" for note, columns in left_out.items()
        )
    st.table(proposals, border="horizontal")
    box = st.expander(
        "Labels, units and currency", icon=":material/label:", key="labelling", on_change="rerun"
    )
    if box.open:
        with box:
            labels_form(work)

with st.expander("First rows", icon=":material/table_rows:"):
    data_checks.show_rows(work.inputs.portfolio.table(work.spec.reading).frame.head(100))
with st.expander("Load other files", icon=":material/upload:"):
    st.caption(
        "A corrected portfolio can keep this project and its settings. Boundaries, a spec or "
        "claims on their own are applied to the loaded one."
    )
    loading.upload_form()
    working.demo_button(primary=False)
widgets.next_page("explore", "Explore the portfolio")
