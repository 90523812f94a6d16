"""Tables as CSV, and files that are written whole or not at all."""

import io
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from pricing_core.errors import InputError

_FORMULA_START = r"^(?=[=@\t\r]|[+-](?![\d.]*$))"


def to_csv(frame: pd.DataFrame, *, for_spreadsheet: bool = False) -> bytes:
    """UTF-8 CSV with every digit.

    `for_spreadsheet` marks the encoding for Excel, and puts an apostrophe before text that a
    spreadsheet would run as a formula. Files that are joined on their ids are left verbatim.
    """
    texts = frame.select_dtypes(exclude="number").astype("str")
    if for_spreadsheet:
        texts = texts.replace(_FORMULA_START, "'", regex=True)
    buffer = io.BytesIO()
    buffer.write(b"\xef\xbb\xbf" if for_spreadsheet else b"")
    frame = frame.assign(**{name: texts[name] for name in texts.columns})
    pyarrow.csv.write_csv(pa.Table.from_pandas(frame, preserve_index=False), buffer)
    return buffer.getvalue()


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write files into a folder. Earlier versions stay until all the new ones are on disk."""
    drafts = {name: folder / f".{name}.part" for name in files}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for name, content in files.items():
                drafts[name].write_bytes(content)
            for name, draft in drafts.items():
                draft.replace(folder / name)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {', '.join(files)} in {folder}: {error.strerror}."
        ) from None
