"""The period that each policy belongs to."""

import numpy as np
import pandas as pd

from pricing_core.errors import InputError
from pricing_core.portfolio.cells import UNKNOWN
from pricing_core.portfolio.checks import Portfolio
from pricing_core.portfolio.dates import read_dates
from pricing_core.portfolio.table import Levels, Table

_DATE = r"\s*\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}"


def period_column(portfolio: Portfolio) -> str | None:
    """The column that tells the period, if there is one."""
    return portfolio.columns.period or portfolio.columns.start


def periods_in(table: Table, name: str) -> Levels:
    """A column as periods, in order of time. A date stands for its year."""
    table.require(name, " for the period")
    table.refuse(name, table.empty(name), "must name a period in every row")
    if table.frame[name].head(200).astype("str").str.match(_DATE).all():
        (dates,) = read_dates(table, [name])
        table.refuse(name, np.asarray(dates.isna()), "must hold dates")
        codes, years = pd.factorize(dates.year, sort=True)
        return Levels(codes.astype(np.int32), tuple(map(str, years)))
    levels = table.levels(name)
    if UNKNOWN in levels.labels:
        raise InputError(f"Column {name!r} must name a period in every row, not {UNKNOWN!r}.")
    return levels
