"""What only some portfolios need: expressions, covers, controls, offsets and longer keys."""

from typing import Any

import streamlit as st

from app import widgets
from app.panels.covers import covers_form
from app.panels.data_settings import Apply
from app.panels.expressions import expressions_form
from app.work import Work
from pricing_core.facade.models import with_controls, without_terms_on

_MIX = "the portfolio’s mix"


def prepare(work: Work, apply: Apply) -> None:
    """A tab for each. `apply` loads the files under a changed spec."""
    tabs = {
        "Columns and rows": lambda: expressions_form(
            work.inputs, work.whole_spec, apply, work.token
        ),
        "Covers": lambda: covers_form(work, apply),
        "Controls and offsets": lambda: _controls(work),
        "An id of several columns": lambda: _key(work, apply),
    }
    widgets.lazy_tabs(tabs, "prepare_tab")


def set_controls(work: Work, controls: dict[str, Any]) -> None:
    """Make exactly these the controls of every cover."""
    with widgets.plain_errors("The controls are unchanged."):
        work.change_all(lambda fitted: with_controls(fitted.spec, controls))


def controls_of(work: Work) -> dict[str, Any]:
    """By column, the keys of each control."""
    return {name: control.model_dump() for name, control in (work.spec.controls or {}).items()}


def _controls(work: Work) -> None:
    portfolio, held = work.priced.portfolio, controls_of(work)
    usable = [factor.column for factor in portfolio.factors if factor.usable]
    places = widgets.grid(3)

    def choose(names: list[str]) -> None:
        set_controls(work, {name: held.get(name, {}) for name in names})

    next(places).multiselect(
        "Controls",
        list(dict.fromkeys([*held, *filter(None, [portfolio.columns.period]), *usable])),
        placeholder="None",
        help="Fitted, so that no other factor takes up their effect, but not sold.",
        **widgets.bound(f"controls_{work.token}", list(held), choose),
    )
    for name, control in held.items():

        def price_as(level: str, name: str = name) -> None:
            set_controls(work, held | {name: {"at": None if level == _MIX else level}})

        next(places).selectbox(
            f"Price {widgets.plain(name)} as",
            [_MIX, *portfolio.table.labels(name)],
            **widgets.bound(f"at_{name}_{work.token}", control["at"] or _MIX, price_as),
        )
    numeric = [name for name in usable if portfolio.table.is_numeric(name) and name not in held]
    for name, model in work.fitted().cover.items():

        def hold(column: str | None, name: str = name) -> None:
            spec = work.spec.replace(**{name: {"offset": column}})
            spec = without_terms_on(spec, [column] if column else [])
            with widgets.plain_errors("The offset is unchanged."):
                work.adopt(spec, lambda fitted: fitted.cover[name].setup)

        next(places).selectbox(
            f"Offset of the {name}",
            list(dict.fromkeys([*numeric, *filter(None, [model.settings.offset])])),
            None,
            placeholder="None",
            help="A column of multipliers, such as a no-claim discount, that is held as it is. "
            "It then is no factor, and scoring needs it.",
            **widgets.bound(f"offset_{name}_{work.token}", model.settings.offset, hold),
        )


def _key(work: Work, apply: Apply) -> None:
    spec, portfolio = work.whole_spec, work.priced.portfolio
    with st.form(f"key_{work.token}", border=False):
        left, right = st.columns(2)
        ids = left.multiselect("The policy’s id", portfolio.table.names, portfolio.columns.ids)
        changes: dict[str, Any] = {"columns": {"id": ids or None}}
        if work.inputs.claims and spec.claims:
            names = work.inputs.claims.table(spec.claims.reading).names
            theirs = right.multiselect(
                "In the claims table, in the same order", names, spec.claims.ids
            )
            changes["claims"] = {"id": theirs or None}
        submitted = st.form_submit_button("Apply the id")
    if submitted:
        apply(spec.replace(**changes))
