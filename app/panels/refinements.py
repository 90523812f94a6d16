"""Tests on the technical GLMs, merges of their classes, and factors rated by credibility."""

from collections.abc import Sequence

import pandas as pd
import streamlit as st

from app import widgets, working
from app.panels.health import pointer
from app.work import Work
from pricing_core.facade.charts import commercial as charts
from pricing_core.facade.models import NO_TESTS, Model, TariffFit, notes, significance
from pricing_core.facade.settings import Term

_P_VALUE = "The chance of so large an effect if there were none, given the classes."
_TESTS = {"drop-one": "Each left out (drop-one)", "sequential": "Added in turn (sequential)"}


def tests(work: Work, fitted: TariffFit) -> None:
    """Pairwise contrasts with the merges that they suggest, and the analysis of deviance."""
    row = st.container(horizontal=True, vertical_alignment="bottom")
    name = widgets.choose_model(row, work.model_names)
    model = fitted.cover[name]
    if model.is_shrunken:
        st.caption(NO_TESTS)
    if factors := list(significance.comparable(model)):
        factor = widgets.remembered(row, "Factor", factors, f"tested_{name}_{work.token}")
        contrasts = significance.contrasts(model, factor)
        left, right = st.columns([6, 5])
        if 0 < len(contrasts) <= 2000:
            widgets.chart(
                charts.contrasts_chart(widgets.labels().table(contrasts, factor)), "contrasts", left
            )
        with right.container(border=True, height="stretch"):
            _merges(work, model, factor)
        with st.expander("All contrasts", icon=":material/table_rows:"):
            widgets.table(
                contrasts,
                factor,
                column_config={
                    "class": "Class",
                    "against": "Against",
                    "estimate": widgets.number("Estimate", "%.5f", "The log of the relativity."),
                    "std_error": widgets.number("Standard error", "%.5f"),
                    "z": widgets.number("z", "%.3f"),
                    "p_value": widgets.number("p-value", "%.4f", _P_VALUE),
                    "adjusted": widgets.number("Adjusted", "%.4f", "For testing every pair."),
                },
                hide_index=True,
                alt="Pairwise contrasts",
            )
    else:
        _merges(work, model, None)
    with working.computing(work) as fitted:
        table = significance.analysis_of_deviance(fitted.cover[name])
    shown = {"held": "Each made flat, with the others held"} if model.is_shrunken else _TESTS
    unused = ["test", "residual_df", *["p_value"] * model.is_shrunken]
    for (test, title), place in zip(shown.items(), st.columns(2), strict=False):
        place.markdown(f"**{title}**")
        widgets.table(
            table[table["test"] == test].drop(columns=unused),
            column_config={
                "term": "Term",
                "df": widgets.number("Parameters"),
                "deviance": widgets.number("Deviance", "%,.1f", "What the term explains."),
                "residual_deviance": widgets.number("Residual", "%,.1f", "What is left."),
                "p_value": widgets.number("p-value", "%.4f", _P_VALUE),
            },
            hide_index=True,
            placeholder="",
            alt=f"Analysis of deviance, {test}",
            place=place,
        )


def _merges(work: Work, model: Model, factor: str | None) -> None:
    merged, labels = model.settings.merged, widgets.labels()

    def store(name: str, groups: Sequence[Sequence[str]]) -> None:
        kept = {key: held for key, held in (merged | {name: groups}).items() if held}
        work.change(model.name, merged=kept)

    def line(text: str, label: str, name: str, groups: Sequence[Sequence[str]]) -> None:
        words, button = st.columns([3, 1], vertical_alignment="center")
        words.markdown(text)
        button.button(label, on_click=store, args=(name, groups), key=f"{label}_{name}_{text}")

    if factor is not None:
        st.markdown("**Suggested merges**", help="No two of these differ at the 5% level.")
        suggested = significance.suggested_merges(model, factor)
        for group, p_value in suggested[:8]:
            others = [held for held in merged.get(factor, ()) if not set(held) & set(group)]
            joined = widgets.plain(labels.of_class(factor, " + ".join(group)))
            text = f"{joined} :gray[· adjusted p from {p_value:.2f}]"
            line(text, "Merge", factor, [*others, group])
        if not suggested:
            st.caption("None: each class differs from those that it could join.")
    if merged:
        st.markdown(f"**Merged in the {model.name} model**")
        st.caption("Another model can still tell these classes apart in the sold table.")
    for name, groups in merged.items():
        for group in groups:
            text = widgets.plain(f"{labels.name(name)}: {labels.of_class(name, ' + '.join(group))}")
            line(text, "Ungroup", name, [held for held in groups if held != group])


def many_levels(work: Work, fitted: TariffFit) -> None:
    """Choose the factors that are rated by credibility, and see how far each level is believed."""
    row = st.container(horizontal=True, vertical_alignment="bottom")
    name, portfolio = widgets.choose_model(row, work.model_names), work.portfolio
    model, table = fitted.cover[name], portfolio.table
    if model.is_shrunken:
        st.info(
            "The recommended method shrinks every factor, so one with many levels needs nothing "
            "special. Add it as a categorical factor under Smooth effects."
        )
        return
    held = model.settings.credibility
    used = {c for term in model.terms if not term.is_categorical for c in term.columns}
    columns = [factor.column for factor in portfolio.factors if factor.has_levels]
    columns += filter(None, [portfolio.columns.territory])
    offered = [c for c in dict.fromkeys(columns) if c not in used and table.distinct(c) > 2]
    with (
        row.form(f"credibility_{name}", border=False),
        st.container(horizontal=True, vertical_alignment="bottom"),
    ):
        chosen = st.multiselect(
            "Rate by credibility",
            sorted({*offered, *held}, key=lambda column: (-table.distinct(column), column)),
            held,
            lambda column: f"{widgets.labels().name(column)} ({table.distinct(column):,} levels)",
            placeholder="A factor with many levels, such as the car model",
            help="Each level moves from 1 towards its own experience, as far as its volume "
            "warrants (Ohlsson 2008). A level never seen gets 1.",
            key=f"credibility_{name}_{work.token}_{held}",
        )
        submitted = st.form_submit_button("Fit", type="primary")
    if submitted:
        changes: dict[str, object] = {"credibility": chosen}
        terms = [t for t in model.terms if t not in [Term("categorical", (c,)) for c in chosen]]
        if len(terms) < len(model.terms) or model.settings.candidates:
            changes |= {"terms": list(map(str, terms)), "candidates": None, "excluded": None}
        working.submit(work, {name: changes}, lambda new: new.cover[name].glm)
    for rated in model.refined.credible:
        levels = pd.DataFrame([line.model_dump() for line in rated.classes])
        left, right = st.columns([6, 5])
        widgets.chart(charts.credibility_chart(levels, rated.factor), f"z_{rated.factor}", left)
        widgets.table(
            levels[["label", "exposure", "claims", "credibility", "relativity"]].sort_values(
                "exposure", ascending=False
            ),
            column_config={
                "label": "Level",
                "exposure": widgets.number("Exposure"),
                "claims": widgets.number("Claims"),
                "credibility": widgets.number(
                    "Credibility", "%.2f", "The weight of its own claims."
                ),
                "relativity": widgets.number("Relativity", "%.4f"),
            },
            hide_index=True,
            height=350,
            alt=f"The relativities of {rated.factor}",
            place=right,
        )
    if held:
        pointer(notes.on_classes(model))
