"""The tariff in force on a portfolio: each cover's table, and each policy's premium."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import pandas as pd
from pydantic import ValidationError

from pricing_core.arrays import Floats, Indices
from pricing_core.errors import InputError, without_settings
from pricing_core.in_force import price_list, sheet
from pricing_core.in_force.matching import matched
from pricing_core.in_force.sheet import Mismatch
from pricing_core.portfolio.cells import spelling_key
from pricing_core.portfolio.checks import Policies
from pricing_core.portfolio.derived import Derivations
from pricing_core.portfolio.reading.files import parse_table
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import Reading
from pricing_core.tariff.commercial import Expenses
from pricing_core.tariff.tables import RatingModel
from pricing_core.tariff.tariff import Tariff, insured_rows, models_of, parse_tariff

_HAS = "insured under the tariff in force"
Source = Tariff | Table
"""A tariff in force as it was read: a tariff, or a price list or a plain sheet."""
Covers = Mapping[str, tuple[Policies, Indices | slice]]


@dataclass(frozen=True)
class Current:
    """One cover's tariff in force. It has a class for every policy."""

    rating: RatingModel
    severity: RatingModel | None = None
    """The part of it that stands for the size of claims, if that is known."""


@dataclass(frozen=True)
class InForce:
    """The tariff in force, matched to a portfolio."""

    name: str
    covers: dict[str, Current]
    """For the covers that it has a table of its own for. A lone cover's name is empty."""
    premiums: Floats
    """Each policy's annual premium at today's rates."""
    totals: dict[str, float]
    """Σ exposure × premium for each of `covers`, with the fixed expense shared in proportion."""
    has_level: bool
    """False without a base rate. The premiums are then scaled to the losses."""
    is_gross: bool
    """Whether the premiums include expenses, as those of a plain sheet are taken to."""
    mismatches: pd.DataFrame
    """A `finding` for each `cover` and `factor` that does not match the data."""

    @property
    def notes(self) -> list[str]:
        """The mismatches, as warnings."""
        notes = []
        for cover, factor, finding in self.mismatches.itertuples(index=False):
            subject = " of ".join(repr(name) for name in (factor, cover) if name)
            notes.append(f"In the tariff in force, {subject}: {finding}")
        return notes


@without_settings("The tariff in force")
def read_source(content: bytes, name: str) -> Source:
    """A `tariff.json`, or a table in any format that a portfolio may have."""
    if content.lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"{"):
        return parse_tariff(content, name)
    return parse_table(content, name, Reading(totals_row=False))


def derived_in(source: Source) -> dict[str, str]:
    """The derived columns that a tariff in force rates."""
    if isinstance(source, Table):
        lines = price_list.listed(source) if price_list.is_price_list(source) else None
        own = () if lines is None else lines[lines["kind"] == "derived"].to_dict("records")
        return {line["factor"]: line["class"] for line in own}
    parts = (tariff.derived for tariff in (source, *source.covers.values()))
    return {n: text for d in parts for n, text in d.columns.items() if n not in d.conditions}


@without_settings("The tariff in force")
def in_force(source: Source, name: str, whole: Policies, covers: Covers) -> InForce:
    """Match a tariff to all the policies and to their `covers`, each given with its rows.

    Covers are matched by name. If only one side has covers, just the total premium is known.
    """
    try:
        return _Matcher(source, whole, covers).in_force(name)
    except (ValidationError, KeyError, TypeError, IndexError):
        raise InputError(f"{name} is laid out as a price list, but is not a whole one.") from None


