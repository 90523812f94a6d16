"""A tariff: the rating tables of its models, stored as JSON, and the pricing of policies by it."""

import json
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, ValidationError, model_validator

from pricing_core.arrays import Mask, with_interval
from pricing_core.classes.rules import Categories, Zones
from pricing_core.errors import InputError, PricingWarning, listing
from pricing_core.geography.coordinates import Coordinates
from pricing_core.geography.locators import ByCode
from pricing_core.portfolio.cells import UNKNOWN, is_number, number_label, stored_type
from pricing_core.portfolio.derived import Derivations
from pricing_core.portfolio.notation import Notation
from pricing_core.portfolio.precision import as_meant
from pricing_core.portfolio.reading.files import Data, read_table
from pricing_core.portfolio.table import Table
from pricing_core.spec import Spec
from pricing_core.spec.cover import Cover, quantities
from pricing_core.spec.data import Checks
from pricing_core.stored import Stored, check_format_version, explain, is_empty, read_bytes
from pricing_core.tariff.caps import RENEWAL, RenewalCaps
from pricing_core.tariff.commercial import Commercial, Expenses
from pricing_core.tariff.scores import ClaimScores
from pricing_core.tariff.sums import SOLD, side_by_side
from pricing_core.tariff.tables import RatingModel, without_class

FORMAT_VERSION = 3
"""The latest. A tariff is written as the earliest that can hold it: see `format_version_of`."""


