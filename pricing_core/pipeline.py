"""The library's front door: from a portfolio and a spec to a tariff."""

import hashlib
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pricing_core.errors import InputError, suggestion
from pricing_core.export.bundle import save_fit
from pricing_core.export.dossier import Dossier, Origin
from pricing_core.geography.boundaries import Boundaries, read_boundaries
from pricing_core.parallel import Progress
from pricing_core.portfolio.reading.files import Data, read_table
from pricing_core.spec import Spec, claims_reading
from pricing_core.stages.outcome import Outcome
from pricing_core.stages.study import Study
from pricing_core.tariff.tariff import Tariff
from pricing_core.validation.holdout import validate


class Result:
    """What `fit` returns."""

    def __init__(self, dossier: Dossier) -> None:
        self._dossier, outcome = dossier, dossier.outcome
        self.spec: Spec = outcome.spec
        """The spec with everything filled in that was proposed or tuned."""
        self.tariff: Tariff = outcome.tariff
        self.premiums: pd.DataFrame = outcome.premiums.copy(deep=False)
        """The content of `premiums.csv`: annual values, with a row for each policy."""
        self.summary: dict[str, Any] = dossier.summary()
        """The content of `summary.json`."""
        self.validation: dict[str, Any] | None = (
            dossier.validation.by_model() if dossier.validation else None
        )
        """The content of `validation.json`, if the spec has a `[validation]` section."""
        self.warnings: tuple[str, ...] = tuple(self.summary["warnings"])

    def table(self, name: str) -> pd.DataFrame:
        """A table that `save` writes as CSV, such as `"contrasts"`, or one made on request."""
        tables = self._dossier.tables | self._dossier.on_request
        if name not in tables:
            raise InputError(f"This fit has no table {name!r}. {suggestion(name, tables)}")
        return tables[name]().copy()

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the files of `tariff fit` into a folder."""
        save_fit(self._dossier, Path(folder))


def fit(
    data: Data,
    spec: Spec | str | PathLike[str] | None = None,
    *,
    boundaries: Boundaries | None = None,
    claims: Data | None = None,
    against: Tariff | str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Fit the GAMs, class their effects and fit the GLM tariff (Henckaerts et al. 2018).

    `data` is a frame or a file. `spec` is a `Spec` or a TOML file; what it leaves out is proposed
    or tuned. `boundaries` is a map, or a table of territories and their coordinates. `claims` is
    a table with a row for each claim. `against` is a tariff to measure the impact against.
    `progress` is called with a message and the share of that step that is done. Bad input raises
    `InputError`.
    """
    return Result(open_dossier(data, spec, boundaries, claims, against, progress))


def open_dossier(
    data: Data,
    spec: Spec | str | PathLike[str] | None,
    boundaries: Boundaries | None,
    claims: Data | None,
    against: Tariff | str | PathLike[str] | None,
    progress: Progress | None,
) -> Dossier:
    """Read the inputs, and run any validation. The rest is computed as it is asked for."""
    other = against if against is None or isinstance(against, Tariff) else Tariff.load(against)
    study, spec = open_study(data, spec, boundaries, claims)
    outcome = Outcome(study, spec, progress)
    validation = validate(study, spec, progress) if spec.validation else None
    inputs = {"portfolio": data, "boundaries": boundaries, "claims": claims}
    origins = [_origin(role, given) for role, given in inputs.items() if given is not None]
    return Dossier(outcome, origins, other, validation)


def _origin(role: str, given: Data) -> Origin:
    if isinstance(given, pd.DataFrame):
        return Origin.of(role, f"a frame of {len(given):,} rows", given)
    with Path(given).open("rb") as stream:
        return Origin(role, Path(given).name, hashlib.file_digest(stream, "sha256").hexdigest())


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
    table = None if claims is None else read_table(claims, claims_reading(spec))
    return Study(read_table(data, spec.reading), spec, polygons, table), spec
