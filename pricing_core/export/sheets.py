"""Writing cells and tables into a workbook. Text is never taken for a formula or a number."""

from collections.abc import Mapping
from typing import IO, Any

import numpy as np
import pandas as pd
import xlsxwriter

_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 15},
    "head": {"bold": True, "font_color": "white", "bg_color": "#1F4E79"},
    "head_right": {"bold": True, "font_color": "white", "bg_color": "#1F4E79", "align": "right"},
    "note": {"italic": True, "font_color": "#5B6670"},
    "text": {"num_format": "@"},
    "plain": {},
    "count": {"num_format": "#,##0"},
    "money": {"num_format": "#,##0.00"},
    "rate": {"num_format": "0.0000"},
    "share": {"num_format": "0.00%"},
    "result": {"bold": True, "top": 1, "num_format": "#,##0.00##", "bg_color": "#E6F0F8"},
    "number_input": {"bg_color": "#FFF6DC", "border": 1, "border_color": "#D9C98F"},
}
_STYLES["text_input"] = _STYLES["number_input"] | {"num_format": "@", "align": "right"}


class Book:
    """An XlsxWriter workbook with named styles. It reaches the stream when `file` is closed."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.file = xlsxwriter.Workbook(stream, {"in_memory": True})
        self.styles = {name: self.file.add_format(style) for name, style in _STYLES.items()}

    def sheet(self, name: str) -> Any:
        """Add a sheet that has no gridlines and prints one page wide."""
        sheet = self.file.add_worksheet(name)
        sheet.hide_gridlines(2)
        sheet.fit_to_pages(1, 0)
        return sheet

    def put(self, sheet: Any, row: int, column: int, value: object, style: str = "plain") -> None:
        """Write one cell: text as text, a finite number as a number, and anything else as a blank.

        Rows and columns count from 0. Text is cut at Excel's limit of 32,767 characters.
        """
        if isinstance(value, str):
            # XlsxWriter would take a text in <r> tags for rich text, and write it unescaped.
            text = f"{value} " if value.startswith("<r>") and value.endswith("</r>") else value
            sheet.write_string(row, column, text[:32767], self.styles[style])
        elif isinstance(value, int | float | np.number) and np.isfinite(value):
            sheet.write_number(row, column, value, self.styles[style])
        else:
            sheet.write_blank(row, column, None, self.styles[style])

    def table(self, sheet: Any, frame: pd.DataFrame, styles: Mapping[str, str]) -> None:
        """Fill a sheet from A1 with a frame, under a header row that stays in view.

        `styles` names the style of number columns. A heading is the column's name in words, such as
        "Std error" for `std_error`.
        """
        for column, name in enumerate(frame.columns):
            cells = frame[name].tolist()
            numeric = name in styles or pd.api.types.is_numeric_dtype(frame[name])
            title = name.replace("_", " ").capitalize()
            self.put(sheet, 0, column, title, "head_right" if numeric else "head")
            for row, cell in enumerate(cells, 1):
                self.put(sheet, row, column, cell, styles.get(name, "plain" if numeric else "text"))
            longest = max((len(cell) for cell in cells if isinstance(cell, str)), default=9)
            sheet.set_column(column, column, min(max(longest, len(title)) + 3, 60))
        sheet.freeze_panes(1, 0)
        sheet.repeat_rows(0)
