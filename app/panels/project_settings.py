"""The open project's name, notes, sharing, download and history."""

from functools import partial
from urllib.parse import urlsplit

import streamlit as st

from app import edits, state, visitors, widgets
from app.undo import Step
from app.work import Work
from pricing_core.facade.common import Progress
from pricing_core.facade.settings import Spec
from pricing_core.facade.sharing import Projects, content_of, event_in_words, write_archive

_PAGE = 20
_ACCESS = {"view": "View its versions", "edit": "Edit, and see the data"}


def settings() -> None:
    """Everything about the project but its tariff."""
    project = state.project()
    assert project is not None
    assert project.id is not None
    projects, key = project.projects, project.id
    left, right = st.columns(2)
    card = left.container(border=True)
    card.text_input(
        "Name",
        max_chars=120,
        **widgets.bound(
            f"name_{key}",
            project.name,
            lambda name: state.save(name=name.strip() or project.name),
        ),
    )
    card.text_area(
        "Notes",
        height=170,
        **widgets.bound(f"notes_{key}", project.notes, lambda notes: state.save(notes=notes)),
    )
    row = card.container(horizontal=True)
    for label, with_data in (("Download with the policies", True), ("Without them", False))[
        not project.manifest.tables :
    ]:
        row.download_button(
            label if project.manifest.tables else "Download",
            partial(content_of, partial(write_archive, projects, key, with_data=with_data)),
            f"{project.name}.zip",
            on_click="ignore",
            icon=":material/download:",
        )
    if projects.entry(key).access != "own":
        right.caption(
            f"Only its owner, {widgets.plain(projects.entry(key).owner)}, can share or delete it."
        )
        return
    with right.container(border=True):
        _sharing(projects, key)
    with right.popover("Delete this project", icon=":material/delete:"):
        st.write("Its data, versions and history go for good, for everybody.")
        if st.button("Delete for good", type="primary"):
            projects.delete(key)
            state.close()
            st.rerun()


def _sharing(projects: Projects, project: str) -> None:
    shares, link = projects.sharing(project)
    st.toggle(
        "A view link, for underwriters",
        help="It shows the saved versions’ maps, classes and quotes, and no policy.",
        **widgets.bound(
            f"link_{project}", link is not None, lambda on: projects.set_link(project, active=on)
        ),
    )
    if link:
        address = urlsplit(str(st.context.url or "")).geturl().removesuffix("projects").rstrip("/")
        st.code(f"{address}/?view={link}", None, wrap_lines=True)
        who = {"local": "on this machine", "sign-in": "for anyone who signs in"}
        st.caption(f"It works {who.get(visitors.mode(), 'for anyone who reaches this server')}.")
    if visitors.mode() != "sign-in":
        return
    with (
        st.form("share", border=False, clear_on_submit=True),
        st.container(horizontal=True, vertical_alignment="bottom"),
    ):
        user = st.text_input("Share with", placeholder="Their name, as their sidebar shows it")
        access = st.selectbox("Who may", _ACCESS, format_func=_ACCESS.__getitem__)
        submitted = st.form_submit_button("Share")
    if submitted:
        with widgets.plain_errors():
            projects.share(project, user, "edit" if access == "edit" else "view")
            st.rerun()
    for user, access in shares.items():
        row = st.container(horizontal=True, vertical_alignment="center")
        row.markdown(f"{widgets.plain(user)} :gray[· may {access}]", width="stretch")
        row.button(
            "Remove",
            type="tertiary",
            on_click=projects.share,
            args=(project, user, None),
            key=f"remove_{user}",
        )


def history() -> None:
    """Who changed what, the latest first, and the way back to the settings after any of it."""
    project, work = state.project(), state.current()
    assert project is not None
    assert project.id is not None
    events, specs = project.projects.history(project.id), project.projects.specs(project.id)
    latest = list(enumerate(events))[::-1]
    if len(latest) > _PAGE:
        first = _PAGE * (st.pagination(-(-len(latest) // _PAGE), key="history_page") - 1)
        latest = latest[first : first + _PAGE]
    now = work.whole_spec.to_toml() if work else None
    for at, (when, who, what) in latest:
        line, way_back = st.columns([5, 1.2], vertical_alignment="center")
        words = event_in_words(what, widgets.labels())
        words = widgets.plain(words[:300] + "…" * (len(words) > 300))
        line.markdown(f"{words}  \n:gray[{widgets.plain(when)}, {widgets.plain(who)}]")
        if work and specs.get(at, now) != now:
            way_back.button(
                "Go back to this",
                icon=":material/history:",
                help="The settings as they were after this, on the present data. You can undo it.",
                on_click=edits.ask,
                args=(partial(_go_back, specs[at]),),
                key=f"back_{at}",
            )


def _go_back(spec_toml: str, work: Work, progress: Progress) -> None:
    state.go_to(Step(work.inputs, Spec.from_toml(spec_toml)))
