"""The sold tariff as one SQL query, in the dialect that DuckDB and SQLite share."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from pricing_core.classes.rules import Bands, Categories, Rectangles, Zones
from pricing_core.geography.locators import ByCode, ByNearest, code_key, ground_scale
from pricing_core.portfolio.cells import BLANKS, UNKNOWN
from pricing_core.portfolio.precision import NEAR, as_meant
from pricing_core.stages.outcome import Outcome
from pricing_core.tariff.commercial import NUDGE
from pricing_core.tariff.tables import Part, RatingTable, Slope

TERRITORY = "territory"
"""The column that stands in for coordinates where territories are polygons."""

_TRUTHS = dict.fromkeys(["true", "yes", "t", "y"], "true") | dict.fromkeys(
    ["false", "no", "f", "n"], "false"
)
_HEADER = """\
-- Tariff Workbench: the annual price of each row of a table or view named policies.
-- The price is NULL for a row with a value that the tariff has no class for, and the
-- column unrated then names the factor. A class includes its lower bound.
-- Numbers must be stored as numbers, or as plain text such as 1234.5 or 45%.
"""


def sql_query(outcome: Outcome) -> str:
    """A query that returns every column of `policies`, the price, and why a row has none."""
    return _Query(outcome).text()


class _Query:
    def __init__(self, outcome: Outcome) -> None:
        self.outcome, self.sold = outcome, outcome.pricing.commercial
        self.table = outcome.study.portfolio.table
        self.inputs: dict[str, str] = {}
        self.numeric: set[str] = set()
        self.notes: list[str] = []
        self.lookups: list[str] = []

    def text(self) -> str:
        sold, model = self.sold, self.sold.loss_cost
        names = [f"r.tw_rate_{number}" for number in range(1, len(model.parts) + 1)]
        rates = [
            f"-- {_remark(part.factor)}\n    {self._checked_rate(part)} AS {name[2:]}"
            for part, name in zip(model.parts, names, strict=True)
        ]
        terms = [f"{_number(model.base)}  -- base rate"]
        terms += [f"* {n}  -- {_remark(p.factor)}" for n, p in zip(names, model.parts, strict=True)]
        terms += [f"* {_number(v)}  -- {_remark(name)}" for name, v in model.adjustments.items()]
        price = "c.tw_loss_cost"
        if sold.has_expenses:
            shares = f"1 - {_number(sold.variable_expense)} - {_number(sold.profit)}"
            price = f"({price} + {_number(sold.fixed_expense)}) / ({shares})"
        if sold.rounding:
            step = _number(sold.rounding)
            price = f"ROUND(ROUND({price} / {step} + {_number(NUDGE)}) * {step} * 1e8) / 1e8"
        if sold.minimum_premium:
            least = _number(sold.minimum_premium)
            price = f"CASE WHEN {price} < {least}\n    THEN {least}\n    ELSE {price} END"
        why = [
            (f"c.{name[2:]} IS NULL", _text(part.factor))
            for name, part in zip(names, model.parts, strict=True)
        ]
        inputs = [f"{expression} AS {name}" for expression, name in self.inputs.items()]
        cost = "\n      ".join(terms) + "\n      AS tw_loss_cost"
        steps = [
            *self.lookups,
            _select("inputs", "p", inputs, "policies"),
            _select("rates", "i", rates, "tw_inputs"),
            _select("costs", "r", [cost], "tw_rates"),
        ]
        return (
            _HEADER
            + "".join(f"-- {note}\n" for note in self.notes)
            + "WITH "
            + ",\n".join(steps)
            + f"\nSELECT\n  {price} AS {self.outcome.price_name},"
            + f"\n  {_case(why) if why else 'NULL'} AS unrated,\n  c.*\nFROM tw_costs AS c;\n"
        )

    def _checked_rate(self, part: Part) -> str:
        """NULL for text that is no number, which must not pass for a blank."""
        rate, read = self._rate(part), [name for name in part.reads if name in self.numeric]
        rule = part.rule if isinstance(part, RatingTable) else None
        if isinstance(rule, Categories) or not read:
            return rate
        unreadable = " OR ".join(f"{self._input(self._kind(name))} = 'text'" for name in read)
        return _case([(unreadable, "NULL")], rate)

    def _rate(self, part: Part) -> str:
        if isinstance(part, Slope):
            x, low, high = self._value(part.column), _number(part.low), _number(part.high)
            held = f"CASE WHEN {x} < {low} THEN {low} WHEN {x} > {high} THEN {high} ELSE {x} END"
            rate = f"EXP({_number(part.coefficient)} * ({held} - {_number(part.base_value)}))"
            return f"COALESCE({rate}, 1e0)" if part.unknown else rate
        rule, rates = part.rule, [_number(value) for value in part.relativities]
        if isinstance(rule, Categories):
            spelled = [self.table.spellings(column) for column in rule.columns]
            for known in spelled:
                for label, more in _as_loaded(set(known)).items():
                    known[label] += more
            tests = [
                " AND ".join(
                    _among(self._level(column), _spellings(label, known.get(label, ())))
                    for column, label, known in zip(rule.columns, level, spelled, strict=True)
                )
                for level in rule.levels
            ]
            return _case(zip(tests, rates, strict=True), "1e0" if part.by_credibility else None)
        if isinstance(rule, Bands):
            x = self._value(rule.column)
            tests = [*(_below(x, cut) for cut in rule.cuts), f"{x} IS NOT NULL"]
            return _case(zip(tests, rates, strict=False), rates[-1] if rule.unknown else None)
        if isinstance(rule, Rectangles):
            return self._rectangles(rule, rates)
        return self._zones(part, rule, rates)

    def _rectangles(self, rule: Rectangles, rates: Sequence[str]) -> str:
        axes = [
            x if fill is None else f"COALESCE({x}, {_number(fill)})"
            for x, fill in zip(map(self._value, rule.columns), rule.fill, strict=True)
        ]
        cases = [(" OR ".join(f"{x} IS NULL" for x in axes), "NULL")]
        for box in rule.rectangles:
            tests = [
                f"{negation}({_below(x, edge)})"
                for x, edges in zip(axes, (box.x, box.y), strict=True)
                for negation, edge in zip(("NOT ", ""), edges, strict=True)
                if edge is not None
            ]
            cases.append((" AND ".join(tests), rates[box.level]))
        return _case(cases)

    def _zones(self, part: RatingTable, rule: Zones, rates: Sequence[str]) -> str:
        places, unknown = rule.territories, rates[-1] if rule.unknown else "NULL"
        if isinstance(places, ByNearest):
            self.notes.append("Longitude and latitude must be in degrees, and NULL if not known.")
            rows = (
                f"({_number(x)}, {_number(y)}, {rates[zone - 1]})"
                for (x, y), zone in zip(places.centres, rule.zones, strict=True)
            )
            self.lookups.append(
                "tw_centres (x, y, rate) AS (VALUES\n  " + ",\n  ".join(rows) + "\n)"
            )
            x, y = map(self._value, places.columns)
            flat = _number(float(ground_scale(np.array(places.centres))[0]) ** 2)
            gap = f"{flat} * (t.x - {x}) * (t.x - {x}) + (t.y - {y}) * (t.y - {y})"
            nearest = f"(SELECT rate FROM (SELECT t.rate, {gap} AS gap FROM tw_centres AS t) AS g"
            return _case([(f"{x} + {y} IS NULL", unknown)], f"{nearest} ORDER BY gap LIMIT 1)")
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

        def among(names: Iterable[str]) -> str:
            cells = [
                cell
                for name in names
                for spelling in (name, *[code_key(name)] * name.isdigit())
                for cell in _spellings(spelling, seen.get(code_key(name), ()))
            ]
            return _among(self._level(column), cells)

        pairs = list(zip(places.names, rule.zones, strict=True))
        cases = [
            (among(name for name, held in pairs if held == zone), rates[zone - 1])
            for zone in sorted(set(rule.zones))
        ]
        return _case([*cases, *[(among(nowhere), unknown)] * rule.unknown])

    def _level(self, column: str) -> str:
        """A column as text. A DECIMAL's 4.00 and 1.50 are the levels 4 and 1.5."""
        text = _as_text(column)
        if column in self.table.names and self.table.notation(column).twins:
            return self._input(f"COALESCE({text}, '')")
        seen = self.table.spellings(column).values() if column in self.table.names else ()
        padded = [cell for cells in seen for cell in cells if re.fullmatch(r"-?\d*\.\d*0", cell)]
        cases = [(_among(text, padded), text)] * bool(padded) + [_unpadded(text)]
        return self._input(_case(cases, f"COALESCE({text}, '')"))

    def _kind(self, column: str) -> str:
        """'blank' where the portfolio's own checks find a value unknown, 'number' or 'text'."""
        text, marks = _as_text(column), self.outcome.technical.blanks.get(column, ())
        bare = _case([_unpadded(text)], f"LOWER(COALESCE({text}, ''))")
        blank = _among(bare, [*BLANKS, "unknown", *map(str.lower, marks)])
        digits = f"LTRIM({text}, '+-.0123456789eE') IN ('', '%') AND LTRIM({text}, '+-.eE%') <> ''"
        return _case([(blank, "'blank'"), (digits, "'number'")], "'text'")

    def _value(self, column: str) -> str:
        """A column as a number, or NULL.

        It is read through its text, since a cast can move a DECIMAL's or a REAL's 1.3 off a cut.
        Only where the database prints too few digits, as SQLite does, is it cast directly.
        """
        self.numeric.add(column)
        text, direct = _as_text(column), _as_double(f"p.{_name(column)}")
        cases = [
            (f"{self._kind(column)} <> 'number'", "NULL"),
            (f"{text} LIKE '%!%' ESCAPE '!'", _as_double(f"REPLACE({text}, '%', 'e-2')")),
            (f"{_as_double(f'CAST({direct} AS TEXT)')} = {direct}", _as_double(text)),
        ]
        return self._input(_case(cases, direct))

    def _input(self, expression: str) -> str:
        return "i." + self.inputs.setdefault(expression, f"tw_input_{len(self.inputs) + 1}")


