"""Where the app and its assets lie, and the names that several layers share."""

from pathlib import Path

DATA_FOLDER = "TARIFF_DATA_DIR"
DATABASE_PASSWORD = "TARIFF_DB_PASSWORD"
SCHEDULER = "TARIFF_DASK_SCHEDULER"
SUBJECT = "subject "
"""Starts the name of a user whose provider sends no address."""

_PACKAGE = Path(__file__).resolve().parent
_BUNDLE = _PACKAGE / "_bundle"

ROOT = _BUNDLE if _BUNDLE.is_dir() else _PACKAGE.parent
"""The folder with `app`, `assets` and `.streamlit`: inside an installed wheel, or a checkout."""
