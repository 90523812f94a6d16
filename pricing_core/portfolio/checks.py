"""Checks a table's exposure, claims and amounts, and gives the policies that can be priced."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats, Indices, Mask
from pricing_core.errors import InputError, UnsettledError, listing
from pricing_core.memo import lazy
from pricing_core.portfolio.cells import spelling_key
from pricing_core.portfolio.claims import Joined, join_claims
from pricing_core.portfolio.covers import check_sources
from pricing_core.portfolio.dates import Period
from pricing_core.portfolio.exposure import cover_period, missed_exposure, report_long, years_of
from pricing_core.portfolio.ids import id_texts, rounded_ids
from pricing_core.portfolio.outcomes import (
    Outcomes,
    put,
    report_unreadable,
    without_placeholder,
    zero_for_nan,
)
from pricing_core.portfolio.problems import CHECKS, Ledger, Problem
from pricing_core.portfolio.roles import guess_roles, has_usual_name
from pricing_core.portfolio.table import Table
from pricing_core.spec.covers import CoverSpec
from pricing_core.spec.data import ClaimsSpec, Columns

FILTERED = "Not kept by the filter"
_TOTALS = ("claims", "amount")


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
    by_cover: Mapping[str, "Policies"] = field(default_factory=dict)
    """With several covers: each of them, of which these are the totals."""

    def __len__(self) -> int:
        return len(self.table)

    @lazy
    def claimed_rows(self) -> Indices:
        """The positions of the rows with a claim."""
        return np.flatnonzero(self.claims > 0)

    @property
    def has_counts(self) -> bool:
        """Whether numbers of claims are known."""
        if self.by_cover:
            return all(cover.has_counts for cover in self.by_cover.values())
        return bool(self.columns.claims or self.joined)

    @property
    def has_amounts(self) -> bool:
        """Whether claim amounts are known."""
        covers = self.by_cover.values()
        return bool(self.columns.amount or self.joined) or any(c.has_amounts for c in covers)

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
    *,
    keep: Mask | None = None,
    covers: Mapping[str, CoverSpec] | None = None,
) -> Policies:
    """Read exposure, claims and amounts, and treat each problem as the table's `checks` say.

    With a `claims_table`, the claims and amounts come from it instead of the portfolio's columns.
    `gaps` gives, by factor, the rows without a value, for when those are to be left out or to stop
    the fit. `within` names a column, such as the product, across whose levels an id may repeat
    without being a duplicate. Rows outside `keep` are left out unchecked. A row that is left out
    for one of several `covers` is left out for all.

    A problem whose treatment is "stop" raises a `CheckError`.
    """
    for role, name in columns.roles.items():
        table.require(name, f" for the {role}")
    if within:
        table.require(within, " for the product")
    if not (columns.claims or columns.amount or claims_table is not None or covers):
        raise InputError(
            "No column was recognised as the number of claims or the claim amount. The file has "
            f"{listing(map(repr, table.names), most=30)}. Give the columns their roles, or add a "
            "claims table."
        )
    nothing = np.zeros(len(table))
    ledger = Ledger(
        table, nothing, nothing, [Problem.remark("reading", note) for note in table.notes]
    )
    if keep is not None and not keep.all():
        ledger.dropped[FILTERED] = ~keep
    columns, period = cover_period(ledger, columns)
    joined, parts = _outcomes(ledger, columns, period, claims_table, claims_spec, covers or {})
    has_counts = all(part.has_counts for part in parts.values())

    def total(name: str) -> Floats:
        own = [getattr(part, name) for part in parts.values()]
        return own[0] if len(own) == 1 else sum(map(zero_for_nan, own), nothing)

    signs = total("claims") if has_counts else np.sign(total("amount"))
    columns, exposure = years_of(ledger, columns, period, signs)
    ledger.exposure, ledger.amount = exposure, total("amount")
    if columns.exposure:
        report_unreadable(ledger, columns.exposure, np.isnan(exposure), "numbers")
    for part in parts.values():
        part.check_cells(ledger)
    _check_dates(ledger, columns, period)
    exposure = without_placeholder(ledger, columns.exposure, ledger.exposure)
    for part in parts.values():
        part.as_totals(ledger)
    ledger.exposure, ledger.amount = exposure, total("amount")
    report_long(ledger, columns, exposure, total("claims" if has_counts else "amount"))

    as_read = {
        name: [zero_for_nan(values) for values in (exposure, part.claims, part.amount)]
        for name, part in parts.items()
    }
    for part in parts.values():
        part.treat_blanks(ledger)
    claimed = [(part.claims > 0) | (part.amount != 0) for part in parts.values()]
    exposure = _treat_exposure(ledger, columns, np.logical_or.reduce(claimed))
    for part in parts.values():
        part.treat(ledger)
    _report_duplicates(ledger, columns, within)
    for name, rows in (gaps or {}).items():
        ledger.report("missing_values", name, rows, f"Column {name!r} has no value")
    if not (kept := ledger.kept).any():
        why = (
            ledger.problems[-1].message if keep is None or keep.any() else "The filter keeps none."
        )
        raise InputError(f"No row is left to price. {why}")

    reasons = np.full(int((~kept).sum()), "", dtype=object)
    for check, rows in ledger.dropped.items():
        reasons[rows[~kept]] = _title(check)
    left_out, rest = table.frame[~kept].assign(left_out_because=reasons), table.rows(kept)
    priced: Mask | slice = kept if ledger.dropped else slice(None)
    exposure, each = exposure[priced], {}
    for name, part in parts.items():
        values = [exposure, part.claims[priced], part.amount[priced]]
        each[name] = Policies(
            rest,
            columns.model_copy(update=part.columns.model_dump(include={"claims", "amount"})),
            *(values[0], values[1], values[2], part.uncosted[priced]),
            part.joined.excess[priced] if part.joined and part.joined.excess.any() else None,
            tuple(dict.fromkeys(ledger.problems)),
            _account(ledger, as_read[name], values),
            left_out,
            part.joined,
        )
    return summed(each, columns, joined) if covers else each[""]


def summed(covers: Mapping[str, Policies], columns: Columns, joined: Joined | None) -> Policies:
    """Covers on the same rows as one portfolio, with the claims and amounts of them all."""
    parts = list(covers.values())
    claims, amount = (np.sum([getattr(p, name) for p in parts], axis=0) for name in _TOTALS)
    steps = pd.concat([part.account for part in parts]).groupby("step", sort=False)
    account = steps.agg({"rows": "first", "exposure": "first"} | dict.fromkeys(_TOTALS, "sum"))
    return replace(
        parts[0],
        columns=columns,
        claims=claims,
        amount=amount,
        uncosted=np.zeros(len(claims), bool),
        excess=None,
        account=account.reset_index().sort_values(
            "step", key=lambda s: s == "Priced", kind="stable"
        ),
        joined=joined,
        by_cover=covers,
    )


def _outcomes(
    ledger: Ledger,
    columns: Columns,
    period: Period | None,
    claims_table: Table | None,
    claims_spec: ClaimsSpec | None,
    covers: Mapping[str, CoverSpec],
) -> tuple[Joined | None, dict[str, Outcomes]]:
    """The join of any claims table, and each cover's outcomes. A lone cover's name is empty."""
    table, spec = ledger.table, claims_spec or ClaimsSpec()
    check_sources(table, covers, has_claims_table=claims_table is not None)
    if claims_table is None:
        own = {
            name: columns.model_copy(update={"claims": cover.claims, "amount": cover.amount})
            for name, cover in covers.items()
        }
        return None, {n: Outcomes.read(table, c, None) for n, c in (own or {"": columns}).items()}

    def join(levels: Sequence[str] | None) -> Joined:
        assert claims_table is not None
        own = spec.model_copy(update={"covers": levels and tuple(levels)})
        return join_claims(claims_table, own, table, columns, period)

    levels = {name: cover.levels or (name,) for name, cover in covers.items()}
    joined = join([level for held in levels.values() for level in held] or spec.covers)
    ledger.problems += joined.problems
    if not covers:
        return joined, {"": Outcomes.read(table, columns, joined)}
    if (others := joined.account.query("step == 'Other covers' and rows > 0")["amount"]).size:
        assert joined.spec.cover is not None
        listed = {spelling_key(level) for held in levels.values() for level in held}
        labels = claims_table.respelled([joined.spec.cover]).levels(joined.spec.cover).labels
        names = listing(repr(label) for label in labels if spelling_key(label) not in listed)
        said = f"Claims of {others.sum():,.0f} are in no cover, and are not priced: {names}."
        ledger.problems.append(Problem.remark("covers", said))
    whole = replace(joined, spec=joined.spec.model_copy(update={"covers": None}))
    return whole, {name: Outcomes.read(table, columns, join(held)) for name, held in levels.items()}


def _check_dates(ledger: Ledger, columns: Columns, period: Period | None) -> None:
    """Report what is no date. One that stands for none blanks the ledger's exposure."""
    for name, dates in zip((columns.start, columns.end), period or (), strict=False):
        report_unreadable(ledger, str(name), np.asarray(dates.isna()), "dates")
        if columns.exposure is None and ledger.table.checks.placeholders == "unknown":
            rows = np.asarray((dates.year > 2200) | (dates.year <= 1900))
            ledger.exposure = put(ledger.exposure, rows, np.nan)
            finding = f"Column {name!r} holds a date that stands for none"
            ledger.report("placeholders", name, rows, finding)


