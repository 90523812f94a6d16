"""Ids as text that two files can be joined on, however each has written them."""

from decimal import Decimal

import numpy as np
import pandas as pd

from pricing_core.arrays import Mask
from pricing_core.errors import InputError
from pricing_core.portfolio.cells import holds_text
from pricing_core.portfolio.table import Table

_EXPONENT = r"\d(\.\d+)?[eE]\+\d\d"
_ROUNDED = r"\d([.,]\d{1,5})?E\+[1-9]\d"
"""A number of 12 digits or more as a spreadsheet saves it, cut to six digits: 1.23457E+11."""


def id_texts(table: Table, name: str) -> pd.Series:
    """A column of ids as trimmed text, in which 17.0 becomes 17 and R's 1e+05 becomes 100000.

    Raises an `InputError` if any id has lost digits, as `rounded_ids` finds.
    """
    if (rounded := rounded_ids(table, name)).any():
        raise InputError(
            f"Column {name!r} holds ids that were rounded to scientific notation and have lost "
            f"digits: {table.quoted(name, rounded)} in {table.describe_rows(rounded)}. Export the "
            "file again, with that column as text."
        )
    text = table.frame[name].astype("str").str.strip().reset_index(drop=True)
    text = text.str.replace(r"^(\d+)\.0+$", r"\1", regex=True)
    if text.str.contains("+", regex=False).any():
        short = text.str.fullmatch(_EXPONENT, na=False)
        text[short] = text[short].map(lambda cell: f"{Decimal(cell):f}")
    return text


def rounded_ids(table: Table, name: str) -> Mask:
    """Which rows hold an id that may have lost digits.

    That is text such as 1.23457E+11, or a float above 2⁵³ (2²⁴ in single precision).
    """
    column = table.frame[name]
    if column.dtype.kind == "f":
        exact = 2.0 ** (24 if column.dtype.itemsize == 4 else 53)  # type: ignore[union-attr]
        return np.asarray((column.abs() > exact).to_numpy(bool, na_value=False))
    if not holds_text(column) or not column.str.contains("E+", regex=False).any():
        return np.zeros(len(table), dtype=bool)
    return np.asarray(column.str.fullmatch(rf"\s*{_ROUNDED}\s*", na=False).to_numpy(bool))
