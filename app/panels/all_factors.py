"""Every factor of a model at a glance, under the slider for its α."""

from functools import partial

import streamlit as st

from app import live, widgets, working
from app.panels import health
from app.panels.class_control import class_control
from app.panels.class_sliders import class_sliders
from app.panels.factor_chart import caption, classed_by, column_chart
from app.work import Work
from pricing_core.facade.charts import effects as charts
from pricing_core.facade.charts import gallery, tuning_chart
from pricing_core.facade.models import (
    Model,
    RatedFactor,
    Rates,
    best_setting,
    choices,
    effects,
    notes,
    previews,
)


def all_factors(work: Work, rates: Rates) -> None:
    """The sliders, a chart for each factor in the tariff, and the details folded away."""
    only = next(iter(rates.models.values())) if len(rates.models) == 1 else None
    model = only if only and only.classing.terms else None
    if model:
        with working.computing(work) as fitted:
            class_sliders(fitted.cover[model.name])
    shown = [f for f in rates.factors.values() if f.kind != "map" and (f.terms or f.parts)]
    shown = [f for f in shown if f.kind == "column" or (f.terms and f.parts)]
    if not shown:
        st.info(f"The {rates.quantity} has no factor to draw. Choose one above to add it.")
    for factor, place in zip(shown, widgets.grid(3), strict=False):
        with place.container(border=True):
            _chart(work, rates, factor, model)
    if shown:
        tariff = "violet" if rates.quantity == "premium" else "orange"
        st.caption(
            "Against the average policy: :green[**observed**], the :blue[**GAM**] with its 95% "
            f"band, and the :{tariff}[**tariff**]. Grey bars are exposure. Click a name for its "
            "controls."
        )
    health.pointer(note for own in rates.models.values() for note in notes.on_classes(own))
    if model:
        details = st.expander(
            "How α is chosen, and what each choice costs",
            icon=":material/tune:",
            key="control",
            on_change="rerun",
        )
        if details.open:
            with details:
                _by_deviance(model) if model.is_shrunken else _by_shape(work, model)
                class_control(work, model)


def _chart(work: Work, rates: Rates, factor: RatedFactor, model: Model | None) -> None:
    counts, classed = {}, classed_by(rates, factor)
    if model and classed:
        grid = previews.alphas(model)
        counts = {f"alpha_{model.name}": previews.counts_by_alpha(*classed, grid, own=False)}
    store = partial(_open, factor.name)
    if factor.kind == "column":
        column_chart(work, rates, factor, counts, store, large=False, opens=True)
        return
    name, term = next(iter(factor.terms.items()))
    figure = gallery.classed_pair_chart(rates.models[name], term)
    drawing = live.Drawing.of(figure, widgets.labels(), factor.name, 215)
    count = previews.count_now(*classed) if classed else None
    words = caption(factor)
    live.chart(drawing, factor.name, store, caption=words, counts=counts, count=count, opens=True)


def _open(name: str, _: object) -> None:
    st.session_state["factor"] = name


def _by_deviance(model: Model) -> None:
    widgets.table(
        choices.class_worth(model),
        column_config={
            "term": "Factor",
            "classes": widgets.number("Classes"),
            "worth": widgets.number("Worth", "%,.1f", "Points of deviance, against one class."),
            "next": widgets.number("One more", "%,.1f", "What a further class would save."),
            "evidence": widgets.number(
                "Evidence", "%,.1f", "How far the claims speak for it. Noise seldom reaches 1.5."
            ),
        },
        hide_index=True,
        placeholder="",
        alt="What each factor’s classes are worth",
    )


def _by_shape(work: Work, model: Model) -> None:
    """The score of each α and, if asked, a greedy tree of the same size for each factor."""
    scores, criterion = model.alpha_scores(), model.settings.alpha_criterion
    statistics = model.classing.glm.statistics
    chosen = model.classing.alpha or 0.0, statistics.score(criterion)
    figure = tuning_chart(scores, chosen, best_setting(scores, criterion), criterion=criterion)
    widgets.chart(figure, "alpha_scores")
    widgets.show_charge(statistics)
    meaning = "It always takes the best next cut. Its squared error is against that of the tariff."
    if st.toggle("Show a greedy tree for each factor", key="greedy", help=meaning):
        gam = model.zoning.gam
        for effect, place in zip(
            gam.continuous("smooth", "interaction"), widgets.grid(2), strict=False
        ):
            is_curve = effect.term.kind == "smooth"
            shape = (
                effects.curve(gam, effect, work.portfolio)
                if is_curve
                else effects.surface(gam, effect)
            )
            figure = charts.greedy_chart(shape, *choices.greedy_tree(model, effect.term))
            widgets.chart(figure, f"greedy_{effect.term}", place)
