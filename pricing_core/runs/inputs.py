"""All the files of a fit, and how a project stores them."""

import hashlib
import io
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
from pydantic import Field

from pricing_core.errors import InputError
from pricing_core.geography.boundaries import Boundaries, read_boundaries
from pricing_core.geography.formats import from_wkb
from pricing_core.geography.systems import DEGREES
from pricing_core.portfolio.reading.files import Data
from pricing_core.runs.files import Blob, File, KeptTable, frame_in, mixed_as_text
from pricing_core.spec import DATA_SECTIONS, Spec, claims_reading
from pricing_core.spec.data import Reading
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.preparation import prepare
from pricing_core.stored import Stored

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


class Manifest(Stored):
    """What a project holds on disk. One that came without its policies has no tables."""

    tables: dict[str, KeptTable] = Field(default_factory=dict)
    boundaries: KeptMap | None = None
    synthetic: bool = False

    @property
    def blobs(self) -> set[str]:
        """The name of every stored file that it refers to."""
        names = [name for kept in self.tables.values() for name in (kept.table, kept.original)]
        return set(filter(None, [*names, self.boundaries.table if self.boundaries else None]))

    def digest(self, spec: Spec) -> str:
        """The scope of a project's disk cache: it changes with all that decides the portfolio."""
        unread = {"shape", "multi_product", "choose_on", "compare_families"}
        if not (spec.experience and spec.experience.in_tariff):
            unread |= {"scales", "other_scores"}
        sections = {*DATA_SECTIONS, "experience"}
        settings = spec.model_dump_json(include=sections, exclude={"experience": unread})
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

    @classmethod
    def of(
        cls,
        portfolio: Data,
        boundaries: Boundaries | None = None,
        claims: Data | None = None,
        history: Data | None = None,
    ) -> "Inputs":
        """From paths or frames."""
        given = {"boundaries_file": boundaries, "claims": claims, "history": history}
        files: dict[str, Any] = {
            key: File.of(data) for key, data in given.items() if data is not None
        }
        shapes = None if boundaries is None else read_boundaries(boundaries)
        return cls(File.of(portfolio), shapes, **files)

    @classmethod
    def restored(cls, manifest: Manifest, fetch: Callable[[str], bytes]) -> "Inputs":
        """From a manifest that has a portfolio. `fetch` gives a stored file's content."""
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
        """The role, name and digest of each file."""
        files = {"portfolio": self.portfolio, "boundaries": self.boundaries_file} | self.files
        return [Origin(role, file.name, file.sha256) for role, file in files.items() if file]

    def prepare(self, spec: Spec) -> Portfolio:
        """Read the files and check them under the spec's data sections."""
        tables = {role: file.table(_reading(role, spec)) for role, file in self.files.items()}
        return prepare(
            tables["portfolio"], spec, self.boundaries, tables.get("claims"), tables.get("history")
        )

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
        return Manifest(tables=tables, boundaries=kept, synthetic=self.synthetic)


def restored_map(manifest: Manifest, fetch: Callable[[str], bytes]) -> dict[str, Any]:
    """A manifest's boundaries, as fields of a `Inputs`."""
    if manifest.boundaries is None:
        return {}
    try:
        fields = frame_in(fetch(manifest.boundaries.table), "the boundaries")
        polygons = from_wkb(fields.pop("geometry"))
        shapes = gpd.GeoDataFrame(fields, geometry=np.array(polygons), crs=DEGREES)
    except (ValueError, KeyError):
        raise InputError("The project's boundaries are damaged.") from None
    shapes.attrs.update(manifest.boundaries.about.items())
    return {"boundaries": shapes, "boundaries_name": manifest.boundaries.name}


def _reading(role: str, spec: Spec) -> Reading:
    return {"portfolio": spec.reading, "claims": claims_reading(spec)}.get(role, Reading())
