"""A plain sheet of factor, level or band, and relativity."""

import re
from collections.abc import Iterator, Sequence
from math import inf, isnan

import numpy as np
import pandas as pd

from pricing_core.classes.rules import Bands, Categories, Rule
from pricing_core.errors import InputError, listing, suggestion
from pricing_core.in_force.bands import Span, cuts_of
from pricing_core.portfolio.cells import UNKNOWN, level_label, number_label, spelling_key
from pricing_core.portfolio.roles import words
from pricing_core.portfolio.table import Table
from pricing_core.tariff.commercial import Expenses
from pricing_core.tariff.tables import RatedClass, RatingModel, RatingTable

_HEADS = {
    "factor": r"(rating )?(factor|variable)( name)?|column|field|criterion|characteristic",
    "level": r"(level|band|class|category|value|modality|range)( (or )?(band|level))?",
    "relativity": r"relativity|relativities|multiplier|coefficient|rate|value|factor|loading",
    "cover": r"cover|coverage|peril|guarantee",
    "from": r"from|min|lower( bound)?",
    "to": r"to|max|upper( bound)?",
    "under": r"under|below",
}
_BASE = re.compile(r"base( (rate|premium|price|level))?|basic premium|intercept|constant")
_ONCE = {
    "fixed_expense": r"((policy|admin\w*|fixed) )?fee|fixed expenses?",
    "minimum_premium": r"min(imum)?( premium)?",
}
_BLANK = {"unknown", "missing", "blank", "not known", "n/a", "na"}
_OTHER = {"other", "others", "all other", "all others", "any other", "otherwise", "rest"}

Mismatch = tuple[str, str]
"""A factor, and a sentence on how it does not match the data."""


def lines_in(sheet: Table) -> pd.DataFrame:
    """The sheet as `cover`, `factor`, `level`, `relativity` and the `span` of any bounds.

    A factor or a cover that is blank is that of the line above, as under a merged cell.
    """
    heads: dict[str, str] = {}
    for role in ("factor", "relativity", "level", "cover", "from", "to", "under"):
        free = [name for name in sheet.names if name not in heads.values()]
        for pattern in _HEADS[role].split("|") if role == "relativity" else [_HEADS[role]]:
            for name in (name for name in free if re.fullmatch(pattern, words(name))):
                heads.setdefault(role, name)
    if "model" in sheet.names and "status" in sheet.names:
        raise InputError("These are rating tables. Give the price list or the tariff.json.")
    if not {"factor", "relativity"} <= heads.keys() or not {"level", "from"} & heads.keys():
        raise InputError(
            "A tariff in force needs the columns factor, level and relativity. This file has "
            f"{listing(map(repr, sheet.names), most=12)}."
        )

    def texts(role: str) -> pd.Series:
        cells = sheet.frame[heads[role]] if role in heads else pd.Series(None, sheet.frame.index)
        return cells.astype("str").str.strip().replace("", None)

    column = heads["relativity"]
    values = sheet.parse(column)
    is_signed = texts("relativity").str.match(r"[+-].*%", na=False).to_numpy()
    sheet.refuse(column, ~(values > 0) | is_signed, "must hold multipliers above 0, such as 1.25")
    ends = [
        sheet.parse(heads[r]) if r in heads else values * np.nan for r in ("from", "to", "under")
    ]
    sheet.refuse(heads["factor"], texts("factor").ffill().isna().to_numpy(), "must name a factor")
    covers = texts("cover").ffill().fillna("")
    return pd.DataFrame(
        {
            "cover": covers.groupby(covers.map(spelling_key)).transform("first"),
            "factor": texts("factor").ffill(),
            "level": texts("level").fillna(""),
            "relativity": values,
            "span": list(map(_span, *ends)),
        }
    )


