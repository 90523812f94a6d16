"""Files as people save them."""

import gzip
import io
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import rdata
import xlsxwriter
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from pricing_core import InputError, Spec, fit
from pricing_core.portfolio import distinct
from pricing_core.portfolio.dates import read_dates
from pricing_core.portfolio.reading import limits
from pricing_core.portfolio.reading.files import parse_table, read_table
from pricing_core.spec.data import Reading
from tests.helpers import PAPER, SAMPLES, small_portfolio, zipped
from tests.sas import sas_bytes


def xlsx(frame):
    """With a sheet of notes, a title, an empty first column and a totals row."""
    book = io.BytesIO()
    with pd.ExcelWriter(book, engine="xlsxwriter") as writer:
        pd.DataFrame({"About": ["Motor"]}).to_excel(writer, sheet_name="Notes")
        frame.to_excel(writer, sheet_name="Data", index=False, startrow=2, startcol=1)
        writer.sheets["Data"].write(0, 1, "Motor portfolio")
        writer.sheets["Data"].write_row(
            len(frame) + 3, 1, ["Total", *frame[["exposure", "claims", "amount"]].sum()]
        )
    return book.getvalue()


def xls(frame):
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data")
    for row, cells in enumerate([list(frame), *frame.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(content)
    return content.getvalue()


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


FORMS = {
    "gzip": lambda frame: gzip.compress(csv(frame).encode()),
    "zip": lambda frame: zipped(policies=csv(frame, sep="\t")),
    "parquet": lambda frame: frame.to_parquet(),
    "parquet with an index": lambda frame: frame.set_index("id").to_parquet(),
    "parquet with categories": lambda frame: frame.astype(
        {"cover": "category", "age": "Int64"}
    ).to_parquet(),
    "xlsx": xlsx,
    "xls": xls,
    "sas": sas_bytes,
    "continental": lambda frame: csv(frame, sep=";", decimal=",").encode("utf-8-sig"),
    "declared separator": lambda frame: ("sep=;\n" + csv(frame, sep=";")).encode(),
    "utf-16 without a mark": lambda frame: csv(frame, sep="|").encode("utf-16-le"),
    "padded": lambda frame: csv(frame).replace(",", " , ").encode(),
    "floats for integers": lambda frame: csv(
        frame.astype({"age": float, "claims": float})
    ).encode(),
}


@pytest.fixture(scope="module")
def clean():
    return fit(small_portfolio())


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_tariff(policies, clean, tmp_path, form):
    (tmp_path / "policies").write_bytes(FORMS[form](policies))
    result = fit(tmp_path / "policies")
    assert result.tariff == clean.tariff
    assert (
        result.premiums["id"].astype("str").str.strip().tolist()
        == policies["id"].astype("str").tolist()
    )


@pytest.mark.parametrize("suffix", ["rds", "rda"])
def test_r_files(policies, clean, tmp_path, suffix):
    frame, path = (
        policies.astype({"cover": "category", "fuel": "category"}),
        tmp_path / f"p.{suffix}",
    )
    rdata.write_rds(path, frame) if suffix == "rds" else rdata.write_rda(path, {"p": frame, "n": 1})
    assert fit(path).tariff == clean.tariff


def test_the_belgian_rda_equals_its_csv(shared, paper, paper_spec):
    boundaries = shared / "data" / "belgium_postcodes.zip"
    found = fit(shared / "data" / "beMTPL97.rda", paper_spec, boundaries=boundaries).premiums
    np.testing.assert_allclose(found["glm_premium"], paper.premiums["glm_premium"], rtol=1e-9)


@given(
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from(
        [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0")]
    ),
    money=st.sampled_from(["{}", "€{}", "{} €", "EUR {}", "${}"]),
    negative=st.sampled_from(["-{}", "({})"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    missing=st.sampled_from(["", "NA", "n/a", "NULL", ".", "#N/A"]),
    title=st.sampled_from([[], ["Motor, 2024", ""], ["Exported;today", "By: the actuary", ""]]),
    totals=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_a_table_written_in_any_form_is_read_back(
    separator, marks, money, negative, encoding, ending, missing, title, totals, seed
):
    rng, size = np.random.default_rng(seed), 25
    amount = (rng.lognormal(6, 3, size) * rng.choice([1, 1, -1], size)).round(2)
    share, gaps = rng.uniform(0.1, 1, size).round(3), rng.uniform(size=size) < 0.2
    codes, words = (
        rng.choice(["01000", "2A004", "75001"], size),
        rng.choice(["Liège", 'a "b"', "x; y, z"], size),
    )

    def number(value, digits):
        text = f"{abs(value):,.{digits}f}".translate({ord("."): marks[0], ord(","): marks[1]})
        return negative.format(text) if value < 0 else text

    frame = pd.DataFrame({"code": codes, "word": words})
    frame["amount"] = [money.format(number(value, 2)) for value in amount]
    frame["share"] = [
        missing if gap else number(value, 3) for value, gap in zip(share, gaps, strict=True)
    ]
    if totals:
        frame.loc[size] = ["Total", "", number(amount.sum(), 2), ""]
    lines = frame.to_csv(index=False, sep=separator).splitlines()
    lines.insert(rng.integers(2, size), rng.choice(["", separator * 3]))
    table = parse_table(ending.join([*title, *lines]).encode(encoding), "f")

    assert table.names == list(frame)
    np.testing.assert_array_equal(table.parse("amount"), amount)
    np.testing.assert_array_equal(table.parse("share"), np.where(gaps, np.nan, share))
    for name, written in (("code", codes), ("word", words)):
        assert (
            np.array(table.levels(name).labels)[table.levels(name).codes].tolist()
            == written.tolist()
        )
    assert len(table.notes) >= 1 + totals + bool(title)


def test_codes_stay_codes():
    table = parse_table(b"code,id\n01000,007\n4,1.10\n4.0,1.1\n2A004,x\n,y\n1E3,z\n", "f")
    levels = table.levels("code")
    assert [levels.labels[code] for code in levels.codes] == [
        "01000",
        "4",
        "4",
        "2A004",
        "Unknown",
        "1E3",
    ]
    assert table.frame["id"].tolist() == ["007", "1.10", "1.1", "x", "y", "z"]


def test_a_last_policy_with_the_level_total_is_a_policy():
    assert (
        len(
            parse_table(b"cover,claims,amount\nPart,1,5\nPart,1,7\nPart,2,1\nTotal loss,1,9\n", "f")
        )
        == 4
    )


@pytest.mark.parametrize(
    ("content", "key", "value", "expected"),
    [
        (b"n;x\n1;1.250\n2;3\n", "decimal", ",", "1250"),
        (b"n;x\n1;1,250\n2;3\n", "decimal", ",", "1.25"),
        ("n,x\n1,Москва\n".encode("cp1251"), "encoding", "cp1251", "Москва"),
        ("n,x\n1,é\n".encode() + b"2,\xe9\n", "encoding", "cp1252", "Ã©"),
    ],
)
def test_an_ambiguous_file_names_the_key_that_settles_it(content, key, value, expected):
    with pytest.raises(InputError, match=rf"{key} under \[reading\]"):
        parse_table(content, "f").levels("x")
    levels = parse_table(content, "f", Reading(**{key: value})).levels("x")
    assert levels.labels[levels.codes[0]] == expected


def test_another_column_shows_the_decimal_mark():
    assert parse_table(b"years;x\n0,5;1.250\n1;3\n", "f").parse("x").tolist() == [1250, 3]


def test_scoring_takes_the_reading_of_a_spec(tmp_path):
    clean = fit(small_portfolio(), PAPER)  # which keeps the column power
    (tmp_path / "risk.csv").write_text("age;cover;fuel;power\n40;A;diesel;50,000\n")
    with pytest.raises(InputError, match="decimal"):
        clean.tariff.score(tmp_path / "risk.csv")
    found = clean.tariff.score(tmp_path / "risk.csv", spec=Spec().replace(reading={"decimal": ","}))
    risk = pd.DataFrame([{"age": 40, "cover": "A", "fuel": "diesel", "power": 50}])
    assert found["glm_premium"][0] == clean.tariff.score(risk)["glm_premium"][0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"a,b\n", "no rows"),
        (b"a,a\n1,2\n", "more than one column named 'a'"),
        (b"a,b\n1,2\n1,2,3\n4,5\n", "Line 3 of f has 3 fields"),
        (b"a,b,c\n1,2,3\n1,2,3\n4,5", "cut off"),
        (zipped(a="x", b="y"), "must hold one table"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "is not a CSV"),
        (b"%PDF-1.7 and so on", "is not a CSV"),
    ],
)
def test_unreadable_files(content, message):
    with pytest.raises(InputError, match=message):
        parse_table(content, "f")


@pytest.mark.parametrize("form", ["gzip", "zip", "parquet", "xlsx", "xls", "sas"])
def test_a_truncated_file_gets_a_plain_message(policies, form):
    content = FORMS[form](policies.head(500))
    with pytest.raises(InputError, match=r"damaged|incomplete"):
        parse_table(content[: len(content) * 2 // 3], "f")


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped(bomb=content)])
def test_a_file_that_unpacks_beyond_the_limit_is_refused(monkeypatch, pack):
    monkeypatch.setattr(limits, "_FREE_BYTES", 2**20)
    with pytest.raises(InputError, match="holds more than"):
        parse_table(pack(b"0" * 2**25), "f")


def test_too_many_rows_or_columns_are_refused(policies, monkeypatch):
    with pytest.raises(InputError, match="2,001 columns, and the limit is 2,000"):
        parse_table(csv(pd.DataFrame(np.ones((1, 2001))).add_prefix("c")).encode(), "f")
    monkeypatch.setattr(limits, "MOST_ROWS", 100)
    for read in (
        lambda: read_table(policies),
        lambda: parse_table(policies.to_parquet(), "f"),
        lambda: parse_table(csv(policies).encode(), "f"),
    ):
        with pytest.raises(InputError, match="4,000 rows, and the limit is 100"):
            read()


def test_a_stray_cell_far_away_does_not_exhaust_the_memory():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "claims")
        sheet.write(1_000_000, 16_000, 1)
    with pytest.raises(InputError, match="stray cells"):
        parse_table(content.getvalue(), "f")


@given(
    st.lists(
        st.lists(st.text("ab é", max_size=3), min_size=1, max_size=40), min_size=1, max_size=3
    ),
    st.sampled_from([4, 256]),
)
def test_the_quick_coding_of_long_columns_equals_pandas(chunks, room):
    column = pd.concat([pd.Series(["skipped", *chunk], dtype="str")[1:] for chunk in chunks])
    with patch.multiple(distinct, is_long=lambda rows: True, _FEW_TEXTS=room):
        codes, cells = distinct.factorize(column)
    expected = pd.factorize(column)
    assert (codes.tolist(), cells.tolist()) == (expected[0].tolist(), expected[1].tolist())


def test_xlsb():
    """The file is `small_portfolio(40)`, written by SheetJS."""
    frame = read_table(SAMPLES / "synthetic.xlsb").frame
    pd.testing.assert_frame_equal(frame, small_portfolio(40), check_dtype=False)


def test_thousands_points_beside_decimal_points_are_asked_about():
    content = b"years;x\n0.5014;2.825\n1;215\n1;2.238\n1;65\n1;1.100\n1;9\n"
    with pytest.raises(InputError, match="decimal"):
        parse_table(content, "f").parse("x")
    table = parse_table(content, "f", Reading(decimal=","))
    assert (table.parse("x")[0], table.parse("years")[0]) == (2825, 0.5014)


def test_a_sheet_may_mix_numbers_and_decimal_commas():
    content = io.BytesIO()
    pd.DataFrame({"x": [0.25, "0,5014", 1.234, "1,0", " -   € "]}).to_excel(
        content, index=False, engine="xlsxwriter"
    )
    assert parse_table(content.getvalue(), "f").parse("x").tolist() == [0.25, 0.5014, 1.234, 1, 0]


@pytest.mark.parametrize("remark", ["Inputs: warehouse", "Inputs: warehouse,,,,,,,"])
def test_subtotals_and_closing_remarks_are_skipped(policies, clean, tmp_path, remark):
    lines = csv(policies).splitlines()
    lines[2000:2000] = [",900,300,70000,,A Total,,"]
    (tmp_path / "p.csv").write_text("\n".join([lines[0], "Total,1,2,3,,,,", *lines[1:], remark]))
    assert fit(tmp_path / "p.csv").tariff == clean.tariff


def test_r_row_names_have_no_header():
    table = parse_table(b'"a";"b";"c"\n"1";5;6;0\n"2";7;8;0\n', "f")
    assert (table.parse("a").tolist(), table.parse("b").tolist()) == ([5, 7], [6, 8])


def test_r_dates_times_and_factors():
    """The file is from R: a Date, a POSIXct with and without its zone, and `addNA(factor)`."""
    table = read_table(SAMPLES / "synthetic.rds")
    for dates in read_dates(table, ["day", "zoned", "local"]):
        assert dates.strftime("%F").tolist() == ["2020-01-01", "2020-07-01"]
    assert table.levels("level").labels == ("é", "Unknown")
