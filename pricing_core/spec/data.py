"""The sections that say how to read and check the data."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from pricing_core.spec.section import Level, Positive, Section

SEPARATORS = (",", ";", "\t", "|")
Key = Annotated[
    str | Annotated[tuple[str, ...], Field(min_length=2)],
    BeforeValidator(lambda key: key[0] if isinstance(key, list | tuple) and len(key) == 1 else key),
]
"""One column, or several that identify a policy together."""


class Reading(Section):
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


class Checks(Section):
    """The treatment of each kind of problem in the data."""

    unreadable: Literal["stop", "drop"] = "stop"
    negative_claims: Literal["stop", "drop"] = "stop"
    no_exposure: Literal["drop", "stop"] = "drop"
    claims_without_exposure: Literal["drop", "one_day", "stop"] = "drop"
    long_exposure: Literal["stop", "drop", "keep"] = "stop"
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
    codes: Literal["keep", "convert"] = "keep"
    rare_levels: Literal["keep", "base"] = "keep"
    leaks: Literal["exclude", "allow"] = "exclude"
    swapped_coordinates: Literal["swap", "keep"] = "swap"
    zero_coordinates: Literal["unknown", "keep"] = "unknown"
    duplicate_claims: Literal["drop", "keep"] = "drop"
    unmatched_claims: Literal["drop", "stop"] = "drop"
    shared_ids: Literal["stop", "spread"] = "stop"


class Rows(Section):
    """Which rows are fitted."""

    keep: str | None = None
    """A condition, as an SQL expression."""


def _listed(key: Key | None) -> tuple[str, ...]:
    return (key,) if isinstance(key, str) else key or ()


def _roles(ids: tuple[str, ...], others: dict[str, str]) -> dict[str, str]:
    return {"id" + f" {n}" * (n > 1): name for n, name in enumerate(ids, 1)} | others


class Columns(Section):
    """Which column plays which role."""

    id: Key | None = None
    period: str | None = None
    exposure: str | None = None
    start: str | None = None
    end: str | None = None
    claims: str | None = None
    amount: str | None = None
    territory: str | None = None
    longitude: str | None = None
    latitude: str | None = None

    exposure_unit: Literal["years", "months", "days", "units"] | None = None
    amount_is: Literal["total", "average"] | None = None
    """Absent, it is the total, and a warning says if it looks like the average claim."""
    end_included: bool | None = None
    crs: str | None = None
    boundary_key: str | None = None
    """The boundary file's field with the territory codes; found by its values when absent."""

    @property
    def ids(self) -> tuple[str, ...]:
        """The columns of the id: none, one or several."""
        return _listed(self.id)

    @property
    def roles(self) -> dict[str, str]:
        """The portfolio column of each role that has one. An id's second column is "id 2"."""
        settings = {"id", "exposure_unit", "amount_is", "end_included", "crs", "boundary_key"}
        return _roles(self.ids, self.model_dump(exclude_none=True, exclude=settings))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for first, second in (("longitude", "latitude"), ("start", "end")):
            if (first in self.roles) != (second in self.roles):
                raise ValueError(f"give both {first} and {second}, or neither.")
        first_role: dict[str, str] = {}
        for role, name in self.roles.items():
            other = first_role.setdefault(name, role)
            in_key = other.startswith("id") and role in (
                "territory",
                *["period"] * (len(self.ids) > 1),
            )
            if other != role and not in_key:
                raise ValueError(f"column {name!r} cannot be both the {other} and the {role}.")
        return self


class ClaimsSpec(Section):
    """A separate table of claims: its columns, which are guessed if absent, and what to price."""

    id: Key | None = None
    period: str | None = None
    date: str | None = None
    amount: str | None = None
    cover: str | None = None
    claim_id: str | None = None

    covers: Annotated[tuple[Level, ...], Field(min_length=1)] | None = None
    cap: Positive | None = None
    reading: Reading = Reading()

    @property
    def ids(self) -> tuple[str, ...]:
        """The columns of the policy's id, in the order of the portfolio's."""
        return _listed(self.id)

    @property
    def roles(self) -> dict[str, str]:
        """The claims table's column of each role that has one."""
        others = self.model_dump(exclude_none=True, exclude={"id", "covers", "cap", "reading"})
        return _roles(self.ids, others)
