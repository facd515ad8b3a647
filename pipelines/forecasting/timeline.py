"""A log on a grid of equal ticks that ends at the moment of the forecast and runs on into the future."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...estimate.durations.stays import HOURS
from ...models.validation import Array
from ..data.log import Log
from ..data.time_units import DAY, HOUR, MINUTE
from ..model.demand import Demand, observed_time

TICKS = (MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, DAY)
MOST_BINS = 8000  # of history: twelve weeks of quarter hours, or decades of days


@dataclass(frozen=True)
class Grid:
    """Stays are followed tick by tick, and levels bin by bin. Both are in seconds."""

    tick: float
    bin: float

    @property
    def ticks_in_bin(self) -> int:
        """How many ticks make a bin."""
        return round(self.bin / self.tick)

    @classmethod
    def suited_to(cls, log: Log) -> "Grid":
        """Ticks that resolve a typical stay, and bins that hold enough arrivals to show a level."""
        sizes = [size for size in TICKS if size % max(log.resolution, MINUTE) == 0]
        tick = max(
            (size for size in sizes if size <= log.recent_stay / (40 if size == DAY else 6)),
            default=max(log.resolution, MINUTE),
        )
        busy = len(log) / max(log.end - log.start, 1.0) * 5 * MINUTE >= 20
        return cls(tick, tick * float(np.ceil((5 if busy else 15) * MINUTE / tick)))


class Timeline:
    """Tick `i` ends at `times[i]`. Tick `now` is the last that has been seen, and ends a bin."""

    def __init__(self, log: Log, demand: Demand, grid: Grid, horizon: float) -> None:
        self.log, self.grid = log, grid
        # Rounded times say nothing new between two of the log's own ticks.
        rounding = min(log.resolution, grid.tick) if log.resolution >= 1 else 0.0
        local_end = float(log.clock.local(log.end))
        spare = local_end % rounding if rounding else 0.0
        bins = min(int((log.end - log.start) // grid.bin) + 2, MOST_BINS)
        self.now = bins * grid.ticks_in_bin - 1
        offsets = np.arange(-self.now - 1, np.ceil((horizon + spare) / grid.tick) + 1) * grid.tick - spare
        # Days follow the wall clock through its changes; shorter ticks run evenly.
        edges = log.clock.instant(local_end + offsets) if grid.tick == DAY else log.end + offsets
        self.times: Array = edges[1:]
        self.due = demand.expected(edges + rounding)
        if heaped := _heaped_share(log, demand.slot):
            self.due += heaped * (demand.expected((edges // demand.slot + 1) * demand.slot) - self.due)
        self.watched = (np.diff(observed_time(log, edges + rounding)) / np.diff(edges))[: self.now + 1].clip(
            0, 1
        )

        local = log.clock.local((edges[1:] + edges[:-1]) / 2 + rounding)
        self.day: Array = (local // DAY).astype(np.int64)
        weekday = (self.day + 3) % 7
        hour = (local % DAY // HOUR).astype(np.int64) * (grid.tick < DAY)
        self.slots: Array = weekday * HOURS + hour
        self.classes: Array = hour if grid.tick < DAY else weekday * 3

        shown = log.departure > edges[0]
        seen = self.times[: self.now + 1]
        self.came: Array = np.searchsorted(seen, log.arrival[shown]).clip(max=self.now)
        departure = log.departure[shown]
        self.left: Array = np.searchsorted(seen, departure).clip(max=self.now)
        self.left[np.isinf(departure)] = len(self.times)
        self.watched[0] = 0.0  # whoever came before the first tick is counted in it

    @cached_property
    def arrivals(self) -> Array:
        """Arrivals in each past tick."""
        return np.bincount(self.came, minlength=self.now + 1).astype(float)

    @cached_property
    def silence(self) -> Array:
        """Seconds since the last arrival at each past tick, where enough were due to call it an outage."""
        ticks = np.arange(self.now + 1)
        last, due = np.maximum.accumulate(ticks * (self.arrivals > 0)), np.cumsum(self.due[: self.now + 1])
        return (ticks - last) * self.grid.tick * (due - due[last] > 20)

    @cached_property
    def present(self) -> Array:
        """The number in system at the end of each past tick."""
        gone = np.bincount(self.left, minlength=self.now + 1)[: self.now + 1]
        return np.cumsum(self.arrivals - gone)

    @cached_property
    def smoothed(self) -> Array:
        """`present`, less what comes and goes within a few stays. A local parabola keeps ramps and peaks."""
        mean_stay = self.present.sum() / max(self.arrivals.sum(), 1)
        reach = int(min(3 * mean_stay, 2 * HOUR / self.grid.tick))
        if reach < 2:
            return self.present
        offsets = np.arange(-reach, reach + 1) / (reach + 1)
        weights = 1 - offsets**2
        weights *= weights @ offsets**4 - weights @ offsets**2 * offsets**2
        return np.convolve(np.pad(self.present, reach, "edge"), weights / weights.sum(), "valid").clip(min=0)

    @cached_property
    def ceiling(self) -> float:
        """The number present that the system keeps filling up to but does not pass; infinite if none."""
        present = self.present[self.watched > 0.5]
        top = present.max(initial=0)
        # Chance alone leaves so thin a band under the record all but empty.
        full = present >= top - np.sqrt(top) / 4
        clear = present <= top - np.sqrt(top) / 2
        fillings = np.count_nonzero(np.diff(full[full | clear].astype(int)) > 0)
        beneath = np.count_nonzero(~full & (present >= top - np.sqrt(top)))
        is_limit = top >= 4 and fillings >= 6 and full.sum() >= max(0.03 * len(present), beneath / 3)
        return float(top) if is_limit else np.inf

    def binned(self, observed: Array, expected: Array) -> tuple[Array, Array, Array, float]:
        """To follow a level: both counts in each past bin that the log covers, its day and its width."""
        size, covered = self.grid.ticks_in_bin, self.watched > 0.5
        observed, expected = (
            (v[: self.now + 1] * covered).reshape(-1, size).sum(axis=1) for v in (observed, expected)
        )
        # Stragglers in hours that are all but closed say little about the level of the next day.
        trust = np.minimum(expected * expected.sum() / max(0.15 * expected @ expected, 1e-12), 1)
        observed, expected = observed * trust, expected * trust
        return observed, expected, self.day[size - 1 : self.now + 1 : size].astype(float), self.grid.bin

    def view(self, origins: Array, leads: Array) -> tuple[Array, Array, Array]:
        """To forecast a level: each origin's bin, the seconds ahead, and whether the day is the same."""
        same_day = self.day[origins[:, None] + leads] == self.day[origins, None]
        seconds = leads * self.grid.tick + (self.grid.bin - self.grid.tick) / 2
        return origins // self.grid.ticks_in_bin, seconds, same_day


def _heaped_share(log: Log, slot: float) -> float:
    """The share of arrivals that are booked, or typed in, for the very start of a slot of the day."""
    if log.resolution >= slot or len(log) < 30:
        return 0.0
    chance = log.resolution / slot
    excess = (np.mean(log.arrival[-5000:] % slot == 0) - chance) / (1 - chance)
    return float(excess) if excess > 0.1 else 0.0
