"""The compiled event loop for everything that first come, first served cannot settle in order of arrival.

Events are arrivals, ends of a delay or a service, and changes of the roster. Giving up needs no event: it
frees no place, so it is noticed when the person reaches the head of the queue.
"""

import math
from typing import Any

import numpy as np

from ..compiled import allocating
from ..solvers.simulation.primitives import STEP, duration, pop, push, uniform, when
from ..validation import Array

# The times of a stay and its marks, in the order of `NetworkVisits`.
ENTERED, BEGAN, READY, LEFT = range(4)
STAGE, CATEGORY, TARGET, PERSON, REPLICATION = range(5)
# The columns of a person at the start.
AT_STAGE, OF_CATEGORY, SINCE, SERVED, BOUND_FOR, HAZARD, DELAY_HAZARD = range(7)
SERVICE, PATIENCE, DELAY = range(3)  # the kinds of law
FULL = -1

_ROW, _BEHIND = range(2)  # a person's current stay, and who is next in the same line
_JOINED, _DEADLINE, _WORK = range(3)
_NOBODY = -1
# Each stay takes the same four random numbers whatever happens, so that two scenarios meet the same people.
_FOR_SERVICE, _FOR_PATIENCE, _FOR_DELAY, _FOR_ROUTE = (np.uint64(k * int(STEP) % 2**64) for k in range(1, 5))


@allocating
def _deadlocked(stage: Any, busy: Array, limit: Array, blocked: Array) -> bool:
    """Whether every place here, and in every stage that its people wait for, holds someone who is blocked."""
    reached = np.zeros(len(busy), np.bool_)
    reached[stage], growing = True, True
    while growing:
        growing = False
        for here in range(len(busy)):
            if reached[here]:
                held = 0
                for there in range(len(busy)):
                    held += blocked[here, there]
                    if blocked[here, there] > 0 and not reached[there]:
                        reached[there] = growing = True
                if held < max(busy[here], limit[here], 1):
                    return False
    return True


