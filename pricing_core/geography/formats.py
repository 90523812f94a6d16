"""Readers of GeoJSON, shapefiles and GeoPackages that follow no path or address in a file.

GDAL never opens a user's file. It picks its driver from any text in the first bytes, and several of
its drivers follow paths and addresses. Each reader raises `ValueError` for a damaged file.
"""

import codecs
import io
import json
import logging
import re
import sqlite3
import struct
import time
import warnings
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import pyogrio.raw
import shapefile
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from shapely.errors import ShapelyError
from shapely.geometry import shape

from pricing_core.errors import InputError, listing
from pricing_core.geography.systems import DEGREES
from pricing_core.portfolio.reading.limits import check_size, open_archive, read_member

_AREAS = ("Polygon", "MultiPolygon")
_MOST_SECONDS = 5
"""For a GeoPackage's queries, and a second more for each 10 MB."""

logging.getLogger("shapefile").setLevel(logging.ERROR)  # about rings that are repaired anyway


@dataclass(frozen=True)
class Layer:
    """A file's features before any conversion or repair: a row of fields and a shape for each."""

    fields: pd.DataFrame
    shapes: Sequence[shapely.Geometry | None]
    system: str | None
    """The coordinate system, if the file states one."""


def read_geojson(content: bytes, name: str) -> Layer:
    """Read a GeoJSON feature collection, keeping a feature's text `id` as a field.

    The coordinate system is the collection's `crs`, by name or EPSG code, and is degrees if there
    is none. A `crs` that links to another file is not followed, and leaves the system unstated.
    """
    try:
        document = json.loads(content)
        features, crs = document["features"], document.get("crs") or {"type": "name"}
        features = [feature if isinstance(feature, dict) else {} for feature in features]
        if crs["type"] == "name":
            system = str(crs.get("properties", {}).get("name", DEGREES))
        elif crs["type"] == "EPSG":
            system = f"EPSG:{crs['properties']['code']}"
        else:
            system = None
        fields = _fields(
            ({"id": f["id"]} if isinstance(f.get("id"), str) else {}) | (f.get("properties") or {})
            for f in features
        )
        return Layer(fields, [_area(feature.get("geometry")) for feature in features], system)
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be GeoJSON.") from None
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError from error


def read_shapefile(content: bytes, name: str) -> Layer:
    """Read the one shapefile in a zip archive, in any folder. It needs its .shx and .dbf files."""
    archive = open_archive(content, name)
    members = {member.lower(): member for member in archive.namelist() if "__MACOSX" not in member}
    found = [member for member in members if member.endswith(".shp")]
    if len(found) != 1:
        raise InputError(f"{name} must hold one shapefile (.shp), and holds {len(found)}.")
    parts = {}
    for suffix in ("shp", "shx", "dbf", "prj", "cpg"):
        if member := members.get(str(PurePosixPath(found[0]).with_suffix(f".{suffix}"))):
            parts[suffix] = read_member(archive, member, name)
        elif suffix in ("shx", "dbf"):
            raise InputError(f"{name} lacks the shapefile's .{suffix} file.")
    streams: Any = {suffix: io.BytesIO(parts[suffix]) for suffix in ("shp", "shx", "dbf")}
    try:
        with warnings.catch_warnings(action="ignore"):  # about padding
            encoding = _dbf_encoding(parts["dbf"], parts.get("cpg", b""))
            reader = shapefile.Reader(**streams, encoding=encoding, encodingErrors="replace")
            records = reader.iterRecords(deleted_as_None=True)
            features = [
                (record.as_dict(), _area(held.__geo_interface__) if held and held.points else None)
                for record, held in zip(records, reader.iterShapes(), strict=True)
                if record is not None
            ]
    except Exception as error:  # it raises all manner of errors on a damaged file
        raise ValueError from error
    system = parts.get("prj", b"").decode("utf-8-sig", errors="replace").strip()
    return Layer(_fields(row for row, _ in features), [s for _, s in features], system or None)


