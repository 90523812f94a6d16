"""A portfolio's territories: their names, centres and shapes, and the one of each policy."""

from dataclasses import dataclass, field, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pricing_core.arrays import Codes, Floats, Indices, ratio, totals
from pricing_core.coding import code_pairs, with_gaps
from pricing_core.errors import InputError, count_of, listing, suggestion
from pricing_core.geography.coordinates import Coordinates
from pricing_core.geography.locators import (
    ByCode,
    ByNearest,
    ByPolygon,
    Locator,
    code_key,
    ground_scale,
    places,
)
from pricing_core.geography.names import place_names
from pricing_core.memo import lazy
from pricing_core.portfolio.cells import UNKNOWN
from pricing_core.portfolio.checks import Policies
from pricing_core.portfolio.notation import Notation, twins_among
from pricing_core.portfolio.problems import Ledger, Problem
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import Columns

MOST_CELLS = 2000
"""With more distinct places than this and no territory column, neighbours share a cell."""

Shapes = NDArray[np.object_]


@dataclass(frozen=True)
class Territories:
    """Every territory on the map, including those with no policy."""

    locator: Locator
    codes: Codes
    """Each policy's position in `names`, or `len(names)` if its place is not known."""
    centres: Floats
    """The longitude and latitude of each territory, in an array of shape (territories, 2)."""
    coordinates: tuple[str, str]
    """The names of the longitude and latitude columns."""
    polygons: Shapes | None
    """Each territory's shape, empty if the boundary file lacks it. None without any polygons."""
    reading: Coordinates | None = None
    """How the portfolio's own coordinates were read."""
    place_names: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """By text field of the boundary file, the name of each territory."""

    def sums(self, values: Floats | None, rows: Indices | slice = slice(None)) -> Floats:
        """Add up `values`, or count the rows, by territory, leaving out policies without a place.

        `values` has one entry for each of the policies in `rows`, and the result one for each name.
        """
        return totals(self.codes[rows], len(self.names) + 1, values)[:-1]

    @property
    def has_unplaced(self) -> bool:
        """Whether any policy has no place."""
        return bool(self.codes.max() == len(self.names))

    @property
    def names(self) -> tuple[str, ...]:
        """The territories' codes, as the portfolio or else the map spells them."""
        return self.locator.names

    @lazy
    def shapes(self) -> Shapes:
        """The shapes to draw on a map: the polygons, or else a Voronoi cell around each centre."""
        return _cells_around(self.centres) if self.polygons is None else self.polygons


def place(
    portfolio: Policies, boundaries: gpd.GeoDataFrame | None
) -> tuple[Policies, Territories | None]:
    """Find each policy's territory. Returns the updated portfolio and the territories, or None.

    The territories come from the first of these that the portfolio has:

    - a territory column, with coordinates or boundaries that say where its codes lie;
    - coordinates and polygons: each polygon is a territory;
    - coordinates alone: each distinct place is one, or each grid cell beyond `MOST_CELLS` places.

    The returned portfolio has its coordinates in degrees, and the problems that were found. With
    territory codes, missing coordinates are filled with the territory's centre; a portfolio that
    has no coordinate columns gains `longitude` and `latitude`.
    """
    columns, table = portfolio.columns, portfolio.table
    ledger, reading, territories = Ledger(table, portfolio.exposure, portfolio.amount), None, None
    about = {} if boundaries is None else boundaries.attrs
    if about.get("repaired"):
        message = f"Repaired {count_of(about['repaired'], 'invalid polygon')}."
        ledger.problems.append(Problem.remark("boundaries", message))
    if about.get("skipped"):
        message = f"Skipped {count_of(about['skipped'], 'boundary feature')} without an area."
        ledger.problems.append(Problem.remark("boundaries", message))
    if columns.longitude and columns.latitude:
        reading = Coordinates.found_in(
            ledger, (columns.longitude, columns.latitude), columns.crs, boundaries
        )
        table = reading.apply(table)
    polygons = (
        boundaries if boundaries is not None and (boundaries.geom_type != "Point").all() else None
    )
    if columns.territory is not None and (reading or boundaries is not None):
        table, territories = _by_code(
            ledger, table, columns, boundaries, drawn=polygons is not None
        )
    elif reading and not table.empty(reading.columns[0]).all():
        if polygons is None:
            territories = _by_nearest(table, reading.columns)
        else:
            territories = _by_polygon(
                ledger, table, reading.columns, polygons, columns.boundary_key
            )
    elif boundaries is not None:
        message = "The boundaries are unused: there is no territory column, nor coordinates."
        ledger.problems.append(Problem.remark("boundaries", message))
    if territories is not None:
        nowhere = territories.codes < 0
        ledger.report(
            "no_place",
            columns.territory or columns.longitude,
            nowhere,
            "The place is not known",
            "Rated in the zone Unknown.",
        )
        codes = with_gaps(
            territories.codes, nowhere if nowhere.any() else None, len(territories.names)
        )
        territories = replace(territories, codes=codes, reading=reading)
    return replace(
        portfolio, table=table, problems=(*portfolio.problems, *ledger.problems)
    ), territories


