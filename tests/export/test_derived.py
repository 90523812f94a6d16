"""Expressions, covers and offsets mean the same in the fit, the query and the workbook."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pricing_core import Spec, Tariff, fit
from pricing_core.export.derived_sheet import DerivedSheet, put
from pricing_core.export.sheets import Book
from pricing_core.export.sql import tariff_query
from pricing_core.export.sql_derived import DerivedSteps
from pricing_core.export.sql_dialects import DIALECTS
from pricing_core.export.sql_translation import translated
from pricing_core.export.workbook import write_workbook
from pricing_core.portfolio.derived import Derivations
from pricing_core.portfolio.table import Table
from tests.export.engines import recalculated, runner
from tests.helpers import two_covers

ROWS = pd.DataFrame(
    {
        "policy_id": range(7),
        "a": [1.5, -2.5, np.nan, 100, 0, 0.1, 2.675],
        "b": [2, 0, 3, np.nan, 0, 3, -1],
        "t": ["x", "O'Brien", None, "01", "X", "n/a", "xy"],
        "d": ["2000-02-29", "1990-05-01", None, "2020-01-01", "2001-03-01", "1960-12-31", None],
        "f": ["yes", "no", None, "yes", "no", "yes", "no"],
    }
)
EXPRESSIONS = [
    *("a / b", "a % b", "-a * 3 + b - 1", "ABS(a)", "LN(a)", "SQRT(a)", "EXP(b)", "POWER(a, b)"),
    *("ROUND(a)", "ROUND(a, 2)", "ROUND(a * 100, -2)", "FLOOR(a * 3 / 0.1)", "CEIL(a)"),
    *("LEAST(a, b, 1)", "GREATEST(a, b)", "COALESCE(a, b, 7)", "NULLIF(a, b)", "NULLIF(t, 'x')"),
    *("a < b", "a <> b", "a > 0 AND b > 0", "a > 0 OR b > 0", "NOT a BETWEEN 0 AND 2", "a IS NULL"),
    *("t = 'x'", "t NOT IN ('x', 'O''Brien')", "b IN (0, -1)", "t LIKE 'x%'", "f AND a >= 0"),
    *("LEFT(t, 1)", "SUBSTR(t, 2, 3)", "t || '-' || LEFT(b, 1)", "COALESCE(t, 'none')"),
    *("CASE WHEN a < 0 THEN 'low' WHEN a < 2 THEN t ELSE 'high' END", "CASE b WHEN 3 THEN a END"),
    *("YEARS_BETWEEN(d, '2021-02-28')", "YEAR(d)", "d < '2000-03-01'", "LEAST(d, '2000-01-01')"),
    "c0 + 1",
]
DERIVED = Derivations.found_in(Table(ROWS), {f"c{n}": e for n, e in enumerate(EXPRESSIONS)}, {})
WANTED = DERIVED.apply(Table(ROWS)).frame


def assert_alike(found, name):
    wanted = WANTED[name]
    found = pd.Series([None if cell == "" else cell for cell in found])
    assert found.isna().tolist() == wanted.isna().tolist(), DERIVED.columns[name]
    cells = wanted.dropna().tolist()
    cells = cells if wanted.dtype == "str" else pytest.approx(cells, rel=1e-13)
    assert found.dropna().tolist() == cells, DERIVED.columns[name]


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_operation_in_sql(dialect, request):
    steps, engine = DerivedSteps(DERIVED, Table(ROWS)), runner(request, dialect)
    query = f"WITH {', '.join(steps.steps)} SELECT * FROM {steps.source}"
    if DIALECTS[dialect].is_translated:
        query = translated(query, DIALECTS[dialect].engine)
    for rows in (ROWS, ROWS.astype("str").assign(policy_id=ROWS["policy_id"])):
        found = engine(query, rows)
        for name, column in steps.cells.items():
            assert_alike(found[column], name)
        assert found["tw_unreadable"].isna().all()
    odd = [ROWS.head(1).astype("str").assign(**{c: "soon", "policy_id": c}) for c in "adf"]
    assert engine(query, pd.concat(odd))["tw_unreadable"].tolist() == list("adf")


def test_every_operation_in_a_spreadsheet(tmp_path):
    book, rows = Book(stream := io.BytesIO()), {name: at for at, name in enumerate(ROWS)}
    sheet = book.sheet("Calculator")
    for name, row in rows.items():
        for column, cell in enumerate(ROWS[name].tolist(), 1):
            book.put(sheet, row, column, cell)
    formulas = DerivedSheet(book, DERIVED, Table(ROWS), "Calculator", rows).write(
        book.sheet("Derived")
    )
    for row, formula in enumerate(formulas.values(), len(rows)):
        put(book, sheet, row, formula, [0] * len(ROWS), "plain")
    book.file.close()
    lines = recalculated(openpyxl.load_workbook(stream), tmp_path)[len(rows) :]
    for name, line in zip(formulas, lines, strict=True):
        assert_alike(line[1:], name)


@pytest.fixture(scope="module")
def covered(tmp_path_factory):
    frame = two_covers().rename(columns={"id": "policy_id"})
    frame["born"] = [f"{2024 - age}-06-15" for age in frame.pop("age")]
    frame.loc[::17, "power"] = np.nan
    spec = Spec.from_toml("""
        method = "paper"
        [derived]
        age = "YEARS_BETWEEN(born, '2024-12-31')"
        size = "CASE WHEN power / 10 < 5 THEN 'small' WHEN power >= 50 THEN 'large' END"
        [frequency]
        terms = ["s(age)", "size"]
        offset = "discount"
        alpha = 20
        [severity]
        terms = []
        [covers.main]
        claims = "claims"
        amount = "amount"
        [covers."glass's"]
        claims = "n_glass"
        amount = "cost_glass"
        insured = "cover <> 'A'"
        severity = { terms = ["fuel"] }
        [commercial]
        fixed_expense = 20
        variable_expense = 0.2
        rounding = 0.05
    """)
    result = fit(frame, spec)
    result.save(folder := tmp_path_factory.mktemp("covers"))
    risks = frame.head(40)[["policy_id", "born", "power", "cover", "fuel", "discount"]]
    return result, folder, risks, Tariff.load(folder / "tariff.json").score(risks)


def test_the_stored_tariff_takes_raw_columns(covered):
    result, _, _, scored = covered
    assert result.tariff.format_version == 3
    pd.testing.assert_frame_equal(scored, result.premiums.head(40)[scored.columns])


@pytest.mark.parametrize(
    ("dialect", "stored"),
    [("duckdb", False), ("sqlite", False), *((name, True) for name in DIALECTS)],
)
def test_the_query_of_several_covers(covered, dialect, stored, request):
    result, folder, risks, scored = covered
    query, engine = (folder / "tariff.sql").read_text(encoding="utf-8"), runner(request, dialect)
    query = tariff_query(result.tariff, dialect) if stored else query
    found = engine(query, risks)
    for name in scored.filter(like="commercial_premium"):
        assert found[name].tolist() == pytest.approx(scored[name].tolist(), rel=1e-12)
    for column, cell in (("born", "15/06/1980"), ("discount", 0)):
        odd = engine(query, risks.assign(**{column: cell}))
        assert odd["commercial_premium"].isna().all()
        assert set(odd["unrated"]) == {column}


def test_the_workbook_and_the_quotes_of_several_covers(covered, tmp_path):
    result, _, risks, scored = covered
    write_workbook(result._run, stream := io.BytesIO(), risks.to_dict("records"))
    wanted = pytest.approx(scored["commercial_premium"].tolist(), rel=1e-12)
    assert list(recalculated(openpyxl.load_workbook(stream), tmp_path)[-1][1:]) == wanted
    stored = list(openpyxl.load_workbook(stream, data_only=True)["Calculator"].values)[-1]
    assert list(stored[1:]) == wanted
    quoter = result._run.quoter()
    assert {question.column for question in quoter.questions} == set(risks) - {"policy_id"}
    quotes = [quoter.quote(risk).premium for risk in risks.head(8).to_dict("records")]
    assert quotes == pytest.approx(scored["commercial_premium"].head(8).tolist())
