"""Visits as arrays, and the account of how they were read."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .clock import Clock
from .events import Event
from .stays import Stays

# The arrays with an entry for each visit, in the order in which visits are sorted, and their types.
ARRAYS = {
    "arrival": float,
    "departure": float,
    "service_start": float,
    "abandoned": bool,
    "server": np.int32,
    "customer": np.int32,
    "category": np.int32,
    "ending": np.int8,
}


class Ending(IntEnum):
    """How a visit that is over ended. In every case it counts as present until its `departure`."""

    PLAIN = 0  # served or abandoned, as `abandoned` says; also every open stay
    MOVED = 1  # sent elsewhere before any service
    CALLED_BACK = 2  # left the queue to be called back
    UNKNOWN = 3  # at an unknown time, with or without giving up: `departure` is its last sign of life
    INTERRUPTED = 4  # cut off, as by a restart, so that its length is censored


# The words for each ending in a table of visits. They are read back as they were meant.
ENDINGS = {
    Ending.MOVED: "moved elsewhere",
    Ending.CALLED_BACK: "called back",
    Ending.UNKNOWN: "ended at an unknown time",
    Ending.INTERRUPTED: "interrupted",
}
ABANDONED_UNTIMED = "abandoned at an unknown time"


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
    objections: tuple[str, ...] = ()  # why the reading as a whole makes no sense; they stop any analysis
    first_arrival: float = np.inf  # counting the visits that --since left out
    until: float = np.inf  # where --until cut off later arrivals
    last_departure: float = np.inf  # of the visits that it cut off; infinite if any of them is open


@dataclass(frozen=True, eq=False, repr=False)
class Records:
    """The fields of a `Log`, and what follows from them with no judgement."""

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
    category: np.ndarray | None = None  # each visit's index into `categories`
    categories: tuple[str, ...] = ()
    ending: np.ndarray | None = None  # each visit's `Ending`; None if all are plain
    stays: Stays | None = None  # where each visit is a journey through stages
    since: float = -np.inf  # visits that were over by then were left out on purpose
    excluded: tuple[Event, ...] = ()  # spans that the user keeps out of the fit; they count as gaps
    finished_by: float = (
        np.inf
    )  # in a view of an extract of discharges: stays that outlasted this are missing

    def __len__(self) -> int:
        return len(self.arrival)

    @property
    def start(self) -> float:
        """The first arrival."""
        return float(self.arrival[0]) if len(self) else self.end

    @property
    def dropped(self) -> dict[str, int]:
        """How many rows were left out, by reason."""
        return self.reading.dropped

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Those of the arrays with an entry for each visit that this log has."""
        return {name: values for name in ARRAYS if (values := getattr(self, name)) is not None}

    def ended(self, *ways: Ending) -> np.ndarray:
        """Which visits ended in one of these ways."""
        if self.ending is None:
            return np.isfinite(self.departure) if Ending.PLAIN in ways else np.zeros(len(self), dtype=bool)
        return np.isfinite(self.departure) & np.isin(self.ending, ways)

    @property
    def served(self) -> np.ndarray:
        """Which visits were seen to their end, and neither gave up nor went elsewhere."""
        return self.ended(Ending.PLAIN) & ~self.abandoned

    @property
    def timed(self) -> np.ndarray:
        """Which visits are over and have a length. With no recorded end, the last sign of life stands in."""
        finished = np.isfinite(self.departure)
        if self.ending is None:
            return finished
        blank = (self.ending == Ending.UNKNOWN) & (self.departure == self.arrival)
        return finished & ~blank & (self.ending != Ending.INTERRUPTED)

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

    @cached_property
    def _departures(self) -> np.ndarray:
        finished = self.departure[np.isfinite(self.departure)]
        finished.sort(kind="stable")  # which is the quicker when nearly in order
        return finished
