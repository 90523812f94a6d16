"""Choosing the split and the challengers, and running the validation."""

from typing import Any, get_args

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from app import widgets, working
from app.state import Work
from pricing_core.facade.checks import TITLES, Validation
from pricing_core.facade.data import period_column
from pricing_core.facade.settings import Challenger, ValidationSpec

_SPLITS = {"random": "At random", "period": "The last periods", "folds": "In folds (k-fold)"}
_MOST_ROWS_UNASKED = 1_000_000


def run(work: Work, row: DeltaGenerator) -> dict[str, Validation] | None:
    """The latest results, as of `Work.validator`. One without challengers starts by itself."""
    settings, key = work.spec.validation or ValidationSpec(), work.validation_key
    with row.popover("Settings", icon=":material/tune:"):
        _form(work, settings)
    unasked = settings.split != "folds" and len(work.portfolio) <= _MOST_ROWS_UNASKED
    if unasked and not (work.jobs.get("first_look", key) or work.jobs.get("validation", key)):
        work.jobs.start("first_look", key, work.validator(challengers=()))
    whole, quick = work.jobs.get("validation", key), work.jobs.get("first_look", key)
    if not (whole and (whole.running or whole.finished)):
        more = quick and (quick.running or quick.finished)
        if (settings.challengers or not more) and row.button(
            "Add the challengers" if more else "Run the validation",
            type="primary",
            icon=":material/play_arrow:",
            help="Tuning boosting and forests takes about a minute for 150,000 policies, a fold.",
        ):
            _start(work)
    found: dict[str, Validation] | None = working.job_result(whole, "validation")
    if found is None and (quick is None or quick.running or not (whole and whole.finished)):
        found = working.job_result(quick, "first_look")
    return found


def _start(work: Work) -> None:
    work.jobs.start("validation", work.validation_key, work.validator())
    st.rerun()


def _form(work: Work, settings: ValidationSpec) -> None:
    portfolio, key = work.portfolio, f"{work.token}_{hash(settings.model_dump_json())}"
    names = portfolio.table.names

    def column(place: Any, label: str, held: str | None, usual: str | None, meaning: str) -> Any:
        return widgets.optional(place, label, names, held, usual, meaning, key)

    with st.form("validation", border=False, width=640):
        places = widgets.grid(3)
        changes: dict[str, Any] = {
            "split": widgets.select(
                next(places),
                "Hold out",
                _SPLITS,
                settings.split,
                "Folds hold out every policy once.",
                f"split_{key}",
            ),
            "test_share": next(places).number_input(
                "Share at random, %",
                5.0,
                50.0,
                100 * settings.test_share,
                5.0,
                "%g",
                key=f"share_{key}",
            )
            / 100,
            "folds": next(places).number_input("Folds", 2, 20, settings.folds, key=f"folds_{key}"),
            "policyholder": column(
                next(places),
                "Policyholder",
                settings.policyholder,
                " + ".join(portfolio.columns.ids),
                "Its rows stay on one side.",
            ),
            "period": column(
                next(places),
                "Period",
                settings.period,
                period_column(portfolio),
                "A date stands for its year.",
            ),
            "first_test_period": next(places).text_input(
                "First period held out",
                settings.first_test_period or "",
                placeholder="The last",
                key=f"first_{key}",
            )
            or None,
        }
        left, right = st.columns([2, 1])
        changes["challengers"] = left.pills(
            "Challengers",
            get_args(Challenger),
            selection_mode="multi",
            default=settings.challengers,
            format_func=TITLES.__getitem__,
            help="Forests model the severity, and take the GAM’s frequency.",
            key=f"challengers_{key}",
        )
        changes["seed"] = right.number_input("Seed", 0, 10**9, settings.seed, key=f"seed_{key}")
        if st.form_submit_button("Run", type="primary", icon=":material/play_arrow:"):
            work.change("validation", **changes)
            _start(work)
