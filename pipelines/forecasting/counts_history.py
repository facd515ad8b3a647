"""The intervals of a report, past and to come, beside what the calendar expects of each."""

from functools import cached_property

import numpy as np

from ...estimate.arrivals.level import Level, Track
from ...estimate.durations.census import CensusStays, Flows
from ...models.validation import Array
from ..data.counts import Counts
from ..data.events import covered, excluded
from ..data.time_units import MINUTE
from ..model.calendar_rate import CalendarRate
from ..model.counts import Ratio
from ..model.effects_fit import without_stragglers
from .history import Bins

SHORTEST_BIN = 15 * MINUTE  # levels are followed in bins of whole intervals


class CountsHistory:
    """Interval `i` lies between `edges[i]` and `edges[i + 1]`. The first `now` are past, and end a bin."""

    def __init__(self, counts: Counts, rate: CalendarRate, until: float, most_bins: int) -> None:
        self.counts, self.rate, self.size = counts, rate, int(np.ceil(SHORTEST_BIN / counts.width))
        self.now = min(len(counts), most_bins * self.size)
        self.edges = np.concatenate([counts.edges[-self.now - 1 : -1], counts.edges_until(until)])
        middles, calendar = (self.edges[1:] + self.edges[:-1]) / 2, rate.calendar
        self.due, self.day, self.hour = (
            rate.expected(self.edges),
            calendar.day(middles),
            calendar.hour_of_week(middles),
        )
        local = np.maximum.accumulate(calendar.clock.local(self.edges[: self.now + 1]))
        self.kept = covered(excluded(rate.effects.events), local) == 0
        self.arrivals = self.past(counts.arrivals)

    def past(self, values: Array) -> Array:
        """The part of a series of the report that this history covers."""
        return values[-self.now :]

    def bins(self, observed: Array, expected: Array) -> Bins:
        """Both counts in each past bin, without the intervals that are missing or excluded."""
        usable = np.isfinite(observed + expected) & self.kept
        observed, expected = (
            np.pad(np.where(usable, each, 0), (-self.now % self.size, 0)).reshape(-1, self.size).sum(axis=1)
            for each in (observed, expected)
        )
        days = self.day[self.now - 1 :: -self.size][::-1] * 1.0
        return *without_stragglers(observed, expected), days, self.size * self.counts.width

    def arrival_bins(self) -> Bins:
        """To follow the level of demand."""
        return self.bins(self.arrivals, self.due[: self.now])

    def ratio_bins(self, amounts: Array, people: Array, by_hour: Array) -> Bins:
        """To follow the level of an amount for each person."""
        return self.bins(self.past(amounts), self.past(people) * by_hour[self.hour[: self.now]])

    def ratio_ahead(self, ratio: Ratio, amounts: Array, people: Array) -> tuple[Track, Array]:
        """The level of such an amount through the past, and the usual amount in each coming interval."""
        track = ratio.level.track(*self.ratio_bins(amounts, people, ratio.by_hour))
        return track, ratio.by_hour[self.hour[self.now :]]

    def view(self, origins: Array, count: int) -> tuple[Array, Array, Array]:
        """To forecast a level over so many intervals: as `History.view`.

        An origin is a number of intervals that have been seen, and ends a bin.
        """
        leads = np.arange(count)
        same_day = self.day[origins[:, None] + leads] == self.day[origins[:, None] - 1]
        return (
            (origins - 1 + -self.now % self.size) // self.size,
            (leads + (self.size + 1) / 2) * self.counts.width,
            same_day,
        )

    def level(self, level: Level | None) -> Track | None:
        """The level of demand through the past."""
        return level and level.track(*self.arrival_bins())

    @cached_property
    def filled(self) -> Array:
        """Past arrivals, with the usual number in each interval that is missing."""
        known, due = np.isfinite(self.arrivals), self.due[: self.now]
        return np.where(known, self.arrivals, due * self.arrivals[known].sum() / max(due[known].sum(), 1e-9))

    def flows(self, stays: CensusStays | None = None) -> Flows:
        """Arrivals and the census. Where only departures are reported, its size comes from the mean stay."""
        arrivals = self.filled
        census = self._census
        if "census" not in self.counts.reported and stays is not None:
            census = census + np.ceil(
                max(stays.mean * arrivals.mean() - np.nanmean(census), -np.nanmin(census))
            )
        return Flows(arrivals, census, self.hour[: self.now], self.day[: self.now] * 1.0)

    @cached_property
    def _census(self) -> Array:
        reported = self.counts.reported
        if "departures" not in reported:
            return self.past(reported["census"])
        change = self.arrivals - self.past(self.counts.series("departures"))
        path, run = np.cumsum(np.nan_to_num(change)), np.cumsum(np.isnan(change))
        if "census" in reported:  # between two censuses, the flows carry the earlier one on
            census = self.past(reported["census"])
            last = np.maximum.accumulate(np.arange(self.now) * np.isfinite(census))
            return np.where(run == run[last], (census[last] + path - path[last]).clip(min=0), np.nan)
        # Nobody knows what happened in a hole, so each run of intervals is given the same mean.
        means = np.bincount(run, path) / np.maximum(np.bincount(run), 1)
        return np.where(np.isnan(change), np.nan, path - np.round(means[run]))


def handling_work(counts: Counts, mean: float) -> tuple[Array, Array]:
    """The handling in each interval, counted in mean handling times, and the people whom it was for."""
    return counts.timed * np.nan_to_num(counts.reported["duration"]) / mean, counts.timed
