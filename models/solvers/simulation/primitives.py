"""The compiled pieces of any simulation: random streams, tables of durations, clocks and heaps."""

import math

import numpy as np

from ...compiled import compiled
from ...laws.general import TABLE_CELLS, TABLE_HAZARD, TABLE_HAZARDS
from ...validation import Array

# Constants are passed as np.int64, since numba compiles a function anew for each literal.
Index = int | np.int64

STEP = np.uint64(0x9E3779B97F4A7C15)
_CELLS_PER_ROOT = TABLE_CELLS / math.sqrt(TABLE_HAZARD)


@compiled
def uniform(key: np.uint64) -> float:
    """SplitMix64: the keys `k, k + STEP, ...` give a stream of numbers in (0, 1)."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float(np.int64((key ^ (key >> np.uint64(31))) >> np.uint64(12))) + 0.5) * 2.0**-52


@compiled
def duration(tables: Array, law: Index, hazard: float) -> float:
    """The duration at a cumulative hazard. Past its table, a law has an exponential tail."""
    if hazard >= TABLE_HAZARD:
        cell, weight = TABLE_CELLS - 1, 1 + (hazard - TABLE_HAZARD) * TABLE_CELLS / (2 * TABLE_HAZARD)
    else:
        position = math.sqrt(hazard) * _CELLS_PER_ROOT
        cell = min(int(position), TABLE_CELLS - 1)
        weight = position - cell
    return tables[law, cell] + weight * (tables[law, cell + 1] - tables[law, cell])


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


def with_hazards(ages: Array, table: Array) -> Array:
    """Each age beside the cumulative hazard at which `duration`'s reading of `table` reaches it."""
    roots = np.interp(ages, table, np.sqrt(TABLE_HAZARDS))
    tail_mean = (table[-1] - table[-2]) * TABLE_CELLS / (2 * TABLE_HAZARD)
    beyond = np.maximum(ages - table[-1], 0) / tail_mean if tail_mean > 0 else 0.0
    return np.column_stack([ages, np.where(ages > 0, roots**2 + beyond, 0.0)])
