"""Charts that follow a slider.

`st.plotly_chart` builds a changed figure anew, which flickers and takes several times as long as
this component, which hands the change to the figure that is already on the page.
"""

from functools import cache

import plotly.graph_objects as go
import streamlit as st
from plotly.offline import get_plotlyjs
from streamlit.delta_generator import DeltaGenerator

_DRAW = """
export default async function ({ data, parentElement }) {
  const plot = parentElement.querySelector(".live-chart")
  plot.latest = data
  if (!window.tariffPlotly)
    await new Promise(ready => window.addEventListener("tariff-plotly", ready, { once: true }))
  const theme = getComputedStyle(plot)
  const font = { color: theme.color, family: theme.fontFamily }
  const shown = JSON.stringify([plot.latest, font])
  if (shown === plot.shown) return
  plot.shown = shown

  const figure = JSON.parse(plot.latest.figure)
  plot.style.height = `${figure.layout.height}px`
  plot.setAttribute("aria-label", plot.latest.title)
  const hoverlabel = { bgcolor: theme.getPropertyValue("--st-background-color"), font }
  const layout = { ...figure.layout, font, hoverlabel, width: plot.clientWidth }
  window.tariffPlotly.react(plot, figure.data, layout, { displayModeBar: false })

  plot.watcher ??= new ResizeObserver(() => {
    if (!plot.isConnected) {
      plot.watcher.disconnect()
      window.tariffPlotly.purge(plot)
    } else if (plot.clientWidth && plot.clientWidth !== plot.layout.width) {
      window.tariffPlotly.relayout(plot, { width: plot.clientWidth })
    }
  })
  plot.watcher.observe(plot)
}
"""
_FRAME = """
<div class="live-chart" role="figure"
     style="overflow: hidden; color: var(--st-text-color); font-family: var(--st-font)"></div>
"""


@cache
def _library() -> str:
    """The plotly.js that ships with the Python package, as a module that announces itself."""
    return (
        f"const module = {{ exports: {{}} }};\n{get_plotlyjs()}\n"
        "window.tariffPlotly ??= module.exports\n"
        'window.dispatchEvent(new Event("tariff-plotly"))\n'
        "export default function () {}\n"
    )


def load_library() -> None:
    """Call once on a page with live charts. The browser caches the library between runs."""
    st.components.v2.component("plotly_library", js=_library())(key="plotly_library", height=1)


def live_chart(figure: go.Figure, key: str, place: DeltaGenerator) -> None:
    """Draw a figure, or update the one that has this key."""
    mount = st.components.v2.component("live_chart", html=_FRAME, js=_DRAW, isolate_styles=False)
    data = {"figure": figure.to_json(), "title": figure.layout.title.text}
    with place:
        mount(data=data, key=f"live_{key.encode().hex()}", height=figure.layout.height)
