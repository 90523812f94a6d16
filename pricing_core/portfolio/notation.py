"""How a column's cells become levels, and how codes are told from numbers and blanks."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from math import isnan
from typing import Self

import numpy as np

from pricing_core.portfolio.cells import UNKNOWN, is_number, level_label
from pricing_core.portfolio.conventions import Conventions
from pricing_core.portfolio.distinct import Distinct

_NAMED_BLANKS = ("NA", "NAN", "NAT")
"""Spellings of nothing that are also codes: Naples, Namibia, North America, Nantes, Natal."""
_DECIMAL = r"\d+[.,]\d+"
_MOST_CODES = 5000


@dataclass(frozen=True)
class Notation:
    """The rules by which one column's cells become levels.

    A portfolio's notation is inferred from its cells. Policies to be scored are read with the
    notation of the tariff's levels, so that a cell means the same in both.
    """

    numeric: bool
    """Whether cells are labelled by their number, so that €4 and 4,0 are both the level 4."""
    words: tuple[str, ...] = ()
    """Those of NA, NAN and NAT that are levels in this column rather than blanks."""
    twins: tuple[str, ...] = ()
    """Levels that are equal as numbers, as 1.1 and 1.10. If any, all decimals stay as written."""

    @classmethod
    def of_levels(cls, labels: Collection[str]) -> Self:
        """Recover the notation from the levels that it gave, such as those of a tariff."""
        return cls(
            numeric=all(label == UNKNOWN or is_number(label) for label in labels),
            words=tuple(word for word in _NAMED_BLANKS if word in labels),
            twins=twins_among(labels),
        )

    @classmethod
    def of_text(cls, found: Distinct, file: Conventions) -> Self:
        """Infer the notation from the distinct cells of a text column.

        NA, NAN or NAT is a level if the other cells are codes like it. It stays a blank all the
        same if the file writes it for missing numbers and this column has no other kind of blank.
        """
        texts = found.content.astype("str").str.strip()
        decimals = texts[texts.str.fullmatch(_DECIMAL)] if len(texts) < _MOST_CODES else ()
        blanks, filled = set(texts[found.blank[:-1]]), np.flatnonzero(~found.blank)[:500]
        others = dict(zip(texts[filled], found.counts[filled], strict=True))
        words = [word for word in _NAMED_BLANKS if word in blanks and _are_codes_like(word, others)]
        has_other_blanks = found.counts[-1] or blanks - set(words)
        words = [word for word in words if has_other_blanks or not file.marks_gaps_with(word)]
        return cls(found.all_numbers, tuple(words), twins_among(decimals))

    def label(self, cell: object, number: float) -> str:
        """The level of a filled cell, given the `number` that it was parsed as, or NaN.

        Even in a numeric column, 04 and 1E3 stay as they are written, and 10% keeps its sign.
        """
        text = str(cell).strip()
        if self.twins and re.fullmatch(_DECIMAL, text):
            return text
        is_code = re.fullmatch(r"[0-9]+|\d+[eE]\d+|.*%", text)
        return level_label(number if self.numeric and not isnan(number) and not is_code else text)


def twins_among(texts: Iterable[str]) -> tuple[str, ...]:
    """The decimals that differ from another only in leading or trailing zeros, as 1.1 and 1.10.

    There are none if a text such as 2.00 shows that the zeros are padding. A text such as 4.0 is
    never a twin.
    """
    decimals = {text for text in texts if re.fullmatch(_DECIMAL, text)}
    if any(re.search(r"[.,]00+$", text) for text in decimals):
        return ()
    keys = {text: text.strip("0") for text in decimals if not re.search(r"[.,]0$", text)}
    times = Counter(keys.values())
    return tuple(sorted(text for text, key in keys.items() if times[key] > 1))


def _are_codes_like(word: str, rows: Mapping[str, float]) -> bool:
    """Whether a column's other cells are codes that resemble `word`, as RM and MI resemble NA.

    `rows` counts the rows of each cell. At least 90% of them must hold a code of up to five
    capitals and digits, and over 30% a code of letters only that is as long as `word`.
    """
    codes = {text: n for text, n in rows.items() if re.fullmatch(r"[A-Z][A-Z0-9]{0,4}", text)}
    alike = sum(n for text, n in codes.items() if len(text) == len(word) and text.isalpha())
    return alike > 0.3 * sum(rows.values()) and sum(codes.values()) >= 0.9 * sum(rows.values())
