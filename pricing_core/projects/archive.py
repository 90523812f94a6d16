"""A project as one zip file: `project.json`, and its stored files under `files/`."""

import json
import re
import zipfile
from typing import IO

from pydantic import ValidationError

from pricing_core.errors import InputError
from pricing_core.portfolio.reading.limits import open_archive, read_member
from pricing_core.projects.disk import blob_name
from pricing_core.projects.store import Event, Past, Project, Projects
from pricing_core.projects.versions import Version
from pricing_core.runs.inputs import Inputs, Manifest, restored_companions
from pricing_core.spec import Spec
from pricing_core.stored import check_format_version, explain

FORMAT_VERSION = 2
_INDEX = "project.json"


class _Index(Past):
    """The content of `project.json`: everything about a project but its stored files."""

    format_version: int = FORMAT_VERSION
    name: str
    notes: str
    spec_toml: str
    manifest: Manifest
    versions: tuple[Version, ...]
    history: tuple[Event, ...]


def write_archive(projects: Projects, project: str, stream: IO[bytes], *, with_data: bool) -> None:
    """Write a project to `stream` as a zip, with its saved versions and history.

    Without `with_data`, the project's tables are left out. The list of users that it is shared with
    is never written.
    """
    found = projects.open(project)
    manifest = found.manifest if with_data else found.manifest.model_copy(update={"tables": {}})
    names = [name for name, _, _ in reversed(projects.versions(project))]
    index = _Index(
        name=found.name,
        notes=found.notes,
        spec_toml=found.spec.to_toml(),
        manifest=manifest,
        versions=tuple(projects.version(project, name) for name in names),
        history=tuple(projects.history(project)),
        specs=projects.specs(project),
        validations=projects.validations(project),
    )
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_INDEX, index.model_dump_json(indent=1))
        for blob in sorted(manifest.blobs):
            archive.writestr(f"files/{blob}", found.fetch(blob))


def read_archive(projects: Projects, content: bytes, name: str) -> str:
    """Import a project's zip as a new project of this user, and return the new project's id.

    The paths in the zip, the digest of each stored file, the spec, the data and every saved version
    are checked. A fault raises an `InputError` about `name`, and no project is made.
    """
    if not content.startswith(b"PK"):
        raise InputError(f"{name} is not a project file, which is a zip that this app has made.")
    archive = open_archive(content, name)
    members = archive.namelist()
    for path in members:
        if re.search(r"^[/\\]|^\w:|(^|[/\\])\.\.([/\\]|$)", path):
            raise InputError(
                f"{name} holds the path {path[:80]!r}, which leads outside its folder."
            )
    if _INDEX not in members:
        raise InputError(f"{name} is not a project file: it has no {_INDEX}.")
    index = _index(read_member(archive, _INDEX, name), name)

    def fetch(blob: str) -> bytes:
        if (member := f"files/{blob}") not in members:
            raise InputError(f"{name} is damaged: a file that it lists is missing.")
        if blob_name(stored := read_member(archive, member, name), blob.partition(".")[2]) != blob:
            raise InputError(f"{name} is damaged: a file in it has been changed.")
        return stored

    project = Project(
        index.name, 0, index.notes, Spec.from_toml(index.spec_toml), index.manifest, fetch
    )
    if "portfolio" in index.manifest.tables:
        Inputs.restored(index.manifest, fetch)
    else:
        restored_companions(index.manifest, fetch)
    if len({" ".join(version.name.split())[:120] for version in index.versions}) < len(
        index.versions
    ):
        raise InputError(f"{name} is damaged: two of its versions have one name.")
    for version in index.versions:
        _ = version.spec, version.tariff
    return projects.adopt(project, index)


def _index(content: bytes, name: str) -> _Index:
    try:
        values = json.loads(content)
        check_format_version(values["format_version"], FORMAT_VERSION, "project")
        return _Index.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{name} is damaged. {explain(error)}") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{name} is damaged: its {_INDEX} cannot be read.") from None
