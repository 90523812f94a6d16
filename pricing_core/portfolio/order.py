"""The order of a factor's levels: as it is stated, or as far as their names show it."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from itertools import pairwise
from math import inf
from typing import NamedTuple

import pandas as pd

from pricing_core.errors import InputError, listing
from pricing_core.portfolio.cells import UNKNOWN, find_level, is_number, spelling_key

_MOST_BANDS = 200
_BELOW = re.compile(
    r"<(?!$)|>$|\b(under|below|less|fewer|younger|lower|up ?to|until|to|max\w*|at most|before"
    r"|moins|inf\w*|jusqu\w*|avant|au plus|tot|t/m|onder|minder|jonger|hoogstens|voor"
    r"|unter|bis|weniger|junger|hochstens|vor)\b"
)
_ABOVE = re.compile(
    r">(?!$)|<$|\+|\b(over|above|more|greater|older|higher|up(?! ?to)|from|min|minimum|at least"
    r"|after|since|plus|sup\w*|des|partir|apres|au moins|vanaf|boven|meer|ouder|minstens|na"
    r"|uber|ueber|ab|mehr|alter(?= als|$)|mindestens|nach)\b"
)
_NOT = re.compile(r"\b(no|not|pas|niet|nicht)\b")
_FILLER = re.compile(r"\b(and|or|than|of|a|d|de|et|ou|dan|en|als|und|oder|old|eur|euros?)\b")
_JOIN = re.compile(
    r"\s*(?:-|\.\.+|_|<=?\s*\w*\s*<=?|to|a|et|and|tot|t/m|tot en met|bis|&|,)?"
    r"\s*(?:<=?|under|less than|moins de|unter)?\s*"
)
_UNITS = {
    r"k|tsd|km": 1e3,
    r"mio|mln|millions?|miljoen": 1e6,
    r"d|days?|jours?|dag(?:en)?|tage?n?": 12 / 365,
    r"w|weeks?|semaines?|weken|wochen?": 84 / 365,
    r"mo|mths?|months?|mois|maand(?:en)?|monate?n?": 1.0,
    r"y|yrs?|years?|ans?|annees?|jaar|jaren|jahre?n?": 12.0,
}
"""Times are compared in months. An m is months beside years, metres beside km, else millions."""
_NUMBER = re.compile(
    r"((?:(?<![\w\s])(?<![%)])-|^-|(?<=to )-|(?<=- )-)?\d+(?:[.,]\d+|[ ']\d{3}\b)*(?:e[+-]\d+)?)"
    rf"\s*(?:({'|'.join(_UNITS)})\b)?"
)
_WITH_UNIT = rf"\d\+? ?({'|'.join(_UNITS)})\b"
_NUMERALS = (
    "zero none nil aucun aucune geen nul keine null",
    "one un une een ein eins einem",
    "two deux twee zwei",
    "three trois drie drei",
    "four quatre vier",
    "five cinq vijf funf",
    "six zes sechs",
)
_SEQUENCES = (
    *("false true", "no yes", "n y", "non oui", "nee ja", "nein ja"),
    "i ii iii iv v vi vii viii ix x xi xii",
)


class OrderError(InputError):
    """A factor needs an order that neither its file nor its levels' names give."""

    def __init__(self, column: str, purpose: str, labels: Sequence[str]) -> None:
        known = (
            f"Column {column!r} {purpose}, but the order of its levels is not known: "
            f"{listing(map(repr, labels), most=12)}."
        )
        super().__init__(f"{known} List them all, lowest first, as {column} under [level_order].")
        self.finding = f"{known} Set it on the Portfolio page, under Order of levels."


class _Band(NamedTuple):
    """A level's name read as a range of numbers, such as "18-25", "under 18" or "65+"."""

    edge: float
    """The first or only number in the name, scaled by its unit."""
    side: int
    """−1 if the band lies below the edge, 0 if it starts there, 1 if it is open above."""
    high: float
    """The last or only number in the name, scaled by its unit."""
    words: frozenset[str]
    """What its name says beside its bounds."""


def in_order(labels: Collection[str]) -> list[str]:
    """Sort levels in their `known_order`, or else naturally (P2 before P10), with Unknown last."""
    named = sorted((label for label in labels if label != UNKNOWN), key=_natural)
    return [*(known_order(named) or named), *[UNKNOWN] * (UNKNOWN in labels)]


