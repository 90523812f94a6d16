"""Choosing the split and the challengers, and running the validation."""

from collections.abc import Mapping
from typing import Any, get_args

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from app import validating, widgets, working
from app.work import Work
from pricing_core.facade.checks import TITLES, Evidence, Validation
from pricing_core.facade.data import period_column
from pricing_core.facade.settings import Challenger, ValidationSpec

_SPLITS = {"random": "At random", "period": "The last periods", "folds": "In folds (k-fold)"}
_JUDGED = {"retuned": "The method", "sold": "This tariff, as sold"}


def run(work: Work, row: DeltaGenerator) -> tuple[dict[str, Validation], Mapping[str, Evidence]]:
    """The fullest results by cover, and their evidence. Those that were only saved have that alone.

    A validation without challengers starts by itself, unless one is saved.
    """
    settings, saved = validating.settings(work), validating.saved(work)
    row.segmented_control(
        "What is judged",
        _JUDGED,
        format_func=_JUDGED.__getitem__,
        required=True,
        label_visibility="collapsed",
        **widgets.bound(
            "judged", settings.tariff, lambda tariff: work.change("validation", tariff=tariff)
        ),
    )
    with row.popover("Settings", icon=":material/tune:"):
        _form(work, settings)
    if not saved:
        validating.start_unasked(work)
    whole, quick = (
        validating.job(work, name) for name in (validating.WHOLE, validating.FIRST_LOOK)
    )
    if not (whole and (whole.running or whole.finished)):
        more = saved or (quick and (quick.running or quick.finished))
        is_full = bool(saved) and saved[""].is_challenged
        if (
            (settings.challengers or not more)
            and not is_full
            and row.button(
                "Add the challengers" if more else "Run the validation",
                type="primary",
                icon=":material/play_arrow:",
                help="Tuning boosting and forests takes about a minute for 150,000 policies, a "
                "fold.",
            )
        ):
            start(work)
    found: validating.Validated | None = working.job_result(whole, "validation")
    if found is None and (quick is None or quick.running or not (whole and whole.finished)):
        found = working.job_result(quick, "first_look")
    if found and not (saved and saved[""].is_challenged > found.evidence[""].is_challenged):
        return found
    return {}, saved


def start(work: Work, name: str = validating.WHOLE) -> None:
    """Begin a validation, and show its progress."""
    validating.start(work, name)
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
            work.change("validation", tariff=settings.tariff, **changes)
            start(work)
