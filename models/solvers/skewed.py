"""The closure's law of the number in system: a shifted lognormal, which is normal when it has no skew.

In deviations from its mean it is `(exp(sigma Z - sigma**2 / 2) - 1) / spread`, for a standard normal `Z`.
Both `sigma` and `spread` have the sign of the skewness.
"""

import math
from typing import Any

import numpy as np

from ..compiled import compiled
from ..validation import Array

_LEAST_SKEW, _MOST_SKEW = -1.0, 3.0


def skewness(variance: Any, third: Any) -> Any:
    """From the variance and the third cumulant. A count that hardly varies is given none."""
    skew = (variance > 1e-6) * third / np.maximum(variance, 1e-6) ** 1.5
    return np.minimum(np.maximum(skew, _LEAST_SKEW), _MOST_SKEW)


def _shape(skew: Any, slightest: float) -> tuple[Any, Any]:
    """`spread` and `sigma`, kept from zero, where the formulas would divide by it."""
    spread = np.copysign(np.maximum(2 * np.sinh(np.arcsinh(np.abs(skew) / 2) / 3), slightest), skew)
    return spread, np.copysign(np.sqrt(np.log1p(spread**2)), skew)


def score(z: Array, skew: Array) -> Array:
    """The `Z` at which the law is `z` deviations above its mean."""
    spread, sigma = _shape(skew, 1e-12)
    with np.errstate(divide="ignore"):
        return np.log1p(np.maximum(spread * z, -1)) / sigma + sigma / 2


def deviations_at(normal: float, skew: Array) -> Array:
    """The inverse of `score`."""
    spread, sigma = _shape(skew, 1e-12)
    return np.expm1(sigma * (normal - sigma / 2)) / spread


_one_skewness, _one_shape = compiled(skewness), compiled(_shape)


@compiled
def excess(mean: float, variance: float, third: float, level: float) -> tuple[float, float, float]:
    """For `w = (N - level)+`: its mean, its slope against `N`, and its bend.

    The bend is the covariance of `(N - mean)**2` with what is left of `w` after that slope is taken out.
    """
    spread, sigma = _one_shape(_one_skewness(variance, third), 1e-3)
    deviation = math.sqrt(variance)
    z = (level - mean) / deviation
    if spread * z <= -1:  # the whole law is on one side of the level
        return max(mean - level, 0.0), 1.0 * (z < 0), 0.0
    # Take moments over the side of the level that is away from the mean, so that no digits are lost.
    side, growth = 1.0 if z > 0 else -1.0, 1 + spread**2
    edge = math.log1p(spread * z) / sigma + sigma / 2
    p0, p1 = _tail(side * edge), _tail(side * (edge - sigma))
    p2, p3 = _tail(side * (edge - 2 * sigma)) * growth, _tail(side * (edge - 3 * sigma)) * growth**3
    m1, m2, m3 = (p1 - p0) / spread, (p2 - 2 * p1 + p0) / spread**2, (p3 - 3 * (p2 - p1) - p0) / spread**3
    beyond, slope = side * (m1 - z * p0), side * (m2 - z * m1)
    bend = side * (m3 - z * m2) - beyond - slope * spread * (growth + 2)
    return deviation * (beyond + max(-z, 0.0)), slope + (z <= 0), bend * deviation**3


@compiled
def _tail(z: float) -> float:
    return 0.5 * math.erfc(z / math.sqrt(2))
