"""The workbook's sheet that works out derived columns, with a row for each operation.

A blank is the error #N/A there, since that passes through every formula as a blank does in SQL.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_col_to_name

from pricing_core.export.sheets import Book
from pricing_core.expressions.tree import DECIMALS, EXACT_BELOW, SLACK, Node
from pricing_core.portfolio.cells import BLANKS, UNKNOWN
from pricing_core.portfolio.derived import FALSE, TRUE, Derivations, Source
from pricing_core.portfolio.table import Table

DERIVED = "Derived"
_FORMS = {
    **{op: f"{{0}}{op}{{1}}" for op in ("+", "-", "*", "/", "=", "<>", "<", "<=", ">", ">=")},
    **{op: f"{op.upper()}({{0}})" for op in ("abs", "ln", "exp", "sqrt", "not")},
    "||": "{0}&{1}",
    "%": "{0}-{1}*TRUNC({0}/{1})",
    "negative": "0-{0}",
    "power": "IF(AND({0}=0,{1}=0),NA(),POWER({0},{1}))",
    "floor": f"INT({{0}}+{SLACK:.9f})",
    "ceil": f"0-INT({SLACK:.9f}-{{0}})",
    "least": "MIN({0},{1})",
    "greatest": "MAX({0},{1})",
    "year": "INT({0}/10000)",
    "years_between": "TRUNC(({1}-{0})/10000)",
    "blank": "ISERROR({0})",
    "coalesce": "IFERROR({0},{1})",
    "nullif": "IF(IFERROR({0}={1},FALSE),NA(),{0})",
    "and": "IF(AND(IFERROR({0},TRUE),IFERROR({1},TRUE)),AND({0},{1}),FALSE)",
    "or": "IF(OR(IFERROR({0},FALSE),IFERROR({1},FALSE)),TRUE,OR({0},{1}))",
}
_ON_TEXT = {
    "=": "EXACT({0},{1})",
    "<>": "NOT(EXACT({0},{1}))",
    "nullif": "IF(IFERROR(EXACT({0},{1}),FALSE),NA(),{0})",
}
"""A spreadsheet's = ignores case."""
_COLUMN = "\0"
"""Stands for a risk's column letter in a formula."""


class DerivedSheet:
    """Writes the sheet. `inputs` has each column's row on the sheet `calculator`, from 0."""

    def __init__(
        self,
        book: Book,
        derived: Derivations,
        risks: Table,
        calculator: str,
        inputs: Mapping[str, int],
    ) -> None:
        self.book, self.derived, self.risks = book, derived, risks
        self.inputs = {name: f"{calculator}!{_COLUMN}{row + 1}" for name, row in inputs.items()}
        self.values, self.rows = derived.values(risks), list[tuple[str, str, Any, str]]()
        self.cells: dict[tuple[str, str | None], str] = {}
        self.faults: dict[str, list[str]] = {}
        """By column, the tests that one of the cells behind it cannot be read."""

    def write(self, sheet: Any) -> dict[str, str]:
        """Fill the sheet. Returns each derived column's formula for the calculator."""
        found = {}
        for name, tree in self.derived.trees().items():
            self.rows.append((f"{name} = {self.derived.columns[name]}", "", None, "head"))
            cell = self._cell(tree)
            if tree.kind == "number":
                near = f"IF(ABS({cell})<{EXACT_BELOW:.0f},ROUND({cell},{DECIMALS}),{cell})"
                cell = self._row(f"to {DECIMALS} decimals", near, self.values[name], tree.kind)
            self.cells[name, tree.kind] = cell
            faults = [test for raw in self.derived.raw([name]) for test in self.faults.get(raw, ())]
            shown = _SHOWN.get(str(tree.kind), "{0}").format(cell)
            value = f'IFERROR({shown},"")'
            found[name] = f"IF(OR({','.join(sorted(faults))}),NA(),{value})" if faults else value
        sheet.set_column(0, 0, 44)
        sheet.set_column(1, len(self.risks), 20)
        for row, (label, formula, values, style) in enumerate(self.rows):
            self.book.put(sheet, row, 0, label, "note" if style == "head" else "text")
            if formula:
                put(self.book, sheet, row, formula, values, "plain")
        return found

    def _row(self, label: str, formula: str, values: Any, kind: str | None) -> str:
        shown = pd.Series(values).map({1.0: True, 0.0: False}) if kind == "truth" else values
        self.rows.append((f"    {label}", formula, list(shown), "plain"))
        return f"{DERIVED}!{_COLUMN}{len(self.rows)}"

    def _cell(self, node: Node) -> str:
        """The address of a node's value, or a literal. A node's row comes after its arguments'."""
        op, kind = node.op, node.kind
        if op == "literal":
            return _literal(node.value)
        if op == "column" and (node.value, kind) in self.cells:
            return self.cells[node.value, kind]
        args = [self._cell(arg) for arg in node.args]
        values = self.derived.value_of(node, self.risks, self.values)
        if op == "column":
            own = self.inputs[node.value]
            blank, formula = _read(own, kind, self.derived.sources[node.value])
            cell = self._row(
                f"{node.value} as a {kind}", f"IF({blank},NA(),{formula})", values, kind
            )
            self.faults.setdefault(node.value, []).append(f"AND(ISERROR({cell}),NOT({blank}))")
            return self.cells.setdefault((node.value, kind), cell)
        return self._row(op.replace("_", " "), _formula(node, args), values, kind)


