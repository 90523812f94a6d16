"""Reduces a column to its distinct cells, so that each is parsed only once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pricing_core.arrays import Codes, Floats, Indices, Mask, is_long, kernel, look_up, totals
from pricing_core.coding import code_keys, code_type, occurring, recoded, with_gaps
from pricing_core.memo import lazy
from pricing_core.portfolio.cells import level_label
from pricing_core.portfolio.precision import as_meant, shortest

_FEW_TEXTS = 2**14


@dataclass(frozen=True)
class Distinct:
    """A column as its distinct cells: row i holds the cell `content[codes[i]]`.

    Rows with a null have the code `len(content)`. So `numbers`, `blank` and `counts` are one entry
    longer than `content`, and that last entry is always blank.
    """

    codes: Codes
    content: pd.Index
    numbers: Floats
    """Each cell's number, or NaN if it is blank or no finite number."""
    blank: Mask
    """Which cells stand for a missing value."""

    @lazy
    def counts(self) -> Floats:
        """How many rows hold each cell."""
        return totals(self.codes, len(self.numbers))

    @property
    def all_numbers(self) -> bool:
        """Whether every cell that is not blank is a number."""
        return not np.isnan(self.numbers[~self.blank]).any()

    def recoded(self, recode: Codes) -> Codes:
        """Each row's new code, given that of each cell and of a null."""
        return recoded(
            recode if self.counts[-1] or not len(self.codes) else recode[:-1], self.codes
        )

    def at(self, rows: Indices) -> "Distinct":
        """The column of these rows, without the cells that they lack."""
        codes, used = occurring(self.codes[rows], len(self.content))
        kept = np.append(used, True)
        return Distinct(codes, self.content[used], self.numbers[kept], self.blank[kept])

    def column(self) -> pd.Categorical:
        """The cells, as categories."""
        nulls = self.codes == len(self.content) if self.counts[-1] else None
        codes: Any = with_gaps(self.codes, nulls, -1)
        return pd.Categorical.from_codes(codes, self.content, validate=False)

    def blank_rows(self) -> Mask:
        """Which rows hold a blank cell."""
        if self.counts[self.blank].any():
            return look_up(self.blank, self.codes)
        return np.zeros(len(self.codes), dtype=bool)

    def holding(self, labels: tuple[str, ...]) -> Mask:
        """Which distinct cells equal one of these labels, as numbers or else as levels."""
        held = np.isin(
            self.numbers,
            pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce")
            .dropna()
            .to_numpy(float),
        )
        wanted = set(labels)
        for cell in np.flatnonzero(np.isnan(self.numbers) & ~self.blank):
            held[cell] = level_label(self.content[int(cell)]) in wanted
        return held


def factorize(column: pd.Series, rows: int = 0) -> tuple[Codes, pd.Index]:
    """Each row's code, and the column's distinct cells. A null has the code one past the last.

    If it is one batch of a column, `rows` is no more than the length of the whole.
    """
    codes, content = _factorize(column, rows := max(rows, len(column)))
    return codes.astype(code_type(len(content), rows), copy=False), content


def _factorize(column: pd.Series, rows: int) -> tuple[Any, pd.Index]:
    if column.dtype == "str":  # Arrow's own codes, without pandas' copies of them
        texts = pa.chunked_array(column)
        if is_long(rows) and (found := _few_texts(texts)):
            return found
        coded = pc.dictionary_encode(texts).combine_chunks()
        positions = coded.indices.fill_null(len(coded.dictionary))
        return np.asarray(positions), pd.Index(coded.dictionary.to_pandas())
    if isinstance(column.dtype, pd.CategoricalDtype):
        own: Any = column.array
        codes, size = (
            own.codes.astype(code_type(len(own.categories), rows), copy=False),
            len(own.categories),
        )
        codes = with_gaps(codes, codes < 0 if column.hasnans else None, size)
        codes, used = occurring(codes, size)
        return codes, own.categories[used]
    if len(column) and column.dtype.kind == "i" and not column.hasnans:
        low, high = int(column.min()), int(column.max())
        if high - low < len(column):
            keys = column.to_numpy(np.int64) - low
            codes, distinct_keys = code_keys(keys, high - low + 1)
            return codes, pd.Index(distinct_keys + low)
    if column.dtype == np.float16:  # which no index can hold
        column = pd.Series(column.to_numpy().astype(str).astype(np.float64))
    codes, distinct = pd.factorize(column)
    codes[codes < 0] = len(distinct)
    return codes, pd.Index(distinct)


