"""Saved projects, as one user may see and change them. Access is checked at every call.

A project has a spec, the data that it is fitted to, named versions of its tariff, and a history.
Its revision starts at 1 and rises with each saved change, so that a save from a stale copy is
refused. A call without enough access raises `AccessError`.
"""

import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from itertools import count
from sqlite3 import Connection, Row
from typing import Literal, TypeVar
from uuid import uuid4

from pydantic import Field, TypeAdapter, ValidationError

from pricing_core.errors import InputError, listing
from pricing_core.projects.disk import Disk, Drafts, StorageError
from pricing_core.projects.versions import Version, changed_settings
from pricing_core.resources import SUBJECT
from pricing_core.runs.inputs import Inputs, Manifest
from pricing_core.spec import Spec
from pricing_core.stages.disk_cache import DiskCache
from pricing_core.stored import Stored, explain
from pricing_core.validation.evidence import Evidence

Access = Literal["view", "edit", "own"]
"""What a user may do with a project. Each level includes those before it.

"view" reads its versions. "edit" opens its data and history, saves it and adds versions. "own"
shares and deletes it.
"""
Event = tuple[str, str, str]
"""A line of a project's history: the time, the user, and what they did."""
Validations = dict[str, dict[str, Evidence]]
"""By a digest of the data and the settings that it is for, a validation's evidence by cover."""

_KEPT_VALIDATIONS = 20
_EVIDENCE = TypeAdapter(dict[str, Evidence])
_RANKS = {"view": 1, "edit": 2, "own": 3}
_StoredType = TypeVar("_StoredType", bound=Stored)


class AccessError(InputError):
    """The user may not do this. A project that is not shared with them looks like a deleted one."""


class ConflictError(InputError):
    """The project was changed elsewhere since it was opened here."""

    def __init__(self) -> None:
        super().__init__("The project was changed in another tab, or by somebody else.")


@dataclass(frozen=True)
class Entry:
    """A project's line in a user's list. `access` is that user's, and `versions` is a count."""

    id: str
    name: str
    owner: str
    access: Access
    changed: str
    revision: int
    versions: int


@dataclass(frozen=True)
class Project:
    """A project's content, as an editor opens it.

    `manifest` lists its stored data files, and `fetch` returns the bytes of one by its blob name.
    """

    name: str
    revision: int
    notes: str
    spec: Spec
    manifest: Manifest
    fetch: Callable[[str], bytes]


class Past(Stored):
    """What a project has gathered. Each part is in order, the earliest first."""

    versions: tuple[Version, ...] = ()
    history: tuple[Event, ...] = ()
    specs: dict[int, str] = Field(default_factory=dict)
    """By position in the history, the spec as it was after that line, where it is known."""
    validations: Validations = Field(default_factory=dict)


