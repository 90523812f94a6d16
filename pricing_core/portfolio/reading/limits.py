"""The limits on a file's size, and decompression that stops when they are passed."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from pricing_core.errors import InputError

MOST_BYTES = 6 * 2**30
"""The largest size of a file, and of what it unpacks to: 6 GB."""
MOST_ROWS = 50_000_000
_MOST_TITLE_LINES = 10_000
_CHUNK = 2**24
MOST_COLUMNS = 2000
MOST_CELLS = 1_000_000_000
_FREE_BYTES, _MOST_RATIO = 2**28, 200
"""Beyond 256 MB, content may be this many times its packed size. Real tables reach about 20."""

IsText = Callable[[bytes], bool]
"""Tells from the first bytes whether content is text, whose lines are rows."""

_STREAMS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ": ("xz", lzma.open),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def check_shape(name: str, rows: int, columns: int) -> None:
    """Raise an `InputError` for a table with too many rows, columns or cells."""
    for found, most, what in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if found > most:
            raise InputError(f"{name} has {found:,} {what}, and the limit is {most:,}.")


def check_size(name: str, unpacked: int, packed: int) -> None:
    """Raise an `InputError` if content is too large. Both sizes are in bytes.

    The limit on `unpacked` is 200 times `packed`, but at least 256 MB and at most `MOST_BYTES`.
    """
    most = min(MOST_BYTES, max(_FREE_BYTES, _MOST_RATIO * packed))
    if unpacked > most:
        raise InputError(
            f"{name} holds more than {most / 2**20:,.0f} MB of data, the limit for a file of its "
            "size."
        )


def open_archive(content: bytes, name: str) -> zipfile.ZipFile:
    """Open a zip archive, refusing it if damaged or if its declared sizes fail `check_size`."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except _DAMAGE:
        raise InputError(f"{name} is a damaged or incomplete zip archive or workbook.") from None
    check_size(name, sum(member.file_size for member in archive.infolist()), len(content))
    return archive


def read_member(
    archive: zipfile.ZipFile, member: str, name: str, is_text: IsText = lambda _: False
) -> bytes:
    """The content of one file of an archive. No more is read than its entry declares."""
    try:
        with archive.open(member) as stream:
            return _read_all(stream, name, MOST_BYTES, is_text)
    except _DAMAGE:
        raise InputError(f"{name} is a damaged or encrypted zip archive.") from None


def unpack(content: bytes, name: str, is_text: IsText) -> bytes:
    """Decompress gzip, bzip2 or xz content within the limits, and return any other as it is."""
    check_size(name, len(content), len(content))
    for mark, (kind, opener) in _STREAMS.items():
        if content.startswith(mark):
            try:
                with opener(io.BytesIO(content)) as stream:
                    return _read_all(stream, name, len(content), is_text)
            except _DAMAGE:
                raise InputError(f"{name} is a damaged or incomplete {kind} file.") from None
    return content


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """A file as a stream, decompressed if it is gzip, bzip2 or xz. No limit applies."""
    kind = None
    try:
        with path.open("rb") as file, ExitStack() as stack:
            found = (held for mark, held in _STREAMS.items() if file.peek(8).startswith(mark))
            kind, opener = next(found, (None, None))
            yield stack.enter_context(opener(file)) if opener else file
    except _DAMAGE as error:
        if kind:
            raise InputError(f"{path.name} is a damaged or incomplete {kind} file.") from None
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None


def count_lines(content: bytes) -> int:
    """Count the line endings in text, be they line feeds, carriage returns or both.

    Each megabyte counts whichever of the two it has more of, so the result can be slightly off.
    """
    data = np.frombuffer(content, np.uint8)
    blocks = (data[at : at + 2**20] for at in range(0, len(data), 2**20))
    return sum(int(max(np.count_nonzero(block == end) for end in b"\n\r")) for block in blocks)


def _read_all(stream: IO[bytes], name: str, packed: int, is_text: IsText) -> bytes:
    """Read a stream in chunks, refusing it as soon as it has too many bytes or lines of text."""
    whole, lines, counted = io.BytesIO(), 0, None
    while chunk := stream.read(_CHUNK):
        check_size(name, whole.tell() + len(chunk), packed)
        if counted := is_text(chunk) if counted is None else counted:
            lines += (ended := count_lines(chunk))
            if not ended and len(chunk) == _CHUNK:
                raise InputError(f"{name} does not look like a table: a line is too long.")
        if lines > MOST_ROWS + _MOST_TITLE_LINES:
            raise InputError(f"{name} has more than {MOST_ROWS:,} rows, which is the limit.")
        whole.write(chunk)
    return whole.getvalue()
