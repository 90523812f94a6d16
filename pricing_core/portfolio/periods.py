"""The period that each policy belongs to."""

import re

import numpy as np
import pandas as pd

from pricing_core.errors import InputError, listing
from pricing_core.portfolio.cells import is_number
from pricing_core.portfolio.checks import Policies
from pricing_core.portfolio.dates import MONTH_NUMBERS, holds_dates, read_dates
from pricing_core.portfolio.roles import words
from pricing_core.portfolio.table import Levels, Table


def period_column(portfolio: Policies) -> str | None:
    """The column with the period role, or else the start date; None if there is neither."""
    return portfolio.columns.period or portfolio.columns.start


def periods_in(table: Table, name: str) -> Levels:
    """Read a column as levels that are periods, in order of time. A date stands for its year.

    A blank cell, or a label that `time_order` cannot place, raises an `InputError`.
    """
    table.require(name, " for the period")
    table.refuse(name, table.empty(name), "must name a period in every row")
    if holds_dates(table, name) and not table.is_numeric(name):
        (dates,) = read_dates(table, [name])
        table.refuse(name, np.asarray(dates.isna()), "must hold dates")
        codes, years = pd.factorize(dates.year, sort=True)
        return Levels(codes.astype(np.int32), tuple(map(str, years)))
    levels = table.levels(name)
    try:
        ordered = sorted(levels.labels, key=time_order)
    except ValueError as error:
        raise InputError(
            f"Column {name!r} holds the period {error}, whose place in time is not clear. Write "
            "periods as numbers, dates, or with a year, as in Q1 2024."
        ) from None
    places = np.array([ordered.index(label) for label in levels.labels], dtype=np.int32)
    return Levels(places[levels.codes], tuple(ordered))


def time_order(label: str) -> tuple[float, ...]:
    """A sort key that puts the labels of periods in order of time.

    It reads labels such as 2023, P3, Q1 2024, 09/2023, Jan 2024 and 97/98 (as 1997). A label that
    it cannot place raises `ValueError`.
    """
    if is_number(label):
        return (float(label),)
    numbers = re.findall(r"[0-9]+", label)
    months = [MONTH_NUMBERS[word] for word in words(label).split() if word in MONTH_NUMBERS]
    if year := next((number for number in numbers if len(number) == 4), None):
        numbers.remove(year)
        if numbers or months or not re.search(r"[^\W\d]{3}", re.sub("(?i)year", "", label)):
            return int(year), *months, *map(int, numbers)
    elif re.fullmatch(r"\d\d\D\d\d", label) and (int(numbers[1]) - int(numbers[0])) % 100 == 1:
        return (int(numbers[0]) + (1900 if int(numbers[0]) >= 60 else 2000),)
    elif len(numbers) == 1 and not months:
        return (int(numbers[0]),)
    raise ValueError(repr(label))


def years_in(portfolio: Policies, purpose: str) -> Levels:
    """Each row's year, from its period or start date. `purpose` is what needs it, for a message."""
    if (name := period_column(portfolio)) is None:
        raise InputError(f"{purpose} needs each row's year. Give a column the role period.")
    periods = periods_in(portfolio.table, name)
    years = np.array([time_order(label)[0] for label in periods.labels])
    are_counted = years.max() < 100 and re.search(r"year|annee|jaar|jahr", words(name))
    if (years % 1).any() or not (are_counted or 1900 < years.min() <= years.max() < 2200):
        raise InputError(
            f"{purpose} needs years, and column {name!r} holds {listing(periods.labels, most=3)}. "
            "Derive a column of years, and give it the role period."
        )
    labels, recode = np.unique(years, return_inverse=True)
    return Levels(recode.astype(np.int32)[periods.codes], tuple(f"{year:.0f}" for year in labels))


def has_years(portfolio: Policies) -> bool:
    """Whether the rows are of several years."""
    try:
        return len(years_in(portfolio, "").labels) > 1
    except InputError:
        return False
