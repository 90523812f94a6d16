"""The spec: every choice that, together with a portfolio, determines a tariff."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, Literal, Self

import tomli_w
from pydantic import Field, ValidationError, model_validator

from pricing_core.errors import InputError
from pricing_core.spec.commercial import CommercialSpec
from pricing_core.spec.cover import KINDS, Cover
from pricing_core.spec.covers import OF_THE_POLICY, OWN_SECTIONS, CoverSpec, values_for
from pricing_core.spec.data import Checks, ClaimsSpec, Columns, Reading, Rows
from pricing_core.spec.experience import CredibilitySpec, ExperienceSpec
from pricing_core.spec.labels import Labels, ReportSpec
from pricing_core.spec.models import FrequencySpec, LossSpec, ModelSpec, SeveritySpec, named_terms
from pricing_core.spec.review import ControlSpec, DevelopmentSpec, ReviewSpec, TrendSpec
from pricing_core.spec.section import Level, Section
from pricing_core.spec.validation import ValidationSpec
from pricing_core.stored import check_format_version, explain, parse_toml, read_bytes

FORMAT_VERSION = 1
DATA_SECTIONS = (
    "reading",
    "columns",
    "claims",
    "checks",
    "level_order",
    "derived",
    "rows",
    "development",
)
"""The keys that decide what a file's rows and levels are."""
READERS_SECTIONS = ("labels", "report")
"""The keys that change no number."""


class Spec(Section):
    """A frozen, validated set of modelling choices. What it leaves out is proposed or tuned."""

    format_version: int = FORMAT_VERSION
    method: Literal["recommended", "paper"] = "recommended"
    engine: Literal["native", "reference"] = "native"
    reading: Reading = Reading()
    derived: dict[str, str] = Field(default_factory=dict, max_length=200)
    rows: Rows = Rows()
    columns: Columns | None = None
    claims: ClaimsSpec | None = None
    checks: Checks = Checks()
    base_levels: dict[str, Level] = Field(default_factory=dict)
    level_order: dict[str, tuple[Level, ...]] = Field(default_factory=dict)
    development: DevelopmentSpec | None = None
    controls: dict[str, ControlSpec] | None = None
    """If absent, the recommended method proposes the year along with the terms."""
    frequency: FrequencySpec = FrequencySpec()
    severity: SeveritySpec = SeveritySpec()
    loss: LossSpec | None = None
    covers: dict[str, CoverSpec] = Field(default_factory=dict)
    trend: TrendSpec | None = None
    review: ReviewSpec | None = None
    commercial: CommercialSpec | None = None
    validation: ValidationSpec | None = None
    experience: ExperienceSpec | None = None
    credibility: CredibilitySpec | None = None
    labels: Labels = Labels()
    report: ReportSpec = ReportSpec()

    @model_validator(mode="before")
    @classmethod
    def _older_method(cls, values: Any) -> Any:
        """Without a method it is the paper's, if the spec could be from before there were two."""
        if not isinstance(values, Mapping) or "method" in values:
            return values
        covers = values.get("covers")
        sections = [values, *(covers.values() if isinstance(covers, Mapping) else ())]
        older = "format_version" in values or values.get("engine") == "reference"
        older = older or any(map(_speaks_of_models, sections))
        return {**values, "method": "paper"} if older else values

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.trend and self.commercial and self.commercial.trend:
            raise ValueError("[trend] and commercial.trend would count the trend twice. Keep one.")
        if self.covers and self.experience:
            raise ValueError("claim scores are for one cover. Leave out [covers] or [experience].")
        values = self.model_dump() if self.covers else {}
        for name in self.covers:
            if not name.strip():
                raise ValueError("a cover needs a name.")
            try:
                Spec.model_validate(values_for(values, name))
            except ValidationError as error:
                raise ValueError(f"for the cover {name!r}: {explain(error)}") from None
        return self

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
        written = _filled(values)
        if not self.labels.columns:  # which under [labels] says nothing
            written["labels"].pop("columns")
            written = {key: held for key, held in written.items() if key != "labels" or held}
        if self.controls is not None:  # of these, an empty table says something
            written["controls"] = values["controls"]
        for name, cover in self.covers.items():
            own = written.setdefault("covers", {}).setdefault(name, {})
            own |= {k: _filled(v) for k, v in cover.model_dump(exclude_none=True).items() if v}
            own |= {"loss": {}} if cover.loss == {} else {}
        return tomli_w.dumps(written)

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


