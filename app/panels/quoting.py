"""The tabs of the Quote page."""

from dataclasses import replace
from functools import partial

import numpy as np
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from app import widgets
from app.work import Work
from pricing_core.facade.charts import percent, waterfall_chart
from pricing_core.facade.common import InputError
from pricing_core.facade.data import Portfolio, parse_table
from pricing_core.facade.models import Remark
from pricing_core.facade.prices import Quote, Quoter, Risk, inputs_of, policy, score_table
from pricing_core.facade.settings import Reading
from pricing_core.facade.sharing import content_of, write_csv


def risks(quoter: Quoter, token: str) -> None:
    """One risk beside its waterfall, or two with their waterfalls under them."""
    labels = widgets.labels()
    both = st.toggle("Compare with a second risk", key="second_risk", persist_state="session")
    places = st.columns(2 if both else [5, 6])
    first = _ask(quoter, token, places[0], "A", {})
    entered = {"A": first} | ({"B": _ask(quoter, token, places[1], "B", first)} if both else {})
    shown = dict(zip(entered, st.columns(2) if both else places[1:], strict=True))
    quotes: dict[str, Quote] = {}
    for name, risk in entered.items():
        with shown[name], widgets.plain_errors():
            quotes[name] = quoter.quote(risk)
    top = max((found.steps["total"].max() for found in quotes.values()), default=0)
    digits = _digits(quoter.quantity, top)
    for name, found in quotes.items():
        gap = name == "B" and "A" in quotes
        with shown[name]:
            widgets.figures(
                (
                    _heading(quoter),
                    f"{found.premium:,.{digits}f}",
                    "For a year, under the tariff that is sold.",
                    f"{percent(found.premium / quotes['A'].premium, 1)} against A" if gap else "",
                ),
                (
                    "Technical, GLM",
                    f"{found.technical:,.{digits}f}",
                    "What the GLM expects, before manual changes, trend and expenses.",
                ),
                *_beside_the_gam(found, digits),
            )
            figure = waterfall_chart(labels.table(found.steps), f"Risk {name}", top, digits=digits)
            widgets.chart(figure, f"waterfall_{name}")
            widgets.show_notes(found.notes)
            for cover, own in found.covers.items():
                with st.expander(
                    f"{widgets.plain(cover)}: {own.premium:,.{digits}f} with its expenses"
                ):
                    figure = waterfall_chart(
                        labels.table(own.steps), cover, own.steps["total"].max(), digits=digits
                    )
                    widgets.chart(figure, f"waterfall_{name}_{cover}")


def for_a_room(quoter: Quoter, token: str) -> None:
    """One risk and its premium, without the technical figures, and small enough for a projector."""
    left, right = st.columns([6, 5])
    sold = replace(quoter, questions=[question for question in quoter.questions if question.sold])
    typical = {question.column: question.typical for question in quoter.questions}
    box = left.container(height=520 if len(sold.questions) > 24 else "content", border=False)
    risk = typical | dict(_ask(sold, token, box, "A", {}, 3 if len(sold.questions) <= 18 else 4))
    with right, widgets.plain_errors():
        found = quoter.quote(risk)
        top = found.steps["total"].max()
        digits = _digits(quoter.quantity, top)
        widgets.figure(
            f"{_heading(quoter)}, for a year", f"{found.premium:,.{digits}f}", "As it is sold."
        )
        figure = waterfall_chart(
            widgets.labels().table(found.steps), "How it is made up", top, digits=digits
        )
        widgets.chart(figure.update_layout(height=min(figure.layout.height, 420)), "waterfall")
        widgets.show_notes(map(Remark, found.notes))


def _heading(quoter: Quoter) -> str:
    return widgets.money("Premium") if quoter.quantity == "premium" else "Frequency"


def _digits(quantity: str, largest: float) -> int:
    """Enough for a rate per unit of payroll or of sum insured too."""
    usual = 2 if quantity == "premium" else 4
    return max(usual, 3 - int(np.log10(largest))) if 0 < largest < 0.1 ** (usual - 2) else usual


def _beside_the_gam(found: Quote, digits: int) -> list[tuple[str, str, str, str]]:
    if found.gam is None:
        return []
    meaning, gap = (
        "What the smooth model expects of the same risk.",
        percent(found.technical / found.gam, 1),
    )
    return [("Technical, GAM", f"{found.gam:,.{digits}f}", meaning, f"GLM {gap}")]


