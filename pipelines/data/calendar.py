"""Weekdays, holidays, clock changes and "dates only". Days are local, and counted from 1970."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...models.errors import InputError
from .clock import Clock
from .time_units import DAY
from .wording import listing

DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun", "holidays")
HOLIDAY = 7  # the kind of day that follows the weekdays
EPOCH = date(1970, 1, 1)
FIRST_MONDAY = 4
WEEKLY = 50  # a "holiday" that comes so often in a year is a weekday

Days = NDArray[np.int64]


class Timed(Protocol):
    """A log, or anything else that has a `clock` and a `resolution` in seconds."""

    @property
    def clock(self) -> Clock: ...

    @cached_property
    def resolution(self) -> float: ...


@dataclass(frozen=True)
class Calendar:
    """Instants are seconds since 1970. `holidays` is a country code such as `US` or `GB-ENG`."""

    clock: Clock
    holidays: str | None = None
    dates_only: bool = False

    def __post_init__(self) -> None:
        if self.holidays is not None:
            holiday_names(self.holidays, EPOCH.year)

    @classmethod
    def of(cls, data: Timed, holidays: str | None = None) -> "Calendar":
        """The calendar that a log is kept on."""
        return cls(data.clock, holidays, data.resolution >= DAY)

    def day(self, times: ArrayLike) -> Days:
        """The day that each instant falls on."""
        return self.slot(times, 1)

    def slot(self, times: ArrayLike, per_day: int) -> Days:
        """The number of each instant's slot, with so many equal slots to a day of the wall clock."""
        return np.asarray(np.floor(self.clock.local(times) * per_day / DAY), np.int64)  # `//` is far slower

    def slot_starts(self, first_day: int, days: int, per_day: int) -> NDArray[np.float64]:
        """When each slot of these days begins, and the last one ends."""
        return self.clock.instant(first_day * DAY + np.arange(days * per_day + 1) * DAY / per_day)

    def hour_of_week(self, times: ArrayLike) -> Days:
        """Hours since Monday began. A log of dates has only each day's first."""
        day, hour = np.divmod(self.slot(times, 24), 24)
        return 24 * weekday(day) + hour * (not self.dates_only)

    def kinds(self, days: Days) -> Days:
        """The weekday of each day, or `HOLIDAY`."""
        if self.holidays is None or not days.size:
            return weekday(days)
        first, last = ((EPOCH + timedelta(int(day))).year for day in (days.min(), days.max()))
        off = [day for year in range(first, last + 1) for day in holiday_names(self.holidays, year)]
        return np.where(np.isin(days, off), HOLIDAY, weekday(days))

    def later(self, start: float, offsets: NDArray[np.floating]) -> NDArray[np.float64]:
        """Instants so many seconds after `start`. Whole days are the wall clock's, however long each is."""
        if self.dates_only or not (offsets % DAY).any():
            return np.where(offsets == 0, start, self.clock.instant(self.clock.local(start) + offsets))
        return np.asarray(start + offsets, float)

    @property
    def census_lag(self) -> float:
        """Seconds from a time as written to when it is counted: a date's census is in its last second."""
        return DAY - 1 if self.dates_only else 0.0

    def doubts(self, when: float) -> tuple[str, ...]:
        """Say so if most of the country's regions keep a holiday that the country as a whole does not."""
        if self.holidays is None or "-" in self.holidays:
            return ()
        year = (EPOCH + timedelta(int(self.day(when)))).year
        code, national = self.holidays.upper(), holiday_names(self.holidays, year)
        regions = [f"{code}-{region}" for region in _holidays(code, year).subdivisions]
        kept = Counter(
            name for each in regions for day, name in holiday_names(each, year).items() if day not in national
        )
        if not (missing := [name for name, count in kept.items() if count > len(regions) / 2]):
            return ()
        return (f"The holidays of {code} leave out {listing(missing)}: name one of {listing(regions)}.",)


def weekday(days: Any) -> Any:
    """Monday is 0."""
    return (days - FIRST_MONDAY) % 7


@cache
def holiday_names(code: str, year: int) -> dict[int, str]:
    """The public holidays of a year, by day."""
    found = _holidays(code, year)
    repeats = Counter(name for day in found for name in found.get_list(day))
    names = {day: [name for name in found.get_list(day) if repeats[name] < WEEKLY] for day in found}
    return {(day - EPOCH).days: "; ".join(kept) for day, kept in names.items() if kept}


def _holidays(code: str, year: int) -> Any:
    from holidays import country_holidays

    country, _, region = code.upper().partition("-")
    try:
        region = next(
            (each for each in country_holidays(country).subdivisions if each.upper() == region), region
        )
        return country_holidays(country, subdiv=region or None, years=year)
    except NotImplementedError:
        raise InputError(
            f"No holidays are known for {code!r}; give an ISO country code such as US, or GB-ENG for "
            "a region."
        ) from None
