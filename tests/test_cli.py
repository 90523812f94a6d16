import json
import subprocess
import sys
import zipfile
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture
def file(policies, tmp_path):
    policies.to_csv(tmp_path / "policies.csv", index=False)
    return tmp_path / "policies.csv"


def test_version(tariff):
    assert tariff("--version") == (0, f"tariff {version('tariff-workbench')}\n", "")


def test_fit_and_score_belgium(tariff, shared, tmp_path):
    data = shared / "data" / "beMTPL97.csv.gz"
    code, _, errors = tariff(
        "fit",
        data,
        "--spec",
        shared / "specs" / "belgium_paper.toml",
        "--boundaries",
        shared / "data" / "belgium_postcodes.zip",
        "--out",
        tmp_path,
    )
    assert code == 0
    assert "Fitting the frequency GAM" in errors
    premiums = pd.read_csv(tmp_path / "premiums.csv")
    assert list(premiums) == [
        "id",
        "gam_frequency",
        "glm_frequency",
        "gam_severity",
        "glm_severity",
        "gam_premium",
        "glm_premium",
    ]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["rows"], summary["claims"], summary["frequency"]["zones"]) == (
        163_212,
        20_215,
        5,
    )
    assert summary["seconds"]["frequency_gam"] > 0
    assert len(pd.read_csv(tmp_path / "zones.csv")) == 1146

    pd.read_csv(data).iloc[[77]].to_csv(tmp_path / "one.csv", index=False)
    for source, rows in ((data, slice(None)), (tmp_path / "one.csv", slice(77, 78))):
        assert (
            tariff("score", tmp_path / "tariff.json", source, "--out", tmp_path / "s.csv")[0] == 0
        )
        scored = pd.read_csv(tmp_path / "s.csv")
        assert scored["glm_premium"].tolist() == premiums["glm_premium"][rows].tolist()


def test_inspect(tariff, file, policies):
    code, output, _ = tariff("inspect", file, "--json")
    report = json.loads(output)
    assert code == 0
    assert (report["rows"], report["claims"]) == (len(policies), policies["claims"].sum())
    assert report["exposure"] == pytest.approx(policies["exposure"].sum())
    assert report["amount"] == pytest.approx(policies["amount"].sum())
    assert report["roles"] == {name: name for name in ("id", "exposure", "claims", "amount")}
    assert report["problems"] == []
    assert "s(age), cover" in tariff("inspect", file)[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["inspect", "absent.csv"], "Cannot read absent.csv"),
        (["fit", "{file}", "--spec", "{file}", "--out", "out"], "not valid TOML"),
        (["fit", "{file}", "--boundaries", "{file}", "--out", "out"], "not a zipped shapefile"),
        (["fit", "{file}", "--out", "{file}"], "Cannot write"),
        (["score", "{file}", "{file}", "--out", "out.csv"], "not valid JSON"),
        (["score", "tariff.json", "{file}", "--out", "{file}"], "would overwrite"),
        (["fit", "{file}"], "--out"),
    ],
)
def test_bad_input_exits_with_2(tariff, file, monkeypatch, arguments, message):
    monkeypatch.chdir(file.parent)
    code, output, errors = tariff(*(argument.format(file=file) for argument in arguments))
    assert (code, output) == (2, "")
    assert message in errors
    assert [path.name for path in file.parent.iterdir()] == [file.name]


def test_the_wheel_carries_the_app_inside_the_library(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=Path(__file__).parents[1], check=True, capture_output=True)
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"pricing_core"}
    for part in ("app/main.py", "assets/france.geojson", ".streamlit/config.toml"):
        assert f"pricing_core/_bundle/{part}" in names


def test_fit_loses_none_of_its_inputs(tariff, file):
    spec = file.with_name("spec.toml")
    spec.write_text("# my notes\n")
    assert tariff("fit", file, "--spec", spec, "--out", file.parent)[0] == 0
    assert file.with_name("spec.given.toml").read_text() == "# my notes\n"
    code, _, errors = tariff(
        "fit", file.rename(file.with_name("premiums.csv")), "--out", file.parent
    )
    assert (code, "would overwrite" in errors) == (2, True)


def test_inspect_accounts_for_a_claims_table(tariff, shared):
    files = (
        shared / "data" / "fremotor1_policies.csv.gz",
        "--claims",
        shared / "data" / "fremotor1_claims.csv.gz",
    )
    report = json.loads(tariff("inspect", *files, "--json")[1])
    assert (report["claims"], report["amount"]) == (7932, 9_351_540)
    text = tariff("inspect", *files)[1]
    assert all(figure in text for figure in ("1,314 rows", "1,751,392", "328 rows", "6 rows"))


def test_score_falls_back_to_the_base_level_only_on_request(tariff, file, policies):
    tariff("fit", file, "--out", file.parent / "out")
    policies.head(2).assign(cover="new").to_csv(file, index=False)
    command = "score", file.parent / "out" / "tariff.json", file, "--out", file.parent / "s.csv"
    assert tariff(*command)[0] == 2
    code, _, errors = tariff(*command, "--unseen", "base")
    assert (code, "'new', in 2 rows" in errors) == (0, True)


def test_validate_holds_out_a_seeded_fifth(tariff, file, tmp_path):
    (spec := tmp_path / "spec.toml").write_text('[validation]\nchallengers = ["boosting"]\n')
    code, said, _ = tariff("validate", file, "--spec", spec, "--out", tmp_path / "out")
    assert (code, said.splitlines()[0]) == (0, "Held out: a random 20% of the policies.")
    found = json.loads((tmp_path / "out" / "validation.json").read_text())
    assert list(found) == ["flat", "deciles", "glm", "gam", "boosting"]
    for part in ("train", "test"):
        figures = found["glm"][part]
        assert figures["gini"] == pytest.approx(1 - 2 * figures["icc"])
        assert figures["gini"] > 0.1 > max(abs(figures["re"]), abs(figures["abc"]))


def test_credibility_of_hachemeisters_states(tariff, shared, r_fits):
    columns = ("--group", "state", "--ratio", "average_claim", "--weight", "claims")
    code, printed, _ = tariff(
        "credibility", shared / "data" / "hachemeister.csv", *columns, "--json"
    )
    found, expected = json.loads(printed), r_fits["buhlmann_straub"]
    assert code == 0
    for name in ("collective", "between", "within"):
        assert found[name] == pytest.approx(expected[name], rel=1e-9)
    for name in ("premiums", "z"):
        assert found[name] == pytest.approx(
            dict(zip("12345", expected[name], strict=True)), rel=1e-7
        )
