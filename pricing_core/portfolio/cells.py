"""Reads the text of cells as blanks, as numbers in any usual notation, or as factor levels.

An argument `text: Any` is an Arrow array of strings, so that a column is handled in one call.
"""

import re
import unicodedata
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pricing_core.arrays import Floats, Mask

UNKNOWN = "Unknown"
"""The level of a row that has no value."""

NINES = [10.0**digits - 1 for digits in range(2, 10)]
"""99, 999 and so on up to nine digits: numbers that files write for a missing value."""

BLANKS = [
    "",
    ".",
    "-",
    "–",
    "?",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#n/b",
    "#nv",
    "<na>",
    "nan",
    "nat",
    "null",
    "\\n",
    "(blank)",
]
"""The usual spellings of a missing value, in lower case."""
_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_SIGNS = r"[€$£¥₹]|\b(EUR|USD|GBP|CHF|SEK|NOK|DKK|AUD|CAD|PLN|kr)\b\.?"
_GAPS = r"[\s\x{a0}\x{202f}\x{2009}'’]"
_GROUPED = {
    ".": r"^[+-]?([1-9]\d{0,2}(,\d{3})+|[1-9]\d?(,\d{2})+,\d{3})(\.\d*)?$",
    ",": r"^[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$",
}
_EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
ERROR_CELL = r"#(REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!|UNCALCULATED!|ERROR!|#{3,})"
"""What a spreadsheet leaves of a formula that failed, or a number that did not fit."""
_DECIMAL = re.compile(r"-?(0|[1-9]\d*)\.\d+")
_EXPONENT = re.compile(r"-?\d(\.\d+[eE][+-]?|[eE][+-])\d+")


def holds_text(column: pd.Series) -> bool:
    """Whether a column holds text: as strings, as Python objects or as the labels of categories."""
    if column.dtype == "object":
        return pd.api.types.infer_dtype(column) == "string"
    return isinstance(stored_type(column), pd.StringDtype)


def stored_type(column: pd.Series) -> Any:
    """The dtype of a column's cells: for categories, that of their labels."""
    dtype = column.dtype
    return dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype


def may_hold(column: pd.Series, pattern: str) -> bool:
    """Whether a column may have a text cell that matches a regular expression.

    False is certain and True is not: the bytes of all cells are searched as one string, which is
    far quicker than a search of each cell. So the pattern must have no anchors. Text that is not of
    dtype `str` always gives True.
    """
    if column.dtype != "str":
        return holds_text(column)
    for chunk in pa.chunked_array(column).chunks:
        if data := chunk.buffers()[2]:
            ends = pa.py_buffer(np.array([0, data.size], dtype=np.int64))
            whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, ends, data])
            if pc.match_substring_regex(whole, pattern)[0].as_py():
                return True
    return False


def is_blank(text: Any) -> Mask:
    """Which texts are one of the `BLANKS`, in any case. They must be trimmed already."""
    short = pc.utf8_lower(pc.utf8_slice_codeunits(text, 0, 8))
    return np.asarray(pc.is_in(short, pa.array(BLANKS, type=text.type)))


def plain_numbers(text: Any) -> Floats | None:
    """Parse texts that are all written like 1234.5 or empty (NaN); None if any is not."""
    try:
        if pc.any(empty := pc.equal(text, "")).as_py():
            text = pc.if_else(empty, None, text)
        return np.asarray(pc.cast(text, pa.float64()), dtype=np.float64)
    except pa.ArrowInvalid:
        return None


def may_hold_numbers(text: Any) -> bool:
    """Whether any text is digits with at most a currency's few letters before or after them."""
    pattern = r"^[^\pL]*(\pL{2,3}[^\pL]+)?\pN[^\pL]*(\pL{1,3}[^\pL]*)?$"
    return bool(pc.any(pc.match_substring_regex(text, pattern)).as_py())


def bare(text: Any) -> Any:
    """Strip the currency signs, and the spaces or apostrophes between thousands, from texts.

    The negatives (12), 12- and −12 all become -12, and a lone dash becomes 0. Points and commas
    stay. The other functions here call the result bare texts.
    """
    text = pc.replace_substring_regex(pc.utf8_normalize(text, "NFKC"), _SIGNS, "")
    text = pc.replace_substring(pc.utf8_trim_whitespace(text), "−", "-")
    text = pc.replace_substring_regex(text, "^[-–]$", "0")  # an accountant's nil
    text = pc.replace_substring_regex(text, rf"{_GAPS}(\d{{3}})", r"\1")
    text = pc.replace_substring_regex(text, r"^\(\s*([^()]*?)\s*\)$|^([\d.,]+)-$", r"-\1\2")
    return pc.replace_substring_regex(text, r"^([+-])\s+", r"\1")


