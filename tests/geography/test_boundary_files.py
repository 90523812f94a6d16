"""A boundary file reaches nothing but itself. Every target here is the test's own."""

import io
import json
import sqlite3
import struct
import threading
import zipfile
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import geopandas as gpd
import pytest
import shapely
from pyproj import CRS

from pricing_core import InputError, Spec
from pricing_core.geography import formats
from pricing_core.geography.boundaries import parse_boundaries
from pricing_core.geography.locators import ByPolygon
from pricing_core.geography.systems import coordinate_system

SQUARE = shapely.box(4, 50, 5, 51)


def collection(properties, geometry=None, **members):
    feature = {
        "type": "Feature",
        "properties": properties,
        "geometry": SQUARE.__geo_interface__ | (geometry or {}),
    }
    return json.dumps({"type": "FeatureCollection", "features": [feature], **members}).encode()


def virtual(source):
    return (
        f"<OGRVRTDataSource><OGRVRTLayer name='private'><SrcDataSource>{source}</SrcDataSource>"
        "</OGRVRTLayer></OGRVRTDataSource>"
    )


@pytest.fixture
def private(tmp_path):
    path = tmp_path / "private.geojson"
    path.write_bytes(collection({"code": "SECRET"}))
    return path


@pytest.fixture
def host():
    """The address of a loopback server that must get no request."""
    asked = []

    class Recorder(BaseHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}/x"
        server.shutdown()
    assert not asked


@pytest.fixture
def package(tmp_path):
    """Makes a GeoPackage with the layer `areas`, changed by some SQL."""

    def make(script="", *values):
        path = tmp_path / "map.gpkg"
        frame = gpd.GeoDataFrame({"code": ["A"]}, geometry=[SQUARE], crs=4326)
        frame.to_file(path, layer="areas", SPATIAL_INDEX="NO")
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.execute(script, values) if values else database.executescript(script)
        return path.read_bytes()

    return make


def as_view(query):
    return f"CREATE VIEW v AS {query}; UPDATE gpkg_geometry_columns SET table_name = 'v';"


def test_a_property_is_only_text(private, host):
    for source in (private, f"/vsicurl/{host}"):
        found = parse_boundaries(collection({"code": virtual(source)}), "map")
        assert found["code"].tolist() == [virtual(source)]


@pytest.mark.parametrize("start", ["SQLite format 3", "SQLite format 3\0", "PK .shp", "{", ""])
def test_first_bytes_do_not_choose_another_driver(private, host, start):
    for source in (private, f"/vsicurl/{host}"):
        with pytest.raises(InputError, match=r"^map "):
            parse_boundaries((start + virtual(source)).encode(), "map")


def test_the_parts_of_a_shapefile_are_no_other_format(private):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for suffix in ("shp", "shx", "dbf"):
            archive.writestr(f"map.{suffix}", virtual(private))
    with pytest.raises(InputError, match="is damaged"):
        parse_boundaries(packed.getvalue(), "map")


def test_a_linked_coordinate_system_is_not_fetched(host):
    link = {"crs": {"type": "link", "properties": {"href": host, "type": "proj4"}}}
    for content in (collection({}, link), collection({}, **link)):
        assert parse_boundaries(content, "map").geometry[0].equals(SQUARE)
    with pytest.raises(InputError, match="no coordinate system"):
        parse_boundaries(collection({}, crs={"type": "name", "properties": {"name": host}}), "map")


def test_a_coordinate_system_may_name_no_file(tmp_path):
    (path := tmp_path / "own").write_text("<1> +proj=utm +zone=31 +datum=WGS84 <>\n")
    gridded = f"+proj=longlat +ellps=intl +nadgrids={path}"
    for text in (f"+init={path}:1", gridded, CRS(gridded).to_wkt(), CRS(gridded).to_json()):
        with pytest.raises(InputError, match="without other files"):
            coordinate_system(text)


@pytest.mark.parametrize("code", [31370, 2154, 27700, 3857, 2056, 4326])
@pytest.mark.filterwarnings("ignore:You will likely lose")
def test_every_usual_way_to_write_a_coordinate_system(code):
    crs = CRS(code)
    texts = [f"EPSG:{code}", f"+init=epsg:{code}", f"urn:ogc:def:crs:EPSG::{code}", crs.to_json()]
    texts += [crs.to_wkt(version) for version in ("WKT2_2019", "WKT1_GDAL", "WKT1_ESRI")]
    assert {coordinate_system(text).to_epsg() for text in texts} == {code}
    assert coordinate_system(crs.to_proj4()).is_projected == crs.is_projected


