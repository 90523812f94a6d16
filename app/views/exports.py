"""The tariff as files."""

from app import widgets
from app.panels.downloads import downloads

widgets.heading("Exports", "Every one of them gives the same premiums as the app.")
work = widgets.require_work()
widgets.require_tariff(work)
downloads(work)
