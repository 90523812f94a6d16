"""One multiplicative table that comes as near as it can to the sum of several covers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pricing_core.arrays import Floats, totals
from pricing_core.classes.rules import Categories
from pricing_core.in_force.matching import matched
from pricing_core.in_force.sheet import model_of, table_of
from pricing_core.portfolio.derived import Derivations
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.preparation import insured_for
from pricing_core.stages.pricing import Pricing
from pricing_core.tariff.commercial import Commercial, Expenses
from pricing_core.tariff.comparison import on_shared_classes
from pricing_core.tariff.union import named_apart

MOST_SWEEPS = 50


@dataclass(frozen=True)
class Combined:
    """The table, the derivations that it needs, and its premium over the true one, less 1."""

    sold: Commercial
    derived: Derivations
    errors: Floats
    exposure: Floats

    def figures(self) -> dict[str, float]:
        """The mean size of the error, the size that 95% of the exposure is within, and the most."""
        sizes = np.abs(self.errors)
        within = np.quantile(sizes, 0.95, weights=self.exposure, method="inverted_cdf")
        return {
            "mean_error": float(np.average(sizes, weights=self.exposure)),
            "error_95": float(within),
            "largest_error": float(sizes.max()),
        }


def combined(whole: Portfolio, covers: Mapping[str, Pricing], expenses: Expenses) -> Combined:
    """Fit a table on the classes of all covers, and on who has each, to the summed loss cost.

    Each class is charged its true total, by iterative proportional fitting. A line keeps its mean
    slope over the covers, and an offset stays if all covers have it.
    """
    conditions = [name for name in map(insured_for, covers) if name in whole.derived.conditions]
    derived = whole.derived.needed_for(
        [*conditions, *(n for c in covers.values() for n in c.constrained.reads)]
    )
    whole = replace(whole, table=derived.needed_for(conditions).apply(whole.table))
    costs, table, slopes = np.zeros(len(whole)), whole.table, []
    total = sum(pricing.observed for pricing in covers.values())
    for pricing in covers.values():
        own, share = pricing.portfolio, pricing.observed / total
        costs[own.within[1] if own.within else slice(None)] += (
            pricing.commercial.loss_cost.expected(own.table)
        )
        slopes += [
            s.model_copy(update={"coefficient": s.coefficient * share, "unknown": True})
            for s in pricing.constrained.slopes
        ]
    rules = [Categories.found_in(table, (name,)) for name in conditions]
    tables = [matched(pricing.constrained, table, []).tables for pricing in covers.values()]
    tables.append(tuple(table_of(r.columns[0], r, [1.0] * len(r.levels)) for r in rules))
    factors = [f for f in on_shared_classes(tables, whole) if len(f.rule.labels) > 1]
    offsets = set.intersection(*(set(pricing.constrained.offsets) for pricing in covers.values()))
    held = {"slopes": tuple(named_apart(slopes)), "offsets": tuple(sorted(offsets))}
    rows = costs > 0
    weights, codes = whole.exposure * rows, [factor.rule.codes(table) for factor in factors]
    fitted = model_of(1.0, []).model_copy(update=held).expected(table) * weights
    base = float(costs @ weights / fitted.sum())
    fitted, rates = fitted * base, [np.ones(len(factor.rule.labels)) for factor in factors]
    targets = [
        totals(at, len(rate), costs * weights) for at, rate in zip(codes, rates, strict=True)
    ]
    for _ in range(MOST_SWEEPS):
        moved = 0.0
        for at, rate, target in zip(codes, rates, targets, strict=True):
            step = np.divide(
                target, totals(at, len(rate), fitted), out=np.ones(len(rate)), where=target > 0
            )
            rate *= step
            fitted *= step[at]
            moved = max(moved, float(np.abs(step - 1).max()))
        if moved < 1e-5:
            break
    found = []
    for factor, rate in zip(factors, rates, strict=True):
        level = 1.0 if (at_base := factor.base(whole)) is None else float(rate[at_base])
        found.append(factor.table(np.log(rate / level), whole))
        base *= level
    sold = Commercial(
        loss_cost=model_of(base, found).model_copy(update=held), **expenses.model_dump()
    )
    errors = sold.premiums(table)[rows] / expenses.charge(costs)[rows] - 1
    return Combined(sold, derived.model_copy(update={"conditions": ()}), errors, weights[rows])
