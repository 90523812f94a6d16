"""The first stage: from tables and boundaries to a checked portfolio."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from pricing_core.arrays import Mask
from pricing_core.errors import InputError, count_of, listing
from pricing_core.geography.territories import place
from pricing_core.portfolio.checks import (
    Policies,
    check_portfolio,
    proposed_roles,
    with_step,
)
from pricing_core.portfolio.claims import shared_key
from pricing_core.portfolio.covers import covers_in_columns
from pricing_core.portfolio.derived import Derivations
from pricing_core.portfolio.development import developed
from pricing_core.portfolio.factors import gaps_in, judge_all
from pricing_core.portfolio.leaks import outcome_behind
from pricing_core.portfolio.panel import Panel
from pricing_core.portfolio.problems import Problem
from pricing_core.portfolio.roles import guess_roles
from pricing_core.portfolio.table import Table
from pricing_core.spec import Spec, for_cover, named_columns
from pricing_core.spec.covers import CoverSpec
from pricing_core.spec.data import Columns
from pricing_core.spec.experience import ExperienceSpec
from pricing_core.stages.portfolio import Portfolio
from pricing_core.tariff.scores import ClaimScores

_NOT_INSURED = "Not insured for the cover"
KEEP = "rows to keep"
"""The name of the filter among a portfolio's `derived` conditions."""


def insured_for(cover: str) -> str:
    """The name of a cover's condition among a portfolio's `derived` ones."""
    return f"insured for {cover}"


def prepare(
    table: Table,
    spec: Spec,
    boundaries: gpd.GeoDataFrame | None = None,
    claims: Table | None = None,
    history: Table | None = None,
) -> Portfolio:
    """Derive columns, filter and check the rows, place each policy, and develop the claims.

    Roles are proposed if the spec has no `[columns]`, and so are covers if the file has no claims
    but theirs. `history` is read only with `[experience]`.
    """
    if spec.claims is not None and claims is None:
        raise InputError("The spec has a [claims] section, but no claims table was given.")
    table, derived = with_derived(table, spec)
    claims = claims and claims.changed(checks=spec.checks)
    table, columns, covers = _roles(table, spec, claims)
    _read_ahead(table, columns, spec)
    product = spec.experience.product if spec.experience else None
    keep = None if spec.rows.keep is None else _holds(derived, KEEP, table)[0]
    check = partial(check_portfolio, table, columns, claims, spec.claims, keep=keep, covers=covers)
    policies = check(None, product)
    if spec.checks.missing_values != "unknown":
        free = [name for name in table.names if name not in columns.roles.values()]
        policies = check(gaps_in(table, judge_all(policies, free)), product)
    policies, territories = place(policies, boundaries)
    problems = (*policies.problems, *_on_expressions(policies, derived, table))
    portfolio = Portfolio(
        **_fields(policies, problems=problems), territories=territories, derived=derived
    )
    if covers:
        return _with_covers(portfolio, spec.model_copy(update={"covers": covers}))
    if spec.experience:
        portfolio = _as_panel(portfolio, spec.experience, history)
    return developed(portfolio, spec.development)


def with_derived(table: Table, spec: Spec) -> tuple[Table, Derivations]:
    """The file's table as a spec reads it, with its derived columns; and how those are made."""
    table = table.respelled(named_columns(spec) - spec.derived.keys())
    table = table.changed(checks=spec.checks, orders=spec.level_order)
    conditions = {KEEP: spec.rows.keep} | {
        insured_for(n): c.insured for n, c in spec.covers.items()
    }
    given = {name: text for name, text in conditions.items() if text is not None}
    derived = Derivations.found_in(table, spec.derived, given)
    return derived.needed_for(spec.derived).apply(table), derived


def preview(table: Table, spec: Spec, rows: int = 20) -> tuple[pd.DataFrame, list[str]]:
    """The first rows of the derived columns, the filter and what they read; and notes on them."""
    table, derived = with_derived(table, spec.model_copy(update={"covers": {}}))
    frame, notes = (
        derived.apply(table).frame[[*derived.sources, *derived.columns]],
        [*derived.doubts(table)],
    )
    for name in spec.derived:
        if blanks := int(frame[name].isna().sum()):
            notes.append(f"{name!r} is blank in {count_of(blanks, 'row')}.")
    if spec.rows.keep is not None:
        notes.append(f"The filter keeps {(frame[KEEP] == 'True').sum():,} of {len(frame):,} rows.")
    return frame.head(rows), notes


