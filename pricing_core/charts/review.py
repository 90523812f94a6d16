"""Charts of a rate review: trends, the tariff in force, the indication, and who pays."""

import pandas as pd
import plotly.graph_objects as go

from pricing_core.charts import style
from pricing_core.charts.commercial import waterfall_chart

MOST_LEVELS = 60
CURRENT = "#6B7685"


def trend_chart(years: pd.DataFrame, model: str) -> go.Figure:
    """The year effects with their intervals and line, from `Trend.years`."""
    x = style.texts(years["year"])
    effects = style.dots(
        x, years["relativity"] - 1, {"color": style.GLM, "size": 9}, name="Net of mix"
    )
    traces = [
        style.dots(x, years["observed"] - 1, style.ring(style.OBSERVED, 9), name="Observed"),
        effects | _whiskers(years, "relativity", style.GLM),
        style.line(x, years["line"] - 1, "Trend", style.GLM, dash="dash", width=1.5),
    ]
    ends = years[["lower", "upper", "observed", "line"]].to_numpy()
    return _over_exposure(traces, x, years, model.capitalize(), ends.min(), ends.max())


def review_chart(levels: pd.DataFrame, title: str, *, height: int = 300) -> go.Figure:
    """One factor's `current`, `indicated` and `proposed` relativities by `level`."""
    levels = _largest(levels)
    x, size = style.texts(levels["level"]), 5 if len(levels) > 25 else 9
    marks = {
        "current": {"color": CURRENT, "size": size + 2, "symbol": "square"},
        "indicated": style.ring(style.GLM, size + 6),
        "proposed": {"color": style.SOLD, "size": size},
    }
    traces = [style.dots(x, levels[k] - 1, marks[k], name=k.capitalize()) for k in marks]
    ends = levels[list(marks)].to_numpy()
    return _over_exposure(traces, x, levels, title, ends.min(), ends.max(), height)


def mispricing_chart(levels: pd.DataFrame, title: str) -> go.Figure:
    """Actual over expected losses by `level`, with intervals, from one factor of `mispricing`."""
    levels = _largest(levels)
    x, marker = style.texts(levels["level"]), {"color": style.OBSERVED, "size": 8}
    dots = style.dots(x, levels["ratio"] - 1, marker, name="Actual over expected")
    usual = levels[levels["exposure"] > 0.01 * levels["exposure"].max()]
    ends, traces = (
        (usual["lower"].min(), usual["upper"].max()),
        [dots | _whiskers(levels, "ratio", style.OBSERVED)],
    )
    return _over_exposure(traces, x, levels, title, *ends)


def indication_chart(steps: pd.DataFrame, title: str, *, room: float = 1.05) -> go.Figure:
    """The waterfall of `Indication.steps`. A narrow chart needs more `room` for its labels."""
    return waterfall_chart(steps, title, room * steps["total"].max(), digits=0)


def stand_ins_chart(gaps: pd.DataFrame, column: str) -> go.Figure:
    """What the eight factors with the widest `gap` make each `level` of a column pay."""
    gaps = gaps[gaps["factor"].isin(gaps["factor"].unique()[:8])]
    traces = [
        style.bars(
            own["gap"], style.texts(own["factor"]), orientation="h", name=style.text(str(level))
        )
        | {"marker": {"color": style.SERIES[at % len(style.SERIES)]}}
        for at, (level, own) in enumerate(gaps.groupby("level", sort=False))
    ]
    xaxis = {"tickformat": "+.1~%", "hoverformat": ".2%", "showgrid": True, **style.ZERO_LINE}
    title = f"Factors that stand in for {column}"
    return style.figure(
        traces, title, height=320, showlegend=True, xaxis=xaxis, yaxis=style.ROWS, margin=_ROOM
    )


_ROOM = {"l": 48, "r": 8, "t": 58, "b": 24, "pad": 3}
"""Margins with a line for the legend under the title."""


def _largest(levels: pd.DataFrame) -> pd.DataFrame:
    return levels.loc[sorted(levels["exposure"].nlargest(MOST_LEVELS).index)]


def _whiskers(frame: pd.DataFrame, column: str, colour: str) -> style.Trace:
    ends = {"array": frame["upper"] - frame[column], "arrayminus": frame[column] - frame["lower"]}
    return {"error_y": ends | {"color": style.faded(colour, 0.6), "width": 0, "thickness": 1.5}}


def _over_exposure(
    traces: list[style.Trace],
    x: list[str],
    frame: pd.DataFrame,
    title: str,
    low: float,
    high: float,
    height: int = 300,
) -> go.Figure:
    bars, yaxis = {"x": x, "y": frame["exposure"]}, style.relativity_axis(low, high)
    xaxis = style.CATEGORIES | {"nticks": 12 if len(x) > 25 else 0}
    legend = {"showlegend": True, "margin": _ROOM} if len(traces) > 1 else {}
    return style.over_exposure(traces, bars, title, yaxis, xaxis=xaxis, height=height, **legend)
