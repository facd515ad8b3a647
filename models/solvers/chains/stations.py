"""The states of the servers and waiting room as a Markov chain, and how to move a law along a chain."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import comb, gammaln

from ...errors import InputError
from ...laws.phase_type import PhaseType
from ...validation import Array

MOST_STATES = 2_000_000
Matrix = sparse.csr_array

# Work is counted in products of a sparse matrix's entries, roughly a nanosecond each.
_CALL_WORK = 8_000
BUILD_WORK = 1_000_000


class TooLarge(InputError):
    """The forward equations would take too much memory or time."""


class Budget:
    """The work that `exact` may still do."""

    def __init__(self, work: float) -> None:
        self.left = work

    def spend(self, work: float, ahead: float = 0.0) -> None:
        """Refuse now if this work, or that foreseen after it, cannot be paid for."""
        self.left -= work
        if self.left < ahead:
            raise TooLarge(
                "The forward equations would take too long: the rates are too fast for this horizon and "
                'number of states; use method="simulate" or "auto".'
            )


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

    More than `servers` can be busy, after some were due to leave. Service always starts in the first phase.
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
        settled[:, 0] += starting
        settled[:, -1] -= starting
        targets = np.searchsorted(self._codes, self._code(settled))
        return Matrix((weights[sources], (sources, targets)), shape=(len(rows), len(self)))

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


def diagonal(values: Array) -> Matrix:
    index = np.arange(len(values) + 1)
    return Matrix((values.astype(float), index[:-1], index), shape=(len(values), len(values)))


def propagate(matrix: Matrix, vector: Array, span: float, budget: Budget, repeats: float = 0.0) -> Array:
    """`exp(matrix span) vector`, by uniformization. `repeats` foresees that many more such spans."""
    size, rate = len(vector), max(-matrix.diagonal().min(), 1e-3 / span)
    ticks = rate * span
    terms = int(ticks + 7.5 * math.sqrt(ticks) + 8)
    sparse_work = terms * (matrix.nnz + size + _CALL_WORK)
    dense_work = (8 + math.log2(1 + ticks)) * (size**3 / 8 + _CALL_WORK) if size < 3000 else np.inf
    work = min(sparse_work, dense_work)
    budget.spend(work + BUILD_WORK + 10 * matrix.nnz, repeats * work)
    if dense_work < sparse_work:  # few states but fast rates
        from scipy.linalg import expm

        return np.maximum(expm(matrix.toarray() * span) @ vector, 0)
    k = np.arange(terms + 1)
    weights = np.exp(k * math.log(ticks) - ticks - gammaln(k + 1))
    jump, total = matrix / rate + diagonal(np.ones(size)), np.zeros(size)
    vector = vector + 1e-200  # keeps far states clear of subnormal numbers, which are slow
    for weight in (weights / weights.sum()).tolist():
        if weight > 1e-18:
            total += weight * vector
        vector = jump @ vector
    return np.where(total > 1e-150, total, 0.0)


def _with_column(rows: Array, most: Array) -> Array:
    """Each row repeated, with each of 0 to its `most` appended."""
    copies = most + 1
    column = np.arange(copies.sum()) - np.repeat(np.cumsum(copies) - copies, copies)
    return np.column_stack([np.repeat(rows, copies, axis=0), column])
