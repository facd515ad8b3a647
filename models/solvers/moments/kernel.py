"""The compiled integrator of the moment equations.

Each step freezes the coefficients at its midpoint and solves the resulting linear equations exactly. With
free servers, one step is then exact however long it is. The third cumulant, which costs the most and matters
the least, is moved after the mean and covariance, and over several steps at once while little changes.

`tensors` holds the third cumulant of each state. It may be None, and the code for it is then not even
compiled. `history` is needed by patience that is not exponential.
"""

import math

import numpy as np

from ...compiled import compiled
from ...validation import Array
from ..timeline import ARRIVAL, PATIENCE, RETRY, RETRYING, SERVERS, SERVICE
from .closure import space_for_points, sum_third, third_source
from .coefficients import assess, linearise, total
from .flow import blend, flow, space_for
from .layout import (
    ARRIVED,
    AT_CHANGE,
    AT_MEAN,
    CLOCK,
    ENTERED,
    HAZARD,
    HELD,
    LOST,
    MEAN,
    MEAN_DOUBT,
    MEANS,
    MULTIPLIER,
    NEW_FIRSTS,
    NOW,
    OUTFLOW,
    PIECE,
    QUEUED,
    RELEASED,
    RETURNING,
    ROSTER_DOUBT,
    SLIGHT,
    SLOPE,
    STEP,
    STOPPED,
    THIRD,
    UNTIL,
    VARIANCE_DOUBT,
    WAITING,
    Model,
)
from .patience import History, ages, space_for_line

_ROUGH, _PRECISE = 0.35, 0.03  # the reach of the series, with limited servers and without
_CORNER_ERROR = 0.05
_CROSSING = 0.2  # the most that one step of the closure may change the chance of a queue
_SKEW_CHANGE = 0.12  # the most that one step may change the skewness
_CALM_DRIFT, _CALM_TIME = 0.1, 8  # it stands still until the law moves this much, or for so many services
_SLIGHT_OVERHANG = 0.02  # with no more than this share too many busy, holding the queue changes little
_MOST_STEPS = 20_000  # within one piece

# A step is taken whole, and if need be in two halves. Each is first guessed, and then taken with the
# coefficients at the middle of the guess. These are the places of the outcomes, and of that middle.
_GUESS, _WHOLE, _HALF, _HALVES, _MIDDLE = 0, 1, 3, 5, 6


@compiled
def _difference(first: Array, second: Array, present: int, moving: int) -> float:
    """The largest difference between two states, relative to their size.

    While arrival phases are `moving`, an error shows first in their covariance with the number in system.
    """
    mean, variance = total(second, present)
    other_mean, other_variance = total(first, present)
    worst = max(abs(mean - other_mean) / (1 + mean), abs(variance - other_variance) / (1 + variance) / 4)
    for i in range(first.shape[1]):
        worst = max(worst, abs(first[MEANS, i] - second[MEANS, i]) / (1 + mean + abs(second[MEANS, i])))
    for i in range(present, present + moving):
        gap = 0.0
        for j in range(present):
            gap += first[i, j] - second[i, j]
        worst = max(worst, abs(gap) / math.sqrt(1 + variance))
    return worst if worst + mean + variance < math.inf else 1.0


@compiled
def _keep_shape(before: Array, after: Array, present: int) -> None:
    """Until the third cumulant is moved, let it keep in step with the second, as in a thinned count."""
    (mean, variance), (new_mean, new_variance) = total(before, present), total(after, present)
    slight = 1 + mean / 4  # near a Poisson law the two have little to do with each other
    growth = min((abs(new_variance - new_mean) + slight) / (abs(variance - mean) + slight), 2.0)
    for i in range(before.shape[1]):
        after[THIRD, i] = before[THIRD, i] * growth * math.sqrt(growth)


@compiled
def _doubt(
    mean: float, variance: float, servers: float, serving: float, pull: float, step: float, leg: Array
) -> None:
    """Follow the first-order gap between a queue taken at the mean and one averaged over a normal law.

    That law is at least as wide as a Poisson one. One more waiting changes the outflow by about `pull`.
    """
    variance = max(variance, min(mean, servers)) + 1e-9
    z = min(abs(mean - servers) / math.sqrt(variance), 9.0)
    beyond = 0.5 * math.erfc(z / math.sqrt(2))
    excess = math.sqrt(variance) * (math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * beyond)
    queued = abs((mean > servers) - beyond)
    leg[QUEUED] = max(leg[QUEUED] * math.exp(-step * serving), queued)
    fading = step * (serving + (leg[HAZARD] - serving) * queued) + 1e-9
    kept = math.exp(-fading)
    gain = (1 - kept) / fading * step * pull
    leg[ROSTER_DOUBT] *= kept
    leg[MEAN_DOUBT] = kept * leg[MEAN_DOUBT] + gain * excess
    leg[VARIANCE_DOUBT] = kept * kept * leg[VARIANCE_DOUBT] + gain * (1 + kept) * beyond * variance


