"""Pieces that several pages share."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import plotly.graph_objects as go
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from app import state
from app.jobs import Job
from app.live_chart import live_chart
from pricing_core.errors import InputError, listing
from pricing_core.models.response import Statistics
from pricing_core.parallel import Progress
from pricing_core.spec import model_spec
from pricing_core.spec.models import ModelName
from pricing_core.stages.notes import Remark
from pricing_core.stages.outcome import Outcome
from pricing_core.terms import parse_terms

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
        st.error(plain(message_of(error)), title=title, icon=":material/error:")


def heading(title: str, summary: str, *, room: float = 1 / 3) -> DeltaGenerator:
    """A page's title and one line about it. Returns the space at their right."""
    left, right = st.columns([1, room], vertical_alignment="center")
    left.title(title, anchor=False)
    if summary:
        st.caption(summary)
    return right.container(horizontal=True, horizontal_alignment="right")


def require_work() -> state.Work:
    """The visitor's work. Without any, say how to get some and end the page."""
    work = state.current()
    if work is None:
        st.info("Load a portfolio first, or try the synthetic demo.", icon=":material/info:")
        with st.container(horizontal=True, vertical_alignment="center"):
            demo_button()
            st.page_link("views/portfolio.py", label="Upload a portfolio", icon=":material/upload:")
        st.stop()
    return work


def demo_button(*, primary: bool = True) -> None:
    """One click to the demo."""
    kind: Any = "primary" if primary else "secondary"
    if st.button("Load the demo", icon=":material/science:", type=kind, key="demo"):
        with st.spinner("Generating the synthetic portfolio"):
            state.open_demo()
        st.session_state.pop("refused", None)
        st.rerun()


def choose_model(place: DeltaGenerator, names: Sequence[ModelName]) -> ModelName:
    """One of the models. The choice follows the visitor from page to page."""
    chosen: ModelName = st.session_state.get("model", names[0])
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
    """A drop-down whose choice stays when the visitor comes back."""
    return place.selectbox(label, options, index, key=key, persist_state="session", width=260)


def factor_columns(work: state.Work) -> list[str]:
    """The columns to group by. Smooth factors come first: they make the more telling picture."""
    usable = [factor for factor in work.study.factors if factor.usable]
    usable.sort(key=lambda f: (f.term is None, f.term and f.term.kind != "smooth"))
    territory = work.study.portfolio.columns.territory if work.study.territories else None
    return list(dict.fromkeys([*(f.column for f in usable), *filter(None, [territory])]))


def bound(key: str, value: object, store: Callable[[Any], None]) -> dict[str, Any]:
    """Arguments for a widget that shows `value` and hands each change to `store`."""
    if st.session_state.get(key) != value:  # else a second quick move would be undone
        st.session_state[key] = value
    return {"key": key, "on_change": lambda: store(st.session_state[key])}


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar that shows only while something reports to it."""
    slot, over = st.empty(), False

    def report(message: str, done: float) -> None:
        if not over:  # results outlive the block, and a bar drawn after it would stay
            slot.progress(done, text=f"{plain(message)}…")

    try:
        yield report
    finally:
        over = True
        slot.empty()


@contextmanager
def computing(work: state.Work) -> Iterator[Outcome]:
    """The results of the current spec, with a progress bar while any of them is being computed."""
    if work.project and not work.project.announced:
        st.rerun()  # from a fragment, which does not draw the notice of a failed save
    with progress_bar() as report:
        yield work.outcome(report)


def job_result(job: Job | None, key: str) -> Any:
    """A job's result; or None, and its progress with a Stop button, or its error."""

    @st.fragment(run_every=0.7)
    def watch(running: Job) -> None:
        row = st.container(horizontal=True, vertical_alignment="center")
        row.progress(running.done, text=f"{plain(running.message)}…")
        if row.button("Stop", icon=":material/stop:", key=f"stop_{key}"):
            running.stopped.set()
        if not running.running:
            st.rerun()

    if job and job.running:
        with st.container(key=f"job_{key}"):
            watch(job)
    elif job and job.finished:
        with plain_errors():
            return job.future.result()
    return None


