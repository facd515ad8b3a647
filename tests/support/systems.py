"""Simulated queues in which a fault can be planted. The simulation is independent of the solvers."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from queuelens.pipelines import diagnose
from queuelens.pipelines.ingest import Log

MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0
MONDAY = 19_730 * DAY

Draw = Callable[[np.random.Generator, int], np.ndarray]


def exponential(rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.exponential(size=size)


@dataclass(frozen=True)
class System:
    """A queue with a daily wave of arrivals. As it stands it is sound; each later field can plant a fault."""

    per_day: float
    days: float
    stay: float  # the mean, in seconds
    servers: int | None = None
    patience: float = np.inf
    tick: float = MINUTE
    gap_law: Draw = exponential  # laws have mean 1
    stay_law: Draw = exponential
    patience_law: Draw = exponential
    day_spread: float = 0.0
    group_size: int = 1
    stay_factor: Callable[[float, int], float] = lambda hour, crowd: 1.0
    joining: Callable[[int], float] = lambda crowd: 1.0

    def log(self, seed: int = 0) -> Log:
        """A log that starts empty and ends with people present, with times cut to the tick."""
        rng = np.random.default_rng(seed)
        offered = self._arrivals(rng)
        work, patience = self.stay_law(rng, offered.size), self.patience_law(rng, offered.size)
        present, free, visits = [], [0.0] * (self.servers or 0), []
        for index, (arrival, chance) in enumerate(zip(offered, rng.random(offered.size), strict=True)):
            while present and present[0] <= arrival:
                heapq.heappop(present)
            if chance >= self.joining(len(present)):
                continue
            start = max(arrival, free[0]) if free else arrival
            departure = arrival + self.patience * patience[index]
            if start <= departure:
                departure = start + self.stay * work[index] * self.stay_factor(
                    arrival / HOUR % 24, len(present)
                )
                if free:
                    heapq.heapreplace(free, departure)
            else:
                start = np.nan
            heapq.heappush(present, departure)
            visits.append((arrival, start, departure))
        arrival, start, departure = MONDAY + np.array(visits).T // self.tick * self.tick
        return Log.from_arrays(
            arrival,
            departure,
            service_start=start if self.servers else None,
            abandoned=np.isnan(start),
            end=MONDAY + self.days * DAY - self.tick,
        )

    def _arrivals(self, rng: np.random.Generator) -> np.ndarray:
        grid = np.arange(0, self.days * DAY + 1, 5 * MINUTE)
        rate = (
            self.per_day / self.group_size / DAY * (1 - 0.6 * np.cos(2 * np.pi * (grid[1:] - 2 * HOUR) / DAY))
        )
        if self.day_spread:
            level = rng.gamma(self.day_spread**-2, self.day_spread**2, int(self.days) + 1)
            rate *= level[(grid[:-1] // DAY).astype(int)]
        expected = np.append(0, np.cumsum(rate * np.diff(grid)))
        events = np.cumsum(self.gap_law(rng, int(1.5 * expected[-1]) + 100))
        return np.repeat(np.interp(events[events < expected[-1]], expected, grid), self.group_size)


SOUND = {
    "calls": System(per_day=1500, days=21, stay=5 * MINUTE, servers=8, patience=6 * MINUTE),
    "emergency": System(per_day=200, days=70, stay=4 * HOUR),
    "small": System(per_day=25, days=8, stay=3 * HOUR),
    "ward": System(per_day=8, days=500, stay=12 * DAY, tick=DAY),
}


def verdicts(system: System, seed: int, with_backtest: bool = True) -> dict[str, str]:
    """Every check's verdict on one simulated log."""
    found = diagnose(system.log(seed), backtest=None if with_backtest else False, seed=seed)
    return {check.name: check.verdict for check in found.checks}
