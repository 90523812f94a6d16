"""The steps of a presentation. Each fits a screen of 1280 × 720, and needs no statistics."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import plotly.graph_objects as go
import streamlit as st

from app import widgets
from app.panels import quoting
from pricing_core.facade.charts import factor as charts
from pricing_core.facade.charts import percent
from pricing_core.facade.prices import Group, Story, digits_for, drivers, in_words
from pricing_core.facade.sharing import CHANGE_MAP, SPREAD, ZONE_MAP, Version

_HEIGHT, _MOST_DRIVERS, _MOST_ANSWERS = 440, 9, 9


def steps_of(version: Version, token: str) -> dict[str, Callable[[], None]]:
    """By title, the steps that this version has something for."""
    story, charts = version.story, version.charts
    maps = [t for t in charts if t.startswith(ZONE_MAP) or t == CHANGE_MAP or t.endswith("Maps")]
    steps = {"Overall": partial(_overall, version), "What drives risk": partial(_drivers, version)}
    steps |= {"The map": partial(_maps, version, maps)} if maps else {}
    if story and (story.rising or story.falling):
        steps["Who pays more and less"] = partial(_who_pays, story)
    if story and story.examples:
        steps["Example customers"] = partial(_examples, story)
    steps["A quote"] = partial(quoting.for_a_room, version.quoter(), token)
    if older := [title for title in charts if title not in (*maps, SPREAD)]:
        steps["The models"] = partial(_saved_charts, version, older)
    return dict(steps)


def _say(text: str) -> None:
    st.markdown(f"### {widgets.plain(text)}", anchors=False)


def _money(amount: float) -> str:
    return widgets.labels().money(amount, digits_for(amount))


def _figures(version: Version, title: str) -> list[go.Figure]:
    return [go.Figure(json.loads(text), _validate=False) for text in version.charts[title]]


def _overall(version: Version) -> None:
    if (story := version.story) is None:
        lines = {label: text for held in version.headlines.values() for label, text in held.items()}
        _say("What the tariff rests on")
        labels = ("Rows", "Years of exposure", "Claims", "Total premium", "Expected loss ratio")
        widgets.figures(
            *((label, lines[label], "Over the portfolio.") for label in labels if label in lines)
        )
        return
    ratio = "Expected claims", f"{story.loss_ratio:.0%} of premium", "The loss ratio."
    average = "Average premium", widgets.plain(_money(story.average)), "For a year."
    if story.against is None:
        _say(f"Most customers pay between {_money(story.low)} and {_money(story.high)} a year")
        shares = "Pay over the average", "Pay under it"
    else:
        moves = f"{'rise' if story.change > 0 else 'fall'} by {abs(story.change):.1%}"
        _say(f"Premiums {moves if abs(story.change) >= 0.0005 else 'stay the same'} in total")
        shares = "Pay more", "Pay less"
    against = widgets.plain(widgets.labels().name(story.against or "the average"))
    meaning = f"By over 1%, against {against}."
    widgets.figures(
        average,
        (shares[0], f"{story.pay_more:.0%}", meaning),
        (shares[1], f"{story.pay_less:.0%}", meaning),
        ratio,
    )
    for figure in _figures(version, SPREAD):
        widgets.chart(figure.update_layout(height=_HEIGHT - 110, xaxis_tickfont_size=14), "spread")


def _cover(version: Version) -> str:
    if not version.covers:
        return ""
    return st.segmented_control(
        "Cover",
        list(version.covers),
        default=next(iter(version.covers)),
        required=True,
        label_visibility="collapsed",
        key="presented_cover",
        persist_state="session",
    )


def _drivers(version: Version) -> None:
    words, switch = st.columns([3, 2], vertical_alignment="center")
    with switch.container(horizontal=True, horizontal_alignment="right"):
        found = drivers(version.tables[_cover(version)], widgets.labels())
    with words:
        _say("Everybody has the same rate" if found.empty else f"{found['factor'][0]} matters most")
    if not found.empty:
        title = "Each factor on its own: its cheapest and dearest class, against the average"
        title += f" · {_MOST_DRIVERS} of {len(found)}" * (len(found) > _MOST_DRIVERS)
        widgets.chart(charts.importance_chart(found.head(_MOST_DRIVERS), title, _HEIGHT), "drivers")


def _maps(version: Version, titles: Sequence[str]) -> None:
    words, switch = st.columns([3, 2], vertical_alignment="center")
    with words:
        _say("Red is dearer, and blue is cheaper")
    with switch.container(horizontal=True, horizontal_alignment="right"):
        cover = _cover(version)
    own = [t for t in titles if t in (ZONE_MAP + cover, CHANGE_MAP, "Maps", f"{cover}: Maps")]
    figures = [figure for title in own for figure in _figures(version, title)]
    for at, place in enumerate(st.columns(len(figures)) if figures else ()):
        widgets.chart(figures[at].update_layout(height=_HEIGHT), f"map_{cover}_{at}", place)


def _who_pays(story: Story) -> None:
    _say("Who pays more and less than " + ("the average" if story.against is None else "today"))
    st.caption("What each group pays in all, so its other factors count too.")
    labels = widgets.labels()
    sides: list[tuple[str, Sequence[Group]]] = [("red", story.rising), ("blue", story.falling)]
    for place, (colour, groups) in zip(st.columns(2), sides, strict=True):
        if not groups:
            place.container(border=True).write(
                f"No large group pays {'more' if colour == 'red' else 'less'}."
            )
        for group in groups:
            change, words = place.container(border=True).columns(
                [1, 3], vertical_alignment="center"
            )
            change.markdown(f":{colour}[**{percent(1 + group.change)}**]", text_alignment="center")
            name, level = labels.name(group.factor), labels.of_class(group.factor, group.level)
            share = f":gray[{group.share:.0%} of the book]"
            words.markdown(f"{widgets.plain(name)}: **{widgets.plain(level)}**  \n{share}")


def _examples(story: Story) -> None:
    _say("Three customers, made up from the book’s typical values")
    against = "against the average" if story.against is None else "for customers like this"
    for place, example in zip(st.columns(len(story.examples)), story.examples, strict=True):
        height: Any = _HEIGHT + 30 if len(example.risk) > _MOST_ANSWERS else "stretch"
        with place.container(border=True, height=height):
            remark = f"{percent(1 + example.change)} {against}" * (story.against is not None)
            widgets.figure(
                example.title, widgets.plain(_money(example.premium)), "For a year.", remark
            )
            answers = in_words(example.risk, widgets.labels()).items()
            rows = {f":gray[{widgets.plain(k)}]": widgets.plain(v) for k, v in answers}
            st.table(rows, border="horizontal")


def _saved_charts(version: Version, titles: Sequence[str]) -> None:
    """What a version of format 1 holds in place of a story."""
    title = st.selectbox("Charts", titles, label_visibility="collapsed", width=320)
    for (at, figure), place in zip(
        enumerate(_figures(version, title)), widgets.grid(3), strict=False
    ):
        widgets.chart(figure, f"{title}_{at}", place)
