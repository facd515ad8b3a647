"""The states of the servers and waiting room as a Markov chain."""

import math
from functools import cached_property

import numpy as np
from scipy.special import comb, gammaln, xlog1py, xlogy

from ...laws.phase_type import PhaseType
from ...validation import Array
from .propagation import Matrix, TooLarge, diagonal

MOST_STATES = 2_000_000
_MOST_ENTRIES = 10_000_000


def check_states(count: float, limit: float = MOST_STATES) -> None:
    if count > limit:
        raise TooLarge(
            f"The forward equations need {count:.3g} states or more, over the limit of {limit:,.0f}; "
            'use method="simulate" or "closure", or laws with fewer phases.'
        )


def count_stations(phases: int, servers: float, most_busy: int, most_present: int) -> float:
    busy = np.arange(min(most_busy, most_present) + 1)
    return float(comb(busy + phases - 1, phases - 1) @ np.where(busy >= servers, most_present - busy + 1, 1))


def rank(served: Array) -> Array:
    """Number the ways to spread customers over phases: fewer customers, or later phases, come first."""
    totals, ranks = np.cumsum(served, axis=1), np.zeros(len(served), dtype=np.int64)
    for phase, column in enumerate(totals.T):
        ways = [math.comb(total + phase, phase + 1) for total in range(int(column.max(initial=0)) + 1)]
        ranks += np.array(ways, dtype=np.int64)[column]
    return ranks


class Stations:
    """Every row (number in each service phase, number waiting) that can occur with this many servers.

    More than `servers` can be busy, after some were due to leave.
    """

    def __init__(self, service: PhaseType, servers: float, most_busy: int, most_present: int) -> None:
        self.service, self.servers, self.most_present = service, servers, most_present
        self.most_busy = min(most_busy, most_present)
        served = np.zeros((1, 0), dtype=np.int64)
        for _ in range(service.order):
            served = _with_column(served, self.most_busy - served.sum(axis=1))
        busy = served.sum(axis=1)
        rows = _with_column(served, np.where(busy >= servers, most_present - busy, 0))
        self._ranks = len(served)
        self.rows = rows[np.argsort(self._code(rows))]
        self._codes = self._code(self.rows)
        self.present, self.waiting = self.rows.sum(axis=1), self.rows[:, -1]
        self.delayed = self.present >= servers

    def __len__(self) -> int:
        return len(self.rows)

    def settle(self, rows: Array, weights: Array | float = 1.0) -> Matrix:
        """From each of `rows` to the station reached once free servers have taken those waiting."""
        weights = np.broadcast_to(weights, len(rows))
        sources = np.flatnonzero((weights > 0) & (rows.sum(axis=1) <= self.most_present))
        settled = rows[sources]
        starting = np.clip(self.servers - settled[:, :-1].sum(axis=1), 0, settled[:, -1]).astype(np.int64)
        settled[:, -1] -= starting
        alpha, weights = self.service.alpha, weights[sources]
        *firsts, last = np.flatnonzero(alpha)
        for phase in firsts:  # a binomial share of those who have no phase yet
            check_states(float(starting.sum()), _MOST_ENTRIES)
            own, taken = _with_column(np.arange(len(settled))[:, None], starting).T
            share, settled, sources, starting = (
                alpha[phase] / alpha[phase:].sum(),
                settled[own],
                sources[own],
                starting[own] - taken,
            )
            weights = weights[own] * _binomial(taken, starting, share)
            settled[:, phase] += taken
        settled[:, last] += starting
        targets = np.searchsorted(self._codes, self._code(settled))
        return Matrix((weights, (sources, targets)), shape=(len(rows), len(self)))

    @cached_property
    def joining(self) -> Matrix:
        """Where one more customer leads; nowhere, if past the truncation."""
        return self.settle(self.rows + self._unit(-1))

    @cached_property
    def giving_up(self) -> Matrix:
        """Where one fewer waiting leads, times the number waiting."""
        return self.settle(self.rows - self._unit(-1), self.waiting.astype(float))

    @cached_property
    def serving(self) -> Matrix:
        """The generator of service."""
        generator = diagonal(self.rows[:, :-1] @ self.service.T.diagonal())
        for phase, rates in enumerate(self.service.T):
            fewer, served = self.rows - self._unit(phase), self.rows[:, phase]
            generator += self.settle(fewer, served * self.service.exit_rates[phase])
            for to in np.flatnonzero(rates > 0).tolist():
                generator += self.settle(fewer + self._unit(to), served * rates[to])
        return generator

    def _unit(self, column: int) -> Array:
        return np.eye(self.service.order + 1, dtype=np.int64)[column]

    def _code(self, rows: Array) -> Array:
        """In this order a draining queue only moves to earlier states, so its matrix is triangular."""
        return rows[:, -1] * self._ranks + rank(rows[:, :-1])


def _binomial(heads: Array, tails: Array, chance: float) -> Array:
    ways = gammaln(heads + tails + 1) - gammaln(heads + 1) - gammaln(tails + 1)
    return np.exp(ways + xlogy(heads, chance) + xlog1py(tails, -chance))


def _with_column(rows: Array, most: Array) -> Array:
    """Each row repeated, with each of 0 to its `most` appended."""
    copies = most + 1
    column = np.arange(copies.sum()) - np.repeat(np.cumsum(copies) - copies, copies)
    return np.column_stack([np.repeat(rows, copies, axis=0), column])
