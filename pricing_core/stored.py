"""Helpers for reading a user's files: bytes, TOML, format versions and plain error messages."""

import codecs
import re
import tomllib
from os import PathLike
from pathlib import Path
from reprlib import repr as short_repr
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from pricing_core.errors import InputError

_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")
"""A key of 32 dotted parts. tomllib's time and memory grow with the square of their number."""
_DEEPEST = 32


class Stored(BaseModel):
    """Base of the models that are saved in files: frozen, with no unknown keys, NaN or infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def is_empty(value: object) -> bool:
    """For `Field(exclude_if=…)`: a key of a later format is written only where it is used."""
    return not value


def check_format_version(found: object, current: int, what: str) -> None:
    """Raise an `InputError` unless a format version is a whole number from 1 to `current`."""
    if type(found) is not int or found < 1:
        raise InputError(f"The {what}'s format_version must be a whole number, not {found!r}.")
    if found > current:
        raise InputError(
            f"The {what} has format version {found}, and this release reads up to version "
            f"{current}. Upgrade Tariff Workbench."
        )


def explain(error: ValidationError) -> str:
    """The first three findings of a pydantic error, as plain sentences that name the key."""
    sentences = []
    for item in error.errors()[:3]:
        place = ".".join(map(str, item["loc"]))
        if item["type"] == "value_error":
            finding = item["msg"].removeprefix("Value error, ")
        elif item["type"] == "missing":
            finding = "this key is required."
        else:
            rule = item["msg"].removeprefix("Input ").replace("valid tuple", "list")
            finding = f"{rule}, not {short_repr(item['input'])[:60]}."
        sentences.append(f"In {place}: {finding}" if place else finding[0].upper() + finding[1:])
    return " ".join(sentences)


def read_bytes(path: str | PathLike[str]) -> bytes:
    """A file's content, or an `InputError` that says why it cannot be had."""
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def parse_toml(content: str | bytes, name: str) -> dict[str, Any]:
    """Parse TOML from text, or from bytes in UTF-8 or (with a byte-order mark) UTF-16.

    Another encoding, invalid TOML or nesting over 32 levels raises an `InputError` about `name`.
    """
    try:
        if isinstance(content, bytes):
            wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            content = content.decode("utf-16" if wide else "utf-8")
        if not _LONG_KEY.search(content):
            values = tomllib.loads(content.removeprefix("\ufeff"))
            if not _too_deep(values):
                return values
    except UnicodeDecodeError:
        raise InputError(f"{name} is not UTF-8 text. Save it as UTF-8.") from None
    except ValueError as error:
        raise InputError(f"{name} is not valid TOML: {error}.") from None
    except RecursionError:
        pass
    raise InputError(f"{name} is nested too deeply: over {_DEEPEST} levels.")


def _too_deep(value: object, depth: int = 0) -> bool:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return depth > _DEEPEST or any(_too_deep(item, depth + 1) for item in inner)
