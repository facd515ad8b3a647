"""The law of the number in system at each report time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import ndtr

from .. import validation as check
from ..validation import Array
from .skewed import deviations_at, score_at, shape

_CHUNK_CELLS = 100_000


class Counts(Protocol):
    def pmf(self) -> Array: ...

    def cdf(self, counts: Array) -> Array: ...

    def quantiles(self, levels: Array) -> Array: ...


def check_table(times: int, counts: float) -> None:
    check.within_limit("cells of times by counts", times * counts, check.MOST_CELLS, "ask for fewer times")


@dataclass(frozen=True)
class CountTable:
    """Probabilities of 0, 1, 2, ...: one row a time."""

    table: Array

    def pmf(self) -> Array:
        return self.table.copy()

    def cdf(self, counts: Array) -> Array:
        places = np.clip(counts, 0, self.table.shape[1] - 1).astype(np.int64)
        return np.where(counts < 0, 0.0, np.take_along_axis(self._cumulative, places, axis=1))

    def quantiles(self, levels: Array) -> Array:
        reached = np.maximum(levels - 1e-12, 1e-300)  # a cdf that equals a level may round to just below it
        return np.array([np.searchsorted(row, reached) for row in self._cumulative])

    @cached_property
    def _cumulative(self) -> Array:
        totals = np.cumsum(self.table, axis=1)
        return totals / totals[:, -1:]

    def moment(self, power: int, about: Array | float = 0.0) -> Array:
        return np.sum(self.table * (np.arange(self.table.shape[1]) - np.c_[about]) ** power, axis=1)

    def at_least(self, counts: Array) -> Array:
        return np.minimum(
            np.sum(self.table, axis=1, where=np.arange(self.table.shape[1]) >= counts[:, None]), 1
        )


@dataclass(frozen=True)
class RoundedNormals:
    """A mixture of skewed normal laws, rounded to whole numbers and cut off at zero: components by times."""

    weights: Array
    means: Array
    deviations: Array
    skews: Array

    def pmf(self) -> Array:
        top = int(self.quantiles(np.array([1.0])).max())
        check_table(self.means.shape[1], top + 1)
        return np.diff(self.cdf(np.arange(top + 1.0)[None]), axis=1, prepend=0)

    def quantiles(self, levels: Array) -> Array:
        levels = np.clip(levels, 1e-12, 1 - 1e-12)
        highest = self.means + deviations_at(8, *self._shapes) * self.deviations
        high = np.ceil(highest.max(axis=0))[:, None] + np.zeros(len(levels))
        low = np.full(high.shape, -1.0)
        while (wide := high - low > 1).any():
            middle = np.floor((low + high) / 2)
            reached = self.cdf(middle) >= levels
            low, high = np.where(reached, low, middle), np.where(reached & wide, middle, high)
        return high.astype(np.int64)

    def cdf(self, counts: Array) -> Array:
        return np.where(counts < 0, 0.0, self._sides(np.floor(counts), 1))

    def at_least(self, counts: Array) -> Array:
        return np.minimum(self._sides(counts[:, None] - 1, -1)[:, 0], 1)

    @cached_property
    def _shapes(self) -> tuple[Array, Array]:
        return shape(self.skews)

    def _sides(self, counts: Array, side: int) -> Array:
        """The chance of at most each count, or with `side` -1, of more."""
        total = np.zeros((self.means.shape[1], counts.shape[1]))
        chunk = max(_CHUNK_CELLS // total.size, 1)
        for first in range(0, len(self.means), chunk):
            weights, means, deviations, bends, spreads = (
                part[first : first + chunk, :, None]
                for part in (self.weights, self.means, self.deviations, *self._shapes)
            )
            z = np.minimum((counts + 0.5 - means) / np.maximum(deviations, 1e-12), 1e30)
            total += np.sum(
                weights * ndtr(side * (score_at(z, bends, spreads) if bends.any() else z)), axis=0
            )
        return total / self.weights.sum(axis=0)[:, None]
