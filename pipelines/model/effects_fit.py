"""Fitting the calendar's arrival rate, with its effects, to a log's or a report's days and slots."""

from dataclasses import replace

import numpy as np

from ...estimate.arrivals.day_types import local_level
from ...estimate.arrivals.effects import Cells, Effect, day_waves, fit_bends, fit_effects
from ...estimate.arrivals.level import Level, fit_level
from ...estimate.arrivals.rate import ArrivalRateFit, fit_arrival_rate
from ...models.errors import InputError
from ...models.validation import Array
from ..data.absences import IMPLAUSIBLE
from ..data.calendar import HOLIDAY, Calendar, Days, weekday
from ..data.events import Event, covered, excluded
from ..data.time_units import DAY
from .day_terms import AFTER_CLOSURE, MONTH_TERMS, SEASON, TREND, USUAL_DATES, named_days, odd_dates
from .effects import OTHER_HOLIDAYS, CalendarEffects, slot_edges

# In two turns of the month, or a few weeks of a trend, a level that wanders looks much the same.
FEWEST_DAYS = {TREND: 28, SEASON: 700} | dict.fromkeys(MONTH_TERMS, 84)
FEWEST_DAYS_FOR_ANY = 14
WORKING = 0.6  # of the busiest weekday's arrivals: below it, a weekday has a reduced service
LONGEST_CLOSURE = 5  # working days; a longer silence is a hole in the data
SHUT_AS_A_RULE = 4  # holidays, all closed, after which one not yet seen is presumed closed too
NEARLY_NONE = 0.05  # a factor below which the counts say too little about the usual rate
STRAGGLERS = 0.15  # of the typical arrival's rate: hours below it are all but closed
NEGLIGIBLE = 0.003  # an effect on the log rate that is not worth carrying
BENDING = {SEASON: 4, TREND: 1, AFTER_CLOSURE: 1} | dict.fromkeys(
    USUAL_DATES, 1
)  # the terms that may change a day's shape, and their columns that may
LEVEL_BINS = 12  # to a day at most: enough to tell the level's quick parts from the day's


def fit_rate_and_effects(
    counts: Array,
    exposure: Array,
    days: Days,
    calendar: Calendar,
    events: tuple[Event, ...] = (),
    span: int = 1,
) -> tuple[ArrivalRateFit, CalendarEffects]:
    """The rate by kind of day and slot, and the effects that multiply it.

    `counts` and `exposure` have a row for each of the consecutive `days`, and are as for `fit_arrival_rate`.
    """
    slots, kinds = counts.shape[1], calendar.kinds(days)
    effects = CalendarEffects(events, history=(int(days[0]), int(days[-1])))
    left_out = covered(excluded(events), slot_edges(days, slots)).reshape(counts.shape) > 0
    unexcluded, exposure = exposure, exposure * ~left_out
    if counts.any() and not counts[exposure > 0].any():
        raise InputError("The calendar excludes every arrival: shorten the spans that are named exclude.")
    effects = replace(effects, shut=_shut_holidays(counts, unexcluded, days, calendar))

    def profile_under(factor: Array) -> ArrivalRateFit:
        usable = (factor > NEARLY_NONE) & (exposure > 0)
        if not counts[usable].any():
            raise InputError("The calendar's factors leave no arrival to learn from: check those near 0.")
        seen = exposure * usable
        # A holiday that was never seen at work counts as its weekday.
        kind = kinds if seen[kinds == HOLIDAY].any() else weekday(days)
        return fit_arrival_rate(
            counts * usable / np.where(usable, factor, 1), exposure=seen, kinds=kind, span=span
        )

    def due_under(profile: ArrivalRateFit) -> Array:
        kind = np.where(kinds < len(profile.expected), kinds, weekday(days))
        return profile.expected[kind] * profile.season(days - days[0])[:, None]

    stated, active = effects.stated(calendar, days, slots), effects.event_slots(days, slots)
    # A short event would pass for a part of the day's shape, or be trimmed as a burst.
    brief = np.any([each & ~each.all(axis=1, keepdims=True) for each in active.values()], axis=0)
    profile = profile_under(
        stated * ~brief if np.mean(brief, axis=0 if active else None).max() < 0.7 else stated
    )
    volumes = profile.expected[:HOLIDAY].sum(axis=1)
    effects = replace(effects, working=tuple(np.flatnonzero(volumes >= WORKING * volumes.max()).tolist()))
    elapsed = np.arange(counts.size).reshape(counts.shape) <= np.flatnonzero(unexcluded)[-1]
    effects = effects.with_silent(silent_days(counts, due_under(profile), elapsed, days))

    ordinary = (
        due_under(profile)
        * exposure
        * stated
        * ~np.any([kinds[:, None] + 0 * exposure == HOLIDAY, *active.values()], axis=0)
    )
    dates = (
        odd_dates(days, (counts * (ordinary > 0)).sum(axis=1), ordinary.sum(axis=1))
        if len(days) > 400
        else []
    )
    terms = effects.day_columns(calendar, days, dates)
    seen = exposure.any(axis=1)
    terms = {
        n: t
        for n, t in terms.items()
        if t[seen].any() and seen.sum() >= FEWEST_DAYS.get(n, FEWEST_DAYS_FOR_ANY)
    }
    factor = stated
    for _ in range(2 if terms or active else 0):  # the second pass sees the level net of the effects
        due = due_under(profile) * exposure
        level = _level_of(counts, due * factor, days)
        of_days, of_events = _fit(counts, due * stated, days, kinds, terms, active, level)
        effects = replace(effects, of_days=of_days, of_events=of_events, bends={})
        effects = replace(
            effects, bends=_bends(counts, due * effects.factors(calendar, days, slots)[0], terms)
        )
        factor, before = effects.factors(calendar, days, slots)[0], factor
        if not active and np.allclose(factor, before, atol=NEGLIGIBLE):
            break
        profile = profile_under(factor)
    return profile, effects


