"""The charts that explain a tariff, for `report.html` and for presenting. None shows a policy."""

import plotly.graph_objects as go

from pricing_core.analysis import comparison, effects
from pricing_core.charts import effects as effect_charts
from pricing_core.charts import maps, premiums
from pricing_core.stages.model import Model
from pricing_core.stages.tariff_fit import TariffFit


def class_charts(model: Model) -> list[go.Figure]:
    """Charts of a model's smooths and interactions with their classes, then its categories."""
    gam, figures = model.gam, []
    for effect in gam.continuous("smooth"):
        curve = effects.curve(gam, effect, model.portfolio)
        figures.append(effect_charts.curve_chart(curve, effects.steps(model, effect)))
    for effect in gam.continuous("interaction"):
        surface = effects.surface(gam, effect)
        figures.append(effect_charts.surface_chart(surface, effects.rectangles(model, effect)))
    return figures + [
        effect_charts.levels_chart(term.title, {"GLM": effects.glm_levels(model, term)})
        for term in model.glm.rules
        if term.is_categorical
    ]


def map_charts(model: Model, outlines: maps.Outlines | None) -> list[go.Figure]:
    """The maps of a model's spatial smooth and of its zones; none without zones or `outlines`."""
    if outlines is None or (rule := model.zoning.gam.zones) is None:
        return []
    smooth, title = model.territory_effects, model.name.capitalize()
    rates = effects.zones(model, glm=True)["relativity"].to_numpy()
    return [
        maps.smooth_map(outlines, smooth, f"{title} · GAM"),
        maps.zone_map(outlines, smooth, rule.zones, rates, f"{title} · GLM"),
    ]


def premium_charts(fitted: TariffFit) -> list[go.Figure]:
    """Three charts of the GLM's premiums against the GAM's (Henckaerts et al. 2018, figure 13)."""
    table, quantity = fitted.compared, fitted.quantity
    quartiles = comparison.difference_quartiles(table)
    return [
        premiums.sorted_chart(comparison.sorted_premiums(table), quantity),
        premiums.distribution_chart(comparison.premium_distribution(table), quantity),
        premiums.difference_chart(comparison.difference_distribution(table), quartiles),
    ]


def outlines_of(fitted: TariffFit) -> maps.Outlines | None:
    """The outlines of the territories, or None if no model has a smooth map."""
    territories = fitted.portfolio.territories
    return maps.Outlines(territories) if territories and fitted.has_map else None
