"""A log's own customers, served again in order of arrival by another roster."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...models.compiled import compiled
from ...models.errors import InputError
from ..durations.survival import kaplan_meier
from ..inputs import Flags, Floats, Ints, numbers, refuse

GOLDEN = (math.sqrt(5) - 1) / 2
WAITING, ABANDONED = 0, 1  # columns of a tally


@dataclass(frozen=True)
class Intervals:
    """Intervals that cover all time. Those skipped, and those before and after, are in the slot `count`."""

    ends: Floats
    slots: Ints
    count: int

    @classmethod
    def checked(cls, edges: ArrayLike, slots: ArrayLike | None) -> "Intervals":
        ends = numbers("edges", edges, negative=True)
        refuse("edges", "out-of-order", ends, np.diff(ends, prepend=-np.inf) < 0)
        labels = (
            np.arange(len(ends) - 1.0)
            if slots is None
            else numbers("slots", slots, size=len(ends) - 1, negative=True)
        )
        refuse("slots", "fractional", labels, labels != np.rint(labels))
        if not (labels >= 0).any():
            raise InputError(
                "edges and slots leave no interval to fit; give at least one, with a slot of 0 or more."
            )
        count = int(labels.max()) + 1
        return cls(
            np.append(ends, np.inf),
            np.r_[count, np.where(labels < 0, count, labels), count].astype(np.int64),
            count,
        )

    def slot_at(self, times: Floats) -> Ints:
        return self.slots[np.searchsorted(self.ends[:-1], times, side="right")]

    def tally(self, arrival: Floats, wait_end: Floats, gave_up: Flags) -> Floats:
        """The time spent waiting, and the abandonments, that fall in each slot."""
        totals = np.zeros((self.count + 1, 2))
        _tally(arrival, wait_end, gave_up, self.ends, self.slots, totals)
        return totals[:-1]


@dataclass(frozen=True)
class Trace:
    """In order of arrival. A wait ends in service, in giving up, or with the end of observation."""

    arrival: Floats
    wait_end: Floats
    departure: Floats
    served: Flags
    gave_up: Flags

    @classmethod
    def within(cls, grid: Intervals, came: Floats, began: Floats, left: Floats, gave_up: Flags) -> "Trace":
        first, last = grid.ends[0], grid.ends[-2]
        finished = left < np.inf
        # A visit left open by mistake would hold a server, or a place in the queue, for ever.
        longest = (left - came).max(where=finished, initial=0) or np.inf
        left = np.where(finished | (last - came < 3 * longest), left, came + longest)
        kept = np.flatnonzero((came < last) & (left >= first))
        came, began, left, finished, gave_up = (
            column[kept] for column in (came, began, left, finished, gave_up)
        )
        gave_up = gave_up & finished
        served = ~gave_up & (finished | ~np.isnan(began))
        wait_end = np.where(served, np.minimum(np.fmax(began, came), left), np.minimum(left, last))
        # Where the roster is not being fitted, people simply start when they really did.
        skipped = grid.slot_at(came) == grid.count
        shuffled, came = (np.diff(came) < 0).any(), np.where(skipped, wait_end, came)
        kept = np.flatnonzero(served | ~skipped)
        if not len(kept):
            raise InputError(
                f"No visit falls between the edges {first:g} and {last:g}; they must cover the log."
            )
        if shuffled:  # the result must not depend on the order of the rows
            kept = kept[np.lexsort([key[kept] for key in (served, gave_up, left, wait_end, came)])]
        kept = kept[
            np.argsort(came[kept] + 1j * wait_end[kept], kind="stable")
        ]  # ties go by who started first
        return cls(came[kept], wait_end[kept], left[kept], served[kept], gave_up[kept])

    def after(self, time: float) -> "Trace":
        """Those who had not left by then. Whoever was still waiting comes at that time."""
        kept = np.flatnonzero((self.departure >= time) & (self.served | (self.wait_end > time)))
        arrival = np.minimum(np.maximum(self.arrival, time), self.wait_end)
        kept = kept[np.argsort(arrival[kept], kind="stable")]
        return Trace(
            arrival[kept], self.wait_end[kept], self.departure[kept], self.served[kept], self.gave_up[kept]
        )

    def busy(self, times: Floats) -> Ints:
        """The number in service just after each time."""
        return _spanning(*self._services, times)

    def queued(self, times: Floats) -> Ints:
        """The number waiting just after each time."""
        return _spanning(*self._waits, times)

    @cached_property
    def _services(self) -> tuple[Floats, Floats]:
        starts, ends = (
            np.sort(times[self.served], kind="stable") for times in (self.wait_end, self.departure)
        )
        return starts, ends

    @cached_property
    def _waits(self) -> tuple[Floats, Floats]:
        waited = self.wait_end > self.arrival
        return self.arrival[waited], np.sort(self.wait_end[waited], kind="stable")


def _spanning(starts: Floats, ends: Floats, times: Floats) -> Ints:
    return np.searchsorted(starts, times, side="right") - np.searchsorted(ends, times, side="right")


class Replay:
    """Those who gave up keep their patience, and the others draw theirs beyond the wait that they sat out."""

    def __init__(self, grid: Intervals, visits: Trace, observed: Floats, rng: np.random.Generator) -> None:
        self.grid, self.arrival, self.observed = grid, visits.arrival, observed
        known = visits.served & (visits.departure < np.inf)
        service = np.where(visits.served, visits.departure - visits.wait_end, np.inf)
        if known.any():  # what the unserved would have needed is drawn from the others
            service[~visits.served] = rng.choice(service[known], np.count_nonzero(~visits.served))
        self.service, self.deadline = service, _deadlines(visits, rng)
        # A fraction of a server is there for that share of the slot's intervals.
        by_slot = np.argsort(grid.slots, kind="stable")
        self.phase = np.empty(len(grid.slots))
        self.phase[by_slot] = np.arange(len(by_slot)) * GOLDEN % 1
        # Waiting is counted in abandonments' worth, so that the two weigh the same.
        waiting, abandoned = observed.sum(axis=0)
        delayed = np.count_nonzero(visits.wait_end > visits.arrival)
        self.worth = np.array([max(abandoned, delayed / 10) / waiting if waiting else 0.0, 1.0])

    def tally(self, servers: Floats) -> Floats:
        roster = np.floor(np.append(servers, np.inf)[self.grid.slots] + self.phase)
        wait_end, gave_up = np.empty(len(self.arrival)), np.zeros(len(self.arrival), dtype=bool)
        heap = np.empty(len(self.arrival) + 2)
        _replay(self.arrival, self.service, self.deadline, self.grid.ends, roster, heap, wait_end, gave_up)
        return self.grid.tally(self.arrival, wait_end, gave_up)


def _deadlines(visits: Trace, rng: np.random.Generator) -> Floats:
    """When each would give up: known for those who did, and drawn beyond their wait for the others."""
    if not visits.gave_up.any():
        return np.full(len(visits.arrival), np.inf)
    waits = visits.wait_end - visits.arrival
    curve = kaplan_meier(waits, ~visits.gave_up)
    hazard = np.cumsum(curve.events / curve.at_risk)
    reached = np.append(0.0, hazard)[np.searchsorted(curve.times, waits, side="right")]
    drawn = reached + rng.standard_exponential(len(waits))
    beyond = np.maximum(waits, curve.times[-1]) + (drawn - hazard[-1]) * waits.sum() / visits.gave_up.sum()
    patience = np.where(drawn > hazard[-1], beyond, curve.times[np.searchsorted(hazard[:-1], drawn)])
    return np.where(visits.gave_up, visits.wait_end, visits.arrival + patience)


@compiled
def _replay(
    arrival: Floats,
    service: Floats,
    deadline: Floats,
    ends: Floats,
    roster: Floats,
    heap: Floats,
    wait_end: Floats,
    gave_up: Flags,
) -> None:
    """Serve in order; a server going off shift finishes first. `heap[1:]` holds the finish times."""
    now, interval, busy = -math.inf, 0, 0
    for i in range(len(arrival)):
        if arrival[i] > now:
            now = arrival[i]
        while True:
            while ends[interval] <= now:
                interval += 1
            while busy > 0 and heap[1] <= now:
                last, hole = heap[busy], 1
                busy -= 1
                while 2 * hole <= busy:
                    child = 2 * hole
                    if child < busy and heap[child + 1] < heap[child]:
                        child += 1
                    if heap[child] >= last:
                        break
                    heap[hole], hole = heap[child], child
                heap[hole] = last
            if busy < roster[interval] or now >= deadline[i]:
                break
            now = heap[1] if busy > 0 and heap[1] < ends[interval] else ends[interval]
        if now >= deadline[i]:
            wait_end[i], gave_up[i] = deadline[i], True
        else:
            wait_end[i] = now
            busy += 1
            hole = busy
            while hole > 1 and heap[hole // 2] > now + service[i]:
                heap[hole], hole = heap[hole // 2], hole // 2
            heap[hole] = now + service[i]


@compiled
def _tally(
    arrival: Floats, wait_end: Floats, gave_up: Flags, ends: Floats, slots: Ints, totals: Floats
) -> None:
    first = 0
    for i in range(len(arrival)):
        while ends[first] <= arrival[i]:
            first += 1
        since, interval = arrival[i], first
        while ends[interval] < wait_end[i]:
            totals[slots[interval], WAITING] += ends[interval] - since
            since, interval = ends[interval], interval + 1
        totals[slots[interval], WAITING] += wait_end[i] - since
        totals[slots[interval], ABANDONED] += gave_up[i]