def space_to_advance(model: Model, skewed: bool) -> tuple[Array, ...]:
    """The stages of a step, `A` and `P`, two tensors, and what `assess` and `flow` work in."""
    size, core = model.size, model.core * skewed
    return (
        np.zeros((_MIDDLE + 1, size + 1, size)),
        *np.zeros((2, size, size)),
        *np.zeros((2, core * core, core)),
        space_for_points(model),
        space_for_line(),
        space_for(2, size),
        space_for(3, core),
    )


@compiled
def advance(
    model: Model,
    starts: Array,
    values: Array,
    changes: Array,
    tolerance: float,
    states: Array,
    legs: Array,
    all_notes: Array,
    tensors: Array | None,
    history: History,
    space: tuple[Array, ...],
) -> None:
    """Move each of `states` along its leg, and leave the notes of where it ends.

    It stops early, for those waiting to be counted anew, where `changes` calls for it and when they need
    no longer be held back. `space` comes from `space_to_advance`.
    """
    size, present, last = states.shape[2], model.present, len(starts) - 1
    work, A, P, source, moved, counts, line, for_state, for_tensor = space
    middle = work[_MIDDLE]
    moving = model.phases * (model.terms.shape[1] > 1)
    for index in range(len(states)):
        state, leg, notes = states[index], legs[index], all_notes[index]
        now, step, piece, steps = leg[NOW], leg[STEP], int(leg[PIECE]), 0
        behind, was = 0.0, (0.0, 0.0)  # how long the third cumulant has stood still, and at what moments
        while True:
            end = min(leg[UNTIL], starts[piece + 1]) if piece < last else leg[UNTIL]
            leaving = piece < last and starts[piece + 1] <= now
            if leaving and changes[piece + 1] < NEW_FIRSTS:
                piece, steps = piece + 1, 0
                continue
            speeds, steps = values[piece], steps + 1
            assess(model, state, speeds, leg, notes, tensors, history, counts, line)
            linearise(model, state, speeds, leg, notes, A, P)
            servers, slope, (mean, variance) = speeds[SERVERS], notes[WAITING, SLOPE], total(state, present)
            full = (mean - servers) / math.sqrt(2 * variance + 2)
            rate, serving = speeds[ARRIVAL] * leg[MULTIPLIER], speeds[SERVICE] * model.serving
            busy, holding = mean - state[MEANS, model.order], leg[HELD] > 0 and servers > 0
            overhang = notes[WAITING, MEAN] - state[MEANS, model.order]
            leg[STOPPED] = ARRIVED if steps < _MOST_STEPS else LOST
            if leaving or (holding and overhang < _SLIGHT_OVERHANG * servers):
                leg[STOPPED] = AT_CHANGE if leaving else RELEASED
            if leg[STOPPED] or now >= leg[UNTIL]:
                break

            linear = servers == math.inf and not moving
            taken = end - now if linear and tensors is None else (end - now) / np.ceil((end - now) / step)
            if holding:  # aim for the moment when no more are busy than there are servers
                taken = min(taken, overhang / (slope * serving * busy + (1 - slope) * rate + 1e-300))
            allowed = tolerance
            if tensors is not None:  # with few servers, the assumed law is a far larger error
                allowed *= 1 + 30 / max(servers, 5.0)
            error, clock, pace, result = 0.0, leg[CLOCK], taken * speeds[PATIENCE], state
            halved = False
            for stage in range(_HALVES + 1):
                origin, result = work[_HALF] if stage > _HALF else state, work[stage]
                length = taken if stage <= _WHOLE else taken / 2
                if stage:
                    leg[CLOCK] = clock + pace * ((stage - 2) / 4 if stage > _WHOLE else 0.5)
                    point = middle if stage % 2 else origin
                    assess(model, point, speeds, leg, notes, tensors, history, counts, line)
                    linearise(model, point, speeds, leg, notes, A, P)
                flow(
                    np.int64(2),
                    for_state,
                    A,
                    P,
                    origin,
                    length,
                    _PRECISE if servers == math.inf else _ROUGH,
                    result,
                )
                if tensors is not None:
                    _keep_shape(origin, result, present)
                blend(middle, 0.5, origin, 0.5, result)
                if stage == _GUESS:  # while nobody waits, the equations are linear already
                    free = model.rule == AT_MEAN and slope == 0 and total(result, present)[0] <= servers
                    if linear or (free and not moving):
                        break
                elif stage % 4 == _WHOLE:
                    error = _difference(work[_GUESS if stage == _WHOLE else _WHOLE], result, present, moving)
                    error /= 4 if stage == _WHOLE else 3
                    if stage == _HALVES:
                        halved = True
                        blend(result, 4 / 3, result, -1 / 3, work[_WHOLE])
                    elif error <= allowed:  # it hardly matters where the coefficients are frozen
                        break
            mean, variance = total(result, present)
            if holding:
                late = servers - mean + result[MEANS, model.order]
                error = max(error, 8 * allowed * (late > max(servers - busy, 0.0) + 0.1 * servers + 0.5))
            elif tensors is not None:  # full load can hide from both estimates
                crossed = (math.erf((mean - servers) / math.sqrt(2 * variance + 2)) - math.erf(full)) / 2
                error = max(error, allowed * (crossed / _CROSSING) ** 2)
            elif tensors is None and model.rule == AT_MEAN and (mean > servers * (1 + 1e-9) + 1e-9) != slope:
                error = max(error, min((serving + leg[HAZARD]) * taken * _CORNER_ERROR, 1.0))  # it can hide
            shortest, reached = taken <= 2e-12 * end, now + taken if taken < end - now else end
            if tensors is not None and tensors.shape[1] and (error <= allowed or shortest):
                was = was if behind else total(state, present)
                drift = abs(mean - was[0]) / math.sqrt(1 + variance) + abs(variance - was[1]) / (1 + variance)
                calm = reached < end or (reached < leg[UNTIL] and changes[piece + 1] == SLIGHT)
                calm = calm and not (holding or moving)
                if calm and drift < _CALM_DRIFT and (behind + taken) * serving < _CALM_TIME:
                    behind += taken
                else:
                    leg[CLOCK], point = clock + pace / 2, work[_HALF] if halved else middle
                    if model.phases and not (halved or behind):  # fast phases settle early in a step
                        flow(np.int64(2), for_state, A, P, state, taken / 2, _ROUGH, middle)
                    assess(model, point, speeds, leg, notes, tensors, history, counts, line)
                    linearise(model, point, speeds, leg, notes, A, P)
                    tensor = tensors[index]
                    third_source(model, point, speeds, leg, notes, source)
                    flow(np.int64(3), for_tensor, A, source, tensor, behind + taken, _ROUGH, moved)
                    change = sum_third(model, moved, state, result) / (1 + variance) ** 1.5
                    if model.phases:  # what the arrival phases add to it grows with the variance
                        change = max(abs(change), abs(variance - was[1]) / (1 + variance) / 4)
                    if not behind:
                        error = max(error, allowed * (change / _SKEW_CHANGE) ** 2)
                    if error <= allowed or shortest:
                        blend(tensor, 1.0, moved, 0.0, moved)
                        behind = 0.0
            growth = min(max(0.85 * (allowed / (error + 1e-300)) ** (1 / 3), 0.2), 4.0)
            step = max(taken * growth if growth < 1 else max(step, taken * growth), 1e-12 * end)
            leg[CLOCK] = clock
            if error <= allowed or shortest:
                now, leg[CLOCK] = reached, clock + pace
                leg[ENTERED] += speeds[RETRYING] * (
                    result[MEANS, model.abandoned] - state[MEANS, model.abandoned]
                )
                blend(state, 1.0, result, 0.0, result)
                # With phases, starting later changes who leaves when, even if patience is as long as service.
                pull = abs(serving - leg[HAZARD]) + 0.25 * serving * (model.order > 1)
                _doubt(mean, variance, servers, serving, pull * (1 - leg[HELD]), taken, leg)
                if ages(history) and model.orbit >= 0:
                    leg[RETURNING] = speeds[RETRY] * max(state[MEANS, model.orbit], 0.0)
        leg[NOW], leg[STEP], leg[PIECE], leg[OUTFLOW] = now, step, piece, 0.0
        for i in range(present):
            leg[OUTFLOW] -= P[i, -1]
            for j in range(size):
                leg[OUTFLOW] -= A[i, j] * state[MEANS, j]
