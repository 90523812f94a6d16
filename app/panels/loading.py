"""Uploading files, and a second chance for one that is refused."""

from dataclasses import replace

import streamlit as st

from app import state
from app.panels.data_settings import data_settings
from app.panels.expressions import expressions_form
from app.state import Refused
from app.widgets import message_of, plain, plain_errors
from pricing_core.facade.common import InputError, UnsettledError
from pricing_core.facade.data import CheckError, File, Inputs, parse_boundaries, restored_companions
from pricing_core.facade.settings import DATA_SECTIONS, Spec

_BOXES = {
    "Portfolio": "CSV, Excel, Parquet, Feather, SAS, R, Stata or SPSS, also zipped. A row for "
    "each policy or tariff cell.",
    "Boundaries (optional)": "A zipped shapefile, GeoJSON or GeoPackage; or a table of "
    "territories with their coordinates.",
    "Spec (optional)": "A spec.toml with roles, terms and settings.",
    "Claims (optional)": "A row for each claim, with the policy’s id, if the portfolio has no "
    "claims of its own.",
}


def upload_form() -> None:
    """Upload a portfolio and its companions, or add those to the loaded portfolio."""
    work = state.current()
    with st.form("upload", border=False):
        uploads = [
            place.file_uploader(label, key=f"{label}_{work and work.token}", help=meaning)
            for place, (label, meaning) in zip(st.columns(len(_BOXES)), _BOXES.items(), strict=True)
        ]
        submitted = st.form_submit_button("Load files", type="primary", icon=":material/upload:")
    if submitted:
        with plain_errors(), st.spinner("Reading and checking"):
            files = [File(file.name, file.getvalue()) if file else None for file in uploads]
            if files[0] and work and not work.inputs.synthetic:
                st.session_state.update(offered=files, refused=None)
            else:
                _load(*files)
            st.rerun()


def offer() -> None:
    """Ask whether a new portfolio corrects the project's, and afterwards say how they differ."""
    if totals := st.session_state.pop("replaced", None):
        st.success(f"The project has its new data. {totals}", icon=":material/check_circle:")
        st.toast("The data are replaced. The totals are at the top of the page.")
    files, project = st.session_state.get("offered"), state.project()
    if files:
        _ask(files, project.name if project else "this project")


@st.dialog(
    "Is this a corrected file?",
    width="medium",
    on_dismiss=lambda: st.session_state.pop("offered", None),
)
def _ask(files: list[File | None], project: str) -> None:
    assert files[0] is not None
    st.write(
        f"**{plain(files[0].name)}** can take the place of the data in **{plain(project)}**, with "
        "its settings, other files, versions and history. Undo brings the old data back."
    )
    row = st.container(horizontal=True)
    kept = row.button("Keep the project and its settings", type="primary")
    if row.button("Start a new project") or kept:
        with plain_errors(), st.spinner("Reading and checking"):
            before = _totals()
            _load(*files, keep_project=kept)
            st.session_state["offered"] = None
            if kept and not st.session_state.get("refused"):
                after = _totals()
                moves = (
                    f"{name.capitalize()}: {before[name]} → {now}."
                    for name, now in after.items()
                    if name in before
                )
                st.session_state["replaced"] = " ".join(moves)
            st.rerun()


def _totals() -> dict[str, str]:
    work = state.current()
    totals = work.priced.portfolio.totals() if work else {}
    return {name: f"{total:,.0f}" for name, total in totals.items() if total is not None}


def refused_panel() -> None:
    """Say why the last files were not loaded, and offer the settings that may settle it."""
    refused: Refused | None = st.session_state.get("refused")
    if refused is None:
        return
    inputs, spec, error = refused.inputs, refused.spec, refused.error
    title = f"{plain(inputs.portfolio.name)} is not loaded."
    if st.session_state.get("announced") != refused.token:  # the panel may be out of sight
        st.session_state["announced"] = refused.token
        st.toast(f"{title} See the top of the page.", icon=":material/error:")

    def retry(spec: Spec) -> None:
        _try_to_open(inputs, spec, keep_project=refused.keep_project)
        st.rerun()

    with st.container(border=True):
        stays = " Your loaded work is unchanged." * bool(state.current())
        st.error(plain(message_of(error)), title=title + stays, icon=":material/error:")
        row = st.container(horizontal=True)
        if isinstance(error, CheckError) and row.button(error.way_out.capitalize(), type="primary"):
            retry(spec.replace(checks={error.check: error.treatment}))
        if inputs.spec_name and row.button(f"Load without {plain(inputs.spec_name)}"):
            inputs = replace(inputs, spec_name=None)
            retry(Spec(reading=spec.reading))
        if inputs.current and row.button("Load without the tariff in force"):
            inputs = replace(inputs, current=None)
            retry(spec)
        if refused.keep_project and row.button("Start a new project with it"):
            _try_to_open(replace(inputs, current=None, spec_name=None), Spec())
            st.rerun()
        row.button("Discard", on_click=lambda: st.session_state.pop("refused"))
        doubt = error if isinstance(error, UnsettledError) else None
        data_settings(inputs, spec, retry, refused.token, doubt)
        box = st.expander("Derived columns and a filter", key="prepare_refused", on_change="rerun")
        if box.open:
            with box, plain_errors("Nothing is changed."):
                expressions_form(inputs, spec, retry, refused.token)


def _load(
    portfolio: File | None,
    boundaries: File | None,
    spec_file: File | None,
    claims: File | None,
    *,
    keep_project: bool = False,
) -> None:
    work = state.current()
    if portfolio is not None and work is None and (project := state.project()) and project.id:
        saved = project.projects.open(project.id)  # it came without its policies
        inputs, spec = (
            Inputs(portfolio, **restored_companions(saved.manifest, saved.fetch)),
            saved.spec,
        )
    elif portfolio is not None and work is not None and keep_project:
        inputs, spec = replace(work.inputs, portfolio=portfolio), work.whole_spec
    elif portfolio is not None:
        inputs, spec = Inputs(portfolio), Spec()
    elif work is not None and (boundaries or spec_file or claims):
        inputs, spec = work.inputs, work.whole_spec
    else:
        raise InputError("Choose a portfolio file first.")
    if boundaries is not None:
        polygons = parse_boundaries(boundaries.content, boundaries.name)
        inputs = replace(inputs, boundaries=polygons, boundaries_name=boundaries.name)
        spec = spec.replace(columns={"boundary_key": None}) if spec.columns else spec
    if claims is not None:
        is_corrected = keep_project and inputs.claims is not None
        inputs, spec = (
            replace(inputs, claims=claims),
            spec if is_corrected else spec.replace(claims=None),
        )
    if spec_file is not None:
        # What the new spec leaves unsaid about the data stays as it is.
        given, inputs = Spec.from_toml(spec_file.content), replace(inputs, spec_name=spec_file.name)
        unsaid = set(DATA_SECTIONS) - given.model_fields_set
        spec = given.model_copy(update={key: getattr(spec, key) for key in unsaid})
    _try_to_open(
        inputs, spec, keep_terms=portfolio is None and spec_file is None, keep_project=keep_project
    )


def _try_to_open(
    inputs: Inputs, spec: Spec, *, keep_terms: bool = False, keep_project: bool = False
) -> None:
    try:
        state.open_work(inputs, spec, keep_terms=keep_terms, keep_project=keep_project)
    except InputError as error:
        # Without its traceback, which would keep the failed portfolio in memory.
        st.session_state["refused"] = Refused(
            inputs, spec, error.with_traceback(None), keep_project
        )
