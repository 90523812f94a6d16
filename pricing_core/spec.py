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
from pricing_core.terms import Term

FORMAT_VERSION = 1
MAX_ZONES = 12

ModelName = Literal["frequency", "severity"]
MODEL_NAMES: tuple[ModelName, ...] = ("frequency", "severity")


class _Section(Stored):
    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, values: object) -> object:
        if isinstance(values, Mapping):
            for key in values:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}. {suggestion(key, cls.model_fields)}")
        return values


class Columns(_Section):
    """Which column plays which role."""

    id: str | None = None
    exposure: str | None = None
    claims: str
    amount: str
    territory: str | None = None
    longitude: str | None = None
    latitude: str | None = None
    boundary_key: str | None = None
    """The boundary file's field with the territory codes; found by its values when absent."""

    @property
    def roles(self) -> dict[str, str]:
        """The portfolio column of each role that has one."""
        return self.model_dump(exclude_none=True, exclude={"boundary_key"})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.longitude is None) != (self.latitude is None):
            raise ValueError("give both longitude and latitude, or neither.")
        first_role: dict[str, str] = {}
        for role, name in self.roles.items():
            other = first_role.setdefault(name, role)
            if other != role and (other, role) != ("id", "territory"):
                raise ValueError(f"column {name!r} cannot be both the {other} and the {role}.")
        return self


class ModelSpec(_Section):
    """What the frequency and the severity model have in common."""

    family: str
    terms: tuple[str, ...] | None = None
    smoothing: Literal["gcv", "reml"] = "gcv"
    zones: Annotated[int, Field(ge=2, le=MAX_ZONES, strict=True)] | None = None
    alpha: Annotated[float, Field(ge=0, strict=True)] | None = None
    min_class_share: Annotated[float, Field(ge=0.01, le=0.5)] = 0.05

    @property
    def parsed_terms(self) -> tuple[Term, ...]:
        """The terms, as values."""
        return tuple(Term.parse(text) for text in self.terms or ())

    @field_validator("terms")
    @classmethod
    def _readable(cls, texts: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if texts is None:
            return None
        terms = [Term.parse(text) for text in texts]
        uses = Counter(frozenset(term.columns) for term in terms)
        repeated = [str(term) for term in terms if uses[frozenset(term.columns)] > 1]
        if repeated:
            raise ValueError(f"{' and '.join(repeated)} read the same columns. Keep one of them.")
        return tuple(map(str, terms))


class FrequencySpec(ModelSpec):
    """The model of claims per year of exposure."""

    family: Literal["poisson"] = "poisson"


class SeveritySpec(ModelSpec):
    """The model of the average cost of a claim."""

    family: Literal["gamma", "lognormal"] = "gamma"
    large_loss_threshold: Annotated[float, Field(gt=0, strict=True)] | None = None
    large_losses: Literal["exclude", "cap"] = "exclude"
    retransform: Literal["smearing", "normal"] = "smearing"


class Spec(_Section):
    """A frozen, validated set of modelling choices. What it leaves out is proposed or tuned."""

    format_version: int = FORMAT_VERSION
    columns: Columns | None = None
    base_levels: dict[str, Annotated[str, Field(coerce_numbers_to_str=True)]] = Field({})
    frequency: FrequencySpec = FrequencySpec()
    severity: SeveritySpec = SeveritySpec()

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
        """The spec as TOML."""
        return tomli_w.dumps(self.model_dump(exclude_none=True))

    def replace(self, **sections: Mapping[str, Any]) -> Self:
        """A copy with some keys changed, as in `spec.replace(frequency={"alpha": 100})`."""
        values = self.model_dump()
        for name, changes in sections.items():
            values[name] = {**(values.get(name) or {}), **changes}
        return self.from_dict(values)


def model_spec(spec: Spec, name: ModelName) -> ModelSpec:
    """The spec's section for one model."""
    return spec.frequency if name == "frequency" else spec.severity
