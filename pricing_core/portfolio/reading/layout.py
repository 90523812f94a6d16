"""Where a sheet's or text file's table begins and ends: titles, headers, blank and totals rows."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pricing_core.arrays import Mask
from pricing_core.errors import InputError, UnsettledError, count_of, listing
from pricing_core.portfolio.cells import BLANKS, UNKNOWN, holds_text, may_hold
from pricing_core.portfolio.reading.totals import (
    NUMBER,
    closing_statistics,
    ends_in_totals,
    gaps_in,
    subtotals,
)
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import Reading

HEAD_ROWS = 60
"""How many rows at the top of a file are examined to find its layout."""
RULE = re.compile(r"(?=.*(?:--|==|__))[-=_+|:,;\s]+")
"""Matches a line of dashes or the like, as a database tool or Markdown draws in a table."""
ROW_COUNT = re.compile(
    r"\s*\(?(\d[\d,.]*) (?:rows?|records?|lignes?|zeilen?|rij(?:en)?)\b.{0,40}", re.IGNORECASE
)
"""Matches a database tool's closing line, such as "(120 rows affected)"."""
_THOUSANDS = re.compile(r"\(?[€$£]?'?000\)?")
_FEWEST_TABLE_ROWS = 12
"""A shorter sheet beside a longer one is taken for notes."""


def choose_table(
    lengths: Mapping[str, int], reading: Reading, name: str, what: str
) -> tuple[str, list[str]]:
    """Choose the sheet or R data frame to read. Returns its name, and a note on the choice if any.

    `lengths` gives the rows of each candidate, and `what` is the word for one in messages. The
    choice is `reading.sheet`, or else the only one with 12 rows or more, or else the only one that
    is not empty. Several candidates raise an `UnsettledError`.
    """
    names = listing(map(repr, lengths), most=20)
    if reading.sheet is not None:
        if reading.sheet not in lengths:
            raise UnsettledError(
                f"{name} has no {what} {reading.sheet!r}, only {names}.", "sheet", tuple(lengths)
            )
        return reading.sheet, []
    filled = [sheet for sheet, rows in lengths.items() if rows]
    tables = [sheet for sheet in filled if lengths[sheet] >= _FEWEST_TABLE_ROWS] or filled
    if not tables:
        raise InputError(f"{name} holds no table.")
    if len(tables) > 1:
        raise UnsettledError(
            f"{name} has several {what}s with a table: {names}. Choose one.",
            "sheet",
            tuple(lengths),
        )
    return tables[0], [f"Read the {what} {tables[0]!r}, the only table among {names}."] * (
        len(filled) > 1
    )


def find_header(rows: Sequence[Sequence[str]], reading: Reading, name: str) -> int:
    """The position, from 0, of the row of column names.

    `reading.header_row` decides if it is set. Otherwise the candidates are the first three wide
    rows, which have over 70% of the median number of filled cells. The header is the first whose
    cells are distinct and at most a fifth numbers. The search ends at a full row with more numbers,
    and the first wide row is the fallback.
    """
    if reading.header_row is not None:
        if reading.header_row > len(rows):
            raise UnsettledError(
                f"{name} has no row {reading.header_row} to take the column names from.",
                "header_row",
            )
        return reading.header_row - 1
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    filled = [[] if RULE.fullmatch("".join(cells)) else cells for cells in filled]
    width = float(np.median([len(cells) for cells in filled if cells] or [0]))
    wide = [index for index, cells in enumerate(filled) if cells and len(cells) > 0.7 * width]
    if not wide:
        raise InputError(f"{name} is empty.")

    def is_names(index: int) -> bool:
        return sum(bool(NUMBER.fullmatch(cell)) for cell in filled[index]) <= 0.2 * len(
            filled[index]
        )

    # Above a table there are at most a few wide rows, such as names for groups of columns.
    for index in wide[:3]:
        if is_names(index) and len(set(filled[index])) == len(filled[index]):
            return index
        if not is_names(index) and len(filled[index]) >= width:
            break
    return wide[0]


