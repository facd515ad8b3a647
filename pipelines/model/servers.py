"""Servers on the calendar: those the log shows to have been effective, or the user's roster."""

import os
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...estimate.system.staffing import fit_staffing
from ...models import InputError, Schedule
from ...models.validation import Array
from ..data.clock import Clock
from ..data.log import Log
from ..data.time_units import DAY, HOUR
from .demand import Demand, observed_time

RosterSource = str | os.PathLike[str] | pd.DataFrame | int

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
FIRST_MONDAY = 4 * DAY  # of 1970


@dataclass(frozen=True, eq=False)
class Roster:
    """Servers by wall-clock time. It says nothing before a dated roster's first row, or from `until` on."""

    schedule: Schedule
    until: float = np.inf

    def over(self, local: Array, otherwise: Array) -> Array:
        """The rostered servers at these wall-clock times, and `otherwise` where the roster is silent."""
        begun = self.schedule.period is not None or local >= self.schedule.starts[0]
        return np.where(begun & (local < self.until), self.schedule(local), otherwise)

    def closed(self) -> "Roster":
        """As a record of the past: a dated roster's last row lasts no longer than its longest other row."""
        starts = self.schedule.starts
        if self.schedule.period is not None or len(starts) == 1:
            return self
        return Roster(self.schedule, float(starts[-1] + np.diff(starts).max()))


def read_roster(source: RosterSource, clock: Clock) -> Roster:
    """A number of servers, or a table with `time` and `servers`, each row holding until the next.

    Times of day alone repeat daily, or weekly beside a `weekday` column.
    """
    if isinstance(source, Real):
        return Roster(Schedule([0], _whole(pd.Series([source])), DAY))
    from ..ingest.sources import open_source
    from ..ingest.times import parse_times
    from ..read_options import ReadOptions

    table = open_source(source, ReadOptions())
    names = [table.require(name, "a roster") for name in ("time", "servers")]
    weekday = table.find("weekday")
    columns = table.read([*names, weekday] if weekday else names)
    rows = pd.DataFrame(
        {name: pd.Series(column.to_pylist(), dtype=object) for name, column in columns.items()}
    )
    filled = rows.fillna("").map(lambda cell: bool(str(cell).strip())).to_numpy().any(axis=1)
    times = parse_times({"time": columns[names[0]]})["time"]
    if not filled.any() or np.isnan(times.seconds[filled]).any():
        cell = rows[names[0]].to_numpy()[filled & np.isnan(times.seconds)][:1].tolist() or "no rows"
        raise InputError(
            f"Each row of a roster needs a time such as 08:00 or 2024-03-04 08:00, but it has {cell}."
        )
    starts, period = times.seconds, DAY if times.undated else None
    if clock.timezone is not None:
        starts = np.where(np.isnan(times.offset), starts, clock.local(starts - np.nan_to_num(times.offset)))
    starts = starts[filled]
    if weekday and times.undated:
        starts, period = FIRST_MONDAY + DAY * _weekdays(rows[weekday].to_numpy()[filled]) + starts, 7 * DAY
    if period is not None:  # 24:00 is the next day's 00:00
        starts = starts % period
    servers = _whole(pd.Series(rows[names[1]].to_numpy()[filled]))
    distinct, first, row = np.unique(starts, return_index=True, return_inverse=True)
    if clock.timezone is None and (clash := np.flatnonzero(servers != servers[first][row])).size:
        when = rows[names[0]].to_numpy()[filled][clash[0]]
        raise InputError(f"The roster gives two numbers of servers for {when}: keep one row for each time.")
    return Roster(Schedule(distinct, servers[first], period))


def _whole(cells: pd.Series) -> Array:
    servers = np.asarray(pd.to_numeric(cells, errors="coerce"), float)
    if (bad := ~(np.isfinite(servers) & (servers >= 0) & (servers == np.round(servers)))).any():
        raise InputError(
            f"A roster's servers must be whole numbers from 0, not {cells.to_numpy()[bad].tolist()[0]!r}."
        )
    return servers


