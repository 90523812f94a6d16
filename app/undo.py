"""The states that a tab's work has been through, to undo and redo."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pricing_core.facade.data import Inputs
from pricing_core.facade.settings import Spec

MOST_STEPS = 200


class Step(NamedTuple):
    """The files and the settings of all covers."""

    inputs: Inputs
    spec: Spec


@dataclass
class Steps:
    """The last of `done` is the present. Whatever one click changes is one step."""

    done: list[Step] = field(default_factory=list)
    undone: list[Step] = field(default_factory=list)

    def note(self, now: Step) -> None:
        """Take the present as a step if it is new, and then forget what was undone."""
        last = self.done[-1] if self.done else None
        if last is None or last.inputs is not now.inputs or last.spec != now.spec:
            self.done, self.undone = [*self.done[-MOST_STEPS:], now], []

    def beside(self, *, forward: bool) -> Step | None:
        """The step that a redo or an undo leads to."""
        return next(iter(self.undone[-1:] if forward else self.done[-2:-1]), None)

    def moved(self, now: Step, *, forward: bool) -> None:
        """Record a redo or an undo, which has led to `now`."""
        if forward:
            self.undone.pop()
            self.done.append(now)
        else:
            self.undone.append(self.done.pop())
            self.done[-1] = now
