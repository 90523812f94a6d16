"""A bounded memory of stage results."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable
from threading import RLock
from time import perf_counter
from typing import TypeVar, cast

T = TypeVar("T")


class Memo:
    """Remembers the latest results of each stage, and the seconds spent on it."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._results: defaultdict[str, OrderedDict[Hashable, object]] = defaultdict(OrderedDict)
        # A page that is being replaced may still be computing when its successor starts.
        self._lock = RLock()

    def get(self, stage: str, key: Hashable, compute: Callable[[], T], *, keep: int) -> T:
        """The result stored under `key`, computed if need be. `keep` bounds the stage's entries."""
        with self._lock:
            results = self._results[stage]
            if key not in results:
                started, counted = perf_counter(), sum(self.seconds.values())
                results[key] = compute()
                in_other_stages = sum(self.seconds.values()) - counted
                self.seconds[stage] += perf_counter() - started - in_other_stages
                while len(results) > keep:
                    results.popitem(last=False)
            results.move_to_end(key)
            return cast(T, results[key])
