"""Finds rows that add up other rows: totals, subtotals and the margins of a pivot table."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats, Indices, Mask, in_threads
from pricing_core.memo import lazy
from pricing_core.portfolio.cells import holds_text, may_hold
from pricing_core.portfolio.distinct import is_stored_as_numbers
from pricing_core.portfolio.table import Table

TOTAL = re.compile(
    r"\s*((grand|sous|sub)[ -]?)?"
    r"(totals?|totaal|totaux|totalt|eindtotaal|summe|gesamt\w*|sum|somme?)\b",
    re.IGNORECASE,
)
"""Matches a label that starts with a word for a total, in one of several languages."""
NUMBER = re.compile(r"[\s\d.,'()+\-€$£/:%]*\d[\s\d.,'()+\-€$£/:%]*")
"""Matches a cell of digits and the punctuation of numbers, which includes dates and times."""
_STATISTIC = re.compile(
    r"(average|avg|mean|median|min|max|minimum|maximum|count|st\.? ?dev|moyenne|gemiddelde"
    r"|mittelwert)[.:]?",
    re.IGNORECASE,
)
_LONG = 100_000
"""In a table with more rows than this, samples decide which columns are read in full."""
MOST_SHEET_ROWS = 2**20
"""A longer table comes from no spreadsheet, and is not searched for subtotals."""

_TOTAL_WORD = (
    r"total|totaal|totaux|summe|gesamt|ergebnis|\bsum\b|\bsomme?\b|^\W*(?:all|alle|tous)\W*$"
)


def subtotals(table: Table) -> Mask:
    """Which rows are totals or subtotals of other rows, anywhere in the table.

    A label alone is not enough, since "Total loss" can be a cover. Labelled rows must also add up
    all the others, or each the block next to it, or have many more empty cells than usual. The rows
    that are blank in some column count too, if together they add up the rest.
    """
    found = np.zeros(len(table), dtype=bool)
    if len(table) > MOST_SHEET_ROWS:
        return found
    labelled, blanks, values = found.copy(), [], _Sums(table)
    columns = [table.frame[name] for name in _searched(table)]
    worded = in_threads(_may_name_totals, columns, rows=len(table))
    for cells, has_words in zip(columns, worded, strict=True):
        if has_words:
            named = cells.str.contains(_TOTAL_WORD, case=False, na=False).to_numpy(bool)
            times = cells[named].value_counts()
            common = times.index[times >= 5][:20]
            levels = [label for label in common if not values.are_large(cells.isin([label]))]
            labelled |= named & ~cells.isin(levels).to_numpy(bool)
        empty = cells.isna() | (cells.eq("") if holds_text(cells) else False)
        empty |= cells.eq("NULL") if has_words else False
        blanks += [empty.to_numpy(bool, na_value=True)] * bool(empty.any())
    if labelled.any():
        at = np.flatnonzero(labelled)
        if len(table.names) >= 4 and len(at) < len(table) / 4:
            usual = np.median(gaps_in(table.frame.head(200)))
            found[at] = gaps_in(table.frame.iloc[at]) >= usual + max(2, len(table.names) / 4)
        found |= labelled & values.add_up_the_rest(labelled, ~labelled)
        found[list(values.beside_their_rows(labelled))] = True
    for gaps in blanks:
        rows, rest = gaps & ~found, ~gaps & ~found
        if _seem_large(table, rows, rest) and values.add_up_the_rest(rows, rest):
            found |= gaps
    return found


def closing_statistics(table: Table) -> Mask:
    """Which rows form a closing block of statistics, such as Total, Average and Max.

    The block lies within the last eight rows, and needs both a total and another statistic. Its
    labels must be distinct, and must not occur in their column above those eight rows.
    """
    found, last = np.zeros(len(table), dtype=bool), table.frame.tail(8)
    for name in table.names if len(table) > 2 * len(last) else ():
        labels = np.array([str(cell).strip() for cell in last[name]])
        totals = np.array([bool(TOTAL.match(cell)) for cell in labels])
        others = np.array([bool(_STATISTIC.fullmatch(cell)) for cell in labels])
        closing = np.logical_and.accumulate((totals | others)[::-1])[::-1]
        if (closing & totals).any() and (closing & others).any():
            is_level = (
                table.frame[name].iloc[: -len(last)].astype("str").isin(labels[closing]).any()
            )
            found[-len(last) :] |= closing & (
                len(set(labels[closing])) == closing.sum() and not is_level
            )
    return found


def _searched(table: Table) -> list[str]:
    """The columns to search for subtotals: all of them, unless the table is long.

    Then they are the first six, and any with a gap or a possible word for a total in the first or
    last 1,000 rows.
    """
    if len(table) <= _LONG:
        return table.names
    ends = table.frame.take(np.arange(-1000, 1000))
    others = ((name, ends[name]) for name in table.names[6:])
    return table.names[:6] + [
        name
        for name, cells in others
        if cells.hasnans or (holds_text(cells) and (_may_name_totals(cells) or cells.eq("").any()))
    ]


def _may_name_totals(cells: pd.Series) -> bool:
    return may_hold(cells, "(?i)tot|sum|som|gesamt|ergebnis|all|tous|null")


def _seem_large(table: Table, rows: Mask, rest: Mask) -> bool:
    """Whether `rows` may be sums of the `rest`, judging by up to 200 rows of each.

    This spares a long table the reading of every column. For a short one it is always true.
    """
    if len(table) <= _LONG:
        return True
    some, others = (at[:: len(at) // 200 + 1] for at in map(np.flatnonzero, (rows, rest)))
    sample = _Sums(table.changed(frame=table.frame.iloc[[*others, *some]]))
    return len(some) > 0 and sample.are_large(
        pd.Series(np.arange(len(sample.table)) >= len(others))
    )


def gaps_in(rows: pd.DataFrame) -> Indices:
    """How many empty cells each row has."""
    empty = rows.astype("str").fillna("").apply(lambda cells: cells.str.strip().eq(""))
    return np.asarray(empty.sum(axis="columns"))


class _Sums:
    """Tests whether rows are sums of other rows, over a table's numeric columns with gaps as 0."""

    def __init__(self, table: Table) -> None:
        self.table = table

    @lazy
    def columns(self) -> list[Floats]:
        first = self.table.frame.head(50)
        names = [n for n in self.table.names if any(NUMBER.fullmatch(str(c)) for c in first[n])]
        return [np.nan_to_num(self.table.guess_numbers(name)) for name in names]

    def are_large(self, chosen: pd.Series) -> bool:
        """Whether the chosen rows' mean is over 1.5 times the others' in two or more columns."""
        rows = chosen.to_numpy(bool)
        if rows.all():
            return False
        return sum(c[rows].mean() > 1.5 * c[~rows].mean() > 0 for c in self.columns) >= 2

    def add_up_the_rest(self, rows: Mask, rest: Mask) -> bool:
        """Whether `rows` sum to the same whole multiple of the `rest` in two or more columns.

        The multiple, up to 63, is the number of margins: subtotals and a grand total make 2. The
        rows must on average be larger than the rest, or a level with half the rows could pass.
        """
        if not (rows.any() and rest.any()):
            return False
        sums = [(column @ rows, column @ rest) for column in self.columns]
        times = np.array([part / whole for part, whole in sums if whole])
        margins = range(int(rows.sum() / rest.sum() / 0.9) + 1, 64)
        return any(np.isclose(times, count, rtol=2e-4 / count).sum() >= 2 for count in margins)

    def beside_their_rows(self, labelled: Mask) -> Iterator[int]:
        """Yield the positions of the labelled rows that add up a block of three or more rows.

        The block is the unlabelled rows just above, those just below, or all of them. The sums must
        agree within 0.2% in two or more columns. Each of the three kinds of block counts only if it
        fits at least a fifth of the labelled rows.
        """
        rows = np.flatnonzero(labelled)
        if not self.columns or len(rows) > len(labelled) / 2:
            return
        own = np.array([column[rows] for column in self.columns])
        ends = np.array([np.cumsum(column * ~labelled)[[*rows, -1]] for column in self.columns])
        blocks = np.diff(ends, prepend=0, axis=1)
        sizes = np.diff([-1, *rows, len(labelled)]) - 1
        whole = ends[:, -1:], np.full(len(rows), sizes.sum())
        for sums, size in ((blocks[:, :-1], sizes[:-1]), (blocks[:, 1:], sizes[1:]), whole):
            agree = (np.isclose(own, sums, rtol=0.002) & (own != 0)).sum(axis=0)
            fits = (agree >= 2) & (size > 2)
            if fits.mean() >= 0.2:  # among the many rows of a true level, a few fit by chance
                yield from rows[fits]


