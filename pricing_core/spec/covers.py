"""The section of one cover among several, and the keys that a cover may set for itself."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, field_validator

from pricing_core.spec.section import Level, Section

OWN_SECTIONS = ("frequency", "severity", "loss", "commercial", "development", "trend", "review")
OF_THE_POLICY = (
    *("fixed_expense", "variable_expense", "profit", "minimum_premium", "rounding", "impact"),
)
"""The keys of `[commercial]` that apply once, to the sum of the covers."""


class CoverSpec(Section):
    """Where a cover's claims are, who has it, and its own keys of the spec's sections."""

    claims: str | None = None
    amount: str | None = None
    levels: Annotated[tuple[Level, ...], Field(min_length=1)] | None = None
    """With a claims table: the levels of its cover column. By default, the cover's name."""
    insured: str | None = None
    frequency: dict[str, Any] | None = None
    severity: dict[str, Any] | None = None
    loss: dict[str, Any] | None = None
    commercial: dict[str, Any] | None = None
    development: dict[str, Any] | None = None
    trend: dict[str, Any] | None = None
    review: dict[str, Any] | None = None

    @field_validator(*OWN_SECTIONS)
    @classmethod
    def _as_in_toml(cls, keys: dict[str, Any] | None) -> Any:
        return None if keys is None else _plain(keys)

    @field_validator("commercial")
    @classmethod
    def _not_of_the_policy(cls, keys: dict[str, Any] | None) -> dict[str, Any] | None:
        for key in (key for key in OF_THE_POLICY if key in (keys or ())):
            raise ValueError(f"{key} is of the whole policy, so it belongs under [commercial].")
        return keys


def values_for(whole: Mapping[str, Any], name: str) -> dict[str, Any]:
    """From the values of a spec with covers, those of a spec for one of them alone.

    That spec has no fixed expense, minimum, rounding or impact, which are the policy's.
    """
    cover, values = whole["covers"][name], {**whole, "covers": {}}
    for key in (key for key in OWN_SECTIONS if cover.get(key) is not None):
        values[key] = {**(whole[key] or {}), **cover[key]}
    if (sold := values["commercial"]) is not None:
        shared = ("variable_expense", "profit")
        values["commercial"] = {
            k: v for k, v in sold.items() if k in shared or k not in OF_THE_POLICY
        }
    if values["columns"] is not None:
        values["columns"] = {**values["columns"], **{k: cover[k] for k in ("claims", "amount")}}
    if values["claims"] is not None:
        values["claims"] = {**values["claims"], "covers": cover["levels"] or (name,)}
    return values


def _plain(value: Any) -> Any:
    """Tuples for lists, and no None, so that equal keys are equal however they were given."""
    if isinstance(value, Mapping):
        return {str(key): _plain(held) for key, held in value.items() if held is not None}
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value
