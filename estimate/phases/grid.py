"""Compression of durations onto a logarithmic grid, so that a fit costs the same for any sample size.

The nodes are the floating-point numbers with only a few bits after the leading one. Neighbours then lie a
power of two apart, so one chain of squared matrices gives the matrix exponential at all of them.
"""

import numpy as np

from ..inputs import Floats, Ints

FINE = 10  # bits at which a log-likelihood is within about 1e-7 a value of the exact one
RANGE = 2.0**48  # values further below the largest than this are raised: the steps must fit in 64 bits


def cells(values: Floats, bits: int) -> tuple[Ints, Floats]:
    """For positive values, the number of the node at or below each, and the fraction of the way onward."""
    spare = 52 - bits
    raw = values.view(np.int64)
    return raw >> spare, (raw & ((1 << spare) - 1)) * 2.0**-spare


def position(numbers: Ints, bits: int) -> Floats:
    """Where the nodes with these numbers lie."""
    return (numbers << (52 - bits)).view(np.float64)


def compress(values: Floats, weights: Floats, bits: int) -> tuple[Floats, Floats]:
    """Nodes and their weights. Each value is shared between its two neighbours, which keeps the mean."""
    if not len(values):
        return values, weights
    cell, onward = cells(values, bits)
    first = cell.min()
    cell -= first
    total = np.append(np.bincount(cell, weights * (1 - onward)), 0.0)
    total[1:] += np.bincount(cell, weights * onward)
    used = np.flatnonzero(total > 0)
    return position(used + first, bits), total[used]


def spacing(value: float, bits: int) -> float:
    """The distance between nodes at `value`."""
    return 2.0 ** (np.frexp(value)[1] - 1 - bits)


def binary_steps(gaps: Floats) -> tuple[Ints, Ints]:
    """Whole numbers as sums of powers of two: the powers, in turn, and how many each number takes."""
    whole = gaps.astype("<i8")
    digits = np.unpackbits(whole.view(np.uint8), bitorder="little").view(bool)
    return np.flatnonzero(digits) % 64, np.bitwise_count(whole).astype(np.int64)
