"""The compiled integrator of `dx/dt = F` and `dS/dt = A S + S A' + G`, for a table of transitions.

Each step freezes the coefficients at its midpoint and solves the resulting linear equations exactly, by
scaling and squaring, so fast arrivals and short phases cost only the logarithm of their speed. It carries
`S - diag(x)`, whose equation does not involve `x` while customers move independently: with free servers, one
step is exact however long it is.

`moments` is that matrix with the row `x` below it. `model` is a table's links, rates, changes and `present`,
the rule for the number waiting, the service rate and the abandonment rate.
"""

import math

import numpy as np

from ...compiled import compiled
from ...validation import Array
from ..skewed import excess
from ..timeline import PATIENCE, SERVERS, SERVICE

Model = tuple[Array, Array, Array, int, int, float, float]

# The number waiting: the mean's excess over the servers; the expected excess of a skewed law; or the plain
# difference, which is right for as long as somebody is still waiting.
AT_MEAN, AVERAGED, SATURATED = range(3)

_A, _G, _FLOW, _NOISE, _TERM, _PRODUCT, _GUESS, _WHOLE, _HALF, _RESULT = range(10)
WORK_MATRICES = 10
_TOLERANCE, _DRAIN_TOLERANCE = 2e-4, 2e-3
_CORNER_ERROR = 0.05
_TAYLOR_TERMS = 7
_SUDDEN_DROP = 0.02


@compiled
def _total(moments: Array, present: int) -> tuple[float, float]:
    """The mean and variance of the number in system."""
    mean = variance = 0.0
    for i in range(present):
        mean += moments[-1, i]
        for j in range(present):
            variance += moments[i, j]
    return mean, max(variance + mean, 0.0)


@compiled
def _waiting(model: Model, moments: Array, servers: float) -> tuple[float, float, float, float]:
    """The number waiting, its slopes against the number in system and the first phase, and its bend."""
    if servers == math.inf:
        return 0.0, 0.0, 0.0, 0.0
    mean, variance = _total(moments, model[3])
    waiting, slope, bend, slack = mean - servers, 1.0, 0.0, 1e-9 * (1 + servers)
    if model[4] == AVERAGED and variance > slack:
        waiting, slope, bend = excess(mean, variance, moments[-1, -2], servers)
    elif model[4] != SATURATED and waiting <= slack:
        waiting, slope = 0.0, 0.0
    if servers == 0 or (
        waiting > moments[-1, 0] + slack and mean > servers
    ):  # too many busy for any to start
        return moments[-1, 0], 0.0, 1.0, 0.0
    return waiting, slope, 0.0, bend


@compiled
def _linearise(model: Model, moments: Array, speeds: Array, work: Array) -> float:
    """Put `A`, with `F - A x` as its last column, and the matching `G` in `work`. Returns the outflow."""
    links, rates, changes, present, rule, serving, impatience = model
    A, G, x, size = work[_A], work[_G], moments[-1], moments.shape[1]
    waiting, slope, first_slope, bend = _waiting(model, moments, speeds[SERVERS])
    serving, impatience = serving * speeds[SERVICE], impatience * speeds[PATIENCE]
    for i in range(size):
        for j in range(size):
            A[i, j] = G[i, j] = 0.0
    for row in range(len(rates)):
        rate, source = rates[row] * speeds[links[row, 0]], links[row, 1]
        if rate == 0:
            continue
        own = x[source] if source < size else 0.0
        share = 1.0 if source == size else -1.0 if source == 0 else 0.0  # of those waiting
        amount = own + share * waiting
        noise = max(amount, 0.0)
        if rule == SATURATED and source == size:  # negative abandonment must not outweigh service
            amount = noise = max(amount, -0.5 * speeds[SERVERS] * serving / impatience)
        for a in range(3):
            i, flow = links[row, 2 + a], rate * changes[row, a]
            A[i, size - 1] += flow * amount
            if source < size:
                A[i, source] += flow
            if share != 0:
                A[i, 0] += flow * share * first_slope
                for j in range(present):
                    A[i, j] += flow * share * slope
            for b in range(3):
                G[i, links[row, 2 + b]] += flow * changes[row, b] * noise
    outflow = 0.0
    for i in range(present):
        outflow -= A[i, size - 1]
    if rule != AT_MEAN:  # the third cumulant moves as it would if service were exponential
        mean, variance = _total(moments, present)
        queued = min(max(slope + first_slope * waiting / max(mean, 1e-9), 0.0), 1.0)
        leaving = serving * (1 - queued) + impatience * queued
        A[-3, -2], A[-3, -1] = -3 * leaving, -3 * leaving * x[-2]
        if speeds[SERVERS] < math.inf:  # otherwise steps are too long to follow it, so it fades
            A[-3, -1] += 3 * (leaving * variance + (serving - impatience) * bend) - outflow
    for i in range(size - 1):
        G[i, i] -= A[i, size - 1]
        for j in range(size - 1):
            G[i, j] += A[i, j] * x[j] + A[j, i] * x[i]
            A[i, size - 1] -= A[i, j] * x[j]
    return outflow


