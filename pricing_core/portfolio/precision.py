"""Numbers that were once held in single precision, where 1.3 is 1.2999999523162842."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from pricing_core.arrays import Floats

NEAR = 1e-14
"""How far, as a share, a number moves when R or Excel writes it with 15 digits."""
_SHORT = 13
"""A number of up to this many characters is taken to be meant as it stands."""


def shortest(singles: ArrayLike) -> Floats:
    """For each single-precision number, the shortest decimal that rounds to it."""
    text = pc.cast(pa.array(np.asarray(singles, dtype=np.float32)), pa.string())
    return np.asarray(pc.cast(text, pa.float64()), dtype=np.float64)


def as_meant(numbers: ArrayLike) -> Floats:
    """Doubles, with each long one that is a widened single back at its shortest decimal.

    Each number is judged alone, so that a fit and a single quote agree. A true double is changed
    with a chance of 3 in 10 million, and then by less than 1 part in 10 million.
    """
    values = np.array(numbers, dtype=np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        singles = values.astype(np.float32)
        near = np.flatnonzero(np.abs(values - singles) <= NEAR * np.abs(values))
    if len(near := near[singles[near] != np.rint(singles[near])]):
        meant = shortest(singles[near])
        written = pc.utf8_length(pc.cast(pa.array(np.abs(values[near])), pa.string()))
        widened = (np.asarray(written) > _SHORT) & (meant != singles[near])
        values[near[widened]] = meant[widened]
    return values


def widened(number: float) -> float | None:
    """The other double that `as_meant` reads as this number, if there is one."""
    with np.errstate(over="ignore"):
        single = float(np.float32(number))
    return single if single != number and as_meant([single])[0] == number else None