def _roles(
    table: Table, spec: Spec, claims: Table | None
) -> tuple[Table, Columns, dict[str, CoverSpec]]:
    """The roles and the covers as given or proposed, and the table with a note on proposals."""
    columns, covers, notes = spec.columns, spec.covers, list[str]()
    if columns is None:
        pairs = {} if covers or claims or spec.experience else covers_in_columns(table)
        guessed = guess_roles(table)
        covers = covers or ({} if {"claims", "amount"} & guessed.keys() else pairs)
        theirs = {name for cover in covers.values() for name in (cover.claims, cover.amount)}
        free = table.changed(frame=table.frame.drop(columns=[*theirs], errors="ignore"))
        noted, columns = proposed_roles(free if covers else table)
        table = table.changed(notes=noted.notes) if covers else noted
        if covers and not spec.covers:
            notes.append(
                f"By their counts and amounts, these are covers: {listing(covers, most=30)}."
            )
    is_open = not (spec.claims and spec.claims.id) and not (spec.columns and spec.columns.id)
    if claims and is_open and (key := shared_key(table, claims, columns)):
        columns = columns.model_copy(update={"id": key})
        notes.append(f"The claims are joined on {listing(map(repr, key))} together.")
    if covers:
        columns = columns.model_copy(update={"claims": None, "amount": None})
    return table.changed(notes=(*table.notes, *notes)) if notes else table, columns, covers


def _holds(derived: Derivations, name: str, table: Table) -> tuple[Mask, Mask]:
    """The rows in which a condition is true, and those in which it is blank."""
    values = derived.needed_for([name]).values(table)[name]
    return values == 1, np.isnan(values)


def _on_expressions(policies: Policies, derived: Derivations, table: Table) -> Iterator[Problem]:
    """What is blanked or doubtful in the expressions. `table` has the rows before the filter."""
    for doubt in derived.doubts(table):
        yield Problem.remark("derived", doubt)
    for name, source in derived.sources.items():
        if source.blanks and source.kind == "number":
            said = f"In expressions, {listing(source.blanks)} in column {name!r} counts as a blank."
            yield Problem.remark("derived", said, column=name)
    for name in derived.conditions:
        if (blank := _holds(derived, name, table)[1]).any():
            said = (
                f"The condition {name!r} is blank, and so not met, in {table.describe_rows(blank)}."
            )
            yield Problem.remark("derived", said)
        if outcome := outcome_behind(policies, derived.needed_for([name]).sources):
            said = (
                f"The condition {name!r} reads {outcome!r}, which is known only after the claims."
            )
            if name != KEEP and table.checks.leaks != "allow":
                raise InputError(f"{said} It must tell who has the cover at the sale.")
            yield Problem.remark(
                "derived", f"{said} Rows chosen so can bias every rate.", doubt=True
            )


def _fields(policies: Policies, **changes: Any) -> dict[str, Any]:
    return {field.name: getattr(policies, field.name) for field in fields(Policies)} | changes


def _with_covers(whole: Portfolio, spec: Spec) -> Portfolio:
    """The portfolio with each cover's part. One that everybody has shares its table."""
    covers, problems = {}, list(whole.problems)
    totals = {"claims": np.zeros(len(whole)), "amount": np.zeros(len(whole))}
    for name, outcomes in whole.by_cover.items():
        shared = {"table": whole.table, "problems": whole.problems, "by_cover": {}}
        own, rows = replace(whole, **_fields(outcomes, **shared), cover=name), slice(None)
        if spec.covers[name].insured is not None:
            own, rows = _insured(own, name)
        if not own.claims.any() or (own.has_amounts and own.amount.sum() <= 0):
            raise InputError(f"The cover {name!r} has no claim to price it by. Leave it out.")
        try:
            own = developed(own, for_cover(spec, name).development)
        except InputError as error:
            raise InputError(f"For the cover {name!r}: {error}") from None
        covers[name] = replace(own, within=(whole, rows))
        more = own.problems[len(whole.problems) :]
        problems += [replace(p, message=f"For {name}: {p.message}") for p in more]
        for key, values in totals.items():
            values[rows] += getattr(own, key)
    total = replace(whole, claims=totals["claims"], amount=totals["amount"], covers=covers)
    return replace(total, account=_account(whole, covers), problems=tuple(problems))


