"""The tabs of the Validation page that read the held-out predictions."""

from functools import partial

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from app import widgets, working
from app.work import Work
from pricing_core.facade.charts import effects as effect_charts
from pricing_core.facade.charts import maps
from pricing_core.facade.charts import validation as charts
from pricing_core.facade.checks import (
    TITLES,
    Evidence,
    Part,
    Validation,
    explain,
    lift,
    minimax,
    relativities_by_period,
)
from pricing_core.facade.data import period_column

MEASURES = {
    "deviance": (
        "Deviance",
        "%,.5f",
        "The mean misfit: Poisson, gamma or Tweedie. Lower is better.",
    ),
    "rmse": ("RMSE", "%,.5g", "The root mean squared error. Lower is better."),
    "mae": ("MAE", "%,.5g", "The mean absolute error. It favours predictions that are too low."),
    "re": ("Total error", "percent", "Actual less expected, over actual. Above 0 is too little."),
    "gini": ("Gini", "percent", "How well the model ranks the risks. 0 is no better than chance."),
    "abc": ("ABC", "percent", "The area between the concentration and Lorenz curves. 0 is best."),
    "icc": ("ICC", "percent", "The area under the concentration curve. Lower is better."),
}


def _side(place: DeltaGenerator) -> str:
    sides = {"test": "Test", "train": "Training"}
    return place.segmented_control(
        "Rows",
        sides,
        default="test",
        format_func=sides.__getitem__,
        required=True,
        key="side",
        persist_state="session",
    )


def _choose_compared(place: DeltaGenerator, label: str, part: Part, first: str) -> str:
    keys = list(part.predictions)
    return place.selectbox(
        label,
        keys,
        keys.index(first),
        TITLES.__getitem__,
        width=200,
        key=f"compared_{label}_{keys}",
        persist_state="session",
    )


def _row() -> DeltaGenerator:
    return st.container(horizontal=True, vertical_alignment="bottom")


def overview(evidence: Evidence, quantity: str) -> None:
    """Each model's gain, the tariff's lift, and every measure."""
    measures = evidence.measures(quantity)
    left, right = st.columns(2)
    widgets.chart(charts.gains_chart(measures), "gains", left)
    groups = evidence.lift(quantity)
    widgets.chart(
        charts.lift_chart(groups, ["glm"], "Unseen rows, in tenths by the tariff"), "lift", right
    )
    shown = measures[measures["part"] == _side(_row())]
    widgets.table(
        shown.replace({"model": TITLES})[["model", "parameters", *MEASURES]],
        column_config={
            "model": "Model",
            "parameters": widgets.number(
                "Parameters",
                meaning="For a GAM its degrees of freedom, and for trees their leaves.",
            ),
            **{name: widgets.number(*about) for name, about in MEASURES.items()},
        },
        hide_index=True,
        alt="Every measure by model",
    )


def lift_tab(work: Work, validation: Validation, quantity: str) -> None:
    """Lift, double lift, the two curves, and the violins."""
    row = _row()
    part = validation.part(quantity, _side(row))
    key, other = (
        _choose_compared(row, "Model", part, "glm"),
        _choose_compared(row, "Against", part, "gam"),
    )
    title = f"Double lift: tenths by {TITLES[key]} over {TITLES[other]}"
    figures = {
        "lift": charts.lift_chart(lift.lift(part, key), [key], "Lift: tenths by prediction"),
        "double": charts.lift_chart(
            lift.double_lift(part, key, other), [*dict.fromkeys([key, other])], title
        ),
        "curves": charts.curves_chart(lift.curves(part, key), key),
        "violins": charts.violins_chart(lift.spreads(part)),
    }
    for (name, figure), place in zip(figures.items(), widgets.grid(2), strict=False):
        widgets.chart(figure, f"lift_{name}", place)


def ratio_gini(work: Work, validation: Validation, quantity: str) -> None:
    """The matrix, and the model that is least open to the others."""
    ginis = validation.ratio_ginis(quantity, _side(_row()))
    left, right = st.columns([3, 2])
    widgets.chart(charts.ginis_chart(ginis), "ginis", left)
    with right:
        show_minimax(ginis, TITLES)


def show_minimax(ginis: pd.DataFrame, titles: dict[str, str]) -> None:
    """Each model's strongest rival, with the least exposed model first."""
    ranked = minimax(ginis).replace({"benchmark": titles, "alternative": titles})
    st.markdown(
        f"The minimax choice is **{widgets.plain(ranked['benchmark'].iloc[0])}**: its strongest "
        "rival could win the least from it."
    )
    widgets.table(
        ranked,
        column_config={
            "benchmark": "Model",
            "alternative": "Strongest rival",
            "gini": widgets.number("Ratio Gini", "percent", "Twice the rival’s likely margin."),
            "std_error": widgets.number("±", "percent", "One standard error."),
        },
        hide_index=True,
        alt="The minimax table",
    )


