"""The long run of a periodic M_t/GI/infinity queue, and the birth and death rates that a fit would show."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from .. import validation as check
from ..errors import InputError
from ..laws.general import Law, check_law, mean_of, table_points
from ..laws.schedule import Schedule, Varying, checked, evaluate
from ..plotting import BLUE, ORANGE, axes
from ..result import Result
from ..validation import Array

if TYPE_CHECKING:
    import pandas as pd

_CELLS = 2**16
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class PeriodicLimit(Result):
    """For each `state` that can occur: its share of all time, and the rates that a long log would give it.

    The `fluid_` methods give the limit for a large system, where the count stays at its mean.
    """

    period: float
    state: Array
    probability: Array
    birth_rate: Array
    death_rate: Array
    _arriving: Array  # in each cell of the period
    _leaving: Array
    _present: Array  # at each edge

    def mean(self, times: ArrayLike) -> Any:
        """The mean number in system, which is Poisson, at each time."""
        return np.interp(self._position(times), np.arange(_CELLS + 1), self._present)

    def departure_rate(self, times: ArrayLike) -> Any:
        """Departures per unit time, at each time."""
        return np.interp(self._position(times), np.arange(_CELLS) + 0.5, self._leaving, period=_CELLS)

    def fluid_cdf(self, counts: ArrayLike) -> Any:
        """The share of the period in which the mean is at most each count."""
        return np.searchsorted(np.sort(self._present[1:]), check.numbers("counts", counts), "right") / _CELLS

    def fluid_rates(self, counts: ArrayLike) -> tuple[Array, Array]:
        """Birth and death rates where the mean passes through each count; NaN where it never does."""
        counts = check.numbers("counts", counts, 1)
        rates = np.full((2, len(counts)), np.nan)
        for column, count in enumerate(counts):
            crossing = np.flatnonzero(np.diff(self._present > count))
            if len(crossing):
                dwell = 1 / abs(self._present[crossing + 1] - self._present[crossing])
                rates[:, column] = (
                    np.array([self._arriving[crossing], self._leaving[crossing]]) @ dwell / dwell.sum()
                )
        return rates[0], rates[1]

    def to_frame(self) -> "pd.DataFrame":
        """One row a state."""
        import pandas as pd

        return pd.DataFrame(
            {name: getattr(self, name) for name in ("state", "probability", "birth_rate", "death_rate")}
        )

    def summary(self) -> str:
        """The range of the mean, and when it peaks."""
        present = self._present
        peak = present.argmax() / _CELLS * self.period
        return (
            f"Over a period of {self.period:g} the mean number in system averages {present[1:].mean():.4g}, "
            f"from {present.min():.4g} up to {present.max():.4g} at time {peak:.4g}."
        )

    def plot(self, ax: Any = None) -> Any:
        """Both rates against the state, leaving out very rare states. Returns the figure."""
        ax, common = axes(ax), self.probability > 1e-4 * self.probability.max()
        ax.plot(self.state[common], self.birth_rate[common], color=BLUE, label="Births")
        ax.plot(self.state[common], self.death_rate[common], color=ORANGE, ls="--", label="Deaths")
        ax.set(xlabel="Number in system", ylabel="Rate per unit time")
        ax.legend(frameon=False)
        return ax.figure

    def _position(self, times: ArrayLike) -> Array:
        return check.numbers("times", times) / self.period % 1 * _CELLS


def periodic_limit(rate: Varying, service: Law, period: float | None = None) -> PeriodicLimit:
    """The periodic steady state with Poisson arrivals and unlimited servers.

    Args:
        rate: Arrivals per unit time: a Schedule with a period, or else a function of time or a number.
        service: The law of a stay, in the same unit of time.
        period: The length of the cycle, unless the Schedule has one.

    Returns:
        A `PeriodicLimit`, with each state's share of the time and its birth and death rates.

    Example:
        >>> limit = periodic_limit(Schedule([0, 12], [2, 6], period=24), Fixed(3))
        >>> limit.mean([6, 18]).round(2)
        array([ 6., 18.])
    """
    rate = checked("rate", rate)
    check_law("service", service)
    if period is None and isinstance(rate, Schedule):
        period = rate.period
    if period is None:
        raise InputError("The rate has no period; give a Schedule with one, or pass period.")
    period = float(check.positive("period", period))
    width = period / _CELLS
    if isinstance(rate, Schedule):
        arriving = np.maximum(np.diff(rate.integral(np.arange(_CELLS + 1) * width)) / width, 0)
    else:
        arriving = evaluate("rate", rate, (np.arange(_CELLS) + 0.5) * width)

    # Departures are arrivals delayed by the service time, wrapped around the period.
    durations, chances = table_points(service, split=32)
    delay = _spread(durations / width % _CELLS, np.arange(_CELLS + 1.0), chances)
    delay = np.append(delay[0] + delay[-1], delay[1:-1])
    leaving = np.maximum(np.fft.irfft(np.fft.rfft(arriving) * np.fft.rfft(delay / delay.sum())), 0)
    present = np.append(0.0, np.cumsum(arriving - leaving) * width)
    present = np.maximum(present - present[1:].mean() + arriving.mean() * mean_of(service), 0)  # Little's law
    return PeriodicLimit(period, *_by_state(present, arriving, leaving), arriving, leaving, present)


def _by_state(present: Array, arriving: Array, leaving: Array) -> tuple[Array, Array, Array, Array]:
    """Weight each moment by its Poisson chance of each state, having pooled moments with like means."""
    means = (present[:-1] + present[1:]) / 2
    low, high = np.sqrt(means.min()), np.sqrt(means.max()) + 1e-6
    first, last, size = (
        int(max(low * (low - 8), 0)),
        int(high * (high + 8) + 20),
        int(512 + 50 * (high - low)),
    )
    check.within_limit(
        "cells of means by states", size * (last - first), check.MOST_CELLS, "scale the rate down"
    )
    levels, state = np.linspace(low, high, size) ** 2, np.arange(first, last)
    pooled = np.array([_spread(means, levels, weight / _CELLS) for weight in (1.0, arriving, leaving)])
    probability, births, departures = pooled @ np.exp(
        xlogy(state, levels[:, None]) - levels[:, None] - gammaln(state + 1)
    )
    deaths = np.append(0.0, departures[:-1])  # whoever leaves finds a Poisson number of others
    seen = probability > _NEGLIGIBLE
    return state[seen], probability[seen], births[seen] / probability[seen], deaths[seen] / probability[seen]


def _spread(points: Array, grid: Array, weights: Array | float) -> Array:
    """Share each weight between the two nearest grid points, so as to keep its mean position."""
    part, cell = np.modf(np.interp(points, grid, np.arange(len(grid))))
    cell, size = cell.astype(int), len(grid) + 1
    return (np.bincount(cell, weights * (1 - part), size) + np.bincount(cell + 1, weights * part, size))[:-1]
