"""How did we do? The usual week, each day, and the latest week beside those before it. It needs no model."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ...models.result import Result
from ...models.validation import Array
from ..data.counts import Counts
from ..data.groups import ALL, group_logs
from ..data.log import Log
from ..data.measures import ANSWER_TIMES, LONGEST_CALL, answer_time, speaks_of_calls
from ..data.time_units import DAY, HOUR, MINUTE, format_duration, parse_duration
from ..data.wording import WEEKDAYS
from . import scorecard
from .grid import Grid
from .tallies import (
    FIGURES,
    Tallies,
    count_levels,
    figures,
    levels,
    ratio,
    tally,
    tally_counts,
    time_on_duty,
)

if TYPE_CHECKING:
    from ..ingest.roster import RosterSource

SHORT_DAYS = np.array([day[:3] for day in WEEKDAYS])
WEEK_MEASURES = {
    **{name: FIGURES[name] for name in ("in_system", "waiting", "arrivals", "departures")},
    "abandoned": ("left_queue", None),
    **{name: FIGURES[name] for name in ("wait_seconds", "service_level")},
}
COUNTED = ("arrivals", "departures", "served", "abandoned", "peak", "midnight_census")
# What goes wrong when people who came before the log began, or are still there at its end, are not listed.
NEEDS_EVERYBODY = ("stay_seconds", "occupancy", "in_system", "waiting", "peak")


@dataclass(frozen=True, eq=False, repr=False)
class Description(Result):
    """What happened, for all visits and for each category or stage. Every table begins with `group`.

    `week` has a row for each weekday, time and measure: its `mean`, and its `p50`, `p95` and `max` over the
    weeks. `days` has a row for each date. `latest` has a row for each figure: its value in the `latest`
    week, and its `usual` (median), `low` and `high` values in the `weeks_compared` weeks before.
    """

    week: pd.DataFrame
    days: pd.DataFrame
    latest: pd.DataFrame
    latest_days: tuple[date, ...]
    weeks_compared: int
    step_seconds: float
    within_seconds: float  # the answer time of `service_level`
    calls: bool  # whether to speak of calls or of patients
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The usual week."""
        return self.week.copy()

    def scorecard(self, group: str = ALL) -> list[scorecard.Line]:
        """The latest week beside the usual one, in words."""
        rows = self.latest.loc[self.latest["group"] == group]
        return scorecard.lines(rows, self.calls, self.within_seconds, self.weeks_compared)

    def by_group(self) -> list[tuple[str, ...]]:
        """The latest week's main figures in words: headings, then a row for each category or stage."""
        return scorecard.by_group(self.latest, self.calls, self.within_seconds)

    def summary(self) -> str:
        """The latest week beside the usual one, and when it is fullest."""
        parts = [
            scorecard.peak_times(self.week.loc[self.week["group"] == ALL], self.step_seconds),
            *self.notes,
        ]
        if self.latest_days:
            title = scorecard.title(self.latest_days, self.weeks_compared)
            parts = [f"{title}\n{scorecard.as_text(self.scorecard())}", *parts]
            parts.insert(1, scorecard.aligned(self.by_group()))
        return "\n\n".join(filter(None, parts))

    def plot(self, ax: Any = None, *, measure: str = "in_system", group: str = ALL) -> Any:
        """One measure through the usual week, with its median and 95th percentile. Returns the figure."""
        from ..plots.description import plot_week

        rows = self.week.loc[(self.week["group"] == group) & (self.week["measure"] == measure)]
        if rows.empty:
            raise InputError(
                f"There is no measure {measure!r} for the group {group!r}: `week` lists those that there are."
            )
        return plot_week(rows, self.step_seconds, ax)

    def __repr__(self) -> str:
        return f"<Description of {self.days['date'].nunique():,} days>"


