"""The library's error and warning, and the phrases that their messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A file, spec or setting that cannot be used. The message says what to change."""


class UnsettledError(InputError):
    """A file that can be read in more than one way. A key of the spec settles it."""

    def __init__(
        self, finding: str, key: str, options: tuple[str, ...] = (), *, section: str = "reading"
    ) -> None:
        super().__init__(f"{finding} In a spec, that is {key} under [{section}].")
        self.finding, self.key, self.options = finding, key, options


class UnsoundError(InputError):
    """A fit that must not be used as a tariff."""


class PricingWarning(UserWarning):
    """Something to know about a result that was computed all the same."""


@contextmanager
def without_settings(what: str) -> Iterator[None]:
    """For a file that the spec has no `[reading]` for: a doubt must be settled in the file."""
    try:
        yield
    except UnsettledError as doubt:
        raise InputError(
            f"{what} can be read in more than one way. {doubt.finding} Save it as a workbook of "
            "one sheet, or as a UTF-8 CSV with commas between the cells and decimal points."
        ) from None


def count_of(number: int, noun: str, plural: str | None = None) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listing(items: Iterable[object], *, most: int = 5) -> str:
    """`a, b, c and 4 more`."""
    names = [str(item) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from {listing(map(repr, by_folded.values()), most=20)}."


def percent(relativity: float, digits: int = 0) -> str:
    """Format a relativity as a change: 1.32 as `+32%`. One that rounds to 0% has no sign."""
    shown = f"{relativity - 1:+.{digits}%}"
    return shown[1:] if float(shown[:-1]) == 0 else shown.replace("-", "−")