def expenses_in(lines: pd.DataFrame) -> tuple[pd.DataFrame, Expenses]:
    """The other lines, and any fee and minimum premium. Those are amounts, for a whole policy."""
    found, names = dict[str, float](), lines["factor"].map(words)
    for key, pattern in _ONCE.items():
        own = names.str.fullmatch(pattern) & (lines["level"] == "")
        if own.sum() > 1:
            raise InputError(f"The tariff in force has {names[own].iloc[0]!r} twice. Give it once.")
        if own.any():
            found[key] = float(lines["relativity"][own].sum())
        lines, names = lines[~own], names[~own]
    return lines, Expenses(**found)


def rating_in(lines: pd.DataFrame, table: Table, found: list[Mismatch]) -> tuple[RatingModel, bool]:
    """One cover's lines as a model of the portfolio's columns, and whether it has a base rate."""
    is_base = np.array([bool(_BASE.fullmatch(words(name))) for name in lines["factor"]])
    if is_base.sum() > 1:
        raise InputError("The tariff in force has several base rates. Give each its cover.")
    tables, base = [], float(lines["relativity"].to_numpy()[is_base].prod())
    columns = lines["factor"].map(lambda name: _column(name, table.names) or name)
    for factor, own in lines[~is_base].groupby(columns, sort=False):
        name = str(factor)
        is_lone = len(own) == 1 and not own["level"].iloc[0] and own["span"].iloc[0] is None
        if (least := own["relativity"].min()) > (2 if is_lone else 20):
            raise InputError(
                f"In the tariff in force, {name!r} would multiply every premium by {least:g} or "
                "more. Write 125 as 1.25. An amount is named Base rate, Policy fee or Minimum "
                "premium."
            )
        if column := _column(name, table.names):
            rule, values = _rule(column, own, table, found)
            tables.append(table_of(column, rule, values))
        elif is_lone:
            base *= float(own["relativity"].iloc[0])  # a loading on every policy
        else:
            hint = suggestion(name, table.names)
            found.append((name, f"The portfolio has no such column, so it is left at 1. {hint}"))
    if lines[~is_base]["factor"].nunique() > 1 and not tables:
        names = listing(map(repr, lines[~is_base]["factor"].unique()))
        raise InputError(f"No factor of the tariff in force is a column of the portfolio: {names}.")
    return model_of(base, tables), bool(is_base.any())


def model_of(base: float, tables: Sequence[RatingTable]) -> RatingModel:
    """A model of a base rate and tables alone."""
    bare: dict[str, object] = {
        "family": "product",
        "base_std_error": None,
        "adjustments": {},
        "slopes": (),
    }
    return RatingModel.model_validate(bare | {"base": base, "tables": tables})


def table_of(factor: str, rule: Rule, values: Sequence[float]) -> RatingTable:
    """A table with these relativities, whose base is any class at 1."""
    lines = (
        RatedClass(
            label=label,
            relativity=value,
            std_error=None,
            status="base" if value == 1 else "estimated",
            exposure=0,
            claims=0,
        )
        for label, value in zip(rule.labels, values, strict=True)
    )
    return RatingTable(factor=factor, rule=rule, classes=tuple(lines))


def _span(low: float, high: float, under: float) -> Span | None:
    if isnan(low) and isnan(high) and isnan(under):
        return None
    top = under if isnan(high) else high
    return Span(-inf if isnan(low) else low, inf if isnan(top) else top, True, not isnan(high))


def _column(factor: str, names: Sequence[str]) -> str | None:
    """The column of that name, in any case and with any marks between its words."""
    key = spelling_key(re.sub(r"[\W_]", "", factor))
    alike = [name for name in names if spelling_key(re.sub(r"[\W_]", "", name)) == key]
    return factor if factor in names else alike[0] if len(alike) == 1 else None


