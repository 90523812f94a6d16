"""Pieces of layout that several pages share."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from app import live
from pricing_core.facade.charts import labelled, maps
from pricing_core.facade.common import InputError
from pricing_core.facade.models import Remark, Statistics
from pricing_core.facade.settings import Labels

AIC_HELP = "Misfit plus 2 for each degree of freedom. Lower is better; gaps under 2 mean little."
BIC_HELP = (
    "Misfit plus log(rows) for each degree of freedom. Lower is better; it favours simplicity."
)
EDF_HELP = "Effective degrees of freedom: how many parameters the penalised fit amounts to."

_CHART_CONFIG = {
    "displaylogo": False,
    "modeBarButtonsToRemove": ["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"],
    "toImageButtonOptions": {"scale": 2},
}


def speak(words: Labels) -> None:
    """Use these labels for the rest of the run."""
    st.session_state["words"] = words


def labels() -> Labels:
    """Those of the work or the version that the page shows."""
    words: Labels = st.session_state.get("words", Labels())
    return words


def money(heading: str) -> str:
    """The heading of an amount, with any currency."""
    return plain(labels().in_money(heading)) if labels().currency else heading


def plain(text: str) -> str:
    """Text from a user's file, safe from Markdown and its links, icons and colours."""
    escaped = re.sub(r"([\\`*_{}\[\]()<>#+\-!|~$&])", r"\\\1", " ".join(text.split()))
    # Streamlit looks for links and :shortcodes: after unescaping; a word joiner breaks them.
    return re.sub(r"(:(?=\S)|@|(?<=www)\.)", "\\1\u2060", escaped)


def message_of(error: InputError) -> str:
    """An error without its advice about spec files, where the app has a control instead."""
    text = str(getattr(error, "finding", error))
    return re.sub(
        r"^The spec cannot be used\. In (?:commercial|experience|credibility)[^:]*: (.)",
        lambda found: found[1].upper(),
        text,
    )


@contextmanager
def plain_errors(title: str | None = None) -> Iterator[None]:
    """Show bad input as a message."""
    try:
        yield
    except InputError as error:
        st.error(plain(labels().sentence(message_of(error))), title=title, icon=":material/error:")


def heading(title: str, summary: str, *, room: float = 1 / 3) -> DeltaGenerator:
    """A page's title and one line about it. Returns the space at their right."""
    left, right = st.columns([1, room], vertical_alignment="center")
    left.title(title, anchor=False)
    if summary:
        st.caption(summary)
    return right.container(horizontal=True, horizontal_alignment="right")


def choose_model(place: DeltaGenerator, names: Sequence[str]) -> str:
    """One of the models. The choice follows the visitor from page to page."""
    chosen: str = st.session_state.get("model", names[0])
    chosen = chosen if chosen in names else names[0]
    if len(names) > 1:
        place.segmented_control(
            "Model",
            names,
            format_func=str.capitalize,
            required=True,
            label_visibility="collapsed",
            **bound("model_choice", chosen, lambda name: st.session_state.update(model=name)),
        )
    return chosen


def remembered(
    place: DeltaGenerator, label: str, options: Sequence[str], key: str, index: int = 0
) -> str:
    """A drop-down of columns or other names, whose choice stays when the visitor comes back."""
    return place.selectbox(
        label, options, index, labels().name, key=key, persist_state="session", width=260
    )


def bound(key: str, value: object, store: Callable[[Any], None]) -> dict[str, Any]:
    """Arguments for a widget that shows `value` and hands each change to `store`."""
    # Only if it differs: else a second quick move would be undone.
    if key not in st.session_state or st.session_state[key] != value:
        st.session_state[key] = value
    return {"key": key, "on_change": lambda: store(st.session_state[key])}


def figures(*metrics: tuple[str, str, str] | tuple[str, str, str, str]) -> None:
    """A row of key figures: label, value, help and, optionally, a remark under the value."""
    for column, metric in zip(st.columns(len(metrics)), metrics, strict=True):
        with column:
            figure(*metric, border=True, height="stretch")


def figure(label: str, value: str, meaning: str, remark: str = "", **look: Any) -> None:
    """One key figure."""
    st.metric(label, value, remark or None, "off", delta_arrow="off", help=meaning, **look)


def table(
    frame: pd.DataFrame,
    factor: str | None = None,
    *,
    place: DeltaGenerator | None = None,
    **look: Any,
) -> None:
    """A table of results with labels, as in `Labels.table`. No cell is a negative zero."""
    formats = {
        name: (column.get("type_config") or {}).get("format")
        for name, column in look.get("column_config", {}).items()
        if isinstance(column, dict) and name in frame.columns and frame[name].dtype.kind == "f"
    }
    for name, pattern in formats.items():
        digits = re.search(r"\.(\d)f", ".4f" if pattern == "percent" else pattern or "")
        if digits:
            frame = frame.assign(
                **{name: frame[name].mask(frame[name].round(int(digits[1])) == 0, 0.0)}
            )
    (place or st).dataframe(labels().table(frame, factor), **look)


