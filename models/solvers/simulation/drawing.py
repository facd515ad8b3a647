"""Drawing the customers of a simulation: when they come, the work they bring, and their patience."""

import math

import numpy as np

from ...compiled import compiled
from ...validation import Array, Index
from ..timeline import ARRIVAL
from .primitives import STEP, duration, exponential, uniform

GAP_TABLE, PATIENCE_TABLE, SERVICE_TABLE = range(3)  # then one service table for each arrival phase
AHEAD = 64  # moves of the arrival process that are drawn at once, in loops that the processor can vectorise
TIME, PHASE, WORK, PATIENT_FOR = range(4)  # the rows of what is drawn `ahead`, for each first attempt
EACH = np.uint64(3 * int(STEP) % 2**64)  # a customer's three numbers: for work, patience and a retrial

# What it takes to follow phases one move at a time. Per law and phase, the cumulative rates of moves to
# each phase and then of endings: of arrivals, and of service (no laws, if tables serve). The cumulative
# chances of the first service phase, per law and row of `entry`; those of everyone in service at time 0.
# For each piece, the report time that starts it, or -1. And per replication and report time, a count of
# each arrival phase and each service phase.
Walks = tuple[Array, Array, Array, Array, Array, Array]


@compiled
def draw_arrivals(
    starts: Array,
    values: Array,
    areas: Array,
    tables: Array,
    moves: Array,
    multiplier: float,
    key: np.uint64,
    area: float,
    piece: Index,
    phase: Index,
    ahead: Array,
) -> tuple[Index, np.uint64, float, Index, Index]:
    """Make `AHEAD` moves from `area` on the clock of the arrival rate, and note the arrivals among them.

    Returns their number, and the key, area, piece and phase to go on from. A renewal process stands at its
    next arrival. Past the horizon there is always one, at infinity.
    """
    phases, last, count = len(moves), len(starts) - 1, np.int64(0)
    stride = STEP + STEP if phases > 1 else STEP
    for i in range(AHEAD):
        ahead[WORK, i] = exponential(key + STEP + np.uint64(i) * stride)
    for i in range(AHEAD):
        key += stride
        if phases == 0:
            ahead[TIME, count], count = area, count + 1
            area += duration(tables, np.int64(GAP_TABLE), ahead[WORK, i])
            continue
        rate, move = moves[phase, 2 * phases - 1], np.int64(phases == 1)
        area += ahead[WORK, i] / rate
        if phases > 1:
            mark = uniform(key) * rate
            for option in range(2 * phases - 1):
                move += moves[phase, option] < mark
        phase = move - phases * (move >= phases)
        ahead[TIME, count], ahead[PHASE, count] = area, phase
        count += move >= phases
    if count == 0 and area > areas[last, ARRIVAL] * multiplier:
        ahead[TIME, 0], count = math.inf, np.int64(1)
    for i in range(count):
        target = ahead[TIME, i] / multiplier
        while piece < last and areas[piece + 1, ARRIVAL] <= target:
            piece += 1
        time = starts[piece] + (target - areas[piece, ARRIVAL]) / values[piece, ARRIVAL]
        ahead[TIME, i] = time if piece < last else math.inf
    return count, key, area, piece, phase


@compiled
def draw_needs(tables: Array, key: np.uint64, count: Index, ahead: Array) -> None:
    """`needs`, for so many successive first attempts."""
    for i in range(count):
        ahead[WORK, i] = exponential(key + np.uint64(i) * EACH + STEP)
        ahead[PATIENT_FOR, i] = exponential(key + np.uint64(i) * EACH + STEP + STEP)
    for i in range(count):
        ahead[WORK, i] = duration(
            tables, SERVICE_TABLE + service_row(tables, ahead[PHASE, i]), ahead[WORK, i]
        )
        ahead[PATIENT_FOR, i] = duration(tables, np.int64(PATIENCE_TABLE), ahead[PATIENT_FOR, i])


@compiled
def service_row(tables: Array, phase: float) -> Index:
    """Which law of service follows an arrival in this phase: 0 unless the phase picks it."""
    return (1 + int(phase)) * (len(tables) > SERVICE_TABLE + 1)


@compiled
def needs(tables: Array, key: np.uint64, served: float, waited: float) -> tuple[float, float]:
    """The whole work and patience of somebody who has outlasted these cumulative hazards of each."""
    return (
        duration(tables, np.int64(SERVICE_TABLE), served + exponential(key + STEP)),
        duration(tables, np.int64(PATIENCE_TABLE), waited + exponential(key + STEP + STEP)),
    )


@compiled
def choose(cumulative: Array, key: np.uint64) -> int:
    mark, choice = uniform(key) * cumulative[-1], 0
    while cumulative[choice] < mark:
        choice += 1
    return choice


@compiled
def walk(
    starts: Array,
    values: Array,
    columns: tuple[Index, Index],
    pace: float,
    moves: Array,
    reports: Array,
    census: Array,
    key: np.uint64,
    now: float,
    piece: Index,
    phase: Index,
) -> tuple[float, Index, Index, np.uint64]:
    """Follow phases, on the clock and under the laws in `columns`, until a move that ends a duration.

    Returns its time and piece, the phase that follows it, and the key. Phases are counted in `census`.
    """
    order, last = moves.shape[1], len(starts) - 1
    if now == starts[piece] and reports[piece] >= 0:
        census[reports[piece], phase] += 1
    while phase < order:
        key += STEP + STEP
        work = exponential(key - STEP)
        while True:
            rates = moves[int(values[piece, columns[1]]), phase]
            rate = pace * values[piece, columns[0]] * rates[-1]
            if piece == last or work < rate * (starts[piece + 1] - now):
                break
            piece += 1
            work, now = work - rate * (starts[piece] - now), starts[piece]
            if reports[piece] >= 0:
                census[reports[piece], phase] += 1
        if rate == 0:
            return math.inf, piece, phase, key
        now, phase = now + work / rate, choose(rates, key)
    return now, piece, phase - order, key