def _select(name: str, alias: str, added: Sequence[str], source: str) -> str:
    columns = ",\n    ".join([f"{alias}.*", *added])
    return f"tw_{name} AS (\n  SELECT\n    {columns}\n  FROM {source} AS {alias}\n)"


def _case(cases: Iterable[tuple[str, str]], otherwise: str | None = None) -> str:
    lines = [f"WHEN {test} THEN {value}" for test, value in cases]
    lines += [] if otherwise is None else [f"ELSE {otherwise}"]
    return "\n      ".join(["CASE", *lines]) + "\n    END"


def _spellings(label: str, seen: Iterable[str]) -> list[str]:
    """A level as the portfolio spelt it, and as a database writes that number or truth value."""
    whole = (label.removeprefix("-").isdigit() and not label.startswith("0")) or label == "0"
    return [label, *seen, *[""] * (label == UNKNOWN), *[f"{label}.0"] * whole]


def _as_loaded(labels: set[str]) -> dict[str, list[str]]:
    """What a loader that guesses types makes of levels such as yes and 01, if they stay apart."""
    known = labels - {UNKNOWN}
    truths = {label: _TRUTHS.get(label.lower(), "") for label in known}
    if all(truths.values()) and len(set(truths.values())) == len(known):
        digits = {"true": "1", "false": "0"}
        return {label: [truth, digits[truth]] for label, truth in truths.items()}
    numbers = {label: code_key(label) for label in known if label.isdigit()}
    if len(set(numbers.values())) == len(known):
        return {label: [number, f"{number}.0"] for label, number in numbers.items()}
    return {}


