"""All the files of a fit, and how a project stores them."""

import hashlib
import io
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from pydantic import Field

from pricing_core.errors import InputError
from pricing_core.geography.boundaries import Boundaries, read_boundaries
from pricing_core.geography.formats import from_wkb
from pricing_core.geography.systems import DEGREES
from pricing_core.in_force import price_list
from pricing_core.in_force.current import InForce, Source, derived_in, in_force, read_source
from pricing_core.memo import lazy
from pricing_core.portfolio.reading.database import Database
from pricing_core.portfolio.reading.files import Data, read_table
from pricing_core.portfolio.table import Table
from pricing_core.runs.files import Blob, File, KeptTable, frame_in, mixed_as_text
from pricing_core.spec import DATA_SECTIONS, Spec, claims_reading
from pricing_core.spec.covers import OWN_SECTIONS
from pricing_core.spec.data import Reading
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.preparation import prepare
from pricing_core.stored import Stored, is_empty, read_bytes
from pricing_core.tariff.tariff import Tariff

TABLES = ("portfolio", "claims", "history")


class Origin(NamedTuple):
    """What a report says of an input, so that it can be told from any other."""

    role: str
    name: str
    sha256: str


class KeptMap(Stored):
    """Boundaries as GeoParquet."""

    name: str | None
    table: Blob
    about: dict[str, str | int | None]


class KeptFile(Stored):
    """A file as it was given."""

    name: str
    original: Blob


class Manifest(Stored):
    """What a project holds on disk. One that came without its policies has no tables."""

    tables: dict[str, KeptTable] = Field(default_factory=dict)
    boundaries: KeptMap | None = None
    synthetic: bool = False
    current: KeptFile | None = Field(None, exclude_if=is_empty)
    """The tariff in force."""

    @property
    def blobs(self) -> set[str]:
        """The name of every stored file that it refers to."""
        names = [name for kept in self.tables.values() for name in (kept.table, kept.original)]
        names += [self.current.original] if self.current else []
        return set(filter(None, [*names, self.boundaries.table if self.boundaries else None]))

    def digest(self, spec: Spec) -> str:
        """The scope of a project's disk cache: it changes with all that decides the portfolio."""
        unread = {"shape", "multi_product", "choose_on", "compare_families"}
        if not (spec.experience and spec.experience.in_tariff):
            unread |= {"scales", "other_scores"}
        sections = {*DATA_SECTIONS, "experience"}
        settings = spec.model_dump_json(include=sections, exclude={"experience": unread})
        for name, cover in spec.covers.items():
            settings += name + cover.model_dump_json(exclude={*OWN_SECTIONS} - {"development"})
        return hashlib.sha256(f"{sorted(self.blobs)}{settings}".encode()).hexdigest()


