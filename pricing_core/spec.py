"""The spec: every choice that, together with a portfolio, determines a tariff."""

import tomllib
from collections import Counter
from collections.abc import Mapping
from os import PathLike
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import Field, ValidationError, field_validator, model_validator

from pricing_core.errors import InputError, suggestion
from pricing_core.stored import Stored, check_format_version, explain, read_bytes
from pricing_core.terms import parse_terms

FORMAT_VERSION = 1
MAX_ZONES = 12
MOST_EXHAUSTIVE = 15
SEPARATORS = (",", ";", "\t", "|")

ModelName = Literal["frequency", "severity", "loss"]
ZoneMethod = Literal["fisher", "equal", "quantile", "complete"]
Criterion = Literal["aic", "bic"]
_Alpha = Annotated[float, Field(ge=0, strict=True)]
_Level = Annotated[str, Field(coerce_numbers_to_str=True)]
_Positive = Annotated[float, Field(gt=0, strict=True)]


class _Section(Stored):
    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, values: object) -> object:
        if isinstance(values, Mapping):
            for key in values:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}. {suggestion(key, cls.model_fields)}")
        return values


class Reading(_Section):
    """How to read a file, where its content does not show it."""

    sheet: str | None = None
    encoding: str | None = None
    separator: Literal[",", ";", "\t", "|"] | None = None
    decimal: Literal[".", ","] | None = None
    header_row: Annotated[int, Field(ge=1, le=10_000, strict=True)] | None = None
    totals_row: bool | None = None
    day_first: bool | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            b"    ".decode(encoding or "ascii", errors="ignore")
        except (LookupError, ValueError):
            raise ValueError(f"{encoding!r} is no text encoding. Try utf-8 or cp1252.") from None
        return encoding


class Checks(_Section):
    """The treatment of each kind of problem in the data."""

    unreadable: Literal["stop", "drop"] = "stop"
    negative_claims: Literal["stop", "drop"] = "stop"
    no_exposure: Literal["drop", "stop"] = "drop"
    claims_without_exposure: Literal["drop", "one_day", "stop"] = "drop"
    fractional_claims: Literal["keep", "round", "drop"] = "keep"
    negative_amount: Literal["keep", "zero", "drop"] = "keep"
    zero_amount: Literal["keep", "uncount", "drop"] = "keep"
    missing_amount: Literal["keep", "zero", "drop"] = "keep"
    amount_without_claim: Literal["keep", "count", "drop"] = "keep"
    duplicate_ids: Literal["keep", "drop", "stop"] = "keep"
    missing_values: Literal["unknown", "drop", "stop"] = "unknown"
    placeholders: Literal["unknown", "keep"] = "unknown"
    stray_text: Literal["unknown", "keep"] = "unknown"
    spellings: Literal["merge", "keep"] = "merge"
    rare_levels: Literal["keep", "base"] = "keep"
    leaks: Literal["exclude", "allow"] = "exclude"
    swapped_coordinates: Literal["swap", "keep"] = "swap"
    zero_coordinates: Literal["unknown", "keep"] = "unknown"
    duplicate_claims: Literal["drop", "keep"] = "drop"
    unmatched_claims: Literal["drop", "stop"] = "drop"


class Columns(_Section):
    """Which column plays which role."""

    id: str | None = None
    period: str | None = None
    exposure: str | None = None
    start: str | None = None
    end: str | None = None
    claims: str | None = None
    amount: str | None = None
    territory: str | None = None
    longitude: str | None = None
    latitude: str | None = None

    exposure_unit: Literal["years", "months", "days"] | None = None
    end_included: bool | None = None
    crs: str | None = None
    boundary_key: str | None = None
    """The boundary file's field with the territory codes; found by its values when absent."""

    @property
    def roles(self) -> dict[str, str]:
        """The portfolio column of each role that has one."""
        settings = {"exposure_unit", "end_included", "crs", "boundary_key"}
        return self.model_dump(exclude_none=True, exclude=settings)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for first, second in (("longitude", "latitude"), ("start", "end")):
            if (first in self.roles) != (second in self.roles):
                raise ValueError(f"give both {first} and {second}, or neither.")
        first_role: dict[str, str] = {}
        for role, name in self.roles.items():
            other = first_role.setdefault(name, role)
            if other != role and (other, role) != ("id", "territory"):
                raise ValueError(f"column {name!r} cannot be both the {other} and the {role}.")
        return self


class ClaimsSpec(_Section):
    """A separate table of claims: its columns, which are guessed if absent, and what to price."""

    id: str | None = None
    period: str | None = None
    date: str | None = None
    amount: str | None = None
    cover: str | None = None
    claim_id: str | None = None

    covers: Annotated[tuple[_Level, ...], Field(min_length=1)] | None = None
    cap: _Positive | None = None
    reading: Reading = Reading()

    @property
    def roles(self) -> dict[str, str]:
        """The claims table's column of each role that has one."""
        return self.model_dump(exclude_none=True, exclude={"covers", "cap", "reading"})


class ClassSpec(_Section):
    """One factor's classes, where they are not to follow the model's α."""

    alpha: _Alpha | None = None
    count: Annotated[int, Field(ge=1, strict=True)] | None = None
    step: _Positive | None = None
    cuts: tuple[Annotated[float, Field(strict=True)], ...] | None = None

    @model_validator(mode="after")
    def _one_way_to_cut(self) -> Self:
        given = [key for key in ("alpha", "count", "cuts") if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}.")
        if self.cuts is not None and list(self.cuts) != sorted(set(self.cuts)):
            raise ValueError(f"the cuts must ascend, and are {list(self.cuts)}.")
        return self