def _among(expression: str, texts: Iterable[str]) -> str:
    quoted = [_text(text) for text in dict.fromkeys(texts)]
    lines = (", ".join(quoted[start : start + 10]) for start in range(0, len(quoted), 10))
    return f"{expression} IN (" + ",\n        ".join(lines) + ")"


def _below(value: str, cut: float) -> str:
    """The test of a cut. The single-precision number that stands for the cut is on it."""
    (cut,) = as_meant([cut])
    with np.errstate(over="ignore"):
        single = float(np.float32(cut))
    test = f"{value} < {_number(cut)}"
    if single < cut and as_meant([single])[0] == cut:
        test += (
            f" AND ABS({value} - {_number(single)}) > {_number(float(f'{NEAR * abs(cut):.1e}'))}"
        )
    return test


def _unpadded(text: str) -> tuple[str, str]:
    """A test for a decimal that ends in 0, and that decimal without its zeros."""
    test = f"{text} LIKE '%.%0' AND LTRIM({text}, '-.0123456789') = ''"
    return test, f"RTRIM(RTRIM({text}, '0'), '.')"


def _as_double(expression: str) -> str:
    return f"CAST({expression} AS DOUBLE PRECISION)"


def _as_text(column: str) -> str:
    return f"TRIM(CAST(p.{_name(column)} AS TEXT))"


def _name(column: str) -> str:
    return '"' + column.replace('"', '""') + '"'


def _text(value: str) -> str:
    return "'" + value.replace("'", "''").replace("\0", "") + "'"


def _remark(text: str) -> str:
    return " ".join(text.replace("\0", "").split())


def _number(value: float) -> str:
    """With an exponent, since DuckDB reads 1.25 as a decimal, whose products overflow."""
    written = repr(float(value))
    written = written if "e" in written else f"{written.removesuffix('.0')}e0"
    return f"({written})" if value < 0 else written
