"""A table and its column roles, checked and turned into a portfolio."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats, Indices, Mask
from pricing_core.errors import InputError, listing
from pricing_core.portfolio.cells import NINES
from pricing_core.portfolio.claims import Joined, Period, join_claims
from pricing_core.portfolio.dates import ends_are_covered, read_dates, years_between
from pricing_core.portfolio.problems import CHECKS, Ledger, Problem
from pricing_core.portfolio.roles import words
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import ClaimsSpec, Columns

_PER_YEAR = {"years": 1, "months": 12, "days": 365}
_UNIT_WORDS = {
    "years": r"year|annee|\bans\b|jaar|jaren|jahr",
    "months": r"month|mois|maand|monat",
    "days": r"days?\b|^days|jours?\b|dagen|\btage\b",
}


@dataclass(frozen=True)
class Portfolio:
    """The policies that can be priced, with their exposure in years, claims and amounts."""

    table: Table
    columns: Columns
    exposure: Floats
    claims: Floats
    """Without counts, 1 for each row with a loss."""
    amount: Floats
    """Without amounts, 0."""
    uncosted: Mask
    """The rows whose claims have no known amount."""
    excess: Floats | None
    """The part of `amount` above the cap on each claim, if there is a cap."""
    problems: tuple[Problem, ...]
    account: pd.DataFrame
    """Rows, exposure, claims and amount: in the file, left out or changed, and priced."""
    left_out: pd.DataFrame
    joined: Joined | None

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def claimed_rows(self) -> Indices:
        """The positions of the rows with a claim."""
        return np.flatnonzero(self.claims > 0)

    @property
    def has_counts(self) -> bool:
        """Whether numbers of claims are known."""
        return bool(self.columns.claims or self.joined)

    @property
    def has_amounts(self) -> bool:
        """Whether claim amounts are known."""
        return bool(self.columns.amount or self.joined)

    def totals(self) -> dict[str, float | None]:
        """Rows, exposure, claims and amount; None for what the file lacks."""
        claims = float(self.claims.sum())
        return {
            "rows": len(self),
            "exposure": float(self.exposure.sum()),
            "claims": (int(claims) if claims.is_integer() else claims) if self.has_counts else None,
            "amount": float(self.amount.sum()) if self.has_amounts else None,
        }


def check_portfolio(
    table: Table,
    columns: Columns,
    claims_table: Table | None = None,
    claims_spec: ClaimsSpec | None = None,
    gaps: Mapping[str, Mask] | None = None,
    within: str | None = None,
) -> Portfolio:
    """Read the role columns, and treat each problem as the table's `checks` say.

    `gaps` are the factors' rows without a value, if those are to be left out or to stop the fit.
    An id is expected to repeat for each level of the column `within`.
    """
    for role, name in columns.roles.items():
        table.require(name, f" for the {role}")
    if within:
        table.require(within, " for the product")
    if columns.claims is None and columns.amount is None and claims_table is None:
        raise InputError(
            "No column was recognised as the number of claims or the claim amount. The file has "
            f"{listing(map(repr, table.names), most=30)}. Give the columns their roles, or add a "
            "claims table."
        )
    nothing = np.zeros(len(table))
    ledger = Ledger(
        table, nothing, nothing, [Problem.remark("reading", note) for note in table.notes]
    )
    columns, exposure, period = _exposure(ledger, columns)
    joined = None
    if claims_table is not None:
        joined = join_claims(claims_table, claims_spec or ClaimsSpec(), table, columns, period)
        ledger.problems += joined.problems
        claims, amount = joined.claims, joined.amount
    else:
        claims, amount = (
            table.parse(name) if name else nothing for name in (columns.claims, columns.amount)
        )
    ledger.exposure, ledger.amount = exposure, amount
    numeric = [columns.exposure, *(() if joined else (columns.claims, columns.amount))]
    for column, values in zip(numeric, (exposure, claims, amount), strict=False):
        if column:
            _report_unreadable(ledger, column, np.isnan(values), "numbers")
    if columns.start and columns.end and period is not None:
        for name, dates in zip((columns.start, columns.end), period, strict=True):
            _report_unreadable(ledger, name, np.asarray(dates.isna()), "dates")
            if columns.exposure is None and table.checks.placeholders == "unknown":
                rows = np.asarray((dates.year > 2200) | (dates.year <= 1900))
                exposure = _set(exposure, rows, np.nan)
                ledger.exposure = exposure
                ledger.report(
                    "placeholders", name, rows, f"Column {name!r} holds a date that stands for none"
                )
    exposure, claims, amount = (
        _without_placeholder(ledger, column, values)
        for column, values in zip([*numeric, None, None], (exposure, claims, amount), strict=False)
    )
    ledger.exposure, ledger.amount = exposure, amount

    as_read = [_zero_for_nan(values) for values in (exposure, claims, amount)]
    exposure, claims, amount, uncosted = _treat_outcomes(
        ledger, columns, exposure, claims, amount, joined is not None
    )
    _report_duplicates(ledger, columns, within)
    for name, rows in (gaps or {}).items():
        ledger.report("missing_values", name, rows, f"Column {name!r} has no value")
    kept = ledger.kept
    if not kept.any():
        raise InputError(f"No row is left to price. {ledger.problems[-1].message}")

    priced = [values[kept] if ledger.dropped else values for values in (exposure, claims, amount)]
    excess = joined.excess[kept] if joined and joined.excess.any() else None
    reasons = np.full(int((~kept).sum()), "", dtype=object)
    for check, rows in ledger.dropped.items():
        reasons[rows[~kept]] = CHECKS[check][0]
    left_out = table.frame[~kept].assign(left_out_because=reasons)
    account = _account(ledger, as_read, priced)
    return Portfolio(
        table.rows(kept),
        columns,
        priced[0],
        priced[1],
        priced[2],
        uncosted[kept],
        excess,
        tuple(ledger.problems),
        account,
        left_out,
        joined,
    )


def _set(values: Floats, rows: Mask, value: float) -> Floats:
    return np.where(rows, value, values) if rows.any() else values


def _zero_for_nan(values: Floats) -> Floats:
    return _set(values, np.isnan(values), 0)


def _without_placeholder(ledger: Ledger, name: str | None, values: Floats) -> Floats:
    """A role's values, with NaN for a 999 or the like that is over twice every other value."""
    if (
        name is None
        or np.isnan(top := np.fmax.reduce(written := ledger.table.parse(name)))
        or top not in NINES
    ):
        return values
    rows = written == top
    if rows.mean() > 0.2 or top <= 2 * np.fmax.reduce(written[~rows]):
        return values
    ledger.report("placeholders", name, rows, f"Column {name!r} holds '{top:.0f}'")
    return _set(values, rows & (ledger.table.checks.placeholders == "unknown"), np.nan)


