"""Averaging over the gamma multiplier of Polya arrivals."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv, ndtr

from ..laws.polya import Polya
from ..validation import Array

_NEGLIGIBLE = 1e-12


def gauss_rule(law: Polya, points: int) -> tuple[Array, Array]:
    """Multipliers and weights that average any polynomial of degree below `2 * points` exactly."""
    if law.dispersion < _NEGLIGIBLE:
        return np.array([law.level]), np.ones(1)
    k, tau = np.arange(points), law.dispersion
    coupling = np.sqrt(k[1:] * tau * (1 + (k[1:] - 1) * tau))
    nodes, vectors = np.linalg.eigh(np.diag(1 + 2 * k * tau) + np.diag(coupling, -1))
    return law.level * np.maximum(nodes, 0), vectors[0] ** 2


def refined(solved: Array, split: Array, wanted: Array) -> Array:
    """More multipliers: the middle of each gap to `split`, and any end of those `wanted` not yet reached."""
    middles = ((np.sqrt(solved[1:]) + np.sqrt(solved[:-1])) / 2)[split] ** 2
    return np.append(middles, wanted[[0, -1]][[wanted[0] < solved[0], wanted[-1] > solved[-1]]])


@dataclass(frozen=True)
class Mixture:
    """A few multipliers at which to solve, and many over which to average what is interpolated from them.

    In a large system the day's multiplier moves the count by many deviations, so that a mixture of only the
    solved laws would be lumpy.
    """

    solved: Array
    multipliers: Array
    weights: Array

    @classmethod
    def fine(cls, law: Polya, apart: float) -> "Mixture":
        """Enough multipliers for their laws to overlap, all of them to be solved.

        `apart` is about how many deviations the count moves from a usual day to one a deviation busier.
        """
        scores = np.linspace(-5, 5, 1 + 2 * int(np.clip(6 * apart, 10, 120)))
        weights = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
        multipliers = gammainccinv(1 / law.dispersion, ndtr(-scores))
        multipliers *= law.level / (weights @ multipliers)
        return cls(multipliers, multipliers, weights)

    def spread(self, results: Array) -> Array:
        """From one result for each solved multiplier to one for each of the many."""
        if self.solved is self.multipliers:
            return results
        from scipy.interpolate import PchipInterpolator

        endless = np.isinf(results).any(axis=0)
        with np.errstate(over="ignore"):  # it divides by slopes, which may be all but zero
            curve = PchipInterpolator(self.solved, np.where(endless, 0, results))
        return np.where(endless, np.inf, curve(self.multipliers))

    def mean(self, values: Array) -> Array:
        return np.tensordot(self.weights, values, 1)

    def covariance(self, first: Array, second: Array) -> Array:
        """The part of a covariance that is due to the multiplier."""
        with np.errstate(invalid="ignore"):
            spread = self.mean((first - self.mean(first)) * (second - self.mean(second)))
        return np.where(np.isnan(spread), np.inf, spread)