class Projects:
    """The projects in a data folder, for one user. A `project` argument is a project's id.

    A viewer can read only the versions, and those hold no policy's data.
    """

    def __init__(self, disk: Disk, user: str) -> None:
        self._disk, self.user = disk, user

    def entries(self) -> list[Entry]:
        """The user's own projects and those shared with them, the last changed first."""
        with self._disk.transaction() as database:
            return self._entries(database)

    def entry(self, project: str, needed: Access = "view") -> Entry:
        """One project's entry, or an `AccessError` unless the user has the `needed` access."""
        with self._disk.transaction() as database:
            return self._require(database, project, needed)

    def create(
        self, name: str, spec: Spec, inputs: Inputs, notes: str = ""
    ) -> tuple[str, Manifest]:
        """Store a new project of this user's, at revision 1. Returns its id and its manifest.

        A name that is in the user's list already gets a number, as in "Motor (2)".
        """

        def store(drafts: Drafts) -> Manifest:
            return inputs.store(spec, drafts.has, drafts.put)

        return self._create(name, notes, spec, store, Past(), "Created")

    def adopt(self, content: Project, past: Past) -> str:
        """Store an uploaded project, with its versions and history, as a new one; return its id."""

        def store(drafts: Drafts) -> Manifest:
            for blob in content.manifest.blobs:
                drafts.put(content.fetch(blob), blob.partition(".")[2])
            return content.manifest

        about = content.name, content.notes, content.spec
        return self._create(*about, store, past, "Uploaded, with the history above")[0]

    def open(self, project: str) -> Project:
        """A project's content, for an editor. Its data files are read only when fetched."""
        with self._disk.transaction() as database:
            entry, row = self._require(database, project, "edit"), _row(database, project)
        manifest = _parsed(Manifest, row["manifest"])
        return Project(
            entry.name,
            entry.revision,
            row["notes"],
            Spec.from_toml(row["spec"]),
            manifest,
            partial(self._fetch, project),
        )

    def save(
        self,
        project: str,
        revision: int,
        spec: Spec,
        *,
        inputs: Inputs | None = None,
        name: str | None = None,
        notes: str | None = None,
    ) -> tuple[int, Manifest]:
        """Store changes to a project that was opened at `revision`.

        Returns the new revision and the manifest. An argument that is None stays as it is stored,
        and if nothing differs the revision stays too. The changes go into the history, and data
        files that are no longer used are deleted. If the project has been saved since `revision`,
        that is a `ConflictError`.
        """
        self.entry(project, "edit")
        with self._disk.drafts(project) as drafts:
            stored = inputs.store(spec, drafts.has, drafts.put) if inputs else None
            with self._disk.transaction(writing=True) as database:
                entry, row = self._require(database, project, "edit"), _row(database, project)
                if entry.revision != revision:
                    raise ConflictError()
                held = _parsed(Manifest, row["manifest"])
                manifest = stored or held
                new = {
                    "name": _name(name or entry.name),
                    "notes": row["notes"] if notes is None else notes,
                }
                said = _described(Spec.from_toml(row["spec"]), spec)
                said += [f"Renamed to {new['name']}"] * (new["name"] != entry.name)
                said += ["Notes edited"] * (new["notes"] != row["notes"])
                said += [f"Data: {listing(t.name for t in manifest.tables.values())}"] * (
                    manifest != held
                )
                if not said:
                    return revision, manifest
                drafts.settle()
                database.execute(
                    "UPDATE projects SET name = :name, notes = :notes, spec = :spec, "
                    "manifest = :manifest, revision = revision + 1 WHERE id = :id",
                    new
                    | {
                        "spec": spec.to_toml(),
                        "manifest": manifest.model_dump_json(),
                        "id": project,
                    },
                )
                self._log(database, project, "; ".join(said))
        if manifest != held:
            with suppress(InputError), self._disk.transaction(writing=True) as database:
                self._require(database, project, "edit")
                self._disk.sweep(
                    project, _parsed(Manifest, _row(database, project)["manifest"]).blobs
                )
        return revision + 1, manifest

    def disk_cache(self, project: str, scope: str) -> DiskCache:
        """An editor's cache of the project's fitted stages. `scope` identifies the portfolio."""
        self.entry(project, "edit")
        return DiskCache(self._disk.files_of(project) / "results", scope)

    def delete(self, project: str) -> None:
        """Remove a project with its data, versions and history. Only its owner may."""
        with self._writing(project, "own") as database:
            database.execute("DELETE FROM projects WHERE id = ?", [project])
        shutil.rmtree(self._disk.files_of(project), ignore_errors=True)

    def add_version(self, project: str, version: Version, revision: int | None = None) -> None:
        """Add a version to a project. A version never changes, so its name must be new.

        `revision` is the one that the version was made from. If it is given and the project has
        been saved since, that is a `ConflictError`.
        """
        with self._writing(project, "edit") as database:
            if revision not in (None, _row(database, project)["revision"]):
                raise ConflictError()
            if _name(version.name) in [name for name, _, _ in _versions(database, project)]:
                raise InputError(
                    f"The project has a version named {version.name!r}. Choose another name."
                )
            _insert_version(database, project, version)
            self._log(database, project, f"Saved the version {version.name}")

    def versions(self, project: str, link: str | None = None) -> list[tuple[str, str, str]]:
        """Each version's name, author and time, the latest first.

        The token of the project's view `link` gives access, whoever the user is.
        """
        with self._viewing(project, link) as database:
            return _versions(database, project)

    def version(self, project: str, name: str, link: str | None = None) -> Version:
        """The version with this name. `link` is as in `versions`."""
        with self._viewing(project, link) as database:
            query = "SELECT content FROM versions WHERE project = ? AND name = ?"
            if (row := database.execute(query, [project, name]).fetchone()) is None:
                raise InputError(f"The project has no version {name!r}.")
        return _parsed(Version, row["content"])

    def history(self, project: str) -> list[Event]:
        """For an editor: who changed what and when, the earliest first."""
        with self._disk.transaction() as database:
            self._require(database, project, "edit")
            query = "SELECT at, user, what FROM history WHERE project = ? ORDER BY rowid"
            return [tuple(row) for row in database.execute(query, [project])]

    def specs(self, project: str) -> dict[int, str]:
        """For an editor: by position in the `history`, the spec that a line led to, as TOML."""
        with self._disk.transaction() as database:
            self._require(database, project, "edit")
            query = "SELECT spec FROM history WHERE project = ? ORDER BY rowid"
            return {
                at: row[0] for at, row in enumerate(database.execute(query, [project])) if row[0]
            }

    def keep_validation(self, project: str, digest: str, evidence: dict[str, Evidence]) -> None:
        """Store a validation's evidence, in place of any under this digest. The last 20 stay."""
        with self._writing(project, "edit") as database:
            _insert_validation(database, project, digest, evidence)

    def validations(self, project: str, digest: str | None = None) -> Validations:
        """For an editor: the stored validations, or only any under this digest."""
        with self._disk.transaction() as database:
            self._require(database, project, "edit")
            query = """SELECT digest, content FROM validations
                       WHERE project = ? AND digest = coalesce(?, digest) ORDER BY rowid"""
            rows = database.execute(query, [project, digest]).fetchall()
        try:
            return {key: _EVIDENCE.validate_json(content) for key, content in rows}
        except ValidationError as error:
            raise StorageError(f"A stored validation is damaged. {explain(error)}") from None

    def sharing(self, project: str) -> tuple[dict[str, str], str | None]:
        """For the owner: each other user's access, and the view link's token if there is one."""
        with self._disk.transaction() as database:
            self._require(database, project, "own")
            rows = database.execute("SELECT user, access FROM shares WHERE project = ?", [project])
            return dict(map(tuple, rows)), _row(database, project)["link"]

    def share(self, project: str, user: str, access: Literal["view", "edit"] | None) -> None:
        """For the owner: give another user access, or with None take it away.

        The user's name is put in lower case, unless it is a provider's subject and not an address.
        """
        user = user.strip() if user.strip().startswith(SUBJECT) else user.strip().lower()
        if access not in ("view", "edit", None) or user in ("", self.user):
            raise InputError("Name another user, as their own sidebar shows them.")
        with self._writing(project, "own") as database:
            database.execute("DELETE FROM shares WHERE project = ? AND user = ?", [project, user])
            if access:
                database.execute("INSERT INTO shares VALUES (?, ?, ?)", [project, user, access])
            self._log(
                database,
                project,
                f"Shared with {user} to {access}" if access else f"No longer shared with {user}",
            )

    def set_link(self, project: str, *, active: bool) -> None:
        """Make a new view link, or withdraw it. Either way the old one stops working."""
        with self._writing(project, "own") as database:
            token = secrets.token_urlsafe(24) if active else None
            database.execute("UPDATE projects SET link = ? WHERE id = ?", [token, project])
            self._log(database, project, "Made a view link" if active else "Withdrew the view link")

    def follow(self, link: str) -> tuple[str, str]:
        """The id and name of the project that a view link is for."""
        with self._disk.transaction() as database:
            row = database.execute(
                "SELECT id, name FROM projects WHERE link = ?", [link]
            ).fetchone()
        if row is None:
            raise AccessError("This link is not valid, or has been withdrawn. Ask for a new one.")
        return row["id"], row["name"]

    def _create(
        self,
        name: str,
        notes: str,
        spec: Spec,
        store: Callable[[Drafts], Manifest],
        past: Past,
        what: str,
    ) -> tuple[str, Manifest]:
        """Store a project in one transaction, and remove its files if that is refused.

        `store` drafts the data files and returns their manifest. `what` is added to the history.
        """
        project = uuid4().hex
        try:
            with self._disk.drafts(project) as drafts:
                manifest = store(drafts)
                with self._disk.transaction(writing=True) as database:
                    drafts.settle()
                    taken = {entry.name for entry in self._entries(database)}
                    names = (_name(name) + f" ({number})" * (number > 1) for number in count(1))
                    name = next(free for free in names if free not in taken)
                    values = (
                        project,
                        self.user,
                        name,
                        notes,
                        spec.to_toml(),
                        manifest.model_dump_json(),
                    )
                    database.execute(
                        "INSERT INTO projects VALUES (?, ?, ?, ?, ?, ?, 1, '', NULL)", values
                    )
                    for version in past.versions:
                        _insert_version(database, project, version)
                    events = [
                        (project, *e, past.specs.get(at)) for at, e in enumerate(past.history)
                    ]
                    database.executemany("INSERT INTO history VALUES (?, ?, ?, ?, ?)", events)
                    for digest, evidence in past.validations.items():
                        _insert_validation(database, project, digest, evidence)
                    self._log(database, project, what)
        except InputError:
            shutil.rmtree(self._disk.files_of(project), ignore_errors=True)
            raise
        return project, manifest

    def _entries(self, database: Connection, project: str | None = None) -> list[Entry]:
        rows = database.execute(
            """SELECT id, name, owner, CASE WHEN owner = :user THEN 'own' ELSE access END, changed,
                      revision, (SELECT count(*) FROM versions WHERE versions.project = id)
               FROM projects LEFT JOIN shares ON shares.project = id AND shares.user = :user
               WHERE (owner = :user OR access IS NOT NULL) AND (:id IS NULL OR id = :id)
               ORDER BY changed DESC, projects.rowid DESC""",
            {"user": self.user, "id": project},
        )
        return [Entry(*row) for row in rows]

    def _require(self, database: Connection, project: str, needed: Access) -> Entry:
        """The project's entry, or an `AccessError` unless the user has the `needed` access."""
        found = self._entries(database, str(project))
        if not found:
            raise AccessError("This project has been deleted, or is not shared with you.")
        if _RANKS[found[0].access] < _RANKS[needed]:
            who = "its owner" if needed == "own" else "somebody who may edit it"
            raise AccessError(f"Only {who} can do that with the project {found[0].name!r}.")
        return found[0]

    @contextmanager
    def _writing(self, project: str, needed: Access) -> Iterator[Connection]:
        """A writing transaction, with the user's access checked inside it."""
        with self._disk.transaction(writing=True) as database:
            self._require(database, project, needed)
            yield database

    @contextmanager
    def _viewing(self, project: str, link: str | None) -> Iterator[Connection]:
        """A reading transaction, for the holder of the project's link or a user with any access."""
        with self._disk.transaction() as database:
            query = "SELECT 1 FROM projects WHERE id = ? AND link = ?"
            if database.execute(query, [project, link]).fetchone() is None:
                self._require(database, project, "view")
            yield database

    def _fetch(self, project: str, blob: str) -> bytes:
        self.entry(project, "edit")
        return self._disk.fetch(project, blob)

    def _log(self, database: Connection, project: str, what: str) -> None:
        """Add a line to the project's history, and set the time of its last change."""
        database.execute(
            "INSERT INTO history SELECT id, ?, ?, ?, spec FROM projects WHERE id = ?",
            [now(), self.user, what, project],
        )
        database.execute("UPDATE projects SET changed = ? WHERE id = ?", [now(), project])


