"""A long table is scored in batches, and gets the prices that it would get whole."""

import gzip
import warnings

import pandas as pd
import pytest

from pricing_core import InputError, fit
from pricing_core.export import prices as module
from pricing_core.export.prices import save_prices
from pricing_core.portfolio.reading import batches
from pricing_core.spec.data import Reading
from tests.helpers import small_portfolio, spec_of

FRAME = small_portfolio(6000).assign(value=lambda rows: rows["power"] * 30)
FRAME["remark"] = FRAME["fuel"].map({"diesel": 'a "b",\nc', "petrol": "é"})


@pytest.fixture(scope="module")
def fitted():
    return fit(FRAME, spec_of(["cover", "s(age)", "linear(value)"])).tariff


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    for name, value in (("BLOCK_BYTES", 40_000), ("BATCH_ROWS", 1100), ("MOST_SHEET_ROWS", 3000)):
        monkeypatch.setattr(batches, name, value)


@pytest.fixture
def scored(fitted, tmp_path, monkeypatch):
    """Returns the notes and the largest batch, once the prices are those of the whole."""
    sizes, write = [], module.write_csv
    monkeypatch.setattr(
        module, "write_csv", lambda rows, *a, **k: sizes.append(len(rows)) or write(rows, *a, **k)
    )

    def score(path, unseen="error"):
        out = tmp_path / "prices.csv"
        notes = save_prices(fitted, path, out, Reading(), unseen_as_base=unseen == "base")
        with warnings.catch_warnings(action="ignore"):
            whole = fitted.score(path, unseen=unseen)
        found = pd.read_csv(out, float_precision="round_trip")
        assert found.astype("str").to_dict("list") == whole.astype("str").to_dict("list")
        return notes, max(sizes)

    return score


def text(frame=FRAME, **keys):
    return frame.to_csv(index=False, **keys)


def written(folder, content):
    (folder / "policies").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "policies"


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(lambda: text(), id="line breaks in quotes"),
        pytest.param(lambda: gzip.compress(text().encode()), id="gzip"),
        pytest.param(lambda: text(sep=";", decimal=",").encode("cp1252"), id="continental"),
        pytest.param(
            lambda: "A title\n\n" + text(lineterminator="\r\n") + "(6000 rows)", id="framed"
        ),
        pytest.param(lambda: text(FRAME.assign(remark="x")).replace(",x", ',5" x', 1), id="stray"),
        pytest.param(lambda: text(FRAME.drop(columns="id")).rstrip(), id="numbered"),
        pytest.param(lambda: FRAME.to_parquet(), id="parquet"),
    ],
)
def test_batches_give_the_prices_of_the_whole(scored, tmp_path, content):
    assert scored(written(tmp_path, content()))[1] < 2500


def test_a_folder_of_parts(scored, tmp_path):
    FRAME.to_parquet(tmp_path / "parts", partition_cols=["cover"])
    assert scored(tmp_path / "parts")[1] < 2500


def late_grouping():
    """Only the last rows show that 1.500 is fifteen hundred."""
    cells = [f"{value:,}".replace(",", ".") for value in FRAME["value"]]
    return text(FRAME.assign(value=[*cells[:-9], *["1.234.000,5"] * 9]))


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(late_grouping, id="decimal mark"),
        pytest.param(
            lambda: (
                text() + text(FRAME.head(1).assign(**FRAME.sum(numeric_only=True)), header=False)
            ),
            id="totals",
        ),
        pytest.param(lambda: text() + ",,,,,,,,,\n" * 20_000, id="blank rows"),
        pytest.param(lambda: text().encode("utf-16"), id="utf-16"),
    ],
)
def test_what_a_batch_cannot_tell_is_read_whole(scored, tmp_path, content):
    assert scored(written(tmp_path, content()))[1] == len(FRAME)


def test_a_note_is_given_once_and_counts_every_row(scored, tmp_path):
    frame = FRAME.copy()
    frame.loc[[4, 5, 3000, 5000, 5001], ["age", "cover"]] = 99, "D"
    frame.loc[3000, "cover"] = "E"
    notes, _ = scored(written(tmp_path, text(frame)), "base")
    assert len(notes) == 2
    assert all("2 rows: 5, 6" in note and "for 3 later rows" in note for note in notes)


def test_a_late_fault_names_its_place_and_leaves_no_file(fitted, tmp_path):
    frame, out = FRAME.drop(columns="remark"), tmp_path / "prices.csv"
    faults = {
        "'D', in row 5001": text(frame.assign(cover=frame["cover"].mask(frame.index == 5000, "D"))),
        "Line 5,002 of policies has 10 .* on line 1[.]": text(frame).replace(
            "\n5001,", "\n5001,0,"
        ),
        "damaged or incomplete gzip": gzip.compress(text(frame).encode())[:-2000],
    }
    for message, content in faults.items():
        with pytest.raises(InputError, match=message):
            save_prices(fitted, written(tmp_path, content), out, Reading(), unseen_as_base=False)
    assert not out.exists()