def _treat_exposure(ledger: Ledger, columns: Columns, claimed: Mask) -> Floats:
    """Report rows without exposure, and return the exposure after their treatment."""
    idle = ~(ledger.exposure > 0)
    years = f"Column {columns.exposure!r}" if columns.exposure else "The time between the dates"
    finding = f"{years} is blank, 0 or negative"
    ledger.report("no_exposure", columns.exposure, idle & ~claimed, finding)
    finding += ", despite a claim,"
    rows = ledger.report("claims_without_exposure", columns.exposure, idle & claimed, finding)
    return put(ledger.exposure, rows, 1 / 365)


def _title(check: str) -> str:
    return CHECKS[check][0] if check in CHECKS else check


def _report_duplicates(ledger: Ledger, columns: Columns, within: str | None) -> None:
    """Report rows that repeat an earlier row's id, period (or start date) and level of `within`."""
    if not (ids := columns.ids):
        return
    table, period = ledger.table, columns.period or columns.start
    # Ids that rise as numbers are distinct, which spares hashing them.
    serial = table.changed(frame=table.frame[[ids[0]]]).stored_numbers(ids[0])  # not to be kept
    if serial is not None and (serial[1:] > serial[:-1]).all():
        return
    kept, repeats = ledger.kept, np.zeros(len(table), dtype=bool)
    key = list(dict.fromkeys([*ids, *filter(None, [period, within])]))
    repeats[kept] = table.frame.loc[kept, key].duplicated()
    for name in ids if repeats.any() else ():
        if table.checks.duplicate_ids == "drop":
            id_texts(table, name)  # ids that have lost digits would drop true policies
        elif (rounded := rounded_ids(table, name)).any():
            finding = f"Column {name!r} holds ids that have lost digits"
            ledger.report("rounded_ids", name, rounded, finding, "Copied as they are.")
    if repeats.any():
        same = f" with the same {period!r}" if period else ""
        finding = f"Column {' with '.join(map(repr, ids))} repeats an earlier id{same}"
        ledger.report("duplicate_ids", ids[0], repeats & ~table.empty(ids[0]), finding)


