"""The tariff as an Excel workbook."""

from collections.abc import Sequence
from typing import IO

import numpy as np
import pandas as pd

from pricing_core.analysis.questions import Risk
from pricing_core.export.calculator import CALCULATOR, LISTS, Calculator
from pricing_core.export.formulas import PRICES, ZONES
from pricing_core.export.sheets import Book
from pricing_core.runs.headlines import headlines
from pricing_core.runs.priced import Priced

_RATES = ("value", "relativity", "lower", "upper", "coefficient", "std_error")
_STYLES = (
    dict.fromkeys(_RATES, "rate")
    | dict.fromkeys(("exposure", "claims"), "count")
    | dict.fromkeys(("total", "typical", "lowest", "highest"), "share")
)
_REVIEW_STYLES = dict.fromkeys(("current", "indicated", "proposed"), "rate")
_REVIEW_STYLES |= dict.fromkeys(("amount", "total"), "count")


def write_workbook(run: Priced, stream: IO[bytes], risks: Sequence[Risk] = ()) -> None:
    """Write `tariff.xlsx` to a stream.

    Its sheets are Summary, Calculator, Rating tables (the sold price list), Zones if there is a
    map, Manual changes, Technical tables (the GLMs), any Review and Indication, Lists (the
    drop-downs' levels) and any Derived (the working of derived columns). The calculator has a
    column for each of the `risks`, or else two for the typical risk.
    """
    tables, labels = run.tables, run.spec.labels
    book = Book(stream)
    summary, calculator = book.sheet("Summary"), book.sheet(CALCULATOR)
    book.put(summary, 0, 0, "Tariff", "title")
    summary.set_column(0, 0, 34)
    summary.set_column(1, 1, 66)
    row = 2
    sections = headlines(run) | {
        "Data (SHA-256)": {origin.name: origin.sha256 for origin in run.inputs.origins()},
        "Versions": run.versions(),
    }
    for title, lines in sections.items():
        for column, text in enumerate((title, "")):
            book.put(summary, row, column, text, "head")
        for at, line in enumerate(lines.items(), row + 1):
            for column, text in enumerate(line):
                book.put(summary, at, column, text, "text")
        row += len(lines) + 2

    prices = tables["price_list"]()
    prices = prices.loc[:, prices.notna().any() | prices.columns.str.match("from|under")]
    if "column_2" not in prices:
        prices = prices.drop(columns=["from_2", "under_2"])
    book.table(book.sheet(PRICES), labels.beside(prices), _STYLES)
    zones, territories = pd.DataFrame(), run.portfolio.territories
    if "zones" in tables and territories:
        zones = tables["zones"]()
        longitude, latitude = np.tile(territories.centres.T, len(zones) // len(territories.names))
        zones = zones.assign(longitude=longitude, latitude=latitude)
        rates = {name: "rate" for name in zones.columns if "relativity" in name}
        book.table(book.sheet(ZONES), zones, rates)
    changes = tables["manual_changes"]() if "manual_changes" in tables else pd.DataFrame()
    sheet = book.sheet("Manual changes")
    if len(changes):
        book.table(sheet, labels.table(changes), _STYLES)
        note = "Total: on the loss cost before balancing. The others: on premiums after it."
        book.put(sheet, len(changes) + 2, 0, note, "note")
    else:
        book.put(sheet, 0, 0, "No relativity was changed by hand.", "note")
    technical = tables["rating_tables"]().query("model != 'commercial'")
    book.table(book.sheet("Technical tables"), labels.table(technical), _STYLES)
    for name, title in (("review", "Review"), ("indication", "Indication")):
        if name in tables:
            book.table(book.sheet(title), labels.table(tables[name]()), _STYLES | _REVIEW_STYLES)

    typical = {question.column: question.typical for question in run.questions}
    risks = risks or [typical, typical]
    Calculator(book, run, prices, zones).write(calculator, book.sheet(LISTS), risks)
    book.file.close()
