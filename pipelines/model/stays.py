"""Whole stays as observed, on a grid of ticks: what the cohort engine carries people forward with."""

from dataclasses import dataclass

import numpy as np

from ...estimate.arrivals.level import Level
from ...models.solvers.cohorts import StayLaw
from ..data.log import Log
from ..data.time_units import DAY, HOUR, MINUTE

TICKS = (MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, DAY)
TICKS_IN_STAY, DAYS_IN_STAY = 6, 40  # at least; days blur the hour, so they are only for very long stays
BUSY = 20  # arrivals in five minutes, which are enough to show a level


@dataclass(frozen=True)
class Grid:
    """Stays are followed tick by tick, and levels bin by bin. Both are in seconds."""

    tick: float
    bin: float

    @property
    def ticks_in_bin(self) -> int:
        """How many ticks make a bin."""
        return round(self.bin / self.tick)

    @property
    def usual_span(self) -> tuple[float, float]:
        """The horizon and step, in seconds, that suit stays which are followed in such ticks."""
        spans = {
            DAY: (14 * DAY, DAY),
            HOUR: (7 * DAY, 4 * HOUR),
            15 * MINUTE: (DAY, HOUR),
            0: (DAY, HOUR / 2),
        }
        return next(span for least, span in spans.items() if self.tick >= least)

    @property
    def longest_lead(self) -> float:
        """Seconds ahead up to which past errors are studied."""
        return {DAY: 56 * DAY, HOUR: 7 * DAY}.get(self.tick, min(DAY, 720 * self.tick))

    @classmethod
    def suited_to(cls, log: Log) -> "Grid":
        """Ticks that resolve a typical stay, and bins that hold enough arrivals to show a level."""
        finest = max(log.resolution, MINUTE)
        sizes = [size for size in TICKS if size % finest == 0]
        tick = max(
            (
                size
                for size in sizes
                if size <= log.recent_stay / (DAYS_IN_STAY if size == DAY else TICKS_IN_STAY)
            ),
            default=finest,
        )
        busy = len(log) / max(log.end - log.start, 1.0) * 5 * MINUTE >= BUSY
        return cls(tick, tick * float(np.ceil((5 if busy else 15) * MINUTE / tick)))


@dataclass(frozen=True, eq=False)
class ObservedStays:
    """The odds of leaving in each tick, and a level that multiplies them."""

    grid: Grid
    law: StayLaw
    pace: Level | None  # of departures: what makes neighbouring stays resemble each other
