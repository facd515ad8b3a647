"""Predictive distributions: one shape for every measure, with a row for each time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...models.laws.counts import count_cdf, count_quantiles
from ...models.validation import Array

FINE_LEVELS = (np.arange(200) + 0.5) / 200  # at which a law that is known by its quantiles is looked up


@dataclass(frozen=True, eq=False)
class Predictive:
    """`quantiles` takes levels, and gives a table of times by levels."""

    mean: Array
    quantiles: Callable[[Array], Array]

    @classmethod
    def of_sample(cls, values: Array, usable: Array | None = None) -> "Predictive":
        """From replications (rows), of which only the `usable` count. With none, the value is 0."""
        usable = np.ones(values.shape, bool) if usable is None else usable
        ordered, size = np.sort(np.where(usable, values, np.inf).T), np.maximum(usable.sum(axis=0), 1)
        ordered[~usable.any(axis=0)] = 0

        def quantiles(levels: Array) -> Array:
            return np.take_along_axis(ordered, (levels * size[:, None]).astype(np.int64), axis=1)

        return cls(values.sum(axis=0, where=usable) / size, quantiles)

    @classmethod
    def of_ratio(cls, totals: Array, people: Array) -> "Predictive":
        """An average over people, by replication (rows). Its mean is per person: busy days count more."""
        by_replication = cls.of_sample(totals / np.maximum(people, 1), people > 0)
        return cls(totals.sum(axis=0) / np.maximum(people.sum(axis=0), 1), by_replication.quantiles)

    def cdf(self, values: Array) -> Array:
        """The chance of no more than each value, in a table with a row for each time."""
        return (self.quantiles(FINE_LEVELS)[:, None] <= values[..., None]).mean(axis=-1)

    def chance_over(self, values: Array | float) -> Array:
        """The chance of more than the value at each time."""
        return np.clip(1 - self.cdf(np.broadcast_to(values, self.mean.shape)[:, None] * 1.0)[:, 0], 0, 1)


@dataclass(frozen=True, eq=False, init=False)
class Count(Predictive):
    """A whole number whose distribution function is known, far into its tails."""

    variance: Array
    _cdf: Callable[[Array], Array]

    def __init__(self, mean: Array, variance: Array, cdf: Callable[[Array], Array] | None = None) -> None:
        """Without a `cdf` it is negative binomial, or binomial where the variance is below the mean."""
        if not np.isfinite(mean + variance).all():  # or it would pass for a count
            raise FloatingPointError("The forecast's mean or variance is not a number.")
        known = cdf or (lambda counts: count_cdf(counts, mean[:, None], variance[:, None]))
        # The methods of a backtest share some laws, and ask each for the same levels.
        found = lru_cache(2)(lambda *levels: count_quantiles(known, np.array(levels), mean, variance))
        super().__init__(mean, lambda levels: found(*levels).copy())
        object.__setattr__(self, "variance", variance)
        object.__setattr__(self, "_cdf", known)

    @classmethod
    def of_table(cls, chances: Array, first: int = 0, width: int = 1) -> "Count":
        """From chances (times by columns), each spread evenly over `width` counts around its own."""
        states, table = first + width * np.arange(chances.shape[1]), np.cumsum(chances, axis=1)
        chances, table = chances / table[:, -1:], np.pad(table / table[:, -1:], ((0, 0), (1, 0)))
        mean = chances @ states

        def cdf(counts: Array) -> Array:
            place = np.clip((counts - first + 0.5) / width + 0.5, 0, table.shape[1] - 1)
            below, above = (
                np.take_along_axis(table, side(place).astype(np.int64), 1) for side in (np.floor, np.ceil)
            )
            return np.where(counts < 0, 0, below + place % 1 * (above - below))

        return cls(mean, (chances * (states - mean[:, None]) ** 2).sum(axis=1), cdf)

    @classmethod
    def mixture(cls, parts: Sequence[tuple[float, "Count"]]) -> "Count":
        """One of the laws, chosen with its weight."""
        mean = np.sum([weight * law.mean for weight, law in parts], axis=0)
        variance = np.sum([weight * (law.variance + (law.mean - mean) ** 2) for weight, law in parts], axis=0)
        return cls(
            mean, variance, lambda counts: np.sum([weight * law.cdf(counts) for weight, law in parts], axis=0)
        )

    def cdf(self, values: Array) -> Array:
        """The chance of no more than each count, in a table with a row for each time."""
        return self._cdf(values)

    def rescaled(self, mean: Array, variance: Array) -> "Count":
        """The same shape with another mean and variance."""
        stretch = np.sqrt((self.variance + 1e-9) / (variance + 1e-9))[:, None]

        def cdf(counts: Array) -> Array:
            place = np.clip((counts + 0.5 - mean[:, None]) * stretch + self.mean[:, None] - 0.5, -1, 1e12)
            below = self.cdf(np.floor(place))
            return np.where(counts < 0, 0, below + place % 1 * (self.cdf(np.ceil(place)) - below))

        return Count(mean, variance, cdf)
