"""The last stage of a model: merging classes, and rating many-level factors by credibility."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from pricing_core.arrays import totals
from pricing_core.classes.fingerprints import moved
from pricing_core.classes.rules import Categories
from pricing_core.errors import listing
from pricing_core.models.credibility import Credible, fit_with_credibility
from pricing_core.models.effects import CategoricalEffect, Effect, merge_levels
from pricing_core.models.fitting import Fit
from pricing_core.models.response import Response, Statistics
from pricing_core.portfolio.cells import find_level
from pricing_core.spec.models import RefinementSettings
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.gam import Gam
from pricing_core.stages.glm import Glm, glm_effects, solve
from pricing_core.stages.portfolio import Portfolio
from pricing_core.tariff.tables import RatedClass, RatingModel, RatingTable


@dataclass(frozen=True)
class Refined:
    """The GLM of the tariff with its design and covariance, which `Glm` leaves out."""

    effects: list[Effect]
    fit: Fit
    response: Response
    """With the factors that are rated by credibility as its offset."""
    credible: list[RatingTable]


@stage("{model}_refined", keep=2)
def refine(context: Context, gam: Gam, glm: Glm, settings: RefinementSettings) -> Refined:
    """Refit a classed GLM with its merges, in turn with any factors by credibility."""
    effects = _with_merges(glm_effects(context, gam, glm.rules), settings.merged)
    response, portfolio, fit = gam.response, gam.setup.portfolio, partial(solve, engine=gam.engine)
    if not settings.credibility:
        return Refined(effects, fit(effects, response), response, [])
    context.progress(f"Rating {listing(settings.credibility)} by credibility", 0.0)
    factors = {name: portfolio.table.levels(name) for name in settings.credibility}
    found = fit_with_credibility(effects, response, factors, fit)
    tables = [_credibility_table(name, found, portfolio, response) for name in factors]
    return Refined(effects, found.fit, response.shifted(found.offset), tables)


@stage("{model}_final")
def final_glm(context: Context, gam: Gam, glm: Glm, settings: RefinementSettings) -> Glm:
    """The rating tables of `refine`, or the classed GLM itself if there is nothing to refine."""

    def compute() -> tuple[RatingModel, Statistics]:
        refined = refine(context, gam, glm, settings)
        rating = RatingModel.of(gam.setup.family, refined.fit, refined.effects, glm.rules)
        tables = (*rating.tables, *refined.credible)
        return rating.model_copy(update={"tables": tables}), refined.fit.statistics

    plain = not (settings.merged or settings.credibility)
    return glm if plain else Glm(glm.rules, *context.on_disk(compute))


def in_force(settings: RefinementSettings, glm: Glm) -> RefinementSettings:
    """The settings without the merges whose classes hold other risks than they were made for."""
    gone = moved(settings.made_for, merged_classes(settings), glm.rule_of)
    merged = {
        factor: tuple(group for group in groups if all((factor, c) not in gone for c in group))
        for factor, groups in settings.merged.items()
    }
    return settings.model_copy(update={"merged": merged, "made_for": {}})


def merged_classes(settings: RefinementSettings) -> list[tuple[str, str]]:
    """Each factor and class that a merge names."""
    merged = settings.merged.items()
    return [(factor, label) for factor, groups in merged for group in groups for label in group]


def positions(group: Sequence[str], labels: Sequence[str]) -> list[int] | None:
    """Where a merge's classes are among a factor's; None if the factor lacks any of them."""
    names = [find_level(name, labels) for name in group]
    return [labels.index(name) for name in names] if set(names) <= set(labels) else None


def _with_merges(
    effects: Sequence[Effect], merges: Mapping[str, Sequence[Sequence[str]]]
) -> list[Effect]:
    """Make each merge whose classes all exist. The others are reported in the notes."""
    merged = list(effects)
    for at, effect in enumerate(effects):
        if isinstance(effect, CategoricalEffect) and effect.term.title in merges:
            groups = (positions(group, effect.levels.labels) for group in merges[effect.term.title])
            merged[at] = merge_levels(effect, [group for group in groups if group])
    return merged


def _credibility_table(
    name: str, found: Credible, portfolio: Portfolio, response: Response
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
