"""Remembering what the stages return, under keys that are derived from their arguments."""

import hashlib
import weakref
from collections.abc import Callable, Mapping, Sized
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import wraps
from types import FunctionType
from typing import Any, Concatenate, ParamSpec, TypeVar

from pydantic import BaseModel

from pricing_core.arrays import is_long
from pricing_core.memo import Memo
from pricing_core.parallel import Progress, in_turn, quiet
from pricing_core.stages.disk_cache import DiskCache

P = ParamSpec("P")
T = TypeVar("T")
_BY_ROW = 3
"""How many results with a number for every policy a long portfolio keeps, over all stages."""


class Cache:
    """The results of the stages on one portfolio: in memory and, for a saved project, on disk."""

    def __init__(self, portfolio: Sized) -> None:
        self.portfolio, self.memo = portfolio, Memo()
        self.queued = False
        """Whether the slowest stages wait their turn among those of a server's other visitors."""
        self.disk: DiskCache | None = None
        self._keys: dict[int, str] = {}
        self.register(portfolio, "portfolio")

    def __reduce__(self) -> tuple[type["Cache"], tuple[Sized]]:
        return Cache, (self.portfolio,)  # sent to a cluster, it leaves its results behind

    def seconds(self) -> dict[str, float]:
        """The time spent in each stage so far, without that of the stages that it called."""
        return {name: round(spent, 4) for name, spent in self.memo.seconds.copy().items()}

    def register(self, result: object, key: str) -> None:
        """Let `key` stand for a result that is a frozen dataclass, for as long as it lives."""
        if is_dataclass(result) and id(result) not in self._keys:
            self._keys[id(result)] = key
            weakref.finalize(result, self._keys.pop, id(result), None)

    def describe(self, value: Any) -> str:
        """A text that differs between any two arguments that could give different results.

        An earlier stage's result is described by the key that it was made under, and settings,
        rules and tables by their content. Anything else is a `TypeError`: an array, say, or
        another portfolio.
        """
        if id(value) in self._keys:
            return self._keys[id(value)]
        if value is None or isinstance(value, str | int | float):
            return repr(value)
        if isinstance(value, BaseModel):
            return type(value).__name__ + value.model_dump_json()
        if isinstance(value, FunctionType) and "<" not in value.__qualname__:
            return f"{value.__module__}.{value.__qualname__}"
        if isinstance(value, Mapping):
            parts = list(value.items())
        elif is_dataclass(value):
            parts = [getattr(value, field.name) for field in fields(value)]
        elif isinstance(value, tuple | list):
            parts = list(value)
        else:
            raise TypeError(f"A stage cannot be cached under a {type(value).__name__}.")
        return f"{type(value).__name__}({','.join(map(self.describe, parts))})"


@dataclass(frozen=True)
class Context:
    """The first argument of every stage. Nothing in it can change a number."""

    cache: Cache
    progress: Progress = quiet
    model: str = ""
    """The model's name, for messages and timings."""
    key: str = ""
    """Of the stage that is running."""

    def on_disk(self, compute: Callable[[], T], *more: object) -> T:
        """The slow part of the running stage, from the disk cache if there is one.

        Its type must be among `disk_cache._KINDS`, or else it is computed every time. `more` adds
        to the key.
        """
        disk = self.cache.disk
        return disk.get(self.key + self.cache.describe(more), compute) if disk else compute()

    def turn(self) -> AbstractContextManager[None]:
        """On a server, wait until few enough others are at heavy work."""
        return in_turn(self.progress) if self.cache.queued else nullcontext()


def stage(
    name: str, *, keep: int = 4, rows: float = 0, by_row: bool = False
) -> Callable[[Callable[Concatenate[Context, P], T]], Callable[Concatenate[Context, P], T]]:
    """Cache a pure function under all its arguments but the first, which is its `Context`.

    Its time is listed as `name` under `seconds` in `summary.json`. The last `keep` results stay
    in memory. For a result with a value for every policy, `rows` is a budget that lets a small
    portfolio keep more: rows / its number of policies, up to 64. If those values are floats, the
    stage is `by_row`, and on a long portfolio shares a few places with the others that are.
    """

    def decorate(
        function: Callable[Concatenate[Context, P], T],
    ) -> Callable[Concatenate[Context, P], T]:
        @wraps(function)
        def cached(context: Context, /, *args: P.args, **kwargs: P.kwargs) -> T:
            cache = context.cache
            key = hashlib.sha256(cache.describe((function, args, kwargs)).encode()).hexdigest()
            shares = by_row and is_long(len(cache.portfolio))
            result = cache.memo.get(
                name.format(model=context.model),
                key,
                lambda: function(replace(context, key=key), *args, **kwargs),
                keep=_BY_ROW if shares else max(keep, min(int(rows / len(cache.portfolio)), 64)),
                shelf="by row" * shares,
            )
            cache.register(result, key)
            return result

        return cached

    return decorate
