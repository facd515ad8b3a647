"""Rows times the matrix exponential at many times, and the gradient of any function of them.

Scaling and squaring gives exp(Q h), exp(2 Q h), exp(4 Q h), ... A tape of products then carries the rows
from each time to the next. Nothing is ever subtracted and small numbers are rescaled, so the cost grows
only with the logarithm of the range of the data, and a heavy tail does no harm.
"""

import math
from functools import cached_property

import numpy as np

from ...models.compiled import compiled
from ...models.rows import add, add_outer, aligned, dot, filled, flushed, load, scaled, store, times, zeros
from ..inputs import Floats, Ints
from .grid import binary_steps
from .search import Chain

Width = tuple[float, ...]

WIDTH = 12  # rows are padded to a multiple of this, so that the usual orders share one compilation
HALVINGS_PER_BIT = (
    2.5  # of h, so that exp(Q h) = I + Q h errs less than the grid, whose error goes as 4**-bits
)
TINY = 1e-80
IDENTITY, FIRST = 0, 1  # places among the powers of one generator
ONWARD = -1  # as the source of a walk: wherever the one before ended
DEFICIT = 0.01  # a diagonal nearer to 1 than this would lose a bit at every squaring; its distance does not


@compiled
def _square(
    width: Width, base: float, rates: Floats, moves: Floats, powers: Floats, transposes: Floats, logs: Floats
) -> None:
    """Fill in the powers of each generator, each as the square of the one before."""
    (laws, levels), size = logs.shape, len(width)
    order, deficits = len(rates) // laws, powers[len(powers) - 1, 0]
    for law in range(laws):
        first = law * levels + FIRST
        for i in range(order):
            deficits[i] = rates[law * order + i] * base
            for j in range(order):
                powers[first, i, j] = moves[law * order + i, j] * deficits[i] if i != j else 1.0 - deficits[i]
        for level in range(FIRST, levels - 1):
            power, log, largest = np.uint64(law * levels + level), logs[law, level], 0.0
            for i in range(order):
                at, returns = np.int64(power) * size + i, 0.0
                store(powers, at + size, flushed(times(load(width, powers, at), powers, power)))
                for k in range(size):
                    transposes[power, i, k] = back = powers[power, k, i]
                    returns += powers[power, i, k] * back if k != i else 0.0
                deficits[i], square = deficits[i] * (2.0 - deficits[i]) - returns, power + np.uint64(1)
                if deficits[i] < DEFICIT and log == 0.0:
                    powers[square, i, i] = 1.0 - deficits[i]
                largest = powers[square, i, i] if powers[square, i, i] > largest else largest
            logs[law, level + 1] = 2.0 * log
            if largest < TINY and largest > 0.0:
                logs[law, level + 1] += math.log(largest)
                for at in range((law * levels + level + 1) * size, (law * levels + level + 2) * size):
                    store(powers, at, scaled(load(width, powers, at), 1.0 / largest))


@compiled
def _play(
    width: Width,
    tape: Ints,
    shares: Floats,
    powers: Floats,
    power_logs: Floats,
    states: Floats,
    logs: Floats,
    factors: Floats,
) -> None:
    """For each (target, source, power) on the tape, add share * source @ power to target.

    A state that grows tiny is rescaled, so `factors` receives the shares as they were in fact applied.
    """
    rows, last = states.shape[1], 0
    for step in range(len(tape)):
        target, source, power = tape[step, 0], tape[step, 1], tape[step, 2]
        log, factor, total, fresh = logs[source] + power_logs[power], shares[step], 0.0, target != last
        if fresh:
            logs[target], last = log, target
        elif log != logs[target]:
            factor *= math.exp(log - logs[target])
        for i in range(rows):
            row = load(width, states, source * rows + i)
            row = scaled(row if power == IDENTITY else times(row, powers, power), factor)
            row = row if fresh else add(row, 1.0, load(width, states, target * rows + i))
            store(states, target * rows + i, flushed(row))
            total += dot(row, filled(width, 1.0))
        if total < 1e-30 and total > 0.0 and shares[step] == 1.0:
            logs[target] += math.log(total)
            factor /= total
            for at in range(target * rows, target * rows + rows):
                store(states, at, scaled(load(width, states, at), factor))
        factors[step] = factor


@compiled
def _play_back(
    width: Width,
    base: float,
    tape: Ints,
    factors: Floats,
    rates: Floats,
    transposes: Floats,
    logs: Floats,
    states: Floats,
    slopes: Floats,
    found: Floats,
    counts: Floats,
    spent: Floats,
) -> None:
    """Pass the gradient in the states back along the tape to the powers (`found`), and down to the first."""
    (laws, levels), size, rows = logs.shape, len(width), states.shape[1]
    order = len(rates) // laws
    for step in range(len(tape) - 1, -1, -1):
        target, source, power = tape[step, 0] * rows, tape[step, 1] * rows, tape[step, 2]
        for i in range(rows):
            pull = scaled(load(width, slopes, target + i), factors[step])
            if power != IDENTITY:
                add_outer(found, power, load(width, states, source + i), pull)
                pull = times(pull, transposes, power)
            store(slopes, source + i, flushed(add(load(width, slopes, source + i), 1.0, pull)))
    for law in range(laws):
        for level in range(levels - 2, FIRST, -1):
            power = law * levels + level - 1
            factor = math.exp(2.0 * logs[law, level - 1] - logs[law, level])
            for at in range(power * size, power * size + order):
                left = times(load(width, found, at + size), transposes, power)
                right = times(load(width, transposes, at), found, power + 1)
                store(found, at, add(load(width, found, at), factor, add(left, 1.0, right)))
        for i in range(order):
            phase, first = law * order + i, law * levels + FIRST
            spent[phase] = found[first, i, i] * base
            for j in range(order):
                counts[phase, j] *= rates[phase] * found[first, i, j] * base


