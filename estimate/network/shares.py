"""Shares that depend on circumstances, as far as the data can show: the mix of arrivals, and the routes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, softmax

from ..inputs import Floats, Ints

# How many events' worth of faith the prior may have: from almost none to so much that the ratio stays at 1.
STRENGTHS = np.geomspace(0.1, 1e5, 19)
PASSES = 3  # over the effects; they are nearly orthogonal, so few are needed


def shrunk_ratio(observed: Floats, expected: Floats) -> Floats:
    """`observed / expected` in each cell along the first axis, drawn toward 1 as far as chance explains it.

    The ratios have a gamma prior, whose strength is averaged over by its evidence (empirical Bayes).
    """
    strength = STRENGTHS.reshape(-1, *[1] * observed.ndim)
    evidence = gammaln(observed + strength) - gammaln(strength) + strength * np.log(strength)
    evidence -= (observed + strength) * np.log(expected + strength)
    support = softmax(evidence.sum(axis=1, keepdims=True), axis=0)
    return (support * (observed + strength) / (expected + strength)).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Shares:
    """A multinomial model: `base[outcome]`, times `effect[level, outcome]` for each circumstance."""

    base: Floats
    effects: tuple[Floats, ...]

    def at(self, *levels: Ints | int) -> Floats:
        """The shares of the outcomes (the last axis), at one level of each circumstance. Levels broadcast."""
        weights = self.base
        for effect, level in zip(self.effects, levels, strict=True):
            weights = weights * effect[level]
        return weights / weights.sum(axis=-1, keepdims=True)


def fit_shares(
    outcome: Ints, outcomes: int, circumstances: Sequence[tuple[Ints, int]], weights: Floats | None = None
) -> Shares:
    """Fit the shares of `outcomes` outcomes. Each circumstance is a level for each case, and their number.

    An outcome that never happened has no share. Circumstances that explain nothing have no effect.
    For example, `fit_shares(next_stage, 4, [(category, 3), (hour, 24)]).at(0, 9)`.
    """
    sizes = [size for _, size in circumstances]
    cells, cell = np.unique(
        np.ravel_multi_index([codes for codes, _ in circumstances], sizes), return_inverse=True
    )
    levels = np.unravel_index(cells, sizes)
    counts = np.bincount(cell * outcomes + outcome, weights, len(cells) * outcomes).reshape(-1, outcomes)
    cases, totals = counts.sum(axis=1, keepdims=True), counts.sum(axis=0)
    base, effects = totals / totals.sum(), [np.ones((size, outcomes)) for size in sizes]

    def expected() -> Floats:
        return cases * Shares(base, tuple(effects)).at(*levels)

    for _ in range(PASSES):
        for effect, level in zip(effects, levels, strict=True):
            member = (level == np.arange(len(effect))[:, None]).astype(float)
            effect[:] = shrunk_ratio(member @ counts, member @ expected() / effect)
        base = base * totals / np.maximum(expected().sum(axis=0), 1e-300)
    return Shares(base, tuple(effects))
