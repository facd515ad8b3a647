"""Laws of a count that are given by a mean and a variance, and quantiles of any law of a count."""

from collections.abc import Callable

import numpy as np
from scipy.special import betainc, ndtri

from ..validation import Array


def count_cdf(counts: Array, mean: Array, variance: Array) -> Array:
    """P(N <= counts) for a negative binomial law, or a binomial one where the variance is below the mean."""
    mean = np.maximum(mean, 1e-12)
    ratio = variance / mean
    wide = ratio >= 1
    # Both tend to the Poisson law as the ratio nears 1.
    ratio = np.where(wide, np.maximum(ratio, 1 + 1e-6), np.clip(ratio, 1e-9, 1 - 1e-6))
    size = np.where(wide, mean / (ratio - 1), mean / (1 - ratio) - counts)
    counts, size, chance = np.broadcast_arrays(counts, size, np.where(wide, 1 / ratio, ratio))
    cdf, inside = np.where(counts < 0, 0.0, 1.0), (counts >= 0) & (size > 0)
    cdf[inside] = betainc(np.maximum(size[inside], 1e-12), counts[inside] + 1, chance[inside])
    return cdf


def count_quantiles(cdf: Callable[[Array], Array], levels: Array, mean: Array, variance: Array) -> Array:
    """The smallest counts at which `cdf` reaches the levels, with a row for each mean and variance."""
    # Step out from a normal law's quantile in ever longer strides until the answer is bracketed, then halve.
    probe = np.maximum(np.round(mean[:, None] + np.sqrt(variance)[:, None] * ndtri(levels)), 0)
    low, high = np.full(probe.shape, -1.0), np.full(probe.shape, np.inf)
    for stride in 2.0 ** np.arange(100):
        if not (unsettled := high - low > 1).any():
            break
        reached = cdf(np.where(unsettled, probe, -1.0)) >= levels  # below zero, a law has nothing to work out
        low, high = np.where(unsettled & ~reached, probe, low), np.where(unsettled & reached, probe, high)
        middle = np.ceil((low + high) / 2)
        probe = np.where(reached, np.maximum(high - stride, middle), np.minimum(low + stride, middle))
    return high
