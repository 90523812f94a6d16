"""Slow work in the background. It goes on across pages, shows its progress, and can be stopped."""

import os
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from threading import Event
from typing import Any

from pricing_core.parallel import Progress

_POOL = ThreadPoolExecutor(
    int(os.environ.get("TARIFF_HEAVY_JOBS", "0")) or max((os.cpu_count() or 1) // 4, 1), "job"
)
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
