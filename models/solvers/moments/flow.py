"""The exact solution of linear equations for a symmetric tensor of order 2 or 3.

The equations are `X' = sym(A X + P)`, where `A` acts on the first index and `sym` adds up the ways to choose
which index comes first. They are solved by scaling and squaring, so fast rates cost only their logarithm.
A tensor is given as a matrix whose columns are its last index.

Matrices this small take a call to BLAS longer than their arithmetic. So the work is done in a flat `space`,
where rows are padded to whole vectors, and their number to whole tiles.
"""

import numpy as np

from ...compiled import compiled
from ...rows import add, aligned, filled, load, scaled, store
from ...validation import Array, Index

Shape = tuple[Index, Index, Index, Index]  # the size; a matrix's padded rows and columns; a tensor's matrices

_TAYLOR_TERMS = 6
_LANES, _TILE = 16, 4  # so many sums keep the processor's adders busy, and fit in its registers
_WIDTH = (0.0,) * _LANES
_PARTS = 7  # of a space, each large enough for a tensor


def space_for(order: int, size: int) -> Array:
    """What `flow` works in."""
    return aligned(_PARTS, size ** (order - 2) * (size + -size % _TILE) * (size + -size % _LANES))


@compiled
def blend(out: Array, a: float, first: Array, b: float, second: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = a * first[i, j] + b * second[i, j]


@compiled
def _multiply(
    shape: Shape,
    out: Array,
    a: float,
    left: Array,
    steps: tuple[Index, Index],
    right: Array,
    b: float,
    extra: Array,
) -> None:
    """`out[j, i] = a * sum(left[k, j, i] * right[k]) + b * extra[j, i]`. `steps` are those of `k` and `i`."""
    size, height, width, slabs = shape
    vectors, down = width // _LANES, np.uint64(steps[1])
    for vector in range(vectors):
        for j in range(slabs):
            for i in range(0, height, _TILE):
                first = second = third = fourth = filled(_WIDTH, 0.0)
                for k in range(size):
                    row = load(_WIDTH, right, k * vectors + vector)
                    at = np.uint64(k * steps[0] + j * width + i * steps[1])
                    first, second = add(first, left[at], row), add(second, left[at + down], row)
                    at += down + down
                    third, fourth = add(third, left[at], row), add(fourth, left[at + down], row)
                place = (j * height + i) * vectors + vector
                for total in (first, second, third, fourth):
                    store(out, place, add(scaled(total, a), b, load(_WIDTH, extra, place)))
                    place += vectors


@compiled
def _symmetrise(
    shape: Shape, cubic: bool, out: Array, a: float, tensor: Array, b: float, extra: Array
) -> None:
    """`out = a * sym(tensor) + b * extra`, where `tensor` is symmetric in all but its first or last index."""
    size, height, width, _ = shape
    slab = height * width
    for i in range(size):
        for j in range(i + 1):
            if not cubic:
                ij, ji = np.uint64(i * width + j), np.uint64(j * width + i)
                out[ij] = out[ji] = a * (tensor[ij] + tensor[ji]) + b * extra[ij]
                continue
            for k in range(j + 1):
                ijk, jik = np.uint64(i * slab + j * width + k), np.uint64(j * slab + i * width + k)
                jki, kji = np.uint64(j * slab + k * width + i), np.uint64(k * slab + j * width + i)
                kij, ikj = np.uint64(k * slab + i * width + j), np.uint64(i * slab + k * width + j)
                value = a * (tensor[ijk] + tensor[jki] + tensor[kij]) + b * extra[ijk]
                out[ijk] = out[jik] = out[jki] = out[kji] = out[kij] = out[ikj] = value


@compiled
def _copy(shape: Shape, flat: Array, tensor: Array, inward: np.bool_) -> None:
    size, height, width, slabs = shape
    for i in range(slabs):
        for j in range(size):
            for k in range(size):
                at = np.uint64((i * height + j) * width + k)
                if inward:
                    flat[at] = tensor[i * size + j, k]
                else:
                    tensor[i * size + j, k] = flat[at]


@compiled
def flow(
    order: Index, space: Array, A: Array, P: Array, X: Array, step: float, reach: float, out: Array
) -> None:
    """Put in `out` what `X` becomes after `step`. The series covers `reach` over the fastest rate.

    Any rows of `X` and `out` beyond those of `P` are left alone, as are any further coordinates of `A`.
    """
    size = P.shape[1]
    height, width, cubic = size + -size % _TILE, size + -size % _LANES, order == 3
    tensor, matrix = (size, height, width, len(P) // size), (size, height, width, np.int64(1))
    # Each product of a tensor acts on its first index and moves it to the back, so matrices are transposed.
    turn, plain = (height * width if cubic else width, np.int64(1)), (np.int64(1), width)
    rates, change, power, source, gained = space[0], space[1], space[2], space[3], space[4]
    one, other = space[5], space[6]
    fastest, doublings = 0.0, 0
    for i in range(size):
        fastest = max(fastest, abs(A[i, i]))
    while step * fastest > reach:
        step, doublings = step / 2, doublings + 1
    for i in range(size):
        for j in range(size):
            rates[np.uint64(j * width + i)] = step * A[i, j]
            change[np.uint64(j * width + i)] = step * A[i, j] / (_TAYLOR_TERMS + 1)

    # Horner's rule for what `P` adds, and for exp(A step) less the identity, in which slow rates keep
    # their digits.
    _copy(tensor, one, P, np.bool_(True))
    _symmetrise(tensor, cubic, source, step, one, 0.0, one)
    for k in range(_TAYLOR_TERMS, 0, -1):
        _multiply(matrix, power, 1 / k, change, plain, rates, 1 / k, rates)
        change, power = power, change
        if k > 1:
            _multiply(tensor, one, 1.0, source if k == _TAYLOR_TERMS else gained, turn, rates, 0.0, source)
            _symmetrise(tensor, cubic, gained, 1 / k, one, 1.0, source)

    _copy(tensor, source, X, np.bool_(True))
    for level in range(doublings + 1):
        for vector in range(size * width // _LANES):
            store(power, vector, load(_WIDTH, change, vector))
        for i in range(size):
            power[np.uint64(i * width + i)] += 1
        _multiply(tensor, one, 1.0, gained if level < doublings else source, turn, power, 0.0, source)
        if cubic:
            _multiply(tensor, other, 1.0, one, turn, power, 0.0, source)
        _multiply(tensor, gained, 1.0, other if cubic else one, turn, power, 1.0, gained)
        if level < doublings:
            _multiply(matrix, power, 1.0, change, plain, change, 2.0, change)
            change, power = power, change
    # Rounding must not build up in a part that the equations do not damp.
    _symmetrise(tensor, cubic, one, 1 / order, gained, 0.0, gained)
    _copy(tensor, one, out, np.bool_(False))
