"""The wait, from moments: stop arrivals, and see when the number in system falls below the servers."""

from collections.abc import Callable

import numpy as np
from scipy.special import exprel, ndtr

from ...validation import Array
from ..skewed import score_at, shape, skewness
from ..timeline import SERVERS, SERVICE, Timeline
from .layout import CLOCK, CLOSED, HAZARD, MEANS, NOW, OUTFLOW, PIECE, STEP, THIRD, UNTIL

_PARTS = np.linspace(0, 1, 9)[:, None]
_SIMPSON = np.array([1, 4, 2, 4, 2, 4, 2, 4, 1]) / 24


class Drain:
    """The queues that arrivals find, emptying side by side. `at_mean` or `averaged` works out their waits."""

    def __init__(
        self,
        advance: Callable[[Array, Array], Array],
        states: Array,
        legs: Array,
        timeline: Timeline,
        service: float,
    ) -> None:
        self.advance, self.states, self.legs, self.timeline = advance, states, legs, timeline
        self.times, self.service = legs[:, NOW].copy(), service
        self.mean, self.variance, self.latest = np.zeros(len(legs)), np.zeros(len(legs)), 0.0
        self._curves: list[tuple[Array, Array, Array, Array]] = []  # rows, time waited, span, chances
        self._last_open = np.flatnonzero(timeline.values[:, SERVERS]).max(initial=-1)
        mean, variance = self._two_cumulants(slice(None))
        self._third = states[:, THIRD, :-1].sum(axis=1) + 3 * variance - 2 * mean
        legs[:, PIECE], legs[:, STEP], legs[:, CLOSED] = timeline.piece(self.times), service, legs[:, CLOCK]
        advance(states, legs)

    def at_mean(self) -> None:
        """The published limit: when the mean crosses, and the variance there over the squared slope."""
        rows = np.arange(len(self.times))
        close = 1e-4 * np.minimum(self._count(rows)[0] - self._servers(rows), self._servers(rows))
        while True:
            ahead = self._count(rows)[0] - self._servers(rows)
            rows = self._not_stuck(rows[(ahead > 1e-9 * self._servers(rows)) | (self._servers(rows) == 0)])
            if not len(rows):
                return
            servers = self._servers(rows)
            span = self._step(rows, 0.9 * (self._count(rows)[0] - servers))
            (mean, variance, _), outflow = self._count(rows), self.legs[rows, OUTFLOW]
            self.mean[rows] += span
            crossed = (
                (mean - servers < np.maximum(close[rows], 2e-9 * servers)) & (servers > 0) & (outflow > 0)
            )
            crossed &= servers == self._servers(rows)  # when a new server ends the wait, it ends on the dot
            self.mean[rows[crossed]] += np.maximum(
                (mean - servers)[crossed] / outflow[crossed], -span[crossed]
            )
            self.variance[rows[crossed]] = variance[crossed] / outflow[crossed] ** 2
            rows = rows[~crossed]

    def averaged(self) -> None:
        """Follow the chance of still waiting, by a skewed law."""
        rows, square = np.arange(len(self.times)), self.variance
        chance, first = np.ones(len(rows)), None
        while len(rows):
            chance[rows] = np.minimum(chance[rows], _still_waiting(self._count(rows), self._servers(rows)))
            first = chance.copy() if first is None else first
            going = self._not_stuck(rows[chance[rows] > np.maximum(1e-4 * first[rows], 1e-9)])
            ended = np.setdiff1d(rows, going, assume_unique=True)
            for_ever = np.full(len(ended), np.inf), np.tile(chance[ended], (len(_PARTS), 1))
            self._curves.append((ended, self.legs[ended, NOW] - self.times[ended], *for_ever))
            rows, waited = going, self.legs[going, NOW] - self.times[going]
            before, servers = self._count(rows), self._servers(rows)
            mean, deviation, outflow = before[0], np.sqrt(before[1]), self.legs[rows, OUTFLOW]
            span = self._step(rows, np.maximum(0.7 * (mean - servers - 3 * deviation), 0.6 * deviation + 0.1))
            change = self._count(rows) - before
            path = before[:, None] + _PARTS * change[:, None]
            bow = np.clip(change[0] + outflow * span, -abs(change[0]), abs(change[0]))
            path[0] -= bow * _PARTS * (1 - _PARTS)  # the mean sets off at its true slope
            curve = np.minimum(np.minimum.accumulate(_still_waiting(path, servers)), chance[rows])
            self._curves.append((rows, waited, span, curve))
            self.mean[rows] += span * (_SIMPSON @ curve)
            square[rows] += 2 * span * (_SIMPSON @ (curve * (waited + _PARTS * span)))
            chance[rows] = curve[-1]
        ending = self.mean < np.inf
        self.variance[ending] = np.maximum(square[ending] - self.mean[ending] ** 2, 0)

    def longer(self, waits: Array) -> Array:
        """After `averaged`, the chance of waiting longer than each of `waits`: rows by waits."""
        out = np.zeros((len(self.times), len(waits)))
        for rows, waited, span, curve in self._curves:
            since = waits - waited[:, None]
            place = np.clip(since / span[:, None], 0, 1) * (len(_PARTS) - 1)
            left, own = np.minimum(place.astype(int), len(_PARTS) - 2), np.arange(len(rows))[:, None]
            chance = curve[left, own] + (place - left) * (curve[left + 1, own] - curve[left, own])
            out[rows] = np.where(
                since >= -4 * np.spacing(self.times[rows] + waited)[:, None], chance, out[rows]
            )
        return out

    def _servers(self, rows: Array) -> Array:
        return self.timeline.values[self.legs[rows, PIECE].astype(int), SERVERS]

    def _two_cumulants(self, rows: Array | slice) -> tuple[Array, Array]:
        mean = self.states[rows, MEANS, :-1].sum(axis=1)
        return mean, np.maximum(self.states[rows, :MEANS, :-1].sum(axis=(1, 2)) + mean, 0)

    def _count(self, rows: Array) -> Array:
        """The first three cumulants of the number in system."""
        return np.array([*self._two_cumulants(rows), self._third[rows]])

    def _not_stuck(self, rows: Array) -> Array:
        """Drop the rows for which service has stopped for good, and give them an endless wait."""
        stopped, pieces = self.timeline.values[-1, [SERVERS, SERVICE]].min() == 0, self.legs[rows, PIECE]
        stuck = (stopped & (pieces == len(self.timeline.starts) - 1)) | (pieces > self._last_open)
        if stuck.any():
            self.mean[rows[stuck]] = self.variance[rows[stuck]] = self.latest = np.inf
        return rows[~stuck]

    def _step(self, rows: Array, distance: Array) -> Array:
        """Let the count fall by about `distance`, stopping at a change. Returns the time taken."""
        states, legs, before = self.states[rows], self.legs[rows], self._two_cumulants(rows)
        now, hazard = legs[:, NOW].copy(), legs[:, HAZARD].copy()
        span = np.maximum(now - self.times[rows], self.service / 2)
        # Until very fast phases have settled the count can seem to rise: go by the nominal outflow then.
        busy = np.minimum(self._servers(rows), before[0])
        nominal = busy / self.service + hazard * (before[0] - busy)
        outflow = np.where(legs[:, OUTFLOW] < 0, nominal, legs[:, OUTFLOW])
        falling = (outflow * span > distance) & (distance > 0)
        span[falling] = distance[falling] / outflow[falling]
        span[self._servers(rows) == 0] = np.inf
        change = np.append(self.timeline.starts, np.inf)[legs[:, PIECE].astype(int) + 1]
        legs[:, UNTIL] = np.minimum(np.nextafter(now + span, np.inf), change)
        self.advance(states, legs)
        self.states[rows], self.legs[rows] = states, legs
        self.latest, span = max(self.latest, legs[:, NOW].max(initial=0)), legs[:, NOW] - now

        # Over so short a time, the third cumulant moves as it would if service were exponential.
        (mean, variance), fading = self._two_cumulants(rows), 3 * hazard * span
        gained = fading * (before[1] + variance) / 2 + mean - before[0]
        self._third[rows] = self._third[rows] * np.exp(-fading) + gained * exprel(-fading)
        return span


def _still_waiting(cumulants: Array, servers: Array) -> Array:
    mean, variance, third = cumulants
    z = np.minimum((servers - 0.5 - mean) / np.sqrt(np.maximum(variance, 1e-24)), 1e30)
    return np.where(servers == 0, 1.0, ndtr(-score_at(z, *shape(skewness(variance, third)))))
