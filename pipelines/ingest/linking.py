"""From stays as they were written to journeys in which a person is in one stage at a time."""

from dataclasses import dataclass, fields, replace

import numpy as np

from ...models.errors import InputError
from ...models.network import OUT
from .. import limits
from ..data.clock import Clock
from ..data.stays import Stays
from ..data.time_units import DAY
from ..data.wording import plural
from .layout import Visits
from .rows import Rows

NEW_JOURNEY_AFTER = DAY  # of absence, in a log whose stays mostly follow one another at once
SLACK = 60.0  # seconds by which the clocks of two stages may disagree


@dataclass
class Written:
    """Stays before they are linked, with NaN for an absent time. `row` is where each was read."""

    journey: np.ndarray
    stage: np.ndarray
    entered: np.ndarray
    left: np.ndarray
    began: np.ndarray
    abandoned: np.ndarray
    row: np.ndarray

    @classmethod
    def unqueued(
        cls, journey: np.ndarray, stage: np.ndarray, entered: np.ndarray, left: np.ndarray, row: np.ndarray
    ) -> "Written":
        """Stays with no wait."""
        return cls(journey, stage, entered, left, entered.copy(), np.zeros(len(row), bool), row)

    def __getitem__(self, which: np.ndarray) -> "Written":
        return Written(*(getattr(self, field.name)[which] for field in fields(self)))

    def in_order(self) -> "Written":
        """By journey and time, and otherwise as written."""
        return self[np.lexsort([self.left, self.entered, self.journey])]

    @property
    def continues(self) -> np.ndarray:
        """Whether each stay has the same journey as the one before it."""
        return np.diff(self.journey, prepend=-1) == 0


def close_gaps(rows: Rows, stays: Written) -> tuple[Written, np.ndarray]:
    """Make each stay end where the next begins. Also returns which stays now begin with a gap."""
    stays, linked = replace(stays), np.flatnonzero(stays.continues)
    if unended := np.count_nonzero(np.isnan(stays.left[linked - 1])):
        rows.notes.append(f"{plural(unended, 'stay')} with no end, taken to last until the journey's next.")
    stays.left[linked - 1] = np.where(
        np.isnan(stays.left[linked - 1]), stays.entered[linked], stays.left[linked - 1]
    )
    gap = stays.entered[linked] - stays.left[linked - 1]
    if overlapping := np.count_nonzero(gap < -SLACK):
        rows.warnings.append(
            f"{plural(overlapping, 'stay')} overlap the next of the same journey. Nobody is in two stages at "
            "once, so each ends where the next begins."
        )
    waits = np.count_nonzero(gap > SLACK) > len(gap) / 2 or np.isnan(gap).all()
    apart = (gap > NEW_JOURNEY_AFTER) & (not waits) | stays.abandoned[linked - 1]
    if apart.any():
        rows.notes.append(
            f"{plural(np.count_nonzero(apart), 'journey')} resumed after giving up or after more than a day "
            "away, and then count as new."
        )
    begins = ~stays.continues
    begins[linked[apart]] = True
    stays.journey = np.cumsum(begins) - 1
    linked, gap = linked[~apart], gap[~apart]
    # Among stays that mostly touch, a gap is the move itself. Where gaps are the rule, they are the waits.
    between = np.zeros(len(begins), bool)
    if waits and len(linked):
        between[linked] = gap > 0
        stays.entered[between] = stays.left[np.flatnonzero(between) - 1]
        rows.warnings.append(
            "The time between two stays is read as a wait for the second. Such a wait shows only once it is "
            "over, so forecasts cannot start from those who are between stages."
        )
    elif moves := np.count_nonzero(gap > SLACK):
        rows.notes.append(f"{plural(moves, 'gap')} between two stays, counted as part of the first.")
    stays.left[linked - 1] = stays.entered[linked]
    stays.began = np.clip(stays.began, stays.entered, np.where(np.isnan(stays.left), np.inf, stays.left))
    return stays, between


def link(
    rows: Rows, clock: Clock, stays: Written, labels: list[str], between: np.ndarray | None = None
) -> Visits:
    """A visit for each journey, carrying its stays. These are in order, and leave no gaps."""
    if not len(stays.row):
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in rows.dropped.items())
        raise InputError(f"{rows.source.label} has no usable stay (dropped: {reasons}): check --stage.")
    continues = stays.continues
    journey, first, last = (
        np.cumsum(~continues) - 1,
        np.flatnonzero(~continues),
        np.append(~continues[1:], True),
    )
    count = np.bincount(stays.stage, minlength=len(labels))
    limits.STAGES.check(int(np.count_nonzero(count)), "The column given as --stage")
    place = np.bincount(stays.stage, np.arange(len(journey)) - first[journey], len(labels)) / np.maximum(
        count, 1
    )
    usual_order = np.argsort(place, kind="stable")
    order = np.argsort(stays.entered, kind="stable")
    position = np.empty(len(order), np.int64)
    position[order] = np.arange(len(order))
    is_open, waited = np.isnan(stays.left), not np.array_equal(stays.began, stays.entered)
    linked = Stays(
        stages=tuple(labels[number] for number in usual_order),
        stage=np.argsort(usual_order).astype(np.int32)[stays.stage[order]],
        entered=stays.entered[order],
        left=np.where(is_open, np.inf, stays.left)[order],
        abandoned=(stays.abandoned & ~is_open)[order],
        journey=journey[order],
        previous=np.where(continues, np.roll(position, 1), OUT)[order],
        began=np.where(stays.abandoned, np.nan, stays.began)[order] if waited else None,
        between=between[order] if between is not None and between.any() else None,
    )
    of_row = np.full(len(rows), -1)
    of_row[stays.row] = journey
    return Visits(
        clock, stays.entered[first], stays.left[last], stays.abandoned[last], of_row=of_row, stays=linked
    )
