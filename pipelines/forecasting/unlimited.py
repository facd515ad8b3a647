"""The queueing forecast with unlimited servers: who is here, who will come, and when each will leave."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...estimate.arrivals.level import Level, Track, fit_level
from ...estimate.durations.stays import departures, fit_stay_law
from ...models.solvers.cohorts import StayLaw
from ...models.validation import Array
from ..data.time_units import DAY
from .timeline import Grid, Timeline


@dataclass(frozen=True, eq=False)
class Flow:
    """How people come and go, beyond what the calendar says."""

    grid: Grid
    stays: StayLaw
    arrival_level: Level
    pace: Level  # of departures: what makes neighbouring stays resemble each other


def fit_flow(line: Timeline) -> Flow:
    """Fit the stay law and the movements of both levels to the timeline's past."""
    stays = fit_stay_law(line.came, line.left, line.classes, line.slots, line.day, line.watched)
    arrival_level = fit_level(*line.binned(line.arrivals, line.due))
    return Flow(line.grid, stays, arrival_level, fit_level(*_departures(stays, line)))


def _departures(stays: StayLaw, line: Timeline) -> tuple[Array, Array, Array, float]:
    return line.binned(*departures(stays, line.came, line.left, line.classes, line.slots, line.now + 1))


class Inflow(NamedTuple):
    """Arrivals, for each origin (rows) and each tick from the origin on (columns)."""

    expected: Array
    level: Array  # the multiplier of the calendar's rate that is in `expected`
    doubt: Array  # its relative variance


class Moments(NamedTuple):
    """The number present, for each origin (rows) and lead (columns)."""

    mean: Array
    variance: Array
    newcomers: Array  # the part of the mean that has yet to arrive
    level_effect: Array  # roughly, what the arrival level adds to the mean
    pace_effect: Array  # and what the pace of departures adds


@dataclass(frozen=True, eq=False)
class Outlook:
    """The flow, conditioned on a timeline. From each origin it sees only what came before."""

    flow: Flow
    line: Timeline

    @cached_property
    def level(self) -> Track:
        """The arrival level through the past."""
        return self.flow.arrival_level.track(*self.line.binned(self.line.arrivals, self.line.due))

    @cached_property
    def pace(self) -> Track:
        """The pace of departures through the past."""
        return self.flow.pace.track(*_departures(self.flow.stays, self.line))

    def _demand_level(self, origins: Array, leads: Array) -> Array:
        """A log that is silent for more than a long weekend is likely to stay so for about as long again."""
        level = self.level.ahead(*self.line.view(origins, leads))
        stopped = self.line.silence[origins] - 3 * DAY
        rows = stopped > 0
        level[rows] *= -np.expm1(-(leads + 1) * self.line.grid.tick / stopped[rows, None])
        return level

    def inflow(self, origins: Array, ticks: int, over: Array | float = 0.0) -> Inflow:
        """Arrivals in the ticks after each origin. The doubt is that of an average `over` so many seconds."""
        leads = np.arange(ticks + 1)
        view, level = self.line.view(origins, leads), self._demand_level(origins, leads)
        return Inflow(self.line.due[origins[:, None] + leads] * level, level, self.level.doubt(*view, over))

    def moments(self, origins: Array, leads: Array, demand: float = 1.0, stay: float = 1.0) -> Moments:
        """The number present `leads` ticks after each origin, with arrivals and stays scaled as given."""
        line, flow, ticks = self.line, self.flow, np.arange(leads[-1] + 1)
        level, pace = self._demand_level(origins, ticks), self.pace.ahead(*line.view(origins, ticks))
        arrivals = line.due[origins[:, None] + ticks] * level * demand
        stays = flow.stays.stretched(stay)
        whole = stays.project(line.came, line.left, line.classes, line.slots, origins, arrivals, pace)
        survivors, newcomers, survivor_variance, pairs, sensitivity = (part[:, leads] for part in whole)

        # Those present at a lead came over a stretch of time, which averages the levels' quick parts away.
        stretch = line.grid.tick * newcomers.sum(axis=0) / np.maximum(arrivals[:, leads].sum(axis=0), 1e-12)
        view, over = line.view(origins, leads), np.minimum(stretch, leads * line.grid.tick) / 2
        variance = (
            survivor_variance
            + newcomers
            + (flow.arrival_level.burstiness - 1) * pairs
            + (flow.pace.burstiness - 1) * sensitivity / 2
            + newcomers**2 * self.level.doubt(*view, over)
            + sensitivity**2 * self.pace.doubt(*view, over)
        )
        effects = newcomers * (1 - 1 / level[:, leads]).clip(min=-3), -sensitivity * np.log(pace[:, leads])
        return Moments(survivors + newcomers, variance, newcomers, *effects)
