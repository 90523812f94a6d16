"""The buttons that undo and redo, and going back to earlier settings."""

from functools import partial

import streamlit as st

from app import edits, live, state, widgets
from app.undo import Step
from app.work import Work
from pricing_core.facade.common import Progress
from pricing_core.facade.sharing import change_in_brief


def undo_bar() -> None:
    """Each button says what it would change."""
    if (work := state.current()) is None:
        return
    row = st.container(key="steps", horizontal=True, width="content", gap="small")
    for label, forward in (("Undo", False), ("Redo", True)):
        step, words = work.steps.beside(forward=forward), None
        if step:
            before, after = (
                (work.whole_spec, step.spec) if forward else (step.spec, work.whole_spec)
            )
            is_data = step.inputs is not work.inputs
            words = widgets.plain("Other files" if is_data else change_in_brief(before, after))
        row.button(
            label,
            icon=f":material/{label.lower()}:",
            type="tertiary",
            disabled=step is None,
            help=words,
            key=label.lower(),
            on_click=edits.ask,
            args=(partial(_move, forward),),
        )
    row.html(f"<script>{live.source('undo.js')}</script>", unsafe_allow_javascript=True, width=1)


def _move(forward: bool, work: Work, progress: Progress) -> None:
    if step := work.steps.beside(forward=forward):
        progress("Going back" * (not forward) or "Going forward", 0.0)
        now = state.go_to(step)
        now.steps.moved(Step(now.inputs, now.whole_spec), forward=forward)
