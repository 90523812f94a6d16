"""The library's front door: from a portfolio and a spec to a tariff."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pricing_core.errors import InputError, suggestion
from pricing_core.experience.credibility import from_columns
from pricing_core.experience.rating import rate_scores
from pricing_core.export.bundle import save_fit
from pricing_core.export.dossier import Dossier, Origin
from pricing_core.geography.boundaries import Boundaries, read_boundaries
from pricing_core.parallel import Progress, quiet
from pricing_core.portfolio.reading.files import Data, files_of, read_table
from pricing_core.spec import Spec, claims_reading
from pricing_core.stages.portfolio import Portfolio, prepare
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.tariff.tariff import Tariff
from pricing_core.validation.holdout import validate


@dataclass(frozen=True)
class Inputs:
    """The files or frames of one fit."""

    portfolio: Data
    boundaries: Boundaries | None = None
    claims: Data | None = None
    history: Data | None = None

    def read(self, spec: Spec) -> Callable[[Spec], Portfolio]:
        """Read them all. Returns what checks them under a spec."""
        return partial(
            prepare,
            read_table(self.portfolio, spec.reading),
            boundaries=None if self.boundaries is None else read_boundaries(self.boundaries),
            claims=None if self.claims is None else read_table(self.claims, claims_reading(spec)),
            history=None if self.history is None else read_table(self.history),
        )


class Result:
    """What `fit` returns."""

    def __init__(self, dossier: Dossier) -> None:
        self._dossier, fitted = dossier, dossier.fitted
        self.spec: Spec = fitted.resolved_spec
        """The spec with everything filled in that was proposed or tuned."""
        self.tariff: Tariff = fitted.tariff
        self.premiums: pd.DataFrame = fitted.premiums.copy(deep=False)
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
    history: Data | None = None,
    against: Tariff | str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Fit the GAMs, class their effects and fit the GLM tariff (Henckaerts et al. 2018).

    `data` is a frame or a file. `spec` is a `Spec` or a TOML file; what it leaves out is proposed
    or tuned. `boundaries` is a map, or a table of territories and their coordinates. `claims` is
    a table with a row for each claim. `history` holds a panel's claims from before its periods.
    `against` is a tariff to measure the impact against.
    `progress` is called with a message and the share of that step that is done. Bad input raises
    `InputError`.
    """
    inputs = Inputs(data, boundaries, claims, history)
    return Result(open_dossier(inputs, spec, against, progress or quiet))


def credibility(data: Data, *, group: str, ratio: str, weight: str) -> dict[str, Any]:
    """Bühlmann–Straub premiums from a table with a row for each group and period.

    Returns the `collective`, the `premiums` and `z` by group, the variances `within` and
    `between` the groups, and `notes`.
    """
    return from_columns(read_table(data), group, ratio, weight).figures()


def open_dossier(
    inputs: Inputs,
    spec: Spec | str | PathLike[str] | None,
    against: Tariff | str | PathLike[str] | None,
    progress: Progress,
) -> Dossier:
    """Read the inputs, and run any search and validation. The rest is computed when asked for."""
    other = against if against is None or isinstance(against, Tariff) else Tariff.load(against)
    spec = as_spec(spec)
    if inputs.history is not None and spec.experience is None:
        raise InputError("A history is for claim scores, so the spec needs [experience].")
    build = inputs.read(spec)
    portfolio, scores = build(spec), None
    if spec.experience:
        scores = rate_scores(portfolio, spec, progress)
        spec = spec.replace(experience=scores.settled())
        portfolio = build(spec) if scores.panel.settings.in_tariff else portfolio
    fitted = TariffFit.of(portfolio, spec, progress)
    fitted.require_sound()
    validation = validate(portfolio, spec, progress) if spec.validation else None
    origins = [_origin(role, given) for role, given in vars(inputs).items() if given is not None]
    return Dossier(fitted, origins, other, validation, scores)


def as_spec(spec: Spec | str | PathLike[str] | None) -> Spec:
    """A spec, the one in a file, or the empty one."""
    return spec if isinstance(spec, Spec) else Spec() if spec is None else Spec.load(spec)


def _origin(role: str, given: Data) -> Origin:
    if isinstance(given, pd.DataFrame):
        return Origin.of(role, f"a frame of {len(given):,} rows", given)
    path, digest = Path(given), hashlib.sha256()
    for file in files_of(path):
        if file != path:  # a part's folders hold values of its rows
            digest.update(file.relative_to(path).as_posix().encode())
        with file.open("rb") as stream:
            hashlib.file_digest(stream, lambda: digest)
    return Origin(role, path.name, digest.hexdigest())
