"""A need on the calendar, cut into the equal periods in which shifts are planned."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.capacity.shifts import Break, Kind, Problem
from ...models.errors import InputError
from ...models.validation import Array
from ..data.calendar import DAY_NAMES, FIRST_MONDAY, weekday
from ..data.clock import Clock
from ..data.roster import Roster
from ..data.time_units import DAY, HOUR, MINUTE
from ..limits import NEED, SHIFT_PERIODS
from .shift_rules import FINEST, ShiftRule

CLOSEST_STARTS = 15 * MINUTE  # unless a rule asks for closer ones


@dataclass(frozen=True, eq=False)
class Periods:
    """`starts` are instants. Those of a need that repeats lie in the first whole week of 1970."""

    starts: Array
    seconds: float
    need: Array
    asked: slice  # the periods that the need speaks of; the others are room for shifts to hang over
    every: float  # between the starts of shifts, where their rule is silent
    cycle: float | None
    clock: Clock

    @classmethod
    def of(cls, roster: Roster, rules: Sequence[ShiftRule], clock: Clock) -> "Periods":
        changes, cycle = roster.schedule.starts, roster.schedule.period
        if cycle is None and len(changes) < 2:
            raise InputError("A need with dates must have two rows or more, to show when it ends.")
        step = _common([HOUR, *np.diff(changes)])
        seconds = max(_common([step, changes[0], *(time for rule in rules for time in rule.times)]), FINEST)
        seconds, step = (length if length % FINEST == 0 else FINEST for length in (seconds, step))
        if cycle is None:
            last = changes[-1] + (changes[-1] - changes[-2])
            first, end = clock.instant([changes[0] // seconds * seconds, last])
            room, count = (
                round(max(rule.length for rule in rules) / seconds),
                int(np.ceil((end - first) / seconds)),
            )
        else:
            cycle = 7 * DAY if any(len(rule.days) < 7 for rule in rules) else cycle
            first, clock, room, count, last = FIRST_MONDAY * DAY, Clock(), 0, round(cycle / seconds), np.inf
        SHIFT_PERIODS.check(count, "The need")
        NEED.check(roster.schedule.values.max(), "The need")
        starts = first + seconds * np.arange(-room, count + room)
        asked, need = slice(room, room + count), np.zeros(len(starts), np.int64)
        # A need that changes at an odd minute has its higher value for the whole period.
        minutes = clock.local(starts[asked, None] + np.arange(0, seconds, MINUTE))
        need[asked] = np.where(minutes < last, roster.schedule(minutes), 0).max(axis=1)
        return cls(starts, seconds, need, asked, step * np.ceil(CLOSEST_STARTS / step), cycle, clock)

    def problem(self, rules: Sequence[ShiftRule], most: float) -> Problem:
        """The need and the shifts in whole periods. Refuses a need that no shift can reach."""
        day = (self.clock.local(self.starts) // DAY).astype(np.int64)
        problem = Problem(self.need, day - day.min(), [self._kind(rule) for rule in rules], most)
        if len(beyond := problem.out_of_reach()):
            period = int(beyond[0])
            reasons = "; ".join(f"{rule.name!r} {self._obstacle(rule, period)}" for rule in rules)
            raise InputError(
                f"No shift can be at work at {self.spell(period)}, when the need is {self.need[period]:,}: "
                f"{reasons}. Loosen that rule, or add a kind of shift."
            )
        return problem

    def columns(self, name: str, periods: Array) -> dict[str, Any]:
        """Periods' starts as a roster has them: dated, or as times of day with any weekday."""
        instants = self.starts[0] + self.seconds * np.asarray(periods)
        if self.cycle is None:
            return {name: self.clock.stamps(instants)}
        columns: dict[str, Any] = {name: self.clock.stamps(instants).strftime("%H:%M")}
        if self.cycle > DAY:
            columns["weekday"] = np.take(DAY_NAMES, weekday(instants // DAY).astype(int))
        return columns

    def spell(self, period: int) -> str:
        stamp: Any = self.clock.stamps(self.starts[period])[0]
        return stamp.strftime({None: "%Y-%m-%d %H:%M", DAY: "%H:%M"}.get(self.cycle, "%a %H:%M"))

    def _kind(self, rule: ShiftRule) -> Kind:
        by_time, by_day = self._allowed(rule)
        starts, length = np.flatnonzero(by_time & by_day), round(rule.length / self.seconds)
        if self.cycle is None:  # shifts begin before the need does only if they cannot begin with it
            earliest = self.asked.start - (0 if self.asked.start in starts else length - 1)
            starts = starts[(starts >= earliest) & (starts < self.asked.stop)]
        windows = [(pause.length, pause.after, pause.before - pause.length) for pause in rule.breaks]
        breaks = tuple(Break(*(round(time / self.seconds) for time in window)) for window in windows)
        return Kind(length, rule.cost, starts, breaks, rule.max_people)

    def _allowed(self, rule: ShiftRule) -> tuple[Array, Array]:
        day, time = np.divmod(self.clock.local(self.starts), DAY)
        first = time[self.asked][np.argmax(self.need[self.asked] > 0)]
        return rule.may_start(time, self.every, first), np.isin(weekday(day), rule.days)

    def _obstacle(self, rule: ShiftRule, period: int) -> str:
        by_time, by_day = self._allowed(rule)
        covering = (period - np.arange(round(rule.length / self.seconds))) % len(self.starts)
        if not by_time[covering].any():
            return f"is kept from it by its {'starts' if rule.starts else 'every'}"
        if not (by_time & by_day)[covering].any():
            return "is kept from it by its days"
        return "is always on a break then"


def _common(lengths: Sequence[float]) -> float:
    return float(np.gcd.reduce(np.round(lengths).astype(np.int64)))