def actual_expected(work: Work, validation: Validation, quantity: str) -> None:
    """By any column and on the map, and the residuals."""
    row, portfolio = _row(), work.portfolio
    part = validation.part(quantity, _side(row))
    key = _choose_compared(row, "Model", part, "glm")
    columns = list(dict.fromkeys([*working.factor_columns(work), *portfolio.table.names]))
    name = widgets.remembered(row, "By", columns, f"actual_by_{work.token}")
    left, right = st.columns(2)
    groups, ordered = lift.by_column(part, portfolio, name), portfolio.table.is_numeric(name)
    widgets.chart(charts.lift_chart(groups, [key], name, ordered=ordered), "actual_by", left)
    if work.portfolio.territories:
        ratios, weights = lift.by_territory(part, work.portfolio, key)
        widgets.chart(
            maps.ratio_map(work.outlines(), ratios, weights, "Actual against expected"),
            "actual_map",
            right,
        )
        right.caption(
            f"Each territory is drawn towards 0% with the weight of {lift.PRIOR_CLAIMS} claims."
        )
    place, found = left if work.portfolio.territories else right, lift.residuals(part, key)
    widgets.chart(charts.residuals_chart(found, key), "residuals", place)
    if quantity == "severity" and found.p_value is not None:
        spread = found.bins["deviation"]
        finding = "is not constant" if found.p_value < 0.05 else "can be taken as constant"
        place.caption(
            f"The variance of the log claims {finding}, which smearing needs: their deviation runs "
            f"from {spread.min():.2f} to {spread.max():.2f} (Brown–Forsythe p = "
            f"{found.p_value:.3f})."
        )


def challengers(work: Work, validation: Validation, quantity: str) -> None:
    """Importance, partial dependence, the interaction that the tariff misses, and the tuning."""
    if "boosting" in validation.test[quantity]:
        _hint(validation, validation.quantities[0] if quantity == "premium" else quantity)
    modelled = quantity if explain.learners_of(validation, quantity) else validation.quantities[0]
    if not explain.learners_of(validation, modelled):
        modelled = "severity"
    learners = explain.learners_of(validation, modelled) if modelled in validation.test else {}
    if not learners or not next(iter(learners.values())).features.names:
        st.info(
            "Add the challengers, at the top of the page, to see what they find in the factors."
        )
        return
    with st.spinner("Shuffling each column"):
        ranked = validation.remember(
            ("importance", modelled), partial(explain.importance, validation, modelled)
        )
    left, right = st.columns([2, 3])
    widgets.chart(charts.importance_chart(ranked), "importance", left)
    name = widgets.remembered(
        right, "Partial dependence on", list(ranked.index), f"dependence_{modelled}_{work.token}"
    )
    lines = validation.remember(
        ("dependence", modelled, name),
        partial(explain.partial_dependence, validation, modelled, name),
    )
    lines = lines.melt("value", var_name="model", value_name="estimate")
    widgets.chart(
        charts.profile_chart(lines, f"{modelled.capitalize()} by {name}", relative=True),
        "dependence",
        right,
    )
    with st.expander("Tuning", icon=":material/table_rows:"):
        for (key, learner), place in zip(learners.items(), st.columns(len(learners)), strict=True):
            chosen = ", ".join(f"{k.replace('_', ' ')} {v}" for k, v in learner.settings.items())
            place.markdown(f"**{TITLES[key]}**: {chosen}")
            widgets.table(
                learner.tuning, hide_index=True, alt=f"The tuning of {TITLES[key]}", place=place
            )


def _hint(validation: Validation, quantity: str) -> None:
    pairs = validation.remember(
        ("pairs", quantity), partial(explain.missed_interactions, validation, quantity)
    )
    said = widgets.labels().name
    if len(pairs) and (top := pairs.iloc[0])["z"] > explain.CONFIRMED:
        st.info(
            f"In the {quantity}, the tariff may miss **{widgets.plain(said(top['first']))} × "
            f"{widgets.plain(said(top['second']))}**. Boosting moves rates by about "
            f"{top['size']:.1%} for it, and the unseen claims agree (z = {top['z']:.1f}).",
            icon=":material/lightbulb:",
        )
    else:
        st.caption(
            f"In the {quantity}, the unseen claims confirm no interaction that boosting adds."
        )


def by_period(work: Work, validation: Validation, quantity: str) -> None:
    """Whether the relativities hold from one period to the next."""
    column = validation.settings.period or period_column(work.portfolio)
    if column is None:
        st.info("Name the column with the period under Settings, or give it that role.")
        return
    name = widgets.choose_model(_row(), work.model_names)
    with working.computing(work) as fitted:
        model = fitted.cover[name]
        lines = work.remember(
            "periods",
            (work.key_without("commercial"), name, column),
            partial(relativities_by_period, model, column),
        )
    st.caption("The tariff’s classes, refitted on each period alone, with 95% intervals.")
    for (factor, held), place in zip(
        lines.groupby("factor", sort=False), widgets.grid(2), strict=False
    ):
        widgets.chart(effect_charts.periods_chart(held, str(factor)), f"period_{factor}", place)
