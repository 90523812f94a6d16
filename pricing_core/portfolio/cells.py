"""What the text of a cell means: blank, a number in someone's notation, or a level."""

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
    """Whether a column's cells are text, be it as categories."""
    dtype = column.dtype
    if dtype == "object":
        return pd.api.types.infer_dtype(column) == "string"
    return isinstance(dtype, pd.StringDtype) or bool(
        (dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype) == "str"
    )


def may_hold(column: pd.Series, pattern: str) -> bool:
    """False if no text cell has a match. One search of all bytes is far quicker than one a cell."""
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
    """Which of some trimmed texts are a usual spelling of nothing."""
    short = pc.utf8_lower(pc.utf8_slice_codeunits(text, 0, 8))
    return np.asarray(pc.is_in(short, pa.array(BLANKS, type=text.type)))


def plain_numbers(text: Any) -> Floats | None:
    """The texts as numbers if every one is written as 1234.5 or is empty: the quick way."""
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
    """Numbers without currency signs and spaces, with any way of writing a minus made plain."""
    text = pc.replace_substring_regex(pc.utf8_normalize(text, "NFKC"), _SIGNS, "")
    text = pc.replace_substring(pc.utf8_trim_whitespace(text), "−", "-")
    text = pc.replace_substring_regex(text, "^[-–]$", "0")  # an accountant's nil
    text = pc.replace_substring_regex(text, rf"{_GAPS}(\d{{3}})", r"\1")
    text = pc.replace_substring_regex(text, r"^\(\s*([^()]*?)\s*\)$|^([\d.,]+)-$", r"-\1\2")
    return pc.replace_substring_regex(text, r"^([+-])\s+", r"\1")


def _numbers_with(text: Any, decimal: str) -> Floats:
    """Bare texts as numbers with this decimal mark; NaN where that makes none. 45% is 0.45."""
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
    """Bare texts as numbers. The decimal mark decides only where the other gives a number too."""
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
    """Whether numbers such as 215 stand beside several such as 2.825, as thousands would."""
    marked, small = (
        pc.sum(pc.match_substring_regex(text, p)).as_py() or 0
        for p in (_EITHER_WAY, r"^[1-9]\d{0,2}$")
    )
    return bool(marked >= 3 and small >= 3)


def level_label(cell: object) -> str:
    """A cell as a level. 4, 4.0 and "4" are one level, and "04" is another."""
    text = str(cell).strip()
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
    if _EXPONENT.fullmatch(text):
        text = np.format_float_positional(float(text), trim="0")
    if _DECIMAL.fullmatch(text):
        return text.rstrip("0").removesuffix(".")
    return text.capitalize() if text.casefold() in ("true", "false") else text


def find_level(given: str, labels: Collection[str]) -> str:
    """The level that a spec names: as written if there is one such, and else as a cell is read."""
    return given if given in labels else level_label(given)


def is_number(label: str) -> bool:
    """Whether a level is a plainly written number."""
    return bool(re.match(_PLAIN, label)) and not label.startswith("+")


def spelling_key(text: str) -> str:
    """What names and levels that differ only in case, spaces or letter width have in common."""
    return "".join(unicodedata.normalize("NFKC", text).casefold().split())


def number_label(value: float) -> str:
    """A number with all its digits and no more, with thousands separators from 10,000."""
    return f"{value:,.15g}" if abs(value) >= 10_000 else f"{value:.15g}"


def placeholders(numbers: Floats) -> list[float]:
    """Among a column's distinct numbers, codes such as 999 or −1 that lie far from all the rest."""
    suspect = np.isin(numbers, [-1, -9, *NINES, *np.negative(NINES)])
    rest = numbers[~suspect & ~np.isnan(numbers)]
    if len(rest) <= 10:
        return []
    low, high = rest.min(), rest.max()
    return sorted(
        {float(n) for n in numbers[suspect] if n > 2 * high > 0 or (n < 0 <= low and low - n > 2)}
    )
