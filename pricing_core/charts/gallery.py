"""The charts that explain a tariff, for `report.html` and for presenting. None shows a policy."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pricing_core.analysis import comparison, effects, pairs
from pricing_core.analysis.profiles import Profile
from pricing_core.analysis.rates import RatedFactor, Rates
from pricing_core.arrays import sampled
from pricing_core.charts import effects as effect_charts
from pricing_core.charts import maps, premiums
from pricing_core.charts.factor import factor_chart, reach, tariff_colour, widened
from pricing_core.errors import count_of
from pricing_core.models.effects import CategoricalEffect
from pricing_core.shrinkage.pairs import PairEffect
from pricing_core.stages.model import Model
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.terms import Term

MOST_CHARTED = 80
_MOST_DRAWN = 500_000


def gam_charts(model: Model) -> dict[str, go.Figure]:
    """By term, a chart of every effect of a model's GAM but its map."""
    gam, figures = model.gam, {}
    for effect in gam.continuous("smooth", "linear"):
        figures[str(effect.term)] = effect_charts.curve_chart(
            effects.curve(gam, effect, model.portfolio)
        )
    for effect in gam.continuous("interaction"):
        figures[str(effect.term)] = effect_charts.surface_chart(effects.surface(gam, effect))
    for term, held in gam.effects.items():
        if isinstance(held, PairEffect):
            figures[str(term)] = effect_charts.grid_chart(pairs.gam_cells(model, held), term.title)
        elif isinstance(held, CategoricalEffect):
            title = str(term) if term.kind == "unknown" else term.title
            title += " · control, not sold" * gam.setup.is_control(term)
            figures[str(term)] = _levels_chart(title, {"GAM": effects.gam_levels(gam, held)})
    return figures


def class_charts(model: Model, *, with_gam: bool = False) -> dict[str, go.Figure]:
    """By term, a model's smooths and interactions with their classes, and then its categories.

    A shrunken model shows only the terms in its tariff. `with_gam` adds the GAM's levels to the
    categories.
    """
    gam, figures = model.gam, {}
    for effect in gam.continuous("smooth"):
        curve = effects.curve(gam, effect, model.portfolio)
        figures[effect.term] = effect_charts.curve_chart(curve, effects.steps(model, effect))
    for effect in gam.continuous("interaction"):
        surface = effects.surface(gam, effect)
        figures[effect.term] = effect_charts.surface_chart(
            surface, effects.rectangles(model, effect)
        )
    for term, held in sorted(
        model.sold_effects.items(), key=lambda item: isinstance(item[1], PairEffect)
    ):
        if isinstance(held, PairEffect):
            size = count_of(model.glm.class_count(term) - 1, "patch", "patches")
            figures[term] = effect_charts.grid_chart(
                pairs.tariff_cells(model, held), f"{term.title} · {size}"
            )
        elif (
            isinstance(held, CategoricalEffect)
            and term in model.glm.rules
            and (with_gam or term.is_categorical)
        ):
            series = {"GAM": effects.gam_beside_glm(model, held)} if with_gam else {}
            groups = f" · {count_of(model.glm.class_count(term), 'class', 'classes')}"
            title = term.title + groups * (term in model.glm.groups)
            figures[term] = _levels_chart(title, series | {"GLM": effects.glm_levels(model, term)})
    hidden = model.left_out if model.is_shrunken else ()
    return {str(term): figure for term, figure in figures.items() if term not in hidden}


