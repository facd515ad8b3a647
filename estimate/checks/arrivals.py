"""Tests of whether arrivals are Poisson: within pieces of time, from day to day, and from gap to gap.

Times are on the clock of the expected number of arrivals, on which a Poisson process has rate one.
"""

from typing import NamedTuple

import numpy as np
from scipy import special


class Evidence(NamedTuple):
    """How surely an assumption is broken (the p-value), and by how much (the effect)."""

    statistic: float
    p_value: float
    effect: float


def conditional_uniform(positions: np.ndarray) -> Evidence:
    """Kolmogorov-Smirnov test that positions in their pieces, 0 to 1, are uniform. Effect: the distance."""
    ordered, size = np.sort(positions), positions.size
    distance = float(np.abs(ordered - (np.arange(size) + 0.5) / size).max() + 0.5 / size)
    return Evidence(distance, float(special.kolmogorov(np.sqrt(size) * distance)), distance)


def lewis(positions: np.ndarray, piece: np.ndarray) -> Evidence:
    """The same test after Durbin's transformation of each piece, which exposes non-exponential gaps."""
    labels = np.unique(piece)
    owner = np.concatenate([piece, labels])
    points = np.concatenate([positions, np.ones(labels.size)])  # each piece closes with a gap up to its end
    order = np.lexsort((points, owner))
    owner, points = owner[order], points[order]
    first, after = np.searchsorted(owner, owner), np.searchsorted(owner, owner, side="right")
    index = np.arange(owner.size)
    gaps = np.where(index == first, points, np.diff(points, prepend=0.0))
    gaps = gaps[np.lexsort((gaps, owner))]
    before = np.cumsum(gaps) - gaps
    transformed = before - before[first] + (after - index) * gaps
    return conditional_uniform(transformed[index < after - 1])


def bunching(positions: np.ndarray, piece: np.ndarray, parts: int = 6) -> Evidence:
    """Variance of counts in equal parts of each piece, over Poisson's. Effect: how far that is from one.

    Unlike the gaps, these counts survive rounding that is coarser than the gaps.
    """
    _, row = np.unique(piece, return_inverse=True)
    cell = row * parts + np.minimum((positions * parts).astype(int), parts - 1)
    counts = np.bincount(cell, minlength=(row.max() + 1) * parts).reshape(-1, parts)
    counts = counts[counts.sum(axis=1) > 1]
    if not counts.size:
        return Evidence(1.0, 1.0, 0.0)
    expected = counts.mean(axis=1, keepdims=True)
    pearson, freedom = float(((counts - expected) ** 2 / expected).sum()), len(counts) * (parts - 1)
    above = float(special.chdtrc(freedom, pearson))
    ratio = max(pearson / freedom, 0.01)
    return Evidence(ratio, 2 * min(above, 1 - above), max(ratio, 1 / ratio) - 1)


def overdispersion(counts: np.ndarray, expected: np.ndarray, kind: np.ndarray) -> Evidence:
    """Do counts vary more than Poisson's, with a free level for each kind of day?

    Statistic: their variance over Poisson's. Effect: the standard deviation of a day's level, about one.
    """
    _, kind = np.unique(kind, return_inverse=True)
    expected = expected * (np.bincount(kind, counts) / np.bincount(kind, expected))[kind]
    usable = (expected > 0) & (np.bincount(kind)[kind] > 1)
    counts, expected = counts[usable], expected[usable]
    freedom = counts.size - np.unique(kind[usable]).size
    if freedom < 1:
        return Evidence(1.0, 1.0, 0.0)
    ratio = float(((counts - expected) ** 2 / expected).sum() / freedom)
    widening = 1 + np.mean(1 / expected) / 2  # Pearson's statistic has a wider law at small counts
    p_value = float(special.chdtrc(freedom / widening, ratio * freedom / widening))
    return Evidence(ratio, p_value, float(np.sqrt(max(ratio - 1, 0) / expected.mean())))


def gap_correlation(times: np.ndarray, day: np.ndarray, lags: int = 10) -> Evidence:
    """Box-Pierce test on the gaps within each day, for sorted times.

    Statistic: the correlation furthest from zero among the first lags. Effect: its size. Each day is
    scaled to its own mean gap, so that busy and quiet days do not pass for correlation.
    """
    within = day[1:] == day[:-1]
    _, day = np.unique(day[1:][within], return_inverse=True)
    gaps, size = np.diff(times)[within], np.bincount(day)
    # A bounded score, so that one long silence does not decide the test.
    score = np.exp(-gaps / np.maximum(np.bincount(day, gaps) / size, 1e-300)[day])
    score -= (np.bincount(day, score) / size)[day]
    spread = np.bincount(day, score**2) / size
    bias = (spread / np.maximum(size - 1, 1))[day]  # centring a day makes its pairs a little negative
    correlations, chi_square = [], 0.0
    for lag in range(1, lags + 1):
        paired = day[lag:] == day[:-lag]
        scale = spread[day[lag:]][paired]
        if scale.size < 30 or not scale.any():
            break
        total = (score[lag:] * score[:-lag] + bias[lag:])[paired].sum()
        correlations.append(float(total / scale.sum()))
        chi_square += total**2 / (scale**2).sum()
    if not correlations:
        return Evidence(0.0, 1.0, 0.0)
    largest = max(correlations, key=abs)
    return Evidence(largest, float(special.chdtrc(len(correlations), chi_square)), abs(largest))
