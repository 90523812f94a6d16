"""Parquet, Excel, SAS and R files."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from python_calamine import CalamineWorkbook

from pricing_core.errors import InputError, UnsettledError, count_of, listing
from pricing_core.portfolio.reading.layout import HEAD_ROWS, find_header
from pricing_core.portfolio.reading.limits import check_shape, check_size, open_archive, read_member
from pricing_core.spec.data import Reading

_SAS = b"\xc2\xea\x81\x60\xb3\x14\x11\xcf\xbd\x92\x08\x00\x09\xc7\x31\x8c\x18\x1f\x10\x11"
_FEWEST_TABLE_ROWS = 12
"""A shorter sheet beside a longer one is taken for notes."""
_MOST_SHEET_CELLS = 100_000_000


def read_binary(
    content: bytes, name: str, reading: Reading
) -> tuple[pd.DataFrame, list[str]] | None:
    """The table in one of these formats, and what was skipped. None for other content."""
    if content.startswith(b"PAR1"):
        with _reading(name, "Parquet file"):
            return _parquet(content, name)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        with _reading(name, "Excel workbook"):
            return _excel(content, name, reading)
    if content[12:32] == _SAS:
        with _reading(name, "SAS file"):
            return _sas(content, name, reading), []
    if re.match(rb"RD[ABX][23]\n|X\n\x00\x00\x00[\x02\x03]", content):
        with _reading(name, "R file"):
            return _r(content, name, reading)
    return None


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    """These parsers raise all manner of errors on a damaged file, a Rust panic among them."""
    try:
        yield
    except BaseException as error:
        if isinstance(error, InputError) or not (
            isinstance(error, Exception) or "Panic" in type(error).__name__
        ):
            raise
        raise InputError(f"{name} is a damaged, encrypted or incomplete {kind}.") from error


def _parquet(content: bytes, name: str) -> tuple[pd.DataFrame, list[str]]:
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
    about = file.metadata
    check_shape(name, about.num_rows, about.num_columns)
    check_size(
        name,
        sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)),
        len(content),
    )
    table = file.read()
    nested = [field.name for field in table.schema if pa.types.is_nested(field.type)]
    # As floats, which integers with gaps would otherwise become, long ids lose digits.
    frame = table.drop_columns(nested).to_pandas(
        types_mapper={pa.int64(): pd.Int64Dtype()}.get, split_blocks=True
    )
    return frame, [f"Skipped the nested columns {listing(nested)}."] if nested else []


def sheet_names(content: bytes) -> list[str]:
    """The sheets of a workbook; none for any other content."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        with suppress(InputError), _reading("", "workbook"):
            return CalamineWorkbook.from_filelike(io.BytesIO(content)).sheet_names
    return []


def _choose(
    lengths: Mapping[str, int], reading: Reading, name: str, what: str
) -> tuple[str, list[str]]:
    """The sheet or object that is asked for, or else the only one that is a table."""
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


def _excel(content: bytes, name: str, reading: Reading) -> tuple[pd.DataFrame, list[str]]:
    if content.startswith(b"PK"):
        _check_sheets(content, name)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    wanted = [reading.sheet] if reading.sheet in book.sheet_names else book.sheet_names
    sheets = {sheet: book.get_sheet_by_name(sheet) for sheet in wanted if sheet is not None}
    chosen, notes = _choose(
        {title: sheet.height for title, sheet in sheets.items()}, reading, name, "sheet"
    )
    check_shape(name, sheets[chosen].height, sheets[chosen].width)
    rows = sheets[chosen].to_python(skip_empty_area=False)
    head = [[_text(cell) for cell in row] for row in rows[: HEAD_ROWS + (reading.header_row or 0)]]
    header = find_header(head, reading, name)
    if header:
        notes.append(f"Skipped {count_of(header, 'row')} above the column names.")
    if header + 1 == len(rows):
        raise InputError(f"{name} has no rows.")
    columns = [
        (title, _column(cells))
        for title, cells in zip(head[header], zip(*rows[header + 1 :], strict=True), strict=True)
    ]
    columns = [(title, cells) for title, cells in columns if title or cells.notna().any()]
    frame = pd.concat([cells for _, cells in columns], axis="columns")
    return frame.set_axis([title for title, _ in columns], axis="columns"), notes


