"""SQL that reads columns of any type as `tariff score` does, and small pieces of SQL syntax."""

import re
from collections.abc import Iterable, Mapping, Sequence

from pricing_core.geography.locators import code_key
from pricing_core.portfolio.cells import BLANKS, UNKNOWN, is_number
from pricing_core.portfolio.derived import FALSE, TRUE
from pricing_core.portfolio.precision import NEAR, as_meant, widened
from pricing_core.portfolio.table import Table

_TRUTHS = dict.fromkeys(["true", "yes", "t", "y"], "true")
_TRUTHS |= dict.fromkeys(["false", "no", "f", "n"], "false")
_SPACES = " \t\r\n\xa0"
"""An expression takes any text, so one that kept these would get a wrong price."""


class Inputs:
    """Collects the first three steps of a query, which clean the columns of `policies`.

    `tw_texts` casts each column to trimmed text, `tw_kinds` tells blanks from numbers and other
    text, and `tw_inputs` holds the levels and numbers. `level` and `value` add to these steps, and
    return a reference into the last, whose alias must be `i`. `blanks` has, by column, the cells
    that stood for unknown in the portfolio's `table`.

    The steps read `source`, in which some columns may have `aliases`. A `prefix` sets their names
    apart from those of another such three.
    """

    def __init__(
        self,
        table: Table,
        blanks: Mapping[str, Sequence[str]],
        source: str = "policies",
        aliases: Mapping[str, str] | None = None,
        prefix: str = "",
    ) -> None:
        self.table, self.blanks = table, blanks
        self.source, self.aliases, self.prefix = source, aliases or {}, prefix
        self.faults: dict[str, str] = {}
        """Tests that a cell cannot be read as `as_kind` asks, each with its column."""
        self.kinds: dict[str, str] = {}
        """For each column that is read as a number, what holds 'blank', 'number' or 'text'."""
        self._steps: dict[str, dict[str, str]] = {"text": {}, "kind": {}, "input": {}}

    def steps(self) -> list[str]:
        """The three common table expressions. Call this after every `level` and `value`."""
        written, source = [], self.source
        for step, added in self._steps.items():
            columns = [f"{expression} AS {name}" for expression, name in added.items()]
            written.append(select(f"{self.prefix}{step}s", "p", columns, source))
            source = f"tw_{self.prefix}{step}s"
        # SQLite would otherwise work each input out again at every test of it.
        return [*written[:-1], written[-1].replace(" AS (", " AS MATERIALIZED (", 1)]

    def level(self, column: str, labels: Iterable[str]) -> str:
        """A reference to a column as text, to be compared with the levels `labels`.

        If some levels are numbers, trailing zeros are dropped: a DECIMAL's 4.00 and 1.50 are the
        levels 4 and 1.5. They stay where the portfolio itself wrote them, and throughout a column
        that tells 1.1 from 1.10.
        """
        text, known = self._text(column), column in self.table.names
        if not any(map(is_number, labels)) or (known and self.table.notation(column).twins):
            return f"i.{text[2:]}"
        seen = self.table.spellings(column).values() if known else ()
        padded = [cell for cells in seen for cell in cells if re.fullmatch(r"-?\d*\.\d*0", cell)]
        cases = [(among(text, padded), text)] * bool(padded) + [_unpadded(text)]
        return f"i.{self._added('input', case(cases, text))}"

    def value(self, column: str) -> str:
        """A reference to a column as a number: NULL for a blank, a mark of unknown, or other text.

        45% is 0.45. The number is read through its text, since a cast can move a DECIMAL's or a
        REAL's 1.3 off a cut. Only where the database prints too few digits, as SQLite does, is it
        cast directly.
        """
        text, direct = self._text(column), _as_double(f"p.{self._name(column)}")
        marks = [mark.lower() for mark in self.blanks.get(column, ())]
        padded, bare = _unpadded(text)
        digits = f"LTRIM({text}, '+-.0123456789eE') IN ('', '%') AND LTRIM({text}, '+-.eE%') <> ''"
        kinds = [
            (among(f"LOWER({text})", [*BLANKS, "unknown", *marks]), "'blank'"),
            *[(f"{padded} AND {among(bare, marks)}", "'blank'")] * bool(marks),
            (digits, "'number'"),
        ]
        kind = self._added("kind", case(kinds, "'text'"))
        self.kinds[column] = f"i.{kind}"
        values = [
            (f"p.{kind} <> 'number'", "NULL"),
            (f"RTRIM({text}, '%') <> {text}", _as_double(f"REPLACE({text}, '%', 'e-2')")),
            (f"{_as_double(f'CAST({direct} AS TEXT)')} = {direct}", _as_double(text)),
        ]
        return f"i.{self._added('input', case(values, direct))}"

    def as_kind(self, column: str, kind: str, codes: Sequence[str]) -> str:
        """A reference to a column as an expression reads it. `codes` are no blanks in it."""
        if kind == "number":
            value = self.value(column)
            self.faults[f"{self.kinds[column]} = 'text'"] = column
            return value
        text = self._text(column, _SPACES)
        blank = among(f"LOWER({text})", BLANKS) + f" AND NOT {among(text, codes)}" * bool(codes)
        if kind == "text":
            labels = set(self.table.labels(column))
            loaded = [
                (among(text, more), literal(label))
                for label, more in sorted(as_loaded(labels).items())
                if label not in more
            ]
            whole = f"{text} <> '.0' AND LTRIM({text}, '-0123456789') = '.0'"
            cases = [(blank, "NULL"), *loaded, (whole, f"SUBSTR({text}, 1, LENGTH({text}) - 2)")]
            cells = (cell for held in self.table.spellings(column).values() for cell in held)
            is_padded = any(re.fullmatch(r"-?\d*\.\d+0", cell) for cell in cells)
            if any(map(is_number, labels)) and not is_padded:  # a DECIMAL's 4.00 was 4 in the fit
                cases.append(_unpadded(text))
            return f"i.{self._added('input', case(cases, text))}"
        if kind == "truth":
            tests = (among(f"LOWER({text})", [*words, f"{words[-1]}.0"]) for words in (TRUE, FALSE))
            cases = list(zip(tests, ("TRUE", "FALSE"), strict=True))
        else:
            digits = f"REPLACE(SUBSTR({text}, 1, 10), '-', '')"
            is_date = (
                f"({text} LIKE '____-__-__%' OR {text} NOT LIKE '%-%') AND LENGTH({digits}) = 8"
            )
            cases = [(f"{is_date} AND LTRIM({digits}, '0123456789') = ''", _as_double(digits))]
        value, is_blank = (f"i.{self._added('input', e)}" for e in (case(cases), f"({blank})"))
        self.faults[f"{value} IS NULL AND NOT {is_blank}"] = column
        return value

    def _name(self, column: str) -> str:
        return self.aliases.get(column) or quoted(column)

    def _text(self, column: str, spaces: str | None = None) -> str:
        cast = f"CAST(p.{self._name(column)} AS TEXT)"
        trimmed = f"LTRIM(RTRIM({cast}, '{spaces}'), '{spaces}')" if spaces else f"TRIM({cast})"
        expression = f"COALESCE({trimmed}, '')"
        return f"p.{self._added('text', expression)}"

    def _added(self, step: str, expression: str) -> str:
        """The name of an expression's column in a step. Each expression is added only once."""
        added = self._steps[step]
        return added.setdefault(expression, f"tw_{self.prefix}{step}_{len(added) + 1}")