def describe(
    log: Log | Counts,
    *,
    step: str | timedelta | None = None,
    within: str | timedelta | None = None,
    roster: "RosterSource | None" = None,
    as_of: str | date | None = None,
) -> Description:
    """Say what happened: by time of the week, by day, and in the latest week beside the usual one.

    Args:
        log: From `read_log` or `read_counts`. If it has categories or stages, each is described too.
        step: The width of a bin of the week, which must divide a day. By default `"1h"`, or `"1d"` for a log
            of dates.
        within: The answer time of `service_level`, such as `"20s"`. By default it suits the log's waits.
        roster: Who was at work, for the servers' `occupancy`. Without it, any server ids are used.
        as_of: Use only what was known at this time.

    Returns:
        A `Description`, whose `week`, `days` and `latest` are tables. Durations in them are in seconds, and
        shares are from 0 to 1.

    Example:
        >>> past = describe(read_log(sample_path("hospital")))
        >>> past.week.query("measure == 'in_system' and weekday == 'Mon' and time == '10:00'").shape
        (1, 8)
    """
    if isinstance(log, Log):
        log.require_sense()
    log = log.known_at(as_of)
    calls = _speaks_of_calls(log)
    usual = ANSWER_TIMES[0] if isinstance(log, Counts) else answer_time(log)
    in_time = usual if within is None else parse_duration(within)
    grid = Grid.of(log, _step(log, step))
    weeks = grid.weeks_to_compare()
    tables: dict[str, list[pd.DataFrame]] = {"week": [], "days": [], "latest": []}
    notes, anybody_gave_up = grid.notes(), isinstance(log, Log) and log.abandoned.any()
    gaps = log.missing if isinstance(log, Counts) else log.gaps
    listed = ~((gaps[:, :1] <= grid.midnights[:-1]) & (grid.midnights[1:] <= gaps[:, 1:])).any(axis=0)
    for label, part in {ALL: log, **(group_logs(log) if isinstance(log, Log) else {})}.items():
        if isinstance(part, Counts):
            tallies, present = tally_counts(part, grid.edges), count_levels(part, grid.midnights)
        else:
            abandons = part.abandoned.any() or (part.service_start is not None and anybody_gave_up)
            tallies, present = tally(part, grid.edges, in_time, bool(abandons)), levels(part, grid.midnights)
        if part is log:
            staffed, note = _staffed(log, tallies, grid.edges, roster)
            tallies, notes = tallies | staffed, notes + note
        by_bin = {name: sums.reshape(len(grid.days), -1) for name, sums in tallies.items()}
        by_day = {name: sums.sum(axis=1) for name, sums in by_bin.items()}
        tables["week"].append(_week(grid, by_bin, label))
        tables["days"].append(_days(grid, figures(by_day) | present, label).loc[listed])
        tables["latest"].append(_latest(weeks, by_day, present, label))
    week, days, latest = (pd.concat(parts, ignore_index=True) for parts in tables.values())
    days = days.assign(**{name: days[name].round().astype("Int64") for name in COUNTED if name in days})
    latest_days = tuple(grid.dates[weeks[0]])
    return Description(week, days, latest, latest_days, len(weeks) - 1, grid.step, in_time, calls, notes)


def _week(grid: Grid, tallies: Tallies, group: str) -> pd.DataFrame:
    starts = np.arange(0, DAY, grid.step).astype(int)
    times = np.array([f"{start // 3600:02d}:{start // 60 % 60:02d}" for start in starts])
    parts = []
    for measure, (above, below) in WEEK_MEASURES.items():
        for weekday in np.unique(grid.weekdays) if above in tallies else ():
            days = grid.weekdays == weekday
            seen = grid.counted[days].any(axis=0)
            sums = np.where(grid.counted[days], tallies[above][days], 0)[:, seen]
            weights = np.where(grid.counted[days], 1 if below is None else tallies[below][days], 0)[:, seen]
            spread = _quantiles(ratio(sums, weights), np.array([0.5, 0.95, 1]))
            columns = {
                "group": group,
                "weekday": SHORT_DAYS[weekday],
                "time": times[seen],
                "measure": measure,
            }
            mean = ratio(sums.sum(axis=0), weights.sum(axis=0))
            statistics = dict(zip(("mean", "p50", "p95", "max"), (mean, *spread), strict=True))
            parts.append(pd.DataFrame(columns | statistics))
    return pd.concat(parts)


