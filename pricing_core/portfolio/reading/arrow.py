"""Reads Parquet and Feather files, and folders of Parquet parts."""

from collections.abc import Callable, Iterable
from pathlib import PurePosixPath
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
    return _as_frame(_parquet_table(content, name))


def read_feather(content: bytes, name: str, reading: Reading) -> tuple[pd.DataFrame, list[str]]:
    """Read a Feather file of either version, or an Arrow stream, skipping nested columns."""
    if content.startswith(b"FEA1"):  # never compressed
        table = pyarrow.feather.read_table(pa.BufferReader(content))
        check_shape(name, *table.shape)
        return _as_frame(table)
    stream = pyarrow.ipc.open_stream(content) if content.startswith(b"\xff") else None
    file = stream or pyarrow.ipc.open_file(content)
    batches, rows, size = [], 0, 0
    for batch in stream or map(file.get_batch, range(file.num_record_batches)):
        rows, size = rows + batch.num_rows, size + batch.nbytes
        check_shape(name, rows, batch.num_columns)
        check_size(name, size, len(content))
        batch.validate(full=True)  # Arrow itself trusts a file's offsets
        batches.append(batch)
    return _as_frame(pa.Table.from_batches(batches, file.schema))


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
        table = _parquet_table(content, name).replace_schema_metadata()
        for folder in PurePosixPath(path).parts[:-1]:
            column, is_key, value = map(unquote, folder.partition("="))
            if is_key and column not in table.column_names:
                cell = pa.scalar(None if value == _NO_VALUE else value, pa.large_string())
                table = table.append_column(column, pa.repeat(cell, len(table)))
        check_shape(name, rows := rows + len(table), table.num_columns)
        if tables and (odd := set(table.column_names) ^ set(tables[0].column_names)):
            raise InputError(
                f"{name} must hold one table, but {paths[0]} and {path} differ in the columns "
                f"{listing(sorted(odd))}."
            )
        tables.append(table)
    if not tables:
        raise InputError(f"{name} must hold one table, and holds no file.")
    try:
        frame, notes = _as_frame(pa.concat_tables(tables, promote_options="permissive"))
    except (pa.ArrowTypeError, pa.ArrowInvalid) as error:
        raise InputError(f"The parts of {name} give a column different types. {error}") from None
    frame = frame.loc[:, ~frame.columns.str.startswith("__index_level_")]
    return frame, [f"Read {count_of(len(paths), 'Parquet part')} as one table.", *notes]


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


def _as_frame(table: Any) -> tuple[pd.DataFrame, list[str]]:
    """Convert an Arrow table to a frame without its nested columns, and a note that names them."""
    nested = [field.name for field in table.schema if pa.types.is_nested(field.type)]
    # As floats, which integers with gaps would otherwise become, long ids lose digits.
    whole = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    frame = table.drop_columns(nested).to_pandas(types_mapper=whole.get, split_blocks=True)
    return frame, [f"Skipped the nested columns {listing(nested)}."] if nested else []
