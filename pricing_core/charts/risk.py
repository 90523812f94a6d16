"""Charts of the distribution of total losses, after Henckaerts et al. (2018), figure 15."""

import pandas as pd
import plotly.graph_objects as go

from pricing_core.charts import style

_AMOUNT = {"tickformat": ".4~s", "hoverformat": ",.0f"}


def _lines(x: pd.Series, table: pd.DataFrame) -> list[style.Trace]:
    # The two nearly coincide, so the upper one is dashed.
    gam = style.line(x, table["GAM"], "GAM", style.GAM)
    return [gam, style.line(x, table["GLM"], "GLM", style.GLM, dash="dash")]


def density_chart(densities: pd.DataFrame, title: str, marks: dict[str, float]) -> go.Figure:
    """The distribution of the portfolio's total under each model.

    `densities` has the `total`, and its probability under `GAM` and `GLM`. Each of `marks` is a
    labelled vertical line.
    """
    traces = _lines(densities["total"], densities)
    traces[0] |= {"fill": "tozeroy", "fillcolor": style.faded(style.GAM, 0.12)}
    corner = {"textposition": "end", "xanchor": "left", "yanchor": "top"}
    label = corner | {"textangle": 0, "font": {"size": 12}}
    return style.figure(
        [trace | {"hoverinfo": "x"} for trace in traces],
        title,
        height=380,
        showlegend=True,
        xaxis=_AMOUNT,
        yaxis={"visible": False, "range": [0, 1.15 * densities[["GAM", "GLM"]].to_numpy().max()]},
        shapes=[style.vertical(x) | {"label": label | {"text": name}} for name, x in marks.items()],
    )


def quantile_chart(quantiles: pd.DataFrame) -> go.Figure:
    """Value at risk from the 90% level to 99.9%, on a log axis of 1 − level.

    `quantiles` has the `level`, as a share, and its quantile under `GAM` and `GLM`.
    """
    traces = _lines(1 - quantiles["level"], quantiles)
    hover = {"customdata": quantiles["level"], "hovertemplate": "%{customdata:.2%}: %{y}"}
    labels = ["90%", "95%", "99%", "99.5%", "99.9%"]
    ticks = {"tickvals": [0.1, 0.05, 0.01, 0.005, 0.001], "ticktext": labels}
    return style.figure(
        [trace | hover for trace in traces],
        "Value at risk by level",
        height=380,
        showlegend=True,
        xaxis={"type": "log", "range": [-0.93, -3.15]} | ticks,
        yaxis=_AMOUNT | {"automargin": True},
    )
