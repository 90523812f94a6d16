"""A tab's work and project: opening them, replacing them and closing them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from uuid import uuid4
from weakref import WeakValueDictionary

import streamlit as st

from app import visitors
from app.saving import OpenProject
from app.undo import Step
from app.work import Work
from pricing_core.facade.common import InputError, Memo
from pricing_core.facade.data import (
    File,
    Inputs,
    Manifest,
    Portfolio,
    current_file,
    demo_panel,
    review_demo,
    showcase,
)
from pricing_core.facade.models import inherit
from pricing_core.facade.settings import Spec, with_covers
from pricing_core.facade.sharing import Version, open_run

_OPEN: WeakValueDictionary[tuple[str, str], Portfolio] = WeakValueDictionary()
"""By project and `Manifest.digest`, the portfolios that are open. Further tabs share them."""


@dataclass(frozen=True)
class Refused:
    """Files that could not be loaded. Other settings may yet let them through."""

    inputs: Inputs
    spec: Spec
    error: InputError
    keep_project: bool = False
    token: str = field(default_factory=lambda: uuid4().hex)


def current() -> Work | None:
    """The visitor's work, if they have loaded a portfolio."""
    work: Work | None = st.session_state.get("work")
    return work


def project() -> OpenProject | None:
    """The project that this tab has open. One that came without its policies has no work."""
    held: OpenProject | None = st.session_state.get("project")
    return held


def open_work(
    inputs: Inputs,
    spec: Spec,
    *,
    keep_terms: bool = False,
    keep_project: bool = False,
    try_out: Callable[[Work], object] = lambda work: None,
) -> None:
    """Make a portfolio the visitor's work. If it fails a check or `try_out`, the work before stays.

    Another portfolio starts another project, unless this is to `keep_project`. With `keep_terms`,
    the spec comes from the present work and is adapted to the new roles.
    """
    earlier, held = current(), project()
    work = _checked(inputs, spec, earlier if keep_terms else None)
    try_out(work)
    same = earlier.inputs.portfolio is inputs.portfolio if earlier else not inputs.synthetic
    same = same or keep_project
    if earlier and earlier.inputs is inputs:  # a job's key tells whether it still applies
        work.jobs = earlier.jobs
        work.compare_with(earlier.priced.against)
    if earlier and same:
        work.steps = earlier.steps
        work.cover = earlier.cover if earlier.cover in work.priced.fits else work.cover
        for role, file in earlier.inputs.files.items():
            if inputs.files.get(role) is not file:  # the project drops it, and an undo needs it
                file.hold()
    if held is None or not same:
        held = OpenProject(visitors.projects(), inputs.portfolio.name)
    held.save(work.whole_spec, inputs=inputs)
    _settle(held, work)


def go_to(step: Step) -> Work:
    """Give the open project these files and settings. The data are read again only if need be."""
    work = current()
    assert work is not None
    if step.inputs is work.inputs and _of_the_data(step.spec) == _of_the_data(work.whole_spec):
        work.whole_spec = work.priced.with_spec(step.spec).completed_spec
    else:
        open_work(step.inputs, step.spec, keep_project=True)
    return current() or work


def _of_the_data(spec: Spec) -> str:
    return Manifest().digest(spec)


def open_project(key: str) -> None:
    """Make a saved project the visitor's work."""
    projects = visitors.projects()
    saved, work, refused = projects.open(key), None, None
    if saved.manifest.tables:
        inputs = Inputs.restored(saved.manifest, saved.fetch)
        try:
            shared = _OPEN.get((key, saved.manifest.digest(saved.spec)))
            work = _checked(inputs, saved.spec, None, shared)
        except InputError as error:  # a later release checks more, and the user can answer it
            refused = Refused(inputs, saved.spec, error.with_traceback(None))
    _settle(
        OpenProject(projects, saved.name, key, saved.revision, saved.notes, saved.manifest),
        work,
    )
    st.session_state["refused"] = refused


def save(**changes: Inputs | str) -> None:
    """Store the open project as it is, with any new `inputs`, `name` or `notes`."""
    work, held = current(), project()
    assert held is not None
    held.save(work.whole_spec if work else None, **changes)


def close() -> None:
    """Leave the project, and let go of its data."""
    _settle(None, None)


def version(key: str, name: str, link: str | None = None) -> Version:
    """A saved version. The tab keeps the last few, and its access is checked each time."""
    projects, known = visitors.projects(), st.session_state.setdefault("versions", Memo())
    projects.versions(key, link)
    found: Version = known.get(
        "version", (key, name), lambda: projects.version(key, name, link), keep=3
    )
    return found


def _checked(
    inputs: Inputs, spec: Spec, earlier: Work | None, shared: Portfolio | None = None
) -> Work:
    run = open_run(inputs, spec, portfolio=shared)
    portfolio, spec = run.portfolio, run.spec
    if earlier:
        before = earlier.priced.portfolio
        specs = {
            name: inherit(own.portfolio, own.spec, before.covers.get(name, before))
            for name, own in run.fits.items()
        }
        spec = specs.get("") or with_covers(spec, specs)
    if portfolio.has_amounts and spec.commercial is None:
        spec = spec.replace(commercial={})
    work = Work(run.with_spec(spec))
    _ = portfolio.all_problems  # every column is read now, so that a doubt about one is raised here
    return work


def _settle(held: OpenProject | None, work: Work | None) -> None:
    if (earlier := current()) and not (work and work.jobs is earlier.jobs):
        earlier.jobs.stop()
    if work and held:
        work.project = held
        work.keep_on_disk()
        if held.id and not held.trouble:
            _OPEN[held.id, held.manifest.digest(work.whole_spec)] = work.priced.portfolio
    st.session_state.update(work=work, project=held, refused=None, offered=None)


def open_demo() -> None:
    """Make the synthetic demo the visitor's work."""
    made = showcase()
    name, districts = "Demo motor portfolio", "synthetic districts of France"
    open_work(
        Inputs(File(name, data=made.policies), made.boundaries, districts, synthetic=True),
        made.spec,
    )


def open_demo_panel() -> None:
    """Make the synthetic panel the visitor's work."""
    file = File("Demo household panel", data=demo_panel.demo_panel())
    open_work(Inputs(file, synthetic=True), demo_panel.SPEC)


def open_review_demo() -> None:
    """Make the synthetic book of three covers, with its tariff in force, the visitor's work."""
    made = review_demo()
    file, current = File("Demo rate review", data=made.policies), current_file(made.current)
    current.name = "current.csv"
    open_work(Inputs(file, synthetic=True, current=current), made.spec)
