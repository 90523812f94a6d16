"""A bounded memory of results, and attributes that are computed on first use."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from functools import cached_property
from threading import Lock, RLock
from time import perf_counter
from typing import Any, TypeVar, cast

from threadpoolctl import ThreadpoolController

T = TypeVar("T")


class _OneBlasThread:
    """Holds BLAS to one thread while any stage runs, in any thread.

    The matrices are small, and BLAS's idle threads spin on the cores that the kernels need.
    """

    def __init__(self) -> None:
        self._lock, self._users = Lock(), 0
        self._controller: Any = None
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._controller = self._controller or ThreadpoolController()
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


ONE_BLAS_THREAD = _OneBlasThread()


class Memo:
    """Keeps the most recently used results under each name, and the seconds spent on them."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._results: defaultdict[str, OrderedDict[Hashable, object]] = defaultdict(OrderedDict)
        # A page that is being replaced may still be computing when its successor starts.
        self._lock = RLock()

    def get(
        self, stage: str, key: Hashable, compute: Callable[[], T], *, keep: int, shelf: str = ""
    ) -> T:
        """The result stored under `key`, computed if need be.

        `keep` bounds the entries of the stage or, if it shares a `shelf` with others, of them all.
        """
        with self._lock:
            results = self._results[shelf or stage]
            if key not in results:
                if shelf and len(results) == keep:  # so that the new one can have its memory
                    results.popitem(last=False)
                started, counted = perf_counter(), sum(self.seconds.values())
                with ONE_BLAS_THREAD:
                    results[key] = compute()
                in_other_stages = sum(self.seconds.values()) - counted
                self.seconds[stage] += perf_counter() - started - in_other_stages
                while len(results) > keep:
                    results.popitem(last=False)
            results.move_to_end(key)
            return cast(T, results[key])


class lazy(cached_property[T]):  # noqa: N801
    """A `cached_property` without Python 3.11's lock, which all instances share.

    Under that lock one visitor's fit, or one fold's, would hold up every other.
    """

    lock = property(lambda _: nullcontext(), lambda *_: None)
