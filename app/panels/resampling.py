"""The tabs of the Validation page that rest on bootstrap refits."""

from dataclasses import replace
from functools import partial

import numpy as np
import streamlit as st

from app import widgets, working
from app.work import Work
from pricing_core.facade.charts import maps
from pricing_core.facade.charts import validation as charts
from pricing_core.facade.checks import NEAR, TITLES, Bootstrap, Validation, bootstrap, grid_of
from pricing_core.facade.common import Progress
from pricing_core.facade.prices import in_words, policy, questions


def _refits(work: Work) -> Bootstrap | None:
    """The refits of the present spec, and a way to ask for them."""
    fitted = work.fitted()
    key = work.key_without("commercial", "validation")
    job = work.jobs.get("bootstrap", key)

    def compute(count: int, progress: Progress) -> Bootstrap:
        return bootstrap(replace(fitted, progress=progress), count, progress=progress)

    if not (job and job.running):
        row = st.container(horizontal=True, vertical_alignment="center")
        count = row.selectbox(
            "Refits",
            [20, 50, 100],
            format_func="{} refits".format,
            label_visibility="collapsed",
            width=130,
        )
        if row.button(
            "Bootstrap", icon=":material/play_arrow:", type="secondary" if job else "primary"
        ):
            work.jobs.start("bootstrap", key, partial(compute, count))
            st.rerun()
        row.caption(
            "Each refit takes about as long as one fit, with the terms, α and zones as they are."
        )
    found: Bootstrap | None = working.job_result(job, "bootstrap")
    if found and found.failed:
        st.caption(f"{found.failed} of the resamples could not be fitted, and are left out.")
    return found


def profiles(work: Work, validation: Validation, quantity: str) -> None:
    """One policy's value as a factor moves, and as it moves over the map."""
    refits = _refits(work)
    with working.computing(work) as fitted:
        found = refits or Bootstrap.without_refits(fitted)
        asked = {question.column: question for question in questions(fitted)}
    territories, portfolio = work.portfolio.territories, work.portfolio
    placing = {*territories.locator.columns, *territories.coordinates} if territories else set()
    mapped = fitted.has_map
    columns = [name for name in asked if not (mapped and name in placing)]
    columns.sort(key=lambda name: asked[name].kind == "level")
    row = st.container(horizontal=True, vertical_alignment="bottom")
    chosen = row.text_input(
        f"Policy, by its {widgets.plain(' + '.join(portfolio.columns.ids) or 'row number')}",
        placeholder="A typical one",
        width=220,
        key=f"profile_policy_{work.token}",
        persist_state="session",
    )
    risk = (
        policy(fitted.portfolio, list(asked.values()), chosen)
        if chosen
        else {name: q.typical for name, q in asked.items()}
    )
    st.caption(widgets.plain(", ".join(map(" ".join, in_words(risk, widgets.labels()).items()))))
    if columns:
        name = widgets.remembered(row, "Vary", columns, f"profile_factor_{work.token}")
        values = grid_of(portfolio, name, numeric=asked[name].kind == "number")
        lines = found.profile(risk, name, values)[quantity]
        widgets.chart(charts.profile_chart(lines, f"{quantity.capitalize()} by {name}"), "profile")
    if mapped:
        by_model = found.maps(risk)[quantity]
        middle = float(np.exp(np.log(by_model["gam"]).mean()))
        reach = max(float(np.abs(np.log(values / middle)).max()) for values in by_model.values())
        st.caption(f"The same policy in each territory, against {middle:,.4g}.")
        for (key, rates), place in zip(by_model.items(), st.columns(len(by_model)), strict=True):
            figure = maps.smooth_map(
                work.outlines(), np.log(rates / middle), TITLES[key], reach=reach
            )
            widgets.chart(figure, f"profile_map_{key}", place)


def stability(work: Work, validation: Validation, quantity: str) -> None:
    """How often each cut, and each territory's zone, comes back."""
    if (found := _refits(work)) is None:
        return
    name = widgets.choose_model(st.container(), work.model_names)
    cuts, zones = found.cuts(name), found.zones(name)
    if cuts.empty and zones is None:
        st.info(f"The {name} model has neither cuts nor zones.")
        return
    st.caption(
        f"Bars: the share of {len(found.refits)} refits with a cut at that value; the tariff’s own "
        f"are orange. Rings: with a cut within {NEAR:.0%} of the policies from it."
    )
    for (factor, held), place in zip(
        cuts.groupby("factor", sort=False), widgets.grid(3), strict=False
    ):
        widgets.chart(charts.cuts_chart(held, str(factor)), f"cuts_{factor}", place)
    if zones is not None:
        titles = {"same": "In the same zone", "near": "At most one zone away"}
        for (column, title), place in zip(titles.items(), st.columns(2), strict=True):
            title = f"{title}: {zones[column].mean():.0%} of the time"
            widgets.chart(
                maps.share_map(work.outlines(), zones[column].to_numpy(), title),
                f"zones_{column}",
                place,
            )