def _by_code(
    ledger: Ledger,
    table: Table,
    columns: Columns,
    boundaries: gpd.GeoDataFrame | None,
    *,
    drawn: bool,
) -> tuple[Table, Territories | None]:
    """Make a territory of each code in the territory column or in the boundaries.

    A territory's centre is the centroid of its shape or, if the boundaries lack it, the mean of its
    policies' coordinates. A code with neither is left unplaced. Returns the table with missing
    coordinates filled from the centres, and the territories, or None if no code has a centre.
    `drawn` says that the boundaries are polygons rather than look-up points.
    """
    column, own = str(columns.territory), columns.longitude is not None
    names = {code_key(label): label for label in table.labels(column) if label != UNKNOWN}
    mapped: dict[str, shapely.Geometry] = {}
    if boundaries is not None:
        key = _boundary_key(boundaries, columns.boundary_key, set(names), column)
        for label, polygon in _dissolve(boundaries, key).items():
            names.setdefault(code_key(label), label)
            mapped[code_key(label)] = polygon
    labels = np.array(list(names.values()), dtype=object)
    codes = ByCode(columns=(column,), names=tuple(labels)).locate(table)
    polygons = np.array([mapped.get(key, shapely.Polygon()) for key in names], dtype=object)
    off_map = np.append(
        shapely.is_empty(polygons), [False, False]
    )  # the last two for codes below 0
    centres = np.full((len(off_map), 2), np.nan)
    centres[:-2][~off_map[:-2]] = shapely.get_coordinates(shapely.centroid(polygons[~off_map[:-2]]))
    if boundaries is not None and off_map.any():
        lacking = (
            f"{count_of(int(off_map.sum()), 'code')} that the boundaries lack "
            f"({listing(labels[off_map[:-2]])})"
        )
        effect = (
            "Placed by their coordinates, and not drawn." if own else "Their place is not known."
        )
        ledger.report(
            "unmatched_codes", column, off_map[codes], f"Column {column!r} holds {lacking}", effect
        )

    coordinates = (columns.longitude or "longitude", columns.latitude or "latitude")
    if not own and (taken := set(coordinates) & set(table.names)):
        raise InputError(
            f"The centres of the territories need the column name {min(taken)!r}. "
            "Give the file's coordinate columns their roles, or rename them."
        )
    filled = {}
    for axis, name in enumerate(coordinates):
        values = table.parse(name) if own else np.full(len(table), np.nan)
        known = ~np.isnan(values) & (codes >= 0)
        if off_map.any():
            held = slice(None) if known.all() else known
            means = ratio(
                totals(codes[held], len(off_map), values[held]),
                totals(codes[held], len(off_map)),
            )
            centres[off_map, axis] = means[off_map]
        if not known.all():
            filled[name] = np.where(np.isnan(values), centres[codes, axis], values)
    if own and filled:
        moved = table.empty(coordinates[0]) & ~np.isnan(filled[coordinates[0]])
        ledger.report(
            "no_coordinates",
            coordinates[0],
            moved,
            "The coordinates are missing",
            "Their territory's centre is used.",
        )
    placed = ~np.isnan(centres[:-2, 0])
    if not placed.any():
        return table, None
    locator = ByCode(
        columns=(column,), names=tuple(labels[placed]), unplaced=tuple(labels[~placed])
    )
    shapes = polygons[placed] if drawn else None
    codes = codes if placed.all() else locator.locate(table)
    named = {} if boundaries is None else _named(boundaries, key, locator)
    return table.with_columns(filled), Territories(
        locator, codes, centres[:-2][placed], coordinates, shapes, place_names=named
    )


