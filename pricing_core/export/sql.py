"""The sold tariff as one SQL query, in what DuckDB and SQLite share, or translated from that.

The query is a chain of common table expressions, each of which adds columns named `tw_…`. Any
derived columns come first (see `sql_derived`), and three steps read the inputs (see `sql_inputs`).
Then `tw_rates` finds each factor's relativity, `tw_costs` multiplies them into each cover's loss
cost, and the last SELECT makes their sum a premium.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from math import prod

import numpy as np
import pandas as pd

from pricing_core.classes.rules import Bands, Categories, Patches, Rectangles, Side, Zones
from pricing_core.export.sql_derived import UNREADABLE, DerivedSteps
from pricing_core.export.sql_dialects import SOURCE, Dialect, dialect_named
from pricing_core.export.sql_inputs import (
    Inputs,
    among,
    as_loaded,
    below,
    case,
    literal,
    number,
    quoted,
    select,
)
from pricing_core.geography.locators import ByCode, ByNearest, code_key, ground_scale
from pricing_core.portfolio.cells import UNKNOWN, is_number
from pricing_core.portfolio.derived import Derivations
from pricing_core.portfolio.notation import Notation
from pricing_core.portfolio.precision import widened
from pricing_core.portfolio.table import Table
from pricing_core.runs.priced import Priced
from pricing_core.spec.data import Checks, Reading
from pricing_core.spec.labels import Labels
from pricing_core.tariff.commercial import NUDGE, Expenses
from pricing_core.tariff.sums import SOLD
from pricing_core.tariff.tables import Part, RatingModel, RatingTable, Slope
from pricing_core.tariff.tariff import Tariff, fitted_levels, models_of

TERRITORY = "territory"
"""The column that the query reads in place of coordinates, where territories are polygons."""

_HEADER = """\
-- Tariff Workbench: the annual price of each row of a table or view named {table}.
-- The price is NULL for a row with a value that the tariff has no class for, and the
-- column unrated then names the factor. A class includes its lower bound.
-- Numbers must be stored as numbers, or as plain text such as 1234.5 or 45%.
"""


def sql_query(run: Priced, dialect: str = "duckdb") -> str:
    """The text of `tariff.sql`: a query that prices each row of a table or view named `policies`.

    It returns the annual price, named as in `Priced.price_name`, then that of each of several
    covers, `unrated`, the columns of `policies` and its own working columns. If a value has no
    class or cannot be read, the price is NULL and `unrated` names the first such factor or column.
    """
    models = {name: [own.commercial.loss_cost] for name, own in run.pricings.items()}
    query = _Query(run.tariff, models, run.portfolio.table, dialect_named(dialect), SOURCE)
    return query.text(run.price_name, run.expenses, run.spec.labels)


def tariff_query(tariff: Tariff, dialect: str, table: str = SOURCE) -> str:
    """The same from a stored tariff, which knows each level in one spelling only."""
    from pricing_core.export.sql_translation import table_named  # sqlglot is slow to import

    covers, chosen = tariff.covers or {"": tariff}, dialect_named(dialect)
    models = {
        name: [own.commercial.loss_cost] if own.commercial else [*models_of(own).values()]
        for name, own in covers.items()
    }
    first = next(iter(covers.values()))
    name = SOLD if first.commercial else f"glm_{models_of(first).quantity}"
    query = _Query(
        tariff, models, _known_levels(covers.values()), chosen, table_named(table, chosen.engine)
    )
    return query.text(name, tariff.expenses or tariff.commercial or Expenses(), Labels())


def _known_levels(covers: Iterable[Tariff]) -> Table:
    """In place of the portfolio: a table with every level and text that a tariff knows."""
    levels, notations = dict[str, set[str]](), {}
    for cover in covers:
        for name, source in cover.derived.sources.items():
            levels.setdefault(name, set()).update(source.texts)
        for name, labels in fitted_levels(cover).items():
            levels.setdefault(name, set()).update(labels)
    size = max(map(len, levels.values()), default=0) + 1
    columns = {}
    for name, labels in levels.items():
        columns[name] = np.resize(sorted(labels - {UNKNOWN}) or [""], size)
        notations[name] = Notation.of_levels(labels)
    frame = pd.DataFrame(columns, dtype="str")
    return Table(frame, Reading(decimal="."), Checks(spellings="keep"), {}, notations)


class _Query:
    """Builds the query of one tariff. A cover's loss cost is the product of its `models`.

    Writing a factor's rate also records the `inputs` that it reads, any `notes` for the header, and
    any `lookups` and `joins`. So the rates must be written before those are used.
    """

    def __init__(
        self,
        tariff: Tariff,
        models: Mapping[str, Sequence[RatingModel]],
        table: Table,
        dialect: Dialect,
        source: str,
    ) -> None:
        self.models, self.table, self.dialect, self.source = models, table, dialect, source
        self.covers = tariff.covers or {"": tariff}
        names = [name for own in models.values() for model in own for name in model.reads]
        names += [cover.insured for cover in self.covers.values() if cover.insured]
        derived = _joined([cover.derived for cover in self.covers.values()]).needed_for(names)
        self.derived = DerivedSteps(derived, table, SOURCE if dialect.is_translated else source)
        blanks = {name: marks for own in self.covers.values() for name, marks in own.blanks.items()}
        self.inputs = Inputs(self.table, blanks, self.derived.source, self.derived.cells)
        self.notes = ["Dates must be dates, or text such as 2024-12-31."] * self.derived.has_dates
        self.notes += [
            f"The column {name} must be text, with its leading zeros."
            for name, own in derived.sources.items()
            if own.padded and not own.texts
        ]
        self.notes += ["The caps at renewal are not applied."] * bool(tariff.renewal)
        self.notes += filter(None, [dialect.note])
        self.lookups: list[str] = []
        self.joins: list[str] = []
        self.rates: list[str] = []
        self.why: list[tuple[str, str]] = []

    def text(self, name: str, sold: Expenses, labels: Labels) -> str:
        own = {c: "tw_loss_cost" + f"_{n}" * bool(c) for n, c in enumerate(self.models, 1)}
        if self.derived.steps:
            self.why.append((f"c.{UNREADABLE} IS NOT NULL", f"c.{UNREADABLE}"))
        costs = [
            f"{self._cost(cover, models)}\n      AS {own[cover]}"
            for cover, models in self.models.items()
        ]
        price = " + ".join(f"c.{cost}" for cost in own.values())
        shares = f"1 - {number(sold.variable_expense)} - {number(sold.profit)}"
        if sold.has_expenses:
            price = f"({price} + {number(sold.fixed_expense)}) / ({shares})"
        if sold.rounding:
            step, price = (
                number(sold.rounding),
                price if sold.has_expenses or "" in own else f"({price})",
            )
            price = f"ROUND(ROUND({price} / {step} + {number(NUDGE)}) * {step} * 1e8) / 1e8"
        if sold.minimum_premium:
            least = number(sold.minimum_premium)
            price = f"CASE WHEN {price} < {least}\n    THEN {least}\n    ELSE {price} END"
        prices = [f"{price} AS {name}"]
        prices += [f"c.{own[c]} / ({shares}) AS {quoted(f'{name}_{c}')}" for c in own if c]
        unrated = case(self.why) if self.why else "NULL"
        steps = [
            *self.derived.steps,
            *self.inputs.steps(),
            *self.lookups,
            select("rates", "i", self.rates, "tw_inputs", self.joins),
            select("costs", "r", costs, "tw_rates"),
        ]
        query = "WITH " + ",\n".join(steps) + "\nSELECT\n"
        query += "".join(f"  {price},\n" for price in prices)
        query += f"  {unrated} AS unrated,\n  c.*\nFROM tw_costs AS c;\n"
        if self.dialect.is_translated:
            from pricing_core.export.sql_translation import translated

            query = translated(query, self.dialect.engine, self.source)
        notes = (f"-- {_remark(note)}\n" for note in dict.fromkeys([*_key(labels), *self.notes]))
        return _HEADER.format(table=_remark(self.source)) + "".join(notes) + query

    def _cost(self, cover: str, models: Sequence[RatingModel]) -> str:
        """A cover's loss cost, which is 0 for those who do not have it. It records the rates."""
        rates = [(part.factor, self._checked_rate(part)) for own in models for part in own.parts]
        for column in (column for model in models for column in model.offsets):
            x = self.inputs.value(column)
            rates.append((column, f"CASE WHEN {x} > 0 THEN {x} END"))
        insured = self.covers[cover].insured
        has = self.derived.values[insured] if insured else None
        base = prod(model.base for model in models)
        terms = [f"{number(base)}  -- base rate" + f" of {_remark(cover)}" * bool(cover)]
        for factor, rate in rates:
            name = f"tw_rate_{len(self.rates) + 1}"
            self.rates.append(f"-- {_remark(factor)}\n    {rate} AS {name}")
            self.why.append((f"c.{name} IS NULL" + f" AND c.{has}" * bool(has), literal(factor)))
            terms.append(f"* r.{name}  -- {_remark(factor)}")
        loadings = (pair for model in models for pair in model.adjustments.items())
        terms += [f"* {number(value)}  -- {_remark(name)}" for name, value in loadings]
        cost = "\n      ".join(terms)
        cases = [(f"r.{UNREADABLE} IS NOT NULL", "NULL")] * bool(self.derived.steps)
        cases += [(f"NOT COALESCE(r.{has}, FALSE)", "0e0")] * bool(has)
        return case(cases, cost) if cases else cost

    def _checked_rate(self, part: Part) -> str:
        """A factor's relativity, but NULL if a column of numbers holds other text.

        Such text would otherwise pass for a blank, and get the rate of unknown values.
        """
        rate, kinds = self._rate(part), self.inputs.kinds
        levels = part.rule.as_levels if isinstance(part, RatingTable) else ()
        tests = [f"{kinds[c]} = 'text'" for c in part.reads if c in kinds and c not in levels]
        if not tests:
            return rate
        return f"CASE WHEN {' OR '.join(tests)} THEN NULL ELSE {rate} END"

    def _rate(self, part: Part) -> str:
        """The expression for a factor's relativity, which is NULL for a value without a class."""
        if isinstance(part, Slope):
            x, low, high = self.inputs.value(part.column), number(part.low), number(part.high)
            held = f"CASE WHEN {x} < {low} THEN {low} WHEN {x} > {high} THEN {high} ELSE {x} END"
            rate = f"EXP({number(part.coefficient)} * ({held} - {number(part.base_value)}))"
            return f"COALESCE({rate}, 1e0)" if part.unknown else rate
        rule, rates = part.rule, [number(value) for value in part.relativities]
        if isinstance(rule, Categories):
            one_of = [self._one_of(column) for column in rule.columns]
            tests = [
                " AND ".join(test([label]) for test, label in zip(one_of, level, strict=True))
                for level in rule.levels
            ]
            return case(zip(tests, rates, strict=True), "1e0" if part.by_credibility else None)
        if isinstance(rule, Bands):
            x = self.inputs.value(rule.column)
            tests = [*(below(x, cut) for cut in rule.cuts), f"{x} IS NOT NULL"]
            return case(zip(tests, rates, strict=False), rates[-1] if rule.unknown else None)
        if isinstance(rule, Rectangles):
            return self._rectangles(rule, rates)
        if isinstance(rule, Patches):
            tests = [" AND ".join(map(self._on_side, rule.columns, two)) for two in rule.patches]
            return case(zip(tests, rates[1:], strict=True), rates[0])
        return self._zones(part, rule, rates)

    def _one_of(self, column: str) -> Callable[[Sequence[str]], str]:
        """What writes the test that a column holds one of some levels, however it spells them."""
        known = self.table.spellings(column)
        for label, more in as_loaded(set(known)).items():
            known[label] += more
        text = self.inputs.level(column, known)
        return lambda labels: among(
            text, [cell for label in labels for cell in _spellings(label, known.get(label, ()))]
        )

    def _on_side(self, column: str, side: Side) -> str:
        """The test that a column lies on one side of a patch. A blank number never does."""
        if side.levels is not None:
            return self._one_of(column)(side.levels)
        x = self.inputs.value(column)
        tests = [f"NOT ({below(x, side.low)})"] if side.low is not None else [f"{x} IS NOT NULL"]
        return " AND ".join(tests if side.high is None else [*tests, below(x, side.high)])

    def _rectangles(self, rule: Rectangles, rates: Sequence[str]) -> str:
        """The expression for an interaction's relativity. A blank counts as its column's `fill`."""
        axes = [
            x if fill is None else f"COALESCE({x}, {number(fill)})"
            for x, fill in zip(map(self.inputs.value, rule.columns), rule.fill, strict=True)
        ]
        cases = [(" OR ".join(f"{x} IS NULL" for x in axes), "NULL")]
        for box in rule.rectangles:
            tests = [
                f"{negation}({below(x, edge)})"
                for x, edges in zip(axes, (box.x, box.y), strict=True)
                for negation, edge in zip(("NOT ", ""), edges, strict=True)
                if edge is not None
            ]
            cases.append((" AND ".join(tests), rates[box.level]))
        return case(cases)

    def _zones(self, part: RatingTable, rule: Zones, rates: Sequence[str]) -> str:
        """The expression for a zone's relativity.

        The territory is the one with the nearest centre, or the one with the row's code. SQL cannot
        look into polygons, so for those the column `TERRITORY` must name it.
        """
        places, unknown = rule.territories, rates[-1] if rule.unknown else "NULL"
        if isinstance(places, ByNearest):
            self.notes.append("Longitude and latitude must be in degrees, and NULL if not known.")
            x, y = map(self.inputs.value, places.columns)
            held = [rates[zone - 1] for zone in rule.zones]
            return case([(f"{x} + {y} IS NULL", unknown)], self._nearest(places, held, x, y))
        column, nowhere, seen = TERRITORY, [UNKNOWN], dict[str, list[str]]()
        if isinstance(places, ByCode):
            column, nowhere = places.columns[0], [UNKNOWN, *places.unplaced]
            for label, cells in self.table.spellings(column).items():
                seen.setdefault(code_key(label), []).extend(cells)
        else:
            self.notes.append(
                f"The column {TERRITORY} must name the polygon of zones.geojson that holds the "
                "policy, or else the nearest one."
            )

        text = self.inputs.level(column, places.names)

        def one_of(names: Iterable[str]) -> str:
            cells = [
                cell
                for name in names
                for spelling in (name, *[code_key(name)] * name.isdigit())
                for cell in _spellings(spelling, seen.get(code_key(name), ()))
            ]
            return among(text, cells)

        pairs = list(zip(places.names, rule.zones, strict=True))
        cases = [
            (one_of(name for name, held in pairs if held == zone), rates[zone - 1])
            for zone in sorted(set(rule.zones))
        ]
        return case([*cases, *[(one_of(nowhere), unknown)] * rule.unknown])

    def _nearest(self, places: ByNearest, rates: Sequence[str], x: str, y: str) -> str:
        """The rate of the centre nearest to a row's `x` and `y`.

        Warehouses cannot order a subquery for each row, so they join each distinct point instead.
        """
        suffix = f"_{len(self.lookups) + 1}" * bool(self.lookups)
        centres, gaps, nearest = (f"tw_{name}{suffix}" for name in ("centres", "gaps", "nearest"))
        rows = [(*map(number, at), rate) for at, rate in zip(places.centres, rates, strict=True)]
        flat = number(float(ground_scale(np.array(places.centres))[0]) ** 2)
        gap = f"{flat} * (t.x - {x}) * (t.x - {x}) + (t.y - {y}) * (t.y - {y})"
        if not self.dialect.is_translated:
            values = ",\n  ".join(f"({', '.join(row)})" for row in rows)
            self.lookups.append(f"{centres} (x, y, rate) AS (VALUES\n  {values}\n)")
            gaps = f"(SELECT t.rate, {gap} AS gap FROM {centres} AS t)"
            return f"(SELECT rate FROM {gaps} AS g ORDER BY gap LIMIT 1)"
        lines = ("SELECT {} AS x, {} AS y, {} AS rate".format(*row) for row in rows)
        self.lookups.append(
            f"""{centres} AS ({" UNION ALL ".join(lines)}),
            {gaps} AS (SELECT {x} AS x, {y} AS y, t.rate, {gap} AS gap
              FROM (SELECT DISTINCT {x}, {y} FROM tw_inputs AS i) AS i CROSS JOIN {centres} AS t),
            {nearest} AS (SELECT g.x, g.y, MIN(g.rate) AS rate FROM {gaps} AS g
              JOIN (SELECT x, y, MIN(gap) AS gap FROM {gaps} GROUP BY x, y) AS m
              ON g.x = m.x AND g.y = m.y AND g.gap = m.gap GROUP BY g.x, g.y)"""
        )
        self.joins.append(f"LEFT JOIN {nearest} ON {nearest}.x = {x} AND {nearest}.y = {y}")
        return f"{nearest}.rate"