def test_a_plain_view_is_read(package):
    found = parse_boundaries(package(as_view("SELECT geom, code AS name FROM areas")), "map")
    assert found["name"].tolist() == ["A"]


@pytest.mark.parametrize(
    "query",
    [
        "SELECT geom, ogr_geocode('x', 'name', 'QUERY_TEMPLATE={host}%s') FROM areas",
        "SELECT geom, ogr_datasource_load_layers('{private}') FROM areas",
        "SELECT geom, load_extension('{private}') FROM areas",
        "SELECT geom, zeroblob(1e9) FROM areas",
        "SELECT geom, file FROM areas, pragma_database_list",
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT * FROM areas, n",
        "SELECT geom FROM areas, " + ", ".join(["gpkg_spatial_ref_sys"] * 30) + " ORDER BY 1",
    ],
)
def test_a_view_computes_nothing(package, private, host, monkeypatch, query):
    monkeypatch.setattr(formats, "_MOST_SECONDS", 0.2)
    with pytest.raises(InputError, match=r"plain table|is damaged"):
        parse_boundaries(package(as_view(query.format(private=private, host=host))), "map")


def test_a_virtual_table_opens_nothing(package, private):
    script = f"""
        UPDATE gpkg_geometry_columns SET table_name = 'v';
        PRAGMA writable_schema = ON;
        INSERT INTO sqlite_master VALUES
        ('table', 'v', 'v', 0, 'CREATE VIRTUAL TABLE v USING VirtualOGR(''{private}'')');
    """
    with pytest.raises(InputError, match="plain table"):
        parse_boundaries(package(script), "map")


def test_an_undefined_coordinate_system(package):
    with pytest.raises(InputError, match="coordinate system of map is undefined"):
        parse_boundaries(package("UPDATE gpkg_geometry_columns SET srs_id = -1"), "map")
    local = 'LOCAL_CS["Site",UNIT["metre",1]]'
    script = f"UPDATE gpkg_spatial_ref_sys SET organization = 'NONE', definition = '{local}'"
    with pytest.raises(InputError, match="no coordinate system"):
        parse_boundaries(package(script), "map")


def test_curves_and_a_write_ahead_log(package):
    corners = struct.pack("<BII6d", 1, 8, 3, 4, 50, 6, 50, 4, 50)
    circle = b"GP\0\1" + struct.pack("<iBII", 4326, 1, 10, 1) + corners
    found = parse_boundaries(package("UPDATE areas SET geom = ?", circle), "map")
    assert found.geometry[0].area == pytest.approx(3.14, abs=0.01)
    assert len(parse_boundaries(package("PRAGMA journal_mode = WAL"), "map")) == 1


def test_deep_nesting_is_refused(package):
    deep = 100_000
    nested = b"GP\0\1" + bytes(4) + struct.pack("<BII", 1, 7, 1) * deep + SQUARE.wkb
    with pytest.raises(InputError, match="is damaged"):
        parse_boundaries(package("UPDATE areas SET geom = ?", nested), "map")
    with pytest.raises(InputError, match="nested too deeply"):
        parse_boundaries(b'{"features":' + b"[" * deep + b"]" * deep + b"}", "map")
    with pytest.raises(ValueError, match="not well-known text"):
        ByPolygon(
            columns=("x", "y"),
            names=("a",),
            polygons=("GEOMETRYCOLLECTION(" * deep + SQUARE.wkt + ")" * deep,),
        )


@pytest.mark.parametrize("deep", [40, 100_000])
def test_deeply_nested_toml_is_refused(deep):
    for text in (
        "x = " + "[" * deep + "]" * deep,
        "x = " + "{a = " * deep + "1" + "}" * deep,
        "a." * deep + "a = 1",
        "[" + '"a b" . ' * deep + "a]",
    ):
        with pytest.raises(InputError, match="nested too deeply"):
            Spec.from_toml(text)


@pytest.mark.parametrize(("encoding", "stated"), [("utf-8", 0), ("cp1252", 0), ("cp1250", 1)])
def test_the_text_of_a_shapefile(tmp_path, encoding, stated):
    name, packed = "Plzeň" if stated else "Liège", io.BytesIO()
    frame = gpd.GeoDataFrame({"name": [name]}, geometry=[SQUARE], crs=4326)
    frame.to_file(tmp_path / "map.shp", encoding=encoding)
    with zipfile.ZipFile(packed, "w") as archive:
        for suffix in ("shp", "shx", "dbf", *["cpg"] * stated):
            archive.write(tmp_path / f"map.{suffix}", f"map.{suffix}")
    assert parse_boundaries(packed.getvalue(), "map")["name"].tolist() == [name]