def _levels_chart(title: str, series: dict[str, pd.DataFrame]) -> go.Figure:
    """Of a factor with very many levels, the chart has the most exposed, by rising relativity."""
    first = next(iter(series.values()))
    if len(first) <= MOST_CHARTED:
        return effect_charts.levels_chart(title, series)
    shown = first.nlargest(MOST_CHARTED // 2, "exposure").sort_values("relativity").index
    title += f" · largest {len(shown)} of {len(first):,}"
    return effect_charts.levels_chart(
        title, {name: held.reindex(shown) for name, held in series.items()}
    )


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


def factor_charts(
    rates: Rates, factor: RatedFactor, outlines: maps.Outlines | None
) -> tuple[list[go.Figure], list[go.Figure]]:
    """For a factor's printed page: its wide chart, if any, and those that go side by side."""
    models = [rates.models[name] for name in factor.terms]
    if factor.kind == "pair":
        return [], [f for m in models for f in pair_charts(m, factor.terms[m.name], height=230)]
    if factor.kind == "map":
        smooth = [figure for model in models[:1] for figure in map_charts(model, outlines)[:1]]
        return [], [*smooth, *sold_map(rates, outlines)]
    parts = [Rates(rates.fitted, name) for name in factor.terms if len(rates.models) > 1]
    halves = [_column_chart(own, factor.name, height=200, legend=False) for own in parts]
    return [_column_chart(rates, factor.name, height=290, legend=True)], halves


def _column_chart(rates: Rates, column: str, *, height: int, legend: bool) -> go.Figure:
    profile, steps = rates.profile(column), rates.steps(column)
    current, colour = rates.steps(column, current=True), tariff_colour(rates.quantity)
    return factor_chart(
        profile,
        f"{column} · {rates.quantity}{shown_of(profile)}",
        widened(reach(profile), profile, steps, current),
        steps=steps,
        current=current,
        colour=colour,
        height=height,
        legend=legend,
    )


def shown_of(profile: Profile) -> str:
    """For a title: that a chart has only some of a factor's levels."""
    drawn, levels = len(profile.drawn), len(profile.cells)
    return f" · largest {drawn} of {levels:,}" * (drawn < levels)


def pair_charts(model: Model, term: Term, height: int) -> list[go.Figure]:
    """An interaction in one model's GAM and in its GLM, on one scale of colours."""
    effect, classed = model.gam.effects[term], classed_pair_chart(model, term)
    if isinstance(effect, PairEffect):
        smooth = effect_charts.grid_chart(pairs.gam_cells(model, effect), "")
    elif isinstance(effect, CategoricalEffect):
        return [classed.update_layout(height=height)]
    else:
        smooth = effect_charts.surface_chart(effects.surface(model.gam, effect))
    scale = max(smooth.layout.coloraxis, classed.layout.coloraxis, key=lambda axis: axis.cmax)
    look = {"height": height, "coloraxis": scale.to_plotly_json()}
    return [
        figure.update_layout(title_text=f"{model.name.capitalize()} · {kind}", **look)
        for figure, kind in ((smooth, "GAM"), (classed, "GLM"))
    ]


def classed_pair_chart(model: Model, term: Term) -> go.Figure:
    """An interaction in one model's GLM."""
    effect = model.gam.effects[term]
    if isinstance(effect, PairEffect):
        return effect_charts.grid_chart(pairs.tariff_cells(model, effect), term.title)
    if isinstance(effect, CategoricalEffect):
        series = {
            "GAM": effects.gam_levels(model.gam, effect),
            "GLM": effects.glm_levels(model, term),
        }
        return _levels_chart(f"{term.title} · {model.name}", series)
    surface = effects.surface(model.gam, effect)
    return effect_charts.rectangles_chart(surface, effects.rectangles(model, effect))


def sold_map(rates: Rates, outlines: maps.Outlines | None) -> list[go.Figure]:
    """The map of a tariff's zones against the average policy, if it has any that can be drawn."""
    if outlines is None or (found := rates.zones()) is None:
        return []
    zones, relativities = found
    title = f"{rates.quantity.capitalize()} · {count_of(zones.max() + 1, 'zone')}"
    logs = np.log(relativities[zones])
    return [maps.zone_map(outlines, logs, (zones + 1).tolist(), relativities, title)]


def premium_charts(fitted: TariffFit) -> list[go.Figure]:
    """Three charts of the GLM's premiums against the GAM's (Henckaerts et al. 2018, figure 13)."""
    # The lines of a sample lie within a pixel of the whole's.
    table, quantity = fitted.compared(sampled(len(fitted.portfolio), _MOST_DRAWN)), fitted.quantity
    quartiles = comparison.difference_quartiles(table)
    return [
        premiums.sorted_chart(comparison.sorted_premiums(table), quantity),
        premiums.distribution_chart(comparison.premium_distribution(table), quantity),
        premiums.difference_chart(comparison.difference_distribution(table), quartiles),
    ]


def outlines_of(fitted: TariffFit) -> maps.Outlines | None:
    """The outlines of the territories, or None if no model has a smooth map."""
    territories = fitted.portfolio.territories
    return (
        maps.Outlines(territories, fitted.spec.labels.places)
        if territories and fitted.has_map
        else None
    )
