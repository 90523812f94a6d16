"""Formats beyond CSV and Excel, and the limits of packed files."""

import bz2
import gzip
import io
import json

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyreadstat
import pytest

from pricing_core import InputError, Spec, fit
from pricing_core.portfolio.reading import limits
from pricing_core.portfolio.reading.files import parse_table, read_table
from tests.helpers import SAMPLES, portfolio_of, small_portfolio, zipped
from tests.sas import sas_bytes

WRITERS = {
    "stata": lambda frame, path: frame.to_stata(path, write_index=False),
    "new stata": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "spss": pyreadstat.write_sav,
    "packed spss": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "sas transport": pyreadstat.write_xport,
    "feather": lambda frame, path: frame.to_feather(path),
}


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_same_table(tmp_path, form):
    policies = small_portfolio(300)
    WRITERS[form](policies, tmp_path / "f")
    found = read_table(tmp_path / "f").frame
    pd.testing.assert_frame_equal(found, policies, check_dtype=False)
    content = (tmp_path / "f").read_bytes()
    with pytest.raises(InputError, match="damaged"):
        parse_table(content[: len(content) * 2 // 3 + 1], "f")


def test_an_arrow_stream(policies):
    table, file = pa.Table.from_pandas(policies), io.BytesIO()
    with pa.ipc.new_stream(file, table.schema) as writer:
        writer.write_table(table, 1000)
    pd.testing.assert_frame_equal(parse_table(file.getvalue(), "f").frame, policies, False)


def test_value_labels_and_declared_gaps(tmp_path):
    frame = pd.DataFrame({"size": [3, 1, 2, 9], "age": [20, 30, 40, 99], "claims": [0, 1, 0, 1]})
    labels = {
        "size": {1: "small", 2: "medium", 3: "large"},
        "age": {99: "old"},
        "claims": {0: "no", 1: "yes"},
    }
    pyreadstat.write_sav(
        frame, tmp_path / "f", variable_value_labels=labels, missing_ranges={"size": [9]}
    )
    table = read_table(tmp_path / "f")
    assert table.levels("size").labels == ("small", "medium", "large", "Unknown")
    assert (table.parse("age").max(), table.parse("claims").sum()) == (99, 2)


def test_an_r_workspace():
    """`synthetic_workspace.R` wrote it, with 1,200 other objects beside the frame."""
    table = read_table(SAMPLES / "synthetic_workspace.RData")
    cells = table.frame.astype(object).where(table.frame.notna(), None)
    assert cells["id"].tolist() == [9007199254740993, -2, None, 4]
    assert cells["row"].tolist() == [1, 2, 3, 4]
    assert cells["flag"].tolist() == [True, None, False, True]
    assert cells["place"].tolist() == ["Liège", "Plzeň", "", None]
    assert table.levels("code").labels == ("2.5", "7", "100000", "Unknown")
    assert table.parse("scaled")[1] == 0
    assert table.levels("band").labels == ("low", "medium", "high", "Unknown")
    assert table.levels("arranged").labels == ("small", "medium", "large")
    assert not table.has_order("rebased")
    assert "Skipped the nested columns nested." in table.notes


@pytest.fixture
def parts(policies, tmp_path):
    frame = policies.assign(cover=policies["cover"].map({"A": "01", "B": "a/b c", "C": None}))
    frame.to_parquet(tmp_path / "parts", partition_cols=["cover", "fuel"])
    for name in ("_SUCCESS", ".part.crc"):
        (tmp_path / "parts" / name).write_text("x")
    return frame, tmp_path / "parts"


def test_a_folder_of_parquet_parts_also_zipped(parts):
    frame, folder = parts
    files = {str(f.relative_to(folder.parent)): f.read_bytes() for f in folder.rglob("*.*")}
    for table in (read_table(folder), parse_table(zipped(**files), "f")):
        found = table.frame.sort_values("id", ignore_index=True)
        pd.testing.assert_frame_equal(found[list(frame)], frame, check_dtype=False)
    assert fit(folder).summary["rows"] == len(frame)


@pytest.mark.parametrize(
    ("path", "content", "message"),
    [
        ("_delta_log/0.json", b"{}", "replaced or deleted"),
        ("_temporary/0/a.parquet", b"", "still being written"),
        ("more.csv", b"a,b", "more.csv is not Parquet"),
        ("z.parquet", pd.DataFrame({"a": [1]}).to_parquet(), "differ in the columns"),
    ],
    ids=range(4),
)
def test_a_folder_that_is_not_one_table(parts, path, content, message):
    (parts[1] / path).parent.mkdir(parents=True, exist_ok=True)
    (parts[1] / path).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_table(parts[1])


def test_sas_rows_that_may_be_deleted_are_not_read(policies):
    content = bytearray(sas_bytes(policies))
    content[content.index(b"\xf7" * 4) + 28] = 1
    with pytest.raises(InputError, match="SAS file"):
        parse_table(bytes(content), "f")


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lambda text: zipped(rows=text)])
@pytest.mark.parametrize("end", [b"\n", b"\r"])
def test_unpacking_stops_at_the_row_limit(monkeypatch, pack, end):
    monkeypatch.setattr(limits, "MOST_ROWS", 1000)
    with pytest.raises(InputError, match="more than 1,000 rows"):
        parse_table(pack((b"1" + end) * 20_000), "f")


def test_the_awkward_files(shared):
    """Each gives its stated totals, or stops for the stated cause."""
    folder, tried = shared / "faults", 0
    for name, case in json.loads((folder / "cases.json").read_text(encoding="utf-8")).items():
        if "totals" in case and "or_refuses" not in case:
            claims = {"claims": folder / case["claims_file"]} if "claims_file" in case else {}
            spec = Spec.from_toml(case.get("spec", ""))
            totals = portfolio_of(folder / case["file"], spec, **claims).totals()
            right = pytest.approx(case["totals"], rel=case.get("exposure_within", 1e-4))
            assert {key: totals[key] for key in case["totals"]} == right, name
            tried += 1
    assert tried >= 17
