"""How far the portfolio's total can stray from what the models expect."""

import streamlit as st

from app import widgets, working
from app.work import Work
from pricing_core.facade.charts import percent
from pricing_core.facade.charts import risk as charts
from pricing_core.facade.checks import risk
from pricing_core.facade.models import LARGE_LOSSES

VAR = "Value at risk: the total that is exceeded only with the remaining probability."
TVAR = "Tail value at risk: the mean of the totals beyond the value at risk."


def portfolio_risk(work: Work) -> None:
    """The distribution of the chosen cover's total."""
    st.caption(
        f"The total of all {widgets.plain(work.cover)} claims over the portfolio’s own exposure, "
        "under the :blue[**GAM**] and the :orange[**GLM**]."
    )
    with working.computing(work) as fitted:
        observed = fitted.premium_totals()["observed"]
    with st.spinner("Computing the distribution"):
        totals = work.remember("risk", work.key_without(), lambda: risk.total_losses(fitted))

    glm, noun = totals["GLM"], "losses" if fitted.quantity == "premium" else "claims"
    in_money = widgets.money if noun == "losses" else str
    at_risk, in_tail = glm.value_at_risk([0.995])[0], glm.tail_value_at_risk([0.995])[0]
    widgets.figures(
        (
            in_money(f"Expected {noun}"),
            f"{glm.mean:,.0f}",
            "Under the GLM.",
            f"{percent(glm.mean / observed, 1)} against observed",
        ),
        (
            in_money("Standard deviation"),
            f"{glm.deviation:,.0f}",
            "Under the GLM.",
            f"{glm.deviation / glm.mean:.1%} of expected",
        ),
        (
            in_money("VaR 99.5%"),
            f"{at_risk:,.0f}",
            VAR,
            f"{percent(at_risk / glm.mean, 1)} against expected",
        ),
        (
            in_money("TVaR 99.5%"),
            f"{in_tail:,.0f}",
            TVAR,
            f"{percent(in_tail / glm.mean, 1)} against expected",
        ),
    )
    if any(LARGE_LOSSES in model.glm.rating.adjustments for model in fitted.cover.values()):
        widgets.show_notes(
            ["Large losses count here only as a flat loading, so the true tail is heavier."]
        )

    left, right = st.columns([3, 2])
    marks = {"Observed": observed, "VaR 99.5%": at_risk}
    widgets.chart(
        charts.density_chart(risk.densities(totals), f"Total {noun}", marks), "density", left
    )
    widgets.chart(charts.quantile_chart(risk.high_quantiles(totals)), "quantiles", right)

    table = risk.risk_table(totals)
    columns = {
        name: widgets.number(name, meaning=TVAR if "TVaR" in name else VAR)
        for name in table.columns
    }
    widgets.table(
        table,
        column_config=columns | {"level": widgets.number("Level", "percent")},
        hide_index=True,
        alt="Value at risk and tail value at risk by level",
    )
    st.caption(
        "This is chance alone, with independent policies and the fitted laws taken as true. It "
        "leaves out estimation error, inflation and events that hit many policies, so it is not a "
        "capital requirement."
    )
