"""Rules that put a policy in a class. A tariff stores them, and fitting applies the same ones."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from math import inf, isinf
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pricing_core.arrays import Codes, Floats, Indices, Mask, kernel, look_up
from pricing_core.classes.rectangles import Box
from pricing_core.coding import code_pairs, code_type, joint, recoded
from pricing_core.geography.locators import NOWHERE, UNSEEN, Locator
from pricing_core.portfolio.cells import UNKNOWN, is_number, level_label, number_label, spelling_key
from pricing_core.portfolio.precision import as_meant
from pricing_core.portfolio.table import Levels, Numbers, Table
from pricing_core.stored import Stored

ELSEWHERE = "elsewhere (neutral)"
"""The label of the class that is made of several rectangles."""


class _Rule(Stored):
    """A way to put each row of a table into one of a list of classes, numbered from 0."""

    @property
    @abstractmethod
    def labels(self) -> tuple[str, ...]:
        """The name of each class."""

    @property
    @abstractmethod
    def reads(self) -> tuple[str, ...]:
        """The columns that decide the class."""

    @property
    def as_levels(self) -> tuple[str, ...]:
        """Those of them whose cells are levels of a category."""
        return ()

    @abstractmethod
    def codes(self, table: Table) -> Codes:
        """The class of each row, or −1 for a value that the rule has no class for.

        It may be the table's own array, which nobody may write to.
        """

    def assign(self, table: Table) -> Levels:
        """The class of each row, with the labels, for a table in which every row has a class."""
        return Levels(self.codes(table), self.labels)


class Categories(_Rule):
    """A class for each level of a column, or for each combination of two columns' levels.

    A value that matches no level exactly may still match one in another case, spacing or precision.
    """

    kind: Literal["categories"] = "categories"
    columns: tuple[str] | tuple[str, str]
    levels: tuple[tuple[str, ...], ...]
    """For each class, its level in each of the columns."""

    @classmethod
    def found_in(cls, table: Table, columns: tuple[str, ...]) -> Self:
        """The categories that occur in a table."""
        return cls.model_validate({"columns": columns, "levels": _occurring(table, columns)[1]})

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(" × ".join(level) for level in self.levels)

    @property
    def reads(self) -> tuple[str, ...]:
        return self.columns

    @property
    def as_levels(self) -> tuple[str, ...]:
        return self.columns

    def codes(self, table: Table) -> Codes:
        found, levels = _occurring(table, self.columns)
        return recoded(self.classes_of(levels), found)

    def classes_of(self, levels: Sequence[tuple[str, ...]]) -> Codes:
        """The class of each of these levels, or −1."""
        exact = {level: index for index, level in enumerate(self.levels)}
        loose = {tuple(map(_loose_key, level)): index for level, index in exact.items()}
        found = (exact.get(at, loose.get(tuple(map(_loose_key, at)), -1)) for at in levels)
        return np.fromiter(found, np.int32, len(levels))


class Bands(_Rule):
    """Classes `[low, high)` of a continuous column, open-ended at both extremes."""

    kind: Literal["bands"] = "bands"
    column: str
    cuts: tuple[float, ...]
    """The lower bound of every class but the first, ascending."""
    unknown: bool = False
    """Whether a last class holds the rows without a value."""

    @property
    def labels(self) -> tuple[str, ...]:
        spans = (_span(low, high) for low, high in pairwise([-inf, *self.cuts, inf]))
        return (*spans, *[UNKNOWN] * self.unknown)

    @property
    def reads(self) -> tuple[str, ...]:
        return (self.column,)

    def codes(self, table: Table) -> Codes:
        column = table.numbers(self.column)
        return column.recoded(
            _strips(self.cuts, column), len(self.cuts) + 1 if self.unknown else -1
        )

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if any(low >= high for low, high in pairwise(self.cuts)):
            raise ValueError("the cuts must ascend.")
        return self


class Rectangle(Stored):
    """One rectangle of an interaction: `[low, high)` in each column, with None for an open end."""

    x: tuple[float | None, float | None]
    y: tuple[float | None, float | None]
    level: Annotated[int, Field(ge=0)]
    """The position of its class."""

    @classmethod
    def of(cls, box: Box, level: int) -> Self:
        """The stored form of a box."""
        x_low, x_high, y_low, y_high = (None if isinf(edge) else edge for edge in box)
        return cls(x=(x_low, x_high), y=(y_low, y_high), level=level)

    @property
    def box(self) -> Box:
        """The rectangle, with infinite open ends."""
        edges = zip((*self.x, *self.y), (-inf, inf, -inf, inf), strict=True)
        return Box(*(open_end if edge is None else edge for edge, open_end in edges))


class Rectangles(_Rule):
    """Classes of two continuous columns. Several rectangles may share one."""

    kind: Literal["rectangles"] = "rectangles"
    columns: tuple[str, str]
    rectangles: Annotated[tuple[Rectangle, ...], Field(min_length=1)]
    fill: tuple[float | None, float | None] = (None, None)
    """For each column, the value at which a row without one is rated; if None, it has no class."""

    @property
    def reads(self) -> tuple[str, ...]:
        return self.columns

    @property
    def labels(self) -> tuple[str, ...]:
        parts: list[list[str]] = [[] for _ in range(max(r.level for r in self.rectangles) + 1)]
        for rectangle in self.rectangles:
            box = rectangle.box
            sides = zip(self.columns, (box[:2], box[2:]), strict=True)
            parts[rectangle.level].append(
                ", ".join(f"{name} {_span(*side)}" for name, side in sides if side != (-inf, inf))
            )
        return tuple(names[0] if len(names) == 1 else ELSEWHERE for names in parts)

    def codes(self, table: Table) -> Codes:
        boxes = [rectangle.box for rectangle in self.rectangles]
        # The rectangles' edges span a small grid, on which the class is a look-up.
        x_edges = np.unique([-inf, *(edge for box in boxes for edge in box[:2])])[:-1]
        y_edges = np.unique([-inf, *(edge for box in boxes for edge in box[2:])])[:-1]
        grid = np.full((len(x_edges) + 1, len(y_edges) + 1), -1, dtype=np.int32)
        for box, rectangle in zip(boxes, self.rectangles, strict=True):
            grid[1:, 1:][box.holds(x_edges[:, None], y_edges[None, :])] = rectangle.level
        strips = []
        for name, edges, fill in zip(self.columns, (x_edges, y_edges), self.fill, strict=True):
            column = table.numbers(name)
            of_gap = 0 if fill is None else np.searchsorted(edges, fill, "right")
            strips.append(column.recoded(_strips(edges, column), of_gap))
        return recoded(grid.ravel(), joint(strips, grid.shape))


class Side(Stored):
    """What one column holds in a patch: one of `levels`, or else a number in `[low, high)`."""

    low: float | None = None
    high: float | None = None
    levels: tuple[str, ...] | None = None
    unlike: tuple[str, ...] = ()
    """The column's other levels that would pass for one of `levels` in another spelling."""

    @classmethod
    def of_levels(cls, levels: Sequence[str], known: Sequence[str]) -> Self:
        """The side that holds these of a column's `known` levels."""
        keys = set(map(_loose_key, levels))
        unlike = (label for label in known if label not in levels and _loose_key(label) in keys)
        return cls(levels=tuple(levels), unlike=tuple(unlike))

    def __str__(self) -> str:
        if self.levels is not None:
            return " or ".join(self.levels)
        low = -inf if self.low is None else self.low
        return _span(low, inf if self.high is None else self.high)

    def holds(self, table: Table, name: str) -> Mask:
        """Which rows lie on this side. A blank is not a number, and so lies in no range."""
        if self.levels is not None:
            named = Categories(columns=(name,), levels=tuple(zip(self.unlike + self.levels)))
            held = table.levels(name)
            return look_up(named.classes_of([*zip(held.labels)]) >= len(self.unlike), held.codes)
        cuts, column = [e for e in (self.low, self.high) if e is not None], table.numbers(name)
        inside = look_up(_strips(cuts, column) == int(self.low is not None), column.codes)
        return inside if column.unknown is None else inside & ~column.unknown