def _report_unreadable(ledger: Ledger, name: str, missing: Mask, kind: str) -> None:
    if missing.any() and (rows := missing & ~ledger.table.empty(name)).any():
        held = ledger.table.quoted(name, rows)
        if rows.mean() > 0.5:  # leaving these out would leave another portfolio
            ledger.table.refuse(name, rows, f"must hold {kind}")
        ledger.report("unreadable", name, rows, f"Column {name!r} must hold {kind}. Found {held}")


def _exposure(ledger: Ledger, columns: Columns) -> tuple[Columns, Floats, Period | None]:
    """Each row's years, NaN if unknown; the roles with what was assumed; and the dates, if any."""
    table, period = ledger.table, None

    def assume(message: str) -> None:
        ledger.problems.append(
            Problem.remark("exposure", message, column=columns.exposure, rows=len(table))
        )

    if columns.start and columns.end:
        start, end = read_dates(table, [columns.start, columns.end])
        if columns.end_included is None:
            columns = columns.model_copy(update={"end_included": ends_are_covered(start, end)})
            if columns.exposure is None:
                last = "included" if columns.end_included else "not included"
                assume(
                    f"Exposure runs from {columns.start!r} to {columns.end!r}, the last day {last}."
                )
        period = start, end + pd.Timedelta(days=int(bool(columns.end_included)))
    if columns.exposure is None:
        if period is None:
            assume("There is no exposure column, so every row counts as one year.")
        return columns, np.ones(len(table)) if period is None else years_between(*period), period

    values = table.parse(columns.exposure)
    if columns.exposure_unit is None:
        columns = columns.model_copy(update={"exposure_unit": _unit(columns.exposure, values)})
        if columns.exposure_unit != "years":
            assume(
                f"Column {columns.exposure!r} is read as {columns.exposure_unit}, by its name or "
                "its values."
            )
    return columns, values / _PER_YEAR[columns.exposure_unit or "years"], period


