"""The stays that make up journeys through several stages."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.network import OUT

_ARRAYS = ("stage", "entered", "began", "left", "abandoned", "journey", "category", "between")


@dataclass(frozen=True, eq=False)
class Stays:
    """One entry for each stay in a stage, in order of entry. Times are seconds since 1970.

    A stay begins when the journey's `previous` one ends, so a person is in one stage at a time. An open stay
    has an infinite `left`. `journey` is a code: the ids themselves are not kept.
    """

    stages: tuple[str, ...]  # the labels, in the order in which journeys usually pass them
    stage: np.ndarray
    entered: np.ndarray
    left: np.ndarray
    abandoned: np.ndarray
    journey: np.ndarray
    previous: np.ndarray  # the position of the journey's stay before, or OUT
    began: np.ndarray | None = None  # of service, where the log shows waits; NaN if it never did
    between: np.ndarray | None = None  # the wait is a gap between two rows, so it shows only once it is over
    category: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.stage)

    @cached_property
    def target(self) -> np.ndarray:
        """The stage that followed each stay; `OUT` where the journey ended there, or the stay is open."""
        target, moved = np.full(len(self), OUT), self.previous != OUT
        target[self.previous[moved]] = self.stage[moved]
        return target

    def rows_of(self, stage: int) -> np.ndarray:
        """The positions of one stage's stays."""
        return np.flatnonzero(self.stage == stage)

    def of(self, kept: np.ndarray, category: np.ndarray | None = None) -> "Stays":
        """The stays of the journeys that are `kept`, each with its journey's `category`."""
        stays = replace(self, category=None if category is None else category[self.journey])
        stays = stays._only(kept[self.journey])
        used, stage = np.unique(stays.stage, return_inverse=True)
        return replace(
            stays, stages=tuple(self.stages[number] for number in used), stage=stage.astype(np.int32)
        )

    def as_of(self, t: float) -> "Stays":
        """What was known at `t`: no later stays, and those then in progress as open."""
        count = int(np.searchsorted(self.entered, t, side="right"))
        known = {name: values[:count] for name in _ARRAYS if (values := getattr(self, name)) is not None}
        over = known["left"] <= t
        known |= {"left": np.where(over, known["left"], np.inf), "abandoned": known["abandoned"] & over}
        if self.began is not None:
            known["began"] = np.where(known["began"] <= t, known["began"], np.nan)
        stays = replace(self, previous=self.previous[:count], **known)
        return stays if self.between is None else stays._only(~known["between"] | (known["began"] <= t))

    def _only(self, kept: np.ndarray) -> "Stays":
        places = np.append(np.cumsum(kept) - 1, OUT)
        arrays = {name: values[kept] for name in _ARRAYS if (values := getattr(self, name)) is not None}
        return replace(self, previous=places[self.previous[kept]], **arrays)
