"""What a model knows of categories and stages, and the one way from there to a `Network`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...estimate.durations.stays import HOURS, SLOTS
from ...estimate.network.durations import Timed
from ...estimate.network.shares import Shares
from ...estimate.system.combination import Combination
from ...models import Queue, Schedule
from ...models.laws.step_hazard import StepHazard
from ...models.network.model import Discipline, Network, Routes, Stage
from ...models.validation import Array
from ..data.calendar import Calendar
from ..data.groups import group_labels
from .staffing import Staffing


@dataclass(frozen=True, eq=False)
class FittedStage:
    """One stage, with a law for each category. Durations are in seconds.

    Its servers are `places` if that is finite, or else follow `staffing`. With neither, there is no limit.
    """

    service: Timed
    routes: Shares  # over the stages and then the way out; by category, band of stay and hour of the day
    bands: Array
    shows_waits: bool  # otherwise whoever finds it full waits unseen, upstream
    setup: Array  # equally likely waits of somebody who finds a free server, and holds it meanwhile
    lost: Array  # by category, the share who give up where the log does not show them waiting
    delay: Timed | None = None  # the whole wait, where no limit on servers shows
    patience: tuple[StepHazard, ...] | None = None
    discipline: Discipline = field(default_factory=Discipline)
    places: float = np.inf
    staffing: Staffing | None = None

    @property
    def mean_service(self) -> float:
        """The mean over the categories' laws."""
        return float(np.mean([law.mean() for law in self.service.laws]))


@dataclass(frozen=True, eq=False)
class FittedNetwork:
    """With categories alone there are no `stages` labels, and one part, which has the model's own servers."""

    stages: tuple[str, ...]
    categories: tuple[str, ...]
    parts: tuple[FittedStage, ...]
    mix: Shares  # over stage and category; by hour of the day, weekday and hour of the week
    longest_wait: float  # for which a simulation runs on, so that the last arrivals' waits are over
    trust: float = 1.0  # how far the number present follows what the groups add to its forecast
    corrections: dict[str, dict[str, Combination]] = field(default_factory=dict)  # by group and measure

    @property
    def groups(self) -> list[str]:
        """The labels of the stages and then of the categories."""
        return group_labels(self.stages, self.categories)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of stages and of categories, each at least 1."""
        return len(self.parts), max(len(self.categories), 1)

    @cached_property
    def weekly_mix(self) -> Array:
        """The shares of arrivals, `[hour of the week, stage, category]`."""
        slots = np.arange(SLOTS)
        return self.mix.at(slots % HOURS, slots // HOURS, slots).reshape(SLOTS, *self.shape)

    @cached_property
    def chances(self) -> Array:
        """The routes, `[stage, category, band, hour, next stage]`."""
        levels = np.ix_(np.arange(self.shape[1]), np.arange(len(self.parts[0].bands) + 1), np.arange(HOURS))
        return np.array([part.routes.at(*levels)[..., :-1] for part in self.parts])

    def under(
        self,
        source: Queue,
        hours: Schedule,
        servers: Sequence[Schedule | float],
        demand: Array,
        handling_time: Array,
    ) -> Network:
        """The network that every forecast and plan solves, fed by the arrivals of `source`.

        `hours` is the hour of the week at each time. The two multipliers are by stage and category.
        """
        rate, mix, slots = source.arrival_rate, self.weekly_mix * demand, hours.values.astype(np.int64)
        assert isinstance(rate, Schedule)
        busier, starts = mix.sum(axis=(1, 2)), np.union1d(rate.starts, hours.starts[hours.starts > 0])
        stages = [
            Stage(
                [law.scaled(factor) for law, factor in zip(part.service.laws, factors, strict=True)],
                own,
                part.patience,
                part.discipline,
                blocking=not part.shows_waits,
                delay=part.delay and part.delay.laws,
                service_speed=Schedule(hours.starts, part.service.speeds[slots]),
                delay_speed=Schedule(hours.starts, part.delay.speeds[slots]) if part.delay else 1.0,
            )
            for part, own, factors in zip(self.parts, servers, handling_time, strict=True)
        ]
        mix = np.where(busier[:, None, None] > 0, mix, self.weekly_mix)
        return Network(
            Schedule(starts, rate(starts) * busier[hours(starts).astype(np.int64)]),
            stages,
            Routes(self.chances, [part.bands for part in self.parts], Schedule(hours.starts, slots % HOURS)),
            mix / mix.sum(axis=(1, 2), keepdims=True),
            hours,
            source.arrival_process,
            source.dispersion,
        )


def hours_of_week(calendar: Calendar, start: float, end: float, zero: float = 0.0) -> Schedule:
    """The hour of the week from one instant to another, in seconds from `zero`."""
    first, last = calendar.day([start, end])
    starts = np.unique(calendar.slot_starts(first, last - first + 1, 1 if calendar.dates_only else HOURS))
    return Schedule(starts - zero, calendar.hour_of_week(starts))