def _unit(name: str, values: Floats) -> str:
    """By the column's name, or else by the longest exposures being a year in that unit."""
    for unit, pattern in _UNIT_WORDS.items():
        if re.search(pattern, words(name)):
            return unit
    sample = values[:: len(values) // 20_000 + 1]
    if len(sample := sample[sample > 0]):
        top = float(np.quantile(sample, 0.98))
        if 340 <= top <= 372 and np.median(sample) > 60:
            return "days"
        if 11 <= top <= 12.3 and (np.isclose(sample, 12).mean() > 0.05):
            return "months"
    return "years"


def _treat_outcomes(
    ledger: Ledger, columns: Columns, exposure: Floats, claims: Floats, amount: Floats, joined: bool
) -> tuple[Floats, Floats, Floats, Mask]:
    """Exposure, claims and amount after their checks, and which rows' claims have no amount."""
    checks, report = ledger.table.checks, ledger.report
    count, cost = (None, None) if joined else (columns.claims, columns.amount)
    counts, costs = (
        f"Column {name!r}" if name else f"The joined {what}"
        for name, what in ((count, "count"), (cost, "amount"))
    )
    if count and (negative := claims < 0).any():
        held = ledger.table.quoted(count, negative)
        report(
            "negative_claims",
            count,
            negative,
            f"{counts} counts claims, so it cannot be negative. Found {held}",
        )
    report("blank_counts", count, np.isnan(claims), f"{counts} is blank", "Read as no claim.")
    blank, claims, amount = np.isnan(amount), _zero_for_nan(claims), _zero_for_nan(amount)
    if not (count or joined):
        claims = (amount > 0).astype(np.float64)
        ledger.problems.append(
            Problem.remark(
                "outcomes", "There are no claim counts, so the loss is modelled directly (Tweedie)."
            )
        )
    if not (cost or joined):
        ledger.problems.append(
            Problem.remark(
                "outcomes", "There are no amounts, so only the claim frequency is modelled."
            )
        )

    idle, claimed = ~(exposure > 0), (claims > 0) | (amount != 0)
    years = f"Column {columns.exposure!r}" if columns.exposure else "The time between the dates"
    report("no_exposure", columns.exposure, idle & ~claimed, f"{years} is blank, 0 or negative")
    rows = report(
        "claims_without_exposure",
        columns.exposure,
        idle & claimed,
        f"{years} is blank, 0 or negative, despite a claim,",
    )
    exposure = _set(exposure, rows, 1 / 365)
    rows = report(
        "fractional_claims", count, claims != np.floor(claims), f"{counts} is not a whole number"
    )
    claims = np.ceil(claims) if rows.any() and checks.fractional_claims == "round" else claims
    if not (cost or joined):
        return exposure, claims, amount, blank

    report(
        "blank_amounts",
        cost,
        blank & (claims == 0),
        f"{costs} is blank, with no claim,",
        "Read as 0.",
    )
    uncosted = report("missing_amount", cost, blank & (claims > 0), f"{costs} is blank for a claim")
    rows = report("negative_amount", cost, amount < 0, f"{costs} is negative")
    if cost:  # a claims table has had this check, claim by claim
        nil = report(
            "zero_amount", cost, (claims > 0) & (amount == 0) & ~blank, f"{costs} is 0 for a claim"
        )
        claims = _set(claims, nil & (checks.zero_amount == "uncount"), 0)
    amount = _set(amount, rows & (checks.negative_amount == "zero"), 0)
    rows = report(
        "amount_without_claim",
        cost,
        (claims == 0) & (amount > 0),
        f"{costs} is positive with no claim",
    )
    claims = _set(claims, rows & (checks.amount_without_claim == "count"), 1)
    return exposure, claims, amount, uncosted & (checks.missing_amount == "keep")


def _report_duplicates(ledger: Ledger, columns: Columns, within: str | None) -> None:
    if columns.id is None:
        return
    table, period = ledger.table, columns.period or columns.start
    # Ids that rise as numbers are distinct, which spares hashing them.
    serial = table.stored_numbers(columns.id)
    if serial is not None and (serial[1:] > serial[:-1]).all():
        return
    kept, repeats = ledger.kept, np.zeros(len(table), dtype=bool)
    repeats[kept] = table.frame.loc[
        kept, [columns.id, *filter(None, [period, within])]
    ].duplicated()
    if repeats.any():
        same = f" with the same {period!r}" if period else ""
        ledger.report(
            "duplicate_ids",
            columns.id,
            repeats & ~table.empty(columns.id),
            f"Column {columns.id!r} repeats an earlier id{same}",
        )


def with_rows_aside(account: pd.DataFrame, reason: str, rest: Portfolio) -> pd.DataFrame:
    """An account with one more step, after which only `rest` is priced."""
    left = np.array([len(rest), rest.exposure.sum(), rest.claims.sum(), rest.amount.sum()])
    aside = left - account.iloc[-1, 1:].to_numpy(float)
    steps = pd.DataFrame([(reason, *aside), ("Priced", *left)], columns=account.columns)
    return pd.concat([account.iloc[:-1], steps.astype({"rows": int})], ignore_index=True)


def _account(ledger: Ledger, as_read: list[Floats], priced: list[Floats]) -> pd.DataFrame:
    lines = [("In the file", len(ledger.table), *(values.sum() for values in as_read))]
    lines += [
        (CHECKS[c][0], -int(rows.sum()), *(0 - values[rows].sum() for values in as_read))
        for c, rows in ledger.dropped.items()
    ]
    final = np.array([values.sum() for values in priced])
    changed = final - np.array([line[2:] for line in lines], dtype=float).sum(axis=0)
    if (np.abs(changed) > 1e-9 * np.abs(final)).any():
        lines.append(("Changed by treatments", 0, *changed))
    lines.append(("Priced", len(priced[0]), *final))
    return pd.DataFrame(lines, columns=["step", "rows", "exposure", "claims", "amount"])
