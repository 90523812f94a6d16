"""Each row's exposure in years: from a column in some unit, from dates, or one year a row."""

import re
from collections.abc import Iterator
from itertools import permutations

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from pricing_core.arrays import Floats
from pricing_core.errors import InputError, UnsettledError
from pricing_core.portfolio.dates import (
    Period,
    ends_are_covered,
    holds_dates,
    read_dates,
    years_between,
)
from pricing_core.portfolio.problems import Ledger, Problem
from pricing_core.portfolio.roles import PREMIUM, words
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import Columns

LONGEST_POLICY = 25
"""The most years that a single policy lasts. A longer row is a fleet, a cell or a mistake."""

_PER_YEAR = {"years": 1, "months": 12, "days": 365, "units": 1}
_UNIT_WORDS = {
    "years": r"year|\byrs?\b|annee|\bans\b|jaar|jaren|jahr",
    "months": r"month|\bmths?\b|mois|maand|monat",
    "days": r"days?\b|^days|jours?\b|dagen|\btage\b",
}
_TERMS = np.array([6, 12, 24, 26, 31, 36, 52, 53, 92, 100, 182, 184, 366, 731, 1096])
"""The longest value, if policies of a usual term are counted in months, weeks, days or percent."""
_NAMED = re.compile(
    r"\bexpo(?!rt|n|sed to)|\b(earned|e[chpv]y|offset|at ?risk|on ?risk|in ?force|pro ?rata)\b"
    r"|\b(car|veh|vehicle|house|policy|pol|risk|person|insured) (years|yrs)\b|blootst|jahreseinh"
    r"|\b(year|yr) (fraction|frac)\b|\b(days|months) (covered|insured|of cover)\b"
)
CANCELLED = re.compile(
    r"cancel(?!\w* (cover|limit))|\blapse|terminat|resilia|resiliee?\b|storn|royement|opzeg|kundig"
)
"""Matches the words for a policy that ended early, in a column's name or a level."""


def cover_period(ledger: Ledger, columns: Columns) -> tuple[Columns, Period | None]:
    """Read the dates of cover. Returns the roles and the period, which is None without dates.

    If the roles lack `end_included`, it is inferred by `ends_are_covered` and filled in. Where the
    dates give the exposure, the ledger is told what was assumed, and of any column of cancellation
    dates that goes unused.
    """
    if not (columns.start and columns.end):
        return columns, None
    start, end = read_dates(ledger.table, [columns.start, columns.end])
    if columns.end_included is None:
        columns = columns.model_copy(update={"end_included": ends_are_covered(start, end)})
        if columns.exposure is None:
            last = "included" if columns.end_included else "not included"
            runs = f"Exposure runs from {columns.start!r} to {columns.end!r}, the last day {last}."
            _assume(ledger, columns, runs)
    for name in _free(ledger.table, columns) if columns.exposure is None else ():
        if CANCELLED.search(words(name)) and holds_dates(ledger.table, name):
            said = f"Column {name!r} may end cover early. If so, correct {columns.end!r} by it."
            _assume(ledger, columns, said, doubt=True)
    return columns, (start, end + pd.Timedelta(days=int(bool(columns.end_included))))


def years_of(
    ledger: Ledger, columns: Columns, period: Period | None, claims: Floats
) -> tuple[Columns, Floats]:
    """Returns the roles, and each row's exposure in years with NaN where it is unknown.

    The exposure column is used if there is one, at 12 months or 365 days to the year. Otherwise the
    dates in `period` are, and without those each row is one year. A column's `exposure_unit`, if
    absent, is inferred from its name, its values and the `claims`, and filled in. "units" are taken
    as they are, and never inferred.
    """
    table = ledger.table
    if columns.exposure is None and columns.exposure_unit == "units":
        raise InputError('exposure_unit = "units" needs a column with the role exposure.')
    if columns.exposure is None and period is not None:
        return columns, years_between(*period)
    if columns.exposure is None:
        doubt = missed_exposure(table, columns)
        said = "There is no exposure column, so every row counts as one year."
        _assume(ledger, columns, f"{said} {doubt}" if doubt else said, doubt=bool(doubt))
        return columns, np.ones(len(table))
    values = table.parse(columns.exposure)
    step = len(values) // 20_000 + 1
    known = values[::step] > 0
    sample, counts = values[::step][known], np.nan_to_num(claims[::step][known])
    if columns.exposure_unit is None:
        unit = _unit(table, columns, sample, counts) if len(sample) else "years"
        columns = columns.model_copy(update={"exposure_unit": unit})
        if unit != "years":
            said = f"Column {columns.exposure!r} is read as {unit}, by its name or its values."
            _assume(ledger, columns, said)
    elif columns.exposure_unit == "years" and len(sample) and _too_long(sample, counts):
        said = f"Column {columns.exposure!r} gives a usual row {np.median(sample):,.0f} years"
        said += ", with hardly any claims. Is exposure_unit right?"
        _assume(ledger, columns, said, doubt=True)
    return columns, values / _PER_YEAR[columns.exposure_unit or "years"]


