"""Converts a portfolio's coordinates to degrees, and deals with swapped and missing ones."""

from typing import Self

import geopandas as gpd
import numpy as np
from pyproj import Transformer

from pricing_core.arrays import Floats, Mask
from pricing_core.errors import InputError, UnsettledError
from pricing_core.geography.systems import DEGREES, coordinate_system
from pricing_core.portfolio.problems import Ledger, Problem
from pricing_core.portfolio.table import Table
from pricing_core.stored import Stored

Bounds = tuple[float, float, float, float]
"""West, south, east and north, in degrees."""
_WORLD: Bounds = (-180, -90, 180, 90)


class Coordinates(Stored):
    """The rule for reading two columns as longitude and latitude in degrees.

    A tariff stores it, so that new policies are read as the fitted ones were.
    """

    columns: tuple[str, str]
    crs: str | None
    """The coordinate system of the columns, or None if they are plain degrees."""
    home: Bounds | None
    """Where the policies are expected to lie, or None if no point is to be swapped.

    A point outside these bounds has its two coordinates swapped if that brings it inside.
    """
    zero_is_unknown: bool
    """Whether the point 0, 0 stands for a missing place."""

    @classmethod
    def found_in(
        cls,
        ledger: Ledger,
        columns: tuple[str, str],
        crs: str | None,
        boundaries: gpd.GeoDataFrame | None,
    ) -> Self:
        """Infer the rule from a portfolio, and report swapped points and 0, 0 to the ledger.

        It is judged on up to 20,000 rows. If no `crs` is given and most points have a coordinate
        beyond ±180, the boundary file's system is used, provided that it puts most of them near the
        map. If not, an `UnsettledError` asks for the system.

        `home` is the extent of the boundaries or, without any, the box between the 10% and 90%
        quantiles of the points. Either is widened by `_padded`.
        """
        table = ledger.table
        sample = _points(table, columns, slice(None, None, len(table) // 20_000 + 1))
        sample = sample[np.isfinite(sample).all(axis=1) & sample.any(axis=1)]
        home = None if boundaries is None else _padded(boundaries.total_bounds)
        if crs is None and len(sample) and (np.abs(sample).max(axis=1) > 180).mean() > 0.5:
            crs = None if boundaries is None else boundaries.attrs.get("crs")
            if not (crs and home and _inside(_degrees(sample, crs), home).mean() > 0.5):
                raise UnsettledError(
                    f"Columns {columns[0]!r} and {columns[1]!r} are not in degrees. Name their "
                    "coordinate system, such as EPSG:31370.",
                    "crs",
                    section="columns",
                )
            ledger.problems.append(
                Problem.remark(
                    "coordinates",
                    "The coordinates are not degrees, and are read in the boundaries' system.",
                )
            )
        if home is None and len(sample):
            # Without a map, home is where most of the portfolio is.
            either = (_degrees(sample, crs), _degrees(sample[:, ::-1], crs))
            likely = max(either, key=lambda degrees: _inside(degrees, _WORLD).mean() > 0.5)
            if len(likely := likely[_inside(likely, _WORLD)]):
                home = _padded(np.quantile(likely, [0.1, 0.9], axis=0).ravel())
        found = cls(
            columns=columns,
            crs=crs,
            home=home if table.checks.swapped_coordinates == "swap" else None,
            zero_is_unknown=table.checks.zero_coordinates == "unknown",
        )
        if home and found._all_in(table, home):
            return found
        points = _points(table, columns)
        swapped = found.model_copy(update={"home": home})._swapped(points, _degrees(points, crs))
        ledger.report(
            "swapped_coordinates", columns[0], swapped, "Longitude and latitude are swapped"
        )
        ledger.report(
            "zero_coordinates",
            columns[0],
            (points[:, 0] == 0) & (points[:, 1] == 0),
            "The coordinates are 0, 0",
        )
        return found

    def apply(self, table: Table) -> Table:
        """The table with both columns in degrees, and blank where the place is not known.

        A point that is no valid longitude and latitude, even after any swap, counts as not known.
        """
        if self._all_in(table, self.home or _WORLD):
            return table
        points = _points(table, self.columns)
        degrees = _degrees(points, self.crs)
        swapped = self._swapped(points, degrees)
        degrees[swapped] = _degrees(points[swapped, ::-1], self.crs)
        degrees[
            ~_inside(degrees, _WORLD)
            | (self.zero_is_unknown & (points[:, 0] == 0) & (points[:, 1] == 0))
        ] = np.nan
        return table.with_columns(dict(zip(self.columns, degrees.T, strict=True)))

    def _all_in(self, table: Table, bounds: Bounds) -> bool:
        """Whether the columns' extremes alone show that every row is fine as it is."""
        corners = np.array([table.extremes(name) for name in self.columns]).T
        may_be_zero = (corners[0] <= 0).all() and (corners[1] >= 0).all()
        return (
            self.crs is None
            and not may_be_zero
            and bool(_inside(corners, bounds).all() and _inside(corners, _WORLD).all())
        )

    def _swapped(self, points: Floats, degrees: Floats) -> Mask:
        """Which points lie outside `home` as written, and inside it with their axes swapped."""
        if self.home is None:
            return np.zeros(len(points), dtype=bool)
        away = ~_inside(degrees, self.home)
        away[away] = _inside(_degrees(points[away, ::-1], self.crs), self.home)
        return away


def _points(table: Table, columns: tuple[str, str], rows: slice = slice(None)) -> Floats:
    """The two columns' numbers as an array of shape (rows, 2), with NaN where there is none."""
    return np.array([table.parse(name, rows) for name in columns]).T


def _degrees(points: Floats, crs: str | None) -> Floats:
    if crs is None or not len(points):
        return points.copy(order="F")
    try:
        transformer = Transformer.from_crs(coordinate_system(crs), DEGREES, always_xy=True)
    except InputError as error:
        raise UnsettledError(f"{error} Write it as EPSG:31370.", "crs", section="columns") from None
    return np.column_stack(transformer.transform(points[:, 0], points[:, 1]))


def _inside(degrees: Floats, bounds: Bounds) -> Mask:
    (west, south, east, north), (x, y) = bounds, degrees.T
    return np.asarray((west <= x) & (x <= east) & (south <= y) & (y <= north))


def _padded(bounds: Floats) -> Bounds:
    """Widen bounds on each side by half their extent plus half a degree."""
    west, south, east, north = map(float, bounds)
    across, up = (east - west) / 2 + 0.5, (north - south) / 2 + 0.5
    return west - across, south - up, east + across, north + up