class Tariff(Stored):
    """All that is needed to price policies, without the fitted models or their data.

    The technical tariff is `frequency` alone, `frequency` and `severity`, or `loss`. `commercial`
    is the tariff that is sold, if the spec has one. A tariff of several `covers` has these in each.
    """

    format_version: int = 1
    id_column: str | tuple[str, ...] | None
    """What is copied to the prices to identify each row."""
    ranges: dict[str, tuple[float, float]]
    """The lowest and highest value of each continuous column in the portfolio."""
    blanks: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """By column, the cells that stood for an unknown value in the portfolio, such as 999."""
    coordinates: Coordinates | None = None
    """How the portfolio's coordinates were read, if the tariff rates by them."""
    scores: ClaimScores | None = None
    """How policies get their claim scores, if any are rating factors."""
    frequency: RatingModel | None = None
    severity: RatingModel | None = None
    loss: RatingModel | None = None
    commercial: Commercial | None = None
    derived: Derivations = Field(Derivations(), exclude_if=is_empty)
    """How the columns that it rates are made from those of a file."""
    covers: dict[str, "Tariff"] = Field(default_factory=dict, exclude_if=is_empty)
    insured: str | None = Field(None, exclude_if=is_empty)
    """For one of the `covers`: the derived condition that a policy has it."""
    expenses: Expenses | None = Field(None, exclude_if=is_empty)
    """With covers that are sold: the expenses of the policy."""
    renewal: RenewalCaps | None = Field(None, exclude_if=is_empty)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if self.insured is not None and self.insured not in self.derived.conditions:
            raise ValueError("insured must name a derived condition.")
        if self.covers:
            parts = self.covers.values()
            if models_of(self) or self.commercial or any(cover.covers for cover in parts):
                raise ValueError("a tariff of several covers has its models in those.")
            if any(bool(cover.commercial) != bool(self.expenses) for cover in parts):
                raise ValueError("covers are all sold, with the policy's expenses, or none is.")
        elif bool(self.frequency) == bool(self.loss) or (self.severity and self.loss):
            raise ValueError("a tariff rates frequency, frequency and severity, or the loss.")
        return self

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a `tariff.json`."""
        return cls.model_validate(parse_tariff(read_bytes(path), str(path)))

    def to_json(self) -> str:
        """The content of `tariff.json`."""
        return self.model_dump_json(indent=1) + "\n"

    def save(self, path: str | PathLike[str]) -> None:
        """Write a `tariff.json`."""
        Path(path).write_text(self.to_json(), encoding="utf-8")

    def score(
        self, data: Data, *, unseen: Literal["error", "base"] = "error", spec: Spec | None = None
    ) -> pd.DataFrame:
        """Price each row of a file or frame, for one year.

        Returns the id (or `row`) and, as far as the tariff has them, `glm_frequency`,
        `glm_severity`, `glm_premium` and `commercial_premium`. With covers, each has these under
        `column_NAME`, before their sums. A level or territory that the
        tariff does not know is an `InputError` or, with `unseen="base"`, rated as the base level.
        That, a value beyond the range of the portfolio, and whatever the reader skips give a
        `PricingWarning`. Of a `spec` only `[reading]` is used, for a file that can be read in
        more than one way.
        """
        if unseen not in ("error", "base"):
            raise InputError(f"unseen must be 'error' or 'base', not {unseen!r}.")
        table = read_table(data, spec.reading if spec else None)
        prices, notes = score_table(self, table, unseen_as_base=unseen == "base")
        for note in notes:
            warnings.warn(note, PricingWarning, stacklevel=2)
        if isinstance(data, pd.DataFrame):
            every_row = len(prices) == len(data)
            return prices.set_axis(data.index if every_row else data.index[prices.index])
        return prices.reset_index(drop=True)

    def rating_tables(self) -> pd.DataFrame:
        """Every base value, adjustment and relativity, as in `rating_tables.csv`.

        The columns are `model`, `factor`, `class`, `status`, `exposure`, `claims`, `relativity`,
        the ends `lower` and `upper` of its 95% interval, its log `coefficient`, and that log's
        `std_error`. Each model starts with the factors "(base)" and "(adjustment)". A slope has one
        line, for one unit more. The sold table is the model "commercial". With covers, the
        first column is `cover`.
        """
        if self.covers:
            tables = {name: cover.rating_tables() for name, cover in self.covers.items()}
            return pd.concat(tables, names=["cover"]).reset_index("cover").reset_index(drop=True)
        models = dict(models_of(self))
        models |= {"commercial": self.commercial.loss_cost} if self.commercial else {}
        lines = [(name, *line) for name, model in models.items() for line in _lines(name, model)]
        names = ["model", "factor", "class", "status", "exposure", "claims", "relativity"]
        frame = pd.DataFrame(lines, columns=[*names, "std_error"])
        frame = frame.astype(dict.fromkeys(["exposure", "claims", "std_error"], float))
        coefficient = np.log(frame["relativity"].to_numpy())
        _, lower, upper = with_interval(coefficient, frame["std_error"].to_numpy())
        return frame[names].assign(
            lower=lower, upper=upper, coefficient=coefficient, std_error=frame["std_error"]
        )


def parse_tariff(content: bytes, name: str) -> Tariff:
    """The tariff in the bytes of a `tariff.json`, or an `InputError` that calls the file `name`."""
    try:
        values = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}.") from None
    if not isinstance(values, dict) or "format_version" not in values:
        raise InputError(f"{name} is not a tariff: it has no format_version.")
    check_format_version(values["format_version"], FORMAT_VERSION, "tariff")
    try:
        return Tariff.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{name} is not a usable tariff. {explain(error)}") from None


def as_fitted(tariff: Tariff, table: Table) -> Table:
    """A table of other policies, set to be read as the tariff's portfolio was.

    Headers take the tariff's spelling, columns are derived, and levels are written as its own are.
    The portfolio's marks of unknown values and its reading of coordinates apply. A tariff with
    claim scores also adds their columns, and drops the rows of other products.
    """
    own = columns_of(tariff) - tariff.derived.columns.keys()
    table = tariff.derived.apply(table.respelled([*own, *ids_of(tariff)]))
    table = tariff.scores.apply(table) if tariff.scores else table
    blanks = {name: (*tariff.blanks.get(name, ()), UNKNOWN) for name in tariff.ranges}
    fitted = fitted_levels(tariff)
    for name in fitted.keys() & set(table.names):
        _refuse_lost_codes(table, name, fitted[name])
    notations = {name: Notation.of_levels(labels) for name, labels in fitted.items()}
    table = table.changed(blanks=blanks, notations=notations, checks=Checks(spellings="keep"))
    reading = tariff.coordinates
    return reading.apply(table) if reading and set(reading.columns) <= set(table.names) else table


def fitted_levels(tariff: Tariff) -> dict[str, set[str]]:
    """By column, the levels or territory codes that the tariff knows."""
    levels: dict[str, set[str]] = {}
    for rule in (held.rule for model in _ratings(tariff) for held in model.tables):
        if isinstance(rule, Categories):
            for column, *labels in zip(rule.columns, *rule.levels, strict=True):
                levels.setdefault(column, set()).update(labels)
        elif isinstance(rule, Zones) and isinstance(places := rule.territories, ByCode):
            levels.setdefault(places.columns[0], set()).update(places.names, places.unplaced)
    return levels


def _refuse_lost_codes(table: Table, name: str, labels: set[str]) -> None:
    """Refuse a numeric column's rows whose number could be more than one of the tariff's codes.

    Stored as a number, the code 1.10 has become 1.1, and 01 has become 1.
    """
    if stored_type(table.frame[name]).kind in "iuf":
        times = Counter(float(label) for label in labels if is_number(label))
        if shared := [number for number, count in times.items() if count > 1]:
            codes = sorted(label for label in labels if is_number(label) and float(label) in shared)
            rule = f"must be text, to tell apart the tariff's codes {listing(codes, most=4)}"
            table.refuse(name, np.isin(table.parse(name), shared), rule)


def score_table(
    tariff: Tariff, table: Table, *, unseen_as_base: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    """Price a table of other policies. Returns the frame of `price`, and notes for the user.

    The frame has the table's index. A value without a class is an `InputError` or, with
    `unseen_as_base`, gets the relativity 1 and a note. So does a new level of a shrunken many-level
    factor, always. A value beyond the portfolio's range gets a note. If the table lacks a column
    that is not sold, only the commercial premium is given.
    """
    if tariff.covers:
        prices, notes = _score_covers(tariff, table, unseen_as_base=unseen_as_base)
    else:
        prices, notes = _score_one(tariff, table, unseen_as_base=unseen_as_base)
    unseen = (n for own in (tariff, *tariff.covers.values()) for n in own.derived.unseen(table))
    notes = list(dict.fromkeys([*notes, *unseen]))
    if caps := tariff.renewal:
        table = table.respelled([caps.column])
        if caps.column not in table.names or len(table) != len(prices):
            said = f"There is no renewal premium without a {caps.column!r} for each row."
            return prices, [*notes, f"{said} These are the prices for new business."]
        current = table.parse(caps.column)
        table.refuse(
            caps.column, np.isnan(current) & ~table.empty(caps.column), "must hold numbers"
        )
        expenses = tariff.expenses or tariff.commercial or Expenses()
        prices[RENEWAL] = caps.premiums(prices[price_name_in(prices)].to_numpy(), current, expenses)
    return prices, notes


def price_name_in(prices: pd.DataFrame) -> str:
    """Which column of a tariff's prices is the one that it sells."""
    return next(name for name in (SOLD, "glm_premium", "glm_frequency") if name in prices)


