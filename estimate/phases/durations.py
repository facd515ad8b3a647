"""The likelihood of exact, rounded and censored durations under a phase-type law.

The chain has a last row, which chooses the first phase, and a last column, which is the way out.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...models.compiled import compiled
from ...models.errors import InputError
from ...models.rows import add, dot, filled, load, store
from ..inputs import Floats, Ints, amount, flags, implied_tick, numbers
from .exponential import Propagation, Tape, Width
from .grid import FINE, RANGE, compress, spacing
from .search import Chain

MOST_PHASES = 50
TICK_SPLITS = 10  # a tick is integrated over 2**10 midpoints
NOTIONAL_SIZE = 100_000  # a distribution is fitted as closely as a sample of this size would allow

Nodes = tuple[Floats, Floats]  # positions and weights
NO_NODES: Nodes = (np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Durations:
    """Compressed durations, in units of `scale`. If they were rounded, that unit is the tick."""

    finished: Nodes
    censored: Nodes
    zeros: float  # the weight of finished durations that were rounded to 0
    rounded: bool
    scale: float
    raised: Nodes = NO_NODES  # finished durations too short for the grid, which holds them at its first node

    @classmethod
    def from_sample(
        cls, durations: ArrayLike, censored: ArrayLike | None, weights: ArrayLike | None, resolution: float
    ) -> "Durations":
        values = numbers("durations", durations)
        unfinished = flags("censored", censored, len(values))
        weight = np.ones(len(values)) if weights is None else numbers("weights", weights, size=len(values))
        counted = weight > 0
        done = counted & ~unfinished
        if not done.any():
            raise InputError(
                f"None of the {len(values)} durations is finished and has weight; at least one is needed."
            )
        longest = float(values.max(where=counted, initial=0))
        tick = amount("resolution", resolution)
        if not tick and (values[done] == 0).any():
            tick = implied_tick(values)
        if not longest > tick / 2:
            raise InputError("Every duration is zero, so only a finer clock could tell how long they are.")
        rounded = tick > longest / RANGE
        scale = tick if rounded else float(values @ weight / weight.sum())
        brief = done & (values > 0) & (values < longest / RANGE) & (not rounded)
        raised = values[brief] / scale, weight[brief]
        values = np.rint(values / scale) if rounded else np.maximum(values, longest / RANGE) / scale
        positive = values > 0  # to be censored at 0 says nothing
        finished, waiting = done & positive, counted & unfinished & positive
        return cls(
            compress(values[finished], weight[finished], FINE),
            compress(values[waiting], weight[waiting], FINE),
            float(weight.sum(where=done & ~positive)),
            rounded,
            scale,
            raised,
        )

    @classmethod
    def from_distribution(cls, law: Any) -> "Durations":
        """Any continuous law with `cdf`, `sf`, `ppf` and `isf`, such as a frozen scipy distribution."""
        low, high, mean = float(law.ppf(1e-9)), float(law.isf(1e-12)), float(law.mean())
        if not (hasattr(law, "pdf") and low >= 0 and 0 < mean < np.inf):
            raise InputError(
                "The distribution must be continuous, never negative and have a finite mean, "
                f"but this one starts near {low:g} with mean {mean:g}."
            )
        edges = np.geomspace(max(low, mean * 1e-9, 2 * high / RANGE), high, 20_000)
        mass = np.where(edges[1:] < mean, np.diff(law.cdf(edges)), -np.diff(law.sf(edges)))
        mass[0] += law.cdf(edges[0])
        nodes = compress(np.sqrt(edges[1:] * edges[:-1]) / mean, mass * NOTIONAL_SIZE, FINE)
        return cls(nodes, NO_NODES, 0.0, False, mean)

    def coarsened(self, bits: int) -> "Durations":
        return replace(self, finished=compress(*self.finished, bits), censored=compress(*self.censored, bits))

    @cached_property
    def events(self) -> float:
        return float(self.finished[1].sum()) + self.zeros

    @cached_property
    def size(self) -> float:
        return self.events + float(self.censored[1].sum())

    @cached_property
    def positions(self) -> Floats:
        return np.union1d(self.finished[0], self.censored[0])

    def quantiles(self, levels: Floats) -> Floats:
        """Of the values as they stand, censored or not: a guide to where phases are needed."""
        nodes, reached = self._cumulative
        return nodes[np.searchsorted(reached, levels * reached[-1])]

    @cached_property
    def _cumulative(self) -> Nodes:
        nodes = np.concatenate([[0.3], self.finished[0], self.censored[0]])  # a zero is about 0.3 of a tick
        weights = np.concatenate([[self.zeros], self.finished[1], self.censored[1]])
        rising = np.argsort(nodes)
        return nodes[rising], np.cumsum(weights[rising])

    @cached_property
    def exponential_mean(self) -> float:
        """Total time over finished durations."""
        return float(self.finished[0] @ self.finished[1] + self.censored[0] @ self.censored[1]) / self.events

    def limits(self, order: int) -> tuple[float, float]:
        """Bounds on rates: a slower phase would be an atom at infinity, and a faster one an atom at 0."""
        fastest = max(20.0, 2.0 * order) if self.rounded else 4.0 * order / self.positions[0]
        return 0.05 / max(self.positions[-1], self.exponential_mean), fastest


class TapedDurations:
    """The log-likelihood of durations that end at the states of a tape with `count` generators.

    For each state, `weights` has the share who finished there and the share censored there, and `laws` has
    the generator in force.
    """

    def __init__(self, tape: Tape, weights: Floats, laws: Ints, count: int) -> None:
        self._tape, self._weights, self._laws, self._count = tape, weights, laws, count
        self._run: Propagation | None = None

    def __call__(self, chain: Chain) -> tuple[float, Floats, Floats]:
        order, counts = chain.moves.shape[1] - 1, chain.moves.copy()
        if self._run is None or not self._run.serves(order):
            self._run = Propagation(self._tape, order, laws=self._count)
        run, start = self._run, counts[-1, :order]
        exits = np.zeros((2 * self._count, len(run.width)))
        run.forward(start, chain)
        run.slopes.fill(0.0)
        value = _read_off(
            run.width, chain.rates, counts, self._weights, self._laws, run.states, run.logs, run.slopes, exits
        )
        times = run.backward(chain.rates, counts)
        start *= run.slopes[0, 0, :order]
        return value, counts, times


class DurationLikelihood(TapedDurations):
    """The log-likelihood of `durations` on a grid of `bits`, for laws of at most `order` phases.

    Exact durations count by their density. When both ends of a duration x are rounded, it reads k ticks
    with chance 1 - |x - k|, so rounded ones count by the density averaged over that triangle.
    """

    def __init__(self, durations: Durations, bits: int, order: int) -> None:
        self.limits = durations.limits(order)
        durations = durations.coarsened(bits)
        positions = durations.positions
        if durations.rounded:
            tape = Tape(1.0, self.limits[1], bits, finest=TICK_SPLITS + 1)
            start, under_one_tick = average_over_ticks(tape)
        else:
            tape = Tape(spacing(positions[0], bits), self.limits[1], bits)
            start = under_one_tick = 0
        states = tape.through(start, positions - durations.rounded)
        weights = np.zeros((tape.states, 2))
        for column, (nodes, weight) in enumerate([durations.finished, durations.censored]):
            weights[states[np.searchsorted(positions, nodes)], column] = weight
        weights[under_one_tick, 0] += durations.zeros
        super().__init__(tape, weights / durations.size, np.zeros(tape.states, dtype=np.int64), 1)


@compiled
def _read_off(
    width: Width,
    rates: Floats,
    counts: Floats,
    weights: Floats,
    laws: Ints,
    states: Floats,
    logs: Floats,
    slopes: Floats,
    exits: Floats,
) -> float:
    """The log-likelihood. `slopes` receives its gradient, and the last column of `counts` the exits.

    `exits` is work space, all zero: a row for each law's exit rates, then one for the gradient in each.
    """
    order, count, value = counts.shape[1] - 1, len(exits) // 2, 0.0
    for law in range(count):
        for i in range(order):
            exits[law, i] = counts[law * order + i, order] * rates[law * order + i]
    for at in range(len(states)):
        state, law = load(width, states, at), laws[at]
        for censored in range(2):
            weight = weights[at, censored]
            if weight > 0.0:
                ends = filled(width, 1.0) if censored else load(width, exits, law)
                chance = dot(state, ends) + 1e-300
                value += weight * (math.log(chance) + logs[at])
                store(slopes, at, add(load(width, slopes, at), weight / chance, ends))
                if not censored:
                    store(exits, count + law, add(load(width, exits, count + law), weight / chance, state))
    for law in range(count):
        for i in range(order):
            counts[law * order + i, order] = exits[law, i] * exits[count + law, i]
    return value


def average_over_ticks(tape: Tape, law: int = 0) -> tuple[int, int]:
    """The state averaged over the triangle on (0, 2), and over the falling half-triangle on (0, 1).

    Each is built by doubling the width of the one before, along with the flat average that the second needs.
    """
    triangle = tape.add((1.0, 0, -TICK_SPLITS), law=law)
    flat = tape.add((1.0, 0, -TICK_SPLITS - 1), law=law)
    falling = tape.add((0.5, flat, None))
    for power in range(-TICK_SPLITS, 0):
        falling = tape.add((0.25, flat, None), (0.25, falling, None), (0.25, falling, power), law=law)
        flat = tape.add((0.5, flat, None), (0.5, flat, power), law=law)
        for _ in range(2):
            triangle = tape.add((0.5, triangle, None), (0.5, triangle, power), law=law)
    return triangle, falling
