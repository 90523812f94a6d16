"""Checks a table's exposure, claims and amounts, and gives the policies that can be priced."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats, Indices, Mask
from pricing_core.errors import InputError, UnsettledError, listing
from pricing_core.memo import lazy
from pricing_core.portfolio.cells import NINES
from pricing_core.portfolio.claims import Joined, join_claims
from pricing_core.portfolio.exposure import cover_period, missed_exposure, report_long, years_of
from pricing_core.portfolio.ids import id_texts, rounded_ids
from pricing_core.portfolio.problems import CHECKS, Ledger, Problem
from pricing_core.portfolio.roles import guess_roles, has_usual_name, unused_reserve, words
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import ClaimsSpec, Columns

_AVERAGE = re.compile(r"\b(avg|average|mean|moyen|severity)\b|gemiddeld|durchschn|per claim")


@dataclass(frozen=True)
class Policies:
    """The policies that can be priced, with their exposure in years, claims and amounts.

    Each array has one entry for each row of `table`, after the treatments of the data checks.
    """

    table: Table
    columns: Columns
    """The column roles, with the exposure unit and `end_included` filled in where inferred."""
    exposure: Floats
    claims: Floats
    """The number of claims. If the file has no counts, 1 for a positive amount and 0 otherwise."""
    amount: Floats
    """The total cost of the row's claims. All 0 if the file has no amounts."""
    uncosted: Mask
    """The rows whose claims have no known amount."""
    excess: Floats | None
    """The part of `amount` above the claims table's cap on each claim; None if there is none."""
    problems: tuple[Problem, ...]
    account: pd.DataFrame
    """Reconciles the file with what is priced, with a line for each step.

    The columns are `step`, `rows`, `exposure`, `claims` and `amount`. The first line is the file
    and the last what is priced. Those between are signed changes that lead from one to the other.
    """
    left_out: pd.DataFrame
    """The rows that the checks dropped, with the reason in a further column, `left_out_because`."""
    joined: Joined | None
    """The result of joining a claims table, if one was given."""

    def __len__(self) -> int:
        return len(self.table)

    @lazy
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
        """The totals `rows`, `exposure`, `claims` and `amount`; None for what the file lacks."""
        claims = float(self.claims.sum())
        return {
            "rows": len(self),
            "exposure": float(self.exposure.sum()),
            "claims": (int(claims) if claims.is_integer() else claims) if self.has_counts else None,
            "amount": float(self.amount.sum()) if self.has_amounts else None,
        }


def proposed_roles(table: Table) -> tuple[Table, Columns]:
    """Guess the column roles from the column names.

    The table is returned with a note on the roles that were matched by a name's separate words,
    which is less sure than by a known whole name. If no exposure or dates are recognised although a
    column looks like them, an `UnsettledError` is raised: each row would count as one year.
    """
    columns = Columns(**guess_roles(table))
    if not (columns.exposure or columns.start) and (doubt := missed_exposure(table, columns)):
        raise UnsettledError(
            f"{doubt} No column has that role, so every row would count as one year. Give the "
            "exposure or the dates their roles, or confirm the roles without them.",
            "exposure",
            section="columns",
        )
    roles = columns.roles.items()
    if taken := [
        f"{name!r} as the {role}" for role, name in roles if not has_usual_name(name, role)
    ]:
        note = f"By the words of their names, these were taken: {listing(taken, most=8)}."
        table = table.changed(notes=(*table.notes, note))
    return table, columns


