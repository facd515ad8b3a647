"""The one validated type that every report by interval becomes."""

import math
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ...models.result import Result
from ...models.validation import Array
from .absences import true_zeros
from .calendar import weekday
from .clock import Clock
from .records import Reading
from .time_units import DAY, HOUR, describe_duration, format_duration
from .wording import WEEKDAYS, plural

CV_RANGE = (0.1, 5.0)  # of a duration's standard deviation over its mean
UNBALANCED = 0.05  # the share of the flow that a census may leave unexplained before the user is told


@dataclass(frozen=True)
class Assumed:
    """What a report cannot show, and the user may state. Durations are in seconds."""

    duration: float | None = None  # the mean handling time or stay, where no column has it
    whole_stay: bool = False  # the duration is a stay in a bed or place, not a server's time
    cv: float | None = None  # its standard deviation over its mean
    patience: float | None = None  # the mean; None if nobody gives up


@dataclass(frozen=True, eq=False, repr=False)
class Counts(Result):
    """Arrivals to one queue in equal intervals, and whatever else was reported for each.

    `edges` has the start of each interval and the end of the last, in seconds since 1970, and `width` their
    length on the wall clock. `reported` has `arrivals`, and may have `departures`, `census` (at each
    end), `handled`, `abandoned` and `duration` (a mean, in seconds), with NaN where the report has nothing.
    """

    edges: Array
    width: float
    reported: dict[str, Array]
    clock: Clock = field(default_factory=Clock)
    name: str = "counts"
    reading: Reading = field(default_factory=Reading)
    assumed: Assumed = field(default_factory=Assumed)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __repr__(self) -> str:
        return f"<Counts {self.name!r}: {len(self):,} intervals of {format_duration(self.width)}>"

    @cached_property
    def resolution(self) -> float:
        """The width, under the name that a log has for its tick."""
        return self.width

    @property
    def times(self) -> Array:
        """When each interval is known: at its end, or for a whole day at its date."""
        return self.edges[:-1] if self.width >= DAY else self.edges[1:]

    @property
    def start(self) -> float:
        """When the first interval with a count begins."""
        return float(self.edges[np.isfinite(self.reported["arrivals"]).argmax()])

    @property
    def end(self) -> float:
        """When the last interval is known."""
        return float(self.times[-1])

    @cached_property
    def local(self) -> Array:
        """The start of each interval on the wall clock."""
        local = self.clock.local(self.edges[:-1])
        return local // DAY * DAY if self.width >= DAY else local  # some clocks skip midnight

    @property
    def slot(self) -> float:
        """The longest part of a day that every interval is made of."""
        return float(math.gcd(round(self.width), round(self.local[-1] % DAY)))

    @cached_property
    def arrivals(self) -> Array:
        """Arrivals in each interval: 0 where it was left out as closed or empty, NaN where it is missing."""
        counts = self.reported["arrivals"]
        if not np.isnan(counts).any():
            return counts
        day, slot = (part.astype(np.int64) for part in (self.local // DAY, self.local % DAY // self.width))
        # People who are present do not go home because no return was made.
        return np.where(true_zeros(counts, day - day[0], weekday(day), slot, not self.has_census), 0, counts)

    @property
    def has_census(self) -> bool:
        """Whether the report follows the number present, by a census or by departures."""
        return bool(self.reported.keys() & {"census", "departures"})

    def series(self, name: str) -> Array:
        """A reported count, with 0 in the intervals that were left out for having no arrivals."""
        left_out = np.isnan(self.reported["arrivals"]) & (self.arrivals == 0)
        return np.where(left_out & np.isnan(self.reported[name]), 0, self.reported[name])

    @cached_property
    def missing(self) -> Array:
        """The start and end of each run of intervals whose arrivals are not known."""
        unknown = np.isnan(self.arrivals) & (self.edges[:-1] >= self.start)
        return self.edges[np.flatnonzero(np.diff(unknown, prepend=False, append=False)).reshape(-1, 2)]

    @property
    def dropped(self) -> dict[str, int]:
        """How many rows were left out, by reason."""
        return self.reading.dropped

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What a user should know before trusting results from this report."""
        found = list(self.reading.warnings)
        if len(self.missing):
            found.append(f"No counts for {self._describe_missing()}: treated as missing, not as zeros.")
        counts = self.reported["arrivals"]
        if self.width >= DAY and len(self.missing) > 5 and (counts == 1).any() and not (counts == 0).any():
            found.append("No day has a count of 0. If the days left out had no arrivals, list them with 0.")
        if {"census", "departures"} <= self.reported.keys():
            change = np.diff(self.reported["census"]) - (counts - self.reported["departures"])[1:]
            share = np.nansum(np.abs(change)) / max(np.nansum(counts[1:][np.isfinite(change)]), 1)
            if share > UNBALANCED:
                found.append(
                    f"The census and the departures disagree, by {share:.0%} of the arrivals. The census is "
                    "believed, so transfers and the like count as departures."
                )
        return tuple(found)

    def require_sense(self) -> None:
        """Refuse counts whose reading as a whole makes no sense."""
        if self.reading.objections:
            raise InputError(self.reading.objections[0])

    def as_of(self, t: float) -> "Counts":
        """What was known at `t`: the intervals that had ended."""
        count = int(np.searchsorted(self.times, t, side="right"))
        if not np.isfinite(self.reported["arrivals"][:count]).any():
            raise InputError(
                f"No interval had ended by {self.clock.describe(t)}, since the report begins on "
                f"{self.clock.describe(self.start)}: choose a later time."
            )
        known = {name: values[:count] for name, values in self.reported.items()}
        return replace(self, edges=self.edges[: count + 1], reported=known)

    def known_at(self, when: str | date | None) -> "Counts":
        """`as_of` for a time that a user has written; the whole report if there is none."""
        return self if when is None else self.as_of(self.clock.parse(when))

    def arrived_by(self, times: Array) -> Array:
        """The arrivals counted up to each instant, as if those of an interval came evenly."""
        return np.interp(times, self.edges, np.append(0, np.cumsum(np.nan_to_num(self.arrivals))))

    def measures(self, times: Array) -> dict[str, Array]:
        """Each measure that the report shows, at each time but the first or in the step that ends then.

        It is NaN where any of the step is missing, or lies outside the report.
        """
        known = np.searchsorted(self.times, times, side="right")
        first, after = known[0], max(known[-1], known[0] + 1)
        whole = np.diff(self.edges[known]) >= np.diff(times) - min(self.width, HOUR) / 2

        def total(values: Array) -> Array:
            values, bounds = values[first:after], known - first
            sums, holes = (
                np.append(0, np.cumsum(each))[bounds] for each in (np.nan_to_num(values), np.isnan(values))
            )
            return np.where(whole & (np.diff(holes) == 0), np.diff(sums), np.nan)

        found = {"arrivals": total(self.arrivals)}
        if "census" in self.reported:
            present = np.where(known > 0, self.reported["census"][known - 1], np.nan)
            left = (found["arrivals"] - np.diff(present)).clip(min=0)
            found = {"in_system": np.where(whole, present[1:], np.nan), **found, "departures": left}
        elif "departures" in self.reported:
            found["departures"] = total(self.series("departures"))
        if "abandoned" in self.reported:
            found["abandoned"] = total(self.series("abandoned"))
        if "duration" in self.reported and not (self.assumed.whole_stay or self.has_census):
            people, work = total(self.timed), total(self.timed * np.nan_to_num(self.reported["duration"]))
            handling = work / np.where(people > 0, people, np.nan)
            load = np.where(found["arrivals"] == 0, 0, found["arrivals"] * handling / np.diff(times))
            found |= {"load": load, "handling_seconds": handling}
        return found

    def until_midnight(self) -> "Counts":
        """The same with the rest of the last day, if those hours have never been reported."""
        edges = self.edges_until(float(self.clock.instant(self.local[-1] // DAY * DAY + DAY)))
        listed = self.local[np.isfinite(self.reported["arrivals"])] % DAY
        if len(edges) < 2 or np.isin(self.clock.local(edges[:-1]) % DAY, listed).any():
            return self
        reported = {name: np.append(each, edges[1:] * np.nan) for name, each in self.reported.items()}
        return replace(self, edges=np.append(self.edges, edges[1:]), reported=reported)

    def edges_until(self, t: float) -> Array:
        """The edges of the intervals that follow the last, up to the first edge at or after `t`."""
        end, count = self.edges[-1], int(max(t - self.edges[-1] + HOUR, 0) // self.width) + 2
        edges = interval_edges(self.clock, end, self.width, count)
        return edges[: np.searchsorted(edges, t) + 1]

    def to_dict(self) -> dict[str, Any]:
        """What `queuelens inspect --json` prints."""
        iso, census = self.clock.iso, self.reported.get("census")
        return {
            "name": self.name,
            "layout": self.reading.layout,
            "columns": self.reading.columns,
            "rows": self.reading.rows or len(self),
            "intervals": int(np.isfinite(self.reported["arrivals"]).sum()),
            "interval_seconds": self.width,
            **{
                name: int(np.nansum(self.reported[name]))
                for name in ("arrivals", "departures", "handled", "abandoned")
                if name in self.reported
            },
            "dropped": self.dropped,
            "start": iso(self.start),
            "end": iso(self.end),
            "timezone": self.clock.timezone,
            "mean_stay_seconds" if self.assumed.whole_stay else "mean_service_seconds": self.mean_duration,
            "peak_in_system": None if census is None else int(np.fmax.reduce(census, initial=0)),
            "gaps": [[iso(start), iso(end)] for start, end in self.missing],
            "closed_weekdays": self._closed_weekdays(),
            "notes": list(self.reading.notes),
            "warnings": list(self.warnings),
        }

    @cached_property
    def timed(self) -> Array:
        """How many people each interval's mean duration is of; 0 where it has none."""
        people = self.reported.get("handled", self.reported["arrivals"] - self.reported.get("abandoned", 0))
        return np.where(self.reported["duration"] > 0, np.nan_to_num(people).clip(min=0), 0)

    @property
    def mean_duration(self) -> float | None:
        """The mean handling time or stay in seconds, reported or stated; None if there is neither."""
        if "duration" not in self.reported or not self.timed.any():
            return self.assumed.duration
        return float(np.average(np.nan_to_num(self.reported["duration"]), weights=self.timed))

    def summary(self) -> str:
        """What was read, what is missing, and what can be done with it."""
        when = self.clock.describe
        lines = [f"  {label:<11}{text}" for label, text in self.facts_in_words()]
        return "\n".join([f"{self.name}: {self.extent}, from {when(self.start)} to {when(self.end)}", *lines])

    def facts_in_words(self) -> list[tuple[str, str]]:
        """The lines of the summary, each as a label and a text."""
        known, mean = self.to_dict(), self.mean_duration
        allows = ["forecasts and backtests of arrivals"]
        allows += ["the stay law, the number present and beds"] * self.has_census
        allows += ["the load and staffing"] * (mean is not None and not self.has_census)
        lines = {
            "Layout": f"{known['layout']}, {plural(known['rows'], 'row')}",
            "Columns": self._describe_columns(),
            "Dropped": self._describe_dropped() or "none",
            "Mean": mean and f"{'stay' if self.assumed.whole_stay else 'service'} {describe_duration(mean)}",
            "Peak": known["peak_in_system"] and f"{known['peak_in_system']:,} in system",
            "Time zone": self.clock.timezone or "none given: times are taken as written",
            "Missing": self._describe_missing() or "none",
            "Closed": ", ".join(f"{day}s" for day in known["closed_weekdays"]),
            "Allows": "; ".join(allows),
        }
        return [
            *(line for line in lines.items() if line[1]),
            *(("Note", note) for note in self.reading.notes),
        ]

    def to_frame(self) -> pd.DataFrame:
        """The reported intervals, each by its start, as a table that `read_counts` reads back."""
        duration = "mean_stay_seconds" if self.assumed.whole_stay else "mean_service_seconds"
        columns = {duration if name == "duration" else name: each for name, each in self.reported.items()}
        table = pd.DataFrame({"time": self.clock.stamps(self.edges[:-1]), **columns})
        return table.dropna(how="all", subset=list(columns)).reset_index(drop=True)

    @property
    def extent(self) -> str:
        """How much was counted, in words."""
        listed = np.isfinite(self.reported["arrivals"]).sum()
        span = plural(listed, "day" if self.width >= DAY else "interval")
        span += "" if self.width >= DAY else f" of {format_duration(self.width)}"
        return f"{plural(int(np.nansum(self.arrivals)), 'arrival')} in {span}"

    def _closed_weekdays(self) -> list[str]:
        days = weekday((self.local // DAY).astype(np.int64))
        seen, came = (np.bincount(days, v, 7) for v in (self.arrivals >= 0, np.nan_to_num(self.arrivals)))
        return [WEEKDAYS[day] for day in np.flatnonzero((seen * self.width >= DAY) & (came == 0))]

    def _describe_columns(self) -> str:
        guessed = self.reading.guessed
        return ", ".join(
            role if name == role else f"{role} = {name!r}" + " (guessed)" * (role in guessed)
            for role, name in self.reading.columns.items()
        )

    def _describe_dropped(self) -> str:
        return "; ".join(f"{count:,} {reason}" for reason, count in self.dropped.items())

    def _describe_missing(self, most: int = 4) -> str:
        spans = []
        for start, end in self.missing[:most]:
            whole_days = self.width >= DAY or not (self.clock.local([start, end]) % DAY).any()
            ends = [self.clock.describe(t) for t in (start, end - HOUR if whole_days else end)]
            spans.append(" to ".join(dict.fromkeys(text[:10] if whole_days else text for text in ends)))
        more = len(self.missing) - most
        return ", ".join(spans) + (f" and {plural(more, 'more span')}" if more > 0 else "")


def interval_edges(clock: Clock, start: float, width: float, count: int) -> Array:
    """The edges of so many intervals. Those of over an hour keep to the wall clock through its changes."""
    offsets = width * np.arange(count + 1)
    if width <= HOUR:
        return start + offsets
    local = clock.local(start)
    return clock.instant((local // DAY * DAY if width >= DAY else local) + offsets)
