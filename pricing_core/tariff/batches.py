"""Prices a table of any length batch by batch."""

import re
from collections.abc import Iterable, Iterator

import pandas as pd

from pricing_core.errors import UnsettledError, count_of
from pricing_core.portfolio.reading.batches import read_batches
from pricing_core.portfolio.reading.files import Data, read_table
from pricing_core.spec.data import Reading
from pricing_core.tariff.tariff import Tariff, inputs_of, score_table

_ROWS = re.compile(r"\brow [\d,]*\d|\b([\d,]+) rows: \d+(?:, \d+)*(?: and [\d,]+ more)?")
_VARYING = re.compile(r"(?<= holds ).*(?=\0)|[\d,]+(?= blank row)|(?<=Line )[\d,]+")


def priced_batches(
    tariff: Tariff, data: Data, reading: Reading, *, unseen_as_base: bool, whole: bool = False
) -> Iterator[tuple[pd.DataFrame, list[str]]]:
    """The prices and notes of `score_table` for each batch, or for the `whole` table as one.

    Claim scores rest on other rows, so they need it whole. If two batches differ in a column's
    decimal mark, that is an `UnsettledError`.
    """
    marks, needed = dict[str, str](), inputs_of(tariff)
    needed |= {tariff.renewal.column} if tariff.renewal else set()
    is_whole = whole or tariff.scores is not None
    for table in [read_table(data, reading)] if is_whole else read_batches(data, reading):
        table = table.respelled(needed)
        for name in needed & set(table.names) if not is_whole else ():
            if (mark := table.decimal_mark(name)) and marks.setdefault(name, mark) != mark:
                raise UnsettledError(f"Column {name!r} has two decimal marks.", "decimal")
        yield score_table(tariff, table, unseen_as_base=unseen_as_base)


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
