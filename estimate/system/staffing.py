"""Effective staffing: the number of servers with which a queue would have behaved as the log did.

Agents seen are not agents available: breaks and after-call work leave no trace in a log of visits. So the
log's own customers are replayed, first come first served, with their own arrival and service times, and the
servers in each slot are adjusted until the replay has the waiting and abandonment that really happened.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...models.compiled import compiled
from ...models.errors import InputError
from ...models.result import Result
from ..durations.survival import kaplan_meier
from ..inputs import Flags, Floats, Ints, flags, numbers, refuse, visit_times

if TYPE_CHECKING:
    import pandas as pd

REPLAYS = 14
GOLDEN = (math.sqrt(5) - 1) / 2
WAITING, ABANDONED = 0, 1  # columns of a tally


@dataclass(frozen=True)
class StaffingFit(Result):
    """Servers by slot, with the waiting time and abandonments that were observed and replayed.

    Where nobody waited, `at_least` is set and `servers` is the most that were busy at once: the log cannot
    tell how many more stood idle.
    """

    servers: Ints
    at_least: Flags
    arrivals: Ints
    waiting: Floats
    replayed_waiting: Floats
    abandoned: Ints
    replayed_abandoned: Ints

    def summary(self) -> str:
        return (
            f"{self.servers.min()} to {self.servers.max()} effective servers over {len(self.servers)} slots; "
            f"in {self.at_least.sum()} nobody waited, so there may have been more.\n"
            f"In a replay {self.replayed_abandoned.sum():,} give up ({self.abandoned.sum():,} did) and "
            f"waiting totals {self.replayed_waiting.sum():.4g} ({self.waiting.sum():.4g} observed)."
        )

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"slot": np.arange(len(self.servers)), **vars(self)})


def fit_staffing(
    arrival: ArrayLike,
    service_start: ArrayLike,
    departure: ArrayLike,
    abandoned: ArrayLike | None = None,
    *,
    edges: ArrayLike,
    slots: ArrayLike | None = None,
    seed: int = 0,
) -> StaffingFit:
    """The servers in each slot that reproduce the log's waiting and abandonment.

    `edges` cut time into intervals, and should end where observation does. `slots` numbers the intervals that
    share a roster, such as the same hour of every weekday, with -1 for one to skip; by default each stands
    alone. `service_start` is missing (nan) for anyone not served yet, and an open visit departs at infinity.
    """
    came, left = visit_times(arrival, departure)
    began = numbers("service_start", service_start, size=len(came), negative=True, missing=True)
    gave_up = flags("abandoned", abandoned, len(came))
    grid = _Grid.checked(edges, slots)
    visits = _Visits.within(grid, came, began, left, gave_up)
    observed = grid.tally(visits.arrival, visits.wait_end, visits.gave_up)
    replay = _Replay(grid, visits, observed, np.random.default_rng(seed))
    at_least = (observed[:, WAITING] == 0) & (observed[:, ABANDONED] == 0)
    first, started = _busy_servers(grid, visits, at_least)
    servers = replay.calibrated(first, adjustable=started & ~at_least)
    replayed = replay.tally(servers)
    return StaffingFit(
        servers=servers.astype(np.int64),
        at_least=at_least,
        arrivals=np.bincount(grid.slot_at(visits.arrival), minlength=grid.count + 1)[:-1],
        waiting=observed[:, WAITING],
        replayed_waiting=replayed[:, WAITING],
        abandoned=observed[:, ABANDONED].astype(np.int64),
        replayed_abandoned=replayed[:, ABANDONED].astype(np.int64),
    )


@dataclass(frozen=True)
class _Grid:
    """Intervals that cover all time. Those skipped, and those before and after, are in the slot `count`."""

    ends: Floats
    slots: Ints
    count: int

    @classmethod
    def checked(cls, edges: ArrayLike, slots: ArrayLike | None) -> "_Grid":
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
class _Visits:
    """In order of arrival. A wait ends in service, in giving up, or with the end of observation."""

    arrival: Floats
    wait_end: Floats
    departure: Floats
    served: Flags
    gave_up: Flags

    @classmethod
    def within(cls, grid: _Grid, came: Floats, began: Floats, left: Floats, gave_up: Flags) -> "_Visits":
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
        came = np.where(skipped, wait_end, came)
        kept = np.flatnonzero(served | ~skipped)
        if not len(kept):
            raise InputError(
                f"No visit falls between the edges {first:g} and {last:g}; they must cover the log."
            )
        kept = kept[np.lexsort([key[kept] for key in (served, gave_up, left, wait_end, came)])]
        return cls(came[kept], wait_end[kept], left[kept], served[kept], gave_up[kept])


def _busy_servers(grid: _Grid, visits: _Visits, at_least: Flags) -> tuple[Floats, Flags]:
    """A first roster, and the slots in which some service started.

    It is the usual number busy just as someone leaves the queue for service, which is exact if servers never
    idle while people wait. Where nobody did, it is the most that were busy.
    """
    starts, stops = np.sort(visits.wait_end[visits.served]), np.sort(visits.departure[visits.served])

    def busy(times: Floats) -> Ints:
        return np.searchsorted(starts, times, side="right") - np.searchsorted(stops, times, side="right")

    servers = np.zeros(grid.count + 1)
    np.maximum.at(servers, grid.slot_at(starts), np.maximum(busy(starts), 1.0))
    started = servers > 0
    delayed = visits.wait_end[visits.served & (visits.wait_end > visits.arrival)]
    slot, counts = grid.slot_at(delayed), np.maximum(busy(delayed), 1)
    sizes = np.bincount(slot, minlength=grid.count + 1)
    middles = (np.cumsum(sizes) - sizes + sizes // 2)[sizes > 0]
    servers[sizes > 0] = counts[np.lexsort((counts, slot))[middles]]
    # With no start, only those still at work show. If people waited, none came free: closed, or a full ward.
    at_edges = busy(np.nextafter(grid.ends[:-1], -np.inf)).astype(float)
    carried, held = np.zeros(grid.count + 1), np.full(grid.count + 1, np.inf)
    np.maximum.at(carried, grid.slots[1:], at_edges)
    np.minimum.at(held, grid.slots[:-1], at_edges)
    return np.where(started[:-1], servers[:-1], np.where(at_least, carried[:-1], held[:-1])), started[:-1]


class _Replay:
    def __init__(self, grid: _Grid, visits: _Visits, observed: Floats, rng: np.random.Generator) -> None:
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

    def calibrated(self, servers: Floats, adjustable: Flags) -> Floats:
        """Whole numbers of servers, by damped Newton steps on all slots at once."""
        target = self.observed @ self.worth + 1
        gain, before = np.ones(len(servers)), np.zeros(len(servers))
        best, least = servers, np.inf
        for _ in range(REPLAYS):
            congestion = self.tally(servers) @ self.worth + 1
            misfit = ((np.sqrt(congestion) - np.sqrt(target)) ** 2).sum(where=adjustable)
            if misfit < least:
                best, least = servers, misfit
            if misfit < 0.01 * adjustable.sum():
                break
            excess = np.clip(np.log(congestion / target), -1.5, 1.5)
            gain = np.where(excess * before < 0, gain / 2, np.minimum(gain * 1.2, 3))
            step = gain * excess / _relief(servers)
            servers, before = np.where(adjustable, np.maximum(servers + step, 0), servers), excess
        return _rounded(best, target, adjustable)


def _relief(servers: Floats) -> Floats:
    """Roughly how far one more server lowers the logarithm of the waiting: the square-root staffing rule."""
    return 1.8 / np.sqrt(np.maximum(servers, 1))


def _rounded(servers: Floats, congestion: Floats, adjustable: Flags) -> Floats:
    """Round to the nearest, except that close calls go whichever way keeps total congestion right."""
    whole = np.where(adjustable, np.maximum(np.rint(servers), 1), servers)
    surplus = 0.0
    for slot in sorted(np.flatnonzero(adjustable), key=lambda slot: -congestion[slot]):
        level, below = servers[slot], math.floor(servers[slot])
        options = np.array([below, below + 1] if below and 0.3 < level - below < 0.7 else [whole[slot]])
        effects = np.exp(-_relief(servers[slot]) * (options - level))
        if len(options) == 2:  # the fraction was a mixture of the two
            effects /= effects @ [below + 1 - level, level - below]
        totals = surplus + congestion[slot] * (effects - 1)
        choice = np.abs(totals).argmin()
        whole[slot], surplus = options[choice], totals[choice]
    return whole


def _deadlines(visits: _Visits, rng: np.random.Generator) -> Floats:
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
