"""Cut each smooth into classes, and tune how many."""

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from app import widgets, working
from app.live_chart import load_library
from app.panels.class_control import class_control
from app.panels.class_sliders import paper_sliders, shrunken_sliders
from app.panels.reversals import reversals_box
from pricing_core.facade.charts import effects as charts
from pricing_core.facade.charts import gallery, tuning_chart
from pricing_core.facade.models import Model, best_setting, choices, effects, notes

corner = widgets.heading(
    "Tariff classes",
    "Each :blue[**GAM smooth**] is cut into the classes that follow it best, and the "
    ":orange[**GLM**] gives each class one relativity.",
)
work = working.require_work()
name = widgets.choose_model(corner, work.model_names)
working.mind_changes(work)


def paper_charts(model: Model, *, greedy: bool) -> dict[str, go.Figure]:
    """Each smooth with its classes, followed if asked by the greedy tree of the same size."""
    gam, figures = model.zoning.gam, {}
    for effect in gam.continuous("smooth", "interaction"):
        term = effect.term
        shape: effects.Curve | effects.Surface
        if term.kind == "smooth":
            shape = effects.curve(gam, effect, work.portfolio)
            figures[str(term)] = charts.curve_chart(shape, effects.steps(model, effect))
        else:
            shape = effects.surface(gam, effect)
            figures[str(term)] = charts.surface_chart(shape, effects.rectangles(model, effect))
        if greedy:
            figures[f"greedy_{term}"] = charts.greedy_chart(
                shape, *choices.greedy_tree(model, term)
            )
    return figures


def draw(figures: dict[str, go.Figure], across: int) -> None:
    """Charts that redraw in place."""
    for (key, figure), place in zip(figures.items(), widgets.grid(across), strict=False):
        widgets.chart(figure, f"classes_{key}", place, live=True)


def by_shape(model: Model, alpha: float, scores: pd.DataFrame) -> None:
    """The paper's classes, with the score of each α."""
    statistics, criterion = model.classing.glm.statistics, model.settings.alpha_criterion
    greedy, best = st.session_state.get("greedy", False), best_setting(scores, criterion)
    figures = paper_charts(model, greedy=greedy)
    chosen = (alpha, statistics.score(criterion))
    figures["alpha_scores"] = tuning_chart(scores, chosen, best, criterion=criterion)
    paper_sliders(work, model, best, scores[criterion].min())
    draw(figures, 2 if greedy else 3)
    widgets.show_notes(notes.on_classes(model))
    widgets.show_charge(statistics)
    st.toggle(
        "Show a greedy tree beside each factor",
        key="greedy",
        help="It always takes the best next cut. Its squared error is against that of the tariff.",
    )


def by_deviance(model: Model) -> None:
    """The recommended method's classes, and what each factor's are worth."""
    figures = gallery.class_charts(model)
    shrunken_sliders(work, model)
    widgets.show_notes(notes.on_classes(model))
    draw(figures, 3)
    with st.expander("What each factor’s classes are worth", icon=":material/table_rows:"):
        st.dataframe(
            choices.class_worth(model),
            column_config={
                "term": "Factor",
                "classes": widgets.number("Classes"),
                "worth": widgets.number("Worth", "%,.1f", "Points of deviance, against one class."),
                "next": widgets.number("One more", "%,.1f", "What a further class would save."),
                "evidence": widgets.number(
                    "Evidence", "%,.1f", "Log marginal likelihood gained. Noise seldom reaches 1.5."
                ),
            },
            hide_index=True,
            placeholder="",
            alt="What each factor’s classes are worth",
        )


@st.fragment
@widgets.plain_errors()
def classes() -> None:
    """All that a slider changes. It is computed whole first, so that it is redrawn at once."""
    with working.computing(work) as fitted:
        model = fitted.cover[name]
        if model.classing.alpha is None or not model.classing.terms:
            st.info(f"The {name} model has no smooth to cut: its factors are rated as they are.")
            return
        scores = None if model.is_shrunken else model.alpha_scores()
        _ = model.glm
    if scores is None:
        by_deviance(model)
    else:
        by_shape(model, model.classing.alpha, scores)
    reversals_box(work, model)
    control = st.expander(
        "Fine control: by factor, round cuts, cuts by hand",
        icon=":material/tune:",
        key="control",
        on_change="rerun",
    )
    if control.open:
        with control:
            class_control(work, model)


classes()
widgets.next_page("gam_vs_glm", "Compare the premiums")
load_library()
