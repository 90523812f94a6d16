"""Model terms such as `s(age)`. They are parsed, never evaluated.

x            categorical: an effect for each level
linear(x)    linear: a straight line in x
s(x)         smooth: a curve in x
ti(x, y)     interaction: a smooth surface on top of the main effects of x and y
s(x, y)      spatial: a smooth surface over longitude and latitude
a:b          crossed: the interaction of two categorical factors
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from pricing_core.errors import InputError

Kind = Literal[
    "categorical", "linear", "smooth", "interaction", "spatial", "crossed", "mixed", "unknown"
]
"""A term's form. No spec writes `unknown`: it rates the rows where a continuous factor has gaps."""

_FORMS: dict[Kind, str] = {
    "categorical": "{}",
    "linear": "linear({})",
    "smooth": "s({})",
    "interaction": "ti({}, {})",
    "spatial": "s({}, {})",
    "crossed": "{}:{}",
    "mixed": "{}:s({})",
}
_BARE = r"[^`(),:\s](?:[^`(),:]*[^`(),:\s])?"
_NAME = rf"(`(?:[^`]|``)+`|{_BARE})"
_PATTERNS = {
    kind: re.compile(
        r"\s*".join(
            _NAME if token == "{}" else re.escape(token)
            for token in re.findall(r"\{\}|\w+|\S", form)
        )
    )
    for kind, form in _FORMS.items()
}


@dataclass(frozen=True)
class Term:
    """One effect of a model: its kind and the columns that it reads."""

    kind: Kind
    columns: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "Term":
        """Read a term. Backticks quote a name, and a backtick inside one is doubled."""
        for kind, pattern in _PATTERNS.items():
            if match := pattern.fullmatch(text.strip()):
                columns = tuple(_unquote(name) for name in match.groups())
                if len(set(columns)) < len(columns):
                    raise InputError(f"The term {text!r} needs two different columns.")
                return cls(kind, columns)
        raise InputError(
            f"Cannot read the term {text!r}. Write x, linear(x), s(x), ti(x, y), "
            "s(longitude, latitude), a:b or a:s(x), with backticks around a name that holds "
            "brackets, commas or colons."
        )

    @classmethod
    def pair_of(cls, first: "Term", second: "Term") -> "Term":
        """The interaction of two main effects: ti(x, y), a:b, or a:s(x) with the levels first."""
        if first.is_categorical == second.is_categorical:
            return cls(
                "crossed" if first.is_categorical else "interaction", first.columns + second.columns
            )
        levels, numbers = (first, second) if first.is_categorical else (second, first)
        return cls("mixed", levels.columns + numbers.columns)

    def __str__(self) -> str:
        if self.kind == "unknown":
            return f"{self.title}, unknown"
        return _FORMS[self.kind].format(*map(_quote, self.columns))

    @property
    def is_categorical(self) -> bool:
        """Whether the term reads its columns as levels."""
        return self.kind in ("categorical", "crossed")

    @property
    def as_levels(self) -> tuple[str, ...]:
        """The columns that it reads as levels. It reads the others as numbers."""
        return self.columns if self.is_categorical else self.columns[: self.kind == "mixed"]

    @property
    def is_paired(self) -> bool:
        """Whether the term is an interaction of two factors: `ti(x, y)` or `a:b`."""
        return self.kind in ("interaction", "crossed", "mixed")

    @property
    def key(self) -> str:
        """The term's name under `classes` and `monotone` in a spec.

        It is `age` for `s(age)` and other written terms of one column, and otherwise the whole
        term.
        """
        return self.columns[0] if len(self.columns) == 1 and self.kind != "unknown" else str(self)

    @property
    def name(self) -> str:
        """The term's name before it is cut into classes: `map` if spatial, otherwise its title."""
        return "map" if self.kind == "spatial" else self.title

    @property
    def title(self) -> str:
        """The term's name in tables and charts."""
        return "Territory zone" if self.kind == "spatial" else " × ".join(self.columns)


def parse_terms(texts: Iterable[str] | None) -> tuple[Term, ...]:
    """Read a spec's list of terms, which may be absent."""
    return tuple(map(Term.parse, texts or ()))


def _quote(name: str) -> str:
    return name if re.fullmatch(r"[\w.]+", name) else "`" + name.replace("`", "``") + "`"


def _unquote(name: str) -> str:
    return name[1:-1].replace("``", "`") if name.startswith("`") else name
