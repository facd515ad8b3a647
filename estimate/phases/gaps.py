"""The likelihood of successive gaps under a stationary Markovian arrival process.

The chain has a column for each silent move to a phase, then one for each move that brings an arrival.
"""

import math

import numpy as np

from ...models import MAP
from ...models.compiled import compiled
from ...models.rows import add_outer, aligned, dot, filled, flushed, load, scaled, store, times, zeros
from ..inputs import Floats, Ints
from .durations import MOST_PHASES
from .exponential import Propagation, Tape, Width
from .grid import cells, position, spacing
from .search import Chain

WIDTH = 4  # of the rows in the pass over the gaps: the orders that BIC tries share one compilation
SPAN = 1e40  # how far from 1 a recursion strays before it is rescaled: a logarithm at every step is costly
IDENTITY = np.eye(MOST_PHASES + WIDTH)


def matrices(chain: Chain) -> tuple[Floats, Floats]:
    """D0 and D1."""
    flows = chain.moves * chain.rates[:, None]
    return flows[:, : chain.order] - np.diag(chain.rates), flows[:, chain.order :]


def as_chain(process: MAP) -> Chain:
    rates = -process.D0.diagonal()
    return Chain(rates, np.hstack([process.D0 + np.diag(rates), process.D1]) / rates[:, None])


def embedded_chain(chain: Chain) -> tuple[Floats, Floats, Floats, Floats]:
    """Of the phase just after an arrival: its stationary law, the time in each phase until the next arrival,
    its transition matrix, and a fundamental matrix."""
    order, identity = chain.order, IDENTITY[: chain.order, : chain.order]
    visits = np.linalg.inv(identity - chain.moves[:, :order])
    embedded = visits.dot(chain.moves[:, order:])
    fundamental = np.linalg.inv(identity - embedded + 1 / order)
    return np.maximum(fundamental.sum(axis=0) / order, 0), visits / chain.rates, embedded, fundamental


class GapLikelihood:
    """Positive gaps, each replaced by the mean of its cell on a grid of `bits`: one matrix serves a cell.

    Gaps that were `spliced` from several stretches have no one start, so they begin in any phase.
    """

    def __init__(self, gaps: Floats, bits: int, limits: tuple[float, float], spliced: bool = False) -> None:
        self.limits, self.spliced = limits, spliced
        cell, onward = cells(gaps, bits)
        first = cell.min()
        sizes = np.bincount(cell - first)
        used = np.flatnonzero(sizes)
        self.kinds = (np.cumsum(sizes > 0) - 1)[cell - first]
        self._sizes = sizes[used]
        below, above = position(used + first, bits), position(used + first + 1, bits)
        self._tape = Tape(spacing(below[0], bits), limits[1], bits)
        self._cells = self._tape.between(
            self._tape.through(0, below),
            np.rint(np.log2(above - below)).astype(np.int64),
            np.bincount(self.kinds, onward) / self._sizes,
        )
        self._hidden = HiddenChain(self.kinds)
        self._run: Propagation | None = None

    def silences(self, chain: Chain) -> tuple[Floats, float, Propagation]:
        """exp(D0 x) for each cell, rescaled and padded; the logarithm of all the scales; and their source."""
        order, width = chain.order, len(zeros(chain.order, WIDTH))
        if self._run is None or self._run.order != order:
            self._run = Propagation(self._tape, order, rows=width)
        self._run.forward(IDENTITY[:width, :order], chain)
        return self._run.states[self._cells], float(self._sizes.dot(self._run.logs[self._cells])), self._run

    def total(self, chain: Chain) -> float:
        """The log-likelihood of all the gaps, with no gradient."""
        silent, log_scale, _ = self.silences(chain)
        steps = np.zeros((len(silent), silent.shape[1], silent.shape[1]))
        steps[..., : chain.order] = silent[..., : chain.order] @ matrices(chain)[1]
        return self._hidden(embedded_chain(chain)[0], steps)[0] + log_scale

    def __call__(self, chain: Chain) -> tuple[float, Floats, Floats]:
        size = len(self.kinds)
        if self.spliced:
            value, counts, spent, _ = self._from(np.full(chain.order, 1 / chain.order), chain)
            return value / size, counts / size, spent / size
        try:
            start, sojourns, embedded, fundamental = embedded_chain(chain)
        except np.linalg.LinAlgError:  # the phases have fallen apart into separate chains
            return -math.inf, chain.moves, 1 / chain.rates
        value, counts, spent, start_slope = self._from(start, chain)
        # The start is stationary, so it too moves with the rates. A constant added to `pull` changes no
        # gradient, and this one keeps the counts positive.
        pull = fundamental.dot(start_slope)
        pull -= pull.min()
        slopes = start.dot(sojourns)[:, None] * np.concatenate([embedded.dot(pull), pull])
        counts += chain.moves * chain.rates[:, None] * slopes
        return value / size, counts / size, (spent + slopes.diagonal()) / size

    def _from(self, start: Floats, chain: Chain) -> tuple[float, Floats, Floats, Floats]:
        """The log-likelihood, counts and times from the phases in `start`, and the gradient in that."""
        silent, log_scale, run = self.silences(chain)
        (cells, width, padded), order, counts = silent.shape, len(start), chain.moves.copy()
        silent, arriving, D1 = silent.reshape(-1, padded), counts[:, order:], np.zeros((padded, width))
        arriving *= chain.rates[:, None]
        D1[:order, :order] = arriving
        value, start_slope, step_slopes = self._hidden(start, silent.dot(D1).reshape(cells, width, width))
        step_slopes = step_slopes.reshape(-1, width)
        run.slopes[: self._cells.start] = 0.0
        step_slopes.dot(D1.T, out=run.slopes[self._cells].reshape(-1, padded))
        arriving *= silent.T.dot(step_slopes)[:order, :order]
        return value + log_scale, counts, run.backward(chain.rates, counts), start_slope