def lazy_tabs(tabs: Mapping[str, Callable[..., None]], key: str, *arguments: object) -> None:
    """Tabs of which only the open one is computed."""
    for tab, draw in zip(
        st.tabs(list(tabs), key=key, on_change="rerun"), tabs.values(), strict=True
    ):
        if tab.open:
            with tab, plain_errors():
                draw(*arguments)


def chart(drawn: go.Figure, key: str, place: DeltaGenerator | None = None) -> None:
    """A chart in a card, in the reader's words. A map can be searched."""
    with (place or st).container(border=True):
        if maps.is_map(drawn):
            live.chart(live.Drawing.of(drawn, labels()), key)
        else:
            drawn = labelled(drawn, labels())
            st.plotly_chart(drawn, key=key, config=_CHART_CONFIG, alt=drawn.layout.title.text)


def grid(across: int) -> Iterator[DeltaGenerator]:
    """Places for charts, row after row."""
    while True:
        yield from st.columns(across)


def show_notes(notes: Iterable[str]) -> None:
    """Warnings together in one box, and mere remarks in small print."""
    lines = []
    for note in notes:
        if isinstance(note, Remark):
            st.caption(plain(labels().sentence(note)))
        else:
            lines.append(plain(labels().sentence(note)))
    if lines:
        body = lines[0] if len(lines) == 1 else "\n".join(f"- {line}" for line in lines)
        st.warning(body, icon=":material/warning:")


def next_page(name: str, label: str) -> None:
    """A link to the next step."""
    with st.container(horizontal=True, horizontal_alignment="right"):
        st.page_link(
            f"views/{name}.py", label=label, icon=":material/arrow_forward:", icon_position="right"
        )


def number(label: str, pattern: str = "%,.0f", meaning: str | None = None) -> Any:
    """A table column of numbers."""
    return st.column_config.NumberColumn(label, format=pattern, help=meaning)


def select(
    place: DeltaGenerator,
    label: str,
    options: Mapping[str, str],
    value: str,
    meaning: str,
    key: str,
) -> str:
    """A form's drop-down of a spec key's values, shown by their labels."""
    index = list(options).index(value)
    return place.selectbox(label, list(options), index, options.__getitem__, help=meaning, key=key)


def optional(
    place: DeltaGenerator,
    label: str,
    options: Sequence[str],
    value: str | None,
    usual: str | None,
    meaning: str,
    key: str,
) -> str | None:
    """A form's drop-down that may stay empty, and then shows what is `usual`."""
    at = options.index(value) if value in options else None
    return place.selectbox(
        label, options, at, placeholder=usual or "None", help=meaning, key=f"{label}_{key}"
    )


def loss_limit(
    place: DeltaGenerator,
    label: str,
    value: float | None,
    basis: str,
    key: str,
    usual: str = "None",
) -> float | None:
    """A form's box for the amount above which losses become a loading. Empty or 0 is None."""
    meaning = f"{basis} What lies above it returns as a flat loading.".strip()
    limit = place.number_input(
        label,
        0.0,
        value=value,
        step=1000.0,
        format="%.15g",
        placeholder=usual,
        help=meaning,
        key=key,
    )
    return limit or None


def show_charge(statistics: Statistics) -> None:
    """Say so if the criteria on a page are not the plain ones."""
    if statistics.excess > 1.001:
        st.caption(
            f"These claims vary {statistics.excess:.1f} times as much as their law supposes, "
            "so here AIC and BIC charge each parameter that much more."
        )


def no_geography() -> None:
    """Say what a map needs."""
    st.info(
        "A map needs longitude and latitude columns, or a territory column and a boundary file. "
        "Everything else works without one.",
        icon=":material/info:",
    )
    st.page_link("views/portfolio.py", label="Set the column roles", icon=":material/folder_open:")


def show_loadings(adjustments: dict[str, float], threshold: float | None = None) -> None:
    """The flat factors that bring a severity model to the cost of all claims."""
    if adjustments:
        factors = ", ".join(f"**× {value:.4f}** for {name}" for name, value in adjustments.items())
        large = f" A loss is large above {threshold:,.10g}." if threshold else ""
        st.caption(f"Every premium includes {factors}.{large}")


def criteria_columns() -> dict[str, Any]:
    """Table columns for `aic` and `bic`."""
    return {"aic": number("AIC", "%,.1f", AIC_HELP), "bic": number("BIC", "%,.1f", BIC_HELP)}
