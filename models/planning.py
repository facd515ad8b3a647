"""The fewest servers in each interval of a queue that varies in time, found by simulation.

A steady-state formula treats each interval alone. Here whoever is left waiting is carried into the next.
"""

from dataclasses import dataclass, replace

import numpy as np

from .queue import Queue, State
from .schedule import Schedule
from .solvers.visits import simulate_visits
from .staffing import Performance, Target
from .validation import Array

ROUGH_STEPS, MOST_REPAIRS, TRIMS = 7, 40, 6


@dataclass(frozen=True, eq=False)
class Planner:
    """Plans the intervals between `edges`. Before the first, the queue keeps its own servers."""

    queue: Queue
    edges: Array
    start: State
    target: Target
    replications: int

    def simulate(self, servers: Array, seed: int) -> tuple[Performance, Array]:
        """What those arriving in each interval meet, and the standard error of the target's `excess`."""
        # Those still waiting at the end are served at the last interval's pace, so somebody must be there.
        starts, values = self.edges, np.append(servers, max(servers[-1], 1))
        if starts[0] > 0:
            own = self.queue.servers
            before = np.append(0.0, own.changes(0, starts[0])) if isinstance(own, Schedule) else np.zeros(1)
            earlier = own(before) if callable(own) else np.full(1, own)
            starts, values = np.append(before, starts), np.append(earlier, values)
        queue = replace(self.queue, servers=Schedule(starts, values))
        visits = simulate_visits(queue, self.edges[-1], self.replications, self.start, seed)
        interval = np.searchsorted(self.edges, visits.arrival, side="left")
        wait, size = visits.service_start - visits.arrival, len(self.edges) + 1
        cell = visits.replication * size + interval
        offered, late, gave_up, delayed = (
            np.bincount(cell, flags, self.replications * size).reshape(-1, size)[:, 1:-1]
            for flags in (None, ~(wait <= self.target.within), visits.abandoned, ~(wait <= 0))
        )
        total = np.maximum(offered.sum(axis=0), 1)
        shares = [failures.sum(axis=0) / total for failures in (late, gave_up, delayed)]
        errors = [
            np.sqrt(((failures - share * offered) ** 2).sum(axis=0)) / total
            for failures, share in zip((late, gave_up, delayed), shares, strict=True)
        ]
        return Performance(1 - shares[0], *shares[1:]), self.target.excess(
            Performance(1 - errors[0], *errors[1:])
        )

    def search(self, guess: Array, seed: int) -> Array:
        """Servers that meet the target in every interval whose `guess` is above zero, with none to spare.

        Every trial meets the same simulated customers, so that a difference is the roster's doing.
        """
        staffed, servers = guess > 0, guess.astype(float)

        def excess(trial: Array) -> Array:
            achieved, error = self.simulate(trial, seed)
            # A close call goes to the safe side, so that the plan also holds for other customers.
            return staffed * (self.target.excess(achieved) + np.minimum(error, 0.2) / 2)

        gain, before = np.full(len(servers), 0.6), np.zeros(len(servers))
        for _ in range(ROUGH_STEPS):
            miss = np.log(excess(np.round(servers)) + 0.02).clip(-2, 2)
            gain = np.where(miss * before < 0, gain / 2, gain * 1.3)
            servers, before = staffed * np.maximum(servers + gain * miss * np.sqrt(servers) / 1.5, 1), miss
        servers = np.round(servers)
        stride = np.ceil(np.sqrt(servers) / 12)
        now = excess(servers)
        for attempt in range(MOST_REPAIRS):
            if not (now > 1).any():
                break
            servers = servers + stride * (now > 1) * (1 + attempt // 4)
            now = excess(servers)
        for attempt in range(TRIMS):  # try without a server in every third interval, and keep what holds
            spare = (np.arange(len(servers)) % 3 == attempt % 3) & (servers > stride) & (now < 0.9)
            for _ in range(3):
                if not spare.any():
                    break
                trial = excess(servers - stride * spare)
                if not (broken := (trial > 1) & (now <= 1)).any():
                    servers, now = servers - stride * spare, trial
                    break
                # Blame the nearest cut, earlier rather than later since a queue is carried forward.
                cuts = np.flatnonzero(spare)
                spare[cuts[np.abs(cuts[:, None] - np.flatnonzero(broken) + 0.4).argmin(axis=0)]] = False
        return servers
