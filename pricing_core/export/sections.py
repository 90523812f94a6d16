"""The sections of the report, as plain data for the template `report.html`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import plotly.graph_objects as go

MOST_ROWS = 120
"""The most rows of a table that are shown. The report says how many more there are."""
Columns = Mapping[str, tuple[str, str]]
"""For each column of a frame that is shown: its heading, and a number format or "" for text."""


@dataclass
class Section:
    """A heading, and under it paragraphs, charts and tables."""

    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def text(self, text: str) -> None:
        """Add a paragraph."""
        self._add(kind="text", text=text)

    def charts(self, *figures: go.Figure) -> None:
        """Add charts, two to a row."""
        drawn = [
            {"json": chart.to_json(), "height": chart.layout.height, "alt": chart.layout.title.text}
            for chart in figures
        ]
        self._add(kind="charts", charts=drawn)

    def table(self, title: str, frame: pd.DataFrame, columns: Columns) -> None:
        """Add a table of some of a frame's columns, up to `MOST_ROWS`. A gap is left blank."""
        forms = {name: form for name, (_, form) in columns.items()}
        rows = [
            ["" if pd.isna(row[name]) else format(row[name], form) for name, form in forms.items()]
            for row in frame.head(MOST_ROWS).to_dict("records")
        ]
        more = len(frame) - len(rows)
        self._add(kind="table", title=title, columns=[*columns.values()], rows=rows, more=more)

    def _add(self, **block: Any) -> None:
        self.blocks.append(block)
