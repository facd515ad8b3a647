"""Turning what a caller passes into clean arrays, or saying what is wrong with it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..models.errors import InputError
from ..models.validation import non_negative

# For the reader alone: numpy's stubs lose track of element types, as in a weighted bincount.
Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]


def numbers(
    name: str,
    values: ArrayLike,
    *,
    size: int | None = None,
    dimensions: int | None = 1,
    negative: bool = False,
    infinite: bool = False,
    missing: bool = False,
) -> Floats:
    """`values` as floats. Negative, infinite and missing values are refused unless allowed."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "mM":
            raise TypeError("their unit of time is unknown")
        array = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be plain numbers ({error}); convert them first.") from None
    if dimensions not in (None, array.ndim):
        raise InputError(f"{name} must have {dimensions} dimension(s), not the shape {array.shape}.")
    if size is not None and len(array) != size:
        raise InputError(f"{name} has {len(array)} values where {size} are needed; give one for each row.")
    if not missing:
        refuse(name, "missing", array, np.isnan(array))
    if not infinite:
        refuse(name, "infinite", array, np.isinf(array))
    if not negative:
        refuse(name, "negative", array, array < 0)
    return array


def refuse(name: str, fault: str, values: Floats, bad: Flags) -> None:
    """Raise if any value is `bad`, showing the first."""
    if bad.any():
        first = int(bad.argmax())
        raise InputError(
            f"{name} has {int(bad.sum())} {fault} value(s), the first being {values.flat[first]:g} "
            f"at position {first}; correct or remove them."
        )


def flags(name: str, values: ArrayLike | None, size: int) -> Flags:
    """`values` as one true or false for each row; None is all false."""
    if values is None:
        return np.zeros(size, dtype=bool)
    array = np.asarray(values)
    if array.dtype == bool and array.shape == (size,):
        return array
    array = numbers(name, values, size=size)
    refuse(name, "neither true nor false", array, (array != 0) & (array != 1))
    return array == 1


def amount(name: str, value: float) -> float:
    """One finite number, zero or more."""
    return float(non_negative(name, value, 0))


def visit_times(arrival: ArrayLike, departure: ArrayLike) -> tuple[Floats, Floats]:
    """Arrival and departure times of the same visits; an infinite departure is a visit still open."""
    came = numbers("arrival", arrival, negative=True)
    left = numbers("departure", departure, size=len(came), negative=True, infinite=True)
    if not len(came):
        raise InputError("arrival is empty; at least one visit is needed.")
    refuse("departure", "earlier-than-arrival", left, left < came)
    return came, left


def implied_tick(values: Floats) -> float:
    """The tick that zeros are taken to lie under when no resolution is given: the least positive value."""
    return float(values.min(where=values > 0, initial=np.inf)) if values.min() == 0 else 0.0