def with_step(account: pd.DataFrame, reason: str, rest: Policies) -> pd.DataFrame:
    """Extend a `Policies.account` by a step, titled `reason`, to the totals of `rest`."""
    left = np.array([len(rest), rest.exposure.sum(), rest.claims.sum(), rest.amount.sum()])
    aside = left - account.iloc[-1, 1:].to_numpy(float)
    steps = pd.DataFrame([(reason, *aside), ("Priced", *left)], columns=account.columns)
    return pd.concat([account.iloc[:-1], steps.astype({"rows": int})], ignore_index=True)


def _account(ledger: Ledger, as_read: list[Floats], priced: list[Floats]) -> pd.DataFrame:
    """Build `Policies.account` from exposure, claims and amount, as read and as priced."""
    lines = [("In the file", len(ledger.table), *(values.sum() for values in as_read))]
    lines += [
        (_title(c), -int(rows.sum()), *(0 - values[rows].sum() for values in as_read))
        for c, rows in ledger.dropped.items()
    ]
    final = np.array([values.sum() for values in priced])
    changed = final - np.array([line[2:] for line in lines], dtype=float).sum(axis=0)
    if (np.abs(changed) > 1e-9 * np.abs(final)).any():
        lines.append(("Changed by treatments", 0, *changed))
    lines.append(("Priced", len(priced[0]), *final))
    return pd.DataFrame(lines, columns=["step", "rows", "exposure", "claims", "amount"])
