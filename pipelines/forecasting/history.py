"""A log on a grid of equal ticks that ends at the moment of the forecast and runs on into the future."""

from functools import cached_property

import numpy as np

from ...estimate.arrivals.level import Level, Track
from ...estimate.durations.stays import departures
from ...models.compiled import compiled
from ...models.solvers.cohorts import StayLaw
from ...models.validation import Array
from ..data.calendar import Calendar
from ..data.log import Log
from ..data.time_units import DAY, HOUR
from ..model.calendar_rate import CalendarRate, heaped_share, observed_time
from ..model.effects_fit import without_stragglers
from ..model.stays import Grid, ObservedStays

MOST_BINS = 8000  # of history: twelve weeks of quarter hours, or decades of days
OUTAGE = 20  # arrivals due in a silence that is no longer chance
LONG_WEEKEND = 3 * DAY
BLOCK = 256  # visits that are passed over together in looking for those present

Bins = tuple[Array, Array, Array, float]  # observed and expected counts, each bin's day, and their width


class History:
    """Tick `i` ends at `times[i]`. Tick `now` is the last that has been seen, and ends a bin."""

    def __init__(self, log: Log, rate: CalendarRate, grid: Grid, horizon: float) -> None:
        self.log, self.grid, self.calendar = log, grid, Calendar.of(log, rate.calendar.holidays)
        self._tracks: dict[Level | None, Track] = {}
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
        self.due = rate.expected(edges + rounding)
        self.heaped = heaped_share(log, rate.slot)
        if self.heaped:
            self.due += self.heaped * (rate.expected((edges // rate.slot + 1) * rate.slot) - self.due)
        self.watched = (np.diff(observed_time(log, edges + rounding)) / np.diff(edges))[: self.now + 1].clip(
            0, 1
        )

        middles = (edges[1:] + edges[:-1]) / 2 + rounding
        weekday, hour = np.divmod(self.calendar.hour_of_week(middles), 24)
        self.day: Array = self.calendar.day(middles)
        self.slots: Array = weekday * 24 + hour * (grid.tick < DAY)
        self.classes: Array = hour if grid.tick < DAY else weekday * 3

        shown = log.departure > edges[0]
        seen = self.times[: self.now + 1]
        self.came, self.left = np.empty((2, np.count_nonzero(shown)), np.int64)
        _place(log.arrival[shown], seen, float(grid.tick), len(self.times), self.came)
        _place(log.departure[shown], seen, float(grid.tick), len(self.times), self.left)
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
        return (ticks - last) * self.grid.tick * (due - due[last] > OUTAGE)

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

    def gone_before(self, time: float) -> int:
        """A number of the log's first visits that had all left before this time."""
        return BLOCK * int(np.searchsorted(self._last_departures, time))

    @cached_property
    def _last_departures(self) -> Array:
        """For each block of visits, the latest departure of those who came up to its end."""
        firsts = np.arange(0, len(self.log), BLOCK)
        return np.maximum.accumulate(np.maximum.reduceat(self.log.departure, firsts))

    def arrival_bins(self) -> Bins:
        """To follow the level of rate."""
        return self._binned(self.arrivals, self.due)

    def departure_bins(self, law: StayLaw) -> Bins:
        """To follow the pace of departures."""
        return self._binned(*departures(law, self.came, self.left, self.classes, self.slots, self.now + 1))

    def level(self, level: Level) -> Track:
        """The level of demand through the past. From each origin it has seen only what came before."""
        if level not in self._tracks:
            self._tracks[level] = level.track(*self.arrival_bins())
        return self._tracks[level]

    def pace(self, stays: ObservedStays) -> Track | None:
        """The pace of departures through the past."""
        if stays.pace is not None and stays.pace not in self._tracks:
            self._tracks[stays.pace] = stays.pace.track(*self.departure_bins(stays.law))
        return self._tracks.get(stays.pace)

    def ahead(self, track: Track | None, origins: Array, leads: Array) -> Array:
        """A level's expected multiplier, so many ticks (columns) after each origin (rows)."""
        return (
            np.ones((len(origins), len(leads))) if track is None else track.ahead(*self.view(origins, leads))
        )

    def variance(self, track: Track | None, origins: Array, leads: Array, over: Array | float) -> Array:
        """The multiplier's relative variance, when it is averaged `over` so many seconds."""
        shape = (len(origins), len(leads))
        return np.zeros(shape) if track is None else track.doubt(*self.view(origins, leads), over)

    def resumed(self, origins: Array, leads: Array) -> Array:
        """A log that is silent for more than a long weekend is likely to stay so for about as long again."""
        stopped = np.maximum(self.silence[origins, None] - LONG_WEEKEND, 1e-9)
        return -np.expm1(-(leads + 1) * self.grid.tick / stopped)

    def _binned(self, observed: Array, expected: Array) -> Bins:
        """Both counts in each past bin that the log covers."""
        size, covered = self.grid.ticks_in_bin, self.watched > 0.5
        observed, expected = (
            (v[: self.now + 1] * covered).reshape(-1, size).sum(axis=1) for v in (observed, expected)
        )
        observed, expected = without_stragglers(observed, expected)
        return observed, expected, self.day[size - 1 : self.now + 1 : size].astype(float), self.grid.bin

    def view(self, origins: Array, leads: Array) -> tuple[Array, Array, Array]:
        """To forecast a level: each origin's bin, the seconds ahead, and whether the day is the same."""
        same_day = self.day[origins[:, None] + leads] == self.day[origins, None]
        seconds = leads * self.grid.tick + (self.grid.bin - self.grid.tick) / 2
        return origins // self.grid.ticks_in_bin, seconds, same_day


@compiled
def _place(times: Array, ends: Array, tick: float, never: int, out: Array) -> None:
    """The first of `ends` at or after each time, or else the last. They are about a `tick` apart."""
    last = len(ends) - 1
    for row in range(len(times)):
        at = int(min(max(np.ceil((times[row] - ends[0]) / tick), 0.0), float(last)))
        while at < last and ends[at] < times[row]:
            at += 1
        while at > 0 and ends[at - 1] >= times[row]:
            at -= 1
        out[row] = at if times[row] < np.inf else never
