"""Shifts that cover a need: the rules and the result. Time is counted in equal periods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..validation import Array


class Break(NamedTuple):
    """It lasts `length` periods, and begins from `earliest` to `latest` periods into the shift."""

    length: int
    earliest: int
    latest: int


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of shift. The windows of its breaks are in order and do not overlap."""

    length: int
    cost: float
    starts: Array  # the periods in which it may begin, in order
    breaks: tuple[Break, ...] = ()
    most: float = np.inf  # people who begin it on one day


class Shift(NamedTuple):
    """So many people with the same kind, start and breaks. Each break's start counts from the shift's."""

    kind: int
    start: int
    breaks: tuple[int, ...]
    people: int


@dataclass(frozen=True, eq=False)
class Cover:
    shifts: tuple[Shift, ...]
    at_work: Array
    on_break: Array
    cost: float
    bound: float  # no schedule that covers as much of the need costs less


@dataclass(frozen=True, eq=False)
class Problem:
    """The `need` and the `day` of each period, in a cycle. At most `most` people begin on one day.

    A need that does not repeat has periods of no need on both sides, as long as the longest shift.
    """

    need: Array
    day: Array
    kinds: Sequence[Kind]
    most: float = np.inf

    def out_of_reach(self) -> Array:
        """The periods with a need in which nobody can be at work."""
        reached = np.zeros(len(self.need), bool)
        for kind in self.kinds:
            free = np.ones(kind.length, bool)
            for pause in kind.breaks:
                free[pause.latest : pause.earliest + pause.length] = False  # wherever it begins
            reached[(kind.starts[:, None] + np.flatnonzero(free)) % len(reached)] = True
        return np.flatnonzero((self.need > 0) & ~reached)

    def tidy(self) -> "Problem":
        """Only the starts that keep people as little as they can in times with no need."""
        periods = len(self.need)
        needed = np.append(0, np.cumsum(np.tile(self.need > 0, 3)))

        def idle(begin: Array, end: Array) -> Array:
            return needed.take(begin, mode="clip") == needed.take(end, mode="clip")

        def trimmed(kind: Kind) -> Kind:
            starts = kind.starts[~idle(kind.starts, np.append(kind.starts[1:], kind.starts[:1] + periods))]
            before = np.append(starts[-1:], starts[:-1] + periods)
            return replace(kind, starts=starts[~idle(before + kind.length, starts + periods + kind.length)])

        return replace(self, kinds=[trimmed(kind) for kind in self.kinds])
