"""One cover's claim counts and amounts: reading them, and treating their problems."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from pricing_core.arrays import Floats, Mask
from pricing_core.errors import InputError
from pricing_core.portfolio.cells import NINES
from pricing_core.portfolio.claims import Joined
from pricing_core.portfolio.problems import Ledger, Problem
from pricing_core.portfolio.roles import unused_reserve, words
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import Columns

_AVERAGE = re.compile(r"\b(avg|average|mean|moyen|severity)\b|gemiddeld|durchschn|per claim")


@dataclass
class Outcomes:
    """A value for every row of the file. Each step changes them, in the order of the methods.

    Rows that are to be left out are only marked in the ledger.
    """

    columns: Columns
    """The roles, with this cover's count and amount."""
    joined: Joined | None
    claims: Floats
    amount: Floats
    uncosted: Mask

    @classmethod
    def read(cls, table: Table, columns: Columns, joined: Joined | None) -> Self:
        """From a claims table, or else from the columns. A blank is NaN."""
        nothing = np.zeros(len(table))
        claims, amount = (
            (joined.claims, joined.amount)
            if joined
            else (table.parse(n) if n else nothing for n in (columns.claims, columns.amount))
        )
        return cls(columns, joined, claims, amount, np.zeros(len(table), bool))

    @property
    def names(self) -> tuple[str | None, str | None]:
        """The columns of the count and the amount, if they are the portfolio's own."""
        return (None, None) if self.joined else (self.columns.claims, self.columns.amount)

    @property
    def has_counts(self) -> bool:
        """Whether numbers of claims are known."""
        return bool(self.columns.claims or self.joined)

    def check_cells(self, ledger: Ledger) -> None:
        """Report text where a number belongs."""
        for name, values in zip(self.names, (self.claims, self.amount), strict=True):
            if name:
                report_unreadable(ledger, name, np.isnan(values), "numbers")

    def as_totals(self, ledger: Ledger) -> None:
        """Blank any placeholder, and make an average claim the row's total."""
        self.claims = without_placeholder(ledger, self.names[0], self.claims)
        self.amount = without_placeholder(ledger, self.names[1], self.amount)
        if self.joined is None:
            self.amount = _as_totals(ledger, self.columns, self.claims, self.amount)

    def treat_blanks(self, ledger: Ledger) -> None:
        """Report negative and blank counts, and make every blank 0."""
        (count, cost), counts = self.names, self._subjects[0]
        if count and (negative := self.claims < 0).any():
            held = ledger.table.quoted(count, negative)
            finding = f"{counts} counts claims, so it cannot be negative. Found {held}"
            ledger.report("negative_claims", count, negative, finding)
        blank = np.isnan(self.claims)
        ledger.report("blank_counts", count, blank, f"{counts} is blank", "Read as no claim.")
        self.uncosted = np.isnan(self.amount)
        self.claims, self.amount = zero_for_nan(self.claims), zero_for_nan(self.amount)
        if not self.has_counts:
            self.claims = (self.amount > 0).astype(np.float64)
            said = "There are no claim counts, so the loss is modelled directly (Tweedie)."
            ledger.problems.append(Problem.remark("outcomes", said))
        if not (cost or self.joined):
            said = "There are no amounts, so only the claim frequency is modelled."
            ledger.problems.append(Problem.remark("outcomes", said))

    def treat(self, ledger: Ledger) -> None:
        """Treat fractional counts, and amounts that are blank, negative, 0 or without a claim."""
        checks, report, (count, cost) = ledger.table.checks, ledger.report, self.names
        claims, amount, blank, (counts, costs) = (
            self.claims,
            self.amount,
            self.uncosted,
            self._subjects,
        )
        rows = report(
            "fractional_claims",
            count,
            claims != np.floor(claims),
            f"{counts} is not a whole number",
        )
        claims = np.ceil(claims) if rows.any() and checks.fractional_claims == "round" else claims
        if not (cost or self.joined):
            self.claims = claims
            return

        report(
            "blank_amounts",
            cost,
            blank & (claims == 0),
            f"{costs} is blank, with no claim,",
            "Read as 0.",
        )
        uncosted = report(
            "missing_amount", cost, blank & (claims > 0), f"{costs} is blank for a claim"
        )
        rows = report("negative_amount", cost, amount < 0, f"{costs} is negative")
        if cost:  # a claims table has had this check, claim by claim
            nil = report(
                "zero_amount",
                cost,
                (claims > 0) & (amount == 0) & ~blank,
                f"{costs} is 0 for a claim",
            )
            claims = put(claims, nil & (checks.zero_amount == "uncount"), 0)
        amount = put(amount, rows & (checks.negative_amount == "zero"), 0)
        rows = report(
            "amount_without_claim",
            cost,
            (claims == 0) & (amount > 0),
            f"{costs} is positive with no claim",
        )
        claims = put(claims, rows & (checks.amount_without_claim == "count"), 1)
        self.claims, self.amount = claims, amount
        self.uncosted = uncosted & (checks.missing_amount == "keep")

    @property
    def _subjects(self) -> list[str]:
        pairs = zip(self.names, ("count", "amount"), strict=True)
        return [f"Column {name!r}" if name else f"The joined {what}" for name, what in pairs]


def put(values: Floats, rows: Mask, value: float) -> Floats:
    """The values with another in some rows. Without such rows, it is the same array."""
    return np.where(rows, value, values) if rows.any() else values


def zero_for_nan(values: Floats) -> Floats:
    return put(values, np.isnan(values), 0)


def without_placeholder(ledger: Ledger, name: str | None, values: Floats) -> Floats:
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
    return put(values, rows & (ledger.table.checks.placeholders == "unknown"), np.nan)


def report_unreadable(ledger: Ledger, name: str, missing: Mask, kind: str) -> None:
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
