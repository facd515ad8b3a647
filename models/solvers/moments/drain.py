"""The wait, from moments: stop arrivals, and see when the number in system falls below the servers."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from ...validation import Array
from ..skewed import score, skewness
from ..timeline import SERVERS, SERVICE, Timeline

Advance = Callable[[Array, Array, Array], None]

_PARTS = np.linspace(0, 1, 9)[:, None]
_SIMPSON = np.array([1, 4, 2, 4, 2, 4, 2, 4, 1]) / 24


class Drain:
    """The queues that an arrival finds at each report time, emptying side by side. Use it once."""

    def __init__(
        self, advance: Advance, states: Array, timeline: Timeline, times: Array, service: float
    ) -> None:
        self.advance, self.states, self.timeline, self.times = advance, states, timeline, times
        self.service, self.pieces = service, timeline.piece(times)
        self.legs = np.column_stack([times, times, np.full(len(times), service), np.zeros(len(times))])
        self.latest = 0.0
        self._last_open = np.flatnonzero(timeline.values[:, SERVERS]).max(initial=-1)
        advance(states, self.legs, self.pieces)

    def at_mean(self) -> Array:
        """The published limit: when the mean crosses, and the variance there over the squared slope."""
        out, rows = np.zeros((len(self.times), 2)), np.arange(len(self.times))
        close = 1e-4 * np.minimum(self._count(rows)[0] - self._servers(rows), self._servers(rows))
        while True:
            ahead = self._count(rows)[0] - self._servers(rows)
            rows = self._not_stuck(
                rows[(ahead > 1e-9 * self._servers(rows)) | (self._servers(rows) == 0)], out
            )
            if not len(rows):
                return out
            servers = self._servers(rows)
            span = self._step(rows, 0.9 * (self._count(rows)[0] - servers), np.inf)
            (mean, variance, _), outflow = self._count(rows), self.legs[rows, 3]
            out[rows, 0] += span
            crossed = (
                (mean - servers < np.maximum(close[rows], 2e-9 * servers)) & (servers > 0) & (outflow > 0)
            )
            crossed &= servers == self._servers(rows)  # when a new server ends the wait, it ends on the dot
            out[rows[crossed], 0] += np.maximum((mean - servers)[crossed] / outflow[crossed], -span[crossed])
            out[rows[crossed], 1] = variance[crossed] / outflow[crossed] ** 2
            rows = rows[~crossed]

    def averaged(self, waits: Array) -> Array:
        """Mean, variance, and the chance of exceeding each of the increasing `waits`, by a skewed law."""
        out, rows = np.zeros((len(self.times), 2 + len(waits))), np.arange(len(self.times))
        chance, first, marks = np.ones(len(rows)), None, np.append(waits, np.inf)
        while len(rows):
            chance[rows] = np.minimum(chance[rows], _still_waiting(self._count(rows), self._servers(rows)))
            first = chance.copy() if first is None else first
            now, due = self.legs[rows, 0], self.times[rows, None] + marks
            out[rows, 2:] = np.where(due[:, :-1] >= now[:, None], chance[rows, None], out[rows, 2:])
            going = np.isin(
                rows, self._not_stuck(rows[chance[rows] > np.maximum(1e-4 * first[rows], 1e-9)], out)
            )
            rows, now, due = rows[going], now[going], due[going]
            before, servers = self._count(rows), self._servers(rows)
            mean, deviation, outflow = before[0], np.sqrt(before[1]), self.legs[rows, 3]
            distance = np.maximum(0.7 * (mean - servers - 3 * deviation), 0.6 * deviation + 0.1)
            span = self._step(rows, distance, np.where(due > now[:, None], due, np.inf).min(axis=1))
            change = self._count(rows) - before
            path = before[:, None] + _PARTS * change[:, None]
            bow = np.clip(change[0] + outflow * span, -abs(change[0]), abs(change[0]))
            path[0] -= bow * _PARTS * (1 - _PARTS)  # the mean sets off at its true slope
            curve = _still_waiting(path, servers)
            curve = np.minimum(np.minimum.accumulate(curve), chance[rows])
            out[rows, 0] += span * (_SIMPSON @ curve)
            out[rows, 1] += 2 * span * (_SIMPSON @ (curve * (now - self.times[rows] + _PARTS * span)))
            chance[rows] = curve[-1]
        ending = out[:, 0] < np.inf
        out[ending, 1] = np.maximum(out[ending, 1] - out[ending, 0] ** 2, 0)
        return out

    def _servers(self, rows: Array) -> Array:
        return self.timeline.values[self.pieces[rows], SERVERS]

    def _count(self, rows: Array) -> Array:
        """The first three cumulants of the number in system."""
        mean = self.states[rows, -1, :-2].sum(axis=1)
        variance = np.maximum(self.states[rows, :-3, :-2].sum(axis=(1, 2)) + mean, 0)
        return np.array([mean, variance, self.states[rows, -1, -2]])

    def _not_stuck(self, rows: Array, out: Array) -> Array:
        """Drop the rows for which service has stopped for good, and give them an endless wait."""
        stopped = self.timeline.values[-1, [SERVERS, SERVICE]].min() == 0
        stuck = stopped & (self.pieces[rows] == len(self.timeline.starts) - 1)
        stuck |= self.pieces[rows] > self._last_open
        if stuck.any():
            out[rows[stuck], :2] = self.latest = np.inf
        return rows[~stuck]

    def _step(self, rows: Array, distance: Array, until: Array | float) -> Array:
        """Let the count fall by about `distance`, stopping at `until` or a change. Returns the time taken."""
        states, legs, pieces = self.states[rows], self.legs[rows], self.pieces[rows]
        now = legs[:, 0].copy()
        span = np.maximum(now - self.times[rows], self.service / 2)
        falling = (legs[:, 3] * span > distance) & (distance > 0)
        span[falling] = distance[falling] / legs[falling, 3]
        span[self._servers(rows) == 0] = np.inf
        change = np.append(self.timeline.starts, np.inf)[pieces + 1]
        legs[:, 1] = np.minimum(np.minimum(np.nextafter(now + span, np.inf), until), change)
        self.advance(states, legs, pieces)
        self.states[rows], self.legs[rows], self.pieces[rows] = states, legs, pieces
        self.latest = max(self.latest, legs[:, 0].max(initial=0))
        return legs[:, 0] - now


def _still_waiting(cumulants: Array, servers: Array) -> Array:
    mean, variance, third = cumulants
    z = (servers - 0.5 - mean) / np.sqrt(np.maximum(variance, 1e-24))
    return np.where(servers == 0, 1.0, ndtr(-score(z, skewness(variance, third))))
