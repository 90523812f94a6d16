"""Reads Excel workbooks: xlsx, xlsb and xls."""

import io
import re
from typing import Any

import pandas as pd
from python_calamine import CalamineWorkbook

from pricing_core.errors import InputError, count_of, listing
from pricing_core.portfolio.distinct import whole_if_possible
from pricing_core.portfolio.reading.excel_marks import Span, column_number, marks_of
from pricing_core.portfolio.reading.layout import HEAD_ROWS, choose_table, find_header
from pricing_core.portfolio.reading.limits import check_shape, open_archive, read_member
from pricing_core.portfolio.roles import is_named_for
from pricing_core.spec.data import Reading

_MOST_SHEET_CELLS = 100_000_000


def opened(content: bytes) -> CalamineWorkbook:
    """The workbook, with no sheet read yet."""
    return CalamineWorkbook.from_filelike(io.BytesIO(content))


def read_workbook(content: bytes, name: str, reading: Reading) -> tuple[pd.DataFrame, list[str]]:
    """Read the sheet that is asked for, or else the only one that holds a table.

    Rows above the column names are skipped, and a merged cell is repeated down its rows. An error
    cell holds its text, such as #DIV/0!, as it would in a CSV file.
    """
    if content.startswith(b"PK"):
        _check_sheets(content, name)
    book = opened(content)
    wanted = [reading.sheet] if reading.sheet in book.sheet_names else book.sheet_names
    sheets = {sheet: book.get_sheet_by_name(sheet) for sheet in wanted if sheet is not None}
    chosen, notes = choose_table(
        {title: sheet.height for title, sheet in sheets.items()}, reading, name, "sheet"
    )
    check_shape(name, sheets[chosen].height, sheets[chosen].width)
    rows: list[list[Any]] = sheets[chosen].to_python(skip_empty_area=False)
    errors, merges = marks_of(content, name, chosen, book.sheet_names.index(chosen))
    _put_errors(rows, errors, name)
    head = [[_text(cell) for cell in row] for row in rows[: HEAD_ROWS + (reading.header_row or 0)]]
    header = find_header(head, reading, name)
    if header:
        notes.append(f"Skipped {count_of(header, 'row')} above the column names.")
    if header + 1 == len(rows):
        raise InputError(f"{name} has no rows.")
    if filled := _fill_merged(rows, [*(sheets[chosen].merged_cell_ranges or ()), *merges], header):
        notes.append(f"A merged cell of {listing(map(repr, filled))} holds for each of its rows.")
    columns = [
        (title, _column(cells))
        for title, cells in zip(head[header], zip(*rows[header + 1 :], strict=True), strict=True)
    ]
    columns = [(title, cells) for title, cells in columns if title or cells.notna().any()]
    frame = pd.concat([cells for _, cells in columns], axis="columns")
    return frame.set_axis([title for title, _ in columns], axis="columns"), notes


def _check_sheets(content: bytes, name: str) -> None:
    """Refuse an xlsx file with a sheet that spans too many cells, judging by its raw XML.

    A sheet is built as a full rectangle, so one stray cell far away could exhaust the memory.
    """
    archive = open_archive(content, name)
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            sheet = read_member(archive, member, name)
            last_row = re.match(
                rb'<row [^>]*?r="(\d+)"', sheet[max(sheet.rfind(b"<row "), 0) :][:300]
            )
            letters = {m.group(1) for m in re.finditer(rb'<c r="([A-Z]{2,3})\d[^>]*[^/]>', sheet)}
            width = max((column_number(word.decode()) for word in letters), default=26)
            if last_row:
                _check_extent(int(last_row.group(1)), width, name)


def _check_extent(height: int, width: int, name: str) -> None:
    if height * width > _MOST_SHEET_CELLS:
        raise InputError(
            f"A sheet of {name} spans {height:,} rows by {width:,} columns, and the limit is "
            f"{_MOST_SHEET_CELLS:,} cells. Clear any stray cells, or save it as CSV."
        )


def _put_errors(rows: list[list[Any]], errors: dict[tuple[int, int], str], name: str) -> None:
    """Write each error cell's text into `rows`, enlarging them if it lies beyond the values."""
    if errors:
        height = max(len(rows), *(row + 1 for row, _ in errors))
        width = max(len(rows[0]) if rows else 0, *(column + 1 for _, column in errors))
        _check_extent(height, width, name)
        rows += [[] for _ in range(height - len(rows))]
        for cells in rows:
            cells += [""] * (width - len(cells))
        for (row, column), text in errors.items():
            rows[row][column] = text


def _fill_merged(rows: list[list[Any]], merges: list[Span], header: int) -> list[str]:
    """Repeat each merged cell down its rows, and return the names of the columns that had any.

    A merged claim count or amount other than 0 is refused, since it could be the rows' total.
    """
    filled: dict[str, None] = {}
    reached: dict[int, int] = {}
    for (top, left), (bottom, _) in sorted(merges):
        is_new = max(header, reached.get(left, 0)) < top < min(bottom, len(rows))
        if is_new and left < len(rows[top]) and (value := rows[top][left]) != "":
            title, reached[left] = _text(rows[header][left]), bottom
            if value != 0 and is_named_for(title, "claims", "amount"):
                raise InputError(
                    f"Column {title!r} has a cell that is merged over rows {top + 1} to "
                    f"{bottom + 1} of the sheet. It could be their total, or hold for each. "
                    "Unmerge it, and give each row its own value."
                )
            for cells in rows[top + 1 : bottom + 1]:
                cells[left] = value
            filled[title] = None
    return list(filled)


def _text(cell: object) -> str:
    """A cell as text. A float with three decimals gets a fourth, lest 1.234 be read as 1234."""
    return re.sub(r"\.\d{3}$", r"\g<0>0", f"{cell:.15g}") if isinstance(cell, float) else str(cell)


def _column(cells: tuple[Any, ...]) -> pd.Series:
    """A sheet's column as numbers if all its filled cells are numbers, and otherwise as text."""
    if all(type(cell) in (int, float) or cell == "" for cell in cells):
        return whole_if_possible(
            pd.Series([None if cell == "" else cell for cell in cells], dtype=float)
        )
    return pd.Series([None if cell == "" else _text(cell) for cell in cells], dtype="str")
