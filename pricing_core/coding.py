"""New codes from old ones. Those of a long column take a byte or two a row.

Arithmetic on such narrow codes would overflow without a word, so it is all done here.
"""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pricing_core.arrays import Codes, Indices, Mask, by_blocks, is_long, kernel, look_up, totals


def code_type(size: int, rows: int) -> Any:
    """The dtype of a column of codes from −2 to `size`.

    A short column has 32 bits at least, since every kernel is compiled again for each type.
    """
    return np.promote_types(np.min_scalar_type(-size - 2), np.int8 if is_long(rows) else np.int32)


def recoded(recode: NDArray[np.integer], codes: Codes, *, first: int = 0) -> Codes:
    """`recode[codes - first]`. If that changes nothing it is `codes` itself: never write to it."""
    if np.array_equal(recode, np.arange(first, first + len(recode))):
        return codes
    return look_up(recode.astype(code_type(int(recode.max()), len(codes))), codes, first=first)


def with_gaps(codes: Codes, gaps: Mask | None, code: int) -> Codes:
    """The codes, with another in the rows of any `gaps`."""
    if gaps is None:
        return codes
    filled = codes.astype(np.promote_types(codes.dtype, code_type(code, len(codes))))
    filled[gaps] = code
    return filled


def occurring(codes: Codes, size: int) -> tuple[Codes, Mask]:
    """Renumber the codes without those below `size` that no row has, and mark which remain."""
    used = totals(codes, size + 1)[:-1] > 0
    return recoded(np.append(np.cumsum(used) - 1, used.sum()), codes), used


def joint(columns: Sequence[Codes], sizes: Sequence[int], rows: int = 0) -> Codes:
    """One code for the codes of several columns, of which the last runs fastest.

    Without any column, each of so many `rows` has the code 0.
    """
    rows = len(columns[0]) if columns else rows
    found = np.zeros(rows, code_type(prod(map(int, sizes)), rows))

    def fill(at: slice) -> None:
        for codes, size in zip(columns, sizes, strict=True):
            found[at] *= int(size)
            found[at] += codes[at]

    by_blocks(fill, rows)
    return found


def code_pairs(first: Codes, second: Codes, second_size: int) -> tuple[Codes, Indices, Indices]:
    """Give one code to each distinct pair of two columns of codes.

    Returns each row's pair code, then for each pair its code in `first` and its code in `second`.
    Only pairs that occur are numbered, sorted by `first` and then by `second`, whose codes must be
    below `second_size`.
    """
    sizes = int(first.max()) + 1, int(second_size)
    codes, distinct = code_keys(joint([first, second], sizes), sizes[0] * sizes[1])
    left, right = np.divmod(distinct, second_size)
    return codes, left, right


def code_keys(keys: NDArray[Any], size: int) -> tuple[Codes, Indices]:
    """Renumber integer keys from 0 to `size` − 1 so that only those that occur have a code.

    Returns each row's code and the distinct keys in ascending order: `distinct[codes]` is `keys`.
    """
    if not fits_a_table(size, len(keys)):
        codes, distinct = pd.factorize(keys, sort=True)
        return codes.astype(code_type(len(distinct), len(keys))), distinct.astype(np.intp)
    occurs = np.zeros(size, dtype=bool)
    _tick(occurs, keys)
    present = np.flatnonzero(occurs)
    recode = np.empty(size, code_type(len(present), len(keys)))
    recode[present] = np.arange(len(present))
    return look_up(recode, keys), present


def fits_a_table(size: int, rows: int) -> bool:
    """Whether an entry for each possible key costs less than hashing the keys of so many rows."""
    return size <= max(8 * min(rows, 2**20), rows)


def some_rows(codes: Codes, size: int) -> Indices:
    """For each code, the last row that has it; 0 if none does."""
    rows = np.zeros(size, np.intp)
    _note_rows(rows, codes)
    return rows


@kernel
def _tick(occurs: Mask, keys: Codes) -> None:
    for key in keys:
        occurs[np.uint32(key)] = True


@kernel
def _note_rows(rows: Indices, codes: Codes) -> None:
    for row in range(len(codes)):
        rows[np.uint32(codes[row])] = row