class ModelSpec(_Section):
    """What all models have in common."""

    family: str
    terms: tuple[str, ...] | None = None
    monotone: dict[str, Literal["increasing", "decreasing"]] = Field(default_factory=dict)
    smoothing: Literal["gcv", "reml"] = "gcv"

    candidates: tuple[str, ...] | None = None
    excluded: tuple[str, ...] | None = None
    search: Literal["auto", "exhaustive", "forward", "backward"] = "auto"
    search_criterion: Criterion = "bic"
    search_interactions: bool = True

    zones: Annotated[int, Field(ge=2, le=MAX_ZONES, strict=True)] | None = None
    zone_method: ZoneMethod = "fisher"

    alpha: _Alpha | None = None
    alpha_by_factor: bool = False
    alpha_criterion: Criterion = "aic"
    min_class_share: Annotated[float, Field(ge=0.01, le=0.5)] = 0.05
    class_share_by: Literal["policies", "exposure"] = "policies"
    classes: dict[str, ClassSpec] = Field(default_factory=dict)
    """By column for a smooth, and by term for an interaction."""

    @field_validator("terms", "candidates", "excluded")
    @classmethod
    def _readable(cls, texts: tuple[str, ...] | None) -> tuple[str, ...] | None:
        return None if texts is None else tuple(map(str, parse_terms(texts)))

    @field_validator("classes")
    @classmethod
    def _without_empty(cls, classes: dict[str, ClassSpec]) -> dict[str, ClassSpec]:
        return {name: settings for name, settings in classes.items() if settings != ClassSpec()}

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        kept = parse_terms(self.terms)
        searched = [term for term in parse_terms(self.candidates) if term not in kept]
        terms = [*kept, *searched]
        uses = Counter(frozenset(term.columns) for term in terms)
        if repeated := [str(term) for term in terms if uses[frozenset(term.columns)] > 1]:
            raise ValueError(f"{' and '.join(repeated)} read the same columns. Keep one of them.")
        if both := set(self.terms or ()) & set(self.excluded or ()):
            raise ValueError(f"{min(both)} cannot be both in terms and excluded.")
        if self.search == "exhaustive" and len(searched) > MOST_EXHAUSTIVE:
            raise ValueError(
                f"an exhaustive search takes up to {MOST_EXHAUSTIVE} candidates, not "
                f"{len(searched)}. Search forward or backward instead."
            )
        return self


class FrequencySpec(ModelSpec):
    """The model of claims per year of exposure."""

    family: Literal["poisson", "quasi_poisson", "negative_binomial"] = "poisson"


class SeveritySpec(ModelSpec):
    """The model of the average cost of a claim."""

    family: Literal["gamma", "lognormal", "inverse_gaussian"] = "gamma"
    large_loss_threshold: _Positive | None = None
    large_losses: Literal["exclude", "cap"] = "exclude"
    retransform: Literal["smearing", "normal"] = "smearing"


class LossSpec(ModelSpec):
    """The model of the amount per year of exposure, which replaces the other two."""

    family: Literal["tweedie"] = "tweedie"
    power: Annotated[float, Field(ge=1.01, le=1.99)] | None = None
    large_loss_threshold: _Positive | None = None


class Spec(_Section):
    """A frozen, validated set of modelling choices. What it leaves out is proposed or tuned."""

    format_version: int = FORMAT_VERSION
    engine: Literal["native", "reference"] = "native"
    reading: Reading = Reading()
    columns: Columns | None = None
    claims: ClaimsSpec | None = None
    checks: Checks = Checks()
    base_levels: dict[str, _Level] = Field(default_factory=dict)
    frequency: FrequencySpec = FrequencySpec()
    severity: SeveritySpec = SeveritySpec()
    loss: LossSpec | None = None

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
        try:
            values = tomllib.loads(text if isinstance(text, str) else text.decode("utf-8-sig"))
        except UnicodeDecodeError:
            raise InputError("The spec is not UTF-8 text. Save it as UTF-8.") from None
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"The spec is not valid TOML: {error}.") from None
        return cls.from_dict(values)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a spec from a TOML file."""
        return cls.from_toml(read_bytes(path))

    def to_toml(self) -> str:
        """The spec as TOML, without what is absent or empty."""
        values = self.model_dump(exclude_none=True)
        for name in ("claims", "frequency", "severity", "loss"):
            if name in values:
                values[name] = {key: value for key, value in values[name].items() if value != {}}
        return tomli_w.dumps(
            {key: value for key, value in values.items() if value != {} or key == "claims"}
        )

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed, as in `spec.replace(frequency={"alpha": 100})`."""
        values = self.model_dump()
        for name, change in changes.items():
            merged = isinstance(change, Mapping) and isinstance(values.get(name), dict)
            values[name] = {**values[name], **change} if merged else change
        return self.from_dict(values)


def model_spec(spec: Spec, name: ModelName) -> ModelSpec:
    """The spec's section for one model."""
    section: ModelSpec | None = getattr(spec, name)
    return section or LossSpec()


def model_names(spec: Spec) -> tuple[ModelName, ...]:
    """The models of a spec whose columns are known: those it asks for, or else can have."""
    columns = None if spec.claims else spec.columns
    if spec.loss is not None or (columns and not columns.claims):
        return ("loss",)
    return ("frequency",) if columns and not columns.amount else ("frequency", "severity")


def named_columns(spec: Spec) -> set[str]:
    """Every portfolio column that a spec names."""
    names = {*(spec.columns.roles.values() if spec.columns else ()), *spec.base_levels}
    for section in filter(None, (spec.frequency, spec.severity, spec.loss)):
        terms = parse_terms([*(section.terms or ()), *(section.candidates or ())])
        names |= {*section.monotone, *section.classes, *(c for term in terms for c in term.columns)}
    return names
