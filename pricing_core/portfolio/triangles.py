"""Reading a development triangle, as a grid or as a list of its cells."""

import re

import numpy as np
import pandas as pd

from pricing_core.errors import InputError, listing, suggestion, without_settings
from pricing_core.portfolio.cells import spelling_key
from pricing_core.portfolio.reading.files import Data, read_table
from pricing_core.portfolio.roles import words
from pricing_core.portfolio.table import Table
from pricing_core.spec import Spec
from pricing_core.spec.review import Triangle

_COVER = re.compile(r"covers?|guarantee|garantie|peril|line")
_MEASURE = re.compile(r"measure|of|what")
_ORIGIN = re.compile(r"origin|accident|underwriting|occur|\b(ay|uy|uwy)\b|survenance")
_AGE = re.compile(r"dev|\b(age|lag|delay|valuation|calendar)\b")
_KEYS = {"amount": "amount_triangle", "amounts": "amount_triangle"}
_KEYS |= dict.fromkeys(["claims", "count", "counts"], "claim_triangle")
_BY_HAND = {"amount_triangle": "amounts", "claim_triangle": "claims"}
Triangles = dict[str, dict[str, Triangle]]
"""By cover, which is "" for all, and then by key of `[development]`."""


@without_settings("The triangle")
def read_triangles(data: Data) -> Triangles:
    """The triangles in a file or a frame."""
    return triangles_in(read_table(data))


def with_triangles(spec: Spec, triangles: Triangles) -> Spec:
    """The spec with these triangles under `[development]`, in place of any factors by hand."""
    covers = spec.model_dump()["covers"]
    for name, found in triangles.items():
        keys: dict[str, object] = {**{_BY_HAND[key]: {} for key in found}, **found}
        if not name:
            spec = spec.replace(development=keys)
        elif own := next((c for c in covers if spelling_key(c) == spelling_key(name)), None):
            covers[own]["development"] = (covers[own]["development"] or {}) | keys
        else:
            hint = suggestion(name, covers) if covers else "List the covers under [covers]."
            raise InputError(f"There is a triangle for {name!r}, and no such cover. {hint}")
    return spec.replace(covers=covers)


@without_settings("The triangle")
def triangles_in(table: Table) -> Triangles:
    """The triangles in a table.

    A grid has the year and then a column for each age, or each year of valuation. A list has the
    year, the age and the total. Either may have the columns `cover` and `measure`, which is
    "amount" or "claims".
    """
    cover, measure = (
        next((name for name in table.names if pattern.fullmatch(words(name))), None)
        for pattern in (_COVER, _MEASURE)
    )
    names = [n for n in table.names if n not in (cover, measure) and not table.empty(n).all()]
    labels = table.frame.astype("str").apply(lambda cells: cells.str.lower())
    table = table.rows(~labels.isin(["total", "totals", "sum"]).any(axis="columns").to_numpy())
    if len(names) < 3:
        raise InputError("A triangle needs a column of years, and at least two more.")
    for name in names:
        table.refuse(name, np.isnan(table.parse(name)) & ~table.empty(name), "must hold numbers")
    origin = next((name for name in names if _ORIGIN.search(words(name))), names[0])
    years, others = table.parse(origin), [name for name in names if name != origin]
    table.refuse(origin, ~((years % 1 == 0) & (years >= 0) & (years < 2200)), "must hold years")
    cells = pd.DataFrame({name: table.parse(name) for name in others}).set_axis(years.astype(int))
    keys = [_texts(table, cover, ""), _texts(table, measure, "amount")]
    if measure:
        table.refuse(
            measure, ~np.isin(np.char.lower(keys[1]), [*_KEYS]), "must be amount or claims"
        )
    found: Triangles = {}
    for (own, what), part in cells.groupby(keys, sort=False):
        found.setdefault(str(own), {})[_KEYS[str(what).lower()]] = _rows(_as_grid(part))
    return found


def _texts(table: Table, name: str | None, usual: str) -> np.ndarray:
    if name is None:
        return np.full(len(table), usual)
    return np.array(table.labels(name))[table.levels(name).codes]


def _as_grid(cells: pd.DataFrame) -> pd.DataFrame:
    """A row for each year, with its ages in order."""
    if cells.index.is_unique:
        ages = [re.findall(r"\d+", name) for name in cells.columns]
        if odd := [repr(name) for name, age in zip(cells.columns, ages, strict=True) if not age]:
            raise InputError(f"In a triangle, a column is named by its age, unlike {listing(odd)}.")
        return cells.iloc[:, np.argsort([int(age[0]) for age in ages], kind="stable")]
    named = [name for name in cells.columns if _AGE.search(words(name))]
    if len(cells.columns) != 2 or len(named) != 1:
        raise InputError(
            "A year has several rows, so the triangle needs just two more columns: one named "
            "age or development, and the total."
        )
    listed = cells.set_index(named[0], append=True).iloc[:, 0]
    if not listed.index.is_unique:
        raise InputError("The triangle has two totals for one year and age.")
    return listed.unstack().sort_index(axis="columns")


def _rows(grid: pd.DataFrame) -> Triangle:
    """Each year's totals. Only by year of valuation may a row start late: at its own year."""
    by_valuation = all(re.search(r"(19|20)\d\d", str(name)) for name in grid.columns)
    rows = {}
    for year, line in zip(grid.index, grid.to_numpy(float), strict=True):
        if by_valuation:
            valued = [int(re.findall(r"\d{4}", str(name))[0]) for name in grid.columns]
            line = line[np.array(valued) >= year] if year in valued else line[:0]
        # Zeros after the diagonal are a spreadsheet's blanks: a total does not fall back to 0.
        filled = np.flatnonzero(np.nan_to_num(line))
        length = filled[-1] + 1 if len(filled) else int(not np.isnan(line).all())
        if not length or not (line[:length] >= 0).all():
            raise InputError(f"In the triangle, {year} has a gap or a negative total.")
        rows[str(year)] = tuple(line[:length].tolist())
    return rows