def stated_order(labels: Collection[str], given: Sequence[str], dtype: object) -> list[str]:
    """The levels in the order that the user has `given`, or else that of an ordered dtype.

    Levels that the order omits are left out, and the list is empty if no order is stated. A dtype's
    order is ignored if it is merely alphabetical and the names have a `known_order`.
    """
    if not given and isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        given = [str(level).strip() for level in dtype.categories]
        # A program that is told only that a factor is ordered sorts its levels as text.
        given = [] if is_alphabetical(given) and known_order(list(labels)) else given
    if not given:
        return []
    held, keys = set(labels), {spelling_key(label): label for label in labels}
    found = (find_level(level, held) for level in given)
    matched = (level if level in held else keys.get(spelling_key(level)) for level in found)
    return list(dict.fromkeys(filter(None, matched)))


def contradicts_bands(order: Sequence[str]) -> bool:
    """Whether an order of bands, such as 18-25, follows neither their numbers nor the reverse."""
    is_banded = any(re.search(r"\d", label) for label in order) and not all(map(is_number, order))
    return is_banded and known_order(order) not in (None, list(order), list(order)[::-1])


def known_order(labels: Sequence[str]) -> list[str] | None:
    """The levels in the order that their names imply, lowest first; None if they imply none.

    The names can be numbers, bands that do not overlap, names that start with their rank, no and
    yes, or one stem with letters, Roman numerals or plus signs.
    """
    if len(labels) < 2:
        return list(labels)
    if all(map(is_number, labels)):
        return _by(labels, [float(label) for label in labels])
    if len(labels) > _MOST_BANDS or max(map(len, labels)) > 100:
        return None
    texts = [_plain(label) for label in labels]
    # 1.500 is read both ways, and whichever readings make bands must agree.
    found = [order for mark in ".," if (order := _as_bands(labels, texts, mark))]
    if found:
        return found[0] if found[0] == found[-1] else None
    return _by_rank(labels, texts)


def is_alphabetical(labels: Sequence[str]) -> bool:
    """Whether some program's default sorting of text gives this order."""
    keys: tuple[Callable[[str], str], ...] = (
        str,
        _plain,
        lambda label: re.sub(r"[\W_]", "", _plain(label)),
        lambda label: re.sub(r"[\W_]", " ", _plain(label)),
    )
    return any(all(key(a) <= key(b) for a, b in pairwise(labels)) for key in keys)


def _natural(label: str) -> tuple[list[tuple[int, float, str]], str]:
    parts = re.findall(r"(^-?[0-9]+\.?[0-9]*|[0-9]+)|([^0-9]+)", label.casefold())
    return [(0, float(number), "") if number else (1, 0.0, text) for number, text in parts], label


def _by(labels: Sequence[str], keys: Sequence[float | tuple[float, ...]]) -> list[str] | None:
    """The labels sorted by their keys, or None if two keys are equal."""
    if len(set(keys)) < len(labels):
        return None
    return [label for _, label in sorted(zip(keys, labels, strict=True))]


def _plain(label: str) -> str:
    """A label in lower case, without accents or currency signs, and with ASCII dashes and signs."""
    signs = {"≤": "<=", "≥": ">=", "–": "-", "—": "-", "−": "-", "’": "'", "∞": "inf"}
    text = unicodedata.normalize("NFKD", label.casefold().translate(str.maketrans(signs)))
    return " ".join(re.sub(r"[\u0300-\u036f€$£]", "", text).split())


def _as_bands(labels: Sequence[str], texts: Sequence[str], mark: str) -> list[str] | None:
    """Sort the labels as bands, reading their plain `texts` with the decimal mark `mark`.

    Returns None if any is no band, if two overlap, or if their other words suggest that they
    measure different things.
    """
    joined = "|".join(texts)
    m = "months" if re.search(r"\d\+? ?(y|yrs?|years?)\b", joined) else "mio"
    texts = [re.sub(r"(?<=\d)( ?)m\b", "" if "km" in joined else rf"\1{m}", t) for t in texts]
    bands = [band for text in texts if (band := _band(text, mark))]
    if len(bands) < len(texts):
        return None
    # A word that only some have may be a unit, which cannot be compared with the known ones.
    said = frozenset().union(*(b.words for b in bands))
    scaled = re.search(_WITH_UNIT, "|".join(texts))
    if not (all if scaled else any)(band.words == said for band in bands):
        return None
    ranked = sorted(band[:3] for band in bands)
    if any(before[2] > after[0] for before, after in pairwise(ranked)):
        return None
    return _by(labels, [band[:3] for band in bands])


