"""The project that a tab has open, and saving each change to it."""

from dataclasses import dataclass, field
from threading import Lock
from typing import Any

from pricing_core.facade.common import InputError
from pricing_core.facade.data import Inputs, Manifest
from pricing_core.facade.settings import Spec
from pricing_core.facade.sharing import ConflictError, DiskCache, Projects


@dataclass
class OpenProject:
    """What cannot be saved stays in `unsaved`, and goes with the next attempt."""

    projects: Projects
    name: str
    id: str | None = None
    """None until it has first been stored."""
    revision: int = 1
    notes: str = ""
    manifest: Manifest = field(default_factory=Manifest)
    unsaved: dict[str, Any] = field(default_factory=dict)
    trouble: InputError | None = None
    _saving: Lock = field(default_factory=Lock, repr=False)
    """A quick second change starts a second run while the first is still saving."""

    def save(self, spec: Spec | None, **changes: Inputs | str) -> None:
        """Store a spec, and any new `inputs`, `name` or `notes`. None keeps the stored spec."""
        with self._saving:
            self._save(spec, changes)

    def _save(self, spec: Spec | None, changes: dict[str, Inputs | str]) -> None:
        self.unsaved |= changes
        self.name, self.notes = (
            self.unsaved.get("name", self.name),
            self.unsaved.get("notes", self.notes),
        )
        try:
            spec = spec or self.projects.open(str(self.id)).spec
            if self.id is None:
                inputs = self.unsaved["inputs"]
                self.id, self.manifest = self.projects.create(self.name, spec, inputs, self.notes)
                self.name, self.revision = self.projects.entry(self.id).name, 1
            else:
                saved = self.projects.save(self.id, self.revision, spec, **self.unsaved)
                self.revision, self.manifest = saved
        except InputError as error:
            self.trouble = error.with_traceback(None)
        else:
            self.unsaved, self.trouble = {}, None

    def check(self) -> None:
        """Notice a change from elsewhere before this tab makes its own. Lost access is raised."""
        with self._saving:
            if self.id and self.projects.entry(self.id, "edit").revision != self.revision:
                self.trouble = ConflictError()

    def disk_cache(self, spec: Spec) -> DiskCache | None:
        """Where fits to the stored data are kept."""
        if self.id is None or self.trouble:
            return None
        return self.projects.disk_cache(self.id, self.manifest.digest(spec))
