"""What every layout's adapter provides."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..data.clock import Clock
from ..data.records import Ending
from ..data.stays import Stays
from .columns import Names, Picker
from .rows import Rows


@dataclass
class Visits:
    """Visits before validation, with NaN for an absent time. One a row, unless `of_row` says otherwise."""

    clock: Clock
    arrival: np.ndarray
    departure: np.ndarray
    abandoned: np.ndarray
    service_start: np.ndarray | None = None
    server: np.ndarray | None = None
    customer: np.ndarray | None = None
    of_row: np.ndarray | None = None  # the visit that each row belongs to, or -1
    paired: bool = True
    category: np.ndarray | None = None
    ending: np.ndarray | None = None
    stays: Stays | None = None

    last_seen: np.ndarray | None = None  # where events show more than the arrival and the service start

    @property
    def silence(self) -> np.ndarray:
        """The seconds from each visit's last sign of life to the latest time in the log."""
        seen = self._last_sign_of_life()
        return np.fmax.reduce(np.fmax(seen, self.departure), initial=-np.inf) - seen

    def close(self, which: np.ndarray, ending: Ending = Ending.UNKNOWN, at: np.ndarray | None = None) -> int:
        """End the open ones among these, by default at their last sign of life. Returns how many."""
        which = which & np.isnan(self.departure) & ~np.isnan(self.arrival)
        if which.any():
            self.departure = np.where(which, self._last_sign_of_life() if at is None else at, self.departure)
            self.mark(which, ending)
        return int(np.count_nonzero(which))

    def mark(self, which: np.ndarray, ending: Ending) -> None:
        """Say how these visits ended."""
        if which.any():
            self.ending = np.zeros(len(which), np.int8) if self.ending is None else self.ending
            self.ending[which] = ending

    def _last_sign_of_life(self) -> np.ndarray:
        known = [times for times in (self.arrival, self.service_start, self.last_seen) if times is not None]
        return reduce(np.fmax, known)


class Sieve:
    """Drops visits, and counts each as the rows that it came from."""

    def __init__(self, rows: Rows, visits: Visits) -> None:
        self.rows, self._of_row = rows, visits.of_row
        self.kept = rows.alive if visits.of_row is None else np.ones(len(visits.arrival), dtype=bool)

    def rows_of(self, which: np.ndarray) -> np.ndarray:
        return which if self._of_row is None else np.append(which, False)[self._of_row]

    def drop(self, which: np.ndarray, reason: str) -> None:
        self.rows.drop(self.rows_of(which), reason)
        self.kept &= ~which


@dataclass(frozen=True)
class Layout:
    """The columns of a source by their role, and the function that turns them into visits."""

    name: str
    convert: Callable[[Rows, dict[str, Names]], Visits]
    columns: dict[str, Names]
    guessed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    ids: tuple[Names, ...] = ()  # the columns that may show two rows to be versions of one visit

    @classmethod
    def picked(
        cls, name: str, convert: Callable[[Rows, dict[str, Names]], Visits], picker: Picker
    ) -> "Layout":
        return cls(name, convert, picker.chosen, tuple(picker.guessed), tuple(picker.warnings))

    def needs(self, *without: str) -> list[str]:
        """The columns to read."""
        return list(
            dict.fromkeys(n for role, names in self.columns.items() if role not in without for n in names)
        )
