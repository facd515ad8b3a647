"""The one validated type that every log becomes."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...models.errors import InputError
from ...models.result import Result
from . import coverage, inspection
from .clock import Clock
from .sorting import sort_order


@dataclass(frozen=True, eq=False)
class Reading:
    """How a source became a log. Rows read are the rows kept plus the rows dropped."""

    rows: int = 0
    layout: str = "arrays"
    columns: dict[str, str] = field(default_factory=dict)  # role: column name
    guessed: tuple[str, ...] = ()  # the roles that no option or exact name settled
    dropped: dict[str, int] = field(default_factory=dict)  # reason: rows
    duplicates: int = 0  # identical rows that were kept
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    paths: tuple[Path, ...] = ()  # which no output may overwrite


@dataclass(frozen=True, eq=False, repr=False)
class Log(Result):
    """Visits to one queue, sorted by arrival. Times are seconds since 1970; `clock` turns them into dates.

    An open stay has an infinite `departure`, and a visit that never reached a server has a NaN
    `service_start`. Servers and customers are codes, -1 where unknown: the ids themselves are not kept.
    """

    arrival: np.ndarray
    departure: np.ndarray
    abandoned: np.ndarray
    end: float  # of observation: open stays are censored here
    service_start: np.ndarray | None = None
    server: np.ndarray | None = None
    customer: np.ndarray | None = None
    clock: Clock = field(default_factory=Clock)
    name: str = "log"
    reading: Reading = field(default_factory=Reading)
    cut: bool = False  # everybody present at `end` is known to be listed
    paired: bool = True  # false when events had no ids: the occupancy is right, but the stays are not

    @classmethod
    def from_arrays(
        cls,
        arrival: ArrayLike,
        departure: ArrayLike,
        *,
        service_start: ArrayLike | None = None,
        abandoned: ArrayLike | None = None,
        server: ArrayLike | None = None,
        customer: ArrayLike | None = None,
        end: float | None = None,
        **details: Any,
    ) -> "Log":
        """A log from times in seconds, in any order. With `end`, it is what was known at that time."""
        arrival, departure = np.asarray(arrival, dtype=float), np.asarray(departure, dtype=float)
        if not len(arrival) or not np.isfinite(arrival).all() or not (departure >= arrival).all():
            raise InputError("A log needs at least one visit, each with a departure at or after its arrival.")
        given = {
            "departure": (departure, float),
            "service_start": (service_start, float),
            "abandoned": (np.zeros(len(arrival), bool) if abandoned is None else abandoned, bool),
            "server": (server, np.int32),
            "customer": (customer, np.int32),
        }
        arrays = {
            name: np.asarray(values, kind) for name, (values, kind) in given.items() if values is not None
        }
        order = sort_order([arrival, *arrays.values()], np.arange(len(arrival)))
        arrays = {name: values[order] for name, values in {"arrival": arrival, **arrays}.items()}
        log = cls.from_sorted(arrays, **details)
        return log if end is None else log.as_of(end)

    @classmethod
    def from_sorted(cls, arrays: dict[str, np.ndarray], **details: Any) -> "Log":
        """A log from valid arrays in order, observed until the latest time in them."""
        times = [arrays[name] for name in ("arrival", "service_start", "departure") if name in arrays]
        latest = max(float(values.max(where=np.isfinite(values), initial=-np.inf)) for values in times)
        return cls(end=latest, **{**details, **arrays})

    def __len__(self) -> int:
        return len(self.arrival)

    def __repr__(self) -> str:
        return f"<Log {self.name!r}: {len(self):,} visits>"

    @property
    def start(self) -> float:
        """The first arrival."""
        return float(self.arrival[0]) if len(self) else self.end

    @cached_property
    def resolution(self) -> float:
        """The tick of the times in seconds: 86400 for dates only, 0 if finer than a millisecond."""
        return coverage.find_resolution(self)

    @property
    def gaps(self) -> np.ndarray:
        """Start and end of each run of whole days that has no rows, where chance cannot explain that."""
        return self._empty_days[0]

    @property
    def closed_weekdays(self) -> tuple[int, ...]:
        """The weekdays (Monday is 0) on which nobody arrives. They are not gaps."""
        return self._empty_days[1]

    @cached_property
    def warm_from(self) -> float:
        """The end of the warm-up: the number in system can be trusted from here."""
        return coverage.find_warm_from(self)

    @cached_property
    def complete_until(self) -> float:
        """The last moment when everybody is listed. Later, arrivals stop or open stays are missing."""
        return max(coverage.find_complete_until(self), self.warm_from)

    @cached_property
    def settling_time(self) -> float:
        """Seconds for which people missing at the edge of the log, or of a gap, distort the occupancy."""
        return coverage.find_settling_time(self)

    @cached_property
    def windows(self) -> np.ndarray:
        """The spans of trustworthy occupancy: no warm-up, thinning end, gap, or refill after a gap."""
        refill = self.settling_time if len(self.gaps) and self.warm_from > self.start else 0.0
        refill = min(refill, (self.complete_until - self.warm_from) / (4 * max(1, len(self.gaps))))
        starts = np.maximum(np.append(self.warm_from, self.gaps[:, 1] + refill), self.warm_from)
        ends = np.minimum(np.append(self.gaps[:, 0], self.complete_until), self.complete_until)
        return np.column_stack([starts, ends])[starts < ends]

    @property
    def dropped(self) -> dict[str, int]:
        """How many rows were left out, by reason."""
        return self.reading.dropped

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What a user should know before trusting results from this log."""
        return self.reading.warnings + inspection.doubts(self)

    def as_of(self, t: float) -> "Log":
        """What was known at `t`: no later arrivals, and everybody then present as an open stay."""
        count = int(np.searchsorted(self.arrival, t, side="right"))
        present = np.flatnonzero(self.departure[:count] > t)
        known: dict[str, Any] = {"arrival": self.arrival[:count]}
        for name in ("departure", "abandoned", "service_start", "server", "customer"):
            if (values := getattr(self, name)) is not None:
                known[name] = values[:count].copy()
        known["departure"][present] = np.inf
        known["abandoned"][present] = False
        if self.service_start is not None:
            waiting = present[~(self.service_start[present] <= t)]
            known["service_start"][waiting] = np.nan
            if self.server is not None:
                known["server"][waiting] = -1
        # People who arrived together were sorted by departure, which is not known yet.
        order = present[np.lexsort([values[present] for values in reversed(known.values())])]
        for name in known.keys() - {"arrival"}:
            known[name][present] = known[name][order]
        view = replace(self, end=float(t), cut=True, **known)
        finished = np.searchsorted(self._departures, t, side="right")
        object.__setattr__(view, "_departures", self._departures[:finished])  # spares every view a sort
        return view

    def in_system(self, times: ArrayLike) -> Any:
        """How many were present at each time, that is with `arrival <= time < departure`."""
        times = np.asarray(times, dtype=float)
        arrived = np.searchsorted(self.arrival, times, side="right")
        return arrived - np.searchsorted(self._departures, times, side="right")

    @cached_property
    def recent_stay(self) -> float:
        """The mean length in seconds of the latest finished stays; 0 if there is none."""
        stays = self.departure[-200_000:] - self.arrival[-200_000:]
        return float(stays[np.isfinite(stays)].sum() / max(np.isfinite(stays).sum(), 1))

    @cached_property
    def peak(self) -> int:
        """The most people ever present at once."""
        # After the last of the arrivals that share a time, its index counts everybody who has come.
        left = np.searchsorted(self._departures, self.arrival, side="right")
        return int(np.subtract(np.arange(1, len(self) + 1), left, out=left).max(initial=0))

    def known_at(self, when: str | date | None) -> "Log":
        """`as_of` for a time that a user has written; the whole log if there is none."""
        if when is None:
            return self
        if (t := self.clock.parse(when)) < self.start:
            raise InputError(
                f"{when} is before the log begins on {self.clock.describe(self.start)}: choose a later time."
            )
        return self.as_of(t)

    def require_stays(self) -> None:
        """Refuse a log that does not say who left when, for work that needs the length of each stay."""
        if not self.paired:
            raise InputError(
                f"The events in {self.name} have no ids, so they give the birth and death rates but not the "
                "length of any stay: export an id with each event, and name it with --visit-id."
            )

    def to_dict(self) -> dict[str, Any]:
        """What `queuelens inspect --json` prints."""
        return inspection.facts(self)

    def summary(self) -> str:
        """What was read, what was dropped, and how far the log can be trusted."""
        return inspection.summary(self)

    def to_frame(self) -> pd.DataFrame:
        """The visits, as a table that `read_log` reads back."""
        table: dict[str, Any] = {"arrival": self.clock.stamps(self.arrival)}
        if self.service_start is not None:
            table["service_start"] = self.clock.stamps(self.service_start)
        table["departure"] = self.clock.stamps(self.departure)
        outcome = np.where(np.isinf(self.departure), -1, self.abandoned)
        table["outcome"] = pd.Categorical.from_codes(outcome, pd.Index(["served", "abandoned"]))
        for name, codes in (("server", self.server), ("customer", self.customer)):
            if codes is not None:
                table[name] = pd.arrays.IntegerArray(codes + 1, codes < 0)
        return pd.DataFrame(table)

    @cached_property
    def _departures(self) -> np.ndarray:
        finished = self.departure[np.isfinite(self.departure)]
        finished.sort()
        return finished

    @cached_property
    def _empty_days(self) -> tuple[np.ndarray, tuple[int, ...]]:
        return coverage.find_empty_days(self)
