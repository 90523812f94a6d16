"""The Term search tab: what to search, and the leading models."""

from itertools import combinations

import streamlit as st

from app import widgets, working
from app.work import Work
from pricing_core.facade.charts import leaders_chart
from pricing_core.facade.models import Model, choices
from pricing_core.facade.settings import Term, parse_terms

_METHODS = {
    "auto": "Automatic",
    "exhaustive": "Exhaustive",
    "forward": "Forward stepwise",
    "backward": "Backward stepwise",
}
_SHOWN = 12


def search_tab(work: Work, model: Model) -> None:
    """The search's form, and its result if there is one."""
    _form(work, model)
    if model.search is None:
        return
    leaders, criterion = (
        choices.leading_models(model).head(_SHOWN),
        model.settings.search_criterion.upper(),
    )
    chosen = (
        widgets.plain(", ".join(widgets.labels().name(term.name) for term in model.terms))
        or "a flat rate"
    )
    st.markdown(f"The best of {model.search.scored:,} models, now in use: **{chosen}**.")
    widgets.chart(leaders_chart(leaders, criterion), "leaders")
    st.caption(
        f"The data cannot tell a near tie, under {choices.NEAR_TIE:g} points, from the best model. "
        "All models are compared with smoothness by REML, on the native engine."
    )
    widgets.show_charge(model.search.leaders[0][1])
    with st.container(horizontal=True, vertical_alignment="bottom"):
        change: str = st.selectbox("Settle on a model", list[str](leaders["change"]), width=360)
        terms = leaders["terms"][leaders["change"] == change].iloc[0]
        st.button(
            "Use these terms",
            help="Ends the search, so that later changes keep these terms.",
            on_click=lambda: work.change(model.name, terms=terms, candidates=None, excluded=None),
        )


def _form(work: Work, model: Model) -> None:
    settings, portfolio = model.settings, work.portfolio
    kept, candidates, excluded = map(
        parse_terms, (settings.terms, settings.candidates, settings.excluded)
    )
    proposed = [*(factor.term for factor in portfolio.factors), portfolio.spatial_term]
    searching = settings.candidates is not None
    # One term for each column: the spec's own form of it, before the proposal's.
    own = (
        [*kept, *candidates] if searching else [term for term in kept if term.kind != "interaction"]
    )
    pool = list({frozenset(t.columns): t for t in (*filter(None, proposed), *own)}.values())
    smooths = [term.key for term in pool if term.kind == "smooth"]
    pairs = [Term("interaction", pair) for pair in combinations(smooths, 2)]
    options = list({frozenset(t.columns): t for t in (*pairs, *excluded, *pool)}.values())
    options.sort(key=lambda term: term.is_paired)
    barred = {frozenset(term.columns) for term in excluded}
    never = [
        t
        for t in options
        if frozenset(t.columns) in barred or (searching and t in pool and t not in own)
    ]

    key = f"{model.name}_{work.token}_{hash(settings.model_dump_json())}"
    with st.form(f"search_{model.name}"):
        st.caption(
            "Searches "
            f"{widgets.plain(', '.join(widgets.labels().name(term.name) for term in pool))}."
        )
        places = st.columns([3, 3, 2, 1.4])
        always, never = (
            place.multiselect(
                label,
                options,
                default,
                format_func=lambda term: widgets.labels().name(term.name),
                placeholder="No term",
                key=f"{label}_{key}",
            )
            for place, label, default in (
                (places[0], "Always in", list(kept) if searching else []),
                (places[1], "Never in", never),
            )
        )
        method = widgets.select(
            places[2],
            "Method",
            _METHODS,
            settings.search,
            "Automatic tries every subset of up to 12 terms, and both stepwise ways beyond.",
            f"method_{key}",
        )
        criterion = widgets.select(
            places[3],
            "Criterion",
            {"bic": "BIC", "aic": "AIC"},
            settings.search_criterion,
            "BIC keeps fewer terms.",
            f"criterion_{key}",
        )
        row = st.container(horizontal=True, vertical_alignment="center", gap="medium")
        submitted = row.form_submit_button("Search", type="primary", icon=":material/search:")
        interactions = row.toggle(
            "Then try interactions of the chosen smooths",
            settings.search_interactions,
            key=f"pairs_{key}",
        )
    if submitted:
        changes = {
            "terms": [str(term) for term in always],
            "candidates": [str(term) for term in pool if term not in always and term not in never],
            "excluded": [str(term) for term in never] or None,
            "search": method,
            "search_criterion": criterion,
            "search_interactions": interactions,
        }
        working.submit(work, {model.name: changes}, lambda fitted: fitted.cover[model.name].gam)
