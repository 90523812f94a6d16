"""Reads a long file batch by batch into narrow columns, so that its text is never held whole."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import compress
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import union_categoricals

from pricing_core.arrays import in_threads
from pricing_core.errors import UnsettledError
from pricing_core.portfolio.distinct import factorize
from pricing_core.portfolio.reading.batches import batches_of, has_batches, merged
from pricing_core.portfolio.reading.files import read_table
from pricing_core.portfolio.reading.limits import check_shape
from pricing_core.portfolio.reading.totals import MOST_SHEET_ROWS
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import Reading

_ROWS_A_CELL = 12
"""A column is coded if the first batch has at least so many rows for each distinct cell."""


def read_compact(data: str | PathLike[str] | pd.DataFrame, reading: Reading) -> Table:
    """The cells of `read_table`. In a long file, repeated cells are codes and integers narrow."""
    if not isinstance(data, pd.DataFrame) and has_batches(path := Path(data), reading):
        with suppress(UnsettledError):
            table = _joined(batches_of(path, reading), path.resolve().name)
            _give_back()
            return table
    return read_table(data, reading)


def _joined(batches: Iterable[Table], name: str) -> Table:
    parts, coded = dict[str, list[pd.Series]](), set[str]()
    notes, indices = list[str](), list[pd.Index]()

    def narrow(cells: pd.Series) -> pd.Series:
        return _narrow(cells, coded=cells.name in coded)

    for batch in batches:
        columns = [batch.frame[column] for column in batch.names]
        if not parts:
            first = batch.changed(frame=pd.DataFrame())
            coded.update(compress(batch.names, in_threads(_repeats, columns, rows=len(batch))))
        for column, part in zip(
            batch.names, in_threads(narrow, columns, rows=len(batch)), strict=True
        ):
            parts.setdefault(column, []).append(part)
        indices.append(batch.frame.index)
        notes += batch.notes
        check_shape(name, int(indices[-1][-1]) + 1, len(parts))
    stacked = {c: _stacked(parts.pop(c), name, coded=c in coded) for c in list(parts)}
    frame = pd.DataFrame(stacked, copy=False).set_axis(indices[0].append(indices[1:]))
    return first.changed(frame=frame, notes=tuple(merged(notes)))


def _repeats(cells: pd.Series) -> bool:
    """Whether a batch's column has so few texts, or doubles with fractions, that codes pay."""
    is_wide = cells.dtype == "str" or (cells.dtype == np.float64 and (cells % 1 > 0).any())
    if not is_wide or cells.head(len(cells) // _ROWS_A_CELL + 1).is_unique:
        return False
    return len(factorize(cells, MOST_SHEET_ROWS)[1]) * _ROWS_A_CELL <= len(cells)


def _narrow(cells: pd.Series, *, coded: bool) -> pd.Series:
    if coded and cells.dtype in ("str", "float64"):
        codes, content = factorize(cells, MOST_SHEET_ROWS)
        codes = np.where(codes == len(content), -1, codes)
        return pd.Series(pd.Categorical.from_codes(codes, content, validate=False))
    if cells.dtype.kind == "i" and not cells.hasnans:
        values = cells.to_numpy(np.int64)
        return pd.Series(values.astype(np.min_scalar_type(min(values.min(), ~values.max(), -1))))
    return cells


def _stacked(parts: list[pd.Series], name: str, *, coded: bool) -> pd.Series:
    """Sorted cells mostly have the codes of their levels, which then need not be held twice."""
    _give_back()
    if all(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
        with suppress(TypeError):  # ordered categories that differ from part to part
            return pd.Series(union_categoricals(parts, sort_categories=coded), copy=False)
    elif len({"number" if p.dtype.kind in "iuf" else str(p.dtype) for p in parts}) == 1:
        return pd.concat(parts, ignore_index=True)
    raise UnsettledError(f"The parts of {name} give a column different types.", "sheet")


def _give_back() -> None:
    """Return the memory of freed batches to the system. Arrow's system pool is numpy's too."""
    for pool in (pa.default_memory_pool(), pa.system_memory_pool()):
        pool.release_unused()
