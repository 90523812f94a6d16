"""Sliders and charts that answer in the browser. Their scripts are in `browser/`.

A slider has a `channel`. While it is dragged, each chart that knows the channel draws the shape for
the slider's position by itself. Only the release reaches the server.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from html import unescape
from pathlib import Path
from typing import Any, Self

import plotly.graph_objects as go
import streamlit as st
from plotly.offline import get_plotlyjs

from pricing_core.facade.charts import labelled, maps
from pricing_core.facade.settings import Labels

_SLIDER = '<label class="live-slider"><span></span><output></output><input type="range"></label>'
_CHART = """
<div class="live-chart" role="figure">
  <div class="plot"></div>
  <canvas hidden></canvas>
  <svg><g class="steps"></g><g class="cuts"></g><g class="places"></g></svg>
  <header>
    <button class="title"></button><span class="caption"></span><span class="badge">Preview</span>
    <input type="search" placeholder="Find a place" aria-label="Find a place">
  </header>
  <span class="found" role="status"></span>
</div>
"""


@dataclass(frozen=True)
class Drawing:
    """A figure, ready to send. A page can keep one that does not change from run to run."""

    json: str
    title: str
    height: int
    is_map: bool

    @classmethod
    def of(cls, figure: go.Figure, labels: Labels) -> Self:
        """In the reader's words."""
        is_map, title = maps.is_map(figure), unescape(figure.layout.title.text or "")
        figure = figure if is_map else labelled(figure, labels)
        return cls(figure.to_json(), labels.name(title), figure.layout.height, is_map)


@cache
def source(*names: str) -> str:
    """The text of some files of `browser/`, one after another."""
    folder = Path(__file__).with_name("browser")
    return "\n".join((folder / name).read_text("utf-8") for name in names)


def start_run() -> None:
    """Call at the top of every run."""
    st.session_state["library_sent"] = False
    st.html(f"<style>{source('style.css')}</style>")


def slider(
    label: str,
    options: Mapping[Any, str],
    value: Any,
    store: Callable[[Any], None],
    *,
    channel: str,
    meaning: str,
) -> None:
    """A slider over the keys of `options`, shown by their texts. `store` gets each release."""
    values = list(options)
    data = {"label": label, "help": meaning, "channel": channel, "at": values.index(value)}
    data |= {"values": values, "texts": list(options.values())}
    script = source("shared.js", "slider.js")
    _mount("live_slider", _SLIDER, script, channel, data, store, height=46)


def chart(
    drawing: Drawing, key: str, store: Callable[[Any], None] | None = None, **more: Any
) -> None:
    """Draw a figure, or update the one that has this key. `more` is as in `browser/chart.js`:

    - `caption` follows the title. In a preview it is the count with one of the two `nouns`.
    - `tariff` has the `colour` and the `steps` or `heights` that are drawn over the figure.
    - `counts` has, by channel, the count at each position. `count` is the tariff's own.
    - `shapes` has, by count, `cuts` between the GAM's `cells`, `heights`, or `zones` for `rings`.
    - `cuts` has the ones that there are `now` and those `allowed`. `store` gets the dragged.
    - `opens` makes the title a button, whose click goes to `store`.
    """
    data: dict[str, Any] = {"figure": drawing.json, "title": drawing.title, "isMap": drawing.is_map}
    data |= {"caption": "", "counts": {}, "shapes": {}, "nouns": ["class", "classes"]} | more
    script = source("shared.js", "steps.js", "maps.js", "chart.js")
    _mount("live_chart", _CHART, script, key, data, store, height=drawing.height)
    _load_library()


def _mount(
    name: str,
    frame: str,
    script: str,
    key: str,
    data: Mapping[str, Any],
    store: Callable[[Any], None] | None,
    height: int,
) -> None:
    key = f"{name}_{key.encode().hex()}"

    def received() -> None:
        if store and (sent := st.session_state[key].get("sent")):
            st.session_state.update(stamp=sent["stamp"], has_library=sent["library"])
            store(sent["value"])

    mount = st.components.v2.component(name, html=frame, js=script, isolate_styles=False)
    stamped = {**data, "stamp": st.session_state.get("stamp")}
    mount(data=stamped, key=key, height=height, on_sent_change=received)


def _load_library() -> None:
    """Send plotly.js once a run, until the browser has said that it has it."""
    if not (st.session_state.get("has_library") or st.session_state.get("library_sent")):
        st.session_state["library_sent"] = True
        with st.container(key="library"):
            st.components.v2.component("plotly_library", js=_library())(key="plotly_library")


@cache
def _library() -> str:
    """The plotly.js that ships with the Python package, as a module that announces itself."""
    return (
        f"const module = {{ exports: {{}} }};\n{get_plotlyjs()}\n"
        "window.tariffPlotly ??= module.exports\n"
        'window.dispatchEvent(new Event("tariff-plotly"))\n'
        "export default function () {}\n"
    )
