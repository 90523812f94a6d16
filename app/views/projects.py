"""The tariff as files, its versions, and every project."""

from collections.abc import Callable

from app import state, widgets
from app.panels import project_list, project_settings, versions
from app.panels.downloads import downloads

widgets.heading(
    "Projects and exports", "Your work is saved as you go. Name a version to keep it as it is."
)
project = state.project()
TABS: dict[str, Callable[[], None]] = {"Exports": downloads} if state.current() else {}
if project and project.id:
    TABS |= {
        "Versions": versions.versions,
        "This project": project_settings.settings,
        "History": project_settings.history,
    }
widgets.lazy_tabs(TABS | {"All projects": project_list.all_projects}, "projects_tab")
