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

from ...models.result import Result
from ..inputs import Flags, Floats, Ints, flags, numbers, visit_times
from .replay import ABANDONED, WAITING, Intervals, Replay, Trace

if TYPE_CHECKING:
    import pandas as pd

REPLAYS = 14


@dataclass(frozen=True)
class StaffingFit(Result):
    """Servers by slot, with the waiting time and abandonments that were observed and replayed.

    Where nobody waited, `at_least` is set and `servers` is the most that were busy at once: the log cannot
    tell how many more stood idle. `low` and `high` are 95% limits; with `at_least`, `high` is infinite.
    """

    servers: Ints
    at_least: Flags
    arrivals: Ints
    waiting: Floats
    replayed_waiting: Floats
    abandoned: Ints
    replayed_abandoned: Ints
    low: Floats
    high: Floats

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

    Args:
        arrival: Each visit's start, in any one unit of time.
        service_start: Missing (nan) for anyone not served yet.
        departure: Infinite for a visit still open.
        abandoned: Whether each gave up.
        edges: They cut time into intervals, and should end where observation does.
        slots: Numbers the intervals that share a roster, such as the same hour of every weekday, with -1 for
            one to skip. By default each stands alone.
        seed: The same seed gives the same fit.

    Returns:
        A `StaffingFit`, with the `servers` in each slot and their limits `low` and `high`.

    Example:
        >>> came = np.repeat(np.arange(0.0, 500, 10), 3)  # three at a time, of whom one has to wait
        >>> began = came + np.tile([0, 0, 4], 50)
        >>> fit_staffing(came, began, began + 4, edges=[0, 500]).servers.tolist()
        [2]
    """
    came, left = visit_times(arrival, departure)
    began = numbers("service_start", service_start, size=len(came), negative=True, missing=True)
    gave_up = flags("abandoned", abandoned, len(came))
    grid = Intervals.checked(edges, slots)
    visits = Trace.within(grid, came, began, left, gave_up)
    observed = grid.tally(visits.arrival, visits.wait_end, visits.gave_up)
    replay = Replay(grid, visits, observed, np.random.default_rng(seed))
    at_least = (observed[:, WAITING] == 0) & (observed[:, ABANDONED] == 0)
    first, started = _busy_servers(grid, visits, at_least)
    servers = _calibrated(replay, first, adjustable=started & ~at_least)
    replayed = replay.tally(servers)
    low, high = _limits(grid, visits, servers)
    return StaffingFit(
        servers=servers.astype(np.int64),
        at_least=at_least,
        arrivals=np.bincount(grid.slot_at(visits.arrival), minlength=grid.count + 1)[:-1],
        waiting=observed[:, WAITING],
        replayed_waiting=replayed[:, WAITING],
        abandoned=observed[:, ABANDONED].astype(np.int64),
        replayed_abandoned=replayed[:, ABANDONED].astype(np.int64),
        low=np.where(at_least, servers, low),
        high=np.where(at_least, np.inf, high),
    )


def _busy_servers(grid: Intervals, visits: Trace, at_least: Flags) -> tuple[Floats, Flags]:
    """A first roster, and the slots in which some service started.

    It is the usual number busy just as someone leaves the queue for service, which is exact if servers never
    idle while people wait. Where nobody did, it is the most that were busy.
    """
    starts, busy = np.sort(visits.wait_end[visits.served]), visits.busy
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


def _calibrated(replay: Replay, servers: Floats, adjustable: Flags) -> Floats:
    """Whole numbers of servers, by damped Newton steps on all slots at once."""
    target = replay.observed @ replay.worth + 1
    gain, before = np.ones(len(servers)), np.zeros(len(servers))
    best, least = servers, np.inf
    for _ in range(REPLAYS):
        congestion = replay.tally(servers) @ replay.worth + 1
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


def _limits(grid: Intervals, visits: Trace, servers: Floats) -> tuple[Floats, Floats]:
    """From the spread of the number busy as people leave the queue. A spell of queueing counts once."""
    times = np.sort(visits.wait_end[visits.served & (visits.wait_end > visits.arrival)])
    slot, busy, size = grid.slot_at(times), visits.busy(times), grid.count + 1
    squares = np.bincount(slot, (busy - np.append(servers, 0)[slot]) ** 2, size)
    spells = np.bincount(slot, visits.queued(times) == 0, size)
    # One spell is worth a doubt of half a server, so that a few that agree do not pass for certainty.
    variance = squares / np.maximum(np.bincount(slot, minlength=size), 1) + 0.25 / np.maximum(spells, 1)
    margin = 1.96 * np.sqrt(variance / np.maximum(spells, 1))[:-1]
    return np.maximum(servers - margin, 0), servers + margin
