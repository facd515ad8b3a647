"""`fluid`, `diffusion` and `closure`: the number in system as a normal law."""

from functools import partial

import numpy as np
from scipy.special import ndtr

from ..queue import Queue, State
from ..validation import Array
from .counts import RoundedNormals
from .mixing import Mixture
from .moment_kernel import AT_MEAN, AVERAGED
from .moments import Engine, Moments
from .parts import all_attempts, day_law
from .solution import Solution
from .timeline import servers_at

_RESOLUTION = 0.08
_FEW_SERVERS = 20


def gaussian(queue: Queue, times: Array, start: State, method: str) -> Solution:
    engine = Engine(queue, times, start, AVERAGED if method == "closure" else AT_MEAN, _RESOLUTION)
    table, mixture, servers = engine.table, Mixture.of(day_law(queue)), servers_at(queue, times)
    solved = [engine.moments(multiplier) for multiplier in mixture.solved]
    present, orbit, noisy = slice(table.present), table.orbit, method != "fluid"

    def mean(part: slice | int | None) -> Array:
        return np.maximum(mixture.spread([moments.mean(part) for moments in solved]), 0)

    def within(first: slice | int | None, second: slice | int | None) -> Array:
        return mixture.spread([moments.covariance(first, second) for moments in solved])

    def covariance(first: slice | int | None, second: slice | int | None) -> Array:
        return noisy * mixture.mean(within(first, second)) + mixture.covariance(mean(first), mean(second))

    means, deviations = mean(present), np.sqrt(np.maximum(within(present, present), 0))
    delays = ndtr((means - servers + 0.5) / np.maximum(noisy * deviations, 1e-12))
    p_delay = np.where(servers == 0, 1.0, np.minimum(mixture.mean(delays), 1))
    waits = np.maximum(mixture.spread([engine.waits(moments, np.empty(0)) for moments in solved]), 0)
    wait, wait_variance = waits[..., 0], waits[..., 1] if noisy else np.zeros(means.shape)
    abandoned, in_orbit = mixture.mean(mean(table.abandoned)), mixture.mean(mean(orbit))
    return Solution(
        method=method,
        time=times,
        mean=mixture.mean(means),
        variance=np.maximum(covariance(present, present), 0),
        p_delay=p_delay,
        wait_mean=mixture.mean(wait),
        wait_variance=mixture.mean(wait_variance) + mixture.covariance(wait, wait),
        arrivals=all_attempts(queue, start, engine.timelines.first_attempts, abandoned, in_orbit),
        abandoned=abandoned,
        orbit_mean=in_orbit if queue.retrials else None,
        orbit_variance=np.maximum(covariance(orbit, orbit), 0) if queue.retrials else None,
        orbit_covariance=covariance(present, orbit) if queue.retrials else None,
        warnings=_doubts(method, mixture, means, deviations, servers),
        _counts=RoundedNormals(mixture.weights, means, noisy * deviations),
        _wait_cdf=partial(_averaged_wait_cdf, engine, mixture, solved)
        if method == "closure"
        else partial(_normal_wait_cdf, mixture, wait, wait_variance),
    )


def _averaged_wait_cdf(engine: Engine, mixture: Mixture, solved: list[Moments], waits: Array) -> Array:
    increasing, position = np.unique(waits, return_inverse=True)
    longer = mixture.spread([engine.waits(moments, increasing)[:, 2:] for moments in solved])
    return 1 - mixture.mean(longer)[:, position]


def _normal_wait_cdf(mixture: Mixture, mean: Array, variance: Array, waits: Array) -> Array:
    margin, deviation = waits - mean[..., None], np.sqrt(variance)[..., None]
    with np.errstate(divide="ignore", invalid="ignore"):
        return mixture.mean(
            np.where((deviation > 0) & (deviation < np.inf), ndtr(margin / deviation), margin >= 0)
        )


def _doubts(
    method: str, mixture: Mixture, means: Array, deviations: Array, servers: Array
) -> tuple[str, ...]:
    """Why a normal law may not do here."""
    open_ = (servers > 0) & (servers < np.inf)
    z = (means - servers) / np.maximum(deviations, 1e-12)
    doubts = []
    critical = np.mean(mixture.mean(abs(z) < 1) * open_)
    if method != "closure" and critical > 0.15:
        doubts.append(
            f"The queue lingers near critical load at {critical:.0%} of the times, where the {method} limit "
            'understates queueing; use method="closure" or "auto".'
        )
    small = open_ & (servers < _FEW_SERVERS) & (mixture.mean(ndtr(z)) > 0.02)
    if small.mean() > 0.1:
        doubts.append(
            f"With as few as {servers[small].min():g} servers the number in system is skewed, and {method} "
            'can be far out; use method="auto".'
        )
    return tuple(doubts)
