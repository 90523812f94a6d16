"""How one column's cells become levels: which are numbers, and which only look like something."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from math import isnan
from typing import Self

from pricing_core.portfolio.cells import UNKNOWN, is_number, level_label

NAMED_BLANKS = ("NA", "NAN", "NAT")
"""Spellings of nothing that are also codes: Naples, Namibia, North America, Nantes, Natal."""
DECIMAL_CODE = r"\d+[.,]\d+"


@dataclass(frozen=True)
class Notation:
    """A portfolio's is found from its cells. Other policies are read with that of their tariff."""

    numeric: bool
    """Whether €4 and 4,0 are the level 4."""
    words: tuple[str, ...] = ()
    """Those of `NAMED_BLANKS` that are levels."""
    twins: tuple[str, ...] = ()
    """Levels such as 1.1 and 1.10. If there are any, every such cell is a level as written."""

    @classmethod
    def of_levels(cls, labels: Collection[str]) -> Self:
        """The notation that gave these levels."""
        return cls(
            numeric=all(label == UNKNOWN or is_number(label) for label in labels),
            words=tuple(word for word in NAMED_BLANKS if word in labels),
            twins=twins_among(labels),
        )

    def label(self, cell: object, number: float) -> str:
        """A filled cell's level. 04 and 1E3 stay codes, and 10% keeps its sign."""
        text = str(cell).strip()
        if self.twins and re.fullmatch(DECIMAL_CODE, text):
            return text
        is_code = re.fullmatch(r"[0-9]+|\d+[eE]\d+|.*%", text)
        return level_label(number if self.numeric and not isnan(number) and not is_code else text)


def twins_among(texts: Iterable[str]) -> tuple[str, ...]:
    """The texts that differ from another only in zeros that a number could do without.

    A text such as 2.00 shows that the zeros are padding, and 4.0 is always the level 4.
    """
    decimals = {text for text in texts if re.fullmatch(DECIMAL_CODE, text)}
    if any(re.search(r"[.,]00+$", text) for text in decimals):
        return ()
    keys = {text: text.strip("0") for text in decimals if not re.search(r"[.,]0$", text)}
    times = Counter(keys.values())
    return tuple(sorted(text for text, key in keys.items() if times[key] > 1))


def are_codes_like(word: str, others: Collection[str]) -> bool:
    """Whether the other levels are short capitals too, at least a third of them of its length."""
    alike = sum(len(other) == len(word) and other.isalpha() for other in others)
    capitals = sum(bool(re.fullmatch(r"[A-Z][A-Z0-9]{0,4}", other)) for other in others)
    return alike > 0 and 3 * alike >= len(others) and capitals >= 0.9 * len(others)
