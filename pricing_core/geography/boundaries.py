"""Boundary files into valid polygons in longitude and latitude."""

import io
import json
import warnings
import zipfile
import zlib
from os import PathLike
from pathlib import Path, PurePosixPath

import geopandas as gpd
import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from pricing_core.errors import InputError, listing
from pricing_core.stored import read_bytes

Boundaries = str | PathLike[str] | gpd.GeoDataFrame

_FORMATS = "a zipped shapefile, GeoJSON or a GeoPackage"
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def read_boundaries(source: Boundaries) -> gpd.GeoDataFrame:
    """The polygons of a boundary file or frame, in any coordinate system."""
    if isinstance(source, gpd.GeoDataFrame):
        return _in_degrees(source, "The boundary frame")
    return parse_boundaries(read_bytes(source), Path(source).name)


def parse_boundaries(content: bytes, name: str) -> gpd.GeoDataFrame:
    """The polygons in a zipped shapefile, GeoJSON or GeoPackage. `name` is for messages."""
    # GDAL also opens formats that point at other files and hosts, so it sees only these three.
    if content.startswith(b"PK"):
        content = _shapefile_alone(content, name)
    elif not content.startswith(b"SQLite format 3"):
        content = _geojson_alone(content, name)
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
    packed = io.BytesIO()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(packed, "w") as target:
            members = {
                member.lower(): member for member in source.namelist() if "__MACOSX" not in member
            }
            shapes = [member for member in members if member.endswith(".shp")]
            if len(shapes) != 1:
                raise InputError(f"{name} must hold one shapefile (.shp), and holds {len(shapes)}.")
            for suffix in _SHAPEFILE_PARTS:
                part = str(PurePosixPath(shapes[0]).with_suffix(suffix))
                if part in members:
                    target.writestr(f"boundaries{suffix}", source.read(members[part]))
                elif suffix in (".shx", ".dbf"):
                    raise InputError(f"{name} lacks the shapefile's {suffix} file.")
    except (zipfile.BadZipFile, zlib.error, RuntimeError):
        raise InputError(f"{name} is a damaged or encrypted zip archive.") from None
    return packed.getvalue()


def _in_degrees(frame: gpd.GeoDataFrame, name: str) -> gpd.GeoDataFrame:
    frame = frame[frame.geom_type.isin(["Polygon", "MultiPolygon", "GeometryCollection"])]
    if frame.crs is not None and not frame.empty:
        frame = frame.to_crs("EPSG:4326")
    shapes = shapely.force_2d(frame.geometry.to_numpy())
    if not (np.abs(shapely.get_coordinates(shapes)) <= [180.01, 90.01]).all():
        raise InputError(
            f"{name} is not in degrees and does not say which coordinate system it uses. "
            "Save it with its coordinate system; a shapefile needs its .prj file."
        )
    shapes = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    fields = frame.drop(columns=frame.geometry.name).rename(columns=str).reset_index(drop=True)
    result = gpd.GeoDataFrame(fields, geometry=shapes, crs="EPSG:4326")[shapely.area(shapes) > 0]
    if result.empty:
        raise InputError(f"{name} holds no polygons.")
    return result.reset_index(drop=True)
