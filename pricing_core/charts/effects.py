"""Charts of effects as relativities: smooths with their classes, levels, and interactions."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from pricing_core.analysis.effects import Curve, Surface
from pricing_core.charts import style
from pricing_core.charts.style import Trace
from pricing_core.errors import percent

_COLOURS = {"GAM": style.GAM, "GLM": style.GLM}


def curve_chart(curve: Curve, steps: pd.DataFrame | None = None) -> go.Figure:
    """A smooth with its band, over the exposure and, if given, with the GLM's steps and cuts.

    `steps` has a row for each class, ascending: `level`, `relativity`, and finite edges `low` and
    `high`.
    """
    line = curve.line
    x, seen = line["value"], line[line["value"].between(*curve.view)]
    smooth = style.line(x, line["relativity"] - 1, "GAM", style.GAM)
    smooth["customdata"] = line[["lower", "upper"]].to_numpy() - 1
    smooth["hovertemplate"] = "%{y} (%{customdata[0]:.1%} to %{customdata[1]:.1%})"
    traces = [
        style.band(x, line["lower"] - 1, line["upper"] - 1, style.faded(style.GAM, 0.18)),
        smooth,
    ]
    # A band that flares where there is no data must not flatten the curve.
    low, high = seen["relativity"].min(), seen["relativity"].max()
    room = max(0.3 * (high - low), float((seen["upper"] - seen["lower"]).median()))
    low, high = max(seen["lower"].min(), low - room), min(seen["upper"].max(), high + room)
    title = curve.name
    if steps is not None:
        edges = steps[["low", "high"]].to_numpy().ravel()
        stairs = style.line(edges, np.repeat(steps["relativity"] - 1, 2), "GLM", style.GLM)
        at = np.searchsorted(steps["low"][1:], x, "right")
        hover = stairs | {
            "x": x,
            "y": steps["relativity"].to_numpy()[at] - 1,
            "text": style.texts(steps["level"].to_numpy()[at]),
            "hovertemplate": "%{y} (%{text})",
            "line": {"color": style.GLM, "width": 0},
        }
        traces += [stairs | {"hoverinfo": "skip"}, hover]
        cuts = np.repeat(steps["low"].to_numpy()[1:], 3)
        guides = style.line(cuts, np.resize([-2, 2 * high, np.nan], len(cuts)), "Cuts", style.GUIDE)
        guides["line"] |= {"width": 1, "dash": "dot"}
        traces.insert(0, guides | {"hoverinfo": "skip"})
        low, high = min(low, steps["relativity"].min()), max(high, steps["relativity"].max())
        title += f" · {len(steps)} classes" if len(steps) > 1 else " · one class, not in the tariff"
    bars, yaxis = style.silhouette(curve.bars, "exposure"), style.relativity_axis(low, high)
    return style.over_exposure(traces, bars, title, yaxis, xaxis=curve_axis(curve))


def curve_axis(curve: Curve) -> Trace:
    """The x axis for a curve's view."""
    left, right = np.log10(curve.view) if curve.logarithmic else curve.view
    margin = 0.02 * (right - left)
    axis: Trace = {"range": [left - margin, right + margin], "hoverformat": ",.4~r"}
    return axis | ({"type": "log", "dtick": 1} if curve.logarithmic else {})


def engines_chart(native: Curve, reference: Curve) -> go.Figure:
    """The native engine's smooth and band, with the reference engine's curve over it."""
    x, change = reference.line["value"], reference.line["relativity"] - 1
    line = style.line(x, change, "pyGAM", style.OBSERVED, dash="dash")
    return curve_chart(native).add_trace(line | {"yaxis": "y2"}).update_layout(showlegend=True)


