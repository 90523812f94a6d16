"""Frequency × severity as one table, on the union of their classes."""

from collections.abc import Hashable, Sequence
from math import exp, prod

import numpy as np

from pricing_core.arrays import Indices, totals
from pricing_core.classes.rectangles import Box
from pricing_core.classes.rules import (
    Bands,
    Categories,
    Patches,
    Rectangle,
    Rectangles,
    Rule,
    Zones,
)
from pricing_core.portfolio.cells import UNKNOWN
from pricing_core.portfolio.checks import Policies
from pricing_core.tariff.tables import Part, RatedClass, RatingModel, RatingTable, Slope

_Union = tuple[Rule, Indices, Indices]
"""A rule that refines two others, and for each of its classes its class in each of those two."""


def multiply(models: Sequence[RatingModel], portfolio: Policies) -> RatingModel:
    """One model with a table for each factor, whose value is the product of the models' values.

    Two tables on the same columns become one, on classes fine enough for both, so the product is
    exact. Slopes on the same column and range add their coefficients. A lognormal's
    retransformation goes into the base, and the other adjustments stay. The result has no standard
    errors, and its exposure and claims by class are the portfolio's.
    """
    loadings = {name: value for model in models for name, value in model.adjustments.items()}
    base = prod(model.base for model in models) * loadings.pop("retransformation", 1.0)
    alike: dict[Hashable, list[RatingTable]] = {}
    for table in (table for model in models for table in model.tables):
        alike.setdefault(_subject(table), []).append(table)
    tables = []
    for group in alike.values():
        table, at_base = _product(group, portfolio)
        tables.append(table)
        base *= at_base
    slopes: dict[Hashable, Slope] = {}
    for slope in (slope for model in models for slope in model.slopes):
        # Two lines that are held flat at different ends are not one line.
        key = (slope.column, slope.low, slope.high, slope.unknown and slope.base_value)
        if first := slopes.get(key):
            base *= exp(slope.coefficient * (first.base_value - slope.base_value))
            slope = first.model_copy(update={"coefficient": first.coefficient + slope.coefficient})
        name = f"{slope.column}, per unit"
        slopes[key] = slope.model_copy(update={"factor": name, "std_error": None})
    parts = named_apart([*tables, *slopes.values()])
    return RatingModel(
        family="product",
        base=base,
        base_std_error=None,
        adjustments=loadings,
        tables=tuple(part for part in parts if isinstance(part, RatingTable)),
        slopes=tuple(part for part in parts if isinstance(part, Slope)),
        offsets=tuple(name for model in models for name in model.offsets),
    )


def _subject(table: RatingTable) -> Hashable:
    """A key that is equal for two tables if they can become one."""
    rule = table.rule
    kind = "column" if len(rule.reads) == 1 and rule.kind != "zones" else rule.kind
    if isinstance(rule, Patches):
        return id(table)  # two sets of patches may overlap, so they stay apart
    return kind, frozenset(rule.reads), table.by_credibility


def _product(group: Sequence[RatingTable], portfolio: Policies) -> tuple[RatingTable, float]:
    """The product of one or two tables on the same columns, rebased, and what was divided out.

    If the classes are the leading table's (the categorical one, or else the first), its base class
    stays. Otherwise the most exposed class other than Unknown is the base. A table by credibility
    has no base, and nothing is divided out.
    """
    first = min(group, key=lambda table: not isinstance(table.rule, Categories))
    rule, values = first.rule, first.relativities
    for other in group:
        if other is not first:
            rule, left, right = _union(first, other, portfolio)
            values = values[left] * other.relativities[right]
    codes, size = rule.codes(portfolio.table), len(values)
    exposure, claims = (totals(codes, size, v) for v in (portfolio.exposure, portfolio.claims))
    if first.by_credibility:
        base = None
    elif rule == first.rule:
        base = [line.status for line in first.classes].index("base")
    else:
        base = int(np.argmax(exposure * (np.array(rule.labels) != UNKNOWN)))
    at_base = 1.0 if base is None else float(values[base])
    classes = tuple(
        RatedClass(
            label=label,
            relativity=values[code] / at_base,
            std_error=None,
            status="credibility" if base is None else "base" if code == base else "estimated",
            exposure=exposure[code],
            claims=claims[code],
        )
        for code, label in enumerate(rule.labels)
    )
    return first.model_copy(update={"rule": rule, "classes": classes}), at_base


