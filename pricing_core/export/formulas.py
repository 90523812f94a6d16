"""Spreadsheet formulas that look a risk up in the sheets of prices and zones.

In `match` expressions a range is compared with an input to give 0 or 1 for each line, and
SUMPRODUCT picks the value of the line that has 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_col_to_name

from pricing_core.classes.rules import Bands, Categories, Patches, Rectangles, Zones
from pricing_core.geography.locators import ByNearest, ByPolygon, ground_scale
from pricing_core.portfolio.cells import UNKNOWN
from pricing_core.tariff.commercial import NUDGE, Expenses
from pricing_core.tariff.tables import Part, RatingTable, Slope

PRICES, ZONES = "Rating tables", "Zones"
"""The names of the sheets with the price list and the territories."""
POLYGON = "Territory (see Zones)"
"""What is asked for in place of coordinates, since a formula cannot look into polygons."""


@dataclass(frozen=True)
class Formulas:
    """Those of one cover. Addresses are worked out from the `frames` of the two sheets."""

    frames: Mapping[str, pd.DataFrame]
    cover: str
    blanks: Mapping[str, Sequence[str]]

    def _range(self, sheet: str, column: str, rows: Sequence[int] | None = None) -> str:
        """The absolute address of a frame's column on its sheet: the cover's lines, or `rows`.

        `rows` are consecutive positions in the frame. Position 0 is row 2, below the header.
        """
        frame = self.frames[sheet]
        letter = xl_col_to_name(list(frame.columns).index(column))
        rows = list(self._own(frame).index) if rows is None else rows
        first, last = rows[0], rows[-1]
        return f"'{sheet}'!${letter}${first + 2}" + f":${letter}${last + 2}" * (last > first)

    def line(self, kind: str, factor: str, column: str = "value") -> str:
        """The address of one column of the price list, in the lines of this kind and factor."""
        frame = self.frames[PRICES] if kind == "expense" else self._own(self.frames[PRICES])
        rows = frame.index[(frame["kind"] == kind) & (frame["factor"] == factor)]
        return self._range(PRICES, column, list(rows))

    def price(self, cost: str, sold: Expenses) -> str:
        """The formula of `Expenses.charge`, for the loss cost in the cell `cost`."""

        def setting(name: str) -> str:
            return self.line("expense", name)

        shares = f"1-{setting('variable_expense')}-{setting('profit')}"
        price = f"({cost}+{setting('fixed_expense')})/({shares})"
        if sold.rounding:
            price = f"ROUND({price}/{setting('rounding')}+{NUDGE:.7f},0)*{setting('rounding')}"
        return f"MAX({price},{setting('minimum_premium')})" if sold.minimum_premium else price

    def _own(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame[frame["cover"] == self.cover] if self.cover else frame

    def rate(self, part: Part, cells: dict[str, str]) -> str:
        """The formula of a factor's relativity. `cells` has the address of each column's input."""

        def lines(column: str, kind: str = "class") -> str:
            return self.line(kind, part.factor, column)

        def number(name: str, blank: str = "NA()") -> str:
            """An input as a number; `blank` if it is empty or stood for unknown in the data."""
            cell, marks = cells[name], self.blanks.get(name, ())
            known = [m for m in marks if m.removeprefix("-").isdigit()]
            tests = "".join(f',{cell}&""="{mark}"' for mark in known)
            return f'IF(OR({cell}="",{cell}="{UNKNOWN}"{tests}),{blank},VALUE({cell}))'

        def within(value: str, suffix: str = "") -> str:
            """The match of the lines with from ≤ value < under. An empty bound is open."""
            low, high = lines(f"from{suffix}"), lines(f"under{suffix}")
            return f'((({low}="")+({low}<={value}))>0)*((({high}="")+({value}<{high}))>0)'

        def equal(name: str, suffix: str) -> str:
            # EXACT, because MATCH would take * and ? in a level for wildcards.
            return f"EXACT({lines(f'equals{suffix}')},{_level(cells[name])})"

        def known_within(name: str, suffix: str) -> str:
            return f'({number(name, chr(34) * 2)}<>"")*{within(number(name, "0"), suffix)}'

        if isinstance(part, Slope):
            value, low, high, origin = (
                lines(column, "slope") for column in ("value", "from", "under", "per_unit_above")
            )
            x = number(part.column, origin if part.unknown else "NA()")
            return f"{value}^(MIN(MAX({x},{low}),{high})-{origin})"
        rule, otherwise = part.rule, "NA()"
        if isinstance(rule, Zones):
            return self._zone(part, rule, cells)
        if isinstance(rule, Categories):
            match = "*".join(map(equal, rule.columns, ("", "_2")))
            otherwise = "1" if part.by_credibility else otherwise
        elif isinstance(rule, Patches):
            match = "*".join(
                (equal if name in rule.as_levels else known_within)(name, suffix)
                for name, suffix in zip(rule.columns, ("", "_2"), strict=True)
            )
            otherwise = lines("value", "otherwise")
        elif isinstance(rule, Bands):
            match = within(number(rule.column))
            if rule.unknown:
                gap = f'{number(rule.column, chr(34) * 2)}=""'
                found = f"SUMPRODUCT({match}*{lines('value')})"
                return f"IF({gap},{lines('value', 'blank')},{found})"
        else:
            assert isinstance(rule, Rectangles)
            match = "*".join(
                within(number(name, "NA()" if fill is None else repr(fill)), suffix)
                for name, fill, suffix in zip(rule.columns, rule.fill, ("", "_2"), strict=True)
            )
        return _looked_up(match, lines("value"), otherwise)

    def _zone(self, part: RatingTable, rule: Zones, cells: dict[str, str]) -> str:
        """The formula of a zone's relativity, by the territory's name or the nearest centre."""
        places, zones = rule.territories, self._range(ZONES, "zone")
        unknown = self.line("blank", part.factor) if rule.unknown else "NA()"
        if isinstance(places, ByNearest):
            x, y = (cells[name] for name in places.columns)
            flat = float(ground_scale(np.array(places.centres))[0])
            east, north = (self._range(ZONES, name) for name in ("longitude", "latitude"))
            gaps = f"(({east}-{x})*{flat!r})^2+({north}-{y})^2"
            gap = f"COUNT({x},{y})<2"
            zone = f"SUMPRODUCT(MAX(({gaps}=MIN({gaps}))*{zones}))"
        else:
            cell = cells[POLYGON if isinstance(places, ByPolygon) else places.columns[0]]
            gap = f'{_level(cell)}="{UNKNOWN}"'
            zone = _looked_up(f"EXACT({self._range(ZONES, 'territory')},{_level(cell)})", zones)
        return f"IF({gap},{unknown},INDEX({self.line('zone', part.factor)},{zone}))"


def _level(cell: str) -> str:
    """A formula for a cell as text, which is the level Unknown if the cell is empty."""
    return f'IF({cell}="","{UNKNOWN}",{cell}&"")'


def _looked_up(match: str, values: str, otherwise: str = "NA()") -> str:
    """A formula for the value in the one line that matches, or `otherwise` if none does."""
    return f"IF(SUMPRODUCT(1*{match})=0,{otherwise},SUMPRODUCT({match}*{values}))"
