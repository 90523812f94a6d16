"""Every export, read by another program, gives the library's premium."""

import io
import json
from html.parser import HTMLParser

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest

from pricing_core import Spec, Tariff, fit
from pricing_core.classes.rules import Bands, Patches, Rectangles
from pricing_core.export.bundle import FILES
from pricing_core.export.files import content_of, write_csv
from pricing_core.export.sql import tariff_query
from pricing_core.export.workbook import write_workbook
from pricing_core.portfolio.table import Table
from tests.export.engines import in_duckdb, in_sqlite, recalculated, runner
from tests.helpers import spec_of

pytestmark = pytest.mark.filterwarnings("ignore::pricing_core.PricingWarning")

AWKWARD = {"Liability": "=1+1", "Partial": "O'Brien", "Full": "<b>"}
COLUMN = 'cover"s'


def boundary_risks(result, frame):
    """Some policies, and then policies on, just under and far beyond every cut."""
    risks, edges = [frame.head(45)], set()
    for table in result.tariff.commercial.loss_cost.tables:
        if isinstance(table.rule, Bands):
            edges |= {(table.rule.column, cut) for cut in table.rule.cuts}
        elif isinstance(table.rule, Rectangles):
            for box in table.rule.rectangles:
                sides = zip(table.rule.columns, (box.x, box.y), strict=True)
                edges |= {(name, cut) for name, cuts in sides for cut in cuts if cut is not None}
        elif isinstance(table.rule, Patches):
            for name, *sides in zip(table.rule.columns, *table.rule.patches, strict=True):
                edges |= {(name, cut) for s in sides for cut in (s.low, s.high) if cut is not None}
    edges |= {(name, far) for name in ("vehicle_age", "power_kw") for far in (-5, 5000)}
    for row, (name, cut) in enumerate(sorted(edges)):
        risks += [frame.iloc[[row]].assign(**{name: cut - gap}) for gap in (0, 1e-9)]
    risks = pd.concat(risks, ignore_index=True)
    return risks.assign(policy_id=risks.index)


def with_patches(spec):
    """Under the recommended method, with classes forced on every kind of term."""
    pairs = ["ti(driver_age, power_kw)", "fuel:s(driver_age)", f"`{COLUMN}`:doors"]
    terms = [*dict.fromkeys([*spec.frequency.terms, *pairs])]
    counts = {key: {"count": 3} for key in (*pairs, "model", COLUMN)} | {"sex": {"count": 2}}
    frequency = {"terms": terms, "alpha": 1, "classes": counts, "min_class_share": None}
    severity = {"terms": ["linear(vehicle_age)", pairs[0]], "alpha": 0.1}
    return spec.replace(method="recommended", frequency=frequency, severity=severity)


@pytest.fixture(scope="module", params=["codes", "nearest", "polygons", "patches"])
def case(request, small_demo, tmp_path_factory):
    frame = small_demo.policies.head(6000).rename(columns={"cover": COLUMN})
    frame[COLUMN] = frame[COLUMN].map(AWKWARD)
    frame["fuel"] = frame["fuel"].map({"Petrol": "a*", "Diesel": "ab", "Electric": None})
    frame["doors"] = np.resize([2, 4, 5], len(frame))
    frame["model"] = "M" + (
        frame["claims"].clip(0, 1) * (frame.index % 2) + frame.index % 60
    ).astype(str)
    frame.loc[::11, ["driver_age", "vehicle_age"]] = np.nan
    frame.loc[5::13, "power_kw"] = 9999
    frame.loc[3::17, ["district", "longitude", "latitude"]] = np.nan
    smooths = ["s(driver_age)", "s(power_kw)", "ti(driver_age, power_kw)", "s(longitude, latitude)"]
    spec = small_demo.spec.replace(
        columns={"territory": "district" if request.param in ("codes", "patches") else None},
        frequency={
            "terms": [f"`{COLUMN}`", "fuel", "sex", *smooths],
            "zones": 4,
            "alpha": 60,
            "credibility": ["model"],
        },
        severity={
            "terms": ["s(driver_age)", "linear(vehicle_age)", "doors:payment_plan"],
            "alpha": 30,
            "large_loss_threshold": 6000,
        },
        commercial={
            "trend": 0.03,
            "minimum_premium": 180,
            "rounding": {"codes": 0.05, "nearest": None, "polygons": 1, "patches": None}[
                request.param
            ],
            "changes": [
                {"factor": COLUMN, "relativities": {"<b>": 1.25}, "reason": "<script>=cmd()"},
                {"factor": "sex", "remove": True},
                {"factor": "Territory zone", "base": "Zone 1"},
            ],
        },
    )
    spec = with_patches(spec) if request.param == "patches" else spec
    result = fit(
        frame, spec, boundaries=None if request.param == "nearest" else small_demo.boundaries
    )
    patched = {
        len(t.rule.as_levels) for t in result.tariff.frequency.tables if t.rule.kind == "patches"
    }
    assert patched == ({0, 1, 2} if request.param == "patches" else set())
    folder = tmp_path_factory.mktemp(request.param)
    result.save(folder)
    risks = boundary_risks(result, frame)
    risks.loc[1, "model"] = "a new model"
    if request.param == "polygons":
        zones = gpd.read_file(folder / "zones.geojson")[["territory", "geometry"]]
        points = gpd.GeoDataFrame(
            geometry=gpd.points_from_xy(risks["longitude"], risks["latitude"]), crs=4326
        )
        placed = points[risks["longitude"].notna()].to_crs(2154)
        risks["territory"] = (
            placed.sjoin_nearest(zones.to_crs(2154)).groupby(level=0)["territory"].first()
        )
    premiums = Tariff.load(folder / "tariff.json").score(risks)["commercial_premium"].to_numpy()
    assert premiums.min() == 180 < np.median(premiums)
    return result, folder, risks, premiums


