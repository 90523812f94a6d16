"""Reads Parquet and Feather files, and folders of Parquet parts."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.ipc
import pyarrow.parquet

from pricing_core.errors import InputError, count_of, listing
from pricing_core.portfolio.reading.limits import check_shape, check_size
from pricing_core.spec.data import Reading

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_UNFINISHED = "It is still being written, or the job that wrote it failed."
_VERSIONED = "It also keeps parts that were replaced or deleted. Export its present rows."
_NO_PLAIN_FOLDER = {"_temporary": _UNFINISHED, "_delta_log": _VERSIONED, ".hoodie": _VERSIONED}


def read_parquet(content: bytes, name: str, reading: Reading) -> tuple[pd.DataFrame, list[str]]:
    """Read one Parquet file, skipping its nested columns."""
    return as_frame(_parquet_table(content, name))


def read_feather(content: bytes, name: str, reading: Reading) -> tuple[pd.DataFrame, list[str]]:
    """Read a Feather file of either version, or an Arrow stream, skipping nested columns."""
    if content.startswith(b"FEA1"):  # never compressed
        table = pyarrow.feather.read_table(pa.BufferReader(content))
        check_shape(name, *table.shape)
        return as_frame(table)
    stream = pyarrow.ipc.open_stream(content) if content.startswith(b"\xff") else None
    file = stream or pyarrow.ipc.open_file(content)
    batches, rows, size = [], 0, 0
    for batch in stream or map(file.get_batch, range(file.num_record_batches)):
        rows, size = rows + batch.num_rows, size + batch.nbytes
        check_shape(name, rows, batch.num_columns)
        check_size(name, size, len(content))
        batch.validate(full=True)  # Arrow itself trusts a file's offsets
        batches.append(batch)
    return as_frame(pa.Table.from_batches(batches, file.schema))


def parts_among(paths: Iterable[str], name: str) -> list[str]:
    """The paths in a folder that hold rows, sorted, without the markers and checksums beside them.

    A file or folder whose name starts with _ or . is skipped, unless it is a partition with an =.
    An unfinished job's folder, or a Delta or Hudi table, raises an `InputError`.
    """
    found = []
    for path in sorted(paths):
        steps = PurePosixPath(path).parts
        for step in _NO_PLAIN_FOLDER.keys() & set(steps):
            raise InputError(f"{name} holds a folder {step}. {_NO_PLAIN_FOLDER[step]}")
        if not any(step.startswith(("_", ".")) and "=" not in step for step in steps):
            found.append(path)
    return found


def read_parts(
    paths: list[str], fetch: Callable[[str], bytes], name: str
) -> tuple[pd.DataFrame, list[str]]:
    """Stack Parquet parts into one table. `fetch` gives the content of each path.

    All parts must have the same columns. A partition folder such as `region=East` gives its rows a
    text column `region` with that value.
    """
    tables: list[Any] = []
    rows = 0
    for path in paths:
        if not (content := fetch(path)).startswith(b"PAR1"):
            raise InputError(
                f"{name} must hold one table, or the Parquet parts of one, and holds "
                f"{listing(paths)}. {path} is not Parquet."
            )
        table = _with_partitions(_parquet_table(content, name), path)
        check_shape(name, rows := rows + len(table), table.num_columns)
        _require_alike(name, paths[0], (tables or [table])[0].column_names, path, table)
        tables.append(table)
    if not tables:
        raise InputError(f"{name} must hold one table, and holds no file.")
    try:
        frame, notes = as_frame(pa.concat_tables(tables, promote_options="permissive"))
    except (pa.ArrowTypeError, pa.ArrowInvalid) as error:
        raise InputError(f"The parts of {name} give a column different types. {error}") from None
    return frame, [f"Read {count_of(len(paths), 'Parquet part')} as one table.", *notes]


def is_parquet(path: Path) -> bool:
    """By the file's first bytes."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(4) == b"PAR1"
    return False


def count_rows(files: Iterable[Path]) -> int:
    """In Parquet files, by their metadata. It is 0 if one cannot be read."""
    with suppress(OSError, pa.ArrowException):
        return sum(pyarrow.parquet.read_metadata(file).num_rows for file in files)
    return 0


def frames_of(
    path: Path, files: Sequence[Path], rows: int
) -> Iterator[tuple[pd.DataFrame, list[str]]]:
    """A Parquet file, or the `files` of a folder, in batches of up to so many `rows`."""
    names: list[str] = []
    parts = [file.relative_to(path).as_posix() for file in files]
    for file, part in zip(files, parts, strict=True):
        with pyarrow.parquet.ParquetFile(file, pre_buffer=False, buffer_size=2**20) as source:
            check_shape(path.name, 0, source.metadata.num_columns)
            for batch in source.iter_batches(rows):
                table = pa.Table.from_batches([batch])
                table = _with_partitions(table, part) if path.is_dir() else table
                _require_alike(
                    path.name, parts[0], names := names or table.column_names, part, table
                )
                yield as_frame(table)


def _with_partitions(table: Any, path: str) -> Any:
    """A part with the columns that its folders stand for, and without any index of pandas."""
    indices = [name for name in table.column_names if name.startswith("__index_level_")]
    table = table.replace_schema_metadata().drop_columns(indices)
    for folder in PurePosixPath(path).parts[:-1]:
        column, is_key, value = map(unquote, folder.partition("="))
        if is_key and column not in table.column_names:
            cell = pa.scalar(None if value == _NO_VALUE else value, pa.large_string())
            table = table.append_column(column, pa.repeat(cell, len(table)))
    return table


def _require_alike(name: str, first: str, columns: list[str], path: str, table: Any) -> None:
    if odd := set(table.column_names) ^ set(columns):
        raise InputError(
            f"{name} must hold one table, but {first} and {path} differ in the columns "
            f"{listing(sorted(odd))}."
        )


def _parquet_table(content: bytes, name: str) -> Any:
    """Read Parquet as an Arrow table, once the size in its metadata has passed the limits."""
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
    about = file.metadata
    check_shape(name, about.num_rows, about.num_columns)
    check_size(
        name,
        sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)),
        len(content),
    )
    return file.read()


def as_frame(table: Any) -> tuple[pd.DataFrame, list[str]]:
    """Convert an Arrow table to a frame without its nested columns, and a note that names them."""
    nested = [field.name for field in table.schema if pa.types.is_nested(field.type)]
    # As floats, which integers with gaps would otherwise become, long ids lose digits.
    whole = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    frame = table.drop_columns(nested).to_pandas(types_mapper=whole.get, split_blocks=True)
    return frame, [f"Skipped the nested columns {listing(nested)}."] if nested else []