class _Matcher:
    def __init__(self, source: Source, whole: Policies, covers: Covers) -> None:
        self.source, self.whole, self.covers = source, whole, covers
        self.found: list[tuple[str, str, str]] = []
        self.has_level, self.is_listed = True, False
        if isinstance(source, Tariff):
            self.names = list(source.covers) or [""]
            self.expenses = Expenses.of(source.expenses or source.commercial or Expenses())
            return
        self.is_listed = price_list.is_price_list(source)
        if self.is_listed:
            self.lines = price_list.listed(source)
            self.expenses = price_list.expenses_in(self.lines)
        else:
            self.lines, self.expenses = sheet.expenses_in(sheet.lines_in(source))
        self.names = [name for name in self.lines["cover"].unique() if name] or [""]

    def in_force(self, name: str) -> InForce:
        ours = {spelling_key(own): own for own in self.covers}
        theirs = {spelling_key(own) for own in self.names}
        currents, costs = dict[str, Current](), dict[str, Floats]()
        for cover in self.names:
            own = ours.get(spelling_key(cover))
            if own is None and cover and self.covers:
                self.found.append(
                    (cover, "", "The portfolio has no such cover, so it is left out.")
                )
                continue
            policies, rows = self.covers[own] if own else self._rows(cover)
            current, costs[own or cover] = self._current(cover, policies), np.zeros(len(self.whole))
            costs[own or cover][rows] = current.rating.expected(policies.table)
            currents |= {own or "": current} if own or not (cover or self.covers) else {}
        for key in (key for key in ours if key not in theirs and self.names != [""]):
            self.found.append((ours[key], "", "It has no rates for this cover."))
        if not costs:
            raise InputError("The tariff in force has none of the portfolio's covers.")
        total, exposure = sum(costs.values(), np.zeros(len(self.whole))), self.whole.exposure
        premiums = self.expenses.charge(total)
        shares = np.divide(premiums * exposure, total, out=np.zeros(len(total)), where=total > 0)
        is_plain = isinstance(self.source, Table) and not self.is_listed
        return InForce(
            name,
            currents,
            premiums,
            {cover: float(costs[cover] @ shares) for cover in currents},
            self.has_level,
            self.has_level and (is_plain or self.expenses.has_expenses),
            pd.DataFrame(dict.fromkeys(self.found).keys(), columns=["cover", "factor", "finding"]),
        )

    def _rows(self, cover: str) -> tuple[Policies, Indices | slice]:
        """Who has one of the tariff's covers, where the portfolio has none of its own."""
        table, has = self.whole.table, np.ones(len(self.whole), bool)
        if isinstance(self.source, Tariff):
            has = insured_rows(self.source.covers[cover], table)[0] if cover else has
        elif self.is_listed:
            own = self.lines[(self.lines["cover"] == cover) & (self.lines["kind"] == "insured")]
            for text in own["class"]:
                has = Derivations.found_in(table, {}, {_HAS: text}).values(table)[_HAS] == 1
        if has.all():
            return self.whole, slice(None)
        by_row = {name: getattr(self.whole, name)[has] for name in ("exposure", "claims", "amount")}
        return replace(self.whole, table=table.rows(has), **by_row), np.flatnonzero(has)

    def _current(self, cover: str, policies: Policies) -> Current:
        found, table, severity = list[Mismatch](), policies.table, None
        if isinstance(self.source, Tariff):
            tariff = self.source.covers[cover] if cover else self.source
            if models_of(tariff).quantity != "premium":
                raise InputError("The tariff in force rates only the frequency, and no premium.")
            sold = tariff.commercial and matched(tariff.commercial.loss_cost, table, found)
            models = models_of(tariff).map(lambda m: matched(m, table, [] if sold else found))
            rating, severity = sold or _product(list(models.values())), models.severity
        elif self.is_listed:
            rating = matched(
                price_list.rating_in(self.lines[self.lines["cover"] == cover]), table, found
            )
        else:
            rating, has_base = sheet.rating_in(
                self.lines[self.lines["cover"] == cover], table, found
            )
            rating = matched(rating, table, found)
            if not has_base:
                level = policies.amount.sum() / (rating.expected(table) @ policies.exposure)
                rating, self.has_level = (
                    rating.model_copy(update={"base": rating.base * level}),
                    False,
                )
                said = "There is no such line, so the premiums are scaled to the losses."
                found.append(("Base rate", said))
        self.found += [(cover, *mismatch) for mismatch in found]
        return Current(rating, severity)


def _product(models: list[RatingModel]) -> RatingModel:
    """Their tables side by side. A comparison unites those of one factor."""
    return models[0].model_copy(
        update={
            "base": prod(model.base_rate for model in models),
            "adjustments": {},
            **{
                name: tuple(part for model in models for part in getattr(model, name))
                for name in ("tables", "slopes", "offsets")
            },
        }
    )