@pytest.mark.parametrize("engine", [in_duckdb, in_sqlite])
def test_sql(case, engine):
    _, folder, risks, premiums = case
    query = (folder / "tariff.sql").read_text(encoding="utf-8")
    as_text = risks.astype("str").fillna("")
    for policies in (risks, as_text.assign(policy_id=risks["policy_id"])):
        found = engine(query, policies.drop(columns="sex"))
        assert found["commercial_premium"].to_numpy() == pytest.approx(premiums, rel=1e-12)
        assert found["unrated"].isna().all()
    odd = engine(query, risks.assign(**{COLUMN: "other"}))
    assert odd["commercial_premium"].isna().all()
    assert set(odd["unrated"]) == {COLUMN}


def test_the_query_of_a_stored_tariff(case, request):
    others = {"codes": ["sqlite", "oracle", "spark"], "patches": ["sqlserver", "snowflake"]}
    others |= {"nearest": ["bigquery"], "polygons": ["duckdb"]}
    for dialect in ("postgresql", *others[request.node.callspec.params["case"]]):
        check_stored_query(case, dialect, runner(request, dialect))


def check_stored_query(case, dialect, run):
    _, folder, risks, premiums = case
    query = tariff_query(Tariff.load(folder / "tariff.json"), dialect)
    odd = risks.head(1).assign(**{COLUMN: "other", "policy_id": len(risks)})
    risks = pd.concat([risks, odd], ignore_index=True)
    as_text = risks.astype("str").fillna("").assign(policy_id=risks["policy_id"])
    for policies in (risks, as_text) if dialect == "postgresql" else [as_text]:
        found = run(query, policies)
        prices = found["commercial_premium"].tolist()
        assert prices[:-1] == pytest.approx(premiums.tolist(), rel=1e-12)
        assert pd.isna(prices[-1])
        assert found["unrated"].dropna().tolist() == [COLUMN]


def test_workbook_recalculated_by_libreoffice(case, tmp_path):
    result, _, risks, premiums = case
    risks = pd.concat([risks, risks.head(1).assign(**{COLUMN: "other"})])
    stream = io.BytesIO()
    write_workbook(result._run, stream, risks.to_dict("records"))
    book = openpyxl.load_workbook(stream)
    assert len(book["Calculator"].data_validations.dataValidation) >= 8
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value in AWKWARD.values()} == {"s"}
    assert {cell.parent.title for cell in cells if cell.data_type == "f"} == {"Calculator"}
    assert "<script>=cmd()" in [cell.value for cell in book["Manual changes"][2]]
    label, *found, unrated = recalculated(book, tmp_path)[-1]
    assert (label, unrated) == ("Commercial premium", "#N/A")
    assert found == pytest.approx(premiums.tolist(), rel=1e-12)
    stored = list(openpyxl.load_workbook(stream, data_only=True)["Calculator"].values)[-1]
    assert stored[1:-1] == pytest.approx(found, rel=1e-12)


