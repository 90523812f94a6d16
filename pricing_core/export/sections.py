"""The blocks that a report is made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import plotly.graph_objects as go

MOST_ROWS = 120
"""A longer table is cut, and says where the rest is."""


@dataclass
class Section:
    """A heading, and under it paragraphs, charts and tables."""

    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def text(self, text: str) -> None:
        """Add a paragraph."""
        self.blocks.append({"kind": "text", "text": text})

    def charts(self, *figures: go.Figure) -> None:
        """Add charts, two to a row."""
        drawn = [
            {
                "json": figure.to_json(),
                "height": figure.layout.height,
                "alt": figure.layout.title.text,
            }
            for figure in figures
        ]
        self.blocks.append({"kind": "charts", "charts": drawn})

    def table(
        self, title: str, frame: pd.DataFrame, columns: Mapping[str, tuple[str, str]]
    ) -> None:
        """Add a table: for each of its columns a heading, and a number format or ""."""
        rows = [
            [
                "" if pd.isna(row[name]) else format(row[name], form)
                for name, (_, form) in columns.items()
            ]
            for row in frame.head(MOST_ROWS).to_dict("records")
        ]
        more = max(len(frame) - MOST_ROWS, 0)
        self.blocks.append(
            {
                "kind": "table",
                "title": title,
                "columns": [*columns.values()],
                "rows": rows,
                "more": more,
            }
        )
