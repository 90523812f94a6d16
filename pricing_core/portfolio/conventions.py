"""How a file as a whole writes its numbers, for a column whose own cells leave that open."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pricing_core.arrays import Floats
from pricing_core.errors import UnsettledError
from pricing_core.memo import lazy
from pricing_core.portfolio import cells


@dataclass(frozen=True, eq=False)
class Conventions:
    """A file's decimal mark and its word for a missing number, judged on up to 2,000 rows."""

    frame: pd.DataFrame
    separator: str | None
    """The separator between the cells of a text file, or None for any other source."""
    decimal: str | None
    """The decimal mark that the spec states, if it does."""

    def numbers(self, name: str, text: Any) -> Floats:
        """Parse the texts of the column `name`, an Arrow array, giving NaN for what is no number.

        The decimal mark is the spec's, or else the one that the column's own cells show. If they
        leave a text such as 1.234 ambiguous, the rest of the file decides. An `UnsettledError` is
        raised if the column then mixes both marks, if the decimal mark so found seems to group
        thousands here, or if the file shows no clear mark and a point cannot be assumed: the text
        has a comma, or the cells are separated by semicolons.
        """
        plain = cells.plain_numbers(text)
        if plain is not None and self.separator in (None, ",") and self.decimal != ",":
            return plain
        if not cells.may_hold_numbers(text):
            return np.full(len(text), np.nan)
        text, mark = cells.bare(text), self.decimal
        if mark is None:
            point, comma = cells.decimal_votes(text)
            if bool(point) == bool(comma) and (example := cells.first_ambiguous(text)):
                mixed, (point, comma) = bool(point), self._votes
                unclear = min(point, comma) * 10 >= max(point, comma) and (
                    "," in example or self.separator == ";"
                )
                against = cells.looks_grouped(text) and ("," if comma > point else ".") in example
                if mixed or unclear or against:
                    raise UnsettledError(
                        f"Column {name!r} holds numbers such as {example!r}, and nothing in the "
                        "file shows whether that mark separates decimals or thousands. Choose "
                        "the decimal mark.",
                        "decimal",
                    )
            mark = "," if comma > point else "."
        return cells.read_numbers(text, mark)

    def marks_gaps_with(self, word: str) -> bool:
        """Whether the file writes `word` for a missing number, as R writes NA.

        It does if the word occurs in a text column of which over 30% of the cells are numbers.
        """
        columns = (held.str.strip() for _, held in self._sample.items())
        having = (held for held in columns if (held == word).any())
        return any(held.str.fullmatch(r"-?[\d.,]+").mean() > 0.3 for held in having)

    @lazy
    def _sample(self) -> pd.DataFrame:
        rows = self.frame.iloc[:: len(self.frame) // 2000 + 1]
        worded = [name for name in rows if cells.stored_type(rows[name]).kind == "O"]
        return rows[worded].astype("str").fillna("")

    @lazy
    def _votes(self) -> tuple[int, int]:
        """How many of the sample's distinct texts need a decimal point, and how many a comma."""
        texts = pa.array(pd.unique(self._sample.to_numpy().ravel()), type=pa.large_string())
        return cells.decimal_votes(cells.bare(texts))
