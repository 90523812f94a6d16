"""Changes that a control asks for. They are made at the top of the next run, before any page.

There a change can show its progress, and its refusal lasts for that one run.
"""

from collections.abc import Callable
from functools import partial

import streamlit as st

from app import state, widgets, working
from app.work import Work
from pricing_core.facade.common import Progress
from pricing_core.facade.models import TariffFit
from pricing_core.facade.settings import Spec

Action = Callable[[Work, Progress], None]


def ask(action: Action) -> None:
    """From a control's callback: do this to the work."""
    st.session_state.setdefault("asked", []).append(action)


def tune(change: Callable[[TariffFit], Spec], *, sold: bool = False) -> None:
    """Give the chosen cover the spec that `change` makes of its fit, unless that cannot be fitted.

    With `sold`, the commercial table must be possible too.
    """
    ask(partial(_tuned, change, sold))


def apply() -> None:
    """Make the changes that were asked for. One that a later click cuts short is made again."""
    asked: list[Action] = st.session_state.setdefault("asked", [])
    bar, refusals = st.container(key="applying"), st.container(key="refusals")
    while asked and (work := state.current()):
        with (
            refusals,
            widgets.plain_errors("Nothing is changed."),
            bar,
            working.progress_bar() as report,
        ):
            work.note_step()
            asked[0](work, report)
        asked.pop(0)
    asked.clear()
    if work := state.current():
        work.note_step()


def _tuned(change: Callable[[TariffFit], Spec], sold: bool, work: Work, progress: Progress) -> None:
    def try_out(fitted: TariffFit) -> None:
        for name, model in fitted.cover.items():
            if (
                sold
                or model.settings != getattr(work.spec, name)
                or model.spec.base_levels != work.spec.base_levels
            ):
                _ = model.glm
        _ = sold and fitted.pricing.constrained

    work.adopt(change(work.fitted(progress)), try_out, progress)
