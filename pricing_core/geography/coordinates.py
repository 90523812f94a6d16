"""A file's coordinates as degrees, whatever their system, order or gaps."""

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
_WORLD: Bounds = (-180, -90, 180, 90)


class Coordinates(Stored):
    """How to read two columns as longitude and latitude. A tariff stores it, to score alike."""

    columns: tuple[str, str]
    crs: str | None
    """The coordinate system, unless it is degrees."""
    home: Bounds | None
    """A point outside these bounds that is inside when swapped, is swapped."""
    zero_is_unknown: bool

    @classmethod
    def found_in(
        cls,
        ledger: Ledger,
        columns: tuple[str, str],
        crs: str | None,
        boundaries: gpd.GeoDataFrame | None,
    ) -> Self:
        """Work out how a portfolio's coordinates are written, and report what is odd."""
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
        """The table with both columns in degrees, and blank where the place is not known."""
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
        if self.home is None:
            return np.zeros(len(points), dtype=bool)
        away = ~_inside(degrees, self.home)
        away[away] = _inside(_degrees(points[away, ::-1], self.crs), self.home)
        return away


def _points(table: Table, columns: tuple[str, str], rows: slice = slice(None)) -> Floats:
    """A row for each policy, stored by column."""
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
    west, south, east, north = map(float, bounds)
    across, up = (east - west) / 2 + 0.5, (north - south) / 2 + 0.5
    return west - across, south - up, east + across, north + up
