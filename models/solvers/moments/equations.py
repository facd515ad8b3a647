"""The moments of a queue over time, for some values of the arrival rate's multiplier."""

from dataclasses import dataclass

import numpy as np

from ... import validation as check
from ...errors import InputError
from ...queue import Queue, State
from ...validation import Array
from ..parts import ageing_patience
from ..timeline import SERVERS, Timeline, Timelines
from . import layout as at
from .drain import Drain
from .kernel import advance, space_to_advance
from .layout import Model, first_state, model_of
from .patience import History, history_of
from .regroup import changes_in, moved, regroup

MOST_SKEWED = 40  # coordinates; a step of the third cumulant costs their fourth power
_TOLERANCE, _DRAIN_TOLERANCE, _EXACT_TOLERANCE = 2e-4, 2e-3, 1e-6
_SERVER_GRAIN = 0.007

Part = slice | int


class Unstable(InputError):
    """The moment equations need too many steps."""


@dataclass(frozen=True)
class Moments:
    """The states, legs and notes that `layout` describes: days by times."""

    model: Model
    states: Array
    legs: Array
    notes: Array

    def joined(self, other: "Moments", order: Array) -> "Moments":
        """The days of both, in the given order."""
        pairs = zip(
            (self.states, self.legs, self.notes), (other.states, other.legs, other.notes), strict=True
        )
        return Moments(self.model, *(np.concatenate(pair)[order] for pair in pairs))

    def mean(self, part: Part) -> Array:
        """Of the sum of some coordinates. One that the queue lacks is always zero."""
        return self.states[..., at.MEANS, :] @ self._mask(part)

    def covariance(self, first: Part, second: Part) -> Array:
        a, b = self._mask(first), self._mask(second)
        return self.states[..., : len(a), :] @ a @ b + self.states[..., at.MEANS, :] @ (a * b)

    def phases(self) -> tuple[Array, Array]:
        """The mean and covariance of the arrival phases, then of those in service in each phase."""
        model, size, shape = self.model, self.model.size, self.legs.shape[:2]
        states, notes = (part.reshape(-1, *part.shape[2:]) for part in (self.states, self.notes))
        served = moved(model, states, notes, self.legs[..., at.HELD].ravel() > 0, np.zeros(size))
        mean = served[:, at.MEANS].reshape(*shape, size)
        covariance = served[:, :size].reshape(*shape, size, size) + mean[..., None] * np.eye(size)
        kept = np.r_[model.present : model.present + model.phases, : model.order]
        return mean[..., kept], covariance[..., kept[:, None], kept]

    def _mask(self, part: Part) -> Array:
        mask = np.zeros(self.model.size)
        mask[part] = 1
        mask[-1] = 0
        return mask


class Engine:
    """Integrates one queue's equations, under one rule for the number waiting."""

    def __init__(self, queue: Queue, times: Array, start: State, rule: int, resolution: float) -> None:
        self.queue, self.times, self.model = queue, np.array(times), model_of(queue, start, rule)
        cells = len(times) * self.model.size**2
        check.within_limit("cells of covariance", cells, check.MOST_CELLS, "ask for fewer times")
        self.skewed = _is_skewed(self.model)
        self._state, self._tensor = first_state(queue, self.model, start, self.skewed)
        if rule == at.AVERAGED and not self.skewed:
            self._tensor = np.empty((0, 0))
        self._tolerance = _EXACT_TOLERANCE if queue.unlimited else _TOLERANCE
        self.timelines = Timelines(queue, times, resolution)
        staffed = self.timelines.current.values[: self.timelines.current.piece(times)[-1] + 1, SERVERS]
        self.fewest_servers = staffed[staffed > 0].min(initial=np.inf)
        patience = ageing_patience(queue)
        self._history = history_of(patience, self.timelines.current, start.waiting)

    def moments(self, multipliers: Array) -> Moments:
        model, days = self.model, len(multipliers)
        move = _Mover(model, _coarse(self.timelines.current, self.times), self._tolerance, self._history)
        states, legs = np.tile(self._state, (days, 1, 1)), np.zeros((days, at.LEG_SIZE))
        legs[:, at.STEP], legs[:, at.MULTIPLIER] = 1 / model.serving, multipliers
        legs[:, at.HELD], legs[:, at.CLOSED] = model.present > model.order, np.inf
        tensors = None if self._tensor is None else np.tile(self._tensor, (days, 1, 1))
        reports = []
        for time in self.times:
            legs[:, at.UNTIL] = time
            notes = move(states, legs, tensors)
            reports.append((states.copy(), legs.copy(), notes))
        return Moments(model, *(np.stack(part, axis=1) for part in zip(*reports, strict=True)))

    def drained(self, moments: Moments) -> Drain:
        """The wait of an arrival on each day at each time, all in one row."""
        model, kept = self.model.draining()
        while True:
            states = moments.states[:, :, np.append(kept, at.THIRD)[:, None], kept]
            states, legs = states.reshape(-1, *states.shape[2:]), moments.legs.reshape(-1, at.LEG_SIZE).copy()
            timeline = _coarse(self.timelines.current, self.times).draining()
            move = _Mover(model, timeline, _DRAIN_TOLERANCE, self._history)
            drain = Drain(move, np.ascontiguousarray(states), legs, timeline, 1 / model.serving)
            drain.averaged() if self.model.rule == at.AVERAGED else drain.at_mean()
            if not self.timelines.extend_to(drain.latest):
                return drain


class _Mover:
    """Moves states to the ends of their legs, and returns their notes."""

    def __init__(self, model: Model, timeline: Timeline, tolerance: float, history: History) -> None:
        self.model, self.timeline, self.tolerance, self.history = model, timeline, tolerance, history
        self.changes = changes_in(model, timeline)
        self._space = space_to_advance(model, _is_skewed(model))

    def __call__(self, states: Array, legs: Array, tensors: Array | None = None) -> Array:
        model, timeline = self.model, self.timeline
        notes = np.zeros((len(states), at.NOTE_ROWS, max(model.size, at.FIT_SIZE)))
        course = timeline.starts, timeline.values, self.changes, self.tolerance
        while True:
            advance(model, *course, states, legs, notes, tensors, self.history, self._space)
            if not (stopped := legs[:, at.STOPPED].max(initial=0)):
                return notes
            if stopped == at.LOST:
                raise Unstable(
                    "The equations for the moments could not be followed past time "
                    f'{legs[legs[:, at.STOPPED].argmax(), at.NOW]:g}; use method="simulate" or "auto".'
                )
            regroup(model, timeline, self.changes, states, legs, notes, tensors)


def _is_skewed(model: Model) -> bool:
    return model.rule == at.AVERAGED and model.core <= MOST_SKEWED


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