def read_geopackage(content: bytes, name: str) -> Layer:
    """Read a GeoPackage's one layer that is not of points or lines.

    The file is opened with plain SQLite, which lacks the functions and virtual tables by which GDAL
    can reach other files. A view may select and join the file's own tables, within limits of time
    and size, and no more.
    """
    try:
        with closing(_opened(content)) as database:
            layers = [
                row
                for row in database.execute(
                    "SELECT table_name, column_name, srs_id, geometry_type_name "
                    "FROM gpkg_geometry_columns LIMIT 1000"
                )
                if not re.search("POINT|LINE|CURVE$", str(row[3]).upper())
            ]
            if len(layers) > 1:
                names = listing(row[0] for row in layers)
                raise InputError(f"{name} has several layers ({names}). Keep one.")
            if not layers:
                raise InputError(f"{name} holds no polygons.")
            table, column, system_id, _ = layers[0]
            fields = _features(database, str(table), name, len(content))
            blobs = fields.pop(
                next(c for c in map(str, fields) if c.lower() == str(column).lower())
            )
            system = _geopackage_system(database, system_id, name)
    except sqlite3.Error as error:
        if re.search("interrupted|authori|prohibited|no such (module|function)", str(error)):
            raise InputError(
                f"{name} holds a view or virtual table that would have to be computed. Save the "
                "layer as a plain table."
            ) from None
        raise ValueError from error
    except StopIteration as error:
        raise ValueError from error
    return Layer(_fields(fields.to_dict("records")), from_wkb(map(_without_header, blobs)), system)


def from_wkb(blobs: Iterable[bytes | None]) -> list[shapely.Geometry | None]:
    """Parse shapes from well-known binary, with any curves turned into straight segments.

    GEOS would follow nested collections until the process dies. GDAL stops at a depth of 32, so the
    shapes first pass through a GeoPackage that GDAL itself writes in memory.
    """
    held, file = np.array(list(blobs), dtype=object), io.BytesIO()
    try:
        with warnings.catch_warnings(action="ignore"):
            options = {"driver": "GPKG", "geometry_type": "Unknown", "SPATIAL_INDEX": "NO"}
            pyogrio.raw.write(file, held, [], [], **options)
            return list(shapely.from_wkb(pyogrio.raw.read(file.getvalue())[2], on_invalid="fix"))
    except (DataSourceError, DataLayerError, ShapelyError, TypeError, NotImplementedError) as error:
        raise ValueError from error


def _fields(records: Iterable[dict[Any, Any]]) -> pd.DataFrame:
    """The features' properties as a frame. Mixed columns become text, and empty text missing."""
    rows = [{key: None if cell == "" else cell for key, cell in row.items()} for row in records]
    frame = pd.DataFrame(rows, dtype=object).infer_objects()
    return frame.astype({name: "str" for name, kind in frame.dtypes.items() if kind == "object"})


def _area(geometry: Any) -> shapely.Geometry | None:
    """The polygons of a GeoJSON geometry. None for any other, and for one that is malformed."""
    try:
        if geometry["type"] == "GeometryCollection":
            areas = [shape(part) for part in geometry["geometries"] if part["type"] in _AREAS]
            return shapely.MultiPolygon(list(shapely.get_parts(areas)))
        return shape(geometry) if geometry["type"] in _AREAS else None
    except (LookupError, TypeError, ValueError, OverflowError, ShapelyError):
        return None


def _dbf_encoding(dbf: bytes, cpg: bytes) -> str:
    """The text encoding of a shapefile's .dbf file.

    It is the one in the .cpg file or, without that, the one that the .dbf's language byte stands
    for. If that gives no known encoding, it is UTF-8 where the records are valid UTF-8, and
    otherwise cp1252.
    """
    stated = cpg.decode("utf-8-sig", errors="ignore").strip()
    stated = re.sub(r"^8859-?", "iso8859-", re.sub(r"^(?:ANSI |OEM )?(\d{3,4})$", r"cp\1", stated))
    pages = {1: 437, 2: 850, 0x13: 932, 0x4D: 936, 0x64: 852, 0x65: 866, 0xC8: 1250, 0xC9: 1251}
    try:
        b"a".decode(stated or f"cp{pages[dbf[29]]}", errors="ignore")
        return codecs.lookup(stated or f"cp{pages[dbf[29]]}").name
    except (LookupError, ValueError):
        (start,) = struct.unpack_from("<H", dbf, 8)
        return "cp1252" if "\ufffd" in dbf[start:].decode(errors="replace") else "utf-8"


