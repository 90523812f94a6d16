"""Recognises a binary format by its first bytes, and reports a damaged file in plain words."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import pandas as pd

from pricing_core.errors import InputError
from pricing_core.portfolio.reading import arrow, excel, r, statistical
from pricing_core.spec.data import Reading

Reader = Callable[[bytes, str, Reading], tuple[pd.DataFrame, list[str]]]
"""Takes a file's content, name and settings. Returns its frame, and notes on what was assumed."""

_WORKBOOK = rb"PK\x03\x04|\xd0\xcf\x11\xe0"
_FORMATS: dict[bytes, tuple[str, Reader]] = {
    rb"PAR1": ("Parquet file", arrow.read_parquet),
    rb"ARROW1\0|FEA1\0|\xff\xff\xff\xff": ("Feather file", arrow.read_feather),
    _WORKBOOK: ("Excel workbook", excel.read_workbook),
    rb".{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf": ("SAS file", statistical.read_sas),
    rb"HEADER RECORD\*{7}LIB": ("SAS transport file", statistical.read_transport),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": ("Stata file", statistical.read_stata),
    rb"\$FL[23]": ("SPSS file", statistical.read_spss),
    rb"RD[ABX][23]\r?\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n": ("R file", r.read_r),
}


def binary_format(content: bytes) -> tuple[str, Reader] | None:
    """The name and the reader of the format that the first bytes show. None for text."""
    return next((held for mark, held in _FORMATS.items() if re.match(mark, content, re.S)), None)


def sheet_names(content: bytes) -> list[str]:
    """The sheets of a workbook; none for any other content."""
    if re.match(_WORKBOOK, content):
        with suppress(InputError), plain_damage("", "workbook"):
            return excel.opened(content).sheet_names
    return []


@contextmanager
def plain_damage(name: str, kind: str) -> Iterator[None]:
    """Turn a parser's error inside the block into an `InputError` that calls the file damaged.

    The parsers raise all manner of errors, a Rust panic among them. An `InputError`, a
    `MemoryError` or an interrupt passes unchanged.
    """
    try:
        yield
    except BaseException as error:
        if isinstance(error, InputError | MemoryError) or not (
            isinstance(error, Exception) or "Panic" in type(error).__name__
        ):
            raise
        raise InputError(f"{name} is a damaged, encrypted or incomplete {kind}.") from error
