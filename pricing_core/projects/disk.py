"""The data folder: one SQLite file, and a folder of files for each project.

A file is whole on disk before the transaction that names it commits, and is removed only after
the one that drops it. So a crash or a full disk leaves the last saved state.
"""

import hashlib
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from pricing_core.errors import InputError
from pricing_core.resources import DATA_FOLDER
from pricing_core.stored import check_format_version

FORMAT_VERSION = 2

_FORMAT_1 = (
    """projects (id TEXT PRIMARY KEY, owner TEXT NOT NULL, name TEXT NOT NULL, notes TEXT NOT NULL,
       spec TEXT NOT NULL, manifest TEXT NOT NULL, revision INTEGER NOT NULL,
       changed TEXT NOT NULL, link TEXT UNIQUE)""",
    """versions (project TEXT REFERENCES projects ON DELETE CASCADE, name TEXT, author TEXT,
       made TEXT, content TEXT, PRIMARY KEY (project, name))""",
    "history (project TEXT REFERENCES projects ON DELETE CASCADE, at TEXT, user TEXT, what TEXT)",
    """shares (project TEXT REFERENCES projects ON DELETE CASCADE, user TEXT, access TEXT,
       PRIMARY KEY (project, user))""",
)
_TO_FORMAT_2 = (
    "ALTER TABLE history ADD COLUMN spec TEXT",
    """UPDATE history SET spec = (SELECT spec FROM projects WHERE id = project)
       WHERE rowid IN (SELECT max(rowid) FROM history GROUP BY project)""",
    """CREATE TABLE validations (project TEXT REFERENCES projects ON DELETE CASCADE, digest TEXT,
       content TEXT, PRIMARY KEY (project, digest))""",
)
"""A line of the history has the spec that it led to, and a project has its last validations."""


class StorageError(InputError):
    """The data folder cannot be read or written."""


class Disk:
    """A data folder, which is made when it is first used.

    It is `folder` if given, else the one in `TARIFF_DATA_DIR`, else `~/.tariff-workbench`. A stored
    file is called a blob, and is named by `blob_name`.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder or Path(
            os.environ.get(DATA_FOLDER) or Path.home() / ".tariff-workbench"
        )

    @contextmanager
    def transaction(self, *, writing: bool = False) -> Iterator[sqlite3.Connection]:
        """Open the database for one transaction, which commits only if the block raises nothing.

        With `writing`, the write lock is taken at the start, waiting up to 30 seconds for it.
        Errors of the file system and of SQLite are raised as `StorageError`.
        """
        with self._plain_errors():
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            with closing(
                sqlite3.connect(self.folder / "projects.sqlite", timeout=30, isolation_level=None)
            ) as database:
                database.row_factory = sqlite3.Row
                database.executescript("PRAGMA foreign_keys = ON; PRAGMA secure_delete = ON")
                self._prepare(database)
                database.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
                yield database
                database.execute("COMMIT")

    def files_of(self, project: str) -> Path:
        """A project's folder."""
        return self.folder / "projects" / project

    def fetch(self, project: str, blob: str) -> bytes:
        """A stored file's content. Raises `StorageError` if it fails the digest in its name."""
        try:
            content = (self.files_of(project) / blob).read_bytes()
        except OSError as error:
            raise StorageError(f"A file of the project cannot be read: {error.strerror}.") from None
        if blob_name(content, blob.partition(".")[2]) != blob:
            raise StorageError(
                "A file of the project is damaged. Restore the data folder from a backup."
            )
        return content

    @contextmanager
    def drafts(self, project: str) -> Iterator["Drafts"]:
        """Yield a `Drafts` for writing a project's new files ahead of a transaction.

        Any draft that has not been settled by the end of the block is deleted.
        """
        drafts = Drafts(self.files_of(project))
        try:
            with self._plain_errors():
                yield drafts
        finally:
            for draft in drafts.waiting.values():
                with suppress(OSError):
                    draft.unlink()

    def sweep(self, project: str, kept: set[str]) -> None:
        """Delete a project's files that are not in `kept`, and drafts that are over a day old.

        A younger draft may belong to a save in progress. Call this inside a writing transaction, so
        that no other save settles its files meanwhile.
        """
        with suppress(OSError):
            for path in self.files_of(project).iterdir():
                fresh = path.suffix == ".part" and time.time() - path.stat().st_mtime < 86_400
                if path.is_file() and path.name not in kept and not fresh:
                    path.unlink()

    def _prepare(self, database: sqlite3.Connection) -> None:
        """Create the tables of a new database, or bring those of an older format up to date."""
        if database.execute("PRAGMA user_version").fetchone()[0] == FORMAT_VERSION:
            return
        database.execute("BEGIN IMMEDIATE")  # another process may be doing the same
        found = database.execute("PRAGMA user_version").fetchone()[0]
        try:
            check_format_version(found or 1, FORMAT_VERSION, "data folder")
        except InputError as error:
            raise StorageError(str(error)) from None
        first = [f"CREATE TABLE IF NOT EXISTS {table}" for table in _FORMAT_1]
        first.append("CREATE INDEX IF NOT EXISTS by_project ON history (project)")
        for step in (first, _TO_FORMAT_2)[found:]:
            for statement in step:
                database.execute(statement)
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        database.execute("COMMIT")

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StorageError(f"The data folder cannot be written: {error.strerror}.") from None
        except sqlite3.OperationalError as error:
            raise StorageError(f"The data folder cannot be used: {error}.") from None
        except sqlite3.DatabaseError as error:
            raise StorageError(
                f"The data folder's projects.sqlite is damaged ({error}). Restore it from a backup."
            ) from None


class Drafts:
    """New files of one project, held under temporary `.part` names until `settle` is called."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.waiting = folder, dict[str, Path]()

    def has(self, blob: str) -> bool:
        """Whether the project has a file already."""
        return (self.folder / blob).is_file()

    def put(self, content: bytes, kind: str) -> str:
        """Write a draft and flush it to the disk. Returns the name that `settle` will give it."""
        if (blob := blob_name(content, kind)) not in self.waiting:
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            self.waiting[blob] = self.folder / f"{uuid4().hex}.part"
            with self.waiting[blob].open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
        return blob

    def settle(self) -> None:
        """Rename the drafts to their final names, and on POSIX flush the renaming to the disk.

        Call this inside the writing transaction that records the files, so that no sweep can delete
        them before they are recorded.
        """
        for blob, draft in self.waiting.items():
            draft.replace(self.folder / blob)
        if self.waiting and os.name == "posix":
            for folder in (self.folder, self.folder.parent):
                handle = os.open(folder, os.O_RDONLY)
                try:
                    os.fsync(handle)
                finally:
                    os.close(handle)


def blob_name(content: bytes, kind: str) -> str:
    """A stored file's name: the SHA-256 digest of its content, with `kind` as the extension."""
    return f"{hashlib.sha256(content).hexdigest()}.{kind}"
