"""A table and its column roles, checked and turned into a portfolio."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats, Mask
from pricing_core.errors import InputError
from pricing_core.portfolio.table import Table
from pricing_core.spec import Columns


@dataclass(frozen=True)
class Problem:
    """Something odd in the data that does not stop a fit. The message says what was done."""

    column: str | None
    rows: int
    message: str


@dataclass(frozen=True)
class Portfolio:
    """The policies that can be priced, with their exposure in years, claims and amounts."""

    table: Table
    columns: Columns
    exposure: Floats
    claims: Floats
    """Without a column of counts, 1 for each row with a loss."""
    amount: Floats
    """Without a column of amounts, 0."""
    problems: tuple[Problem, ...]

    def __len__(self) -> int:
        return len(self.table)

    def totals(self) -> dict[str, float | None]:
        """Rows, exposure, claims and amount; None for a column that the file lacks."""
        return {
            "rows": len(self),
            "exposure": float(self.exposure.sum()),
            "claims": int(self.claims.sum()) if self.columns.claims else None,
            "amount": float(self.amount.sum()) if self.columns.amount else None,
        }


def check_portfolio(table: Table, columns: Columns) -> Portfolio:
    """Read the role columns. What cannot be priced raises; what is merely odd is listed."""
    for role, name in columns.roles.items():
        table.require(name, f" for the {role}")
    problems: list[Problem] = []

    def report(column: str, rows: Mask, finding: str, treatment: str) -> None:
        if rows.any():
            message = f"Column {column!r} {finding} in {table.describe_rows(rows)}. {treatment}"
            problems.append(Problem(column, int(rows.sum()), message))

    claims = amount = np.zeros(len(table))
    if columns.claims is not None:
        claims = table.floats(columns.claims)
        table.refuse(columns.claims, claims < 0, "counts claims, so it cannot be negative")
        table.refuse(
            columns.claims,
            claims != np.floor(claims),
            "counts claims, so it must hold whole numbers",
        )
    if columns.amount is not None:
        amount = table.floats(columns.amount, blank_is_zero=claims == 0)
        report(
            columns.amount, table.blank(columns.amount), "is blank, with no claim,", "Read as 0."
        )
    if columns.claims is None:
        claims = (amount > 0).astype(np.float64)
        message = "There is no column of claim counts, so the loss is modelled directly (Tweedie)."
        problems.append(Problem(None, len(table), message))
    if columns.amount is None:
        message = "There is no column of amounts, so only the claim frequency is modelled."
        problems.append(Problem(None, len(table), message))

    if columns.exposure is None:
        exposure = np.ones(len(table))
        message = "There is no exposure column, so every row counts as one year."
        problems.append(Problem(None, len(table), message))
    else:
        exposure = table.floats(columns.exposure)
        table.refuse(columns.exposure, exposure < 0, "is the exposure, so it cannot be negative")
        idle = exposure == 0
        if idle.all():
            raise InputError(f"Column {columns.exposure!r} is the exposure, and is 0 in every row.")
        left_out = (
            f"Left out, together with their claims ({claims[idle].sum():,.0f}) "
            f"and amounts ({amount[idle].sum():,.0f})."
        )
        report(columns.exposure, idle, "is 0", left_out)
        if idle.any():
            table = Table(table.frame[~idle])
            exposure, claims, amount = exposure[~idle], claims[~idle], amount[~idle]

    if columns.amount is not None:
        adjusted = "Not modelled as a claim size; an adjustment keeps the premium in balance."
        report(columns.amount, (claims > 0) & (amount <= 0), "is 0 or less for a claim", adjusted)
        report(
            columns.amount, (claims == 0) & (amount != 0), "has an amount but no claim", adjusted
        )
    if columns.id is not None:
        ids = table.frame[columns.id]
        repeats = (
            np.zeros(0, dtype=bool) if pd.Index(ids).is_unique else ids.duplicated().to_numpy()
        )
        report(columns.id, repeats, "repeats an earlier id", "Each row is priced on its own.")
    for coordinate, limit in ((columns.longitude, 180), (columns.latitude, 90)):
        if coordinate is not None:
            beyond = np.abs(table.floats(coordinate)) > limit
            table.refuse(coordinate, beyond, f"must be in degrees, from -{limit} to {limit}")
    return Portfolio(table, columns, exposure, claims, amount, tuple(problems))
