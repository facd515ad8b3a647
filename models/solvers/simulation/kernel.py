"""The compiled loop that simulates one queue many times.

Under first come, first served, nobody's fate depends on those behind. So there is no event list: customers
are settled in order of arrival, against a tournament of the times at which the servers finish.
"""

import math

import numpy as np

from ...compiled import compiled
from ...validation import Array, Index
from ..timeline import ARRIVAL, ARRIVAL_LAW, CLOCKS, PATIENCE, RETRY, RETRYING, SERVICE, SERVICE_LAW
from .drawing import (
    EACH,
    PATIENCE_TABLE,
    PATIENT_FOR,
    PHASE,
    TIME,
    WORK,
    Walks,
    choose,
    draw_arrivals,
    draw_needs,
    needs,
    service_row,
    walk,
)
from .primitives import STEP, enter, exponential, pop, push, uniform, when
from .tallies import Limits, count_visit

PRESENT, ORBIT, ABANDONED, RETRIED, WAIT = range(5)  # what is noted at each report time
FULL = -1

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
def _after(
    starts: Array, values: Array, areas: Array, clock: Index, now: float, piece: Index, work: float
) -> float:
    """`when`, with no search while the clock keeps its speed."""
    end = now + work / values[np.uint64(piece), clock]
    if end <= areas[np.uint64(piece), CLOCKS + clock]:
        return end
    return when(starts, values, areas, clock, now, piece, work)


