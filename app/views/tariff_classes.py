"""Cut each smooth into classes, and tune how many."""

import streamlit as st

from app import widgets
from pricing_core.analysis import effects
from pricing_core.charts import effects as charts
from pricing_core.classes.objective import ALPHA_GRID
from pricing_core.stages.model import lowest_aic

corner = widgets.heading(
    "Tariff classes",
    "Each :blue[**GAM smooth**] is cut into the classes that follow it best, and the "
    ":orange[**GLM**] gives each class one relativity.",
)
work = widgets.require_work()
name = widgets.choose_model(corner)
with widgets.computing(work) as outcome:
    model = outcome.models[name]
    if model.alpha is None:
        st.info(
            f"The {name} model has no smooth to cut: its factors go into the tariff as they are."
        )
        widgets.next_page("gam_vs_glm", "Compare the premiums")
        st.stop()
    gam, glm, scores = model.classed_gam, model.glm, model.alpha_scores()
best, share = lowest_aic(scores, "alpha"), model.settings.min_class_share
gap = glm.statistics.aic - scores["aic"].min()

with st.container(border=True):
    first, second, third = st.columns([4, 3, 2.4], vertical_alignment="center", gap="medium")
    first.select_slider(
        f"α for {name}",
        sorted({*ALPHA_GRID, model.alpha}),
        format_func=lambda alpha: f"{alpha:g}",
        help="The price of one more class. A larger α gives fewer, wider classes.",
        **widgets.bound(f"alpha_{name}", model.alpha, lambda alpha: work.change(name, alpha=alpha)),
    )
    second.select_slider(
        "Minimum class share",
        sorted({*(percent / 100 for percent in range(1, 26)), share}),
        format_func=lambda share: f"{100 * share:g}%",
        help="Every class holds at least this share of the rows that the model is fitted on.",
        **widgets.bound(
            f"share_{name}", share, lambda share: work.change(name, min_class_share=share)
        ),
    )
    third.button(
        f"Use the best: α = {best:g}",
        icon=":material/star:",
        disabled=model.alpha == best,
        help="The α on the paper’s grid whose GLM has the lowest AIC.",
        on_click=lambda: work.change(name, alpha=None),
        width="stretch",
        key="best_alpha",
    )

places = widgets.grid(3)
for effect in gam.continuous("smooth"):
    curve = effects.curve(gam, effect, work.study.portfolio)
    figure = charts.curve_chart(curve, effects.steps(model, effect))
    widgets.chart(figure, f"classes_{effect.term}", next(places))
for effect in gam.continuous("interaction"):
    figure = charts.surface_chart(effects.surface(gam, effect), effects.rectangles(model, effect))
    widgets.chart(figure, f"classes_{effect.term}", next(places))
figure = charts.tuning_chart(scores, model.alpha, glm.statistics.aic, best)
widgets.chart(figure, "alpha_scores", next(places))

with next(places).container(border=True, height="stretch"):
    st.metric(
        "GLM AIC",
        f"{glm.statistics.aic:,.1f}",
        "the best on the grid" if abs(gap) < 1e-6 else f"{gap:+,.1f} against the best α",
        delta_color="off",
        delta_arrow="off",
        help=widgets.AIC_HELP,
    )
    st.metric("GLM BIC", f"{glm.statistics.bic:,.1f}", help=widgets.BIC_HELP)
    st.metric(
        "Parameters", f"{glm.statistics.edf:,.0f}", help="The base rate and the relativities."
    )

widgets.show_notes(model.class_notes())
widgets.next_page("gam_vs_glm", "Compare the premiums")
