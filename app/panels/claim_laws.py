"""The Claim laws tab of the Explore page."""

import numpy as np
import streamlit as st

from app import widgets, working
from app.work import Work
from pricing_core.facade.charts import exploration as charts
from pricing_core.facade.data import laws

_BIC = widgets.number("BIC", "%,.1f", widgets.BIC_HELP)


def claim_laws(work: Work) -> None:
    """The manual premium, and the laws of the number and the size of claims."""
    portfolio = work.portfolio
    if np.median(portfolio.exposure) > 2:
        st.warning(
            "These rows hold many policies each, so the laws describe cells, and not policies."
        )
    if portfolio.has_counts:
        ranking, counts = work.remember("count_laws", (), lambda: laws.count_laws(portfolio))
    if portfolio.has_counts and portfolio.has_amounts:
        premium, variance = laws.manual_premium(portfolio, ranking["theta"].iloc[0])
        widgets.figures(
            (
                widgets.money("Manual premium"),
                f"{premium:,.2f}",
                "E[N] × E[X]: one rate for every policy-year.",
            ),
            (
                "Variance of a year’s loss",
                f"{variance:,.0f}",
                "E[N] Var X + Var N E[X]², with the count’s best law.",
                f"standard deviation {variance**0.5:,.0f}",
            ),
        )
    if portfolio.has_amounts:
        with widgets.plain_errors():
            _sizes(work)
    if portfolio.has_counts:
        left, right = st.columns(2)
        widgets.chart(charts.count_laws_chart(counts), "count_laws", left)
        widgets.table(
            ranking.replace(float("inf"), None),
            column_config={
                "law": "Law of the count",
                "bic": _BIC,
                "mean": widgets.number("Mean", "%.5f", "For a year of exposure."),
                "variance": widgets.number("Variance", "%.5f", "For a year of exposure."),
                "theta": widgets.number("θ", "%,.3f", "The smaller, the more policies differ."),
            },
            hide_index=True,
            placeholder="",
            alt="Count laws by BIC",
            place=right,
        )


def _sizes(work: Work) -> None:
    sizes, claims = laws.claim_sizes(work.portfolio)
    with working.progress_bar() as report:
        fitted = work.remember("size_laws", (), lambda: laws.size_laws(sizes, report))
    names = list(fitted.ranking["law"])
    shown = st.multiselect(
        "Laws of the claim size, the best by BIC first",
        names,
        names[:3],
        key=f"laws_{work.token}",
        persist_state="session",
    )
    if (several := (claims.round() > 1).mean()) > 0.25:
        st.warning(
            f"The laws are fitted to average claims, and {several:.0%} of these are of several."
        )
    left, right = st.columns(2)
    widgets.chart(charts.density_chart(fitted.density(shown), shown), "size_density", left)
    widgets.chart(charts.qq_chart(fitted.quantiles(shown), shown), "size_qq", right)
    widgets.table(
        fitted.ranking.replace(float("inf"), None),
        column_config={
            "law": "Law",
            "bic": _BIC,
            "ks": widgets.number(
                "KS", "%.4f", "Kolmogorov–Smirnov: the largest gap in probability."
            ),
            "cvm": widgets.number("CvM", "%.2f", "Cramér–von Mises: the squared gaps, added up."),
            "mean": widgets.number("Mean", meaning=f"The observed one is {sizes.mean():,.0f}."),
            "parameters": st.column_config.TextColumn(
                "Parameters", width=330, help="Under SciPy’s names."
            ),
        },
        hide_index=True,
        height=352,
        placeholder="none",
        alt="Claim-size laws by BIC",
        place=left,
    )
    threshold = (work.spec.loss or work.spec.severity).large_loss_threshold
    widgets.chart(
        charts.mean_excess_chart(laws.mean_excess(sizes), threshold), "mean_excess", right
    )
    right.caption(
        "Where the line becomes straight, the tail has begun. Set that as the large-loss threshold "
        "under Smooth effects."
    )
