"""The likelihood of successive gaps under a stationary Markovian arrival process.

The chain has a column for each silent move to a phase, then one for each move that brings an arrival.
"""

import math

import numpy as np

from ...models import MAP
from ...models.compiled import compiled
from ..inputs import Floats, Ints
from .exponential import Propagation, Tape
from .grid import binary_steps, cells, position, spacing
from .search import Chain


def matrices(chain: Chain) -> tuple[Floats, Floats]:
    """D0 and D1."""
    flows = chain.moves * chain.rates[:, None]
    return flows[:, : chain.order] - np.diag(chain.rates), flows[:, chain.order :]


def as_chain(process: MAP) -> Chain:
    rates = -process.D0.diagonal()
    return Chain(rates, np.hstack([process.D0 + np.diag(rates), process.D1]) / rates[:, None])


class GapLikelihood:
    """Positive gaps, each replaced by the mean of its cell on a grid of `bits`: one matrix serves a cell."""

    def __init__(self, gaps: Floats, bits: int, limits: tuple[float, float]) -> None:
        self.limits = limits
        cell, onward = cells(gaps, bits)
        first = cell.min()
        sizes = np.bincount(cell - first)
        used = np.flatnonzero(sizes)
        self.kinds = (np.cumsum(sizes > 0) - 1)[cell - first]
        self._onward = np.bincount(self.kinds, onward) / sizes[used]
        self._sizes = sizes[used]
        nodes = np.union1d(used, used + 1)
        positions = position(nodes + first, bits)
        unit = spacing(positions[0], bits)
        self._tape = Tape(unit, limits[1])
        powers, taken = binary_steps(positions / unit)
        states = self._tape.walk(0, powers)[taken]
        self._below, self._above = (states[np.searchsorted(nodes, side)] for side in (used, used + 1))
        self._path = np.zeros((0, 0))

    def silences(self, D0: Floats) -> tuple[Floats, float, Propagation, Floats]:
        """exp(D0 x) for each cell, rescaled; the logarithm of all the scales; and what the gradient needs."""
        run = Propagation(self._tape, np.eye(len(D0)), D0, not np.tril(D0, -1).any())
        logs = run.logs[self._below]
        shares = np.array([1 - self._onward, self._onward * np.exp(run.logs[self._above] - logs)])[
            ..., None, None
        ]
        silent = shares[0] * run.states[self._below] + shares[1] * run.states[self._above]
        return silent, float(self._sizes @ logs), run, shares

    def __call__(self, chain: Chain) -> tuple[float, Floats, Floats]:
        D0, D1 = matrices(chain)
        order, size = chain.order, len(self.kinds)
        try:
            sojourns = np.linalg.inv(-D0)
            embedded = sojourns @ D1  # the chain of phases just after arrivals
            fundamental = np.linalg.inv(np.eye(order) - embedded + 1 / order)
        except np.linalg.LinAlgError:  # the phases have fallen apart into separate chains
            return -math.inf, chain.moves, 1 / chain.rates
        start = np.maximum(fundamental.mean(axis=0), 0)
        silent, log_scale, run, shares = self.silences(D0)
        if self._path.shape[1] != order + 1:
            self._path = np.empty((size + 1, order + 1))
        steps = (silent.reshape(-1, order) @ D1).reshape(silent.shape)
        step_slopes = np.zeros(steps.shape)
        value = forward_backward(tuple(start), steps, self.kinds, self._path, step_slopes)
        flat = step_slopes.reshape(-1, order)
        silent_slopes = (flat @ D1.T).reshape(steps.shape)
        slopes = np.zeros(run.states.shape)
        slopes[self._below] = shares[0] * silent_slopes
        slopes[self._above] += shares[1] * silent_slopes
        # The start is stationary, so it too moves with the rates. A constant added to `pull` changes no
        # gradient, and this one keeps the counts positive.
        pull = fundamental @ self._path[0, :order]
        pull, before = pull - pull.min(), (start @ sojourns)[:, None]
        D0_slope = (run.gradient(slopes)[1] + before * (embedded @ pull)) / size
        D1_slope = (silent.reshape(-1, order).T @ flat + before * pull) / size
        counts = chain.moves * chain.rates[:, None] * np.hstack([D0_slope, D1_slope])
        return (value + log_scale) / size, counts, D0_slope.diagonal()


@compiled
def forward_backward(
    start: tuple[float, ...], steps: Floats, kinds: Ints, path: Floats, slopes: Floats
) -> float:
    """The log-likelihood of a hidden chain whose step `n` is the matrix `steps[kinds[n]]`.

    `slopes` receives the gradient in `steps`. `path` is work space: a row more than there are steps, and a
    column more than there are phases, for the scale. `start` is a tuple so that each order is compiled on its
    own, with the loops over phases unrolled.
    """
    order, size, one = len(start), np.uint64(len(kinds)), np.uint64(1)
    for j in range(order):
        path[0, j] = start[j]
    value = 0.0
    for n in range(size):
        kind, total = np.uint64(kinds[n]), 0.0
        for j in range(order):
            reach = 0.0
            for i in range(order):
                reach += path[n, i] * steps[kind, i, j]
            path[n + one, j] = reach
            total += reach
        path[n, order] = 1.0
        if not 1e-40 < total < 1e40 or n + one == size:  # a logarithm at every step would double the cost
            value += math.log(total)
            path[n, order] = total
            for j in range(order):
                path[n + one, j] /= total
    # Going back, each row is overwritten by the chance of what follows, given the phase.
    for j in range(order):
        path[size, j] = 1.0
    for back in range(size):
        n = size - one - back
        kind = np.uint64(kinds[n])
        if path[n, order] != 1.0:
            for j in range(order):
                path[n + one, j] /= path[n, order]
        for i in range(order):
            before, reach = path[n, i], 0.0
            for j in range(order):
                after = path[n + one, j]
                reach += steps[kind, i, j] * after
                slopes[kind, i, j] += before * after
            path[n, i] = reach
    return value
