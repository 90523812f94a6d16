import io
import zipfile

import geopandas as gpd
import numpy as np
import pytest
import shapely

from pricing_core import InputError, Tariff, demo, fit
from pricing_core.geography.boundaries import parse_boundaries, read_boundaries
from tests.helpers import fit_of, spec_of

SPEC = spec_of(["s(longitude, latitude)"], frequency={"zones": 4})


def zipped_shapefile(frame, folder, without=""):
    frame.to_file(folder / "map.shp")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for part in folder.glob("map.*"):
            if part.suffix != without:
                archive.write(part, f"some/folder/{part.name}")
    return packed.getvalue()


@pytest.mark.parametrize("suffix", ["zip", "geojson", "gpkg"])
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:2154"])
def test_boundary_formats_and_projections(small_demo, tmp_path, suffix, crs):
    original, path = small_demo.boundaries.head(20), tmp_path / f"boundaries.{suffix}"
    if suffix == "zip":
        path.write_bytes(zipped_shapefile(original.to_crs(crs), tmp_path))
    else:
        original.to_crs(crs).to_file(path)
    found = read_boundaries(path)
    assert found["district"].tolist() == original["district"].tolist()
    np.testing.assert_allclose(found.bounds, original.bounds, atol=1e-6)


@pytest.mark.parametrize(
    ("without", "message"),
    [(".prj", "coordinate system"), (".dbf", "lacks"), (".shp", "one shapefile")],
)
def test_incomplete_shapefiles(small_demo, tmp_path, without, message):
    content = zipped_shapefile(small_demo.boundaries.head(3).to_crs(2154), tmp_path, without)
    with pytest.raises(InputError, match=message):
        parse_boundaries(content, "map.zip")


@pytest.mark.parametrize(
    "content", [b"", b"a,b\n1,2", b"{}", b"PK broken", b"SQLite format 3 broken"]
)
def test_other_files_are_no_boundaries(content):
    with pytest.raises(InputError, match=r"^map (is|has) "):
        parse_boundaries(content, "map")


def test_invalid_polygons_are_repaired():
    bow_tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    shape = read_boundaries(gpd.GeoDataFrame(geometry=[bow_tie], crs=4326)).geometry[0]
    assert shape.is_valid
    assert shape.area == pytest.approx(2)


@pytest.mark.parametrize(
    ("dropped", "mapped", "by"),
    [
        ([], True, "code"),
        ([], False, "code"),
        (["longitude", "latitude"], True, "code"),
        (["district"], True, "polygon"),
        (["district"], False, "nearest"),
    ],
)
def test_every_kind_of_geography_is_priced_drawn_and_scored(
    small_demo, tmp_path, dropped, mapped, by
):
    frame = small_demo.policies.drop(columns=dropped)
    fitted = fit_of(frame, SPEC, small_demo.boundaries if mapped else None)
    territories = fitted.portfolio.territories
    assert territories.locator.by == by
    assert len(territories.names) == (900 if mapped else small_demo.policies["district"].nunique())
    homes = shapely.points(small_demo.policies[["longitude", "latitude"]].to_numpy())
    assert shapely.intersects(territories.shapes[territories.codes], homes).mean() > 0.99
    fitted.tariff.save(tmp_path / "tariff.json")
    scored = Tariff.load(tmp_path / "tariff.json").score(frame.iloc[::50])
    assert scored["glm_premium"].tolist() == fitted.premiums["glm_premium"][::50].tolist()
    assert fitted.premiums["glm_premium"].nunique() == 4


def test_a_hundred_thousand_addresses_share_cells():
    frame = demo().policies.drop(columns="district")
    frame[["longitude", "latitude"]] += np.random.default_rng(0).normal(0, 0.1, (len(frame), 2))
    fitted = fit_of(frame, SPEC)
    assert 500 < len(fitted.portfolio.territories.names) <= 2000
    assert np.corrcoef(fitted.premiums["gam_premium"], fitted.premiums["glm_premium"])[0, 1] > 0.9


def test_a_territory_without_policies_is_rated_and_an_unknown_one_is_named(small_demo):
    policies = small_demo.policies
    tariff = fit(
        policies[policies["district"] != "D450"], SPEC, boundaries=small_demo.boundaries
    ).tariff
    assert tariff.score(policies.head(1).assign(district="D450"))["glm_premium"][0] > 0
    with pytest.raises(InputError, match=r"'district'.*'X9', in 2 rows"):
        tariff.score(policies.head(2).assign(district="X9"))


def test_codes_that_the_map_lacks_are_reported(small_demo):
    fitted = fit_of(small_demo.policies, SPEC, small_demo.boundaries.iloc[3:])
    assert (
        "3 codes that the boundaries lack (D001, D002, D003)"
        in fitted.portfolio.all_problems[0].message
    )
    assert len(fitted.premiums) == len(small_demo.policies)


def test_a_map_of_other_codes_is_refused(small_demo):
    with pytest.raises(InputError, match="No field of the boundaries"):
        fit_of(small_demo.policies, SPEC, small_demo.boundaries.assign(district=range(900)))


