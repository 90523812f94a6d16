"""The sections of the report, as plain data for the template `report.html`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from pricing_core.charts.labelled import labelled
from pricing_core.errors import percent
from pricing_core.spec.labels import Labels

MOST_ROWS = 120
"""The most rows of a table that are shown. The report says how many more there are."""
Columns = Mapping[str, tuple[str, str]]
"""For each column of a frame that is shown: its heading, and a number format or "" for text."""
_Block = Callable[[Labels], dict[str, Any]]


@dataclass
class Section:
    """A heading, and under it paragraphs, charts and tables. They get their labels when written."""

    title: str
    blocks: list[_Block] = field(default_factory=list)

    def text(self, text: str) -> None:
        """Add a paragraph."""
        self.blocks.append(lambda labels: {"kind": "text", "text": labels.sentence(text)})

    def comment(self, text: str) -> None:
        """Add the author's own words."""
        self.blocks.append(lambda labels: {"kind": "comment", "text": text})

    def charts(self, *figures: go.Figure, wide: bool = False) -> None:
        """Add charts, two to a row unless they are `wide`."""

        def block(labels: Labels) -> dict[str, Any]:
            drawn = [
                {"json": f.to_json(), "height": f.layout.height, "alt": f.layout.title.text}
                for f in (labelled(figure, labels) for figure in figures)
            ]
            return {"kind": "charts", "charts": drawn, "wide": wide}

        self.blocks.append(block)

    def table(
        self, title: str, frame: pd.DataFrame, columns: Columns, factor: str | None = None
    ) -> None:
        """Add a table of some of a frame's columns, up to `MOST_ROWS`. A gap is left blank.

        Its classes are those of `factor`, unless it has a column of factors.
        """

        def block(labels: Labels) -> dict[str, Any]:
            rows = [
                [_cell(row[name], form) for name, (_, form) in columns.items()]
                for row in labels.table(frame.head(MOST_ROWS), factor).to_dict("records")
            ]
            about = {"kind": "table", "title": labels.name(title), "more": len(frame) - len(rows)}
            return about | {"columns": [*columns.values()], "rows": rows}

        self.blocks.append(block)

    def written(self, labels: Labels) -> dict[str, Any]:
        """The `title` and the `blocks`, for the template."""
        return {"title": labels.name(self.title), "blocks": [b(labels) for b in self.blocks]}


def _cell(value: Any, form: str) -> str:
    """No number is written as a negative zero."""
    if pd.isna(value):
        return ""
    if form.startswith("+") and form.endswith("%"):
        return percent(1 + value, int(form[-2]))
    return format(value, f"z{form}").replace("-", "−") if form else str(value)
