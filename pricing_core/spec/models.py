"""The sections of the models, with their keys grouped by the stage that reads them.

A stage is given only its own group (see `part_of`), and its results are cached under that group's
values. A new key therefore goes into the group of the stage that uses it.
"""

from collections import Counter
from typing import Annotated, ClassVar, Literal, Self, TypeVar, cast

from pydantic import Field, field_validator, model_validator

from pricing_core.spec.cover import FREQUENCY, LOSS, SEVERITY, ModelKind
from pricing_core.spec.section import Level, Positive, Section
from pricing_core.terms import Term, parse_terms

MAX_ZONES = 12
MOST_EXHAUSTIVE = 15
PAPER_CLASS_SHARE = 0.05

ZoneMethod = Literal["fisher", "equal", "quantile", "complete"]
Criterion = Literal["aic", "bic"]
_Alpha = Annotated[float, Field(ge=0, strict=True)]
_Group = TypeVar("_Group", bound=Section)


class ClassSpec(Section):
    """One factor's classes, where they are not to follow the model's α."""

    alpha: _Alpha | None = None
    count: Annotated[int, Field(ge=1, strict=True)] | None = None
    step: Positive | None = None
    cuts: tuple[Annotated[float, Field(strict=True)], ...] | None = None

    @model_validator(mode="after")
    def _one_way_to_cut(self) -> Self:
        given = [key for key in ("alpha", "count", "cuts") if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}.")
        if self.cuts is not None and list(self.cuts) != sorted(set(self.cuts)):
            raise ValueError(f"the cuts must ascend, and are {list(self.cuts)}.")
        return self


class ResponseSettings(Section):
    """What a model is fitted to. Each kind of model has its own families, and further keys."""

    kind: ClassVar[ModelKind]
    family: str
    offset: str | None = None
    """A column of multipliers, which are held as they are."""


class FrequencyResponse(ResponseSettings):
    """Claims per year of exposure."""

    kind = FREQUENCY
    family: Literal["poisson", "quasi_poisson", "negative_binomial"] = "poisson"


class SeverityResponse(ResponseSettings):
    """The average cost of a claim."""

    kind = SEVERITY
    family: Literal["gamma", "lognormal", "inverse_gaussian"] = "gamma"
    large_loss_threshold: Positive | None = None
    large_losses: Literal["exclude", "cap"] = "exclude"
    retransform: Literal["smearing", "normal"] = "smearing"


class LossResponse(ResponseSettings):
    """The amount per year of exposure."""

    kind = LOSS
    family: Literal["tweedie"] = "tweedie"
    power: Annotated[float, Field(ge=1.01, le=1.99)] | None = None
    large_loss_threshold: Positive | None = None


class TermSettings(Section):
    """The terms that a model keeps. If they and the candidates are absent, terms are proposed."""

    terms: tuple[str, ...] | None = None


class GamSettings(Section):
    """How the effects are constrained and smoothed."""

    monotone: dict[str, Literal["increasing", "decreasing"]] = Field(default_factory=dict)
    smoothing: Literal["gcv", "reml"] = "gcv"


class SearchSettings(TermSettings):
    """Which further terms are tried, and how."""

    candidates: tuple[str, ...] | None = None
    excluded: tuple[str, ...] | None = None
    search: Literal["auto", "exhaustive", "forward", "backward"] = "auto"
    search_criterion: Criterion = "bic"
    search_interactions: bool = True


class ZoneSettings(Section):
    """How the smooth map becomes zones."""

    zones: Annotated[int, Field(ge=2, le=MAX_ZONES, strict=True)] | None = None
    zone_method: ZoneMethod = "fisher"


class AlphaSettings(Section):
    """The price of a class, or how it is tuned."""

    alpha: _Alpha | None = None
    alpha_by_factor: bool = False
    alpha_criterion: Criterion = "aic"


class ClassSettings(Section):
    """Which classes a smooth may have, whatever their price."""

    min_class_share: Annotated[float, Field(ge=0.01, le=0.5)] | None = None
    """If absent: `PAPER_CLASS_SHARE`, or under the recommended method whatever claims justify."""
    class_share_by: Literal["policies", "exposure"] = "policies"
    classes: dict[str, ClassSpec] = Field(default_factory=dict)
    """By column for a smooth, and by term for an interaction."""


class RefinementSettings(Section):
    """What is done to the GLM once it has its classes."""

    merged: dict[str, tuple[Annotated[tuple[Level, ...], Field(min_length=2)], ...]] = Field(
        default_factory=dict
    )
    """By factor, groups of classes that share one relativity in the GLM."""
    made_for: dict[str, dict[str, str]] = Field(default_factory=dict)
    """By factor and class, a fingerprint of the risks that a merge was made for."""
    credibility: tuple[str, ...] = ()
    """Columns with many levels, which are rated by credibility beside the GLM."""


class ModelSpec(
    RefinementSettings,
    ClassSettings,
    AlphaSettings,
    ZoneSettings,
    SearchSettings,
    GamSettings,
    TermSettings,
    ResponseSettings,
):
    """One model's section. Its TOML lists the groups from the last to the first."""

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
        plain = {term.key for term in terms if len(term.columns) == 1}
        if twice := [c for c in self.credibility if c in plain or self.credibility.count(c) > 1]:
            raise ValueError(f"{twice[0]!r} is rated twice. Keep it in terms or in credibility.")
        for factor, groups in self.merged.items():
            levels = Counter(level for group in groups for level in group)
            if repeats := [level for level, count in levels.items() if count > 1]:
                raise ValueError(f"level {repeats[0]!r} of {factor!r} is merged twice.")
        if both := set(self.terms or ()) & set(self.excluded or ()):
            raise ValueError(f"{min(both)} cannot be both in terms and excluded.")
        if self.search == "exhaustive" and len(searched) > MOST_EXHAUSTIVE:
            raise ValueError(
                f"an exhaustive search takes up to {MOST_EXHAUSTIVE} candidates, not "
                f"{len(searched)}. Search forward or backward instead."
            )
        return self


class FrequencySpec(FrequencyResponse, ModelSpec):
    """The section `[frequency]`."""


class SeveritySpec(SeverityResponse, ModelSpec):
    """The section `[severity]`."""


class LossSpec(LossResponse, ModelSpec):
    """The section `[loss]`, whose one model replaces the other two."""


def part_of(settings: ModelSpec, group: type[_Group]) -> _Group:
    """One group of a section's keys, as an object that has no others."""
    values = {name: getattr(settings, name) for name in group.model_fields}
    return cast(_Group, group.model_construct(**values))


def response_settings(settings: ModelSpec) -> ResponseSettings:
    """The same for the keys of the response, which differ by kind of model."""
    groups = FrequencyResponse, SeverityResponse, LossResponse
    return part_of(settings, next(group for group in groups if isinstance(settings, group)))


def named_terms(settings: ModelSpec) -> tuple[Term, ...]:
    """The terms that a section keeps, followed by its candidates."""
    return parse_terms([*(settings.terms or ()), *(settings.candidates or ())])


def class_spec(settings: ClassSettings, key: str) -> ClassSpec:
    """What the settings say about the classes of one column or interaction: perhaps nothing."""
    return settings.classes.get(key) or ClassSpec()
