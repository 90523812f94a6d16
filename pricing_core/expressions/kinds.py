"""Which kind of value each node of an expression has: a number, a text, a truth or a date.

A column is read as its use asks: as a number in `Age + 1`, and as text in `LEFT(Age, 1)`.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from pricing_core.errors import suggestion
from pricing_core.expressions.tree import ExpressionError, Kind, Node

_ARITHMETIC = "+ - * / % negative abs ln exp sqrt power floor ceil round"
_FIXED: dict[str, tuple[Kind, Kind]] = {
    **dict.fromkeys(_ARITHMETIC.split(), ("number", "number")),
    **dict.fromkeys(["and", "or", "not"], ("truth", "truth")),
    **dict.fromkeys(["part", "||"], ("text", "text")),
    **dict.fromkeys(["year", "years_between"], ("date", "number")),
}
"""By operation: the kind of its arguments, and of its result."""
_ORDERED = ("<", "<=", ">", ">=", "least", "greatest")
_TESTS = ("=", "<>", "<", "<=", ">", ">=", "in", "blank")
_NAMES = {"number": "a number", "text": "a text", "truth": "true or false", "date": "a date"}
_LITERALS: dict[type, Kind] = {float: "number", str: "text", bool: "truth"}


def parse(text: str) -> Node:
    """The tree of an expression, without kinds. A fault is an `InputError` that shows its place."""
    from pricing_core.expressions.syntax import read  # sqlglot is slow to import

    return read(text)


def typed(
    text: str, usual: Mapping[str, Kind], derived: Mapping[str, Kind], wanted: Kind | None = None
) -> Node:
    """The tree of an expression, with a kind on each node and each column under its true name.

    `usual` has the kind of each column of the file, for where its use does not tell. A `derived`
    column has only its own. Names match in any case.
    """
    return _Typer(text, usual, derived).node(parse(text), wanted)


def true_name(name: str, names: Sequence[str]) -> str | None:
    """The one of `names` that an expression means: itself, or the only one in another case."""
    alike = [known for known in names if known.casefold() == name.casefold()]
    return name if name in names else alike[0] if len(alike) == 1 else None


@dataclass(frozen=True)
class _Typer:
    text: str
    usual: Mapping[str, Kind]
    derived: Mapping[str, Kind]

    def node(self, node: Node, wanted: Kind | None) -> Node:
        own = self._sure(node) or wanted or self._shared([node])
        if wanted not in (None, own):
            found = f"This is {_NAMES[own]}, where {_NAMES[str(wanted)]} belongs."
            raise ExpressionError(found, self.text, node.at)
        if node.op == "column":
            return replace(node, value=self._name(node), kind=own)
        if node.op == "literal":
            return replace(node, value=self._literal(node, own), kind=own)
        shared = self._shared(node.args) if node.op in _TESTS else own
        shared = _FIXED[node.op][0] if node.op in _FIXED else shared
        if node.op in _ORDERED and shared not in ("number", "date"):
            raise ExpressionError("Only numbers and dates have an order.", self.text, node.at)
        results = _results(node)
        args = tuple(
            self.node(arg, shared if at in results else "truth") for at, arg in enumerate(node.args)
        )
        if node.op == "in":
            return Node("in", args[:1], tuple(arg.value for arg in args[1:]), node.at, own)
        return replace(node, args=args, kind=own)

    def _sure(self, node: Node) -> Kind | None:
        """The kind that a node has, whatever stands around it."""
        if node.op == "column":
            return self.derived.get(self._name(node)) or node.kind
        if node.op in _FIXED or node.op in _TESTS:
            return _FIXED[node.op][1] if node.op in _FIXED else "truth"
        kinds = (self._sure(node.args[at]) for at in _results(node))
        return node.kind or next(filter(None, kinds), None)

    def _shared(self, nodes: Sequence[Node]) -> Kind:
        """One kind for values that meet: a sure one, or else a literal's, or else a column's."""
        if sure := next(filter(None, map(self._sure, nodes)), None):
            return sure
        leaves = [leaf for node in nodes for leaf in _leaves(node)]
        usual = [self.usual[self._name(leaf)] for leaf in leaves if leaf.op == "column"]
        written = [_LITERALS.get(type(leaf.value)) for leaf in leaves if leaf.op == "literal"]
        if "date" in usual:
            return "date"
        kinds = [*filter(None, written)] or usual or ["number"]
        return "text" if "text" in kinds else kinds[0]

    def _name(self, node: Node) -> str:
        names = [*self.derived, *self.usual]
        if (name := true_name(node.value, names)) is None:
            hint = suggestion(node.value, names) + " A text goes in single quotes."
            raise ExpressionError(f"There is no column {node.value!r}. {hint}", self.text, node.at)
        return name

    def _literal(self, node: Node, kind: Kind) -> Any:
        value = node.value
        if value is None or _LITERALS[type(value)] == kind:
            return value
        if kind == "text" and type(value) is float:
            return f"{value:.15g}"
        if kind == "date" and re.fullmatch(r"\d{4}-\d\d-\d\d", str(value)):
            try:
                return float(f"{date.fromisoformat(value):%Y%m%d}")
            except ValueError:
                pass
        hint = " Write it as '2024-12-31'." * (kind == "date")
        raise ExpressionError(f"This must be {_NAMES[kind]}.{hint}", self.text, node.at)


def _results(node: Node) -> Sequence[int]:
    """The positions of a node's arguments, but for the tests of a CASE."""
    count = len(node.args)
    return [*range(1, count, 2), count - 1] if node.op == "case" else range(count)


def _leaves(node: Node) -> list[Node]:
    """The columns and literals whose value a node may pass on."""
    return [leaf for at in _results(node) for leaf in _leaves(node.args[at])] or [node]
