"""A frame's columns read as levels or as numbers: one integer code a row, and a short list."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pricing_core.arrays import Codes, Floats, Mask
from pricing_core.errors import InputError, count_of, listing, suggestion

UNKNOWN = "Unknown"
"""The level of a row that has no value."""

_BLANKS = ("", "NA", "N/A", "#N/A", "NaN", "nan", "NULL", "null")
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_DECIMAL = re.compile(r"-?(0|[1-9]\d*)\.\d+")


@dataclass(frozen=True)
class Levels:
    """A categorical column: row i has the level `labels[codes[i]]`."""

    codes: Codes
    labels: tuple[str, ...]


@dataclass(frozen=True)
class Numbers:
    """A continuous column: row i has the value `values[codes[i]]`, and `values` ascends."""

    codes: Codes
    values: Floats

    @property
    def by_row(self) -> Floats:
        """The value of each row."""
        return self.values.take(self.codes)


@dataclass(frozen=True)
class _Cells:
    """A column's distinct cells. The last one stands for rows that hold nothing at all."""

    codes: Codes
    content: pd.Index
    numbers: Floats
    blank: Mask


class Table:
    """Reads a frame's columns on demand, and remembers them.

    Fitting and scoring both read through this class, so they agree on every level and number.
    The frame's index holds each row's position in its file, from 0.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self._cells: dict[str, _Cells] = {}
        self._levels: dict[str, Levels] = {}
        self._numbers: dict[str, Numbers] = {}

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def names(self) -> list[str]:
        """The column names, in the file's order."""
        return list(self.frame.columns)

    def require(self, name: str, purpose: str = "") -> None:
        """Raise an `InputError` if there is no such column."""
        if name not in self.frame.columns:
            raise InputError(
                f"The file has no column {name!r}{purpose}. {suggestion(name, self.names)}"
            )

    def blank(self, name: str) -> Mask:
        """Which rows have no value."""
        if (values := self._plain_numbers(name)) is not None:
            return np.isnan(values)
        cells = self._read(name)
        return cells.blank.take(cells.codes)

    def parse(self, name: str) -> Floats:
        """Each row's number: NaN where it is blank or not a finite number."""
        if (values := self._plain_numbers(name)) is not None:
            return np.where(np.isfinite(values), values, np.nan)
        cells = self._read(name)
        return cells.numbers.take(cells.codes)

    def cell_codes(self, name: str) -> Codes:
        """A number for each row, the same where the cells are."""
        return self._read(name).codes

    def distinct(self, name: str) -> int:
        """How many different values the column holds, blanks aside."""
        return int((~self._read(name).blank).sum())

    def is_numeric(self, name: str) -> bool:
        """Whether the column has values, and all of them are numbers."""
        cells = self._read(name)
        filled = cells.numbers[~cells.blank]
        return len(filled) > 0 and not np.isnan(filled).any()

    def floats(self, name: str, *, blank_is_zero: Mask | None = None) -> Floats:
        """Each row's number, or an `InputError` that names the rows without one."""
        values = self.parse(name)
        if np.isfinite(values).all():
            return values
        blank = self.blank(name)
        self.refuse(name, np.isnan(values) & ~blank, "must hold plain numbers, such as 1234.5")
        if blank_is_zero is not None:
            values[blank & blank_is_zero] = 0.0
        if (missing := np.isnan(values)).any():
            raise InputError(f"Column {name!r} needs a number in {self.describe_rows(missing)}.")
        return values

    def numbers(self, name: str) -> Numbers:
        """The column as a continuous factor."""
        if name not in self._numbers:
            cells = self._read(name)
            if np.isnan(cells.numbers[:-1]).any() or cells.codes.max() == len(cells.content):
                self.floats(name)  # raises, and names the rows
            values, recode = np.unique(cells.numbers[:-1], return_inverse=True)
            self._numbers[name] = Numbers(recode.astype(np.int32).take(cells.codes), values)
        return self._numbers[name]

    def levels(self, name: str) -> Levels:
        """The column as a categorical factor, its levels in natural order."""
        if name not in self._levels:
            cells = self._read(name)
            spelled = [
                UNKNOWN if blank else level_label(cell)
                for cell, blank in zip([*cells.content, None], cells.blank, strict=True)
            ]
            used = spelled if (cells.codes == len(spelled) - 1).any() else spelled[:-1]
            labels = tuple(sorted(set(used), key=_natural_order))
            position = {label: code for code, label in enumerate(labels)}
            recode = np.array([position.get(label, 0) for label in spelled], dtype=np.int32)
            self._levels[name] = Levels(recode.take(cells.codes), labels)
        return self._levels[name]

    def refuse(self, name: str, rows: Mask, rule: str) -> None:
        """Raise an `InputError` if any row breaks a column's rule, quoting what it holds."""
        if rows.any():
            found = listing(repr(str(cell)[:40]) for cell in self.frame[name][rows].unique()[:3])
            raise InputError(
                f"Column {name!r} {rule}. Found {found} in {self.describe_rows(rows)}."
            )

    def row_numbers(self, rows: Mask) -> list[int]:
        """The rows' numbers in their file. Row 1 is the first one under the column names."""
        numbers: list[int] = (self.frame.index[rows] + 1).tolist()
        return numbers

    def describe_rows(self, rows: Mask) -> str:
        """`row 7`, or `12 rows: 3, 7, 8, 20, 31 and 7 more`."""
        numbers = self.row_numbers(rows)
        if len(numbers) == 1:
            return f"row {numbers[0]}"
        return f"{count_of(len(numbers), 'row')}: {listing(numbers)}"

    def _plain_numbers(self, name: str) -> Floats | None:
        """A column that is stored as numbers, which spares finding its distinct cells."""
        self.require(name)
        column = self.frame[name]
        return column.to_numpy(np.float64, na_value=np.nan) if _is_plain(column.dtype) else None

    def _read(self, name: str) -> _Cells:
        if name not in self._cells:
            self.require(name)
            self._cells[name] = _distinct_cells(self.frame[name])
        return self._cells[name]


