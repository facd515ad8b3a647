"""The days that a log or a report covers, and the bins that they are cut into."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.validation import Array
from ..data.counts import Counts
from ..data.coverage import thinned
from ..data.log import Log
from ..data.time_units import DAY
from ..data.wording import plural
from ..limits import DESCRIBED_BINS

WEEKS_COMPARED = 8  # enough for a median that one holiday does not move, and recent enough to be "usual"
WHOLE = 0.99  # the share of a usual day's comings and goings that the log must cover for a day to count


@dataclass(frozen=True, eq=False)
class Grid:
    """The log's days on its own clock, each cut into the same bins, and which of them can be trusted."""

    step: float
    days: Array  # since 1970
    edges: Array  # instants
    spans: Array  # the start and end of each time for which everybody is listed
    whole: Array  # the days that it covers. One that begins when the doors open, at eight, lacks nothing

    @classmethod
    def of(cls, data: Log | Counts, step: float) -> "Grid":
        clock = data.clock
        if isinstance(data, Counts):
            ends = data.start, data.edges[-2]
            spans = np.concatenate([[data.start], data.missing.ravel(), data.edges[-1:]]).reshape(-1, 2)
            events, weights = data.edges[:-1], np.nan_to_num(data.arrivals) + 1e-9
        else:
            ends = data.listed_from, max(data.end if data.cut else data.arrival[-1], data.listed_from)
            spans = data.windows.copy()
            spans[-1:, 1] += data.resolution  # the last time stamp stands for its whole tick
            events = np.concatenate([thinned(data.arrival, 50_000), thinned(data.departure, 50_000)])
            events = events[np.isfinite(events)]
            weights = np.ones(len(events))
        first, last = clock.local(ends) // DAY
        DESCRIBED_BINS.check(bins := round((last + 1 - first) * DAY / step), "The log")
        edges = clock.instant(first * DAY + step * np.arange(bins + 1))

        # Measure time in usual days' worth of events, so that closed hours count for nothing.
        order = np.argsort(hours := clock.local(events) % DAY)
        share = np.append(0, np.cumsum(weights[order])) / weights.sum()
        day, seconds = np.divmod(clock.local(spans), DAY)
        starts, stops = (day + share[np.searchsorted(hours[order], seconds)]).T
        days = np.arange(int(first), int(last) + 2)
        covered = np.diff(np.clip(days[:, None], starts, stops).sum(axis=1))
        return cls(step, days[:-1], edges, spans, covered >= WHOLE)

    @property
    def midnights(self) -> Array:
        return self.edges[:: round(DAY / self.step)]

    @property
    def weekdays(self) -> Array:
        return (self.days + 3) % 7

    @property
    def dates(self) -> Array:
        return self.days.astype("datetime64[D]").astype(object)

    @cached_property
    def counted(self) -> Array:
        """The bins (a row for each day) that make the usual week: whole days, for a weekday that has one."""
        shape = len(self.days), -1
        lacking = ~np.isin(self.weekdays, self.weekdays[self.whole])
        covered = self.covers(self.edges[:-1], self.edges[1:]).reshape(shape)
        counted = self.whole[:, None] | (lacking[:, None] & covered)
        if self.step < DAY:  # a change of the clocks stretches or removes a bin
            counted &= np.isclose(np.diff(self.edges), self.step).reshape(shape)
        return counted

    def covers(self, starts: Array, ends: Array) -> Array:
        """Whether everybody is listed from each start to its end."""
        span = np.searchsorted(self.spans[:, 0], starts, side="right") - 1
        return ends <= np.append(self.spans[:, 1], -np.inf)[span]

    def weeks_to_compare(self) -> Array:
        """The whole days of the latest week, then in each further row the same days of an earlier week."""
        whole = np.flatnonzero(self.whole)
        latest = whole[whole > whole.max(initial=0) - 7]
        earlier = latest - 7 * np.arange(1, WEEKS_COMPARED + 1)[:, None]
        return np.vstack([latest, earlier[np.isin(earlier, whole).all(axis=1) & bool(len(whole))]])

    def notes(self) -> tuple[str, ...]:
        whole = self.dates[self.whole]
        if not len(whole):
            return ("The log covers no whole day, so the usual week has only the times that it does cover.",)
        note = f"The usual week rests on {plural(len(whole), 'whole day')}, from {whole[0]} to {whole[-1]}."
        if others := len(self.days) - len(whole):
            note += f" The log covers {plural(others, 'other day')} in part or not at all."
        return (note,)