def check_portfolio(
    table: Table,
    columns: Columns,
    claims_table: Table | None = None,
    claims_spec: ClaimsSpec | None = None,
    gaps: Mapping[str, Mask] | None = None,
    within: str | None = None,
) -> Policies:
    """Read exposure, claims and amounts, and treat each problem as the table's `checks` say.

    With a `claims_table`, the claims and amounts come from it instead of the portfolio's columns.
    `gaps` gives, by factor, the rows without a value, for when those are to be left out or to stop
    the fit. `within` names a column, such as the product, across whose levels an id may repeat
    without being a duplicate.

    A problem whose treatment is "stop" raises a `CheckError`.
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
    columns, period = cover_period(ledger, columns)
    joined = None
    if claims_table is not None:
        joined = join_claims(claims_table, claims_spec or ClaimsSpec(), table, columns, period)
        ledger.problems += joined.problems
        claims, amount = joined.claims, joined.amount
    else:
        claims, amount = (
            table.parse(name) if name else nothing for name in (columns.claims, columns.amount)
        )
    has_counts = bool(columns.claims or joined)
    columns, exposure = years_of(ledger, columns, period, claims if has_counts else np.sign(amount))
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
    amount = _as_totals(ledger, columns, claims, amount) if joined is None else amount
    ledger.exposure, ledger.amount = exposure, amount
    report_long(ledger, columns, exposure, claims if has_counts else amount)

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
    return Policies(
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
    """Report a placeholder such as 999 in a role's column, and blank it unless it is to be kept.

    The column's largest number is a placeholder if it is one of the `NINES`, is over twice every
    other number, and fills at most a fifth of the rows.
    """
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
    """Report the filled cells that could not be parsed. Over half of the rows refuses the file."""
    if missing.any() and (rows := missing & ~ledger.table.empty(name)).any():
        held = ledger.table.quoted(name, rows)
        if rows.mean() > 0.5:  # leaving these out would leave another portfolio
            ledger.table.refuse(name, rows, f"must hold {kind}")
        ledger.report("unreadable", name, rows, f"Column {name!r} must hold {kind}. Found {held}")


def _as_totals(ledger: Ledger, columns: Columns, claims: Floats, amount: Floats) -> Floats:
    """Each row's total cost: the amount, times the claim count if `amount_is` is "average".

    It records a doubt if a reserve column goes unused, and if `amount_is` is absent although the
    column looks like an average claim.
    """
    if columns.amount is None:
        return amount
    if doubt := unused_reserve(columns.amount, ledger.table.names):
        ledger.problems.append(Problem.remark("reserves", doubt, column=columns.amount, doubt=True))
    if columns.amount_is == "average":
        if columns.claims is None:
            raise InputError("An average claim needs a column with the number of claims.")
        return np.where(claims > 0, amount * claims, amount)
    if columns.amount_is is None and (claims > 1).any():
        named = _AVERAGE.search(words(columns.amount))
        if named or _amounts_look_averaged(claims, amount):
            sign = (
                "is named like an average" if named else "does not grow with the number of claims"
            )
            message = (
                f"Column {columns.amount!r} {sign}, but is read as each row's total. If it is the "
                "average claim, premiums are too low. Among the column roles, say whether the "
                'amount is the total or the average (in a spec, amount_is = "average").'
            )
            ledger.problems.append(
                Problem.remark("averages", message, column=columns.amount, doubt=True)
            )
    return amount


def _amounts_look_averaged(claims: Floats, amount: Floats) -> bool:
    """Whether amounts grow too slowly with the claim count to be totals.

    Log amount is regressed on log count by least squares. The slope is 1 or a little more for
    totals, and 0 or a little more for averages. It must be below 0.7, and more than 2.5 standard
    errors below 1. That takes ten rows with a claim and an amount, three of them with several.
    """
    rows = (claims >= 1) & (amount > 0)
    x, y = np.log(claims[rows]), np.log(amount[rows])
    if np.count_nonzero(x) < 3 or len(x) < 10 or np.ptp(x) == 0:
        return False
    x, y = x - x.mean(), y - y.mean()
    slope = x @ y / (x @ x)
    error = np.sqrt(((y - slope * x) ** 2).sum() / (len(x) - 2) / (x @ x))
    return bool(slope < 0.7 and slope + 2.5 * error < 1)


def _treat_outcomes(
    ledger: Ledger, columns: Columns, exposure: Floats, claims: Floats, amount: Floats, joined: bool
) -> tuple[Floats, Floats, Floats, Mask]:
    """Run the checks on exposure, claim counts and amounts, and apply their treatments.

    Returns those three for every row of the table, and the mask for `Policies.uncosted`. Rows to be
    left out are only marked in the ledger.
    """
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
    """Report rows that repeat an earlier row's id, period (or start date) and level of `within`."""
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
        if table.checks.duplicate_ids == "drop":
            id_texts(table, columns.id)  # ids that have lost digits would drop true policies
        elif (rounded := rounded_ids(table, columns.id)).any():
            finding = f"Column {columns.id!r} holds ids that have lost digits"
            ledger.report("rounded_ids", columns.id, rounded, finding, "Copied as they are.")
        same = f" with the same {period!r}" if period else ""
        ledger.report(
            "duplicate_ids",
            columns.id,
            repeats & ~table.empty(columns.id),
            f"Column {columns.id!r} repeats an earlier id{same}",
        )


def with_rows_aside(account: pd.DataFrame, reason: str, rest: Policies) -> pd.DataFrame:
    """Extend a `Policies.account` by a step, titled `reason`, that leaves only `rest` priced."""
    left = np.array([len(rest), rest.exposure.sum(), rest.claims.sum(), rest.amount.sum()])
    aside = left - account.iloc[-1, 1:].to_numpy(float)
    steps = pd.DataFrame([(reason, *aside), ("Priced", *left)], columns=account.columns)
    return pd.concat([account.iloc[:-1], steps.astype({"rows": int})], ignore_index=True)


def _account(ledger: Ledger, as_read: list[Floats], priced: list[Floats]) -> pd.DataFrame:
    """Build `Policies.account` from exposure, claims and amount, as read and as priced."""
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