def _rule(
    column: str, lines: pd.DataFrame, table: Table, found: list[Mismatch]
) -> tuple[Rule, list[float]]:
    """Bands if the column holds numbers and the lines name ranges of them, and else levels."""
    if table.is_numeric(column):  # "3, 4" is two lines, and "1,000" one number
        listed = lines["level"].str.fullmatch(r"\d+(, \d+)+")
        parts = [
            t.split(", ") if own else [t] for t, own in zip(lines["level"], listed, strict=True)
        ]
        lines = lines.assign(level=pd.Series(parts, lines.index)).explode("level")
    labels, values = lines["level"].tolist(), lines["relativity"].tolist()
    is_gap = [
        s is None and (not t or t.lower() in _BLANK)
        for t, s in zip(labels, lines["span"], strict=True)
    ]
    spans = [given or Span.read(text) for text, given in zip(labels, lines["span"], strict=True)]
    ranged = [(s, v) for s, v, gap in zip(spans, values, is_gap, strict=True) if s and not gap]
    if not (table.is_numeric(column) and any(span.low < span.high for span, _ in ranged)):
        return _levels(column, labels, values, table)
    for text, span, gap in zip(labels, spans, is_gap, strict=True):
        if not (span or gap):
            raise InputError(
                f"The band {text!r} of {column!r} in the tariff in force cannot be read. Write it "
                "as 18-24, under 18, 65+ or 25 to under 30."
            )
    held = table.values(column)
    cuts, classes = cuts_of([span for span, _ in ranged], np.unique(held[~np.isnan(held)]), column)
    unknown = [value for value, gap in zip(values, is_gap, strict=True) if gap][:1]
    rule = Bands(column=column, cuts=tuple(cuts), unknown=bool(unknown))
    found += [(column, said) for said in _outside(rule, classes, [s for s, _ in ranged], table)]
    return rule, [ranged[at][1] if at >= 0 else 1.0 for at in classes] + unknown


def _outside(
    rule: Bands, classes: Sequence[int], spans: Sequence[Span], table: Table
) -> Iterator[str]:
    codes, held = rule.codes(table), table.values(rule.column)
    for code in (code for code, at in enumerate(classes) if at < 0 and (codes == code).any()):
        where = table.describe_rows(codes == code)
        yield f"No band holds {rule.labels[code]}, so that is rated at 1: {where}."
    low, high = spans[classes[0]].low, spans[classes[-1]].high
    if (beyond := (held < low) | (held > high)).any():
        ends = [
            f"{side} {number_label(end)}"
            for side, end, rows in (("below", low, held < low), ("above", high, held > high))
            if rows.any()
        ]
        yield f"Values {' and '.join(ends)} take the nearest band: {table.describe_rows(beyond)}."


def _levels(
    column: str, labels: Sequence[str], values: Sequence[float], table: Table
) -> tuple[Rule, list[float]]:
    """A line may list several levels, and one may be for all others."""
    known, rates, other = table.labels(column), dict[str, float](), None
    by_key = {spelling_key(label): label for label in known}
    if len(digits := {label.lstrip("0"): label for label in known if label.isdigit()}) == sum(
        label.isdigit() for label in known
    ):
        by_key = digits | by_key  # a spreadsheet drops the zeros of 01

    def level(text: str) -> str | None:
        return text if text in known else by_key.get(spelling_key(level_label(text)))

    for text, value in zip(labels, values, strict=True):
        parts = [part.strip() for part in re.split(r"[,;/|]| or ", text)]
        if level(text) or not any(map(level, parts)):
            parts = [text]
        if not level(text) and text.lower() in _OTHER:
            other = value
            continue
        for part in parts:
            own = level(part) or (
                UNKNOWN if not part or part.lower() in _BLANK else level_label(part)
            )
            if rates.setdefault(own, value) != value:
                raise InputError(
                    f"The tariff in force has two relativities for {own!r} of {column!r}."
                )
    rates |= {label: other for label in known if other and label not in rates}
    return Categories(columns=(column,), levels=tuple(zip(rates))), list(rates.values())