def ends_in_totals(table: Table) -> bool:
    """Whether the last row holds totals.

    If it is labelled a total, it must add up the other rows in one column, or be at least half
    blank. Without a label it must add them up in two columns, in a table of more than five rows. A
    sum may be off by 0.2%. In a long table, an unlabelled row must also have an empty cell.
    """
    last = table.frame.iloc[-1]
    cells = ["" if pd.isna(cell) else str(cell).strip() for cell in last]
    labelled = any(TOTAL.match(cell) for cell in cells)
    if not labelled and all(cells) and len(table) > _LONG:
        return False  # spares reading every column of a large, complete file
    sums = 0
    for column, cell in zip(table.names, cells, strict=True):
        if NUMBER.fullmatch(cell):
            if len(table) > _LONG and is_stored_as_numbers(table.frame[column].dtype):
                first = table.frame[column].head(1000)
                if first.min() >= 0 and first.sum() > float(cell):
                    continue  # a few rows are more already
            values = table.guess_numbers(column)
            rest = np.nan_to_num(values[:-1])
            sums += int(np.count_nonzero(rest)) > 2 and bool(
                np.isclose(values[-1], rest.sum(), rtol=0.002)
            )
    if labelled:
        return sums > 0 or cells.count("") >= len(cells) / 2
    return sums >= 2 and len(table) > 5
