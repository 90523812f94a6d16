"""Development to ultimate, trends, and each factor year by year."""

from functools import partial
from typing import Any

import streamlit as st

from app import state, widgets
from app.panels.preparation import controls_of, set_controls
from app.work import Work
from pricing_core.facade.charts import effects, percent, review
from pricing_core.facade.checks import relativities_by_period, stability
from pricing_core.facade.data import has_years, parse_table, triangles_in, with_triangles
from pricing_core.facade.models import TariffFit, year_to_control
from pricing_core.facade.prices import by_year, on_trends, trends, year_priced
from pricing_core.facade.settings import DevelopmentSpec, Reading, Spec, TrendSpec, with_covers

_CHOICES = {"none": "None", "estimated": "Estimated", "own": "My own"}


def years(work: Work) -> None:
    """The three steps, in the order in which they act."""
    if not has_years(work.portfolio):
        st.info(
            "This needs several years, in a column with the role period or in the start dates. "
            "For one year, the trend is under Commercial tariff.",
            icon=":material/info:",
        )
        return
    fitted, year = work.fitted(), year_to_control(work.priced.portfolio)
    if year and year not in controls_of(work):
        row = st.container(horizontal=True, vertical_alignment="center")
        row.caption("Without the year in the fit, a factor whose mix changes takes up the trend.")
        controls: dict[str, Any] = controls_of(work) | {year: {}}
        row.button(
            f"Make {widgets.plain(widgets.labels().name(year))} a control",
            on_click=set_controls,
            args=(work, controls),
        )
    with st.container(border=True), widgets.plain_errors("The development is unchanged."):
        _development(work)
    with st.container(border=True), widgets.plain_errors():
        _trends(work, fitted)
    box = st.expander("Each factor, year by year", key="year_by_year", on_change="rerun")
    if box.open:
        with box:
            _stability(work, fitted)


def _development(work: Work) -> None:
    settings = work.spec.development or DevelopmentSpec()
    st.markdown(
        "**Development to ultimate**",
        help="Each year’s claims and amounts are multiplied by these.",
    )
    left, right = st.columns([3, 2])
    factors = by_year(work.portfolio, settings)
    key = f"{work.token}_{hash(settings.model_dump_json())}"
    edited = left.data_editor(
        factors,
        column_config={
            "year": "Year",
            **{
                f"{name}_factor": st.column_config.NumberColumn(label, format="%.4f", required=True)
                for name, label in (("claims", "Claim counts"), ("amount", "Amounts"))
            },
        },
        disabled=["year"],
        hide_index=True,
        key=f"factors_{key}",
    )
    meaning = "Cumulative totals: a row for each year, a column for each age. It may have the "
    meaning += "columns cover and measure (amount or claims)."
    file = right.file_uploader(
        "Or a triangle, for the chain ladder", help=meaning, key=f"triangle_{key}"
    )
    if file:
        found = triangles_in(parse_table(file.getvalue(), file.name, Reading()))
        if "" in found:  # without a column of covers, it is the chosen one's
            _reopen(work, with_triangles(work.spec, found))
        _open(work, with_triangles(work.whole_spec, found))
    if not edited.equals(factors) and left.button("Apply the factors", type="primary"):
        by_hand = edited.set_index("year").set_axis(["claims", "amounts"], axis="columns").to_dict()
        _reopen(work, work.spec.replace(development=None).replace(development=by_hand))
    if settings != DevelopmentSpec() and right.button("Do not develop"):
        _reopen(work, work.spec.replace(development=None))


def _reopen(work: Work, own: Spec) -> None:
    """The claims change, so the files are loaded anew under the chosen cover's spec."""
    _open(work, with_covers(work.whole_spec, {work.cover: own}) if work.cover else own)


def _open(work: Work, spec: Spec) -> None:
    state.open_work(work.inputs, spec, keep_terms=True)
    st.rerun()