def greedy_chart(shape: Curve | Surface, leaves: pd.DataFrame, error: float) -> go.Figure:
    """A smooth or an interaction with the leaves of a greedy tree in place of its classes.

    `leaves` has the columns of a `Box`, `level` and `relativity`. `error` is the tree's mean
    squared error over that of the tariff's classes, and goes into the title.
    """
    if isinstance(shape, Surface):
        figure = surface_chart(shape, leaves)
    else:
        low, high = shape.line["value"].iloc[[0, -1]]
        edges = {end: leaves[f"x_{end}"].clip(low, high) for end in ("low", "high")}
        figure = curve_chart(shape, leaves.assign(**edges))
    name = " × ".join(shape.names) if isinstance(shape, Surface) else shape.name
    title = f"{name} · greedy, error {percent(error)}"
    figure.update_traces(line_color=style.OBSERVED, name="Tree", selector={"name": "GLM"})
    return figure.update_layout(title={"text": style.text(title)})


def levels_chart(title: str, series: Mapping[str, pd.DataFrame]) -> go.Figure:
    """Relativities by level with their intervals, side by side for one or more named series.

    Each frame has `level`, `relativity`, `lower` and `upper`. The longest also gives the
    `exposure`. Series named "GAM" and "GLM" get those models' colours.
    """
    first = max(series.values(), key=len)
    labels, crowded = style.texts(first["level"]), len(first) > 25
    traces: list[Trace] = []
    others = cycle(style.SERIES if len(series) > 1 else [style.GLM])
    for name, levels in series.items():
        colour, relativity = _COLOURS.get(name) or next(others), levels["relativity"]
        up, down = levels["upper"] - relativity, relativity - levels["lower"]
        error: Trace = {"array": up, "arrayminus": down}
        error |= {"color": style.faded(colour, 0.55), "width": 0 if crowded else 5}
        marker = {"color": colour, "size": 5 if crowded else 10}
        dots = style.dots(style.texts(levels["level"]), relativity - 1, marker, error_y=error)
        traces.append(dots | {"type": "scatter", "name": style.text(name), "offsetgroup": name})
    both = pd.concat(series.values())
    low, high = both["relativity"].min(), both["relativity"].max()
    room = max(high - low, 2 * float(np.nanmax([(both["upper"] - both["lower"]).median(), 0])))
    yaxis = style.relativity_axis(
        np.fmax(both["lower"].min(), low - room), np.fmin(both["upper"].max(), high + room)
    )
    xaxis = style.CATEGORIES | {"nticks": 9 if crowded else 0}
    bars = {"x": labels, "y": first["exposure"]}
    return style.over_exposure(
        traces, bars, title, yaxis, xaxis=xaxis, scattermode="group", scattergap=0.7
    )


def periods_chart(lines: pd.DataFrame, title: str) -> go.Figure:
    """One factor's levels with a series for each `period`."""
    series = {str(period): levels for period, levels in lines.groupby("period", sort=False)}
    return levels_chart(title, series).update_layout(showlegend=True)


def surface_chart(surface: Surface, rectangles: pd.DataFrame | None = None) -> go.Figure:
    """An interaction and, if given, the outlines of its classes with their GLM relativities.

    `rectangles` has `x_low`, `x_high`, `y_low`, `y_high`, `level` and `relativity`.
    """
    heat: Trace = {
        "type": "heatmap",
        "x": surface.x,
        "y": surface.y,
        "z": np.log(surface.relativity).astype(np.float32),
        "customdata": (surface.relativity - 1).astype(np.float32),
        "coloraxis": "coloraxis",
        "zsmooth": "best",
        "hovertemplate": "%{x:,.3~r}, %{y:,.3~r}: %{customdata:.1%}<extra></extra>",
    }
    title = " × ".join(surface.names)
    if rectangles is None:
        return _plane([heat], surface, title)
    outlines = _rectangles(surface, rectangles, filled=False)
    size = f"{len(rectangles)} rectangles" if len(rectangles) > 1 else "one class"
    return _plane([heat, *outlines], surface, f"{title} · {size}")


def rectangles_chart(surface: Surface, rectangles: pd.DataFrame) -> go.Figure:
    """An interaction's classes, filled by GLM relativity on the colour scale of its surface.

    `rectangles` is as in `surface_chart`.
    """
    traces = _rectangles(surface, rectangles, filled=True)
    return _plane(traces, surface, " × ".join(surface.names) + " · GLM")


