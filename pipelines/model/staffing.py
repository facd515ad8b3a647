"""The servers that a log shows to have been at work, and those to expect."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...estimate.system.capacity import Turnout, fit_scale, fit_turnout, fit_usual, read_servers
from ...estimate.system.replay import Intervals, Trace
from ...models.validation import Array
from ..data.calendar import HOLIDAY, Calendar, weekday
from ..data.log import Log
from ..data.time_units import DAY, HOUR
from .calendar_rate import observed_time

WEEKS, FEWEST_WEEKS, MOST_VISITS = 8, 2, 200_000  # of history that the servers are read from
# The scale follows the latest fortnight, or so many visits if that is less, or so many who queued if more.
RECENT, MOST_REPLAYED, FEWEST_QUEUED = 14 * DAY, 50_000, 1000
DRAWS = 2  # of past rosters, over which the scale is fitted


@dataclass(frozen=True, eq=False)
class Staffing:
    """Effective servers for each weekday, then holidays (rows), in equal slots of the day (columns)."""

    servers: Array  # 0 where nobody has been seen at work
    error: Array  # their standard error; infinite where nobody queued, so that there may be more
    closed: Array  # where people wait and nobody serves
    turnout: Turnout | None  # None in a file of version 1
    scale: float  # effective servers for each one seen busy

    def cells(self, times: Array, calendar: Calendar) -> tuple[Array, Array]:
        """The row and column of each time."""
        day, slot = np.divmod(calendar.slot(times, self.servers.shape[1]), self.servers.shape[1])
        return calendar.kinds(day) if len(self.servers) > HOLIDAY else weekday(day), slot

    @property
    def variance(self) -> float:
        """Of the servers at work on a day of which nothing is known, for each usual server."""
        return self.scale * float(self.turnout.variances.sum()) if self.turnout else 0.0

    def describe(self) -> str:
        """The peak with its 95% interval, and how days differ, in words."""
        peak = np.unravel_index((self.servers - np.isinf(self.error)).argmax(), self.servers.shape)
        most, margin = self.servers[peak], 1.96 * self.error[peak]
        limits = f"95%: {max(most - margin, 0):.1f} to {most + margin:.1f}" if margin < np.inf else "or more"
        spread = np.sqrt(self.variance * most)
        varies = f", give or take {spread:.1f} on the day" if spread >= 0.05 else ""
        shut = f"; closed for {24 * self.closed[:7].mean(axis=1).sum():.0f} hours a week" * bool(
            self.closed.any()
        )
        return f"up to {most:.1f} effective ({limits}){varies}{shut}"


class StaffingHistory:
    """The latest weeks of a log with service starts, slot by slot.

    `delay` has equally likely values of the part of a wait that is not queueing.
    """

    def __init__(self, log: Log, calendar: Calendar, slots: int, delay: Array) -> None:
        assert log.service_start is not None
        self.log, self.calendar, self.slots = log, calendar, slots
        start = min(log.arrival[max(len(log) - MOST_VISITS, 0)], log.end - 7 * DAY * FEWEST_WEEKS)
        start = max(start, log.end - 7 * DAY * max(WEEKS, 40 * log.recent_stay / (7 * DAY)), log.warm_from)
        first, last = calendar.day([min(start, log.end), log.end])
        self.first_day, self.kinds = int(first), calendar.kinds(np.arange(first, last + 1))
        # A rounded time stands for the tick after it, so the log's last instant is inside the last slot.
        self.edges = np.minimum(calendar.slot_starts(first, last - first + 1, slots), log.end + 1e-3)
        rows = np.flatnonzero(log.departure >= self.edges[0])
        came, began, left = log.arrival[rows], log.service_start[rows], log.departure[rows]
        began = np.where(
            began - came > delay.max(), began - delay.mean(), np.where(np.isnan(began), began, came)
        )
        # Neither those who gave up during the delay nor those who went elsewhere held a server.
        unserved = log.abandoned[rows] | np.isnan(began) & np.isfinite(left)
        left = np.where(unserved & (left - came <= delay.max()), came, left)
        self.trace = Trace.within(Intervals.checked(self.edges[[0, -1]], None), came, began, left, unserved)
        seen = (np.diff(observed_time(log, self.edges)) > 0).reshape(-1, slots)
        readings = read_servers(self.trace, float(delay.mean()), self.edges, seen, self._servers_seen(rows))
        self.usual = fit_usual(readings, self.kinds, max(self.kinds.max() + 1, HOLIDAY))

    @staticmethod
    def slots_for(log: Log, mean_service: float) -> int:
        """Half hours where services are short enough to show them, else hours, or whole days for a ward."""
        if mean_service > DAY / 2 or log.resolution > HOUR:
            return 1
        return 48 if mean_service < HOUR / 4 and log.resolution < HOUR else 24

    def fitted(self, seed: int, known: Staffing | None = None) -> Staffing:
        """The staffing of these weeks. A `known` one gives how days differ, and the slots that they miss."""
        usual, table = self.usual, self.usual.running[-1]
        error, closed, turnout = usual.error, usual.closed, known and known.turnout
        if known is not None and known.servers.shape == table.shape:
            unseen = np.isnan(table)
            table = np.where(unseen, known.servers / known.scale, table)
            error, closed = (
                np.where(unseen, known.error / known.scale, error),
                np.where(unseen, known.closed, closed),
            )
        table = self._filled(table)
        scale = self._scale(table, seed)
        return Staffing(
            scale * table,
            scale * error,
            closed,
            turnout or fit_turnout(usual.deviations, usual.precision),
            scale,
        )

    def _scale(self, table: Array, seed: int) -> float:
        """The factor with which the latest weeks' customers wait as they really did."""
        usual, rng, trace = self.usual, np.random.default_rng(seed), self.trace
        queued = np.append(self.edges[0], trace.arrival[trace.wait_end > trace.arrival])
        since = min(
            queued[-min(FEWEST_QUEUED, len(queued))],
            max(self.log.end - RECENT, trace.arrival[-min(MOST_REPLAYED, len(trace.arrival))]),
        )
        days = slice(max(int(self.calendar.day(since)) - self.first_day, 0), None)
        edges, deviations, kinds = (
            self.edges[days.start * self.slots :],
            usual.deviations[days],
            self.kinds[days],
        )
        before = usual.running[:-1][days][np.arange(len(kinds)), kinds]
        before, known = np.where(np.isnan(before), table[kinds], before), np.isfinite(deviations)
        # Each day keeps its own turnout, but not the swings within it, which may have answered the queue.
        whole_day = np.nansum(deviations, axis=1, keepdims=True) / np.maximum(known.sum(axis=1), 1)[:, None]
        swings = np.append((deviations - whole_day)[known], 0)
        drawn = before + np.sqrt(before) * (whole_day + rng.choice(swings, (DRAWS, *before.shape)))
        rosters = np.where(usual.closed[kinds], 0, np.maximum(drawn, 1)).reshape(DRAWS, -1)
        covered = np.diff(observed_time(self.log, edges)) > 0
        return (
            fit_scale(trace.after(edges[0]), edges, np.where(covered, rosters, np.nan), seed)
            if covered.any()
            else 1.0
        )

    def expected(self, staffing: Staffing, origin: float, times: Array) -> tuple[Array, Array]:
        """The mean servers at these times as of `origin`, and their variance for each server."""
        assert staffing.turnout is not None
        row, column = staffing.cells(times, self.calendar)
        servers, today = staffing.servers[row, column], int(self.calendar.day(origin))
        if origin < self.log.end - self.edges[1] + self.edges[0]:  # a replay, which must not know later days
            table = (
                staffing.scale
                * self.usual.running[max(today - self.first_day, 0), row % len(self.usual.error), column]
            )
            servers = np.where(np.isnan(table), servers, table)
        # Only the log's own last slot may be read before it is over.
        done = np.searchsorted(self.edges, origin, side="right") - (
            origin < self.log.end - self.log.resolution - 60
        )
        means, covariances = staffing.turnout.track(self.usual.deviations, self.usual.precision)
        index = int(np.clip(done, 0, len(means) - 1))
        same_day = self.calendar.day(times) == self.first_day + (index - 1) // self.slots
        shift, spread = staffing.turnout.ahead(
            means[index], covariances[index], (times - origin) / DAY, same_day
        )
        return servers + shift * np.sqrt(staffing.scale * servers), staffing.scale * spread**2

    def _servers_seen(self, rows: Array) -> Array | None:
        """How many distinct servers began a service in each slot."""
        log, size = self.log, len(self.edges) - 1
        if log.server is None or log.service_start is None:
            return None
        rows = rows[(log.server[rows] >= 0) & (log.service_start[rows] >= self.edges[0])]
        slot = (np.searchsorted(self.edges, log.service_start[rows], side="right") - 1).clip(max=size - 1)
        return (
            np.bincount(pd.unique(slot + size * log.server[rows].astype(np.int64)) % size, minlength=size)
            * 1.0
        )

    def _filled(self, table: Array) -> Array:
        """A slot that no day has shown is staffed like the nearest one that some day has."""
        seen = np.flatnonzero(np.isfinite(table).any(axis=0))
        if not seen.size:
            return np.full(table.shape, float(self.log.peak))
        anywhere = np.interp(
            np.arange(self.slots), seen, np.nanmean(table[:, seen], axis=0), period=self.slots
        )
        return np.where(np.isnan(table), anywhere, table)