class HiddenChain:
    """A hidden chain whose step `n` is the matrix `steps[kinds[n]]`, padded to a multiple of `WIDTH`."""

    def __init__(self, kinds: Ints) -> None:
        self._kinds, self._path, self._matrices = kinds.astype(np.uint32), aligned(0), aligned(0)

    def __call__(self, start: Floats, steps: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, and its gradients in `start` and in `steps`, which the next call overwrites."""
        order, width = len(start), zeros(len(start), WIDTH)
        if self._matrices.shape[1:] != steps.shape:
            self._path, self._matrices = aligned(len(self._kinds) + 1, len(width)), aligned(3, *steps.shape)
        first, (forward, backward, slopes) = self._path[0], self._matrices
        first[:order], first[order:] = start, 0.0
        forward[...], backward[...], slopes[...] = steps, steps.swapaxes(1, 2), 0.0
        value = _forward_backward(width, forward, backward, self._kinds, self._path, slopes)
        return value, first[:order] / first[:order].dot(start), slopes


@compiled
def _forward_backward(
    width: Width, steps: Floats, transposes: Floats, kinds: Ints, path: Floats, slopes: Floats
) -> float:
    """`path[0]` comes in as the start, and leaves in proportion to the likelihood from each phase.

    Each step of a recursion waits for the last, so the forward and the backward one run side by side. Until
    they cross, each leaves its trail in `path`. After that, each meets the other's and adds to `slopes`.
    """
    size, ones = len(kinds), filled(width, 1.0)
    past, future, value = load(width, path, 0), ones, 0.0
    for n in range(size):
        back = size - 1 - n
        ahead, behind = kinds[n], kinds[np.uint64(back)]
        onward, earlier = times(past, steps, ahead), times(future, transposes, behind)
        if n <= back:
            store(path, n, past)
            store(path, back + 1, future)
        else:
            met = load(width, path, back)
            add_outer(slopes, behind, met, scaled(future, 1.0 / dot(met, earlier)))
        if n >= back:
            met = load(width, path, n + 1)
            add_outer(slopes, ahead, past, scaled(met, 1.0 / dot(onward, met)))
        past, future, total, rest = onward, earlier, dot(onward, ones), dot(earlier, ones)
        if not (1 / SPAN < total < SPAN and 1 / SPAN < rest < SPAN):
            past, future = flushed(scaled(past, 1.0 / total)), flushed(scaled(future, 1.0 / rest))
            value += math.log(total)
    store(path, 0, future)
    return value + math.log(dot(past, ones))