def _trends(work: Work, fitted: TariffFit) -> None:
    settings, found = work.spec.trend or TrendSpec(), trends(fitted.cover)

    def store(**keys: Any) -> None:
        trend = settings.model_dump() | keys
        is_set = any(value is not None for value in trend.values())
        spec = work.spec.replace(commercial={"trend": 0.0}, trend=trend if is_set else None)
        with widgets.plain_errors("The trend is unchanged."):
            work.adopt(spec, lambda new: new.pricing.trend_factor)

    st.markdown(
        "**Trend**", help="From the years’ effects beside all factors, so net of the change in mix."
    )
    for place, name in zip(st.columns(2), fitted.cover, strict=False):
        rate, trend = getattr(settings, name), found.get(name)
        if trend:
            widgets.chart(review.trend_chart(trend.years, name), f"trend_{name}", place)
            ends = f"{percent(1 + trend.lower, 1)} to {percent(1 + trend.upper, 1)}"
            place.markdown(
                f"Estimated **{percent(1 + trend.rate, 1)}** a year :gray[(95%: {ends})]"
            )

        rates = {
            "none": None,
            "estimated": "estimated",
            "own": round(trend.rate, 3) if trend else 0,
        }

        def choose(choice: str, name: str = name, rates: dict[str, Any] = rates) -> None:
            store(**{name: rates[choice]})

        def typed(value: float, name: str = name) -> None:
            store(**{name: value / 100})

        row = place.container(horizontal=True, vertical_alignment="bottom")
        choice = "none" if rate is None else "estimated" if rate == "estimated" else "own"
        row.segmented_control(
            f"Trend of the {name}",
            list(_CHOICES),
            format_func=_CHOICES.__getitem__,
            required=True,
            **widgets.bound(f"choice_{name}_{work.token}", choice, choose),
        )
        if choice == "own":
            bound = widgets.bound(f"rate_{name}_{work.token}", round(100 * rate, 10), typed)
            row.number_input(
                f"{name.capitalize()}, % a year",
                -49.0,
                99.0,
                step=0.5,
                format="%g",
                width=160,
                **bound,
            )
    row = st.container(horizontal=True, vertical_alignment="bottom")
    row.number_input(
        "Rates are for the year",
        step=0.5,
        format="%g",
        help="A year stands for its middle. Add 0.5 if accident years are priced for policies "
        "that are written through it.",
        width=200,
        **widgets.bound(
            f"to_{work.token}", year_priced(work.portfolio, settings), lambda to: store(to=to)
        ),
    )
    widgets.show_notes(on_trends(fitted.cover, settings))
    row.markdown(f"The losses are multiplied by **{fitted.pricing.trend_factor:.4f}**.")
    if work.cover:
        row.button("Accept the estimates of all covers", on_click=partial(_accept_all, work))


def _accept_all(work: Work) -> None:
    def accepted(fitted: TariffFit) -> Spec:
        keys = dict.fromkeys(trends(fitted.cover), "estimated") | {
            "to": (work.spec.trend or TrendSpec()).to
        }
        return fitted.spec.replace(commercial={"trend": 0.0}, trend=None).replace(trend=keys)

    with widgets.plain_errors("The trends are unchanged."):
        work.change_all(accepted)


def _stability(work: Work, fitted: TariffFit) -> None:
    model = fitted.cover[widgets.choose_model(st.container(), work.model_names)]
    tests = stability(model)
    unstable = tests.loc[tests["p_value"] < 0.01, "factor"]
    if len(unstable):
        widgets.show_notes(
            [f"These differ between the years by more than chance: {', '.join(unstable)}."]
        )
    else:
        st.caption("No factor differs between the years by more than chance, at the 1% level.")
    key = work.key_without("commercial", "trend", "review"), model.name
    lines = work.remember("by_year", key, partial(relativities_by_period, model))
    for factor, place in zip(tests["factor"], widgets.grid(2), strict=False):
        own = lines[lines["factor"] == factor]
        if len(own):
            widgets.chart(effects.periods_chart(own, factor), f"by_year_{factor}", place)
