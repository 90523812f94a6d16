"""Reads dates in their usual spellings, and measures the years between them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats
from pricing_core.errors import UnsettledError
from pricing_core.portfolio.cells import BLANKS
from pricing_core.portfolio.roles import words
from pricing_core.portfolio.table import Table

Period = tuple[pd.DatetimeIndex, pd.DatetimeIndex]
"""Each policy's first day, and the day after its last."""

_MONTHS = (
    "jan january janv janvier januari januar janner",
    "feb february fev fevr fevrier februari februar febr",
    "mar march mars mrt maart marz mrz maerz",
    "apr april avr avril",
    "may mai mei",
    "jun june juin juni",
    "jul july juil juill juillet juli",
    "aug august aou aout augustus",
    "sep sept september septembre",
    "oct october octobre okt oktober",
    "nov november novembre",
    "dec december decembre dez dezember",
)
MONTH_NUMBERS = {name: n for n, names in enumerate(_MONTHS, 1) for name in names.split()}
"""Each month's number by its English, French, Dutch or German name: lower case, no accents."""
_FORMATS = ("%Y-%m-%d", "%Y%m%d")
_DAY_FIRST, _MONTH_FIRST = ("%d-%m-%Y", "%d-%m-%y"), ("%m-%d-%Y", "%m-%d-%y")
_TIME = r"[T :]\s*\d{1,2}:\d\d.*$"
_DATE = (
    r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}\b.*|(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\.0)?"
    r"|\d{4}-\d\d-\d\dT.*"
)
_SERIAL, _DATE_WORD = r"[34]\d{4}(\.\d+)?", r"date|datum|\b(dt|from|to|start|end)\b"


def holds_dates(table: Table, name: str) -> bool:
    """Whether at least 90% of a sample of up to 50 filled cells look like dates.

    A spreadsheet's day counts, from 30,000 to 49,999, pass only if the column is named like a date.
    """
    cells = table.frame[name].iloc[:: len(table) // 500 + 1].dropna().astype("str").str.strip()
    cells = cells[~cells.str.lower().isin(BLANKS)].head(50)
    pattern = f"{_DATE}|{_SERIAL}" if re.search(_DATE_WORD, words(name)) else _DATE
    return len(cells) > 0 and bool(cells.map(_by_numbers).str.fullmatch(pattern).mean() >= 0.9)


def read_dates(table: Table, names: Sequence[str]) -> list[pd.DatetimeIndex]:
    """Parse each of these columns as dates, without times of day and with NaT where there is none.

    It reads year-first dates, months in words, a spreadsheet's five-digit day counts, and dates
    such as 03/04/2024. For those, all the columns share one order of day and month: the spec's
    `day_first`, or else the order that parses more of the distinct cells. A tie in which the order
    matters raises an `UnsettledError`, unless the dates are written with points: then it is day
    first.
    """
    coded = [pd.factorize(table.frame[name], use_na_sentinel=False) for name in names]
    written = pd.Series([str(cell).strip() for _, cells in coded for cell in cells], dtype="str")
    text = written.str.replace(_TIME, "", regex=True).map(_by_numbers, na_action="ignore")
    text = text.astype("str").str.replace(r"^(\d+)\.\d*$", r"\1", regex=True)
    text = text.str.replace(r"[\s./,-]+", "-", regex=True)
    serial = pd.to_numeric(text.where(text.str.fullmatch(r"\d{5}")))  # as a spreadsheet counts days
    clear = _first_that_fits(text.where(serial.isna() & ~text.str.fullmatch(r"\d{6,7}")), _FORMATS)
    clear = clear.fillna(pd.to_datetime(serial, unit="D", origin="1899-12-30"))

    day_first = table.reading.day_first
    by_day, by_month = (
        _first_that_fits(text.where(clear.isna()), order) for order in (_DAY_FIRST, _MONTH_FIRST)
    )
    if day_first is None:
        days, months = by_day.notna().sum(), by_month.notna().sum()
        doubtful = written[by_day.notna() & (by_day != by_month)]
        # Dates with points are written day first everywhere.
        if days == months and not doubtful.str.contains(r"^\d+\.").all():
            raise UnsettledError(
                f"Column {names[0]!r} holds dates such as {doubtful.iloc[0]!r}, and none shows "
                "whether the day or the month comes first. Choose the order.",
                "day_first",
            )
        day_first = days >= months
    dates = pd.DatetimeIndex(clear.fillna(by_day if day_first else by_month))
    starts = np.cumsum([0, *(len(cells) for _, cells in coded)])
    return [dates[start + codes] for start, (codes, _) in zip(starts, coded, strict=False)]


def ends_are_covered(start: pd.DatetimeIndex, end: pd.DatetimeIndex) -> bool:
    """Whether the end dates seem to be the last day of cover, rather than the day after it.

    It is so if more periods end on the eve of their starting day of the month (1 January to 31
    December) than on that day itself (1 January to 1 January).
    """
    return bool(
        ((end + pd.Timedelta(days=1)).day == start.day).sum() > (end.day == start.day).sum()
    )


def years_between(start: pd.DatetimeIndex, stop: pd.DatetimeIndex) -> Floats:
    """The years from `start` up to `stop`, which is the first day without cover.

    The days between them are divided by the 365 or 366 days of the year that begins at `start`, so
    that a whole year is 1 in a leap year too.
    """
    year = (start + pd.DateOffset(years=1)) - start
    return np.asarray((stop - start) / year, dtype=np.float64)


def _by_numbers(text: str) -> str:
    """Rewrite a date with its month in words as year-month-day, and leave other text as it is.

    A two-digit year is read as one from 1969 to 2068.
    """
    if not re.search(r"[^\W\d_]{3}", text):
        return text
    plain = words(re.sub(_TIME, "", text))
    months = [MONTH_NUMBERS[word] for word in plain.split() if word in MONTH_NUMBERS]
    numbers = re.findall(r"\d+", plain)
    if not months or len(numbers) != 2:
        return text
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    century = "" if len(year) != 2 else "20" if int(year) < 69 else "19"
    return f"{century}{year}-{months[-1]}-{day}"  # the last, since "mar." is also a Tuesday


def _first_that_fits(text: pd.Series, formats: Sequence[str]) -> pd.Series:
    dates = pd.Series(pd.NaT, index=text.index, dtype="datetime64[us]")
    for pattern in formats:
        dates = dates.fillna(
            pd.to_datetime(text.where(dates.isna()), format=pattern, errors="coerce")
        )
    return dates
