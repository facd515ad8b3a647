"""What the closure adds: averages over a skewed law, and the equations of the third cumulant.

In each arrival phase the number in system is taken to follow the law of `skewed`. Every coordinate is taken
to depend on that number through a quadratic, whose coefficients the second and third cumulants fix.
"""

import math

import numpy as np

from ...compiled import compiled
from ...validation import Array, Index
from ..skewed import LEAST_SKEW, MOST_SKEW, deviations_at, score_at, shape
from ..timeline import ARRIVAL, ARRIVAL_LAW
from .layout import (
    ACROSS,
    ALONG,
    BIRTHS,
    CENTRE,
    DEVIATION,
    FIRST,
    FIT_SIZE,
    LAW,
    MEAN,
    MEANS,
    MULTIPLIER,
    PUSH,
    RNN,
    RNQ,
    RQ,
    RQQ,
    RR,
    SKEW,
    SLOPE,
    THIRD,
    WAITING,
    WEIGHT,
    Model,
)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)  # on each side of the corner at full load
_REACH = 5.5  # in normal scores
_RARE_PHASE = 1e-4
_NARROWEST = 0.01  # the least variance within an arrival phase, as a share of the whole

_shape, _deviations_at, _score_at = compiled(shape), compiled(deviations_at), compiled(score_at)


@compiled
def describe(model: Model, state: Array, mean: float, variance: float, notes: Array) -> None:
    """Note the law of the number in system in each arrival phase, and each coordinate's bend `ACROSS` it."""
    for column in range(RQ, FIT_SIZE):
        notes[WAITING, column] = 0.0
    third = 0.0
    for i in range(model.core):
        own = state[MEANS, i] * (i < model.present)
        notes[ACROSS, i] = state[THIRD, i] + (notes[ALONG, i] - own) * (3 if i < model.present else 1) + own
        third += notes[ACROSS, i] * (i < model.present)
    within, cubes = third, 1e-300
    for phase in range(max(model.phases, 1)):
        at, weight, shift, spread = model.present + phase, 1.0, 0.0, variance
        if model.phases:
            weight = max(state[MEANS, at], 0.0)
            if weight > _RARE_PHASE:
                shift = notes[ALONG, at] / weight
                spread = max(variance + notes[ACROSS, at] / weight - shift**2, _NARROWEST * variance)
        notes[WEIGHT, phase], notes[CENTRE, phase] = weight, mean + shift
        notes[DEVIATION, phase] = math.sqrt(spread)
        within -= weight * shift * (3 * spread + shift**2)
        cubes += weight * spread * math.sqrt(spread)
    for phase in range(max(model.phases, 1)):
        notes[SKEW, phase] = min(max(within / cubes, LEAST_SKEW), MOST_SKEW)
    for i in range(model.core):
        notes[ACROSS, i] -= notes[ALONG, i] * third / variance


def space_for_points(model: Model) -> Array:
    return np.empty((4, 2 * len(_NODES) * max(model.phases, 1)))


@compiled
def points(model: Model, mean: float, variance: float, servers: float, notes: Array, out: Array) -> None:
    """Put the described law in rows: weights, deviations from the mean, numbers waiting, and a spare."""
    bend, spread = _shape(notes[SKEW, 0])
    low, high = min(3 * bend, 0.0) - _REACH, max(3 * bend, 0.0) + _REACH
    at, total, first, second = 0, 0.0, 0.0, 0.0
    for phase in range(max(model.phases, 1)):
        centre, deviation = notes[CENTRE, phase], notes[DEVIATION, phase]
        corner = min(max(_score_at((servers - centre) / deviation, bend, spread), low + 0.5), high - 0.5)
        for end in (low, high):
            for node in range(len(_NODES)):
                score = (corner + end + (end - corner) * _NODES[node]) / 2
                weight = notes[WEIGHT, phase] * _WEIGHTS[node] * abs(end - corner) * math.exp(-(score**2) / 2)
                count = centre - mean + deviation * _deviations_at(score, bend, spread)
                out[0, at], out[1, at], at = weight, count, at + 1
                total, first, second = total + weight, first + weight * count, second + weight * count**2
    first /= total
    stretch = math.sqrt(variance / (second / total - first**2))  # so that two moments are exact
    for at in range(out.shape[1]):
        out[0, at] /= total
        out[1, at] = (out[1, at] - first) * stretch
        out[2, at] = max(mean + out[1, at] - servers, 0.0)


