"""Prices a table of any length batch by batch."""

from collections.abc import Iterator

import pandas as pd

from pricing_core.errors import UnsettledError
from pricing_core.portfolio.reading.batches import read_batches
from pricing_core.portfolio.reading.files import Data, read_table
from pricing_core.spec.data import Reading
from pricing_core.tariff.tariff import Tariff, inputs_of, score_table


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
