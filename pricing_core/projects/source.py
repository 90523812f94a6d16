"""The files that a project rests on: in memory, and as Parquet beside their originals."""

import hashlib
import io
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from pydantic import Field

from pricing_core.errors import InputError, UnsettledError
from pricing_core.export.dossier import Origin, mixed_as_text
from pricing_core.geography.formats import from_wkb
from pricing_core.geography.systems import DEGREES
from pricing_core.portfolio.reading.binary import sheet_names
from pricing_core.portfolio.reading.files import parse_table, read_table
from pricing_core.portfolio.reading.limits import check_shape
from pricing_core.portfolio.table import Table
from pricing_core.spec import DATA_SECTIONS, Spec, claims_reading
from pricing_core.spec.data import Reading
from pricing_core.stages.portfolio import Portfolio, prepare
from pricing_core.stored import Stored

BLOB = r"[0-9a-f]{64}\.(parquet|original)"
Blob = Annotated[str, Field(pattern=f"^{BLOB}$")]
"""A stored file, which is named by its SHA-256."""
TABLES = ("portfolio", "claims", "history")


class KeptTable(Stored):
    """A table as it was read, and the upload that it can be read from in another way."""

    name: str
    sha256: str
    table: Blob
    original: Blob | None
    reading: Reading
    separator: str | None
    notes: tuple[str, ...]
    sheets: tuple[str, ...]


class KeptMap(Stored):
    """Boundaries as GeoParquet."""

    name: str | None
    table: Blob
    about: dict[str, str | int | None]


class Manifest(Stored):
    """What a project holds on disk. One that came without its policies has no tables."""

    tables: dict[str, KeptTable] = Field(default_factory=dict)
    boundaries: KeptMap | None = None
    synthetic: bool = False

    @property
    def blobs(self) -> set[str]:
        """Every file that it names."""
        names = [name for kept in self.tables.values() for name in (kept.table, kept.original)]
        return set(filter(None, [*names, self.boundaries.table if self.boundaries else None]))

    def digest(self, spec: Spec) -> str:
        """Names the rows and columns that a spec makes of these files."""
        layout = {"customer", "product", "priced", "covers", "first_period", "in_tariff"}
        layout |= (
            {"scales", "other_scores"} if spec.experience and spec.experience.in_tariff else set()
        )
        sections: dict[str, Any] = dict.fromkeys(DATA_SECTIONS, True)
        settings = spec.model_dump_json(include=sections | {"experience": layout})
        return hashlib.sha256(f"{sorted(self.blobs)}{settings}".encode()).hexdigest()


class File:
    """An uploaded table, or a frame. An upload is kept, to be read again in another way."""

    def __init__(
        self,
        name: str,
        content: bytes | Callable[[], bytes] = b"",
        *,
        frame: pd.DataFrame | None = None,
    ) -> None:
        self.name, self._content, self._frame = name, content, frame
        self._read: tuple[Reading, Table] | None = None
        self._offered: tuple[str, ...] = ()
        self.kept: KeptTable | None = None
        """How it was last stored."""

    @classmethod
    def restored(cls, kept: KeptTable, fetch: Callable[[str], bytes]) -> "File":
        """From its stored form. The original is fetched only if the reading changes."""
        frame, original = _frame_in(fetch(kept.table), kept.name), kept.original
        file = (
            cls(kept.name, frame=frame)
            if original is None
            else cls(kept.name, lambda: fetch(original))
        )
        file._read = (
            kept.reading,
            Table(frame, kept.reading, separator=kept.separator, notes=kept.notes),
        )
        file.kept, file.sha256, file._offered = kept, kept.sha256, kept.sheets
        return file

    @property
    def content(self) -> bytes:
        """The bytes that were uploaded."""
        return self._content if isinstance(self._content, bytes) else self._content()

    @property
    def sheets(self) -> tuple[str, ...]:
        """The sheets, or R objects, to choose from."""
        return self._offered or (() if self.kept else tuple(sheet_names(self.content)))

    @cached_property
    def sha256(self) -> str:
        """Of the upload, or of the frame's cells."""
        return Origin.of("", self.name, self.content if self._frame is None else self._frame).sha256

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

    def store(
        self, reading: Reading, has: Callable[[str], bool], put: Callable[[bytes, str], str]
    ) -> KeptTable:
        """Hand `put` whatever `has` does not find."""
        kept, table = self.kept, self.table(reading)
        if kept and kept.reading == reading and has(kept.table):
            return kept
        self._offered = self.sheets
        self.kept = KeptTable(
            name=self.name,
            sha256=self.sha256,
            table=put(table.frame.astype(mixed_as_text(table.frame)).to_parquet(), "parquet"),
            original=put(self.content, "original") if self._frame is None else None,
            reading=reading,
            separator=table.separator,
            notes=table.notes,
            sheets=self._offered,
        )
        return self.kept


