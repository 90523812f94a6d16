"""How one column's cells become levels: which are numbers, and which only look like something."""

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
    """A portfolio's is found from its cells. Other policies are read with that of their tariff."""

    numeric: bool
    """Whether €4 and 4,0 are the level 4."""
    words: tuple[str, ...] = ()
    """Those of `_NAMED_BLANKS` that are levels."""
    twins: tuple[str, ...] = ()
    """Levels such as 1.1 and 1.10. If there are any, every such cell is a level as written."""

    @classmethod
    def of_levels(cls, labels: Collection[str]) -> Self:
        """The notation that gave these levels."""
        return cls(
            numeric=all(label == UNKNOWN or is_number(label) for label in labels),
            words=tuple(word for word in _NAMED_BLANKS if word in labels),
            twins=twins_among(labels),
        )

    @classmethod
    def of_text(cls, found: Distinct, file: Conventions) -> Self:
        """The notation that a text column's distinct cells show."""
        texts = found.content.astype("str").str.strip()
        decimals = texts[texts.str.fullmatch(_DECIMAL)] if len(texts) < _MOST_CODES else ()
        blanks, filled = set(texts[found.blank[:-1]]), np.flatnonzero(~found.blank)[:500]
        others = dict(zip(texts[filled], found.counts[filled], strict=True))
        words = [word for word in _NAMED_BLANKS if word in blanks and _are_codes_like(word, others)]
        has_other_blanks = found.counts[-1] or blanks - set(words)
        words = [word for word in words if has_other_blanks or not file.marks_gaps_with(word)]
        return cls(found.all_numbers, tuple(words), twins_among(decimals))

    def label(self, cell: object, number: float) -> str:
        """A filled cell's level. 04 and 1E3 stay codes, and 10% keeps its sign."""
        text = str(cell).strip()
        if self.twins and re.fullmatch(_DECIMAL, text):
            return text
        is_code = re.fullmatch(r"[0-9]+|\d+[eE]\d+|.*%", text)
        return level_label(number if self.numeric and not isnan(number) and not is_code else text)


def twins_among(texts: Iterable[str]) -> tuple[str, ...]:
    """The texts that differ from another only in zeros that a number could do without.

    A text such as 2.00 shows that the zeros are padding, and 4.0 is always the level 4.
    """
    decimals = {text for text in texts if re.fullmatch(_DECIMAL, text)}
    if any(re.search(r"[.,]00+$", text) for text in decimals):
        return ()
    keys = {text: text.strip("0") for text in decimals if not re.search(r"[.,]0$", text)}
    times = Counter(keys.values())
    return tuple(sorted(text for text, key in keys.items() if times[key] > 1))


def _are_codes_like(word: str, rows: Mapping[str, float]) -> bool:
    """Whether the other rows, counted by cell, hold short codes in capitals, many of its length."""
    codes = {text: n for text, n in rows.items() if re.fullmatch(r"[A-Z][A-Z0-9]{0,4}", text)}
    alike = sum(n for text, n in codes.items() if len(text) == len(word) and text.isalpha())
    return alike > 0.3 * sum(rows.values()) and sum(codes.values()) >= 0.9 * sum(rows.values())
