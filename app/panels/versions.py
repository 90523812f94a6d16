"""Saving, restoring and comparing a project's named versions."""

import streamlit as st

from app import state, validating, widgets, working
from app.panels import impact
from app.saving import OpenProject
from app.undo import Step
from app.work import Work
from pricing_core.facade.prices import between_tariffs
from pricing_core.facade.sharing import (
    Version,
    changed_relativities,
    changed_settings,
    now,
    setting_in_words,
)

_PRESENT = "The present work"


def versions() -> None:
    """The form for a new version, the list, and two of them side by side."""
    project, work = state.project(), state.current()
    assert project is not None
    assert project.id is not None
    saved = project.projects.versions(project.id)
    if work:
        _form(project, project.id, work, len(saved))
    if not saved:
        st.caption(
            "A version keeps the tariff as it is now: to compare, to go back to, and to present."
        )
        return
    card = st.container(border=True)
    for name, author, made in saved:
        row = card.container(horizontal=True, vertical_alignment="center")
        row.markdown(
            f"**{widgets.plain(name)}** :gray[· {widgets.plain(author)}, {widgets.plain(made)}]",
            width="stretch",
        )
        if work and row.button(
            "Restore its settings", key=f"restore_{name}", help="You can undo this."
        ):
            with widgets.plain_errors("Nothing is changed."):
                version = state.version(project.id, name)
                validating.inherit(state.go_to(Step(work.inputs, version.spec)), version)
                st.rerun()
    card.button(
        "Present",
        icon=":material/slideshow:",
        on_click=st.query_params.from_dict,
        args=({"present": project.id},),
    )
    names = [_PRESENT] * bool(work) + [name for name, _, _ in saved]
    if len(names) > 1:
        _compare(project.id, work, names)


def _form(project: OpenProject, key: str, work: Work, count: int) -> None:
    with (
        st.form("version", border=False),
        st.container(horizontal=True, vertical_alignment="bottom"),
    ):
        name = st.text_input("Name of a new version", f"Version {count + 1}", 120, width=320)
        submitted = st.form_submit_button(
            "Save version", type="primary", icon=":material/bookmark:"
        )
    if submitted:
        working.require_tariff(work)
        with (
            widgets.plain_errors("The version is not saved."),
            st.spinner("Saving, with its validation"),
        ):
            version = Version.of(
                validating.reported(work, patient=True), name, project.projects.user, now()
            )
            project.projects.add_version(key, version, project.revision)
            st.rerun()


def _compare(project: str, work: Work | None, names: list[str]) -> None:
    row = st.container(horizontal=True, vertical_alignment="bottom")
    chosen = [
        widgets.remembered(row, label, names, f"{label}_{names}", at)
        for label, at in (("Compare", 1), ("With", 0))
    ]
    sides = []
    for name in chosen:
        if work and name == _PRESENT:
            working.require_tariff(work)
            run = work.priced
            sides.append(
                (
                    run.resolved_spec,
                    {cover: own.commercial for cover, own in run.pricings.items()},
                    run.tariff,
                    work.inputs.digests(),
                )
            )
        else:
            held = state.version(project, name)
            sides.append((held.spec, held.tables, held.tariff, held.sha256))
    specs, tables, tariffs, digests = zip(*sides, strict=True)
    for name in (name for name in chosen if name != _PRESENT or not work):
        if evidence := state.version(project, name).evidence.get(""):
            st.caption(
                f"**{widgets.plain(name)}**, validated: {widgets.plain(evidence.verdict.text)}"
            )
    titles = {"old": chosen[0], "new": chosen[1]}
    if digests[0] != digests[1]:
        st.caption("These two were fitted to different data.")
    left, right = st.columns([2, 3])
    if (settings := changed_settings(*specs)).empty:
        left.caption("Their settings are the same.")
    else:
        widgets.table(
            settings.assign(
                setting=[setting_in_words(s, widgets.labels()) for s in settings["setting"]]
            ),
            column_config={"setting": "Setting", **titles},
            hide_index=True,
            alt="The settings that differ",
            place=left,
        )
    widgets.table(
        changed_relativities(*tables),
        column_config={
            "factor": "Factor",
            "class": "Class",
            **{
                side: widgets.number(title, "%,.4f", "Blank if it has no such class.")
                for side, title in titles.items()
            },
            "change": widgets.number("Change", "percent"),
        },
        hide_index=True,
        placeholder="",
        alt="Classes and relativities of both",
        place=right,
    )
    if work is None:
        st.caption("The impact on premiums needs a portfolio.")
    elif work.portfolio.has_amounts:
        working.require_tariff(work)
        impact.show(
            work,
            between_tariffs(work.priced.sold, *zip(chosen, tariffs, strict=True)),
        )
