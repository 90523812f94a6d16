"""Sliders and charts that answer in the browser. Their scripts are in `browser/`.

A slider has a `channel`. While it is dragged, each chart that knows the channel draws the shape for
the slider's position by itself. Only the release reaches the server.
"""

import json
from collections.abc import Callable, Mapping, Sequence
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
  <canvas></canvas>
  <div class="key"></div>
  <svg><g class="steps"></g><g class="cuts"></g><g class="places"></g></svg>
  <header>
    <button class="title"></button><span class="caption"></span><span class="badge">Preview</span>
    <input type="search" placeholder="Find a place" aria-label="Find a place">
  </header>
  <span class="found" role="status"></span>
</div>
"""
_CALL = """
export default async function (component) {
  if (!window.tariffScripts)
    await new Promise(ready => addEventListener("tariff-scripts", ready, { once: true }))
  await window.tariffScripts.NAME({ ...component, data: JSON.parse(component.data) })
}
"""
_SCRIPTS = "shared.js", "slider.js", "steps.js", "maps.js", "chart.js", "zones.js"


@dataclass(frozen=True)
class Drawing:
    """A figure, ready to send. A page can keep one that does not change from run to run."""

    json: str
    title: str
    height: int
    is_map: bool

    @classmethod
    def of(cls, figure: go.Figure, labels: Labels, title: str = "", height: int = 0) -> Self:
        """In the reader's words, and perhaps under another title or at another height."""
        is_map, title = maps.is_map(figure), title or unescape(figure.layout.title.text or "")
        figure = figure if is_map else labelled(figure, labels)
        return cls(figure.to_json(), labels.name(title), height or figure.layout.height, is_map)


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
    _mount("liveSlider", _SLIDER, channel, data, store, height=46)


def chart(
    drawing: Drawing, key: str, store: Callable[[Any], None] | None = None, **more: Any
) -> None:
    """Draw a figure, or update the one that has this key. `more` is as in `browser/chart.js`:

    - `caption` follows the title. A preview has its count of classes there.
    - `tariff` has the `colour` and the `steps` or `heights` that are drawn over the figure.
    - `counts` has, by channel, the count at each position. `count` is the tariff's own.
    - `shapes` has, by count, either `heights`, or `cuts` between the GAM's `cells`.
    - `cuts` has the ones that there are `now` and those `allowed`. `store` gets the dragged.
    - `opens` makes the title a button, whose click goes to `store`.
    """
    data: dict[str, Any] = {"figure": drawing.json, "title": drawing.title, "isMap": drawing.is_map}
    data |= {"caption": "", "counts": {}, "shapes": {}, "height": drawing.height} | more
    _mount("liveChart", _CHART, key, data, store, height=drawing.height)


def zones(
    title: str,
    now: Mapping[str, Any],
    shapes: Sequence[Mapping[str, Any] | None],
    rings: Sequence[int],
    *,
    channel: str,
    height: int,
) -> None:
    """Zones, on the outlines of the page's one plotly map, whose `rings` are of these territories.

    `shapes` has one for each position of the slider, or None where that is `now`.
    """
    data: dict[str, Any] = {
        "title": title,
        "now": now,
        "shapes": shapes,
        "rings": rings,
        "channel": channel,
    }
    data["height"] = height
    _mount("liveZones", _CHART, channel, data, lambda _: None, height)


def _mount(
    name: str,
    frame: str,
    key: str,
    data: Mapping[str, Any],
    store: Callable[[Any], None] | None,
    height: int,
) -> None:
    key = f"{name}_{key.encode().hex()}"

    def received() -> None:
        if store and (sent := st.session_state[key].get("sent")):
            st.session_state.update(stamp=sent["stamp"], has_library=True)
            store(sent["value"])

    # Without a stamp an unchanged chart is the same message, which the browser has in its cache.
    stamped = {**data, "stamp": st.session_state.get("stamp")} if store else data
    script = _CALL.replace("NAME", name)
    mount = st.components.v2.component(name, html=frame, js=script, isolate_styles=False)
    mount(data=json.dumps(stamped), key=key, height=height, on_sent_change=received)
    _load_library()


def _load_library() -> None:
    """Send the scripts once a run, until the browser has said that it has them."""
    if not (st.session_state.get("has_library") or st.session_state.get("library_sent")):
        st.session_state["library_sent"] = True
        with st.container(key="library"):
            st.components.v2.component("live_library", js=_library())(key="live_library")


@cache
def _library() -> str:
    """The plotly.js that ships with the Python package and our scripts, as one module."""
    return (
        f"const module = {{ exports: {{}} }};\n{get_plotlyjs()};\n"
        f"{{ const Plotly = module.exports;\n{source(*_SCRIPTS)}\n"
        "window.tariffScripts ??= { liveSlider, liveChart, liveZones } }\n"
        'window.dispatchEvent(new Event("tariff-scripts"))\n'
        "export default function () {}\n"
    )
