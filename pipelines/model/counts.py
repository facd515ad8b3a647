"""What is learned from counts by interval: a log's arrival model, and whatever else the report shows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...estimate.arrivals.level import Level
from ...estimate.durations.census import CensusStays
from ...estimate.phases.moments import match_moments
from ...models import PhaseType
from ...models.validation import Array
from ..data.calendar import Calendar
from ..data.counts import Assumed
from .arrivals import ArrivalModel
from .parts import Choice
from .specification import Specification

TAIL = 20  # mean stays, within which the moments of a law of stays are summed


class Ratio(NamedTuple):
    """So much for each person, such as seconds of handling: by hour of the week, times a level."""

    by_hour: Array
    level: Level


class Widening(NamedTuple):
    """Factors on the variance of the census so many intervals ahead, learned by replaying the past."""

    leads: Array
    factors: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CountsParts:
    """Durations are in seconds, and instants in seconds since 1970. A part that the report lacks is None."""

    specification: Specification
    fitted_until: float
    visits: int  # the arrivals that were counted
    width: float  # of an interval
    arrivals: ArrivalModel
    assumed: Assumed  # its duration is the mean, whether it was stated or reported
    handling: Ratio | None  # over that mean
    giving_up: Ratio | None
    stays: CensusStays | None
    widening: Widening | None
    choices: tuple[Choice, ...]
    warnings: tuple[str, ...]

    @property
    def calendar(self) -> Calendar:
        """The clock and the holidays."""
        return self.arrivals.calendar_rate.calendar

    @cached_property
    def service(self) -> PhaseType | None:
        """The law of a handling time or stay: a small one, with the mean and spread found or stated."""
        if self.stays is not None:
            survival = self.stays.survival(int(TAIL * self.stays.mean) + 2)
            second = survival @ (2 * np.arange(len(survival)) + 1)
            return match_moments(
                self.stays.mean * self.width, np.clip(second / survival.sum() ** 2 - 1, 0.2, 10)
            )
        mean, cv = self.assumed.duration, self.assumed.cv or 1.0
        return None if mean is None else match_moments(mean, cv**2)

    @property
    def patience(self) -> PhaseType | None:
        """How long people wait before they give up; None if they never do."""
        return PhaseType.exponential(self.assumed.patience) if self.assumed.patience else None

    @property
    def unlimited(self) -> bool:
        """Whether the durations are whole stays, and not the time of a server whom people queue for."""
        return self.stays is not None or self.assumed.whole_stay
