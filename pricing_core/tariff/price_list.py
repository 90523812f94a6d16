"""The sold tariff as one flat table, with the bounds of each class as numbers."""

from collections.abc import Iterator, Mapping
from itertools import pairwise, product
from typing import Any

import pandas as pd

from pricing_core.classes.rules import Bands, Categories, Patches, Rectangles, Side
from pricing_core.portfolio.derived import Derivations
from pricing_core.tariff.commercial import Commercial, Expenses
from pricing_core.tariff.tables import Part, Slope

_CONDITION = ("column", "equals", "from", "under")
_COLUMNS = ["kind", "factor", "class", "value", *_CONDITION, *(f"{c}_2" for c in _CONDITION)]
_COLUMNS += ["blank_as", "blank_as_2", "per_unit_above"]


def price_list(sold: Commercial, derived: Derivations) -> pd.DataFrame:
    """The content of `price_list.csv`: the sold tariff as lines that another system can read.

    Each line has a `kind`, a `factor` and a `value`, and a factor's lines name their `class`. The
    kinds are:

    - "base", "loading": a number that multiplies every risk's loss cost.
    - "class": the relativity where `column` `equals` a level, or `from` ≤ `column` < `under`. An
      empty bound is open. The columns that end in `_2` hold the condition on a second column.
    - "zone": the relativity of the zone whose number is in `equals`.
    - "blank": the relativity of an unknown value or territory.
    - "otherwise": the relativity of any other level of a factor that is rated by credibility, or of
      any risk outside an interaction's patches.
    - "slope": the relativity is value^(x − `per_unit_above`), with x held from `from` to `under`.
    - "offset": the risk's own value in `column` is a multiplier.
    - "derived", "insured": `class` holds the expression of the column `factor`, or of the condition
      that a policy has the cover.
    - "expense": a setting of `Commercial`, such as `fixed_expense` or `rounding`.

    In a slope or an interaction, an unknown value counts as `blank_as`. It lies in no patch.
    """
    model = sold.loss_cost
    lines: list[dict[str, Any]] = [{"kind": "base", "factor": "Base rate", "value": model.base}]
    for part in model.parts:
        lines += [{"kind": "class", "factor": part.factor} | line for line in lines_of(part)]
    lines += [{"kind": "offset", "factor": name, "column": name} for name in model.offsets]
    lines += [
        {"kind": "loading", "factor": name, "value": value}
        for name, value in model.adjustments.items()
    ]
    for name, text in derived.needed_for([*model.reads, *derived.conditions]).columns.items():
        kind = "insured" if name in derived.conditions else "derived"
        lines.append({"kind": kind, "factor": name, "class": text})
    return pd.DataFrame(lines + _expenses(sold), columns=_COLUMNS)


def covers_list(covers: Mapping[str, pd.DataFrame], expenses: Expenses) -> pd.DataFrame:
    """The price lists of several covers, under a first column `cover`.

    The expenses come once, without a cover: they apply to the sum of the loss costs.
    """
    parts = {name: lines[lines["kind"] != "expense"] for name, lines in covers.items()}
    parts[""] = pd.DataFrame(_expenses(expenses), columns=_COLUMNS)
    stacked = pd.concat(parts, names=["cover"]).infer_objects()
    return stacked.reset_index("cover").reset_index(drop=True)


def _expenses(sold: Expenses) -> list[dict[str, Any]]:
    settings = Expenses.of(sold).model_dump(exclude_none=True)
    return [{"kind": "expense", "factor": name, "value": v} for name, v in settings.items()]


def lines_of(part: Part) -> Iterator[dict[str, Any]]:
    """One factor's lines of `price_list`, without `factor`, and without `kind` if it is "class".

    A class that is made of several rectangles has a line for each, and a patch has one for each
    combination of its levels.
    """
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
    elif isinstance(rule, Patches):
        for line, sides in zip(named[1:], rule.patches, strict=True):
            for first, second in product(*map(_conditions, sides, ("", "_2"))):
                yield line | columns | first | second
        yield named[0] | columns | {"kind": "otherwise"}
    else:
        for zone, line in enumerate(named, 1):
            kind = "zone" if zone <= max(rule.zones) else "blank"
            yield line | columns | {"kind": kind, "equals": str(zone) if kind == "zone" else None}


def _conditions(side: Side, suffix: str) -> list[dict[str, Any]]:
    if side.levels is None:
        return [{f"from{suffix}": side.low, f"under{suffix}": side.high}]
    return [{f"equals{suffix}": level} for level in side.levels]
