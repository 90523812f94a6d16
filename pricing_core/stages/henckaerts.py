"""Zones and classes as in Henckaerts, Antonio, Clijsters and Verbelen (2018), section 4."""

from collections.abc import Mapping

import pandas as pd

from pricing_core.classes.finder import Classes, CurveClasses, find_classes
from pricing_core.classes.objective import ALPHA_GRID
from pricing_core.classes.rules import Rule, Zones
from pricing_core.classes.zones import ZONE_GRID
from pricing_core.errors import InputError
from pricing_core.models.effects import ContinuousEffect, continuous_effect
from pricing_core.models.search import Ranking
from pricing_core.spec.models import (
    PAPER_CLASS_SHARE,
    AlphaSettings,
    ClassSettings,
    ClassSpec,
    RefinementSettings,
    ResponseSettings,
    SearchSettings,
    ZoneSettings,
    class_spec,
)
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.effects import Setup, classed
from pricing_core.stages.gam import Gam, fit_gam, refit_with_zones, zones_by_effect
from pricing_core.stages.glm import Glm, fit_glm
from pricing_core.stages.method import (
    Classing,
    ClassMethod,
    GamMethod,
    Method,
    SpatialMethod,
    Zoning,
    best_setting,
)
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.refinements import final_glm, refine
from pricing_core.stages.search import search
from pricing_core.terms import Term, parse_terms


def zones(context: Context, gam: Gam, settings: ZoneSettings) -> Zoning:
    """As many zones as the settings ask for, or else those of `ZONE_GRID` with the lowest AIC."""
    count = settings.zones or int(best_setting(zone_scores(context, gam, settings), "aic"))
    return Zoning(count, _zoned(context, gam, settings.model_copy(update={"zones": count})))


def zone_scores(context: Context, gam: Gam, settings: ZoneSettings) -> pd.DataFrame:
    """Table 4: the zoned GAM's AIC and BIC, over `ZONE_GRID` and on up to the settings' count."""
    counts, rows = range(ZONE_GRID[0], max(ZONE_GRID[-1], settings.zones or 0) + 1), []
    for step, count in enumerate(counts):
        context.progress(f"Trying {count} zones", step / len(counts))
        fit = _zoned(context, gam, settings.model_copy(update={"zones": count})).fit
        rows.append((count, *map(fit.statistics.score, ("aic", "bic"))))
    return pd.DataFrame(rows, columns=["zones", "aic", "bic"])


@stage("{model}_zones", keep=64)
def _zoned(context: Context, gam: Gam, settings: ZoneSettings) -> Gam:
    """Group the territories by the map's effect at their centres, and refit on those zones."""
    places = gam.setup.portfolio.territories
    assert places is not None
    assert settings.zones is not None
    numbers = (zones_by_effect(context, gam, settings.zones, settings.zone_method) + 1).tolist()
    rule = Zones(territories=places.locator, zones=tuple(numbers), unknown=places.has_unplaced)
    return refit_with_zones(context, gam, rule)


def classes(
    context: Context, gam: Gam, settings: ClassSettings, tuning: AlphaSettings, lead: Glm | None
) -> Classing:
    """Cut each smooth where the objective of `Path` is lowest, at an α that is given or tuned."""
    paths, own = _paths(context, gam, settings), dict[Term, float]()
    if not paths:
        return Classing(paths, None, own, fit_glm(context, gam, {}))
    if (alpha := tuning.alpha) is None:
        alpha = best_setting(alpha_scores(context, gam, settings), tuning.alpha_criterion)
    if tuning.alpha_by_factor:
        own = _own_alphas(context, gam, settings, alpha, tuning.alpha_criterion)
    alphas = dict.fromkeys(paths, alpha) | own
    return Classing(paths, alpha, own, _glm_at(context, gam, settings, paths, alphas))


@stage("{model}_alpha", keep=32)
def alpha_scores(context: Context, gam: Gam, settings: ClassSettings) -> pd.DataFrame:
    """The GLM's AIC, BIC and size over `ALPHA_GRID`. The largest α is first, and so wins ties."""
    paths, rows = _paths(context, gam, settings), []
    for step, alpha in enumerate(reversed(ALPHA_GRID)):
        if step % 6 == 0:
            context.progress(f"Tuning α for {context.model}", step / len(ALPHA_GRID))
        found = _glm_at(context, gam, settings, paths, dict.fromkeys(paths, alpha)).statistics
        rows.append((alpha, *map(found.score, ("aic", "bic")), round(found.edf)))
    return pd.DataFrame(rows, columns=["alpha", "aic", "bic", "parameters"])