def _opened(content: bytes) -> sqlite3.Connection:
    """Open a database's bytes in memory, for reading only and with a deadline on its queries.

    Only `SELECT` on stored tables and views, and `PRAGMA table_info`, are authorised.
    """
    database = sqlite3.connect(":memory:")
    try:
        # Bytes 18 and 19 ask for a write-ahead log, which a database in memory cannot have.
        database.deserialize(content[:18] + b"\x01\x01" + content[20:])
        deadline = time.monotonic() + _MOST_SECONDS + len(content) / 1e7
        database.set_progress_handler(lambda: time.monotonic() > deadline, 100)
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, min(len(content), 2**30))
        database.text_factory = lambda text: text.decode(errors="replace")
        database.executescript("PRAGMA trusted_schema = OFF; PRAGMA query_only = ON")
        stored = "SELECT name FROM sqlite_master WHERE type = 'view' OR rootpage > 0"
        plain = {str(row[0]).lower() for row in database.execute(stored)}
    except sqlite3.Error:
        database.close()
        raise

    def judge(action: int, subject: str | None, *_: object) -> int:
        allowed = (
            action == sqlite3.SQLITE_SELECT
            or (action == sqlite3.SQLITE_READ and str(subject).lower() in plain)
            or (action == sqlite3.SQLITE_PRAGMA and subject == "table_info")
        )
        return sqlite3.SQLITE_OK if allowed else sqlite3.SQLITE_DENY

    database.set_authorizer(judge)
    return database


def _features(database: sqlite3.Connection, table: str, name: str, size: int) -> pd.DataFrame:
    """A layer's columns, without the row number that is its primary key."""

    def quoted(word: str) -> str:
        return '"' + word.replace('"', '""') + '"'

    columns = [
        row[1] for row in database.execute(f"PRAGMA table_info({quoted(table)})") if not row[5]
    ]
    rows, read = [], 0
    for row in database.execute(f"SELECT {', '.join(map(quoted, columns))} FROM {quoted(table)}"):
        read += 100 + sum(len(cell) if isinstance(cell, str | bytes) else 8 for cell in row)
        check_size(name, read, size)
        rows.append(row)
    return pd.DataFrame(rows, columns=columns, dtype=object)


def _geopackage_system(database: sqlite3.Connection, system_id: object, name: str) -> str | None:
    """A layer's coordinate system as an EPSG code or a definition, or None if it is unstated.

    The standard keeps id 0 for unknown degrees, and GDAL writes 99999 for no system: both give
    None. Any other system that has no definition, such as −1 (an unknown plane), is refused.
    """
    if system_id in (0, 99999):
        return None
    query = (
        "SELECT organization, organization_coordsys_id, definition FROM gpkg_spatial_ref_sys "
        "WHERE srs_id = ?"
    )
    authority, code, definition = database.execute(query, [system_id]).fetchone() or ("", 0, "")
    if str(authority).upper() == "EPSG" and system_id != -1:
        return f"EPSG:{code}"
    if str(definition).strip().lower() in ("", "undefined"):
        raise InputError(
            f"The coordinate system of {name} is undefined. Save it with its coordinate system."
        )
    return str(definition)


def _without_header(blob: object) -> bytes | None:
    """The well-known binary in a GeoPackage geometry, or None if the cell holds no geometry.

    It follows an 8-byte header and a bounding box, whose size the header's flags give.
    """
    if not isinstance(blob, bytes) or len(blob) < 8 or not blob.startswith(b"GP"):
        return None
    return blob[8 + {0: 0, 1: 32, 4: 64}.get(blob[3] >> 1 & 7, 48) :]
