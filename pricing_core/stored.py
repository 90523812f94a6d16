"""What every reader of a user's file needs: opening it, its version, and plain errors."""

from os import PathLike
from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from pricing_core.errors import InputError


class Stored(BaseModel):
    """A frozen, validated value that is written to a file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def check_format_version(found: object, current: int, what: str) -> None:
    """Refuse a stored file that this release cannot read."""
    if type(found) is not int or found < 1:
        raise InputError(f"The {what}'s format_version must be a whole number, not {found!r}.")
    if found > current:
        raise InputError(
            f"The {what} has format version {found}, and this release reads up to version "
            f"{current}. Upgrade Tariff Workbench."
        )


def explain(error: ValidationError) -> str:
    """A validation error's first findings, as plain sentences."""
    sentences = []
    for item in error.errors()[:3]:
        place = ".".join(map(str, item["loc"]))
        if item["type"] == "value_error":
            finding = item["msg"].removeprefix("Value error, ")
        elif item["type"] == "missing":
            finding = "this key is required."
        else:
            rule = item["msg"].removeprefix("Input ").replace("valid tuple", "list")
            finding = f"{rule}, not {repr(item['input'])[:60]}."
        sentences.append(f"In {place}: {finding}" if place else finding[0].upper() + finding[1:])
    return " ".join(sentences)


def read_bytes(path: str | PathLike[str]) -> bytes:
    """A file's content, or an `InputError` that says why it cannot be had."""
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
