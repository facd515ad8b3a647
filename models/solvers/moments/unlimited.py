"""`exact` with unlimited servers: every rate is linear, so the equations for the moments are exact."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from ...queue import Queue, State
from ...validation import Array
from ..counts import CountTable, check_table
from ..mixing import gauss_rule
from ..parts import all_attempts, arrival_chain, day_law
from ..solution import KnownWait, Solution
from ..timeline import SERVICE
from .equations import Engine
from .kernel import AT_MEAN

_RESOLUTION = 0.004


def unlimited(queue: Queue, times: Array, start: State) -> Solution:
    engine = Engine(queue, times, start, AT_MEAN, _RESOLUTION)
    multipliers, weights = gauss_rule(day_law(queue), 2)  # both moments are at most quadratic in it
    states = np.array([engine.moments(multiplier).states for multiplier in multipliers])
    means = np.tensordot(weights, states[:, :, -1], 1)
    deviations = states[:, :, -1] - means
    covariance = np.tensordot(weights, states[:, :, :-1] + deviations[..., None] * deviations[:, :, None], 1)
    covariance += means[:, :, None] * np.eye(engine.table.size)

    phases, orbit, nothing = slice(engine.table.present), engine.table.orbit, np.zeros(len(times))
    mean, variance = (
        means[:, phases].sum(axis=1),
        np.maximum(covariance[:, phases, phases].sum(axis=(1, 2)), 0),
    )
    in_orbit = nothing if orbit is None else means[:, orbit]
    reason = "with unlimited servers the mean and covariance are exact"
    if arrival_chain(queue).order > 1:
        reason += ", and the distribution is fitted to them"
    return Solution(
        method="exact",
        reason=reason,
        time=times,
        mean=mean,
        variance=variance,
        p_delay=nothing.copy(),
        arrivals=all_attempts(queue, start, engine.timelines.first_attempts, nothing, in_orbit),
        abandoned=nothing,
        orbit_mean=None if orbit is None else in_orbit,
        orbit_variance=None if orbit is None else np.maximum(covariance[:, orbit, orbit], 0),
        orbit_covariance=None if orbit is None else covariance[:, phases, orbit].sum(axis=1),
        phase_mean=means[:, phases],
        phase_covariance=covariance[:, phases, phases],
        truncation_error=0.0,
        _counts=_NewcomersAndStayers(engine, start, mean, variance),
        _wait=KnownWait(nothing.copy(), nothing.copy(), partial(_no_wait, len(times))),
    )


@dataclass(frozen=True)
class _NewcomersAndStayers:
    """The count as a sum of independent parts: those who came since time 0, and one coin for each other."""

    engine: Engine
    start: State
    mean: Array
    variance: Array

    def pmf(self) -> Array:
        return self._table.pmf()

    def quantiles(self, levels: Array) -> Array:
        return self._table.quantiles(levels)

    @cached_property
    def _table(self) -> CountTable:
        check_table(len(self.mean), 4 * (self.start.present + self.start.orbit))
        coins = self._chances_of_being_present()
        table = _matching(self.mean - coins.sum(axis=1), self.variance - (coins * (1 - coins)).sum(axis=1))
        if coins.size:
            table = _convolve(table, _heads(coins)[:, : coins.shape[1] + 1])
        last = np.flatnonzero(table.max(axis=0) > 1e-14)[-1]
        return CountTable(np.where(table > 1e-15, table, 0.0)[:, : last + 1])

    def _chances_of_being_present(self) -> Array:
        """Times by people, for those who were there or in orbit at time 0."""
        engine, start, timeline = self.engine, self.start, self.engine.timelines.current
        law, ages = engine.table.service, np.append(start.in_service, np.zeros(len(start.waiting)))
        worked = timeline.integral(SERVICE)[timeline.piece(engine.times)]
        chances = np.minimum(np.exp(law.logsf(worked[:, None] + ages) - law.logsf(ages)), 1)
        if not start.orbit:
            return chances
        alone = Engine(
            replace(engine.queue, arrival_rate=0), engine.times, State(orbit=1), AT_MEAN, _RESOLUTION
        )
        returned = alone.moments(0.0).mean(slice(engine.table.present))
        return np.hstack([chances, np.repeat(returned[:, None], start.orbit, axis=1)])


def _matching(mean: Array, variance: Array) -> Array:
    """The binomial, Poisson or negative binomial law with each mean and variance.

    This is the true law under Poisson and Polya arrivals.
    """
    mean = np.maximum(mean, 0)[:, None]
    ratio = np.where(mean > 1e-9, np.maximum(variance[:, None], 0) / np.maximum(mean, 1e-9), 1.0)
    width = np.max(mean + 8 * np.sqrt(mean * ratio) + 30 * ratio) + 1
    check_table(len(mean), width)
    k = np.arange(int(width))
    with np.errstate(divide="ignore", invalid="ignore"):
        size, trials = mean / (ratio - 1), np.maximum(np.round(mean / (1 - ratio)), np.ceil(mean))
        logs = np.select(
            [ratio > 1 + 1e-6, ratio < 1 - 1e-6],
            [
                gammaln(size + k) + k * np.log1p(-1 / ratio),
                xlogy(k, mean / trials)
                + xlog1py(np.maximum(trials - k, 0), -mean / trials)
                - gammaln(trials - k + 1),
            ],
            xlogy(k, mean),
        ) - gammaln(k + 1)
    table = np.exp(logs - logs.max(axis=1, keepdims=True))
    return table / table.sum(axis=1, keepdims=True)


def _heads(coins: Array) -> Array:
    """The law of the number of heads in each row of coins, by convolving in pairs."""
    padded = np.pad(coins, ((0, 0), (0, 2 ** (coins.shape[1] - 1).bit_length() - coins.shape[1])))
    laws = np.stack([1 - padded, padded], axis=-1)
    while laws.shape[1] > 1:
        laws = _convolve(laws[:, ::2], laws[:, 1::2])
    return laws[:, 0]


def _convolve(first: Array, second: Array) -> Array:
    size = first.shape[-1] + second.shape[-1] - 1
    return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size), size)


def _no_wait(times: int, waits: Array) -> Array:
    return np.ones((times, len(waits)))
