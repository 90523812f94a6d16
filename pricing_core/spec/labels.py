"""The sections that only readers see: the words for columns and levels, and a report's comments."""

import re
from collections import Counter
from functools import lru_cache
from typing import Annotated, Self

import pandas as pd
from pydantic import Field, StringConstraints, model_validator

from pricing_core.spec.section import Level, Section

_Words = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=120)]
_NAMES = ("factor", "term", "column", "by", "step", "first", "second")
_CLASSES = ("class", "level", "against", "detail")
"""The columns of a result's table that hold a factor's name, and one of its classes."""


class Labels(Section):
    """What readers call things. No number depends on it, and a tariff reads the file's names."""

    currency: _Words | None = None
    columns: dict[str, _Words] = Field(default_factory=dict)
    units: dict[str, _Words] = Field(default_factory=dict)
    levels: dict[str, dict[Level, _Words]] = Field(default_factory=dict)
    places: str | None = None
    """The field of the boundary file that names each territory. By default it is guessed."""

    @model_validator(mode="after")
    def _told_apart(self) -> Self:
        for labels in (self.columns, *self.levels.values()):
            if twice := [label for label, count in Counter(labels.values()).items() if count > 1]:
                raise ValueError(f"the label {twice[0]!r} is given twice. Make the two differ.")
        return self

    @property
    def renames(self) -> bool:
        """Whether any column or level reads otherwise than in the file."""
        return bool(self.columns or self.units or self.levels)

    def column(self, name: str, *, unit: bool = True) -> str:
        """A column's label, with its unit in brackets."""
        label = self.columns.get(name, name)
        return f"{label} ({self.units[name]})" if unit and name in self.units else label

    def level(self, column: str, level: str) -> str:
        """A level's label."""
        return self.levels.get(column, {}).get(level, level)

    def name(self, title: str) -> str:
        """A term, a factor or a chart's title, with the label of each column that it names."""
        return _pattern(self._named).sub(lambda found: self.column(found[0]), title)

    def columns_in(self, title: str) -> list[str]:
        """The labelled columns that such a title names."""
        return _pattern(self._named).findall(title)

    def of_class(self, factor: str, label: str) -> str:
        """A class of a factor in the reader's words: a level, a list of levels, or a patch."""
        first, paired, second = re.sub(r" \(\d+\)$", "", factor).partition(" × ")
        if not paired or factor in self.levels:
            return self._listed(next(iter(self.columns_in(factor)), factor), label)
        sides = f"(?:{re.escape(first)} (.*?))?(?:(?:^|, ){re.escape(second)} (.*))?"
        if found := re.fullmatch(sides, label):
            named = zip((first, second), found.groups(), strict=True)
            return ", ".join(
                f"{self.column(c, unit=False)} {self._listed(c, side)}" for c, side in named if side
            )
        return " × ".join(map(self.level, (first, second), label.split(" × ", 1)))

    def sentence(self, text: str) -> str:
        """A message with labels for the names that it quotes, and for their quoted levels."""
        if not self.renames:
            return text
        quoted = re.compile(r"(?<!\w)'([^']+)'(?!\w)")
        factors = [name for name in quoted.findall(text) if self.columns_in(name)]

        def said(found: re.Match[str]) -> str:
            is_class = len(factors) == 1 and found[1] not in factors
            label = self.of_class(factors[0], found[1]) if is_class else self.name(found[1])
            return f"“{label}”"

        return quoted.sub(said, text)

    def table(self, frame: pd.DataFrame, factor: str | None = None) -> pd.DataFrame:
        """A result's table with labels for its factors, and for the classes of each or `factor`."""
        if not self.renames or frame.empty:
            return frame
        names = [name for name in _NAMES if name in frame and frame[name].dtype.kind != "f"]
        owners = frame[names[0]].tolist() if names and factor is None else [factor] * len(frame)
        changed = {
            name: [self.name(cell) if isinstance(cell, str) else cell for cell in frame[name]]
            for name in names
        }
        for name in (name for name in _CLASSES if name in frame.columns):
            changed[name] = [
                self.of_class(owner, cell)
                if isinstance(owner, str) and isinstance(cell, str)
                else cell
                for owner, cell in zip(owners, frame[name], strict=True)
            ]
        return frame.assign(**changed)

    def beside(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A table for programs: as it is, with columns `…_label` at its end where labels differ."""
        said = self.table(frame)
        named = (name for name in (*_NAMES, *_CLASSES) if name in frame.columns)
        changed = [
            name for name in named if ((said[name] != frame[name]) & said[name].notna()).any()
        ]
        return frame.assign(**{f"{name}_label": said[name] for name in changed})

    def money(self, amount: float, digits: int = 0) -> str:
        """An amount after its currency: `EUR 1,200` or `€1,200`."""
        currency = self.currency or ""
        return f"{currency}{' ' * currency[-1:].isalpha()}{amount:z,.{digits}f}"

    def in_money(self, heading: str) -> str:
        """The heading of an amount, with the currency in brackets."""
        return f"{heading} ({self.currency})" if self.currency else heading

    @property
    def _named(self) -> tuple[str, ...]:
        return *self.columns, *self.units, *self.levels

    def _listed(self, column: str, text: str) -> str:
        known = self.levels.get(column, {})
        parts = [text] if text in known else re.split(r"(, | or | \+ )", text)
        return "".join(known.get(part, part) for part in parts)


class ReportSpec(Section):
    """The author's own words in the report."""

    title: _Words | None = None
    author: _Words | None = None
    summary: Annotated[str, Field(max_length=600)] | None = None
    """On the page that is signed, which has only so much room."""
    comments: dict[str, Annotated[str, Field(max_length=2000)]] = Field(default_factory=dict)
    """By factor, for its page."""


@lru_cache(64)
def _pattern(names: tuple[str, ...]) -> re.Pattern[str]:
    """Finds a name that is a whole part of a title, and not a word of a longer name or phrase."""
    either = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    before = r"(?:^|(?<=[×·:+−,] )|(?<=\b[bB]y )|(?<=\bon )|(?<=\w\())"
    return re.compile(rf"{before}(?:{either})(?=$|[:),]| [×·(])")
