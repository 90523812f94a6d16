"""The library's front door: from a portfolio and a spec to a tariff."""

from copy import deepcopy
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pricing_core.errors import InputError, suggestion
from pricing_core.experience.credibility import from_columns
from pricing_core.export.bundle import save_fit
from pricing_core.geography.boundaries import Boundaries
from pricing_core.parallel import Progress, quiet
from pricing_core.portfolio.reading.files import Data, read_table
from pricing_core.portfolio.triangles import read_triangles, with_triangles
from pricing_core.runs.covers import Covers, open_run
from pricing_core.runs.inputs import Inputs
from pricing_core.runs.run import Run
from pricing_core.runs.tables import on_request
from pricing_core.spec import Spec
from pricing_core.tariff.tariff import Tariff


class Result:
    """What `fit` returns."""

    def __init__(self, run: Run | Covers) -> None:
        self._run, found = run, run.validation
        self.spec: Spec = run.resolved_spec
        """The spec with everything filled in that was proposed or tuned."""
        self.tariff: Tariff = run.tariff
        self.premiums: pd.DataFrame = run.premiums.copy(deep=False)
        """The content of `premiums.csv`: annual values, with a row for each policy."""
        self.summary: dict[str, Any] = deepcopy(run.summary())
        """The content of `summary.json`."""
        self.validation: dict[str, Any] | None = found.by_model() if found else None
        """The content of `validation.json`, if the spec has a `[validation]` section."""
        self.warnings: tuple[str, ...] = tuple(self.summary["warnings"])

    def table(self, name: str) -> pd.DataFrame:
        """A table that `save` writes as CSV, such as `"contrasts"`, or one made on request."""
        tables = self._run.tables | on_request(self._run.fits)
        if name not in tables:
            raise InputError(f"This fit has no table {name!r}. {suggestion(name, tables)}")
        return tables[name]().copy()

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the files of `tariff fit` into a folder."""
        save_fit(self._run, Path(folder))


def fit(
    data: Data,
    spec: Spec | str | PathLike[str] | None = None,
    *,
    boundaries: Boundaries | None = None,
    claims: Data | None = None,
    history: Data | None = None,
    against: Tariff | str | PathLike[str] | None = None,
    progress: Progress | None = None,
    current: Tariff | Data | None = None,
    triangle: Data | None = None,
) -> Result:
    """Fit the GAMs, class their effects and fit the GLM tariff.

    `data` is a frame or a file. `spec` is a `Spec` or a TOML file; what it leaves out is proposed
    or tuned. `boundaries` is a map, or a table of territories and their coordinates. `claims` is
    a table with a row for each claim. `history` holds a panel's claims from before its periods.
    `against` is a tariff to measure the impact against. `current` is the tariff in force: a
    `Tariff`, or a `tariff.json`, a price list or a plain sheet. `triangle` develops immature years.
    `progress` is called with a message and the share of that step that is done. Bad input raises
    `InputError`.
    """
    inputs = Inputs.of(data, boundaries, claims, history, current)
    return Result(whole_run(inputs, as_spec(spec, triangle), against, progress or quiet))


def credibility(data: Data, *, group: str, ratio: str, weight: str) -> dict[str, Any]:
    """Bühlmann–Straub premiums from a table with a row for each group and period.

    Returns the `collective`, the `premiums` and `z` by group, the variances `within` and
    `between` the groups, and `notes`.
    """
    return from_columns(read_table(data), group, ratio, weight).figures()


def whole_run(
    inputs: Inputs, spec: Spec, against: Tariff | str | PathLike[str] | None, progress: Progress
) -> Run | Covers:
    """Open and finish a run, for `fit` and the command."""
    if inputs.history and spec.experience is None:
        raise InputError("A history is for claim scores, so the spec needs [experience].")
    other = against if against is None or isinstance(against, Tariff) else Tariff.load(against)
    run, named = open_run(inputs, spec, progress).finish(), other and ("the other tariff", other)
    return replace(run, against=named) if named else run


def as_spec(spec: Spec | str | PathLike[str] | None, triangle: Data | None = None) -> Spec:
    """A spec, the one in a file, or the empty one; with any triangles of a file in it."""
    own = spec if isinstance(spec, Spec) else Spec() if spec is None else Spec.load(spec)
    return own if triangle is None else with_triangles(own, read_triangles(triangle))
