"""The entry point of reading: a path, a file's content or a frame becomes a `Table`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import pandas as pd

from pricing_core.errors import InputError
from pricing_core.portfolio.reading.arrow import parts_among, read_parts
from pricing_core.portfolio.reading.binary import binary_format, plain_damage
from pricing_core.portfolio.reading.database import Database, name_of, refuse_address, whole_frame
from pricing_core.portfolio.reading.layout import name_columns, trim
from pricing_core.portfolio.reading.limits import (
    check_shape,
    check_size,
    open_archive,
    read_member,
    unpack,
)
from pricing_core.portfolio.reading.text import read_text
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import Reading
from pricing_core.stored import read_bytes

Data = str | PathLike[str] | pd.DataFrame | Database


def read_table(data: Data, reading: Reading | None = None) -> Table:
    """Read the table in a file, a folder of Parquet parts, a frame or a query's result.

    Column names are trimmed, and rows that are no policies, such as blank rows and totals, are left
    out. The table's `notes` say what was assumed or skipped.
    """
    reading = reading or Reading()
    if isinstance(data, pd.DataFrame):
        check_shape("The frame", *data.shape)
        return finished(data, [], "The frame", reading)
    if isinstance(data, Database):
        return finished(*whole_frame(data), name_of(data), reading)
    refuse_address(data)
    path = Path(data)
    name, files = path.resolve().name if path.is_dir() else path.name, files_of(path)
    size = sum(file.stat().st_size for file in files if file.is_file())
    check_size(name, size, size)
    with _within_memory(name):
        if not path.is_dir():
            return parse_table(read_bytes(path), name, reading)
        parts = [file.relative_to(path).as_posix() for file in files]
        return _from_parts(parts, lambda part: read_bytes(path / part), name, reading)


def files_of(path: Path) -> list[Path]:
    """The files that a table is read from: the path itself, or a folder's parts in sorted order."""
    if not path.is_dir():
        return [path]
    held = (file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file())
    return [path / part for part in parts_among(held, path.resolve().name)]


def parse_table(content: bytes, name: str, reading: Reading | None = None) -> Table:
    """Read the table in a file's content. Its first bytes tell the format; `name` is for messages.

    The content may be compressed with gzip, bzip2 or xz, or be a zip of one table or of Parquet
    parts. Whatever has no known binary format is read as delimited text.
    """
    reading = reading or Reading()
    with _within_memory(name):
        if not content.startswith(b"PK\x03\x04"):
            content = unpack(content, name, _is_text)
        else:
            archive = open_archive(content, name)
            members = [m for m in archive.namelist() if not m.endswith("/") and "__MACOSX" not in m]
            if not any(member.startswith("xl/") for member in members):
                parts = members if len(members) == 1 else parts_among(members, name)
                if len(parts) != 1 or ("=" in parts[0] and parts[0].endswith(".parquet")):
                    return _from_parts(
                        parts, lambda part: read_member(archive, part, name), name, reading
                    )
                content = read_member(archive, parts[0], name, _is_text)
        if found := binary_format(content):
            kind, read = found
            with plain_damage(name, kind):
                frame, notes = read(content, name, reading)
            return finished(frame, notes, name, reading)
        frame, separator, notes = read_text(content, name, reading)
        return finished(frame, notes, name, reading, separator)


def _is_text(start: bytes) -> bool:
    return binary_format(start) is None


def _from_parts(
    parts: list[str], fetch: Callable[[str], bytes], name: str, reading: Reading
) -> Table:
    with plain_damage(name, "folder of Parquet parts"):
        frame, notes = read_parts(parts, fetch, name)
    return finished(frame, notes, name, reading)


def finished(
    frame: pd.DataFrame,
    notes: list[str],
    name: str,
    reading: Reading,
    separator: str | None = None,
    start: int = 0,
) -> Table:
    """Make a `Table` of a frame: tidy the names, turn durations into days, and trim the rows.

    `start` is the number of rows before it in its file.
    """
    frame = name_columns(frame, name).set_axis(pd.RangeIndex(start, start + len(frame)))
    spans = [str(column) for column, dtype in frame.dtypes.items() if dtype.kind == "m"]
    frame = frame.assign(**{column: frame[column].dt.total_seconds() / 86_400 for column in spans})
    units = dict.fromkeys(spans, "days")
    table, skipped = trim(Table(frame, reading, units=units, separator=separator), name)
    return table.changed(notes=(*notes, *skipped))


@contextmanager
def _within_memory(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(f"{name} holds more data than fits in this machine's memory.") from None
