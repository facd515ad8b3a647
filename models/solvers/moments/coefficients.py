"""The equations of the mean and the factorial covariance, made linear around one state.

People in service move independently, which is linear. All else follows from two functions of the number in
system: how many wait, and how fast they give up.
"""

import math

import numpy as np

from ...compiled import compiled
from ...validation import Array
from ..timeline import ARRIVAL, ARRIVAL_LAW, PATIENCE, RETRY, RETRYING, SERVERS, SERVICE, SERVICE_LAW
from .closure import describe, points, queue_as_felt, regress
from .layout import (
    ACROSS,
    ALONG,
    ARRIVING,
    BIRTHS,
    FIRST,
    FIT_SIZE,
    HAZARD,
    HELD,
    LAW,
    LEAVING,
    MEAN,
    MEANS,
    MULTIPLIER,
    PUSH,
    RETURNS,
    RQ,
    SATURATED,
    SERVING,
    SLOPE,
    WAITING,
    Model,
)
from .patience import History, ages, hazards, line_up, youngest

_NO_VARIANCE = 1e-6


@compiled
def total(state: Array, present: int) -> tuple[float, float]:
    """The mean and variance of the number in system."""
    mean = variance = 0.0
    for i in range(present):
        mean += state[MEANS, i]
        for j in range(present):
            variance += state[i, j]
    return mean, max(variance + mean, 0.0)


@compiled
def assess(
    model: Model,
    state: Array,
    speeds: Array,
    leg: Array,
    notes: Array,
    tensors: Array | None,
    history: History,
    counts: Array,
    line: Array,
) -> None:
    """Note how the number waiting, and the rate at which they give up, depend on the number in system.

    `counts` and `line` are work space.
    """
    servers, law = speeds[SERVERS], int(speeds[SERVICE_LAW] + leg[HELD] * len(model.firsts) / 2)
    (mean, variance), leg[LAW] = total(state, model.present), law
    for i in range(state.shape[1]):
        notes[FIRST, i], notes[ALONG, i] = model.firsts[law, i], state[MEANS, i] * (i < model.present)
        for j in range(model.present):
            notes[ALONG, i] += state[i, j]
    queued = servers < math.inf and (model.rule == SATURATED or mean - servers > 1e-9 * (1 + servers))
    notes[WAITING, MEAN], notes[WAITING, SLOPE] = mean - servers if queued else 0.0, queued
    spread, leg[HAZARD] = variance > _NO_VARIANCE and servers < math.inf, model.impatience * speeds[PATIENCE]
    if tensors is not None:
        describe(model, state, mean, max(variance, _NO_VARIANCE), notes)
        if spread:
            points(model, mean, variance, servers, notes, counts)
            regress(counts, np.int64(WAITING), variance, notes)
    for column in range(FIT_SIZE):
        notes[LEAVING, column] = model.impatience * notes[WAITING, column]
    if ages(history) and (tensors is not None or queued or leg[HELD]):
        depth = length = state[MEANS, model.order] if leg[HELD] else notes[WAITING, MEAN]
        if model.rule == SATURATED:  # only those who still wait matter
            depth = max(depth, math.sqrt(variance) / 2)
        if tensors is not None and spread and not leg[HELD]:
            length, depth = queue_as_felt(counts)
        line_up(history, leg, speeds[PATIENCE], line)
        hazard, head, follows = hazards(line, depth, model.impatience)
        marginal = hazard + follows * (head - hazard) * (model.rule != SATURATED)
        leg[HAZARD] = hazard * speeds[PATIENCE]
        notes[LEAVING, MEAN], notes[LEAVING, SLOPE] = (
            hazard * notes[WAITING, MEAN],
            marginal * notes[WAITING, SLOPE],
        )
        if tensors is not None and spread:
            for at in range(counts.shape[1]):
                waiting = counts[2, at]
                own = depth * (1 + follows * (waiting / (length + 1e-9) - 1))
                counts[3, at] = waiting * youngest(line, own, model.impatience)[0] if waiting else 0.0
            regress(counts, np.int64(LEAVING), variance, notes)


@compiled
def linearise(
    model: Model, state: Array, speeds: Array, leg: Array, notes: Array, A: Array, P: Array
) -> None:
    """From the notes of a state, fill `A` and `P` of the equations `X' = sym(A X + P)`."""
    terms = model.terms[int(leg[LAW]), int(speeds[ARRIVAL_LAW])]
    rate, leaving, mean = speeds[ARRIVAL] * leg[MULTIPLIER], notes[LEAVING, MEAN], 0.0
    if leaving < 0:  # a negative queue giving up must not outweigh service
        leaving = max(
            leaving, -0.5 * speeds[SERVERS] * speeds[SERVICE] * model.serving / max(speeds[PATIENCE], 1e-9)
        )
    for i in range(len(A)):
        unserved, mean = 0.0, 0.0  # those waiting are counted in a phase of service, but not served
        for j in range(model.present):
            unserved -= speeds[SERVICE] * terms[SERVING, i, j] * notes[FIRST, j]
            mean += state[MEANS, j]
        gone = (i == model.abandoned) + (i == model.orbit) * speeds[RETRYING] - notes[FIRST, i]
        push = gone * speeds[PATIENCE] * (1 - leg[HELD])
        notes[PUSH, i], notes[PUSH + 1, i] = unserved, push
        flow = unserved * notes[WAITING, MEAN] + push * leaving
        slope = unserved * notes[WAITING, SLOPE] + push * notes[LEAVING, SLOPE]
        bend = unserved * notes[WAITING, RQ] + push * notes[LEAVING, RQ]
        for j in range(len(A)):
            own = slope * (j < model.present)
            A[i, j] = (
                own
                + speeds[SERVICE] * terms[SERVING, i, j]
                + rate * terms[ARRIVING, i, j]
                + speeds[RETRY] * terms[RETURNS, i, j]
            )
            P[i, j] = own * state[MEANS, j] + bend * notes[ACROSS, j] - flow * notes[FIRST, j]
            for phase in range(len(terms) - BIRTHS):
                chance = state[MEANS, model.present + phase] if model.phases else 1.0
                P[i, j] += rate * chance * terms[BIRTHS + phase, i, j]
        A[i, model.order] += leg[HELD] * leg[HAZARD] * gone  # those held back are a coordinate of their own
        P[i, -1] += flow - slope * mean