def _numbers_with(text: Any, decimal: str) -> Floats:
    """Parse bare texts with this decimal mark, giving NaN where it does not fit.

    The other mark may only group digits, as in 1,234,567 or the Indian 12,34,567. 45% is 0.45.
    """
    other = "," if decimal == "." else "."
    grouped = pc.match_substring_regex(text, _GROUPED[decimal])
    text = pc.if_else(grouped, pc.replace_substring(text, other, ""), text)
    text = pc.if_else(pc.match_substring(text, other), None, pc.replace_substring(text, ",", "."))
    text = pc.replace_substring_regex(text, r"\s*%$", "e-2")
    text = pc.if_else(pc.match_substring_regex(text, _PLAIN), text, None)
    return np.asarray(pc.cast(text, pa.float64()), dtype=np.float64)


def decimal_votes(text: Any) -> tuple[int, int]:
    """How many bare texts are numbers only with a decimal point, and only with a decimal comma."""
    point, comma = (~np.isnan(_numbers_with(text, mark)) for mark in ".,")
    return int((point & ~comma).sum()), int((comma & ~point).sum())


def read_numbers(text: Any, decimal: str) -> Floats:
    """Parse bare texts with the mark `decimal`, or with the other mark where that one fails.

    A text that is a number under neither gives NaN.
    """
    numbers = _numbers_with(text, decimal)
    if np.isnan(numbers).any():
        numbers = np.where(
            np.isnan(numbers), _numbers_with(text, "," if decimal == "." else "."), numbers
        )
    return numbers


def first_ambiguous(text: Any) -> str | None:
    """The first text, such as 1.234, that is a different number under each decimal mark."""
    found = pc.filter(text, pc.match_substring_regex(text, _EITHER_WAY))
    return str(found[0].as_py()) if len(found) else None


def looks_grouped(text: Any) -> bool:
    """Whether the mark in texts such as 2.825 is likely to separate thousands.

    It takes at least three such texts, and at least three whole numbers from 1 to 999.
    """
    marked, small = (
        pc.sum(pc.match_substring_regex(text, p)).as_py() or 0
        for p in (_EITHER_WAY, r"^[1-9]\d{0,2}$")
    )
    return bool(marked >= 3 and small >= 3)


def level_label(cell: object) -> str:
    """The label of the level that a cell stands for.

    Text is trimmed and a decimal loses its trailing zeros, so 4, 4.0 and "4" are one level, while
    "04" is another. An exponent as in 1e+05 is written out, and TRUE or true becomes True.
    """
    text = str(cell).strip()
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
    if _EXPONENT.fullmatch(text):
        text = np.format_float_positional(float(text), trim="0")
    if _DECIMAL.fullmatch(text):
        return text.rstrip("0").removesuffix(".")
    return text.capitalize() if text.casefold() in ("true", "false") else text


def find_level(given: str, labels: Collection[str]) -> str:
    """The label that a spec means by `given`: itself if in `labels`, else its `level_label`."""
    return given if given in labels else level_label(given)


def is_number(label: str) -> bool:
    """Whether a level is a plainly written number."""
    return bool(re.match(_PLAIN, label)) and not label.startswith("+")


def spelling_key(text: str) -> str:
    """Text without case, spaces or Unicode width variants, for matching different spellings."""
    return "".join(unicodedata.normalize("NFKC", text).casefold().split())


def number_label(value: float) -> str:
    """A number as text with up to 15 significant digits, and thousands separators from 10,000."""
    return f"{value:,.15g}" if abs(value) >= 10_000 else f"{value:.15g}"


def placeholders(numbers: Floats) -> list[float]:
    """Those of a column's distinct numbers that seem to stand for a missing value, ascending.

    The candidates are −1, −9 and the `NINES` of either sign, in a column with more than ten other
    numbers. A positive one must exceed twice the largest other number, itself positive. A negative
    one must lie more than 2 below the smallest, and no other number may be negative.
    """
    suspect = np.isin(numbers, [-1, -9, *NINES, *np.negative(NINES)])
    rest = numbers[~suspect & ~np.isnan(numbers)]
    if len(rest) <= 10:
        return []
    low, high = rest.min(), rest.max()
    return sorted(
        {float(n) for n in numbers[suspect] if n > 2 * high > 0 or (n < 0 <= low and low - n > 2)}
    )
