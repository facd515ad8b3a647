"""The closure's law of the number in system: the cube of a normal variable, shifted and scaled.

By Wilson and Hilferty's transformation that is very nearly a gamma law, and with no skew it is normal. For a
standard normal `Z` it is `(1 + bend Z)**3`, where `bend` has the sign of the skewness.
"""

from typing import Any

import numpy as np

from ..validation import Array

LEAST_SKEW, MOST_SKEW = -1.0, 3.0


def skewness(variance: Array, third: Array) -> Array:
    """From the variance and the third cumulant. A count that hardly varies is given none."""
    return np.clip((variance > 1e-6) * third / np.maximum(variance, 1e-6) ** 1.5, LEAST_SKEW, MOST_SKEW)


def shape(skew: Any) -> tuple[Any, Any]:
    """The `bend` for a skewness, and the deviation of the cube divided by `3 bend`."""
    bend, spread = skew / 6, 1.0 + 0 * skew
    for _ in range(6):
        square = bend * bend
        spread = np.sqrt(1 + square * (4 + square * 5 / 3))
        bend = skew * spread**3 / (6 + square * (32 + square * 30))
    return bend, spread


def deviations_at(normal: Any, bend: Any, spread: Any) -> Any:
    """How many deviations above its mean the law is at a value of `Z`."""
    return (normal + bend * (normal * normal * (1 + bend * normal / 3) - 1)) / spread


def score_at(z: Any, bend: Any, spread: Any) -> Any:
    """The inverse of `deviations_at`, in a form that does not divide by the bend."""
    rise = z * spread + bend
    root = np.cbrt(1 + 3 * bend * rise)
    return 3 * rise / (1 + root * (1 + root))
