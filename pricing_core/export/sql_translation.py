"""Translates the query for other databases, through sqlglot.

sqlglot respells functions, types and literals. The rewrites here are for what differs in meaning.
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError

from pricing_core.errors import InputError
from pricing_core.export.sql_dialects import SOURCE

_LONGEST_LIST = 1000


def _each(tree: exp.Expr, *kinds: type[exp.Expr]) -> Iterator[exp.Expr]:
    """The nodes of these kinds, each after those inside it, so that it can be replaced."""
    return reversed(list(tree.find_all(*kinds, bfs=False)))


def _wrap(node: exp.Expr, around: Callable[[exp.Expr], exp.Expr]) -> None:
    hole = node.replace(exp.Null())
    hole.replace(around(node))


def _inlined(tree: exp.Expr) -> None:
    for step in tree.find_all(exp.CTE):
        step.set("materialized", None)


def _doubles(tree: exp.Expr) -> None:
    """Where 1e0 is a decimal, arithmetic on it would not be that of the fit."""
    for node in _each(tree, exp.Literal):
        is_compared = isinstance(node.parent, exp.Predicate)
        if node.is_number and "e" in node.name and not is_compared:
            _wrap(node, lambda number: exp.Cast(this=number, to=exp.DataType.build("double")))


def _lenient_casts(tree: exp.Expr) -> None:
    """These may cast a cell before the CASE that guards it."""
    for node in _each(tree, exp.Cast):
        if node.args["to"].is_type("double"):
            node.replace(exp.TryCast(this=node.this, to=node.args["to"]))


def _without_trunc(tree: exp.Expr) -> None:
    for node in _each(tree, exp.Trunc):
        size = exp.Floor(this=exp.Abs(this=node.this.copy()))
        node.replace(exp.paren(exp.Mul(this=exp.Sign(this=node.this), expression=size)))


def _round_to_places(tree: exp.Expr) -> None:
    for node in tree.find_all(exp.Round):
        node.set("decimals", exp.Literal.number(0))


def _texts_as(kind: str, collation: str | None, tree: exp.Expr) -> None:
    for node in _each(tree, exp.Cast):
        if node.args["to"].is_type("text"):
            node.set("to", exp.DataType(this=exp.DataType.Type.USERDEFINED, kind=kind))
            if collation:
                _wrap(node, lambda cast: exp.Collate(this=cast, expression=exp.var(collation)))


def _national(tree: exp.Expr) -> None:
    for node in _each(tree, exp.Literal):
        if node.is_string and not node.name.isascii():
            node.replace(exp.National(this=node.name))


def _truths_as_digits(tree: exp.Expr) -> None:
    """Without a type for truths, a stored one is 1 or 0, and a test can only be tested."""
    for node in _each(tree, exp.DataType):
        if node.is_type("boolean"):
            node.replace(exp.DataType.build("int"))
    for node in _each(tree, exp.Condition):
        outer = node
        while isinstance(outer.parent, exp.Paren):
            outer = outer.parent
        parent, key = outer.parent, outer.arg_key
        if isinstance(node, exp.Paren) or (isinstance(node, exp.If) and key == "ifs"):
            continue
        is_tested = isinstance(parent, exp.Connector | exp.Not | exp.Where) or (
            (isinstance(parent, exp.If) and key == "this") or key == "on"
        )
        is_test = isinstance(node, exp.Predicate | exp.Connector | exp.Not)
        if isinstance(node, exp.Boolean):
            node = node.replace(exp.Literal.number(int(node.this)))
        if is_tested and not is_test:
            _wrap(node, lambda value: exp.EQ(this=value, expression=exp.Literal.number(1)))
        elif is_test and not is_tested:
            _wrap(node, lambda test: exp.case().when(test, "1").when(exp.not_(test), "0"))


def _space_for_empty(tree: exp.Expr) -> None:
    """Oracle takes '' for NULL, so a space stands in for it. Its || takes NULL for ''."""
    for node in _each(tree, exp.Literal, exp.Trim, exp.DPipe):
        if isinstance(node, exp.Trim):
            _wrap(node, lambda cut: exp.Coalesce(this=cut, expressions=[exp.Literal.string(" ")]))
        elif isinstance(node, exp.DPipe):
            known = exp.and_(
                *(exp.paren(s).is_(exp.Null()).not_() for s in (node.left, node.right))
            )
            _wrap(node, partial(exp.case().when, known))
        elif node.is_string and not node.name and not isinstance(node.parent, exp.Replace):
            node.replace(exp.Literal.string(" "))
        elif node.is_number and node.name == "1e308":
            node.replace(exp.Literal.number("1e125"))  # the largest NUMBER


def _short_lists(tree: exp.Expr) -> None:
    for node in _each(tree, exp.In):
        if len(items := node.expressions) > _LONGEST_LIST:
            starts = range(0, len(items), _LONGEST_LIST)
            tests = (node.this.isin(*items[at : at + _LONGEST_LIST]) for at in starts)
            node.replace(exp.paren(reduce(exp.or_, tests)))


def _from_dual(tree: exp.Expr) -> None:
    for node in tree.find_all(exp.Select):
        if not node.args.get("from_"):
            node.from_("dual", copy=False)


_REWRITES: dict[str, tuple[Callable[[exp.Expr], None], ...]] = {
    "postgres": (_doubles,),
    "snowflake": (_inlined, _doubles),
    "bigquery": (_inlined, _lenient_casts),
    "spark": (_inlined, _without_trunc),
    "tsql": (
        *(_inlined, _lenient_casts, _without_trunc, _round_to_places, _truths_as_digits, _national),
        partial(_texts_as, "NVARCHAR(4000)", "Latin1_General_100_BIN2"),  # which tells a from A
    ),
    "oracle": (
        *(_inlined, _truths_as_digits, _space_for_empty, _short_lists, _from_dual),
        partial(_texts_as, "VARCHAR2(4000)", None),
    ),
}


def translated(query: str, engine: str, table: str = SOURCE) -> str:
    """A query on `SOURCE`, for one of sqlglot's dialects and on another `table`."""
    tree = sqlglot.parse_one(query, read="postgres")
    for rewrite in _REWRITES[engine]:
        rewrite(tree)
    source = next(node for node in tree.find_all(exp.Table) if node.name == SOURCE)
    source.set("this", exp.var(table))
    strict = sqlglot.ErrorLevel.RAISE
    return tree.sql(engine, pretty=True, copy=False, unsupported_level=strict) + ";\n"


def table_named(name: str, engine: str) -> str:
    """The name of a table or view, which may have a schema and the dialect's own quotes."""
    try:
        found = sqlglot.parse_one(name, read=engine, into=exp.Table)
    except SqlglotError:
        found = None
    if found is None or not isinstance(found.this, exp.Identifier) or found.alias:
        raise InputError(f"{name!r} is no name of a table. Put it in the database's quotes.")
    return found.sql(engine, comments=False)
