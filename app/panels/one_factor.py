"""One column or interaction: its chart, its controls beside it, and its table."""

import streamlit as st

from app import edits, live, widgets
from app.panels import factor_controls as controls
from app.panels.factor_chart import Counts, column_chart
from app.work import Work
from pricing_core.facade.charts import factor as charts
from pricing_core.facade.charts import gallery
from pricing_core.facade.models import Note, RatedFactor, Rates, notes, tuning
from pricing_core.facade.settings import class_spec

_VIEWS = {"alone": "This factor alone", "averages": "Observed against fitted"}


def one_factor(work: Work, rates: Rates, factor: RatedFactor) -> None:
    """The controls come first, since the chart must know what their sliders can ask for."""
    left, right = st.columns([2.3, 1])
    with right.container(border=True, gap="small"):
        controls.membership(rates, factor)
        counts = controls.sliders(rates, factor)
        if factor.kind == "column" and factor.terms:
            controls.shape(work, rates, factor)
        controls.relativities(work, rates, factor)
    with left:
        if factor.kind == "column":
            _column(work, rates, factor, counts)
        else:
            for name, term in factor.terms.items():
                figures = gallery.pair_charts(rates.models[name], term, height=330)
                for at, place in enumerate(st.columns(len(figures))):
                    widgets.chart(figures[at], f"pair_{name}_{at}", place)
        turning = st.container(key="outcome_turns")
        details(work, rates, factor)
    if factor.kind == "column":
        with turning:  # last, since it can take a refit
            controls.turns(rates, factor)


def details(work: Work, rates: Rates, factor: RatedFactor) -> None:
    """The warnings about a factor, its table, and the author's comment on it."""
    models = rates.models.values()
    said = (n for m in models for n in (*notes.on_gam(m), *notes.on_zones(m), *notes.on_classes(m)))
    widgets.show_notes(n for n in said if isinstance(n, Note) and n.factor == factor.name)
    box = st.expander(
        "The table, and a comment for the report",
        icon=":material/table_rows:",
        key="factor_table",
        on_change="rerun",
    )
    if not box.open:
        return
    with box, st.container(key="outcome_table"):
        for part in factor.parts:
            widgets.table(
                rates.lines(part),
                part.factor,
                column_config={
                    "level": "Class",
                    "exposure": widgets.number("Exposure"),
                    "claims": widgets.number("Claims"),
                    "relativity": widgets.number("Relativity", "%.4f", "Against the base class."),
                    "status": "",
                    "ratio": widgets.number(
                        "Observed over tariff", "%.2f", "Large losses are capped."
                    ),
                },
                hide_index=True,
                placeholder="",
                alt=f"The classes of {part.factor}",
            )

        def store(text: str) -> None:
            comments = work.spec.report.comments | {factor.name: text.strip()}
            work.change("report", comments={name: held for name, held in comments.items() if held})

        held = work.spec.report.comments.get(factor.name, "")
        st.text_area(
            "Comment", max_chars=2000, **widgets.bound(f"comment_{factor.name}", held, store)
        )


def _column(work: Work, rates: Rates, factor: RatedFactor, counts: Counts) -> None:
    card, profile = st.container(border=True, gap="small"), rates.profile(factor.name)
    view = st.session_state.get("factor_view", "alone")
    with card:
        if view == "averages":
            averages, colour = rates.averages(factor.name), charts.tariff_colour(rates.quantity)
            figure = charts.averages_chart(profile, averages, factor.name, colour, 350)
            words = f"mean {rates.quantity}{gallery.shown_of(profile)}"
            live.chart(live.Drawing.of(figure, widgets.labels()), "averages", caption=words)
        else:
            cuts = _cuts(rates, factor)

            def store(cuts: list[float]) -> None:
                edits.tune(lambda fitted: tuning.with_cuts(fitted, curves, [*map(float, cuts)]))

            curves = controls.curves_of(factor)
            column_chart(work, rates, factor, counts, store, large=True, cuts=cuts)
    row = card.container(horizontal=True, vertical_alignment="center")
    row.segmented_control(
        "Chart",
        _VIEWS,
        format_func=_VIEWS.__getitem__,
        required=True,
        label_visibility="collapsed",
        **widgets.bound(
            "view_choice", view, lambda view: st.session_state.update(factor_view=view)
        ),
    )
    if view == "alone":
        dragging = (
            "Drag a cut; double-click to add or remove one."
            if cuts
            else "Against the average policy."
        )
        paired = any(
            f.kind == "pair" and f.parts and factor.name in f.parts[0].reads
            for f in rates.factors.values()
        )
        row.caption(
            dragging,
            width="stretch",
            help="Everything is against the average policy. Observed is what the claims show with "
            "the other factors allowed for, and large losses capped. Bars and bands are 95% "
            "intervals. With the keyboard, go to a cut with Tab and use the arrows or Delete."
            + " This factor has an interaction, which the steps leave out."
            * paired,
        )


def _cuts(rates: Rates, factor: RatedFactor) -> dict[str, list[float]] | None:
    """A curve's cuts in all the models together, and the round numbers that they may move to."""
    curves, profile = controls.curves_of(factor), rates.profile(factor.name)
    if not curves or profile.curve is None:
        return None
    allowed = profile.cells["low"].iloc[1:]
    name, term = next(iter(curves.items()))
    if step := class_spec(rates.models[name].settings, term.key).step:
        allowed = ((allowed / step).round() * step).map(lambda cut: float(f"{cut:.12g}"))
        allowed = allowed[allowed.between(*profile.cells["low"].iloc[[1, -1]])].drop_duplicates()
    return {"now": controls.cuts_of(rates, factor), "allowed": allowed.tolist()}