@compiled
def run(
    keys: Array,
    draws: Array,
    starts: Array,
    values: Array,
    areas: Array,
    rosters: Array,
    tables: Array,
    moves: Array,
    limited: bool,
    retrying: bool,
    present: Array,
    in_service: int,
    in_orbit: int,
    times: Array,
    shortcuts: Array,
    limits: Limits,
    space: tuple[Array, Array, Array, Array],
    notes: Array,
    counts: Array,
    visits: Array,
    walks: Walks | None,
) -> Index:
    """Fill `counts` or `visits` if it has rows, or else `notes`. Returns the visits written, or FULL.

    keys: per replication, where the random streams of arrivals, first attempts and retrials begin. Each
        customer takes the same three numbers whatever happens, so two rosters meet the same customers.
    draws: per replication, the rate's multiplier, the first gap of a renewal process, and the MAP's phase.
    starts, values: the timeline. `areas` are its `clocks`.
    rosters: the servers in each piece of the timeline: one row for all, or one for each replication.
    moves: per MAP phase, the cumulative rates of silent moves and then of arrivals; no rows for renewal.
    present: age and cumulative hazard of those there at time 0, the first `in_service` being served.
    space: the servers' tournament and its seats, the heap of the orbit, and what is drawn ahead.
    notes: per replication, the changes in each count up to each report time. The waits at those times are
        always noted, and after them the last departure of those counted or written.
    walks: None unless laws change or phases are counted; the code for it is then not even compiled.
    """
    finishing, seats, orbit, ahead = space
    phases, last, horizon, written = len(moves), len(starts) - 1, times[-1], np.int64(0)
    capacity, impatient = len(finishing) // 2, tables[PATIENCE_TABLE, 0] >= 0
    for replication in range(len(keys)):
        arrival_key, first_key, retry_key = keys[replication, 0], keys[replication, 1], keys[replication, 2]
        multiplier, area, phase = draws[replication, 0], draws[replication, 1], int(draws[replication, 2])
        busy = orbiting = customers = report = piece = free_piece = arrival_piece = np.int64(0)
        drawn = taken = np.int64(0)  # of the first attempts `ahead`
        free = walked = latest = 0.0  # nobody can start before `free`; the last arrival and departure
        roster, noted = rosters[replication % len(rosters)], notes[replication]
        number = np.int64(first_key >> np.uint64(44))
        for node in range(len(finishing)):
            finishing[node] = math.inf
        if in_orbit >= len(orbit):
            return FULL
        while orbiting < in_orbit:
            retry_key += STEP
            back = when(starts, values, areas, np.int64(RETRY), 0.0, piece, exponential(retry_key))
            push(orbit, orbiting, back, float(len(present) + orbiting))
            orbiting += 1
        noted[ORBIT, 0] = in_orbit

        while report < len(times):
            if taken == drawn:
                if walks is not None and phases > 0:
                    columns = np.int64(ARRIVAL), np.int64(ARRIVAL_LAW)
                    walked, arrival_piece, phase, arrival_key = walk(
                        starts, values, columns, multiplier, walks[0], walks[4],
                        walks[5][replication, :, :phases], arrival_key, walked, arrival_piece, phase,
                    )  # fmt: skip
                    ahead[TIME, 0], ahead[PHASE, 0], drawn = walked, phase, np.int64(1)
                else:
                    drawn, arrival_key, area, arrival_piece, phase = draw_arrivals(
                        starts, values, areas, tables, moves, multiplier,
                        arrival_key, area, arrival_piece, phase, ahead,
                    )  # fmt: skip
                draw_needs(tables, first_key + np.uint64(max(customers, len(present))) * EACH, drawn, ahead)
                taken = np.int64(0)
                continue

            # Who is next: someone there at time 0, a retrial, a first attempt, or an observer.
            now, key, row, observing = 0.0, first_key + np.uint64(customers) * EACH, np.int64(0), False
            customer, age, serving, at = float(customers), 0.0, customers < in_service, np.uint64(taken)
            fresh, work, patience = ahead[TIME, at], ahead[WORK, at], ahead[PATIENT_FOR, at]
            if customers < len(present):
                age, hazard = present[customers, 0], present[customers, 1]
                work, patience = needs(tables, key, hazard * serving, hazard)
                work, patience = max(work - age * serving, 0.0), max(patience - age, 0.0)
                customers += 1
            elif orbiting > 0 and orbit[0, 0] <= min(fresh, times[report]):
                now, customer, key = orbit[0, 0], orbit[0, 1], retry_key
                work, patience = needs(tables, key, 0.0, 0.0)
                orbiting -= 1
                pop(orbit, orbiting)
                retry_key += EACH
                noted[ORBIT, report] -= 1
                noted[RETRIED, report] += 1
            elif fresh <= times[np.uint64(report)]:
                now, customer, row = fresh, customer + in_orbit, service_row(tables, ahead[PHASE, at])
                customers, taken = customers + 1, taken + 1
            else:
                now, observing = times[report], True

            # A server who has finished stays among the `busy` until the seat is wanted.
            free, seat = max(free, now), busy
            while free < math.inf:
                while free_piece < last and starts[np.uint64(free_piece + 1)] <= free:
                    free_piece += 1
                servers = roster[np.uint64(free_piece)]
                while busy > servers and finishing[1] <= free:  # a server goes off shift
                    busy -= 1
                    enter(finishing, seats, seats[1], finishing[capacity + busy])
                    enter(finishing, seats, busy, math.inf)
                if serving or busy < servers:
                    seat = busy if busy < capacity else seats[1]
                    break
                change = starts[np.uint64(free_piece + 1)] if free_piece < last else math.inf
                if busy == servers and finishing[1] < change:
                    free, seat = max(free, finishing[1]), seats[1]
                    break
                free = min(change, finishing[1])
            if observing:
                noted[WAIT, report] = free - now
                report += 1
                continue

            leave = math.inf
            if impatient:
                while piece < last and starts[np.uint64(piece + 1)] <= now:
                    piece += 1
                leave = _after(starts, values, areas, np.int64(PATIENCE), now, piece, patience)
            gave_up, begin, retries = leave < free, math.nan, False
            if not gave_up and free < math.inf:
                begin = free - age * serving
                leave = _after(starts, values, areas, np.int64(SERVICE), free, free_piece, work)
                if walks is not None and len(walks[1]) > 0:
                    own, census = key * _BRANCH, walks[5][replication, :, max(phases, 1) :]
                    firsts = walks[2][int(values[free_piece, SERVICE_LAW]), row]
                    first = choose(walks[3][int(customer)] if serving else firsts, own)
                    columns = np.int64(SERVICE), np.int64(SERVICE_LAW)
                    leave = walk(
                        starts, values, columns, 1.0, walks[1], walks[4], census, own, free, free_piece, first
                    )[0]
                if limited:
                    if seat < busy and finishing[1] > free:
                        return FULL
                    enter(finishing, seats, seat, leave)
                    busy += seat == busy
            elif gave_up and retrying and leave <= horizon:
                chance, then = uniform(key + EACH), piece
                while then < last and starts[then + 1] <= leave:
                    then += 1
                retries = chance < values[then, RETRYING]
                if retries:
                    if orbiting + 1 >= len(orbit):
                        return FULL
                    pause = -math.log(chance / values[then, RETRYING])  # that ratio is again uniform
                    back = when(starts, values, areas, np.int64(RETRY), leave, then, pause)
                    push(orbit, orbiting, back, customer)
                    orbiting += 1

            if len(counts) > 0:
                number, latest = number + 1, max(latest, leave)
                count_visit(
                    counts[replication], times, limits, number, report, now - age, begin, leave, gave_up
                )
            elif len(visits) > 0:
                if written == len(visits):
                    return FULL
                visits[written, 0], visits[written, 1], visits[written, 2] = now - age, begin, leave
                visits[written, 3], visits[written, 4], visits[written, 5] = gave_up, customer, replication
                written, latest = written + 1, max(latest, leave)
            else:
                gone = _first_from(times, shortcuts, leave)
                noted[PRESENT, report] += 1
                noted[PRESENT, gone] -= 1
                noted[ABANDONED, gone] += gave_up
                noted[ORBIT, gone] += retries
        noted[WAIT, len(times)] = latest
    return written
