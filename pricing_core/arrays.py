"""Array types and helpers shared by the numerical code."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from threading import current_thread
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Codes = NDArray[np.int32]
"""Integer codes: each is a position in a short list of levels, values or territories.

A long column's are narrower than 32 bits: see `coding`.
"""
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., object])
_Scalar = TypeVar("_Scalar", bound=np.generic)
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

BLOCK_ROWS = 2**18
_MOST_BY_BLOCK = 2**14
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


def ahead(items: Iterator[_Item]) -> Iterator[_Item]:
    """The items, none of them None, each made in another thread while the one before is used."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def is_long(rows: int) -> bool:
    """Whether so many rows are more than one block, so that their memory counts."""
    return rows > BLOCK_ROWS


def by_blocks(work: Callable[[slice], _Result], rows: int) -> list[_Result]:
    """Apply `work` to each block of the rows, so that its temporary arrays stay small."""
    if not is_long(rows):
        return [work(slice(None))]
    blocks = [slice(start, start + BLOCK_ROWS) for start in range(0, rows, BLOCK_ROWS)]
    return in_threads(work, blocks, rows=rows)


def add_up(work: Callable[[slice], Any], rows: int) -> Any:
    """The sum over the blocks of the rows of a number, or an array, that each gives."""
    return np.sum(by_blocks(work, rows), axis=0) if is_long(rows) else work(slice(None))


def by_row(work: Callable[[slice], Floats], rows: int) -> Floats:
    """The values that each block of the rows gives, as one array."""
    if not is_long(rows):
        return work(slice(None))
    found = np.empty(rows)
    by_blocks(lambda at: np.copyto(found[at], work(at)), rows)
    return found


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

    def add(at: slice) -> Floats:
        return _count(codes[at], size) if weights is None else _sum(codes[at], size, weights[at])

    return add_up(add, len(codes)) if size <= _MOST_BY_BLOCK else add(slice(None))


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


def look_up(
    values: NDArray[_Scalar], codes: Codes | Indices, *, first: int = 0
) -> NDArray[_Scalar]:
    """Return `values[codes - first]`, without the 64-bit copy of the codes that numpy would make.

    The codes must lie in that range: the compiled loop does not check them.
    """
    found = np.empty(len(codes), dtype=values.dtype)
    by_blocks(lambda at: _look_up(found[at], codes[at], values, first), len(codes))
    return found


def add_looked_up(target: Floats, codes: Codes, values: Floats) -> None:
    """`target += values[codes]`, in place. The codes are not checked."""
    by_blocks(lambda at: _add(target[at], codes[at], values), len(codes))


def multiply_looked_up(target: Floats, codes: Codes, values: Floats) -> None:
    """`target *= values[codes + 1]`, in place, so that the code −1 has the first value."""
    by_blocks(lambda at: _multiply(target[at], codes[at], values), len(codes))


@kernel
def _look_up(target: NDArray[_Scalar], codes: Any, values: NDArray[_Scalar], first: int) -> None:
    for row in range(len(codes)):
        target[row] = values[np.uint32(codes[row] - first)]


@kernel
def _add(target: Floats, codes: Codes, values: Floats) -> None:
    for row in range(len(codes)):
        target[row] += values[np.uint32(codes[row])]


@kernel
def _multiply(target: Floats, codes: Codes, values: Floats) -> None:
    for row in range(len(codes)):
        target[row] *= values[np.uint32(codes[row] + 1)]


def weighted_quantiles(values: Floats, weights: Floats, shares: Iterable[float]) -> list[float]:
    """For each share, the lowest value with that share of the weight at or below it.

    Of many rows, only those are sorted that a sample shows to be near it.
    """

    def quantile(values: Floats, shares: Any, weights: Floats) -> Any:
        return np.quantile(values, shares, weights=weights, method="inverted_cdf").tolist()

    def of_many(share: float) -> float:
        step, ends = len(values) // 100_000 + 1, np.clip([share - 0.01, share + 0.01], 0, 1)
        low, high = quantile(values[::step], ends, weights[::step])
        near = (values >= low) & (values <= high)
        within = (share * weights.sum() - weights.sum(where=values < low)) / weights[near].sum()
        if 0 < within < 1:
            return float(quantile(values[near], within, weights[near]))
        return float(quantile(values, share, weights))

    if is_long(len(values)):
        return [of_many(share) for share in shares]
    return list(quantile(values, list(shares), weights))


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, giving NaN where the denominator is zero."""
    result = np.full(np.shape(numerator), np.nan)
    np.divide(numerator, denominator, out=result, where=denominator != 0)
    return result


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


def sampled(rows: Indices | int, most: int) -> Indices:
    """Draw `most` of the rows with a fixed seed, and sort them. Keep all if there are no more.

    A number stands for all the rows below it.
    """
    if (rows if isinstance(rows, int) else len(rows)) <= most:
        return np.arange(rows) if isinstance(rows, int) else rows
    return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def with_interval(log_values: Floats, errors: Floats) -> tuple[Floats, Floats, Floats]:
    """Turn log effects and their standard errors into relativities with 95% intervals.

    Returns exp(b), exp(b − 1.96 × error) and exp(b + 1.96 × error) for each log effect b. The
    exponents of the two ends are held within ±700, so that they do not overflow.
    """
    spread = 1.959963984540054 * errors
    lower, upper = np.clip([log_values - spread, log_values + spread], -700, 700)
    return np.exp(log_values), np.exp(lower), np.exp(upper)
