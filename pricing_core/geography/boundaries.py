"""Boundary files into valid polygons in longitude and latitude."""

import io
import json
import re
import warnings
import zipfile
from os import PathLike
from pathlib import Path, PurePosixPath

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from pricing_core.errors import InputError, listing
from pricing_core.portfolio.reading.files import parse_table, read_table
from pricing_core.portfolio.reading.limits import open_archive, read_member
from pricing_core.portfolio.roles import guess_roles
from pricing_core.portfolio.table import Table
from pricing_core.stored import read_bytes

Boundaries = str | PathLike[str] | pd.DataFrame

_FORMATS = "a zipped shapefile, GeoJSON or a GeoPackage"
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def read_boundaries(source: Boundaries) -> gpd.GeoDataFrame:
    """The polygons of a boundary file or frame, in any coordinate system."""
    if isinstance(source, gpd.GeoDataFrame):
        return _in_degrees(source, "The boundary frame")
    if isinstance(source, pd.DataFrame):
        return _look_up(read_table(source), "The look-up frame")
    return parse_boundaries(read_bytes(source), Path(source).name)


def parse_boundaries(content: bytes, name: str) -> gpd.GeoDataFrame:
    """The polygons in a zipped shapefile, GeoJSON or GeoPackage, or a look-up table's points."""
    # GDAL also opens formats that point at other files and hosts, so it sees only these three.
    if content.startswith(b"PK") and re.search(rb"(?i)\.(shp|shx|dbf)", content[-(2**16) :]):
        content = _shapefile_alone(content, name)
    elif re.match(rb"[\s\x00\xef\xbb\xbf\xff\xfe]*\{", content):
        content = _geojson_alone(content, name)
    elif not content.startswith(b"SQLite format 3"):
        return _look_up(parse_table(content, name), name)
    try:
        with warnings.catch_warnings():
            # In memory a file has no extension, of which the GeoPackage driver complains.
            warnings.filterwarnings("ignore", message=".*non conformant file extension")
            layers = {
                layer: position
                for position, (layer, shape) in enumerate(pyogrio.list_layers(content))
                if shape is not None and "Point" not in shape and "Line" not in shape
            }
            if len(layers) > 1:
                raise InputError(f"{name} has several layers ({listing(layers)}). Keep one.")
            if not layers:
                raise InputError(f"{name} holds no polygons.")
            frame = gpd.read_file(io.BytesIO(content), layer=min(layers.values()))
    except (DataSourceError, DataLayerError, shapely.errors.GEOSException, UnicodeDecodeError):
        raise InputError(f"{name} is damaged, or is not {_FORMATS}.") from None
    return _in_degrees(frame, name)


def _look_up(table: Table, name: str) -> gpd.GeoDataFrame:
    """A table of territory codes with their longitude and latitude, as points."""
    roles = guess_roles(table)
    if "longitude" not in roles:
        raise InputError(
            f"{name} is not {_FORMATS}, nor a table with longitude and latitude columns."
        )
    coordinates = [roles["longitude"], roles["latitude"]]
    points = np.column_stack([table.parse(column) for column in coordinates])
    table.refuse(
        coordinates[0],
        (np.abs(points[:, 0]) > 180) | (np.abs(points[:, 1]) > 90),
        f"of {name} and its latitude must be in degrees",
    )
    known = np.isfinite(points).all(axis=1) & points.any(axis=1)
    fields = table.frame[known].drop(columns=coordinates).reset_index(drop=True)
    return gpd.GeoDataFrame(fields, geometry=gpd.points_from_xy(*points[known].T), crs="EPSG:4326")


def _geojson_alone(content: bytes, name: str) -> bytes:
    try:
        document = json.loads(content)
    except ValueError:
        document = None
    if not isinstance(document, dict) or not isinstance(document.get("features"), list):
        raise InputError(f"{name} is damaged, or is not {_FORMATS}.")
    collection = {"type": "FeatureCollection", "features": document["features"]}
    if isinstance(crs := document.get("crs"), dict) and crs.get("type") == "name":
        collection["crs"] = crs
    return json.dumps(collection).encode()


def _shapefile_alone(content: bytes, name: str) -> bytes:
    """An archive with the shapefile's parts at its top, wherever they lay in `content`."""
    packed, source = io.BytesIO(), open_archive(content, name)
    members = {member.lower(): member for member in source.namelist() if "__MACOSX" not in member}
    shapes = [member for member in members if member.endswith(".shp")]
    if len(shapes) != 1:
        raise InputError(f"{name} must hold one shapefile (.shp), and holds {len(shapes)}.")
    with zipfile.ZipFile(packed, "w") as target:
        for suffix in _SHAPEFILE_PARTS:
            part = str(PurePosixPath(shapes[0]).with_suffix(suffix))
            if part in members:
                target.writestr(f"boundaries{suffix}", read_member(source, members[part], name))
            elif suffix in (".shx", ".dbf"):
                raise InputError(f"{name} lacks the shapefile's {suffix} file.")
    return packed.getvalue()


def _in_degrees(frame: gpd.GeoDataFrame, name: str) -> gpd.GeoDataFrame:
    crs = None if frame.crs is None or frame.crs.is_geographic else frame.crs.to_string()
    features = len(frame)
    frame = frame[frame.geom_type.isin(["Polygon", "MultiPolygon", "GeometryCollection"])]
    if frame.crs is not None and not frame.empty:
        frame = frame.to_crs("EPSG:4326")
    shapes = shapely.force_2d(frame.geometry.to_numpy())
    if not (np.abs(shapely.get_coordinates(shapes)) <= [180.01, 90.01]).all():
        raise InputError(
            f"{name} is not in degrees and does not say which coordinate system it uses. "
            "Save it with its coordinate system; a shapefile needs its .prj file."
        )
    invalid = int((~shapely.is_valid(shapes)).sum())
    shapes = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    fields = frame.drop(columns=frame.geometry.name).rename(columns=str).reset_index(drop=True)
    result = gpd.GeoDataFrame(fields, geometry=shapes, crs="EPSG:4326")[shapely.area(shapes) > 0]
    if result.empty:
        raise InputError(f"{name} holds no polygons.")
    result = result.reset_index(drop=True)
    result.attrs = {"crs": crs, "repaired": invalid, "skipped": features - len(result)}
    return result
