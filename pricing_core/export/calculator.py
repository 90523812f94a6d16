"""The workbook's premium calculator: input cells, and formulas that read the other sheets.

The formulas repeat `Commercial.premiums` on the sheets of prices and zones, so a relativity that is
edited there changes the premium.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_col_to_name

from pricing_core.analysis.questions import Question, Risk, as_table
from pricing_core.arrays import Floats
from pricing_core.classes.rules import Zones
from pricing_core.export.derived_sheet import DERIVED, DerivedSheet, at, put
from pricing_core.export.formulas import POLYGON, PRICES, ZONES, Formulas
from pricing_core.export.sheets import Book
from pricing_core.geography.locators import ByPolygon
from pricing_core.portfolio.cells import UNKNOWN
from pricing_core.portfolio.table import Table
from pricing_core.runs.priced import Priced
from pricing_core.tariff.tariff import as_fitted

CALCULATOR, LISTS = "Calculator", "Lists"
"""The names of its own sheet, and of that with the drop-downs' levels."""


class Calculator:
    """Writes the calculator sheet, with a column of inputs and formulas for each risk.

    `prices` and `zones` must be the frames on the sheets `PRICES` and `ZONES`. Only the columns
    that the sold tariff rests on are asked for. A value without a class gives #N/A.
    """

    def __init__(self, book: Book, run: Priced, prices: pd.DataFrame, zones: pd.DataFrame) -> None:
        self.book, self.run, self.frames = book, run, {PRICES: prices, ZONES: zones}
        self.covers = run.tariff.covers or {"": run.tariff}
        self.models = {name: own.commercial.loss_cost for name, own in run.pricings.items()}
        names = [name for model in self.models.values() for name in model.reads]
        names += [cover.insured for cover in self.covers.values() if cover.insured]
        self.derived = run.portfolio.derived.needed_for(names)
        self.asked = [question for question in run.questions if question.sold]
        rules = (table.rule for model in self.models.values() for table in model.tables)
        places = next((rule.territories for rule in rules if isinstance(rule, Zones)), None)
        self.polygons = places if isinstance(places, ByPolygon) else None
        if self.polygons:
            parts = [part for model in self.models.values() for part in model.parts]
            used = {c for part in parts if part.reads != self.polygons.columns for c in part.reads}
            unused = set(self.polygons.columns) - used - set(self.derived.sources)
            self.asked = [question for question in self.asked if question.column not in unused]
            self.asked.append(Question(POLYGON, "level", (*self.polygons.names, UNKNOWN), "", True))
        self.row = len(self.asked) + 4
        """The next free row."""

    def write(self, sheet: Any, lists: Any, risks: Sequence[Risk]) -> None:
        """Fill `sheet` with a column for each risk, and `lists` with the levels of the drop-downs.

        The inputs come first, and any derived columns. Below them are each cover's base rate,
        relativities and loadings, their product (the loss cost), and the premium.
        """
        book, self.sheet = self.book, sheet
        table = self.derived.apply(as_table(risks, self.derived.sources))
        book.put(sheet, 0, 0, "Premium calculator", "title")
        book.put(sheet, 1, 0, "Fill in the yellow cells. #N/A means: no such class.", "note")
        sheet.set_column(0, 0, 34)
        sheet.set_column(1, len(risks), 20)
        self._heading(sheet, 3, "Risk", len(risks))
        row_of = {question.column: row for row, question in enumerate(self.asked, 4)}
        for number, question in enumerate(self.asked):
            self._input(sheet, lists, number, question, self._answers(question, risks, table))
        cells = {name: at(row) for name, row in row_of.items()}
        if self.derived:
            self._block("Derived", len(risks))
            working = DerivedSheet(book, self.derived, table, CALCULATOR, row_of)
            for name, formula in working.write(book.sheet(DERIVED)).items():
                shown = table.frame[name].astype(object).fillna("").tolist()
                cells[name] = self._line(self.run.spec.labels.column(name), formula, shown, "plain")
        costs = [self._cover(name, table, cells) for name in self.models]
        total, values = costs[0][0], np.sum([values for _, values in costs], axis=0)
        if "" not in self.models:
            self._block("All covers", len(risks))
            total = self._line("Loss cost", "+".join(cell for cell, _ in costs), values, "rate")
        title = self.run.price_name.replace("_", " ").replace("glm", "technical").capitalize()
        price = Formulas(self.frames, "", {}).price(total, self.run.expenses)
        self._line(
            self.run.spec.labels.in_money(title), price, self.run.expenses.charge(values), "result"
        )

    def _cover(self, name: str, risks: Table, cells: dict[str, str]) -> tuple[str, Floats]:
        """Write one cover's block. Returns the cell of its loss cost, and the values there."""
        cover, model, labels = self.covers[name], self.models[name], self.run.spec.labels
        table = as_fitted(
            cover.model_copy(update={"coordinates": None, "derived": self.derived}), risks
        )
        formulas, ones = Formulas(self.frames, name, cover.blanks), np.ones(len(risks))
        self._block(name or "Annual price", len(risks))
        steps = [("Base rate", formulas.line("base", "Base rate"), model.base * ones)]
        steps += [
            (f"× {labels.name(p.factor)}", formulas.rate(p, cells), p.rate(table))
            for p in model.parts
        ]
        for column in model.offsets:
            held = f"IF(VALUE({cells[column]})>0,VALUE({cells[column]}),NA())"
            steps.append((f"× {labels.name(column)}", held, table.parse(column)))
        steps += [
            (f"× {n}", formulas.line("loading", n), v * ones) for n, v in model.adjustments.items()
        ]
        written = [self._line(*step, "rate") for step in steps]
        product, costs = (
            f"PRODUCT({written[0]}:{written[-1]})",
            np.prod([s[2] for s in steps], axis=0),
        )
        if cover.insured:
            product = f'IF({cells[cover.insured]}="True",{product},0)'
            costs = np.where(risks.frame[cover.insured] == "True", costs, 0)
        return self._line("Loss cost", product, costs, "rate"), costs

    def _block(self, title: str, risks: int) -> None:
        self._heading(self.sheet, self.row + 1, title, risks)
        self.row += 2

    def _line(self, label: str, formula: str, values: Any, style: str) -> str:
        """Write the next row, and return its address."""
        self.book.put(self.sheet, self.row, 0, label, "result" if style == "result" else "text")
        put(self.book, self.sheet, self.row, formula, values, style)
        self.row += 1
        return at(self.row - 1)

    def _heading(self, sheet: Any, row: int, title: str, risks: int) -> None:
        self.book.put(sheet, row, 0, title, "head")
        for column in range(1, risks + 1):
            self.book.put(sheet, row, column, f"Risk {xl_col_to_name(column - 1)}", "head_right")

    def _answers(self, question: Question, risks: Sequence[Risk], table: Table) -> list[Any]:
        """Each risk's answer to a question. A polygon's name is found from the coordinates."""
        if self.polygons and question.column == POLYGON:
            return [question.options[max(code, -1)] for code in self.polygons.locate(table)]
        return [risk[question.column] for risk in risks]

    def _input(
        self, sheet: Any, lists: Any, number: int, question: Question, answers: Sequence[Any]
    ) -> None:
        """Write the row of one question, whose cells take a level from a list or else a number.

        A factor that is rated by credibility also accepts a level that is not in its list.
        """
        book, row, listed = self.book, 4 + number, question.kind == "level"
        labels = self.run.spec.labels
        book.put(sheet, row, 0, labels.column(question.column), "text")
        if key := "; ".join(map(" = ".join, labels.levels.get(question.column, {}).items())):
            book.put(sheet, row, len(answers) + 1, key, "note")
        for column, answer in enumerate(answers, 1):
            book.put(
                sheet,
                row,
                column,
                answer,
                "number_input" if question.kind == "number" else "text_input",
            )
        if question.kind == "text":
            return
        check: dict[str, Any] = {"validate": "decimal", "criteria": ">", "value": -1e300}
        if listed:
            for line, text in enumerate((question.column, *question.options)):
                book.put(lists, line, number, text, "text" if line else "head")
            letter = xl_col_to_name(number)
            source = f"={LISTS}!${letter}$2:${letter}${len(question.options) + 1}"
            tables = [table for model in self.models.values() for table in model.tables]
            is_open = any(t.by_credibility and t.reads == (question.column,) for t in tables)
            check = {"validate": "list", "source": source, "show_error": not is_open}
        sheet.data_validation(row, 1, row, len(answers), check)
