"""Tests whose yardstick is repetition: simulated copies of a curve, or batches of a series."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .arrivals import Evidence

MOST_OVERLAP = 0.8  # of neighbouring errors; beyond it they are a pattern that the model lacks, not noise


@dataclass(frozen=True, eq=False)
class Envelope:
    """An observed curve among curves simulated from a model (replications x points; NaN where unvisited)."""

    observed: np.ndarray
    simulated: np.ndarray

    @cached_property
    def expected(self) -> np.ndarray:
        """The mean simulated curve; NaN at points that too few replications reached."""
        return np.where(self._judged, np.nansum(self.simulated, axis=0) / self._copies, np.nan)

    def band(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Limits that a sound curve leaves, at any of its points, with a chance of at most `level`."""
        reach = -special.stdtrit(self._copies - 1, level / 2 / max(self._judged.sum(), 1)) * self._spread
        return self.expected - reach, self.expected + reach

    def test(self, effect: float) -> Evidence:
        """The largest deviation in standard errors. Its p-value is under a level when it leaves that band."""
        if not self._judged.any():
            return Evidence(0.0, 1.0, effect)
        deviation = self._deviation[self._judged]
        chance = 2 * special.stdtr(self._copies[self._judged] - 1, -deviation).min()
        return Evidence(float(deviation.max()), float(min(chance * deviation.size, 1)), effect)

    @property
    def furthest(self) -> int:
        """The point with the largest deviation."""
        return int(self._deviation.argmax())

    def relative_gap(self, weights: np.ndarray) -> float:
        """The weighted mean distance from the expected curve, over that curve's weighted mean."""
        weights, observed, expected = (x[self._judged] for x in (weights, self.observed, self.expected))
        return float(weights @ np.abs(observed - expected) / max(weights @ expected, 1e-300))

    @cached_property
    def _deviation(self) -> np.ndarray:
        return np.where(self._judged, np.abs(self.observed - self.expected) / self._spread, 0.0)

    @cached_property
    def _copies(self) -> np.ndarray:
        return np.maximum(np.isfinite(self.simulated).sum(axis=0), 2)

    @cached_property
    def _judged(self) -> np.ndarray:
        return np.isfinite(self.observed) & (self._copies > max(len(self.simulated) / 2, 2))

    @cached_property
    def _spread(self) -> np.ndarray:
        variance = np.nansum((self.simulated - self.expected) ** 2, axis=0) / (self._copies - 1)
        return np.maximum(np.sqrt(variance * (1 + 1 / self._copies)), 1e-12)


def share_below(flags: np.ndarray, batch: np.ndarray, target: float) -> Evidence:
    """One-sided t test of a share, with batches as the independent units. Effect: the shortfall."""
    _, batch = np.unique(batch, return_inverse=True)
    share, batches = float(flags.mean()), int(batch.max()) + 1
    if batches < 2:
        return Evidence(share, 1.0, max(target - share, 0.0))
    clustered = (np.bincount(batch, flags - share) ** 2).sum() * batches / (batches - 1) / flags.size**2
    error = np.sqrt(max(clustered, target * (1 - target) / flags.size))
    return Evidence(
        share, float(special.stdtr(batches - 1, (share - target) / error)), max(target - share, 0.0)
    )


def group_gaps(observed: np.ndarray, expected: np.ndarray, group: np.ndarray) -> tuple[Evidence, int]:
    """t tests of totals against their expected values in each group, and the group that is furthest out.

    Effect: the groups' gaps over the lesser of the two grand totals.
    """
    size, gaps = np.bincount(group), np.sqrt(observed) - np.sqrt(expected)  # roots even out the noise
    mean = np.bincount(group, gaps) / np.maximum(size, 1)
    freedom = max(np.count_nonzero(observed + expected) - np.count_nonzero(mean), 1)
    # A backlog carries over, so neighbours in time (the order given) are less evidence than they seem.
    residuals = gaps - mean[group]
    overlap = float(
        np.clip(residuals[1:] @ residuals[:-1] / max(residuals @ residuals, 1e-300), 0, MOST_OVERLAP)
    )
    error = (
        np.sqrt(residuals @ residuals / freedom / np.maximum(size, 1) * (1 + overlap) / (1 - overlap)) + 1e-12
    )
    largest, apart = float(np.abs(mean / error).max()), np.abs(np.bincount(group, observed - expected))
    effect = float(apart.sum() / max(min(observed.sum(), expected.sum()), 1e-3 * observed.sum(), 1e-12))
    return Evidence(largest, min(2 * len(size) * float(special.stdtr(freedom, -largest)), 1), effect), int(
        apart.argmax()
    )
