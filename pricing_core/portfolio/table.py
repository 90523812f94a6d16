"""A frame whose columns are read as levels or numbers: a code for each row into a short list."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, SupportsInt

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pricing_core.arrays import Codes, Floats, Indices, Mask, in_threads, look_up, totals
from pricing_core.coding import recoded, with_gaps
from pricing_core.errors import InputError, UnsettledError, count_of, listing, suggestion
from pricing_core.memo import lazy
from pricing_core.portfolio import cells
from pricing_core.portfolio.cells import UNKNOWN, level_label, spelling_key
from pricing_core.portfolio.conventions import Conventions
from pricing_core.portfolio.distinct import (
    Distinct,
    factorize,
    is_stored_as_numbers,
    numbers_in,
)
from pricing_core.portfolio.notation import Notation
from pricing_core.portfolio.order import (
    OrderError,
    contradicts_bands,
    in_order,
    known_order,
    stated_order,
)
from pricing_core.portfolio.precision import as_meant
from pricing_core.spec.data import Checks, Reading

MOSTLY = 0.9
"""The share of a column's filled rows, and of its distinct cells, that must be numbers.

Only then are its other cells taken as stray text, which does not make the column categorical.
"""


@dataclass(frozen=True)
class Levels:
    """A categorical column: row i has the level `labels[codes[i]]`."""

    codes: Codes
    labels: tuple[str, ...]


@dataclass(frozen=True)
class Numbers:
    """A continuous column: row i has the value `values[codes[i]]`, and `values` ascends."""

    codes: Codes
    values: Floats
    unknown: Mask | None = None
    """The rows without a value, or None if there are none. They have the code of `fill`."""
    fill: float = 0.0
    """The value that stands in for a gap: the median of the known rows, unless replaced."""

    def filled_with(self, fill: float) -> "Numbers":
        """The column with another value in its gaps."""
        if self.unknown is None or fill == self.fill:
            return self
        values = np.union1d(self.values, [fill])
        codes = self.recoded(np.searchsorted(values, self.values), np.searchsorted(values, fill))
        return Numbers(codes, values, self.unknown, fill)

    def recoded(self, of_value: Indices, of_gap: SupportsInt) -> Codes:
        """Each row's new code, given that of each value and that of a gap."""
        return with_gaps(recoded(of_value, self.codes), self.unknown, int(of_gap))

    def known_totals(self, weights: Floats | None = None) -> Floats:
        """The weights, or else the rows, summed by value, without the gaps."""
        codes = with_gaps(self.codes, self.unknown, len(self.values))
        return totals(codes, len(self.values) + 1, weights)[:-1]


