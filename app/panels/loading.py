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
            _load(*(File(file.name, file.getvalue()) if file else None for file in uploads))
            st.rerun()


def refused_panel() -> None:
    """Say why the last files were not loaded, and offer the settings that may settle it."""
    refused: Refused | None = st.session_state.get("refused")
    if refused is None:
        return
    inputs, spec, error = refused.inputs, refused.spec, refused.error
    title = f"{plain(inputs.portfolio.name)} is not loaded."
    if st.session_state.get("announced") != refused.token:  # the panel may be out of sight
        st.session_state["announced"] = refused.token
        where = "below" if state.current() else "the top of the page"
        st.toast(f"{title} See {where}.", icon=":material/error:")

    def retry(spec: Spec) -> None:
        _try_to_open(inputs, spec)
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
) -> None:
    work = state.current()
    if portfolio is not None and work is None and (project := state.project()) and project.id:
        saved = project.projects.open(project.id)  # it came without its policies
        inputs, spec = (
            Inputs(portfolio, **restored_companions(saved.manifest, saved.fetch)),
            saved.spec,
        )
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
        inputs, spec = replace(inputs, claims=claims), spec.replace(claims=None)
    if spec_file is not None:
        # What the new spec leaves unsaid about the data stays as it is.
        given, inputs = Spec.from_toml(spec_file.content), replace(inputs, spec_name=spec_file.name)
        unsaid = set(DATA_SECTIONS) - given.model_fields_set
        spec = given.model_copy(update={key: getattr(spec, key) for key in unsaid})
    _try_to_open(inputs, spec, keep_terms=portfolio is None and spec_file is None)


def _try_to_open(inputs: Inputs, spec: Spec, *, keep_terms: bool = False) -> None:
    try:
        state.open_work(inputs, spec, keep_terms=keep_terms)
    except InputError as error:
        # Without its traceback, which would keep the failed portfolio in memory.
        st.session_state["refused"] = Refused(inputs, spec, error.with_traceback(None))
    else:
        st.session_state.pop("refused", None)
