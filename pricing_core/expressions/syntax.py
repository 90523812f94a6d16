"""From the text of an expression to its tree. Whatever is not listed here is refused."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate
from typing import Any, ClassVar

from sqlglot import TokenType, exp
from sqlglot.errors import ParseError, SqlglotError
from sqlglot.parser import Parser
from sqlglot.tokens import Tokenizer

from pricing_core.errors import InputError, suggestion
from pricing_core.expressions.tree import ExpressionError, Kind, Node

LONGEST, DEEPEST, MOST_CASES, HEAVIEST = 4000, 40, 60, 5000

_OPERATORS: dict[Any, str] = {
    **{exp.Add: "+", exp.Sub: "-", exp.Mul: "*", exp.Div: "/", exp.Mod: "%", exp.DPipe: "||"},
    **{exp.EQ: "=", exp.NEQ: "<>", exp.LT: "<", exp.LTE: "<=", exp.GT: ">", exp.GTE: ">="},
    **{exp.And: "and", exp.Or: "or"},
}
_PLAIN = {"ABS": "abs", "LN": "ln", "EXP": "exp", "SQRT": "sqrt", "YEAR": "year"}
_PLAIN |= {"FLOOR": "floor", "CEIL": "ceil", "CEILING": "ceil"}
_ARGUMENTS = dict.fromkeys(_PLAIN, (1, 1)) | {
    **dict.fromkeys(["COALESCE", "LEAST", "GREATEST"], (2, 50)),
    **dict.fromkeys(["POWER", "NULLIF", "LEFT", "YEARS_BETWEEN"], (2, 2)),
    **dict.fromkeys(["SUBSTR", "SUBSTRING"], (2, 3)),
    **dict.fromkeys(["DATEDIFF", "DATE_DIFF"], (3, 3)),
    "ROUND": (1, 2),
}
"""Every function, with the fewest and the most arguments that it takes."""
_REPEATS = {"least": 3, "greatest": 3, "%": 2, "ln": 2, "sqrt": 2, "power": 4}
"""How many times a query must write each argument of an operation, if more than once."""


class _Words(Tokenizer):
    IDENTIFIERS: ClassVar = ['"', "`"]
    COMMANDS: ClassVar = set()


class _Grammar(Parser):
    """Knows no function, so that each comes with its name and its place."""

    FUNCTIONS: ClassVar = {}
    FUNCTION_PARSERS: ClassVar = {n: Parser.FUNCTION_PARSERS[n] for n in ("CAST", "EXTRACT")}


@lru_cache(512)
def read(text: str) -> Node:
    """Parse an expression within the limits on its length, depth and size."""
    if not text.strip():
        raise InputError("The expression is empty.")
    if len(text) > LONGEST:
        raise InputError(f"An expression may have {LONGEST:,} characters, not {len(text):,}.")
    try:
        tokens = _Words().tokenize(text)
    except SqlglotError:
        opened = max(text.rfind(mark) for mark in "'\"`")
        raise ExpressionError("A quote or a comment is not closed.", text, max(opened, 0)) from None
    steps = {TokenType.L_PAREN: 1, TokenType.CASE: 1, TokenType.R_PAREN: -1, TokenType.END: -1}
    depths = accumulate(steps.get(token.token_type, 0) for token in tokens)
    for token, depth in zip(tokens, depths, strict=True):
        if depth > DEEPEST / 2:
            raise ExpressionError("This is nested too deeply.", text, token.start)
        if token.token_type in _NOT_SCALAR:
            raise ExpressionError("This has no place in an expression.", text, token.start)
    try:
        (found,) = _Grammar().parse_into(exp.Condition, tokens, text)
    except ParseError as error:
        fault = error.errors[0] if error.errors else {}
        place = fault.get("line"), fault.get("col")
        at = next((t.start for t in tokens if (t.line, t.col) == place), len(text))
        what = "This cannot be read. Put a column's name in double quotes if it has spaces."
        raise ExpressionError(what, text, at) from None
    except (RecursionError, ValueError, SqlglotError):
        raise ExpressionError("This cannot be read.", text, 0) from None
    tree = _Reader(text).node(found, 0)
    if _weight(tree) > HEAVIEST:
        raise InputError("The expression is too involved. Make a part of it a column of its own.")
    return tree


_NOT_SCALAR = (TokenType.SEMICOLON, TokenType.SELECT, TokenType.L_BRACKET, TokenType.L_BRACE)


def _weight(node: Node) -> int:
    return 1 + _REPEATS.get(node.op, 1) * sum(map(_weight, node.args))


class _Reader:
    def __init__(self, text: str) -> None:
        self.text, self.last = text, 0

    def fault(self, what: str, at: int) -> ExpressionError:
        return ExpressionError(what, self.text, at)

    def node(self, found: Any, depth: int) -> Node:
        if not isinstance(found, exp.Expression):
            raise self.fault("Something is missing here.", self.last)
        starts = (part.meta["start"] for part in found.walk() if "start" in part.meta)
        self.last = at = min(starts, default=self.last)
        if depth > DEEPEST:
            raise self.fault("This is nested too deeply.", at)

        def inner(part: Any) -> Node:
            return self.node(part, depth + 1)

        def made(op: str, *args: Node, value: Any = None) -> Node:
            return Node(op, args, value, at)

        kind, plain = type(found), {key for key, held in found.args.items() if held}
        if found.args.get("negate"):
            found.set("negate", None)
            return made("not", inner(found))
        if kind is exp.Paren:
            return inner(found.this)
        if isinstance(found, exp.Column) and not found.table:
            return made("column", value=found.name)
        if kind in (exp.Literal, exp.Null, exp.Boolean):
            return made("literal", value=self.literal(found, at))
        if kind in _OPERATORS:
            return made(_OPERATORS[kind], inner(found.this), inner(found.expression))
        if kind is exp.Not:
            return made("not", inner(found.this))
        if kind is exp.Neg:
            own = inner(found.this)
            is_number = own.op == "literal" and type(own.value) is float
            return replace(own, value=-own.value) if is_number else made("negative", own)
        if kind is exp.Is and isinstance(found.expression, exp.Null):
            return made("blank", inner(found.this))
        if kind is exp.Between and plain == {"this", "low", "high"}:
            own, low, high = (inner(found.args[key]) for key in ("this", "low", "high"))
            return made("and", made(">=", own, low), made("<=", own, high))
        if kind is exp.In and plain == {"this", "expressions"}:
            own, items = inner(found.this), tuple(map(inner, found.expressions))
            for item in (item for item in items if item.op != "literal" or item.value is None):
                raise self.fault("IN takes a list of numbers or of texts.", item.at)
            return made("in", own, *items)
        if kind is exp.Like:
            own, pattern = inner(found.this), inner(found.expression)
            start = str(pattern.value)[:-1]
            if pattern.value != f"{start}%" or not start or {"%", "_"} & set(start):
                raise self.fault("LIKE takes the start of a text, as in 'AB%'.", pattern.at)
            return made(
                "=", made("part", own, value=(1, len(start))), replace(pattern, value=start)
            )
        if kind is exp.Case:
            return self.case(found, depth + 1, at)
        if kind is exp.Extract and found.name.upper() == "YEAR":
            return made("year", inner(found.expression))
        if isinstance(found, exp.Cast) and (to := _cast_to(found.to)):
            if (own := inner(found.this)).op in ("column", "literal"):
                return replace(own, kind=to)
            raise self.fault("CAST takes a column, and says how to read it.", at)
        if kind is exp.Anonymous:
            return self.call(found.name.upper(), [*map(inner, found.expressions)], at)
        raise self.fault("An expression cannot hold this. The manual lists what it can.", at)

    def literal(self, found: Any, at: int) -> str | float | bool | None:
        if not isinstance(found, exp.Literal) or found.is_string:
            return None if isinstance(found, exp.Null) else found.this
        try:
            if math.isfinite(value := float(found.this)):
                return value
        except ValueError:
            pass
        raise self.fault("This is no number, or too large a one.", at)

    def case(self, found: Any, depth: int, at: int) -> Node:
        if len(found.args["ifs"]) > MOST_CASES:
            raise self.fault(f"A CASE may have {MOST_CASES} WHENs. Join some with IN.", at)
        args, subject = list[Node](), found.this and self.node(found.this, depth)
        for branch in found.args["ifs"]:
            test = self.node(branch.this, depth)
            args += [Node("=", (subject, test), at=test.at) if subject else test]
            args += [self.node(branch.args.get("true"), depth)]
        return Node(
            "case", (*args, self.node(found.args.get("default") or exp.Null(), depth)), at=at
        )

    def call(self, name: str, args: Sequence[Node], at: int) -> Node:
        def made(op: str, *own: Node, value: Any = None) -> Node:
            return Node(op, own, value, at)

        def pairwise(op: str, own: Sequence[Node]) -> Node:
            halves = own[: len(own) // 2], own[len(own) // 2 :]
            return own[0] if len(own) == 1 else made(op, *(pairwise(op, h) for h in halves))

        if name not in _ARGUMENTS:
            raise self.fault(f"There is no function {name}. {suggestion(name, _ARGUMENTS)}", at)
        fewest, most = _ARGUMENTS[name]
        if not fewest <= len(args) <= most:
            count = str(fewest) + f" to {most}" * (most > fewest)
            raise self.fault(f"The arguments of {name} must number {count}.", at)
        if name in _PLAIN:
            return made(_PLAIN[name], *args)
        if name in ("COALESCE", "LEAST", "GREATEST", "POWER", "YEARS_BETWEEN"):
            return pairwise(name.lower(), args)
        if name == "NULLIF":
            return made("nullif", *args)
        if name in ("DATEDIFF", "DATE_DIFF"):
            if str(args[0].value).upper() != "YEAR":
                raise self.fault(f"{name} counts only calendar years: write 'year'.", args[0].at)
            return made("-", made("year", args[2]), made("year", args[1]))
        low, high = (-9, 9) if name == "ROUND" else (1, 999)
        for arg in args[1:]:
            if arg.op != "literal" or arg.value not in range(low, high + 1):
                raise self.fault(f"{name} takes a whole number from {low} to {high} here.", arg.at)
        whole = [int(arg.value) for arg in args[1:]]
        if name == "ROUND":
            return made("round", args[0], value=sum(whole))
        return made("part", args[0], value=(1, *whole) if name == "LEFT" else (*whole, high)[:2])


def _cast_to(to: Any) -> Kind | None:
    """A cast to a whole number is not offered: databases differ on whether it rounds."""
    if to.is_type(*exp.DataType.TEXT_TYPES) and not to.expressions:
        return "text"
    return "number" if to.is_type("double", "float") else "date" if to.is_type("date") else None