def test_map_codes_match_without_leading_zeros(small_demo):
    frame = small_demo.policies.assign(district=lambda frame: frame["district"].str[1:])
    portfolio = fit_of(
        frame, SPEC, small_demo.boundaries.assign(district=np.arange(1.0, 901))
    ).portfolio
    assert not portfolio.all_problems
    assert "001" in portfolio.territories.names


def premiums(frame, boundaries=None, spec=SPEC):
    result = fit(frame, spec, boundaries=boundaries)
    assert (
        result.tariff.score(frame)["glm_premium"].tolist()
        == result.premiums["glm_premium"].tolist()
    )
    return result.premiums["glm_premium"], " ".join(result.warnings)


def test_a_look_up_table_gives_the_coordinates(small_demo, tmp_path):
    policies = small_demo.policies
    places = policies[["district", "longitude", "latitude"]].drop_duplicates()
    places.to_csv(tmp_path / "places.csv", sep=";", decimal=",", index=False)
    found, _ = premiums(policies.drop(columns=["longitude", "latitude"]), tmp_path / "places.csv")
    np.testing.assert_allclose(found, premiums(policies)[0])


def test_projected_coordinates(small_demo):
    policies = small_demo.policies.drop(columns="district")
    points = gpd.GeoSeries.from_xy(policies["longitude"], policies["latitude"], crs=4326).to_crs(
        2154
    )
    projected = policies.assign(longitude=points.x, latitude=points.y)
    with pytest.raises(InputError, match=r"not in degrees.*crs under \[columns\]"):
        fit(projected, SPEC)
    expected, _ = premiums(policies, small_demo.boundaries)
    found, said = premiums(projected, small_demo.boundaries.to_crs(2154))
    np.testing.assert_allclose(found, expected)
    assert "boundaries' system" in said
    columns = fit_of(policies).portfolio.columns.model_dump() | {"crs": "EPSG:2154"}
    np.testing.assert_allclose(
        premiums(projected, small_demo.boundaries, SPEC.replace(columns=columns))[0], expected
    )


@pytest.mark.parametrize(
    ("rows", "mapped"), [(slice(None), True), (slice(0, 99), True), (slice(0, 99), False)]
)
def test_swapped_coordinates_are_swapped_back_aloud(small_demo, rows, mapped):
    policies, boundaries = (
        small_demo.policies.drop(columns="district"),
        small_demo.boundaries if mapped else None,
    )
    swapped = policies.copy()
    swapped.loc[rows, ["longitude", "latitude"]] = policies.loc[
        rows, ["latitude", "longitude"]
    ].to_numpy()
    found, said = premiums(swapped, boundaries)
    assert found.equals(premiums(policies, boundaries)[0])
    assert f"swapped in {len(policies.loc[rows]):,} rows" in said


@pytest.mark.parametrize("dropped", ["district", "sex"])
def test_points_at_zero_do_not_bend_the_map(small_demo, dropped):
    frame = small_demo.policies.drop(columns=dropped)
    frame.loc[:299, ["longitude", "latitude"]] = 0
    found, said = premiums(frame)
    assert "0, 0 in 300 rows" in said
    assert fit_of(frame, SPEC).portfolio.territories.centres[:, 1].min() > 41
    assert found[:300].nunique() == (1 if dropped == "district" else found.nunique())


def test_codes_without_any_place_are_the_zone_unknown(small_demo):
    frame = small_demo.policies.drop(columns=["longitude", "latitude"])
    frame.loc[:199, "district"], frame.loc[200:399, "district"] = "ZZZ", None
    found, said = premiums(frame, small_demo.boundaries)
    assert "1 code that the boundaries lack (ZZZ) in 200 rows" in said
    sums = frame.loc[:399, ["claims", "exposure"]].sum()
    average = frame["amount"].sum() / frame["claims"].sum()
    np.testing.assert_allclose(found[:400], sums["claims"] / sums["exposure"] * average)


def test_corsican_codes_among_numeric_ones_stay_codes(small_demo):
    def recode(codes):
        return (
            ("10" + codes.str[1:])
            .str.replace("^1090", "2A00", regex=True)
            .str.replace("^1089", "2B00", regex=True)
        )

    frame = small_demo.policies.assign(district=recode(small_demo.policies["district"]))
    boundaries = small_demo.boundaries.assign(district=recode(small_demo.boundaries["district"]))
    portfolio = fit_of(frame, SPEC, boundaries).portfolio
    assert not portfolio.territories.has_unplaced
    assert "2B005" in portfolio.table.levels("district").labels


def test_severity_can_have_zones_of_its_own(small_demo):
    frame = small_demo.policies.assign(
        amount=lambda f: f["amount"] * np.where(f["latitude"] > 47, 2, 1)
    )
    result = fit(frame, spec_of([], ["s(longitude, latitude)"], severity={"zones": 2}))
    north, south = (
        result.premiums["glm_severity"][side].mean()
        for side in (frame["latitude"] > 48, frame["latitude"] < 46)
    )
    assert north / south == pytest.approx(2, rel=0.15)


def test_features_without_an_area_are_skipped_aloud(small_demo):
    boundaries = small_demo.boundaries.copy()
    boundaries.loc[0, "geometry"] = None
    said = fit_of(small_demo.policies, SPEC, read_boundaries(boundaries)).portfolio.all_problems[0]
    assert said.message == "Skipped 1 boundary feature without an area."
