"""One factor's chart: exposure, observations, the GAM with its band, and the tariff's steps."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pricing_core.analysis.profiles import Profile
from pricing_core.charts import style
from pricing_core.charts.effects import curve_axis
from pricing_core.charts.style import Trace
from pricing_core.errors import percent

CURRENT = "#8791A0"
Reach = tuple[float, float]


def tariff_colour(quantity: str) -> str:
    """The premium's tariff is the sold one, and has that colour."""
    return style.SOLD if quantity == "premium" else style.GLM


def reach(profile: Profile) -> Reach:
    """The relativities that a profile's chart must hold.

    Wide intervals and stray observations are cut off, so that they do not flatten the rest.
    """
    curve, seen = profile.curve, profile.observed
    line = curve.line[curve.line["value"].between(*curve.view)] if curve else _drawn(profile)
    seen = (seen if curve else seen.iloc[profile.drawn]).dropna()
    low, high = line["relativity"].min(), line["relativity"].max()
    if not profile.in_gam and len(seen):  # the observations are then all that there is to see
        low, high = min(low, seen["relativity"].min()), max(high, seen["relativity"].max())
    room = max(0.35 * (high - low), float((seen["upper"] - seen["lower"]).median()), 0.02)
    ends = np.concatenate([line["lower"], line["upper"], seen["relativity"]])
    return float(max(ends.min(), low - room)), float(min(ends.max(), high + room))


def widened(within: Reach, profile: Profile, *steps: pd.DataFrame | None) -> Reach:
    """A reach that holds these steps too. It stays as it is if they fit into its margin."""
    (low, high), span = within, within[1] - within[0]
    for frame in (frame for frame in steps if frame is not None):
        seen = frame["low"].to_numpy() <= profile.curve.view[1] if profile.curve else profile.drawn
        held = frame["relativity"].to_numpy()[seen]
        low = float(held.min()) if held.min() < low - 0.18 * span else low
        high = float(held.max() + 0.1 * span) if held.max() > high + 0.04 * span else high
    return low, high


def factor_chart(
    profile: Profile,
    title: str,
    within: Reach,
    *,
    steps: pd.DataFrame | None,
    current: pd.DataFrame | None = None,
    colour: str = style.GLM,
    height: int = 270,
    legend: bool = True,
) -> go.Figure:
    """Relativities against the average policy. `steps` and `current` are from `Rates.steps`.

    Without `steps` the legend still has the tariff, for a page that draws them itself.
    """
    traces, curve = list[Trace](), profile.curve
    if profile.in_gam and curve:
        x, ends = curve.line["value"], (curve.line["lower"] - 1, curve.line["upper"] - 1)
        traces.append(style.band(x, *ends, style.faded(style.GAM, 0.18)))
        traces.append(style.line(x, curve.line["relativity"] - 1, "GAM", style.GAM, width=2))
    elif profile.in_gam:
        traces.append(_dots(_x(profile), _drawn(profile), "GAM", style.GAM))
    if current is not None:
        traces.append(_stairs(profile, current, "In force", CURRENT))
    blank = style.line([None], [None], "Tariff", colour) | {"offsetgroup": "Tariff"}
    traces.append(blank if steps is None else _stairs(profile, steps, "Tariff", colour))
    seen = profile.observed if curve else profile.observed.iloc[profile.drawn]
    traces.append(_dots(_x(profile), seen, "Observed", style.OBSERVED))
    if not legend:  # a small chart has no room for two kinds of interval
        traces[-1]["error_y"]["visible"] = not profile.in_gam
        traces[-1]["marker"]["size"] = 4 if len(seen) > 15 else 6
    return _over_exposure(profile, traces, title, style.relativity_axis(*within), height, legend)


def averages_chart(
    profile: Profile, averages: pd.DataFrame, title: str, colour: str, height: int = 270
) -> go.Figure:
    """Observed against fitted means, from `Rates.averages`."""
    frame, x = averages if profile.curve else averages.iloc[profile.drawn], _x(profile)
    series = {"gam": ("GAM", style.GAM), "current": ("In force", CURRENT)}
    series = {k: v for k, v in series.items() if k in frame} | {"tariff": ("Tariff", colour)}
    traces = [style.line(x, frame[key], *look, width=2) for key, look in series.items()]
    for trace in () if profile.curve else traces:
        trace |= {"mode": "markers", "marker": _dash(profile, trace["line"]["color"])}
    error = {"array": frame["error"], "color": style.faded(style.OBSERVED, 0.45), "width": 0}
    marker = {"color": style.OBSERVED, "size": 7}
    traces.append(style.dots(x, frame["observed"], marker, error_y=error, name="Observed"))
    top = 1.15 * max(frame[list(series)].max().max(), frame["observed"].quantile(0.9))
    yaxis = {"range": [0, top], "tickformat": ",.3~r", "hoverformat": ",.4~r"}
    return _over_exposure(profile, traces, title, yaxis, height, legend=True)


