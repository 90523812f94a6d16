"""Reading a `price_list.csv` back as the tariff that it was written from."""

from collections.abc import Hashable, Mapping
from math import log
from typing import Any

import pandas as pd

from pricing_core.classes.rules import Bands, Categories, Patches, Rectangle, Rectangles, Rule, Side
from pricing_core.errors import InputError
from pricing_core.in_force.sheet import model_of, table_of
from pricing_core.portfolio.cells import UNKNOWN, level_label
from pricing_core.portfolio.table import Table
from pricing_core.tariff.commercial import Expenses
from pricing_core.tariff.tables import RatingModel, RatingTable, Slope

_NUMBERS = (
    "value",
    "from",
    "under",
    "from_2",
    "under_2",
    "blank_as",
    "blank_as_2",
    "per_unit_above",
)
_TEXTS = ("cover", "kind", "factor", "class", "column", "equals", "column_2", "equals_2")
_Line = Mapping[Hashable, Any]


def is_price_list(sheet: Table) -> bool:
    """Whether a table has the columns of a price list."""
    return {"kind", "factor", "value", "column"} <= set(sheet.names)


def listed(sheet: Table) -> pd.DataFrame:
    """The list with all its columns. A blank is None, and no text has a guarding apostrophe."""
    frame = sheet.frame.reindex(columns=_TEXTS).astype("str").replace("", None)
    frame = frame.replace(r"^'(?=[=@+\-\t\r])", "", regex=True).fillna({"cover": ""})
    frame = frame.assign(**{n: sheet.parse(n) if n in sheet.names else None for n in _NUMBERS})
    return frame.astype(object).where(frame.notna(), None)


def with_territories(lines: pd.DataFrame, zones: Table) -> pd.DataFrame:
    """The list with a line for each territory of a `zones.csv`, in place of the zones' lines."""
    is_zone, parts = (lines["kind"] == "zone") & lines["column_2"].isna(), []
    names = zones.frame.reindex(columns=["territory", "cover"]).astype("str").fillna("")
    for line in lines[is_zone].to_dict("records"):
        rows = (zones.parse("zone") == float(line["equals"])) & (names["cover"] == line["cover"])
        parts += [line | {"kind": "class", "equals": name} for name in names["territory"][rows]]
    return pd.concat([lines[~is_zone], pd.DataFrame(parts, columns=lines.columns)])


def expenses_in(lines: pd.DataFrame) -> Expenses:
    """The settings in the lines of the kind "expense"."""
    own = lines[lines["kind"] == "expense"]
    return Expenses.model_validate(dict(zip(own["factor"], own["value"], strict=True)))


def rating_in(lines: pd.DataFrame) -> RatingModel:
    """The model in one cover's lines."""
    of_kind = {str(kind): own.to_dict("records") for kind, own in lines.groupby("kind")}
    if "zone" in of_kind:
        raise InputError(
            "The price list has zones, and does not say where they lie. Give the tariff.json. Or, "
            "if territories have codes, give the list's path with its zones.csv in the same folder."
        )
    classed = lines[lines["kind"].isin(["class", "blank", "otherwise"])].groupby(
        "factor", sort=False
    )
    base = of_kind["base"][0]
    model = model_of(
        base["value"], [_table(str(name), own.to_dict("records")) for name, own in classed]
    )
    more = {
        "adjustments": {line["factor"]: line["value"] for line in of_kind.get("loading", ())},
        "slopes": [_slope(line) for line in of_kind.get("slope", ())],
        "offsets": [line["column"] for line in of_kind.get("offset", ())],
    }
    return RatingModel.model_validate(dict(model) | more)


def _slope(line: _Line) -> Slope:
    return Slope(
        factor=line["factor"],
        column=line["column"],
        coefficient=log(line["value"]),
        std_error=None,
        base_value=line["per_unit_above"],
        low=line["from"],
        high=line["under"],
        unknown=line["blank_as"] is not None,
    )


def _table(factor: str, lines: list[dict[Hashable, Any]]) -> RatingTable:
    own = [line for line in lines if line["kind"] == "class"]
    blank, other = ([x["value"] for x in lines if x["kind"] == k] for k in ("blank", "otherwise"))
    columns = tuple(filter(None, (lines[0]["column"], lines[0]["column_2"])))
    by_class: dict[str, list[_Line]] = {}
    for line in own:
        by_class.setdefault(line["class"], []).append(line)
    rule: Rule
    values = [held[0]["value"] for held in by_class.values()]
    if len(columns) == 2 and other:
        sides = [(_side(held, ""), _side(held, "_2")) for held in by_class.values()]
        return table_of(factor, Patches(columns=columns, patches=tuple(sides)), other + values)
    if own[0]["equals"] is not None:
        keys = ("equals", "equals_2")[: len(columns)]
        levels = [tuple(_level(line[key]) for key in keys) for line in own] + [(UNKNOWN,)] * len(
            blank
        )
        rule = Categories.model_validate({"columns": columns, "levels": levels})
        table = table_of(factor, rule, [line["value"] for line in own] + blank)
        return table.model_copy(update={"by_credibility": bool(other)})
    if len(columns) == 1:
        cuts = tuple(line["from"] for line in own[1:])
        return table_of(
            factor, Bands(column=columns[0], cuts=cuts, unknown=bool(blank)), values + blank
        )
    boxes = tuple(
        Rectangle(x=(line["from"], line["under"]), y=(line["from_2"], line["under_2"]), level=level)
        for level, held in enumerate(by_class.values())
        for line in held
    )
    fill = own[0]["blank_as"], own[0]["blank_as_2"]
    return table_of(
        factor, Rectangles(columns=(columns[0], columns[1]), rectangles=boxes, fill=fill), values
    )


def _side(lines: list[_Line], suffix: str) -> Side:
    if lines[0][f"equals{suffix}"] is None:
        return Side(low=lines[0][f"from{suffix}"], high=lines[0][f"under{suffix}"])
    return Side(levels=tuple(dict.fromkeys(_level(line[f"equals{suffix}"]) for line in lines)))


def _level(cell: str) -> str:
    """A level as it is written, but for the 4.0 that a reader of numbers makes of 4."""
    return level_label(cell) if cell.endswith(".0") else cell
