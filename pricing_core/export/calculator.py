"""The workbook's premium calculator: input cells, and formulas that read the other sheets.

The formulas repeat `Commercial.premiums` on the sheets of prices and zones, so a relativity that is
edited there changes the premium. In `match` expressions a range is compared with an input to give 0
or 1 for each line, and SUMPRODUCT picks the value of the line that has 1.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_col_to_name, xl_rowcol_to_cell

from pricing_core.analysis.quote import Question, Risk
from pricing_core.classes.rules import Bands, Categories, Patches, Rectangles, Zones
from pricing_core.export.sheets import Book
from pricing_core.geography.locators import ByNearest, ByPolygon, ground_scale
from pricing_core.portfolio.cells import UNKNOWN
from pricing_core.portfolio.table import Table
from pricing_core.runs.run import Run
from pricing_core.tariff.commercial import NUDGE
from pricing_core.tariff.tables import Part, RatingTable, Slope
from pricing_core.tariff.tariff import as_fitted

PRICES, ZONES, LISTS = "Rating tables", "Zones", "Lists"
"""The names of the sheets with the price list, the territories and the drop-downs' levels."""
_POLYGON = "Territory (see Zones)"


class Calculator:
    """Writes the calculator sheet, with a column of inputs and formulas for each risk.

    `prices` and `zones` must be the frames on the sheets `PRICES` and `ZONES`, since cell addresses
    are worked out from them. Only the columns that the sold tariff reads are asked for. A value
    without a class gives #N/A.
    """

    def __init__(self, book: Book, run: Run, prices: pd.DataFrame, zones: pd.DataFrame) -> None:
        self.book, self.fitted, self.sold = book, run.fitted, run.fitted.pricing.commercial
        self.frames = {PRICES: prices, ZONES: zones}
        self.asked = [question for question in run.questions if question.sold]
        rules = (table.rule for table in self.sold.loss_cost.tables)
        places = next((rule.territories for rule in rules if isinstance(rule, Zones)), None)
        self.polygons = places if isinstance(places, ByPolygon) else None
        if self.polygons:  # a formula cannot look into polygons, so the territory is asked for
            parts = self.sold.loss_cost.parts
            used = {c for part in parts if part.reads != self.polygons.columns for c in part.reads}
            self.asked = [question for question in self.asked if question.column in used]
            options = (*self.polygons.names, UNKNOWN)
            self.asked.append(Question(_POLYGON, "level", options, "", True))

    def write(self, sheet: Any, lists: Any, risks: Sequence[Risk]) -> None:
        """Fill `sheet` with a column for each risk, and `lists` with the levels of the drop-downs.

        The inputs come first. Below them are the base rate, each factor's relativity, the loadings,
        their product (the loss cost) and the premium. Each formula is stored with the library's own
        result, for viewers that do not calculate.
        """
        book, model = self.book, self.sold.loss_cost
        frame = pd.DataFrame(list(risks), index=range(len(risks))).fillna(np.nan)
        tariff = self.fitted.technical.model_copy(update={"coordinates": None})
        table = as_fitted(tariff, Table(frame))
        book.put(sheet, 0, 0, "Premium calculator", "title")
        book.put(sheet, 1, 0, "Fill in the yellow cells. #N/A means: no such class.", "note")
        sheet.set_column(0, 0, 34)
        sheet.set_column(1, len(risks), 20)
        self._heading(sheet, 3, "Risk", len(risks))
        row_of = {question.column: row for row, question in enumerate(self.asked, 4)}
        for number, question in enumerate(self.asked):
            self._input(sheet, lists, number, question, self._answers(question, risks, table))

        first = len(self.asked) + 6
        self._heading(sheet, first - 1, "Annual price", len(risks))
        steps: list[tuple[str, str | Part, Any, str]] = [
            ("Base rate", self._line("base", "Base rate"), model.base, "rate")
        ]
        steps += [(f"× {part.factor}", part, part.rate(table), "rate") for part in model.parts]
        steps += [
            (f"× {name}", self._line("loading", name), value, "rate")
            for name, value in model.adjustments.items()
        ]
        costs = model.expected(table, lambda _: None)
        product = f"PRODUCT({{c}}{first + 1}:{{c}}{first + len(steps)})"
        price = self._price(f"{{c}}{first + len(steps) + 1}")
        title = self.fitted.price_name.replace("_", " ").replace("glm", "technical").capitalize()
        steps += [
            ("Loss cost", product, costs, "rate"),
            (title, price, self.sold.charge(costs), "result"),
        ]
        for row, (label, source, values, style) in enumerate(steps, first):
            book.put(sheet, row, 0, label, "result" if style == "result" else "text")
            for column, value in enumerate(np.broadcast_to(values, len(risks)), 1):
                cells = {name: xl_rowcol_to_cell(at, column) for name, at in row_of.items()}
                if isinstance(source, str):
                    formula = source.format(c=xl_col_to_name(column))
                else:
                    formula = self._rate(source, cells)
                shown = float(value) if np.isfinite(value) else "#N/A"
                sheet.write_formula(row, column, f"={formula}", book.styles[style], shown)

    def _heading(self, sheet: Any, row: int, title: str, risks: int) -> None:
        self.book.put(sheet, row, 0, title, "head")
        for column in range(1, risks + 1):
            self.book.put(sheet, row, column, f"Risk {xl_col_to_name(column - 1)}", "head_right")

    def _answers(self, question: Question, risks: Sequence[Risk], table: Table) -> list[Any]:
        """Each risk's answer to a question. A polygon's name is found from the coordinates."""
        if self.polygons and question.column == _POLYGON:
            return [question.options[max(code, -1)] for code in self.polygons.locate(table)]
        return [risk[question.column] for risk in risks]

    def _input(
        self, sheet: Any, lists: Any, number: int, question: Question, answers: Sequence[Any]
    ) -> None:
        """Write the row of one question, whose cells take a level from a list or else a number.

        A factor that is rated by credibility also accepts a level that is not in its list.
        """
        book, row, listed = self.book, 4 + number, question.kind == "level"
        book.put(sheet, row, 0, question.column, "text")
        for column, answer in enumerate(answers, 1):
            book.put(sheet, row, column, answer, "text_input" if listed else "number_input")
        check: dict[str, Any] = {"validate": "decimal", "criteria": ">", "value": -1e300}
        if listed:
            for at, text in enumerate((question.column, *question.options)):
                book.put(lists, at, number, text, "text" if at else "head")
            letter = xl_col_to_name(number)
            source = f"={LISTS}!${letter}$2:${letter}${len(question.options) + 1}"
            tables = self.sold.loss_cost.tables
            is_open = any(t.by_credibility and t.reads == (question.column,) for t in tables)
            check = {"validate": "list", "source": source, "show_error": not is_open}
        sheet.data_validation(row, 1, row, len(answers), check)

    def _range(self, sheet: str, column: str, rows: Sequence[int] | None = None) -> str:
        """The absolute address of a frame's column on its sheet: all of it, or a run of `rows`.

        `rows` are consecutive positions in the frame. Position 0 is row 2, below the header.
        """
        frame = self.frames[sheet]
        letter = xl_col_to_name(list(frame.columns).index(column))
        first, last = (0, len(frame) - 1) if rows is None else (rows[0], rows[-1])
        return f"'{sheet}'!${letter}${first + 2}" + f":${letter}${last + 2}" * (last > first)

    def _line(self, kind: str, factor: str, column: str = "value") -> str:
        """The address of one column of the price list, in the lines of this kind and factor."""
        frame = self.frames[PRICES]
        rows = frame.index[(frame["kind"] == kind) & (frame["factor"] == factor)]
        return self._range(PRICES, column, list(rows))

    def _price(self, cost: str) -> str:
        """The formula of `Commercial.charge`, for the loss cost in the cell `cost`."""

        def setting(name: str) -> str:
            return self._line("expense", name)

        shares = f"1-{setting('variable_expense')}-{setting('profit')}"
        price = f"({cost}+{setting('fixed_expense')})/({shares})"
        if self.sold.rounding:
            price = f"ROUND({price}/{setting('rounding')}+{NUDGE:.7f},0)*{setting('rounding')}"
        return f"MAX({price},{setting('minimum_premium')})" if self.sold.minimum_premium else price

    def _rate(self, part: Part, cells: dict[str, str]) -> str:
        """The formula of a factor's relativity. `cells` has the address of each column's input."""

        def lines(column: str, kind: str = "class") -> str:
            return self._line(kind, part.factor, column)

        def number(name: str, blank: str = "NA()") -> str:
            """An input as a number; `blank` if it is empty or stood for unknown in the data."""
            cell, marks = cells[name], self.fitted.technical.blanks.get(name, ())
            known = [m for m in marks if m.removeprefix("-").isdigit()]
            tests = "".join(f',{cell}&""="{mark}"' for mark in known)
            return f'IF(OR({cell}="",{cell}="{UNKNOWN}"{tests}),{blank},VALUE({cell}))'

        def within(value: str, suffix: str = "") -> str:
            """The match of the lines with from ≤ value < under. An empty bound is open."""
            low, high = lines(f"from{suffix}"), lines(f"under{suffix}")
            return f'((({low}="")+({low}<={value}))>0)*((({high}="")+({value}<{high}))>0)'

        def equal(name: str, suffix: str) -> str:
            # EXACT, because MATCH would take * and ? in a level for wildcards.
            return f"EXACT({lines(f'equals{suffix}')},{_level(cells[name])})"

        def known_within(name: str, suffix: str) -> str:
            return f'({number(name, chr(34) * 2)}<>"")*{within(number(name, "0"), suffix)}'

        if isinstance(part, Slope):
            value, low, high, origin = (
                lines(column, "slope") for column in ("value", "from", "under", "per_unit_above")
            )
            x = number(part.column, origin if part.unknown else "NA()")
            return f"{value}^(MIN(MAX({x},{low}),{high})-{origin})"
        rule, otherwise = part.rule, "NA()"
        if isinstance(rule, Zones):
            return self._zone(part, rule, cells)
        if isinstance(rule, Categories):
            match = "*".join(map(equal, rule.columns, ("", "_2")))
            otherwise = "1" if part.by_credibility else otherwise
        elif isinstance(rule, Patches):
            match = "*".join(
                (equal if name in rule.as_levels else known_within)(name, suffix)
                for name, suffix in zip(rule.columns, ("", "_2"), strict=True)
            )
            otherwise = lines("value", "otherwise")
        elif isinstance(rule, Bands):
            match = within(number(rule.column))
            if rule.unknown:
                gap = f'{number(rule.column, chr(34) * 2)}=""'
                found = f"SUMPRODUCT({match}*{lines('value')})"
                return f"IF({gap},{lines('value', 'blank')},{found})"
        else:
            assert isinstance(rule, Rectangles)
            match = "*".join(
                within(number(name, "NA()" if fill is None else repr(fill)), suffix)
                for name, fill, suffix in zip(rule.columns, rule.fill, ("", "_2"), strict=True)
            )
        return _looked_up(match, lines("value"), otherwise)

    def _zone(self, part: RatingTable, rule: Zones, cells: dict[str, str]) -> str:
        """The formula of a zone's relativity, by the territory's name or the nearest centre."""
        places, zones = rule.territories, self._range(ZONES, "zone")
        unknown = self._line("blank", part.factor) if rule.unknown else "NA()"
        if isinstance(places, ByNearest):
            x, y = (cells[name] for name in places.columns)
            flat = float(ground_scale(np.array(places.centres))[0])
            east, north = (self._range(ZONES, name) for name in ("longitude", "latitude"))
            gaps = f"(({east}-{x})*{flat!r})^2+({north}-{y})^2"
            gap = f"COUNT({x},{y})<2"
            zone = f"SUMPRODUCT(MAX(({gaps}=MIN({gaps}))*{zones}))"
        else:
            cell = cells[_POLYGON if self.polygons else places.columns[0]]
            gap = f'{_level(cell)}="{UNKNOWN}"'
            zone = _looked_up(f"EXACT({self._range(ZONES, 'territory')},{_level(cell)})", zones)
        return f"IF({gap},{unknown},INDEX({self._line('zone', part.factor)},{zone}))"


def _level(cell: str) -> str:
    """A formula for a cell as text, which is the level Unknown if the cell is empty."""
    return f'IF({cell}="","{UNKNOWN}",{cell}&"")'


def _looked_up(match: str, values: str, otherwise: str = "NA()") -> str:
    """A formula for the value in the one line that matches, or `otherwise` if none does."""
    return f"IF(SUMPRODUCT(1*{match})=0,{otherwise},SUMPRODUCT({match}*{values}))"
