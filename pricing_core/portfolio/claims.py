"""Joins a table with a row for each claim, or each payment, to the policies."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats, Mask
from pricing_core.errors import InputError, count_of, listing, suggestion
from pricing_core.portfolio.cells import find_level, holds_text, spelling_key
from pricing_core.portfolio.dates import Period, read_dates
from pricing_core.portfolio.ids import id_texts
from pricing_core.portfolio.problems import Ledger, Problem
from pricing_core.portfolio.roles import (
    CLAIM_ROLES,
    guess_roles,
    is_named_for,
    unused_reserve,
    words,
)
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import ClaimsSpec, Columns

_CLAIM_ID = re.compile(
    r"(id|ref)(claim|clm|sin|sinistre)|(claim|clm|sinistre|schaden?)(id|ref|no|nr|number|nummer)"
)
_MOST_PAIRS = 200_000_000


@dataclass(frozen=True)
class Joined:
    """The claims of each policy, and an account of every row of the claims table.

    The arrays have one entry for each row of the portfolio, before the checks leave any out.
    """

    spec: ClaimsSpec
    """The claims spec, completed with the roles that were guessed."""
    claims: Floats
    amount: Floats
    excess: Floats
    """The part of `amount` above the cap on each claim."""
    problems: tuple[Problem, ...]
    account: pd.DataFrame
    """The `rows` and `amount` of each `step`: the whole table, each kind left out, and joined."""
    unmatched: pd.DataFrame
    """The rows of the claims table that match no policy and period."""


def join_claims(
    table: Table, spec: ClaimsSpec, policies: Table, columns: Columns, period: Period | None
) -> Joined:
    """Total the claims for each row of the portfolio, matching by policy id and period.

    Each row of the claims table is one claim, except that rows of one policy with the same
    `claim_id` are payments on one claim. A claim's excess is max(cost − cap, 0), and stays in the
    amount. A claim that fits k rows stops the join or, if `shared_ids` is "spread", gives each of
    them 1/k of its count and cost.
    """
    if columns.id is None:
        raise InputError(
            "Joining a claims table needs the portfolio's id column. Give it that role."
        )
    table = table.respelled(spec.roles.values())
    guessed = {
        role: name
        for role, name in guess_roles(table, CLAIM_ROLES).items()
        if name not in spec.roles.values()
    }
    same = {"id": columns.id} if set(columns.ids) <= set(table.names) else {}
    spec = spec.model_copy(
        update=guessed | same | spec.model_dump(include={*CLAIM_ROLES}, exclude_none=True)
    )
    if spec.id is None or spec.amount is None:
        raise InputError(
            "In the claims table, no column was recognised as the "
            f"{'amount' if spec.id else 'policy id'}. It has "
            f"{listing(map(repr, table.names), most=20)}. Name it under [claims]."
            + _key_advice(policies, table, columns)
        )
    if len(spec.ids) != len(columns.ids):
        raise InputError(
            f"The portfolio's id is {listing(map(repr, columns.ids))}, and the claims table's "
            f"{listing(map(repr, spec.ids))}. Give both as many columns, in the same order."
        )
    for role, name in spec.roles.items():
        table.require(name, f" for the {role} in the claims table")

    paid = table.parse(spec.amount)
    ledger = Ledger(table, np.zeros(len(table)), paid)
    where = f"In the claims table, column {spec.amount!r}"
    if spec.covers is not None:
        ledger.dropped["other_covers"] = ~_in_covers(table, spec)
        ledger.amount = np.where(ledger.kept, paid, 0)  # shares are of the losses that are priced
    repeats, finding = table.frame.duplicated().to_numpy(), "The claims table repeats a whole row"
    if set(table.names) <= {*spec.ids, spec.amount, spec.period, spec.cover}:
        ledger.report(
            "equal_claims",
            spec.ids[0],
            repeats,
            finding,
            "With no date or number to tell, each counts as a claim.",
        )
    else:
        ledger.report("duplicate_claims", spec.ids[0], repeats, finding)
    blank = table.empty(spec.amount)
    ledger.report("unreadable", spec.amount, np.isnan(paid) & ~blank, f"{where} is not a number")
    ledger.report("blank_payments", spec.amount, blank, f"{where} is blank", "Read as 0.")
    paid = np.nan_to_num(paid)
    nil = ledger.report("zero_amount", spec.amount, paid == 0, f"{where} is 0")
    pairs = _policy_rows(table, spec, policies, columns, period)
    fitting = np.bincount(pairs["claim"], minlength=len(table))
    finding = (
        f"In the claims table, several policies share the {spec.id!r} of a claim, and no date or "
        "period tells them apart,"
    )
    ledger.report("shared_ids", spec.ids[0], fitting > 1, finding)
    lost = ledger.kept & (fitting == 0)
    finding = (
        f"In the claims table, claims totalling {paid[lost].sum():,.0f} match no policy and period"
    )
    ledger.report("unmatched_claims", spec.ids[0], lost, finding)

    used = ledger.kept
    if not used.any():
        raise InputError(
            f"No claim matches a policy: compare columns {spec.id!r} and {columns.id!r}, and "
            f"their periods.{_key_advice(policies, table, columns)}"
        )
    pairs = pairs[used[pairs["claim"]]]
    at = pairs["claim"].to_numpy()
    counted = ~nil | (table.checks.zero_amount != "uncount")
    claims = pairs.assign(paid=paid[at], counted=counted[at], share=1 / fitting[at])
    if spec.claim_id is not None:  # payments on one claim; one without an id stands alone
        alone = -1 - np.arange(len(table))
        key = np.where(table.empty(spec.claim_id), alone, table.levels(spec.claim_id).codes)
        claims = claims.groupby([claims["row"].to_numpy(), key[at]]).agg(
            {"row": "first", "paid": "sum", "counted": "any", "share": "first"}
        )
    claims["excess"] = (claims["paid"] - (spec.cap or np.inf)).clip(lower=0)
    counts, amount, excess = (
        np.bincount(claims["row"], claims[name] * claims["share"], len(policies)).astype(np.float64)
        for name in ("counted", "paid", "excess")
    )
    titles = {
        "other_covers": "Other covers",
        "duplicate_claims": "Repeated",
        "unreadable": "Unreadable",
        "zero_amount": "Cost nothing",
        "unmatched_claims": "No policy",
    }
    steps = {
        "In the claims table": np.ones(len(table), bool),
        **{titles[c]: rows for c, rows in ledger.dropped.items()},
        "Joined": used,
    }
    account = pd.DataFrame(
        [(step, int(rows.sum()), float(paid[rows].sum())) for step, rows in steps.items()],
        columns=["step", "rows", "amount"],
    )
    problems = [
        Problem.remark("reading", f"In the claims table: {note}") for note in table.notes
    ] + [replace(problem, in_claims=True) for problem in ledger.problems]
    problems += [
        Problem.remark("claims_table", f"In the claims table: {d}", doubt=True)
        for d in _doubts(table, spec)
    ]
    if spec.covers is None and spec.cover is not None and table.distinct(spec.cover) > 1:
        covers = listing(table.labels(spec.cover), most=8)
        problems.append(
            Problem.remark(
                "covers",
                f"The claims of all covers are priced together: {covers}.",
                column=spec.cover,
            )
        )
    return Joined(spec, counts, amount, excess, tuple(problems), account, table.frame[lost])


def shared_key(policies: Table, claims: Table, columns: Columns) -> tuple[str, ...] | None:
    """Several columns that identify a policy in both tables, if the guessed id does not.

    They are those that both have, that are named like an id, and that have no other role.
    """
    if columns.id in claims.names and not policies.frame[columns.id].duplicated().any():
        return None
    other = {name for role, name in columns.roles.items() if role != "id"}
    named = (n for n in policies.names if "id" in words(n).split() and n not in other)
    key = [name for name in named if name in claims.names and policies.distinct(name) > 1]
    if len(key) < 2 or ((columns.period or columns.start) and columns.id in claims.names):
        return None
    return None if policies.frame[key].duplicated().any() else tuple(key)


def _key_advice(policies: Table, claims: Table, columns: Columns) -> str:
    key = len(columns.ids) == 1 and shared_key(policies, claims, columns)
    both = f" Both tables have {listing(map(repr, key or ()))}."
    return f"{both} To join on those together, list them as the id, or give no id." * bool(key)


def _doubts(table: Table, spec: ClaimsSpec) -> Iterator[str]:
    """Warnings about columns without a role which suggest that a row is not one whole claim.

    They are a reserve beside a paid amount, a claim number that repeats, and a count above 1.
    """
    if reserve := unused_reserve(str(spec.amount), table.names):
        yield reserve
    for name in (name for name in table.names if name not in spec.roles.values()):
        if _CLAIM_ID.fullmatch(words(name).replace(" ", "")):
            named = table.frame[~table.empty(name)].drop_duplicates()
            if spec.claim_id is None and (repeats := named.duplicated([*spec.ids, name]).sum()):
                yield (
                    f"Column {name!r} repeats for the same policy in {count_of(repeats, 'row')}, "
                    "and each counts as a claim. If they are payments on one claim, make it the "
                    "claim_id."
                )
        elif is_named_for(name, "claims") and (table.guess_numbers(name) > 1).any():
            yield f"Each row counts as one claim, although column {name!r} holds larger numbers."


def _in_covers(table: Table, spec: ClaimsSpec) -> Mask:
    """Which rows of the claims table belong to one of the covers that the spec prices."""
    if spec.cover is None:
        raise InputError(
            "Choosing covers needs the claims table's cover column. Name it under [claims]."
        )
    levels = table.levels(spec.cover)
    keys, wanted = [spelling_key(label) for label in levels.labels], []
    for cover in spec.covers or ():
        wanted.append(spelling_key(find_level(cover, levels.labels)))
        if wanted[-1] not in keys:
            raise InputError(
                f"The claims table has no cover {cover!r}. {suggestion(cover, levels.labels)}"
            )
    return np.isin(keys, wanted)[levels.codes]


def _policy_rows(
    table: Table, spec: ClaimsSpec, policies: Table, columns: Columns, period: Period | None
) -> pd.DataFrame:
    """Every match of a claim with a policy, as positions in the columns `claim` and `row`.

    The ids must agree. If both tables have dates, the claim's must lie within the cover. Otherwise
    the periods must agree if both have them, and a claim's date stands for its year. A row without
    exposure matches only if the claim fits no row with exposure, and of identical rows only the
    first does.
    """
    sides: list[list[pd.Series]] = [[], []]
    for own, theirs in zip(spec.ids, columns.ids, strict=True):
        loose = not (holds_text(table.frame[own]) and holds_text(policies.frame[theirs]))
        sides[0].append(_keys(table, own, loose))
        sides[1].append(_keys(policies, theirs, loose))
    claim, policy = (reduce(lambda a, b: a + "\x1f" + b, parts) for parts in sides)
    left = pd.DataFrame({"id": claim, "claim": np.arange(len(table))})
    right = pd.DataFrame({"id": policy, "row": np.arange(len(policies))})
    keys = ["id"]
    if period is not None and spec.date is not None:
        left["date"], (right["start"], right["stop"]) = read_dates(table, [spec.date])[0], period
    elif columns.period is not None and (spec.period or spec.date):
        keys.append("period")
        right["period"] = _keys(policies, columns.period, True)
        if spec.period is not None:
            left["period"] = _keys(table, spec.period, True)
        else:
            left["period"] = (
                pd.Series(read_dates(table, [str(spec.date)])[0].year).astype("Int64").astype("str")
            )
    elif (columns.period or period is not None) and right["id"].duplicated().mean() > 0.05:
        raise InputError(
            "Policies have several periods, so the claims table needs a date or a period column."
        )
    if policies.checks.duplicate_ids == "drop":
        right = right.drop_duplicates([name for name in ("id", "period", "start") if name in right])
    twice = right["id"].duplicated(keep=False).to_numpy()
    right = right.drop(right.index[twice][policies.frame.iloc[right["row"][twice]].duplicated()])
    if left[keys].value_counts().mul(right[keys].value_counts()).sum() > _MOST_PAIRS:
        raise InputError(f"Column {columns.id!r} is no policy id: very many rows share each value.")
    pairs = left.dropna(subset=keys).merge(right, on=keys)
    if "date" in pairs:
        pairs = pairs[(pairs["start"] <= pairs["date"]) & (pairs["date"] < pairs["stop"])]
    if columns.exposure is not None:
        idle = pd.Series(~(policies.parse(columns.exposure)[pairs["row"]] > 0), pairs.index)
        pairs = pairs[~idle | idle.groupby(pairs["claim"]).transform("all")]
    return pairs[["claim", "row"]]


def _keys(table: Table, name: str, loose: bool) -> pd.Series:
    """A column as text to join on, missing where it is blank.

    `loose` strips leading zeros, which a table that holds the column as numbers has lost.
    """
    text = id_texts(table, name)
    text = text.str.replace(r"^0+(\d+)$", r"\1", regex=True) if loose else text
    return text.mask(table.empty(name))
