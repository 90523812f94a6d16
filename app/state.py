"""What one visitor is working on. Their run holds the only copy of their settings."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar
from uuid import uuid4

import streamlit as st

from app import visitors
from app.jobs import Jobs
from app.saving import OpenProject
from pricing_core.facade.charts import Outlines
from pricing_core.facade.checks import Validation, validate, validate_covers
from pricing_core.facade.common import InputError, Memo, Progress, quiet
from pricing_core.facade.data import (
    File,
    Inputs,
    Portfolio,
    current_file,
    demo_panel,
    review_demo,
    showcase,
)
from pricing_core.facade.models import TariffFit, inherit, without_scores
from pricing_core.facade.prices import ScoreRating, Tariff, rate_scores
from pricing_core.facade.settings import Spec, cover_of, with_covers
from pricing_core.facade.sharing import Covers, DiskCache, Run, Version, open_run

T = TypeVar("T")


@dataclass(frozen=True)
class Refused:
    """Files that could not be loaded. Other settings may yet let them through."""

    inputs: Inputs
    spec: Spec
    error: InputError
    token: str = field(default_factory=lambda: uuid4().hex)


class Work:
    """A visitor's run, with their background jobs and their project.

    Of several covers, one is chosen. `run`, `portfolio` and `spec` are then that cover's, so that a
    page need not know of the others. `priced` and `whole_spec` are of them all.
    """

    def __init__(self, run: Run | Covers) -> None:
        self.priced, self.cover = run, next(iter(run.fits))
        for fitted in run.fits.values():
            fitted.cache.queued = True
        self._token, self.jobs = uuid4().hex, Jobs()
        self._pages = {name: Memo() for name in run.fits}
        self.project: OpenProject | None = None
        self.whole_spec = run.completed_spec
        self.spec = self.spec

    @property
    def token(self) -> str:
        """Part of the key of each widget whose options come from this portfolio and cover."""
        return f"{self._token}{list(self._pages).index(self.cover) or ''}"

    @property
    def whole_token(self) -> str:
        """The same for a widget that stays as it is from cover to cover."""
        return self._token

    @property
    def run(self) -> Run:
        """That of the chosen cover."""
        return self.priced.runs[self.cover] if isinstance(self.priced, Covers) else self.priced

    @property
    def inputs(self) -> Inputs:
        """The files that the visitor brought."""
        return self.run.inputs

    @property
    def portfolio(self) -> Portfolio:
        """The checked policies."""
        return self.run.fitted.portfolio

    @property
    def spec(self) -> Spec:
        """The settings. Each change is saved at once."""
        return self.run.fitted.spec

    @spec.setter
    def spec(self, spec: Spec) -> None:
        spec = self._with_fingerprints(spec)
        self.whole_spec = with_covers(self.whole_spec, {self.cover: spec}) if self.cover else spec

    @property
    def whole_spec(self) -> Spec:
        """The settings of all covers, with those of the data and of the policy's expenses."""
        return self.priced.spec

    @whole_spec.setter
    def whole_spec(self, spec: Spec) -> None:
        self.priced = self.priced.with_spec(spec)
        if self.project:
            self.project.save(self.whole_spec)

    def change_all(self, change: Callable[[TariffFit], Spec]) -> None:
        """Give each cover the spec that `change` makes for it, if they can all be completed."""
        specs = {name: change(fitted) for name, fitted in self.priced.fits.items()}
        spec = with_covers(self.whole_spec, specs) if self.cover else specs[""]
        self.whole_spec = self.priced.with_spec(spec).completed_spec

    def change_policy(self, **values: Any) -> None:
        """Change keys of `[commercial]` that apply once to all covers."""
        self.whole_spec = self.whole_spec.replace(commercial=values)

    def keep_on_disk(self) -> None:
        """Let the fits use the project's disk cache, each cover under a scope of its own."""
        disk = self.project.disk_cache(self.whole_spec) if self.project else None
        for name, fitted in self.priced.fits.items():
            fitted.cache.disk = DiskCache(disk.folder, disk.scope + name) if disk else None

    def compare_with(self, against: tuple[str, Tariff] | None) -> None:
        """Measure the impact against a named tariff, or no longer."""
        self.priced = replace(self.priced, against=against)

    def _with_fingerprints(self, spec: Spec) -> Spec:
        """A change or a merge is tied to its risks at once, before any slider can move them."""
        models = cover_of(spec).values()
        sold = spec.commercial
        if any(m.merged or m.made_for for m in models) or (
            sold and (sold.manual_changes or sold.made_for)
        ):
            with suppress(InputError):  # which the pages show
                return self.run.with_spec(spec).fitted.with_fingerprints()
        return spec

    def scores(self, progress: Progress = quiet, spec: Spec | None = None) -> ScoreRating:
        """The claim-score models, with a first guess for any scale that is not set."""
        spec = spec or self.spec
        key = spec.replace(commercial=None, validation=None, credibility=None).to_toml()
        return self.remember(
            "scores", key, lambda: rate_scores(self.portfolio, spec, progress, search=False)
        )

    @property
    def search_key(self) -> str:
        """What a search of the scales depends on."""
        unused = dict.fromkeys(["commercial", "validation", "credibility"])
        free = {
            "scales": {},
            "in_tariff": False,
            "other_scores": None,
            "multi_product": True,
            "compare_families": False,
        }
        return without_scores(self.spec).replace(experience=free, **unused).to_toml()

    @property
    def validation_key(self) -> str:
        """What a validation depends on."""
        unused = dict.fromkeys(["commercial", "credibility", "trend", "review"])
        return "".join(own.spec.replace(**unused).to_toml() for own in self.priced.fits.values())

    def validator(self, **settings: Any) -> Callable[[Progress], dict[str, Validation]]:
        """What validates every cover, and under "" their sum or the lone one."""
        whole, fits = self.priced.portfolio, self.priced.fits
        specs = {name: own.spec.replace(validation=settings) for name, own in fits.items()}
        if self.cover:
            return partial(validate_covers, whole, specs)
        return lambda progress: {"": validate(whole, specs[""], progress)}

    def reported(self) -> Run | Covers:
        """The run for the exports, with any validation and claim scores of the present spec."""
        key = self.validation_key
        jobs = (self.jobs.get(name, key) for name in ("validation", "first_look"))
        done = (job.future for job in jobs if job and job.future.done())
        found: dict[str, Validation] = next(
            (future.result() for future in done if not future.exception()), {}
        )
        scores = self.scores() if self.spec.experience and self.spec.experience.scales else None
        if not found and scores is None:
            return self.priced  # with what it has computed already
        if isinstance(self.priced, Covers):
            return self.priced.validated(found)
        return replace(self.priced, validation=found.get(""), scores=scores)

    def fitted(self, progress: Progress = quiet) -> TariffFit:
        """The results of the present spec, for one page: they tell it of their progress."""
        return replace(self.run.fitted, progress=progress)

    def change(self, section: str, **values: Any) -> None:
        """Change some keys of one section of the spec."""
        self.spec = self.spec.replace(**{section: values})

    @property
    def model_names(self) -> tuple[str, ...]:
        """The models of the current spec."""
        return tuple(cover_of(self.spec))

    def adopt(
        self,
        spec: Spec,
        try_out: Callable[[TariffFit], object] = lambda fitted: None,
        progress: Progress = quiet,
    ) -> None:
        """Change the spec, unless `try_out` finds that it cannot be fitted."""
        fitted = replace(self.fitted(progress), spec=spec)
        try_out(fitted)
        self.spec = fitted.completed_spec

    def remember(self, name: str, key: Hashable, compute: Callable[[], T]) -> T:
        """A page's own result, kept for as long as its key stays the same."""
        return self._pages[self.cover].get(name, key, compute, keep=1)

    def outlines(self) -> Outlines:
        """The territories, ready to draw."""
        territories = self.portfolio.territories
        assert territories is not None
        return self.remember("outlines", (), lambda: Outlines(territories))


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
    try_out: Callable[[Work], object] = lambda work: None,
) -> None:
    """Make a portfolio the visitor's work. If it fails a check or `try_out`, the work before stays.

    Another portfolio starts another project. With `keep_terms`, the spec comes from the present
    work and is adapted to the new roles.
    """
    earlier, held = current(), project()
    work = _checked(inputs, spec, earlier if keep_terms else None)
    try_out(work)
    same = earlier.inputs.portfolio is inputs.portfolio if earlier else not inputs.synthetic
    if earlier and earlier.inputs is inputs:  # a job's key tells whether it still applies
        work.jobs = earlier.jobs
        work.compare_with(earlier.priced.against)
    if earlier and same and earlier.cover in work.priced.fits:
        work.cover = earlier.cover
    if held is None or not same:
        held = OpenProject(visitors.projects(), inputs.portfolio.name)
    held.save(work.whole_spec, inputs=inputs)
    _settle(held, work)


def open_project(key: str) -> None:
    """Make a saved project the visitor's work."""
    projects = visitors.projects()
    saved, work, refused = projects.open(key), None, None
    if saved.manifest.tables:
        inputs = Inputs.restored(saved.manifest, saved.fetch)
        try:
            work = _checked(inputs, saved.spec, None)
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
    st.session_state.pop("refused", None)
    _settle(None, None)


def version(key: str, name: str, link: str | None = None) -> Version:
    """A saved version. The tab keeps the last few, and its access is checked each time."""
    projects, known = visitors.projects(), st.session_state.setdefault("versions", Memo())
    projects.versions(key, link)
    found: Version = known.get(
        "version", (key, name), lambda: projects.version(key, name, link), keep=3
    )
    return found


def _checked(inputs: Inputs, spec: Spec, earlier: Work | None) -> Work:
    run = open_run(inputs, spec)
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
    st.session_state.update(work=work, project=held)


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
