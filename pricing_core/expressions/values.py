"""Working an expression out for every row.

A text is a pandas series, and any other kind an array of doubles, with 1 for true. A blank is NaN.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pricing_core.errors import InputError
from pricing_core.expressions.tree import DECIMALS, EXACT_BELOW, SLACK, Node

LONGEST_TEXT = 250
_NUMERIC: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "negative": np.negative},
    **{"abs": np.abs, "ln": np.log, "exp": np.exp, "sqrt": np.sqrt},
    **{"least": np.minimum, "greatest": np.maximum},
    "%": lambda a, b: a - b * np.trunc(a / b),
    "power": lambda a, b: np.where((a == 0) & (b == 0), np.nan, a**b) + 0 * (a + b),
    "floor": lambda a: np.floor(a + SLACK),
    "ceil": lambda a: np.ceil(a - SLACK),
    "year": lambda a: np.floor(a / 1e4),
    "years_between": lambda a, b: np.trunc((b - a) / 1e4),
    "not": lambda a: 1 - a,
    "and": lambda a, b: np.where((a == 0) | (b == 0), 0, a * b),
    "or": lambda a, b: np.where((a == 1) | (b == 1), 1, a * b),
}
_COMPARISONS = {"=": "eq", "<>": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}


def evaluate(node: Node, column: Callable[[Node], Any], rows: int) -> Any:
    """The values of a typed tree. `column` gives those of a column's node."""
    if node.op == "column":
        return column(node)
    if node.op == "literal":
        if node.kind == "text":
            return pd.Series(node.value or None, range(rows), dtype="str")
        return np.full(rows, np.nan if node.value is None else float(node.value))
    with np.errstate(all="ignore"):
        found = _applied(node, [evaluate(arg, column, rows) for arg in node.args])
    if node.kind == "text":
        return pd.Series(found, dtype="str")
    found = np.asarray(found, dtype=np.float64)
    return np.where(np.isfinite(found), found + 0.0, np.nan)


def tidied(values: Any) -> Any:
    """Numbers without the noise of their last digits: see `DECIMALS`."""
    with np.errstate(all="ignore"):
        near = _half_away(values * 10.0**DECIMALS) / 10.0**DECIMALS
    return np.where(np.abs(values) < EXACT_BELOW, near + 0.0, values)


def _applied(node: Node, args: list[Any]) -> Any:
    op, first = node.op, args[0]
    if op in _NUMERIC:
        return _NUMERIC[op](*args)
    if op == "round":
        scale = 10.0 ** abs(node.value)
        if node.value < 0:
            return _half_away(first / scale * (1 + 1e-14)) * scale
        return _half_away(first * scale * (1 + 1e-14)) / scale
    if op == "part":
        start, length = node.value
        return (part := first.str.slice(start - 1, start - 1 + length)).mask(part == "")
    if op == "||":
        if (first.str.len() + args[1].str.len()).max() > LONGEST_TEXT:
            raise InputError(f"An expression joins texts to over {LONGEST_TEXT} characters.")
        return first + args[1]
    if op == "case":
        found = pd.Series(args[-1])
        for test, result in reversed(list(zip(args[:-1:2], args[1::2], strict=True))):
            found = found.mask(test == 1, result)
        return found
    own, blank = pd.Series(first), np.asarray(pd.isna(first))
    if op == "blank":
        return blank
    if op == "in":
        return np.where(blank, np.nan, own.isin(node.value))
    if op in ("coalesce", "nullif"):
        return own.mask(blank, args[1]) if op == "coalesce" else own.mask(own == args[1])
    return np.where(blank | pd.isna(args[1]), np.nan, getattr(own, _COMPARISONS[op])(args[1]))


def _half_away(values: Any) -> Any:
    return np.sign(values) * np.floor(np.abs(values) + 0.5)
