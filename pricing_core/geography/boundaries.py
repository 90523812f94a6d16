"""Reads boundary files as valid polygons in longitude and latitude.

A look-up table of territory codes with their coordinates can stand in for a boundary file. It gives
points instead of polygons.
"""

import re
from os import PathLike
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj.exceptions import ProjError

from pricing_core.errors import InputError
from pricing_core.geography.formats import read_geojson, read_geopackage, read_shapefile
from pricing_core.geography.systems import DEGREES, coordinate_system
from pricing_core.portfolio.reading.files import parse_table, read_table
from pricing_core.portfolio.roles import guess_roles
from pricing_core.portfolio.table import Table
from pricing_core.stored import read_bytes

Boundaries = str | PathLike[str] | pd.DataFrame

_FORMATS = "a zipped shapefile, GeoJSON or a GeoPackage"


def read_boundaries(source: Boundaries) -> gpd.GeoDataFrame:
    """Read boundaries from a path or a frame, and convert them to longitude and latitude.

    A GeoDataFrame gives its polygons, and a plain DataFrame is taken as a look-up table. A file is
    read by `parse_boundaries`.
    """
    if isinstance(source, gpd.GeoDataFrame):
        return _in_degrees(source, "The boundary frame")
    if isinstance(source, pd.DataFrame):
        return _look_up(read_table(source), "The look-up frame")
    return parse_boundaries(read_bytes(source), Path(source).name)


def parse_boundaries(content: bytes, name: str) -> gpd.GeoDataFrame:
    """Read the content of a zipped shapefile, GeoJSON file, GeoPackage or look-up table.

    The content tells the format; `name` is for messages. The result has the file's fields and a
    geometry in EPSG:4326. For polygons, its `attrs` hold `crs` (the file's own system if that is
    projected, else None) and the numbers of features that were `repaired` and `skipped`.
    """
    if content.startswith(b"PK") and re.search(rb"(?i)\.(shp|shx|dbf)", content[-(2**16) :]):
        read = read_shapefile
    elif re.match(rb"[\s\x00\xef\xbb\xbf\xff\xfe]*\{", content):
        read = read_geojson
    elif content.startswith(b"SQLite format 3"):
        read = read_geopackage
    else:
        return _look_up(parse_table(content, name), name)
    try:
        layer = read(content, name)
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{name} is damaged, or is not {_FORMATS}.") from None
    try:
        system = None if layer.system is None else coordinate_system(layer.system)
    except InputError as error:
        raise InputError(f"In {name}, {error} Save it in a system with an EPSG code.") from None
    if system is not None and (code := system.to_epsg()):  # Esri's text lacks the code
        system = coordinate_system(f"EPSG:{code}")
    fields = layer.fields.drop(columns="geometry", errors="ignore")
    return _in_degrees(gpd.GeoDataFrame(fields, geometry=np.array(layer.shapes), crs=system), name)


def _look_up(table: Table, name: str) -> gpd.GeoDataFrame:
    """Turn a table with longitude and latitude columns into points, dropping blanks and 0, 0."""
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
    return gpd.GeoDataFrame(fields, geometry=gpd.points_from_xy(*points[known].T), crs=DEGREES)


def _in_degrees(frame: gpd.GeoDataFrame, name: str) -> gpd.GeoDataFrame:
    """Convert a frame's polygons to EPSG:4326, repair invalid ones and drop those with no area.

    A frame that states no coordinate system must be in degrees already. The result's `attrs` are
    those that `parse_boundaries` describes.
    """
    crs = None if frame.crs is None or frame.crs.is_geographic else frame.crs.to_string()
    features = len(frame)
    frame = frame[frame.geom_type.isin(["Polygon", "MultiPolygon", "GeometryCollection"])]
    if frame.crs is not None and not frame.empty:
        try:
            frame = frame.to_crs(DEGREES)
        except ProjError:
            raise InputError(
                f"The coordinate system of {name} cannot be turned into longitude and latitude."
            ) from None
    shapes = shapely.force_2d(frame.geometry.to_numpy())
    if not (np.abs(shapely.get_coordinates(shapes)) <= [180.01, 90.01]).all():
        raise InputError(
            f"{name} is not in degrees and does not say which coordinate system it uses. "
            "Save it with its coordinate system; a shapefile needs its .prj file."
        )
    invalid = int((~shapely.is_valid(shapes)).sum())
    shapes = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    fields = frame.drop(columns=frame.geometry.name).rename(columns=str).reset_index(drop=True)
    result = gpd.GeoDataFrame(fields, geometry=shapes, crs=DEGREES)[shapely.area(shapes) > 0]
    if result.empty:
        raise InputError(f"{name} holds no polygons.")
    result = result.reset_index(drop=True)
    result.attrs = {"crs": crs, "repaired": invalid, "skipped": features - len(result)}
    return result
