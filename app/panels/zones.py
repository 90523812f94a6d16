"""The map as a factor: the spatial smooth, and the zones that stand for it in the tariff."""

from typing import Any

import numpy as np
import streamlit as st

from app import edits, live, widgets, working
from app.panels import factor_controls as controls
from app.panels import one_factor, zone_methods
from app.work import Work
from pricing_core.facade.charts import loss_chart, maps, tuning_chart
from pricing_core.facade.common import count_of
from pricing_core.facade.models import (
    ZONE_METHODS,
    Model,
    RatedFactor,
    Rates,
    previews,
)
from pricing_core.facade.settings import MAX_ZONES

_HEIGHT = 360


def zones(work: Work, rates: Rates, factor: RatedFactor) -> None:
    """The slider over both maps. For the premium it is that of the first model with a map."""
    model = next((rates.models[name] for name in factor.terms), None)
    places = st.container(border=True).columns(
        [2.6, 3.4, 2.6, 2.4], vertical_alignment="center", gap="medium"
    )
    with places[0]:
        controls.membership(rates, factor)
    if model is None or model.zoning.count is None:
        st.info("With a map in the model, the territories are smoothed and grouped into zones.")
        return
    name, count = model.name, model.zoning.count

    def store(**keys: Any) -> None:
        edits.tune(lambda fitted: fitted.spec.replace(**{name: keys}))

    with working.computing(work) as fitted:
        best = fitted.cover[name].with_settings(zones=None).zoning.count
    assert best is not None
    counts = list(range(min(2, count), MAX_ZONES + 1))
    with places[1]:
        live.slider(
            "Number of zones" + f" for {name}" * (rates.quantity == "premium"),
            {number: str(number) for number in counts},
            count,
            lambda number: store(zones=int(number) if number > 1 else None),
            channel="zones",
            meaning="More zones follow the map more closely, and make a longer tariff.",
        )
    places[2].selectbox(
        "How they are drawn",
        list(ZONE_METHODS),
        format_func=ZONE_METHODS.__getitem__,
        help="Fisher’s natural breaks make the most homogeneous zones.",
        **widgets.bound(
            "zone_method", model.settings.zone_method, lambda how: store(zone_method=how)
        ),
    )
    places[3].button(
        f"Use the {'default' if model.is_shrunken else 'best'}: {count_of(best, 'zone')}",
        disabled=count == best,
        help="As many as save their price in deviance."
        if model.is_shrunken
        else "The lowest AIC among 2 to 7 zones.",
        on_click=lambda: store(zones=None if model.is_shrunken else best),
        key="best_zones",
        width="stretch",
    )
    _maps(work, rates, model, counts)
    left, right = st.columns([2.3, 1])
    with left:
        one_factor.details(work, rates, factor)
    with right:
        controls.relativities(work, rates, factor)
    box = st.expander(
        "How many zones, and the four ways to draw them",
        icon=":material/compare:",
        key="methods",
        on_change="rerun",
    )
    if box.open:
        with box:
            _scores(model, best)
            zone_methods.compare(model, work.outlines())


def _maps(work: Work, rates: Rates, model: Model, counts: list[int]) -> None:
    outlines, smooth = work.outlines(), model.territory_effects

    def shape(zones: np.ndarray, relativities: np.ndarray) -> dict[str, object]:
        relativities = relativities[: zones.max() + 1]  # the zone Unknown is not on the map
        return {
            "zones": (zones + ord("a")).astype(np.uint8).tobytes().decode(),
            "colours": maps.zone_colours(smooth, relativities),
            "relativities": relativities.round(4).tolist(),
        }

    def unchanging() -> tuple[object, live.Drawing, list[int], dict[int, dict[str, object]]]:
        figure = maps.smooth_map(outlines, smooth, f"Smooth effect on {model.name}")
        drawing = live.Drawing.of(figure, widgets.labels(), height=_HEIGHT)
        shapes = {count: shape(*found) for count, found in previews.zonings(model).items()}
        return smooth, drawing, maps.smooth_rings(outlines, smooth).tolist(), shapes

    # The effects are kept with the result, so that no others can come to have their id.
    key = id(smooth), work.spec.labels.places, model.settings.zone_method
    _, drawing, rings, shapes = work.remember("smooth_map", key, unchanging)
    zones, relativities = rates.zones() or (np.zeros(len(smooth), np.int32), np.ones(1))
    left, right = st.columns(2)
    with left.container(border=True):
        live.chart(drawing, "smooth_map")
    with right.container(border=True):
        live.zones(
            "Sold zones" if rates.quantity == "premium" else "Zones",
            shape(zones, relativities),
            [None if count == model.zoning.count else shapes[count] for count in counts],
            rings,
            channel="zones",
            height=_HEIGHT,
        )


def _scores(model: Model, best: int) -> None:
    scores, count, statistics = (
        model.zone_scores(),
        model.zoning.count or 1,
        model.zoning.gam.fit.statistics,
    )
    if model.is_shrunken:
        widgets.chart(loss_chart(scores, count, best), "zone_scores")
    else:
        widgets.chart(
            tuning_chart(scores, (count, statistics.score("aic")), best, height=170), "zone_scores"
        )
        widgets.show_charge(statistics)
