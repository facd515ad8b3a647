"""A queue as a table of transitions, from which the equations for its mean and covariance follow.

The state holds, in order: the number in each service phase, with everyone waiting counted in the first; with
limited servers, those whose first phase is being finished by a server that was due to leave; the arrival
phase; the orbit; the abandonments so far; the third cumulant of the number in system, which no row moves;
and a constant 1. Parts that a queue lacks are left out.
"""

from dataclasses import dataclass

import numpy as np

from ...laws.phase_type import PhaseType
from ...queue import Queue, State
from ...validation import Array
from ..parts import abandon_rate, arrival_chain, service_law, single_entry
from ..timeline import ARRIVAL, PATIENCE, RETRY, SERVICE

Jump = tuple[tuple[int, int], ...]  # (coordinate, change)


@dataclass(frozen=True)
class Transitions:
    """Row `r` fires at `rates[r]`, times the speed of clock `links[r, 0]`, times the source `links[r, 1]`.

    A source is a coordinate, or `size` for the number waiting; source 0 leaves out those waiting. The row
    adds `changes[r]` to the coordinates `links[r, 2:]`. The first `present` coordinates sum to the number
    in system.
    """

    links: Array
    rates: Array
    changes: Array
    size: int
    present: int
    service: PhaseType
    orbit: int | None
    abandoned: int | None


def transitions(queue: Queue, arrivals: bool = True) -> Transitions:
    """The table. Without `arrivals`, only what happens to those present."""
    service = service_law(queue) if queue.unlimited else single_entry(queue.service)
    present = service.order + (not queue.unlimited)
    chain, impatience = arrival_chain(queue), abandon_rate(queue)
    size, orbit, abandoned = present + chain.order * arrivals, None, None
    if arrivals and queue.retrials:
        orbit, size = size, size + 1
    if arrivals and impatience:
        abandoned, size = size, size + 1
    size += 2

    rows: list[tuple[int, int, float, Jump]] = []
    for source in range(present):
        phase = source % service.order
        rows.append((SERVICE, source, service.exit_rates[phase], ((source, -1),)))
        rows += [(SERVICE, source, rate, ((source, -1), (to, 1))) for to, rate in enumerate(service.T[phase])]
    giving_up: Jump = ((0, -1),) if abandoned is None else ((0, -1), (abandoned, 1))
    retrying = 0.0
    if orbit is not None and queue.retrials:
        retrying = queue.retrials.probability
        rows.append((PATIENCE, size, impatience * retrying, (*giving_up, (orbit, 1))))
        rows += [(RETRY, orbit, share, ((orbit, -1), (to, 1))) for to, share in enumerate(service.alpha)]
    rows.append((PATIENCE, size, impatience * (1 - retrying), giving_up))
    if arrivals:
        entry = np.tile(service.alpha, (chain.order, 1)) if queue.entry is None else queue.entry
        for j, k in np.argwhere((chain.D0 > 0) | (chain.D1 > 0)).tolist():
            move = ((present + j, -1), (present + k, 1))
            rows.append((ARRIVAL, present + j, chain.D0[j, k], move))
            rows += [
                (ARRIVAL, present + j, chain.D1[j, k] * entry[k, to], (*move, (to, 1)))
                for to in np.flatnonzero(entry[k]).tolist()
            ]

    rows = [row for row in rows if row[2] > 0]
    jumps = np.array([jump + ((0, 0),) * (3 - len(jump)) for *_, jump in rows])
    links = np.column_stack([np.array([row[:2] for row in rows]), jumps[:, :, 0]]).astype(np.int64)
    rates = np.array([row[2] for row in rows], dtype=float)
    return Transitions(links, rates, jumps[:, :, 1].astype(float), size, present, service, orbit, abandoned)


def initial_moments(queue: Queue, table: Transitions, start: State) -> Array:
    """The factorial covariance (the covariance less the means on its diagonal), then a row of means."""
    moments = np.zeros((table.size + 1, table.size))
    order, stationary = table.service.order, arrival_chain(queue).stationary
    phases = table.service.phase_given_age(start.in_service)
    served = np.arange(order)
    served[0] = 0 if queue.unlimited else order  # so that nobody in service is taken to be waiting
    groups = [
        (served, phases, 1),
        (np.arange(order), table.service.alpha[None], len(start.waiting)),
        (table.present + np.arange(len(stationary)), stationary[None], 1),
    ]
    if table.orbit is not None:
        groups.append((np.array([table.orbit]), np.ones((1, 1)), start.orbit))
    for coordinates, chances, copies in groups:
        moments[-1, coordinates] += copies * chances.sum(axis=0)
        moments[np.ix_(coordinates, coordinates)] -= copies * chances.T @ chances
    moments[-1, -1] = 1
    return moments
