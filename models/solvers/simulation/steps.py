"""What simulated customers meet in each step of time: the counts behind every measure and every target."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...compiled import compiled
from ...queue import Queue, State
from ...validation import Array
from .kernel import WAIT
from .simulator import Simulator, Turnout

BATCH_VISITS = 1_000_000  # recorded at once, which takes about 70 MB
ROUNDING = 1 / 6  # the variance that rounding at random adds to a number of servers


class Tallies(NamedTuple):
    """Replications by times. Column `i` is for time `i` itself, or for the step that ends then."""

    present: Array
    waiting: Array
    arrivals: Array
    departures: Array
    abandoned: Array  # by when they left; what follows is by when they came
    gave_up: Array
    hung_up: Array  # gave up so soon that a service level may leave them out
    delayed: Array
    late: Array
    waited: Array  # until service or giving up, in all
    answered_after: Array  # the same, of those who were served
    overstayed: Array
    busy: Array  # the time that servers were held in the step itself
    virtual_wait: Array  # for a server, of somebody who comes at the time and never gives up


@dataclass(frozen=True, eq=False)
class Rules:
    """What is added to the queue, and how it is judged.

    delay: equally likely values of the time between getting a server and starting, a part of the service.
    lost: the share who give up during that delay.
    within, short, stay: the longest wait that is in time, that is a mere hang-up, and the longest good stay.
    """

    delay: Array = field(default_factory=lambda: np.zeros(1))
    lost: float = 0.0
    within: float = 0.0
    short: float = 0.0
    stay: float = np.inf


def simulate_steps(
    queue: Queue,
    times: Array,
    start: State,
    replications: int,
    rules: Rules,
    seed: int,
    turnout: Turnout | None = None,
) -> Tallies:
    """Simulate in pairs of replications that together span busy and quiet days evenly."""
    simulator, batches = Simulator(queue, times, start, seed), []
    most = max(int(BATCH_VISITS / max(simulator.customers, 1)) // 2 * 2, 2)
    for first in range(0, replications, most):
        size = min(most, replications - first)
        notes, visits = simulator.run(size, True, True, turnout)
        batches.append(tally(visits, times, size, rules)._replace(virtual_wait=notes[:, WAIT]))
    return Tallies._make(np.concatenate(batches, axis=1))


def tally(visits: Array, times: Array, replications: int, rules: Rules) -> Tallies:
    """From the simulator's rows, by replication and then by arrival. It leaves `virtual_wait` at 0."""
    counts = np.zeros((replications, len(times) + 1, len(Tallies._fields)))
    limits = np.array([rules.within, rules.short, rules.stay, rules.lost])
    _tally(np.ascontiguousarray(visits), np.array(times, float), np.array(rules.delay, float), limits, counts)
    np.cumsum(counts[..., :2], axis=1, out=counts[..., :2])
    return Tallies._make(counts[:, :-1].transpose(2, 0, 1))


def varying_turnout(shifts: Array, offset: Array, variance: Array, seed: int) -> Turnout:
    """In each shift, the planned servers plus an `offset`, with a `variance` for each server planned."""

    def draw(starts: Array, planned: Array, size: int) -> Array:
        # One draw holds throughout a replication: only each time's own law matters here.
        rng, shift = np.random.default_rng(seed), np.searchsorted(shifts, starts, side="right") - 1
        luck, dither = ((rng.permutation(size) + 0.5)[:, None] / size for _ in range(2))
        spread = np.sqrt(np.maximum(variance[shift] * np.minimum(planned, 1e9) - ROUNDING, 0))
        there = np.floor(planned + offset[shift] + ndtri(luck) * spread + dither)
        return np.where(planned > 0, np.maximum(there, 1), 0)

    return draw


@compiled
def _step_of(times: Array, step: int | np.int64, time: float) -> int | np.int64:
    while step < len(times) and times[step] < time:
        step += 1
    return step


@compiled
def _tally(visits: Array, times: Array, delay: Array, limits: Array, counts: Array) -> None:
    """The columns of `counts` are the fields of `Tallies`."""
    within, short, stay, lost = limits[0], limits[1], limits[2], limits[3]
    came, previous = np.int64(0), -1
    for row in range(len(visits)):
        arrival, start, departure, run = visits[row, 0], visits[row, 1], visits[row, 2], int(visits[row, 5])
        came = _step_of(times, came * (run == previous), arrival)
        previous, gave_up, own = run, visits[row, 3] > 0, counts[run]
        if start == start and departure < np.inf:
            step, since = _step_of(times, came, start), start
            while step < len(times) and since < departure:
                own[step, 12] += min(times[step], departure) - since
                step, since = step + 1, times[step]
            # Irrational strides draw evenly, and leave the queue's own random numbers alone.
            start += delay[int(row * 0.6180339887 % 1 * len(delay))]
            gave_up = row * 0.4142135624 % 1 < lost
        wait_end = start if start < departure else departure
        wait, ended = (start if start == start else departure) - arrival, _step_of(times, came, wait_end)
        left = _step_of(times, ended, departure)
        own[came, 0] += 1
        own[left, 0] -= 1
        own[came, 1] += 1
        own[ended, 1] -= 1
        own[came, 2] += 1
        own[left, 3] += 1
        own[left, 4] += gave_up
        own[came, 5] += gave_up
        own[came, 6] += gave_up and wait < short
        own[came, 7] += gave_up or wait > 0
        own[came, 8] += gave_up or wait > within
        own[came, 9] += wait
        own[came, 10] += 0.0 if gave_up else wait
        own[came, 11] += departure - arrival > stay