def insured_rows(cover: Tariff, table: Table) -> tuple[Mask, Mask]:
    """The rows that have one of several covers, and those for which that is not known."""
    if cover.insured is None:
        return np.ones(len(table), bool), np.zeros(len(table), bool)
    cells = cover.derived.needed_for([cover.insured]).apply(table).frame[cover.insured]
    return (cells == "True").to_numpy(), cells.isna().to_numpy()


def _score_covers(
    tariff: Tariff, table: Table, *, unseen_as_base: bool
) -> tuple[pd.DataFrame, list[str]]:
    parts, notes, table = {}, list(table.notes), table.respelled(ids_of(tariff)).changed(notes=())
    for name, cover in tariff.covers.items():
        has, unsure = insured_rows(cover, table)
        if unsure.any():
            where = table.describe_rows(unsure)
            notes.append(f"A blank leaves it open who has {name!r}, so it is not charged: {where}.")
        if not has.any():
            names = [*(f"glm_{q}" for q in quantities(models_of(cover).map(lambda _: np.ones(0))))]
            empty = pd.DataFrame(columns=names + [SOLD] * bool(cover.commercial), dtype=float)
            parts[name] = np.flatnonzero(has), empty
            continue
        prices, said = _score_one(cover, table.rows(has), unseen_as_base=unseen_as_base)
        parts[name], notes = (np.flatnonzero(has), prices.iloc[:, 1:]), [*notes, *said]
    prices = with_ids(side_by_side(parts, len(table), tariff.expenses), ids_of(tariff), table)
    return prices.set_axis(table.frame.index), list(dict.fromkeys(notes))


def _score_one(
    tariff: Tariff, table: Table, *, unseen_as_base: bool
) -> tuple[pd.DataFrame, list[str]]:
    if tariff.commercial and tariff.derived:  # what is not sold need not be derived
        names = set(table.respelled(tariff.derived.sources).names)
        possible = (n for n in tariff.derived.columns if tariff.derived.raw([n]) <= names)
        needed = tariff.derived.needed_for([*tariff.commercial.loss_cost.reads, *possible])
        tariff = tariff.model_copy(update={"derived": needed})
    table = as_fitted(tariff, table)
    table.read_ahead(factors=columns_of(tariff))
    notes = list(table.notes)
    many_levelled = [t for m in models_of(tariff).values() for t in m.tables if t.is_shrunken]
    if tariff.commercial and (lacking := columns_of(tariff) - set(table.names)):
        # A factor that is not sold need not be asked for.
        notes.append(
            f"Without {listing(map(repr, sorted(lacking)))} there is no technical premium, only "
            "the commercial one."
        )
        tariff = tariff.model_copy(update=dict.fromkeys(models_of(tariff)))
    prices = price(tariff, table, notes.append if unseen_as_base else None)
    for part in many_levelled:
        if set(part.reads) <= set(table.names) and (new := part.rule.codes(table) < 0).any():
            notes.append(f"{without_class(part, table, new)} They are rated as a typical level.")
    for name, ends in tariff.ranges.items():
        if name not in table.names:
            continue
        held, (low, high) = table.numbers(name).values, as_meant(ends)
        if held[0] < low or held[-1] > high:
            values = table.values(name)
            if (beyond := (values < low) | (values > high)).any():
                notes.append(
                    f"Column {name!r} is outside the range that the tariff was fitted on "
                    f"({number_label(low)} to {number_label(high)}) in "
                    f"{table.describe_rows(beyond)}. The rate is held flat beyond that range."
                )
    return prices.set_axis(table.frame.index), list(dict.fromkeys(notes))


