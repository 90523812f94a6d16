"""Finds what the calamine reader omits from a sheet: error cells, and merged cells in xlsb."""

import io
import re
import struct
from collections.abc import Iterator
from xml.etree import ElementTree

import xlrd

from pricing_core.portfolio.reading.limits import open_archive, read_member

Cell = tuple[int, int]
"""A row and a column, from 0."""
Span = tuple[Cell, Cell]
"""The top left and the bottom right cell of a merged range, both included."""
Marks = tuple[dict[Cell, str], list[Span]]

UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula that was saved without its result."""
_MAY_HOLD_ERRORS = re.compile(rb"""t=["']e["']|f>\s*(?:<(?:\w+:)?v(?:\s*/>|></)|</(?:\w+:)?c>)""")
# The types of xlsb records, from Microsoft's [MS-XLSB].
_ROW, _ERROR, _FORMULA_ERROR, _SHEET, _MERGE = 0, 3, 11, 156, 176


def marks_of(content: bytes, name: str, title: str, position: int) -> Marks:
    """One sheet's error texts by cell, and its merged ranges if the file is xlsb.

    The sheet is found by its `title` in an xls file, and otherwise by its `position` from 0.
    """
    if not content.startswith(b"PK"):
        return _xls_errors(content, title), []
    archive = open_archive(content, name)
    members = {member.lower(): member for member in archive.namelist()}

    def part(path: str) -> bytes:
        return read_member(archive, members[path.lower()], name)

    kind = "bin" if "xl/workbook.bin" in members else "xml"
    book = part(f"xl/workbook.{kind}")
    if kind == "bin":
        sheet = [body for record, body in _records(book) if record == _SHEET][position]
        link = sheet[12 : 12 + 2 * struct.unpack_from("<I", sheet, 8)[0]].decode("utf-16-le")
    else:
        entry = ElementTree.fromstring(book).findall("{*}sheets/{*}sheet")[position]
        link = next(value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(part(f"xl/_rels/workbook.{kind}.rels"))
    target = next(held.attrib["Target"] for held in links if held.get("Id") == link)
    cells = part("xl/" + target.removeprefix("/").removeprefix("xl/"))
    return _xlsb_marks(cells) if kind == "bin" else (_xlsx_errors(cells), [])


def column_number(letters: str) -> int:
    """The number of a spreadsheet column from its letters: A is 1, and AA is 27."""
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters[::-1]))


def _xlsx_errors(sheet: bytes) -> dict[Cell, str]:
    """The error cells in a sheet's XML. A formula without a saved result is `UNCALCULATED`."""
    errors: dict[Cell, str] = {}
    if not _MAY_HOLD_ERRORS.search(sheet):  # which spares most files the parsing
        return errors
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(sheet)):
        if element.tag.rpartition("}")[2] == "row":
            row, column = int(element.get("r", row + 1)), 0
            for cell in element.iterfind("{*}c"):
                column = column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
                value, kind = cell.findtext("{*}v"), cell.get("t", "n")
                if kind == "e" or (kind == "n" and not value and cell.find("{*}f") is not None):
                    errors[row - 1, column - 1] = value or UNCALCULATED
            element.clear()
    return errors


def _xlsb_marks(sheet: bytes) -> Marks:
    errors, merges, row = {}, [], 0
    for record, body in _records(sheet):
        if record == _ROW:
            (row,) = struct.unpack_from("<I", body)
        elif record in (_ERROR, _FORMULA_ERROR):
            errors[row, struct.unpack_from("<I", body)[0]] = _error_text(body[8])
        elif record == _MERGE:
            top, bottom, left, right = struct.unpack_from("<4I", body)
            merges.append(((top, left), (bottom, right)))
    return errors, merges


def _records(stream: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the type and body of each record in an xlsb part.

    A record starts with its type and size, each written seven bits to a byte, the lowest first.
    """
    at = 0
    while at < len(stream):
        numbers = []
        for most in (2, 4):
            number = 0
            for place in range(most):
                number, at = number | (stream[at] & 127) << 7 * place, at + 1
                if stream[at - 1] < 128:
                    break
            numbers.append(number)
        yield numbers[0], stream[at : at + numbers[1]]
        at += numbers[1]


def _xls_errors(content: bytes, title: str) -> dict[Cell, str]:
    options = {"on_demand": True, "ragged_rows": True, "ignore_workbook_corruption": True}
    with xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), **options) as book:
        sheet = book.sheet_by_name(title)
        return {
            (row, column): _error_text(sheet.cell_value(row, column))
            for row in range(sheet.nrows)
            for column, kind in enumerate(sheet.row_types(row))
            if kind == xlrd.XL_CELL_ERROR
        }


def _error_text(code: int) -> str:
    return str(xlrd.error_text_from_code.get(code, "#ERROR!"))
