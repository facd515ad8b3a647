"""The exact solution of linear equations for a symmetric tensor of order 2 or 3.

The equations are `X' = sym(A X + P)`, where `A` acts on the first index and `sym` adds up the ways to choose
which index comes first. They are solved by scaling and squaring, so fast rates cost only their logarithm.
A tensor is stored as a matrix whose columns are its last index.
"""

import numpy as np

from ...compiled import allocating, compiled
from ...validation import Array

_TAYLOR_TERMS = 6


@compiled
def blend(out: Array, a: float, first: Array, b: float, second: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = a * first[i, j] + b * second[i, j]


@compiled
def _symmetrise(out: Array, source: Array, order: int | np.int64) -> None:
    """For a `source` that is already symmetric in all but its first index."""
    size = out.shape[1]
    for i in range(size):
        for j in range(size):
            if order == 2:
                out[i, j] = source[i, j] + source[j, i]
                continue
            for k in range(j + 1 if j <= i else 0):
                value = source[i * size + j, k] + source[j * size + i, k] + source[k * size + i, j]
                out[i * size + j, k] = out[j * size + i, k] = out[k * size + i, j] = value
                out[i * size + k, j] = out[j * size + k, i] = out[k * size + j, i] = value


@allocating
def flow(order: int | np.int64, A: Array, P: Array, X: Array, step: float, reach: float, out: Array) -> None:
    """Put in `out` what `X` becomes after `step`. The series covers `reach` over the fastest rate.

    Any rows of `X` and `out` beyond those of `P` are left alone.
    """
    size, rows = len(A), len(P)
    fastest, doublings = 0.0, 0
    for i in range(size):
        fastest = max(fastest, abs(A[i, i]))
    while step * fastest > reach:
        step, doublings = step / 2, doublings + 1
    squares, tensors = np.empty((3, size, size)), np.empty((3, rows, size))
    change, power, square = squares[0], squares[1], squares[2]
    gained, one, other = tensors[0], tensors[1], tensors[2]
    wide = tensors.reshape((3, size, rows))
    wide_one, wide_other = wide[1], wide[2]

    # Horner's rule for what `P` adds, and for exp(A step) less the identity, in which slow rates keep
    # their digits.
    blend(one, step, P, 0.0, P)
    blend(change, step / (_TAYLOR_TERMS + 1), A, 0.0, A)
    for k in range(_TAYLOR_TERMS, 0, -1):
        np.dot(A, change, square)
        blend(change, step / k, A, step / k, square)
        if k > 1:
            _symmetrise(gained, one, order)
            np.dot(A, gained.T, wide_one)
            blend(one, step, P, step / k, one)
    _symmetrise(gained, one, order)

    for level in range(doublings + 1):
        blend(power, 1.0, change, 0.0, change)
        for i in range(size):
            power[i, i] += 1
        # Each product acts on the last index and moves it to the front.
        np.dot(power, (gained if level < doublings else X[:rows]).T, wide_one)
        np.dot(power, one.T, wide_other)
        if order == 3:
            np.dot(power, other.T, wide_one)
        blend(gained, 1.0, gained, 1.0, one if order == 3 else other)
        if level < doublings:
            np.dot(change, change, square)
            blend(change, 2.0, change, 1.0, square)
    blend(one, 1 / order, gained, 0.0, gained)
    _symmetrise(out, one, order)  # rounding must not build up in a part that the equations do not damp
