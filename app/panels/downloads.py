"""A button for each file of a fit. A file is made only when it is asked for."""

from functools import partial
from typing import IO, Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from app import validating, widgets, working
from app.work import Work
from pricing_core.facade.sharing import DIALECTS, FILES, content_of, fit_files, sql_query

_MAIN = {
    "report.html": (
        "description",
        "A page to sign, and one for each factor. It opens offline, and prints.",
    ),
    "tariff.xlsx": ("table_view", "Rating tables, zones and changes, with live formulas."),
    "tariff.sql": ("database", "It reads a table named `policies`."),
    "tariff.json": ("data_object", "For `tariff score`, Python, and later comparisons."),
}


def downloads() -> None:
    """The four main exports as cards, and the rest as a list."""
    work = working.require_work(of_a_cover=False)
    working.show_doubts(work)
    working.require_tariff(work)
    st.caption("Each gives the same premiums as the app.")
    files = fit_files(validating.reported(work))

    def report(out: IO[bytes]) -> object:
        return fit_files(validating.reported(work, patient=True))["report.html"](out)

    files["report.html"] = report

    def button(place: DeltaGenerator, label: str, name: str, **style: Any) -> None:
        place.download_button(
            label,
            partial(content_of, files[name]),
            name,
            on_click="ignore",
            icon=":material/download:",
            key=name,
            **style,
        )

    for column, (name, (symbol, about)) in zip(st.columns(len(_MAIN)), _MAIN.items(), strict=True):
        card = column.container(border=True, height="stretch", vertical_alignment="distribute")
        card.markdown(f":material/{symbol}: **{FILES[name]}**  \n:gray[{about}]")
        if name == "tariff.sql":
            files[name] = partial(_write_query, work, _dialect(card))
        button(card, name, name, type="primary", width="stretch")
    _report_words(work)
    others = [name for name in files if name not in _MAIN]
    columns = st.container(border=True).columns(2)
    for position, name in enumerate(others):
        place = columns[2 * position // len(others)]
        button(place, f"{FILES[name]} :gray[· {name}]", name, type="tertiary")


def _dialect(place: DeltaGenerator) -> str:
    return place.selectbox(
        "Database",
        list(DIALECTS),
        format_func=lambda key: DIALECTS[key].title,
        label_visibility="collapsed",
        key="dialect",
        persist_state="session",
    )


def _write_query(work: Work, dialect: str, out: IO[bytes]) -> None:
    out.write(sql_query(work.priced, dialect).encode())


def _report_words(work: Work) -> None:
    """The author's part of the report."""
    words = work.whole_spec.report

    def bound(key: str) -> dict[str, Any]:
        def store(text: str) -> None:
            work.whole_spec = work.whole_spec.replace(report={key: text.strip() or None})

        return widgets.bound(f"report_{key}", getattr(words, key) or "", store)

    with st.expander("The report’s title, author and comments", icon=":material/edit_note:"):
        left, right = st.columns(2)
        left.text_input("Title", max_chars=120, placeholder="Tariff report", **bound("title"))
        right.text_input("Author", max_chars=120, **bound("author"))
        st.text_area("Your comment on the first page", max_chars=600, **bound("summary"))
        st.caption("Comment on a factor under Factors, below its chart.")
