"""What one visitor is working on. The spec is the only copy of their settings."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar
from uuid import uuid4

import geopandas as gpd
import pandas as pd
import streamlit as st

from app.jobs import Job
from pricing_core.charts.maps import Outlines
from pricing_core.errors import UnsettledError
from pricing_core.experience.rating import ScoreRating, rate_scores
from pricing_core.export.dossier import Dossier, Origin
from pricing_core.parallel import Progress, quiet
from pricing_core.portfolio import demo_panel
from pricing_core.portfolio.demo import demo
from pricing_core.portfolio.reading.binary import sheet_names
from pricing_core.portfolio.reading.files import parse_table, read_table
from pricing_core.portfolio.table import Table
from pricing_core.spec import Spec, claims_reading, model_names
from pricing_core.spec.data import Reading
from pricing_core.spec.models import ModelName
from pricing_core.stages.completion import complete, inherit, without_scores
from pricing_core.stages.outcome import Outcome
from pricing_core.stages.study import Study
from pricing_core.tariff.tariff import Tariff

T = TypeVar("T")


class File:
    """An uploaded table. Its content is kept, so that it can be read again in another way."""

    def __init__(
        self, name: str, content: bytes = b"", *, frame: pd.DataFrame | None = None
    ) -> None:
        self.name, self.content, self._frame = name, content, frame
        self._read: tuple[Reading, Table] | None = None
        self._offered: tuple[str, ...] = ()
        self._origin: Origin | None = None

    @property
    def sheets(self) -> tuple[str, ...]:
        """The sheets, or R objects, to choose from."""
        return self._offered or tuple(sheet_names(self.content))

    def origin(self, role: str) -> Origin:
        """The file's name and digest."""
        if self._origin is None:
            content = self.content if self._frame is None else self._frame
            self._origin = Origin.of(role, self.name, content)
        return self._origin

    def table(self, reading: Reading) -> Table:
        """The table under these settings."""
        if self._read is None or self._read[0] != reading:
            try:
                table = (
                    parse_table(self.content, self.name, reading)
                    if self._frame is None
                    else read_table(self._frame, reading)
                )
            except UnsettledError as doubt:
                self._offered = doubt.options or self._offered
                raise
            self._read = reading, table
        return self._read[1]


@dataclass(frozen=True)
class Source:
    """The files that a visitor brought."""

    portfolio: File
    boundaries: gpd.GeoDataFrame | None = None
    boundaries_name: str | None = None
    claims: File | None = None
    history: File | None = None
    spec_name: str | None = None
    synthetic: bool = False


