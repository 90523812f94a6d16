"""Making a tariff in force rate every policy of a portfolio, and saying what that took."""

import numpy as np

from pricing_core.arrays import Mask
from pricing_core.classes.rules import Bands, Categories, Rectangles, Rule, Zones
from pricing_core.errors import listing
from pricing_core.in_force.sheet import Mismatch, table_of
from pricing_core.portfolio.table import Table
from pricing_core.tariff.tables import Part, RatingModel, RatingTable, Slope


def matched(rating: RatingModel, table: Table, found: list[Mismatch]) -> RatingModel:
    """The model with a class at 1 for each value that it lacks, and without absent columns."""
    parts = list[Part]()
    for part in rating.parts:
        if lacking := [repr(name) for name in part.reads if name not in table.names]:
            said = f"The portfolio has no column {listing(lacking)}, so it is left at 1."
            found.append((part.factor, said))
            continue
        if isinstance(part, RatingTable):
            rows = part.rule.codes(table) < 0
            found += _unused(part, table)
        else:
            rows = np.isnan(part.rate(table))
        if rows.any() and not (isinstance(part, RatingTable) and part.by_credibility):
            cells = (
                table.frame.loc[rows, list(part.reads)].astype("str").fillna("").drop_duplicates()
            )
            held = listing(
                repr(" × ".join(row)) if any(row) else "a blank" for row in cells.to_numpy()
            )
            where = table.describe_rows(rows)
            found.append(
                (part.factor, f"It has no class for {held}, which is rated at 1: {where}.")
            )
        parts.append(_widened(part, table, rows) if rows.any() else part)
    for name in (name for name in rating.offsets if name not in table.names):
        found.append((name, "The portfolio has no such column, so this offset is left at 1."))
    own = {
        "tables": tuple(part for part in parts if isinstance(part, RatingTable)),
        "slopes": tuple(part for part in parts if isinstance(part, Slope)),
        "offsets": tuple(name for name in rating.offsets if name in table.names),
    }
    return rating.model_copy(update=own)


def _unused(part: RatingTable, table: Table) -> list[Mismatch]:
    """Levels without a policy, which may be misspelt. Among very many that is no news."""
    if not isinstance(part.rule, Categories) or len(part.classes) > 50:
        return []
    idle = np.setdiff1d(np.arange(len(part.classes)), part.rule.codes(table))
    names = listing(repr(part.labels[at]) for at in idle)
    return [(part.factor, f"No policy has {names}.")] if len(idle) else []


def _widened(part: Part, table: Table, rows: Mask) -> Part:
    if isinstance(part, Slope):
        return part.model_copy(update={"unknown": True})
    rule: Rule = part.rule
    values = part.relativities.tolist()
    if isinstance(rule, Rectangles):
        fill = tuple(table.numbers(name).fill for name in rule.columns)
        return part.model_copy(update={"rule": rule.model_copy(update={"fill": fill})})
    if isinstance(rule, Bands) or (isinstance(rule, Zones) and len(rule.reads) == 2):
        rule, values = rule.model_copy(update={"unknown": True}), [*values, 1.0]
    else:
        occurring = Categories.found_in(table, rule.reads)
        if isinstance(rule, Categories):
            more = tuple(occurring.levels[at] for at in np.unique(occurring.codes(table)[rows]))
            rule = rule.model_copy(update={"levels": rule.levels + more})
            values += [1.0] * len(more)
        else:  # zones by code, which become one level for each territory
            rates = np.ones(len(occurring.levels))
            rates[occurring.codes(table)] = np.nan_to_num(part.rate(table), nan=1.0)
            rule, values = occurring, rates.tolist()
    wider = table_of(part.factor, rule, values)
    if len(wider.classes) > len(part.classes) and rule.kind == part.rule.kind:
        added = (
            c.model_copy(update={"status": "estimated"}) for c in wider.classes[len(part.classes) :]
        )
        return part.model_copy(update={"rule": rule, "classes": (*part.classes, *added)})
    return wider
