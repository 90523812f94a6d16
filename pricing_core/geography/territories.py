"""The territories of a portfolio: their names, centres and shapes, and who lies in which."""

from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pricing_core.arrays import Codes, Floats, code_pairs, totals
from pricing_core.errors import InputError, count_of, listing, suggestion
from pricing_core.geography.locators import (
    ByCode,
    ByNearest,
    ByPolygon,
    Locator,
    code_key,
    ground_scale,
    places,
)
from pricing_core.portfolio.checks import Portfolio, Problem
from pricing_core.portfolio.table import Table, level_label

MOST_CELLS = 2000
"""With more distinct places than this and no territory column, neighbours share a cell."""

Shapes = NDArray[np.object_]


@dataclass(frozen=True)
class Territories:
    """Every territory on the map, including those with no policy."""

    locator: Locator
    codes: Codes
    """The territory of each policy."""
    centres: Floats
    coordinates: tuple[str, str]
    """The names of the longitude and latitude columns."""
    polygons: Shapes | None
    """From a boundary file, with an empty shape for a territory that it lacks."""
    problems: tuple[Problem, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The territories' codes, as the portfolio or else the map spells them."""
        return self.locator.names

    @cached_property
    def shapes(self) -> Shapes:
        """What a map draws: the boundaries, or else a cell around each centre."""
        return _cells_around(self.centres) if self.polygons is None else self.polygons


def place(
    portfolio: Portfolio, boundaries: gpd.GeoDataFrame | None
) -> tuple[Portfolio, Territories | None]:
    """Find the portfolio's territories, if it has any geography.

    A portfolio with territory codes and boundaries but no coordinates is returned with the
    centres of its territories in two more columns, `longitude` and `latitude`.
    """
    columns = portfolio.columns
    coordinates = (
        (columns.longitude, columns.latitude) if columns.longitude and columns.latitude else None
    )
    if columns.territory is not None and (coordinates or boundaries is not None):
        territories = _by_code(portfolio, columns.territory, coordinates, boundaries)
        if coordinates is None:
            centres = dict(zip(territories.coordinates, territories.centres.T, strict=True))
            added = {name: values[territories.codes] for name, values in centres.items()}
            portfolio = replace(portfolio, table=Table(portfolio.table.frame.assign(**added)))
        return portfolio, territories
    if coordinates is None:
        if boundaries is not None:
            message = "The boundaries are unused: there is no territory column, nor coordinates."
            problem = Problem(None, len(portfolio), message)
            portfolio = replace(portfolio, problems=(*portfolio.problems, problem))
        return portfolio, None
    if boundaries is None:
        return portfolio, _by_nearest(portfolio.table, coordinates)
    return portfolio, _by_polygon(portfolio, coordinates, boundaries)


def _by_code(
    portfolio: Portfolio,
    column: str,
    coordinates: tuple[str, str] | None,
    boundaries: gpd.GeoDataFrame | None,
) -> Territories:
    table = portfolio.table
    names = {code_key(label): label for label in table.levels(column).labels}
    mapped: dict[str, shapely.Geometry] = {}
    if boundaries is not None:
        key = _boundary_key(boundaries, portfolio.columns.boundary_key, set(names), column)
        for label, polygon in _dissolve(boundaries, key).items():
            names.setdefault(code_key(label), label)
            mapped[code_key(label)] = polygon
    locator = ByCode(column=column, names=tuple(names.values()))
    codes = locator.locate(table)
    polygons = np.array([mapped.get(key, shapely.Polygon()) for key in names], dtype=object)
    off_map = shapely.is_empty(polygons)
    centres = np.zeros((len(names), 2))
    centres[~off_map] = shapely.get_coordinates(shapely.centroid(polygons[~off_map]))

    problems: tuple[Problem, ...] = ()
    if boundaries is not None and off_map.any():
        lost = off_map[codes]
        message = (
            f"Column {column!r} holds {count_of(int(off_map.sum()), 'code')} that the boundaries "
            f"lack ({listing(np.array(locator.names)[off_map])}), in {table.describe_rows(lost)}."
        )
        if coordinates is None:
            raise InputError(f"{message} Correct them, or add longitude and latitude columns.")
        treatment = "They are priced by their coordinates, and not drawn."
        problems = (Problem(column, int(lost.sum()), f"{message} {treatment}"),)
    if coordinates is not None:
        counts = totals(codes, len(names))
        for axis, name in enumerate(coordinates):
            sums = totals(codes, len(names), table.numbers(name).by_row)
            centres[off_map, axis] = sums[off_map] / counts[off_map]
    else:
        coordinates = ("longitude", "latitude")
        if taken := set(coordinates) & set(table.names):
            raise InputError(
                f"The centres of the territories need the column name {min(taken)!r}. "
                "Give the file's coordinate columns their roles, or rename them."
            )
    shapes = None if boundaries is None else polygons
    return Territories(locator, codes, centres, coordinates, shapes, problems)


def _by_nearest(table: Table, coordinates: tuple[str, str]) -> Territories:
    _, points = places(table, coordinates)
    centres, across = points, 200
    while len(centres) > MOST_CELLS:
        flat = (points - points.min(axis=0)) * ground_scale(points)
        square = (flat / flat.max() * across).astype(np.int32)
        cell, _, _ = code_pairs(square[:, 0], square[:, 1], across + 1)
        centres = pd.DataFrame(points).groupby(cell).mean().to_numpy()
        across = int(across * 0.85)
    locator = ByNearest(
        columns=coordinates,
        names=tuple(f"{east:.4f}, {north:.4f}" for east, north in centres),
        centres=tuple(map(tuple, centres.tolist())),
    )
    return Territories(locator, locator.locate(table), centres, coordinates, None)


def _by_polygon(
    portfolio: Portfolio, coordinates: tuple[str, str], boundaries: gpd.GeoDataFrame
) -> Territories:
    table, key = portfolio.table, portfolio.columns.boundary_key
    fields = _fields(boundaries, key)
    key = key or next((name for name in fields if boundaries[name].is_unique), None)
    if key is None:
        key, boundaries = "number", boundaries.assign(number=range(1, len(boundaries) + 1))
    mapped = _dissolve(boundaries, key)
    polygons = np.array(list(mapped.values()), dtype=object)
    locator = ByPolygon(
        columns=coordinates,
        names=tuple(mapped),
        polygons=tuple(shapely.to_wkt(polygons, rounding_precision=6)),
    )
    codes = locator.locate(table)
    shapely.prepare(polygons)
    outside = ~shapely.intersects_xy(
        polygons[codes], table.numbers(coordinates[0]).by_row, table.numbers(coordinates[1]).by_row
    )
    message = f"The coordinates lie outside the boundaries in {table.describe_rows(outside)}."
    if outside.mean() > 0.5:
        raise InputError(
            f"{message} Check the map, and that longitude and latitude are not swapped."
        )
    problem = Problem(coordinates[0], int(outside.sum()), f"{message} The nearest polygon is used.")
    centres = shapely.get_coordinates(shapely.centroid(polygons))
    problems = (problem,) if outside.any() else ()
    return Territories(locator, codes, centres, coordinates, polygons, problems)


def _fields(boundaries: gpd.GeoDataFrame, given: str | None) -> list[str]:
    """The fields that may hold territory codes: the given one, or else all of them."""
    fields = [name for name in boundaries.columns if name != boundaries.geometry.name]
    if given is not None and given not in fields:
        raise InputError(f"The boundaries have no field {given!r}. {suggestion(given, fields)}")
    return fields if given is None else [given]


def _boundary_key(
    boundaries: gpd.GeoDataFrame, given: str | None, wanted: set[str], column: str
) -> str:
    """The field that holds most of the portfolio's codes, and among equals the fewest others."""
    held = {
        name: {code_key(level_label(cell)) for cell in boundaries[name].dropna()}
        for name in _fields(boundaries, given)
    }
    matching = [name for name in held if held[name] & wanted]
    if not matching:
        raise InputError(
            f"No field of the boundaries ({listing(held, most=10)}) holds the codes of column "
            f"{column!r} ({listing(sorted(wanted), most=3)})."
        )
    return max(matching, key=lambda name: (len(held[name] & wanted), -len(held[name])))


def _dissolve(boundaries: gpd.GeoDataFrame, key: str) -> dict[str, shapely.Geometry]:
    """One shape for each code. Polygons without a code are no territory."""
    parts: dict[str, list[shapely.Geometry]] = {}
    labels: dict[str, str] = {}
    named = boundaries[boundaries[key].notna()]
    for cell, polygon in zip(named[key], named.geometry, strict=True):
        label = level_label(cell)
        parts.setdefault(labels.setdefault(code_key(label), label), []).append(polygon)
    return {
        label: shapes[0] if len(shapes) == 1 else shapely.union_all(shapes)
        for label, shapes in parts.items()
    }


def _cells_around(centres: Floats) -> Shapes:
    """Voronoi cells, each cut off at a distance that closes the gaps between most neighbours."""
    scale = ground_scale(centres)
    points, inverse = np.unique((centres * scale).round(7), axis=0, return_inverse=True)
    reach = 0.1
    if len(points) > 1:
        gaps = np.asarray(KDTree(points).query(points, k=min(4, len(points)))[0])[:, -1]
        reach = float(np.quantile(gaps, 0.9))
    cells = shapely.buffer(shapely.points(points), reach, quad_segs=4)
    if len(points) > 1:
        frame = shapely.box(*shapely.total_bounds(cells))
        diagram = shapely.voronoi_polygons(
            shapely.multipoints(points), extend_to=frame, ordered=True
        )
        cells = shapely.intersection(cells, shapely.make_valid(shapely.get_parts(diagram)))
    return np.asarray(shapely.transform(cells, lambda flat: flat / scale))[inverse]