def level_label(cell: object) -> str:
    """A cell as a level. 4, 4.0 and "4" are one level, and "04" is another."""
    text = str(cell).strip()
    if _DECIMAL.fullmatch(text):
        return text.rstrip("0").removesuffix(".")
    return text.capitalize() if text.casefold() in ("true", "false") else text


def number_label(value: float) -> str:
    """A number with all its digits and no more, with thousands separators from 10,000."""
    return f"{value:,.15g}" if abs(value) >= 10_000 else f"{value:.15g}"


def _is_plain(dtype: Any) -> bool:
    return bool(dtype.kind in "iu" or (dtype.kind == "f" and dtype.itemsize == 8))


def _distinct_cells(column: pd.Series) -> _Cells:
    wide, content = pd.factorize(column)
    codes = wide.astype(np.int32)
    codes[codes < 0] = len(content)
    content = pd.Index(content)
    if _is_plain(content.dtype):
        numbers = content.to_numpy(dtype=np.float64)
        blank = np.zeros(len(content), dtype=bool)
    else:
        # Through text, a float32 0.1 is the 0.1 that was meant and that a CSV would hold.
        content = content.astype("str")
        text = pc.utf8_trim_whitespace(pa.array(content, type=pa.large_string()))
        blank = np.asarray(pc.is_in(text, pa.array(_BLANKS, type=text.type)))
        plain = pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None)
        numbers = np.asarray(pc.cast(plain, pa.float64()), dtype=np.float64)
    return _Cells(
        codes=codes,
        content=content,
        numbers=np.append(np.where(np.isfinite(numbers), numbers, np.nan), np.nan),
        blank=np.append(blank, True),
    )


def _natural_order(label: str) -> tuple[bool, list[tuple[int, float, str]], str]:
    parts = re.findall(r"(^-?[0-9]+\.?[0-9]*|[0-9]+)|([^0-9]+)", label.casefold())
    key = [(0, float(number), "") if number else (1, 0.0, text) for number, text in parts]
    return label == UNKNOWN, key, label