def report_long(ledger: Ledger, columns: Columns, exposure: Floats, outcomes: Floats) -> None:
    """Report rows of more than `LONGEST_POLICY` years, unless they may be fleets or tariff cells.

    Exposure from dates is always reported. Exposure from a column is reported only if:

    - the long rows are at most half of all rows, and the others have a median of at most 1.5 years;
    - at the others' rate per year, five or more rows with a claim would be expected in their time;
    - their `outcomes` (claim counts, or else amounts) are at most a fifth of what that rate gives.
    """
    if columns.exposure_unit == "units" or not (rows := exposure > LONGEST_POLICY).any():
        return
    if columns.exposure:
        others = ~rows & (exposure > 0)
        if not others.any() or np.median(exposure[others]) > 1.5 or rows.mean() > 0.5:
            return
        outcomes, years = np.nan_to_num(outcomes), exposure[others].sum()
        expected = exposure[rows].sum() / years
        few = expected * np.count_nonzero(outcomes[others]) < 5
        if few or outcomes[rows].sum() > 0.2 * expected * outcomes[others].sum():
            return
    what = f"Column {columns.exposure!r}" if columns.exposure else "The time between the dates"
    finding = f"{what} gives a policy up to {exposure[rows].max():,.0f} years"
    ledger.report("long_exposure", columns.exposure, rows, finding)


