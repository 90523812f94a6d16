"""The stage that fits a GLM on the classes of a GAM's smooths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from pricing_core.arrays import Floats
from pricing_core.classes.rules import Bands, Rule
from pricing_core.models import fitting
from pricing_core.models.effects import ContinuousEffect, Effect, monotone
from pricing_core.models.fitting import Fit
from pricing_core.models.response import Response, Statistics
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.effects import classed, rule_of
from pricing_core.stages.gam import Gam
from pricing_core.stages.portfolio import Portfolio
from pricing_core.tariff.tables import RatingModel
from pricing_core.terms import Term


@dataclass(frozen=True)
class Glm:
    """A GLM as rating tables. It holds nothing by row, so that hundreds can be kept."""

    rules: dict[Term, Rule]
    """The classes of every term but the linear ones. A rule with a single class has no table."""
    rating: RatingModel
    statistics: Statistics
    groups: dict[Term, tuple[int, ...]] = field(default_factory=dict)
    """For a category whose levels a method has grouped: the group of each."""

    def rates(self, term: Term) -> bool:
        """Whether a term has a table or a slope, and so has not left the tariff."""
        if term.kind == "linear":
            return any(slope.column == term.key for slope in self.rating.slopes)
        return any(table.rule == self.rules.get(term) for table in self.rating.tables)

    def class_count(self, term: Term) -> int:
        """The number of a term's classes, without Unknown bands, and with a group as one."""
        if term in self.groups:
            return len(set(self.groups[term]))
        rule = self.rules[term]
        return len(rule.cuts) + 1 if isinstance(rule, Bands) else len(rule.labels)

    def rule_of(self, factor: str) -> Rule | None:
        """The rule of the factor with this title."""
        return next((rule for term, rule in self.rules.items() if term.title == factor), None)


@stage("{model}_glm", keep=256)
def fit_glm(context: Context, gam: Gam, classes: Mapping[Term, Rule]) -> Glm:
    """Fit the GAM's terms without a penalty, with these classes for its curves and interactions.

    Any map must have become zones already.
    """
    rules: dict[Term, Rule] = {}
    # A curve's classes and the zones have their own class for gaps.
    has_class = {term.columns[0] for term in gam.effects if term.kind in ("smooth", "spatial")}
    for term in gam.effects:
        if term in classes:
            rules[term] = classes[term]
        elif term.kind == "spatial" and gam.zones:
            rules[term] = gam.zones
        elif term.is_categorical or (term.kind == "unknown" and term.columns[0] not in has_class):
            rules[term] = rule_of(context, gam.setup.portfolio, term)

    def compute() -> tuple[RatingModel, Statistics]:
        effects = glm_effects(context, gam, rules)
        fit = solve(effects, gam.response, gam.engine)
        return RatingModel.of(gam.setup.family, fit, effects, rules), fit.statistics

    return Glm(rules, *context.on_disk(compute))


@stage("{model}_final", keep=16)
def with_offset(context: Context, glm: Glm, column: str) -> Glm:
    """A GLM that was fitted with an offset, made to multiply by that column."""
    return replace(glm, rating=glm.rating.model_copy(update={"offsets": (column,)}))


@stage("{model}_values", keep=1, by_row=True)
def glm_values(context: Context, portfolio: Portfolio, glm: Glm) -> Floats:
    """The GLM's expected value for every policy."""
    return glm.rating.expected(portfolio.table)


def glm_effects(context: Context, gam: Gam, rules: Mapping[Term, Rule]) -> list[Effect]:
    """The GAM's effects with dummies in place of its smooths, less those with a single class."""
    effects: list[Effect] = []
    for term, effect in gam.effects.items():
        if term not in rules and term.kind == "unknown":
            continue
        if term.kind in ("smooth", "interaction"):
            direction = gam.setup.settings.monotone.get(term.key)
            effect = monotone(classed(context, gam.setup, term, rules[term]), direction)
        if isinstance(effect, ContinuousEffect) or len(effect.levels.labels) > 1:
            effects.append(effect)
    return effects


def solve(effects: Sequence[Effect], response: Response, engine: str) -> Fit:
    """Fit unpenalised effects with the `native` or the `reference` engine."""
    if engine == "native":
        return fitting.fit_glm(effects, response)
    from pricing_core.models.reference.glm import reference_glm  # slow to import

    return reference_glm(effects, response)
