"""Cut each smooth into classes, and tune how many."""

import plotly.graph_objects as go
import streamlit as st

from app import widgets, working
from app.live_chart import load_library
from app.panels.class_control import class_control
from pricing_core.facade.charts import effects as charts
from pricing_core.facade.charts import tuning_chart
from pricing_core.facade.models import ALPHA_GRID, Model, best_setting, choices, effects, notes

corner = widgets.heading(
    "Tariff classes",
    "Each :blue[**GAM smooth**] is cut into the classes that follow it best, and the "
    ":orange[**GLM**] gives each class one relativity.",
)
work = working.require_work()
name = widgets.choose_model(corner, work.model_names)
working.mind_changes(work)


def controls(model: Model, alpha: float, best: float, lowest: float) -> None:
    """The two sliders, and beside them what they lead to."""
    settings, statistics = model.settings, model.classing.glm.statistics
    criterion = settings.alpha_criterion
    card = st.container(border=True)
    places = card.columns([4, 3, 2.4, 2.4], vertical_alignment="center", gap="medium")
    places[0].select_slider(
        f"α for {name}",
        sorted({*ALPHA_GRID, alpha}),
        format_func=lambda value: f"{value:g}",
        help="The price of one more class. A larger α gives fewer, wider classes.",
        **widgets.bound(
            f"alpha_{name}",
            alpha,
            lambda value: work.change(name, alpha=value, alpha_by_factor=False),
        ),
    )
    places[1].select_slider(
        "Minimum class share",
        sorted({*(percent / 100 for percent in range(1, 26)), settings.min_class_share}),
        format_func=lambda value: f"{100 * value:g}%",
        help=f"Every class holds at least this share of the {settings.class_share_by}.",
        **widgets.bound(
            f"share_{name}",
            settings.min_class_share,
            lambda value: work.change(name, min_class_share=value),
        ),
    )
    gap = statistics.score(criterion) - lowest
    places[2].metric(
        f"GLM {criterion.upper()}",
        f"{statistics.score(criterion):,.1f}",
        f"{'Best' if abs(gap) < 1e-6 else format(gap, '+,.1f')}, {statistics.edf:.0f} parameters",
        delta_color="off",
        delta_arrow="off",
        help="Lower is better. Underneath: the gap to the best α, and the size of the tariff.",
    )
    places[3].button(
        f"Use the best: α = {best:g}",
        disabled=alpha == best,
        help=f"Of the slider’s values, the one whose GLM has the lowest {criterion.upper()}.",
        on_click=lambda: work.change(name, alpha=None),
        width="stretch",
        key="best_alpha",
    )


def class_charts(model: Model, *, greedy: bool) -> dict[str, go.Figure]:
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


@st.fragment
@widgets.plain_errors()
def classes() -> None:
    """All that a slider changes. It is computed whole first, so that it is redrawn at once."""
    with working.computing(work) as fitted:
        model = fitted.cover[name]
        if model.classing.alpha is None:
            st.info(f"The {name} model has no smooth to cut: its factors are rated as they are.")
            return
        statistics, scores = model.classing.glm.statistics, model.alpha_scores()
    criterion, greedy = model.settings.alpha_criterion, st.session_state.get("greedy", False)
    best, figures = best_setting(scores, criterion), class_charts(model, greedy=greedy)
    chosen = (model.classing.alpha, statistics.score(criterion))
    figures["alpha_scores"] = tuning_chart(scores, chosen, best, criterion=criterion)

    controls(model, model.classing.alpha, best, scores[criterion].min())
    for (key, figure), place in zip(
        figures.items(), widgets.grid(2 if greedy else 3), strict=False
    ):
        widgets.chart(figure, f"classes_{key}", place, live=True)
    widgets.show_notes(notes.on_classes(model))
    widgets.show_charge(statistics)
    st.toggle(
        "Show a greedy tree beside each factor",
        key="greedy",
        help="It always takes the best next cut. Its squared error is against that of the tariff.",
    )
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
