"""Independent pieces of work, through joblib: in threads, or on a Dask cluster."""

import os
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config

from pricing_core.errors import InputError

Progress = Callable[[str, float], None]
"""Is told what is being done, and the share of it that is finished. It may raise, to stop it."""

SCHEDULER = "TARIFF_DASK_SCHEDULER"

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def quiet(message: str, done: float) -> None:
    """Progress that nobody hears."""


def run_all(
    work: Callable[[_Item, Progress], _Result],
    items: Sequence[_Item],
    progress: Progress = quiet,
    message: str = "",
    *,
    at_once: int = 4,
) -> list[_Result]:
    """Each item's result, in order. `progress` is called from any of the threads.

    `at_once` bounds the threads, and so the copies of the data that the items make.
    """
    results: list[_Result] = []
    if len(items) == 1:
        return [work(items[0], progress)]
    address = os.environ.get(SCHEDULER)
    if address and not _on_worker():
        progress(f"{message}, on the cluster", 0.0)
        with _client(address).as_current(), parallel_config("dask"):
            return list(Parallel(n_jobs=-1, batch_size=1)(delayed(work)(i, quiet) for i in items))

    def report(step: str = "", done: float = 0.0) -> None:
        progress(f"{message}: {len(results)} of {len(items)} done", len(results) / len(items))

    report()
    threads = max(min(os.cpu_count() or 1, at_once, len(items)), 1)
    run = Parallel(threads, "threading", return_as="generator", pre_dispatch="n_jobs")
    for result in run(delayed(work)(item, report) for item in items):
        results.append(result)
    return results


def _on_worker() -> bool:
    try:
        from distributed import get_worker

        get_worker()
    except (ImportError, ValueError):
        return False
    return True


@cache
def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f"{SCHEDULER} is set, but Dask is not installed. Install the extra named cluster."
        ) from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {address}.") from None