def _joined(parts: Sequence[Derivations]) -> Derivations:
    return Derivations(
        columns={name: text for own in parts for name, text in own.columns.items()},
        conditions=tuple(dict.fromkeys(name for own in parts for name in own.conditions)),
        sources={name: source for own in parts for name, source in own.sources.items()},
    )


def _spellings(label: str, seen: Iterable[str]) -> list[str]:
    """The texts that stand for a level in a database.

    They are its label, the cells `seen` for it in the portfolio, an empty text for Unknown, 4.0 for
    4, and a decimal as it prints after passing through single precision.
    """
    whole = (label.removeprefix("-").isdigit() and not label.startswith("0")) or label == "0"
    single = widened(float(label)) if is_number(label) and "." in label else None
    singles = [f"{single:.15g}", repr(single)] if single else []
    return [label, *seen, *[""] * (label == UNKNOWN), *[f"{label}.0"] * whole, *singles]


def _remark(text: str) -> str:
    """Text on one line, so that it cannot run out of an SQL comment."""
    return " ".join(text.replace("\0", "").split())


def _key(labels: Labels) -> list[str]:
    """The labels, as lines of a comment. The query itself reads the file's names."""
    lines = [f"Amounts are in {labels.currency}."] if labels.currency else []
    for name in dict.fromkeys([*labels.columns, *labels.units, *labels.levels]):
        levels = "".join(f"; {a} = {b}" for a, b in labels.levels.get(name, {}).items())
        lines.append(f"{name}: {labels.column(name)}{levels}")
    return lines