@dataclass(frozen=True)
class Inputs:
    """A portfolio file and its companions: all that a fit rests on besides the spec."""

    portfolio: File
    boundaries: gpd.GeoDataFrame | None = None
    boundaries_name: str | None = None
    claims: File | None = None
    history: File | None = None
    spec_name: str | None = None
    synthetic: bool = False
    boundaries_file: File | None = None
    """What `boundaries` was read from, if that is still at hand."""
    current: File | None = None
    """The tariff in force, from `current_file`."""

    @classmethod
    def of(
        cls,
        portfolio: Data,
        boundaries: Boundaries | None = None,
        claims: Data | None = None,
        history: Data | None = None,
        current: Data | Tariff | None = None,
    ) -> "Inputs":
        """From paths or frames."""
        given = {"boundaries_file": boundaries, "claims": claims, "history": history}
        files: dict[str, Any] = {
            key: File.of(data) for key, data in given.items() if data is not None
        }
        shapes = None if boundaries is None else read_boundaries(boundaries)
        files["current"] = None if current is None else current_file(current)
        return cls(File.of(portfolio), shapes, **files)

    @classmethod
    def restored(cls, manifest: Manifest, fetch: Callable[[str], bytes]) -> "Inputs":
        """From a manifest that has a portfolio. `fetch` gives a stored file's content."""
        files: dict[str, Any] = {
            role: File.restored(manifest.tables[role], fetch)
            for role in TABLES
            if role in manifest.tables
        }
        return cls(**files, **restored_companions(manifest, fetch), synthetic=manifest.synthetic)

    @property
    def files(self) -> dict[str, File]:
        """The tables, by role."""
        return {role: file for role in TABLES if (file := getattr(self, role))}

    def origins(self) -> list[Origin]:
        """The role, name and digest of each file."""
        files = {"portfolio": self.portfolio, "boundaries": self.boundaries_file} | self.files
        files |= {"tariff in force": self.current}
        return [Origin(role, file.name, file.sha256) for role, file in files.items() if file]

    def digests(self) -> dict[str, str]:
        """The SHA-256 of each file, by role."""
        return {origin.role: origin.sha256 for origin in self.origins()}

    def prepare(self, spec: Spec) -> Portfolio:
        """Read the files and check them under the spec's data sections."""
        tables = {role: file.table(_reading(role, spec)) for role, file in self.files.items()}
        return prepare(
            tables["portfolio"], spec, self.boundaries, tables.get("claims"), tables.get("history")
        )

    @lazy
    def source(self) -> Source | None:
        """The tariff in force, as it is written."""
        return read_source(self.current.content, self.current.name) if self.current else None

    def with_its_columns(self, spec: Spec) -> Spec:
        """The spec with the derived columns that the tariff in force rates and the file lacks."""
        theirs = derived_in(self.source) if self.source is not None else {}
        for name in (
            name for name in theirs if spec.derived.get(name, theirs[name]) != theirs[name]
        ):
            raise InputError(
                f"The tariff in force derives {name!r} as {theirs[name]}, and the spec in another "
                "way. Give the spec's column another name."
            )
        names = self.portfolio.table(spec.reading).names if theirs else ()
        more = {name: text for name, text in theirs.items() if name not in names}
        return spec.model_copy(update={"derived": more | spec.derived}) if more else spec

    def in_force(self, portfolio: Portfolio) -> InForce | None:
        """The tariff in force, matched to the portfolio."""
        if self.current is None or self.source is None:
            return None
        if not portfolio.has_amounts:
            raise InputError("A tariff in force can be reviewed only with claim amounts.")
        covers = {
            name: (own, own.within[1]) for name, own in portfolio.covers.items() if own.within
        }
        return in_force(self.source, self.current.name, portfolio, covers)

    def store(
        self, spec: Spec, has: Callable[[str], bool], put: Callable[[bytes, str], str]
    ) -> Manifest:
        """Write each file as Parquet with `put`, and list them. `has` tells what is stored."""
        tables = {
            role: file.store(_reading(role, spec), has, put) for role, file in self.files.items()
        }
        kept = None
        if self.boundaries is not None:
            stream = io.BytesIO()
            self.boundaries.astype(mixed_as_text(self.boundaries)).to_parquet(stream)
            about = json.loads(json.dumps(self.boundaries.attrs, default=str))
            kept = KeptMap(
                name=self.boundaries_name, table=put(stream.getvalue(), "parquet"), about=about
            )
        file = self.current
        current = KeptFile(name=file.name, original=put(file.content, "original")) if file else None
        return Manifest(tables=tables, boundaries=kept, synthetic=self.synthetic, current=current)


def current_file(given: Data | Tariff) -> File:
    """A tariff in force as one file. A price list takes in the `zones.csv` that lies beside it."""
    if isinstance(given, Tariff):
        return File("the tariff in force", given.to_json().encode())
    if isinstance(given, pd.DataFrame | Database):
        frame = given if isinstance(given, pd.DataFrame) else read_table(given).frame
        return File("the tariff in force", frame.to_csv(index=False).encode())
    path, content = Path(given), read_bytes(given)
    source, zones = read_source(content, path.name), path.with_name("zones.csv")
    if isinstance(source, Table) and price_list.is_price_list(source) and zones.exists():
        lines = price_list.with_territories(price_list.listed(source), read_table(zones))
        content = lines.to_csv(index=False).encode()
    return File(path.name, content)


def restored_companions(manifest: Manifest, fetch: Callable[[str], bytes]) -> dict[str, Any]:
    """A manifest's boundaries and tariff in force, as fields of `Inputs`."""
    kept = manifest.current
    current = {"current": File(kept.name, fetch(kept.original))} if kept else {}
    if manifest.boundaries is None:
        return current
    try:
        fields = frame_in(fetch(manifest.boundaries.table), "the boundaries")
        polygons = from_wkb(fields.pop("geometry"))
        shapes = gpd.GeoDataFrame(fields, geometry=np.array(polygons), crs=DEGREES)
    except (ValueError, KeyError):
        raise InputError("The project's boundaries are damaged.") from None
    shapes.attrs.update(manifest.boundaries.about.items())
    return current | {"boundaries": shapes, "boundaries_name": manifest.boundaries.name}


def _reading(role: str, spec: Spec) -> Reading:
    return {"portfolio": spec.reading, "claims": claims_reading(spec)}.get(role, Reading())