def missed_exposure(table: Table, columns: Columns) -> str | None:
    """A sentence naming a column without a role that looks like exposure, or None.

    It is for roles that have neither exposure nor dates. It looks for a column of time at risk,
    then for the size of tariff cells, then for two columns of dates that are in order in 95% of the
    rows and have a median gap of up to five years.
    """
    free = list(_free(table, columns))
    sample = table.changed(frame=table.frame.iloc[:: len(table) // 2000 + 1])
    for name in sorted(free, key=lambda name: not is_named_as_exposure(name)):
        if _looks_like_exposure(sample, name):
            return f"Column {name!r} looks like exposure."
    if size := _size_of_cells(sample, columns, free):
        return f"Column {size!r} looks like exposure: the size of each tariff cell."
    dated = [name for name in free if holds_dates(table, name)][:8]
    head = sample.changed(frame=sample.frame[dated])
    for first, last in permutations(dated, 2):
        # Either order of day and month will do.
        for day_first in (True, False):
            ordered = head.changed(
                reading=table.reading.model_copy(update={"day_first": day_first})
            )
            start, end = read_dates(ordered, [first, last])
            days = (end - start).days.dropna()
            if len(days) and np.mean(days >= 0) >= 0.95 and 0 < np.median(days) <= 5 * 366:
                return f"Columns {first!r} and {last!r} look like dates of cover."
    return None


def is_named_as_exposure(name: str) -> bool:
    """Whether a name speaks of time at risk, as `log_expo` and `EarnedCarYears` do."""
    return bool(_NAMED.search(words(name)) and not PREMIUM.search(words(name)))


def _free(table: Table, columns: Columns) -> Iterator[str]:
    return (name for name in table.names if name not in columns.roles.values())


def _assume(ledger: Ledger, columns: Columns, message: str, *, doubt: bool = False) -> None:
    ledger.problems.append(
        Problem.remark(
            "exposure", message, column=columns.exposure, rows=len(ledger.table), doubt=doubt
        )
    )


def _looks_like_exposure(sample: Table, name: str) -> bool:
    """Whether a column of numbers looks like time at risk, by its name or by its values.

    The values must be fractions of a year that reach about 1, or have a fifth of the rows at a full
    term: 12 months, 52 or 53 weeks, or the days of a year or half a year.
    """
    values = sample.changed(frame=sample.frame[[name]]).guess_numbers(name)
    if np.isfinite(values).mean() < 0.9 or (values == 1).all():
        return False
    if is_named_as_exposure(name):
        return True
    values = values[np.isfinite(values)]
    distinct, top = len(np.unique(values)), np.quantile(values, 0.99)
    if values.min() < 0 or np.mean(values == 0) > 0.2:
        return False
    if 0.9 <= top <= 1.02:
        whole = np.mean(values > 0.99) >= 0.2
        return bool(values.min() <= 0.5 and (distinct > 10 or (whole and distinct > 3)))
    full = np.mean(values >= 0.98 * top) >= 0.2 and distinct > 5
    return bool(full and (top in (12, 52, 53) or 181 <= top <= 184 or 364 <= top <= 366))


def _size_of_cells(sample: Table, columns: Columns, names: list[str]) -> str | None:
    """The column that seems to give the size of each tariff cell, such as its policies, or None.

    Rows count as cells if they average two claims or more. The positive column whose Spearman
    correlation with the claims is highest is chosen. That must exceed 0.6, unless the rows average
    ten claims or more and the column's values are mostly distinct.
    """
    claims = np.nan_to_num(sample.guess_numbers(columns.claims)) if columns.claims else np.zeros(1)
    if claims.mean() < 2 or len(claims) < 10 or not np.ptp(claims):
        return None
    fits: dict[str, float] = {}
    for name in names:
        values = sample.guess_numbers(name)
        if 0 < values.min() < values.max():
            fit = float(spearmanr(values, claims).statistic)
            # Among cells, a rating factor repeats its values, and a volume does not.
            is_volume = claims.mean() >= 10 and len(np.unique(values)) > len(values) / 2
            fits |= {name: fit} if fit > 0.6 or is_volume else {}
    return max(fits, key=fits.__getitem__, default=None)


def _too_long(values: Floats, claims: Floats) -> bool:
    """Whether values are implausible as years: a median over 25, and under 0.01 claims a year."""
    return bool(np.median(values) > LONGEST_POLICY and claims.sum() < 0.01 * values.sum())


def _unit(table: Table, columns: Columns, values: Floats, claims: Floats) -> str:
    """Infer whether the exposure column is in "years", "months" or "days".

    `values` is a sample of its positive values, and `claims` is for the same rows. A unit in the
    column's name or its row of units comes first. Next, a 98% quantile of about 365 suggests days,
    and one of about 12 suggests months. Otherwise it is years.

    An `UnsettledError` is raised if the values contradict a named unit. It is also raised if years
    are only assumed, the median exceeds 1.5, and the rows look like single policies in another unit
    rather than like tariff cells.
    """
    name = str(columns.exposure)
    spelled = words(f"{name} {table.units.get(name, '')}")
    named = [unit for unit, pattern in _UNIT_WORDS.items() if re.search(pattern, spelled)]
    usual, top, most = np.median(values), np.quantile(values, 0.98), values.max()
    single = claims.mean() < 1
    heaped = np.mean(values >= 0.98 * top) >= 0.1
    long_policies = columns.id is not None and usual > LONGEST_POLICY
    if len(named) == 1:
        unit = named[0]
        doubtful = _too_long(values, claims) if unit == "years" else most <= 1.01 and top != usual
        doubtful |= unit == "years" and long_policies and single
    elif 340 <= top <= 372 and usual > 60 and (heaped or claims.sum() < 0.03 * values.sum()):
        unit, doubtful = "days", False
    elif 11 <= top <= 12.3 and np.isclose(values, 12).mean() > 0.05:
        unit, doubtful = "months", False
    else:
        terms = _TERMS if single else _TERMS[_TERMS != 100]
        ends_at_term = (np.abs(most / terms - 0.995) <= 0.01).any()
        bounded = ends_at_term and np.quantile(values, 0.9) > 0.7 * most
        unit, counted = "years", single and (heaped or (values % 1 == 0).all())
        rare = len(values) >= 30 and claims.any() and claims.sum() < 0.01 * values.sum()
        doubtful = usual > 1.5 and (bounded or counted or rare or long_policies)
    if doubtful:
        raise UnsettledError(
            f"Column {name!r} holds exposures such as {usual:,.4g}, up to {most:,.4g}, which are "
            f"unlikely to be {unit}. Say whether they are years, months, days or "
            "units, such as payroll.",
            "exposure_unit",
            section="columns",
        )
    return unit
