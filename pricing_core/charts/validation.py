"""Charts of the validation: gains, curves, lift, residuals, importance, profiles and stability.

A `key` names a compared model, as in `TITLES`.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pricing_core.charts import style
from pricing_core.charts.style import Trace
from pricing_core.validation.compared import TITLES
from pricing_core.validation.lift import Residuals

COLOURS = {
    "flat": "#8791A0",
    "deciles": "#A08A5B",
    "glm": style.GLM,
    "technical": "#EDB878",
    "gam": style.GAM,
    "boosting": "#C2559B",
    "forest": "#6B9E3A",
    "log_forest": "#4FB3C4",
}
_NUMBERS: Trace = {"tickformat": ",.3~r", "hoverformat": ",.4~r", "automargin": True}


def gains_chart(measures: pd.DataFrame) -> go.Figure:
    """The share of a flat rate's deviance that each model removes, on test and training rows.

    `measures` is one quantity's rows of `Validation.measures`: `model`, `part` and `deviance`.
    """
    deviance = measures.pivot(index="model", columns="part", values="deviance")
    keys = [key for key in TITLES if key in deviance.index and key != "flat"]
    gains = (1 - deviance / deviance.loc["flat"]).loc[keys]
    names, colours = [TITLES[key] for key in keys], [COLOURS[key] for key in keys]
    bars = style.bars(gains["test"], names, orientation="h", name="Test", marker={"color": colours})
    edge = {"width": 1.5, "color": style.INK}
    diamond = {"symbol": "diamond", "size": 10, "color": "white", "line": edge}
    return style.figure(
        [bars | {"showlegend": False}, style.dots(gains["train"], names, diamond, name="Training")],
        "Unseen rows: deviance saved on a flat rate",
        height=300,
        showlegend=True,
        legend={"orientation": "h", "x": 1, "xanchor": "right", "y": -0.08},
        xaxis={"tickformat": ".2~%", "showgrid": True} | style.ZERO_LINE,
        yaxis={"autorange": "reversed", "automargin": True, "showgrid": False},
    )


def lift_chart(
    groups: pd.DataFrame,
    keys: Sequence[str],
    title: str,
    *,
    height: int = 300,
    ordered: bool = True,
) -> go.Figure:
    """Each group's actual rate with its 95% interval, and the rates that the models predicted.

    `groups` has `level`, `actual`, `std_error` and a column for each of `keys`. A model's rates are
    joined by a line if the groups are `ordered`.
    """
    labels = style.texts(groups["level"])
    colour = style.OBSERVED
    error = {"array": 1.96 * groups["std_error"], "color": style.faded(colour, 0.5), "width": 0}
    actual = style.dots(labels, groups["actual"], {"color": colour, "size": 8}, error_y=error)
    lines = [style.line(labels, groups[key], TITLES[key], COLOURS[key]) for key in keys]
    if not ordered or len(groups) == 1:
        for line in lines:
            dash = {"symbol": "line-ew", "size": 18, "line": line["line"]}
            line |= {"mode": "markers", "marker": dash}
    top = max(groups[list(keys)].to_numpy().max(), groups["actual"].quantile(0.9))
    return style.comparison(
        [*lines, actual | {"name": "Actual"}],
        title,
        height,
        legend={"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        margin={"l": 48, "r": 8, "t": 56, "b": 24},
        xaxis=style.CATEGORIES,
        yaxis=_NUMBERS | {"range": [0, 1.25 * top]},
    )


def curves_chart(curves: pd.DataFrame, key: str) -> go.Figure:
    """One model's Lorenz and concentration curves, from `lift.curves`, with the diagonal."""
    share = curves["share"]
    expected = style.line(share, curves["lorenz"], "Expected (Lorenz)", COLOURS[key])
    actual = style.line(share, curves["concentration"], "Actual (concentration)", style.OBSERVED)
    return style.comparison(
        [style.diagonal(0, 1), expected, actual],
        "Share of the total, from the lowest prediction up",
        300,
        legend=style.INSIDE,
        xaxis=style.PERCENT,
        yaxis=style.PERCENT,
    )


def violins_chart(spreads: Mapping[str, pd.DataFrame]) -> go.Figure:
    """A violin and the median of each model's predictions, from `lift.spreads`, on a log axis."""
    traces: list[Trace] = []
    for at, (key, spread) in enumerate(spreads.items()):
        half, value = 0.42 * spread["density"] / spread["density"].max(), spread["value"]
        x, y = at + np.r_[half, -half[::-1]], np.r_[value, value[::-1]]
        outline = style.line(x, y, TITLES[key], COLOURS[key], width=1)
        fill = {"fill": "toself", "fillcolor": style.faded(COLOURS[key], 0.35), "hoverinfo": "skip"}
        median = {"x": [at], "y": spread["median"][:1], "name": "Median", "hoverinfo": "y+name"}
        traces += [outline | fill, median | {"marker": {"color": COLOURS[key], "size": 8}}]
    ticks = {"tickvals": list(range(len(spreads))), "ticktext": [TITLES[key] for key in spreads]}
    xaxis, yaxis = ticks | {"automargin": True}, _NUMBERS | {"type": "log", "dtick": "D2"}
    return style.figure(traces, "Spread of the predictions", height=300, xaxis=xaxis, yaxis=yaxis)


