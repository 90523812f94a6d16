"""Reads a long file batch by batch into narrow columns, so that its text is never held whole."""

from collections.abc import Iterable
from contextlib import suppress
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import union_categoricals

from pricing_core.arrays import in_threads
from pricing_core.errors import UnsettledError
from pricing_core.portfolio.distinct import factorize
from pricing_core.portfolio.reading.batches import is_long, merged, read_batches
from pricing_core.portfolio.reading.files import read_table
from pricing_core.portfolio.reading.limits import check_shape
from pricing_core.portfolio.reading.totals import MOST_SHEET_ROWS
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import Reading

_ROWS_A_TEXT = 4
"""A column is coded if the first batch has at least so many rows for each of its texts."""


def read_compact(data: str | PathLike[str] | pd.DataFrame, reading: Reading) -> Table:
    """The cells of `read_table`. In a long file, repeated texts are codes and integers narrow."""
    if not isinstance(data, pd.DataFrame) and is_long(path := Path(data), reading):
        with suppress(UnsettledError):
            table = _joined(read_batches(data, reading), path.resolve().name)
            for pool in (pa.default_memory_pool(), pa.system_memory_pool()):  # and so numpy's
                pool.release_unused()
            return table
    return read_table(data, reading)


def _joined(batches: Iterable[Table], name: str) -> Table:
    parts, coded = dict[str, list[pd.Series]](), set[str]()
    notes, indices = list[str](), list[pd.Index]()

    def narrow(cells: pd.Series) -> pd.Series:
        return _narrow(cells, coded=cells.name in coded)

    for batch in batches:
        if not parts:
            first = batch.changed(frame=pd.DataFrame())
            texts = (column for column in batch.names if batch.frame[column].dtype == "str")
            coded = {c for c in texts if batch.frame[c].nunique() * _ROWS_A_TEXT <= len(batch)}
        held = [batch.frame[column] for column in batch.names]
        narrowed = in_threads(narrow, held, rows=len(batch))
        for column, part in zip(batch.names, narrowed, strict=True):
            parts.setdefault(column, []).append(part)
        indices.append(batch.frame.index)
        notes += batch.notes
        check_shape(name, int(indices[-1][-1]) + 1, len(parts))
    columns = {column: _stacked(parts.pop(column), name) for column in list(parts)}
    frame = pd.DataFrame(columns, copy=False).set_axis(indices[0].append(indices[1:]))
    return first.changed(frame=frame, notes=tuple(merged(notes)))


def _narrow(cells: pd.Series, *, coded: bool) -> pd.Series:
    if coded and cells.dtype == "str":
        codes, texts = factorize(cells, MOST_SHEET_ROWS)
        codes = np.where(codes == len(texts), -1, codes)
        return pd.Series(pd.Categorical.from_codes(codes, texts, validate=False))
    if cells.dtype.kind == "i" and not cells.hasnans:
        values = cells.to_numpy(np.int64)
        return pd.Series(values.astype(np.min_scalar_type(min(values.min(), ~values.max(), -1))))
    return cells


def _stacked(parts: list[pd.Series], name: str) -> pd.Series:
    if all(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
        with suppress(TypeError):  # ordered categories that differ from part to part
            return pd.Series(union_categoricals(parts), copy=False)
    elif len({"number" if p.dtype.kind in "iuf" else str(p.dtype) for p in parts}) == 1:
        return pd.concat(parts, ignore_index=True)
    raise UnsettledError(f"The parts of {name} give a column different types.", "sheet")