class Patches(_Rule):
    """A few rectangles of two factors, which do not overlap. All other rows are in class 0."""

    kind: Literal["patches"] = "patches"
    columns: tuple[str, str]
    patches: tuple[tuple[Side, Side], ...]

    @property
    def labels(self) -> tuple[str, ...]:
        first, second = self.columns
        return ELSEWHERE, *(f"{first} {a}, {second} {b}" for a, b in self.patches)

    @property
    def reads(self) -> tuple[str, ...]:
        return self.columns

    @property
    def as_levels(self) -> tuple[str, ...]:
        sides = zip(self.columns, self.patches[0] if self.patches else (), strict=False)
        return tuple(name for name, side in sides if side.levels is not None)

    def codes(self, table: Table) -> Codes:
        codes = np.zeros(len(table), code_type(len(self.patches), len(table)))
        for number, (a, b) in enumerate(self.patches, 1):
            inside = a.holds(table, self.columns[0])
            inside &= b.holds(table, self.columns[1])
            _mark(codes, inside, number)
        return codes


class Zones(_Rule):
    """The zone of each territory. Zone 1 has the lowest spatial effect."""

    kind: Literal["zones"] = "zones"
    territories: Locator
    zones: Annotated[tuple[Annotated[int, Field(ge=1)], ...], Field(min_length=1)]
    """The zone of each territory, from 1, in the order of `territories.names`."""

    unknown: bool = False
    """Whether a last class holds the rows without a place."""

    @property
    def labels(self) -> tuple[str, ...]:
        return (
            *(f"Zone {zone}" for zone in range(1, max(self.zones) + 1)),
            *[UNKNOWN] * self.unknown,
        )

    @property
    def reads(self) -> tuple[str, ...]:
        return self.territories.columns

    def codes(self, table: Table) -> Codes:
        classes = np.array([*self.zones, 0, 0]) - 1
        classes[[UNSEEN, NOWHERE]] = -1, max(self.zones) if self.unknown else -1
        return recoded(np.roll(classes, 2), self.territories.locate(table), first=-2)

    @model_validator(mode="after")
    def _one_zone_each(self) -> Self:
        if len(self.zones) != len(self.territories.names):
            raise ValueError("every territory needs one zone.")
        return self


