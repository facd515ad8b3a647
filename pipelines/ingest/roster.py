"""Reading a roster."""

import os
from numbers import Real

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ...models.laws.schedule import Schedule
from ...models.validation import Array
from ..data.calendar import DAY_NAMES, FIRST_MONDAY
from ..data.clock import Clock
from ..data.roster import Roster
from ..data.time_units import DAY
from ..read_options import ReadOptions
from .sources import open_source
from .times import parse_times

RosterSource = str | os.PathLike[str] | pd.DataFrame | int

WEEKDAYS = [name.lower() for name in DAY_NAMES[:7]]


def read_roster(source: RosterSource, clock: Clock, prefer: str = "servers") -> Roster:
    """A number of servers, or a table with `time` and `servers`, each row holding until the next.

    Times of day alone repeat daily, or weekly beside a `weekday` column. A column called `prefer`
    takes the place of `servers`.
    """
    if isinstance(source, Real):
        return Roster(Schedule([0], _whole(pd.Series([source])), DAY))
    table = open_source(source, ReadOptions())
    names = [table.require("time", "a roster"), table.find(prefer) or table.require("servers", "a roster")]
    weekday = table.find("weekday")
    columns = table.read([*names, weekday] if weekday else names)
    rows = pd.DataFrame(
        {name: pd.Series(column.to_pylist(), dtype=object) for name, column in columns.items()}
    )
    filled = (rows.notna() & rows.map(lambda cell: bool(str(cell).strip()))).to_numpy().any(axis=1)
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
        starts, period = DAY * (FIRST_MONDAY + _weekdays(rows[weekday].to_numpy()[filled])) + starts, 7 * DAY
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
