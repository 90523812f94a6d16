"""A column's live chart, with the classes that each position of its sliders would give."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from app import live, widgets
from app.work import Work
from pricing_core.facade.charts import factor as charts
from pricing_core.facade.charts import gallery
from pricing_core.facade.common import count_of
from pricing_core.facade.models import Model, RatedFactor, Rates, previews
from pricing_core.facade.settings import Term

Counts = Mapping[str, Sequence[int]]
"""By a slider's channel, the number of classes at each of its positions."""


def classed_by(rates: Rates, factor: RatedFactor) -> tuple[Model, Term] | None:
    """The first of the factor's models that chooses classes for it, and its term there."""
    pairs = ((rates.models[name], term) for name, term in factor.terms.items())
    return next(((model, term) for model, term in pairs if term in model.classing.terms), None)


def caption(factor: RatedFactor) -> str:
    """What the tariff makes of a factor."""
    if factor.parts:
        return count_of(factor.classes, "class", "classes") if factor.classes else "a slope"
    return "flat: no class earns its place" if factor.terms else "not in the model"


def column_chart(
    work: Work,
    rates: Rates,
    factor: RatedFactor,
    counts: Counts,
    store: Callable[[Any], None],
    *,
    large: bool,
    **more: Any,
) -> None:
    """The steps are drawn by the browser, so the figure under them is made once."""
    profile, steps = rates.profile(factor.name), rates.steps(factor.name)
    current, colour = rates.steps(factor.name, current=True), charts.tariff_colour(rates.quantity)
    assert steps is not None
    name, labels = f"{rates.quantity} {large} {factor.name}", widgets.labels()

    def unchanging() -> tuple[object, list[charts.Reach], dict[str, Any]]:
        cells = (
            profile.cells[["value", "log", "exposure"]].round(6).to_dict("list")
            if profile.curve
            else {}
        )
        return profile, [charts.reach(profile)], {str(key): held for key, held in cells.items()}

    def draw() -> live.Drawing:
        look: dict[str, Any] = {"height": 350 if large else 215, "legend": large, "colour": colour}
        figure = charts.factor_chart(
            profile, factor.name, within, steps=None, current=current, **look
        )
        figure.update_layout(margin_t=52 if large and profile.curve else 30)
        return live.Drawing.of(figure, labels)

    # The profile is kept with the result, so that no other can come to have its id.
    _, reaches, cells = work.remember(f"profile {name}", id(profile), unchanging)
    within = reaches[0] = charts.widened(reaches[0], profile, steps, current)  # it never narrows
    drawing = work.remember(f"chart {name}", (id(profile), within, labels.model_dump_json()), draw)
    tariff: dict[str, Any] = {"colour": colour, "large": large}
    if profile.curve:
        tariff["steps"] = steps.to_numpy().tolist()
        more["cells"] = cells | {"ends": [tariff["steps"][0][0], tariff["steps"][-1][1]]}
    else:
        tariff["heights"] = steps["relativity"].iloc[profile.drawn].tolist()
    if counts and (classed := classed_by(rates, factor)):
        shapes = {}
        for count in {count for held in counts.values() for count in held}:
            found = previews.partition(*classed, count)
            if isinstance(found, tuple):
                shapes[count] = {"cuts": list(found)} if profile.curve else {}
            else:
                heights = previews.group_relativities(profile, found)
                shapes[count] = {"heights": heights.round(4).tolist()}
        more |= {"counts": dict(counts), "shapes": shapes, "count": previews.count_now(*classed)}
    words = caption(factor) + gallery.shown_of(profile) * large
    live.chart(drawing, name, store, caption=words, tariff=tariff, **more)
