"""What simulated customers meet in each step of time: the counts behind every measure and every target."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...compiled import compiled
from ...validation import Array, Index

# `Rules` for compiled code: the delays, and then `lost`, `within`, `short` and `stay`.
Limits = tuple[Array, float, float, float, float]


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

    @property
    def limits(self) -> Limits:
        return (
            np.array(self.delay, float),
            float(self.lost),
            float(self.within),
            float(self.short),
            float(self.stay),
        )


def blank_counts(replications: int, times: Array) -> Array:
    """For `count_visit`: replications by steps by the fields of `Tallies`. A last step takes the rest."""
    return np.zeros((replications, len(times) + 1, len(Tallies._fields)))


def tallies_of(counts: Array) -> Tallies:
    """The numbers present and waiting were counted as changes."""
    np.cumsum(counts[..., :2], axis=1, out=counts[..., :2])
    return Tallies._make(counts[:, :-1].transpose(2, 0, 1))


def tally(visits: Array, times: Array, replications: int, rules: Rules) -> Tallies:
    """From rows like the simulator's, by replication and then by arrival. It leaves `virtual_wait` at 0."""
    counts = blank_counts(replications, times)
    _count_rows(np.ascontiguousarray(visits), np.array(times, float), rules.limits, counts)
    return tallies_of(counts)


@compiled
def _step_of(times: Array, step: Index, time: float) -> Index:
    while step < len(times) and times[np.uint64(step)] < time:
        step += 1
    return step


@compiled
def _count_rows(visits: Array, times: Array, limits: Limits, counts: Array) -> None:
    came, previous = np.int64(0), -1
    for row in range(len(visits)):
        arrival, start, departure, run = visits[row, 0], visits[row, 1], visits[row, 2], int(visits[row, 5])
        came, previous = _step_of(times, came * (run == previous), arrival), run
        count_visit(counts[run], times, limits, row, came, arrival, start, departure, visits[row, 3] > 0)


@compiled
def count_visit(
    counts: Array,
    times: Array,
    limits: Limits,
    number: Index,
    came: Index,
    arrival: float,
    start: float,
    departure: float,
    gave_up: bool,
) -> None:
    """Add a visit that began in the step `came`. Its `number` picks its delay, and whether it is lost."""
    delay, lost, within, short, stay = limits
    if start == start and departure < np.inf:
        step, since = _step_of(times, came, start), start
        while step < len(times) and since < departure:
            counts[np.uint64(step), 12] += min(times[np.uint64(step)], departure) - since
            step, since = step + 1, times[np.uint64(step)]
        # Irrational strides draw evenly, and leave the queue's own random numbers alone.
        first, second = number * 0.6180339887, number * 0.4142135624
        start += delay[np.uint64((first - np.floor(first)) * len(delay))]
        gave_up = second - np.floor(second) < lost
    wait = (start if start == start else departure) - arrival
    ended = _step_of(times, came, start if start < departure else departure)
    arrived, left = counts[np.uint64(came)], counts[np.uint64(_step_of(times, ended, departure))]
    arrived[0] += 1
    left[0] -= 1
    arrived[1] += 1
    counts[np.uint64(ended), 1] -= 1
    arrived[2] += 1
    left[3] += 1
    left[4] += gave_up
    arrived[5] += gave_up
    arrived[6] += gave_up & (wait < short)
    arrived[7] += gave_up | (wait > 0)
    arrived[8] += gave_up | (wait > within)
    arrived[9] += wait
    arrived[10] += 0.0 if gave_up else wait
    arrived[11] += departure - arrival > stay
