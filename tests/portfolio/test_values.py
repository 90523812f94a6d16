"""Values that must not change on the way in."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricing_core import InputError, Tariff, fit
from pricing_core.portfolio.dates import read_dates
from pricing_core.portfolio.precision import as_meant
from pricing_core.portfolio.reading.files import parse_table, read_table
from tests.helpers import PAPER, portfolio_of, spec_of


def book(**columns):
    """Four groups of 200 policies, with the frequencies 0.05, 0.1, 0.2 and 0.4."""
    claims = np.concatenate([np.arange(200) < count for count in (10, 20, 40, 80)]).astype(int)
    factors = {name: pd.Series(cells).repeat(200).array for name, cells in columns.items()}
    return pd.DataFrame({"exposure": 1.0, "claims": claims, **factors})


def rates(prices):
    return prices["glm_frequency"][::200].round(6).tolist()


OWN_RATES = [0.05, 0.1, 0.2, 0.4]
LITRES = pd.Series([1.0, 1.1, 1.3, 1.9])
SINGLES = LITRES.astype("float32")
FORMS = {
    "float32": SINGLES,
    "nullable": SINGLES.astype("Float32"),
    "arrow": SINGLES.astype("float32[pyarrow]"),
    "categories": SINGLES.astype("category"),
    "half": LITRES.astype("float16"),
    "widened": SINGLES.astype(float),
    "written by R": SINGLES.astype(float).map("{:.15g}".format),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_single_precision_number_lies_on_its_cut(form):
    cut = spec_of(["s(x)"], frequency={"classes": {"x": {"cuts": [1.1, 1.3, 1.9]}}})
    for spec in (cut, spec_of(["x"])):
        plain, single = (fit(book(x=cells), spec) for cells in (LITRES, FORMS[form]))
        assert single.tariff == plain.tariff
        assert rates(plain.tariff.score(book(x=FORMS[form]))) == OWN_RATES


def test_a_stored_tariff_with_widened_cuts_and_levels_prices_as_it_did():
    cut = spec_of(["s(x)"], frequency={"classes": {"x": {"cuts": [1.1, 1.3, 1.9]}}})
    for spec in (cut, spec_of(["x"])):
        stored = fit(book(x=LITRES), spec).tariff.to_json()
        for number in (1.1, 1.3, 1.9):
            for end in ',"\n':
                stored = stored.replace(f"{number}{end}", f"{float(np.float32(number))}{end}")
        assert "1.100000023841858" in stored
        assert rates(Tariff.model_validate_json(stored).score(book(x=SINGLES))) == OWN_RATES


@given(st.integers(-(10**6), 10**6), st.integers(0, 6), st.integers(0, 10**11))
def test_short_decimals_come_back_and_others_stay(digits, places, cents):
    number = float(f"{digits}e-{places}")
    assert as_meant([number, cents / 100]).tolist() == [number, cents / 100]
    if len(repr(widened := abs(float(np.float32(number))))) > 13:
        assert as_meant([widened])[0] == abs(number)


@pytest.mark.parametrize(
    ("cells", "separator"),
    [
        (["1.1", "1.10", "1.2", "2.20"], ","),
        (["1,1", "1,10", "1,2", "2"], ";"),
        (["RM", "NA", "MI", ""], ","),
        (["EU", "NA", "APAC", "ME"], ","),
        (["01", "1", "001", "1E3"], ","),
        (["5%", "10%", "15%", "20%"], ","),
    ],
)
def test_codes_stay_apart_in_fitting_and_in_scoring(tmp_path, cells, separator):
    book(x=cells).to_csv(path := tmp_path / "p.csv", index=False, sep=separator)
    result = fit(path, spec_of(["x"], base_levels={"x": cells[1]}))
    assert rates(result.premiums) == OWN_RATES
    assert result.tariff.frequency.base == pytest.approx(0.1)
    for cell, rate in zip(cells, OWN_RATES, strict=True):
        alone = result.tariff.score(pd.DataFrame({"x": [cell], "other": 1}))
        assert alone["glm_frequency"][0] == pytest.approx(rate)


def test_codes_are_reported_and_can_be_read_as_numbers():
    frame = book(x=["1.5", "1.50", "2.5", "3"])
    assert "holds the codes '1.5', '1.50'" in " ".join(fit(frame).warnings)
    merged = fit(frame, PAPER.replace(checks={"codes": "convert"}))
    assert rates(merged.premiums) == [0.075, 0.075, 0.2, 0.4]


def test_codes_that_were_stored_as_numbers_are_not_scored():
    tariff = fit(book(x=["1.1", "1.10", "1.2", "2"])).tariff
    with pytest.raises(InputError, match=r"must be text.*1\.1, 1\.10"):
        tariff.score(pd.DataFrame({"x": [1.10]}))


@pytest.mark.parametrize(
    "content",
    [b"x,y\nnorth,1\nNA,2\n,3\n", b"x,y\nM,1\nF,2\nNA,3\n", b"x,y\nDE,1\nFR,NA\nNA,3\n"],
)
def test_na_is_otherwise_blank(content):
    assert "NA" not in parse_table(content, "f").levels("x").labels


def test_padded_numbers_are_no_codes():
    table = parse_table(b"x,y\n1.5,1\n1.50,1\n2.00,1\n2,1\n", "f")
    assert table.levels("x").labels == ("1.5", "2")


@pytest.mark.parametrize("written", ["1e+05", "1E+05", "1.0e+05", "100000.0", 1e5])
def test_an_id_joins_however_it_is_written(written):
    policies = pd.DataFrame({"policy": ["99999", "100000", "1e5"]})
    claims = pd.DataFrame({"policy": [written], "amount": [5]})
    assert portfolio_of(policies, claims=claims).amount.tolist() == [0, 5, 0]


@pytest.mark.parametrize("ids", [["1.23457E+11", "1.23458E+11"], [2.0**60, 2.0**61]])
def test_ids_that_lost_digits_join_nothing(ids):
    with pytest.raises(InputError, match="lost digits"):
        portfolio_of(
            pd.DataFrame({"policy": ids}), claims=pd.DataFrame({"policy": ids, "amount": 5})
        )


def test_percentages():
    table = parse_table("x;y\n45,5%;a\n7 %;b\n100%;c\n-1,25\u00a0%;d\n".encode(), "f")
    assert table.parse("x").tolist() == [0.455, 0.07, 1, -0.0125]


@pytest.mark.parametrize(
    "written",
    [
        "01-août-2023",
        "1er aout 2023",
        "mar. 1 août 2023",
        "1 augustus 2023",
        "01. Aug. 23",
        "Dienstag, 1. August 2023",
        "August 1st, 2023",
        "2023-Aug-01",
        "01AUG2023:00:00:00",
    ],
)
def test_dates_with_a_month_in_words(written):
    (dates,) = read_dates(read_table(pd.DataFrame({"day": [written]})), ["day"])
    assert str(dates[0].date()) == "2023-08-01"


@pytest.mark.parametrize(
    "months",
    [
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "jan feb mrt apr mei jun jul aug sep okt nov dec",
        "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
        "Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez",
    ],
)
def test_every_month(months):
    frame = pd.DataFrame({"day": [f"5 {month} 2024" for month in months.split()]})
    assert read_dates(read_table(frame), ["day"])[0].month.tolist() == list(range(1, 13))


def test_a_stata_float_is_single_precision():
    pd.DataFrame({"x": SINGLES * 1000.1}).to_stata(file := io.BytesIO(), write_index=False)
    assert parse_table(file.getvalue(), "f").parse("x")[0] == 1000.1