@compiled
def _blend(out: Array, a: float, first: Array, b: float, second: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = a * first[i, j] + b * second[i, j]


@compiled
def _flow(moments: Array, step: float, work: Array, out: Array) -> None:
    """Follow the linear equations in `work` for `step`."""
    size = moments.shape[1]
    A, G, flow, noise = work[_A, :size], work[_G, :size], work[_FLOW, :size], work[_NOISE, :size]
    term, product = work[_TERM, :size], work[_PRODUCT, :size]
    fastest, doublings = 0.0, 0
    for i in range(size):
        fastest = max(fastest, abs(A[i, i]))
    while step * fastest > 0.125:
        step, doublings = step / 2, doublings + 1

    # Horner's rule for exp(A step), and for the integral of exp(A s) G exp(A' s).
    _blend(flow, 0.0, A, 0.0, A)
    _blend(noise, step, G, 0.0, G)
    for k in range(_TAYLOR_TERMS + 1, 0, -1):
        if k <= _TAYLOR_TERMS:
            np.dot(A, flow, term)
            np.dot(A, noise, product)
            _blend(flow, step / k, term, 0.0, term)
            weight = step / (k + 1)
            for i in range(size):
                for j in range(size):
                    noise[i, j] = step * G[i, j] + weight * (product[i, j] + product[j, i])
        for i in range(size):
            flow[i, i] += 1
    for _ in range(doublings):
        np.dot(flow, noise, product)
        np.dot(product, flow.T, term)
        _blend(noise, 1.0, noise, 1.0, term)
        np.dot(flow, flow, term)
        flow, term = term, flow

    np.dot(flow, moments[:size], product)
    np.dot(product, flow.T, term)
    for i in range(size):
        total = 0.0
        for j in range(size):
            out[i, j] = (term[i, j] + term[j, i] + noise[i, j] + noise[j, i]) / 2
            total += flow[i, j] * moments[size, j]
        out[size, i] = total


@compiled
def _hand_over(model: Model, moments: Array, servers: float, work: Array) -> None:
    """Before servers leave, set apart those in the first phase of service, who must not be interrupted."""
    present, size = model[3], moments.shape[1]
    waiting, slope, first_slope, _ = _waiting(model, moments, servers)
    x, move, product, apart = moments[size], work[_FLOW, :size], work[_PRODUCT, :size], present - 1
    for i in range(size):
        moments[i, i] += x[i]
        for j in range(size):
            move[i, j] = i == j
    for j in range(present):
        gradient = (j == 0) * (1 - first_slope) - slope
        move[0, j] -= gradient
        move[apart, j] += gradient
    np.dot(move, moments[:size], product)
    np.dot(product, move.T, moments[:size])
    x[0], x[apart] = waiting, x[apart] + x[0] - waiting
    for i in range(size):
        moments[i, i] -= x[i]


@compiled
def _difference(first: Array, second: Array, present: int) -> float:
    """The largest difference between two states, relative to their size."""
    mean, variance = _total(second, present)
    other_mean, other_variance = _total(first, present)
    worst = max(abs(mean - other_mean) / (1 + mean), abs(variance - other_variance) / (1 + variance) / 4)
    for i in range(first.shape[1]):
        scale = 1 + mean + abs(second[-1, i]) + 10 * variance**1.5 * (i == first.shape[1] - 2)
        worst = max(worst, abs(first[-1, i] - second[-1, i]) / scale)
    return worst if worst < math.inf else 1.0


@compiled
def advance(
    model: Model, states: Array, starts: Array, values: Array, legs: Array, pieces: Array, work: Array
) -> None:
    """Move each of `states` along its leg, and update the piece that it is in.

    A row of `legs` holds the time now, the time to reach and a step to try. Its last entry receives the
    rate at which the number in system is falling at the end.
    """
    present, last = model[3], len(starts) - 1
    guess, whole, half, result = work[_GUESS], work[_WHOLE], work[_HALF], work[_RESULT]
    for index in range(len(states)):
        moments, piece = states[index], pieces[index]
        now, until, step = legs[index, 0], legs[index, 1], legs[index, 2]
        while True:
            speeds, servers = values[piece], values[piece, SERVERS]
            if piece < last and starts[piece + 1] <= now:
                piece += 1
                if values[piece, SERVERS] < (1 - _SUDDEN_DROP) * servers:
                    _hand_over(model, moments, servers, work)
                continue
            outflow = _linearise(model, moments, speeds, work)
            if now >= until:
                break
            end = min(until, starts[piece + 1]) if piece < last else until
            taken = end - now if servers == math.inf else (end - now) / np.ceil((end - now) / step)
            error, tolerance = 0.0, _DRAIN_TOLERANCE if model[4] == SATURATED else _TOLERANCE
            if model[4] == AVERAGED:  # with few servers, the assumed law is a far larger error
                tolerance *= 1 + 30 / max(servers, 5.0)
            for stage in range(3):  # the whole step, and if need be its two halves
                origin, length = half if stage == 2 else moments, taken / 2 if stage else taken
                if stage:
                    _linearise(model, origin, speeds, work)
                _flow(origin, length, work, result)
                if servers == math.inf:
                    break
                _blend(guess, 0.5, origin, 0.5, result)
                _linearise(model, guess, speeds, work)
                _flow(origin, length, work, work[_WHOLE + stage])
                error = _difference(whole, result, present) / (4 if stage == 0 else 3)
                if stage == 0 and error <= tolerance:  # it hardly matters where the coefficients are frozen
                    _blend(result, 1.0, whole, 0.0, whole)
                    break
                if stage == 2:
                    _blend(result, 4 / 3, result, -1 / 3, whole)
            if servers < math.inf:
                before, after = _waiting(model, moments, servers), _waiting(model, result, servers)
                if abs(after[1] - before[1]) + abs(after[2] - before[2]) > 0.5:  # a corner can hide from both
                    pace = abs(work[_A, 0, 0]) + abs(work[_A, present - 1, present - 1])
                    error = max(error, min(pace * taken * _CORNER_ERROR, 1.0))
            growth = min(max(0.85 * (tolerance / (error + 1e-300)) ** (1 / 3), 0.2), 4.0)
            step = taken * growth if growth < 1 else max(step, taken * growth)
            step = max(step, 1e-12 * end)
            if error <= tolerance or taken <= 2e-12 * end:
                now = now + taken if taken < end - now else end
                _blend(moments, 1.0, result, 0.0, result)
        pieces[index], legs[index, 0], legs[index, 2], legs[index, 3] = piece, now, step, outflow
