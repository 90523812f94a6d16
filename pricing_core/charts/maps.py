"""Maps made of filled scatter traces, which need no tiles, no network and no WebGL.

Values by territory come in the order of the `Territories` that the `Outlines` were made from.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import shapely
from plotly.colors import sample_colorscale

from pricing_core.arrays import Floats, Indices
from pricing_core.charts import style
from pricing_core.charts.style import Trace
from pricing_core.errors import percent
from pricing_core.geography.locators import ground_scale
from pricing_core.geography.names import chosen
from pricing_core.geography.territories import Territories

_SHADES = 41
_COLOURS = sample_colorscale(style.RISK, np.linspace(0, 1, _SHADES).tolist())
_EMPTY = "rgba(135, 145, 160, 0.22)"


class Outlines:
    """Territories as one long list of corners, simplified to what a screen can show.

    A row of NaN ends each ring, so that one trace can draw many polygons. A territory goes by its
    code, and by its name in the boundary field `places` or else in the likeliest.
    """

    def __init__(self, territories: Territories, places: str | None = None) -> None:
        names = chosen(territories.place_names, places) or [""] * len(territories.names)
        pairs = zip(territories.names, names, strict=True)
        self.names = style.texts(f"{code} {name}".strip() for code, name in pairs)
        self.centres = territories.centres
        self.aspect = float(1 / ground_scale(territories.centres)[0])
        west, south, east, north = shapely.total_bounds(territories.shapes)
        self.bounds = [west, east], [south, north]
        shapes = shapely.simplify(territories.shapes, max(east - west, north - south) / 1200)
        # A hole is left unfilled only if it winds the other way round.
        parts, owner = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        ends = np.flatnonzero(np.diff(ring, append=-1)) + 1
        self._corners = np.insert(corners, ends, np.nan, axis=0).astype(np.float32)
        self._owner = owner[part][np.insert(ring, ends, ring[ends - 1])]

    def filled(self, group: Indices, colours: Sequence[str]) -> list[Trace]:
        """One filled trace for each group. `group` is each territory's position in `colours`."""
        of_corner = group[self._owner]
        return [
            {
                "mode": "lines",
                "x": self._corners[of_corner == index, 0],
                "y": self._corners[of_corner == index, 1],
                "fill": "toself",
                "fillcolor": colours[index],
                # An outline in the same colour closes the gaps that simplifying leaves.
                "line": {"color": colours[index], "width": 0 if colours[index] == _EMPTY else 0.8},
                "hoverinfo": "skip",
            }
            for index in np.unique(of_corner)
        ]

    def rings(self, group: Indices) -> Indices:
        """The territory of each ring, in the order in which the traces of `filled` hold them."""
        owners = self._owner[np.isnan(self._corners[:, 0])]
        return np.asarray(owners[np.argsort(group[owners], kind="stable")])

    def hover(self, details: Sequence[str]) -> Trace:
        """Invisible marks at the centres: they name a territory, and call up the colour bar."""
        x, y = (self.centres[:, axis].astype(np.float32) for axis in (0, 1))
        marker = {"opacity": 0, "color": np.zeros(len(details), np.int8), "coloraxis": "coloraxis"}
        labels = [f"{name}: {detail}" for name, detail in zip(self.names, details, strict=True)]
        return style.dots(x, y, marker, hovertext=labels, hoverinfo="text")


def smooth_map(outlines: Outlines, effects: Floats, title: str, *, reach: float = 0) -> go.Figure:
    """A map of the spatial smooth, from each territory's effect on the log scale.

    The colours span ±`reach` on that scale: by default the 99.5% quantile of the effects' sizes.
    """
    reach = reach or _reach(effects)
    hover = outlines.hover([percent(value) for value in np.exp(effects)])
    traces = [*outlines.filled(_shades(effects, reach), _COLOURS), hover]
    return _map(traces, outlines, title, style.risk_scale(reach))


def smooth_rings(outlines: Outlines, effects: Floats) -> Indices:
    """The territory of each ring that `smooth_map` draws, in its order."""
    return outlines.rings(_shades(effects, _reach(effects)))


def zone_map(
    outlines: Outlines, effects: Floats, zone: Sequence[int], relativities: Floats, title: str
) -> go.Figure:
    """A map of the zones, each coloured by its relativity.

    `zone` is by territory and counts from 1, and `relativities` is by zone. The territories' log
    `effects` only set the colour scale, to match that of `smooth_map`.
    """
    relativities = relativities[: max(zone)]  # the zone Unknown is not on the map
    colours = zone_colours(effects, relativities)
    changes = [percent(relativity) for relativity in relativities]
    group = np.array(zone, dtype=np.intp) - 1
    hover = outlines.hover([f"zone {index + 1}, {changes[index]}" for index in group])
    key = _key(colours, [f"{number}<br>{change}" for number, change in enumerate(changes, 1)])
    return _map([*outlines.filled(group, colours), hover], outlines, title, key)