def test_price_list(case):
    result, folder, risks, premiums = case
    texts = dict.fromkeys(["equals", "equals_2"], str)
    lines = pd.read_csv(folder / "price_list.csv", dtype=texts)
    assert "'=1+1" in lines["equals"].tolist()
    lines["equals"] = lines["equals"].str.removeprefix("'")
    zones = pd.read_csv(folder / "zones.csv")
    located = next(
        t.rule for t in result.tariff.frequency.tables if t.rule.kind == "zones"
    ).territories
    risks = risks.replace({"power_kw": {9999: np.nan}})

    codes = located.locate(Table(risks))
    zone = np.where(codes < 0, 0, zones["zone"].to_numpy()[codes])
    cost = np.full(len(risks), lines.query("kind in ('base', 'loading')")["value"].prod())
    for _, factor in lines.dropna(subset="column").groupby("factor"):
        rate = np.full(len(risks), np.nan)
        for line in factor.to_dict("records"):
            x, holds = risks[line["column"]], np.isnan(rate)
            if line["kind"] == "slope":
                units = x.fillna(line["blank_as"]).clip(line["from"], line["under"])
                rate = line["value"] ** (units - line["per_unit_above"]).to_numpy()
                continue
            if line["kind"] == "zone":
                holds &= zone == int(line["equals"])
            for end in ("", "_2") if line["kind"] == "class" else ():
                if pd.notna(line[f"equals{end}"]):
                    holds &= (
                        risks[line[f"column{end}"]].astype("str").fillna("Unknown")
                        == line[f"equals{end}"]
                    )
                elif pd.notna(line[f"column{end}"]):
                    x = risks[line[f"column{end}"]].fillna(line[f"blank_as{end}"])
                    holds &= x.notna() & ~(x < line[f"from{end}"]) & ~(x >= line[f"under{end}"])
            rate[holds] = line["value"]
        cost *= rate
    more = lines.query("kind == 'expense'").set_index("factor")["value"]
    price = (cost + more["fixed_expense"]) / (1 - more["variable_expense"] - more["profit"])
    price = np.round(price / more["rounding"]) * more["rounding"] if "rounding" in more else price
    assert np.maximum(price, more["minimum_premium"]) == pytest.approx(premiums, rel=1e-12)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, value in attributes if not str(value).startswith("#")}

    def handle_data(self, data):
        self.texts.append(data)


def test_report_needs_nothing_else_and_keeps_levels_as_text(case):
    result, folder, _, _ = case
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    assert {*AWKWARD.values(), "<script>=cmd()"} <= set(page.texts)
    assert "b" not in page.tags
    assert page.tags.count("script") == 2
    assert not page.attributes & {"src", "href"}
    assert f"SHA-256 {result.summary['sha256']['portfolio']}" in page.texts
    assert result.spec.to_toml() in page.texts


def test_zones_as_geojson(case):
    result, folder, _, _ = case
    zones, (table,) = (
        gpd.read_file(folder / "zones.geojson"),
        [t for t in result.tariff.commercial.loss_cost.tables if t.factor == "Territory zone"],
    )
    assert zones["zone"].tolist() == list(table.rule.zones)
    assert set(zones["relativity"]) == set(table.relativities[:-1])
    assert zones.geometry.notna().all()


@pytest.mark.parametrize(
    "spec", [spec_of(), Spec().replace(loss={"terms": ["cover"], "power": 1.5})]
)
def test_without_a_commercial_tariff_the_exports_give_the_technical_premium(
    policies, spec, tmp_path
):
    result = fit(policies, spec)
    result.save(tmp_path)
    found = in_sqlite(
        (tmp_path / "tariff.sql").read_text(), policies.assign(policy_id=policies["id"])
    )
    assert found["glm_premium"].to_numpy() == pytest.approx(
        result.premiums["glm_premium"].to_numpy()
    )
    assert "commercial_premium" not in result.premiums


def test_files_of_an_earlier_fit_do_not_linger(policies, tmp_path):
    (tmp_path / "impact.csv").write_text("the user's own")
    fit(policies, spec_of(["cover"], commercial={})).save(tmp_path)
    assert (tmp_path / "manual_changes.csv").exists()
    fit(policies, spec_of(["cover"])).save(tmp_path)
    listed = json.loads((tmp_path / "summary.json").read_text())["files"]
    assert {path.name for path in tmp_path.iterdir()} == {*listed, "impact.csv"} < FILES.keys()


def test_sql_knows_levels_whose_type_a_loader_has_guessed(policies, tmp_path):
    policies = policies.assign(
        garage=np.resize(["yes", "no"], len(policies)),
        region=np.resize(["01", "02", "10"], len(policies)),
    )
    result = fit(policies, spec_of(["garage", "region"]))
    result.save(tmp_path)
    guessed = policies.assign(
        garage=policies["garage"] == "yes",
        region=policies["region"].astype(int),
        policy_id=policies["id"],
    )
    for engine in (in_duckdb, in_sqlite):
        found = engine((tmp_path / "tariff.sql").read_text(), guessed)["glm_premium"]
        assert found.tolist() == pytest.approx(result.premiums["glm_premium"].tolist())


def test_numbers_reach_a_spreadsheet_as_they_are():
    frame = pd.DataFrame({"east": ["-0,33", "-A1"], "years": pd.Categorical([0.5, None])})
    written = content_of(lambda stream: write_csv(frame, stream, for_spreadsheet=True))
    assert written.decode("utf-8-sig").splitlines()[1:] == ['"-0,33",0.5', '"\'-A1",']
