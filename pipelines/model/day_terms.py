"""What may make one day busier than another of its weekday, as columns for a regression."""

import re
from collections.abc import Iterable

import numpy as np

from ...estimate.arrivals.day_types import local_level
from ...estimate.arrivals.effects import harmonics
from ...estimate.arrivals.rate import YEAR
from ...models.validation import Array
from ..data.calendar import Calendar, Days, holiday_names, weekday
from ..data.wording import WEEKDAYS

TREND, MONTH, SEASON = "the trend", "the time of the month", "the time of the year"
AFTER_CLOSURE = "the day after a closed day"
FIRST_DAY, LAST_DAY = "the first working day of a month", "the last working day of a month"
MONTH_TERMS = (MONTH, FIRST_DAY, LAST_DAY)
MONTH_HARMONICS = 6  # enough for a peak of a few days, as after a payday or a bill
YEAR_HARMONICS = 12  # beyond the profile's own smooth cycle: enough for a fortnight's lull
MARGIN = 14  # days beyond those asked about, in which to look for the nearest working day
USUAL_DATES = (
    "24 December",
    "25 December",
    "26 December",
    "31 December",
    "1 January",
)  # odd in much of the world
STANDS_OUT = 3.7  # standard errors; of 700 dates in an ordinary year, about one in ten years passes by chance
_MONTHS = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
]
_ORDINALS = ("first", "second", "third", "fourth", "last")
# Every way to name a day that comes round each year. `_date_codes` gives positions in this list.
_DATES = [f"{day} {month}" for month in _MONTHS for day in range(1, 32)]
_DATES += [f"the {nth} {day} of {month}" for month in _MONTHS for nth in _ORDINALS for day in WEEKDAYS]
_CODE_OF_DATE = {name: code for code, name in enumerate(_DATES)}


def named_days(calendar: Calendar, days: Days, dates: Iterable[str] = ()) -> dict[str, Array]:
    """For each holiday, and each of these other yearly dates, which of the consecutive days bear its name."""
    named: dict[str, Array] = {}
    taken = np.zeros(len(days), bool)
    years = np.unique(days.astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970)
    for year in years.tolist() if calendar.holidays else ():
        for day, name in holiday_names(calendar.holidays, year).items():
            if days[0] <= day <= days[-1]:
                name = re.sub(r" \(estimated\)|, estimated", "", name)  # a lunar date that is not yet fixed
                named.setdefault(name, np.zeros(len(days), bool))[day - days[0]] = taken[day - days[0]] = True
    codes = _date_codes(days)
    for name in dict.fromkeys([*USUAL_DATES, *dates]):
        if name in _CODE_OF_DATE and (which := (codes == _CODE_OF_DATE[name]).any(axis=0) & ~taken).any():
            named[name] = which
    return named


def odd_dates(days: Days, observed: Array, expected: Array) -> list[str]:
    """The dates, such as "4 July" or "the last Monday of May", that stand out from their weeks every year."""
    seen = expected > 0
    level = local_level(observed, expected)
    residual = 2 * (np.sqrt(observed) - np.sqrt(expected * level))  # about as variable at any size
    residual /= max(np.median(np.abs(residual[seen])) / 0.6745, 1.0)
    codes, found = _date_codes(days), []
    while True:
        counted = seen & np.array([seen, seen, codes[2] != codes[1]])
        weights = (
            counted.ravel(),
            (counted * residual.clip(-STANDS_OUT, STANDS_OUT)).ravel(),
        )  # no one year decides
        years, total = (np.bincount(codes.ravel(), each, len(_DATES)) for each in weights)
        strength = np.abs(total) / np.sqrt(np.maximum(years, 1)) * (years >= 2)
        if strength.max() <= STANDS_OUT:
            return found
        found.append(_DATES[strength.argmax()])
        seen = seen & (codes != strength.argmax()).all(axis=0)


def _date_codes(days: Days) -> Array:
    """Three rows: each day's date, and its weekday's place in the month from either end."""
    month, day, length = _month_of(days)
    places = [np.minimum(day // 7, 4), np.where(day + 7 >= length, 4, day // 7)]
    return np.array([31 * month + day, *(12 * 31 + (5 * month + nth) * 7 + weekday(days) for nth in places)])


def _month_of(days: Days) -> tuple[Days, Days, Days]:
    """Each day's month of the year and day of the month, both from 0, and the month's length."""
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    first, following = ((months + later).astype("datetime64[D]").astype(np.int64) for later in (0, 1))
    return months.astype(np.int64) % 12, days - first, following - first


def day_terms(
    days: Days, working: Iterable[int], holiday: Array, shut: Array, silent: Array, history: tuple[int, int]
) -> dict[str, Array]:
    """Each term's columns for consecutive days. The first and last `MARGIN` days are only context.

    `working` lists the weekdays of full service. `shut` marks the days known beforehand to be closed, and
    `silent` those that turned out so. `history` is the first and last day that the fit has seen.
    """
    usual = np.isin(weekday(days), list(working))
    closed = shut | silent
    at_work = np.flatnonzero(usual & ~holiday & ~closed)

    def on(which: Array) -> Array:
        column = np.zeros((len(days), 1))
        column[which] = 1
        return column

    def beside(breaks: Array, later: int, among: Array = at_work) -> Array:
        """The working days that lie so many after a break: 0 is the next, and -1 the one before."""
        index = np.unique(np.searchsorted(among, np.flatnonzero(breaks & usual))) + later
        return on(among[index[(index >= 0) & (index < len(among))]])

    # What comes before a day cannot depend on how that day turns out.
    planned = np.flatnonzero(usual & ~holiday & ~shut)
    month, day, length = _month_of(days)
    span = max(history[1] - history[0], 1)
    ahead = np.maximum(days - history[1], 0) / span
    return {
        AFTER_CLOSURE: beside(closed, 0),
        "the second day after a closed day": beside(closed, 1),
        "the day before a closed day": beside(shut, -1, planned),
        "the day after a holiday": beside(holiday & ~closed, 0),
        "the day before a holiday": beside(holiday & ~shut, -1, planned),
        FIRST_DAY: on(at_work[1:][np.diff(month[at_work]) != 0]),
        LAST_DAY: on(planned[:-1][np.diff(month[planned]) != 0]),
        MONTH: harmonics(day / length, MONTH_HARMONICS),
        SEASON: harmonics(days / YEAR, YEAR_HARMONICS),
        # A trend is trusted to go on for about as long again as it has been seen.
        TREND: ((np.clip(days, *history) - np.mean(history)) / span - np.expm1(-ahead))[:, None],
    }
