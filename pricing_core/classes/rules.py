"""Rules that put a policy in a class. A tariff stores them, and fitting applies the same ones."""

from itertools import pairwise
from math import inf, isinf
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pricing_core.arrays import code_pairs
from pricing_core.classes.rectangles import Box
from pricing_core.errors import InputError, listing
from pricing_core.geography.locators import Locator
from pricing_core.portfolio.table import UNKNOWN, Levels, Table, number_label
from pricing_core.stored import Stored


class Categories(Stored):
    """A class for each level of a column, or for each combination of two columns' levels."""

    kind: Literal["categories"] = "categories"
    columns: tuple[str] | tuple[str, str]
    levels: tuple[tuple[str, ...], ...]

    @classmethod
    def found_in(cls, table: Table, columns: tuple[str, ...]) -> Self:
        """The categories that occur in a table."""
        return cls.model_validate({"columns": columns, "levels": _occurring(table, columns)[1]})

    @property
    def labels(self) -> tuple[str, ...]:
        """The name of each class."""
        return tuple(" × ".join(level) for level in self.levels)

    def assign(self, table: Table) -> Levels:
        """The class of each row."""
        found, levels = _occurring(table, self.columns)
        position = {level: index for index, level in enumerate(self.levels)}
        recode = np.array([position.get(level, -1) for level in levels], dtype=np.int32)
        if (recode < 0).any():
            labels = [found.labels[code] for code in np.flatnonzero(recode < 0)]
            unseen = listing(repr(label) + " (blank)" * (label == UNKNOWN) for label in labels)
            raise InputError(
                f"Column {' × '.join(self.columns)!r} holds levels that the tariff does not know: "
                f"{unseen}, in {table.describe_rows(recode[found.codes] < 0)}. "
                f"It knows {listing(map(repr, self.labels), most=10)}."
            )
        return Levels(recode[found.codes], self.labels)


class Bands(Stored):
    """Classes `[low, high)` of a continuous column, open-ended at both extremes."""

    kind: Literal["bands"] = "bands"
    column: str
    cuts: tuple[float, ...]

    @property
    def labels(self) -> tuple[str, ...]:
        """The name of each class."""
        return tuple(_span(low, high) for low, high in pairwise([-inf, *self.cuts, inf]))

    def assign(self, table: Table) -> Levels:
        """The class of each row."""
        column = table.numbers(self.column)
        band = np.searchsorted(self.cuts, column.values, side="right").astype(np.int32)
        return Levels(band[column.codes], self.labels)

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if any(low >= high for low, high in pairwise(self.cuts)):
            raise ValueError("the cuts must ascend.")
        return self


class Rectangle(Stored):
    """`[low, high)` in each of two columns, with None for an open end, and its class."""

    x: tuple[float | None, float | None]
    y: tuple[float | None, float | None]
    level: Annotated[int, Field(ge=0)]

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


class Rectangles(Stored):
    """Classes of two continuous columns. Several rectangles may share one."""

    kind: Literal["rectangles"] = "rectangles"
    columns: tuple[str, str]
    rectangles: Annotated[tuple[Rectangle, ...], Field(min_length=1)]

    @property
    def labels(self) -> tuple[str, ...]:
        """The name of each class."""
        parts: list[list[str]] = [[] for _ in range(max(r.level for r in self.rectangles) + 1)]
        for rectangle in self.rectangles:
            box = rectangle.box
            sides = zip(self.columns, (box[:2], box[2:]), strict=True)
            parts[rectangle.level].append(
                ", ".join(f"{name} {_span(*side)}" for name, side in sides if side != (-inf, inf))
            )
        return tuple(names[0] if len(names) == 1 else "elsewhere (neutral)" for names in parts)

    def assign(self, table: Table) -> Levels:
        """The class of each row."""
        first, second = (table.numbers(name) for name in self.columns)
        boxes = [rectangle.box for rectangle in self.rectangles]
        # The rectangles' edges span a small grid, on which the class is a look-up.
        x_edges = np.unique([-inf, *(edge for box in boxes for edge in box[:2])])[:-1]
        y_edges = np.unique([-inf, *(edge for box in boxes for edge in box[2:])])[:-1]
        grid = np.full((len(x_edges), len(y_edges)), -1, dtype=np.int32)
        for box, rectangle in zip(boxes, self.rectangles, strict=True):
            grid[box.holds(x_edges[:, None], y_edges[None, :])] = rectangle.level
        if (grid < 0).any():
            raise InputError(f"The rectangles of {' × '.join(self.columns)} leave a gap.")
        across = np.searchsorted(x_edges, first.values, side="right") - 1
        up = np.searchsorted(y_edges, second.values, side="right") - 1
        return Levels(grid[across[first.codes], up[second.codes]], self.labels)


class Zones(Stored):
    """The zone of each territory. Zone 1 has the lowest spatial effect."""

    kind: Literal["zones"] = "zones"
    territories: Locator
    zones: Annotated[tuple[Annotated[int, Field(ge=1)], ...], Field(min_length=1)]

    @property
    def labels(self) -> tuple[str, ...]:
        """The name of each class."""
        return tuple(f"Zone {zone}" for zone in range(1, max(self.zones) + 1))

    def assign(self, table: Table) -> Levels:
        """The class of each row."""
        zone = np.array(self.zones, dtype=np.int32) - 1
        return Levels(zone[self.territories.locate(table)], self.labels)

    @model_validator(mode="after")
    def _one_zone_each(self) -> Self:
        if len(self.zones) != len(self.territories.names):
            raise ValueError("every territory needs one zone.")
        return self


Rule = Annotated[Categories | Bands | Rectangles | Zones, Field(discriminator="kind")]


def _occurring(table: Table, columns: tuple[str, ...]) -> tuple[Levels, list[tuple[str, ...]]]:
    """The levels, or pairs of levels, that occur: as one factor, and each as a tuple."""
    first = table.levels(columns[0])
    if len(columns) == 1:
        return first, [(label,) for label in first.labels]
    second = table.levels(columns[1])
    codes, left, right = code_pairs(first.codes, second.codes, len(second.labels))
    pairs = [(first.labels[a], second.labels[b]) for a, b in zip(left, right, strict=True)]
    return Levels(codes, tuple(" × ".join(pair) for pair in pairs)), list(pairs)


def _span(low: float, high: float) -> str:
    if isinf(low):
        return "all" if isinf(high) else f"under {number_label(high)}"
    if isinf(high):
        return f"{number_label(low)} and over"
    return f"{number_label(low)} to under {number_label(high)}"
