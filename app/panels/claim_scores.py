"""The Claim scores tab: the scale, its search, and what the scores say."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from app import widgets, working
from app.panels import panel_setup
from app.panels.validation_tabs import show_minimax
from app.work import Work
from pricing_core.facade.charts import experience as charts
from pricing_core.facade.charts import ginis_chart
from pricing_core.facade.prices import GRID, SHAPE_TITLES, ScoreRating, rate_scores
from pricing_core.facade.settings import ExperienceSpec
from pricing_core.facade.sharing import content_of, write_csv

_FAMILIES = {
    "frequency": {"poisson": "Poisson", "negative_binomial": "Negative binomial"},
    "severity": {"gamma": "Gamma", "inverse_gaussian": "Inverse Gaussian"},
}


def claim_scores(work: Work) -> None:
    """The controls, one product's key figures, and its views."""
    settings, panel = work.spec.experience, work.portfolio.panel
    if work.cover:
        st.info("Claim scores are for a portfolio of one cover.", icon=":material/info:")
        return
    if settings is None or panel is None:
        panel_setup.invitation(work)
        return
    row = st.container(horizontal=True, vertical_alignment="bottom")
    products = list(panel.records)
    product = panel.priced
    if len(products) > 1:
        product = widgets.remembered(
            row, "Product", products, f"product_{products}", products.index(product)
        )
    menu = row.popover("Scale and model", icon=":material/tune:")
    with row.popover("Panel", icon=":material/table_rows:"), st.container(width=680):
        panel_setup.layout_form(work)
    searched = _search(work, row)
    with working.progress_bar() as report:
        rating = work.scores(report)
    with menu:
        _form(work, settings, rating, product)
    row.toggle(
        "Use in the tariff",
        help=f"Of {widgets.plain(panel.priced)}, and so in its quotes and exports.",
        **widgets.bound(
            f"in_tariff_{work.token}",
            settings.in_tariff,
            lambda used: _apply(
                work, in_tariff=used, **rating.settled() | ({} if used else {"other_scores": None})
            ),
        ),
    )
    if rated := work.portfolio.scores:
        st.caption(f"In the tariff: the scores on {widgets.plain(', '.join(rated.scales))}.")
    widgets.show_notes(rating.notes)
    if product not in rating.models:
        return
    _figures(rating, product, guessed=product not in settings.scales)
    views: dict[str, Callable[..., None]] = {
        "Relativities": _relativities,
        "Search": partial(_grids, searched),
        "Tests": _tests,
        "A customer": _customer,
    }
    if len(rating.models) > 1 and settings.multi_product:
        views |= {"Across products": _across, "Cross-selling": _prospects}
    widgets.lazy_tabs(views, "scores_tab", rating, product)


def _apply(work: Work, **changes: Any) -> None:
    with widgets.plain_errors("Nothing is changed."):
        panel_setup.change(work, **changes)


def _search(work: Work, row: Any) -> ScoreRating | None:
    """Run the search on request. Its winners become the spec's scales, once."""
    key, spec = work.search_key, work.spec.replace(experience={"scales": {}})
    job = work.jobs.get("search", key)
    if not (job and job.running) and row.button(
        "Search the scales",
        icon=":material/play_arrow:",
        type="secondary" if job else "primary",
        help=f"Fits all {len(GRID):,} scales of Verschuren (2022) for each product.",
    ):
        work.jobs.start("search", key, partial(rate_scores, work.portfolio, spec))
        st.rerun()
    found: ScoreRating | None = working.job_result(job, "search")
    if job and found and not job.taken:
        job.taken = True
        panel_setup.change(work, scales=found.scales)
        st.rerun()
    return found


def _form(work: Work, settings: ExperienceSpec, rating: ScoreRating, product: str) -> None:
    scale, key = rating.scales[product], f"{product}_{hash(work.spec.to_toml())}"
    with st.form("scale", border=False, width=600):
        places = widgets.grid(3)
        typed = {
            name: next(places).number_input(
                label, 1, 1000, getattr(scale, name), help=meaning, key=f"{name}_{key}"
            )
            for name, label, meaning in (
                ("jump", "Cost of a claim, in levels", "The levels that a claim costs."),
                ("top", "Top level", "The best level. The worst is 1."),
                ("entry", "Entry level", "Of a new customer."),
            )
        }
        shapes = {str(shape): title for shape, title in SHAPE_TITLES.items()}
        changes: dict[str, Any] = {
            "shape": widgets.select(
                next(places),
                "Effect",
                shapes,
                settings.shape,
                "On the log frequency.",
                f"shape_{key}",
            )
        }
        families = {}
        for name, options in _FAMILIES.items():
            held = getattr(work.spec, name).family
            if name == "frequency" or work.portfolio.has_amounts:
                offered = options | {held: options.get(held, held.replace("_", " ").capitalize())}
                families[name] = {
                    "family": widgets.select(
                        next(places),
                        name.capitalize(),
                        offered,
                        held,
                        "Of the tariff too.",
                        f"{name}_{key}",
                    )
                }
        left, right = st.columns([1, 2], vertical_alignment="bottom")
        changes["choose_on"] = widgets.optional(
            left,
            "Choose the scale on",
            rating.panel.periods,
            settings.choose_on,
            "The last but one",
            "Later periods then confirm it.",
            key,
        )
        changes["multi_product"] = right.toggle(
            "Use the other products’ scores", settings.multi_product, key=f"multi_{key}"
        )
        changes["compare_families"] = right.toggle(
            "Test the families, not the shapes", settings.compare_families, key=f"families_{key}"
        )
        if st.form_submit_button("Apply", type="primary"):
            if typed != scale.model_dump():
                changes["scales"] = {**settings.scales, product: typed}
            with widgets.plain_errors("Nothing is changed."), working.progress_bar() as report:
                spec = work.spec.replace(**families)
                work.scores(report, spec.replace(experience=changes))
                work.spec = spec
                panel_setup.change(work, **changes)
                st.rerun()


