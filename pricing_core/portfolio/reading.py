"""Files into frames. A text file's cells stay text, so that no code or id is altered."""

import codecs
import csv
import gzip
import io
import zlib
from collections import Counter
from os import PathLike
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from pricing_core.errors import InputError, listing
from pricing_core.stored import read_bytes

Data = str | PathLike[str] | pd.DataFrame

_SEPARATORS = ",;\t|"
_OTHER_FORMATS = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"%PDF": "a PDF",
}


def read_frame(data: Data) -> pd.DataFrame:
    """The rows of a CSV, gzipped CSV or Parquet file, or of a frame."""
    if isinstance(data, pd.DataFrame):
        return _tidy(data, "The frame")
    return parse_file(read_bytes(data), Path(data).name)


def parse_file(content: bytes, name: str) -> pd.DataFrame:
    """The rows in a file's content. Its first bytes tell the format; `name` is for messages."""
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{name} is a damaged or incomplete gzip file.") from None
    if content.startswith(b"PAR1"):
        return _tidy(_parse_parquet(content, name), name)
    return _tidy(_parse_text(_as_utf8(content, name), name), name)


def _parse_parquet(content: bytes, name: str) -> pd.DataFrame:
    try:
        table = pyarrow.parquet.ParquetFile(pa.BufferReader(content)).read()
    except (pa.ArrowException, OSError):
        raise InputError(f"{name} is a damaged or incomplete Parquet file.") from None
    nested = [field.name for field in table.schema if pa.types.is_nested(field.type)]
    # As floats, which integers with gaps would otherwise become, long ids lose digits.
    frame: pd.DataFrame = table.drop_columns(nested).to_pandas(
        types_mapper={pa.int64(): pd.Int64Dtype()}.get
    )
    return frame


def _as_utf8(content: bytes, name: str) -> bytes:
    wanted = "Save it as CSV (UTF-8) or Parquet."
    for mark, description in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise InputError(f"{name} is {description}. {wanted}")
    try:
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            content = content.decode("utf-16").encode()
        if b"\x00" in content[:4096]:
            raise InputError(f"{name} is neither CSV nor Parquet. {wanted}")
        if not content.isascii():
            content.decode()
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name} is not UTF-8 text: see line {line:,}. {wanted}") from None
    return content.removeprefix(codecs.BOM_UTF8)


def _parse_text(content: bytes, name: str) -> pd.DataFrame:
    content = content.lstrip(b"\r\n")
    if not content or content.isspace():
        raise InputError(f"{name} is empty.")
    start = content[: 1 << 17].decode(errors="ignore")
    try:
        headers = {
            separator: next(csv.reader(io.StringIO(start, newline=""), delimiter=separator))
            for separator in _SEPARATORS
        }
    except csv.Error:
        raise InputError(f"{name} does not start with a line of column names.") from None
    separator = max(headers, key=lambda candidate: len(headers[candidate]))
    ragged = []

    def refuse(row: pyarrow.csv.InvalidRow) -> str:
        ragged.append(row)
        return "error"

    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(content if content.endswith((b"\n", b"\r")) else content + b"\n"),
            # Only a single thread knows the number of the line that it is on.
            read_options=pyarrow.csv.ReadOptions(use_threads=False),
            parse_options=pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, invalid_row_handler=refuse
            ),
            convert_options=pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(headers[separator], pa.string())
            ),
        )
    except pa.ArrowException as error:
        if not ragged:
            raise InputError(f"{name} cannot be read as CSV: {error}") from None
        raise InputError(
            f"Line {ragged[0].number:,} of {name} has {ragged[0].actual_columns} fields, but its "
            f"first line has {ragged[0].expected_columns}. The first line must name the columns, "
            "and every other line must be one policy."
        ) from None
    frame: pd.DataFrame = table.to_pandas()
    return frame


def _tidy(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    if frame.empty:
        raise InputError(f"{name} has no rows.")
    named = [level for level in frame.index.names if level is not None and level not in frame]
    frame = frame.reset_index(named) if named else frame
    headers = [
        str(header).strip() or f"column {position}"
        for position, header in enumerate(frame.columns, start=1)
    ]
    repeated = [header for header, times in Counter(headers).items() if times > 1]
    if repeated:
        raise InputError(
            f"{name} has more than one column named {listing(map(repr, repeated))}. "
            "Give each column its own name."
        )
    return frame.set_axis(headers, axis="columns").reset_index(drop=True)
