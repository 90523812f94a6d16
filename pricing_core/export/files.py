"""Tables as CSV, and files that are written whole or not at all."""

import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from pricing_core.errors import InputError

_FORMULA_START = r"^(?=[=@\t\r]|[+-](?![\d.]*$))"


Writer = Callable[[IO[bytes]], object]
"""Writes one file's content to a stream."""


def write_csv(frame: pd.DataFrame, stream: IO[bytes], *, for_spreadsheet: bool = False) -> None:
    """UTF-8 CSV with every digit.

    `for_spreadsheet` marks the encoding for Excel, and puts an apostrophe before text that a
    spreadsheet would run as a formula. Files that are joined on their ids are left verbatim.
    """
    texts = frame.select_dtypes(exclude="number").astype("str")
    if for_spreadsheet:
        texts = texts.replace(_FORMULA_START, "'", regex=True)
        stream.write(b"\xef\xbb\xbf")
    frame = frame.assign(**{name: texts[name] for name in texts.columns})
    pyarrow.csv.write_csv(pa.Table.from_pandas(frame, preserve_index=False), stream)


def content_of(writer: Writer) -> bytes:
    """What a writer writes."""
    buffer = io.BytesIO()
    writer(buffer)
    return buffer.getvalue()


def write_files(folder: Path, files: Mapping[str, Writer]) -> None:
    """Write files into a folder. Earlier versions stay until all the new ones are on disk."""
    drafts = {name: folder / f".{name}.part" for name in files}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for name, writer in files.items():
                with drafts[name].open("wb") as stream:
                    writer(stream)
            for name, draft in drafts.items():
                draft.replace(folder / name)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {', '.join(files)} in {folder}: {error.strerror}."
        ) from None
