"""The sections of a rate review: controls, development, trend and the tariff in force."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pricing_core.spec.section import Level, Positive, Section

_Share = Annotated[float, Field(ge=0, le=1, strict=True)]
_Year = Annotated[str, Field(coerce_numbers_to_str=True, pattern=r"^\d{1,4}$")]
Triangle = dict[_Year, Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=1)]]
"""By year of origin, the cumulative total at each age, from the first on."""


def _plausible(rate: object) -> object:
    if rate != "estimated" and not (isinstance(rate, int | float) and -0.5 < rate < 1):
        raise ValueError(f'give a rate a year, such as 0.06 for 6%, or "estimated"; not {rate!r}.')
    return rate


_Rate = Annotated[float | Literal["estimated"], BeforeValidator(_plausible)]


class ControlSpec(Section):
    """A column that is fitted, and not sold."""

    at: Level | None = None
    """The level that every policy is priced as. Without one, it is the portfolio's mix."""


class DevelopmentSpec(Section):
    """What takes each year's amounts and claim counts to ultimate: factors, or a triangle."""

    amounts: dict[_Year, Positive] = Field(default_factory=dict)
    claims: dict[_Year, Positive] = Field(default_factory=dict)
    amount_triangle: Triangle = Field(default_factory=dict)
    claim_triangle: Triangle = Field(default_factory=dict)
    tail: Positive = 1.0
    """The development of amounts beyond the triangle's last age."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        for factors, triangle in (("amounts", "amount_triangle"), ("claims", "claim_triangle")):
            if getattr(self, factors) and getattr(self, triangle):
                raise ValueError(f"give {factors} or {triangle}, not both.")
        if self.tail != 1 and not self.amount_triangle:
            raise ValueError("a tail goes with amount_triangle.")
        return self


class TrendSpec(Section):
    """The yearly growth of each model's quantity, and the year that the rates are for."""

    frequency: _Rate | None = None
    severity: _Rate | None = None
    loss: _Rate | None = None
    to: Annotated[float, Field(ge=0, le=2300, strict=True)] | None = None
    """On the scale of the data's years: 2026 is the middle of that one. By default the next."""

    @model_validator(mode="after")
    def _once(self) -> Self:
        if self.loss is not None and (self.frequency is not None or self.severity is not None):
            raise ValueError("the loss includes frequency and severity. Give its trend, or theirs.")
        return self


class ReviewSpec(Section):
    """How the tariff in force becomes the one that is proposed."""

    start: Literal["fresh", "current", "current_classes"] = "fresh"
    """What is indicated: a fresh fit, or the tariff in force with the changes that claims show."""
    step: _Share = 1.0
    """How far each factor goes from current, at 0, to indicated, at 1."""
    steps: dict[str, _Share] = Field(default_factory=dict)
    """The same for single factors."""
    claims_handling: Annotated[float, Field(ge=0, le=1, strict=True)] = 0.0
    """The cost of settling claims, as a share of them."""
    who_pays: tuple[str, ...] = ()
    """Columns between whose groups premiums and loss ratios are compared."""

    @property
    def leans_on_current(self) -> bool:
        """Whether the prices depend on the tariff in force."""
        return self.start != "fresh" or self.step < 1 or any(s < 1 for s in self.steps.values())