def _by_nearest(table: Table, coordinates: tuple[str, str]) -> Territories:
    """Make a territory of each distinct place, named after its coordinates.

    With more than `MOST_CELLS` places, a square grid is made coarser until no more than that many
    of its cells are occupied. The centres are then the means of the distinct places in each cell.
    """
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
    ledger: Ledger,
    table: Table,
    coordinates: tuple[str, str],
    boundaries: gpd.GeoDataFrame,
    key: str | None,
) -> Territories:
    """Make a territory of each polygon, and place the policies by their coordinates.

    The names come from the field `key`, or else the first field with unique values, or else are
    numbers from 1. The map is refused if more than half of the policies lie outside it.
    """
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
    east, north = (table.parse(name) for name in coordinates)
    outside = (codes >= 0) & ~shapely.intersects_xy(polygons[np.maximum(codes, 0)], east, north)
    finding = "The coordinates lie outside the boundaries"
    if outside.mean() > 0.5:
        raise InputError(f"{finding} in {table.describe_rows(outside)}. Is this the right map?")
    ledger.report("outside_map", coordinates[0], outside, finding, "The nearest polygon is used.")
    centres = shapely.get_coordinates(shapely.centroid(polygons))
    named = _named(boundaries, key, locator)
    return Territories(locator, codes, centres, coordinates, polygons, place_names=named)


def _named(boundaries: gpd.GeoDataFrame, key: str, locator: Locator) -> dict[str, tuple[str, ...]]:
    """The place names in the fields other than `key`, which holds the codes."""
    coded = boundaries[boundaries[key].notna()]
    others = pd.DataFrame(coded.drop(columns=[key, coded.geometry.name]))
    return place_names(others, _codes(coded[key]), locator.names)


def _fields(boundaries: gpd.GeoDataFrame, given: str | None) -> list[str]:
    """The fields that may hold territory codes: the given one, or else all of them."""
    fields = [name for name in boundaries.columns if name != boundaries.geometry.name]
    if given is not None and given not in fields:
        raise InputError(f"The boundaries have no field {given!r}. {suggestion(given, fields)}")
    return fields if given is None else [given]


def _boundary_key(
    boundaries: gpd.GeoDataFrame, given: str | None, wanted: set[str], column: str
) -> str:
    """The boundary field that holds most of the `wanted` codes; on a tie, with fewest others."""
    held = {
        name: set(map(code_key, _codes(boundaries[name].dropna())))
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
    """Merge the polygons that share a code in the field `key`, and drop those that have none."""
    parts: dict[str, list[shapely.Geometry]] = {}
    labels: dict[str, str] = {}
    named = boundaries[boundaries[key].notna()]
    for label, polygon in zip(_codes(named[key]), named.geometry, strict=True):
        parts.setdefault(labels.setdefault(code_key(label), label), []).append(polygon)
    return {
        label: shapes[0] if len(shapes) == 1 else shapely.union_all(shapes)
        for label, shapes in parts.items()
    }


def _codes(cells: pd.Series) -> list[str]:
    """A boundary field's cells as labels, written as a portfolio's levels are: 1000.0 is 1000."""
    notation = Notation(numeric=False, twins=twins_among(c for c in cells if isinstance(c, str)))
    return [notation.label(cell, np.nan) for cell in cells]


def _cells_around(centres: Floats) -> Shapes:
    """A Voronoi cell around each centre, for drawing a map without boundaries.

    Each cell is cut off at one radius, which closes the gaps between most neighbours: the 90%
    quantile of the distances from a centre to its third-nearest neighbour.
    """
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
