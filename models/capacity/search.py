"""The fewest servers in each interval of a queue that varies in time, found by simulation.

A steady-state formula treats each interval alone. Here whoever is left waiting is carried into the next.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..laws.schedule import Schedule
from ..queue import Queue
from ..solvers.simulation.tallies import Tallies
from ..validation import Array
from .erlang import first_enough
from .goal import Goal, outcomes

ROUGH_STEPS, MOST_REPAIRS, TRIMS = 7, 40, 6


@dataclass(frozen=True, eq=False)
class Planner:
    """Plans the intervals between `edges`. Before the first, the queue keeps its own servers.

    `run` simulates a queue up to each edge, from a seed.
    """

    queue: Queue
    edges: Array
    goal: Goal
    run: Callable[[Queue, int], Tallies]

    def simulate(self, servers: Array, seeds: range) -> tuple[dict[str, Array], Array]:
        """What those arriving in each interval meet, and the standard error of the goal's `excess`."""
        found, errors = {}, {}
        for name, (above, below) in self._outcomes(servers, seeds).items():
            total = np.maximum(below.sum(axis=0), 1)
            found[name] = above.sum(axis=0) / total
            # Replications come in pairs of like days, so only the differences within pairs are noise.
            errors[name] = np.linalg.norm(np.diff(above - found[name] * below, axis=0)[::2], axis=0) / total
        return found, self.goal.excess(errors)

    def overall(self, servers: Array, seeds: range) -> dict[str, Array]:
        """The outcomes of the whole horizon."""
        return {
            name: above.sum() / max(below.sum(), 1)
            for name, (above, below) in self._outcomes(servers, seeds).items()
        }

    def fewest_throughout(self, guess: int, seeds: range) -> int:
        """The one number of servers with which the horizon as a whole meets the goal."""

        def enough(servers: int) -> bool:
            return bool(
                self.goal.excess(self.overall(np.full(len(self.edges) - 1, float(servers)), seeds)) <= 1
            )

        return first_enough(enough, guess)

    def _outcomes(self, servers: Array, seeds: range) -> dict[str, tuple[Array, Array]]:
        # At closing time, and at the end, the last shift stays until the queue is empty.
        worked = servers[np.maximum.accumulate(np.arange(len(servers)) * (servers > 0))]
        starts, values = self.edges, np.append(worked, max(worked[-1], 1))
        if starts[0] > 0:
            own = self.queue.servers
            before = np.append(0.0, own.changes(0, starts[0])) if isinstance(own, Schedule) else np.zeros(1)
            earlier = own(before) if callable(own) else np.full(1, own)
            starts, values = np.append(before, starts), np.append(earlier, values)
        queue = replace(self.queue, servers=Schedule(starts, values))
        found = Tallies._make(np.concatenate([self.run(queue, seed) for seed in seeds], axis=1))
        return outcomes(found, servers * np.diff(self.edges))

    def search(self, guess: Array, seeds: range) -> Array:
        """Servers that meet the target in every interval whose `guess` is above zero, with none to spare.

        Every trial meets the same simulated customers, those of the first seed, so that a difference is the
        roster's doing. All the seeds are run once, to learn how lucky those customers are.
        """
        staffed, servers = guess > 0, guess.astype(float)

        luck = np.zeros(len(servers))

        def excess(trial: Array) -> Array:
            return staffed * (self.goal.excess(self.simulate(trial, seeds[:1])[0]) + luck)

        gain, before = np.full(len(servers), 0.6), np.zeros(len(servers))
        for _ in range(ROUGH_STEPS):
            miss = np.log(excess(np.round(servers)) + 0.02).clip(-2, 2)
            gain = np.where(miss * before < 0, gain / 2, gain * 1.3)
            servers, before = staffed * np.maximum(servers + gain * miss * np.sqrt(servers) / 1.5, 1), miss
        servers = np.round(servers)
        stride = np.ceil(np.sqrt(servers) / 12)
        achieved, error = self.simulate(servers, seeds)
        # A close call goes to the safe side, so that the plan also holds for other customers.
        now = staffed * (self.goal.excess(achieved) + np.minimum(error, 0.2) / 2)
        luck += now - excess(servers)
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
