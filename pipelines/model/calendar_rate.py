"""The arrival rate on the calendar: weekdays, holidays, opening hours and the year."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ...estimate.arrivals.rate import ArrivalRateFit
from ...models.validation import Array
from ..data.calendar import DAY_NAMES, HOLIDAY, Calendar, weekday
from ..data.events import Event
from ..data.log import Log
from ..data.time_units import DAY, MINUTE
from ..data.visits import listed_share
from .day_terms import MARGIN
from .effects import CalendarEffects
from .effects_fit import fit_rate_and_effects, silent_days

HEAPING = 0.1  # the excess share of arrivals on the start of a slot that is more than chance
LONGEST_HISTORY = 8 * 365  # days; older ones say nothing about the coming week


@dataclass(frozen=True, eq=False)
class CalendarRate:
    """The arrival rate that the calendar alone leads one to expect. Times are seconds since 1970."""

    profile: ArrivalRateFit
    first_day: int  # the local day, counted from 1970, that the profile's annual cycle starts on
    calendar: Calendar
    effects: CalendarEffects = field(default_factory=CalendarEffects)

    @property
    def slot(self) -> float:
        """Seconds for which the rate stays constant."""
        return DAY / self.profile.expected.shape[1]

    def rate(self, times: ArrayLike) -> Array:
        """Arrivals per second."""
        return self._looked_up(self._table, times) / self.slot

    def error(self, times: ArrayLike) -> Array:
        """The relative standard error that the effects add to the rate."""
        return self._looked_up(lambda days: _factors(self, days[0], days[-1])[1], times)

    def given(self, arrived_by: Callable[[Array], Array], now: float) -> "CalendarRate":
        """The same, knowing on which days since the fit nobody came. `arrived_by` counts up to a time."""
        first, last = self.effects.history[1] - MARGIN, int(self.calendar.day(now))
        if not self.effects.follows_closures or last < first:
            return self
        days, slots = np.arange(first, last + 1), self.profile.expected.shape[1]
        edges = self.calendar.slot_starts(first, len(days), slots)
        came, elapsed = np.diff(arrived_by(edges)).reshape(-1, slots), (edges[1:] <= now).reshape(-1, slots)
        earlier = [day for day in self.effects.silent if day < first + MARGIN / 2]
        silent = np.union1d(earlier, silent_days(came, self._table(days), elapsed, days))
        return replace(self, effects=self.effects.with_silent(silent.astype(np.int64)))

    def doubts(self, start: float, end: float) -> tuple[str, ...]:
        """What a forecast between these times meets, and the past has not shown."""
        start, end = np.add([start, end], self.calendar.census_lag)
        first, last = self.calendar.day([start + 1, end - 1])
        days = np.arange(first, last + 1)
        unseen = self.effects.unseen_holidays(self.calendar, days) if len(days) else ()
        return self.effects.doubts(*self.calendar.clock.local([start, end])) + unseen

    def expected(self, edges: ArrayLike) -> Array:
        """Expected arrivals between consecutive times."""
        edges = np.asarray(edges, float)
        return np.diff(self._since(edges[0], edges))

    def cumulative(self, times: ArrayLike) -> Array:
        """Expected arrivals since the log's first day."""
        return self._since(self.first_day * DAY, np.asarray(times, float))

    def day_type(self, times: ArrayLike) -> Array:
        """The learned type of the day that each time falls on, numbered from 0."""
        return self.profile.day_type[self._kinds(self.calendar.day(times))]

    def describe(self) -> str:
        """The day types with their volumes, in words."""
        types, volume = self.profile.day_type, self.profile.expected.sum(axis=1)
        parts = [
            f"{'/'.join(DAY_NAMES[kind] for kind in np.flatnonzero(types == label))} "
            f"{volume[types == label].mean():,.{0 if volume.max() >= 20 else 1}f}"
            for label in dict.fromkeys(types)
        ]
        annual = ", with an annual cycle" if len(self.profile.annual) else ""
        return f"arrivals a day: {', '.join(parts)}{annual}"

    def _table(self, days: Array) -> Array:
        """Expected arrivals in each slot of these consecutive days."""
        table = self.profile.expected[self._kinds(days)] * self.profile.season(days - self.first_day)[:, None]
        return table * _factors(self, days[0], days[-1])[0] if self.effects else table

    def _looked_up(self, table_of: Callable[[Array], Array], times: ArrayLike) -> Array:
        times, per_day = np.asarray(times, float), self.profile.expected.shape[1]
        if not times.size:
            return np.zeros(times.shape)
        day, slot = np.divmod(self.calendar.slot(times.ravel(), per_day), per_day)
        return table_of(np.arange(day.min(), day.max() + 1))[day - day.min(), slot].reshape(times.shape)

    def _kinds(self, days: Array) -> Array:
        # Holidays count as their weekday until the log has shown one.
        return self.calendar.kinds(days) if len(self.profile.expected) > HOLIDAY else weekday(days)

    def _since(self, origin: float, times: Array) -> Array:
        span = min(self.slot, 900.0)  # every zone's offset is a multiple of a quarter of an hour
        first, last = times.min(initial=origin) // span, times.max(initial=origin) // span
        grid = np.arange(first, last + 2) * span
        total = np.concatenate([[0.0], np.cumsum(self.rate(grid[:-1] + span / 2) * span)])
        return np.interp(times, grid, total) - np.interp(origin, grid, total)


