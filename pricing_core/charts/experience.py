"""Charts of credibility and of claim scores."""

from itertools import cycle

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import make_colorscale

from pricing_core.charts import style
from pricing_core.charts.style import Trace
from pricing_core.spec.experience import Scale


def posterior_chart(classes: pd.DataFrame) -> go.Figure:
    """The chance of each risk `class`, before a claim history (`share`) and after (`posterior`)."""
    labels = style.texts(classes["class"])
    before = style.bars(labels, classes["share"], name="Before", marker={"color": style.GUIDE})
    marker = {"color": style.OBSERVED}
    after = style.bars(labels, classes["posterior"], name="After the history", marker=marker)
    title, axes = "Chance of each class", {"xaxis": style.CATEGORIES, "yaxis": style.PERCENT}
    return style.figure([before, after], title, height=356, showlegend=True, **axes)


def shrinkage_chart(groups: pd.DataFrame, collective: float) -> go.Figure:
    """The 25 largest groups' own means, and the estimates that credibility draws them to.

    `groups` has `group`, `weight`, `mean`, `z` and `premium`. The collective is a dotted line.
    """
    shown = groups.nlargest(25, "weight").sort_values("premium")
    labels = style.texts(shown["group"])
    own = style.dots(labels, shown["mean"], style.ring(style.OBSERVED, 10), name="Own experience")
    drawn = style.dots(labels, shown["premium"], {"size": 9, "color": style.GLM}, name="Estimate")
    drawn |= {"customdata": shown["z"], "hovertemplate": "%{y}, z = %{customdata:.2f}"}
    return style.comparison(
        [own, drawn],
        "The 25 largest groups" if len(groups) > 25 else "Drawn towards the collective",
        350,
        shapes=[style.horizontal(collective)],
        xaxis=style.CATEGORIES,
        yaxis={"tickformat": ",.4~r", "automargin": True},
    )


def score_chart(curve: pd.DataFrame, exposure: pd.DataFrame, entry: int, title: str) -> go.Figure:
    """A claim score's relativity with its band, over the exposure, with the entry level marked.

    The frames are those of `ScoreModels.curve` and `ScoreModels.exposure`.
    """
    x, low, high = curve["score"], curve["relativity"].min(), curve["relativity"].max()
    traces = [
        style.band(x, curve["lower"] - 1, curve["upper"] - 1, style.faded(style.GAM, 0.18)),
        style.line(x, curve["relativity"] - 1, "Relativity", style.GAM),
    ]
    room = max(0.4 * (high - low), float((curve["upper"] - curve["lower"]).median()))
    yaxis = style.relativity_axis(
        max(curve["lower"].min(), low - room), min(curve["upper"].max(), high + room)
    )
    return style.over_exposure(
        traces, style.binned(exposure, "exposure"), title, yaxis, shapes=[style.vertical(entry)]
    )


def grid_chart(grid: pd.DataFrame, across: str, chosen: Scale, title: str) -> go.Figure:
    """A heat map of the scales' ratio Ginis, with a star on the chosen scale.

    `grid` has `jump`, `top`, `entry` and `gini`. The axes are the jump and `across`, which is "top"
    or "entry". Each cell shows the best Gini over the other of those two.
    """
    cells = grid.loc[grid.groupby(["jump", across])["gini"].idxmax()].sort_values([across, "jump"])
    heat: Trace = {
        "type": "heatmap",
        "x": cells[across],
        "y": cells["jump"],
        "z": cells["gini"],
        "customdata": cells[["top", "entry"]].to_numpy(),
        "hovertemplate": "A claim costs %{y}, top %{customdata[0]}, entry %{customdata[1]}: "
        "%{z:.2%}<extra></extra>",
        "hoverongaps": False,
        "colorscale": make_colorscale(style.AMOUNT),
        "zmin": cells["gini"].quantile(0.1),
        "zmax": cells["gini"].max(),
        "colorbar": {"tickformat": ".1%", "thickness": 10, "outlinewidth": 0},
    }
    edge = {"color": style.INK, "width": 1}
    star = {"symbol": "star", "size": 14, "color": "white", "line": edge}
    mark = {"x": [getattr(chosen, across)], "y": [chosen.jump], "marker": star, "hoverinfo": "skip"}
    xaxis, yaxis = (
        {"title": {"text": name}, "automargin": True, "showgrid": False}
        for name in (
            {"top": "Top level", "entry": "Entry level"}[across],
            "Levels that a claim costs",
        )
    )
    return style.figure([heat, mark], title, height=350, xaxis=xaxis, yaxis=yaxis)


def cross_chart(effects: pd.DataFrame) -> go.Figure:
    """A heat map of how one claim on each product changes next year's frequency of each.

    `effects` has `score` (the product with the claim), `product` (the one affected), the relativity
    `one_claim`, `p_value` and `found`. An effect that is not found is pale and in brackets.
    """
    heat = style.tiles(
        effects["score"],
        effects["product"],
        np.log(effects["one_claim"]) * effects["found"],
        style.changes(effects["one_claim"], effects["found"]),
        "A claim on %{x} moves %{y} by %{text}, p = %{customdata:.4f}",
        customdata=effects["p_value"],
        coloraxis="coloraxis",
    )
    axis = style.CATEGORIES | {"categoryorder": "category ascending", "showgrid": False}
    scale = style.risk_scale(max(float(np.abs(heat["z"]).max()), 0.01) * 1.3)
    return style.figure(
        [heat],
        "Next year’s frequency after a claim; in brackets where chance can explain it",
        height=150 + 48 * effects["product"].nunique(),
        xaxis=axis | {"title": {"text": "A claim on"}},
        yaxis=axis | {"autorange": "reversed"},
        coloraxis=scale | {"showscale": False},
    )


def path_chart(path: pd.DataFrame, periods: list[str], title: str) -> go.Figure:
    """One customer's score at the start of each period. A dot is a period with a claim.

    `path` has `product`, `period`, `score`, `claims` and `exposure`. `periods` orders the axis, and
    the period "next" follows them.
    """
    hover = "%{customdata[0]:.4~g}, then %{customdata[1]} claims in %{customdata[2]:.2f} years"
    products, traces = path.groupby("product", sort=False), []
    gap = 0.018 * path["score"].max()  # products often have the same score
    for at, ((product, held), colour) in enumerate(zip(products, cycle(style.SERIES))):
        drawn = held["score"] + gap * ((len(products) - 1) / 2 - at)
        line = style.line(style.texts(held["period"]), drawn, style.text(str(product)), colour)
        sizes = np.where(held["claims"] > 0, 13, 0)
        line |= {"mode": "lines+markers", "marker": {"size": sizes.tolist(), "opacity": 1}}
        line["customdata"] = held[["score", "claims", "exposure"]].to_numpy()
        traces.append(line | {"hovertemplate": hover})
    xaxis = style.CATEGORIES | {"categoryarray": style.texts([*periods, "next"])}
    return style.comparison(traces, title, 350, xaxis=xaxis, yaxis={"rangemode": "tozero"})