@dataclass
class Work:
    """A checked portfolio and its spec. Results are remembered in the study, so per visitor."""

    source: Source
    study: Study
    spec: Spec
    token: str = field(default_factory=lambda: uuid4().hex)
    """Part of the key of each widget whose options come from this portfolio."""
    against: tuple[str, Tariff] | None = None
    """Another tariff that premiums are compared with, and its name."""
    jobs: dict[str, Job] = field(default_factory=dict)

    def start(self, name: str, key: Hashable, compute: Callable[[Progress], object]) -> None:
        """Begin slow work in the background, in place of any of the same name."""
        if name in self.jobs:
            self.jobs[name].stopped.set()
        self.jobs[name] = Job.start(key, compute)

    def job(self, name: str, key: Hashable) -> Job | None:
        """The job of this name. One for other settings is stopped and forgotten."""
        if name in self.jobs and self.jobs[name].key != key:
            self.jobs.pop(name).stopped.set()
        return self.jobs.get(name)

    def scores(self, progress: Progress = quiet, spec: Spec | None = None) -> ScoreRating:
        """The claim-score models, with a first guess for any scale that is not set."""
        spec = spec or self.spec
        key = spec.replace(commercial=None, validation=None, credibility=None).to_toml()
        return self.remember(
            "scores", key, lambda: rate_scores(self.study, spec, progress, search=False)
        )

    @property
    def search_key(self) -> str:
        """What a search of the scales depends on."""
        unused = dict.fromkeys(["commercial", "validation", "credibility"])
        free = {"scales": {}, "in_tariff": False, "multi_product": True, "compare_families": False}
        return without_scores(self.spec).replace(experience=free, **unused).to_toml()

    @property
    def validation_key(self) -> str:
        """What a validation depends on."""
        return self.spec.replace(commercial=None, credibility=None).to_toml()

    def dossier(self) -> Dossier:
        """What the exports draw on. It reports no progress, so that a download can use it."""
        files = {
            "portfolio": self.source.portfolio,
            "claims": self.source.claims,
            "history": self.source.history,
        }
        origins = [file.origin(role) for role, file in files.items() if file]
        jobs = (self.job(name, self.validation_key) for name in ("validation", "first_look"))
        done = (job.future for job in jobs if job and job.future.done())
        validation = next((future.result() for future in done if not future.exception()), None)
        scores = self.scores() if self.spec.experience and self.spec.experience.scales else None
        return Dossier(
            self.outcome(), origins, self.against[1] if self.against else None, validation, scores
        )

    def outcome(self, progress: Progress | None = None) -> Outcome:
        """The results of the current spec."""
        return Outcome(self.study, self.spec, progress)

    def change(self, section: str, **values: Any) -> None:
        """Change some keys of one section of the spec."""
        self.spec = self.spec.replace(**{section: values})

    @property
    def model_names(self) -> tuple[ModelName, ...]:
        """The models of the current spec."""
        return model_names(self.spec)

    def adopt(self, spec: Spec, try_out: Callable[[Outcome], object], progress: Progress) -> None:
        """Change the spec, unless `try_out` finds that it cannot be fitted."""
        spec = complete(self.study, spec)
        try_out(Outcome(self.study, spec, progress))
        self.spec = spec

    def remember(self, name: str, key: Hashable, compute: Callable[[], T]) -> T:
        """A page's own result, kept for as long as its key stays the same."""
        return self.study.memo.get(f"page_{name}", key, compute, keep=1)

    def outlines(self) -> Outlines:
        """The territories, ready to draw."""
        territories = self.study.territories
        assert territories is not None
        return self.remember("outlines", (), lambda: Outlines(territories))


def current() -> Work | None:
    """The visitor's work, if they have loaded a portfolio."""
    work: Work | None = st.session_state.get("work")
    return work


def open_work(source: Source, spec: Spec, *, keep_terms: bool = False) -> None:
    """Make a portfolio the visitor's work. If it fails a check, the work before it stays.

    With `keep_terms`, the spec comes from the present work and is adapted to the new roles.
    """
    reading = claims_reading(spec)
    claims = source.claims.table(reading) if source.claims else None
    history = source.history.table(Reading()) if source.history and spec.experience else None
    study = Study(source.portfolio.table(spec.reading), spec, source.boundaries, claims, history)
    earlier = current()
    spec = inherit(study, spec, earlier.study) if keep_terms and earlier else complete(study, spec)
    if study.portfolio.has_amounts and spec.commercial is None:
        spec = spec.replace(commercial={})
    _ = study.problems  # every column is read now, so that a doubt about one is raised here
    work = st.session_state["work"] = Work(source, study, spec)
    if earlier and earlier.source is source:  # a job's key tells whether it still applies
        work.jobs, work.against = earlier.jobs, earlier.against
    elif earlier:
        for job in earlier.jobs.values():
            job.stopped.set()


def open_demo() -> None:
    """Make the synthetic demo the visitor's work."""
    made = demo()
    name, districts = "Demo motor portfolio", "synthetic districts of France"
    open_work(
        Source(File(name, frame=made.policies), made.boundaries, districts, synthetic=True),
        made.spec,
    )


def open_demo_panel() -> None:
    """Make the synthetic panel the visitor's work."""
    file = File("Demo household panel", frame=demo_panel.demo_panel())
    open_work(Source(file, synthetic=True), demo_panel.SPEC)