def zone_colours(effects: Floats, relativities: Floats) -> list[str]:
    """The colour of each zone, on the scale of the `smooth_map` of these effects."""
    position = np.log(relativities) / _reach(effects) / 2 + 0.5
    return list(sample_colorscale(style.RISK, position.clip(0, 1).tolist()))


def is_map(figure: go.Figure) -> bool:
    """Whether a figure is one of these maps. Its last trace then names the territories."""
    return bool(figure.layout.yaxis.scaleanchor)


def ratio_map(
    outlines: Outlines, ratios: Floats, weights: Floats, title: str, blank: str = "no policies"
) -> go.Figure:
    """A map of ratios around 1, grey for a territory without weight or without a finite ratio.

    The colours span the weighted 95% quantile of |log ratio|, on either side of 1.
    """
    known = (weights > 0) & np.isfinite(ratios)
    logs = np.log(np.where(known, ratios, 1).clip(0.01, 100))
    bulk = np.quantile(np.abs(logs), 0.95, weights=weights * known, method="inverted_cdf")
    reach = max(float(bulk), 0.01)
    shade = np.where(known, _shades(logs, reach), _SHADES)
    details = [percent(r, 1) if ok else blank for r, ok in zip(ratios, known, strict=True)]
    traces = [*outlines.filled(shade, [*_COLOURS, _EMPTY]), outlines.hover(details)]
    return _map(traces, outlines, title, style.risk_scale(reach))


def share_map(outlines: Outlines, shares: Floats, title: str) -> go.Figure:
    """A map of each territory's share, from 0 to 1, in five bands of 20%."""
    colours, names = style.AMOUNT[1:], [f"{low} to {low + 20}%" for low in range(0, 100, 20)]
    filled = outlines.filled(np.minimum(5 * shares, 4).astype(np.intp), colours)
    hover = outlines.hover([f"{share:.0%}" for share in shares])
    return _map([*filled, hover], outlines, title, _key(colours, names))


def exposure_map(outlines: Outlines, territories: pd.DataFrame) -> go.Figure:
    """A map of the exposure per km², shaded by quintile of the territories that have any.

    `territories` has `exposure` and its `density`. Compare Henckaerts et al. (2018), figure 3.
    """
    density = territories["density"].fillna(0).to_numpy()
    edges = np.unique(np.quantile(density[density > 0], np.linspace(0, 1, 6)))
    edges = np.repeat(edges, 2) if len(edges) == 1 else edges
    group = np.where(density > 0, np.searchsorted(edges[1:-1], density, side="right") + 1, 0)
    shown = [np.format_float_positional(edge, 2, fractional=False, trim="-") for edge in edges]
    names = ["No policies", *(f"{low} to {high}" for low, high in pairwise(shown))]
    hover = outlines.hover([f"{years:,.0f} years" for years in territories["exposure"]])
    colours = [_EMPTY, *style.AMOUNT[1 : len(names)]]
    traces = [*outlines.filled(group, colours), hover]
    return _map(traces, outlines, "Years of exposure per km²", _key(colours, names))


def _key(colours: Sequence[str], labels: Sequence[str]) -> dict[str, Any]:
    """A colour axis of labelled blocks."""
    size = len(colours)
    blocks = [[(i + end) / size, colour] for i, colour in enumerate(colours) for end in (0, 1)]
    ticks = np.arange(size) + 0.5
    bar = {"tickvals": ticks, "ticktext": labels, "thickness": 10, "outlinewidth": 0}
    return {"colorscale": blocks, "cmin": 0, "cmax": size, "colorbar": bar}


def _shades(logs: Floats, reach: float) -> Indices:
    """Each log relativity's position in `_COLOURS`, whose ends stand for ±`reach`."""
    return np.asarray(np.round((logs / reach / 2 + 0.5).clip(0, 1) * (_SHADES - 1)), dtype=np.intp)


def _reach(effects: Floats) -> float:
    return max(float(np.quantile(np.abs(effects), 0.995)), 0.01)


def _map(traces: list[Trace], outlines: Outlines, title: str, scale: dict[str, Any]) -> go.Figure:
    across, up = outlines.bounds
    below = {"orientation": "h", "y": 0, "yanchor": "top", "len": 0.9, "ypad": 6, "tickangle": 0}
    return style.figure(
        traces,
        title,
        height=450,
        xaxis={"visible": False, "range": across},
        yaxis={"visible": False, "range": up, "scaleanchor": "x", "scaleratio": outlines.aspect},
        coloraxis=scale | {"colorbar": scale["colorbar"] | below | {"tickfont": {"size": 11}}},
        margin={"l": 0, "r": 0, "t": 32, "b": 54, "autoexpand": False},
        hovermode="closest",
    )