def _ask(
    quoter: Quoter,
    token: str,
    place: DeltaGenerator,
    name: str,
    start: Risk,
    across: int = 2,
) -> Risk:
    """A risk's boxes. What was entered is kept for as long as the portfolio is."""
    risk = st.session_state.setdefault(f"risk_{name}_{token}", dict(start))
    card, labels = place.container(border=True), widgets.labels()
    key, asked = f"policy_{name}_{token}", quoter.questions
    portfolio = next((fitted.portfolio.whole for fitted in quoter.fits.values()), None)

    def pick(portfolio: Portfolio) -> None:
        try:
            typed = st.session_state[key]
            risk.update(policy(portfolio, asked, typed) if typed else {})
        except InputError as error:
            st.toast(widgets.plain(str(error)), icon=":material/error:")

    def store(column: str, value: object) -> None:
        risk[column], st.session_state[key] = value, ""

    if portfolio is not None:
        known_by = " + ".join(portfolio.columns.ids) or "row number"
        card.text_input(
            f"**Risk {name}**",
            placeholder=f"Fill in from a policy: type its {known_by}",
            icon=":material/search:",
            key=key,
            on_change=partial(pick, portfolio),
        )
    with card:
        for question, box in zip(asked, widgets.grid(across), strict=False):
            column, listed = question.column, question.kind == "level"
            held = risk.get(column, question.typical)
            if (
                (held not in question.options)
                if listed
                else isinstance(held, str) != (question.kind == "text") and held is not None
            ):
                held = question.typical
            risk[column] = held
            label = widgets.plain(labels.column(column)) + " :gray[(not sold)]" * (
                not question.sold
            )
            bound = widgets.bound(
                f"{name}_{question.kind}_{column}_{token}", held, partial(store, column)
            )
            if listed:
                box.selectbox(
                    label, question.options, format_func=partial(labels.level, column), **bound
                )
            elif question.kind == "text":
                box.text_input(label, value=None, **bound)
            else:
                box.number_input(label, value=None, step=1.0, format="%.15g", **bound)
    return {question.column: risk[question.column] for question in asked}


def in_bulk(work: Work) -> None:
    """Price an uploaded file, as `tariff score` does."""
    tariff, quantity = work.priced.tariff, work.run.fitted.quantity
    needed = widgets.plain(", ".join(sorted(inputs_of(tariff))) or "no column")
    file = st.file_uploader(
        f"Policies to price. The tariff reads {needed}.", key=f"bulk_{work.whole_token}"
    )
    row = st.container(horizontal=True, vertical_alignment="bottom")
    lenient = row.toggle("Rate a level that the tariff does not know as the base level")
    with row.popover("How to read it"):
        marks = {".": "Point", ",": "Comma"}
        decimal = st.selectbox(
            "Decimal mark", marks, None, marks.__getitem__, placeholder="Detected"
        )
        sheet = st.text_input("Sheet", placeholder="The only one")
    if file is None:
        return
    reading = Reading.model_validate({"decimal": decimal, "sheet": sheet or None})
    with st.spinner("Pricing"):
        table = work.remember(
            "bulk",
            (file.file_id, reading),
            lambda: parse_table(file.getvalue(), file.name, reading),
        )
        prices, notes = score_table(tariff, table, unseen_as_base=lenient)
    premiums = prices[work.priced.price_name]
    digits = _digits(quantity, premiums.max())
    widgets.figures(
        ("Policies", f"{len(prices):,}", "The rows of the file."),
        (
            widgets.money("Total premium") if quantity == "premium" else "Total frequency",
            f"{premiums.sum():,.0f}",
            "For a year of each.",
        ),
        ("Lowest", f"{premiums.min():,.{digits}f}", "Of any row."),
        ("Highest", f"{premiums.max():,.{digits}f}", "Of any row."),
    )
    widgets.show_notes(notes)
    st.download_button(
        "Download the prices (CSV)",
        partial(content_of, partial(write_csv, prices)),
        "prices.csv",
        on_click="ignore",
        type="primary",
        icon=":material/download:",
    )
    widgets.table(
        prices.head(1000),
        column_config={
            name: widgets.number(name, "%,.4f" if "frequency" in name else "%,.2f")
            for name in prices.columns
            if name.startswith(("glm_", "commercial_", "renewal_"))
        },
        hide_index=True,
        alt="The first prices",
    )