@compiled
def queue_as_felt(law: Array) -> tuple[float, float]:
    """The mean length of the queue that someone waiting is in, and the mean number of others in it."""
    first, second = 1e-300, 0.0
    for at in range(law.shape[1]):
        first, second = first + law[0, at] * law[2, at], second + law[0, at] * law[2, at] ** 2
    length = second / first
    return length, 2 / math.expm1(2 / max(length, 0.01))  # one fewer, or in a short queue as if geometric


@compiled
def regress(law: Array, row: Index, variance: float, notes: Array) -> None:
    """Fill a `row` of the notes, for the function whose values are two rows further down in `law`."""
    mean = slope = third = fourth = 0.0
    for at in range(law.shape[1]):
        weight, n, value = law[0, at], law[1, at], law[2 + row, at]
        mean, slope = mean + weight * value, slope + weight * value * n / variance
        third, fourth = third + weight * n * n * n, fourth + weight * n * n * n * n
    notes[row, MEAN], notes[row, SLOPE] = mean, slope
    # A law with two narrow peaks leaves the square almost no variance to divide by.
    scale = 1 / max(fourth - variance**2 - third**2 / variance, variance**2)
    rq = rnn = rnq = rqq = rr = 0.0
    for at in range(law.shape[1]):
        n = law[1, at]
        q = (n * n - variance - n * third / variance) * scale
        r = law[0, at] * (law[2 + row, at] - mean - slope * n)
        rq, rnn, rnq, rqq = rq + r * q, rnn + r * n * n, rnq + r * n * q, rqq + r * q * q
        rr += r * (law[2, at] - notes[WAITING, MEAN] - notes[WAITING, SLOPE] * n)
    notes[row, RQ], notes[row, RNN], notes[row, RNQ], notes[row, RQQ], notes[row, RR] = rq, rnn, rnq, rqq, rr


@compiled
def third_source(model: Model, state: Array, speeds: Array, leg: Array, notes: Array, out: Array) -> None:
    """The part of the third cumulant's equations that is not linear in it."""
    births = model.terms[int(leg[LAW]), int(speeds[ARRIVAL_LAW]), BIRTHS:]
    rate = speeds[ARRIVAL] * leg[MULTIPLIER]
    size, present, first = model.core, model.present, notes[FIRST]
    along, across, means = notes[ALONG], notes[ACROSS], state[MEANS]
    variance, busy, waiting = 1e-9, 1e-9, notes[WAITING, MEAN]
    for i in range(present):
        variance, busy = variance + along[i], busy + max(means[i] - waiting * first[i], 0.0)
    for row in range(len(out)):
        for k in range(size):
            out[row, k] = 0.0
    for j in range(size):
        for k in range(size):
            # Given the number in system, those in service are spread over their phases at random.
            served = (j < present and k < present) / busy**2
            served *= max(means[j] - waiting * first[j], 0.0) * max(means[k] - waiting * first[k], 0.0)
            for row in range(2):
                fit = notes[row]
                rest = fit[RNN] * along[j] * along[k] / variance**2 + fit[RQQ] * across[j] * across[k]
                rest += fit[RNQ] * (along[j] * across[k] + across[j] * along[k]) / variance
                rest += fit[RR] * (served - first[j] * first[k])
                if present <= min(j, k) and max(j, k) < present + model.phases:  # one phase at a time
                    rest = -fit[RQ] * (across[j] * means[k] + means[j] * across[k])
                rest += fit[SLOPE] * state[j, k] * ((j < present) + (k < present))
                rest += first[j] * (fit[MEAN] * first[k] - fit[SLOPE] * along[k] - fit[RQ] * across[k])
                rest += first[k] * (fit[MEAN] * first[j] - fit[SLOPE] * along[j] - fit[RQ] * across[j])
                for i in range(size):
                    out[i * size + j, k] += notes[PUSH + row, i] * rest
    for phase in range(model.phases):
        for j in range(present):
            for k in range(present, present + model.phases):
                for i in range(size if births[phase, j, k] else 0):
                    born = rate * births[phase, j, k] * state[i, present + phase]
                    out[i * size + j, k] += born
                    out[i * size + k, j] += born


@compiled
def sum_third(model: Model, tensor: Array, before: Array, after: Array) -> float:
    """Sum the third cumulant into the state `after` a step. Returns the change for the number in system."""
    change = 0.0
    for i in range(model.core):
        third = 0.0
        for j in range(model.present):
            for k in range(model.present):
                third += tensor[i * model.core + j, k]
        after[THIRD, i] = third
        change += (third - before[THIRD, i]) * (i < model.present)
    return change
