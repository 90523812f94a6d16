"""Bands as people write them, such as 18-24, <25 and 65+, as a rule with exact cuts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf

import numpy as np

from pricing_core.arrays import Floats
from pricing_core.errors import InputError
from pricing_core.portfolio.cells import number_label

_N = r"(-?\d+(?:\.\d+)?)"
_BELOW = r"(?:<|under|below|less than|younger than)"
_FORMS: tuple[tuple[str, bool | None, bool | None], ...] = (
    (rf"\[{_N} ?[,;] ?{_N}[)\[]", True, False),
    (rf"[(\]]{_N} ?[,;] ?{_N}\]", False, True),
    (rf"\[{_N} ?[,;] ?{_N}\]", True, True),
    (rf"(?:from )?{_N} ?(?:-|to|\.\.) ?{_BELOW} ?{_N}", True, False),
    (rf"(?:from )?{_N} ?(?:-|to|\.\.) ?{_N}", True, True),
    (rf"(?:>=|≥|from|at least) ?{_N}", True, None),
    (rf"{_N} ?(?:\+|(?:and|or|&) (?:over|above|more|older|up))", True, None),
    (rf"(?:>|over|above|more than) ?{_N}", False, None),
    (rf"(?:<=|≤|up to|at most) ?{_N}", None, True),
    (rf"{_N} (?:and|or|&) (?:under|below|less|younger)", None, True),
    (rf"{_BELOW} ?{_N}", None, False),
)
"""Each pattern, and whether it includes its lower and its upper end. None is an open end."""


@dataclass(frozen=True, order=True)
class Span:
    """The values between two ends, each of which may be included."""

    low: float
    high: float
    has_low: bool = True
    has_high: bool = False

    @classmethod
    def read(cls, label: str) -> "Span | None":
        """The span that a label names, or None. A plain number is a span of one value."""
        text = " ".join(label.lower().replace("–", "-").replace("−", "-").split())
        if text[:1] not in "[(]":
            text = re.sub(r"(?<=\d)[, ](?=\d{3}\b)", "", text)
            text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        if text == "all":
            return cls(-inf, inf)
        if re.fullmatch(_N, text):
            return cls(float(text), float(text), True, True)
        for pattern, has_low, has_high in _FORMS:
            if match := re.fullmatch(pattern, text):
                low = -inf if has_low is None else float(match[1])
                high = inf if has_high is None else float(match.groups()[-1])
                return cls(low, high, bool(has_low), bool(has_high)) if low <= high else None
        return None


def cuts_of(spans: Sequence[Span], values: Floats, factor: str) -> tuple[list[float], list[int]]:
    """The cuts between spans, and for each class the position of its span, or −1 for a gap.

    After an included upper end, a class starts at the next value at the precision of the column's
    `values`. From 18-24 to 25-29 is no gap, and 24.5 lies in the first. Spans that overlap are an
    `InputError`, unless they only share an end that no policy has.
    """
    digits = next((d for d in range(9) if np.allclose(values.round(d), values, 0, 1e-10)), 9)
    order = sorted(range(len(spans)), key=spans.__getitem__)
    cuts, classes = list[float](), order[:1]
    for before, at in pairwise(order):
        a, b = spans[before], spans[at]
        if a.high > b.low or (a.high == b.low and a.has_high and b.has_low and b.low in values):
            raise InputError(
                f"Two bands of {factor!r} in the tariff in force hold {number_label(b.low)}. Say "
                "which does, as in '18 to under 25' and '25 to under 30'."
            )
        end = _after(a.high, digits) if a.has_high else a.high
        start = b.low if b.has_low else _after(b.low, digits)
        is_next = a.has_high and start - a.high <= _unit(a.high, start) + 1e-9
        if end < start and not is_next:
            cuts, classes = [*cuts, end], [*classes, -1]
        cuts, classes = [*cuts, start], [*classes, at]
    return cuts, classes


def _after(value: float, digits: int) -> float:
    return round(float(np.floor(value * 10.0**digits + 1e-6) + 1) / 10.0**digits, digits)


def _unit(*ends: float) -> float:
    """The last decimal place in which these are written."""
    return float(10.0 ** -max(len(number_label(end).partition(".")[2]) for end in ends))
