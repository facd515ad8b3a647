"""Checks on the numbers that describe a model, and the limits on its size."""

import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Array = NDArray[Any]
# Constants are passed as np.int64, since numba compiles a function anew for each literal.
Index = int | np.int64

MOST_PHASES = 200
MOST_TIMES = 100_000
MOST_PIECES = 2_000_000
MOST_CELLS = 100_000_000  # of any one table of numbers, such as times by counts


def numbers(name: str, values: Any, dimensions: int | None = None, *, infinite: bool = False) -> Array:
    """A read-only copy as floats, none missing. A lone number counts as a list of one."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = np.array(array, dtype=float, ndmin=int(dimensions == 1), order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be given as plain numbers, not {values!r:.60}.") from None
    if dimensions is not None and array.ndim != dimensions:
        shape = ("one number", "a list of numbers", "a matrix")[dimensions]
        raise InputError(f"{name} must be {shape}, not an array of shape {array.shape}.")
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        raise InputError(f"{name} holds {array[bad][0]}; give {'' if infinite else 'finite '}numbers only.")
    array.flags.writeable = False
    return array


def non_negative(name: str, values: Any, dimensions: int | None = None, *, infinite: bool = False) -> Array:
    array = numbers(name, values, dimensions, infinite=infinite)
    if (array < 0).any():
        raise InputError(f"{name} must be zero or more, not {array.min():g}.")
    return array


def positive(name: str, values: Any, dimensions: int | None = 0) -> Array:
    array = numbers(name, values, dimensions)
    if (array <= 0).any():
        raise InputError(f"{name} must be above zero, not {array.min():g}.")
    return array


def probabilities(name: str, values: Any, dimensions: int | None = None) -> Array:
    array = numbers(name, values, dimensions)
    bad = (array < 0) | (array > 1)
    if bad.any():
        raise InputError(f"{name} must lie between 0 and 1, not {array[bad][0]:g}.")
    return array


def shares(name: str, values: Any, dimensions: int) -> Array:
    """Probabilities whose rows sum to 1, with rounding errors taken out."""
    array = numbers(name, values, dimensions)
    array = non_negative(name, np.where(abs(array) < 1e-12, abs(array), array))
    totals = array.sum(axis=-1, keepdims=True)
    bad = abs(totals - 1) > 1e-6
    if bad.any():
        raise InputError(f"{name} must sum to 1, not {totals[bad][0]:.8g}.")
    return array if np.all(abs(totals - 1) < 1e-14) else numbers(name, array / totals)


def whole(name: str, value: Any, least: int = 0, most: float = np.inf) -> int:
    try:
        number = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)  # pyright: ignore[reportArgumentType]
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r:.60}.") from None
    if not least <= number <= most:
        bound = f"at least {least}" if number < least else f"at most {most:,.0f}"
        raise InputError(f"{name} must be {bound}, not {number:,}.")
    return number


def within_limit(what: str, size: float, limit: float, remedy: str) -> None:
    if size > limit:
        raise InputError(f"This needs {size:,.0f} {what}, over the limit of {limit:,.0f}; {remedy}.")


def rate_matrix(name: str, values: Any) -> Array:
    """A square matrix of rates between phases, whose rows sum to zero or less."""
    matrix = numbers(name, values, 2)
    if matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} must be a square matrix, not of shape {matrix.shape}.")
    within_limit("phases", len(matrix), MOST_PHASES, "use a lower order")
    leaving = -np.diag(matrix)
    if (leaving <= 0).any():
        raise InputError(f"The diagonal of {name} must be negative, not {-leaving.min() + 0:g}.")
    non_negative(f"Off its diagonal, {name}", matrix + np.diag(leaving))
    totals = matrix.sum(axis=1)
    if (totals > 1e-8 * leaving).any():
        raise InputError(f"Each row of {name} must sum to zero or less, not {totals.max():g}.")
    return matrix
