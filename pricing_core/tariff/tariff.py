"""A tariff: the rating tables of its models, stored as JSON."""

import json
import warnings
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, ValidationError, model_validator

from pricing_core.arrays import Floats, with_interval
from pricing_core.errors import InputError, PricingWarning
from pricing_core.geography.coordinates import Coordinates
from pricing_core.portfolio.cells import UNKNOWN, number_label
from pricing_core.portfolio.reading.files import Data, read_table
from pricing_core.portfolio.table import Table
from pricing_core.spec import Checks, Spec
from pricing_core.stored import Stored, check_format_version, explain, read_bytes
from pricing_core.tariff.tables import RatingModel

FORMAT_VERSION = 1


class Tariff(Stored):
    """A base rate and rating tables. It prices policies without the models or their data."""

    format_version: int = FORMAT_VERSION
    id_column: str | None
    ranges: dict[str, tuple[float, float]]
    """The lowest and highest value of each continuous column in the portfolio."""
    blanks: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """By column, the cells that stood for an unknown value in the portfolio, such as 999."""
    coordinates: Coordinates | None = None
    frequency: RatingModel | None = None
    severity: RatingModel | None = None
    loss: RatingModel | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if list(models_of(self)) not in (["frequency", "severity"], ["frequency"], ["loss"]):
            raise ValueError("a tariff rates frequency, frequency and severity, or the loss.")
        return self

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a `tariff.json`."""
        content = read_bytes(path)
        try:
            values = json.loads(content)
        except ValueError as error:
            raise InputError(f"{path} is not valid JSON: {error}.") from None
        if not isinstance(values, dict) or "format_version" not in values:
            raise InputError(f"{path} is not a tariff: it has no format_version.")
        check_format_version(values["format_version"], FORMAT_VERSION, "tariff")
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(f"{path} is not a usable tariff. {explain(error)}") from None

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
        `glm_severity` and `glm_premium`. A level or territory that the tariff does not know is an
        `InputError` or, with `unseen="base"`, rated as the base level. That, a value beyond the
        range of the portfolio, and whatever the reader skips give a `PricingWarning`.
        Of a `spec` only `[reading]` is used, for a file that can be read in more than one way.
        """
        if unseen not in ("error", "base"):
            raise InputError(f"unseen must be 'error' or 'base', not {unseen!r}.")
        table = read_table(data, spec.reading if spec else None)
        table = table.respelled([*columns_of(self), *filter(None, [self.id_column])])
        blanks = self.blanks | {name: (*self.blanks.get(name, ()), UNKNOWN) for name in self.ranges}
        table = table.changed(blanks=blanks, checks=Checks(spellings="keep"))
        table = self.coordinates.apply(table) if self.coordinates else table
        notes = list(table.notes)
        prices = price(self, table, notes.append if unseen == "base" else None)
        for name, (low, high) in self.ranges.items():
            values = table.values(name)
            if (beyond := (values < low) | (values > high)).any():
                notes.append(
                    f"Column {name!r} is outside the range that the tariff was fitted on "
                    f"({number_label(low)} to {number_label(high)}) in "
                    f"{table.describe_rows(beyond)}. The rate is held flat beyond that range."
                )
        for note in dict.fromkeys(notes):
            warnings.warn(note, PricingWarning, stacklevel=2)
        return (
            prices.set_axis(data.index[table.frame.index])
            if isinstance(data, pd.DataFrame)
            else prices
        )

    def rating_tables(self) -> pd.DataFrame:
        """Every base value, adjustment and relativity, with standard errors and 95% intervals."""
        lines = [line for name, model in models_of(self).items() for line in _lines(name, model)]
        names = ["model", "factor", "class", "status", "exposure", "claims", "relativity"]
        frame = pd.DataFrame(lines, columns=[*names, "std_error"])
        frame = frame.astype(dict.fromkeys(["exposure", "claims", "std_error"], float))
        coefficient = np.log(frame["relativity"].to_numpy())
        _, lower, upper = with_interval(coefficient, frame["std_error"].to_numpy())
        return frame[names].assign(
            lower=lower, upper=upper, coefficient=coefficient, std_error=frame["std_error"]
        )


def models_of(tariff: Tariff) -> dict[str, RatingModel]:
    """The models that a tariff has, by name."""
    models = {"frequency": tariff.frequency, "severity": tariff.severity, "loss": tariff.loss}
    return {name: model for name, model in models.items() if model is not None}


def columns_of(tariff: Tariff) -> set[str]:
    """The columns that scoring reads."""
    return {
        name for model in models_of(tariff).values() for part in model.parts for name in part.reads
    }


def quantities(values: Mapping[str, Floats]) -> dict[str, Floats]:
    """From each model's values, the frequency, severity and premium that they give."""
    if "loss" in values:
        return {"premium": values["loss"]}
    if "severity" in values:
        return {**values, "premium": values["frequency"] * values["severity"]}
    return dict(values)


def price(
    tariff: Tariff, table: Table, fall_back: Callable[[str], None] | None = None
) -> pd.DataFrame:
    """The id, and the annual frequency, severity and premium of each row."""
    values = quantities(
        {name: model.expected(table, fall_back) for name, model in models_of(tariff).items()}
    )
    prices = pd.DataFrame({f"glm_{name}": column for name, column in values.items()}, copy=False)
    if tariff.id_column is not None and tariff.id_column in table.names:
        prices.insert(0, tariff.id_column, table.frame[tariff.id_column].array)
    else:
        prices.insert(0, "row", table.frame.index + 1)
    return prices


def _lines(name: str, model: RatingModel) -> list[tuple[object, ...]]:
    lines: list[tuple[object, ...]] = [
        (
            name,
            "(base)",
            "all base classes",
            "estimated",
            None,
            None,
            model.base,
            model.base_std_error,
        )
    ]
    for label, factor in model.adjustments.items():
        lines.append((name, "(adjustment)", label, "adjustment", None, None, factor, None))
    for table in model.tables:
        lines += [
            (name, table.factor, c.label, c.status, c.exposure, c.claims, c.relativity, c.std_error)
            for c in table.classes
        ]
    for slope in model.slopes:
        label = f"each unit above {number_label(slope.base_value)}"
        status = "aliased" if slope.std_error is None else "estimated"
        per_unit = float(np.exp(slope.coefficient))
        lines.append((name, slope.factor, label, status, None, None, per_unit, slope.std_error))
    return lines