Rule = Annotated[Categories | Bands | Rectangles | Patches | Zones, Field(discriminator="kind")]


def _loose_key(label: str) -> str:
    """A key that a level keeps in another case or spacing, or widened from single precision."""
    if len(label) > 13 and "." in label and is_number(label):
        return level_label(as_meant([float(label)])[0])
    return spelling_key(label)


def _occurring(table: Table, columns: tuple[str, ...]) -> tuple[Codes, list[tuple[str, ...]]]:
    """Each row's position among the levels or pairs of levels that occur, and their labels."""
    first = table.levels(columns[0])
    if len(columns) == 1:
        return first.codes, [(label,) for label in first.labels]
    second = table.levels(columns[1])
    codes, left, right = code_pairs(first.codes, second.codes, len(second.labels))
    return codes, [(first.labels[a], second.labels[b]) for a, b in zip(left, right, strict=True)]


def _strips(cuts: Sequence[float] | Floats, column: Numbers) -> Indices:
    """For each of a column's values, the number of cuts at or below it.

    Cuts pass through `as_meant` as values do, so one widened from single precision still matches.
    """
    return np.searchsorted(as_meant(cuts), column.values, "right")


@kernel
def _mark(codes: Codes, rows: Mask, code: int) -> None:
    for row in range(len(codes)):
        codes[row] = code if rows[row] else codes[row]


def _span(low: float, high: float) -> str:
    if isinf(low):
        return "all" if isinf(high) else f"under {number_label(high)}"
    if isinf(high):
        return f"{number_label(low)} and over"
    return f"{number_label(low)} to under {number_label(high)}"
