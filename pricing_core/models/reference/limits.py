"""The errors for models that the reference engine cannot fit."""

from collections.abc import Sequence

from pricing_core.errors import InputError
from pricing_core.models.effects import Effect

MOST_MATRIX_CELLS = 1e8
"""Both libraries hold several copies of the dense model matrix."""


def cannot(what: str) -> InputError:
    """The error for a model that only the native engine fits."""
    return InputError(f"The reference engine cannot fit {what}. Use the native engine.")


def refuse_monotone(effects: Sequence[Effect]) -> None:
    """Raise if any effect is monotone."""
    if any(effect.block.direction for effect in effects):
        raise cannot("a monotone term: statsmodels has no inequality constraints")


def refuse_size(rows: int, width: int) -> None:
    """Raise if the model matrix would have more than `MOST_MATRIX_CELLS` entries."""
    if rows * width > MOST_MATRIX_CELLS:
        raise cannot(
            f"{rows:,} different rows with {width} coefficients: it builds the whole matrix"
        )
