"""A column as its distinct cells, so that each is read only once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pricing_core.arrays import Codes, Floats, Mask, totals
from pricing_core.portfolio.cells import level_label


@dataclass(frozen=True)
class Distinct:
    """A column's distinct cells. The last one stands for rows that hold nothing at all."""

    codes: Codes
    content: pd.Index
    numbers: Floats
    blank: Mask

    @cached_property
    def counts(self) -> Floats:
        """How many rows hold each cell."""
        return totals(self.codes, len(self.numbers))

    def holding(self, labels: tuple[str, ...]) -> Mask:
        """Which cells are one of these levels, as numbers or as text."""
        held = np.isin(
            self.numbers,
            pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce")
            .dropna()
            .to_numpy(float),
        )
        for cell in np.flatnonzero(np.isnan(self.numbers) & ~self.blank):
            held[cell] = level_label(self.content[int(cell)]) in labels
        return held


def factorize(column: pd.Series) -> tuple[Codes, pd.Index]:
    """Each row's position among the distinct cells; one past the last if it holds nothing."""
    if column.dtype == "str":  # Arrow's own codes, without pandas' copies of them
        coded = pc.dictionary_encode(pa.chunked_array(column)).combine_chunks()
        positions = coded.indices.fill_null(len(coded.dictionary))
        return np.asarray(positions, dtype=np.int32), pd.Index(coded.dictionary.to_pandas())
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, content = np.asarray(column.cat.codes, dtype=np.int32), column.cat.categories
        if codes.min() >= 0 and totals(codes, len(content)).all():
            return codes, content
    wide, distinct = pd.factorize(column)
    codes = wide.astype(np.int32)
    codes[codes < 0] = len(distinct)
    return codes, pd.Index(distinct)


def is_stored_as_numbers(dtype: Any) -> bool:
    """Whether a column's numbers can be taken as they are. Those in single precision cannot."""
    return bool(dtype.kind in "iu" or (dtype.kind == "f" and dtype.itemsize == 8))
