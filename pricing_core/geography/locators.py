"""Three ways to find a policy's territory. A tariff stores one, so that it can score alone."""

from typing import Annotated, Literal

import numpy as np
import shapely
from pydantic import Field
from scipy.spatial import KDTree

from pricing_core.arrays import Codes, Floats, code_pairs
from pricing_core.errors import InputError, listing
from pricing_core.portfolio.table import Table
from pricing_core.stored import Stored


class ByCode(Stored):
    """The territory is named in a column."""

    by: Literal["code"] = "code"
    column: str
    names: tuple[str, ...]

    def locate(self, table: Table) -> Codes:
        """Each row's position in `names`."""
        levels = table.levels(self.column)
        position = {code_key(name): index for index, name in enumerate(self.names)}
        found = np.array([position.get(code_key(label), -1) for label in levels.labels], np.int32)
        if (found < 0).any():
            unseen = listing(repr(levels.labels[code]) for code in np.flatnonzero(found < 0))
            raise InputError(
                f"Column {self.column!r} holds territories that the tariff does not know: "
                f"{unseen}, in {table.describe_rows(found[levels.codes] < 0)}."
            )
        return found[levels.codes]


class ByNearest(Stored):
    """The territory is the one whose centre is nearest to the policy's coordinates."""

    by: Literal["nearest"] = "nearest"
    columns: tuple[str, str]
    names: tuple[str, ...]
    centres: tuple[tuple[float, float], ...]

    def locate(self, table: Table) -> Codes:
        """Each row's position in `names`."""
        codes, points = places(table, self.columns)
        centres = np.array(self.centres)
        scale = ground_scale(centres)
        nearest = np.asarray(KDTree(centres * scale).query(points * scale)[1], dtype=np.int32)
        return nearest[codes]


class ByPolygon(Stored):
    """The territory is the polygon around the policy's coordinates, or else the nearest one."""

    by: Literal["polygon"] = "polygon"
    columns: tuple[str, str]
    names: tuple[str, ...]
    polygons: tuple[str, ...]
    """As well-known text."""

    def locate(self, table: Table) -> Codes:
        """Each row's position in `names`. On a shared border, the first polygon wins."""
        codes, coordinates = places(table, self.columns)
        points = np.asarray(shapely.points(coordinates))
        tree = shapely.STRtree(shapely.from_wkt(list(self.polygons)))
        found = np.full(len(points), len(self.polygons), dtype=np.int32)
        point, polygon = tree.query(points, predicate="intersects")
        np.minimum.at(found, point, polygon)
        outside = np.flatnonzero(found == len(self.polygons))
        point, polygon = tree.query_nearest(points[outside])
        np.minimum.at(found, outside[point], polygon)
        return found[codes]


Locator = Annotated[ByCode | ByNearest | ByPolygon, Field(discriminator="by")]


def code_key(label: str) -> str:
    """What two spellings of a territory code share: a map's 1000 is a portfolio's 01000."""
    return (label.lstrip("0") or "0") if label.isdigit() else label.casefold()


def places(table: Table, columns: tuple[str, str]) -> tuple[Codes, Floats]:
    """Each row's place, and the longitude and latitude of each distinct place."""
    longitude, latitude = table.numbers(columns[0]), table.numbers(columns[1])
    codes, east, north = code_pairs(longitude.codes, latitude.codes, len(latitude.values))
    return codes, np.column_stack([longitude.values[east], latitude.values[north]])


def ground_scale(points: Floats) -> Floats:
    """Factors that make a degree of longitude and of latitude equally long around `points`."""
    return np.array([np.cos(np.radians(points[:, 1].mean())), 1.0])