def silent_days(counts: Array, due: Array, elapsed: Array, days: Days) -> Days:
    """The days that have mostly `elapsed` with nobody, where many were due, unless they run on too long."""
    so_far, whole = (due * elapsed).sum(axis=1), due.sum(axis=1)
    expected = (so_far >= IMPLAUSIBLE) & (so_far >= 0.8 * whole)
    came = counts.any(axis=1)
    run = np.cumsum(came)
    silent = expected & ~came & (run > 0)
    return days[silent & (np.bincount(run, silent)[run] <= LONGEST_CLOSURE)]


def _shut_holidays(counts: Array, exposure: Array, days: Days, calendar: Calendar) -> dict[str, bool]:
    """For each named day that fell on a working day, whether nobody came, each time.

    A day with no data counts as closed only in a service that does close, at night or at weekends.
    """
    totals, week = counts.sum(axis=1), weekday(days)
    seen = exposure.mean(axis=1) > 0.9
    if not seen.any():
        return {}
    usual = np.bincount(week, totals * seen, 7) / np.maximum(np.bincount(week, seen, 7), 1)
    hours = np.add.reduceat(counts.sum(axis=0), np.unique(np.arange(24) * counts.shape[1] // 24))
    closes = any(cycle.min() < 0.01 * cycle.max() for cycle in (hours, usual[np.unique(week[seen])]))
    run = np.cumsum(totals > 0)
    inside = (
        (run > 0)
        & (run < run[-1])
        & (np.bincount(run, (totals == 0) * (usual[week] > 0))[run] <= LONGEST_CLOSURE)
    )
    telling = (usual[week] >= IMPLAUSIBLE) & (seen | (closes & inside & (totals == 0)))
    named = {name: which & telling for name, which in named_days(calendar, days).items()}
    empty = totals <= 0.01 * usual[week]
    shut = {name: bool(empty[which].all()) for name, which in named.items() if which.any()}
    holidays = telling & (calendar.kinds(days) == HOLIDAY)
    return shut | (
        {OTHER_HOLIDAYS: True} if holidays.sum() >= SHUT_AS_A_RULE and empty[holidays].all() else {}
    )


def _level_of(counts: Array, due: Array, days: Days) -> Level:
    slots = counts.shape[1]
    bins = max(n for n in range(1, LEVEL_BINS + 1) if slots % n == 0)
    observed, expected = (
        table.reshape(len(days) * bins, -1).sum(axis=1) for table in (counts * (due > 0), due)
    )
    return fit_level(*without_stragglers(observed, expected), np.repeat(days, bins), DAY / bins)


def without_stragglers(observed: Array, expected: Array) -> tuple[Array, Array]:
    """Both counts, scaled down in hours that are all but closed: they say little about the next day."""
    trust = np.minimum(expected * expected.sum() / max(STRAGGLERS * expected @ expected, 1e-12), 1)
    return observed * trust, expected * trust


def _bends(counts: Array, due: Array, terms: dict[str, Array]) -> dict[str, Array]:
    bending = {name: terms[name][:, :size] for name, size in BENDING.items() if name in terms}
    if SEASON not in terms:  # within a year or two, a shape that wanders would pass for a trend
        bending.pop(TREND, None)
    if counts.shape[1] < 12 or not bending:
        return {}
    found = fit_bends(counts * (due > 0), due, list(bending.values()))
    waves = day_waves(counts.shape[1]).T
    return {
        name: bend
        for name, bend in zip(bending, found, strict=True)
        if np.abs(bend @ waves).max() > NEGLIGIBLE
    }


def _at_the_median_holiday(counts: Array, due: Array, holiday: Array) -> Array:
    """Named holidays depart from the usual one: their median, since Christmas drags their mean."""
    seen, expected = (counts * (due > 0)).sum(axis=1), due.sum(axis=1)
    if not (counted := holiday & (expected > 0)).any():
        return due
    level = local_level(seen * ~holiday, expected * ~holiday)
    usual = np.median((seen[counted] + 0.5) / ((expected * level)[counted] + 0.5))
    return due * np.where(holiday, usual, 1)[:, None]


def _weekday_columns(kinds: Days) -> Array:
    """A constant, and each weekday's departure from it, if each has been seen more than once."""
    weekdays = np.setdiff1d(kinds, HOLIDAY)
    each = (kinds[:, None] == weekdays) * 1.0
    contrasts = each[:, 1:] - each[:, :1]
    return np.column_stack(
        [np.ones(len(kinds)), contrasts if len(kinds) >= 2 * len(weekdays) else each[:, :0]]
    )


def _fit(
    counts: Array,
    due: Array,
    days: Days,
    kinds: Days,
    terms: dict[str, Array],
    active: dict[str, Array],
    level: Level,
) -> tuple[dict[str, Effect], dict[str, Effect]]:
    """The effects of the days' terms that matter, and of every event that has been seen."""
    slots, due = counts.shape[1], _at_the_median_holiday(counts, due, kinds == HOLIDAY)
    breaks = np.arange(counts.size) % slots == 0
    for each in active.values():
        breaks |= np.diff(each.ravel(), prepend=False)
    first = np.flatnonzero(breaks)
    observed, expected, length = (
        np.add.reduceat(table.ravel(), first) for table in (counts * (due > 0), due, due * 0 + DAY / slots)
    )
    kept = expected > 1e-4 * expected.max()
    first, length, row = first[kept], length[kept], first[kept] // slots
    cells = Cells(observed[kept], expected[kept], first * (DAY / slots) + length / 2, length, days[row])
    during = {
        name: each.ravel()[first, None] * 1.0 for name, each in active.items() if each.ravel()[first].any()
    }
    if len(first) < 4 or not (terms or during):
        return {}, {}
    known = _weekday_columns(kinds[row])
    found = fit_effects(
        cells, [*(columns[row] for columns in terms.values()), *during.values()], known, level
    )
    of_days = {
        name: effect
        for (name, columns), effect in zip(terms.items(), found, strict=False)
        if np.abs(columns @ effect.coefficients).max() > NEGLIGIBLE
    }
    return of_days, dict(zip(during, found[len(terms) :], strict=True))
