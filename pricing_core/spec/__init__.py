"""The spec: every choice that, together with a portfolio, determines a tariff."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, Literal, Self

import tomli_w
from pydantic import Field, ValidationError, model_validator

from pricing_core.errors import InputError
from pricing_core.spec.commercial import CommercialSpec
from pricing_core.spec.cover import KINDS, Cover
from pricing_core.spec.data import Checks, ClaimsSpec, Columns, Reading
from pricing_core.spec.experience import CredibilitySpec, ExperienceSpec
from pricing_core.spec.models import FrequencySpec, LossSpec, ModelSpec, SeveritySpec, named_terms
from pricing_core.spec.section import Level, Section
from pricing_core.spec.validation import ValidationSpec
from pricing_core.stored import check_format_version, explain, parse_toml, read_bytes

FORMAT_VERSION = 1
DATA_SECTIONS = ("reading", "columns", "claims", "checks", "level_order")
"""The keys that decide what a file's rows and levels are."""


class Spec(Section):
    """A frozen, validated set of modelling choices. What it leaves out is proposed or tuned."""

    format_version: int = FORMAT_VERSION
    method: Literal["recommended", "paper"] = "recommended"
    engine: Literal["native", "reference"] = "native"
    reading: Reading = Reading()
    columns: Columns | None = None
    claims: ClaimsSpec | None = None
    checks: Checks = Checks()
    base_levels: dict[str, Level] = Field(default_factory=dict)
    level_order: dict[str, tuple[Level, ...]] = Field(default_factory=dict)
    frequency: FrequencySpec = FrequencySpec()
    severity: SeveritySpec = SeveritySpec()
    loss: LossSpec | None = None
    commercial: CommercialSpec | None = None
    validation: ValidationSpec | None = None
    experience: ExperienceSpec | None = None
    credibility: CredibilitySpec | None = None

    @model_validator(mode="before")
    @classmethod
    def _older_method(cls, values: Any) -> Any:
        """Without a method it is the paper's, if the spec could be from before there were two."""
        if not isinstance(values, Mapping) or "method" in values:
            return values
        sold = values.get("commercial") or {}
        sold = sold.model_dump() if isinstance(sold, Section) else sold
        changes = isinstance(sold, Mapping) and (
            sold.get("changes") or sold.get("fixed_relativities")
        )
        models = any(values.get(key) for key in (*KINDS, "base_levels")) or values.get("loss") == {}
        older = "format_version" in values or values.get("engine") == "reference"
        return {**values, "method": "paper"} if older or models or changes else values

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Build a spec from nested mappings, laid out as its TOML is."""
        check_format_version(values.get("format_version", 1), FORMAT_VERSION, "spec")
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(f"The spec cannot be used. {explain(error)}") from None

    @classmethod
    def from_toml(cls, text: str | bytes) -> Self:
        """Read a spec from TOML."""
        return cls.from_dict(parse_toml(text, "The spec"))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a spec from a TOML file."""
        return cls.from_toml(read_bytes(path))

    def to_toml(self) -> str:
        """The spec as TOML, without what is absent or empty."""
        values = self.model_dump(exclude_none=True)
        return tomli_w.dumps(_filled(values))

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed, as in `spec.replace(frequency={"alpha": 100})`."""
        values = self.model_dump()
        if "method" not in self.model_fields_set:  # then the changes may yet decide it
            for key in ("method", "format_version", *KINDS):
                del values[key]
        for name, change in changes.items():
            merged = isinstance(change, Mapping) and isinstance(values.get(name), dict)
            values[name] = {**values[name], **change} if merged else change
        return self.from_dict(values)


def cover_of(spec: Spec) -> Cover[ModelSpec]:
    """The sections of the models that are fitted: those asked for, or else those possible.

    Without claim counts only the loss can be modelled, and without amounts only the frequency.
    """
    columns = None if spec.claims else spec.columns
    if spec.loss is not None or (columns and not columns.claims):
        return Cover(loss=spec.loss or LossSpec())
    return Cover(spec.frequency, None if columns and not columns.amount else spec.severity)


def model_sections(spec: Spec) -> Mapping[str, ModelSpec]:
    """Every model section that a spec holds, by name, whether that model is fitted or not."""
    return Cover(spec.frequency, spec.severity, spec.loss)


def named_columns(spec: Spec) -> set[str]:
    """Every portfolio column that a spec names."""
    names = {*(spec.columns.roles.values() if spec.columns else ()), *spec.base_levels}
    names |= spec.level_order.keys()
    for section in model_sections(spec).values():
        names |= {*section.monotone, *section.classes, *section.credibility}
        names |= {column for term in named_terms(section) for column in term.columns}
    return names | (spec.commercial.columns if spec.commercial else set())


def with_method(spec: Spec) -> Spec:
    """The spec with its method stated, so that filling in a model's section cannot change it."""
    return spec.model_copy(update={"method": spec.method})


def for_resamples(spec: Spec) -> Spec:
    """The spec for a fold or a bootstrap sample: no commercial tariff, and no fingerprints.

    Such rows find zones of their own, so a merge of zones applies to those of the same rank.
    """
    forgotten: dict[str, Any] = {name: {"made_for": {}} for name in model_sections(spec)}
    return with_method(spec).replace(commercial=None, **forgotten)


def claims_reading(spec: Spec) -> Reading:
    """How to read a claims table."""
    return spec.claims.reading if spec.claims else Reading()


def _filled(values: Any) -> Any:
    """Without empty tables and lists, but for those whose emptiness says something."""
    if isinstance(values, tuple):
        return [_filled(item) for item in values]
    if not isinstance(values, dict):
        return values
    telling = ("claims", "columns", "terms", "candidates", "cuts", "challengers", "other_scores")
    filled = {key: _filled(value) for key, value in values.items()}
    return {key: value for key, value in filled.items() if value not in ({}, []) or key in telling}
