"""Independent pieces of work, through joblib: in threads, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache
from threading import BoundedSemaphore, Event
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config

from pricing_core.errors import InputError
from pricing_core.memo import ONE_BLAS_THREAD
from pricing_core.resources import SCHEDULER

Progress = Callable[[str, float], None]
"""Is told what is being done, and the share of it that is finished. It may raise, to stop it."""


_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def quiet(message: str, done: float) -> None:
    """Progress that nobody hears."""


HEAVY_JOBS = int(os.environ.get("TARIFF_HEAVY_JOBS") or max((os.cpu_count() or 1) // 4, 1))
"""How many term searches a server runs at once, and how many jobs in the background."""

_TURNS = BoundedSemaphore(HEAVY_JOBS)
_IN_WORKER = Event()


@contextmanager
def in_turn(progress: Progress) -> Iterator[None]:
    """Wait until few enough others are at such work."""
    while not _TURNS.acquire(timeout=0.5):
        progress("Waiting for somebody else’s search to finish", 0.0)
    try:
        yield
    finally:
        _TURNS.release()


def run_all(
    work: Callable[[_Item, Progress], _Result],
    items: Sequence[_Item],
    progress: Progress = quiet,
    message: str = "",
    *,
    at_once: int = 4,
) -> list[_Result]:
    """Each item's result, in order. With more than one `at_once`, `progress` must suit any thread.

    `at_once` bounds the threads on this machine, and so the copies of the data that they make.
    """
    results: list[_Result] = []
    if len(items) == 1:
        return [work(items[0], progress)]

    def report(step: str = "", done: float = 0.0) -> None:
        progress(f"{message}: {len(results)} of {len(items)} done", len(results) / len(items))

    address = None if _IN_WORKER.is_set() else os.environ.get(SCHEDULER)
    if address:
        client = _client(address)
        with client.as_current(), parallel_config("dask", client=client):
            run = Parallel(-1, batch_size=1, return_as="generator")
            tasks = run(delayed(_on_worker)(work, item) for item in items)
    else:
        threads = max(min(os.cpu_count() or 1, at_once, len(items)), 1)
        run = Parallel(threads, "threading", return_as="generator", pre_dispatch="n_jobs")
        tasks = run(delayed(work)(item, report) for item in items)
    with closing(tasks):
        for result in tasks:
            results.append(result)
            report()
    return results


def _on_worker(work: Callable[[_Item, Progress], _Result], item: _Item) -> _Result:
    _IN_WORKER.set()  # what the work starts in its turn stays on that machine
    with ONE_BLAS_THREAD:
        return work(item, quiet)


@cache
def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f"{SCHEDULER} is set, but Dask is not installed. Install the extra named cluster."
        ) from None
    try:
        return Client(address, timeout=10)  # type: ignore[no-untyped-call]
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {address}.") from None
