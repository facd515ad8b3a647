"""`exact`: the whole law of a Markov queue, from its forward equations."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...queue import Queue, State
from ...validation import Array
from ..counts import CountTable, check_table
from ..mixing import gauss_rule
from ..parts import arrival_chains, day_law, first_attempts, retried
from ..solution import KnownWait, Phases, Solution
from ..timeline import SERVERS, SERVICE, Timelines, servers_at
from .forward import Forward
from .propagation import Budget
from .waits import Waits

MOST_WORK = 5e10  # about a minute
_RESOLUTION = 0.015
_MIXING_POINTS = (6, 12, 24, 48)
_MIXING_ERROR = 1e-4


@dataclass(frozen=True)
class _Day:
    """The answer for one multiplier of the arrival rate."""

    pmf: Array
    moments: Array  # by time: the orbit's three, the three tallies of a snapshot, the wait's two
    phases: Array
    waits: Waits


def exact(queue: Queue, times: Array, start: State, work: float = MOST_WORK) -> Solution:
    timelines, budget = Timelines(queue, times, _RESOLUTION), Budget(work)
    days, weights, pmf, change = [], np.empty(0), np.zeros((len(times), 1)), 0.0
    for points in _MIXING_POINTS:  # more multipliers of Polya arrivals, until they make no difference
        multipliers, weights = gauss_rule(day_law(queue), points)
        multipliers, weights = multipliers[weights > 1e-9], weights[weights > 1e-9]
        days = [_solve_day(queue, times, start, timelines, multiplier, budget) for multiplier in multipliers]
        before, pmf = pmf, _weighted([day.pmf for day in days], weights)
        change = (
            abs(_weighted([pmf, before], np.array([1, -1])).cumsum(axis=1)).max() if len(days) > 1 else 0.0
        )
        if change < _MIXING_ERROR:
            break

    orbit, square, product, abandoned, entered, lost, wait, wait_square = _weighted(
        [day.moments for day in days], weights
    ).T
    counts, order = CountTable(pmf), arrival_chains(queue)[0].order
    mean, error = counts.moment(1), float(lost.max() + change + abs(1 - weights.sum()))
    doubt = f'Averaging over Polya days left an error of {error:.1e} in probabilities; use method="simulate".'
    return Solution(
        method="exact",
        time=times,
        mean=mean,
        variance=counts.moment(2, mean),
        p_delay=counts.at_least(servers_at(queue, times)),
        arrivals=first_attempts(queue, timelines, times) + retried(start, entered, orbit),
        abandoned=abandoned,
        orbit_mean=orbit if queue.retrials else None,
        orbit_variance=np.maximum(square - orbit**2, 0) if queue.retrials else None,
        orbit_covariance=product - orbit * mean if queue.retrials else None,
        truncation_error=error,
        warnings=(doubt,) if change > 10 * _MIXING_ERROR else (),
        _counts=counts,
        _wait=KnownWait(
            wait,
            np.maximum(wait_square - np.where(wait < np.inf, wait, 0) ** 2, 0),
            partial(_wait_cdf, [day.waits for day in days], weights),
        ),
        _phases=Phases(
            order, partial(_phase_moments, order, np.tensordot(weights, [day.phases for day in days], 1))
        ),
    )


def _solve_day(
    queue: Queue, times: Array, start: State, timelines: Timelines, multiplier: float, budget: Budget
) -> _Day:
    forward = Forward(queue, timelines.current.busier(multiplier), start, budget)
    snapshots = forward.snapshots(times)
    check_table(len(times), forward.most_present + 1)
    pmf = np.array([np.bincount(s.rows.sum(axis=1), s.chances, forward.most_present + 1) for s in snapshots])
    while True:
        waits = Waits(forward.laws, forward.impatience, timelines.current, times, snapshots)
        moments = waits.moments(budget)
        outlasting = moments[:, 2] > 1e-10
        if not (outlasting.any() and timelines.extend_to(np.inf)):
            break
    if timelines.current.values[-1, [SERVERS, SERVICE]].min() == 0:
        moments[outlasting] = np.inf
    others = [(*s.orbit_moments, s.abandoned, s.entered, s.lost) for s in snapshots]
    return _Day(
        pmf, np.hstack([others, moments[:, :2]]), np.array([s.phase_moments for s in snapshots]), waits
    )


def _phase_moments(arrival: int, products: Array) -> tuple[Array, Array]:
    mean = products[:, :arrival].sum(axis=1)  # the arrival process is in exactly one phase
    return mean, products - mean[:, :, None] * mean[:, None]


def _weighted(tables: list[Array], weights: Array) -> Array:
    """The weighted sum of tables, the narrower ones padded with zeros."""
    total = np.zeros((len(tables[0]), max(table.shape[1] for table in tables)))
    for table, weight in zip(tables, weights, strict=True):
        total[:, : table.shape[1]] += weight * table
    return total


def _wait_cdf(days: list[Waits], weights: Array, waits: Array) -> Array:
    budget = Budget(MOST_WORK)
    return 1 - _weighted([day.longer(waits, budget) for day in days], weights)
