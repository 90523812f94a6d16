"""GAM and GLM premiums side by side, after Henckaerts et al. (2018), figure 13."""

import pandas as pd
import plotly.graph_objects as go

from pricing_core.arrays import Floats
from pricing_core.charts import style

_SHARE_AXIS = {"tickformat": ".1~%", "hoverformat": ".2%", "automargin": True}


def sorted_chart(slices: pd.DataFrame, quantity: str) -> go.Figure:
    """The GAM premium in rising order, inside the spread of the same policies' GLM premiums.

    `slices` has a row for each slice of the policies: its `rank` from 0 to 1, its `gam` premium,
    and the GLM's quantiles `q05`, `q25`, `q75` and `q95`.
    """
    rank = slices["rank"]
    traces = [
        style.band(rank, slices[low], slices[high], style.faded(style.GLM, opacity))
        | {"name": name, "showlegend": True}
        for low, high, opacity, name in (
            ("q05", "q95", 0.25, "GLM, 90% of policies"),
            ("q25", "q75", 0.55, "GLM, 50%"),
        )
    ]
    return style.comparison(
        [*traces, style.line(rank, slices["gam"], "GAM", style.GAM)],
        f"Annual {quantity}",
        330,
        xaxis={"tickformat": ".0%", "title": {"text": f"Policies, in order of GAM {quantity}"}},
        yaxis={"tickformat": ",.4~r", "rangemode": "tozero", "automargin": True},
    )


def distribution_chart(bins: pd.DataFrame, quantity: str) -> go.Figure:
    """The distribution of each model's premiums.

    `bins` has the edges `low` and `high`, and the share of the policies under `gam` and `glm`.
    """
    middle = (bins["low"] + bins["high"]) / 2
    traces = [
        style.line(middle, bins[name.lower()], name, colour)
        | {"fill": "tozeroy", "fillcolor": style.faded(colour, 0.12)}
        for name, colour in (("GAM", style.GAM), ("GLM", style.GLM))
    ]
    title = f"Policies by annual {quantity}"
    return style.comparison(traces, title, xaxis={"tickformat": ",.4~r"}, yaxis=_SHARE_AXIS)


def difference_chart(bins: pd.DataFrame, quartiles: Floats) -> go.Figure:
    """The distribution of (GLM − GAM) / GAM, with its quartiles marked.

    `bins` has the edges `low` and `high`, and the `share` of the policies between them.
    """
    bars = style.binned(bins, "share") | {
        "marker": {"color": style.faded(style.GLM, 0.8), "line": {"width": 0}},
        "hovertemplate": "%{x}: %{y} of policies<extra></extra>",
    }
    return style.figure(
        [bars],
        "Policies by GLM against GAM, with quartiles",
        shapes=[style.vertical(quartile) for quartile in quartiles],
        xaxis={"tickformat": "+.1~%", "labelalias": {"+0%": "0%"}},
        yaxis=_SHARE_AXIS,
    )