def ginis_chart(ginis: pd.DataFrame, titles: Mapping[str, str] = TITLES) -> go.Figure:
    """A heat map of the ratio Ginis in per cent, with benchmarks down and alternatives across.

    `ginis` has `benchmark`, `alternative`, `gini` and `std_error`. `titles` names their keys.
    """
    order = style.texts(titles[key] for key in ginis["benchmark"].unique())
    pairs = ginis[["gini", "std_error"]].to_numpy().round(4) + 0.0
    heat = style.tiles(
        (titles[key] for key in ginis["alternative"]),
        (titles[key] for key in ginis["benchmark"]),
        ginis["gini"],
        [f"{100 * gini:.1f}<br>± {100 * error:.1f}" for gini, error in pairs],
        "%{x} against %{y}: %{z:.1%}",
        coloraxis="coloraxis",
    )
    axis = style.CATEGORIES | {"categoryarray": order, "showgrid": False}
    scale = style.risk_scale(1.6 * max(ginis["gini"].abs().max(), 0.01))
    return style.figure(
        [heat],
        "Ratio Gini in %: what a column’s model could win from a row’s",
        height=130 + 42 * len(order),
        xaxis=axis,
        yaxis=axis | {"autorange": "reversed"},
        coloraxis=scale | {"showscale": False},
    )


def residuals_chart(residuals: Residuals, key: str) -> go.Figure:
    """Residuals against predictions, with their mean ± one standard deviation in each tenth."""
    points, bins = residuals.points, residuals.bins
    grey = {"color": style.EXPOSURE, "size": 4}
    low, high = bins["mean"] - bins["deviation"], bins["mean"] + bins["deviation"]
    traces = [
        style.dots(points["predicted"], points["residual"], grey, hoverinfo="skip"),
        style.band(bins["predicted"], low, high, style.faded(COLOURS[key], 0.2)),
        style.line(bins["predicted"], bins["mean"], "Mean", COLOURS[key])
        | {"mode": "lines+markers"},
    ]
    xaxis = _NUMBERS | {"type": "log", "title": {"text": "Prediction"}}
    title = "Standardised residuals, ± one deviation"
    return style.figure(traces, title, height=300, xaxis=xaxis, yaxis={"range": [-4, 5]})


def importance_chart(importance: pd.DataFrame) -> go.Figure:
    """Bars of how much each challenger's test deviance grows if a column is shuffled.

    `importance` is from `explain.importance`: a row for each column, and a column for each key.
    """
    names = style.texts(importance.index)
    bars = [
        style.bars(importance[key], names, orientation="h", name=TITLES[key])
        | {"marker": {"color": COLOURS[key]}}
        for key in importance.columns
    ]
    return style.figure(
        bars,
        "Importance: the cost of shuffling",
        height=max(350, 60 + 24 * len(names)),
        showlegend=True,
        legend={"x": 1, "xanchor": "right", "y": 0},
        xaxis={"tickformat": "+.2~%", "showgrid": True},
        yaxis=style.ROWS,
    )


def profile_chart(lines: pd.DataFrame, title: str, *, relative: bool = False) -> go.Figure:
    """Each model's prediction as one column varies: lines for numbers, and dots for levels.

    `lines` has `model`, `value` and `estimate`, and may have an interval from `lower` to `upper`.
    If `relative`, the estimates are ratios, drawn as changes in per cent, and must have no
    interval.
    """
    traces: list[Trace] = []
    numeric = pd.api.types.is_numeric_dtype(lines["value"])
    for name, line in lines.groupby("model", sort=False):
        key, banded = str(name), "lower" in line and line["lower"].notna().all()
        x, colour = line["value"] if numeric else style.texts(line["value"]), COLOURS[key]
        trace = style.line(x, line["estimate"] - relative, TITLES[key], colour)
        if not numeric:
            trace |= {"mode": "markers", "marker": {"color": colour, "size": 9}, "offsetgroup": key}
            if banded:
                up, down = line["upper"] - line["estimate"], line["estimate"] - line["lower"]
                faded = style.faded(colour, 0.55)
                trace["error_y"] = {"array": up, "arrayminus": down, "color": faded}
        elif banded:
            faded = style.faded(colour, 0.14)
            traces.append(style.band(line["value"], line["lower"], line["upper"], faded))
        if numeric and key == "glm":
            trace["line"]["shape"] = "hv"
        traces.append(trace)
    xaxis = {"automargin": True} if numeric else style.CATEGORIES
    yaxis = {"tickformat": "+.1~%"} | style.ZERO_LINE if relative else _NUMBERS
    return style.comparison(traces, title, 350, scattermode="group", xaxis=xaxis, yaxis=yaxis)


def cuts_chart(cuts: pd.DataFrame, factor: str) -> go.Figure:
    """How often the bootstrap's refits have each cut of a factor.

    `cuts` is that factor's rows of `Bootstrap.cuts`. A bar is the share with the very same cut,
    coloured if the tariff has it too. A ring is the share with a cut near one of the tariff's.
    """
    gaps = np.diff(cuts["cut"])
    width = max(0.8 * gaps.min(), gaps.sum() / 120) if len(gaps) else None
    marker = {"color": np.where(cuts["chosen"], style.GLM, style.GUIDE).tolist()}
    hover = "%{x}: in %{y} of the refits, near it in %{customdata:.0%}<extra></extra>"
    bars = style.bars(cuts["cut"], cuts["same"], width=width, marker=marker)
    bars |= {"customdata": cuts["near"], "hovertemplate": hover}
    ours = cuts[cuts["chosen"]]
    rings = style.dots(ours["cut"], ours["near"], style.ring(style.GLM, 9), hoverinfo="skip")
    return style.figure([bars, rings], factor, yaxis=style.PERCENT | {"range": [0, 1.06]})
