"""The relativities of a shrunken GAM's classes, and a base rate that meets the observed total."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pricing_core.arrays import Floats, Indices
from pricing_core.classes.rules import Bands, Patches, Rule
from pricing_core.errors import InputError
from pricing_core.models.effects import CategoricalEffect, Effect, monotone
from pricing_core.models.response import Statistics
from pricing_core.portfolio.factors import MOST_PROPOSED_LEVELS
from pricing_core.shrinkage.classing import Classes
from pricing_core.shrinkage.projection import grouped_effect, posterior, project, through_margin
from pricing_core.spec.cover import KINDS
from pricing_core.spec.models import RefinementSettings
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.effects import rule_of
from pricing_core.stages.gam import Gam
from pricing_core.stages.glm import Glm
from pricing_core.stages.recommended.gam import information
from pricing_core.stages.refinements import Refined, positions
from pricing_core.tariff.tables import RatingModel, RatingTable
from pricing_core.terms import Term

_Rules = Mapping[Term, Rule]
_Groups = Mapping[Term, tuple[int, ...]]


def classed_glm(context: Context, gam: Gam, classes: Classes) -> Glm:
    """The tariff on these classes that lies nearest to the GAM, before merges and balancing."""
    found = {t: classes.rules[t] for t in gam.effects if t in classes.rules}  # as `refine` has them
    return _glm(context, gam, found, classes.groups, RefinementSettings())


def refine(context: Context, gam: Gam, glm: Glm, settings: RefinementSettings) -> Refined:
    """The tariff's design, and its fit to the GAM, with the spec's merges."""
    return _projected(context, gam, _found_rules(glm), glm.groups, settings)


def final(
    context: Context, gam: Gam, glm: Glm, settings: RefinementSettings, lead: Glm | None
) -> Glm:
    """The GLM with the spec's merges, and a base rate that meets the observed total."""
    merged = _glm(context, gam, _found_rules(glm), glm.groups, settings) if settings.merged else glm
    return _balanced(context, gam, merged, lead)


def _found_rules(glm: Glm) -> dict[Term, Rule]:
    """The rules that the classing chose, without those that follow from the GAM alone."""
    return {t: rule for t, rule in glm.rules.items() if t.kind == "smooth" or t.is_paired}


@stage("{model}_final", keep=16)
def _balanced(context: Context, gam: Gam, glm: Glm, lead: Glm | None) -> Glm:
    """Scale the base so that Σ exposure × frequency is the claims, or × premium the losses."""
    portfolio, name, held = gam.setup.portfolio, gam.response.name, gam.response.multipliers
    charged = glm.rating.expected(portfolio.table)
    charged *= lead.rating.expected(portfolio.table) if lead else 1
    charged *= 1 if held is None else held
    observed = portfolio.losses if KINDS[name].in_money else float(portfolio.claims.sum())
    base = glm.rating.base * observed / float(charged @ portfolio.exposure)
    return replace(glm, rating=glm.rating.model_copy(update={"base": base}))


@stage("{model}_glm", keep=256)
def _glm(
    context: Context, gam: Gam, found: _Rules, groups: _Groups, settings: RefinementSettings
) -> Glm:
    rules = _rules(context, gam, found)

    def compute() -> tuple[RatingModel, Statistics]:
        refined = _projected(context, gam, found, groups, settings)
        rating = RatingModel.of(gam.setup.family, refined.fit, refined.effects, rules)
        tables = tuple(_open_ended(t) if _is_large(t.rule) else t for t in rating.tables)
        changes = {"tables": tables, "base_std_error": None}
        return rating.model_copy(update=changes), refined.fit.statistics

    return Glm(rules, *context.on_disk(compute), dict(groups))


def _rules(context: Context, gam: Gam, found: _Rules) -> dict[Term, Rule]:
    """Every term's rule. A curve and the zones have a class for gaps, and a line needs a table."""
    lines, rules = {term.key for term in gam.effects if term.kind == "linear"}, {}
    for term in gam.effects:
        if term in found:
            rules[term] = found[term]
        elif term.kind == "spatial" and gam.zones:
            rules[term] = gam.zones
        elif term.kind == "categorical" or (term.kind == "unknown" and term.columns[0] in lines):
            rules[term] = rule_of(context, gam.setup.portfolio, term)
    return rules