def _speaks_of_models(values: Any) -> bool:
    """Whether a spec's or a cover's keys say anything of a model, base levels or manual changes."""
    values = values.model_dump() if isinstance(values, Section) else values
    if not isinstance(values, Mapping):
        return False
    sold = values.get("commercial") or {}
    sold = sold.model_dump() if isinstance(sold, Section) else sold
    changes = isinstance(sold, Mapping) and (sold.get("changes") or sold.get("fixed_relativities"))
    models = any(values.get(key) for key in (*KINDS, "base_levels")) or values.get("loss") == {}
    return bool(models or changes)


def for_cover(spec: Spec, name: str) -> Spec:
    """The spec for one of its covers alone: see `values_for`."""
    return Spec.from_dict(values_for(spec.model_dump(), name))


def with_covers(spec: Spec, changed: Mapping[str, Spec]) -> Spec:
    """The spec with some covers' own specs, as from `for_cover`, put back into it.

    Every cover then holds all its own keys, and none has a default any more. What covers share,
    such as the method, comes from the last of `changed`.
    """
    covers, values = {}, spec.model_dump()
    for name, cover in values["covers"].items():
        own = changed.get(name) or for_cover(spec, name)
        covers[name] = cover | {key: _own_keys(own, key) for key in OWN_SECTIONS}
    last = [*changed.values()][-1].model_dump(exclude={*OWN_SECTIONS, *DATA_SECTIONS, "covers"})
    shared = {key: held for key, held in values.items() if key not in OWN_SECTIONS} | last
    if spec.commercial or any(cover["commercial"] is not None for cover in covers.values()):
        shared["commercial"] = (spec.commercial or CommercialSpec()).model_dump(
            include={*OF_THE_POLICY}
        )
    return Spec.from_dict(shared | {"covers": covers})


def _own_keys(spec: Spec, key: str) -> dict[str, Any] | None:
    section: Section | None = getattr(spec, key)
    if section is None:
        return None
    keys = section.model_dump(exclude_defaults=True, exclude={*OF_THE_POLICY})
    return keys if keys or key == "loss" else None  # even an empty [loss] chooses that model


def commercial_of(spec: Spec) -> CommercialSpec | None:
    """`[commercial]`, which a trend or a review brings with it, since they act on what is sold."""
    moves = spec.review and (spec.review.leans_on_current or spec.review.claims_handling)
    return spec.commercial or (CommercialSpec() if spec.trend or moves else None)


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
    names |= {
        *spec.level_order,
        *(spec.controls or ()),
        *(spec.review.who_pays if spec.review else ()),
    }
    for name in spec.covers:
        names |= named_columns(for_cover(spec, name))
        names |= set(filter(None, [spec.covers[name].claims, spec.covers[name].amount]))
    for section in model_sections(spec).values():
        names |= {section.offset} if section.offset else set()
        names |= {*section.monotone, *section.classes, *section.credibility}
        names |= {column for term in named_terms(section) for column in term.columns}
    return names | (spec.commercial.columns if spec.commercial else set())


def with_method(spec: Spec) -> Spec:
    """The spec with its method stated, so that filling in a model's section cannot change it."""
    return spec.model_copy(update={"method": spec.method})


def for_resamples(spec: Spec) -> Spec:
    """The spec for a fold or a bootstrap sample: no commercial tariff, and no fingerprints.

    Such rows find zones of their own, so a merge of zones applies to those of the same rank.
    Controls are priced at the mix, since predictions are judged against all their levels.
    """
    forgotten: dict[str, Any] = {name: {"made_for": {}} for name in model_sections(spec)}
    forgotten["controls"] = spec.controls and {name: {} for name in spec.controls}
    return with_method(spec).replace(commercial=None, trend=None, review=None, **forgotten)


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