def name_columns(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Trim a frame's column names, and number its rows from 0.

    A named index becomes a column, and an empty name becomes `column 3` or the like. Repeated names
    raise an `InputError`.
    """
    named = [level for level in frame.index.names if level is not None and level not in frame]
    frame = frame.reset_index(named) if named else frame
    headers = [
        " ".join(str(header).split()) or f"column {place}"
        for place, header in enumerate(frame.columns, 1)
    ]
    if repeated := [header for header, times in Counter(headers).items() if times > 1]:
        raise InputError(
            f"{name} has more than one column named {listing(map(repr, repeated))}. "
            "Give each column its own name."
        )
    return frame.set_axis(headers, axis="columns").reset_index(drop=True)


def trim(table: Table, name: str) -> tuple[Table, list[str]]:
    """Remove the rows that are no policies. Returns the table, and a note for each kind removed.

    They are blank rows, drawn rules, repeated column names, rows of units under the names (kept as
    the table's `units`), closing remarks, subtotals and totals. If `reading.totals_row` is set, the
    last three are not looked for: True removes just the last row, and False none.
    """
    notes = []
    if (blank := _blank_rows(table)).any():
        notes.append(f"Skipped {count_of(int(blank.sum()), 'blank row')}.")
        table = table.rows(~blank)
    if (drawn := _rules_and_headers(table)).any():
        notes.append(f"Skipped rules or repeated column names in {table.describe_rows(drawn)}.")
        table = table.rows(~drawn)
    while units := _units(table):
        shown = listing((f"{column} {unit!r}" for column, unit in units.items()), most=8)
        notes.append(f"Skipped row {table.frame.index[0] + 1}, which describes columns: {shown}.")
        table = table.rows(np.arange(len(table)) > 0).changed(units={**units, **table.units})
    choice = table.reading.totals_row
    if choice is None and len(table):
        extra = _closing_remarks(table)
        for find in (closing_statistics, subtotals):
            extra[~extra] = find(table.rows(~extra))
        if extra.any():
            notes.append(f"Skipped totals or closing remarks in {table.describe_rows(extra)}.")
            table = table.rows(~extra)
    if len(table) > 1 and (choice or (choice is None and ends_in_totals(table))):
        notes.append(f"Skipped row {table.frame.index[-1] + 1:,}, which holds totals.")
        table = table.rows(np.arange(len(table)) < len(table) - 1)
    if not len(table):
        raise InputError(f"{name} has no rows.")
    return table, notes


def _blank_rows(table: Table) -> Mask:
    empty = np.arange(len(table))
    for column in table.names:
        cells = table.frame[column] if len(empty) == len(table) else table.frame[column].iloc[empty]
        blank = cells.isna() | (cells.eq("") | cells.str.isspace() if holds_text(cells) else False)
        if not len(empty := empty[blank.to_numpy(bool)]):
            break
    found = np.zeros(len(table), dtype=bool)
    found[empty] = True
    return found


def _rules_and_headers(table: Table) -> Mask:
    """Which rows are drawn rules, or repeat the column names as in paged or concatenated files."""
    found = np.zeros(len(table), dtype=bool)
    names = [name for name in table.names if not re.fullmatch(r"column \d+", name)]
    if len(names) < 2 or not all(holds_text(table.frame[name]) for name in names):
        return found
    word = max(re.findall(r"[A-Za-z0-9]*", names[-1]), key=len)
    if not may_hold(table.frame[names[-1]], f"--|==|__|:-|{word}"):
        return found
    cells = table.frame[names[-1]].str.strip()
    rows = np.flatnonzero(cells.str.startswith(("--", "==", "__", ":-")) | (cells == names[-1]))
    texts = table.frame.iloc[rows][names].astype("str").fillna("")
    for row, held in zip(rows, texts.to_numpy(), strict=True):
        written = [" ".join(cell.strip('\ufeff"').split()) for cell in held]
        found[row] = written == names or bool(RULE.fullmatch("".join(written)))
    return found


def _units(table: Table) -> dict[str, str]:
    """The units that the first row gives, by numeric column; empty if it is not a row of units.

    Such a row has no number (but for €000 and the like), and has words where the rows below have
    numbers. It is kept as a policy if those words include a spreadsheet error or Unknown, or if one
    of its cells in the other columns recurs below. With under three numeric columns, a single word
    must be in brackets.
    """
    if len(table) < 5 or table.frame.index[0] > 3:
        return {}
    written = (str(cell).strip() for cell in table.frame.iloc[0])
    if any(NUMBER.fullmatch(cell) and not _THOUSANDS.fullmatch(cell) for cell in written):
        return {}
    head = table.frame.head(HEAD_ROWS).astype("str").fillna("").apply(lambda c: c.str.strip())
    filled = {
        name: [cell for cell in head[name].iloc[2:] if cell.lower() not in BLANKS] for name in head
    }
    numeric = [n for n, cells in filled.items() if cells and all(map(NUMBER.fullmatch, cells))]
    first = {name: cell for name in numeric if (cell := head[name].iloc[0]).lower() not in BLANKS}
    errors = any(
        re.fullmatch(rf"#[A-Z].*|{UNKNOWN}", cell, re.IGNORECASE) for cell in first.values()
    )
    alone = len(first) == 1 and len(numeric) < 3 and not re.match(r"[(\[]", "".join(first.values()))
    named = head.drop(columns=numeric)
    is_policy = (named.iloc[1:].eq(named.iloc[0]) & named.iloc[1:].ne("")).to_numpy().any()
    return {} if errors or alone or is_policy else first


def _closing_remarks(table: Table) -> Mask:
    """Which of the last four rows are a closing remark or row count, alone in the first cell."""
    frame, found = table.frame, np.zeros(len(table), dtype=bool)
    for row in range(len(frame) - 1, max(len(frame) - 5, 0), -1):
        text = str(frame.iloc[row, 0])
        is_remark = ROW_COUNT.fullmatch(text) or (
            frame.shape[1] >= 4 and re.search(r"[^\W\d][ :]", text)
        )
        if not is_remark or gaps_in(frame.iloc[[row]])[0] < frame.shape[1] - 1:
            break
        found[row] = True
    return found
