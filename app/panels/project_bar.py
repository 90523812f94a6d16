"""What every page shows of the open project: its name, and whether it is saved."""

from functools import partial

import streamlit as st

from app import state, visitors, widgets
from pricing_core.facade.common import InputError
from pricing_core.facade.sharing import AccessError, ConflictError, StorageError


def follow_address() -> None:
    """Keep the project's id in the address, so that a refresh or a restart comes back to it."""
    wanted, project = st.query_params.get("project"), state.project()
    # A click on another page can cut the opening short, and takes the id out of the address.
    if opening := st.session_state.setdefault("opening", wanted):
        with widgets.plain_errors("The project is not opened."), st.spinner("Opening the project"):
            if visitors.projects().entry(opening).access == "view":
                st.session_state["opening"] = None
                st.query_params.from_dict({"present": opening})
                st.rerun()
            state.open_project(opening)
    elif project:
        try:
            project.check()
        except AccessError as error:
            state.close()
            st.warning(widgets.plain(str(error)), icon=":material/lock:")
        except StorageError as error:
            project.trouble = error
    st.session_state["opening"], project = None, state.project()
    if project and project.id and project.id != wanted:
        st.query_params["project"] = project.id
    elif wanted and not (project and project.id):
        del st.query_params["project"]


def sidebar() -> None:
    """The cover if there are several, the project, and who is signed in."""
    work, project = state.current(), state.project()
    if work and work.cover:
        st.sidebar.selectbox(
            "Cover",
            list(work.priced.fits),
            help="Every page shows and changes this cover. Totals and exports have them all.",
            **widgets.bound("cover", work.cover, partial(setattr, work, "cover")),
        )
    if name := project.name if project else work.inputs.portfolio.name if work else None:
        size = f"{len(work.priced.portfolio):,} rows" if work else "No data"
        saved = "" if project is None else " · :red[not saved]" if project.trouble else " · saved"
        st.sidebar.caption(f"**{widgets.plain(name)}**  \n{size}{saved}")
    if work and work.inputs.synthetic:
        st.sidebar.badge("Synthetic data", icon=":material/science:", color="violet")
    if visitors.mode() == "sign-in":
        # As code, which is copied exactly: others share with this name.
        st.sidebar.code(visitors.projects().user, None, wrap_lines=True)
        st.sidebar.button("Sign out", icon=":material/logout:", type="tertiary", on_click=st.logout)


def trouble() -> None:
    """Say why the work is not being saved, and offer the ways out."""
    project, work = state.project(), state.current()
    if project is None or project.trouble is None:
        return
    card = st.container(border=True)
    card.error(
        widgets.plain(str(project.trouble)),
        title="Changes in this tab are not being saved.",
        icon=":material/sync_problem:",
    )
    row = card.container(horizontal=True)
    try:
        if not isinstance(project.trouble, ConflictError):
            if row.button("Try again", type="primary"):
                state.save()
                st.rerun()
            return
        assert project.id is not None
        if row.button("Load the saved project", type="primary", help="Drops this tab’s changes."):
            state.open_project(project.id)
            st.rerun()
        if work and row.button("Keep this tab as a new project"):
            project.id = None
            state.save(inputs=work.inputs)
            work.keep_on_disk()
            st.rerun()
    except InputError as error:
        card.error(widgets.plain(str(error)))
