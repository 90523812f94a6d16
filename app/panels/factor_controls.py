"""The controls of one factor. For the premium they act on every model that has it."""

import re
from functools import partial
from typing import Any

import numpy as np
import streamlit as st

from app import edits, live, widgets
from app.panels.class_sliders import alpha_meaning
from app.panels.factor_chart import Counts, classed_by
from app.work import Work
from pricing_core.facade.charts import percent
from pricing_core.facade.common import InputError
from pricing_core.facade.models import (
    Bands,
    Model,
    RatedFactor,
    Rates,
    TariffFit,
    is_scale,
    previews,
    reversals,
    tuning,
)
from pricing_core.facade.prices import RatingTable, change_in_words
from pricing_core.facade.settings import Change, ClassSpec, Spec, Term, class_spec

_DIRECTIONS = {"": "Any", "increasing": "Never falls", "decreasing": "Never rises"}


def curves_of(factor: RatedFactor) -> dict[str, Term]:
    """The factor's terms that are cut into bands, by model."""
    return {name: term for name, term in factor.terms.items() if term.kind == "smooth"}


def cuts_of(rates: Rates, factor: RatedFactor) -> list[float]:
    """The cuts of all of those together."""
    rules = (rates.models[name].glm.rules.get(term) for name, term in curves_of(factor).items())
    return sorted({cut for rule in rules if isinstance(rule, Bands) for cut in rule.cuts})


def membership(rates: Rates, factor: RatedFactor) -> None:
    """The switch that takes a factor in or out."""
    if factor.kind == "pair" and not factor.terms:
        st.caption("This interaction comes from the tariff in force.")
        return
    names = list(rates.models)[: 1 if factor.kind == "map" else None]
    column = None if factor.kind == "map" else factor.name

    def change(fitted: TariffFit) -> Spec:
        if factor.terms:
            return tuning.without_factor(fitted, factor.terms)
        return tuning.with_factor(fitted, names, column)

    st.toggle(
        "In both models"
        if len(held := [*factor.terms] or names) > 1
        else f"In the {held[0]} model",
        help="Out, it takes its interactions along. Add those under Smooth effects.",
        **widgets.bound("included", bool(factor.terms), lambda _: edits.tune(change)),
    )


def sliders(rates: Rates, factor: RatedFactor) -> Counts:
    """The number of classes, and the factor's own α. Returns the count at each position."""
    if (classed := classed_by(rates, factor)) is None:
        return {}
    model, term = classed

    def store(**keys: Any) -> None:
        edits.tune(lambda fitted: tuning.with_classes(fitted, {model.name: term}, **keys))

    now, grid = previews.count_now(model, term), previews.alphas(model)
    counts, own = previews.counts(model, term), class_spec(model.settings, term.key)
    where = f", {model.name}" * (len(factor.terms) > 1)
    by_hand = own.cuts is not None
    live.slider(
        f"Number of classes{where}",
        {
            count: f"{count}{' by hand' * (by_hand and count == now)}"
            for count in sorted({*counts, now})
        },
        now,
        lambda count: store(count=int(count)),
        channel="count",
        meaning="The best classes of this number, whatever they cost.",
    )
    alpha, is_set = previews.alpha_of(model, term), by_hand or own.count is not None
    live.slider(
        f"Its own α{where}",
        {value: "not used" if is_set and value == alpha else f"{value:g}" for value in grid},
        alpha,
        lambda value: store(alpha=float(value)),
        channel="own_alpha",
        meaning=alpha_meaning(model),
    )
    held = (class_spec(rates.models[name].settings, t.key) for name, t in factor.terms.items())
    st.button(
        "Follow the model’s α again",
        type="tertiary",
        icon=":material/restart_alt:",
        disabled=all(spec == ClassSpec(step=spec.step) for spec in held),
        on_click=edits.tune,
        args=(lambda fitted: tuning.with_classes(fitted, factor.terms, alpha=None),),
    )
    known = [
        count if count in counts else min(counts, key=lambda c: abs(c - count))
        for count in sorted({*counts, now})
    ]
    return {"count": known, "own_alpha": previews.counts_by_alpha(model, term, grid, own=True)}


