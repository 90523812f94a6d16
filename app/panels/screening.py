"""The tabs of the Explore page that screen the factors."""

import numpy as np
import streamlit as st

from app import widgets, working
from app.work import Work
from pricing_core.facade.charts import exploration as charts
from pricing_core.facade.data import quantile_bands, screening

_CHANCE = "The chance of so large a difference if there were none. "
_MEASURES = {"frequency": "Frequency", "severity": "Log severity"}


def _names(work: Work) -> list[str]:
    names = [factor.column for factor in work.portfolio.factors if factor.usable]
    if not names:
        st.info("The file has no rating factors.")
    return [name for name in working.factor_columns(work) if name in names]


def factor_tests(work: Work) -> None:
    """Each factor alone, then one in detail and two together."""
    if not (names := _names(work)):
        return
    portfolio = work.portfolio
    with st.spinner("Testing each factor"):
        tests = work.remember("screening", (), lambda: screening.one_way(portfolio, names))
    widgets.table(
        tests,
        column_config={
            "factor": "Factor",
            "groups": widgets.number(
                "Groups", meaning=f"At most {screening.GROUPS}, of about equal size."
            ),
            "chi2": widgets.number(
                "χ²", "%,.1f", "Claims against what the exposure leads one to expect."
            ),
            "p_exposure": widgets.number("p, given exposure", "%.2g", _CHANCE + "By that χ²."),
            "p_counts": widgets.number(
                "p, by counts", "%.2g", _CHANCE + "By the table of 0, 1 and more claims."
            ),
            **{
                f"f_{k}": widgets.number(f"F, {v.lower()}", "%,.1f", "One-way ANOVA.")
                for k, v in _MEASURES.items()
            },
            **{
                f"p_{k}": widgets.number(f"p, {k}", "%.2g", _CHANCE + "By that F.")
                for k in _MEASURES
            },
        },
        hide_index=True,
        alt="Tests of each factor",
    )
    st.caption("Each factor is tested alone, so one can pass on the strength of another.")
    row = st.container(horizontal=True, vertical_alignment="bottom")
    first = widgets.remembered(row, "Tukey’s test of", names, f"tukey_{work.token}")
    second = widgets.remembered(
        row, "Two-way ANOVA with", names, f"anova_{work.token}", min(1, len(names) - 1)
    )
    measure = row.segmented_control(
        "Measure",
        screening.measures(portfolio),
        default="frequency",
        format_func=_MEASURES.__getitem__,
        required=True,
    )
    left, right = st.columns(2)
    with left, widgets.plain_errors(), st.spinner("Comparing the groups"):
        widgets.table(
            work.remember(
                "tukey", (measure, first), lambda: screening.tukey(portfolio, measure, first)
            ),
            first,
            column_config={
                "class": "Group",
                "against": "Against",
                **{
                    name: widgets.number(name.capitalize(), "%.4f")
                    for name in ("difference", "lower", "upper")
                },
                "adjusted": widgets.number("Adjusted p", "%.4f", "For testing every pair."),
            },
            hide_index=True,
            alt="Tukey’s test",
        )
    if second != first:
        widgets.table(
            work.remember(
                "anova",
                (measure, first, second),
                lambda: screening.anova(portfolio, measure, first, second),
            ),
            column_config={
                "term": "Term",
                "df": widgets.number("Degrees"),
                "squares": widgets.number(
                    "Sum of squares", "%,.1f", "Type II: given the other factor."
                ),
                "f": widgets.number("F", "%,.2f"),
                "p_value": widgets.number("p", "%.4f", _CHANCE),
            },
            hide_index=True,
            placeholder="",
            alt="Two-way analysis of variance",
            place=right,
        )


def associations(work: Work) -> None:
    """Which factors go together, and whether the policies form clusters."""
    if not (names := _names(work)):
        return
    portfolio = work.portfolio
    matrices = work.remember(
        "associations",
        (),
        lambda: (screening.cramers_v(portfolio, names), screening.correlations(portfolio, names)),
    )
    for place, matrix, title in zip(
        st.columns(2), matrices, ("Cramér’s V", "Correlation"), strict=True
    ):
        if len(matrix) > 1:
            widgets.chart(
                charts.matrix_chart(matrix, title, signed=title == "Correlation"), title, place
            )
    section = st.expander(
        "Clusters of policies (t-SNE)",
        icon=":material/scatter_plot:",
        key="tsne",
        on_change="rerun",
    )
    if not section.open:
        return
    row = section.container(horizontal=True, vertical_alignment="bottom")
    perplexity = row.select_slider(
        "Perplexity",
        [5, 10, 20, 30, 50, 100],
        30,
        help="About how many neighbours each policy keeps.",
        width=260,
    )
    colour = widgets.remembered(row, "Colour by", ["Claims", *names], f"colour_{work.token}")
    with section, st.spinner("Placing a sample of the policies"):
        points = work.remember(
            "tsne", perplexity, lambda: screening.embedding(portfolio, names, perplexity)
        )
    labels: tuple[str, ...] = ("No claim", "A claim")
    codes = (portfolio.claims > 0).astype(np.int32)
    if colour in names:
        groups = quantile_bands(portfolio, colour, 5)
        codes, labels = (
            groups.codes,
            tuple(widgets.labels().level(colour, n) for n in groups.labels),
        )
    figure = charts.embedding_chart(
        points.assign(group=codes[points["row"]]), labels, f"{len(points):,} policies"
    )
    widgets.chart(figure, "embedding", section)
    section.caption(
        "Near points are alike. The sizes of clusters, and the gaps between them, mean nothing."
    )
