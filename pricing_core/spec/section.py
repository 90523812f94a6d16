"""What all sections of a spec share."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field, model_validator

from pricing_core.errors import suggestion
from pricing_core.stored import Stored

Level = Annotated[str, Field(coerce_numbers_to_str=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]


class Section(Stored):
    """A table of the TOML. An unknown key is an error that suggests the nearest one."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, values: object) -> object:
        if isinstance(values, Mapping):
            for key in values:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}. {suggestion(key, cls.model_fields)}")
        return values
