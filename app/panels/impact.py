"""The new premiums against today's: who wins, who loses, and what a cap costs."""

from typing import Any

import streamlit as st

from app import widgets, working
from app.work import Work
from pricing_core.facade.charts import commercial as charts
from pricing_core.facade.charts import maps, percent
from pricing_core.facade.models import TariffFit
from pricing_core.facade.prices import Impact, against_technical, parse_tariff


def impact(work: Work, fitted: TariffFit) -> None:
    """The choice of what to compare with, and the comparison."""
    working.require_all(work)
    if work.cover:
        st.caption("For all covers together.")
    found = _compared(work, fitted)
    if found is None:
        st.caption(
            "Choose a column of current premiums, or upload a tariff.json. With neither, your "
            "manual changes are measured against the tariff without them."
        )
        return
    show(work, found)
    _cap(work, found)


def show(work: Work, found: Impact) -> None:
    """Key figures, winners and losers, and the largest changes."""
    widgets.show_notes(found.notes)
    figures = found.figures()
    over = "The share of the exposure whose premium moves by more than 1%."
    widgets.figures(
        (
            widgets.money("Current total"),
            f"{figures['current_total']:,.0f}",
            "Annual premium times exposure.",
            widgets.plain(widgets.labels().name(found.source)),
        ),
        (
            widgets.money("New total"),
            f"{figures['new_total']:,.0f}",
            "For the same policies.",
            percent(figures["new_total"] / figures["current_total"], 1),
        ),
        ("Pay more", f"{figures['pay_more']:.1%}", over),
        ("Pay less", f"{figures['pay_less']:.1%}", over),
    )
    left, right = st.columns(2)
    widgets.chart(charts.bands_chart(found.by_band()), "bands", left)
    if columns := working.factor_columns(work):
        name = widgets.remembered(right, "By factor", columns, f"impact_by_{work.token}")
        widgets.chart(charts.change_chart(found.by_factor(name), name), "impact_by", right)
    if work.portfolio.territories:
        places = found.by_territory()
        ratios, exposure = 1 + places["change"].to_numpy(), places["exposure"].to_numpy()
        figure = maps.ratio_map(work.outlines(), ratios, exposure, "Change of premium")
        widgets.chart(figure, "impact_map", left)
    with st.expander("The largest changes", icon=":material/table_rows:"):
        widgets.table(
            found.largest().rename(columns=widgets.labels().column),
            column_config={
                "current": widgets.number("Current", "%,.2f"),
                "new": widgets.number("New", "%,.2f"),
                "change": widgets.number("Change", "percent"),
            },
            hide_index=True,
            alt="The policies with the largest rises and falls",
        )


def _bound(work: Work, field: str, unit: float = 1) -> dict[str, Any]:
    assert work.whole_spec.commercial is not None
    settings = work.whole_spec.commercial.impact
    held = getattr(settings, field)

    def store(value: Any) -> None:
        value = value if unit == 1 or value is None else value / unit
        keys = settings.model_dump() | {field: value}
        if field == "current_premium" and value is None:
            keys["apply_caps"] = False
        work.change_policy(impact=keys)

    shown = held if unit == 1 or held is None else round(held * unit, 10)
    return widgets.bound(f"impact_{field}_{work.token}", shown, store)


def _compared(work: Work, fitted: TariffFit) -> Impact | None:
    portfolio, settings = work.priced.portfolio, work.priced.sold.settings.impact
    row = st.container(horizontal=True, vertical_alignment="bottom")
    if against := work.priced.against:
        row.markdown(f"Against the tariff **{widgets.plain(against[0])}**")
        row.button("Compare with something else", on_click=work.compare_with, args=(None,))
        return work.priced.impact
    if work.priced.in_force:
        row.markdown(f"Against the tariff in force, **{widgets.plain(work.priced.in_force.name)}**")
        return work.priced.impact
    numeric = [f.column for f in portfolio.factors if portfolio.table.is_numeric(f.column)]
    row.selectbox(
        "Current premium",
        dict.fromkeys([*numeric, *filter(None, [settings.current_premium])]),
        None,
        placeholder="Choose a column",
        width=240,
        **_bound(work, "current_premium"),
    )
    file = row.popover("Or another tariff", icon=":material/upload:").file_uploader(
        "A tariff.json", key=f"against_{work.token}"
    )
    if settings.current_premium:
        row.toggle("It is for the row’s exposure, not for a year", **_bound(work, "earned"))
    if file:
        work.compare_with((file.name, parse_tariff(file.getvalue(), file.name)))
        st.rerun()
    return work.priced.impact or (against_technical(fitted) if fitted.pricing.changes else None)


def _cap(work: Work, found: Impact) -> None:
    card = st.container(border=True)
    card.markdown(
        "**What a cap on changes costs**", help="If every policy stays, and nobody makes it up."
    )
    places = card.columns([2, 2, 2.5, 2.5, 2], vertical_alignment="center")
    for place, field, label, most in (
        (places[0], "max_increase", "Largest rise, %", None),
        (places[1], "max_decrease", "Largest fall, %", 100.0),
    ):
        place.number_input(
            label, 0.0, most, None, 5.0, "%g", placeholder="No limit", **_bound(work, field, 100)
        )
    if cap := found.figures()["cap"]:
        for place, label, amount, policies in (
            (
                places[2],
                widgets.money("Premium given up"),
                cap["premium_lost"],
                cap["policies_capped"],
            ),
            (
                places[3],
                widgets.money("Premium kept"),
                cap["premium_kept"],
                cap["policies_floored"],
            ),
        ):
            place.metric(
                label, f"{amount:,.0f}", f"on {policies:,} policies", "off", delta_arrow="off"
            )
        places[4].metric("Loss ratio with the cap", f"{cap['loss_ratio']:.2%}")
        if found.sold is work.priced.sold and work.priced.impact and not work.priced.against:
            meaning = "Renewal premiums obey the caps, and the others make up the total."
            card.toggle("Apply the caps at renewal", help=meaning, **_bound(work, "apply_caps"))
        if found.renewal:
            card.caption(
                f"Renewal premiums are multiplied by {found.renewal[0].factor:.4f}, and then "
                "capped. The figures above show them. Quotes are for new business."
            )
