"""The credibility tabs of the Experience rating page."""

import re
from typing import Any

import streamlit as st

from app import widgets, working
from app.work import Work
from pricing_core.facade.charts import experience as charts
from pricing_core.facade.charts import percent
from pricing_core.facade.common import InputError
from pricing_core.facade.prices import credibility
from pricing_core.facade.settings import CredibilitySpec

_EXAMPLE = CredibilitySpec(history=(0, 0, 1, 0, 0))


def history(work: Work) -> None:
    """Type a history, and see the posterior and both premiums."""
    if not work.portfolio.has_counts:
        st.info("A claim history can be priced only if the portfolio has claim counts.")
        return
    settings, amounts = work.spec.credibility or _EXAMPLE, work.portfolio.has_amounts

    def bound(field: str, shown: Any, read: Any = lambda value: value) -> dict[str, Any]:
        def store(value: Any) -> None:
            try:
                work.change("credibility", **settings.model_dump() | {field: read(value)})
            except InputError as error:
                st.toast(widgets.plain(widgets.message_of(error)), icon=":material/error:")

        return widgets.bound(f"credibility_{field}_{work.token}", shown, store)

    row = st.container(horizontal=True, vertical_alignment="bottom")
    row.text_input(
        "Claims in each year",
        help="Such as 0, 0, 1.",
        width=260,
        **bound("history", ", ".join(map(str, settings.history)), _counts),
    )
    row.selectbox(
        "Risk classes",
        dict.fromkeys([*working.factor_columns(work), *filter(None, [settings.classes])]),
        None,
        widgets.labels().name,
        placeholder="Tenths of the tariff",
        width=220,
        **bound("classes", settings.classes),
    )
    with row.popover("Limited fluctuation", icon=":material/tune:"):
        st.number_input(
            "Stay within, as a share",
            0.001,
            1.0,
            step=0.01,
            format="%g",
            **bound("tolerance", settings.tolerance),
        )
        st.number_input(
            "With probability",
            0.5,
            0.999,
            step=0.01,
            format="%g",
            **bound("probability", settings.probability),
        )
        if amounts:
            st.number_input(
                "The claims’ total",
                0.0,
                value=None,
                format="%.15g",
                placeholder="Average claims",
                **bound("losses", settings.losses),
            )
    with working.computing(work) as fitted:
        found = credibility.price_history(fitted, settings)
    form, noun = (",.2f", "premium") if amounts else (".4f", "frequency")
    in_money = widgets.money if amounts else str
    widgets.figures(
        (
            in_money(f"Manual {noun}"),
            format(found.manual, form),
            "With no history: the mean over the classes.",
        ),
        (
            in_money(f"Bayesian {noun}"),
            format(found.bayesian, form),
            "The mean over the classes, each weighted by its chance after this history.",
            percent(found.bayesian / found.manual, 1),
        ),
        (
            f"Limited-fluctuation {noun}",
            format(found.limited, form),
            "Z × the history’s own mean + (1 − Z) × the manual figure. The table has it by class.",
            f"{percent(found.limited / found.manual, 1)}, with Z = {found.z:.4f}",
        ),
    )
    left, right = st.columns(2)
    widgets.chart(charts.posterior_chart(found.classes), "posterior", left)
    pattern = "%,.2f" if amounts else "%.4f"
    widgets.table(
        found.classes[["class", "frequency", *["premium"] * amounts, "posterior", "limited"]],
        column_config={
            "class": "Class",
            "frequency": widgets.number("Frequency", "percent"),
            "premium": widgets.number("Premium", pattern),
            "posterior": widgets.number("Posterior", "percent"),
            "limited": widgets.number(
                "Limited fluctuation", pattern, "For a customer of this class."
            ),
        },
        hide_index=True,
        height=388,
        alt="The risk classes",
        place=right,
    )


def groups(work: Work) -> None:
    """Bühlmann–Straub premiums for the levels of any column."""
    portfolio, table = work.portfolio, work.portfolio.table
    columns = [factor.column for factor in work.portfolio.factors if factor.has_levels]
    columns = list(
        dict.fromkeys([*filter(None, [portfolio.columns.territory]), *columns, *table.names])
    )
    measures = {"frequency": "Frequency"} if portfolio.has_counts else {}
    measures |= {"burning_cost": "Burning cost"} if portfolio.has_amounts else {}
    measures |= {"against_tariff": "Actual over the tariff", "column": "A column"}
    row = st.container(horizontal=True, vertical_alignment="bottom")
    group = widgets.remembered(row, "Group", columns, f"credibility_group_{work.token}")
    measure = row.selectbox(
        "Of",
        measures,
        format_func=measures.__getitem__,
        width=220,
        key=f"credibility_of_{work.token}",
        persist_state="session",
    )
    if measure == "column":
        ratio, weight = (
            row.selectbox(
                name,
                table.names,
                None,
                key=f"{name}_{work.token}",
                persist_state="session",
                width=200,
            )
            for name in ("Ratio", "Weight")
        )
        if ratio is None or weight is None:
            st.caption(
                "Choose the column of ratios, such as loss ratios, and that of their volumes."
            )
            return
        found = credibility.from_columns(table.changed(notes=()), group, ratio, weight)
    else:
        with working.computing(work) as fitted:
            found = credibility.from_portfolio(fitted, group, measure)
    k = found.within / found.between if found.between > 0 else None
    half = "–" if k is None else format(k, ",.4g" if k < 1000 else ",.0f")
    widgets.figures(
        ("Collective", f"{found.collective:,.5g}", "What a group without experience pays."),
        (
            "Groups",
            f"{len(found.groups):,}",
            "The levels of the column.",
            f"median credibility {found.groups['z'].median():.2f}",
        ),
        ("Weight for half credibility", half, "The variance within groups over that between them."),
    )
    widgets.show_notes(found.notes)
    left, right = st.columns([3, 2])
    groups = found.groups.assign(
        group=[widgets.labels().level(group, g) for g in found.groups["group"]]
    )
    widgets.chart(charts.shrinkage_chart(groups, found.collective), "shrinkage", left)
    widgets.table(
        groups.nlargest(5000, "weight"),
        column_config={
            "group": "Group",
            "weight": widgets.number("Weight"),
            "mean": widgets.number("Own mean", "%,.5g"),
            "z": widgets.number("Credibility", "%.3f"),
            "premium": widgets.number("Estimate", "%,.5g", "Bühlmann and Straub’s premium."),
        },
        hide_index=True,
        height=382,
        alt="Bühlmann–Straub premiums",
        place=right,
    )


def _counts(text: str) -> list[int]:
    parts = re.findall(r"[^\s,;]+", text)
    if not parts or not all(part.isdecimal() for part in parts):
        raise InputError("Type a whole number of claims for each year, such as 0, 0, 1.")
    return list(map(int, parts))
