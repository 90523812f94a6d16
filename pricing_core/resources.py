"""Where the app, its theme and its assets lie."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_BUNDLE = _PACKAGE / "_bundle"

ROOT = _BUNDLE if _BUNDLE.is_dir() else _PACKAGE.parent
"""The folder with `app`, `assets` and `.streamlit`: inside an installed wheel, or a checkout."""