def _check_sheets(content: bytes, name: str) -> None:
    """A sheet is built as a full rectangle, so one stray cell far away could exhaust the memory."""
    archive = open_archive(content, name)
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            sheet = read_member(archive, member, name)
            last_row = re.match(
                rb'<row [^>]*?r="(\d+)"', sheet[max(sheet.rfind(b"<row "), 0) :][:300]
            )
            letters = {m.group(1) for m in re.finditer(rb'<c r="([A-Z]{2,3})\d[^>]*[^/]>', sheet)}
            width = max(
                (sum((c - 64) * 26**i for i, c in enumerate(word[::-1])) for word in letters),
                default=26,
            )
            if last_row and int(last_row.group(1)) * width > _MOST_SHEET_CELLS:
                raise InputError(
                    f"A sheet of {name} spans {int(last_row.group(1)):,} rows by {width:,} "
                    f"columns, and the limit is {_MOST_SHEET_CELLS:,} cells. Clear any stray "
                    "cells, or save it as CSV."
                )


def _text(cell: object) -> str:
    """A true number beside text gets a fourth decimal, so that 1.234 is not taken for 1234."""
    return re.sub(r"\.\d{3}$", r"\g<0>0", f"{cell:.15g}") if isinstance(cell, float) else str(cell)


def _column(cells: tuple[Any, ...]) -> pd.Series:
    """Numbers if the filled cells all are, and otherwise text."""
    if all(type(cell) in (int, float) or cell == "" for cell in cells):
        return _whole_if_possible(
            pd.Series([None if cell == "" else cell for cell in cells], dtype=float)
        )
    return pd.Series([None if cell == "" else _text(cell) for cell in cells], dtype="str")


def _whole_if_possible(values: pd.Series) -> pd.Series:
    """Excel, SAS and R hold an id of 17 as 17.0."""
    if values.dtype == float and (values.dropna() % 1 == 0).all() and values.abs().max() < 2**53:
        return values.astype("Int64")
    return values


def _sas(content: bytes, name: str, reading: Reading) -> pd.DataFrame:
    file: Any = pd.read_sas(
        io.BytesIO(content), format="sas7bdat", encoding=reading.encoding or "infer", iterator=True
    )
    with file:
        check_shape(name, file.row_count, file.column_count)
        if file.encoding == "infer":  # the file does not say, and that is SAS's own default
            file.encoding = "cp1252"
        frame: pd.DataFrame = file.read()
        if len(frame) < file.row_count:
            raise EOFError
    return frame.apply(_whole_if_possible)


def _r(content: bytes, name: str, reading: Reading) -> tuple[pd.DataFrame, list[str]]:
    import rdata  # slow to import

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes and encodings that it takes as they are
        parsed = rdata.parser.parse_data(
            content, extension=".rda" if content.startswith(b"RD") else ".rds"
        )
        own = {"Date": _r_days, "POSIXct": _r_seconds, "factor": _r_factor, "ordered": _r_factor}
        constructors: Any = {**rdata.conversion.DEFAULT_CLASS_MAP, **own}
        found = rdata.conversion.convert(
            parsed, constructors, default_encoding=reading.encoding or "utf8"
        )
    objects = found if isinstance(found, dict) else {name: found}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    chosen, notes = _choose(
        {key: len(frame) for key, frame in frames.items()}, reading, name, "data frame"
    )
    check_shape(name, *frames[chosen].shape)
    return frames[chosen].apply(_whole_if_possible), notes


def _r_days(days: Any, attributes: Mapping[str, Any]) -> Any:
    return pd.to_datetime(pd.Series(days), unit="D").array


def _r_seconds(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """Without its time zone, a local midnight is taken to be the nearest one in UTC."""
    moments, zone = (
        pd.to_datetime(pd.Series(seconds), unit="s", utc=True),
        attributes.get("tzone", [""])[0],
    )
    return (
        (moments.dt.tz_convert(str(zone)) if zone else moments.dt.round("D"))
        .dt.tz_localize(None)
        .array
    )


def _r_factor(codes: Any, attributes: Mapping[str, Any]) -> Any:
    """As text, since R allows NA as a level and pandas does not."""
    return pd.array([None, *attributes["levels"]], dtype="str").take(np.ma.filled(codes, 0))
