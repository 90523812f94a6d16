"""A saved version for underwriters, as a short story: nothing to edit, and no policy behind it."""

import streamlit as st

from app import state, visitors, widgets
from app.panels.story import steps_of

# Coming from the other pages, Streamlit would keep their sidebar, empty, until the next click.
st.html(
    "<style>[data-testid=stSidebar] { display: none } "
    "[data-testid=stMainBlockContainer] { padding-bottom: 0 }</style>"
)
projects, link = visitors.projects(), st.query_params.get("view")
if link is None:
    project = st.query_params["present"]
    name = projects.entry(project).name
else:
    project, name = projects.follow(link)
saved = {held: made for held, _, made in projects.versions(project, link)}
top = st.container(key="presented", horizontal=True, vertical_alignment="center")
top.markdown(f"**{widgets.plain(name)}**", width="stretch")
chosen = top.selectbox(
    "Version",
    list(saved),
    format_func=lambda held: f"{held}, {saved[held][:10]}",
    label_visibility="collapsed",
    width=240,
)
if link is None:
    top.button("Leave", icon=":material/close:", type="tertiary", on_click=st.query_params.clear)
if not chosen:
    st.info("This project has no saved version yet. Its owner can save one under Versions.")
    st.stop()
version = state.version(project, chosen, link)
widgets.speak(version.spec.labels)

steps = steps_of(version, f"{project}_{chosen}")
titles = list(steps)
step = st.session_state.get("presented_step")
at = titles.index(step) if step in titles else 0


def go_to(title: str) -> None:
    """Show another step."""
    st.session_state["presented_step"] = title


row = st.container(horizontal=True, vertical_alignment="center")
bound = widgets.bound("step_choice", titles[at], go_to)
row.segmented_control(
    "Step", titles, required=True, label_visibility="collapsed", width="stretch", **bound
)
for label, key, to in (("Back", "Left", at - 1), ("Next", "Right", at + 1)):
    is_there = 0 <= to < len(titles)
    row.button(
        label, shortcut=key, disabled=not is_there, on_click=go_to, args=(titles[to * is_there],)
    )
steps[titles[at]]()
