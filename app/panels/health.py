"""The health list, and the way to it from other pages."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import streamlit as st

from app import validating, widgets, working
from app.work import Work
from pricing_core.facade.checks import Finding, health
from pricing_core.facade.common import InputError, count_of
from pricing_core.facade.models import Remark

_TABS = {"commercial_tariff": "commercial_tab", "rate_review": "review_tab"}
_MEANING = (
    "The premium at stake: what a cure would move or, where that is not known, the premium of the "
    "policies concerned. It ranks the list, and is not an expected loss."
)


def findings(work: Work) -> None:
    """Each finding with its premium at stake, its meaning, and a button to its cure."""
    with working.progress_bar() as report:
        for fitted in work.priced.fits.values():
            with suppress(InputError):  # which is then a finding
                replace(fitted, progress=report).require_sound()
        report("Checking the tariff", 0.9)
        run = validating.reported(work)
        key = (
            work.whole_spec.to_toml(),
            id(run.against),
            tuple(e.is_challenged for e in run.evidence.values()),
        )
        found = work.remember("health", key, lambda: health(run))
    if not found:
        st.success("The checks of the data, the models and the prices found nothing.")
    for number, finding in enumerate(found):
        amount, words, button = st.container(border=True).columns(
            [1.3, 6, 2], vertical_alignment="center"
        )
        amount.markdown(_at_stake(work, finding), help=None if number else _MEANING)
        topic = finding.topic
        words.markdown(
            f"**{topic.title}.** {widgets.plain(finding.text)}  \n:gray[{topic.meaning}]"
        )
        if button.button(topic.cure, key=f"cure_{number}", width="stretch"):
            _go_to_cure(work, finding)


def pointer(notes: Iterable[str]) -> None:
    """A page's remarks in small print, and one link in place of its warnings."""
    notes = list(notes)
    widgets.show_notes(note for note in notes if isinstance(note, Remark))
    if count := sum(not isinstance(note, Remark) for note in notes):
        label = f"{count_of(count, 'thing')} to check here: see Health"
        st.page_link("views/health.py", label=label, icon=":material/warning:")


def _at_stake(work: Work, finding: Finding) -> str:
    if finding.at_stake is None or finding.share is None:
        return ":gray[No amount]"
    has_amounts, amount = work.portfolio.has_amounts, finding.at_stake
    shown = widgets.labels().money(amount) if has_amounts else f"{amount:,.0f} claims"
    share = f"{finding.share:.1%}" if finding.share >= 0.0005 else "under 0.1%"
    return f"**{widgets.plain(shown)}**  \n:gray[{share} at stake]"


def _go_to_cure(work: Work, finding: Finding) -> None:
    work.cover, page = finding.cover or work.cover, finding.topic.page
    if page in ("factors", "smooth_effects"):
        st.session_state.update(model=finding.model or "premium", factor=finding.factor)
    if finding.topic.tab:
        st.session_state[_TABS[page]] = finding.topic.tab
    st.switch_page(f"views/{page}.py")
