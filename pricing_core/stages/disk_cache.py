"""Fitted results on disk, as JSON, so that saved work opens without refitting.

This is a cache. Whatever is missing, damaged or from other code is computed again.
"""

import hashlib
import json
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar, cast
from uuid import uuid4

import numpy as np
from pydantic import BaseModel

from pricing_core.classes import objective
from pricing_core.classes.rectangles import Box
from pricing_core.models.families import FAMILIES
from pricing_core.models.fitting import Estimate, Fit
from pricing_core.models.response import Statistics
from pricing_core.models.search import Ranking
from pricing_core.tariff.tables import RatingModel
from pricing_core.terms import Term

T = TypeVar("T")

MOST_FILES = 2000
_KINDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Box, Estimate, Fit, objective.Path, Ranking, RatingModel, Statistics, Term),
        *map(type, FAMILIES.values()),
    )
}
"""Nothing but these, arrays and plain values is ever built from a file."""


class DiskCache:
    """A folder of stage results. `scope` is a digest of the portfolio that they were fitted to."""

    def __init__(self, folder: Path, scope: str) -> None:
        self.folder, self.scope = folder, scope
        self._written = 0

    def get(self, key: str, compute: Callable[[], T]) -> T:
        """The result stored under `key`, which is computed and stored if need be."""
        name = hashlib.sha256(f"{_code()}{self.scope}{key}".encode()).hexdigest()
        path = self.folder / f"{name}.json"
        with suppress(OSError, ValueError, KeyError, TypeError):
            return cast(T, _decoded(json.loads(path.read_bytes())))
        result, draft = compute(), self.folder / f"{uuid4().hex}.part"
        try:
            self.folder.mkdir(exist_ok=True)
            draft.write_text(json.dumps(_encoded(result)), encoding="utf-8")
            draft.replace(path)
            self._prune()
        except OSError:
            with suppress(OSError):
                draft.unlink()
        return result

    def _prune(self) -> None:
        if self._written % 200 == 0:
            by_age = sorted(self.folder.iterdir(), key=lambda path: path.stat().st_mtime)
            for path in by_age[:-MOST_FILES]:
                path.unlink()
        self._written += 1


@cache
def _code() -> str:
    """A digest of the source and the numerical packages, so that a correction always shows."""
    digest = hashlib.sha256(sys.platform.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest() + "".join(map(version, ("numpy", "scipy", "pandas", "jenkspy")))


def _encoded(value: Any) -> Any:
    name = type(value).__name__
    if isinstance(value, np.ndarray):
        return {"array": [value.ravel().tolist(), value.shape, value.dtype == bool]}
    if isinstance(value, BaseModel):
        return {name: {key: _encoded(held) for key, held in value.model_dump().items()}}
    if is_dataclass(value):
        return {name: {f.name: _encoded(getattr(value, f.name)) for f in fields(value)}}
    if isinstance(value, Box):
        return {name: {key: float(edge) for key, edge in value._asdict().items()}}
    if isinstance(value, dict):
        return {"pairs": [[_encoded(key), _encoded(held)] for key, held in value.items()]}
    if isinstance(value, tuple | list):
        return [_encoded(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decoded, value))
    if not isinstance(value, dict):
        return value
    ((name, content),) = value.items()
    if name == "array":
        return np.array(content[0], dtype=bool if content[2] else np.float64).reshape(content[1])
    if name == "pairs":
        return {_decoded(key): _decoded(held) for key, held in content}
    return _KINDS[name](**{key: _decoded(held) for key, held in content.items()})
