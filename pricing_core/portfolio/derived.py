"""Columns that are worked out from others, in the fit and again for every policy that is priced."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from pricing_core.arrays import Floats
from pricing_core.errors import InputError, listing, suggestion
from pricing_core.expressions.kinds import parse, true_name, typed
from pricing_core.expressions.tree import Kind, Node
from pricing_core.expressions.values import evaluate, tidied
from pricing_core.portfolio.cells import BLANKS, UNKNOWN, holds_text, level_label, stored_type
from pricing_core.portfolio.dates import holds_dates, read_dates
from pricing_core.portfolio.table import Table
from pricing_core.stored import Stored

_FEW_TEXTS = 100
TRUE, FALSE = ("true", "yes", "t", "y", "1"), ("false", "no", "f", "n", "0")
"""The cells, in lower case, that a column may hold where an expression takes it as a condition."""


class Source(Stored):
    """How a column of the file is read by expressions."""

    kind: Kind
    """What it is taken for, where its use does not tell."""
    blanks: tuple[str, ...] = ()
    """Cells such as 999 that mean unknown, where it is read as a number."""
    codes: tuple[str, ...] = ()
    """Cells such as NA that are no blanks, where it is read as text."""
    padded: bool = False
    """Whether some of its codes start with a 0, which a column of numbers would have lost."""
    texts: tuple[str, ...] = ()
    """All that it held in the portfolio, if those were few."""


class Derivations(Stored):
    """Expressions by the name of their column, each after those that it reads."""

    columns: dict[str, str] = Field(default_factory=dict, max_length=400)
    conditions: tuple[str, ...] = ()
    """Those of them that must be true or false."""
    sources: dict[str, Source] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _readable(self) -> Self:
        self.trees()
        return self

    def __bool__(self) -> bool:
        return bool(self.columns)

    @classmethod
    def found_in(
        cls, table: Table, columns: Mapping[str, str], conditions: Mapping[str, str]
    ) -> Self:
        """Order the expressions, and learn from the portfolio how to read its columns.

        A placeholder such as 999 counts as a blank, unless an expression on its column names it.
        """
        texts = {**columns, **conditions}
        for name in texts:
            if taken := true_name(name, [*table.names, *(n for n in texts if n != name)]):
                raise InputError(
                    f"There is a column {taken!r} already. Give {name!r} another name."
                )
        reads, named = {}, dict[str, set[str]]()
        for name, text in texts.items():
            with _about(name, conditions):
                tree = parse(text)
            reads[name] = [true_name(n, [*texts, *table.names]) or n for n in tree.columns]
            literals = {level_label(node.value) for node in tree.walk() if node.op == "literal"}
            for column in reads[name]:
                named.setdefault(column, set()).update(literals)
        try:
            order = [name for name in TopologicalSorter(reads).static_order() if name in texts]
        except CycleError as error:
            circle = listing(map(repr, error.args[1][1:]))
            raise InputError(f"A derived column cannot rest on itself, as {circle} does.") from None
        sources = {n: _source(table, n, named[n]) for n in table.names if n in named}
        usual: dict[str, Kind] = dict.fromkeys(table.names, "text")
        ordered = {name: texts[name] for name in order}
        _trees(ordered, conditions, usual | {n: source.kind for n, source in sources.items()})
        return cls(columns=ordered, conditions=tuple(conditions), sources=sources)

    def trees(self) -> dict[str, Node]:
        """The typed tree of each column."""
        usual = {name: source.kind for name, source in self.sources.items()}
        return _trees(self.columns, self.conditions, usual)

    def needed_for(self, names: Iterable[str]) -> Self:
        """Only what leads to these columns."""
        trees, needed = self.trees(), set(names) & self.columns.keys()
        for name in reversed(trees):
            needed.update(trees[name].columns if name in needed else ())
        return type(self)(
            columns={name: text for name, text in self.columns.items() if name in needed},
            conditions=tuple(name for name in self.conditions if name in needed),
            sources={name: source for name, source in self.sources.items() if name in needed},
        )

    def raw(self, names: Collection[str]) -> set[str]:
        """The columns of the file that these columns, derived or not, come from."""
        return {*self.needed_for(names).sources, *names} - self.columns.keys()

    def apply(self, table: Table) -> Table:
        """The table with the derived columns, which replace any of the same name."""
        if not self:
            return table
        table = table.respelled(self.sources)
        trees, origins = self.trees(), dict[str, tuple[str, ...]]()
        for name, tree in trees.items():
            raw = (source for column in tree.columns for source in origins.get(column, [column]))
            origins[name] = tuple(dict.fromkeys(raw))
            for source in origins[name]:
                table.require(source, f", which {name!r} is derived from")
        values = self.values(table)
        added = {name: _as_cells(values[name], tree.kind) for name, tree in trees.items()}
        return table.with_columns(added, derived_from=origins)

    def values(self, table: Table) -> dict[str, Any]:
        """Each derived column's values, as `evaluate` gives them."""
        found: dict[str, Any] = {}
        for name, tree in self.trees().items():
            values = self.value_of(tree, table, found)
            found[name] = tidied(values) if tree.kind == "number" else values
        return found

    def value_of(self, tree: Node, table: Table, derived: Mapping[str, Any]) -> Any:
        """The values of any part of an expression, given those of the derived columns before it."""

        def column(node: Node) -> Any:
            if node.value in self.columns:
                return derived[node.value]
            return _read(table, node.value, node.kind, self.sources[node.value])

        return evaluate(tree, column, len(table))

    def unseen(self, table: Table) -> Iterator[str]:
        """A sentence on each column of other policies with texts that the portfolio never had.

        An expression takes a new level, or another spelling, for one more that it does not name.
        """
        table, nodes = (
            table.respelled(self.sources),
            (n for t in self.trees().values() for n in t.walk()),
        )
        as_text = {node.value for node in nodes if node.op == "column" and node.kind == "text"}
        for name, source in self.sources.items():
            if source.texts and name in as_text and name in table.names:
                texts = _read(table, name, "text", source)
                if (new := (texts.notna() & ~texts.isin(source.texts)).to_numpy()).any():
                    yield (
                        f"Column {name!r} holds {table.quoted(name, new)}, which the portfolio did "
                        f"not, in {table.describe_rows(new)}. Expressions take it as it is spelt."
                    )

    def doubts(self, table: Table) -> Iterator[str]:
        """A sentence on each text that a column is compared with, and never holds."""
        values = self.values(table)
        for name, tree in self.trees().items():
            for node in (node for node in tree.walk() if node.op in ("=", "<>", "in")):
                column, *others = sorted(node.args, key=lambda arg: arg.op != "column")
                if column.op != "column" or column.kind != "text":
                    continue
                held = self.value_of(column, table, values).dropna().unique()
                texts = node.value or [arg.value for arg in others if arg.op == "literal"]
                for text in (text for text in texts if text not in held):
                    yield (
                        f"{_title(name, self.conditions)} looks for {text!r}, which column "
                        f"{column.value!r} never holds. {suggestion(str(text), held[:500])}"
                    )


