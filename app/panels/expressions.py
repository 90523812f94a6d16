"""The form for derived columns and the row filter, with a preview."""

import streamlit as st

from app import widgets
from app.panels.data_checks import show_rows
from app.panels.data_settings import Apply
from pricing_core.facade.common import InputError
from pricing_core.facade.data import Inputs, preview
from pricing_core.facade.settings import Spec

_HELP = (
    "SQL: arithmetic, comparisons, CASE, IN, COALESCE, LEAST, GREATEST, ROUND, FLOOR, LEFT, YEAR "
    "and YEARS_BETWEEN. A text goes in 'single quotes', and a name with spaces in \"double\" ones."
)


def expressions_form(inputs: Inputs, spec: Spec, apply: Apply, key: str) -> None:
    """A line for each derived column, and one for a new one. Emptying a line removes its column."""
    lines = []
    with st.form(f"expressions_{key}", border=False):
        for at, (name, text) in enumerate([*spec.derived.items(), ("", "")]):
            left, right = st.columns([1, 4])
            new = not name
            name = left.text_input(
                "New column" if new else "Column", name, key=f"derived_{at}_{key}"
            )
            text = right.text_input(
                "Is" if new else f"{widgets.plain(name)} is",
                text,
                placeholder="CASE WHEN age < 25 THEN 'young' ELSE 'other' END",
                help=_HELP if new else None,
                key=f"expression_{at}_{key}",
            )
            lines += [(name.strip(), text.strip())] * bool(text.strip())
        keep = st.text_input(
            "Keep only the rows where",
            spec.rows.keep or "",
            placeholder="year >= 2020 AND usage <> 'taxi'",
            help="The others are listed in the account from the file to the model.",
            key=f"keep_{key}",
        )
        row = st.container(horizontal=True)
        looked = row.form_submit_button("Preview")
        applied = row.form_submit_button("Apply to the rows", type="primary")
    if not (looked or applied):
        return
    if len(dict(lines)) < len(lines) or "" in dict(lines):
        raise InputError("Give each derived column a name of its own.")
    changed = spec.model_copy(update={"derived": dict(lines)})
    changed = changed.replace(rows={"keep": keep.strip() or None})
    frame, notes = preview(inputs.portfolio.table(spec.reading), changed)
    if applied:
        apply(changed)
    for note in notes:
        st.caption(widgets.plain(note))
    show_rows(frame)
