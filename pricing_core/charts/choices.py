"""Charts of a choice among terms, zones or α."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pricing_core.analysis.choices import NEAR_TIE
from pricing_core.charts import style
from pricing_core.charts.style import Trace


def leaders_chart(leaders: pd.DataFrame, criterion: str) -> go.Figure:
    """The leading models of a term search by their gap to the best, with near ties marked.

    `leaders` has a row for each model, the best first: its `terms`, its `change` from the best, its
    `gap` in the criterion, and whether that is a `near_tie`.
    """
    labels = [
        f"{gap:+.1f}" + " · near tie" * tie
        for gap, tie in zip(leaders["gap"], leaders["near_tie"], strict=True)
    ]
    colours = np.where(leaders["near_tie"], style.OBSERVED, style.GUIDE).tolist()
    dots = style.dots(
        leaders["gap"],
        style.texts(leaders["change"]),
        {"size": 12, "color": colours},
        mode="markers+text",
        text=["", *labels[1:]],
        textposition="middle right",
        hovertext=style.texts(", ".join(terms) for terms in leaders["terms"]),
        hoverinfo="text",
        cliponaxis=False,
    )
    shade = {"layer": "below", "fillcolor": style.faded(style.OBSERVED, 0.12), "line": {"width": 0}}
    ties = style.vertical(0) | {"type": "rect", "x1": NEAR_TIE} | shade
    reach = 1.15 * max(leaders["gap"].max(), 2 * NEAR_TIE)
    return style.figure(
        [dots],
        f"Leading models, by {criterion} above the best",
        height=90 + 28 * len(leaders),
        xaxis={"range": [-0.02 * reach, reach]},
        yaxis={"type": "category", "range": [len(leaders) - 0.5, -0.5], "automargin": True},
        shapes=[ties],
    )


def cumulative_chart(territories: pd.DataFrame, title: str) -> go.Figure:
    """The cumulative distribution of the territories' spatial effects, with the zones' bounds.

    `territories` has each one's `effect`, on the log scale, and `zone`. The chart follows
    Henckaerts et al. (2018), figure 6.
    """
    effect = np.sort(np.expm1(territories["effect"].to_numpy()))
    bounds = np.expm1(territories.groupby("zone")["effect"].max().to_numpy()[:-1])
    picks = np.unique(np.linspace(0, len(effect) - 1, 200).astype(int))
    trace = style.line(effect[picks], (picks + 1) / len(effect), "Territories", style.GAM)
    return style.figure(
        [trace | {"hovertemplate": "%{y} of territories are at most %{x}<extra></extra>"}],
        title,
        height=200,
        xaxis={"tickformat": "+.0%", "labelalias": {"+0%": "0%"}},
        yaxis={"tickformat": ".0%"},
        shapes=[style.vertical(bound) for bound in bounds],
    )


def tuning_chart(
    scores: pd.DataFrame,
    chosen: tuple[float, float],
    best: float,
    *,
    criterion: str = "aic",
    height: int = 270,
) -> go.Figure:
    """AIC or BIC by α or by the number of zones, with the best and the chosen point marked.

    The first column of `scores` is the setting, taken as α if it is named `alpha`, and the column
    `criterion` holds the scores. `best` is one of those settings. `chosen` is a pair of a setting
    and its score, which need not be among them.
    """
    setting = scores.columns[0]
    by_alpha = setting == "alpha"
    name = "α" if by_alpha else "number of zones"
    lowest = scores[criterion][scores[setting] == best].min()
    hover = f"{name} %{{x}}: {criterion.upper()} %{{y:,.1f}}<extra></extra>"
    star = {"symbol": "star", "size": 13, "color": style.OBSERVED}
    traces: list[Trace] = [
        style.line(scores[setting], scores[criterion], criterion, style.GUIDE)
        | {"mode": "lines" if by_alpha else "lines+markers", "showlegend": False},
        style.dots([best], [lowest], star, name="Best"),
        style.dots([chosen[0]], [chosen[1]], style.ring(style.GLM, 20, 2.5), name="Chosen"),
    ]
    xaxis = {"type": "log", "tickvals": [1, 3, 10, 30, 100, 300, 950]} if by_alpha else {"dtick": 1}
    return style.figure(
        [trace | {"hovertemplate": hover} for trace in traces],
        f"{criterion.upper()} by {name}",
        height=height,
        showlegend=True,
        xaxis=xaxis,
        yaxis={"tickformat": ",.1~f"},
        margin={"l": 58, "r": 8, "t": 36, "b": 24, "pad": 3, "autoexpand": False},
    )


def loss_chart(scores: pd.DataFrame, chosen: int, best: int) -> go.Figure:
    """The deviance, `loss`, that each number of `zones` gives up against the smooth map."""
    loss, star = scores.set_index("zones")["loss"], {"symbol": "star", "size": 13}
    traces: list[Trace] = [
        style.line(loss.index, loss, "loss", style.GUIDE)
        | {"mode": "lines+markers", "showlegend": False},
        style.dots([best], [loss.get(best)], star | {"color": style.OBSERVED}, name="Default"),
        style.dots([chosen], [loss.get(chosen)], style.ring(style.GLM, 20, 2.5), name="Chosen"),
    ]
    hover = "%{x} zones give up %{y:,.1f} points<extra></extra>"
    return style.figure(
        [trace | {"hovertemplate": hover} for trace in traces],
        "Deviance given up, by number of zones",
        height=170,
        showlegend=True,
        xaxis={"dtick": 1},
        yaxis={"tickformat": ",.0f"},
        margin={"l": 58, "r": 8, "t": 36, "b": 24, "pad": 3, "autoexpand": False},
    )