@lru_cache(maxsize=8)
def _factors(rate: CalendarRate, first: int, last: int) -> tuple[Array, Array]:
    """The effects' factors and errors on these days, which one forecast asks for many times."""
    return rate.effects.factors(rate.calendar, np.arange(first, last + 1), rate.profile.expected.shape[1])


def fit_calendar_rate(log: Log, holidays: str | None = None, events: tuple[Event, ...] = ()) -> CalendarRate:
    """Learn the calendar's arrival rate. `holidays` is a country code such as `US` or `GB-ENG`."""
    calendar, slot = Calendar.of(log, holidays), max(log.resolution, 5 * MINUTE)
    slots, end = round(DAY / slot), log.complete_until + log.resolution
    first_day, last_day = calendar.day([log.warm_from, log.complete_until])
    first_day = max(first_day, last_day - LONGEST_HISTORY)
    days = np.arange(first_day, last_day + 1)

    def tally(times: Array, weights: Array | None = None) -> Array:
        cell = calendar.slot(times, slots) - first_day * slots
        inside = (cell >= 0) & (cell < len(days) * slots)
        tallied = np.bincount(cell[inside], None if weights is None else weights[inside], len(days) * slots)
        return tallied.reshape(-1, slots).astype(float)

    span = min(slot, 3600.0)
    grid = np.arange(max(log.warm_from, (first_day - 1) * DAY) // span, end // span + 1) * span
    watched = np.diff(observed_time(log, np.append(grid, grid[-1] + span)))
    exposure = tally(grid + span / 2, watched * listed_share(log, grid + span / 2)) / slot
    counts = tally(log.arrival[(log.warm_from <= log.arrival) & (log.arrival <= log.complete_until)])
    stay = int(np.clip(log.recent_stay / slot, 1, slots))
    profile, effects = fit_rate_and_effects(counts, exposure, days, calendar, events, stay)
    return CalendarRate(profile, int(first_day), calendar, effects)


def observed_time(log: Log, times: Array) -> Array:
    """Seconds up to each time in which an arrival would have been logged."""
    end = log.complete_until + log.resolution  # a rounded time stands for the tick after it
    times = np.clip(times, log.warm_from, end)
    seconds = times - log.warm_from
    if len(log.gaps):
        lost = np.concatenate([[0.0], np.cumsum(log.gaps[:, 1] - log.gaps[:, 0])])
        seconds -= np.interp(times, log.gaps.ravel(), np.repeat(lost, 2)[1:-1])
    return seconds


def heaped_share(log: Log, slot: float) -> float:
    """The share of arrivals that are booked, or typed in, for the very start of a slot of the day."""
    if log.resolution >= slot or len(log) < 30:
        return 0.0
    chance = log.resolution / slot
    excess = (np.mean(log.arrival[-5000:] % slot == 0) - chance) / (1 - chance)
    return float(excess) if excess > HEAPING else 0.0