def now() -> str:
    """The present time as it is stored, such as "2024-01-31 09:30:00 UTC". It sorts as text."""
    return datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def _name(text: str) -> str:
    """A name with single spaces, cut to 120 characters. An empty one is an `InputError`."""
    if not (name := " ".join(text.split())):
        raise InputError("A name cannot be empty.")
    return name[:120]


def _row(database: Connection, project: str) -> Row:
    row: Row = database.execute("SELECT * FROM projects WHERE id = ?", [project]).fetchone()
    return row


def _versions(database: Connection, project: str) -> list[tuple[str, str, str]]:
    query = "SELECT name, author, made FROM versions WHERE project = ? ORDER BY rowid DESC"
    return [tuple(row) for row in database.execute(query, [project])]


def _insert_version(database: Connection, project: str, version: Version) -> None:
    version = version.model_copy(update={"name": _name(version.name)})
    values = project, version.name, version.author, version.made, version.model_dump_json()
    database.execute("INSERT INTO versions VALUES (?, ?, ?, ?, ?)", values)


def _insert_validation(
    database: Connection, project: str, digest: str, evidence: dict[str, Evidence]
) -> None:
    values = project, digest, _EVIDENCE.dump_json(evidence).decode()
    database.execute("INSERT OR REPLACE INTO validations VALUES (?, ?, ?)", values)
    database.execute(
        """DELETE FROM validations WHERE project = :id AND rowid NOT IN
           (SELECT rowid FROM validations WHERE project = :id ORDER BY rowid DESC LIMIT :most)""",
        {"id": project, "most": _KEPT_VALIDATIONS},
    )


def _parsed(kind: type[_StoredType], text: str) -> _StoredType:
    try:
        return kind.model_validate_json(text)
    except ValidationError as error:
        raise StorageError(f"The stored project is damaged. {explain(error)}") from None


def _described(old: Spec, new: Spec) -> list[str]:
    """A line for the history for each setting that differs, as "setting: old → new"."""
    changes = changed_settings(old, new).itertuples(index=False)
    return [f"{setting}: {before} → {after}" for setting, before, after in changes]
