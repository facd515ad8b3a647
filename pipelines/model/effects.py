"""What the calendar does to the arrival rate beyond weekday and time of day, and what the planner knows."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...estimate.arrivals.effects import Effect, day_waves, harmonics
from ...models.validation import Array
from ..data.calendar import HOLIDAY, Calendar, Days, weekday
from ..data.events import EXCLUDE, Event, covered
from ..data.time_units import DAY
from ..data.wording import listing
from .day_terms import MARGIN, MONTH, SEASON, TREND, day_terms, named_days

OTHER_HOLIDAYS = "other holidays"
REPEAT_ERROR = 0.2  # by how much of its size one occurrence of an event is presumed to differ from the others
UNALIKE = np.log(2)  # an effect of one holiday, beyond which the others say little about the next
WORTH_TELLING = 0.01


@dataclass(frozen=True, eq=False)
class CalendarEffects:
    """Factors on the arrival rate. The default has none. Days are local, and counted from 1970."""

    events: tuple[Event, ...] = ()
    of_events: dict[str, Effect] = field(default_factory=dict)  # by name
    of_days: dict[str, Effect] = field(default_factory=dict)  # by holiday's name, or by term
    bends: dict[str, Array] = field(default_factory=dict)  # by term: its columns by the waves of a day
    shut: dict[str, bool] = field(default_factory=dict)  # for each holiday seen, whether nobody came
    silent: tuple[int, ...] = ()  # working days on which nobody came
    working: tuple[int, ...] = ()  # weekdays
    history: tuple[int, int] = (0, 0)

    def __bool__(self) -> bool:
        return bool(self.events or self.of_days or self.bends or any(self.shut.values()))

    @property
    def follows_closures(self) -> bool:
        """Whether a day on which nobody came changes the days after it."""
        return any("after a closed day" in name for name in (*self.of_days, *self.bends))

    def factors(self, calendar: Calendar, days: Days, slots: int) -> tuple[Array, Array]:
        """The factor in each slot of these consecutive days, and its relative standard error."""
        logarithm, variance = np.zeros((2, len(days), slots))
        for name, columns in self.day_columns(calendar, days).items() if self.of_days or self.bends else ():
            if (bend := self.bends.get(name)) is not None:
                logarithm += columns[:, : len(bend)] @ bend @ day_waves(slots).T
            if effect := self.of_days.get(name):
                logarithm += (columns @ effect.coefficients)[:, None]
                variance += (columns @ effect.covariance * columns).sum(axis=1)[:, None]
        for name, active in self.event_slots(days, slots).items():
            if effect := self.of_events.get(name):
                [size] = effect.coefficients
                logarithm += active * size
                variance += active * (effect.covariance[0, 0] + (REPEAT_ERROR * min(abs(size), 1)) ** 2)
        return np.exp(logarithm) * self.stated(calendar, days, slots), np.sqrt(np.minimum(variance, 1))

    def stated(self, calendar: Calendar, days: Days, slots: int) -> Array:
        """The factors that need no fit: the planner's own, and 0 on holidays when the service is shut."""
        factor, edges = np.ones(len(days) * slots), slot_edges(days, slots)
        alike: dict[tuple[str, float], list[Event]] = {}
        for event in self._during(edges):
            if event.factor is not None:
                alike.setdefault((event.name, event.factor), []).append(event)
        for (_, size), events in alike.items():
            factor *= 1 + (size - 1) * covered(events, edges)
        table = factor.reshape(-1, slots)
        if any(self.shut.values()):
            holiday = calendar.kinds(days) == HOLIDAY
            by_hand = covered([e for e in self._during(edges) if e.factor is not None], edges[::slots]) > 0
            for name, which in named_days(calendar, days, self.shut).items():
                shut = self.shut.get(name, OTHER_HOLIDAYS in self.shut and holiday[which].all())
                table[which & ~by_hand & shut] = 0
        return table

    def event_slots(self, days: Days, slots: int) -> dict[str, Array]:
        """For each name whose effect is to be fitted, the slots of these days that it touches."""
        edges = slot_edges(days, slots)
        named: dict[str, list[Event]] = {}
        for event in self._during(edges):
            if event.factor is None and event.name != EXCLUDE:
                named.setdefault(event.name, []).append(event)
        return {name: covered(events, edges).reshape(-1, slots) > 0 for name, events in named.items()}

    def day_columns(self, calendar: Calendar, days: Days, dates: Iterable[str] = ()) -> dict[str, Array]:
        """The columns of every term that lasts whole days, with any further yearly `dates`."""
        around = np.arange(days[0] - MARGIN, days[-1] + MARGIN + 1)
        holiday, shut = calendar.kinds(around) == HOLIDAY, self.stated(calendar, around, 1)[:, 0] == 0
        terms = day_terms(around, self.working, holiday, shut, np.isin(around, self.silent), self.history)
        terms |= {
            name: which[:, None] * 1.0
            for name, which in named_days(calendar, around, [*self.of_days, *dates]).items()
        }
        return {name: columns[MARGIN:-MARGIN] for name, columns in terms.items()}

    def with_silent(self, days: Days) -> "CalendarEffects":
        """The same effects, knowing that nobody came on these days."""
        return replace(self, silent=tuple(days.tolist()))

    def to_frame(self) -> pd.DataFrame:
        """Each effect as a factor on arrivals, with 95% limits where it was fitted."""
        rows = []
        for name in dict.fromkeys(event.name for event in self.events if event.name != EXCLUDE):
            for factor in dict.fromkeys(event.factor for event in self.events if event.name == name):
                if factor is not None:
                    rows.append((name, "set by hand", factor, np.nan, np.nan))
                elif name in self.of_events:
                    rows.append((name, "fitted", *_factors(self.of_events[name])))
                else:
                    rows.append((name, "not seen yet", 1.0, np.nan, np.nan))
        rows += [(name, "closed", 0.0, np.nan, np.nan) for name, shut in self.shut.items() if shut]
        for name, effect in self.of_days.items():
            if name in (MONTH, SEASON):
                row = (f"{name}, from its low to its high", "fitted", _swing(effect), np.nan, np.nan)
            elif name == TREND:
                row = ("the trend, from the first day to the last", "fitted", *_factors(effect))
            else:
                row = (name, "fitted", *_factors(effect))
            rows += [row] * bool(abs(float(row[2]) - 1) >= WORTH_TELLING)
        return pd.DataFrame(rows, columns=pd.Index(["effect", "source", "factor", "low", "high"]))

    def describe(self) -> str:
        """The effects in words; empty if there is none."""
        parts = []
        for name, source, factor, low, high in self.to_frame().itertuples(index=False):
            limits = f" ({low - 1:+.0%} to {high - 1:+.0%})" if np.isfinite(low) else ""
            size = f"{factor - 1:+.0%}{limits}" + " by hand" * (source == "set by hand")
            parts.append(f"{name} {source if source in ('closed', 'not seen yet') else size}")
        return "; ".join(parts)

    def doubts(self, start: float, end: float) -> tuple[str, ...]:
        """Say so if a forecast between these wall-clock times meets an event that it knows nothing about."""
        coming = self._during(np.array([start, end]))
        unknown = {e.name: 0 for e in coming if e.factor is None and e.name not in (*self.of_events, EXCLUDE)}
        if not unknown:
            return ()
        return (
            f"The calendar's {listing(unknown)} has not happened in the data, so the forecast makes no "
            "allowance for it: give it a factor, or list its past dates.",
        )

    def unseen_holidays(self, calendar: Calendar, days: Days) -> tuple[str, ...]:
        """Say what is presumed of a holiday that the data has not shown, if others were closed or unalike."""
        sizes = [abs(self.of_days[name].coefficients[0]) for name in self.shut if name in self.of_days]
        if OTHER_HOLIDAYS in self.shut:
            presumed = "closed, like the others"
        elif any(self.shut.values()):
            presumed = "open, though others were closed"
        elif max(sizes, default=0) > UNALIKE:
            presumed = "like the median holiday, though they differ widely"
        else:
            return ()
        working = np.isin(weekday(days), self.working) & (calendar.kinds(days) == HOLIDAY)
        names = [
            n
            for n, which in named_days(calendar, days).items()
            if n not in self.shut and (which & working).any()
        ]
        return (
            f"The holiday {listing(names)} has not been seen, and is presumed {presumed}. If that is wrong, "
            "give it a factor in a --calendar.",
        ) * bool(names)

    def _during(self, edges: Array) -> list[Event]:
        first, last = float(edges[0]), float(edges[-1])
        return [event for event in self.events if event.end > first and event.start < last]


def slot_edges(days: Days, slots: int) -> Array:
    """When each slot of these consecutive days begins on the wall clock, and the last one ends."""
    return days[0] * DAY + np.arange(len(days) * slots + 1) * (DAY / slots)


def _factors(effect: Effect) -> Array:
    return np.exp([effect.coefficients[0], *effect.interval])


def _swing(effect: Effect) -> float:
    cycle = harmonics(np.linspace(0, 1, 100), len(effect.coefficients) // 2)
    return float(np.exp(np.ptp(cycle @ effect.coefficients)))
