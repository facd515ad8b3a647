"""The compiled loop that simulates one queue many times.

Under first come, first served, nobody's fate depends on those behind. So there is no event list: customers
are settled in order of arrival, against a heap of the times at which the busy servers finish.
"""

import math

import numpy as np

from ...compiled import compiled
from ...validation import Array
from ..timeline import ARRIVAL, ARRIVAL_LAW, PATIENCE, RETRY, RETRYING, SERVICE, SERVICE_LAW
from .primitives import STEP, Index, duration, pop, push, uniform, when

PRESENT, ORBIT, ABANDONED, RETRIED, WAIT = range(5)  # what is noted at each report time
GAP_TABLE, PATIENCE_TABLE, SERVICE_TABLE = range(3)  # then one service table for each arrival phase
FULL = -1

# What it takes to follow phases one move at a time. Per law and phase, the cumulative rates of moves to
# each phase and then of endings: of arrivals, and of service (no laws, if tables serve). The cumulative
# chances of the first service phase, per law and row of `entry`; those of everyone in service at time 0.
# For each piece, the report time that starts it, or -1. And per replication and report time, a count of
# each arrival phase and each service phase.
Walks = tuple[Array, Array, Array, Array, Array, Array]

_BRANCH = np.uint64(0xD1342543DE82EF95)  # odd, so that it sends each key to a distant stream of its own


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
def _choose(cumulative: Array, key: np.uint64) -> int:
    mark, choice = uniform(key) * cumulative[-1], 0
    while cumulative[choice] < mark:
        choice += 1
    return choice


@compiled
def _walk(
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
        work = -math.log(uniform(key - STEP))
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
        now, phase = now + work / rate, _choose(rates, key)
    return now, piece, phase - order, key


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
    retrying: bool,
    present: Array,
    in_service: int,
    in_orbit: int,
    times: Array,
    shortcuts: Array,
    finishing: Array,
    orbit: Array,
    notes: Array,
    visits: Array,
    walks: Walks | None,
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
    walks: None unless laws change or phases are counted; the code for it is then not even compiled.
    """
    phases, last, horizon, written = len(moves), len(starts) - 1, times[-1], 0
    for replication in range(len(keys)):
        arrival_key, first_key, retry_key = keys[replication, 0], keys[replication, 1], keys[replication, 2]
        multiplier, area, phase = draws[replication, 0], draws[replication, 1], int(draws[replication, 2])
        busy = orbiting = customers = report = piece = free_piece = arrival_piece = np.int64(0)
        free, fresh, drawn = 0.0, -1.0, phases == 0  # `free`: nobody can start service before this
        latest = 0.0  # the time of the last first attempt
        roster = replication % len(rosters)
        if in_orbit >= len(orbit):
            return FULL
        while orbiting < in_orbit:
            retry_key += STEP
            back = when(starts, values, areas, np.int64(RETRY), 0.0, piece, -math.log(uniform(retry_key)))
            push(orbit, orbiting, back, float(len(present) + orbiting))
            orbiting += 1
        notes[replication, ORBIT, 0] = in_orbit

        while report < len(times):
            if walks is not None and fresh < 0 and phases > 0:
                columns, census = (
                    (np.int64(ARRIVAL), np.int64(ARRIVAL_LAW)),
                    walks[5][replication, :, :phases],
                )
                fresh, arrival_piece, phase, arrival_key = _walk(
                    starts, values, columns, multiplier, walks[0], walks[4], census,
                    arrival_key, latest, arrival_piece, phase,
                )  # fmt: skip
                latest = fresh
            if fresh < 0:  # find the next first attempt, on the clock of the arrival rate
                while not drawn:
                    arrival_key += STEP
                    if phases == 0:
                        area += duration(tables, np.int64(GAP_TABLE), -math.log(uniform(arrival_key)))
                        break
                    area -= math.log(uniform(arrival_key)) / moves[phase, -1]
                    move = 1
                    if phases > 1:
                        arrival_key += STEP
                        mark, move = uniform(arrival_key) * moves[phase, -1], 0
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
                first_key += STEP + STEP + STEP
            elif orbiting > 0 and orbit[0, 0] <= min(fresh, times[report]):
                now, customer, key = orbit[0, 0], orbit[0, 1], retry_key
                orbiting -= 1
                pop(orbit, orbiting)
                retry_key += STEP + STEP + STEP
                notes[replication, ORBIT, report] -= 1
                notes[replication, RETRIED, report] += 1
            elif fresh <= times[report]:
                now, fresh, customer = fresh, -1.0, customer + in_orbit
                law += (1 + phase) * (len(tables) > SERVICE_TABLE + 1)
                customers += 1
                first_key += STEP + STEP + STEP
            else:
                now, observing = times[report], True

            free = max(free, now)
            while free < math.inf and (limited or not steady or walks is not None):
                while free_piece < last and starts[free_piece + 1] <= free:
                    free_piece += 1
                crowded = max(min(rosters[roster, free_piece], len(finishing) // 2), 1.0)
                while busy >= crowded and finishing[0, 0] <= free:  # until then, the finished may stay
                    busy -= 1
                    pop(finishing, busy)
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
                spent = hazard - math.log(uniform(key + STEP + STEP))
                patience = max(duration(tables, np.int64(PATIENCE_TABLE), spent) - age, 0.0)
                leave = now + patience
                while piece < last and starts[piece + 1] <= now:
                    piece += 1
                if not steady:
                    leave = when(starts, values, areas, np.int64(PATIENCE), now, piece, patience)
            gave_up = leave < free
            if not gave_up and free < math.inf:
                work = duration(tables, law, hazard * serving - math.log(uniform(key + STEP)))
                work = max(work - age * serving, 0.0)
                leave = free + work
                if not steady:
                    leave = when(starts, values, areas, np.int64(SERVICE), free, free_piece, work)
                if walks is not None and len(walks[1]) > 0:
                    own, census = key * _BRANCH, walks[5][replication, :, max(phases, 1) :]
                    firsts = walks[2][int(values[free_piece, SERVICE_LAW]), law - SERVICE_TABLE]
                    first = _choose(walks[3][int(customer)] if serving else firsts, own)
                    columns = np.int64(SERVICE), np.int64(SERVICE_LAW)
                    leave = _walk(
                        starts, values, columns, 1.0, walks[1], walks[4], census, own, free, free_piece, first
                    )[0]
                if limited:
                    if busy + 1 >= len(finishing):
                        return FULL
                    push(finishing, busy, leave, 0.0)
                    busy += 1

            gone = _first_from(times, shortcuts, leave)
            notes[replication, PRESENT, report] += 1
            notes[replication, PRESENT, gone] -= 1
            if gave_up:
                notes[replication, ABANDONED, gone] += 1
                chance, at = uniform(key + STEP + STEP + STEP), piece
                while retrying and at < last and starts[at + 1] <= leave:
                    at += 1
                if retrying and chance < values[at, RETRYING] and leave <= horizon:
                    if orbiting + 1 >= len(orbit):
                        return FULL
                    pause = -math.log(chance / values[at, RETRYING])  # that ratio is again uniform
                    back = when(starts, values, areas, np.int64(RETRY), leave, at, pause)
                    push(orbit, orbiting, back, customer)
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
