"""The forward equations of a Markov queue, on a set of states that grows as probability reaches its edge."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from ... import validation as check
from ...laws.markov_arrivals import MAP
from ...queue import Queue, State
from ...validation import Array
from ..parts import abandon_rate, arrival_chains, phases_at_start, service_laws
from ..timeline import ARRIVAL_LAW, PATIENCE, RETRYING, SERVERS, SERVICE_LAW, Timeline
from .propagation import BUILD_WORK, Budget, Matrix, diagonal, propagate
from .stations import Stations, check_states, count_stations, rank

_TOLERANCE = 1e-9  # the probability that may be lost over the whole horizon
_GROWTH = 1.3
_FIRST_STRIDE, _SETTLING = 100, 3000  # in mean service times
_CACHED_STATES = 1_000_000


@dataclass(frozen=True)
class Snapshot:
    """The law at one time: of the station, and what is needed of the orbit."""

    rows: Array
    chances: Array
    orbit_moments: tuple[float, float, float]  # its mean, mean square, and mean product with the count
    phase_moments: Array  # mean products of the arrival phases and the service phases
    abandoned: float
    entered: float  # the orbit
    lost: float


class Forward:
    """A law over stations by orbit by arrival phase, carried along a timeline."""

    def __init__(self, queue: Queue, timeline: Timeline, start: State, budget: Budget) -> None:
        self.timeline, self.budget = timeline, budget
        self.laws, self.chains = service_laws(queue), arrival_chains(queue)
        self.service, self.arrivals = self.laws[0], self.chains[0]
        self.impatience = abandon_rate(queue)
        self.retrying = bool(self.impatience and timeline.values[:, RETRYING].any())
        self.most_busy = int(min(max(timeline.values[:, SERVERS].max(), len(start.in_service)), 1e9))
        self.most_present, self.most_orbit = start.present + 16, start.orbit + (8 if self.retrying else 0)
        self._cache: dict[tuple[float, ...], tuple[Stations, list[Matrix]]] = {}
        self._chain(timeline.values[0])  # refuses before the start's law is built
        self.rows, chances = self._first_stations(queue, start)
        self.law = np.zeros((len(chances), self.most_orbit + 1, self.arrivals.order))
        self.law[:, start.orbit] = np.outer(chances, self.arrivals.stationary)
        self.abandoned = self.entered = self.lost = 0.0

    def snapshots(self, times: Array) -> list[Snapshot]:
        starts, piece, taken, cells = self.timeline.starts, 0, [], 0
        self.budget.spend(0, BUILD_WORK * np.searchsorted(starts, times[-1]))
        stepped = np.cumsum(np.minimum(np.diff(np.minimum(starts, times[-1])), _SETTLING * self.service.mean))
        for time in times:
            while starts[piece] < time:
                before = self.abandoned
                self._cross(piece, times[-1], stepped[-1] - stepped[piece])
                self.entered += self.timeline.values[piece, RETRYING] * (self.abandoned - before)
                piece += 1
            self._move_to(self._chain(self.timeline.values[piece])[0])
            cells += len(self.rows)
            check_states(cells, check.MOST_CELLS)
            by_orbit, orbit = self.law.sum(axis=2), np.arange(self.law.shape[1])
            orbit_mean = by_orbit @ orbit
            moments = orbit_mean.sum(), by_orbit.sum(axis=0) @ orbit**2, orbit_mean @ self.rows.sum(axis=1)
            chances, by_phase, served = (
                by_orbit.sum(axis=1),
                self.law.sum(axis=1),
                self.rows[:, :-1].astype(float),
            )
            cross = by_phase.T @ served
            products = np.block(
                [[np.diag(by_phase.sum(axis=0)), cross], [cross.T, (chances * served.T) @ served]]
            )
            taken.append(
                Snapshot(self.rows, chances, moments, products, self.abandoned, self.entered, self.lost)
            )
        return taken

    def _cross(self, piece: int, horizon: float, later: float) -> None:
        """Follow one piece. A stretch in which too much is lost is done again with more room.

        Once the law has settled, the rest of the piece is skipped. `later` is the time still to be stepped
        through after this piece.
        """
        values, (now, end) = self.timeline.values[piece], self.timeline.starts[piece : piece + 2]
        stride = min(end - now, max(_FIRST_STRIDE * self.service.mean, 1e-3 * (end - now)))
        while now < end:
            stations, generators = self._chain(values)
            self._move_to(stations)
            speeds = (*values[:SERVERS], values[PATIENCE] * values[RETRYING])
            matrix = reduce(Matrix.__add__, (speed * g for speed, g in zip(speeds, generators, strict=False)))
            until = min(end, now + stride)
            ahead = later + min(end - until, _SETTLING * self.service.mean)
            repeats = ahead / (until - now) / 4  # cautiously: later rates may be lower
            vector = propagate(matrix, np.append(self.law, [0, 0, 0]), until - now, self.budget, repeats)
            overflow, allowed = vector[-3:-1], _TOLERANCE / 2 * (until - now) / horizon + 1e-15
            if overflow.max() > allowed:
                self.most_present += int((_GROWTH - 1) * self.most_present + 4) * int(overflow[0] > allowed)
                self.most_orbit += int((_GROWTH - 1) * self.most_orbit + 4) * int(overflow[1] > allowed)
                self._cache.clear()
                stride /= 2 if overflow.max() > 0.01 and stride > 1e-6 * end else 1
                continue
            change, strides = abs(vector[:-3] - self.law.ravel()).sum(), (end - now) / (until - now)
            self.law = vector[:-3].reshape(self.law.shape)
            if strides > 1 and change < 2 * allowed:  # no later stride can change the law by more
                self.lost += overflow.sum() + (strides - 1) * change
                self.abandoned += strides * vector[-1]
                return
            self.lost, self.abandoned = self.lost + overflow.sum(), self.abandoned + vector[-1]
            now, stride = until, 1.5 * stride

    def _move_to(self, stations: Stations) -> None:
        if stations.rows is not self.rows:
            law = np.pad(self.law, ((0, 0), (0, self.most_orbit + 1 - self.law.shape[1]), (0, 0)))
            moved = stations.settle(self.rows).T @ law.reshape(len(law), -1)
            self.rows, self.law = stations.rows, moved.reshape(-1, *law.shape[1:])

    def _chain(self, values: Array) -> tuple[Stations, list[Matrix]]:
        key = servers, service, arrivals = tuple(values[[SERVERS, SERVICE_LAW, ARRIVAL_LAW]])
        if key not in self._cache:
            size = count_stations(self.service.order, servers, self.most_busy, self.most_present)
            size *= (self.most_orbit + 1) * self.arrivals.order
            check_states(size)
            self.budget.spend((5 + self.service.order) * (BUILD_WORK + 100 * size))
            if size * len(self._cache) > _CACHED_STATES:
                self._cache.clear()
            stations = Stations(self.laws[int(service)], servers, self.most_busy, self.most_present)
            self._cache[key] = stations, self._generators(stations, self.chains[int(arrivals)])
        return self._cache[key]

    def _generators(self, stations: Stations, arrivals: MAP) -> list[Matrix]:
        """One for each clock, and one for what changes if all who give up retry.

        They act on a column: the law, the two overflows, and the abandonments.
        """
        orbit = np.arange(self.most_orbit + 1.0)
        same_station, same_orbit = diagonal(np.ones(len(stations))), diagonal(np.ones(len(orbit)))
        same_phase, waiting = np.eye(self.arrivals.order), stations.waiting * self.impatience
        joins_orbit = sparse.eye_array(len(orbit), k=1) - same_orbit
        leaves_orbit = diagonal(orbit) @ sparse.eye_array(len(orbit), k=-1)
        generators = [
            _kron(same_station, same_orbit, arrivals.D0) + _kron(stations.joining, same_orbit, arrivals.D1),
            _kron(stations.serving, same_orbit, same_phase),
            _kron(self.impatience * stations.giving_up - diagonal(waiting), same_orbit, same_phase),
            _kron(stations.joining, leaves_orbit, same_phase)
            - _kron(same_station, diagonal(orbit), same_phase),
        ]
        if self.retrying:
            generators.append(_kron(self.impatience * stations.giving_up, joins_orbit, same_phase))
        full = (stations.present == self.most_present)[:, None, None]
        waiting, orbit = waiting[:, None, None], orbit[:, None]
        tallies = [
            (full * arrivals.D1.sum(axis=1), 0, 0),
            (0, 0, 0),
            (0, 0, waiting),
            (full * orbit, 0, 0),
            (0, waiting * (orbit == self.most_orbit), 0),
        ]
        shape, matrices = (len(stations), len(orbit), self.arrivals.order), []
        for generator, rates in zip(generators, tallies, strict=False):
            rows = Matrix(np.array([np.broadcast_to(rate, shape).ravel() for rate in rates], dtype=float))
            matrix = Matrix(sparse.vstack([Matrix(generator.T), rows]))
            matrix.resize((np.prod(shape) + 3,) * 2)
            matrices.append(matrix)
        return matrices

    def _first_stations(self, queue: Queue, start: State) -> tuple[Array, Array]:
        """Add those in service one at a time, each in a phase drawn from what their age implies."""
        order = self.service.order
        served, chances = np.zeros((1, order), dtype=np.int64), np.ones(1)
        if order == 1:
            served += len(start.in_service)
        for phases in phases_at_start(queue, start.in_service) if order > 1 else ():
            served = (served[:, None] + np.eye(order, dtype=np.int64)).reshape(-1, order)
            _, first, same = np.unique(rank(served), return_index=True, return_inverse=True)
            served, chances = served[first], np.bincount(same, np.outer(chances, phases).ravel())
        return np.column_stack([served, np.full(len(served), len(start.waiting))]), chances


def _kron(station: Matrix, orbit: Matrix, phase: Array) -> Matrix:
    return Matrix(sparse.kron(station, sparse.kron(orbit, Matrix(phase), "coo"), "csr"))
