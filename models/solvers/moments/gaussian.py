"""`fluid`, `diffusion` and `closure`: the number in system as a normal law, which the closure skews."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr

from ...queue import Queue, State
from ...validation import Array
from ..counts import RoundedNormals
from ..mixing import Mixture, gauss_rule, refined
from ..parts import day_law, first_attempts, retried
from ..solution import Phases, Solution
from ..timeline import ARRIVAL, servers_at
from . import layout as at
from .doubts import Doubt, doubt_of
from .drain import Drain
from .equations import Engine, Moments, Part

_RESOLUTION = 0.08
_ALIKE = 0.12  # beyond this, two days are not worth trying
# In deviations between neighbouring days: up to where two days will do, or four; and beyond where the day
# halfway is solved rather than interpolated.
_TWO_OVERLAP, _FOUR_OVERLAP, _FAR_APART = 1.1, 1.7, 3.0
_ROUNDING = 0.035


def gaussian(queue: Queue, times: Array, start: State, method: str) -> tuple[Solution, Doubt]:
    """The solution, and how far out it may be."""
    engine = Engine(queue, times, start, at.AVERAGED if method == "closure" else at.AT_MEAN, _RESOLUTION)
    model, servers, noisy = engine.model, servers_at(queue, times), method != "fluid"
    present, orbit = slice(model.present), model.orbit
    mixture, solved = _solve_days(engine, noisy)

    parts: list[Part] = [present, orbit, model.abandoned]
    within = [solved.covariance(*pair) for pair in ((present, present), (orbit, orbit), (present, orbit))]
    by_day = mixture.spread(
        np.stack([*map(solved.mean, parts), *within, solved.legs[..., at.ENTERED]], axis=1)
    )
    means, orbits, _ = np.maximum(by_day[:, :3], 0).swapaxes(0, 1)
    _, in_orbit, abandoned, variance, orbit_variance, covariance, entered = mixture.mean(by_day)
    in_orbit, abandoned = np.maximum(in_orbit, 0), np.maximum(abandoned, 0)
    if method == "closure":
        laws = mixture.spread(solved.notes[:, :, at.WEIGHT :, : max(model.phases, 1)])
        weights, *shapes = laws.transpose(2, 0, 3, 1)
        laws = np.array([weights * mixture.weights[:, None, None], *shapes]).reshape(4, -1, len(times))
    else:
        deviations = noisy * np.sqrt(np.maximum(by_day[:, 3], 0))
        laws = np.broadcast_arrays(mixture.weights[:, None], means, deviations, 0.0)
    counts = RoundedNormals(*laws)
    mean, variance = mixture.mean(means), np.maximum(noisy * variance + mixture.covariance(means, means), 0)
    doubt = doubt_of(method, engine, mixture, solved, servers)
    retrials = queue.retrials is not None
    solution = Solution(
        method=method,
        time=times,
        mean=mean,
        variance=variance,
        p_delay=np.where(servers == 0, 1.0, counts.at_least(servers)),
        arrivals=first_attempts(queue, engine.timelines, times) + retried(start, entered, in_orbit),
        abandoned=abandoned,
        orbit_mean=in_orbit if retrials else None,
        orbit_variance=np.maximum(noisy * orbit_variance + mixture.covariance(orbits, orbits), 0)
        if retrials
        else None,
        orbit_covariance=noisy * covariance + mixture.covariance(means, orbits) if retrials else None,
        warnings=doubt.warnings,
        _counts=counts,
        _wait=_DrainedWait(engine, mixture, solved, noisy),
        _phases=Phases(model.phases, partial(mixed_phases, mixture, solved, noisy)),
    )
    return solution, doubt


def mixed_phases(mixture: Mixture, solved: Moments, noisy: bool = True) -> tuple[Array, Array]:
    mean, covariance = map(mixture.spread, solved.phases())
    between = mixture.covariance(mean[..., None], mean[..., None, :])
    return np.maximum(mixture.mean(mean), 0), noisy * mixture.mean(covariance) + between


def _solve_days(engine: Engine, noisy: bool) -> tuple[Mixture, Moments]:
    """Solve for as few multipliers as will do: those whose laws overlap, or else enough to interpolate."""
    law, peak = day_law(engine.queue), engine.timelines.current.values[:, ARRIVAL].max()
    # With unlimited servers, this would be about the variance between days over that within one.
    if law.dispersion * law.level * peak / engine.model.serving < _ALIKE:
        multipliers, weights = gauss_rule(law, 2)
        if _gaps(solved := engine.moments(multipliers), noisy).max(initial=0) <= _TWO_OVERLAP:
            return Mixture(multipliers, multipliers, weights), solved
    multipliers, weights = gauss_rule(law, 4)
    if (apart := _gaps(solved := engine.moments(multipliers), noisy).max(initial=0)) <= _FOUR_OVERLAP:
        return Mixture(multipliers, multipliers, weights), solved
    fine = Mixture.fine(law, apart)
    for widest in (0, _FAR_APART):
        if len(more := refined(multipliers, _gaps(solved, True) > widest, fine.multipliers)):
            multipliers, order = np.unique(np.append(multipliers, more), return_index=True)
            solved = solved.joined(engine.moments(more), order)
    return Mixture(multipliers, fine.multipliers, fine.weights), solved


def _gaps(solved: Moments, noisy: bool) -> Array:
    """The most deviations between the means of each two neighbouring days. Rounding spreads a count too."""
    present = slice(solved.model.present)
    variances = noisy * np.maximum(solved.covariance(present, present), 0)
    deviations = np.sqrt((variances[1:] + variances[:-1]) / 2 + _ROUNDING)
    return (abs(np.diff(solved.mean(present), axis=0)) / deviations).max(axis=1)


@dataclass(frozen=True)
class _DrainedWait:
    """Draining is put off until a wait is asked for."""

    engine: Engine
    mixture: Mixture
    solved: Moments
    noisy: bool

    @property
    def mean(self) -> Array:
        return self.mixture.mean(self._by_day[0])

    @property
    def variance(self) -> Array:
        mean, variance = self._by_day
        return self.mixture.mean(variance) + self.mixture.covariance(mean, mean)

    def cdf(self, waits: Array) -> Array:
        if self.engine.model.rule == at.AVERAGED:
            return 1 - self.mixture.mean(self._spread(self._drain.longer(waits)))
        mean, variance = self._by_day
        margin, deviation = waits - mean[..., None], np.sqrt(variance)[..., None]
        with np.errstate(divide="ignore", invalid="ignore"):
            normal = ndtr(margin / deviation)
        return self.mixture.mean(np.where((deviation > 0) & (deviation < np.inf), normal, margin >= 0))

    @cached_property
    def _drain(self) -> Drain:
        return self.engine.drained(self.solved)

    @cached_property
    def _by_day(self) -> tuple[Array, Array]:
        mean, variance = np.moveaxis(
            self._spread(np.column_stack([self._drain.mean, self._drain.variance])), -1, 0
        )
        return mean, variance if self.noisy else np.zeros(mean.shape)

    def _spread(self, rows: Array) -> Array:
        return np.maximum(self.mixture.spread(rows.reshape(*self.solved.legs.shape[:2], rows.shape[1])), 0)
