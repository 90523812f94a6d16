"""Reads R's data frames from rds files and workspaces."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pricing_core.errors import InputError, UnsettledError, listing
from pricing_core.portfolio.distinct import whole_if_possible
from pricing_core.portfolio.order import is_alphabetical, known_order
from pricing_core.portfolio.reading.layout import choose_table
from pricing_core.portfolio.reading.limits import check_shape
from pricing_core.portfolio.reading.r_objects import (
    INTEGER,
    LIST,
    LOGICAL,
    NA_INTEGER,
    PAIRS,
    REAL,
    STRING,
    RObject,
    parse_r,
)
from pricing_core.portfolio.reading.text import looks_western
from pricing_core.spec.data import Reading

_LATIN_1, _UTF_8 = 1 << 2, 1 << 3
"""The marks that R may set on a string."""
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def read_r(content: bytes, name: str, reading: Reading) -> tuple[pd.DataFrame, list[str]]:
    """Read the data frame that `reading.sheet` names, or else the only one that is a table.

    The file may hold a single data frame, or a list or workspace with data frames in it.
    """
    saved, stated = parse_r(content)
    converter = _Converter(name, reading.encoding, stated)
    objects = {name: saved} if converter.is_frame(saved) else dict(converter.members(saved))
    frames = {key: held for key, held in objects.items() if converter.is_frame(held)}
    lengths = {key: converter.rows(held) for key, held in frames.items()}
    chosen, notes = choose_table(lengths, reading, name, "data frame")
    check_shape(name, lengths[chosen], len(frames[chosen].value))
    return converter.frame(frames[chosen]), [*notes, *converter.notes]


class _Converter:
    """Converts parsed R objects to pandas, and collects `notes` on the way.

    `asked` is the text encoding that the spec gives, and `stated` the one that the file gives.
    """

    def __init__(self, name: str, asked: str | None, stated: str | None) -> None:
        self.name, self.asked, self.stated = name, asked, stated
        self.notes: list[str] = []

    def members(self, whole: RObject) -> Iterator[tuple[str, RObject]]:
        """The named parts of a list or of a workspace."""
        if whole.kind == LIST:
            names = self._attribute(whole, b"names") or range(1, len(whole.value) + 1)
            yield from zip(map(str, names), whole.value, strict=True)
        elif whole.kind == PAIRS:
            yield from ((str(self._texts([name])[0]), held) for name, held in whole.value)

    def is_frame(self, held: RObject) -> bool:
        return held.kind == LIST and "data.frame" in self._attribute(held, b"class")

    def rows(self, frame: RObject) -> int:
        """A data frame's number of rows. R may shorten its row names to the pair NA, ±rows."""
        names = frame.attributes.get(b"row.names", frame.value[0] if frame.value else frame)
        if names.kind == INTEGER and len(names.value) == 2 and names.value[0] == NA_INTEGER:
            return abs(int(names.value[1]))
        return len(names.value)

    def frame(self, frame: RObject) -> pd.DataFrame:
        """Convert a data frame, skipping the columns that are not one plain value for each row.

        A matrix of one column, as R's `scale` leaves, is read as that column.
        """
        rows, columns, skipped = self.rows(frame), [], []
        for title, column in self.members(frame):
            if column.kind in (LOGICAL, INTEGER, REAL, STRING) and len(column.value) == rows:
                columns.append(self._column(column).rename(title))
                if b"scaled:scale" in column.attributes:
                    self.notes.append(f"Column {title!r} was scaled in R. Score it on that scale.")
            else:
                skipped.append(title)
        if skipped:
            self.notes.append(f"Skipped the nested columns {listing(skipped)}.")
        if not columns:
            raise InputError(f"{self.name} holds no table.")
        return pd.concat(columns, axis="columns")

    def _column(self, column: RObject) -> pd.Series:
        classes = self._attribute(column, b"class")
        if column.kind == STRING:
            return pd.Series(self._texts(column.value), dtype="str")
        if "integer64" in classes:  # whole numbers in the bits of doubles; the least is NA
            whole = column.value.view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
        numbers = _numbers(column.value)
        if "factor" in classes:
            codes, levels = numbers.fillna(0).to_numpy(int), self._attribute(column, b"levels")
            return _factor(codes, levels, ordered="ordered" in classes)
        if "Date" in classes:
            return pd.to_datetime(numbers.where(np.isfinite(numbers)), unit="D")
        if "difftime" in classes:
            unit = str(self._attribute(column, b"units")[0])
            return pd.to_timedelta(numbers * _SECONDS[unit], unit="s")
        if "POSIXct" in classes:
            return _moments(numbers, next(iter(self._attribute(column, b"tzone")), ""))
        return numbers.astype("boolean") if column.kind == LOGICAL else whole_if_possible(numbers)

    def _attribute(self, held: RObject, key: bytes) -> list[str | None]:
        found = held.attributes.get(key)
        return self._texts(found.value) if found and found.kind == STRING else []

    def _texts(self, strings: Any) -> list[str | None]:
        """Decode R's strings, with None for NA.

        A string that R has not marked as Latin-1 or UTF-8 is in the encoding of the machine that
        saved it, which `_encoding` infers.
        """
        if not isinstance(strings, list):  # numbers that R had yet to write out
            return [None if np.isnan(n) else f"{n:.15g}" for n in _numbers(strings)]
        marked = _LATIN_1 | _UTF_8
        distinct = dict.fromkeys(strings)
        plain = b"\n".join(text for text, marks in distinct if text and not marks & marked)
        codecs = {_LATIN_1: "cp1252", _UTF_8: "utf-8", 0: self._encoding(plain)}
        for text, marks in distinct:
            if text is not None:
                distinct[text, marks] = text.decode(codecs[marks & marked], errors="replace")
        return [distinct[string] for string in strings]

    def _encoding(self, text: bytes) -> str:
        """The encoding of the unmarked strings: the one asked for, or else the first that fits.

        UTF-8 is tried, then the file's stated encoding, then cp1252 if the text looks Western.
        """
        western = "cp1252" if not text.isascii() and looks_western(text) else None
        for encoding in filter(
            None, [self.asked] if self.asked else ["utf-8", self.stated, western]
        ):
            try:
                text.decode(encoding)
            except (UnicodeError, LookupError):
                continue
            return encoding
        raise UnsettledError(
            f"{self.name} holds text that is not {self.asked or 'UTF-8'}. Name its encoding, such "
            "as cp1252, cp1250 or cp1251.",
            "encoding",
        )