def grid_chart(cells: pd.DataFrame, title: str) -> go.Figure:
    """An interaction's relativity in each cell of a grid, whose axes are named as its columns."""
    logs = np.log(cells.to_numpy())
    heat: Trace = {
        "type": "heatmap",
        "x": style.texts(cells.columns),
        "y": style.texts(cells.index),
        "z": logs.astype(np.float32),
        "customdata": np.expm1(logs).astype(np.float32),
        "coloraxis": "coloraxis",
        "hoverongaps": False,
        "hovertemplate": "%{x}, %{y}: %{customdata:.1%}<extra></extra>",
    }
    xaxis, yaxis = (
        {"type": "category", "showgrid": False, "automargin": True, "nticks": 7}
        | {"title": {"text": style.text(str(axis.name)), "standoff": 6}}
        for axis in (cells.columns, cells.index)
    )
    scale = style.risk_scale(max(float(np.nanmax(np.abs(logs))), 0.05))
    margin = {"l": 48, "r": 62, "t": 36, "b": 44}
    return style.figure([heat], title, xaxis=xaxis, yaxis=yaxis, coloraxis=scale, margin=margin)


def _reach(surface: Surface) -> float:
    """The end of a surface's colour scale: the 95% quantile of |log relativity|, at least 0.01."""
    return max(float(np.quantile(np.abs(np.log(surface.relativity)), 0.95)), 0.01)


def _plane(traces: list[Trace], surface: Surface, title: str) -> go.Figure:
    xaxis, yaxis = (
        {
            "range": [values[0], values[-1]],
            "title": {"text": style.text(name), "standoff": 10},
            "showgrid": False,
        }
        for name, values in zip(surface.names, (surface.x, surface.y), strict=True)
    )
    scale = style.risk_scale(_reach(surface))
    margin = {"l": 48, "r": 62, "t": 36, "b": 44, "autoexpand": False}
    return style.figure(traces, title, xaxis=xaxis, yaxis=yaxis, coloraxis=scale, margin=margin)


def _rectangles(surface: Surface, rectangles: pd.DataFrame, *, filled: bool) -> list[Trace]:
    """Traces for the rectangles, cut to the surface's range, and labelled where there is room."""
    x = rectangles[["x_low", "x_high"]].to_numpy().clip(surface.x[0], surface.x[-1])
    y = rectangles[["y_low", "y_high"]].to_numpy().clip(surface.y[0], surface.y[-1])
    gap = np.full((len(x), 1), np.nan)
    across, up = np.hstack([x[:, [0, 1, 1, 0, 0]], gap]), np.hstack([y[:, [0, 0, 1, 1, 0]], gap])
    logs = np.log(rectangles["relativity"].to_numpy())
    outline = {"mode": "lines", "line": {"color": style.INK, "width": 1}, "hoverinfo": "skip"}
    traces: list[Trace] = [outline | {"x": across.ravel(), "y": up.ravel()}]
    if filled:
        position = logs / _reach(surface) / 2 + 0.5
        colours = sample_colorscale(style.RISK, position.clip(0, 1).tolist())
        traces = [
            outline | {"x": xs, "y": ys, "fill": "toself", "fillcolor": colour}
            for xs, ys, colour in zip(across, up, colours, strict=True)
        ]
    labels = [percent(value) for value in rectangles["relativity"]]
    wide = np.ptp(x, axis=1) > 0.13 * np.ptp(surface.x)
    tall = np.ptp(y, axis=1) > 0.08 * np.ptp(surface.y)
    marker = {"color": logs, "coloraxis": "coloraxis", "opacity": 0, "size": 24}
    named = zip(style.texts(rectangles["level"]), labels, strict=True)
    centres = style.dots(
        x.mean(axis=1),
        y.mean(axis=1),
        marker,
        mode="markers+text",
        text=np.where(wide & tall, labels, "").tolist(),
        textfont={"color": style.INK, "size": 12},
        hovertext=[f"{level}: {label}" for level, label in named],
        hoverinfo="text",
    )
    return [*traces, centres]
