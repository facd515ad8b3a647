"""A simulated centre with what the fitted queue has to find. It shares no code with the solvers."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from queuelens.pipelines.ingest import Log

from .simulated_logs import DAY, HOUR, START


@dataclass(frozen=True)
class Centre:
    """Functions take the hour of the week, which begins on Monday. Times are in seconds."""

    per_hour: Callable[[np.ndarray], np.ndarray]
    servers: Callable[[np.ndarray], np.ndarray]
    service: float
    patience: float = np.inf
    delay: Callable[[np.random.Generator, int], np.ndarray] = lambda rng, size: np.zeros(
        size
    )  # holds the server
    busy_days: float = 0.0  # the standard deviation of a day's level
    absent: tuple[int, ...] = (0,)  # equally likely numbers who are missing for a day; negative for extra
    gaps: Callable[[np.random.Generator, int], np.ndarray] = lambda rng, size: rng.exponential(size=size)
    service_shape: float = 1.0  # of its gamma law

    def visits(self, days, seed=0):
        """Arrival, service start (NaN for giving up) and departure, in seconds from the first midnight."""
        rng = np.random.default_rng(seed)
        hours = np.arange(0, 24 * (days + 7), 0.5)
        day, week = (hours // 24).astype(int), hours % 168
        level = (
            rng.gamma(self.busy_days**-2, self.busy_days**2, days + 7)
            if self.busy_days
            else np.ones(days + 7)
        )
        due = np.append(0, np.cumsum(self.per_hour(week) * level[day] * (day < days) / 2))
        events = np.cumsum(self.gaps(rng, int(1.3 * due[-1]) + 100))
        arrival = np.interp(events[events < due[-1]], due, HOUR * np.append(hours, hours[-1] + 0.5))
        planned = self.servers(week) + 0 * day
        at_work = np.where(
            planned > 0, np.maximum(planned - rng.choice(self.absent, days + 7)[day], 1), 0
        ).tolist()
        work = rng.gamma(self.service_shape, self.service / self.service_shape, len(arrival))
        deadline = arrival + self.patience * rng.exponential(size=len(arrival))
        busy, now, rows = [], 0.0, []
        for came, last, lag, length in zip(
            arrival.tolist(), deadline, self.delay(rng, len(arrival)), work, strict=True
        ):
            now = max(now, came)
            while True:
                while busy and busy[0] <= now:
                    heapq.heappop(busy)
                if now > last or len(busy) < at_work[int(now // 1800)]:
                    break
                now = min([(now // 1800 + 1) * 1800, *busy[:1]])
            if now > last:
                rows.append((came, np.nan, last))
            else:
                heapq.heappush(busy, now + lag + length)
                rows.append((came, now + lag, now + lag + length))
        return np.array(rows).T

    def log(self, days, seed=0):
        """As exported, to the second, at the end of the last day."""
        arrival, start, departure = START + np.floor(self.visits(days, seed))
        return Log.from_arrays(
            arrival, departure, service_start=start, abandoned=np.isnan(start), end=START + days * DAY - 1
        )


def office_hours(value, opens=8, closes=18, days=7):
    """`value` while open, and otherwise nothing."""
    return lambda hour: value * ((hour % 24 >= opens) & (hour % 24 < closes) & (hour < 24 * days))


def always(value):
    return office_hours(value, 0, 24)
