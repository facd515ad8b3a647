"""The arrival rate on the calendar: weekdays, holidays, opening hours and the year."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from numpy.typing import ArrayLike

from ...estimate.arrivals.rate import ArrivalRateFit, fit_arrival_rate
from ...models.errors import InputError
from ...models.validation import Array
from ..data.clock import Clock
from ..data.log import Log
from ..data.time_units import DAY, MINUTE

DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun", "holidays")
HOLIDAY = 7
LONGEST_HISTORY = 8 * 365  # days; older ones say nothing about the coming week


@dataclass(frozen=True, eq=False)
class Demand:
    """The arrival rate that the calendar alone leads one to expect. Times are seconds since 1970."""

    profile: ArrivalRateFit
    first_day: int  # the local day, counted from 1970, that the profile's annual cycle starts on
    clock: Clock
    holidays: str | None

    @property
    def slot(self) -> float:
        """Seconds for which the rate stays constant."""
        return DAY / self.profile.expected.shape[1]

    def rate(self, times: ArrayLike) -> Array:
        """Arrivals per second."""
        times = np.asarray(times, float)
        if not times.size:
            return np.zeros(times.shape)
        day, second = np.divmod(self.clock.local(times.ravel()), DAY)
        days = np.arange(day.min(), day.max() + 1).astype(np.int64)
        index = (day - days[0]).astype(np.int64)
        expected = self.profile.expected[self._kinds(days)[index], (second // self.slot).astype(np.int64)]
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
        days = (self.clock.local(np.asarray(times, float)) // DAY).astype(np.int64)
        return self.profile.day_type[self._kinds(days)]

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
        return _day_kinds(days, self.holidays if len(self.profile.expected) > HOLIDAY else None)

    def _since(self, origin: float, times: Array) -> Array:
        span = min(self.slot, 900.0)  # every zone's offset is a multiple of a quarter of an hour
        first, last = times.min(initial=origin) // span, times.max(initial=origin) // span
        grid = np.arange(first, last + 2) * span
        total = np.concatenate([[0.0], np.cumsum(self.rate(grid[:-1] + span / 2) * span)])
        return np.interp(times, grid, total) - np.interp(origin, grid, total)


def fit_demand(log: Log, holidays: str | None = None) -> Demand:
    """Learn the calendar's arrival rate. `holidays` is a country code such as `US` or `GB-ENG`."""
    slot = max(log.resolution, 5 * MINUTE)
    slots, end = round(DAY / slot), log.complete_until + log.resolution
    first_day, last_day = (log.clock.local(np.array([log.warm_from, log.complete_until])) // DAY).astype(int)
    first_day = max(first_day, last_day - LONGEST_HISTORY)
    days = np.arange(first_day, last_day + 1)

    def tally(times: Array, weights: Array | None = None) -> Array:
        cell = (log.clock.local(times) // slot).astype(np.int64) - first_day * slots
        inside = (cell >= 0) & (cell < len(days) * slots)
        tallied = np.bincount(cell[inside], None if weights is None else weights[inside], len(days) * slots)
        return tallied.reshape(-1, slots).astype(float)

    span = min(slot, 3600.0)
    grid = np.arange(max(log.warm_from, (first_day - 1) * DAY) // span, end // span + 1) * span
    watched = np.diff(observed_time(log, np.append(grid, grid[-1] + span)))
    exposure = tally(grid + span / 2, watched) / slot
    counts = tally(log.arrival[(log.warm_from <= log.arrival) & (log.arrival <= log.complete_until)])
    stay = int(np.clip(log.recent_stay / slot, 1, slots))
    profile = fit_arrival_rate(counts, exposure=exposure, kinds=_day_kinds(days, holidays), span=stay)
    return Demand(profile, int(first_day), log.clock, holidays)


def observed_time(log: Log, times: Array) -> Array:
    """Seconds up to each time in which an arrival would have been logged."""
    end = log.complete_until + log.resolution  # a rounded time stands for the tick after it
    times = np.clip(times, log.warm_from, end)
    seconds = times - log.warm_from
    if len(log.gaps):
        lost = np.concatenate([[0.0], np.cumsum(log.gaps[:, 1] - log.gaps[:, 0])])
        seconds -= np.interp(times, log.gaps.ravel(), np.repeat(lost, 2)[1:-1])
    return seconds


def _day_kinds(days: Array, holidays: str | None) -> Array:
    weekday = (days + 3) % 7  # 1970 began on a Thursday
    if holidays is None or not days.size:
        return weekday
    return np.where(np.isin(days, _holiday_days(holidays, days)), HOLIDAY, weekday)


def _holiday_days(code: str, days: Array) -> list[int]:
    from holidays import country_holidays

    epoch = date(1970, 1, 1)
    first, last = (epoch + timedelta(int(day)) for day in (days.min(), days.max()))
    country, _, region = code.upper().partition("-")
    try:
        found = country_holidays(country, subdiv=region or None, years=range(first.year, last.year + 1))
    except NotImplementedError:
        raise InputError(
            f"No holidays are known for {code!r}; give an ISO country code such as US, or GB-ENG for "
            "a region."
        ) from None
    return [(day - epoch).days for day in found]
