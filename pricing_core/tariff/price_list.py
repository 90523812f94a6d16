"""The sold tariff as one flat table, with the bounds of each class as numbers."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import pandas as pd

from pricing_core.classes.rules import Bands, Categories, Rectangles
from pricing_core.tariff.commercial import Commercial
from pricing_core.tariff.tables import Part, Slope

_CONDITION = ("column", "equals", "from", "under")
_COLUMNS = ["kind", "factor", "class", "value", *_CONDITION, *(f"{c}_2" for c in _CONDITION)]


def price_list(sold: Commercial) -> pd.DataFrame:
    """A line for the base rate, each class or rectangle, each loading and each expense."""
    model = sold.loss_cost
    lines: list[dict[str, Any]] = [{"kind": "base", "factor": "Base rate", "value": model.base}]
    for part in model.parts:
        lines += [{"kind": "class", "factor": part.factor} | line for line in lines_of(part)]
    lines += [
        {"kind": "loading", "factor": name, "value": value}
        for name, value in model.adjustments.items()
    ]
    lines += [
        {"kind": "expense", "factor": name, "value": value}
        for name, value in sold.model_dump(exclude={"loss_cost", "changes"}).items()
        if value is not None
    ]
    return pd.DataFrame(lines, columns=[*_COLUMNS, "blank_as", "blank_as_2", "per_unit_above"])


def lines_of(part: Part) -> Iterator[dict[str, Any]]:
    """One factor's lines: each a `class`, its `value`, and the condition that puts a risk in it."""
    if isinstance(part, Slope):
        yield {
            "kind": "slope",
            "class": part.labels[0],
            "value": float(part.relativities[0]),
            "column": part.column,
            "from": part.low,
            "under": part.high,
            "per_unit_above": part.base_value,
            "blank_as": part.base_value if part.unknown else None,
        }
        return
    rule = part.rule
    named = [{"class": line.label, "value": line.relativity} for line in part.classes]
    columns = dict(zip(("column", "column_2"), rule.reads, strict=False))
    if isinstance(rule, Categories):
        for line, level in zip(named, rule.levels, strict=True):
            yield line | columns | dict(zip(("equals", "equals_2"), level, strict=False))
        if part.by_credibility:
            yield {"kind": "otherwise", "class": "any other", "value": 1.0} | columns
    elif isinstance(rule, Bands):
        for line, (low, high) in zip(named, pairwise([None, *rule.cuts, None]), strict=False):
            yield line | columns | {"from": low, "under": high}
        if rule.unknown:
            yield named[-1] | columns | {"kind": "blank"}
    elif isinstance(rule, Rectangles):
        fills = dict(zip(("blank_as", "blank_as_2"), rule.fill, strict=True))
        for box in rule.rectangles:
            edges = zip(("from", "under", "from_2", "under_2"), (*box.x, *box.y), strict=True)
            yield named[box.level] | columns | dict(edges) | fills
    else:
        for zone, line in enumerate(named, 1):
            kind = "zone" if zone <= max(rule.zones) else "blank"
            yield line | columns | {"kind": kind, "equals": str(zone) if kind == "zone" else None}
