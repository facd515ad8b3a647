"""The compiled loop that simulates one queue many times.

Under first come, first served, nobody's fate depends on those behind. So there is no event list: customers
are settled in order of arrival, against a heap of the times at which the busy servers finish.
"""

import math

import numpy as np

from ...compiled import compiled
from ...laws.general import TABLE_CELLS, TABLE_HAZARD
from ...validation import Array
from ..timeline import ARRIVAL, PATIENCE, RETRY, SERVICE

PRESENT, ORBIT, ABANDONED, RETRIED, WAIT = range(5)  # what is noted at each report time
GAP_TABLE, PATIENCE_TABLE, SERVICE_TABLE = range(3)  # then one service table for each arrival phase
FULL = -1

# Constants are passed as np.int64, since numba compiles a function anew for each literal.
Index = int | np.int64

_STEP = np.uint64(0x9E3779B97F4A7C15)
_CELLS_PER_ROOT = TABLE_CELLS / math.sqrt(TABLE_HAZARD)


@compiled
def _uniform(key: np.uint64) -> float:
    """SplitMix64: the keys `k, k + _STEP, ...` give a stream of numbers in (0, 1)."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float(np.int64((key ^ (key >> np.uint64(31))) >> np.uint64(12))) + 0.5) * 2.0**-52


@compiled
def _duration(tables: Array, law: Index, hazard: float) -> float:
    """The duration at a cumulative hazard. Past its table, a law has an exponential tail."""
    if hazard >= TABLE_HAZARD:
        cell, weight = TABLE_CELLS - 1, 1 + (hazard - TABLE_HAZARD) * TABLE_CELLS / (2 * TABLE_HAZARD)
    else:
        position = math.sqrt(hazard) * _CELLS_PER_ROOT
        cell = min(int(position), TABLE_CELLS - 1)
        weight = position - cell
    return tables[law, cell] + weight * (tables[law, cell + 1] - tables[law, cell])


@compiled
def _when(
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
def _push(heap: Array, size: Index, time: float, label: float) -> None:
    while size > 0 and heap[(size - 1) >> 1, 0] > time:
        parent = (size - 1) >> 1
        heap[size, 0], heap[size, 1] = heap[parent, 0], heap[parent, 1]
        size = parent
    heap[size, 0], heap[size, 1] = time, label


@compiled
def _pop(heap: Array, size: Index) -> None:
    """Drop the earliest, which leaves `size` entries."""
    hole = np.int64(0)
    while 2 * hole + 1 < size:  # sinking the hole all the way takes no branch that is hard to predict
        child = 2 * hole + 1 + np.int64(heap[2 * hole + 2, 0] < heap[2 * hole + 1, 0])
        heap[hole, 0], heap[hole, 1] = heap[child, 0], heap[child, 1]
        hole = child
    if hole < size:
        _push(heap, hole, heap[size, 0], heap[size, 1])


@compiled
def _first_from(times: Array, shortcuts: Array, time: float) -> int:
    """The index of the first report time at or after `time`."""
    if time >= times[-1]:
        return len(times) - (time == times[-1])
    index = shortcuts[int(time * ((len(shortcuts) - 1) / times[-1]))]
    while times[index] < time:
        index += 1
    return index


@compiled
def run(
    keys: Array,
    draws: Array,
    starts: Array,
    values: Array,
    areas: Array,
    rosters: Array,
    steady: bool,
    tables: Array,
    moves: Array,
    limited: bool,
    retry_probability: float,
    present: Array,
    in_service: int,
    in_orbit: int,
    times: Array,
    shortcuts: Array,
    finishing: Array,
    orbit: Array,
    notes: Array,
    visits: Array,
) -> int:
    """Fill `notes`, and `visits` if it has rows. Returns the number of visits, or FULL if out of room.

    keys: per replication, where the random streams of arrivals, first attempts and retrials begin. Each
        customer takes the same three numbers whatever happens, so two rosters meet the same customers.
    draws: per replication, the rate's multiplier, the first gap of a renewal process, and the MAP's phase.
    starts, values, areas: the timeline and its integrals. `steady` says that both speeds are always 1.
    rosters: the servers in each piece of the timeline: one row for all, or one for each replication.
    moves: per MAP phase, the cumulative rates of silent moves and then of arrivals; no rows for renewal.
    present: age and cumulative hazard of those there at time 0, the first `in_service` being served.
    notes: per replication, the changes in each count up to each report time, and the wait at that time.
    """
    phases, last, horizon, written = len(moves), len(starts) - 1, times[-1], 0
    for replication in range(len(keys)):
        arrival_key, first_key, retry_key = keys[replication, 0], keys[replication, 1], keys[replication, 2]
        multiplier, area, phase = draws[replication, 0], draws[replication, 1], int(draws[replication, 2])
        busy = orbiting = customers = report = piece = free_piece = arrival_piece = np.int64(0)
        free, fresh, drawn = 0.0, -1.0, phases == 0  # `free`: nobody can start service before this
        roster = replication % len(rosters)
        if in_orbit >= len(orbit):
            return FULL
        while orbiting < in_orbit:
            retry_key += _STEP
            back = _when(starts, values, areas, np.int64(RETRY), 0.0, piece, -math.log(_uniform(retry_key)))
            _push(orbit, orbiting, back, float(len(present) + orbiting))
            orbiting += 1
        notes[replication, ORBIT, 0] = in_orbit

        while report < len(times):
            if fresh < 0:  # find the next first attempt, on the clock of the arrival rate
                while not drawn:
                    arrival_key += _STEP
                    if phases == 0:
                        area += _duration(tables, np.int64(GAP_TABLE), -math.log(_uniform(arrival_key)))
                        break
                    area -= math.log(_uniform(arrival_key)) / moves[phase, -1]
                    move = 1
                    if phases > 1:
                        arrival_key += _STEP
                        mark, move = _uniform(arrival_key) * moves[phase, -1], 0
                        while moves[phase, move] < mark:
                            move += 1
                    drawn = move >= phases or area > areas[last, ARRIVAL] * multiplier
                    phase = move - phases if move >= phases else move
                drawn, target = False, area / multiplier
                while arrival_piece < last and areas[arrival_piece + 1, ARRIVAL] <= target:
                    arrival_piece += 1
                fresh = math.inf
                if arrival_piece < last:
                    fresh = (target - areas[arrival_piece, ARRIVAL]) / values[arrival_piece, ARRIVAL]
                    fresh += starts[arrival_piece]

            # Who is next: someone there at time 0, a retrial, a first attempt, or an observer.
            now, key, law, observing = 0.0, first_key, np.int64(SERVICE_TABLE), False
            customer, age, hazard, serving = float(customers), 0.0, 0.0, customers < in_service
            if customers < len(present):
                age, hazard = present[customers, 0], present[customers, 1]
                customers += 1
                first_key += _STEP + _STEP + _STEP
            elif orbiting > 0 and orbit[0, 0] <= min(fresh, times[report]):
                now, customer, key = orbit[0, 0], orbit[0, 1], retry_key
                orbiting -= 1
                _pop(orbit, orbiting)
                retry_key += _STEP + _STEP + _STEP
                notes[replication, ORBIT, report] -= 1
                notes[replication, RETRIED, report] += 1
            elif fresh <= times[report]:
                now, fresh, customer = fresh, -1.0, customer + in_orbit
                law += (1 + phase) * (len(tables) > SERVICE_TABLE + 1)
                customers += 1
                first_key += _STEP + _STEP + _STEP
            else:
                now, observing = times[report], True

            free = max(free, now)
            while free < math.inf and (limited or not steady):
                while free_piece < last and starts[free_piece + 1] <= free:
                    free_piece += 1
                crowded = max(min(rosters[roster, free_piece], len(finishing) // 2), 1.0)
                while busy >= crowded and finishing[0, 0] <= free:  # until then, the finished may stay
                    busy -= 1
                    _pop(finishing, busy)
                if serving or busy < rosters[roster, free_piece]:
                    break
                free = starts[free_piece + 1] if free_piece < last else math.inf
                if busy > 0:
                    free = min(free, finishing[0, 0])
            if observing:
                notes[replication, WAIT, report] = free - now
                report += 1
                continue

            begin, leave = free, math.inf
            if free > now and tables[PATIENCE_TABLE, 0] >= 0:
                spent = hazard - math.log(_uniform(key + _STEP + _STEP))
                patience = max(_duration(tables, np.int64(PATIENCE_TABLE), spent) - age, 0.0)
                leave = now + patience
                while piece < last and starts[piece + 1] <= now:
                    piece += 1
                if not steady:
                    leave = _when(starts, values, areas, np.int64(PATIENCE), now, piece, patience)
            gave_up = leave < free
            if not gave_up and free < math.inf:
                work = _duration(tables, law, hazard * serving - math.log(_uniform(key + _STEP)))
                work = max(work - age * serving, 0.0)
                leave = free + work
                if not steady:
                    leave = _when(starts, values, areas, np.int64(SERVICE), free, free_piece, work)
                if limited:
                    if busy + 1 >= len(finishing):
                        return FULL
                    _push(finishing, busy, leave, 0.0)
                    busy += 1

            gone = _first_from(times, shortcuts, leave)
            notes[replication, PRESENT, report] += 1
            notes[replication, PRESENT, gone] -= 1
            if gave_up:
                notes[replication, ABANDONED, gone] += 1
                chance = _uniform(key + _STEP + _STEP + _STEP)
                if chance < retry_probability and leave <= horizon:
                    if orbiting + 1 >= len(orbit):
                        return FULL
                    # `chance / retry_probability` is again uniform. The pause runs from `leave`.
                    at = piece
                    while at < last and starts[at + 1] <= leave:
                        at += 1
                    pause = -math.log(chance / retry_probability)
                    _push(
                        orbit,
                        orbiting,
                        _when(starts, values, areas, np.int64(RETRY), leave, at, pause),
                        customer,
                    )
                    orbiting += 1
                    notes[replication, ORBIT, gone] += 1
            if len(visits) > 0:
                if written == len(visits):
                    return FULL
                visits[written, 0] = now - age
                visits[written, 1] = math.nan if gave_up or begin == math.inf else begin - age * serving
                visits[written, 2], visits[written, 3] = leave, gave_up
                visits[written, 4], visits[written, 5] = customer, replication
                written += 1
    return written
