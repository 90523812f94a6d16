"""Tables as CSV, and files that are written whole or not at all."""

import io
import os
import shutil
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any
from uuid import uuid4

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from pricing_core.arrays import in_threads
from pricing_core.errors import InputError
from pricing_core.portfolio.cells import stored_type

_BLOCK_ROWS = 2**15
_FORMULA_START = r"^(?=[=@\t\r]|[+-](?![\d.,]*$))"
"""Matches before text that a spreadsheet could run as a formula. A signed number is spared."""


Writer = Callable[[IO[bytes]], object]
"""Writes one file's content to a stream."""


def write_csv(
    frame: pd.DataFrame, stream: IO[bytes], *, for_spreadsheet: bool = False, header: bool = True
) -> None:
    """Write a frame as UTF-8 CSV, without its index and without rounding its numbers.

    `for_spreadsheet` adds a byte-order mark for Excel, and puts an apostrophe before text that a
    spreadsheet would run as a formula. Leave it off for files that are joined on their ids.
    """
    if for_spreadsheet:
        stream.write(b"\xef\xbb\xbf")
    worded = [name for name in frame.columns if stored_type(frame[name]).kind not in "iuf"]

    def lines(start: int) -> Any:
        rows, written = frame.iloc[start : start + _BLOCK_ROWS], pa.BufferOutputStream()
        texts = rows[worded].astype("str")
        texts = texts.replace(_FORMULA_START, "'", regex=True) if for_spreadsheet else texts
        rows = rows.assign(**{name: texts[name] for name in worded})
        options = pyarrow.csv.WriteOptions(include_header=header and not start, batch_size=8192)
        pyarrow.csv.write_csv(pa.Table.from_pandas(rows, preserve_index=False), written, options)
        return written.getvalue()

    starts = range(0, max(len(frame), 1), _BLOCK_ROWS)
    for first in range(0, len(starts), 8):
        for block in in_threads(lines, starts[first : first + 8], rows=len(frame)):
            stream.write(block)


def content_of(writer: Writer) -> bytes:
    """Run a writer in memory, and return the bytes that it wrote."""
    buffer = io.BytesIO()
    writer(buffer)
    return buffer.getvalue()


def write_files(folder: Path, files: Mapping[str, Writer], outdated: Iterable[str] = ()) -> None:
    """Write files into a folder and remove the `outdated` ones: all of it, or nothing.

    The new files are drafted first. If one cannot take its place, as when Excel holds the old one
    open, those before it are put back. The folder is made if need be, and an error of the file
    system is raised as an `InputError`.
    """
    # Not a temporary directory, whose private permissions Windows would pass on to the files.
    name, scratch = next(iter(files)), folder / f".draft-{uuid4().hex[:8]}"
    try:
        scratch.mkdir(parents=True)
        for name, writer in files.items():
            with (scratch / name).open("wb") as stream:
                writer(stream)
        with ExitStack() as undo:
            for name in (*files, *outdated):
                _put(scratch / name, folder / name, undo)
            undo.pop_all()
    except OSError as error:
        advice = " Close it if another program has it open." * isinstance(error, PermissionError)
        raise InputError(
            f"Cannot write {name} in {folder}: {error.strerror or error}.{advice} "
            "No file is changed."
        ) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _put(draft: Path, target: Path, undo: ExitStack) -> None:
    """Replace the target by its draft or, without one, remove it. `undo` gets the way back."""
    earlier = draft.with_name(f"earlier-{draft.name}")
    if existed := target.exists():
        with suppress(OSError):  # not every disk has links
            if os.name == "posix":  # Windows could not remove a link to a file that is open
                earlier.hardlink_to(target)
        if not earlier.exists():
            shutil.copy2(target, earlier)
    if draft.exists():
        draft.replace(target)
    else:
        target.unlink(missing_ok=True)
    if existed:
        undo.callback(earlier.replace, target)
    else:
        undo.callback(target.unlink, missing_ok=True)
