"""What must be known of a risk to price it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal

import numpy as np
import pandas as pd

from pricing_core.arrays import Indices, totals
from pricing_core.classes.rules import Zones
from pricing_core.errors import InputError
from pricing_core.geography.locators import ByCode
from pricing_core.portfolio.cells import UNKNOWN, level_label
from pricing_core.portfolio.dates import holds_dates, read_dates
from pricing_core.portfolio.table import Table
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.preparation import insured_for
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.tariff.tables import RatingTable

MOST_OPTIONS = 2000
Risk = Mapping[str, str | float | None]
"""A value for each rating factor; None where it is unknown."""


@dataclass(frozen=True)
class Question:
    """A column that a quote asks for."""

    column: str
    kind: Literal["level", "number", "text"]
    options: tuple[str, ...]
    """The levels to choose from. Empty for a number, and for a text or a date that is typed."""
    typical: str | float
    """The most exposed level, or the median."""
    sold: bool
    """False if only the technical premium or the GAM reads it."""


def questions(fitted: TariffFit) -> list[Question]:
    """The columns that are rated, derived or not: the tariff's, then those of the GAMs alone."""
    portfolio, territories = fitted.portfolio, fitted.portfolio.territories
    sold = fitted.pricing.constrained.reads
    options: dict[str, tuple[str, ...] | None] = {}
    for part in (*fitted.pricing.free.parts, *fitted.pricing.technical.parts):
        rule = part.rule if isinstance(part, RatingTable) else None
        for column in part.reads:
            if rule and column in rule.as_levels:
                options[column] = portfolio.table.labels(column)
            elif isinstance(rule, Zones) and isinstance(rule.territories, ByCode):
                options.setdefault(column, (*rule.territories.names, *[UNKNOWN] * rule.unknown))
            else:
                options.setdefault(column, None)
    for term in (term for model in fitted.cover.values() for term in model.sold_effects):
        if term.kind == "spatial" and territories and isinstance(territories.locator, ByCode):
            options.setdefault(territories.locator.columns[0], territories.names)
        elif term.kind != "unknown":
            for column in term.columns:
                levels = portfolio.table.labels(column) if column in term.as_levels else None
                options.setdefault(column, levels)
    for column in (*fitted.pricing.free.offsets, *fitted.pricing.technical.offsets):
        options.setdefault(column, None)
    return [_question(portfolio, name, held, sold=name in sold) for name, held in options.items()]


def raw_questions(fits: Sequence[TariffFit]) -> list[Question]:
    """What the covers ask for together, with the file's own columns in place of derived ones."""
    whole, asked, sold = fits[0].portfolio.whole, dict[str, Question](), set[str]()
    conditions = [insured_for(fitted.portfolio.cover or "") for fitted in fits]
    for question in (question for fitted in fits for question in questions(fitted)):
        first = asked.setdefault(question.column, question)
        if first.kind == question.kind == "level":
            options = tuple(dict.fromkeys(first.options + question.options))
            asked[question.column] = replace(first, options=options)
        sold.update([question.column] * question.sold)
    derived = whole.derived.needed_for([*asked, *conditions])
    sold = derived.raw([*sold, *derived.conditions])
    uses = [n for tree in derived.trees().values() for n in tree.walk() if n.op == "column"]
    for name in derived.sources:
        kinds = {node.kind for node in uses if node.value == name}
        if "date" in kinds:
            dates = read_dates(whole.table, [name])[0].dropna().sort_values()
            asked[name] = Question(name, "text", (), f"{dates[len(dates) // 2]:%Y-%m-%d}", False)
        elif kinds == {"number"}:
            asked.setdefault(name, _question(whole, name, None, sold=False))
        elif name not in asked or asked[name].kind == "number":
            own = _question(whole, name, whole.table.labels(name), sold=False)
            asked[name] = (
                own if len(own.options) <= MOST_OPTIONS else replace(own, kind="text", options=())
            )
    return [
        replace(q, sold=name in sold) for name, q in asked.items() if name not in derived.columns
    ]


def _question(
    portfolio: Portfolio, column: str, choices: tuple[str, ...] | None, *, sold: bool
) -> Question:
    if choices is None:
        numbers = portfolio.table.numbers(column)
        known = None if numbers.unknown is None else np.where(numbers.unknown, 0.0, 1.0)
        counts = totals(numbers.codes, len(numbers.values), known).cumsum()
        median = float(numbers.values[np.searchsorted(counts, (counts[-1] + 1) // 2)])
        return Question(column, "number", (), median, sold)
    held = portfolio.table.levels(column)
    exposure = totals(held.codes, len(held.labels), portfolio.exposure)
    usual = held.labels[int(np.argmax(exposure * np.isin(held.labels, choices)))]
    return Question(column, "level", choices, usual, sold)


def policy(
    portfolio: Portfolio, asked: Sequence[Question], key: str
) -> dict[str, str | float | None]:
    """The answers for the policy whose id is `key`. The parts of an id are joined by spaces.

    Without an id column, `key` is a row number counted from 1. Of several rows with one id, the
    last is taken.
    """
    table, ids = portfolio.table, portfolio.columns.ids
    parts = [table.frame[name] for name in ids] or [table.frame.index.to_series() + 1]
    cells = reduce(lambda a, b: a + " " + b, (part.astype("str").str.strip() for part in parts))
    found = np.flatnonzero(cells.isin({key.strip(), level_label(key), f"{level_label(key)}.0"}))
    if not len(found):
        raise InputError(f"No priced policy has the {' + '.join(ids) or 'row number'} {key!r}.")
    row, risk = int(found[-1]), dict[str, str | float | None]()
    for name, kind in ((question.column, question.kind) for question in asked):
        if kind == "number":
            value = float(table.values(name, slice(row, row + 1))[0])
            risk[name] = None if np.isnan(value) else value
        elif kind == "text" and holds_dates(table, name):
            date = read_dates(table, [name])[0][row]
            risk[name] = None if pd.isna(date) else f"{date:%Y-%m-%d}"
        else:
            risk[name] = table.labels(name)[table.levels(name).codes[row]]
    return risk


def as_table(risks: Sequence[Risk], sources: Collection[str]) -> Table:
    """Risks as rows. In the `sources` of derived columns, the level Unknown is a blank."""
    frame = pd.DataFrame(list(risks), index=range(len(risks))).fillna(np.nan)
    return Table(frame.replace({name: {UNKNOWN: np.nan} for name in sources if name in frame}))


def typical_risk(
    portfolio: Portfolio, asked: Sequence[Question], rows: Indices
) -> dict[str, str | float | None]:
    """The answers that are typical of these rows: a number's median, and the commonest level.

    Coordinates come from the commonest territory's centre, since their medians may lie anywhere.
    """
    table, places = portfolio.table, portfolio.territories
    risk: dict[str, str | float | None] = {question.column: question.typical for question in asked}
    for question in asked:
        name = question.column
        if question.kind == "level":
            levels = table.levels(name)
            counts = totals(levels.codes[rows], len(levels.labels))
            risk[name] = levels.labels[np.argmax(counts * np.isin(levels.labels, question.options))]
        elif question.kind == "number" and not np.isnan(values := table.values(name, rows)).all():
            risk[name] = float(np.nanquantile(values, 0.5, method="lower"))
    if places and risk.keys() >= set(places.coordinates):
        centre = places.centres[places.sums(np.ones(len(rows)), rows).argmax()]
        risk |= dict(zip(places.coordinates, centre.round(4).tolist(), strict=True))
    return risk
