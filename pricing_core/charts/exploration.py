"""Charts of claim laws and of the screening of factors."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import make_colorscale

from pricing_core.charts import style
from pricing_core.charts.style import Trace

_LOG: Trace = {
    "type": "log",
    "dtick": 1,
    "tickformat": ",~r",
    "hoverformat": ",.4~r",
    "automargin": True,
}


def density_chart(bins: pd.DataFrame, laws: Sequence[str]) -> go.Figure:
    """The observed distribution of claim sizes on a log axis, with a line for each fitted law.

    `bins` has the edges `low` and `high`, and each bin's share of the claims under `observed` and
    under each law's name.
    """
    middle = np.sqrt(bins["low"] * bins["high"])
    lines = [style.line(middle, bins[law], law, c) for law, c in zip(laws, cycle(style.SERIES))]
    observed = style.silhouette(bins, "observed") | {"showlegend": False, "hoverinfo": "skip"}
    title, layout = "Share of the claims by size", {"xaxis": _LOG, "yaxis": style.PERCENT}
    return style.figure(
        [observed, *lines], title, height=320, showlegend=True, legend=style.INSIDE, **layout
    )


def qq_chart(quantiles: pd.DataFrame, laws: Sequence[str]) -> go.Figure:
    """Each law's quantiles against the observed ones, on log axes.

    `quantiles` has the column `observed`, ascending, and one for each law.
    """
    diagonal = style.diagonal(*quantiles["observed"].iloc[[0, -1]])
    dots = [
        style.dots(quantiles["observed"], quantiles[law], {"color": colour, "size": 5}, name=law)
        for law, colour in zip(laws, cycle(style.SERIES))
    ]
    xaxis, yaxis = (_LOG | {"title": {"text": name}} for name in ("Observed", "Law"))
    title = "Quantiles (QQ plot)"
    return style.figure([diagonal, *dots], title, height=320, xaxis=xaxis, yaxis=yaxis)


def mean_excess_chart(excess: pd.DataFrame, threshold: float | None) -> go.Figure:
    """The mean excess over each threshold with its 95% band, and the threshold in use.

    `excess` has `threshold`, the mean `excess` with its `std_error`, the `claims` above the
    threshold, and the `share` of the losses that lies above it.
    """
    x, mean, spread = excess["threshold"], excess["excess"], 1.96 * excess["std_error"]
    line = style.line(x, mean, "", style.OBSERVED) | {
        "customdata": excess[["claims", "share"]].to_numpy(),
        "hovertemplate": "Over %{x}: %{y} on average<br>%{customdata[0]:,} policies, "
        "%{customdata[1]:.1%} of the losses<extra></extra>",
    }
    lower, upper = (mean - spread).clip(lower=0), mean + spread
    band = style.band(x, lower, upper, style.faded(style.OBSERVED, 0.18))
    return style.figure(
        [band, line],
        "Mean excess over a threshold",
        height=320,
        shapes=[style.vertical(threshold)] if threshold else [],
        xaxis={"tickformat": ",.0f"},
        yaxis={"tickformat": ",.0f", "automargin": True},
    )


def count_laws_chart(counts: pd.DataFrame) -> go.Figure:
    """Rows by number of claims on a log scale, and the number that each law expects.

    `counts` has `claims` and `observed`, followed by a column for each law. An expected number
    under 0.1 is drawn at 0.1.
    """
    x, grey = counts["claims"], {"color": style.EXPOSURE}
    expected = counts.iloc[:, 2:].clip(lower=0.1)
    dots = [
        style.dots(x, expected[law], {"color": colour, "size": 9}, name=law, offsetgroup=law)
        for law, colour in zip(expected.columns, style.SERIES, strict=False)
    ]
    return style.comparison(
        [style.bars(x, counts["observed"], name="Observed", marker=grey), *dots],
        "Policies by number of claims",
        320,
        legend=style.INSIDE | {"x": 1, "xanchor": "right"},
        xaxis={"type": "category"},
        yaxis=_LOG,
    )


def matrix_chart(matrix: pd.DataFrame, title: str, *, signed: bool) -> go.Figure:
    """A heat map of a square matrix of associations, showing the part below the diagonal.

    The colours run from −1 to 1 if `signed`, and otherwise from 0 to 1.
    """
    names = matrix.columns
    values = np.where(np.tri(len(matrix), k=-1, dtype=bool), matrix.round(2) + 0.0, np.nan)[1:, :-1]
    shown = np.where(np.isnan(values), "", np.char.mod("%.2f", values))
    heat = style.tiles(names[:-1], names[1:], values, shown, "%{y} and %{x}: %{z:.2f}")
    heat |= {"texttemplate": "%{text}" if len(names) <= 14 else "", "showscale": False}
    colours = make_colorscale(style.RISK if signed else style.AMOUNT)
    heat |= {"colorscale": colours, "zmin": -1 if signed else 0, "zmax": 1}
    return style.figure([heat], title, height=420, xaxis=style.CATEGORIES, yaxis=style.ROWS)


def embedding_chart(points: pd.DataFrame, labels: Sequence[str], title: str) -> go.Figure:
    """Policies at their t-SNE `x` and `y`, coloured by their `group`, a position in `labels`."""
    traces = [
        style.dots(held["x"], held["y"], {"color": colour, "size": 6, "opacity": 0.75})
        | {"name": style.text(label), "hoverinfo": "name"}
        for (code, label), colour in zip(enumerate(labels), cycle(style.SERIES))
        if len(held := points[points["group"] == code])
    ]
    hidden = {"visible": False}
    return style.figure(traces, title, height=460, showlegend=True, xaxis=hidden, yaxis=hidden)
