"""The tariff in force: loading it, where it misprices, and the way from it to the proposal."""

from dataclasses import replace
from typing import Any

import streamlit as st

from app import state, widgets, working
from app.panels.health import pointer
from app.work import Work
from pricing_core.facade.charts import review as charts
from pricing_core.facade.data import File
from pricing_core.facade.models import TariffFit
from pricing_core.facade.prices import mispricing
from pricing_core.facade.settings import Spec

_STARTS = {
    "fresh": "A fresh fit",
    "current": "Changes to it",
    "current_classes": "Changes on its classes",
}


def in_force(work: Work) -> None:
    """The upload or, once there is a tariff, the chosen cover's review of it."""
    found = work.priced.in_force
    if found is None:
        _upload(work)
        return
    row = st.container(horizontal=True, vertical_alignment="center")
    row.markdown(f"In force: **{widgets.plain(found.name)}**")
    if row.button("Remove it", type="tertiary"):
        _remove(work)
    pointer(found.notes)
    if (current := work.run.fitted.current) is None:
        st.info("It has no table for this cover alone, so only its total premium is compared.")
        return
    with working.computing(work) as fitted:
        _relativities(work, fitted)
    st.subheader("Where it misprices", anchor=False)
    lines = work.remember("mispricing", (), lambda: mispricing(work.portfolio, current.rating))
    st.caption(
        "Actual over expected losses, with 95% intervals. At stake is the share of all losses "
        "that is credibly mispriced."
    )
    for (factor, levels), place in zip(
        lines.groupby("factor", sort=False), widgets.grid(3), strict=False
    ):
        title = f"{factor} · {levels['at_stake'].sum():.1%} at stake"
        widgets.chart(charts.mispricing_chart(levels, title), f"mispricing_{factor}", place)


def _upload(work: Work) -> None:
    file = st.file_uploader(
        "The tariff in force: a tariff.json, a price list, or a sheet like the one below",
        key=f"current_{work.whole_token}",
    )
    sample = {"factor": ["Base rate", "age", "age"], "level": ["", "18-24", "25+"]}
    st.table(sample | {"relativity": ["320", "1.6", "1"]}, width=360)
    st.caption("A factor is named as its column is. With several covers, add a column cover.")
    if file:
        inputs = replace(work.inputs, current=File(file.name, file.getvalue()))
        state.open_work(inputs, work.whole_spec, keep_terms=True)
        st.rerun()


def _remove(work: Work) -> None:
    def fresh(fitted: TariffFit) -> Spec:
        keys = {"start": "fresh", "step": 1.0, "steps": {}}
        return fitted.spec.replace(review=keys) if fitted.spec.review else fitted.spec

    work.change_all(fresh)
    if (sold := work.whole_spec.commercial) and not sold.impact.current_premium:
        work.change_policy(impact=sold.impact.model_dump() | {"apply_caps": False})
    state.open_work(replace(work.inputs, current=None), work.whole_spec, keep_terms=True)
    st.rerun()


def _relativities(work: Work, fitted: TariffFit) -> None:
    pricing, settings = fitted.pricing, fitted.pricing.reviewing
    assert pricing.review is not None

    def store(**keys: Any) -> None:
        work.change("review", **keys)

    def slider(place: Any, label: str, step: float, key: str, keep: Any, **more: Any) -> None:
        bound = widgets.bound(f"{key}_{work.token}", round(100 * step), lambda v: keep(v / 100))
        place.slider(label, 0, 100, step=5, format="%d%%", **bound, **more)

    row = st.container(horizontal=True, vertical_alignment="bottom", gap="large")
    row.segmented_control(
        "What is indicated",
        list(_STARTS),
        format_func=_STARTS.__getitem__,
        required=True,
        help="Changes are shrunk towards none, so a factor moves only if the claims speak for it.",
        **widgets.bound(
            f"start_{work.token}", settings.start, lambda start: store(start=start, steps={})
        ),
    )
    slider(
        row,
        "All factors, from current to indicated",
        settings.step,
        "step",
        lambda v: store(step=v, steps={}),
        width=320,
    )
    if work.cover:
        shared: dict[str, Any] = {"start": settings.start, "step": settings.step, "steps": {}}
        row.button(
            "The same for all covers",
            on_click=work.change_all,
            args=(lambda own: own.spec.replace(review=shared) if own.current else own.spec,),
        )
    working.mind_changes(work)
    widgets.show_notes(pricing.review.notes() if settings.leans_on_current else ())
    sold = pricing.free
    with widgets.plain_errors("The manual changes no longer apply."):
        sold = pricing.constrained
    lines = pricing.review.relativities(sold).groupby("factor", sort=False)
    for (factor, levels), place in zip(lines, widgets.grid(3), strict=False):
        name = str(factor)
        widgets.chart(charts.review_chart(levels, name), f"review_{name}", place)

        def keep(step: float, name: str = name) -> None:
            store(steps=settings.steps | {name: step})

        slider(
            place,
            widgets.plain(widgets.labels().name(name)),
            pricing.review.step(name),
            f"step_{name}",
            keep,
            label_visibility="collapsed",
        )
