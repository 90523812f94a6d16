"""Round cuts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricing_core.portfolio.table import Table
from pricing_core.shrinkage.bins import round_cuts, roundest


def cuts_of(values, most=40):
    return round_cuts(Table(pd.DataFrame({"x": values})).numbers("x"), most)


@pytest.mark.parametrize(
    ("low", "high", "cut"),
    [(17, 26, 20), (25, 26, 26), (0.123, 0.161, 0.15), (-3, 4, 0), (-26, -17, -20), (1, 1e9, 1e9)],
)
def test_the_roundest_number_of_a_range(low, high, cut):
    assert roundest(low, high) == cut


@given(st.lists(st.floats(-1e9, 1e9).map(lambda x: round(x, 6)), min_size=1, max_size=200))
def test_no_bin_is_empty(values):
    cuts = cuts_of(values, 10)
    assert np.bincount(np.searchsorted(cuts, values, "right"), minlength=len(cuts) + 1).all()


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
def test_cuts_of_raw_measurements_have_three_digits_at_most(unit):
    cuts = cuts_of(unit * np.random.default_rng(0).lognormal(0, 1, 20_000))
    assert len(cuts) >= 40
    assert all(cut == float(f"{cut:.3g}") for cut in cuts)


def test_a_common_value_has_a_bin_of_its_own():
    rng = np.random.default_rng(0)
    assert {50, 51} <= {*cuts_of(np.append(rng.integers(30, 200, 5000), [50] * 3000))}
    sizes = cuts_of(np.append(rng.integers(1000, 3000, 5000), [1598] * 3000))
    assert 1600 in sizes
    assert 1598 not in sizes
