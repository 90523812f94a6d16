"""How large a file may be, and unpacking that stops there."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from pricing_core.errors import InputError, listing

MOST_BYTES = 6 * 2**30
"""Of a file, and of what it unpacks to."""
MOST_ROWS = 50_000_000
MOST_COLUMNS = 2000
MOST_CELLS = 1_000_000_000
_FREE_BYTES, _MOST_RATIO = 2**28, 200
"""Beyond 256 MB, content may be this many times its packed size. Real tables reach about 20."""

_STREAMS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ": ("xz", lzma.open),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table that is too large, before it is built."""
    for found, most, what in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if found > most:
            raise InputError(f"{name} has {found:,} {what}, and the limit is {most:,}.")


def check_size(name: str, unpacked: int, packed: int) -> None:
    """Refuse content that is too large, or implausibly large for its packed size."""
    most = min(MOST_BYTES, max(_FREE_BYTES, _MOST_RATIO * packed))
    if unpacked > most:
        raise InputError(
            f"{name} holds more than {most / 2**20:,.0f} MB of data, the limit for a file of its "
            "size."
        )


def open_archive(content: bytes, name: str) -> zipfile.ZipFile:
    """A zip archive whose members are within the limits."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except _DAMAGE:
        raise InputError(f"{name} is a damaged or incomplete zip archive or workbook.") from None
    check_size(name, sum(member.file_size for member in archive.infolist()), len(content))
    return archive


def read_member(archive: zipfile.ZipFile, member: str, name: str) -> bytes:
    """One file of an archive. No more is read than its entry declares."""
    try:
        with archive.open(member) as stream:
            return _read_all(stream, name, MOST_BYTES)
    except _DAMAGE:
        raise InputError(f"{name} is a damaged or encrypted zip archive.") from None


def unpack(content: bytes, name: str) -> bytes:
    """The content of a compressed file or of a zip archive's one file; anything else as it is."""
    check_size(name, len(content), len(content))
    for mark, (kind, opener) in _STREAMS.items():
        if content.startswith(mark):
            try:
                with opener(io.BytesIO(content)) as stream:
                    return _read_all(stream, name, len(content))
            except _DAMAGE:
                raise InputError(f"{name} is a damaged or incomplete {kind} file.") from None
    if content.startswith(b"PK\x03\x04"):
        archive = open_archive(content, name)
        members = [
            m
            for m in archive.namelist()
            if not m.endswith(("/", ".DS_Store")) and "__MACOSX" not in m
        ]
        if not any(member.startswith("xl/") for member in members):
            if len(members) != 1:
                raise InputError(
                    f"{name} must hold one table, and holds {listing(members) or 'no file'}."
                )
            return read_member(archive, members[0], name)
    return content


def _read_all(stream: IO[bytes], name: str, packed: int) -> bytes:
    whole = io.BytesIO()
    while chunk := stream.read(2**24):
        check_size(name, whole.tell() + len(chunk), packed)
        whole.write(chunk)
    return whole.getvalue()
