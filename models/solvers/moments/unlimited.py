"""`exact` with unlimited servers: every rate is linear, so the equations for the moments are exact."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import gammaln, xlogy

from ...errors import AccuracyWarning
from ...queue import Queue, State
from ...validation import Array
from ..counts import CountTable, check_table
from ..mixing import Mixture, gauss_rule
from ..parts import day_law, first_attempts, phases_at_start, retried, service_laws
from ..simulation.simulate import simulate
from ..solution import KnownWait, Phases, Solution
from ..timeline import SERVICE, SERVICE_LAW, Timelines
from .equations import Engine, Moments, Part
from .gaussian import mixed_phases
from .generating import ERROR, cost, newcomers
from .layout import AT_MEAN

_RESOLUTION, _INVERSION_RESOLUTION = 0.004, 0.04
# The day's multiplier enters the moments as a quadratic, unless it also speeds up the phases of a MAP.
_POISSON_DAYS, _MAP_DAYS = 2, 16
_MOST_SECONDS = 20  # to invert the generating function


def unlimited(queue: Queue, times: Array, start: State) -> Solution:
    engine = Engine(queue, times, start, AT_MEAN, _RESOLUTION)
    model, nothing = engine.model, np.zeros(len(times))
    multipliers, weights = gauss_rule(day_law(queue), _MAP_DAYS if model.phases else _POISSON_DAYS)
    days, solved = Mixture(multipliers, multipliers, weights), engine.moments(multipliers)

    def covariance(first: Part, second: Part) -> Array:
        between = days.covariance(solved.mean(first), solved.mean(second))
        return days.mean(solved.covariance(first, second)) + between

    present, orbit = slice(model.present), model.orbit
    mean, variance = days.mean(solved.mean(present)), np.maximum(covariance(present, present), 0)
    in_orbit = days.mean(solved.mean(orbit))
    return Solution(
        method="exact",
        reason="with unlimited servers people do not affect one another",
        time=times,
        mean=mean,
        variance=variance,
        p_delay=nothing.copy(),
        arrivals=first_attempts(queue, engine.timelines, times) + retried(start, nothing, in_orbit),
        abandoned=nothing,
        orbit_mean=in_orbit if queue.retrials else None,
        orbit_variance=np.maximum(covariance(orbit, orbit), 0) if queue.retrials else None,
        orbit_covariance=covariance(present, orbit) if queue.retrials else None,
        truncation_error=ERROR if model.phases else 0.0,
        _counts=_NewcomersAndStayers(engine, start, days, solved, mean, variance),
        _wait=KnownWait(nothing.copy(), nothing.copy(), partial(_no_wait, len(times))),
        _phases=Phases(model.phases, partial(mixed_phases, days, solved)),
    )


@dataclass(frozen=True)
class _NewcomersAndStayers:
    """The count as a sum of independent parts: those who came since time 0, and one coin for each other."""

    engine: Engine
    start: State
    days: Mixture
    solved: Moments
    mean: Array
    variance: Array

    def pmf(self) -> Array:
        return self._table.pmf()

    def cdf(self, counts: Array) -> Array:
        return self._table.cdf(counts)

    def quantiles(self, levels: Array) -> Array:
        return self._table.quantiles(levels)

    @cached_property
    def _table(self) -> CountTable:
        check_table(len(self.mean), 4 * (self.start.present + self.start.orbit))
        coins = self._chances_of_being_present()
        mean, variance = self.mean - coins.sum(axis=1), self.variance - (coins * (1 - coins)).sum(axis=1)
        table = self._inverted(mean, variance) if self.engine.model.phases else _matching(mean, variance)
        if coins.size:
            table = _convolve(table, _heads(coins)[:, : coins.shape[1] + 1])
        last = np.flatnonzero(table.max(axis=0) > 1e-14)[-1]
        return CountTable(np.where(table > 1e-15, table, 0.0)[:, : last + 1])

    def _inverted(self, mean: Array, variance: Array) -> Array:
        queue, times, days = self.engine.queue, self.engine.times, self.days
        if len(days.weights) > 1:
            present = slice(self.engine.model.present)
            means = self.solved.mean(present)
            within = np.minimum(days.mean(self.solved.covariance(present, present)), days.mean(means)) + 1
            apart = np.sqrt(days.covariance(means, means) / within).max()
            multipliers, weights = gauss_rule(day_law(queue), int(4 + 4 * min(apart, 2) ** 2))
            days = (
                Mixture(multipliers, multipliers, weights)
                if apart < 2
                else Mixture.fine(day_law(queue), apart)
            )
        timeline = Timelines(queue, times, _INVERSION_RESOLUTION).current
        if cost(queue, timeline, times, days) > _MOST_SECONDS:
            doubt = "The exact distribution would take too long, so it is simulated; ask for fewer times."
            warnings.warn(doubt, AccuracyWarning, stacklevel=2)
            return simulate(queue, times, State(), None, 0).distribution()
        return newcomers(queue, timeline, times, days, np.maximum([mean, variance], 0))

    def _chances_of_being_present(self) -> Array:
        """Times by people, for those who were there or in orbit at time 0."""
        engine, start = self.engine, self.start
        chances = np.empty((len(engine.times), 0))
        if start.present:
            phases = phases_at_start(engine.queue, np.append(start.in_service, np.zeros(len(start.waiting))))
            chances = np.clip(self._lasting() @ phases.T, 0, 1)
        if not start.orbit:
            return chances
        idle = replace(engine.queue, arrival_rate=0)
        alone = Engine(idle, engine.times, State(orbit=1), AT_MEAN, _RESOLUTION)
        returned = alone.moments(np.zeros(1)).mean(slice(engine.model.present))[0]
        return np.hstack([chances, np.repeat(returned[:, None], start.orbit, axis=1)])

    def _lasting(self) -> Array:
        """The chance of still being in service at each time, from each phase at time 0."""
        from scipy.linalg import expm

        timeline, laws = self.engine.timelines.current, service_laws(self.engine.queue)
        carried, lasting = np.eye(laws[0].order), [np.ones(laws[0].order)]
        which, work, reports = timeline.stretches(SERVICE, SERVICE_LAW, self.engine.times)
        for law, span in zip(which, work, strict=True):
            carried = carried @ expm(laws[law].T * span)
            lasting.append(carried.sum(axis=1))
        return np.array(lasting)[reports]


def _matching(mean: Array, variance: Array) -> Array:
    """The Poisson or negative binomial law with these moments: the true law under Poisson or Polya."""
    mean = np.maximum(mean, 0)[:, None]
    ratio = np.where(mean > 1e-9, np.maximum(variance[:, None], mean) / np.maximum(mean, 1e-9), 1.0)
    width = np.max(mean + 8 * np.sqrt(mean * ratio) + 30 * ratio) + 1
    check_table(len(mean), width)
    k = np.arange(int(width))
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = gammaln(mean / (ratio - 1) + k) + k * np.log1p(-1 / ratio)
        logs = np.where(ratio > 1 + 1e-6, spread, xlogy(k, mean)) - gammaln(k + 1)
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
