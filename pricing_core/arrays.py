"""Array types and helpers shared by the numerical code."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, cast

import numba
import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Codes = NDArray[np.int32]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., object])
_Scalar = TypeVar("_Scalar", bound=np.generic)
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_POOL = ThreadPoolExecutor(min(os.cpu_count() or 1, 8), thread_name_prefix="pricing")


def in_threads(
    work: Callable[[_Item], _Result], items: Iterable[_Item], *, rows: int
) -> list[_Result]:
    """Do work that releases the GIL for each item, side by side if there are many rows."""
    return list(_POOL.map(work, items) if rows >= 30_000 else map(work, items))


def kernel(function: _Function) -> _Function:
    """Compile a loop with numba.

    Never `parallel=True`: the app serves each visitor from a thread, and numba's default
    threading layer can abort the process when two threads enter it.
    """
    try:
        return cast(_Function, numba.njit(nogil=True, cache=True)(function))
    except RuntimeError:  # neither the installation nor the home folder can be written
        return cast(_Function, numba.njit(nogil=True)(function))


def inlined(function: _Function) -> _Function:
    """Compile a helper into each kernel that calls it."""
    return cast(_Function, numba.njit(inline="always")(function))


def totals(codes: Codes, size: int, weights: Floats | None = None) -> Floats:
    """Sum `weights` (or count rows) for each code from 0 to `size` − 1."""
    return _count(codes, size) if weights is None else _sum(codes, size, weights)


@kernel
def _count(codes: Codes, size: int) -> Floats:
    counts = np.zeros(size)
    for code in codes:
        counts[np.uint32(code)] += 1  # unsigned, so that numba skips its negative-index check
    return counts


@kernel
def _sum(codes: Codes, size: int, weights: Floats) -> Floats:
    sums = np.zeros(size)
    for row in range(len(codes)):
        sums[np.uint32(codes[row])] += weights[row]
    return sums


@kernel
def look_up(values: NDArray[_Scalar], codes: Codes) -> NDArray[_Scalar]:
    """`values[codes]` for valid codes, without numpy's widened copy of them."""
    found = np.empty(len(codes), dtype=values.dtype)
    for row in range(len(codes)):
        found[row] = values[np.uint32(codes[row])]
    return found


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, giving NaN where the denominator is zero."""
    result = np.full(np.shape(numerator), np.nan)
    np.divide(numerator, denominator, out=result, where=denominator != 0)
    return result


def code_pairs(first: Codes, second: Codes, second_size: int) -> tuple[Codes, Indices, Indices]:
    """Code the pairs that occur: each row's pair, and each pair's two codes, in sorted order."""
    keys = first.astype(np.int64) * second_size + second
    codes, distinct = code_keys(keys, (int(first.max()) + 1) * second_size)
    left, right = np.divmod(distinct, second_size)
    return codes, left, right


def code_keys(keys: NDArray[np.int64], size: int) -> tuple[Codes, Indices]:
    """Code integers from 0 to `size` − 1: each row's code, and the sorted keys that occur."""
    if size > 8 * len(keys):
        codes, distinct = pd.factorize(keys, sort=True)
        return codes.astype(np.int32), np.asarray(distinct, dtype=np.intp)
    occurs = np.zeros(size, dtype=bool)
    occurs[keys] = True
    present = np.flatnonzero(occurs)
    recode = np.empty(size, dtype=np.int32)
    recode[present] = np.arange(len(present))
    return recode.take(keys), present


def quantile_groups(weights: Floats, most: int) -> Codes:
    """Group consecutive items into at most `most` runs of about equal weight."""
    if len(weights) <= most:
        return np.arange(len(weights), dtype=np.int32)
    middle = (np.cumsum(weights) - weights / 2) / weights.sum()
    slots = np.minimum(middle * most, most - 1).astype(np.int64)
    return np.unique(slots, return_inverse=True)[1].astype(np.int32)


def with_interval(log_values: Floats, errors: Floats) -> tuple[Floats, Floats, Floats]:
    """Relativities, and the two ends of their 95% intervals, from the log scale."""
    spread = 1.959963984540054 * errors
    lower, upper = np.clip([log_values - spread, log_values + spread], -700, 700)
    return np.exp(log_values), np.exp(lower), np.exp(upper)
