"""The library's front door: from a portfolio and a spec to a tariff."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pricing_core.export.bundle import fit_files
from pricing_core.export.files import write_files
from pricing_core.geography.boundaries import Boundaries, read_boundaries
from pricing_core.models.search import Progress
from pricing_core.portfolio.reading import Data, read_frame
from pricing_core.portfolio.table import Table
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
        self.premiums: pd.DataFrame = outcome.premiums.copy()
        """The content of `premiums.csv`: annual values by GAM and GLM, a row for each policy."""
        self.summary: dict[str, Any] = outcome.summary()
        """The content of `summary.json`."""
        self.warnings: tuple[str, ...] = tuple(self.summary["warnings"])

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the files of `tariff fit` into a folder."""
        files = fit_files(self._outcome)
        write_files(Path(folder), {name: content() for name, content in files.items()})


def fit(
    data: Data,
    spec: Spec | str | PathLike[str] | None = None,
    *,
    boundaries: Boundaries | None = None,
    progress: Progress | None = None,
) -> Result:
    """Fit the GAMs, class their effects and fit the GLM tariff (Henckaerts et al. 2018).

    `data` is a frame, or a CSV or Parquet file. `spec` is a `Spec` or a TOML file; what it
    leaves out is proposed or tuned. `boundaries` is a GeoDataFrame or a boundary file.
    `progress` is called with a message and the share of that step that is done.
    Bad input raises `InputError`.
    """
    if not isinstance(spec, Spec):
        spec = Spec() if spec is None else Spec.load(spec)
    polygons = None if boundaries is None else read_boundaries(boundaries)
    study = Study(Table(read_frame(data)), spec.columns, polygons)
    return Result(Outcome(study, spec, progress))