def _quantiles(values: Array, levels: Array) -> Array:
    """`np.nanquantile` down each column, which would loop over them and warn of those with no value."""
    position = levels[:, None] * np.maximum(np.isfinite(values).sum(axis=0) - 1, 0)
    ordered = np.sort(values, axis=0)  # NaN goes last
    low, high = (np.take_along_axis(ordered, side(position).astype(int), 0) for side in (np.floor, np.ceil))
    return low + (high - low) * (position % 1)


def _days(grid: Grid, daily: dict[str, Array], group: str) -> pd.DataFrame:
    columns = {"group": group, "date": grid.dates, "weekday": SHORT_DAYS[grid.weekdays], "whole": grid.whole}
    table = pd.DataFrame(columns | daily)
    for name in table.columns.intersection(NEEDS_EVERYBODY):
        table[name] = table[name].where(grid.whole)
    counted = grid.whole | grid.covers(grid.midnights[1:] - 1, grid.midnights[1:])
    if "midnight_census" in table:
        table["midnight_census"] = table["midnight_census"].where(counted)
    return table


def _latest(weeks: Array, by_day: Tallies, present: dict[str, Array], group: str) -> pd.DataFrame:
    rows = []
    if weeks.size:
        weekly = figures({name: sums[weeks].sum(axis=1) for name, sums in by_day.items()})
        for name, values in present.items():
            weekly[name] = (np.max if name == "peak" else np.mean)(values[weeks], axis=1)
        for name, values in weekly.items():
            earlier = values[1:][np.isfinite(values[1:])]
            usual = np.quantile(earlier, [0.5, 0, 1]) if len(earlier) else [np.nan] * 3
            rows.append((group, name, float(values[0]), *usual))
    return pd.DataFrame(rows, columns=pd.Index(["group", "figure", "latest", "usual", "low", "high"]))


def _staffed(
    log: Log | Counts, tallies: Tallies, edges: Array, roster: "RosterSource | None"
) -> tuple[Tallies, tuple[str, ...]]:
    """The servers' time at work and the part of it that they were busy, with a note on where it is from."""
    if roster is None:
        if isinstance(log, Counts) or (on_duty := time_on_duty(log, edges)) is None:
            return {}, ()
        return {"time_on_duty": on_duty}, (
            "Occupancy takes each server to be at work except in long idle spells, so it runs high in quiet "
            "hours: give --roster for the true figure.",
        )
    from ..ingest.roster import read_roster

    known = read_roster(roster, log.clock).closed()
    local = log.clock.local(edges)
    covered = np.isfinite(known.over(local[:-1], np.full(len(edges) - 1, np.nan)))
    busy = tallies.get("time_busy", tallies.get("time_present"))  # with no service starts, all have a bed
    if busy is None:
        raise InputError("Occupancy needs a handling time or a census: give one, or leave out --roster.")
    rostered = np.nan_to_num(ratio(np.diff(known.schedule.integral(local)), np.diff(local))) * np.diff(edges)
    return {"time_busy": busy * covered, "time_on_duty": rostered * covered}, ()


def _step(log: Log | Counts, step: str | timedelta | None) -> float:
    finest = log.resolution if isinstance(log, Counts) or log.resolution >= DAY else MINUTE
    seconds = float(math.lcm(round(finest), round(HOUR))) if step is None else parse_duration(step)
    if finest > DAY:
        raise InputError("Each row covers more than a day, so there are no days or usual week to describe.")
    if DAY % seconds or seconds % MINUTE:
        raise InputError(
            f"A step of {format_duration(seconds)} does not cut a day into equal bins of whole minutes: "
            "choose one such as 15min, 1h or 1d."
        )
    if seconds % finest:
        has = "dates but no times" if finest == DAY else f"intervals of {format_duration(finest)}"
        raise InputError(
            f"The log has {has}, so a step of {format_duration(seconds)} has no meaning: use "
            f"{format_duration(finest)}."
        )
    return seconds


def _speaks_of_calls(log: Log | Counts) -> bool:
    if isinstance(log, Counts):
        return "abandoned" in log.reported or (log.mean_duration or np.inf) < LONGEST_CALL
    return speaks_of_calls(log)
