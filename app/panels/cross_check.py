"""The Cross-check tab: the same model by both engines."""

import streamlit as st

from app import widgets, working
from app.work import Work
from pricing_core.facade.charts import engines_chart
from pricing_core.facade.models import cross_check, effects


def cross_check_tab(work: Work, name: str) -> None:
    """On request, refit with the other engine and show the differences."""
    st.caption(
        "An independent refit: the GAM by pyGAM, with its own splines, "
        "and the GLM by statsmodels on the same classes. Curves should agree where "
        "there is exposure; the GLMs should agree exactly."
    )
    asked = (work.token, name, work.spec)
    if st.session_state.get("cross_checked") != asked and not st.button(
        "Run the cross-check",
        type="primary",
        icon=":material/fact_check:",
        help="Can take minutes.",
    ):
        return
    with working.computing(work) as fitted:
        check = work.remember(
            f"cross_check_{name}", work.spec.to_toml(), lambda: cross_check(fitted.cover[name])
        )
    st.session_state["cross_checked"] = asked

    native, reference = check.native.fit.statistics, check.reference.fit.statistics
    widgets.figures(
        ("Native AIC", f"{native.aic:,.1f}", widgets.AIC_HELP, f"EDF {native.edf:.1f}"),
        ("Reference AIC", f"{reference.aic:,.1f}", widgets.AIC_HELP, f"EDF {reference.edf:.1f}"),
        (
            "GAMs differ by",
            f"{check.predictions[0]:.1%}",
            "The median over the policies.",
            f"under {check.predictions[1]:.1%} for 99%",
        ),
        ("GLMs differ by", f"{check.glm:.6%}", "The largest difference in any relativity."),
    )
    widgets.show_notes([] if reference.converged else ["The reference GAM did not converge."])
    portfolio = work.portfolio
    pairs = zip(
        *(gam.continuous("smooth", "linear") for gam in (check.native, check.reference)),
        strict=True,
    )
    for (ours, theirs), place in zip(pairs, widgets.grid(3), strict=False):
        curves = (
            effects.curve(check.native, ours, portfolio),
            effects.curve(check.reference, theirs, portfolio),
        )
        widgets.chart(engines_chart(*curves), f"engines_{ours.term}", place)
    widgets.table(
        check.by_term,
        column_config={
            "term": "Term",
            "typical": widgets.number("Mean difference", "percent", "Over the rows."),
            "largest": widgets.number("Largest difference", "percent"),
            "where": "At",
            "rows": widgets.number("Rows there"),
        },
        hide_index=True,
        alt="The engines’ differences by term",
    )
