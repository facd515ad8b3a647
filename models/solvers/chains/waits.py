"""The exact wait: the time that a station takes to free a server once arrivals stop."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from ...laws.phase_type import PhaseType
from ...validation import Array
from ..timeline import PATIENCE, SERVERS, SERVICE, SERVICE_LAW, Timeline
from .forward import Snapshot
from .propagation import BUILD_WORK, Budget, Matrix, diagonal, propagate
from .stations import Stations, check_states, count_stations


class Waits:
    """Waits of customers who arrive to find the laws in `snapshots`."""

    def __init__(
        self,
        laws: list[PhaseType],
        impatience: float,
        timeline: Timeline,
        times: Array,
        snapshots: list[Snapshot],
    ) -> None:
        self.laws, self.impatience, self.times, self.snapshots = laws, impatience, times, snapshots
        self.timeline = timeline.draining()
        last = snapshots[-1].rows
        self.most_present = int(last.sum(axis=1).max())
        self.most_busy = int(max(last[:, :-1].sum(axis=1).max(), min(timeline.values[:, SERVERS].max(), 1e9)))

    def moments(self, budget: Budget) -> Array:
        """At each time: the wait's mean, its mean square, and its chance of outlasting the timeline.

        These follow for every station at once from the backward equations, run from the last piece.
        """
        starts, stations_at = self.timeline.starts, lru_cache(16)(self._stations)
        out, report = np.zeros((len(self.times), 3)), len(self.times) - 1
        stations, ahead = None, np.empty(0)
        for piece in range(len(starts) - 1, self.timeline.piece(self.times)[0] - 1, -1):
            later, stations = stations, stations_at(*self.timeline.values[piece, [SERVERS, SERVICE_LAW]])
            generator, now, matrix = self._generator(stations, piece), np.inf, None
            budget.spend(3 * BUILD_WORK + 100 * generator.nnz)
            if later is None:
                ahead = self._for_ever(stations, generator)
            else:
                ahead, now = (
                    later.settle(stations.rows) @ ahead * stations.delayed[:, None],
                    starts[piece + 1],
                )
                matrix = _with_moments(generator, stations.delayed)
            while report >= 0 and now > starts[piece]:
                earlier = max(self.times[report], starts[piece])
                if matrix is not None:
                    vector = propagate(matrix, np.append(ahead.T, 1.0), now - earlier, budget)
                    ahead = vector[:-1].reshape(3, -1).T
                now = earlier
                if now == self.times[report]:
                    out[report] = self._found(report, stations) @ ahead
                    report -= 1
        return out

    def longer(self, waits: Array, budget: Budget) -> Array:
        """At each time, the chance of waiting longer than each of `waits`."""
        starts, stations_at = np.append(self.timeline.starts, np.inf), lru_cache(16)(self._stations)
        generator_at = lru_cache(16)(lambda stations, piece: Matrix(self._generator(stations, piece).T))
        out = np.zeros((len(self.times), len(waits)))
        for report, (time, piece) in enumerate(zip(self.times, self.timeline.piece(self.times), strict=True)):
            now, stations = time, stations_at(*self.timeline.values[piece, [SERVERS, SERVICE_LAW]])
            law = self._found(report, stations) * stations.delayed
            for column in np.argsort(waits):
                while now < time + waits[column] and law.sum() > 1e-13:
                    stride = max(now - time, stations.service.mean)  # so that a spent law is noticed
                    until = min(time + waits[column], starts[piece + 1], now + stride)
                    law, now = propagate(generator_at(stations, piece), law, until - now, budget), until
                    if now == starts[piece + 1]:
                        piece, rows = piece + 1, stations.rows
                        stations = stations_at(*self.timeline.values[piece, [SERVERS, SERVICE_LAW]])
                        law = law @ stations.settle(rows) * stations.delayed
                out[report, column] = law.sum()
        return out

    def _stations(self, servers: float, law: float) -> Stations:
        check_states(count_stations(self.laws[0].order, servers, self.most_busy, self.most_present))
        return Stations(self.laws[int(law)], servers, self.most_busy, self.most_present)

    def _found(self, report: int, stations: Stations) -> Array:
        return self.snapshots[report].chances @ stations.settle(self.snapshots[report].rows)

    def _generator(self, stations: Stations, piece: int) -> Matrix:
        """Moves among the stations that have no free server."""
        speeds, delayed = self.timeline.values[piece], diagonal(stations.delayed)
        giving_up = self.impatience * (stations.giving_up - diagonal(stations.waiting))
        return Matrix(delayed @ (speeds[SERVICE] * stations.serving + speeds[PATIENCE] * giving_up) @ delayed)

    def _for_ever(self, stations: Stations, generator: Matrix) -> Array:
        """The moments when nothing changes any more. If service has stopped, only the third one counts."""
        delayed = stations.delayed.astype(float)
        if self.timeline.values[-1, [SERVERS, SERVICE]].min() == 0:
            return np.column_stack([0 * delayed, 0 * delayed, delayed])
        from scipy.sparse.linalg import splu

        ordering = "COLAMD" if np.tril(stations.service.T, -1).any() else "NATURAL"
        solver = splu((diagonal(1 - delayed) - generator).tocsc(), ordering, diag_pivot_thresh=0.0)
        mean = solver.solve(delayed)
        return np.column_stack([mean, solver.solve(2 * mean), delayed * (self.timeline.end < np.inf)])


def _with_moments(generator: Matrix, delayed: Array) -> Matrix:
    """The backward equations of the three moments, stacked, with a constant 1 after them."""
    blocks = [
        [generator, None, None, Matrix(delayed[:, None].astype(float))],
        [diagonal(2 * delayed), generator, None, None],
        [None, None, generator, None],
        [None, None, None, Matrix((1, 1))],
    ]
    return Matrix(sparse.block_array(blocks))
