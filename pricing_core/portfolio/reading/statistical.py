"""Reads SAS, Stata and SPSS files."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from pricing_core.errors import listing
from pricing_core.portfolio.cells import level_label
from pricing_core.portfolio.distinct import whole_if_possible
from pricing_core.portfolio.reading.limits import MOST_ROWS, check_shape
from pricing_core.portfolio.roles import is_named_for
from pricing_core.spec.data import Reading


def read_sas(content: bytes, name: str, reading: Reading) -> tuple[pd.DataFrame, list[str]]:
    """Read a sas7bdat file, without the rows that are marked as deleted.

    If ReadStat rejects the file and it has no deleted rows, pandas reads it instead.
    """
    try:
        return _read(pyreadstat.read_sas7bdat, content, name, reading)
    except pyreadstat.ReadstatError:
        # pandas takes files that ReadStat is too strict for, but would return deleted rows.
        word, sizes = 8 if content[32] == 0x33 else 4, content.index(b"\xf7" * 4)
        if any(content[sizes + 7 * word : sizes + 8 * word]):  # their number
            raise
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
    return frame.apply(whole_if_possible), []


def read_transport(content: bytes, name: str, reading: Reading) -> tuple[pd.DataFrame, list[str]]:
    """Read a SAS transport (xpt) file.

    The format states no number of rows. It is written in records of 80 bytes, so a file whose
    length is no multiple of 80 is refused as cut off.
    """
    if len(content) % 80:
        raise EOFError
    return _read(pyreadstat.read_xport, content, name, reading)


def read_stata(content: bytes, name: str, reading: Reading) -> tuple[pd.DataFrame, list[str]]:
    """Read a Stata (dta) file, in which every kind of missing value becomes a blank."""
    return _read(pyreadstat.read_dta, content, name, reading)


def read_spss(content: bytes, name: str, reading: Reading) -> tuple[pd.DataFrame, list[str]]:
    """Read an SPSS (sav) file, in which a value that is declared missing becomes a blank."""
    return _read(pyreadstat.read_sav, content, name, reading)


def _read(
    reader: Callable[..., Any], content: bytes, name: str, reading: Reading
) -> tuple[pd.DataFrame, list[str]]:
    """Read a file with a pyreadstat reader, and replace the codes of factors by their labels."""
    _, about = reader(io.BytesIO(content), metadataonly=True, encoding=reading.encoding)
    check_shape(name, about.number_rows or 0, about.number_columns)
    options = {"row_limit": MOST_ROWS + 1} if about.number_rows is None else {}
    try:
        frame, about = reader(io.BytesIO(content), encoding=reading.encoding, **options)
    except UnicodeDecodeError:  # older formats do not state theirs
        frame, about = reader(io.BytesIO(content), encoding="cp1252", **options)
    check_shape(name, *frame.shape)
    labelled = []
    for column in frame:
        values, labels = frame[column], about.variable_value_labels.get(column)
        if labels and _are_levels(column, values, labels):
            frame[column] = _labelled(values, labels)
            labelled.append(repr(column))
        elif about.readstat_variable_types[column] == "float":
            frame[column] = values.astype(np.float32)
        elif values.dtype == object and pd.api.types.infer_dtype(values) == "integer":
            frame[column] = values.astype("Int64")
        else:
            frame[column] = whole_if_possible(values)
    notes = [f"The codes of {listing(labelled)} are read as their labels."]
    return frame, notes * bool(labelled)


def _are_levels(column: str, values: pd.Series, labels: dict[Any, str]) -> bool:
    """Whether a column's codes are to be replaced by their value labels.

    Every value must have a label, which rules out an age with a label only for 99. A column that is
    named for exposure, claims, amount, territory or period keeps its codes.
    """
    if is_named_for(column, "exposure", "claims", "amount", "territory", "period"):
        return False
    return bool(values.notna().any() and values.dropna().isin(list(labels)).all())


def _labelled(values: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """Replace codes by their labels, as categories that are ordered if the codes are numbers.

    Codes that share a label stay apart, each with its code in brackets.
    """
    codes = sorted(values.dropna().unique())
    texts = pd.Series([labels[code].strip() or level_label(code) for code in codes])
    names = [
        f"{text} ({level_label(code)})" if shared else text
        for code, text, shared in zip(codes, texts, texts.duplicated(keep=False), strict=True)
    ]
    kind = pd.CategoricalDtype(names, ordered=not isinstance(codes[0], str))
    return values.map(dict(zip(codes, names, strict=True))).astype(kind)
