"""Rows that are no policies, and policies that must not vanish."""

import io
import struct
import zipfile
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
import xlwt

from pricing_core import InputError
from pricing_core.portfolio.reading import totals
from pricing_core.portfolio.reading.files import parse_table
from tests.helpers import SAMPLES, portfolio_of, small_portfolio, zipped

POLICIES = small_portfolio(120).sort_values(["cover", "fuel"], ignore_index=True)
SUMS = ["exposure", "claims", "amount"]
LINES = POLICIES.to_csv(index=False).splitlines()


def assert_whole(content, expected=POLICIES):
    table = parse_table(content.encode() if isinstance(content, str) else content, "f")
    assert len(table) == len(expected)
    assert [table.parse(name).sum() for name in SUMS] == pytest.approx(
        expected[SUMS].sum().tolist()
    )
    return table


@pytest.mark.parametrize(
    "label", ["{} Total", "Total {}", "{} Ergebnis", "Sous-total", "All", None]
)
@pytest.mark.parametrize("place", ["below", "above", "last"])
@pytest.mark.parametrize("grand", [False, True])
@pytest.mark.parametrize("columns", [[*SUMS, "cover"], ["id", "age", "power", *SUMS, "cover"]])
def test_subtotals(label, place, grand, columns):
    parts, last = [], []
    for cover, rows in POLICIES[columns].groupby("cover"):
        total = pd.DataFrame([{**rows[SUMS].sum(), "cover": label and label.format(cover)}])
        parts += {"below": [rows, total], "above": [total, rows], "last": [rows]}[place]
        last += [total] * (place == "last")
    last += [pd.DataFrame([{**POLICIES[SUMS].sum(), "cover": label and "Grand Total"}])] * grand
    assert assert_whole(pd.concat([*parts, *last])[columns].to_csv(index=False)).notes


@pytest.mark.parametrize("label", ["Subtotal", None])
def test_subtotals_in_a_late_column_of_a_long_table(monkeypatch, label):
    monkeypatch.setattr(totals, "_LONG", 1000)
    frame = small_portfolio(5000)[["id", "age", "power", "fuel", *SUMS, "cover"]]
    frame = frame.sort_values("cover")
    sums = frame.groupby("cover")[SUMS].sum().assign(cover=label, id=1, age=1, power=1, fuel="x")
    assert_whole(pd.concat([frame, sums]).to_csv(index=False), frame)


def test_one_subtotal_and_closing_statistics():
    narrow = POLICIES[[*SUMS, "cover"]]
    first = narrow[narrow["cover"] == "A"]
    total = pd.DataFrame([{**first[SUMS].sum(), "cover": "A Total"}])
    assert_whole(pd.concat([first, total, narrow[len(first) :]]).to_csv(index=False))
    closing = narrow[SUMS].agg(["sum", "mean", "max"]).assign(cover=["Total", "Average", "Max"])
    assert_whole(pd.concat([narrow, closing]).to_csv(index=False))


@pytest.mark.parametrize("label", ["Total", "All", None])
@pytest.mark.parametrize("keys", [["cover", "fuel"], ["cover", "fuel", "old"]])
def test_the_margins_of_a_cube(label, keys):
    cells = POLICIES.assign(old=POLICIES["age"] > 50).groupby(keys, as_index=False)[SUMS].sum()
    subsets = (list(some) for size in range(1, len(keys)) for some in combinations(keys, size))
    margins = [cells.groupby(some, as_index=False)[SUMS].sum() for some in subsets]
    cube = pd.concat([cells, *margins, cells[SUMS].sum().to_frame().T])
    assert_whole(cube.to_csv(index=False, na_rep=label or ""), cells)


@pytest.mark.parametrize("level", ["Total loss", "All", None])
@pytest.mark.parametrize("share", [0.02, 0.3, 0.5])
def test_a_level_that_sounds_like_a_total_is_kept(level, share):
    frame = small_portfolio(2000).assign(exposure=1.0, term=12)
    frame.loc[np.random.default_rng(1).random(len(frame)) < share, "cover"] = level
    frame.loc[frame.index % 7 == 0, ["age", "fuel", "power", "term"]] = None
    assert_whole(frame.to_csv(index=False), frame)
    if level:
        total = pd.DataFrame([{**frame[:900][SUMS].sum(), "fuel": "Subtotal"}])
        assert_whole(pd.concat([frame[:900], total, frame[900:]]).to_csv(index=False), frame)


RULE = ",".join("-" * len(name) for name in POLICIES)
BARS = [line.replace(",", " | ") for line in LINES]
BOX = "+" + "-----+" * len(POLICIES.columns)
TOOLS = {
    "sqlcmd": [LINES[0], RULE, *LINES[1:], "", "(120 rows affected)", "", "Completion time: 12:00"],
    "French sqlcmd": [LINES[0], RULE, *LINES[1:], "", "(120 lignes affectées)"],
    "psql": [BARS[0], BOX[1:-1], *BARS[1:], "(120 rows)", ""],
    "mysql": [BOX, f"| {BARS[0]} |", BOX, *(f"| {b} |" for b in BARS[1:]), BOX, "120 rows in set"],
    "markdown": [f"| {BARS[0]} |", "|" + ":---|" * 8, *(f"| {bar} |" for bar in BARS[1:])],
    "pages": [LINES[0], RULE, *LINES[1:50], "", LINES[0], RULE, *LINES[50:], "120 rows selected."],
    "joined files": [*LINES[:50], "\ufeff" + LINES[0], *LINES[50:]],
    "saved again": [LINES[0], RULE, *LINES[1:], "(120 rows affected),,,,,,,"],
    "units": [LINES[0], ",(years),(number),(EUR),(years),,,kW", *LINES[1:]],
    "labels and units": [
        LINES[0],
        "No.,Time,N,Cost,Age,Cover,Fuel,Power",
        ",yr,#,€,,,,",
        *LINES[1:],
    ],
}


