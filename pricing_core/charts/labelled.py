"""A finished figure in the reader's words."""

from collections.abc import Callable
from functools import partial
from html import unescape
from typing import Any

import numpy as np
import plotly.graph_objects as go

from pricing_core.charts import style
from pricing_core.spec.labels import Labels


def labelled(figure: go.Figure, labels: Labels) -> go.Figure:
    """A copy with labels in its titles, its legend and along its axes of categories.

    An axis holds the classes of the factor in its own title, or else in the figure's. If neither
    names a labelled column, it may list columns.
    """
    if not labels.renames:
        return figure
    drawing = figure.to_dict()
    layout, traces = drawing["layout"], drawing["data"]
    title = _retitled(layout, labels)
    for side in "xy":
        axis = layout.get(f"{side}axis", {})
        say = _of_axis(labels, _retitled(axis, labels) or title)
        _translate(axis, "ticktext", say)
        for trace in traces if axis.get("type") == "category" else ():
            _translate(trace, side, say)
    if len(columns := labels.columns_in(title)) == 1:
        for trace in (trace for trace in traces if "name" in trace):
            trace["name"] = _said(partial(labels.level, columns[0]), trace["name"])
    return go.Figure(drawing, _validate=False)


def _retitled(part: dict[str, Any], labels: Labels) -> str:
    """Label the title of a layout or an axis, and return it as it was."""
    title = unescape(part.get("title", {}).get("text") or "")
    if title:
        part["title"]["text"] = style.text(labels.name(title))
    return title


def _of_axis(labels: Labels, title: str) -> Callable[[str], str]:
    factor = title.partition(" · ")[0]
    return partial(labels.of_class, factor) if labels.columns_in(factor) else labels.name


def _translate(part: dict[str, Any], key: str, say: Callable[[str], str]) -> None:
    if isinstance(part.get(key), list | tuple | np.ndarray):
        part[key] = [_said(say, value) for value in part[key]]


def _said(say: Callable[[str], str], value: Any) -> Any:
    if not isinstance(value, str) or (label := say(unescape(value))) == unescape(value):
        return value
    return style.text(label)
