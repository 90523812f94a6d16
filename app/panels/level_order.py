"""Setting the order of a factor's levels."""

import streamlit as st

from app import widgets
from app.panels.data_settings import Apply
from app.work import Work
from pricing_core.facade.common import listing
from pricing_core.facade.data import UNKNOWN
from pricing_core.facade.settings import cover_of


def ordered_factors(work: Work) -> list[str]:
    """The categorical columns, those first that need an order and have none."""
    table, spec = work.portfolio.table, work.whole_spec
    columns = [f.column for f in work.portfolio.factors if f.term and f.term.is_categorical]
    held = [c for settings in cover_of(work.spec).values() for c in settings.monotone]
    lacking = [c for c in held if not table.is_numeric(c) and not table.has_order(c)]
    return list(dict.fromkeys([*lacking, *spec.level_order, *columns]))


def level_order(work: Work, columns: list[str], apply: Apply) -> None:
    """One factor's order as it stands, and a form to pick another."""
    table, given = work.portfolio.table, work.whole_spec.level_order
    left, right = st.columns([1, 3])
    column = widgets.remembered(left, "Factor", columns, f"ordered_{work.token}")
    labels = [label for label in table.labels(column) if label != UNKNOWN]
    with right.form(f"order_{work.token}", border=False):
        chosen = st.multiselect(
            "Its levels, lowest first",
            labels,
            labels if table.has_order(column) else None,
            placeholder="The order is not known. Pick the levels one by one.",
            help="Tables and charts follow it, and so does a factor that never rises or falls.",
            key=f"order_{column}_{work.token}",
        )
        submitted = st.form_submit_button("Apply the order")
    if submitted and (missing := [label for label in labels if label not in chosen]) and chosen:
        right.error(f"Give {widgets.plain(listing(missing))} a place too.")
    elif submitted:
        orders = {name: held for name, held in (given | {column: tuple(chosen)}).items() if held}
        apply(work.whole_spec.model_copy(update={"level_order": orders}))