_SHOWN = {"truth": 'IF({0},"True","False")', "date": 'TEXT({0},"0000-00-00")'}


def put(book: Book, sheet: Any, row: int, formula: str, values: Any, style: str) -> None:
    """Write a formula in each risk's column, with the library's own result for plain viewers."""
    for column, value in enumerate(values, 1):
        shown = (
            "#N/A" if pd.isna(value) else value.item() if isinstance(value, np.generic) else value
        )
        own = formula.replace(_COLUMN, xl_col_to_name(column))
        sheet.write_formula(row, column, f"={own}", book.styles[style], shown)


def at(row: int) -> str:
    """The address of a risk's cell in a row, counted from 0, for `put`."""
    return f"{_COLUMN}{row + 1}"


def _formula(node: Node, args: list[str]) -> str:
    is_text = node.args[0].kind == "text"
    if node.op == "in":
        items = "{" + ",".join(_literal(value).strip("()") for value in node.value) + "}"
        test = f"EXACT({args[0]},{items})" if is_text else f"({args[0]}={items})"
        return f"SUMPRODUCT(1*{test})>0"
    if node.op == "case":
        pairs = zip(args[:-1:2], args[1::2], strict=True)
        opened = "".join(f"IF(IFERROR({test},FALSE),{value}," for test, value in pairs)
        return opened + args[-1] + ")" * (len(args) // 2)
    if node.op == "part":
        start, length = node.value
        return f"IF(LEN({args[0]})<{start},NA(),MID({args[0]},{start},{length}))"
    if node.op == "round":
        return f"ROUND({args[0]},{node.value})"
    return (_FORMS | (_ON_TEXT if is_text else {}))[node.op].format(*args)


def _read(cell: str, kind: str | None, source: Source) -> tuple[str, str]:
    """The test that an input is blank, and the formula that reads it otherwise."""
    marks = [*BLANKS, UNKNOWN, *(source.blanks if kind == "number" else ())]
    marks = [mark for mark in marks if mark not in map(str.lower, source.codes)]
    blank = _one_of(cell, marks)
    if kind == "truth":
        return blank, f"IF({_one_of(cell, TRUE)},TRUE,IF({_one_of(cell, FALSE)},FALSE,NA()))"
    if kind == "date":
        digits = f'VALUE(SUBSTITUTE(LEFT({cell},10),"-",""))'
        typed = f'IF(MID({cell},5,1)&MID({cell},8,1)="--",{digits},NA())'
        return (
            blank,
            f"IF(ISNUMBER({cell}),YEAR({cell})*10000+MONTH({cell})*100+DAY({cell}),{typed})",
        )
    return blank, f"VALUE({cell})" if kind == "number" else f'TRIM({cell}&"")'


def _one_of(cell: str, texts: Any) -> str:
    items = ",".join('"' + text.lower().replace('"', '""') + '"' for text in texts)
    return f'SUMPRODUCT(1*EXACT(LOWER(TRIM({cell}&"")),{{{items}}}))>0'


def _literal(value: str | float | bool | None) -> str:
    if value is None or value == "":
        return "NA()"
    if isinstance(value, str):
        return '"' + value.replace('"', '""').replace(_COLUMN, "") + '"'
    return str(value).upper() if isinstance(value, bool) else f"({value!r})".replace("e", "E")
