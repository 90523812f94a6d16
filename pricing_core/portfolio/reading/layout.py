"""Where a sheet's or text file's table begins and ends: titles, headers, blank and totals rows."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pricing_core.arrays import Indices, Mask
from pricing_core.errors import InputError, UnsettledError, count_of, listing
from pricing_core.portfolio.cells import holds_text
from pricing_core.portfolio.distinct import is_stored_as_numbers
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import Reading

HEAD_ROWS = 60
TOTAL = re.compile(
    r"\s*((grand|sous|sub)[ -]?)?"
    r"(totals?|totaal|totaux|totalt|eindtotaal|summe|gesamt\w*|sum|somme?)\b",
    re.IGNORECASE,
)
_TOTAL_WORD = r"total|totaal|totaux|summe|gesamt|ergebnis"
_MOST_SHEET_ROWS = 2**20
"""A longer table comes from no spreadsheet, and is not searched for subtotals."""
_NUMBER = re.compile(r"[\s\d.,'()+\-€$£/:]*\d[\s\d.,'()+\-€$£/:]*")


def find_header(rows: Sequence[Sequence[str]], reading: Reading, name: str) -> int:
    """The position of the row of column names: the first that is wide, distinct and not numbers."""
    if reading.header_row is not None:
        if reading.header_row > len(rows):
            raise UnsettledError(
                f"{name} has no row {reading.header_row} to take the column names from.",
                "header_row",
            )
        return reading.header_row - 1
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    width = float(np.median([len(cells) for cells in filled if cells] or [0]))
    wide = [index for index, cells in enumerate(filled) if cells and len(cells) > 0.7 * width]
    if not wide:
        raise InputError(f"{name} is empty.")

    def is_names(index: int) -> bool:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in filled[index]) <= 0.2 * len(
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
    """The frame under trimmed, distinct headers, with each row's position as its index."""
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
    """The table without blank rows and a totals row, and a sentence for each thing left out."""
    notes = []
    empty = np.arange(len(table))
    for column in table.names:
        cells = table.frame[column] if len(empty) == len(table) else table.frame[column].iloc[empty]
        blank = cells.isna() | (cells.eq("") | cells.str.isspace() if holds_text(cells) else False)
        if not len(empty := empty[blank.to_numpy(bool)]):
            break
    if len(empty):
        notes.append(f"Skipped {count_of(len(empty), 'blank row')}.")
        table = table.rows(~np.isin(np.arange(len(table)), empty))
    choice = table.reading.totals_row
    if choice is None and (extra := _remarks_and_subtotals(table)).any():
        notes.append(f"Skipped totals or closing remarks in {table.describe_rows(extra)}.")
        table = table.rows(~extra)
    if len(table) > 1 and (choice or (choice is None and _ends_in_totals(table))):
        notes.append(f"Skipped row {table.frame.index[-1] + 1:,}, which holds totals.")
        table = table.rows(np.arange(len(table)) < len(table) - 1)
    if not len(table):
        raise InputError(f"{name} has no rows.")
    return table, notes


def _remarks_and_subtotals(table: Table) -> Mask:
    """Last rows that hold one remark; and rows labelled a total that have unusually many gaps."""
    frame, found = table.frame, np.zeros(len(table), dtype=bool)

    def gaps(rows: pd.DataFrame) -> Indices:
        return np.asarray(
            rows.astype("str")
            .fillna("")
            .apply(lambda cells: cells.str.strip().eq(""))
            .sum(axis="columns")
        )

    if frame.shape[1] < 4 or len(frame) > _MOST_SHEET_ROWS:
        return found
    for row in range(len(frame) - 1, max(len(frame) - 5, 0), -1):
        if gaps(frame.iloc[[row]])[0] < frame.shape[1] - 1 or not re.search(
            r"[^\W\d][ :]", str(frame.iloc[row, 0])
        ):
            break
        found[row] = True
    for name in table.names[:6]:
        if frame[name].dtype == "str":
            rows = np.flatnonzero(frame[name].str.contains(_TOTAL_WORD, case=False).to_numpy(bool))
            if 0 < len(rows) < len(frame) / 4:
                usual = np.median(gaps(frame.head(200)))
                found[rows[gaps(frame.iloc[rows]) >= usual + max(2, frame.shape[1] / 4)]] = True
    return found


def _ends_in_totals(table: Table) -> bool:
    """Whether the last row adds up the others, or is labelled a total and is mostly blank."""
    last = table.frame.iloc[-1]
    cells = ["" if pd.isna(cell) else str(cell).strip() for cell in last]
    labelled = any(TOTAL.match(cell) for cell in cells)
    if not labelled and all(cells) and len(table) > 100_000:
        return False  # spares reading every column of a large, complete file
    sums = 0
    for column, cell in zip(table.names, cells, strict=True):
        if _NUMBER.fullmatch(cell):
            if len(table) > 100_000 and is_stored_as_numbers(table.frame[column].dtype):
                first = table.frame[column].head(1000)
                if first.min() >= 0 and first.sum() > float(cell):
                    continue  # a few rows are more already
            values = table.guess_numbers(column)
            rest = np.nan_to_num(values[:-1])
            sums += int(np.count_nonzero(rest)) > 2 and bool(
                np.isclose(values[-1], rest.sum(), rtol=0.002)
            )
    if labelled:
        return sums > 0 or cells.count("") >= len(cells) / 2
    return sums >= 2 and len(table) > 5
