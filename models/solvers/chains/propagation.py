"""Moving a law along a Markov chain, within a budget of work."""

import math
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from ...errors import InputError
from ...validation import Array

Matrix = sparse.csr_array

# Work is counted in products of a sparse matrix's entries, roughly a nanosecond each.
_CALL_WORK = 8_000
BUILD_WORK = 1_000_000
_MOST_DENSE = 3000  # states

# Implicit steps: how many a span is expected to need, with how many step lengths, and the error of each.
_STEPS, _LENGTHS, _STEP_ERROR = 100, 8, 2e-11
_MOST_IMPLICIT, _MOST_FILL = 30_000, 5_000_000  # states, and entries of their band
# The Pade approximant of order 5 that damps fast rates, as a sum of residue / (z - pole).
_NUMERATOR, _DENOMINATOR = np.poly1d([1 / 20, 2 / 5, 1]), np.poly1d([-1 / 60, 3 / 20, -3 / 5, 1])
_POLES = sorted(_DENOMINATOR.roots, key=np.imag)[1:]  # the real one, and one of the pair
_RESIDUES = _NUMERATOR(_POLES) / _DENOMINATOR.deriv()(_POLES) * [1, 2]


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


def diagonal(values: Array) -> Matrix:
    index = np.arange(len(values) + 1)
    return Matrix((values.astype(float), index[:-1], index), shape=(len(values), len(values)))


def propagate(matrix: Matrix, vector: Array, span: float, budget: Budget, repeats: float = 0.0) -> Array:
    """`exp(matrix span) vector`, by the cheapest of three methods. `repeats` foresees more such spans."""
    size, rate = len(vector), max(-matrix.diagonal().min(), 1e-3 / span)
    ticks = rate * span
    terms = int(ticks + 7.5 * math.sqrt(ticks) + 8)
    sparse_work = terms * (matrix.nnz + size + _CALL_WORK)
    dense_work = (8 + math.log2(1 + ticks)) * (size**3 / 8 + _CALL_WORK) if size < _MOST_DENSE else np.inf
    work = min(sparse_work, dense_work)
    if work > 30 * BUILD_WORK and size < _MOST_IMPLICIT and size * (band := _bandwidth(matrix)) < _MOST_FILL:
        costs = BUILD_WORK + size * (1000 + 3 * band**2), 5 * _CALL_WORK + size * (60 + 6 * band)
        if (expected := _LENGTHS * costs[0] + 3 * _STEPS * costs[1]) < work:  # a long span, or fast rates
            budget.spend(BUILD_WORK, (1 + math.sqrt(repeats)) * expected)
            return _implicit(matrix, vector, span, budget, costs)
    ahead = work * (repeats if size >= _MOST_DENSE else math.sqrt(repeats))  # later spans can be longer
    budget.spend(work + BUILD_WORK + 10 * matrix.nnz, ahead)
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


def _implicit(
    matrix: Matrix, vector: Array, span: float, budget: Budget, costs: tuple[float, float]
) -> Array:
    """By steps that halve or double, each checked against two of half the length."""
    from scipy.sparse.linalg import splu

    unit = diagonal(np.ones(len(vector)))

    @lru_cache(4)
    def factors(level: int) -> list:
        budget.spend(costs[0])
        poles = _POLES[0].real, _POLES[1]
        return [splu((matrix * (span / 2**level) - pole * unit).tocsc(), "NATURAL", 0.0) for pole in poles]

    def step(origin: Array, level: int) -> Array:
        budget.spend(costs[1])
        real, pair = factors(level)
        return (_RESIDUES[0] * real.solve(origin) + _RESIDUES[1] * pair.solve(origin)).real

    level, left, rate = 0, 1, -matrix.diagonal().min()  # `left` steps of length span / 2**level
    vector = vector + 1e-200
    while left:
        whole, halves = step(vector, level), step(step(vector, level + 1), level + 1)
        error = (abs(whole - halves) / np.maximum(abs(halves), 1)).sum() / 31
        allowed = _STEP_ERROR + 1e-17 * rate * span / 2**level  # no less than rounding leaves
        if error > allowed:
            finer = max(1, int(math.log2(error / allowed) / 6))
            level, left = level + finer, left * 2**finer
            continue
        vector, left = halves + (halves - whole) / 31, left - 1
        if error < allowed / 100 and left % 2 == 0 and level:
            level, left = level - 1, left // 2
    return np.where(vector > 1e-150, vector, 0.0)


def _bandwidth(matrix: Matrix) -> int:
    """Of the moves between states. Rows and columns that only count have nothing on the diagonal."""
    moves, moving = matrix.tocoo(), matrix.diagonal() != 0
    return int(abs(moves.row - moves.col)[moving[moves.row] & moving[moves.col]].max(initial=1))