class Tape:
    """A list of products that starts from state 0. Power `p` stands for exp(Q * 2**p).

    There may be several generators Q, numbered by `law`.
    """

    def __init__(self, unit: float, fastest: float, bits: int, finest: int = 0) -> None:
        """Walks go in multiples of `unit`, a power of two, and `add` may ask for powers down to `-finest`.

        `fastest` bounds the rates in Q, and `bits` is the grid's.
        """
        self._unit = round(math.log2(unit))
        depth = max(finest, -self._unit, math.ceil(HALVINGS_PER_BIT * bits + math.log2(fastest)))
        self.base = 2.0**-depth
        self.states = 1
        self._offset = FIRST + depth
        self._steps, self._shares = [np.zeros((0, 4), dtype=np.int64)], [np.zeros(0)]

    def add(self, *terms: tuple[float, int, int | None], law: int = 0) -> int:
        """A new state: the sum of share * state @ power over `terms`, with None for no power."""
        steps = [(self.states, at, IDENTITY if p is None else p + self._offset, law) for _, at, p in terms]
        self._extend(np.array(steps), np.array([share for share, _, _ in terms]), 1)
        return self.states - 1

    def walk(self, sources: Ints, spans: Floats, laws: Ints | int = 0) -> Ints:
        """New states, each a span of time on from a source, which may be `ONWARD`."""
        powers, taken = binary_steps(spans / 2.0**self._unit)
        # A walk from another state begins with a copy of it, so that it ends in a new one however short.
        copies = sources != ONWARD
        firsts = np.cumsum(taken) - taken
        powers = np.insert(powers + self._unit + self._offset, firsts[copies], IDENTITY)
        taken, targets = taken + copies, self.states + np.arange(len(powers))
        ends, origins = np.cumsum(taken), targets - 1
        origins[(ends - taken)[copies]] = sources[copies]
        steps = np.column_stack([targets, origins, powers, np.repeat(laws + 0 * taken, taken)])
        self._extend(steps, np.ones(len(steps)), len(steps))
        return targets[ends - 1]

    def through(self, state: int, times: Floats) -> Ints:
        """The states at rising `times` after `state`."""
        return self.walk(np.append(state, np.full(len(times) - 1, ONWARD)), np.diff(times, prepend=0.0))

    def between(self, states: Ints, powers: Ints, onward: Floats) -> slice:
        """New states, each the share `onward` of the way from one of `states` to its product with a power."""
        targets = self.states + np.arange(len(states))
        sides = [np.broadcast_arrays(targets, states, p, 0) for p in (IDENTITY, powers + self._offset)]
        shares = np.column_stack([1 - onward, onward]).ravel()
        self._extend(np.array(sides).transpose(2, 0, 1).reshape(-1, 4), shares, len(states))
        return slice(self.states - len(states), self.states)

    def _extend(self, steps: Ints, shares: Floats, states: int) -> None:
        self._steps.append(steps)
        self._shares.append(shares)
        self.states += states

    @cached_property
    def finished(self) -> tuple[Ints, Floats, int]:
        """The steps as (target, source, power), their shares, and the number of powers of each generator."""
        steps = np.concatenate(self._steps)
        levels = int(steps[:, 2].max(initial=FIRST)) + 2  # a power is transposed as it is squared
        steps[:, 2] += levels * steps[:, 3] * (steps[:, 2] != IDENTITY)
        return steps[:, :3].astype(np.uint32), np.concatenate(self._shares), levels


class Propagation:
    """Work space for a tape that carries `rows` rows under `laws` generators of `order` phases.

    The true value of state `s` is `states[s] * exp(logs[s])`. States are padded with zeros to the length of
    `width`, and so are `slopes`, which the caller overwrites with a gradient in them.
    """

    def __init__(self, tape: Tape, order: int, rows: int = 1, laws: int = 1) -> None:
        self._steps, self._shares, levels = tape.finished
        self.order, self.width, self._base = order, zeros(order, WIDTH), tape.base
        size = len(self.width)
        # The last matrix is work space for the deficits.
        self._powers, self._transposes, self._found = aligned(3, laws * levels + 1, size, size)
        self.states, self.slopes = aligned(2, tape.states, rows, size)
        self.logs, self._power_logs = np.zeros(tape.states), np.zeros((laws, levels))
        self._factors, self._start = np.zeros(len(self._steps)), self.states[0, :, :order]

    def serves(self, order: int) -> bool:
        """Make ready for generators of another order, if they are padded to the same width."""
        if order != self.order:
            if zeros(order, WIDTH) != self.width:
                return False
            self._powers[...] = self._transposes[...] = self.states[0] = 0.0
            self.order, self._start = order, self.states[0, :, :order]
        return True

    def forward(self, start: Floats, chain: Chain) -> None:
        """Fill in the states from the rows `start`. The chain has the phases of each generator in turn."""
        self._start[...] = start
        width, powers, logs = self.width, self._powers, self._power_logs
        _square(width, self._base, chain.rates, chain.moves, powers, self._transposes, logs)
        _play(width, self._steps, self._shares, powers, logs.ravel(), self.states, self.logs, self._factors)

    def backward(self, rates: Floats, counts: Floats) -> Floats:
        """The expected time in each phase, given `slopes`, whose first becomes the gradient in `start`.

        `counts` come in as the chain's moves. Those between phases leave as expected counts.
        """
        self._found.fill(0.0)
        spent, tape = np.empty(len(rates)), (self.width, self._base, self._steps, self._factors)
        played = self._transposes, self._power_logs, self.states, self.slopes
        _play_back(*tape, rates, *played, self._found, counts, spent)
        return spent
