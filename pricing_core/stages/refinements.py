"""What a spec adds to a classed GLM: merged classes, and tables by credibility."""

from collections.abc import Mapping, Sequence

from pricing_core.arrays import totals
from pricing_core.classes.rules import Categories
from pricing_core.models.credibility import Credible
from pricing_core.models.effects import CategoricalEffect, Effect, merge_levels
from pricing_core.models.response import Response
from pricing_core.portfolio.cells import find_level
from pricing_core.portfolio.checks import Policies
from pricing_core.tariff.tables import RatedClass, RatingTable

Merges = Mapping[str, Sequence[Sequence[str]]]


def positions(group: Sequence[str], labels: Sequence[str]) -> list[int] | None:
    """Where a merge's classes are among a factor's; None if the factor lacks any of them."""
    names = [find_level(name, labels) for name in group]
    return [labels.index(name) for name in names] if set(names) <= set(labels) else None


def with_merges(effects: Sequence[Effect], merges: Merges) -> list[Effect]:
    """The effects with those merges made whose classes they have."""
    merged = list(effects)
    for at, effect in enumerate(effects):
        if isinstance(effect, CategoricalEffect) and effect.term.title in merges:
            groups = (positions(group, effect.levels.labels) for group in merges[effect.term.title])
            merged[at] = merge_levels(effect, [group for group in groups if group])
    return merged


def credibility_table(
    name: str, found: Credible, portfolio: Policies, response: Response
) -> RatingTable:
    """One many-level factor's relativities, each with its credibility."""
    levels = portfolio.table.levels(name)
    exposure = totals(levels.codes, len(levels.labels), portfolio.exposure)
    claims = totals(response.select(levels.codes), len(levels.labels), response.claims)
    classes = tuple(
        RatedClass(
            label=label,
            relativity=found.relativities[name][code],
            std_error=None,
            status="credibility",
            exposure=exposure[code],
            claims=claims[code],
            credibility=found.credibility[name].z[code],
        )
        for code, label in enumerate(levels.labels)
    )
    rule = Categories.found_in(portfolio.table, (name,))
    return RatingTable(factor=name, rule=rule, classes=classes, by_credibility=True)
