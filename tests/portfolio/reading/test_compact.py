"""A long file is held in narrow columns and worked through in blocks, with the same results."""

import numpy as np
import pandas as pd
import pytest

from pricing_core import Spec, arrays, fit
from pricing_core.analysis.profiles import Expected, Outcome
from pricing_core.errors import UnsettledError
from pricing_core.export.report import report_html
from pricing_core.portfolio.reading import batches
from pricing_core.portfolio.reading.compact import read_compact
from pricing_core.portfolio.table import Table
from pricing_core.runs.inputs import Inputs
from pricing_core.runs.run import Run
from pricing_core.spec.data import Reading
from tests.golden.cases import CASES
from tests.golden.digests import differences, digest
from tests.golden.test_golden import RESULTS
from tests.helpers import small_portfolio


def awkward():
    frame = small_portfolio(6000).astype({"age": "Int64"})
    frame["make"] = "M" + (frame.index * 7 % 300).astype("str")
    frame.loc[5000:, "power"] += 100
    frame.loc[5200::9, ["age", "fuel"]] = None
    frame.loc[5300::50, ["cover", "power"]] = "b ", 9999
    frame.loc[5990, "exposure"] = 0
    frame["weight"] = (frame.index % 41 / 8 + 0.125).where(frame.index % 97 > 0)
    return frame


@pytest.fixture
def long(monkeypatch):
    def shorten():
        for name, value in (
            ("BLOCK_BYTES", 50_000),
            ("BATCH_ROWS", 1300),
            ("MOST_SHEET_ROWS", 3000),
        ):
            monkeypatch.setattr(batches, name, value)
        monkeypatch.setattr(arrays, "BLOCK_ROWS", 700)

    return shorten


@pytest.mark.parametrize(("form", "method"), [("csv", "recommended"), ("parquet", "paper")])
def test_the_fit_is_that_of_the_file_read_whole(long, tmp_path, form, method):
    path, frame = tmp_path / "policies", awkward()
    frame.to_csv(path, sep=";", decimal=",", index=False) if form == "csv" else frame.to_parquet(
        path
    )
    whole = fit(path, Spec(method=method))
    long()
    kinds = read_compact(path, Reading()).frame.dtypes
    assert (kinds["weight"], kinds["cover"], kinds["power"]) == (
        "category",
        "category",
        "category" if form == "csv" else "int16",
    )
    found = fit(path, Spec(method=method))
    assert (found.spec, found.warnings) == (whole.spec, whole.warnings)
    pd.testing.assert_frame_equal(found.premiums, whole.premiums, check_dtype=False, rtol=1e-6)


@pytest.mark.parametrize("case", ["experience", "commercial"])
def test_the_golden_results_hold_for_narrow_codes(long, tmp_path, case):
    long()
    CASES[case]().save(tmp_path)
    for file in tmp_path.iterdir():
        expected = (RESULTS / case / f"{file.name}.txt").read_text("utf-8")
        assert not differences(expected, digest(file))


def test_a_long_portfolio_keeps_few_numbers_by_row(long):
    long()
    run = Run.open(Inputs.of(awkward()), Spec())
    report_html(run)
    held = [value for stage in run.fitted.cache.memo._results.values() for value in stage.values()]
    assert sum(isinstance(value, Expected | Outcome | np.ndarray) for value in held) <= 3
    assert "premiums" not in vars(run.fitted)


@pytest.mark.parametrize("is_long", [False, True])
def test_a_fold_reads_as_its_rows_do_without_parsing_them(long, monkeypatch, is_long):
    long() if is_long else None
    table, rows = Table(awkward()), np.r_[40:200, 40:60, 5195:5320]
    alone = table.alike(table.frame.iloc[rows], table.names)
    expected = {name: (alone.levels(name), alone.values(name)) for name in table.names}
    fold = table.take(rows, table.names)
    monkeypatch.setattr("pricing_core.portfolio.table.factorize", None)
    assert fold.frame["fuel"].dtype == "category"
    pd.testing.assert_frame_equal(fold.frame.astype("str"), alone.frame.astype("str"))
    for name, (levels, values) in expected.items():
        assert fold.labels(name) == levels.labels
        np.testing.assert_array_equal(fold.levels(name).codes, levels.codes)
        np.testing.assert_array_equal(fold.values(name), values)


def test_numbers_held_as_categories_do_not_vote_on_the_decimal_mark():
    frame = pd.DataFrame({"value": ["1,250", "3"], "share": pd.Categorical([0.5, 0.75])})
    with pytest.raises(UnsettledError):
        Table(frame).parse("value")


def test_parts_of_different_types_are_read_whole(long, tmp_path):
    frame = awkward()
    frame.head(3000).assign(fuel=None).to_parquet(tmp_path / "a.parquet")
    frame.tail(3000).to_parquet(tmp_path / "b.parquet")
    long()
    assert read_compact(tmp_path, Reading()).labels("fuel") == ("diesel", "petrol", "Unknown")


@pytest.mark.parametrize("digits", [0, 6])
def test_quantiles_of_many_rows_are_exact(digits):
    rng = np.random.default_rng(0)
    values, weights = rng.lognormal(size=400_000).round(digits), rng.pareto(1.1, 400_000)
    shares = [0.001, 0.1, 0.5, 0.9, 1]
    expected = np.quantile(values, shares, weights=weights, method="inverted_cdf")
    assert arrays.weighted_quantiles(values, weights, shares) == expected.tolist()
