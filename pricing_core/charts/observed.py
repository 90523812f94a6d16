"""Charts of a portfolio's observed experience."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import make_colorscale

from pricing_core.charts import style


@dataclass(frozen=True)
class Measure:
    """How a column of experience is named, formatted and explained."""

    title: str
    format: str
    help: str


MEASURES = {
    "exposure": Measure("Exposure", ",.0f", "Years of cover."),
    "frequency": Measure("Frequency", ".1%", "Claims per year of exposure."),
    "severity": Measure("Severity", ",.0f", "Amount per claim."),
    "burning_cost": Measure("Burning cost", ",.0f", "Amount per year of exposure."),
}


def one_way_chart(
    levels: pd.DataFrame, measure: str, overall: float, *, ordered: bool
) -> go.Figure:
    """One measure by level, over the exposure, with the portfolio's value as a dotted line.

    `levels` has `level`, `exposure` and the column `measure`, a key of `MEASURES`. The levels are
    joined by a line if they are `ordered`.
    """
    labels, shown = style.texts(levels["level"]), MEASURES[measure]
    trace = style.line(labels, levels[measure], shown.title, style.OBSERVED)
    trace["mode"] = "lines+markers" if ordered else "markers"
    trace["marker"] = {"size": 6 if ordered else 10}
    formats = {"tickformat": shown.format.replace("%", "~%"), "hoverformat": shown.format}
    return style.over_exposure(
        [trace],
        {"x": labels, "y": levels["exposure"]},
        shown.title,
        formats | {"rangemode": "tozero"},
        xaxis=style.CATEGORIES | {"nticks": 10 if ordered else 0},
        shapes=[style.horizontal(overall, "y2")] if np.isfinite(overall) else [],
        height=360,
    )


def two_way_chart(cells: pd.DataFrame, measure: str, across: str, down: str) -> go.Figure:
    """A heat map of one measure for each combination of two factors' levels.

    `cells` has `across`, `down`, `policies`, `exposure`, `claims` and the column `measure`. It must
    hold every combination, with `across` running fastest. The colours span the 1% to 99% quantiles
    of the measure, weighted by exposure.
    """
    x, y, shown = cells["across"].unique(), cells["down"].unique(), MEASURES[measure]
    values = cells[measure].where(cells["policies"] > 0).to_numpy()
    known = np.isfinite(values)
    # The scale follows the well-exposed cells; the others are mostly noise.
    weights = cells["exposure"].to_numpy()[known]
    low, high = (
        np.quantile(values[known], [0.01, 0.99], weights=weights, method="inverted_cdf")
        if known.any()
        else (0, 1)
    )
    labels = [format(value, shown.format) if np.isfinite(value) else "" for value in values]
    heat = style.tiles(
        x,
        y,
        values.reshape(len(y), len(x)),
        np.reshape(labels, (len(y), len(x))).tolist(),
        "%{x}, %{y}: %{text}<br>%{customdata[0]:,.0f} years, %{customdata[1]:,.0f} claims",
        customdata=cells[["exposure", "claims"]].to_numpy().reshape(len(y), len(x), 2),
        textfont={"size": 12},
    )
    colours = make_colorscale(style.AMOUNT)
    heat |= {"colorscale": colours, "zmin": low, "zmax": high, "showscale": False}
    axis = style.CATEGORIES | {"showgrid": False}
    xaxis, yaxis = (axis | {"title": {"text": style.text(name)}} for name in (across, down))
    return style.figure([heat], shown.title, height=200 + 26 * len(y), xaxis=xaxis, yaxis=yaxis)


def counts_chart(shares: pd.DataFrame) -> go.Figure:
    """The `share` of the rows at each `level` of the number of claims."""
    bars = style.bars(style.texts(shares["level"]), shares["share"])
    xaxis = style.CATEGORIES | {"nticks": 8}
    return _distribution(bars, "Policies by number of claims", xaxis)


def exposures_chart(bins: pd.DataFrame) -> go.Figure:
    """The `share` of the rows by years of exposure, in bins from `low` to `high`."""
    return _distribution(style.binned(bins, "share"), "Policies by years of exposure", {})


def amounts_chart(bins: pd.DataFrame) -> go.Figure:
    """The `share` of the claims by average cost, in bins from `low` to `high` on a log axis."""
    low, high = bins["low"].to_numpy(), bins["high"].to_numpy()
    bars = style.binned(bins, "share")
    xaxis = {"type": "log", "tickformat": ",.3~r", "dtick": 1 if high[-1] > 100 * low[0] else "D2"}
    return _distribution(bars, "Claims by average cost", xaxis)


def _distribution(bars: style.Trace, title: str, xaxis: dict[str, Any]) -> go.Figure:
    bars |= {
        "marker": {"color": style.OBSERVED, "line": {"width": 0}},
        "hovertemplate": "%{x}: %{y:.2%}<extra></extra>",
    }
    yaxis = {"tickformat": ".1~%", "automargin": True}
    return style.figure([bars], title, height=340, xaxis=xaxis, yaxis=yaxis)
