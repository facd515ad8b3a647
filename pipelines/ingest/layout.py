"""What every layout's adapter provides."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..data.clock import Clock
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


@dataclass(frozen=True)
class Layout:
    """The columns of a source by their role, and the function that turns them into visits."""

    name: str
    convert: Callable[[Rows, dict[str, Names]], Visits]
    columns: dict[str, Names]
    guessed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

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
