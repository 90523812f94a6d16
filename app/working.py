"""What a page needs of the visitor's work: that there is some, its results, and their progress."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NoReturn

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from app import state
from app.jobs import Job
from app.widgets import labels, plain, plain_errors, show_notes
from app.work import Work
from pricing_core.facade.common import InputError, Progress, UnsoundError, listing
from pricing_core.facade.models import TariffFit
from pricing_core.facade.settings import cover_of, parse_terms


def require_work(*, of_a_cover: bool = True, place: DeltaGenerator | None = None) -> Work:
    """The visitor's work. Without any, say how to get some and end the page.

    A page `of_a_cover` says which of several it shows, perhaps in a `place` of its own.
    """
    work = state.current()
    if work is None:
        st.info("Load a portfolio first, or try the synthetic demo.", icon=":material/info:")
        with st.container(horizontal=True, vertical_alignment="center"):
            demo_button()
            st.page_link("views/portfolio.py", label="Upload a portfolio", icon=":material/upload:")
        st.stop()
    if work.cover and of_a_cover:
        (place or st).badge(
            f"Cover: {plain(work.cover)}", help="The switch is at the foot of the sidebar."
        )
    return work


def demo_button(*, primary: bool = True) -> None:
    """One click to the demo."""
    kind: Any = "primary" if primary else "secondary"
    if st.button("Load the demo", icon=":material/science:", type=kind, key="demo"):
        with st.spinner("Generating the synthetic portfolio"):
            state.open_demo()
        st.rerun()


def factor_columns(work: Work) -> list[str]:
    """The columns to group by. Smooth factors come first: they make the more telling picture."""
    usable = [factor for factor in work.portfolio.factors if factor.usable]
    usable.sort(key=lambda f: (f.term is None, f.term and f.term.kind != "smooth"))
    territory = work.portfolio.columns.territory if work.portfolio.territories else None
    return list(dict.fromkeys([*(f.column for f in usable), *filter(None, [territory])]))


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar that shows only while something reports to it."""
    slot, over = st.empty(), False

    def report(message: str, done: float) -> None:
        if not over:  # results outlive the block, and a bar drawn after it would stay
            slot.progress(done, text=f"{plain(message)}…")

    try:
        yield report
    finally:
        over = True
        slot.empty()


@contextmanager
def computing(work: Work) -> Iterator[TariffFit]:
    """The results of the current spec, with a progress bar while any of them is being computed."""
    with progress_bar() as report:
        yield work.fitted(report)


def job_result(job: Job | None, key: str) -> Any:
    """A job's result; or None, and its progress with a Stop button, or its error."""

    @st.fragment(run_every=0.7)
    def watch(running: Job) -> None:
        row = st.container(horizontal=True, vertical_alignment="center")
        row.progress(running.done, text=f"{plain(running.message)}…")
        if row.button("Stop", icon=":material/stop:", key=f"stop_{key}"):
            running.stopped.set()
        if not running.running:
            st.rerun()

    if job and job.running:
        with st.container(key=f"job_{key}"):
            watch(job)
    elif job and job.finished:
        with plain_errors():
            return job.future.result()
    return None


def submit(work: Work, changes: Mapping[str, Any], try_out: Callable[[TariffFit], object]) -> None:
    """Apply a form's changes to the spec and redraw, or else say why they cannot be fitted."""
    with plain_errors("Nothing is changed."), progress_bar() as report:
        work.adopt(work.spec.replace(**changes), try_out, report)
        st.rerun()


def require_all(work: Work) -> None:
    """Fit every cover, with a progress bar. If one is unsound, the page ends."""
    with progress_bar() as report:
        for name, fitted in work.priced.fits.items():
            try:
                if name != work.cover:
                    replace(fitted, progress=report).require_sound()
            except InputError as error:
                title = f"The cover {plain(name)} cannot be priced. Choose it in the sidebar."
                end_page(error, title, page="smooth_effects", label="Change it", icon="tune")
    require_sound(work)


def require_tariff(work: Work) -> TariffFit:
    """The results as far as the tariff that is sold. If that fails, say where to mend it."""
    require_all(work)
    fitted = work.fitted()
    try:
        _ = work.priced.tariff
    except InputError as error:
        title = "The commercial tariff cannot be made."
        end_page(error, title, page="commercial_tariff", label="Mend it", icon="sell")
    return fitted


def require_sound(work: Work) -> TariffFit:
    """The results as far as the technical tariff. If that is unsound, the page ends."""
    try:
        with computing(work) as fitted:
            fitted.require_sound()
    except UnsoundError as error:
        title = "This fit cannot be used as a tariff."
        end_page(error, title, page="smooth_effects", label="Change the model", icon="tune")
    return fitted


def end_page(error: InputError, title: str, *, page: str, label: str, icon: str) -> NoReturn:
    """Show the error and a link to the page that can mend it, and stop."""
    st.error(plain(labels().sentence(str(error))), title=title)
    st.page_link(f"views/{page}.py", label=label, icon=f":material/{icon}:")
    st.stop()


def show_doubts(work: Work) -> None:
    """The open questions about the data that could make every price wrong."""
    show_notes([problem.message for problem in work.priced.portfolio.problems if problem.doubt])


def mind_changes(work: Work) -> None:
    """On a page that moves classes, say so if manual changes name some of them."""
    changes = work.spec.commercial.manual_changes if work.spec.commercial else ()
    terms = (cover_of(work.spec)[name].terms or () for name in work.model_names)
    plain_terms = {
        term.title for texts in terms for term in parse_terms(texts) if term.is_categorical
    }
    if named := {c.factor for c in changes if not c.remove} - plain_terms:
        show_notes(
            [
                f"Manual changes name classes of {listing(map(repr, sorted(named)))}. If you move "
                "those here, there is no tariff until you confirm or remove them under Commercial "
                "tariff."
            ]
        )