def as_loaded(labels: set[str]) -> dict[str, list[str]]:
    """By level, the further texts that it may become in a loader that guesses types.

    Yes becomes true or 1, and 01 becomes 1 or 1.0. There are none unless all of a column's known
    levels convert, and stay distinct.
    """
    known = labels - {UNKNOWN}
    truths = {label: _TRUTHS.get(label.lower(), "") for label in known}
    if all(truths.values()) and len(set(truths.values())) == len(known):
        digits = {"true": "1", "false": "0"}
        return {label: [truth, digits[truth]] for label, truth in truths.items()}
    numbers = {label: code_key(label) for label in known if label.isdigit()}
    if len(set(numbers.values())) == len(known):
        return {label: [key, f"{key}.0"] for label, key in numbers.items()}
    return {}


def below(value: str, cut: float) -> str:
    """The test `value` < `cut`.

    A cut of 1.3 is 1.2999999523… in single precision. That number counts as on the cut, and so not
    below it.
    """
    (cut,) = as_meant([cut])
    test, slack = f"{value} < {number(cut)}", float(f"{NEAR * abs(cut):.1e}")
    if (single := widened(cut)) and single < cut:
        test += f" AND ABS({value} - {number(single)}) > {number(slack)}"
    return test


def select(
    name: str, alias: str, added: Sequence[str], source: str, joins: Sequence[str] = ()
) -> str:
    """The common table expression `tw_<name>`: every column of `source`, and the `added` ones."""
    columns = ",\n    ".join([f"{alias}.*", *added])
    sources = " ".join([f"{source} AS {alias}", *joins])
    return f"tw_{name} AS (\n  SELECT\n    {columns}\n  FROM {sources}\n)"


def case(cases: Iterable[tuple[str, str]], otherwise: str | None = None) -> str:
    """A CASE over pairs of a test and a value. If no test holds it is `otherwise`, or NULL."""
    lines = [f"WHEN {test} THEN {value}" for test, value in cases]
    lines += [] if otherwise is None else [f"ELSE {otherwise}"]
    return "\n      ".join(["CASE", *lines]) + "\n    END"


def among(expression: str, texts: Iterable[str]) -> str:
    """The test that an expression is one of these texts, which are written ten to a line."""
    quoted = [literal(text) for text in dict.fromkeys(texts)]
    lines = (", ".join(quoted[start : start + 10]) for start in range(0, len(quoted), 10))
    return f"{expression} IN (" + ",\n        ".join(lines) + ")"


def literal(value: str) -> str:
    """Text as an SQL string, with its quotes doubled and any NUL character dropped."""
    return "'" + value.replace("'", "''").replace("\0", "") + "'"


def number(value: float) -> str:
    """A number as an SQL double, in brackets if it is negative.

    It always has an exponent, since DuckDB reads 1.25 as a decimal, whose products overflow.
    """
    written = repr(float(value))
    written = written if "e" in written else f"{written.removesuffix('.0')}e0"
    return f"({written})" if value < 0 else written


def _unpadded(text: str) -> tuple[str, str]:
    """A test for a decimal that ends in 0, and that decimal without its zeros."""
    test = f"{text} LIKE '%.%0' AND LTRIM({text}, '-.0123456789') = ''"
    return test, f"RTRIM(RTRIM({text}, '0'), '.')"


def _as_double(expression: str) -> str:
    return f"CAST({expression} AS DOUBLE PRECISION)"


def quoted(column: str) -> str:
    """A name as an SQL identifier."""
    return '"' + column.replace('"', '""') + '"'