def models_of(tariff: Tariff) -> Cover[RatingModel]:
    """The technical models of a tariff."""
    return Cover(tariff.frequency, tariff.severity, tariff.loss)


def _ratings(tariff: Tariff) -> list[RatingModel]:
    return [
        *models_of(tariff).values(),
        *([tariff.commercial.loss_cost] if tariff.commercial else []),
    ]


def format_version_of(tariff: Tariff) -> int:
    """The earliest version of the format that can hold a tariff.

    Version 2 adds patches. Version 3 adds derived columns, covers, offsets, ids of several columns,
    renewal caps, and sold factors that the technical models lack.
    """
    technical = {name for model in models_of(tariff).values() for name in model.reads}
    later = [tariff.derived, tariff.covers, tariff.renewal, columns_of(tariff) - technical]
    if any(later) or len(ids_of(tariff)) > 1 or any(model.offsets for model in _ratings(tariff)):
        return 3
    return 2 if any(t.rule.kind == "patches" for m in _ratings(tariff) for t in m.tables) else 1


def columns_of(tariff: Tariff) -> set[str]:
    """The columns that the rating factors and offsets read, derived or not."""
    return {name for model in _ratings(tariff) for name in model.reads}


def inputs_of(tariff: Tariff) -> set[str]:
    """The columns that a file must have to be priced."""
    own = tariff.derived.raw([*columns_of(tariff), *filter(None, [tariff.insured])])
    return own.union(*map(inputs_of, tariff.covers.values()))


def ids_of(tariff: Tariff) -> tuple[str, ...]:
    """The columns of the id: none, one or several."""
    return (tariff.id_column,) if isinstance(tariff.id_column, str) else tariff.id_column or ()


def price(
    tariff: Tariff, table: Table, fall_back: Callable[[str], None] | None = None
) -> pd.DataFrame:
    """The annual prices of each row of the portfolio's table, or of one from `as_fitted`.

    The first column is the id or, without one, `row`, counted from 1. Then come `glm_frequency`,
    `glm_severity`, `glm_premium` and `commercial_premium`, as far as the tariff has them.
    `fall_back` is as in `RatingModel.expected`.
    """
    values = quantities(models_of(tariff).map(lambda model: model.expected(table, fall_back)))
    named = {f"glm_{name}": column for name, column in values.items()}
    prices = pd.DataFrame(named, pd.RangeIndex(len(table)), copy=False)
    if tariff.commercial:
        prices["commercial_premium"] = tariff.commercial.premiums(table, fall_back)
    return with_ids(prices, ids_of(tariff), table)


def with_ids(prices: pd.DataFrame, ids: Sequence[str], table: Table) -> pd.DataFrame:
    """The prices, with the id's columns put first or, if the table lacks any, the `row` from 1."""
    if ids and set(ids) <= set(table.names):
        for at, name in enumerate(ids):
            prices.insert(at, name, table.frame[name].array)
    else:
        prices.insert(0, "row", table.frame.index + 1)
    return prices


def _lines(name: str, model: RatingModel) -> Iterator[tuple[object, ...]]:
    """A model's lines: factor, class, status, exposure, claims, relativity and standard error."""
    yield "(base)", "all base classes", "estimated", None, None, model.base, model.base_std_error
    for label, factor in model.adjustments.items():
        yield "(adjustment)", label, "adjustment", None, None, factor, None
    for table in model.tables:
        for c in table.classes:
            yield table.factor, c.label, c.status, c.exposure, c.claims, c.relativity, c.std_error
    for column in model.offsets:
        yield column, "its own value", "offset", None, None, 1.0, None
    for slope in model.slopes:
        label, per_unit = slope.labels[0], float(slope.relativities[0])
        status = "aliased" if slope.std_error is None and name != "commercial" else "estimated"
        yield slope.factor, label, status, None, None, per_unit, slope.std_error