@pytest.mark.parametrize("tool", TOOLS)
def test_what_a_tool_adds_is_skipped_aloud(tool):
    assert assert_whole("\n".join(TOOLS[tool])).notes


def test_a_row_of_units_gives_the_unit(tmp_path):
    (tmp_path / "p.csv").write_text("exposure,claims\n(days),(number)\n" + "73,1\n" * 10)
    assert portfolio_of(tmp_path / "p.csv").exposure.sum() == pytest.approx(2)


def test_a_first_policy_with_words_for_numbers_is_a_policy():
    assert len(parse_table(b"age,power,fuel\nold,high,petrol\n" + b"1,2,petrol\n" * 9, "f")) == 10


@pytest.mark.parametrize("column", ["cover", "power"])
@pytest.mark.parametrize("rows", [[3], [3, 13], [3, 4], [118, 119], [3, 13, 60]])
@pytest.mark.parametrize("cell", ['"', '"as before'])
def test_a_stray_quotation_mark_swallows_nothing(column, rows, cell):
    frame = POLICIES.astype({column: str})
    frame.loc[rows, column] = "MARK"
    table = assert_whole(frame.to_csv(index=False).replace("MARK", cell).rstrip())
    assert table.frame[column][rows[0]] == cell


def test_a_stray_quotation_mark_beside_true_ones_is_named():
    frame = POLICIES.assign(cover="A, B", note="")
    frame.loc[[3, 13], "note"] = "MARK"
    frame.loc[4:13, "cover"] = "C"
    with pytest.raises(InputError, match=r"row 4 of f, a quotation mark"):
        parse_table(frame.to_csv(index=False).replace("MARK", '"').encode(), "f")


def test_a_cell_may_hold_line_breaks():
    assert_whole(POLICIES.assign(note='1, High Street,\nLeeds "North"').to_csv(index=False))


def workbook(kind, edit):
    """The policies in a sheet, changed by a function of the sheet."""
    file = io.BytesIO()
    book = xlsxwriter.Workbook(file) if kind == "xlsx" else xlwt.Workbook()
    sheet = book.add_worksheet() if kind == "xlsx" else book.add_sheet("Data", True)
    for row, cells in enumerate([list(POLICIES), *POLICIES.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    edit(sheet)
    book.close() if kind == "xlsx" else book.save(file)
    return file.getvalue()


def merged(kind, column, value):
    if kind == "xlsx":
        return workbook(kind, lambda sheet: sheet.merge_range(1, column, 3, column, value))
    return workbook(kind, lambda sheet: sheet.write_merge(1, 3, column, column, value))


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_a_merged_cell_holds_for_its_rows_unless_it_could_be_their_total(kind):
    assert assert_whole(merged(kind, 5, "Z")).frame["cover"][:4].tolist() == [*"ZZZA"]
    with pytest.raises(InputError, match="'amount' has a cell that is merged over rows 2 to 4"):
        parse_table(merged(kind, 3, 900), "f")


def xlsb_with_an_error():
    """The second policy's count is overwritten by an error record."""
    with zipfile.ZipFile(SAMPLES / "synthetic.xlsb") as book:
        parts = {name: book.read(name) for name in book.namelist()}
    sheet = parts["xl/worksheets/sheet1.bin"]
    at = sheet.index(b"\x00\x19\x03\0\0\0")  # where the next row starts
    sheet = sheet[:at] + struct.pack("<2B2IB", 3, 9, 2, 0, 0x17) + sheet[at:]
    return zipped(**parts | {"xl/worksheets/sheet1.bin": sheet})


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: workbook("xlsx", lambda s: s.write_formula(2, 2, "=A1", None, "#REF!")), "#REF!"),
        (lambda: workbook("xlsx", lambda s: s.write_formula(2, 2, "=A1", None, "")), "#UNCALC"),
        (lambda: workbook("xls", lambda s: s.row(2).set_cell_error(2, "#DIV/0!")), "#DIV/0!"),
        (xlsb_with_an_error, "#REF!"),
    ],
)
def test_an_error_cell_is_not_a_blank(tmp_path, make, text):
    (tmp_path / "book").write_bytes(make())
    with pytest.raises(InputError, match=f"'claims' must hold numbers. Found '{text}.* in row 2"):
        portfolio_of(tmp_path / "book")


def test_an_error_cell_in_a_factor_is_named():
    portfolio = portfolio_of(POLICIES.replace({"cover": {"A": "#VALUE!"}}))
    assert any("spreadsheet error #VALUE!" in problem.message for problem in portfolio.all_problems)
