"""Colours and layout that all charts share. They read on light and dark backgrounds alike."""

from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import make_colorscale

from pricing_core.errors import percent

Trace = dict[str, Any]

# Blue and orange stay apart in every common form of colour blindness.
GAM = "#2F7FC1"
GLM = "#E07B12"
SOLD = "#8659B5"
OBSERVED = "#14967F"
SERIES = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8791A0"]
"""Okabe and Ito's colours, for series that are not models."""
EXPOSURE = "rgba(135, 145, 160, 0.30)"
GUIDE = "rgba(135, 145, 160, 0.75)"
INK = "#1F2933"
"""For marks on top of a colour scale, which is light in both themes."""

_BLUES = ["#2166AC", "#4393C3", "#92C5DE", "#D1E5F0"]
_REDS = ["#FDDBC7", "#F4A582", "#D6604D", "#B2182B"]
RISK = [*_BLUES, "#F4F1EC", *_REDS]
"""ColorBrewer's RdBu, from low risk to high."""
AMOUNT = ["#E6F4EF", "#B2E2D4", "#73C6B0", "#36A28B", "#137A6B", "#0A4F4A"]
"""Greens from light to dark, for a quantity that has no neutral middle."""

CATEGORIES: Trace = {"type": "category", "automargin": True}
"""An axis of labels, also where they look like numbers."""
ROWS: Trace = CATEGORIES | {"autorange": "reversed", "showgrid": False}
"""The same for a y axis that is read from the top down."""
PERCENT: Trace = {"tickformat": ".0%", "hoverformat": ".1%"}
ZERO_LINE: Trace = {"zeroline": True, "zerolinecolor": GUIDE}
INSIDE: Trace = {"x": 0.02, "y": 1, "bgcolor": "rgba(0, 0, 0, 0)"}
"""A legend in the top left corner of the plot."""
_DOTTED = {"color": GUIDE, "width": 1, "dash": "dot"}

_AXIS: dict[str, Any] = {
    "gridcolor": "rgba(135, 145, 160, 0.18)",
    "zeroline": False,
    "tickfont": {"size": 12},
}


def text(value: str) -> str:
    """Escape a user's name or level, so that plotly does not read it as HTML."""
    return escape(value, quote=False)


def texts(values: Iterable[str]) -> list[str]:
    """Escape several names or levels, as `text` does."""
    return [text(value) for value in values]


