"""The figures of a fit, as `summary.json` holds them."""

from typing import Any

from pricing_core.classes.rules import Bands, Rectangles
from pricing_core.models.response import Statistics
from pricing_core.spec.cover import KINDS
from pricing_core.stages.model import Model
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.stages.trends import rates_of, year_priced


def summarise(fitted: TariffFit) -> dict[str, Any]:
    """Totals, models, premiums and warnings. A model that the tariff does not have is None."""
    return {
        **fitted.portfolio.totals(),
        "method": fitted.spec.method,
        "engine": fitted.spec.engine,
        **dict.fromkeys(KINDS),
        **fitted.cover.map(_model),
        "premium": fitted.premium_totals() if fitted.quantity == "premium" else None,
        "commercial": fitted.pricing.figures() if fitted.is_commercial else None,
        **_trend(fitted),
        **fitted.portfolio.accounts(),
        "warnings": fitted.warnings() + fitted.pricing.notes(),
        "seconds": fitted.cache.seconds(),
    }


def _trend(fitted: TariffFit) -> dict[str, Any]:
    """With `[trend]`: the rates that apply, the year that they lead to, and their factor."""
    if (settings := fitted.spec.trend) is None:
        return {}
    found = rates_of(fitted.cover, settings) | {"to": year_priced(fitted.portfolio, settings)}
    return {"trend": found | {"factor": fitted.pricing.trend_factor}}


def _model(model: Model) -> dict[str, Any]:
    gam, glm, rules = model.gam.fit, model.glm.statistics, model.glm.rules
    by_term = {str(term): estimate.edf for term, estimate in gam.estimates.items()}
    summary = {
        "family": model.settings.family,
        "rows": len(model.setup.response),
        "terms": [str(term) for term in model.terms],
        "alpha": model.classing.alpha,
        "zones": model.zoning.count,
        "cuts": {r.column: list(r.cuts) for r in rules.values() if isinstance(r, Bands)},
        "rectangles": {
            term.title: [
                dict(zip(rule.columns, (list(r.x), list(r.y)), strict=True))
                for r in rule.rectangles
            ]
            for term, rule in rules.items()
            if isinstance(rule, Rectangles)
        },
        "adjustments": glm.adjustments,
        "gam": _figures(gam.statistics) | {"edf": gam.statistics.edf, "edf_by_term": by_term},
        "glm": _figures(glm) | {"parameters": round(glm.edf)},
    }
    if model.is_shrunken:
        summary |= _shrunken(model)
    if found := model.glm_controls:
        labels = model.portfolio.table.levels
        summary["controls"] = {
            name: dict(zip(labels(name).labels, values.tolist(), strict=True))
            for name, values in found.relativities.items()
        }
    if model.search:
        leaders = [
            {"terms": list(map(str, terms)), "aic": s.score("aic"), "bic": s.score("bic")}
            for terms, s in model.search.leaders
        ]
        summary["search"] = {"scored": model.search.scored, "leaders": leaders}
    return summary


def _shrunken(model: Model) -> dict[str, Any]:
    """The cap on a claim, the terms that earn no class, and the tariff's groups and patches."""
    tables = model.glm.rating.tables
    return {
        "large_loss_threshold": model.large_loss_threshold,
        "left_out": [str(term) for term in model.left_out],
        "groups": {t.factor: t.groups for t in tables if t.rule.kind == "categories"},
        "patches": {t.factor: list(t.labels[1:]) for t in tables if t.rule.kind == "patches"},
    }


def _figures(statistics: Statistics) -> dict[str, Any]:
    figures = {
        name: getattr(statistics, name)
        for name in ("aic", "bic", "deviance", "dispersion", "excess", "converged")
    }
    family = statistics.family
    return figures | ({family.shape_name: family.shape} if family.shape_name else {})
