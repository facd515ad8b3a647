"""`fluid`, `diffusion` and `closure`: the number in system as a normal law, which the closure skews."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ...queue import Queue, State
from ...validation import Array
from ..counts import RoundedNormals
from ..mixing import Mixture, gauss_rule
from ..parts import abandon_rate, all_attempts, day_law
from ..skewed import score
from ..solution import Solution
from ..timeline import servers_at
from .equations import Engine, Moments
from .kernel import AT_MEAN, AVERAGED

_RESOLUTION = 0.08
_FEW_SERVERS = 20
_FEW_DAYS = 4
_OVERLAP = 1.7  # deviations between the means of neighbouring days


def gaussian(queue: Queue, times: Array, start: State, method: str) -> Solution:
    engine = Engine(queue, times, start, AVERAGED if method == "closure" else AT_MEAN, _RESOLUTION)
    table, servers, noisy = engine.table, servers_at(queue, times), method != "fluid"
    present, orbit = slice(table.present), table.orbit
    mixture, solved = _solve_days(engine, noisy)

    def mean(part: slice | int | None) -> Array:
        return np.maximum(mixture.spread([moments.mean(part) for moments in solved]), 0)

    def within(first: slice | int | None, second: slice | int | None) -> Array:
        return mixture.spread([moments.covariance(first, second) for moments in solved])

    def covariance(first: slice | int | None, second: slice | int | None) -> Array:
        return noisy * mixture.mean(within(first, second)) + mixture.covariance(mean(first), mean(second))

    means, deviations = mean(present), np.sqrt(np.maximum(within(present, present), 0))
    skews = mixture.spread([moments.skewness() for moments in solved])
    delays = ndtr(-score((servers - 0.5 - means) / np.maximum(noisy * deviations, 1e-12), skews))
    p_delay = np.where(servers == 0, 1.0, np.minimum(mixture.mean(delays), 1))
    abandoned, in_orbit = mixture.mean(mean(table.abandoned)), mixture.mean(mean(orbit))
    return Solution(
        method=method,
        time=times,
        mean=mixture.mean(means),
        variance=np.maximum(covariance(present, present), 0),
        p_delay=p_delay,
        arrivals=all_attempts(queue, start, engine.timelines.first_attempts, abandoned, in_orbit),
        abandoned=abandoned,
        orbit_mean=in_orbit if queue.retrials else None,
        orbit_variance=np.maximum(covariance(orbit, orbit), 0) if queue.retrials else None,
        orbit_covariance=covariance(present, orbit) if queue.retrials else None,
        warnings=_doubts(
            method, mixture, means, deviations, servers, abandon_rate(queue) * table.service.mean
        ),
        _counts=RoundedNormals(mixture.weights, means, noisy * deviations, skews),
        _wait=_DrainedWait(engine, mixture, solved, noisy),
    )


def _solve_days(engine: Engine, noisy: bool) -> tuple[Mixture, list[Moments]]:
    """Solve for as few Polya multipliers as will do: those whose laws overlap, or else a fine mixture."""
    law, present = day_law(engine.queue), slice(engine.table.present)
    multipliers, weights = gauss_rule(law, _FEW_DAYS)
    solved = [engine.moments(multiplier) for multiplier in multipliers]
    gaps = abs(np.diff([moments.mean(present) for moments in solved], axis=0))
    variances = noisy * np.array([moments.covariance(present, present) for moments in solved])
    if np.all(gaps**2 <= _OVERLAP**2 * (variances[1:] + variances[:-1]) / 2 + 0.1):
        return Mixture(multipliers, multipliers, weights), solved
    mixture = Mixture.fine(law)
    return mixture, [engine.moments(multiplier) for multiplier in mixture.solved]


@dataclass(frozen=True)
class _DrainedWait:
    """Draining costs more than all the rest, so it is put off until a wait is asked for."""

    engine: Engine
    mixture: Mixture
    solved: list[Moments]
    noisy: bool

    @property
    def mean(self) -> Array:
        return self.mixture.mean(self._by_day[0])

    @property
    def variance(self) -> Array:
        mean, variance = self._by_day
        return self.mixture.mean(variance) + self.mixture.covariance(mean, mean)

    def cdf(self, waits: Array) -> Array:
        if self.engine.rule == AVERAGED:
            increasing, position = np.unique(waits, return_inverse=True)
            return 1 - self.mixture.mean(self._drained(increasing)[..., 2:])[:, position]
        mean, variance = self._by_day
        margin, deviation = waits - mean[..., None], np.sqrt(variance)[..., None]
        with np.errstate(divide="ignore", invalid="ignore"):
            normal = ndtr(margin / deviation)
        return self.mixture.mean(np.where((deviation > 0) & (deviation < np.inf), normal, margin >= 0))

    @cached_property
    def _by_day(self) -> tuple[Array, Array]:
        mean, variance = np.moveaxis(self._drained(np.empty(0)), -1, 0)
        return mean, variance if self.noisy else np.zeros(mean.shape)

    def _drained(self, waits: Array) -> Array:
        return np.maximum(self.mixture.spread([self.engine.waits(day, waits) for day in self.solved]), 0)


def _doubts(
    method: str, mixture: Mixture, means: Array, deviations: Array, servers: Array, impatience: float
) -> tuple[str, ...]:
    """Why a normal law may not do here. `impatience` is the mean service time over the mean patience."""
    open_ = (servers > 0) & (servers < np.inf)
    z = (means - servers) / np.maximum(deviations, 1e-12)
    doubts = []
    critical = np.mean(mixture.mean(abs(z) < 1) * open_)
    if method != "closure" and critical > 0.15:
        doubts.append(
            f"The queue lingers near critical load at {critical:.0%} of the times, where the {method} limit "
            'understates queueing; use method="closure" or "auto".'
        )
    # Where the law fails it is too narrow, so judge the chance of a queue by at least a Poisson spread.
    queueing = ndtr((means - servers) / np.maximum(deviations, np.sqrt(np.maximum(means, 1)))) * (
        means > 1e-3
    )
    small = open_ & (servers < _FEW_SERVERS * max(impatience / 4, 1)) & (mixture.mean(queueing) > 0.02)
    if small.mean() > 0.1:
        doubts.append(
            f"With as few as {servers[small].min():g} servers the number in system is skewed, and {method} "
            'can be far out; use method="auto".'
        )
    return tuple(doubts)