def _union(first: RatingTable, second: RatingTable, portfolio: Policies) -> _Union:
    """The common refinement of two tables' rules. If only one is categorical, it is `first`."""
    left, right = first.rule, second.rule
    if isinstance(left, Bands) and isinstance(right, Bands):
        return _bands(left, right)
    if isinstance(left, Rectangles) and isinstance(right, Rectangles):
        return _rectangles(left, right)
    if isinstance(left, Zones) and isinstance(right, Zones):
        return zones_of_both(left, right, np.outer(first.relativities, second.relativities))
    # Categories are the finer classes, and each of them occurs.
    within = np.empty(len(first.classes), dtype=np.intp)
    within[left.codes(portfolio.table)] = right.codes(portfolio.table)
    return left, np.arange(len(within)), within


def _bands(left: Bands, right: Bands) -> _Union:
    """The bands between the cuts of both rules."""
    cuts = tuple(sorted({*left.cuts, *right.cuts}))
    first, second = (
        np.array(
            [0, *np.searchsorted(rule.cuts, cuts, "right"), *[len(rule.cuts) + 1] * left.unknown]
        )
        for rule in (left, right)
    )
    return left.model_copy(update={"cuts": cuts}), first, second


def _rectangles(left: Rectangles, right: Rectangles) -> _Union:
    """The overlaps of two rules' rectangles.

    Each is a class of its own, but for those of the most frequent pair of classes, which share one.
    """
    pieces: list[tuple[Box, tuple[int, int]]] = []
    for one in left.rectangles:
        for other in right.rectangles:
            a, b = one.box, other.box
            b = b if right.columns == left.columns else Box(*b[2:], *b[:2])
            box = Box(max(a[0], b[0]), min(a[1], b[1]), max(a[2], b[2]), min(a[3], b[3]))
            if box[0] < box[1] and box[2] < box[3]:
                pieces.append((box, (one.level, other.level)))
    # Only one class may be made of several rectangles, since it is named "elsewhere".
    pairs = [pair for _, pair in pieces]
    shared, classes, rectangles = max(pairs, key=pairs.count), [], []
    for box, pair in pieces:
        if pair != shared or shared not in classes:
            classes.append(pair)
        level = classes.index(shared) if pair == shared else len(classes) - 1
        rectangles.append(Rectangle.of(box, level))
    first, second = np.array(classes).T
    return left.model_copy(update={"rectangles": tuple(rectangles)}), first, second


def zones_of_both(left: Zones, right: Zones, products: np.ndarray) -> _Union:
    """A zone for each pair of zones that some territory has, numbered by rising relativity."""
    pairs, zone = np.unique(np.array([left.zones, right.zones]).T - 1, axis=0, return_inverse=True)
    order = np.argsort(products[pairs[:, 0], pairs[:, 1]], kind="stable")
    zones = tuple((np.argsort(order)[zone.ravel()] + 1).tolist())
    unknown = [(max(left.zones), max(right.zones))] * left.unknown
    first, second = np.array([*pairs[order], *unknown]).T
    return left.model_copy(update={"zones": zones}), first, second


def named_apart(parts: Sequence[Part]) -> list[Part]:
    """The parts with distinct factor names, by adding ", by credibility" or a number."""
    named: dict[str, Part] = {}
    for part in parts:
        name, number = part.factor, 1
        shared = sum(other.factor == name for other in parts) > 1
        if shared and isinstance(part, RatingTable) and part.by_credibility:
            name += ", by credibility"
        while name in named:
            number += 1
            name = f"{part.factor} ({number})"
        named[name] = part.model_copy(update={"factor": name})
    return list(named.values())
