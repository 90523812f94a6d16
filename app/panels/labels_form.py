"""The form for the reader's words: labels of columns and levels, units, the currency and places."""

import pandas as pd
import streamlit as st

from app import widgets
from app.work import Work

_MOST_LEVELS = 60


def labels_form(work: Work) -> None:
    """A line for each column that could be a factor, and for each level of those with few."""
    portfolio, labels = work.priced.portfolio, work.whole_spec.labels
    table, key = portfolio.table, f"{work.whole_token}_{hash(labels.model_dump_json())}"
    factors = [factor for factor in portfolio.factors if factor.usable]
    places = [portfolio.columns.territory] if portfolio.columns.territory else []
    names = list(
        dict.fromkeys([*(f.column for f in factors), *places, *labels.columns, *labels.units])
    )
    few = (f.column for f in factors if f.has_levels and table.distinct(f.column) <= _MOST_LEVELS)
    pairs = [(name, level) for name in few for level in table.labels(name)]
    pairs = list(
        dict.fromkeys(
            [*pairs, *((n, level) for n, held in labels.levels.items() for level in held)]
        )
    )
    with st.form("labels", border=False):
        st.caption(
            "For every page and export. Double-click a cell to type in it; an empty one keeps the "
            "file’s word."
        )
        left, right = st.columns(2)
        columns = left.data_editor(
            pd.DataFrame(
                [(n, labels.columns.get(n, ""), labels.units.get(n, "")) for n in names],
                columns=["Column", "Label", "Unit"],
                dtype="str",
            ),
            disabled=["Column"],
            hide_index=True,
            key=f"column_labels_{key}",
        )
        levels = right.data_editor(
            pd.DataFrame(
                [(n, level, labels.levels.get(n, {}).get(level, "")) for n, level in pairs],
                columns=["Column", "Level", "Label"],
                dtype="str",
            ),
            disabled=["Column", "Level"],
            hide_index=True,
            key=f"level_labels_{key}",
        )
        row = st.container(horizontal=True, vertical_alignment="bottom")
        currency = row.text_input(
            "Currency",
            labels.currency or "",
            8,
            placeholder="Such as EUR or €",
            width=160,
            key=f"currency_{key}",
        )
        field = None
        if fields := list(portfolio.territories.place_names) if portfolio.territories else []:
            meaning = "A field of the boundary file."
            field = widgets.optional(
                row, "Place names from", fields, labels.places, "The likeliest", meaning, key
            )
        submitted = row.form_submit_button("Apply the labels", type="primary")
    if submitted:
        by_column = {
            name: _filled(own, "Level", "Label")
            for name, own in levels.groupby("Column", sort=False)
        }
        keys = {"currency": currency.strip() or None, "places": field}
        with widgets.plain_errors("The labels are unchanged."):
            work.whole_spec = work.whole_spec.replace(
                labels={
                    **keys,
                    "columns": _filled(columns, "Column", "Label"),
                    "units": _filled(columns, "Column", "Unit"),
                    "levels": {name: held for name, held in by_column.items() if held},
                }
            )
            st.rerun()


def _filled(frame: pd.DataFrame, key: str, value: str) -> dict[str, str]:
    pairs = zip(frame[key], frame[value].fillna("").str.strip(), strict=True)
    return {name: text for name, text in pairs if text}
