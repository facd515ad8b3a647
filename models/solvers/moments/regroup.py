"""Counting those who wait in other coordinates.

That is needed when servers leave, so that nobody in service is taken to be waiting; when service can start
again; and when the law of the first phase changes.
"""

import numpy as np

from ...validation import Array
from ..timeline import SERVERS, SERVICE_LAW, Timeline
from . import layout as at
from .layout import Model

_SLIGHT = 0.1  # as a change in the speed of a clock
_SUDDEN_DROP = 0.02  # a smaller fall in the servers is over before it matters


def changes_in(model: Model, timeline: Timeline) -> Array:
    """How each piece differs from the one before."""
    values = timeline.values
    servers, firsts = values[:, SERVERS], model.firsts[values[:, SERVICE_LAW].astype(int)]
    drop = (servers[1:] < (1 - _SUDDEN_DROP) * servers[:-1]) & (model.present > model.order)
    new_firsts = (firsts[1:] != firsts[:-1]).any(axis=1) & (servers[:-1] < np.inf)
    marked = (values[1:, SERVERS:] != values[:-1, SERVERS:]).any(axis=1)
    marked |= (abs(np.diff(values[:, :SERVERS], axis=0)) > _SLIGHT * values[1:, :SERVERS]).any(axis=1)
    return np.append(
        at.SLIGHT, np.select([drop, new_firsts, marked], [at.DROP, at.NEW_FIRSTS, at.MARKED], at.SLIGHT)
    )


def regroup(
    model: Model,
    timeline: Timeline,
    changes: Array,
    states: Array,
    legs: Array,
    notes: Array,
    tensors: Array | None,
) -> None:
    """Carry the states that the integrator stopped across what stopped them."""
    rows = np.flatnonzero(legs[:, at.STOPPED])
    crossing, held = legs[rows, at.STOPPED] == at.AT_CHANGE, legs[rows, at.HELD] > 0
    pieces = legs[rows, at.PIECE].astype(int) + crossing
    holding = crossing & (held | (changes[pieces] == at.DROP))
    to = model.firsts[np.where(holding, -1, timeline.values[pieces, SERVICE_LAW].astype(int))]
    before, notes = states[rows], notes[rows]
    # In truth service starts again at a random time, and some servers that we held idle would have worked.
    late = ~crossing & (legs[rows, at.NOW] > timeline.starts[pieces])
    busy = before[late, : model.order, : model.order].sum(axis=(1, 2)) + before[
        late, at.MEANS, : model.order
    ].sum(axis=1)
    legs[rows[late], at.ROSTER_DOUBT] += busy / (2 * timeline.values[pieces[late], SERVERS])
    states[rows] = moved(model, before, notes, held, to)
    if tensors is not None and tensors.size:
        cubes = _moved_third(model, before, notes, held, to, tensors[rows])
        tensors[rows] = cubes.reshape(len(rows), *tensors.shape[1:])
        states[rows, at.THIRD, : model.core] = cubes[:, :, : model.present, : model.present].sum(axis=(2, 3))
    legs[rows, at.PIECE], legs[rows, at.HELD] = pieces, holding


def moved(model: Model, states: Array, notes: Array, held: Array, to: Array) -> Array:
    """The states with those waiting spread over the coordinates by the chances `to`."""
    first, old = notes[:, at.FIRST, : model.size], states[:, : model.size]
    waiting, covariance, variance = _queue_moments(model, notes)
    # The factorial covariances of someone waiting with each coordinate, and with another who waits.
    shared, pairs, shift = covariance - waiting * first, variance - waiting, to - first
    shared[:, -1:] = waiting
    shared[held], pairs[held, 0] = old[held, model.order], old[held, model.order, model.order]
    added = shift[:, :, None] * (shared + pairs * shift / 2)[:, None]
    out = np.zeros(states.shape)
    out[:, : model.size] = old + added + added.swapaxes(1, 2)
    return out


def _queue_moments(model: Model, notes: Array) -> tuple[Array, Array, Array]:
    """The mean of the number waiting, its covariance with each coordinate, and its variance."""
    fit, along = notes[:, at.WAITING].T[..., None], notes[:, at.ALONG, : model.size]
    covariance = fit[at.SLOPE] * along + fit[at.RQ] * notes[:, at.ACROSS, : model.size]
    variance = fit[at.SLOPE] ** 2 * along[:, : model.present].sum(axis=1, keepdims=True) + fit[at.RR]
    return fit[at.MEAN], covariance, variance


def _moved_third(model: Model, states: Array, notes: Array, held: Array, to: Array, tensors: Array) -> Array:
    """The same for the third cumulant: exact if there is surely a queue or surely none, else a blend."""
    core, cubes = model.core, tensors.reshape(len(tensors), *[model.core] * 3)
    first, present = notes[:, at.FIRST, :core], 1.0 * (np.arange(core) < model.present)
    waiting, covariance, variance = _queue_moments(model, notes)
    slope, shift = notes[:, at.WAITING, at.SLOPE, None], to[:, :core] - first
    # Third factorial cumulants in which one, two and all three are people who wait.
    half = slope[..., None] * (cubes @ present / 2 + states[:, :core, :core] * present)
    half += first[:, :, None] * (waiting * first - covariance[:, :core])[:, None]
    one = half + half.swapaxes(1, 2)
    two = slope * (one @ present + present * covariance[:, :core] - variance * first)
    three = slope * (two @ present)[:, None]
    if held.any():
        one[held] = cubes[held, model.order]
        two[held] = one[held, model.order]
        three[held, 0] = two[held, model.order]
    half = shift[:, :, None] * (two / 2 + three * shift / 6)[:, None]
    added = shift[:, :, None, None] * (one + half + half.swapaxes(1, 2))[:, None]
    return cubes + added + added.transpose(0, 2, 3, 1) + added.transpose(0, 3, 1, 2)
