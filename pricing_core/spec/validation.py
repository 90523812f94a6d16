"""The section that says how a tariff is tried on unseen data."""

from typing import Annotated, Literal

from pydantic import Field

from pricing_core.spec.section import Level, Section

Challenger = Literal["boosting", "forest", "log_forest"]


class ValidationSpec(Section):
    """Which rows are held out, and which other models compete."""

    tariff: Literal["retuned", "sold"] = "retuned"
    """Whether each training part tunes what the spec leaves open, or takes the tariff's choices."""
    split: Literal["random", "period", "folds"] = "random"
    test_share: Annotated[float, Field(ge=0.05, le=0.5)] = 0.2
    folds: Annotated[int, Field(ge=2, le=20, strict=True)] = 5
    seed: Annotated[int, Field(ge=0, lt=2**31, strict=True)] = 1
    policyholder: str | None = None
    """Rows that share this column stay on one side. By default it is the id."""
    period: str | None = None
    """By default the column with that role, or else the year of the start date."""
    first_test_period: Level | None = None
    """This period and later ones are held out. By default it is the last."""
    challengers: tuple[Challenger, ...] = ("boosting", "forest", "log_forest")