def _insured(cover: Portfolio, name: str) -> tuple[Portfolio, Any]:
    """The rows of those who have a cover, and their positions."""
    has = _holds(cover.derived, insured_for(name), cover.table)[0]
    if has.all():
        return cover, slice(None)
    if not has.any():
        raise InputError(f"No policy is insured for {name!r}. Check its condition.")
    own, problems = cover.take(rows := np.flatnonzero(has)), cover.problems
    if (lost := ~has & (cover.claims > 0)).any():
        said = (
            f"Claims of {cover.amount[lost].sum():,.0f} are not priced, since their policies do "
            f"not have the cover: {cover.table.describe_rows(lost)}. Check who is insured."
        )
        problems = (*problems, Problem.remark("insured", said, doubt=True))
    account = with_step(cover.account, _NOT_INSURED, own)
    return replace(own, account=account, problems=problems, left_out=cover.left_out), rows


def _account(whole: Portfolio, covers: Mapping[str, Portfolio]) -> pd.DataFrame:
    """The account of the sum, with what each cover's own steps do to its claims and amounts."""
    own = pd.concat([cover.account for cover in covers.values()])
    own = own[~own["step"].isin(whole.account["step"].iloc[:-1])].assign(rows=0, exposure=0.0)
    steps = own.groupby("step", sort=False, as_index=False).sum()
    is_last = steps["step"] == "Priced"
    steps.loc[is_last, ["rows", "exposure"]] = len(whole), whole.exposure.sum()
    moving = steps[~is_last & steps[["claims", "amount"]].round(6).any(axis="columns")]
    return pd.concat([whole.account.iloc[:-1], moving, steps[is_last]], ignore_index=True)


def _as_panel(whole: Portfolio, settings: ExperienceSpec, history: Table | None) -> Portfolio:
    """The rows of the priced product, with a column for each score that the tariff rates."""
    panel = Panel(whole, settings, history)
    layout = frozenset({*panel.columns, *settings.covers, *filter(None, [settings.product])})
    notes = [] if history is None else [Problem.remark("history", panel.history_note)]
    own = whole = replace(whole, problems=(*whole.problems, *notes), panel_columns=layout)
    if not len(rows := panel.rows_of(panel.priced)):
        raise InputError(f"No row of {panel.priced!r} is left from the first period on.")
    if len(rows) < len(whole):
        own = whole.take(rows)
        account = with_step(whole.account, "Other products, and history", own)
        own = replace(own, account=account, left_out=whole.left_out)
    own = replace(own, panel=panel, all_products=whole)
    rated = [panel.priced, *(settings.other_scores or ())]
    scales = {name: settings.scales[name] for name in rated if name in settings.scales}
    if not (settings.in_tariff and scales):
        return own
    added = panel.score_columns(scales, panel.keys[rows])
    if taken := set(added) & set(whole.table.names):
        raise InputError(f"The claim score needs the column name {min(taken)!r}. Rename yours.")
    kept = {"period", "exposure", "start", "end", "claims", "exposure_unit", "end_included"}
    scores = ClaimScores(
        scales=scales,
        priced=panel.priced,
        columns=Columns(id=panel.columns[0], **whole.columns.model_dump(include=kept)),
        checks=whole.table.checks,
        product=settings.product,
        covers=settings.covers,
        had_history=history is not None,
    )
    table = own.table.with_columns(added)
    return replace(own, table=table, scores=scores, panel_columns=layout.union(added))


def _read_ahead(table: Table, columns: Columns, spec: Spec) -> None:
    """Read the columns that will be needed: those of the terms, or all if terms are proposed."""
    roles = ("exposure", "claims", "amount", "longitude", "latitude")
    numeric = [name for role, name in columns.roles.items() if role.split()[0] in roles]
    named = (
        named_columns(spec) if spec.frequency.terms or spec.frequency.candidates else table.names
    )
    spared = {*numeric, *columns.ids}
    table.read_ahead(numbers=numeric, factors=[name for name in named if name not in spared])