def shape(work: Work, rates: Rates, factor: RatedFactor) -> None:
    """A curve's cuts or a category's groups, and the direction that it is held to."""
    if curves_of(factor):
        _cuts(rates, factor)
    else:
        _groups(rates, factor)
    name, term = next(iter(factor.terms.items()))
    model = rates.models[name]
    if term not in model.terms or not (
        curves_of(factor) or term.kind == "linear" or is_scale(work.portfolio.table, term.key)
    ):
        return

    def store(direction: str) -> None:
        edits.tune(lambda fitted: tuning.with_direction(fitted, factor.terms, direction or None))

    held = {rates.models[n].settings.monotone.get(t.key, "") for n, t in factor.terms.items()}
    st.selectbox(
        "Direction",
        _DIRECTIONS,
        format_func=_DIRECTIONS.__getitem__,
        placeholder="Differs by model",
        help="Holds the curve and its classes to one direction: monotone.",
        **widgets.bound("direction", min(held) if len(held) == 1 else None, store),
    )


def turns(rates: Rates, factor: RatedFactor) -> None:
    """Where an ordered factor reverses, and what holding it to one direction would cost."""
    for name in (name for name in factor.terms if _wavers(rates.models[name], factor)):
        found = reversals(rates.models[name], only=factor.name)
        for row in found.to_dict("records"):
            st.caption(
                f"The {name} turns at {widgets.plain(row['reverses_at'])} (by up to "
                f"{percent(1 + row['largest'])}). “{_DIRECTIONS[row['direction']]}” costs about "
                f"**{row['cost']:,.1f}** points; a few are within chance."
            )


def _wavers(model: Model, factor: RatedFactor) -> bool:
    """A quick look at the table, which spares the refit where nothing reverses."""
    tables = (t for t in model.glm.rating.tables if t.reads == (factor.name,))
    steps = np.concatenate([np.zeros(1), *(np.diff(table.relativities) for table in tables)])
    return bool(steps.min() < 0 < steps.max())


def relativities(work: Work, rates: Rates, factor: RatedFactor) -> None:
    """The base class, and a relativity that is held in the sold tariff."""
    table = next((part for part in factor.parts if isinstance(part, RatingTable)), None)
    if (
        table
        and not table.by_credibility
        and (factor.kind == "column" or rates.quantity == "premium")
    ):
        _base(rates, factor, table)
    if work.portfolio.has_amounts and (factor.terms or factor.parts):
        box = st.expander("Hold a relativity", key="holding", on_change="rerun")
        if box.open:
            with box:
                sold = Rates(rates.fitted, "premium")
                _hold(work, sold, sold.factors.get(factor.name))


def _cuts(rates: Rates, factor: RatedFactor) -> None:
    curves = curves_of(factor)

    def typed(text: str) -> None:
        def change(fitted: TariffFit) -> Spec:
            try:
                cuts = sorted({float(part) for part in re.split(r",?\s+|;|,$", text) if part})
            except ValueError:
                raise InputError(
                    "Write the cuts as numbers with a space between them: 25 30.5 60."
                ) from None
            if not cuts:
                return tuning.with_classes(fitted, curves, cuts=None)
            return tuning.with_cuts(fitted, curves, cuts)

        edits.tune(change)

    def rounded(step: float | None) -> None:
        edits.tune(lambda fitted: tuning.with_classes(fitted, curves, step=step or None))

    left, right = st.columns([5, 3], gap="xsmall")
    now = " ".join(f"{cut:.15g}" for cut in cuts_of(rates, factor))
    meaning = "Where each class starts, with spaces between. Typed cuts stay as α moves."
    left.text_input("Cuts", placeholder="None", help=meaning, **widgets.bound("cuts", now, typed))
    name, term = next(iter(curves.items()))
    step = class_spec(rates.models[name].settings, term.key).step
    right.number_input(
        "Multiples of",
        0.0,
        value=None,
        format="%.15g",
        placeholder="Any",
        **widgets.bound("step", step, rounded),
    )


