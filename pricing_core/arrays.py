"""Array types and helpers shared by the numerical code."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from threading import current_thread
from typing import TypeVar, cast

import numba
import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Codes = NDArray[np.int32]
"""Integer codes: each is a position in a short list of levels, values or territories."""
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., object])
_Scalar = TypeVar("_Scalar", bound=np.generic)
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

BLOCK_ROWS = 2**18
_POOL = ThreadPoolExecutor(min(os.cpu_count() or 1, 8), thread_name_prefix="pricing")


def in_threads(
    work: Callable[[_Item], _Result], items: Iterable[_Item], *, rows: int
) -> list[_Result]:
    """Apply `work` to each item, and return the results in the items' order.

    `rows` is the length of the data that the work runs over. From 30,000 rows the items go to a
    shared pool of up to eight threads, which helps only if `work` releases the GIL.
    """
    is_inside = current_thread().name.startswith("pricing_")  # where waiting would never end
    return list(_POOL.map(work, items) if rows >= 30_000 and not is_inside else map(work, items))


def by_blocks(work: Callable[[slice], _Result], rows: int) -> list[_Result]:
    """Apply `work` to each block of the rows, so that its temporary arrays stay small."""
    blocks = [slice(start, start + BLOCK_ROWS) for start in range(0, max(rows, 1), BLOCK_ROWS)]
    return in_threads(work, blocks, rows=rows * (len(blocks) > 1))


def kernel(function: _Function) -> _Function:
    """Compile a loop with numba, releasing the GIL and caching the result on disk if possible.

    Never `parallel=True`: the app serves each visitor from a thread, and numba's default threading
    layer can abort the process when two threads enter it.
    """
    try:
        return cast(_Function, numba.njit(nogil=True, cache=True)(function))
    except RuntimeError:  # neither the installation nor the home folder can be written
        return cast(_Function, numba.njit(nogil=True)(function))


def inlined(function: _Function) -> _Function:
    """Compile a helper into each kernel that calls it."""
    return cast(_Function, numba.njit(inline="always")(function))


def totals(codes: Codes, size: int, weights: Floats | None = None) -> Floats:
    """Sum `weights` (or count rows) for each code from 0 to `size` − 1.

    The codes must lie in that range: the compiled loop does not check them.
    """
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
    """Return `values[codes]`, without the 64-bit copy of the codes that numpy would make.

    Each code must lie from 0 to `len(values)` − 1: the compiled loop does not check it.
    """
    found = np.empty(len(codes), dtype=values.dtype)
    for row in range(len(codes)):
        found[row] = values[np.uint32(codes[row])]
    return found


@kernel
def add_looked_up(target: Floats, codes: Codes, values: Floats) -> None:
    """`target += values[codes]`, in place. The codes are not checked."""
    for row in range(len(codes)):
        target[row] += values[np.uint32(codes[row])]


@kernel
def multiply_looked_up(target: Floats, codes: Codes, values: Floats) -> None:
    """`target *= values[codes + 1]`, in place, so that the code −1 has the first value."""
    for row in range(len(codes)):
        target[row] *= values[np.uint32(codes[row] + 1)]


def weighted_quantiles(values: Floats, weights: Floats, shares: Iterable[float]) -> list[float]:
    """For each share, the lowest value with that share of the weight at or below it.

    Of many rows, only those are sorted that a sample shows to be near it.
    """
    found, step = [], len(values) // 100_000 + 1
    for share in shares:
        ends = np.clip([share - 0.01, share + 0.01], 0, 1)
        low, high = np.quantile(
            values[::step], ends, weights=weights[::step], method="inverted_cdf"
        )
        near = (values >= low) & (values <= high)
        within = (share * weights.sum() - weights.sum(where=values < low)) / weights.sum(where=near)
        held = (values[near], within, weights[near]) if step > 1 and 0 < within < 1 else None
        own, at, mass = held or (values, share, weights)
        found.append(float(np.quantile(own, at, weights=mass, method="inverted_cdf")))
    return found


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, giving NaN where the denominator is zero."""
    result = np.full(np.shape(numerator), np.nan)
    np.divide(numerator, denominator, out=result, where=denominator != 0)
    return result


def code_pairs(first: Codes, second: Codes, second_size: int) -> tuple[Codes, Indices, Indices]:
    """Give one code to each distinct pair of two columns of codes.

    Returns each row's pair code, then for each pair its code in `first` and its code in `second`.
    Only pairs that occur are numbered, sorted by `first` and then by `second`, whose codes must be
    below `second_size`.
    """
    keys = first.astype(np.int64) * second_size + second
    codes, distinct = code_keys(keys, (int(first.max()) + 1) * second_size)
    left, right = np.divmod(distinct, second_size)
    return codes, left, right


def code_keys(keys: NDArray[np.int64], size: int) -> tuple[Codes, Indices]:
    """Renumber integer keys from 0 to `size` − 1 so that only those that occur have a code.

    Returns each row's code and the distinct keys in ascending order: `distinct[codes]` is `keys`.
    """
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
    """Group consecutive items into at most `most` runs of about equal weight.

    Returns each item's group, numbered from 0 without gaps. The total weight is cut into `most`
    equal slices, and an item joins the slice in which the middle of its own weight falls. With no
    more than `most` items, each is a group of its own.
    """
    if len(weights) <= most:
        return np.arange(len(weights), dtype=np.int32)
    middle = (np.cumsum(weights) - weights / 2) / weights.sum()
    slots = np.minimum(middle * most, most - 1).astype(np.int64)
    return np.unique(slots, return_inverse=True)[1].astype(np.int32)


def sampled(rows: Indices, most: int) -> Indices:
    """Draw `most` of the rows with a fixed seed, and sort them. Keep all if there are no more."""
    if len(rows) <= most:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def with_interval(log_values: Floats, errors: Floats) -> tuple[Floats, Floats, Floats]:
    """Turn log effects and their standard errors into relativities with 95% intervals.

    Returns exp(b), exp(b − 1.96 × error) and exp(b + 1.96 × error) for each log effect b. The
    exponents of the two ends are held within ±700, so that they do not overflow.
    """
    spread = 1.959963984540054 * errors
    lower, upper = np.clip([log_values - spread, log_values + spread], -700, 700)
    return np.exp(log_values), np.exp(lower), np.exp(upper)