@dataclass(frozen=True, eq=False)
class Table:
    """Reads a frame's columns on demand, and caches the results.

    Fitting and scoring both read through this class, so they agree on every level and number. The
    frame's index holds each row's position in its file, from 0. A column is read in three ways:

    - as written, for the roles: `parse` and `empty`;
    - as a continuous factor, in which placeholders such as 999 and stray text can mean unknown too:
      `values`, `numbers` and `unknown`;
    - as a categorical factor, in which those are levels like any other: `levels`.
    """

    frame: pd.DataFrame
    reading: Reading = field(default_factory=Reading)
    checks: Checks = field(default_factory=Checks)
    blanks: Mapping[str, tuple[str, ...]] | None = None
    """By column, further cells that mean unknown. If None, they are found in each column."""
    notations: Mapping[str, Notation] = field(default_factory=dict)
    """By column, how its cells become levels. If absent, that is found from the cells."""
    orders: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By column, the order that the user gives its levels."""
    units: Mapping[str, str] = field(default_factory=dict)
    """By column, its unit or description, as from a row under the column names."""
    separator: str | None = None
    """The separator between the cells of a text file, or None for any other source."""
    notes: tuple[str, ...] = ()
    """What the reader assumed or skipped."""
    derived_from: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each derived column, the columns of the file that it comes from."""
    _known: dict[tuple[str, str], Any] = field(default_factory=dict, init=False, repr=False)
    """The cache of what has been read, by kind of result and column name."""

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def names(self) -> list[str]:
        """The column names, in the file's order."""
        return list(self.frame.columns)

    def changed(self, **changes: Any) -> "Table":
        """A copy with some fields replaced. Parsed cells stay cached unless `frame` is given."""
        table = replace(self, **changes)
        if "frame" not in changes:
            table._known.update(
                {key: known for key, known in self._known.items() if key[0] in ("read", "plain")}
            )
        return table

    def alike(self, frame: pd.DataFrame, names: Iterable[str]) -> "Table":
        """A table over another frame, in which the columns `names` are read as they are here.

        Their marks for unknown, their notation and the order of their levels are carried over,
        since a sample or a few made-up rows would not show them.
        """
        names = [name for name in names if name in self.frame]
        return self.changed(
            frame=frame,
            blanks={name: self.unknown_marks(name) for name in names},
            notations={name: self.notation(name) for name in names},
            orders={**self._few_levels_in_order(names), **self.orders},
            checks=self.checks.model_copy(update={"placeholders": "unknown"}),
        )

    def take(self, rows: Indices, names: Iterable[str]) -> "Table":
        """The `alike` table of these rows, which may repeat.

        Of the columns `names` no cell is parsed again, and no text is copied: only the codes are.
        """
        read = {name: self._as_read(name).at(rows) for name in names}
        coded = {name: read[name].column() for name in read if self.frame[name].dtype == "str"}
        frame = self.frame.drop(columns=[*coded]).iloc[rows]
        for name, column in coded.items():
            frame[name] = column
        table = self.alike(frame[self.names], read)
        table._known.update({("read", name): found for name, found in read.items()})
        return table

    def rows(self, kept: Mask) -> "Table":
        """The table with only the `kept` rows, which keep their row numbers in the file."""
        return self if kept.all() else self.changed(frame=self.frame[kept])

    def with_columns(self, columns: Mapping[str, Any], **changes: Any) -> "Table":
        """The table with columns added or replaced. `changes` may not alter how a cell is read."""
        table = self.changed(frame=self.frame.assign(**columns), **changes)
        table._known.update(
            {key: known for key, known in self._known.items() if key[1] not in columns}
        )
        return table

    def respelled(self, wanted: Iterable[str]) -> "Table":
        """Rename columns to the `wanted` names from which they differ only in case or spaces.

        A wanted name that is present already, or that several columns match, changes nothing.
        """
        wanted = set(wanted)
        spare = [name for name in self.names if name not in wanted]
        matches = {
            name: [s for s in spare if spelling_key(s) == spelling_key(name)]
            for name in wanted - set(self.names)
        }
        renamed = {found[0]: name for name, found in matches.items() if len(found) == 1}
        units = {renamed.get(name, name): unit for name, unit in self.units.items()}
        if not renamed:
            return self
        return self.changed(frame=self.frame.rename(columns=renamed), units=units)

    def read_ahead(self, *, numbers: Iterable[str] = (), factors: Iterable[str] = ()) -> None:
        """Parse several columns into the cache, in parallel if the table is long."""
        jobs: list[Callable[[], object]] = [
            partial(self.stored_numbers, name) for name in numbers if name in self.frame
        ]
        jobs += [partial(self._cells, name) for name in factors if name in self.frame]
        in_threads(lambda job: job(), jobs, rows=len(self))

    def require(self, name: str, purpose: str = "") -> None:
        """Raise an `InputError` if there is no such column."""
        if name not in self.frame.columns:
            raise InputError(
                f"The file has no column {name!r}{purpose}. {suggestion(name, self.names)}"
            )

    # A column as it is written, for the roles.

    def parse(self, name: str, rows: slice = slice(None)) -> Floats:
        """Each row's number: NaN where it is blank or not a finite number."""
        if (values := self.stored_numbers(name)) is not None:
            values = values[rows]
            return np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values
        found = self._cells(name)
        return look_up(found.numbers, found.codes[rows])

    def extremes(self, name: str) -> tuple[float, float]:
        """The lowest and the highest number; NaN if any row has none."""
        if (values := self.stored_numbers(name)) is None:
            values = self._cells(name).numbers[self._cells(name).counts > 0]
        return float(values.min()), float(values.max())

    def guess_numbers(self, name: str) -> Floats:
        """Each row's number or NaN, assuming a decimal point where `parse` would have to ask."""
        try:
            return self.parse(name)
        except UnsettledError:
            return self.changed(frame=self.frame[[name]], reading=Reading(decimal=".")).parse(name)

    def decimal_mark(self, name: str) -> str | None:
        """The mark that a text such as 1.234 in this column is read with; None if it has none."""
        if not cells.holds_text(self.frame[name]):
            return None
        found = self._as_read(name)
        texts = cells.bare(pa.array(found.content, type=pa.large_string()))
        if (example := cells.first_ambiguous(texts)) is None:
            votes = cells.decimal_votes(texts)
            return None if not any(votes) else ".,"[votes[1] > votes[0]]
        number = found.numbers[pc.index(texts, example).as_py()]
        return "." if number == cells.read_numbers(pa.array([example]), ".")[0] else ","

    def empty(self, name: str) -> Mask:
        """Which rows hold a null, or a usual spelling of a missing value such as n/a."""
        self.require(name)
        if cells.stored_type(self.frame[name]).kind in "iu":  # which need not become floats
            return self.frame[name].isna().to_numpy(copy=True)
        if (values := self.stored_numbers(name)) is not None:
            return np.isnan(values)
        return self._cells(name).blank_rows()

    def cell_codes(self, name: str) -> tuple[Codes, Floats]:
        """Each row's code among the column's distinct cells, and how many rows have each code."""
        return self._cells(name).codes, self._cells(name).counts

    # A column as a continuous factor, in which placeholders and stray text mean unknown too.

    def blanked(self, name: str) -> dict[str, tuple[str, ...]]:
        """The labels of filled cells that seem to mean unknown, by the check that found them.

        "placeholders" are numbers such as 999, and "stray_text" is text among numbers. They are
        looked for only in a column that has more than ten distinct filled cells and is `MOSTLY`
        numbers. If the table has `blanks`, those are returned as the placeholders instead.
        """
        if self.blanks is not None:
            return {"placeholders": self.blanks.get(name, ())}
        found = self._cells(name)
        filled, text = ~found.blank, np.isnan(found.numbers) & ~found.blank
        if (
            filled.sum() <= 10
            or text.sum() > (1 - MOSTLY) * filled.sum()
            or found.counts[text].sum() > (1 - MOSTLY) * found.counts[filled].sum()
        ):
            return {}
        if (
            text.any()
            and found.content[filled[:-1]].astype("str").str.strip().str.len().nunique() == 1
            and found.content[text[:-1]].astype("str").str.contains(r"\d").all()
        ):
            return {}  # codes of one width, such as 75001 and 2A004
        marks = cells.placeholders(found.numbers)
        return {
            "placeholders": tuple(map(level_label, marks)),
            "stray_text": tuple(level_label(cell) for cell in found.content[text[:-1]]),
        }

    def unknown_marks(self, name: str) -> tuple[str, ...]:
        """The labels from `blanked` that count as unknown, since their check is not "keep"."""
        found = self.blanked(name).items()
        return tuple(
            m for check, held in found if getattr(self.checks, check) != "keep" for m in held
        )

    def holding(self, name: str, labels: Iterable[str]) -> Mask:
        """Which rows hold a cell that equals one of these labels, as a number or as a level."""
        return look_up(self._cells(name).holding(tuple(labels)), self._cells(name).codes)

    def unknown(self, name: str) -> Mask:
        """Which rows are empty or hold one of the `unknown_marks`."""
        return self._factor(name).blank_rows()

    def distinct(self, name: str) -> int:
        """How many different values the column holds, unknown aside."""
        return int((~self._factor(name).blank).sum())

    def is_numeric(self, name: str) -> bool:
        """Whether the column has known values, and all of them are numbers."""
        found = self._factor(name)
        return found.all_numbers and not found.blank.all()

    def values(self, name: str, rows: Indices | slice = slice(None)) -> Floats:
        """Each row's number as a factor: NaN where it is blank, text or one of `unknown_marks`."""
        found = self._factor(name)
        return look_up(found.numbers, found.codes[rows])

    def numbers(self, name: str) -> Numbers:
        """The column as a continuous factor, with its median in the gaps.

        Text that is not treated as unknown raises an `InputError`.
        """
        if ("numbers", name) not in self._known:
            found = self._factor(name)
            if (text := np.isnan(found.numbers) & ~found.blank).any():
                self.refuse(name, text.take(found.codes), "must hold numbers")
            values, position = np.unique(found.numbers[~found.blank], return_inverse=True)
            values = values if len(values) else np.zeros(1)
            recode = np.zeros(len(found.blank), np.int32)
            recode[~found.blank] = position
            unknown, middle = None, 0
            if found.counts[found.blank].any():
                counts = totals(recode, len(values), found.counts * ~found.blank).cumsum()
                unknown, middle = found.blank_rows(), int(np.searchsorted(counts, counts[-1] / 2))
                recode[found.blank] = middle
            self._known["numbers", name] = Numbers(
                found.recoded(recode), values, unknown, float(values[middle])
            )
        numbers: Numbers = self._known["numbers", name]
        return numbers

    def levels(self, name: str) -> Levels:
        """The column as a categorical factor, with only the levels that occur.

        Blank rows have the level Unknown, which comes last. Levels with a stated order come first,
        and the others are sorted by `in_order`. Variant spellings are merged if the checks say so.
        """
        if ("levels", name) not in self._known:
            labels, recode = self._recoded(name)
            self._known["levels", name] = Levels(self._cells(name).recoded(recode), labels)
        levels: Levels = self._known["levels", name]
        return levels

    def labels(self, name: str) -> tuple[str, ...]:
        """Those of `levels`, without the work and the memory of a code for each row."""
        return self._recoded(name)[0]

    def has_order(self, name: str) -> bool:
        """Whether the user, the file or the levels' names put every level but Unknown in order.

        The file's order does not count if it contradicts the numbers in the names of bands.
        """
        named = [label for label in self.labels(name) if label != UNKNOWN]
        stated = self._stated_order(name, named)
        if name not in self.orders and contradicts_bands(stated):
            return False
        return len(stated) == len(named) if stated else known_order(named) is not None

    def require_order(self, name: str, purpose: str) -> None:
        """Raise an `OrderError` unless the order of a column's levels is known."""
        if not self.has_order(name):
            named = [label for label in self.labels(name) if label != UNKNOWN]
            raise OrderError(name, purpose, named)

    def notation(self, name: str) -> Notation:
        """How the column's cells become levels."""
        if ("notation", name) not in self._known:
            self._known["notation", name] = self.notations.get(name) or self._find_notation(name)
        notation: Notation = self._known["notation", name]
        return notation

    def respellings(self, name: str) -> dict[str, str]:
        """Map each rarer spelling of a level, differing in case or spaces, to the most common."""
        counts: Counter[str] = Counter()
        for label, count in zip(self._spelled(name), self._cells(name).counts, strict=True):
            counts[label] += int(count)
        usual: dict[str, str] = {}
        ranked = sorted(+counts, key=lambda label: (-counts[label], label))
        pairs = [(label, usual.setdefault(spelling_key(label), label)) for label in ranked]
        return {label: common for label, common in pairs if label != common}

    def spellings(self, name: str) -> dict[str, list[str]]:
        """For each level, the texts of the distinct cells that are read as it."""
        merged = self.respellings(name) if self.checks.spellings == "merge" else {}
        found: dict[str, list[str]] = {}
        for label, cell in zip(self._spelled(name), self._cells(name).content, strict=False):
            found.setdefault(merged.get(label, label), []).append(str(cell).strip(" "))
        return found

    # Messages.

    def quoted(self, name: str, rows: Mask) -> str:
        """The first few different cells in these rows: `'x', 'y'`."""
        return listing(repr(str(cell)[:40]) for cell in self.frame[name][rows].unique()[:3])

    def refuse(self, name: str, rows: Mask, rule: str) -> None:
        """Raise an `InputError` if any row breaks a column's rule, quoting what it holds."""
        if rows.any():
            found = f"{self.quoted(name, rows)} in {self.describe_rows(rows)}"
            raise InputError(f"Column {name!r} {rule}. Found {found}.")

    def first_rows(self, rows: Mask) -> tuple[int, ...]:
        """The first five rows' numbers. Row 1 is the first one under the column names."""
        return tuple((self.frame.index[np.flatnonzero(rows)[:5]] + 1).tolist())

    def describe_rows(self, rows: Mask) -> str:
        """Name the rows for a message: `row 7`, or `12 rows: 3, 7, 8, 20, 31 and 7 more`."""
        first, count = self.first_rows(rows), int(rows.sum())
        if count == 1:
            return f"row {first[0]}"
        more = f" and {count - 5:,} more" if count > 5 else ""
        return f"{count_of(count, 'row')}: {listing(first)}{more}"

    def _stated_order(self, name: str, labels: Collection[str]) -> list[str]:
        return stated_order(labels, self.orders.get(name, ()), self.frame[name].dtype)

    def _few_levels_in_order(self, names: Iterable[str]) -> dict[str, tuple[str, ...]]:
        """The ordered levels of each of these columns that has an order and up to 30 text cells.

        A part of the rows may lack the levels that show the order, as B and D do without A and C.
        """
        few = (n for n in names if len(self._cells(n).content) <= 30 and not self.is_numeric(n))
        return {name: self.labels(name) for name in few if self.has_order(name)}

    def _find_notation(self, name: str) -> Notation:
        found = self._as_read(name)
        if self.checks.codes == "keep" and cells.holds_text(self.frame[name]):
            return Notation.of_text(found, self._conventions)
        return Notation(found.all_numbers)

    def _recoded(self, name: str) -> tuple[tuple[str, ...], Codes]:
        """The levels, and the position among them of each distinct cell."""
        if ("labels", name) not in self._known:
            merged = self.respellings(name) if self.checks.spellings == "merge" else {}
            spelled = [merged.get(label, label) for label in self._spelled(name)]
            counts = self._cells(name).counts
            used = {label for label, count in zip(spelled, counts, strict=True) if count}
            stated = self._stated_order(name, used - {UNKNOWN})
            labels = (*stated, *in_order(used - set(stated)))
            position = {label: code for code, label in enumerate(labels)}
            recode = np.array([position.get(label, 0) for label in spelled], dtype=np.int32)
            self._known["labels", name] = labels, recode
        found: tuple[tuple[str, ...], Codes] = self._known["labels", name]
        return found

    def _spelled(self, name: str) -> list[str]:
        """The level of each distinct cell, before spellings are merged. 999 is a level like any."""
        found, label = self._cells(name), self.notation(name).label
        held = zip([*found.content, None], found.numbers.tolist(), found.blank, strict=True)
        return [UNKNOWN if blank else label(cell, number) for cell, number, blank in held]

    def stored_numbers(self, name: str) -> Floats | None:
        """Each row's number by a quick route that needs no distinct cells; None if there is none.

        It serves columns of integers or doubles, and plainly written numbers in a comma-separated
        file. Blanks are NaN, and infinities are left as they are.
        """
        self.require(name)
        column = self.frame[name]
        if is_stored_as_numbers(column.dtype):
            return column.to_numpy(np.float64, na_value=np.nan)
        if cells.stored_type(column) == np.float64:  # as categories
            coded: Any = column.array
            return look_up(np.append(np.nan, coded.categories), coded.codes, first=-1)
        if (
            column.dtype == "str"
            and self.separator == ","
            and self.reading.decimal != ","
            and not {("read", name), ("plain", name)} & self._known.keys()
        ):
            self._known.setdefault(("plain", name), cells.plain_numbers(pa.chunked_array(column)))
        return self._known.get(("plain", name))

    def _factor(self, name: str) -> Distinct:
        """The distinct cells of `_cells`, with the `unknown_marks` made blank too."""
        if ("factor", name) not in self._known:
            found = self._cells(name)
            if marks := self.unknown_marks(name):
                blank = found.blank | found.holding(marks)
                found = replace(found, blank=blank, numbers=np.where(blank, np.nan, found.numbers))
            self._known["factor", name] = found
        factor: Distinct = self._known["factor", name]
        return factor

    def _cells(self, name: str) -> Distinct:
        """The distinct cells of `_as_read`, except that a code such as NA is not blank."""
        if ("cells", name) not in self._known:
            found = self._as_read(name)
            if found.blank[:-1].any() and (words := self.notation(name).words):
                coded = found.content.astype("str").str.strip().isin(words)
                found = replace(found, blank=found.blank & ~np.append(coded, False))
            self._known["cells", name] = found
        held: Distinct = self._known["cells", name]
        return held

    def _as_read(self, name: str) -> Distinct:
        """The column's distinct cells with their numbers, and every usual blank marked as one."""
        if ("read", name) not in self._known:
            self.require(name)
            codes, content = factorize(self.frame[name])
            numbers, blank = numbers_in(content), np.zeros(len(content), bool)
            if numbers is None:
                content = content.astype("str")
                text = pc.utf8_trim_whitespace(pa.array(content, type=pa.large_string()))
                numbers, blank = np.full(len(text), np.nan), cells.is_blank(text)
                try:
                    numbers = as_meant(self._conventions.numbers(name, text))
                except UnsettledError:
                    if name not in self.notations or self.notations[name].numeric:
                        raise
            numbers = np.append(np.where(np.isfinite(numbers) & ~blank, numbers, np.nan), np.nan)
            self._known["read", name] = Distinct(codes, content, numbers, np.append(blank, True))
        found: Distinct = self._known["read", name]
        return found

    @lazy
    def _conventions(self) -> Conventions:
        return Conventions(self.frame, self.separator, self.reading.decimal)