@stage("{model}_refined", keep=1, rows=2e6)
def _projected(
    context: Context, gam: Gam, found: _Rules, groups: _Groups, settings: RefinementSettings
) -> Refined:
    """Fit the terms that have classes or a slope to the GAM, with posterior covariances.

    A factor that a patch reads keeps its table even if flat: it refuses values never seen.
    """
    rules, effects = _rules(context, gam, found), list[Effect]()
    patched = {c for r in found.values() if isinstance(r, Patches) and r.patches for c in r.columns}
    for term, smooth in gam.effects.items():
        if term.kind == "linear" and any(groups[term]):
            effects.append(replace(smooth, block=replace(smooth.block, penalties=np.zeros((0, 1)))))
        elif term in rules:
            labels = rules[term].labels
            group = np.array(groups.get(term, range(len(labels))))
            for merge in settings.merged.get(term.title, ()):
                group[np.isin(group, group[positions(merge, labels) or []])] = group.max() + 1
            if len(set(group)) > 1 or term.key in patched:
                effects.append(_dummies(gam, term, rules[term], group))
    eta, weights = information(context, gam)
    fit, estimates = project(effects, eta, weights, gam.response), {}
    for effect in effects:
        own = gam.fit.estimates[effect.term]
        if isinstance(effect, CategoricalEffect):
            own = replace(own, covariance=_covariance(gam, effect, effects, weights))
        estimates[effect.term] = replace(fit.estimates[effect.term], covariance=own.covariance)
    return Refined(effects, replace(fit, estimates=estimates), gam.response, [])


def _covariance(
    gam: Gam, classes: CategoricalEffect, effects: Sequence[Effect], weights: Floats
) -> Floats:
    """That of the term's own effect, and of what it takes up of its patched pairs elsewhere."""
    term, estimates = classes.term, gam.fit.estimates
    covariance = posterior(classes, gam.effects[term], estimates[term], weights)
    for patched in (e for e in effects if e.term.is_paired and term.key in e.term.columns):
        pair, elsewhere = patched.term, weights * (patched.block.codes == 0)
        covariance += through_margin(classes, gam.effects[pair], estimates[pair], elsewhere)
    return covariance


def _dummies(gam: Gam, term: Term, rule: Rule, group: Indices) -> CategoricalEffect:
    portfolio, smooth = gam.setup.portfolio, gam.effects[term]
    is_coded = isinstance(smooth, CategoricalEffect) and not term.is_paired
    levels = smooth.levels if is_coded else rule.assign(portfolio.table)  # type: ignore[union-attr]
    base = _base(gam, term, rule, group)
    effect = grouped_effect(term, levels, portfolio, gam.response, group, base)
    if isinstance(rule, Bands) and not effect.exposure.all():
        raise InputError(
            f"No policy has a {term.title!r} in the class "
            f"{rule.labels[int(effect.exposure.argmin())]!r}. Move or remove its cuts."
        )
    return monotone(effect, gam.setup.settings.monotone.get(term.key))


def _base(gam: Gam, term: Term, rule: Rule, group: Indices) -> int | None:
    """The base class, or None for the most exposed."""
    smooth, value = gam.effects[term], gam.setup.base_value(term)
    if isinstance(rule, Patches):
        return 0
    if isinstance(rule, Bands):
        return None if value is None else int(np.searchsorted(rule.cuts, value, "right"))
    assert isinstance(smooth, CategoricalEffect)
    if not _is_large(rule):
        return smooth.base
    # A level without experience has the prior mean, which is about the mean of the levels.
    values = smooth.block.basis @ gam.fit.estimates[term].coefficients
    typical = group == group[np.abs(values - values.mean()).argmin()]
    return int(np.argmax((smooth.exposure + 1) * typical))


def _is_large(rule: Rule) -> bool:
    return rule.kind == "categories" and len(rule.labels) > MOST_PROPOSED_LEVELS


def _open_ended(table: RatingTable) -> RatingTable:
    """A many-level factor's table, in which a level never seen has the relativity 1."""
    lines = tuple(line.model_copy(update={"status": "credibility"}) for line in table.classes)
    return table.model_copy(update={"classes": lines, "by_credibility": True})
