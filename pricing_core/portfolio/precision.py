"""Recovers numbers that passed through single precision, where 1.3 is 1.2999999523162842."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from pricing_core.arrays import Floats

NEAR = 1e-14
"""A bound on the relative error of a number that R or Excel has written with 15 digits."""
_SHORT = 13
"""A number of up to this many characters is taken to be meant as it stands."""


def shortest(singles: ArrayLike) -> Floats:
    """For each single-precision number, the shortest decimal that rounds to it."""
    text = pc.cast(pa.array(np.asarray(singles, dtype=np.float32)), pa.string())
    return np.asarray(pc.cast(text, pa.float64()), dtype=np.float64)


def as_meant(numbers: ArrayLike) -> Floats:
    """Restore the doubles that were widened from single precision: 1.2999999523162842 becomes 1.3.

    A number is restored, to its `shortest` decimal, if it lies within `NEAR` of a single that is
    not whole, and takes more than 13 characters to write. Each number is judged alone, so that a
    fit and a single quote agree. A true double is changed with a chance of 3 in 10 million, and
    then by less than 1 part in 10 million.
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
    """The double that `number` becomes by way of single precision: 1.2999999523162842 for 1.3.

    Returns None if that is the number itself, or if `as_meant` would not restore it.
    """
    with np.errstate(over="ignore"):
        single = float(np.float32(number))
    return single if single != number and as_meant([single])[0] == number else None
