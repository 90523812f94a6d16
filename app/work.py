"""What one visitor is working on. Their run holds the only copy of their settings."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar
from uuid import uuid4

from app.jobs import Jobs
from app.saving import OpenProject
from app.undo import Step, Steps
from pricing_core.facade.charts import Outlines
from pricing_core.facade.common import InputError, Memo, Progress, quiet
from pricing_core.facade.data import (
    Inputs,
    Portfolio,
)
from pricing_core.facade.models import Movement, Standing, TariffFit, without_scores
from pricing_core.facade.prices import ScoreRating, Tariff, rate_scores
from pricing_core.facade.settings import READERS_SECTIONS, Spec, cover_of, with_covers
from pricing_core.facade.sharing import Covers, DiskCache, Run

T = TypeVar("T")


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
        self.steps = Steps()
        self.standings: dict[str, tuple[Standing, Movement | None, str]] = {}
        """By cover: the tariff that Factors last showed, and the change that led to it."""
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
        key = text_without(spec, "commercial", "validation", "credibility")
        return self.remember(
            "scores", key, lambda: rate_scores(self.portfolio, spec, progress, search=False)
        )

    @property
    def search_key(self) -> str:
        """What a search of the scales depends on."""
        free = {
            "scales": {},
            "in_tariff": False,
            "other_scores": None,
            "multi_product": True,
            "compare_families": False,
        }
        return text_without(
            without_scores(self.spec).replace(experience=free),
            "commercial",
            "validation",
            "credibility",
        )

    def key_without(self, *sections: str) -> str:
        """The chosen cover's settings as text, less these sections and those for readers."""
        return text_without(self.spec, *sections)

    def note_step(self) -> None:
        """Let whatever has changed since the last call be undone as one."""
        self.steps.note(Step(self.inputs, self.whole_spec))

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
        places = self.spec.labels.places
        return self.remember("outlines", places, lambda: Outlines(territories, places))


def text_without(spec: Spec, *sections: str) -> str:
    """A key for a result that depends neither on these sections nor on those for readers."""
    unused = {key: getattr(Spec(), key) for key in (*sections, *READERS_SECTIONS)}
    return spec.model_copy(update=unused).to_toml()