def _weekdays(cells: np.ndarray) -> Array:
    names = [str(cell).strip().lower()[:3] for cell in cells]
    if unknown := [cell for cell, name in zip(cells, names, strict=True) if name not in WEEKDAYS]:
        raise InputError(f"A roster's weekday must be a name such as Mon, not {unknown[0]!r}.")
    return np.array([WEEKDAYS.index(name) for name in names], float)


@dataclass(frozen=True, eq=False)
class Staffing:
    """Effective servers for each day type (rows) in equal slots of the day (columns)."""

    table: Array

    def at(self, times: ArrayLike, demand: Demand) -> Array:
        """The servers at these times."""
        slot = demand.clock.local(times) % DAY * self.table.shape[1] // DAY
        return self.table[demand.day_type(times), np.asarray(slot, np.int64)]


def staffing_window(log: Log, mean_service: float) -> float:
    """Seconds of recent history to read the staffing from. Rosters change, so as few weeks as will do."""
    recent = len(log) - int(np.searchsorted(log.arrival, log.end - 28 * DAY))
    # One week would take each weekday's accidents for its roster.
    weeks = np.clip(np.ceil(6000 / max(recent / 4, 1)), 2, 8)
    return 7 * DAY * max(weeks, np.ceil(20 * mean_service / (7 * DAY)))


def recent_staffing(
    log: Log, demand: Demand, mean_service: float, before: Staffing | None = None
) -> Staffing:
    """The servers that reproduce the latest weeks' waiting. Slots that those weeks miss stay as `before`."""
    assert log.service_start is not None
    busy = demand.profile.expected.sum(axis=1).max() >= 800 and mean_service < HOUR / 4
    slots = (
        1 if mean_service > DAY / 2 or log.resolution > HOUR else 48 if busy and log.resolution < HOUR else 24
    )
    slots = slots if before is None else before.table.shape[1]
    start = max(log.end - staffing_window(log, mean_service), log.start)
    span = HOUR / 4
    edges = np.append(np.arange(start // span, np.ceil(log.end / span)) * span, log.end + log.resolution)
    middles = (edges[1:] + edges[:-1]) / 2
    pooled = demand.day_type(middles) * slots + (log.clock.local(middles) % DAY * slots // DAY).astype(
        np.int64
    )
    pooled[np.diff(observed_time(log, edges)) <= 0] = -1
    table = np.full((demand.profile.day_type.max() + 1, slots), np.nan)
    rows = np.flatnonzero(log.departure >= start)
    if (pooled >= 0).any() and (log.arrival[rows] >= start).any():
        visits = (column[rows] for column in (log.arrival, log.service_start, log.departure, log.abandoned))
        fit = fit_staffing(*visits, edges=edges, slots=pooled)
        # Where nobody waited, at least one server stood idle beyond the most that were seen busy.
        seen = np.unique(pooled[pooled >= 0])
        table.flat[seen] = (fit.servers + (fit.at_least & (fit.servers > 0)))[seen]
    if before is not None:
        return Staffing(np.where(np.isnan(table), before.table, table))
    return Staffing(_filled(table, demand, mean_service))


def _filled(table: Array, demand: Demand, mean_service: float) -> Array:
    """Staff the slots that were not seen like the seen slot whose load is nearest."""
    profile = demand.profile
    by_type = profile.expected[np.unique(profile.day_type, return_index=True)[1]]
    columns = np.linspace(0, by_type.shape[1], table.shape[1], endpoint=False).astype(int)
    load, known = by_type[:, columns] / demand.slot * mean_service, np.isfinite(table)
    if not known.any():
        return np.ceil(load + np.sqrt(load))
    nearest = np.abs(load[..., None] - load[known]).argmin(axis=-1)
    return np.where(known, table, table[known][nearest])