def _groups(rates: Rates, factor: RatedFactor) -> None:
    terms = {
        name: t
        for name, t in factor.terms.items()
        if t.is_categorical and t in rates.models[name].terms
    }
    if not terms:
        return
    levels = rates.profile(factor.name).cells["level"].tolist()
    labels, key = widgets.labels(), f"grouping_{factor.name}"

    def store(group: list[str], joined: bool) -> None:
        st.session_state[key] = []
        edits.tune(lambda fitted: tuning.with_group(fitted, terms, group, joined=joined))

    chosen = st.multiselect(
        "Group levels",
        levels,
        format_func=lambda level: labels.level(factor.name, level),
        placeholder="Two or more",
        help="They then share one relativity, with any levels that the method has put with them.",
        key=key,
        wrap=False,  # else the button below moves as the box loses focus, and misses its click
    )
    if len(chosen) > 1:
        st.button("Give them one relativity", type="primary", on_click=store, args=(chosen, True))
    merged = (
        rates.models[name].settings.merged.get(term.title, ()) for name, term in terms.items()
    )
    for group in dict.fromkeys(group for groups in merged for group in groups):
        st.button(
            f"Ungroup {widgets.plain(labels.of_class(factor.name, ' + '.join(group)))}",
            type="tertiary",
            icon=":material/call_split:",
            on_click=store,
            args=(list(group), False),
        )


def _base(rates: Rates, factor: RatedFactor, table: RatingTable) -> None:
    def store(label: str) -> None:
        if rates.quantity == "premium":
            change = Change(factor=table.factor, base=label)
            edits.tune(lambda fitted: tuning.with_change(fitted, factor.terms, change), sold=True)
        else:
            edits.tune(lambda fitted: tuning.with_base(fitted, table, label))

    base = next((line.label for line in table.classes if line.status == "base"), None)
    st.selectbox(
        "Base class",
        table.labels,
        format_func=lambda label: widgets.labels().of_class(table.factor, label),
        help="Its relativity is 1 in the tables.",
        **widgets.bound(f"base_{factor.name}", base, store),
    )


def _hold(work: Work, sold: Rates, factor: RatedFactor | None) -> None:
    labels, pricing = widgets.labels(), sold.fitted.pricing
    tables = [part for part in factor.parts if isinstance(part, RatingTable)] if factor else []
    if not (factor and tables):
        st.caption("The sold tariff has no table for it.")
        return
    table = tables[0]
    base = next((line for line in table.classes if line.status == "base"), None)
    groups = {" + ".join(own): own for own in tuning.held_together(table)}
    label = st.selectbox(
        "Class", groups, format_func=lambda text: labels.of_class(table.factor, text)[:80]
    )
    now = float(table.relativities[table.labels.index(groups[label][0])]) if label else 1.0
    against = (
        f" It is against {widgets.plain(labels.of_class(table.factor, base.label))}."
        if base
        else ""
    )
    with st.form("hold", border=False):
        value = st.number_input(
            "Relativity of the premium",
            0.0001,
            value=round(now, 4),
            step=0.01,
            format="%.4f",
            help="The other relativities are refitted around it, and this factor’s cuts "
            f"stay.{against}",
            key=f"held_{table.factor}_{label}_{now}",
        )
        reason = st.text_input("Reason", placeholder="For the report")
        if st.form_submit_button("Hold it", type="primary", disabled=label is None):
            held = {base.label: base.relativity} if base and base.relativity != 1 else {}
            held |= dict.fromkeys(groups[label], value)
            change = Change(
                factor=table.factor,
                relativities=held,
                against=base and base.label,
                reason=reason.strip() or None,
            )
            edits.tune(lambda fitted: tuning.with_change(fitted, factor.terms, change), sold=True)
            st.session_state["model"] = "premium"
            st.rerun()
    for position, made in enumerate(pricing.changes):
        if made.factor == table.factor:
            rest = pricing.settings.without_change(position)
            st.button(
                f"Remove “{widgets.plain(change_in_words(made, labels)[:120])}”",
                type="tertiary",
                icon=":material/close:",
                on_click=edits.tune,
                args=(partial(_with_commercial, rest),),
                key=f"release_{position}",
            )


def _with_commercial(settings: object, fitted: TariffFit) -> Spec:
    return fitted.spec.replace(commercial=settings)
