"""Small Markov chains: where they can go, where they are at many times, and random moves."""

import numpy as np

from ..validation import Array

_CHUNK_CELLS = 500_000
_TAYLOR_TERMS = 12  # exact to rounding, for a step of an eighth of the shortest sojourn


def reachable(links: Array, sources: Array) -> Array:
    """A mask of the states that `sources` lead to along positive links, themselves included."""
    seen = sources > 0
    while ((more := seen | (seen @ (links > 0))) != seen).any():
        seen = more
    return seen


def choose(weights: Array, rows: Array, rng: np.random.Generator) -> Array:
    """For each entry of `rows`, a column drawn in proportion to that row of `weights`."""
    cumulative = np.cumsum(weights, axis=1)
    stacked = cumulative / cumulative[:, -1:] + np.arange(len(weights))[:, None]
    targets = np.minimum(rows + rng.random(len(rows)), np.nextafter(rows + 1.0, 0))
    return np.searchsorted(stacked.ravel(), targets, side="right") - rows * weights.shape[1]


def change_over(generator: Array, span: float) -> Array:
    """`exp(generator span)` less the identity, for rows that sum to zero, however short or long the span."""
    doublings = max(int(np.frexp(-generator.diagonal().min() * span)[1]) + 3, 0)
    step = change = np.ldexp(generator * span, -doublings)
    for k in range(_TAYLOR_TERMS, 1, -1):
        change = step + step @ change / k
    for _ in range(doublings):
        change = 2 * change + change @ change
        change -= np.diag(change.sum(axis=1))  # or rounding would double each time too
    return change


class Transient:
    """Evaluates `start exp(generator x)` at many `x`, to full relative accuracy far into both tails.

    Each `x` is a whole number of ticks of the fastest rate, crossed by repeated squaring, plus a remainder,
    crossed by uniformization. No digits cancel, and the scale is kept apart as a logarithm.
    """

    def __init__(self, start: Array, generator: Array) -> None:
        self.live = reachable(generator, start)
        self.start = start[self.live]
        generator = generator[np.ix_(self.live, self.live)]
        self.rate = -generator.diagonal().min()
        jump = np.eye(len(generator)) + generator / self.rate
        terms = [np.eye(len(jump))]
        for k in range(1, len(jump) + 17):
            terms.append(terms[-1] @ jump / k)
        self.terms = np.array(terms)
        change = np.zeros(jump.shape)  # exp(generator / rate) less the identity, by Horner's rule
        for k in range(25, 0, -1):
            change = generator @ (np.eye(len(jump)) + change) / (k * self.rate)
        self.deficit = -change.diagonal()

    def __call__(self, x: Array, columns: Array) -> tuple[Array, Array]:
        """`start exp(generator x) columns`, as rows of values and the logarithm of each row's factor."""
        remainder, ticks = np.modf(np.minimum(x, 2.0**62 / self.rate) * self.rate)
        ticks, tick_of = np.unique(ticks.astype(np.int64), return_inverse=True)
        vectors, log_scale = self._after(ticks)
        series = (self.terms @ columns[self.live]).reshape(len(self.terms), -1)
        values = np.empty((len(x), columns.shape[1]))
        chunk = max(1, _CHUNK_CELLS // max(series.shape))
        for first in range(0, len(x), chunk):
            part = slice(first, first + chunk)
            powers = np.ones((len(series), len(remainder[part])))
            for k in range(1, len(series)):
                np.multiply(powers[k - 1], remainder[part], out=powers[k])
            onward = (powers.T @ series).reshape(-1, len(self.start), columns.shape[1])
            values[part] = np.einsum("np,npc->nc", vectors[tick_of[part]], onward)
        return values, log_scale[tick_of] - remainder

    def _after(self, ticks: Array) -> tuple[Array, Array]:
        vectors = np.tile(self.start, (len(ticks), 1))
        log_scale = np.zeros(len(ticks))
        power, log_power, deficit = self.terms.sum(axis=0) / np.e, 0.0, self.deficit
        for bit in range(int(ticks.max(initial=0)).bit_length()):
            if log_power == 0:  # a diagonal near 1 loses a bit at each squaring; its distance from 1 does not
                np.fill_diagonal(power, np.where(deficit < 0.01, 1 - deficit, power.diagonal()))
                away = power - np.diag(power.diagonal())
                deficit = deficit * (2 - deficit) - (away * away.T).sum(axis=1)
            rows = np.flatnonzero((ticks >> bit) & 1)
            moved = vectors[rows] @ power
            totals = np.maximum(moved.sum(axis=1), 1e-300)
            vectors[rows] = moved / totals[:, None]
            log_scale[rows] += log_power + np.log(totals)
            power = power @ power
            if (largest := max(power.max(), 1e-300)) < 1e-3 or log_power != 0:
                power, log_power = power / largest, 2 * log_power + np.log(largest)
        return vectors, log_scale