def submit(
    work: state.Work, changes: Mapping[str, Any], try_out: Callable[[Outcome], object]
) -> None:
    """Apply a form's changes to the spec and redraw, or else say why they cannot be fitted."""
    with plain_errors("Nothing is changed."), progress_bar() as report:
        work.adopt(work.spec.replace(**changes), try_out, report)
        st.rerun()


def figures(*metrics: tuple[str, str, str] | tuple[str, str, str, str]) -> None:
    """A row of key figures: label, value, help and, optionally, a remark under the value."""
    for column, (label, value, meaning, *remark) in zip(
        st.columns(len(metrics)), metrics, strict=True
    ):
        column.metric(
            label,
            value,
            delta=(remark[0] or None) if remark else None,
            delta_color="off",
            delta_arrow="off",
            help=meaning,
            border=True,
            height="stretch",
        )


def lazy_tabs(tabs: Mapping[str, Callable[..., None]], key: str, *arguments: object) -> None:
    """Tabs of which only the open one is computed."""
    for tab, draw in zip(
        st.tabs(list(tabs), key=key, on_change="rerun"), tabs.values(), strict=True
    ):
        if tab.open:
            with tab, plain_errors():
                draw(*arguments)


def chart(
    figure: go.Figure, key: str, place: DeltaGenerator | None = None, *, live: bool = False
) -> None:
    """A chart in a card. A `live` one follows a slider, and needs `load_library` on its page."""
    card = (place or st).container(border=True)
    if live:
        live_chart(figure, key, card)
        return
    card.plotly_chart(figure, key=key, config=_CHART_CONFIG, alt=figure.layout.title.text)


def grid(across: int) -> Iterator[DeltaGenerator]:
    """Places for charts, row after row."""
    while True:
        yield from st.columns(across)


def show_notes(notes: Iterable[str]) -> None:
    """Warnings together in one box, and mere remarks in small print."""
    lines = []
    for note in notes:
        if isinstance(note, Remark):
            st.caption(plain(note))
        else:
            lines.append(plain(note))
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
    place: DeltaGenerator, label: str, value: float | None, basis: str, key: str
) -> float | None:
    """A form's box for the amount above which losses become a loading. Empty or 0 is None."""
    meaning = f"{basis} What lies above it returns as a flat loading.".strip()
    limit = place.number_input(
        label,
        0.0,
        value=value,
        step=1000.0,
        format="%.15g",
        placeholder="None",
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


def require_tariff(work: state.Work) -> Outcome:
    """The results as far as the tariff that is sold. If that fails, say where to mend it."""
    with computing(work) as outcome:
        _ = outcome.technical
        try:
            _ = outcome.tariff
        except InputError as error:
            st.error(plain(str(error)), title="The commercial tariff cannot be made.")
            st.page_link("views/commercial_tariff.py", label="Mend it", icon=":material/sell:")
            st.stop()
    return outcome


def mind_changes(work: state.Work) -> None:
    """On a page that moves classes, say so if manual changes name some of them."""
    changes = work.spec.commercial.manual_changes if work.spec.commercial else ()
    terms = (model_spec(work.spec, name).terms or () for name in work.model_names)
    plain_terms = {
        term.title for texts in terms for term in parse_terms(texts) if term.is_categorical
    }
    if named := {c.factor for c in changes if not c.remove} - plain_terms:
        show_notes(
            [
                f"Manual changes name classes of {listing(sorted(named))}. If you move those here, "
                "look at the changes again under Commercial tariff."
            ]
        )


def no_geography() -> None:
    """Say what a map needs."""
    st.info(
        "A map needs longitude and latitude columns, or a territory column and a boundary file. "
        "Everything else works without one.",
        icon=":material/info:",
    )
    st.page_link("views/portfolio.py", label="Set the column roles", icon=":material/folder_open:")


def show_loadings(adjustments: dict[str, float]) -> None:
    """The flat factors that bring a severity model to the cost of all claims."""
    if adjustments:
        factors = ", ".join(f"**× {value:.4f}** for {name}" for name, value in adjustments.items())
        st.caption(f"Every premium includes {factors}.")


def criteria_columns() -> dict[str, Any]:
    """Table columns for `aic` and `bic`."""
    return {"aic": number("AIC", "%,.1f", AIC_HELP), "bic": number("BIC", "%,.1f", BIC_HELP)}