def _trees(
    columns: Mapping[str, str], conditions: Collection[str], usual: Mapping[str, Kind]
) -> dict[str, Node]:
    trees, kinds = dict[str, Node](), dict[str, Kind]()
    for name, text in columns.items():
        with _about(name, conditions):
            trees[name] = typed(text, usual, kinds, "truth" if name in conditions else None)
        kinds[name] = trees[name].kind or "number"
    return trees


def _title(name: str, conditions: Collection[str]) -> str:
    return f"The condition {name!r}" if name in conditions else f"The derived column {name!r}"


@contextmanager
def _about(name: str, conditions: Collection[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{_title(name, conditions)} cannot be made. {error}") from None


def _source(table: Table, name: str, named: set[str]) -> Source:
    cells = table.frame[name]
    padded = holds_text(cells) and bool(cells.astype("str").str.match(r"\s*0\d").any())
    is_date = holds_dates(table, name)
    source = Source(
        kind="date" if is_date else "number" if table.is_numeric(name) and not padded else "text",
        blanks=tuple(mark for mark in table.unknown_marks(name) if mark not in named),
        codes=table.notation(name).words,
        padded=padded and not is_date,
    )
    if table.distinct(name) > _FEW_TEXTS:
        return source
    texts = _read(table, name, "text", source).dropna().unique()
    return source.model_copy(update={"texts": tuple(sorted(texts))})


def _read(table: Table, name: str, kind: Kind | None, source: Source) -> Any:
    """A column of the file as one kind. A cell that is not of that kind is an `InputError`."""
    if kind == "number":
        own = table.changed(blanks={name: (*source.blanks, UNKNOWN)}, checks=type(table.checks)())
        values = own.values(name)
        table.refuse(name, np.isnan(values) & ~own.unknown(name), "must hold numbers")
        return values
    if kind == "date":
        (dates,) = read_dates(table, [name])
        table.refuse(name, np.asarray(dates.isna()) & ~table.empty(name), "must hold dates")
        return np.asarray(dates.year * 1e4 + dates.month * 100 + dates.day, dtype=np.float64)
    stored = stored_type(table.frame[name]).kind
    if source.padded and stored in "iuf":
        rule = "must be text, since some of its codes start with a 0"
        table.refuse(name, ~table.empty(name), rule)
    codes, cells = pd.factorize(table.frame[name], use_na_sentinel=False)
    texts = (
        pd.Series(cells).astype("str").str.strip().str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)
    )
    texts = texts.mask(texts.str.lower().isin(BLANKS) & ~texts.isin(source.codes))
    if kind == "text" and stored == "b":  # as a database may store yes and no
        words = {str(word.lower() in TRUE): word for word in source.texts}
        is_alike = all(word.lower() in (*TRUE, *FALSE) for word in source.texts)
        texts = texts.replace(words) if is_alike and len(words) == len(source.texts) else texts
    if kind == "text":
        return texts.take(codes).reset_index(drop=True)
    lower = texts.str.lower()
    truths: Floats = np.select([lower.isin(TRUE), lower.isin(FALSE)], [1.0, 0.0], np.nan)[codes]
    table.refuse(name, np.isnan(truths) & texts.notna().to_numpy()[codes], "must be true or false")
    return truths


def _as_cells(values: Any, kind: Kind | None) -> Any:
    """Values as a column of a frame: a truth as True or False, and a date as 2024-12-31."""
    if kind == "truth":
        return pd.Series(values).map({1.0: "True", 0.0: "False"}).astype("str").array
    if kind == "date":
        digits = pd.Series(values).astype("Int64").astype("str")
        return digits.str.replace(r"(\d{4})(\d\d)(\d\d)", r"\1-\2-\3", regex=True).array
    return values.array if kind == "text" else values