def importance_chart(spreads: pd.DataFrame, title: str, height: int) -> go.Figure:
    """For each `factor`, a bar from its `lowest` to its `highest` relativity, with their names.

    `cheapest` and `dearest` are the classes at its ends.
    """
    names, traces = style.texts(spreads["factor"]), []
    for end, name, colour in (("lowest", "cheapest", 1), ("highest", "dearest", -2)):
        words = [
            f"{percent(value)}  {style.text(label)}"
            for value, label in zip(spreads[end], spreads[name], strict=True)
        ]
        bars = style.bars(
            np.log(spreads[end]), names, orientation="h", text=words, hoverinfo="skip"
        )
        traces.append(bars | {"marker": {"color": style.RISK[colour]}, "textposition": "outside"})
    low, high = np.log(spreads["lowest"].min()), np.log(spreads["highest"].max())
    room = 0.55 * (high - low)
    xaxis = {"visible": False, "range": [low - room, high + room]}
    yaxis = style.ROWS | {"tickfont": {"size": 15}}
    traces = [trace | {"textfont": {"size": 14}, "cliponaxis": False} for trace in traces]
    return style.figure(traces, title, height=height, xaxis=xaxis, yaxis=yaxis, barmode="overlay")


def _drawn(profile: Profile) -> pd.DataFrame:
    return profile.cells.iloc[profile.drawn]


def _x(profile: Profile) -> "pd.Series[float] | list[str]":
    return profile.observed["value"] if profile.curve else style.texts(_drawn(profile)["level"])


def _dots(x: object, frame: pd.DataFrame, name: str, colour: str) -> Trace:
    values = frame["relativity"]
    error: Trace = {"array": frame["upper"] - values, "arrayminus": values - frame["lower"]}
    error |= {"color": style.faded(colour, 0.4), "width": 0, "thickness": 1.5}
    marker = {"color": colour, "size": 5 if len(frame) > 15 else 8}
    return style.dots(x, values - 1, marker, error_y=error, name=name, offsetgroup=name)


def _dash(profile: Profile, colour: str) -> Trace:
    size = int(np.clip(200 / len(profile.drawn), 6, 26))
    return {"symbol": "line-ew", "size": size, "line": {"color": colour, "width": 2.5}}


def _stairs(profile: Profile, steps: pd.DataFrame, name: str, colour: str) -> Trace:
    if profile.curve is None:
        changes = steps["relativity"].iloc[profile.drawn] - 1
        return style.dots(
            _x(profile), changes, _dash(profile, colour), name=name, offsetgroup="Tariff"
        )
    edges, changes = steps[["low", "high"]].to_numpy().ravel(), steps["relativity"].repeat(2) - 1
    dash = {"dash": "dash", "width": 2} if colour == CURRENT else {}
    return style.line(edges, changes, name, colour, **dash) | {"hoverinfo": "skip"}


def _over_exposure(
    profile: Profile, traces: list[Trace], title: str, yaxis: Trace, height: int, legend: bool
) -> go.Figure:
    if curve := profile.curve:
        bars, xaxis = style.silhouette(curve.bars, "exposure"), curve_axis(curve)
    else:
        bars = {"x": _x(profile), "y": _drawn(profile)["exposure"], "width": 0.7, "offset": -0.35}
        xaxis = style.CATEGORIES | {"nticks": 14 if len(profile.drawn) > 25 else 0}
    corner = {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yref": "container"}
    return style.over_exposure(
        traces,
        bars,
        title,
        yaxis | {"fixedrange": True},
        xaxis=xaxis | {"fixedrange": True},
        height=height,
        showlegend=legend,
        legend=corner
        | {"yanchor": "top", "itemwidth": 30, "itemclick": False, "itemdoubleclick": False},
        scattermode="overlay" if curve else "group",
        scattergap=0.7,
    )
