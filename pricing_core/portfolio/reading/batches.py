"""Reads a long table in batches, so that memory does not grow with its rows.

Where a batch could be read otherwise than as a part of the whole, that is an `UnsettledError`, and
the caller must read the table whole.
"""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import accumulate, chain
from pathlib import Path

import numpy as np
import pandas as pd

from pricing_core.arrays import ahead
from pricing_core.errors import InputError, UnsettledError, count_of
from pricing_core.portfolio.reading import arrow, database, text
from pricing_core.portfolio.reading.binary import binary_format, plain_damage
from pricing_core.portfolio.reading.files import Data, files_of, finished, read_table
from pricing_core.portfolio.reading.limits import count_lines, opened
from pricing_core.portfolio.reading.totals import MOST_SHEET_ROWS, NUMBER, TOTAL
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import Reading

BLOCK_BYTES, BATCH_ROWS = 2**24, 250_000
_START_BYTES = 2**20
_ROWS = re.compile(r"\brow [\d,]*\d|\b([\d,]+) rows: \d+(?:, \d+)*(?: and [\d,]+ more)?")
_VARYING = re.compile(r"(?<= holds ).*(?=\0)|[\d,]+(?= blank row)|(?<=Line )[\d,]+")
_Frames = Iterator[tuple[pd.DataFrame, list[str]]]


def read_batches(data: Data, reading: Reading) -> Iterator[Table]:
    """Tables whose rows keep their numbers in the whole.

    A query, and CSV or Parquet of over 1,048,576 rows, come in several. Anything else is
    the one table of `read_table`.
    """
    if isinstance(data, database.Database):
        yield from _tables(database.frames(data), database.name_of(data), reading)
    elif isinstance(data, pd.DataFrame) or not has_batches(path := Path(data), reading):
        yield read_table(data, reading)
    else:
        yield from batches_of(path, reading)


def batches_of(path: Path, reading: Reading) -> Iterator[Table]:
    """Those of a file, or a folder of Parquet parts, that `has_batches`."""
    if path.is_dir() or arrow.is_parquet(path):
        with plain_damage(name := path.resolve().name, "Parquet file"):
            yield from _tables(
                ahead(arrow.frames_of(path, files_of(path), BATCH_ROWS)), name, reading
            )
    else:
        with opened(path) as stream:
            blocks = text.blocks_of(stream, BLOCK_BYTES)
            separator, frames = text.read_blocks(blocks, path.name, reading)
            yield from _tables(ahead(frames), path.name, reading, separator)


def merged(notes: Iterable[str]) -> list[str]:
    """Each kind of note once, as its first batch gave it, with the count of any later rows."""
    first, later = dict[str, str](), dict[str, int]()
    for note in notes:
        kind = _VARYING.sub("", _ROWS.sub("\0", note))
        if first.setdefault(kind, note) is not note and (rows := _ROWS.search(note)):
            later[kind] = later.get(kind, 0) + int((rows[1] or "1").replace(",", ""))
    return [
        f"{note} Likewise for {count_of(later[kind], 'later row')}." if kind in later else note
        for kind, note in first.items()
    ]


def has_batches(path: Path, reading: Reading) -> bool:
    """Whether it can be read in batches, and is longer than a sheet with its subtotals can be."""
    if path.is_dir() or arrow.is_parquet(path):
        return arrow.count_rows(files_of(path)) > MOST_SHEET_ROWS
    with opened(path) as stream:
        if binary_format(start := stream.read(_START_BYTES)) or not text.can_split(start, reading):
            return False
        rest = iter(partial(stream.read, _START_BYTES), b"")
        lines = accumulate(map(count_lines, chain([start], rest)))
        return any(count > MOST_SHEET_ROWS for count in lines)


def _tables(
    frames: _Frames, name: str, reading: Reading, separator: str | None = None
) -> Iterator[Table]:
    start = 0
    for (frame, notes), is_last in _with_last(frames):
        own = reading if is_last else reading.model_copy(update={"totals_row": False})
        try:
            table = finished(frame, notes, name, own, separator, start)
        except InputError as error:  # such as a batch of nothing but blank rows
            raise UnsettledError(str(error), "totals_row") from None
        if start and is_last and reading.totals_row is None and _may_end_in_totals(table):
            raise UnsettledError(f"The last row of {name} may hold totals.", "totals_row")
        start += len(frame)
        yield table


def _with_last(
    frames: Iterable[tuple[pd.DataFrame, list[str]]],
) -> Iterator[tuple[tuple[pd.DataFrame, list[str]], bool]]:
    """Each with whether it is the last. A short one at the end is joined to the one before."""
    held: list[tuple[pd.DataFrame, list[str]]] = []
    for found in frames:
        held.append(found)
        if len(held) == 3:
            yield held.pop(0), False
    if len(held) == 2 and len(held[1][0]) < 1000:
        held = [(pd.concat([held[0][0], held[1][0]], ignore_index=True), held[0][1] + held[1][1])]
    yield from ((found, found is held[-1]) for found in held)


def _may_end_in_totals(table: Table) -> bool:
    """Whether the last row is named a total, or outweighs its whole batch in two columns."""
    cells = {name: str(cell).strip() for name, cell in table.frame.iloc[-1].items()}
    numbers = (table.guess_numbers(str(n)) for n, cell in cells.items() if NUMBER.fullmatch(cell))
    large = sum(column[-1] > np.nansum(np.abs(column[:-1])) > 0 for column in numbers)
    return large >= 2 - any(map(TOTAL.match, cells.values()))
