"""The section that turns a technical premium into the one that is sold."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from pricing_core.spec.section import Level, Positive, Section

_Number = Annotated[float, Field(strict=True)]
_NotNegative = Annotated[float, Field(ge=0, strict=True)]


def _check_relativities(factor: str, relativities: dict[str, float]) -> None:
    for level, value in relativities.items():
        if not 1e-6 <= value <= 1e6:
            rule = "above 0" if value <= 0 else "between a millionth and a million"
            raise ValueError(
                f"a relativity must be {rule}, and that of {level!r} in {factor!r} is {value:g}."
            )


class Change(Section):
    """One manual change to one factor of the commercial tariff."""

    factor: str
    relativities: Annotated[dict[Level, _Number], Field(min_length=1)] | None = None
    against: Level | None = None
    """The class that the relativities are held against. By default it is the base."""
    base: Level | None = None
    remove: Literal[True] | None = None
    reason: str | None = None

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if sum(part is not None for part in (self.relativities, self.base, self.remove)) != 1:
            raise ValueError("a change takes exactly one of relativities, base and remove.")
        if self.against is not None and self.relativities is None:
            raise ValueError("against goes with relativities.")
        _check_relativities(self.factor, self.relativities or {})
        return self

    @property
    def named(self) -> list[tuple[str, str]]:
        """The factor, with each class that the change names."""
        labels = (*(self.relativities or ()), self.against, self.base)
        return [(self.factor, label) for label in labels if label is not None]


class NoClaimDiscount(Section):
    """A scale along which a policy moves up a level after each year without a claim."""

    column: str
    best: Literal["last", "first"] | None = None
    """The end of the levels' natural order that claim-free years lead to; by default the safer."""
    levels: tuple[Level, ...] | None = None
    """From the worst to the best, if that is not their natural order."""
    rule: Literal["reset", "step_back"] = "reset"
    steps: Annotated[int, Field(ge=1, strict=True)] = 2
    """Under `step_back`, the levels lost for each claim."""
    adjust: bool = False
    """Whether the premium includes the renewal adjustment."""


class ImpactSpec(Section):
    """What the new premiums are compared with, and a cap on each policy's change."""

    current_premium: str | None = None
    earned: bool = False
    """Whether that column is for the row's exposure, and not for a year."""
    max_increase: _NotNegative | None = None
    max_decrease: Annotated[float, Field(ge=0, le=1, strict=True)] | None = None
    apply_caps: bool = False
    """Whether renewal premiums obey those limits. Otherwise they are only costed."""


class CommercialSpec(Section):
    """Manual changes, loadings and expenses.

    premium = (L + F) / (1 − V − Q), as in Spedicato (2011), with the annual loss cost L, the fixed
    expense F in money, and the variable expense V and the profit Q as shares of the premium.
    """

    large_loss_loading: _NotNegative | None = None
    """Takes the place of the loading that the portfolio's own large losses give."""
    trend: Annotated[float, Field(gt=-1, le=10, strict=True)] = 0.0
    trend_years: Annotated[float, Field(ge=0, le=50, strict=True)] = 1.0
    balance: bool = True
    fixed_expense: _NotNegative = 0.0
    variable_expense: _NotNegative = 0.0
    profit: Annotated[float, Field(gt=-1, strict=True)] = 0.0
    minimum_premium: Positive | None = None
    rounding: Annotated[float, Field(ge=1e-4, strict=True)] | None = None

    fixed_relativities: dict[str, dict[Level, _Number]] = Field(default_factory=dict)
    changes: tuple[Change, ...] = ()
    made_for: dict[str, dict[str, str]] = Field(default_factory=dict)
    """By factor and class, a fingerprint of the risks that a change was made for."""
    no_claim_discount: NoClaimDiscount | None = None
    impact: ImpactSpec = ImpactSpec()

    @field_validator("fixed_relativities", mode="before")
    @classmethod
    def _quoted(cls, factors: object) -> object:
        for given in factors.values() if isinstance(factors, dict) else ():
            if isinstance(given, dict) and any(isinstance(v, dict) for v in given.values()):
                raise ValueError('write a class that holds a point in quotes, as in "1.5" = 1.2.')
        return factors

    @field_validator("fixed_relativities")
    @classmethod
    def _positive(cls, factors: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
        for factor, relativities in factors.items():
            _check_relativities(factor, relativities)
        return {factor: relativities for factor, relativities in factors.items() if relativities}

    @model_validator(mode="after")
    def _something_left(self) -> Self:
        if round(self.variable_expense + self.profit, 12) >= 1:
            raise ValueError(
                f"the variable expense ({self.variable_expense:.1%}) and the profit "
                f"({self.profit:.1%}) are shares of the premium, and must leave some of it for "
                "claims: together they must be under 100%, which a spec writes as 1."
            )
        return self

    @property
    def manual_changes(self) -> tuple[Change, ...]:
        """Every change, in the order in which they apply."""
        fixed = self.fixed_relativities.items()
        return (*(Change(factor=name, relativities=given) for name, given in fixed), *self.changes)

    def without_change(self, position: int) -> Self:
        """The section with one of its `manual_changes` undone."""
        fixed, changes = list(self.fixed_relativities.items()), list(self.changes)
        if position < len(fixed):
            del fixed[position]
        else:
            del changes[position - len(fixed)]
        return self.model_copy(update={"fixed_relativities": dict(fixed), "changes": (*changes,)})

    @property
    def columns(self) -> set[str]:
        """The portfolio columns that the section names."""
        scale = self.no_claim_discount
        return set(filter(None, (scale.column if scale else None, self.impact.current_premium)))