def _band(text: str, mark: str) -> _Band | None:
    """Parse a text such as "18-25", "[18, 25)", "10-20k" or "two or more" as a band, or None."""
    if not re.search(r"\d", text):
        for value, names in enumerate(_NUMERALS):
            text = re.sub(rf"\b({names.replace(' ', '|')})\b", str(value), text)
    if interval := re.fullmatch(r"[\[\](] ?(.+?) ?(?:;|, |,(?=[^,; ]*$)) ?([^;]+?) ?[\[\])]", text):
        low, high = interval.groups()
        text = f"<{high}" if "inf" in low else f">{low}" if "inf" in high else f"{low} to {high}"
    pieces = _NUMBER.split(re.sub(r"(?<=\d) ?\+ ?([a-z]+)", r" \1 +", text))  # 2+ years
    around, written, units = pieces[::3], pieces[1::3], pieces[2::3]
    if len(written) not in (1, 2) or (len(written) == 2 and not _JOIN.fullmatch(around[1])):
        return None
    sizes = [_size(number, mark) for number in written]
    scales = [_scale(unit) for unit in units]
    if len(units) == 2 and units[0] is None and sizes[0] <= sizes[1]:  # as in 10-20k
        scales[0] = scales[1]
    bounds = [size * scale for size, scale in zip(sizes, scales, strict=True)]
    if not 0 <= bounds[-1] - bounds[0] < inf:
        return None
    before, after = around[0].replace("=", "").strip(), around[-1].replace("=", "").strip()
    # In 25 < age, the sign points the other way.
    after = re.sub(r"^([<>])(.*)", r"\2 \1", after)
    rest = f"{before} {after}"
    sides = [(len(m[0]), s) for s, p in ((-1, _BELOW), (1, _ABOVE)) for m in p.finditer(rest)]
    side = max(sides)[1] * (-1 if _NOT.search(rest) else 1) if sides and len(bounds) == 1 else 0
    for pattern in (_BELOW, _ABOVE, _NOT, _FILLER):
        rest = pattern.sub(" ", rest)
    words = frozenset(word.removesuffix("s") or word for word in re.findall(r"[^\W\d_]+", rest))
    return _Band(bounds[0], side, bounds[-1], words)


def _size(written: str, mark: str) -> float:
    """A number with this decimal mark; NaN if the other mark does not group thousands."""
    digits = re.sub(rf"[ '{',' if mark == '.' else '.'}](?=\d{{3}}\b)", "", written)
    valid = re.fullmatch(rf"-?\d+([{mark}]\d+)?(e[+-]\d+)?", digits)
    grouped_zero = re.match(r"-?0\D", written) and digits != written
    return float(digits.replace(",", ".")) if valid and not grouped_zero else float("nan")


def _scale(unit: str | None) -> float:
    return next((size for names, size in _UNITS.items() if re.fullmatch(names, unit or "")), 1.0)


def _by_rank(labels: Sequence[str], texts: Sequence[str]) -> list[str] | None:
    """Sort labels by a rank in their plain `texts`, or return None if they show none.

    The rank is the number of plus signs (TPL, TPL+), a last word from a known sequence (no, yes; I,
    II), or a number or letter that opens each name or follows a common stem. Such numbers or
    letters must start at 0, 1 or A, and the highest must be under twice the number of levels.
    """
    if len({text.rstrip("+") for text in texts}) == 1:
        return _by(labels, [len(text) for text in texts])
    stems, _, ends = zip(*(re.sub(r"[_-]", " ", t).rpartition(" ") for t in texts), strict=True)
    for sequence in map(str.split, _SEQUENCES) if len(set(stems)) == 1 else ():
        if set(ends) <= set(sequence):
            return _by(labels, [sequence.index(end) for end in ends])
    heads = [re.match(r"(\d\d?|[a-z])(?:[.):_ -]|$)|", text) for text in texts]
    for marks in ([head and head[1] for head in heads], ends if len(set(stems)) == 1 else ()):
        if marks and all(mark and re.fullmatch(r"\d+|[a-z]", mark) for mark in marks):
            ranks = [int(m) if m.isdigit() else ord(m) - 96 for m in map(str, marks)]
            if min(ranks) <= 1 and max(ranks) < 2 * len(ranks):
                return _by(labels, ranks)
    return None
