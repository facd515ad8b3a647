"""The compiled pieces of any simulation: random streams, durations, clocks, heaps and tournaments."""

import math

import numpy as np

from ...compiled import compiled
from ...laws.general import TABLE_CELLS, TABLE_HAZARD, TABLE_HAZARDS
from ...validation import Array, Index

STEP = np.uint64(0x9E3779B97F4A7C15)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64)
_LOG_TERMS = 10  # which leave less than a rounding error
_CELLS_PER_ROOT = TABLE_CELLS / math.sqrt(TABLE_HAZARD)


@compiled
def uniform(key: np.uint64) -> float:
    """SplitMix64: the keys `k, k + STEP, ...` give a stream of numbers in (0, 1)."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float(np.int64((key ^ (key >> np.uint64(31))) >> np.uint64(12))) + 0.5) * 2.0**-52


@compiled
def exponential(key: np.uint64) -> float:
    """`-log(uniform(key))`. A call to the C library would keep a loop of these from being vectorised."""
    bits = np.float64(uniform(key)).view(np.int64)
    twos = (bits - _ROOT_HALF) >> 52  # the power of two that leaves a factor between 0.71 and 1.41
    factor = np.int64(bits - (twos << 52)).view(np.float64)
    ratio, series = (factor - 1) / (factor + 1), 0.0
    for term in range(_LOG_TERMS):  # the series of artanh
        series = series * (ratio * ratio) + 1 / (2 * (_LOG_TERMS - term) - 1)
    return -2 * ratio * series - twos * math.log(2)


@compiled
def duration(tables: Array, law: Index, hazard: float) -> float:
    """The duration at a cumulative hazard. Past its table, a law has an exponential tail."""
    position = math.sqrt(hazard) * _CELLS_PER_ROOT
    if hazard >= TABLE_HAZARD:
        position = TABLE_CELLS + (hazard - TABLE_HAZARD) * (TABLE_CELLS / (2 * TABLE_HAZARD))
    cell = np.uint64(min(position, TABLE_CELLS - 1.0))
    low, high = tables[law, cell], tables[law, cell + np.uint64(1)]
    return low + (position - cell) * (high - low)


@compiled
def when(
    starts: Array, values: Array, areas: Array, clock: Index, now: float, piece: Index, work: float
) -> float:
    """The time by which a clock of varying speed has run `work` further than at `now`, within `piece`."""
    target = areas[piece, clock] + (now - starts[piece]) * values[piece, clock] + work
    last = len(starts) - 1
    while piece < last:
        middle = (piece + last + 1) // 2
        if areas[middle, clock] < target:
            piece = middle
        else:
            last = middle - 1
    if target <= areas[piece, clock]:
        return now
    return max(now, starts[piece] + (target - areas[piece, clock]) / values[piece, clock])


@compiled
def push(heap: Array, size: Index, time: float, label: float) -> None:
    while size > 0 and heap[(size - 1) >> 1, 0] > time:
        parent = (size - 1) >> 1
        heap[size, 0], heap[size, 1] = heap[parent, 0], heap[parent, 1]
        size = parent
    heap[size, 0], heap[size, 1] = time, label


@compiled
def pop(heap: Array, size: Index) -> None:
    """Drop the earliest, which leaves `size` entries."""
    hole = np.int64(0)
    while 2 * hole + 1 < size:  # sinking the hole all the way takes no branch that is hard to predict
        child = 2 * hole + 1 + np.int64(heap[2 * hole + 2, 0] < heap[2 * hole + 1, 0])
        heap[hole, 0], heap[hole, 1] = heap[child, 0], heap[child, 1]
        hole = child
    if hole < size:
        push(heap, hole, heap[size, 0], heap[size, 1])


@compiled
def enter(tree: Array, seats: Array, seat: Index, time: float) -> None:
    """Give a seat its time in a knock-out tournament, whose node 1 holds the earliest time and its seat.

    The seats are the second half of the nodes. Times are not negative, so they compare as their bits do,
    and unlike in a heap there is then no branch to mispredict.
    """
    node, bits = np.uint64(len(tree) // 2 + seat), np.float64(time).view(np.int64)
    tree[node], seats[node] = time, seat
    while node > 1:
        rival = node ^ np.uint64(1)
        lead = np.float64(tree[rival]).view(np.int64) - bits
        beaten = lead >> 63  # all ones if the rival is earlier
        bits, seat = bits + (lead & beaten), seat ^ ((seat ^ seats[rival]) & beaten)
        node >>= np.uint64(1)
        tree[node], seats[node] = np.int64(bits).view(np.float64), seat


def with_hazards(ages: Array, table: Array) -> Array:
    """Each age beside the cumulative hazard at which `duration`'s reading of `table` reaches it."""
    roots = np.interp(ages, table, np.sqrt(TABLE_HAZARDS))
    tail_mean = (table[-1] - table[-2]) * TABLE_CELLS / (2 * TABLE_HAZARD)
    beyond = np.maximum(ages - table[-1], 0) / tail_mean if tail_mean > 0 else 0.0
    return np.column_stack([ages, np.where(ages > 0, roots**2 + beyond, 0.0)])
