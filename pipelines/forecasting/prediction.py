"""What any method predicts, in one shape."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...models.laws.counts import count_quantiles
from ...models.solvers.solution import Solution
from ...models.validation import Array
from .scoring import LEVELS, QUANTILES


@dataclass(frozen=True, eq=False)
class Prediction:
    """Every array has an entry for the as-of time, and one for the end of each step."""

    mean: Array
    variance: Array
    cdf: Callable[[Array], Array]  # of the number present, at a table of counts with a row for each time
    arrived: Array  # running totals
    abandoned: Array
    p_delay: Array
    wait: Callable[[], Array]  # on demand, since for some solvers it is most of the work
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_solution(cls, solution: Solution) -> "Prediction":
        """The prediction of one of the solvers."""
        table = np.cumsum(np.pad(solution.distribution(), ((0, 0), (1, 0))), axis=1)
        table /= table[:, -1:]

        def cdf(counts: Array) -> Array:
            return np.take_along_axis(
                table, np.clip(counts + 1, 0, table.shape[1] - 1).astype(np.int64), axis=1
            )

        totals = solution.arrivals, solution.abandoned
        return cls(
            solution.mean,
            solution.variance,
            cdf,
            *totals,
            solution.p_delay,
            lambda: solution.wait_mean,
            solution.warnings,
        )

    def mixed(self, finite: "Prediction", share: float) -> "Prediction":
        """The number present from both models, and the waiting from the one that has a queue."""
        mean = self.mean + share * (finite.mean - self.mean)
        variance = self.variance + share * (finite.variance - self.variance)
        variance += share * (1 - share) * (finite.mean - self.mean) ** 2

        def cdf(counts: Array) -> Array:
            return (1 - share) * self.cdf(counts) + share * finite.cdf(counts)

        return replace(finite, mean=mean, variance=variance, cdf=cdf, arrived=self.arrived)

    def under(self, ceiling: float) -> "Prediction":
        """The number present in a system that nine times in ten does not let it pass `ceiling`."""
        if np.isinf(ceiling):
            return self
        held = np.minimum(self.quantiles((np.arange(50) + 0.5) / 50), ceiling)

        def cdf(counts: Array) -> Array:
            return np.where(counts >= ceiling, 0.9 + 0.1 * self.cdf(counts), self.cdf(counts))

        mean = 0.9 * held.mean(axis=1) + 0.1 * self.mean
        variance = 0.9 * held.var(axis=1) + 0.1 * self.variance + 0.09 * (held.mean(axis=1) - self.mean) ** 2
        return replace(self, mean=mean, variance=variance, cdf=cdf)

    def quantiles(self, levels: Array = LEVELS) -> Array:
        """Whole numbers: times by levels."""
        if not np.isfinite(self.mean + self.variance).all():  # or it would pass for a count
            raise FloatingPointError("The forecast's mean or variance is not a number.")
        return count_quantiles(self.cdf, levels, self.mean + 2 * np.sqrt(self.variance))

    def chance_over(self, counts: Array | float) -> Array:
        """The chance that more than so many are present."""
        return np.clip(1 - self.cdf(np.broadcast_to(counts, self.mean.shape)[:, None] * 1.0)[:, 0], 0, 1)

    def columns(self, *, waits: bool = True) -> dict[str, np.ndarray]:
        """The columns of a forecast table, with a row for each step."""
        return {
            "mean": self.mean[1:],
            "sd": np.sqrt(self.variance[1:]),
            **dict(zip(QUANTILES, self.quantiles()[1:].astype(np.int64).T, strict=True)),
            "arrivals": np.diff(self.arrived),
            "abandoned": np.diff(self.abandoned),
            "p_delay": self.p_delay[1:],
        } | ({"wait_mean_seconds": self.wait()[1:]} if waits else {})
