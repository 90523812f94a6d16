"""The section that prices a customer's claim history."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pricing_core.spec.section import Level, Section

Shape = Literal["linear", "cubic", "piecewise", "monotone", "classes"]
_Count = Annotated[int, Field(ge=1, le=1000, strict=True)]


class Scale(Section):
    """A claim score's (Ψ, s, ℓ₀). Level 1 is the worst."""

    jump: _Count
    top: _Count
    entry: _Count

    @model_validator(mode="after")
    def _on_the_scale(self) -> Self:
        if self.top < 2 or self.entry > self.top:
            raise ValueError(
                f"a scale needs a top of 2 or more and an entry up to it, not top = {self.top} "
                f"and entry = {self.entry}."
            )
        return self


class ExperienceSpec(Section):
    """How the portfolio is a panel, and the claim scores on it (Verschuren 2022)."""

    customer: str | None = None
    """By default the id."""
    product: str | None = None
    """The column that names each row's product."""
    priced: Level | None = None
    """The product that the tariff is for. By default it is the one with most rows."""
    covers: tuple[str, ...] = ()
    """Instead of `product`: further columns of claim counts, each of another product."""
    first_period: Level | None = None
    """Rows before it are history: they move the scores, and are not fitted."""

    scales: dict[Level, Scale] = Field(default_factory=dict)
    """By product. One that is absent is searched."""
    shape: Shape = "cubic"
    multi_product: bool = True
    choose_on: Level | None = None
    compare_families: bool = False
    in_tariff: bool = False
    other_scores: tuple[Level, ...] | None = None
    """Other products whose scores are in the tariff too. By default, those that clearly count."""

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.product and self.covers:
            raise ValueError("give a product column or covers, not both.")
        if self.priced and not self.product:
            raise ValueError("priced names a level of the product column, and there is none.")
        return self


class CredibilitySpec(Section):
    """One claim history, to be priced over risk classes (Zanin et al. 2023, section 3.3)."""

    history: Annotated[
        tuple[Annotated[int, Field(ge=0, le=10_000, strict=True)], ...], Field(min_length=1)
    ]
    """The number of claims in each year."""
    losses: Annotated[float, Field(ge=0, strict=True)] | None = None
    """Their total. By default each claim costs its class's average."""
    classes: str | None = None
    """The column whose levels are the classes. By default they are tenths of the tariff."""
    probability: Annotated[float, Field(gt=0, lt=1)] = 0.9
    tolerance: Annotated[float, Field(gt=0, le=1)] = 0.05
