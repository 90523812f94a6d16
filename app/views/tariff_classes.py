"""Cut each smooth into classes, and tune how many."""

import streamlit as st

from app import widgets
from app.live_chart import load_library
from pricing_core.analysis import effects
from pricing_core.charts import effects as charts
from pricing_core.classes.objective import ALPHA_GRID
from pricing_core.stages.model import Model, lowest_aic

corner = widgets.heading(
    "Tariff classes",
    "Each :blue[**GAM smooth**] is cut into the classes that follow it best, and the "
    ":orange[**GLM**] gives each class one relativity.",
)
work = widgets.require_work()
name = widgets.choose_model(corner)


def sliders(alpha: float, best: float, share: float) -> None:
    """The two sliders, and the button to the best α."""
    card = st.container(border=True)
    first, second, third = card.columns([4, 3, 2.4], vertical_alignment="center", gap="medium")
    first.select_slider(
        f"α for {name}",
        sorted({*ALPHA_GRID, alpha}),
        format_func=lambda value: f"{value:g}",
        help="The price of one more class. A larger α gives fewer, wider classes.",
        **widgets.bound(f"alpha_{name}", alpha, lambda value: work.change(name, alpha=value)),
    )
    second.select_slider(
        "Minimum class share",
        sorted({*(percent / 100 for percent in range(1, 26)), share}),
        format_func=lambda value: f"{100 * value:g}%",
        help="Every class holds at least this share of the rows that the model is fitted on.",
        **widgets.bound(
            f"share_{name}", share, lambda value: work.change(name, min_class_share=value)
        ),
    )
    third.button(
        f"Use the best: α = {best:g}",
        icon=":material/star:",
        disabled=alpha == best,
        help="The α on the paper’s grid whose GLM has the lowest AIC.",
        on_click=lambda: work.change(name, alpha=None),
        width="stretch",
        key="best_alpha",
    )


def key_figures(model: Model, lowest: float) -> None:
    """What the chosen classes cost and give."""
    statistics = model.glm.statistics
    gap = statistics.aic - lowest
    st.metric(
        "GLM AIC",
        f"{statistics.aic:,.1f}",
        "the best on the grid" if abs(gap) < 1e-6 else f"{gap:+,.1f} against the best α",
        delta_color="off",
        delta_arrow="off",
        help=widgets.AIC_HELP,
    )
    st.metric("GLM BIC", f"{statistics.bic:,.1f}", help=widgets.BIC_HELP)
    st.metric("Parameters", f"{statistics.edf:,.0f}", help="The base rate and the relativities.")


@st.fragment
@widgets.plain_errors()
def classes() -> None:
    """All that a slider changes. It is computed whole first, so that it is redrawn at once."""
    with widgets.computing(work) as outcome:
        model = outcome.models[name]
        if model.alpha is None:
            st.info(f"The {name} model has no smooth to cut: its factors are rated as they are.")
            return
        gam, glm, scores = model.classed_gam, model.glm, model.alpha_scores()
    best, figures = lowest_aic(scores, "alpha"), {}
    for effect in gam.continuous("smooth"):
        curve = effects.curve(gam, effect, work.study.portfolio)
        figures[str(effect.term)] = charts.curve_chart(curve, effects.steps(model, effect))
    for effect in gam.continuous("interaction"):
        surface = effects.surface(gam, effect)
        figures[str(effect.term)] = charts.surface_chart(surface, effects.rectangles(model, effect))
    figures["alpha_scores"] = charts.tuning_chart(scores, model.alpha, glm.statistics.aic, best)

    sliders(model.alpha, best, model.settings.min_class_share)
    places = widgets.grid(3)
    for key, figure in figures.items():
        widgets.chart(figure, f"classes_{key}", next(places), live=True)
    with next(places).container(border=True, height="stretch"):
        key_figures(model, scores["aic"].min())
    widgets.show_notes(model.class_notes())


classes()
widgets.next_page("gam_vs_glm", "Compare the premiums")
load_library()
