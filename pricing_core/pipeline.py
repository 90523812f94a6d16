"""The library's front door: from a portfolio and a spec to a tariff."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pricing_core.export.bundle import fit_files
from pricing_core.export.files import write_files
from pricing_core.geography.boundaries import Boundaries, read_boundaries
from pricing_core.models.search import Progress
from pricing_core.portfolio.reading.files import Data, read_table
from pricing_core.spec import Spec
from pricing_core.stages.outcome import Outcome
from pricing_core.stages.study import Study
from pricing_core.tariff.tariff import Tariff


class Result:
    """What `fit` returns."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome
        self.spec: Spec = outcome.spec
        """The spec with everything filled in that was proposed or tuned."""
        self.tariff: Tariff = outcome.tariff
        self.premiums: pd.DataFrame = outcome.premiums.copy(deep=False)
        """The content of `premiums.csv`: annual values by GAM and GLM, a row for each policy."""
        self.summary: dict[str, Any] = outcome.summary()
        """The content of `summary.json`."""
        self.warnings: tuple[str, ...] = tuple(self.summary["warnings"])

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the files of `tariff fit` into a folder."""
        write_files(Path(folder), fit_files(self._outcome))


def fit(
    data: Data,
    spec: Spec | str | PathLike[str] | None = None,
    *,
    boundaries: Boundaries | None = None,
    claims: Data | None = None,
    progress: Progress | None = None,
) -> Result:
    """Fit the GAMs, class their effects and fit the GLM tariff (Henckaerts et al. 2018).

    `data` is a frame or a file. `spec` is a `Spec` or a TOML file; what it leaves out is proposed
    or tuned. `boundaries` is a map, or a table of territories and their coordinates. `claims` is
    a table with a row for each claim. `progress` is called with a message and the share of that
    step that is done. Bad input raises `InputError`.
    """
    return Result(Outcome(*open_study(data, spec, boundaries, claims), progress))


def open_study(
    data: Data,
    spec: Spec | str | PathLike[str] | None,
    boundaries: Boundaries | None,
    claims: Data | None,
) -> tuple[Study, Spec]:
    """Read and check all the inputs."""
    if not isinstance(spec, Spec):
        spec = Spec() if spec is None else Spec.load(spec)
    polygons = None if boundaries is None else read_boundaries(boundaries)
    table = (
        None if claims is None else read_table(claims, spec.claims.reading if spec.claims else None)
    )
    return Study(read_table(data, spec.reading), spec, polygons, table), spec
