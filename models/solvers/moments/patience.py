"""How fast a queue gives up when patience is not exponential.

First come, first served leaves waiting the youngest of those whose patience has not run out. So the past
arrivals tell how long the `w` in a queue have waited, and with that the sum of their hazards.
"""

from functools import lru_cache

import numpy as np

from ...compiled import compiled
from ...laws.phase_type import PhaseType
from ...validation import Array
from ..timeline import ARRIVAL, PATIENCE, Timeline
from .layout import CLOCK, CLOSED, MULTIPLIER, RETURNING

# By the clock of patience: its reading, the first attempts so far, and those who waited at time 0. Then, for
# cells of age: where each ends, the share that lasts into it, and their hazard.
History = tuple[Array, Array]

_CELLS = 48
_SHALLOWEST, _HEAD = 1e-3, 0.15  # the least depth, and the share of it either side that counts as its head
_YOUNGEST, _OLDEST = 1e-3, 12.0  # the first cell ends at this share of the mean, the last at this hazard


@lru_cache(maxsize=16)
def _cells(patience: PhaseType) -> Array:
    ends = np.geomspace(_YOUNGEST * patience.mean, patience.age_at_hazard(_OLDEST), _CELLS)
    edges = np.append(0.0, ends)
    lasting, areas = patience.sf(edges), -patience.mean * np.diff(patience.excess().sf(edges))
    return np.array([ends, areas / np.diff(edges), -np.diff(lasting) / areas])


def history_of(patience: PhaseType | None, timeline: Timeline, waited: Array) -> History:
    """Empty without a `patience` that ages, so that the same compiled code serves both."""
    if patience is None:
        return np.empty((3, 0)), np.empty((3, 0))
    cells = _cells(patience)
    ends = cells[0]
    waited = np.minimum(waited, ends[-2])
    joined = np.cumsum(np.append(0.0, 1 / cells[1, np.searchsorted(ends, waited)]))  # before any gave up
    before = [np.repeat(-waited, 2), np.zeros(2 * len(waited)), np.repeat(joined, 2)[1:-1]]
    since = [
        timeline.integral(PATIENCE),
        timeline.integral(ARRIVAL),
        np.full(len(timeline.starts), joined[-1]),
    ]
    before[0] = before[0] - 1e-9 * ends[0]  # so that they are there at time 0
    return np.ascontiguousarray(np.hstack([before, since])), cells


@compiled
def ages(history: History) -> bool:
    return history[1].shape[1] > 0


def space_for_line() -> Array:
    return np.empty((3, _CELLS + 1))


@compiled
def line_up(history: History, leg: Array, speed: float, line: Array) -> None:
    """Fill `line`, going back cell by cell: how many would still wait, their total hazard, how many came."""
    past, cells = history
    line[0, 0] = line[1, 0] = line[2, 0] = later = later_clock = 0.0
    knot, low = past.shape[1] - 1, 0
    while knot - low > 1:
        middle = (knot + low) // 2
        low, knot = (middle, knot) if past[0, middle] <= leg[CLOCK] else (low, middle)
    for edge in range(line.shape[1]):
        clock = min(leg[CLOCK] - (cells[0, edge - 1] if edge else 0.0), leg[CLOSED])
        while knot > 0 and past[0, knot] > clock:
            knot -= 1
        joined = 0.0
        if past[0, knot] <= clock:
            joined = leg[MULTIPLIER] * past[1, knot] + past[2, knot]
            if knot + 1 < past.shape[1]:
                part = (clock - past[0, knot]) / (past[0, knot + 1] - past[0, knot])
                joined += leg[MULTIPLIER] * part * (past[1, knot + 1] - past[1, knot])
        if edge:
            came = later - joined + leg[RETURNING] * (later_clock - max(clock, 0.0)) / max(speed, 1e-9)
            line[0, edge] = line[0, edge - 1] + came * cells[1, edge - 1]
            line[1, edge] = line[1, edge - 1] + came * cells[1, edge - 1] * cells[2, edge - 1]
            line[2, edge] = line[2, edge - 1] + came
        later, later_clock = joined, max(clock, 0.0)


@compiled
def youngest(line: Array, depth: float, usual: float) -> tuple[float, float]:
    """The mean hazard of the youngest `depth` in the line, and how many came to leave so many."""
    depth, cell = max(depth, _SHALLOWEST), 1
    if line[0, -1] <= depth:
        mean = (line[1, -1] + 1e-9 * usual) / (line[0, -1] + 1e-9)
        return mean, line[2, -1] + (depth - line[0, -1]) * np.exp(_OLDEST)
    while line[0, cell] <= depth:
        cell += 1
    part = (depth - line[0, cell - 1]) / (line[0, cell] - line[0, cell - 1])
    leaving = line[1, cell - 1] + part * (line[1, cell] - line[1, cell - 1])
    return leaving / depth, line[2, cell - 1] + part * (line[2, cell] - line[2, cell - 1])


@compiled
def hazards(line: Array, depth: float, usual: float) -> tuple[float, float, float]:
    """In a queue so deep: the mean hazard, that at its head, and how far the ages follow its length.

    The rest of the variation in its length is the chance in who came and stayed, which leaves their ages as
    they are. The share used gives the overloaded M/M/n+G queue its true variance.
    """
    depth = max(depth, 2 * _SHALLOWEST)
    low, high = (1 - _HEAD) * depth, (1 + _HEAD) * depth
    (before, fewer), (after, more) = youngest(line, low, usual), youngest(line, high, usual)
    mean, head = youngest(line, depth, usual)[0], max(high * after - low * before, 0.0) / (high - low)
    left = min((high - low) / (more - fewer), 1.0)  # of those who came with the one at the head
    return mean, head, left * mean / max(left * mean + (1 - left) * head, 1e-300)
