"""Charts of the commercial tariff: relativities, no-claim discount, impact and waterfall."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import make_colorscale, sample_colorscale

from pricing_core.charts import style
from pricing_core.errors import percent

_UP, _DOWN = style.RISK[-2], style.RISK[1]


def relativities_chart(levels: pd.DataFrame, title: str, *, height: int = 270) -> go.Figure:
    """A factor's free relativities as rings and its sold ones as dots, over the exposure.

    `levels` has `level`, `free`, `sold` and `exposure`. Only the 80 most exposed are shown.
    """
    levels = levels.loc[sorted(levels["exposure"].nlargest(80).index)]
    labels, size = style.texts(levels["level"]), 5 if len(levels) > 25 else 9
    marks = {"free": style.ring(style.GLM, size + 5), "sold": {"color": style.SOLD, "size": size}}
    names = {"free": "Before changes", "sold": "Sold"}
    traces = [style.dots(labels, levels[k] - 1, marks[k], name=names[k]) for k in marks]
    both = levels[["free", "sold"]].to_numpy()
    return style.over_exposure(
        traces,
        {"x": labels, "y": levels["exposure"]},
        title,
        style.relativity_axis(both.min(), both.max()),
        xaxis=style.CATEGORIES | {"nticks": 12 if len(levels) > 25 else 0},
        showlegend=True,
        height=height,
    )


def contrasts_chart(contrasts: pd.DataFrame) -> go.Figure:
    """A heat map of each class's relativity against each other's.

    `contrasts` has `class`, `against`, the log relativity `estimate` and the `adjusted` p-value. A
    pair whose p-value is over 0.05 is left pale, with its figure in brackets.
    """
    differs = contrasts["adjusted"] <= 0.05
    heat = style.tiles(
        contrasts["against"],
        contrasts["class"],
        contrasts["estimate"] * differs,
        style.changes(np.exp(contrasts["estimate"]), differs),
        "%{y} against %{x}: %{text}, p = %{customdata:.3f}",
        customdata=contrasts["adjusted"],
        texttemplate="%{text}" if len(contrasts) < 80 else "",
        coloraxis="coloraxis",
    )
    scale = style.risk_scale(max(float(contrasts["estimate"].abs().max()), 0.01))
    return style.figure(
        [heat],
        "Row against column; in brackets where chance can explain it",
        height=380,
        xaxis=style.CATEGORIES,
        yaxis=style.ROWS,
        coloraxis=scale | {"showscale": False},
    )


def credibility_chart(levels: pd.DataFrame, title: str) -> go.Figure:
    """Each level's credibility-weighted relativity against its exposure, on a log axis.

    `levels` has `label`, `exposure`, `relativity` and `credibility`. Only the 3,000 most exposed
    are shown.
    """
    levels = levels.nlargest(3000, "exposure")
    marker = {"color": style.faded(style.GLM, 0.6), "size": 7}
    hover = "%{text}: %{y}, credibility %{customdata:.2f}<extra></extra>"
    dots = style.dots(levels["exposure"], levels["relativity"] - 1, marker, hovertemplate=hover)
    dots |= {"text": style.texts(levels["label"]), "customdata": levels["credibility"]}
    yaxis = style.relativity_axis(levels["relativity"].min(), levels["relativity"].max())
    xaxis = {"type": "log", "dtick": 1, "title": {"text": "Years of exposure"}, "automargin": True}
    return style.figure([dots], title, height=320, xaxis=xaxis, yaxis=yaxis)


def scale_chart(shares: pd.DataFrame) -> go.Figure:
    """The share of the exposure on each level of a no-claim discount, from `Renewal.shares`."""
    positions = np.linspace(0, 1, shares.shape[1]).tolist()
    colours = sample_colorscale(make_colorscale(style.AMOUNT), positions)
    bars = [
        style.bars(shares.index, shares[level], name=style.text(level))
        | {"marker": {"color": colour, "line": {"width": 0}}}
        for level, colour in zip(shares.columns, colours, strict=True)
    ]
    return style.figure(
        bars,
        "Exposure by level; the darker, the better",
        height=320,
        barmode="stack",
        showlegend=len(bars) <= 12,
        legend={"orientation": "v"},
        xaxis=style.CATEGORIES | {"title": {"text": "Years from now"}},
        yaxis=style.PERCENT,
    )


def adequacy_chart(totals: pd.DataFrame) -> go.Figure:
    """Expected losses and the loss cost that is charged, year by year, from `Renewal.totals`."""
    traces = [
        style.line(totals.index, totals[key], key.capitalize(), colour) | {"mode": "lines+markers"}
        for key, colour in (("expected", style.GLM), ("charged", style.SOLD))
    ]
    xaxis = style.CATEGORIES | {"title": {"text": "Years from now"}}
    yaxis = {"tickformat": ".3~s", "hoverformat": ",.0f", "automargin": True}
    return style.comparison(traces, "Loss cost", 320, xaxis=xaxis, yaxis=yaxis)


def bands_chart(bands: pd.DataFrame) -> go.Figure:
    """The share of the exposure by the change of its premium.

    `bands` is from `Impact.by_band`: `level`, `exposure` and `policies` for an odd number of bands,
    with no change in the middle one. The axis takes each band's upper edge from its label.
    """
    middle, edges = len(bands) // 2, bands["level"][:-1].str.extract(r"(\S+)%$")[0]
    shares = bands["exposure"] / bands["exposure"].sum()
    marker = {"color": [_DOWN] * middle + [style.GUIDE] + [_UP] * middle}
    hover = "%{hovertext}: %{y:.1%}, %{customdata:,.0f} policies<extra></extra>"
    bars = style.bars(np.arange(len(bands)), shares, marker=marker, hovertemplate=hover)
    bars |= {"hovertext": bands["level"], "customdata": bands["policies"]}
    xaxis = {"tickvals": np.arange(len(edges)) + 0.5, "ticktext": list(edges), "tickangle": 0}
    xaxis |= {"tickfont": {"size": 10}, "ticks": "outside"}
    title = "Exposure by change of premium, in %"
    return style.figure([bars], title, height=320, xaxis=xaxis, yaxis={"tickformat": ".0%"})


def change_chart(levels: pd.DataFrame, name: str) -> go.Figure:
    """The change of the total premium for each level of a factor, over the exposure.

    `levels` has `level`, `exposure`, the `change` (0.05 for +5%), and the shares of the exposure
    that `pay_more` and `pay_less`.
    """
    labels = style.texts(levels["level"])
    marker = {"color": np.where(levels["change"] > 0, _UP, _DOWN).tolist(), "size": 9}
    hover = "%{y}; %{customdata[0]:.0%} pay more, %{customdata[1]:.0%} less"
    dots = style.dots(labels, levels["change"], marker, name="Change", hovertemplate=hover)
    dots["customdata"] = levels[["pay_more", "pay_less"]].to_numpy()
    yaxis = style.relativity_axis(1 + levels["change"].min(), 1 + levels["change"].max())
    bars, title = {"x": labels, "y": levels["exposure"]}, f"Change of premium by {name}"
    return style.over_exposure([dots], bars, title, yaxis, xaxis=style.CATEGORIES, height=240)


def waterfall_chart(steps: pd.DataFrame, title: str, top: float, *, digits: int = 2) -> go.Figure:
    """A waterfall of the steps that build up a premium, on an axis with room for `top`.

    `steps` must have these six columns in this order: the step's name, its detail, its `kind`, its
    factor (NaN unless it multiplies), the `amount` that it adds, and the running `total`. The kinds
    "total", "cover" and "relativity" have their own colours, and any other is grey.
    """
    is_total = steps["kind"] == "total"
    colours = np.select(
        [is_total | (steps["kind"] == "cover"), steps["kind"] != "relativity", steps["amount"] > 0],
        [style.SOLD, style.GUIDE, _UP],
        _DOWN,
    )
    names, labels, hovers = [], [], []
    for step, detail, kind, factor, amount, total in steps.itertuples(index=False):
        names.append(style.text(f"{step}: {detail}" if 0 < len(detail) <= 32 - len(step) else step))
        shown = f"{amount:{'' if kind == 'total' else '+'},.{digits}f}".replace("-", "−")
        labels.append(shown if np.isnan(factor) else percent(factor, 1))
        move = f"{amount:+,.{digits}f} to {total:,.{digits}f}"
        hovers.append(f"{style.text(f'{step} {detail}')}<br>{move}")
    before = (steps["total"] - steps["amount"]).to_numpy()
    bars = style.bars(
        steps["amount"].abs(),
        np.arange(len(steps)),
        orientation="h",
        base=np.minimum(before, steps["total"]),
        marker={"color": colours.tolist(), "line": {"width": 0}},
        text=labels,
        textposition="outside",
        cliponaxis=False,
        hovertext=hovers,
        hoverinfo="text",
    )
    yaxis = {"tickvals": bars["y"], "ticktext": names, "range": [len(steps) - 0.4, -0.6]}
    return style.figure(
        [bars],
        title,
        height=70 + 27 * len(steps),
        xaxis={"range": [0, 1.22 * top], "showgrid": True, "tickformat": ",.4~r"},
        yaxis=yaxis | {"automargin": True, "showgrid": False},
    )
