"""The one way in: a path, a file's content or a frame becomes a table."""

from os import PathLike
from pathlib import Path

import pandas as pd

from pricing_core.portfolio.reading.binary import read_binary
from pricing_core.portfolio.reading.layout import name_columns, trim
from pricing_core.portfolio.reading.limits import check_shape, check_size, unpack
from pricing_core.portfolio.reading.text import read_text
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import Reading
from pricing_core.stored import read_bytes

Data = str | PathLike[str] | pd.DataFrame


def read_table(data: Data, reading: Reading | None = None) -> Table:
    """The table in a file or a frame."""
    reading = reading or Reading()
    if isinstance(data, pd.DataFrame):
        check_shape("The frame", *data.shape)
        return _finish(Table(name_columns(data, "The frame"), reading), "The frame", [])
    path = Path(data)
    if path.is_file():
        check_size(path.name, path.stat().st_size, path.stat().st_size)
    return parse_table(read_bytes(path), path.name, reading)


def parse_table(content: bytes, name: str, reading: Reading | None = None) -> Table:
    """The table in a file's content. Its first bytes tell the format; `name` is for messages."""
    reading, content, separator = reading or Reading(), unpack(content, name), None
    if found := read_binary(content, name, reading):
        frame, notes = found
    else:
        frame, separator, notes = read_text(content, name, reading)
    return _finish(Table(name_columns(frame, name), reading, separator=separator), name, notes)


def _finish(table: Table, name: str, notes: list[str]) -> Table:
    table, skipped = trim(table, name)
    return table.changed(notes=(*notes, *skipped))
