"""Three ways to find a policy's territory: by its code, the nearest centre, or a polygon.

A tariff stores one locator, so that it can score new policies without the boundary file.
"""

import re
from itertools import accumulate
from typing import Annotated, Literal

import numpy as np
import shapely
from pydantic import Field, field_validator
from scipy.spatial import KDTree

from pricing_core.arrays import Codes, Floats
from pricing_core.coding import code_pairs, recoded
from pricing_core.portfolio.cells import UNKNOWN, spelling_key
from pricing_core.portfolio.table import Table
from pricing_core.stored import Stored

UNSEEN, NOWHERE = -1, -2
"""What `locate` gives for a code that it does not know, and for a row without a place."""


class ByCode(Stored):
    """Finds a policy's territory from the code in one of its columns."""

    by: Literal["code"] = "code"
    columns: tuple[str]
    names: tuple[str, ...]
    unplaced: tuple[str, ...] = ()
    """Codes that the portfolio holds, but that neither a map nor coordinates place."""

    def locate(self, table: Table) -> Codes:
        """Each row's position in `names`, with codes compared by `code_key`.

        A blank or `unplaced` code gives `NOWHERE`, and any other that is not in `names` `UNSEEN`.
        """
        levels = table.levels(self.columns[0])
        position = dict.fromkeys(map(code_key, (UNKNOWN, *self.unplaced)), NOWHERE)
        position |= {code_key(name): index for index, name in enumerate(self.names)}
        found = [position.get(code_key(label), UNSEEN) for label in levels.labels]
        return recoded(np.array(found), levels.codes)


class ByNearest(Stored):
    """The territory is the one whose centre is nearest to the policy's coordinates."""

    by: Literal["nearest"] = "nearest"
    columns: tuple[str, str]
    names: tuple[str, ...]
    centres: tuple[tuple[float, float], ...]
    """The longitude and latitude of each territory in `names`."""

    def locate(self, table: Table) -> Codes:
        """Each row's position in `names`, or `NOWHERE` if it has no coordinates.

        Distance is measured on a plane, in degrees that are scaled by `ground_scale`.
        """
        codes, points = places(table, self.columns)
        centres = np.array(self.centres)
        scale = ground_scale(centres)
        nearest = np.asarray(KDTree(centres * scale).query(points * scale)[1], dtype=np.int32)
        return recoded(np.append(NOWHERE, nearest), codes, first=-1)


class ByPolygon(Stored):
    """The territory is the polygon around the policy's coordinates, or else the nearest one."""

    by: Literal["polygon"] = "polygon"
    columns: tuple[str, str]
    names: tuple[str, ...]
    polygons: tuple[str, ...]
    """The shape of each territory in `names`, as well-known text in longitude and latitude."""

    @field_validator("polygons")
    @classmethod
    def _shallow(cls, polygons: tuple[str, ...]) -> tuple[str, ...]:
        """Refuse text that is no geometry, or whose brackets nest more than eight deep.

        GEOS would follow nested collections until the process dies.
        """
        for text in polygons:
            depths = accumulate(1 if mark == "(" else -1 for mark in re.findall("[()]", text))
            if max(depths, default=0) > 8 or shapely.from_wkt(text, on_invalid="ignore") is None:
                raise ValueError("a polygon is not well-known text.")
        return polygons

    def locate(self, table: Table) -> Codes:
        """Each row's position in `names`, or `NOWHERE` if it has no coordinates.

        On a shared border, the first polygon wins.
        """
        codes, coordinates = places(table, self.columns)
        points = np.asarray(shapely.points(coordinates))
        tree = shapely.STRtree(shapely.from_wkt(list(self.polygons)))
        found = np.full(len(points), len(self.polygons), dtype=np.int32)
        point, polygon = tree.query(points, predicate="intersects")
        np.minimum.at(found, point, polygon)
        outside = np.flatnonzero(found == len(self.polygons))
        point, polygon = tree.query_nearest(points[outside])
        np.minimum.at(found, outside[point], polygon)
        return recoded(np.append(NOWHERE, found), codes, first=-1)


Locator = Annotated[ByCode | ByNearest | ByPolygon, Field(discriminator="by")]


def code_key(label: str) -> str:
    """The form in which territory codes are compared, so that a map's 1000 matches 01000.

    A code of digits loses its leading zeros. Any other is reduced by `spelling_key`.
    """
    return (label.lstrip("0") or "0") if label.isdigit() else spelling_key(label)


def places(table: Table, columns: tuple[str, str]) -> tuple[Codes, Floats]:
    """Number the distinct pairs of coordinates in a table.

    Returns each row's place, and an array of shape (places, 2) with their longitude and latitude. A
    row without a longitude has the place −1.
    """
    longitude, latitude = table.numbers(columns[0]), table.numbers(columns[1])
    codes = np.full(len(table), -1, dtype=np.int32)
    known = slice(None) if longitude.unknown is None else ~longitude.unknown
    if not len(codes[known]):
        return codes, np.zeros((0, 2))
    codes[known], east, north = code_pairs(
        longitude.codes[known], latitude.codes[known], len(latitude.values)
    )
    return codes, np.column_stack([longitude.values[east], latitude.values[north]])


def ground_scale(points: Floats) -> Floats:
    """Factors for longitude and latitude that make both measure the same distance on the ground.

    They are (cos(latitude), 1), at the mean latitude of `points`, which has shape (n, 2).
    """
    return np.array([np.cos(np.radians(points[:, 1].mean())), 1.0])
