"""Slow work in the background. It goes on across pages, shows its progress, and can be stopped."""

import os
import sys
import weakref
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field
from threading import Event, get_native_id
from typing import Any

from pricing_core.facade.common import HEAVY_JOBS, Progress


def _step_back() -> None:
    """On Linux a thread has a priority of its own, which the threads that it starts take over."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, get_native_id(), 10)


_POOL = ThreadPoolExecutor(HEAVY_JOBS, "job", _step_back)
"""Shared by all visitors, so that the jobs leave cores for everybody's sliders."""


class StoppedError(Exception):
    """The visitor stopped the job."""


@dataclass
class Job:
    """One piece of work, and the settings that it is for."""

    key: Hashable
    message: str = "Waiting for another job to finish"
    done: float = 0.0
    taken: bool = False
    """Whether a page has acted on the result."""
    stopped: Event = field(default_factory=Event)
    future: Future[Any] = field(default_factory=Future)

    @classmethod
    def start(cls, key: Hashable, compute: Callable[[Progress], Any]) -> "Job":
        """Queue the work, and wait a moment in case it is quick."""
        job = cls(key)

        def run() -> Any:
            job.report("Starting", 0.0)
            return compute(job.report)

        job.future = _POOL.submit(run)
        wait([job.future], 1.0)
        return job

    def report(self, message: str, done: float) -> None:
        """Take note of the progress, and end the work if it was stopped."""
        if self.stopped.is_set():
            raise StoppedError
        self.message, self.done = message, done

    @property
    def running(self) -> bool:
        """Whether a result is still to come."""
        return not (self.future.done() or self.stopped.is_set())

    @property
    def finished(self) -> bool:
        """Whether there is a result, or an error to show."""
        return self.future.done() and not isinstance(self.future.exception(), StoppedError)


class Jobs:
    """One visitor's jobs, by name. They stop when the visitor's session has gone."""

    def __init__(self) -> None:
        self.by_name: dict[str, Job] = {}
        self.stop = weakref.finalize(self, _stop, self.by_name.values())

    def start(self, name: str, key: Hashable, compute: Callable[[Progress], object]) -> None:
        """Begin slow work, in place of any of the same name."""
        if name in self.by_name:
            self.by_name[name].stopped.set()
        self.by_name[name] = Job.start(key, compute)

    def get(self, name: str, key: Hashable) -> Job | None:
        """The job of this name. One for other settings is stopped and forgotten."""
        if name in self.by_name and self.by_name[name].key != key:
            self.by_name.pop(name).stopped.set()
        return self.by_name.get(name)


def _stop(jobs: Iterable[Job]) -> None:
    for job in jobs:
        job.stopped.set()