def _numbers(values: Any) -> pd.Series:
    """An R vector as doubles, with NaN for the NA of integers and of reals alike."""
    if isinstance(values, range):
        check_shape("A sequence in the file", len(values), 1)
        values = np.arange(values.start, values.stop, values.step)
    missing = np.isnan(values) if values.dtype.kind == "f" else values == NA_INTEGER
    return pd.Series(np.where(missing, np.nan, values))


def _factor(codes: Any, levels: list[str | None], *, ordered: bool) -> pd.Series:
    """Convert an R factor to ordered categories if it states an order, and otherwise to text.

    `codes` count from 1, with 0 for NA. An ordered factor states an order. A plain one does if its
    levels after the first, which may be a chosen base, are not alphabetical, and their names imply
    no order of their own.
    """
    text = pd.Series(pd.array([None, *levels], dtype="str").take(codes))  # R allows NA as a level
    named = list(dict.fromkeys(level for level in levels if level is not None))
    if ordered or not (is_alphabetical(named[1:]) or known_order(named)):
        return text.astype(pd.CategoricalDtype(named, ordered=True))
    return text


def _moments(seconds: pd.Series, zone: str | None) -> pd.Series:
    """Convert POSIXct seconds to local times in `zone`, without a time zone attached.

    Without a zone they are rounded to the nearest day, taking each to be a local midnight.
    """
    moments = pd.to_datetime(seconds, unit="s", utc=True)
    return (moments.dt.tz_convert(zone) if zone else moments.dt.round("D")).dt.tz_localize(None)
