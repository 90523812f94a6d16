"""Manual changes to the commercial table: making them, and undoing them."""

from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from app import widgets, working
from app.work import Work
from pricing_core.facade.charts import percent, relativities_chart
from pricing_core.facade.common import listing
from pricing_core.facade.models import TariffFit
from pricing_core.facade.prices import Pricing, change_in_words, free_and_sold


def relativities(work: Work, fitted: TariffFit) -> None:
    """One factor before and after its changes, its grid, and the changes so far."""
    pricing = fitted.pricing
    factors = [part.factor for part in pricing.free.parts]
    if not factors:
        st.info("The tariff is one flat rate, so it has no relativities.")
        return
    first = factors.index(pricing.changes[0].factor) if pricing.changes else 0
    factor = widgets.remembered(st.container(), "Factor", factors, f"sold_{work.token}", first)
    editor(work, pricing, factor)
    change_list(work, pricing, effects=True)


def editor(work: Work, pricing: Pricing, factor: str) -> None:
    """A factor's chart, and beside it the form that changes it."""
    levels = free_and_sold(pricing, factor)
    left, right = st.columns([6, 5])
    widgets.chart(
        relativities_chart(levels, factor, height=35 * min(max(len(levels), 6), 14) + 165),
        "relativities",
        left,
    )
    if all(part.factor != factor for part in pricing.constrained.parts):
        right.info("This factor is not sold. The others were refitted to make up for it.")
        return
    key = f"{factor}_{work.token}_{hash(levels.to_json())}_{len(pricing.changes)}"
    with right.form(f"edit_{key}", enter_to_submit=False):
        edited = st.data_editor(
            widgets.labels()
            .table(levels, factor)[["level", "exposure", "free", "sold", "status"]]
            .replace({"status": {"estimated": ""}}),
            column_config={
                "level": "Class",
                "exposure": widgets.number("Exposure"),
                "free": widgets.number("Before", "%.4f", "Before any manual change."),
                "sold": widgets.number("Sold", "%.4f", "Double-click a cell to type over it."),
                "status": "",
            },
            disabled=["level", "exposure", "free", "status"],
            hide_index=True,
            height=35 * min(max(len(levels), 6), 14) + 38 + 16 * (len(levels) > 14),
            key=f"grid_{key}",
        )
        reason = st.text_input(
            "Reason",
            placeholder="Reason (optional)",
            label_visibility="collapsed",
            key=f"why_{key}",
        )
        row = st.container(horizontal=True)
        typed = row.form_submit_button(
            "Fix edited",
            type="primary",
            help="Holds what you typed under Sold, and refits the rest.",
        )
        whole = row.form_submit_button(
            "Fix all", help="Holds every relativity as the grid shows it."
        )
        more = row.popover("More")
        base = more.selectbox(
            "Base class",
            levels["level"],
            None,
            partial(widgets.labels().of_class, factor),
            key=f"base_{key}",
        )
        rebased = more.form_submit_button("Set the base class", help="No premium changes.")
        removed = more.form_submit_button(
            "Take the factor out", help="Out of the sold tariff. The technical one keeps it."
        )
    change: dict[str, Any] = {}
    if typed or whole:
        edited = edited.assign(level=levels["level"])  # by the file's names, not by their labels
        chosen = edited if whole else edited[edited["sold"] != levels["sold"]]
        if chosen.empty or chosen["sold"].isna().any():
            right.error("Type a relativity under Sold for each class that you want to fix.")
        else:
            # With the base and its value, so that undoing another change does not alter this one.
            usual = levels[levels["status"] == "base"]
            named = _by_class(usual[usual["sold"] != 1]) | _by_class(chosen)
            change = {"relativities": named, "against": next(iter(usual["level"]), None)}
    elif rebased and base is None:
        right.error("Choose the new base level first.")
    elif rebased or removed:
        change = {"remove": True} if removed else {"base": base}
    if change:
        change |= {"factor": factor, "reason": reason.strip() or None}
        changes = [*(made.model_dump() for made in pricing.settings.changes), change]
        working.submit(
            work, {"commercial": {"changes": changes}}, lambda new: new.pricing.figures()
        )


def confirm_button(work: Work, pricing: Pricing) -> None:
    """For changes whose classes have come to hold other risks."""
    if pricing.moved:
        classes = widgets.plain(listing(label for _, label in pricing.moved))
        st.button(
            f"Confirm the changes for today’s {classes}",
            help="They then apply to other risks. Look at those under Factors first.",
            on_click=lambda: work.change("commercial", made_for={}),
        )


def change_list(work: Work, pricing: Pricing, *, effects: bool) -> None:
    """Each change with its reason, its effect if that can be had, and a button to remove it."""
    if not pricing.changes:
        return

    def undo(position: int) -> None:
        work.spec = work.spec.replace(commercial=pricing.settings.without_change(position))

    log = pricing.change_log().to_dict("records") if effects else None
    card = st.container(border=True)
    card.subheader(
        "Manual changes",
        anchor=False,
        help="Each is measured against the tariff with only the changes above it.",
    )
    for position, change in enumerate(pricing.changes):
        what, effect, button = card.columns([6, 4, 1.3], vertical_alignment="center")
        words = widgets.plain(change_in_words(change, widgets.labels())[:300])
        reason = f"  \n:gray[{widgets.plain(change.reason)}]" if change.reason else ""
        what.markdown(
            f"**{widgets.plain(widgets.labels().name(change.factor))}** · {words}{reason}"
        )
        if log:
            low, high, total = (
                percent(1 + log[position][k], 1) for k in ("lowest", "highest", "total")
            )
            effect.markdown(
                f"Premiums move {low} to {high}  \n"
                f":gray[{log[position]['typical']:.1%} on average; "
                f"the total {total} before balancing]"
            )
        button.button(
            "Remove",
            icon=":material/close:",
            on_click=undo,
            args=(position,),
            key=f"undo_{position}_{hash(change.model_dump_json())}",
        )


def _by_class(levels: pd.DataFrame) -> dict[str, float]:
    return dict(zip(levels["level"], map(float, levels["sold"]), strict=True))
