"""Narrow codes give what 64-bit arithmetic does, at every size where their type changes."""

import numpy as np
import pytest

from pricing_core import arrays, coding

SIZES = [1, 2, 125, 126, 127, 128, 255, 256, 32_766, 32_767, 32_768]


@pytest.fixture(autouse=True)
def long(monkeypatch):
    monkeypatch.setattr(arrays, "BLOCK_ROWS", 300)


def column(size, seed=0):
    wide = np.append(np.random.default_rng(seed).integers(size, size=999), size - 1)
    return wide, wide.astype(coding.code_type(size, len(wide)))


@pytest.mark.parametrize("size", SIZES)
def test_no_code_overflows(size):
    wide, codes = column(size)
    assert codes.itemsize == (1 if size <= 126 else 2 if size <= 32_766 else 4)
    for other_size in (1, 3, 128, 70_000):
        other_wide, other = column(other_size, seed=1)
        keys = wide * other_size + other_wide
        assert (coding.joint([codes, other], [size, other_size]) == keys).all()
        pair, left, right = coding.code_pairs(codes, other, other_size)
        assert (pair == np.unique(keys, return_inverse=True)[1]).all()
        assert (left[pair] * other_size + right[pair] == keys).all()
    recode, gaps = np.arange(size)[::-1] * 3 - 2, wide % 2 == 0
    assert (coding.recoded(recode, codes) == recode[wide]).all()
    assert (coding.with_gaps(codes, gaps, 300 * size) == np.where(gaps, 300 * size, wide)).all()
    assert (codes == wide).all()


def test_codes_that_no_row_has_are_left_out():
    codes, used = coding.occurring(np.array([3, 1, 4, 3], np.int32), 4)
    assert (codes.tolist(), used.tolist()) == ([1, 0, 2, 1], [False, True, False, True])


def test_a_recoding_that_changes_nothing_shares_the_codes():
    codes = column(5)[1]
    assert coding.recoded(np.arange(-1, 5), codes, first=-1) is codes
