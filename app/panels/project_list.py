"""Every project that the visitor may see: opening one, uploading one, and reusing its spec."""

from dataclasses import replace

import streamlit as st

from app import state, visitors, widgets, working
from app.work import Work
from pricing_core.facade.common import Progress, count_of
from pricing_core.facade.sharing import Entry, Projects, read_archive

_SHOWN = 30


def all_projects() -> None:
    """The list, and under it the upload."""
    projects = visitors.projects()
    entries = projects.entries()
    if len(entries) > _SHOWN:
        wanted = st.text_input("Find", placeholder="Part of a name", width=320).casefold()
        entries = [entry for entry in entries if wanted in entry.name.casefold()]
    if entries:
        with st.container(border=True):
            listed(projects, entries[:_SHOWN])
    else:
        st.info("No project yet. Loading a portfolio starts one.", icon=":material/info:")
    with st.form("upload_project", clear_on_submit=True):
        file = st.file_uploader("A project that was downloaded from this app")
        submitted = st.form_submit_button("Upload the project", icon=":material/upload:")
    if submitted and file:
        with widgets.plain_errors("The project is not uploaded."), st.spinner("Checking the file"):
            state.open_project(read_archive(projects, file.getvalue(), file.name))
            st.rerun()
    if (work := state.current()) and (sources := [entry for entry in entries if entry.versions]):
        with st.expander(
            "Apply an earlier version’s spec to the loaded portfolio",
            icon=":material/event_repeat:",
        ):
            _reuse(projects, work, sources)


def listed(projects: Projects, entries: list[Entry]) -> None:
    """A line for each project, with what the visitor can do with it."""
    current = state.project()
    for entry in entries:
        row = st.container(horizontal=True, vertical_alignment="center")
        shared = f", from {widgets.plain(entry.owner)}" * (entry.access != "own")
        about = f"{entry.changed[:16]} UTC, {count_of(entry.versions, 'version')}{shared}"
        row.markdown(f"**{widgets.plain(entry.name)}** :gray[· {about}]", width="stretch")
        if entry.versions or entry.access == "view":
            row.button(
                "Present",
                on_click=st.query_params.from_dict,
                args=({"present": entry.id},),
                key=f"present_{entry.id}",
            )
        is_open = current is not None and current.id == entry.id
        if entry.access != "view" and row.button("Open", disabled=is_open, key=f"open_{entry.id}"):
            with widgets.plain_errors("The project is not opened."), st.spinner("Opening"):
                state.open_project(entry.id)
                st.rerun()
        if entry.access == "own" and not is_open:
            menu = row.popover(
                ":material/delete:", type="tertiary", help="Delete", key=f"menu_{entry.id}"
            )
            menu.write("Its data, versions and history go for good, for everybody.")
            menu.button(
                "Delete for good",
                type="primary",
                on_click=projects.delete,
                args=(entry.id,),
                key=f"delete_{entry.id}",
            )


def _fit(work: Work, progress: Progress) -> None:
    for fitted in work.priced.fits.values():
        _ = replace(fitted, progress=progress).technical


def _reuse(projects: Projects, work: Work, entries: list[Entry]) -> None:
    row, titles = (
        st.container(horizontal=True, vertical_alignment="bottom"),
        {e.id: e.name for e in entries},
    )
    project = row.selectbox("Project", titles, format_func=titles.__getitem__, width=260)
    name = row.selectbox("Version", [held for held, _, _ in projects.versions(project)], width=220)
    same_cuts = row.toggle(
        "Keep its cuts",
        True,
        help="Otherwise they are found anew. Zones, groups of levels and interactions always are.",
    )
    if row.button("Apply", type="primary"):
        with widgets.plain_errors("Nothing is changed."), working.progress_bar() as report:
            version = state.version(project, name)
            spec = version.spec_for_new_data(same_cuts=same_cuts).model_copy(
                update={"reading": work.spec.reading}
            )
            state.open_work(work.inputs, spec, try_out=lambda new: _fit(new, report))
            if applied := state.current():
                applied.compare_with((f"{titles[project]}, {name}", version.tariff))
            st.session_state["commercial_tab"] = "Impact"
            st.switch_page("views/commercial_tariff.py")