@dataclass(frozen=True)
class Source:
    """The files that a user brought."""

    portfolio: File
    boundaries: gpd.GeoDataFrame | None = None
    boundaries_name: str | None = None
    claims: File | None = None
    history: File | None = None
    spec_name: str | None = None
    synthetic: bool = False

    @classmethod
    def restored(cls, manifest: Manifest, fetch: Callable[[str], bytes]) -> "Source":
        """From a manifest that has a portfolio."""
        files: dict[str, Any] = {
            role: File.restored(manifest.tables[role], fetch)
            for role in TABLES
            if role in manifest.tables
        }
        return cls(**files, **restored_map(manifest, fetch), synthetic=manifest.synthetic)

    @property
    def files(self) -> dict[str, File]:
        """The tables, by role."""
        return {role: file for role in TABLES if (file := getattr(self, role))}

    def origins(self) -> list[Origin]:
        """Each table's name and digest."""
        return [Origin(role, file.name, file.sha256) for role, file in self.files.items()]

    def prepared(self, spec: Spec) -> Portfolio:
        """The files, checked under a spec."""
        tables = {role: file.table(_reading(role, spec)) for role, file in self.files.items()}
        history = tables.get("history") if spec.experience else None
        return prepare(tables["portfolio"], spec, self.boundaries, tables.get("claims"), history)

    def store(
        self, spec: Spec, has: Callable[[str], bool], put: Callable[[bytes, str], str]
    ) -> Manifest:
        """Write the files, and say what they are."""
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
        return Manifest(tables=tables, boundaries=kept, synthetic=self.synthetic)


def restored_map(manifest: Manifest, fetch: Callable[[str], bytes]) -> dict[str, Any]:
    """A manifest's boundaries, as fields of a `Source`."""
    if manifest.boundaries is None:
        return {}
    try:
        fields = _frame_in(fetch(manifest.boundaries.table), "the boundaries")
        polygons = from_wkb(fields.pop("geometry"))
        shapes = gpd.GeoDataFrame(fields, geometry=np.array(polygons), crs=DEGREES)
    except (ValueError, KeyError):
        raise InputError("The project's boundaries are damaged.") from None
    shapes.attrs.update(manifest.boundaries.about.items())
    return {"boundaries": shapes, "boundaries_name": manifest.boundaries.name}


def _reading(role: str, spec: Spec) -> Reading:
    return {"portfolio": spec.reading, "claims": claims_reading(spec)}.get(role, Reading())


def _frame_in(content: bytes, name: str) -> pd.DataFrame:
    try:
        layout = pyarrow.parquet.read_metadata(io.BytesIO(content))
        check_shape(name, layout.num_rows, layout.num_columns)
        frame = pd.read_parquet(io.BytesIO(content))
    except InputError:
        raise
    except (pa.ArrowException, ValueError, KeyError, OSError):
        frame = pd.DataFrame()
    if frame.empty or not pd.api.types.is_integer_dtype(frame.index):
        raise InputError(f"The project's copy of {name} is damaged.")
    return frame
