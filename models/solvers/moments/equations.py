"""The mean and covariance of a queue over time, for one value of the arrival rate's multiplier."""

from dataclasses import dataclass

import numpy as np

from ... import validation as check
from ...queue import Queue, State
from ...validation import Array
from ..parts import abandon_rate
from ..skewed import skewness
from ..timeline import SERVERS, Timeline, Timelines
from . import kernel
from .drain import Advance, Drain
from .transitions import Transitions, initial_moments, transitions

_SERVER_GRAIN = 0.007


@dataclass(frozen=True)
class Moments:
    """`states[t]` is the factorial covariance at time `t`, with the row of means below it."""

    table: Transitions
    states: Array

    def mean(self, part: slice | int | None) -> Array:
        """Of the sum of some coordinates, or of none."""
        return self.states[:, -1] @ self._mask(part)

    def covariance(self, first: slice | int | None, second: slice | int | None) -> Array:
        a, b = self._mask(first), self._mask(second)
        return self.states[:, :-1] @ a @ b + self.states[:, -1] @ (a * b)

    def skewness(self) -> Array:
        """Of the number in system. Only the closure with limited servers follows it."""
        present = slice(self.table.present)
        return skewness(self.covariance(present, present), self.states[:, -1, -2])

    def _mask(self, part: slice | int | None) -> Array:
        mask = np.zeros(self.table.size)
        if part is not None:
            mask[part] = 1
        return mask


class Engine:
    """Integrates one queue's table of transitions, under one rule for the number waiting."""

    def __init__(self, queue: Queue, times: Array, start: State, rule: int, resolution: float) -> None:
        self.queue, self.times, self.rule = queue, np.array(times), rule
        self.table = transitions(queue)
        cells = len(times) * self.table.size**2
        check.within_limit("cells of covariance", cells, check.MOST_CELLS, "ask for fewer times")
        self._initial = initial_moments(queue, self.table, start)
        self.timelines = Timelines(queue, times, resolution)

    def moments(self, multiplier: float) -> Moments:
        timeline = _coarse(self.timelines.current, self.times).busier(multiplier)
        advance = self._integrator(self.table, self.rule, timeline)
        states = np.empty((len(self.times), *self._initial.shape))
        state, leg, piece = self._initial[None].copy(), np.zeros((1, 4)), np.zeros(1, dtype=np.int64)
        leg[0, 2] = self.table.service.mean
        for report, time in enumerate(self.times):
            leg[0, 1] = time
            advance(state, leg, piece)
            states[report] = state[0]
        return Moments(self.table, states)

    def waits(self, moments: Moments, waits: Array) -> Array:
        """At each time: the wait's mean, its variance, and its chance of exceeding each of `waits`."""
        table = transitions(self.queue, arrivals=False)
        kept = [*range(table.present), self.table.size - 2, self.table.size - 1]
        while True:
            states = np.ascontiguousarray(moments.states[:, [*kept, -1]][:, :, kept])
            timeline = _coarse(self.timelines.current, self.times).draining()
            advance = self._integrator(table, kernel.SATURATED, timeline)
            drain = Drain(advance, states, timeline, self.times, table.service.mean)
            out = drain.averaged(waits) if self.rule == kernel.AVERAGED else drain.at_mean()
            if not self.timelines.extend_to(drain.latest):
                return out

    def _integrator(self, table: Transitions, rule: int, timeline: Timeline) -> Advance:
        paces = 1 / table.service.mean, abandon_rate(self.queue)
        model = table.links, table.rates, table.changes, table.present, rule, *paces
        work = np.zeros((kernel.WORK_MATRICES, table.size + 1, table.size))
        return lambda states, legs, pieces: kernel.advance(
            model, states, timeline.starts, timeline.values, legs, pieces, work
        )


def _coarse(timeline: Timeline, times: Array) -> Timeline:
    """Average the servers over runs in which they barely change, so that many cost no more than few."""
    starts, values = timeline.starts, timeline.values
    servers = values[:, SERVERS]
    if not np.any((servers > 1 / _SERVER_GRAIN) & (servers < np.inf)):
        return timeline
    band = np.floor(np.log1p(servers) / _SERVER_GRAIN)
    keys = np.column_stack([np.delete(values, SERVERS, axis=1), band])
    new = np.append(True, (keys[1:] != keys[:-1]).any(axis=1)) | np.isin(starts, times)
    new[-1] = True
    first, widths = np.flatnonzero(new), np.append(np.diff(starts), 1.0)
    merged = values[first]
    merged[:, SERVERS] = np.add.reduceat(servers * widths, first) / np.add.reduceat(widths, first)
    merged[:, SERVERS] = np.round(merged[:, SERVERS], 6)
    return Timeline(starts[first], merged, timeline.end)