@stage("{model}_alphas", keep=16)
def _own_alphas(
    context: Context, gam: Gam, settings: ClassSettings, shared: float, criterion: str
) -> dict[Term, float]:
    """An α for each smooth whose classes the spec leaves open (Staudt and Wagner 2021).

    From the shared α, each in turn moves to its best value with the others held, until none moves.
    """
    paths = _paths(context, gam, settings)
    specs = {term: class_spec(settings, term.key) for term in paths}
    free = [term for term, spec in specs.items() if spec == ClassSpec(step=spec.step)]
    alphas, before = dict.fromkeys(paths, shared), None
    while alphas != before:
        before = dict(alphas)
        for step, term in enumerate(free):
            context.progress(f"Tuning α for {term.title}", step / len(free))
            tried = {
                alpha: _glm_at(context, gam, settings, paths, alphas | {term: alpha}).statistics
                for alpha in (alphas[term], *reversed(ALPHA_GRID))
            }
            alphas[term] = min(tried, key=lambda alpha: tried[alpha].score(criterion))
    return {term: alphas[term] for term in free}


def _paths(context: Context, gam: Gam, settings: ClassSettings) -> dict[Term, Classes]:
    """Each smooth's best classes for every number of them, among which any α is a look-up."""
    paths = {}
    for term in (effect.term for effect in gam.continuous("smooth", "interaction")):
        # Of `classes`, a path depends only on the steps of its own columns.
        steps = {c: ClassSpec(step=class_spec(settings, c).step) for c in term.columns}
        paths[term] = _path(context, gam, term, settings.model_copy(update={"classes": steps}))
    return paths


@stage("{model}_classes", keep=128)
def _path(context: Context, gam: Gam, term: Term, settings: ClassSettings) -> Classes:
    context.progress("Finding the optimal classes", 0.0)
    effect = gam.effects[term]
    assert isinstance(effect, ContinuousEffect)
    return find_classes(
        effect,
        gam.fit.estimates[term],
        min_share=settings.min_class_share or PAPER_CLASS_SHARE,
        steps={name: spec.step for name, spec in settings.classes.items() if spec.step},
        kept=context.on_disk,
        exposure_of=gam.setup.portfolio if settings.class_share_by == "exposure" else None,
    )


def _glm_at(
    context: Context,
    gam: Gam,
    settings: ClassSettings,
    paths: Mapping[Term, Classes],
    alphas: Mapping[Term, float],
) -> Glm:
    """The GLM at these α. A smooth's own cuts, count or α in the settings come first."""
    rules = {}
    for term, found in paths.items():
        spec = class_spec(settings, term.key)
        if spec.cuts is None:
            size = found.path.sized(alphas[term] if spec.alpha is None else spec.alpha, spec.count)
            rules[term] = _rule(context, found, size)
            continue
        assert isinstance(found, CurveClasses)
        rules[term] = rule = found.with_cuts(spec.cuts)
        if (
            empty := classed(context, gam.setup, term, rule).claims[: len(spec.cuts) + 1] == 0
        ).any():
            raise InputError(
                f"The {context.model} cuts of {term.key!r} leave the class "
                f"{rule.labels[int(empty.argmax())]!r} without claims. Remove a cut."
            )
    return fit_glm(context, gam, rules)


@stage("{model}_rules", keep=256)
def _rule(context: Context, classes: Classes, size: int) -> Rule:
    return classes.rule(size)


def _as_given(
    context: Context, portfolio: Portfolio, settings: ResponseSettings
) -> ResponseSettings:
    return settings


def _terms(
    context: Context, setup: Setup, settings: SearchSettings
) -> tuple[tuple[Term, ...], Ranking | None]:
    kept = parse_terms(settings.terms)
    if settings.candidates is None:
        return kept, None
    ranking = search(context, setup, settings)
    return (*kept, *(term for term in ranking.best if term not in kept)), ranking


def _final(
    context: Context, gam: Gam, glm: Glm, settings: RefinementSettings, lead: Glm | None
) -> Glm:
    return final_glm(context, gam, glm, settings)


METHOD = Method(
    "Henckaerts et al. (2018)",
    GamMethod(_as_given, _terms, fit_gam),
    SpatialMethod(continuous_effect, zones, zone_scores),
    ClassMethod(classes, _final, refine),
)
