"""Laws of a count that are given by a mean and a variance, and quantiles of any law of a count."""

from collections.abc import Callable

import numpy as np
from scipy.special import betainc

from ..validation import Array


def count_cdf(counts: Array, mean: Array, variance: Array) -> Array:
    """P(N <= counts) for a negative binomial law, or a binomial one where the variance is below the mean."""
    mean = np.maximum(mean, 1e-12)
    ratio = variance / mean
    wide = ratio >= 1
    # Both tend to the Poisson law as the ratio nears 1.
    ratio = np.where(wide, np.maximum(ratio, 1 + 1e-6), np.clip(ratio, 1e-9, 1 - 1e-6))
    size = np.where(wide, mean / (ratio - 1), mean / (1 - ratio) - counts)
    inside = betainc(np.maximum(size, 1e-12), np.maximum(counts, 0) + 1, np.where(wide, 1 / ratio, ratio))
    return np.where(counts < 0, 0.0, np.where(size > 0, inside, 1.0))


def count_quantiles(cdf: Callable[[Array], Array], levels: Array, guess: Array) -> Array:
    """The smallest counts at which `cdf` reaches the levels, with a row for each `guess` at their size."""
    high = np.ceil(guess)[:, None] + np.ones(len(levels))
    for _ in range(40):
        if not (short := cdf(high) < levels).any():
            break
        high = np.where(short, 2 * high, high)
    low = np.full(high.shape, -1.0)
    while (wide := high - low > 1).any():
        middle = np.floor((low + high) / 2)
        reached = cdf(middle) >= levels
        low, high = np.where(reached, low, middle), np.where(reached & wide, middle, high)
    return high
