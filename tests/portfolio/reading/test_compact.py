"""A long file is held in narrow columns and worked through in blocks, with the same results."""

import numpy as np
import pandas as pd
import pytest

from pricing_core import Spec, arrays, fit
from pricing_core.portfolio.reading import batches
from pricing_core.portfolio.reading.compact import read_compact
from pricing_core.spec.data import Reading
from tests.helpers import small_portfolio


def awkward():
    frame = small_portfolio(6000).astype({"age": "Int64"})
    frame["make"] = "M" + (frame.index * 7 % 300).astype("str")
    frame.loc[5000:, "power"] += 100
    frame.loc[5200::9, ["age", "fuel"]] = None
    frame.loc[5300::50, ["cover", "power"]] = "b ", 9999
    frame.loc[5990, "exposure"] = 0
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
    assert (kinds["cover"], kinds["power"]) == (
        "category",
        "category" if form == "csv" else "int16",
    )
    found = fit(path, Spec(method=method))
    assert (found.spec, found.warnings) == (whole.spec, whole.warnings)
    pd.testing.assert_frame_equal(found.premiums, whole.premiums, check_dtype=False, rtol=1e-6)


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