def _figures(rating: ScoreRating, product: str, *, guessed: bool) -> None:
    with st.spinner("Fitting"):
        verdict, scale = rating.verdict(product), rating.scales[product]
    ginis = [
        (
            f"Ratio Gini, {label}",
            f"{verdict[name]['gini']:.1%}",
            meaning,
            f"standard error {verdict[name]['std_error']:.1%}",
        )
        for name, label, meaning in (
            (
                "chosen",
                "where chosen",
                "Against the static GLM. Optimistic, since the search saw these rows.",
            ),
            ("reported", "on later data", "Against the static GLM, on rows that nothing has seen."),
        )
        if verdict[name]
    ]
    widgets.figures(
        (
            "Scale",
            f"{scale.top} levels",
            "A year without a claim gains one level." + " This is a first guess." * guessed,
            f"start at {scale.entry}, lose {scale.jump} a claim" + " (not searched)" * guessed,
        ),
        *ginis,
    )
    st.caption(widgets.plain(verdict["text"]))


def _relativities(rating: ScoreRating, product: str) -> None:
    model = rating.models[product]
    for name, place in zip(model.products, widgets.grid(min(len(model.products), 2)), strict=False):
        title = (
            f"{product}: by its own score"
            if name == product
            else f"{product}: by the score on {name}"
        )
        figure = charts.score_chart(
            model.curve(name), model.exposure(name), rating.scales[name].entry, title
        )
        widgets.chart(figure, f"score_{name}", place)
    st.caption(
        "Against a new customer, at the dotted line. The higher the score, the fewer the past "
        "claims."
    )


def _grids(searched: ScoreRating | None, rating: ScoreRating, product: str) -> None:
    if searched is None or product not in searched.grids:
        st.info("Search the scales to see how each of them does.")
        return
    grid, scale = searched.grids[product], rating.scales[product]
    left, right = st.columns(2)
    widgets.chart(
        charts.grid_chart(grid, "top", scale, "Ratio Gini, at the best entry level"), "grid", left
    )
    if len(held := grid[grid["top"] == scale.top]):
        widgets.chart(
            charts.grid_chart(held, "entry", scale, f"At s = {scale.top}"), "grid_entry", right
        )


def _tests(rating: ScoreRating, product: str) -> None:
    with working.progress_bar() as report:
        ginis = rating.rivals(product, report)
    titles = {name: name for name in ginis["benchmark"]}
    left, right = st.columns(2)
    with left:
        show_minimax(ginis, titles)
    right.markdown("Likelihood-ratio tests, on all periods: each model against the one above it.")
    widgets.table(
        rating.models[product].likelihood_ratios.drop(columns=["log_likelihood", "df"]),
        column_config={
            "model": "Model",
            "parameters": widgets.number("Parameters"),
            "aic": widgets.number("AIC", "%,.1f", widgets.AIC_HELP),
            "statistic": widgets.number("χ²", "%,.1f", "Twice the gain in log-likelihood."),
            "p_value": widgets.number("p-value", "%.4f", "It takes the scale as given."),
        },
        hide_index=True,
        placeholder="",
        alt="Likelihood-ratio tests",
        place=right,
    )
    with st.expander("Every pair of models", icon=":material/grid_on:"):
        widgets.chart(ginis_chart(ginis, titles), "score_ginis")


def _customer(rating: ScoreRating, product: str) -> None:
    example = rating.example(product)
    customer = (
        st.text_input("Customer", placeholder=example, width=260, key="score_customer") or example
    )
    widgets.chart(
        charts.path_chart(rating.path(customer), rating.panel.periods, f"The scores of {customer}"),
        "path",
    )
    st.caption("At the start of each period. A dot is a claim. Equal scores run side by side.")


def _across(rating: ScoreRating, product: str) -> None:
    with st.spinner("Fitting every product"):
        widgets.chart(charts.cross_chart(rating.effects), "cross")
    st.caption("One claim against none, in a full year from the entry level.")


def _prospects(rating: ScoreRating, product: str) -> None:
    found: pd.DataFrame = rating.prospects(product)
    if found.empty:
        st.info(f"Every present customer holds {widgets.plain(product)}.")
        return
    if found.shape[1] == 2:
        st.info(f"No other score has a clear effect on {widgets.plain(product)}.")
        return
    st.markdown(
        f"{len(found):,} present customers lack **{widgets.plain(product)}**. Their other scores "
        f"make {(found['relativity'] < 0.95).sum():,} of them at least 5% safer than a new "
        "customer."
    )
    widgets.table(
        found.head(1000),
        column_config={"customer": "Customer", "relativity": widgets.number("Relativity", "%.3f")},
        hide_index=True,
        placeholder="",
        alt="The best risks first, with their scores",
    )
    writer = partial(write_csv, found, for_spreadsheet=True)
    st.download_button(
        "Download the list (CSV)", partial(content_of, writer), "prospects.csv", on_click="ignore"
    )