def faded(colour: str, opacity: float) -> str:
    """A `#rrggbb` colour as `rgba(…)`, with an opacity from 0 to 1."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red}, {green}, {blue}, {opacity})"


def figure(traces: list[Trace], title: str, *, height: int = 270, **layout: Any) -> go.Figure:
    """A figure with the common layout. `title` is plain text.

    A key of `layout` replaces the common one whole, but an axis is merged with its defaults.
    """
    common: dict[str, Any] = {
        "title": {
            "text": text(title),
            "x": 0,
            "xref": "container",
            "y": 1,
            "yanchor": "top",
            "pad": {"t": 6, "l": 2},
            "font": {"size": 15, "weight": 600},
        },
        "height": height,
        "margin": {"l": 48, "r": 8, "t": 36, "b": 24, "pad": 3},
        "showlegend": False,
        "legend": {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"},
        "paper_bgcolor": "rgba(0, 0, 0, 0)",
        "plot_bgcolor": "rgba(0, 0, 0, 0)",
        "modebar": {"bgcolor": "rgba(0, 0, 0, 0)", "color": GUIDE, "activecolor": GAM},
        "template": {},
    }
    layout = common | layout
    for name in ("xaxis", "yaxis", "yaxis2"):
        if name != "yaxis2" or name in layout:
            layout[name] = _AXIS | {"showgrid": name != "xaxis"} | layout.get(name, {})
    # Validation would take half the time of a slider move; the tests do it instead.
    return go.Figure({"data": traces, "layout": layout}, _validate=False)


def comparison(traces: list[Trace], title: str, height: int = 270, **layout: Any) -> go.Figure:
    """A figure of several series, with a legend and one hover box for all of them."""
    return figure(traces, title, height=height, showlegend=True, hovermode="x unified", **layout)


def over_exposure(
    traces: list[Trace], exposure: Trace, title: str, yaxis: dict[str, Any], **layout: Any
) -> go.Figure:
    """A figure whose lower part shows exposure bars behind the traces.

    `exposure` has the bars' `x` and `y`, or is a `silhouette`. It takes the hidden first y axis.
    The traces go on `y2`, which `yaxis` lays out, and so must anything that is added later.
    """
    grey: Trace = {"type": "bar", "marker": {"color": EXPOSURE}} if "fill" not in exposure else {}
    grey |= exposure | {
        "name": "Exposure",
        "hovertemplate": "%{y:,.0f} years<extra>Exposure</extra>",
        "showlegend": False,
    }
    return figure(
        [grey, *(trace | {"yaxis": "y2"} for trace in traces)],
        title,
        yaxis={"visible": False, "fixedrange": True, "range": [0, 3.6 * np.max(grey["y"])]},
        yaxis2={"overlaying": "y", "side": "left", "tickmode": "auto"} | yaxis,
        hovermode="x unified",
        **layout,
    )


_IMPOSSIBLE = {f"−{tick}%": " " for tick in (120, 150, *range(200, 1001, 100))}
"""Ticks in the room that is left for the bars."""


def relativity_axis(low: float, high: float) -> dict[str, Any]:
    """A y axis in per cent for the relativities from `low` to `high`, drawn as relativity − 1.

    It always includes 0%, and leaves room for the exposure bars underneath.
    """
    low, high = min(low, 0.99) - 1, max(high, 1.01) - 1
    span = high - low
    return {
        "range": [low - 0.22 * span, high + 0.06 * span],
        "tickformat": "+.1~%",
        "hoverformat": ".1%",
        "labelalias": {"+0%": "0%", "−0%": "0%"} | (_IMPOSSIBLE if low - 0.22 * span < -1 else {}),
        "nticks": 8,
        **ZERO_LINE,
    }


def binned(bins: pd.DataFrame, column: str) -> Trace:
    """A trace of bars, each from `low` to `high`, with the heights in `column`."""
    low, high = bins["low"].to_numpy(), bins["high"].to_numpy()
    return bars((low + high) / 2, bins[column].to_numpy(), width=high - low)


def silhouette(bins: pd.DataFrame, column: str) -> Trace:
    """Adjoining bars like those of `binned`, as one grey shape that a browser draws far quicker."""
    return {
        "x": np.append(bins["low"], bins["high"].iloc[-1]),
        "y": np.append(bins[column], 0),
        "mode": "lines",
        "line": {"shape": "hv", "width": 0, "color": EXPOSURE},
        "fill": "tozeroy",
        "fillcolor": EXPOSURE,
    }


def band(x: pd.Series, lower: pd.Series, upper: pd.Series, colour: str) -> Trace:
    """The area between two lines."""
    return {
        "type": "scatter",
        "x": np.concatenate([x, x[::-1]]),
        "y": np.concatenate([upper, lower[::-1]]),
        "mode": "none",
        "fill": "toself",
        "fillcolor": colour,
        "hoverinfo": "skip",
        "showlegend": False,
    }


def line(x: Any, y: Any, name: str, colour: str, **stroke: Any) -> Trace:
    """A line. `stroke` holds further keys of its style, such as `dash` or another `width`."""
    style = {"color": colour, "width": 2.5, **stroke}
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "name": name, "line": style}


def dots(x: Any, y: Any, marker: Trace, **more: Any) -> Trace:
    """Markers. `more` holds further keys of the trace."""
    return {"mode": "markers", "x": x, "y": y, "marker": marker, **more}


def ring(colour: str, size: int, width: float = 2) -> Trace:
    """A marker that is an open circle."""
    return {"symbol": "circle-open", "size": size, "color": colour, "line": {"width": width}}


def bars(x: Any, y: Any, **more: Any) -> Trace:
    """Bars. `more` holds further keys of the trace."""
    return {"type": "bar", "x": x, "y": y, **more}


def tiles(x: Iterable[str], y: Iterable[str], z: Any, text: Any, hover: str, **more: Any) -> Trace:
    """A heat map of labelled tiles, with `text` on each. `hover` is a plotly template."""
    cells = {"type": "heatmap", "x": texts(x), "y": texts(y), "z": z, "xgap": 2, "ygap": 2}
    words = {"text": text, "texttemplate": "%{text}", "hovertemplate": f"{hover}<extra></extra>"}
    return cells | words | {"hoverongaps": False} | more


def changes(relativities: Iterable[float], sure: Iterable[bool]) -> list[str]:
    """Each relativity as a change in per cent, in brackets unless it is `sure`."""
    pairs = zip(map(percent, relativities), sure, strict=True)
    return [shown if is_sure else f"({shown})" for shown, is_sure in pairs]


def diagonal(low: float, high: float) -> Trace:
    """A dotted guide along y = x."""
    ends = {"x": [low, high], "y": [low, high]}
    return {"mode": "lines", "line": _DOTTED, "hoverinfo": "skip", "showlegend": False, **ends}


def vertical(x: float) -> dict[str, Any]:
    """A dotted guide from the bottom of a chart to its top."""
    return {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": _DOTTED}


def horizontal(y: float, axis: str = "y") -> dict[str, Any]:
    """A dotted guide from the left of a chart to its right."""
    return vertical(0) | {"xref": "paper", "x1": 1, "yref": axis, "y0": y, "y1": y}


def risk_scale(reach: float) -> dict[str, Any]:
    """A colour axis for log relativities within ±reach, labelled in per cent."""
    ticks = np.linspace(-reach, reach, 5)
    labels = [percent(value, int(reach < 0.05)) for value in np.exp(ticks)]
    bar = {"tickvals": ticks, "ticktext": labels, "thickness": 10, "outlinewidth": 0, "len": 0.85}
    return {"colorscale": make_colorscale(RISK), "cmin": -reach, "cmax": reach, "colorbar": bar}
