"""The names of places, from the text fields of a boundary file."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from pricing_core.geography.locators import code_key

_NAME = re.compile(r"(?i)nam|naam|nom|navn|nimi|label|libel|commune|gemein|gemeent|city|town|ort$")
_MOST_JOINED = 3


def place_names(
    fields: pd.DataFrame, codes: Sequence[str], territories: Sequence[str]
) -> dict[str, tuple[str, ...]]:
    """By field that holds words, each territory's name in it. The likeliest field comes first.

    `codes` has the territory of each row of `fields`. A territory of several rows gets up to three
    of their names, and one without a row gets none. Fields that are headed like a name rank first,
    and among equals the one that tells most places apart.
    """
    rows, found = pd.Series([code_key(code) for code in codes], index=fields.index), {}
    for field in fields.columns:
        cells = fields[field].dropna().astype("str").str.strip()
        is_word = cells.str.contains(r"[^\W\d_]{3}") & ~cells.str.contains(r"\d{3}")
        if cells.nunique() > 1 and is_word.mean() > 0.8:
            names: dict[str, dict[str, None]] = {}
            for key, name in zip(rows[cells.index], cells, strict=True):
                names.setdefault(key, {})[name] = None
            found[str(field)] = tuple(
                ", ".join([*names.get(code_key(t), ())][:_MOST_JOINED]) for t in territories
            )
    ranked = sorted(found, key=lambda field: (not _NAME.search(field), -len(set(found[field]))))
    return {field: found[field] for field in ranked}


def chosen(names: Mapping[str, tuple[str, ...]], field: str | None) -> tuple[str, ...] | None:
    """Of `place_names`, those of this field or else of the likeliest. None if there are none.

    Fields that are headed like a name fill each other's gaps, as in a country of two languages.
    """
    fields = [name for name in names if _NAME.search(name)] or [*names][:1]
    columns = [names[name] for name in [field] * (field in names) + fields if name]
    return tuple(next(filter(None, row), "") for row in zip(*columns, strict=True)) or None
