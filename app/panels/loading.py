"""The Portfolio page's forms: uploads and column roles."""

from dataclasses import dataclass, field, replace
from uuid import uuid4

import streamlit as st
from streamlit.runtime.uploaded_file_manager import UploadedFile

from app import state
from app.widgets import plain, plain_errors
from pricing_core.errors import InputError
from pricing_core.geography.boundaries import parse_boundaries
from pricing_core.portfolio.proposal import guess_roles
from pricing_core.portfolio.reading import parse_file
from pricing_core.portfolio.table import Table
from pricing_core.spec import Spec

_ROLES = {
    "exposure": ("Exposure", "Years of cover. Without it, each row counts as one year."),
    "claims": ("Number of claims", "Without it, the loss is modelled directly."),
    "amount": (
        "Claim amount",
        "The total of the row's claims. Without it, only frequency is modelled.",
    ),
    "id": ("Policy id", "Copied to the premiums. Without it, rows are numbered."),
    "territory": ("Territory", "A postcode or the like, matched to the boundaries."),
    "longitude": ("Longitude", "In degrees."),
    "latitude": ("Latitude", "In degrees."),
}


@dataclass(frozen=True)
class Refused:
    """A file that was read but failed a check. Other column roles may yet settle it."""

    source: state.Source
    spec: Spec
    roles: dict[str, str]
    message: str
    token: str = field(default_factory=lambda: uuid4().hex)


def upload_form() -> None:
    """Upload a portfolio, boundaries and a spec, or add the last two to the loaded portfolio."""
    work = state.current()
    token = work.token if work else ""
    with st.form("upload", border=False):
        places = st.columns(3)
        portfolio = places[0].file_uploader(
            "Portfolio",
            key=f"portfolio_{token}",
            help="CSV, gzipped CSV or Parquet; a row a policy.",
        )
        boundaries = places[1].file_uploader(
            "Boundaries (optional)",
            key=f"boundaries_{token}",
            help="A zipped shapefile, GeoJSON or GeoPackage, in any coordinate system.",
        )
        spec = places[2].file_uploader(
            "Spec (optional)",
            key=f"spec_{token}",
            help="A spec.toml with roles, terms and settings.",
        )
        submitted = st.form_submit_button("Load files", type="primary", icon=":material/upload:")
    if submitted:
        with plain_errors(), st.spinner("Reading and checking"):
            _load(portfolio, boundaries, spec)
            st.rerun()


def refused_panel() -> None:
    """Say why the last file was not loaded, and offer its roles for correction."""
    refused: Refused | None = st.session_state.get("refused")
    if refused is None:
        return
    if st.session_state.get("announced") != refused.token:  # the panel may be out of sight
        st.session_state["announced"] = refused.token
        st.toast(
            f"{plain(refused.source.name)} is not loaded. See below.",
            icon=":material/error:",
            duration="long",
        )
    with st.container(border=True):
        stays = " Your loaded work is unchanged." if state.current() else ""
        title = f"{plain(refused.source.name)} is not loaded.{stays}"
        st.error(plain(refused.message), title=title, icon=":material/error:")
        blamed = "file or spec" if refused.spec != Spec() else "file"
        st.caption(f"Upload a corrected {blamed}, or give the columns other roles here.")
        roles = _roles_form(f"refused_{refused.token}", refused.source, refused.roles)
        if roles is not None:
            _try_to_open(refused.source, refused.spec, roles)
            st.rerun()
        st.button(
            "Discard this file", type="tertiary", on_click=lambda: st.session_state.pop("refused")
        )


def roles_editor(work: state.Work) -> None:
    """Change the loaded portfolio's roles."""
    columns = work.study.portfolio.columns
    roles = _roles_form(work.token, work.source, columns.model_dump(exclude_none=True))
    if roles is not None:
        with plain_errors("The roles are unchanged."):
            state.open_work(work.source, _with_roles(work.spec, roles), keep_terms=True)
            st.rerun()


def _load(
    portfolio: UploadedFile | None, boundaries: UploadedFile | None, spec_file: UploadedFile | None
) -> None:
    work = state.current()
    if portfolio is not None:
        source = state.Source(
            portfolio.name, Table(parse_file(portfolio.getvalue(), portfolio.name))
        )
    elif work is not None and (boundaries or spec_file):
        source = work.source
    else:
        raise InputError("Choose a portfolio file first.")
    if boundaries is not None:
        polygons = parse_boundaries(boundaries.getvalue(), boundaries.name)
        source = replace(source, boundaries=polygons, boundaries_name=boundaries.name)
    spec = Spec() if spec_file is None else Spec.from_toml(spec_file.getvalue())

    if portfolio is not None or work is None:
        roles = (
            spec.columns.model_dump(exclude_none=True)
            if spec.columns
            else guess_roles(source.table)
        )
        _try_to_open(source, spec, roles)
    elif spec_file is None:
        state.open_work(source, work.spec.replace(columns={"boundary_key": None}), keep_terms=True)
    else:
        state.open_work(
            source, spec if spec.columns else _with_roles(spec, work.study.portfolio.columns.roles)
        )


def _try_to_open(source: state.Source, spec: Spec, roles: dict[str, str]) -> None:
    try:
        state.open_work(source, _with_roles(spec, roles))
    except InputError as error:
        st.session_state["refused"] = Refused(source, spec, roles, str(error))
    else:
        st.session_state.pop("refused", None)


def _with_roles(spec: Spec, roles: dict[str, str]) -> Spec:
    if "claims" not in roles and "amount" not in roles:
        raise InputError("Choose the column for the number of claims, the claim amount, or both.")
    return Spec.from_dict(spec.model_dump() | {"columns": roles})


def _roles_form(key: str, source: state.Source, roles: dict[str, str]) -> dict[str, str] | None:
    """The chosen roles, once they are submitted."""
    fields = {
        role: (label, meaning, source.table.names) for role, (label, meaning) in _ROLES.items()
    }
    if source.boundaries is not None:
        names = [name for name in source.boundaries.columns if name != "geometry"]
        meaning = (
            "The boundaries' field with the territory codes. If empty, it is found by its values."
        )
        fields["boundary_key"] = ("Boundary field", meaning, names)
    chosen: dict[str, str] = {}
    with st.form(f"roles_{key}", border=False):
        places = [*st.columns(4), *st.columns(4)]
        for place, (role, (label, meaning, names)) in zip(places, fields.items(), strict=False):
            empty = "(automatic)" if role == "boundary_key" else "(none)"
            chosen[role] = place.selectbox(
                label,
                ["", *names],
                index=names.index(roles[role]) + 1 if roles.get(role) in names else 0,
                format_func={"": empty, **dict(zip(names, names, strict=True))}.__getitem__,
                help=meaning,
                key=f"role_{role}_{key}",
            )
        submitted = st.form_submit_button("Apply roles", key=f"apply_{key}")
    return {role: name for role, name in chosen.items() if name} if submitted else None
