"""Dates in their usual spellings, and exposure from them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats
from pricing_core.errors import UnsettledError
from pricing_core.portfolio.table import Table

_FORMATS = (
    "%Y-%m-%d",
    "%Y%m%d",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%d%b%Y",
    "%d%b%y",
    "%d-%B-%Y",
    "%b-%d-%Y",
    "%B-%d-%Y",
)
_DAY_FIRST, _MONTH_FIRST = ("%d-%m-%Y", "%d-%m-%y"), ("%m-%d-%Y", "%m-%d-%y")
_TIME = r"[T :]\s*\d{1,2}:\d\d.*$"


def read_dates(table: Table, names: Sequence[str]) -> list[pd.DatetimeIndex]:
    """Each column's dates, NaT where there is none. All share one order of day and month."""
    coded = [pd.factorize(table.frame[name], use_na_sentinel=False) for name in names]
    written = pd.Series([str(cell).strip() for _, cells in coded for cell in cells], dtype="str")
    text = written.str.replace(_TIME, "", regex=True).str.replace(
        r"^(\d+)\.\d*$", r"\1", regex=True
    )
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
    """Whether periods run as from 1 January to 31 December, more often than to 1 January."""
    return bool(
        ((end + pd.Timedelta(days=1)).day == start.day).sum() > (end.day == start.day).sum()
    )


def years_between(start: pd.DatetimeIndex, stop: pd.DatetimeIndex) -> Floats:
    """Days over the days in the year from `start`, so that a whole year is 1 in a leap year too."""
    year = (start + pd.DateOffset(years=1)) - start
    return np.asarray((stop - start) / year, dtype=np.float64)


def _first_that_fits(text: pd.Series, formats: Sequence[str]) -> pd.Series:
    dates = pd.Series(pd.NaT, index=text.index, dtype="datetime64[us]")
    for pattern in formats:
        dates = dates.fillna(
            pd.to_datetime(text.where(dates.isna()), format=pattern, errors="coerce")
        )
    return dates
