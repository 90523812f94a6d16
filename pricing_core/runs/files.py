"""One table that a user brought: a path, an upload or a frame, and its copy in a project."""

import hashlib
import io
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Annotated, Any
from weakref import WeakValueDictionary

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from pydantic import Field

from pricing_core.errors import InputError, UnsettledError
from pricing_core.memo import lazy
from pricing_core.portfolio.reading.binary import sheet_names
from pricing_core.portfolio.reading.compact import read_compact
from pricing_core.portfolio.reading.database import Database, name_of, refuse_address, whole_frame
from pricing_core.portfolio.reading.files import Data, files_of, parse_table
from pricing_core.portfolio.reading.limits import check_shape
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import Reading
from pricing_core.stored import Stored

BLOB = r"[0-9a-f]{64}\.(parquet|original)"
Blob = Annotated[str, Field(pattern=f"^{BLOB}$")]
"""A stored file, which is named by its SHA-256."""
_IN_USE: WeakValueDictionary[bytes, pd.DataFrame] = WeakValueDictionary()
"""By the digest of its stored copy, each frame that some tab holds, for others to share."""


class KeptTable(Stored):
    """A table as it was read, and the upload that it can be read from in another way."""

    name: str
    sha256: str
    table: Blob
    original: Blob | None
    reading: Reading
    separator: str | None
    notes: tuple[str, ...]
    sheets: tuple[str, ...]


class File:
    """A table from an upload's `content`, or from `data`: a path or a frame.

    It remembers its last reading. An upload is kept, to be read again under other settings.
    """

    def __init__(
        self,
        name: str,
        content: bytes | Callable[[], bytes] = b"",
        *,
        data: str | PathLike[str] | pd.DataFrame | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self.name, self._content, self._data, self._notes = name, content, data, notes
        self._read: tuple[Reading, Table] | None = None
        self._offered: tuple[str, ...] = ()
        self.kept: KeptTable | None = None
        """How it was last stored."""

    @classmethod
    def of(cls, data: Data) -> "File":
        """A path, a frame or a query, as the library and the command take them."""
        if isinstance(data, pd.DataFrame):
            return cls(f"a frame of {len(data):,} rows", data=data)
        if isinstance(data, Database):  # read at once, so that its address is not kept
            frame, notes = whole_frame(data)
            return cls(name_of(data), data=frame, notes=notes)
        refuse_address(data)
        return cls(Path(data).name, data=data)

    @classmethod
    def restored(cls, kept: KeptTable, fetch: Callable[[str], bytes]) -> "File":
        """From a project's stored copy. The original is fetched only if the reading changes."""
        content, original = fetch(kept.table), kept.original
        if (frame := _IN_USE.get(key := hashlib.sha256(content).digest())) is None:
            frame = _IN_USE[key] = frame_in(content, kept.name)
        file = (
            cls(kept.name, data=frame)
            if original is None
            else cls(kept.name, lambda: fetch(original))
        )
        file._read = (
            kept.reading,
            Table(frame, kept.reading, separator=kept.separator, notes=kept.notes),
        )
        file.kept, file.sha256, file._offered = kept, kept.sha256, kept.sheets
        return file

    @property
    def content(self) -> bytes:
        """The bytes that were uploaded."""
        return self._content if isinstance(self._content, bytes) else self._content()

    def hold(self) -> None:
        """Fetch a stored original now, so that the file outlives the project's copy of it."""
        self._content = self.content

    @property
    def sheets(self) -> tuple[str, ...]:
        """The sheets, or R objects, to choose from."""
        return self._offered or (() if self.kept else tuple(sheet_names(self.content)))

    @lazy
    def sha256(self) -> str:
        """Of the file's bytes, of a folder's parts and their names, or of a frame's cells."""
        digest, data = hashlib.sha256(), self._data
        if data is None:
            digest.update(self.content)
        elif isinstance(data, pd.DataFrame):
            cells = pd.util.hash_pandas_object(data.astype(mixed_as_text(data)), index=False)
            digest.update(repr(list(data.columns)).encode() + cells.to_numpy().tobytes())
        else:
            for file in files_of(path := Path(data)):
                if file != path:  # a part's folders hold values of its rows
                    digest.update(file.relative_to(path).as_posix().encode())
                with file.open("rb") as stream:
                    hashlib.file_digest(stream, lambda: digest)
        return digest.hexdigest()

    def table(self, reading: Reading) -> Table:
        """The table under these settings. A file that can be read in several ways is refused."""
        if self._read is None or self._read[0] != reading:
            try:
                table = (
                    parse_table(self.content, self.name, reading)
                    if self._data is None
                    else read_compact(self._data, reading)
                )
            except UnsettledError as doubt:
                self._offered = doubt.options or self._offered
                raise
            self._read = reading, table.changed(notes=(*self._notes, *table.notes))
        return self._read[1]

    def store(
        self, reading: Reading, has: Callable[[str], bool], put: Callable[[bytes, str], str]
    ) -> KeptTable:
        """Write the table and any original with `put`, unless `has` finds this reading stored."""
        kept, table = self.kept, self.table(reading)
        if kept and kept.reading == reading and has(kept.table):
            return kept
        self._offered, mixed = self.sheets, mixed_as_text(table.frame)
        content = table.frame.astype(mixed).to_parquet()
        if not mixed:
            _IN_USE[hashlib.sha256(content).digest()] = table.frame
        self.kept = KeptTable(
            name=self.name,
            sha256=self.sha256,
            table=put(content, "parquet"),
            original=put(self.content, "original") if self._data is None else None,
            reading=reading,
            separator=table.separator,
            notes=table.notes,
            sheets=self._offered,
        )
        return self.kept


def frame_in(content: bytes, name: str) -> pd.DataFrame:
    """The frame in a Parquet file of a project. `name` is for messages."""
    try:
        layout = pyarrow.parquet.read_metadata(io.BytesIO(content))
        check_shape(name, layout.num_rows, layout.num_columns)
        frame = pd.read_parquet(io.BytesIO(content))
    except InputError:
        raise
    except (pa.ArrowException, ValueError, KeyError, OSError):
        frame = pd.DataFrame()
    if frame.empty or not pd.api.types.is_integer_dtype(frame.index):
        raise InputError(f"The project's copy of {name} is damaged.")
    return frame


def mixed_as_text(frame: pd.DataFrame) -> dict[Any, str]:
    """The types that make a frame's columns of Python objects text, as a `Table` reads them."""
    return {name: "str" for name, dtype in frame.dtypes.items() if dtype == "object"}
