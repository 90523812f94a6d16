"""The steps of a query that work out derived columns, as `portfolio.derived` does."""

from pricing_core.export.sql_inputs import Inputs, among, case, literal, number, select
from pricing_core.expressions.tree import DECIMALS, EXACT_BELOW, SLACK, Node
from pricing_core.portfolio.derived import Derivations
from pricing_core.portfolio.table import Table

_BETWEEN = "+ - * || = <> < <= > >= and or"
_FORMS = {
    **{op: f"({{0}} {op.upper()} {{1}})" for op in _BETWEEN.split()},
    **{op: f"{op.upper()}({{0}}, {{1}})" for op in ("coalesce", "nullif")},
    "/": "({0} / NULLIF({1}, 0))",
    "%": "({0} - {1} * TRUNC({0} / NULLIF({1}, 0)))",
    "negative": "(-{0})",
    "abs": "ABS({0})",
    "exp": "EXP({0})",
    "ln": "CASE WHEN {0} > 0 THEN LN({0}) END",
    "sqrt": "CASE WHEN {0} >= 0 THEN SQRT({0}) END",
    "power": "CASE WHEN {0} > 0 OR ({0} = 0 AND {1} > 0) OR ({0} < 0 AND {1} = FLOOR({1})) "
    "THEN POWER({0}, {1}) END",
    "floor": f"FLOOR({{0}} + {number(SLACK)})",
    "ceil": f"CEIL({{0}} - {number(SLACK)})",
    "least": "CASE WHEN {0} <= {1} THEN {0} WHEN {0} > {1} THEN {1} END",
    "greatest": "CASE WHEN {0} >= {1} THEN {0} WHEN {0} < {1} THEN {1} END",
    "year": "FLOOR({0} / 1e4)",
    "years_between": "TRUNC(({1} - {0}) / 1e4)",
    "not": "(NOT {0})",
    "blank": "({0} IS NULL)",
}
_TYPES = {
    "number": "DOUBLE PRECISION",
    "date": "DOUBLE PRECISION",
    "text": "TEXT",
    "truth": "BOOLEAN",
}
UNREADABLE = "tw_unreadable"
"""The column that names the first one whose cell an expression cannot read, or else is NULL."""


class DerivedSteps:
    """`steps` lead from the given source to `source`, which has the derived columns as `cells`.

    `values` names the same before they are written as levels: a condition is a truth there.
    """

    def __init__(self, derived: Derivations, table: Table, source: str = "policies") -> None:
        self.derived, self.steps, self.source = derived, list[str](), source
        self.cells, self.values = dict[str, str](), dict[str, str]()
        nodes = (node for tree in derived.trees().values() for node in tree.walk())
        self.has_dates = any(node.op == "column" and node.kind == "date" for node in nodes)
        if not derived:
            return
        blanks = {name: own.blanks for name, own in derived.sources.items()}
        self.inputs, later = Inputs(table, blanks, source, prefix="raw_"), []
        self.source = "tw_raw_inputs"
        for place, (name, tree) in enumerate(derived.trees().items(), 1):
            own = self.values[name] = f"tw_value_{place}"
            written = f"-- {' '.join(name.split())}\n    {self._written(tree)} AS {own}"
            later.append(self._step(f"exact_{place}", written))
            self.cells[name] = f"tw_derived_{place}"
            later.append(
                self._step(f"cell_{place}", f"{_cell(f'i.{own}', tree)} AS {self.cells[name]}")
            )
            self.values[name] = self.cells[name] if tree.kind == "number" else own
        faults = [(test, literal(name)) for test, name in self.inputs.faults.items()]
        later.append(self._step("derived", f"{case(faults) if faults else 'NULL'} AS {UNREADABLE}"))
        self.steps = [*self.inputs.steps(), *later]

    def _step(self, name: str, column: str) -> str:
        step, self.source = select(name, "i", [column], self.source), f"tw_{name}"
        return step

    def _written(self, node: Node) -> str:
        op, args = node.op, [self._written(arg) for arg in node.args]
        if op == "column":
            if node.value in self.values:
                return f"i.{self.values[node.value]}"
            return self.inputs.as_kind(
                node.value, str(node.kind), self.derived.sources[node.value].codes
            )
        if op == "literal":
            if node.value in (None, ""):
                return f"CAST(NULL AS {_TYPES[str(node.kind)]})"
            return _literal(node.value)
        if op == "in":
            if node.args[0].kind == "text":
                return f"({among(args[0], node.value)})"
            return f"({args[0]} IN ({', '.join(map(_literal, node.value))}))"
        if op == "case":
            return case(zip(args[:-1:2], args[1::2], strict=True), args[-1])
        if op == "part":
            return f"NULLIF(SUBSTR({args[0]}, {node.value[0]}, {node.value[1]}), '')"
        if op == "round":
            there, back = ("/", "*") if node.value < 0 else ("*", "/")
            scale = number(10.0 ** abs(node.value))
            return f"(ROUND({args[0]} {there} {scale} * {number(1 + 1e-14)}) {back} {scale})"
        return _FORMS[op].format(*args)


def _literal(value: str | float | bool) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return literal(value) if isinstance(value, str) else number(value)


def _cell(value: str, tree: Node) -> str:
    """A value as the rating tables read it."""
    if tree.kind == "truth":
        return f"CASE WHEN {value} THEN 'True' WHEN NOT {value} THEN 'False' END"
    if tree.kind == "date":
        digits = f"CAST(CAST({value} AS INTEGER) AS TEXT)"
        return " || '-' || ".join(
            f"SUBSTR({digits}, {at}, {n})" for at, n in ((1, 4), (5, 2), (7, 2))
        )
    if tree.kind == "text":
        return value
    scale = number(10.0**DECIMALS)
    near = f"ROUND({value} * {scale}) / {scale} + 0e0"
    return case([(f"ABS({value}) < {number(EXACT_BELOW)}", near), (f"ABS({value}) < 1e308", value)])
