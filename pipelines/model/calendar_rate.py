"""The arrival rate on the calendar: weekdays, holidays, opening hours and the year."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...estimate.arrivals.rate import ArrivalRateFit, fit_arrival_rate
from ...models.validation import Array
from ..data.calendar import DAY_NAMES, HOLIDAY, Calendar, weekday
from ..data.log import Log
from ..data.time_units import DAY, MINUTE
from ..data.visits import listed_share

LONGEST_HISTORY = 8 * 365  # days; older ones say nothing about the coming week


@dataclass(frozen=True, eq=False)
class CalendarRate:
    """The arrival rate that the calendar alone leads one to expect. Times are seconds since 1970."""

    profile: ArrivalRateFit
    first_day: int  # the local day, counted from 1970, that the profile's annual cycle starts on
    calendar: Calendar

    @property
    def slot(self) -> float:
        """Seconds for which the rate stays constant."""
        return DAY / self.profile.expected.shape[1]

    def rate(self, times: ArrayLike) -> Array:
        """Arrivals per second."""
        times = np.asarray(times, float)
        if not times.size:
            return np.zeros(times.shape)
        per_day = self.profile.expected.shape[1]
        day, slot = np.divmod(self.calendar.slot(times.ravel(), per_day), per_day)
        days, index = np.arange(day.min(), day.max() + 1), day - day.min()
        expected = self.profile.expected[self._kinds(days)[index], slot]
        return (expected * self.profile.season(days - self.first_day)[index] / self.slot).reshape(times.shape)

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

    def _kinds(self, days: Array) -> Array:
        # Holidays count as their weekday until the log has shown one.
        return self.calendar.kinds(days) if len(self.profile.expected) > HOLIDAY else weekday(days)

    def _since(self, origin: float, times: Array) -> Array:
        span = min(self.slot, 900.0)  # every zone's offset is a multiple of a quarter of an hour
        first, last = times.min(initial=origin) // span, times.max(initial=origin) // span
        grid = np.arange(first, last + 2) * span
        total = np.concatenate([[0.0], np.cumsum(self.rate(grid[:-1] + span / 2) * span)])
        return np.interp(times, grid, total) - np.interp(origin, grid, total)


def fit_calendar_rate(log: Log, holidays: str | None = None) -> CalendarRate:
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
    profile = fit_arrival_rate(counts, exposure=exposure, kinds=calendar.kinds(days), span=stay)
    return CalendarRate(profile, int(first_day), calendar)


def observed_time(log: Log, times: Array) -> Array:
    """Seconds up to each time in which an arrival would have been logged."""
    end = log.complete_until + log.resolution  # a rounded time stands for the tick after it
    times = np.clip(times, log.warm_from, end)
    seconds = times - log.warm_from
    if len(log.gaps):
        lost = np.concatenate([[0.0], np.cumsum(log.gaps[:, 1] - log.gaps[:, 0])])
        seconds -= np.interp(times, log.gaps.ravel(), np.repeat(lost, 2)[1:-1])
    return seconds