def _few_texts(texts: Any) -> tuple[Codes, pd.Index] | None:
    """Factorize an Arrow column of few distinct texts, several times as fast as Arrow does.

    Returns None if it has nulls, is not `large_string`, or has more than `_FEW_TEXTS` distinct
    texts or 32 times that many bytes of them.
    """
    if texts.null_count or texts.type != pa.large_string():
        return None
    codes, at = np.empty(len(texts), dtype=np.int32), 0
    slots, ends = np.full(4 * _FEW_TEXTS, -1, dtype=np.int32), np.zeros(_FEW_TEXTS + 1, np.int64)
    store, count = np.empty(32 * _FEW_TEXTS, dtype=np.uint8), 0
    for chunk in filter(len, texts.chunks):
        offsets = np.frombuffer(chunk.buffers()[1], np.int64, len(chunk) + 1, 8 * chunk.offset)
        data = np.frombuffer(chunk.buffers()[2] or b"", np.uint8)
        count = _code_texts(offsets, data, codes[at : at + len(chunk)], slots, ends, store, count)
        if count < 0:
            return None
        at += len(chunk)
    distinct = [store[ends[code] : ends[code + 1]].tobytes().decode() for code in range(count)]
    return codes, pd.Index(distinct, dtype="str")


@kernel
def _code_texts(
    offsets: Any, data: Any, codes: Codes, slots: Codes, ends: Any, store: Any, count: int
) -> int:
    """Write the code of each text of one Arrow chunk to `codes`, adding new texts to a hash table.

    Row i's text is `data[offsets[i]:offsets[i + 1]]`. The table lasts from chunk to chunk: `slots`
    holds a code or −1, and the text of code c is `store[ends[c]:ends[c + 1]]`. `count` is the
    number of texts in it so far. Returns the new count, or −1 if the table is full.
    """
    wrap = np.uint32(len(slots) - 1)
    for row in range(len(codes)):
        first, size = np.uint64(offsets[row]), np.uint64(offsets[row + 1] - offsets[row])
        slot = np.uint32(2166136261)  # FNV-1a
        for i in range(size):
            slot = np.uint32((slot ^ data[first + i]) * np.uint32(16777619))
        while True:
            slot = np.uint32((slot + np.uint32(1)) & wrap)
            code = slots[slot]
            if code < 0:
                if count + 1 == len(ends) or ends[count] + size > len(store):
                    return -1
                for i in range(size):
                    store[np.uint64(ends[count]) + i] = data[first + i]
                ends[count + 1] = ends[count] + np.int64(size)
                slots[slot] = codes[row] = count
                count += 1
                break
            start = np.uint64(ends[code])
            same = np.uint64(ends[code + 1]) - start == size
            for i in range(size if same else np.uint64(0)):
                same &= store[start + i] == data[first + i]
            if same:
                codes[row] = code
                break
    return count


def numbers_in(content: pd.Index) -> Floats | None:
    """Cells of a numeric dtype as doubles, rid of single-precision noise; None for other dtypes."""
    dtype: Any = content.dtype
    if dtype.kind == "f" and dtype.itemsize == 4:
        return shortest(content.to_numpy(np.float32))
    return as_meant(content.to_numpy(np.float64)) if is_stored_as_numbers(dtype) else None


def is_stored_as_numbers(dtype: Any) -> bool:
    """Whether a dtype is integer or double precision, whose values can be used as they are."""
    return bool(dtype.kind in "iu" or (dtype.kind == "f" and dtype.itemsize == 8))


def whole_if_possible(values: pd.Series) -> pd.Series:
    """Convert a float column to nullable integers if all its values are whole and below 2⁵³.

    Excel, SAS and R hold an id of 17 as 17.0.
    """
    if values.dtype == float and (values.dropna() % 1 == 0).all() and values.abs().max() < 2**53:
        return values.astype("Int64")
    return values
