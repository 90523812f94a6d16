"""What underwriters are told of a tariff. It is made of averages, and holds no policy."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Self

import numpy as np
import pandas as pd

from pricing_core.analysis.impact import Impact, against_average
from pricing_core.analysis.questions import Risk, typical_risk
from pricing_core.classes.rules import Zones
from pricing_core.errors import InputError
from pricing_core.portfolio.cells import UNKNOWN, number_label
from pricing_core.runs.priced import Priced
from pricing_core.runs.signoff import premium_range
from pricing_core.spec.labels import Labels
from pricing_core.stored import Stored
from pricing_core.tariff.commercial import Commercial
from pricing_core.tariff.tables import RatingTable, Slope

FEWEST_POLICIES = 10
"""No figure stands for fewer."""
_SMALLEST_GROUP, _MOVERS = 0.02, 5
_EXAMPLES = {"A low risk": 0.1, "A typical risk": 0.5, "A high risk": 0.9}


class Group(Stored):
    """The policies in one class of a column."""

    factor: str
    level: str
    share: float
    """Of the exposure."""
    change: float
    """Of their total premium, as in `Story.against`."""


class Example(Stored):
    """A customer who is made up of the middle values of policies with about the same premium."""

    title: str
    risk: dict[str, str | float | None]
    premium: float
    change: float
    """That of those policies, as in `Story.against`."""


class Story(Stored):
    """The figures of a presentation."""

    against: str | None
    """The premiums that changes are measured from. Without any, it is from the average premium."""
    change: float
    pay_more: float
    pay_less: float
    average: float
    low: float
    high: float
    """A tenth of the exposure pays less than `low`, and a tenth more than `high`."""
    loss_ratio: float
    rising: tuple[Group, ...]
    falling: tuple[Group, ...]
    examples: tuple[Example, ...]

    @classmethod
    def of(cls, run: Priced) -> Self:
        """For a run that has premiums."""
        impact, exposure = compared(run), run.portfolio.exposure
        figures, total = impact.figures(), float(run.sold.premiums @ exposure)
        groups, (low, high) = _groups(impact), premium_range(run)
        return cls(
            against=run.impact.source if run.impact else None,
            change=figures["new_total"] / figures["current_total"] - 1,
            pay_more=figures["pay_more"],
            pay_less=figures["pay_less"],
            average=total / exposure.sum(),
            low=low,
            high=high,
            loss_ratio=run.sold.expected_losses / total,
            rising=_leading(groups[::-1], 1),
            falling=_leading(groups, -1),
            examples=tuple(_examples(run, impact)),
        )


def compared(run: Priced) -> Impact:
    """The run's impact, or else each premium against the average one."""
    return run.impact or against_average(run.sold)


def drivers(sold: Commercial, labels: Labels) -> pd.DataFrame:
    """Each `factor`'s `lowest` and `highest` relativity against the average, the weightiest first.

    `cheapest` and `dearest` name those classes, among the ones with 0.5% of the exposure or more.
    Interactions are left out.
    """
    rows = []
    for part in sold.loss_cost.parts:
        if isinstance(part, Slope):
            values, shares = part.at(np.array([part.low, part.high])), np.full(2, 0.5)
            names = [number_label(part.low), number_label(part.high)]
        elif len(part.reads) == 1 or isinstance(part.rule, Zones):
            shares = np.array([line.exposure for line in part.classes])
            values, shares, names = part.relativities, shares / shares.sum(), list(part.labels)
        else:
            continue
        logs = np.log(values) - shares @ np.log(values)
        shown = np.flatnonzero((shares >= min(0.005, shares.max())) & (np.array(names) != UNKNOWN))
        if len(shown) and np.ptp(logs[shown]) > 1e-6:
            ends = (
                shown[np.lexsort((-shares[shown], s * logs[shown].round(9)))[0]] for s in (1, -1)
            )
            low, high = ((np.exp(logs[at]), labels.of_class(part.factor, names[at])) for at in ends)
            rows.append((shares @ logs**2, labels.name(part.factor), *low, *high))
    columns = ["weight", "factor", "lowest", "cheapest", "highest", "dearest"]
    return pd.DataFrame(sorted(rows, reverse=True), columns=columns)


def in_words(risk: Risk, labels: Labels) -> Mapping[str, str]:
    """A risk's answers, under the labels of their columns."""

    def said(column: str, value: str | float | None) -> str:
        if isinstance(value, str):
            return labels.level(column, value)
        return (
            UNKNOWN if value is None else f"{value:,.6g}" if abs(value) < 1e4 else f"{value:,.0f}"
        )

    return {labels.column(column): said(column, value) for column, value in risk.items()}


def _groups(impact: Impact) -> list[Group]:
    """The classes of some size, of every factor of one column, by rising change."""
    parts = (p for p in impact.sold.parts if len(p.reads) == 1)
    placed = (p for p in parts if not (isinstance(p, RatingTable) and isinstance(p.rule, Zones)))
    groups = []
    for name in dict.fromkeys(part.reads[0] for part in placed):
        for row in impact.by_factor(name).to_dict("records"):
            share = row["exposure"] / impact.exposure.sum()
            if share >= _SMALLEST_GROUP and row["policies"] >= FEWEST_POLICIES:
                groups.append(
                    Group(factor=name, level=row["level"], share=share, change=row["change"])
                )
    return sorted(groups, key=lambda group: group.change)


def _leading(groups: list[Group], sign: int) -> tuple[Group, ...]:
    """The first that move this way by over 0.5%, with no more than two of any factor."""
    found: list[Group] = []
    for group in (group for group in groups if sign * group.change > 0.005):
        found += [group] * (sum(held.factor == group.factor for held in found) < 2)
    return tuple(found[:_MOVERS])


def _examples(run: Priced, impact: Impact) -> list[Example]:
    order, rows = np.argsort(impact.new, kind="stable"), np.flatnonzero(impact.rows)
    quoter, examples = run.quoter(), []
    for title, at in _EXAMPLES.items():
        near = order[int((at - 0.05) * len(order)) : int((at + 0.05) * len(order))]
        if len(near) < FEWEST_POLICIES:
            continue
        risk = typical_risk(run.portfolio, run.questions, rows[near])
        now, new = (side[near] @ impact.exposure[near] for side in (impact.current, impact.new))
        with suppress(InputError):  # middle values need not make a risk that has a rate
            premium = quoter.quote(risk).premium
            examples.append(Example(title=title, risk=risk, premium=premium, change=new / now - 1))
    return examples
