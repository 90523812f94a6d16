"""An expression as a tree of a few operations, which the fit and every export work out alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from pricing_core.errors import InputError

Kind = Literal["number", "text", "truth", "date"]
"""What a value is. A date is held as the number yyyymmdd."""

DECIMALS = 10
"""A derived number under `EXACT_BELOW` is kept to these, so that 0.1 × 3 lies on a cut at 0.3."""
EXACT_BELOW = 1e5
SLACK = 1e-9
"""How near to a whole number counts as on it, for FLOOR and CEIL."""


@dataclass(frozen=True)
class Node:
    """An operation `op` on `args`.

    `value` is a column's name, a literal (None for NULL), the list of an `in`, the digits of a
    `round`, or the start and length of a `part`. A `case` has pairs of a test and a result, and
    last the result if no test holds.
    """

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None
    at: int = 0
    """Where it stands in the text, from 0."""
    kind: Kind | None = None

    def walk(self) -> Iterator["Node"]:
        """Every node under this one, and then itself."""
        for arg in self.args:
            yield from arg.walk()
        yield self

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it reads, in order of appearance."""
        return tuple(dict.fromkeys(node.value for node in self.walk() if node.op == "column"))


class ExpressionError(InputError):
    """A fault at one place of an expression."""

    def __init__(self, what: str, text: str, at: int) -> None:
        start = max(at - 30, 0)
        shown = "…" * bool(start) + f"{text[start:at]}▶{text[at : at + 30]}"
        shown = " ".join(shown.split()) + "…" * (len(text) > at + 30)
        super().__init__(f"{what} See character {at + 1}: {shown}")
        self.at = at
