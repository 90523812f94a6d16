"""What the data checks found, their treatments, and the account from file to model."""

from functools import partial

import pandas as pd
import streamlit as st

from app import state, widgets, working
from app.work import Work
from pricing_core.facade.common import count_of
from pricing_core.facade.data import CHECKS, Problem
from pricing_core.facade.settings import Checks
from pricing_core.facade.sharing import content_of, left_out_files

_DOWNLOADS = {"left_out.csv": "Rows left out", "unmatched_claims.csv": "Claims without a policy"}


def data_checks(work: Work) -> None:
    """Each problem with its size, example rows and treatment."""
    problems, checks = work.priced.portfolio.all_problems, work.whole_spec.checks
    # A changed treatment stays in view even if its problem is gone, so that it can be undone.
    changed = [check for check in CHECKS if getattr(checks, check) != getattr(Checks(), check)]
    kinds = dict.fromkeys([*(p.check for p in problems if p.treatment), *changed])
    remarks = [problem for problem in problems if not (problem.treatment or problem.doubt)]
    working.show_doubts(work)
    if not kinds and not problems:
        st.success("No problems found.", icon=":material/check_circle:")
    if remarks:
        st.info(
            "\n".join(f"- {widgets.plain(p.described())}" for p in remarks), icon=":material/info:"
        )
    for check in kinds:
        title, treatments = CHECKS[check]
        found = [problem for problem in problems if problem.check == check]
        left, right = st.columns([5, 2], vertical_alignment="top", gap="medium")
        left.markdown(f"**{title}**  \n" + "  \n".join(_line(p) for p in found))
        now = getattr(checks, check)
        options = {
            name: text.rstrip(".")
            for name, text in treatments.items()
            if name != "stop" or name == now
        }
        chosen = right.selectbox(
            title,
            list(options),
            list(options).index(now),
            options.__getitem__,
            label_visibility="collapsed",
            key=f"{check}_{work.token}",
        )
        if chosen != now:
            with widgets.plain_errors("The treatment is unchanged."):
                state.open_work(
                    work.inputs, work.whole_spec.replace(checks={check: chosen}), keep_terms=True
                )
                st.rerun()
    if shown := [problem for problem in problems if problem.examples]:
        with st.expander("Example rows", icon=":material/table_rows:"):
            problem = st.selectbox(
                "Problem", shown, format_func=lambda p: p.finding, key=f"example_{work.token}"
            )
            file, reading = work.inputs.portfolio, work.whole_spec.reading
            if problem.in_claims and work.inputs.claims and work.whole_spec.claims:
                file, reading = work.inputs.claims, work.whole_spec.claims.reading
            show_rows(file.table(reading).frame.loc[[row - 1 for row in problem.examples]])


def reconciliation(work: Work) -> None:
    """The totals from the file to the model, and the rows that are not priced."""
    portfolio = work.priced.portfolio
    columns = {
        "step": "",
        **{
            name: widgets.number(name.capitalize())
            for name in ("rows", "exposure", "claims", "amount")
        },
    }
    if portfolio.joined:
        widgets.table(
            portfolio.joined.account,
            column_config=columns,
            hide_index=True,
            alt="The claims table’s totals",
        )
    widgets.table(
        portfolio.account, column_config=columns, hide_index=True, alt="The portfolio’s totals"
    )
    row = st.container(horizontal=True)
    for name, writer in left_out_files(portfolio).items():
        row.download_button(
            _DOWNLOADS[name],
            partial(content_of, writer),
            name,
            on_click="ignore",
            icon=":material/download:",
            key=name,
        )


def show_rows(frame: pd.DataFrame) -> None:
    """Rows as the file has them, under their numbers."""
    st.dataframe(
        frame.astype("str").set_axis(frame.index + 1), placeholder="", alt="Rows of the file"
    )


def _line(problem: Problem) -> str:
    size = [count_of(problem.rows, "row")] * bool(problem.examples) + problem.shares()
    return f"{widgets.plain(problem.finding)}. " + (f":gray[{' · '.join(size)}]" if size else "")