@allocating
def run(
    present: Array,
    present_bounds: Array,
    arrivals: Array,
    doors: Array,
    arrival_bounds: Array,
    seeds: Array,
    until: float,
    starts: Array,
    speeds: Array,
    areas: Array,
    rosters: Array,
    periods: Array,
    tables: Array,
    laws: Array,
    ranks: Array,
    rates: Array,
    blocking: Array,
    bands: Array,
    routes: Array,
    stays: Array,
    marks: Array,
) -> int:
    """Write a row of `stays` and `marks` for each stay. Returns their number, or FULL if out of room.

    present, arrivals: people, with each replication's first and last row in the bounds. At the start, those
        in service come first, and then the others from the longest wait down.
    doors: for each time in `arrivals`, its stage times the number of categories, plus its category.
    starts, speeds, areas: the pieces of time, with each stage's service speed and then its delay speed.
    rosters: `[replication, piece, stage]`, with one replication if all are alike. periods: of the routes.
    laws: `[kind, stage, category]`, a row of `tables` or -1.
    ranks, rates: `[stage, category]`. The highest rank goes first, and then the highest rate times wait.
    routes: cumulative chances, `[stage, category, band, period, next stage]`.
    """
    stages, categories = ranks.shape
    most = 1
    for replication in range(len(seeds)):
        there = present_bounds[replication, 1] - present_bounds[replication, 0]
        most = max(most, there + arrival_bounds[replication + 1] - arrival_bounds[replication])
    heap, clocks = np.empty((most + 2, 2)), np.empty((most, 3))
    links, keys = np.empty((most, 2), np.int64), np.empty(most, np.uint64)
    heads, tails = np.empty((stages, categories), np.int64), np.empty((stages, categories), np.int64)
    busy, held, blocked = np.empty(stages, np.int64), np.empty(stages, np.int64), np.empty((stages, stages))
    to_fill, written = np.empty(most + 2 * stages + 2, np.int64), 0  # stages that may have a place to give

    for replication in range(len(seeds)):
        heads[:], busy[:], held[:], blocked[:] = _NOBODY, 0, 0, 0
        roster, first_row, now = rosters[replication % len(rosters)], written, 0.0
        starter, arrival = present_bounds[replication, 0], arrival_bounds[replication]
        people = events = piece = np.int64(0)
        unfilled = stages
        for each in range(stages):
            to_fill[each] = each

        while True:
            starting = starter < present_bounds[replication, 1]
            # What this turn does to one person: enter a stage, join its line, or be served there.
            person = bound_for = np.int64(_NOBODY)
            stage = category = np.int64(0)
            entering = joining = serving = False
            since, served, hazard, delay_hazard = now, 0.0, 0.0, 0.0

            if unfilled > 0 and not starting:
                stage = to_fill[unfilled - 1]
                if busy[stage] < roster[piece, stage] or (
                    0 < held[stage] == busy[stage] and _deadlocked(stage, busy, roster[piece], blocked)
                ):
                    rank, claim = -math.inf, -math.inf
                    for line in range(categories):
                        head = heads[stage, line]
                        while head != _NOBODY and clocks[head, _DEADLINE] < now:
                            head = links[head, _BEHIND]
                        heads[stage, line] = head
                        if head != _NOBODY:
                            own = rates[stage, line] * (now - clocks[head, _JOINED])
                            if ranks[stage, line] > rank or (ranks[stage, line] == rank and own > claim):
                                person, category, rank, claim = head, line, ranks[stage, line], own
                if person == _NOBODY:
                    unfilled -= 1
                    continue
                heads[stage, category], serving, row = links[person, _BEHIND], True, links[person, _ROW]
                stays[row, LEFT] = math.inf
                if stays[row, READY] <= now:  # blocked until now, in a place that becomes free
                    upstream, entering = np.int64(marks[row, STAGE]), True
                    stays[row, LEFT], to_fill[unfilled] = now, upstream
                    busy[upstream] -= 1
                    held[upstream] -= 1
                    blocked[upstream, stage] -= 1
                    unfilled += 1
            else:
                coming = arrivals[arrival] if arrival < arrival_bounds[replication + 1] else math.inf
                ending = heap[0, 0] if events > 0 else math.inf
                change = starts[piece + 1] if piece + 1 < len(starts) else math.inf
                if not starting:
                    now = since = float(min(coming, ending, change))
                    if now > until:
                        break
                    if change == now:
                        piece += 1
                        for each in range(stages):
                            if roster[piece, each] > roster[piece - 1, each]:
                                to_fill[unfilled] = each
                                unfilled += 1
                        continue
                if starting or coming < ending:
                    person, entering = people, True
                    people += 1
                    if starting:
                        stage, category = int(present[starter, AT_STAGE]), int(present[starter, OF_CATEGORY])
                        since, served = present[starter, SINCE], present[starter, SERVED]
                        hazard, bound_for = present[starter, HAZARD], int(present[starter, BOUND_FOR])
                        if busy[stage] < roster[piece, stage]:  # with a server free, the wait is all delay
                            delay_hazard = present[starter, DELAY_HAZARD]
                        serving = served >= 0
                        starter += 1
                        number = -people
                    else:
                        stage, category = divmod(doors[arrival], categories)
                        number = arrival - arrival_bounds[replication]
                        arrival += 1
                    keys[person] = seeds[replication] + STEP * np.uint64(number << 32)
                else:
                    person = np.int64(heap[0, 1])
                    events -= 1
                    pop(heap, events)
                    row = links[person, _ROW]
                    here, category = np.int64(marks[row, STAGE]), np.int64(marks[row, CATEGORY])
                    if math.isnan(stays[row, BEGAN]):  # the end of a delay
                        stage, joining = here, True
                    else:
                        band, mark = 0, uniform(keys[person] + _FOR_ROUTE)
                        while band < bands.shape[1] and clocks[person, _WORK] > bands[here, band]:
                            band += 1
                        while stage < stages and routes[here, category, band, periods[piece], stage] < mark:
                            stage += 1
                        stays[row, READY], marks[row, TARGET] = now, stage if stage < stages else _NOBODY
                        if stage < stages and blocking[stage] and stage != here:
                            joining, clocks[person, _JOINED], clocks[person, _DEADLINE] = True, now, math.inf
                            held[here] += 1
                            blocked[here, stage] += 1
                        else:
                            stays[row, LEFT], to_fill[unfilled], entering = now, here, stage < stages
                            busy[here] -= 1
                            unfilled += 1

            if entering:
                if written == len(stays):
                    return FULL
                row = links[person, _ROW] = written
                written += 1
                keys[person] += _FOR_ROUTE
                stays[row, ENTERED], stays[row, BEGAN] = since, math.nan
                stays[row, READY], stays[row, LEFT] = math.inf, math.inf
                marks[row, STAGE], marks[row, CATEGORY], marks[row, TARGET] = stage, category, _NOBODY
                marks[row, PERSON], marks[row, REPLICATION] = person, replication
                clocks[person, _JOINED], clocks[person, _DEADLINE] = since, math.inf
                if bound_for != _NOBODY:
                    stays[row, ENTERED] = stays[row, BEGAN] = since - served
                    stays[row, READY], marks[row, TARGET] = since, bound_for
                    busy[stage] += 1
                    held[stage] += 1
                    blocked[stage, bound_for] += 1
                    stage, joining, serving = bound_for, True, False
                elif not serving:
                    joining, law = True, laws[PATIENCE, stage, category]
                    if law >= 0:  # the stay ends then, unless service begins first
                        patience = duration(
                            tables, law, hazard - math.log(uniform(keys[person] + _FOR_PATIENCE))
                        )
                        stays[row, LEFT] = clocks[person, _DEADLINE] = max(since + patience, now)
                    law = laws[DELAY, stage, category]
                    if law >= 0:
                        work = duration(
                            tables, law, delay_hazard - math.log(uniform(keys[person] + _FOR_DELAY))
                        )
                        work -= (now - since) * speeds[piece, stages + stage]
                        if work > 0:
                            end = when(starts, speeds, areas, np.int64(stages + stage), now, piece, work)
                            push(heap, events, end, float(person))
                            events, joining = events + 1, False
            if joining:
                links[person, _BEHIND] = _NOBODY
                if heads[stage, category] == _NOBODY:
                    heads[stage, category] = person
                else:
                    links[tails[stage, category], _BEHIND] = person
                tails[stage, category] = person
                if not starting:
                    to_fill[unfilled] = stage
                    unfilled += 1
            if serving:
                row, law = links[person, _ROW], laws[SERVICE, stage, category]
                work = duration(tables, law, hazard - math.log(uniform(keys[person] + _FOR_SERVICE)))
                stays[row, BEGAN], clocks[person, _WORK] = now - served, work
                stays[row, ENTERED] = min(stays[row, ENTERED], now - served)
                end = when(starts, speeds, areas, np.int64(stage), now, piece, max(work - served, 0.0))
                push(heap, events, end, float(person))
                busy[stage] += 1
                events += 1

        for row in range(first_row, written):
            if stays[row, LEFT] > until:
                stays[row, LEFT] = math.inf
    return written
