"""Generalized Polya arrivals: a Poisson process whose whole day is busy or quiet by chance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import validation as check
from ..errors import InputError
from ..validation import Array
from .schedule import Schedule, checked


@dataclass(frozen=True)
class Polya:
    """Poisson arrivals at `rate`, times one gamma multiplier that holds for the whole path.

    The multiplier has mean `level` (1 until `updated`) and squared coefficient of variation `dispersion`
    (0 is Poisson). In a `Queue`, the queue's `arrival_rate` takes the place of `rate`.
    """

    dispersion: float
    rate: float | Schedule = 1.0
    level: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "dispersion", float(check.non_negative("dispersion", self.dispersion, 0)))
        object.__setattr__(self, "level", float(check.positive("level", self.level)))
        object.__setattr__(self, "rate", _stepwise("rate", self.rate))

    @classmethod
    def from_intensity(cls, kappa: float | Schedule, gamma: float, beta: float) -> "Polya":
        """The process with intensity `(gamma N(t) + beta) kappa(t)`, for a constant or stepwise `kappa`.

        Its mean rate, `beta kappa(t) exp(gamma K(t))` with `K` the integral of `kappa`, grows between steps.
        """
        gamma, beta = float(check.non_negative("gamma", gamma, 0)), float(check.positive("beta", beta))
        return cls(gamma / beta, _GrowingRate(_as_schedule(_stepwise("kappa", kappa)), gamma, beta))  # pyright: ignore[reportArgumentType]

    @property
    def beta(self) -> float:
        """Not identified by the process: by convention the mean rate, over a period or the listed steps."""
        rate = self._rate
        if isinstance(rate, _GrowingRate):
            return self.level * rate.beta
        first, last = rate.starts[0], rate.starts[-1]
        # The last step has no end, so it counts as long as the others on average.
        span = rate.period or ((last - first) * len(rate.starts) / max(len(rate.starts) - 1, 1)) or 1.0
        return self.level * float(rate.integral(first + span) - rate.integral(first)) / span

    @property
    def gamma(self) -> float:
        """How much each arrival adds to the intensity, in units of `kappa`."""
        return self.dispersion * self.beta

    def kappa(self, times: ArrayLike) -> Any:
        """The time factor of the intensity `(gamma N(t) + beta) kappa(t)`."""
        return self.level * self._rate(times) / (self.beta + self.gamma * self.mean(times))

    def mean(self, times: ArrayLike) -> Any:
        """The expected number of arrivals from time 0 to each time."""
        return self.level * self._rate.integral(check.non_negative("times", times))

    def rates_between(self, start: float, end: float) -> Array:
        """The mean rate at `start`, and after each change before `end`."""
        rate = self._rate
        if isinstance(rate, Schedule):
            return self.level * rate(np.append(start, rate.changes(start, end)))
        return self.level * rate(np.concatenate([[start], rate.kappa.changes(start, end), [end]]))

    def variance(self, times: ArrayLike) -> Any:
        """The variance of the number of arrivals by each time."""
        return self.covariance(times, times)

    def covariance(self, s: ArrayLike, t: ArrayLike) -> Any:
        """The covariance of the numbers of arrivals by `s` and by `t`."""
        return self.mean(np.minimum(s, t)) * (1 + self.dispersion * self.mean(np.maximum(s, t)))

    def pmf(self, counts: ArrayLike, time: float) -> Any:
        """The chance of each number of arrivals by `time`: negative binomial."""
        from scipy import stats

        mean = self.mean(time)
        if self.dispersion * mean < 1e-9:
            return stats.poisson.pmf(counts, mean)
        return stats.nbinom.pmf(counts, 1 / self.dispersion, 1 / (1 + self.dispersion * mean))

    def updated(
        self, arrivals: float, *, time: float | None = None, expected: float | None = None
    ) -> "Polya":
        """The law of the rest of the path, after seeing `arrivals` by `time`. The clock is not reset.

        In place of `time`, give the number `expected` so far at a multiplier of 1.
        """
        if (time is None) == (expected is None):
            raise InputError("Give either time or expected to say how much of the day has been seen.")
        seen = float(check.non_negative("arrivals", arrivals, 0))
        due = self.level * check.non_negative("expected", expected, 0) if time is None else self.mean(time)
        growth = 1 + self.dispersion * seen
        return Polya(
            self.dispersion / growth, self.rate, self.level * growth / (1 + self.dispersion * float(due))
        )

    def multipliers(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        """Draws of the multiplier, one for each path."""
        size = check.whole("size", size, 0, check.MOST_CELLS)
        if self.dispersion < 1e-30:
            return np.full(size, self.level)
        return np.random.default_rng(rng).gamma(1 / self.dispersion, self.level * self.dispersion, size)

    def sample_counts(
        self, edges: ArrayLike, days: int, rng: np.random.Generator | int | None = None
    ) -> Array:
        """Arrivals between successive `edges` on independent days: days by intervals."""
        rng, edges = np.random.default_rng(rng), check.non_negative("edges", edges, 1)
        check.non_negative("Each step between edges", np.diff(edges))
        check.within_limit(
            "counts", check.whole("days", days) * len(edges), check.MOST_CELLS, "ask for fewer"
        )
        expected = np.maximum(np.diff(self._rate.integral(edges)), 0)
        return rng.poisson(np.outer(self.multipliers(days, rng), expected))

    def sample(self, until: float, rng: np.random.Generator | int | None = None) -> Array:
        """The arrival times of one path from 0 to `until`."""
        rng, until = np.random.default_rng(rng), float(check.non_negative("until", until, 0))
        total = self._rate.integral(until)
        expected = self.multipliers(1, rng)[0] * total
        check.within_limit("arrivals", expected, check.MOST_CELLS, "shorten the path")
        areas, rate = np.sort(rng.uniform(0, total, rng.poisson(expected))), self._rate
        if isinstance(rate, _GrowingRate):
            areas, rate = rate.kappa_area(areas), rate.kappa
        edges = np.concatenate([[0], rate.changes(0, until), [until]])
        return np.interp(areas, rate.integral(edges), edges)

    @property
    def _rate(self) -> "Schedule | _GrowingRate":
        return _as_schedule(self.rate)


@dataclass(frozen=True)
class _GrowingRate:
    """The mean rate that a stepwise `kappa` implies."""

    kappa: Schedule
    gamma: float
    beta: float

    def __call__(self, times: ArrayLike) -> Any:
        return self.kappa(times) * (self.beta + self.gamma * self.integral(times))

    def integral(self, times: ArrayLike) -> Any:
        area = self.kappa.integral(times)
        return self.beta * (np.expm1(self.gamma * area) / self.gamma if self.gamma else area)

    def kappa_area(self, integral: Array) -> Array:
        return (
            np.log1p(self.gamma * integral / self.beta) / self.gamma if self.gamma else integral / self.beta
        )


def _stepwise(name: str, rate: Any) -> Any:
    if callable(rate) and not isinstance(rate, Schedule | _GrowingRate):
        raise InputError(f"{name} must be a number or a Schedule, not {rate!r:.60}.")
    return checked(name, rate)


def _as_schedule(rate: Any) -> Any:
    return rate if callable(rate) else Schedule([0], [rate])
