"""Rows times the matrix exponential at many times, and the gradient of any function of them.

Scaling and squaring gives exp(Q h), exp(2 Q h), exp(4 Q h), ... A tape of products then carries the rows
from each time to the next. Nothing is ever subtracted and small numbers are rescaled, so the cost grows
only with the logarithm of the range of the data, and a heavy tail does no harm.
"""

import math

import numpy as np

from ...models.compiled import compiled
from ..inputs import Floats, Ints

PRECISION = 24  # exp(Q h) is taken as I + Q h once h is this many halvings below the fastest phase's mean
TINY = 1e-80
IDENTITY, FIRST = 0, 1  # places in the array of powers


@compiled
def _square(powers: Floats, logs: Floats, deficit: Floats, upper: bool) -> None:
    """Fill in each power as the square of the one before. `deficit` is 1 less the first's diagonal."""
    order = powers.shape[1]
    for level in range(FIRST + 1, len(powers)):
        largest = 0.0
        for i in range(order):
            returns = 0.0
            for k in range(i if upper else 0, order):
                left = powers[level - 1, i, k]
                if left != 0.0:
                    if k != i:
                        returns += left * powers[level - 1, k, i]
                    for j in range(np.uint64(k if upper else 0), np.uint64(order)):
                        powers[level, i, j] += left * powers[level - 1, k, j]
            # A diagonal near 1 would lose a bit at every squaring; its distance from 1 does not.
            deficit[i] = deficit[i] * (2.0 - deficit[i]) - returns
            if deficit[i] < 0.01 and logs[level - 1] == 0.0:
                powers[level, i, i] = 1.0 - deficit[i]
            if powers[level, i, i] > largest:
                largest = powers[level, i, i]
        logs[level] = 2.0 * logs[level - 1]
        shrunk = largest < TINY and largest > 0.0
        if shrunk:
            logs[level] += math.log(largest)
        for i in range(order):
            for j in range(order):
                if shrunk:
                    powers[level, i, j] /= largest
                if powers[level, i, j] < 1e-150:  # its square would be subnormal, and slow
                    powers[level, i, j] = 0.0


@compiled
def _square_back(powers: Floats, logs: Floats, slopes: Floats, upper: bool) -> None:
    """Pass the gradient with respect to each power down to the first."""
    order = powers.shape[1]
    for level in range(len(powers) - 1, FIRST, -1):
        factor = math.exp(2.0 * logs[level - 1] - logs[level])
        for i in range(order):
            for k in range(i if upper else 0, order):
                left = powers[level - 1, i, k] * factor
                if left != 0.0:
                    total = 0.0
                    for j in range(np.uint64(k if upper else 0), np.uint64(order)):
                        total += slopes[level, i, j] * powers[level - 1, k, j]
                        slopes[level - 1, k, j] += left * slopes[level, i, j]
                    slopes[level - 1, i, k] += total * factor


@compiled
def _play(
    tape: Ints, shares: Floats, powers: Floats, power_logs: Floats, states: Floats, logs: Floats, upper: bool
) -> None:
    """For each (target, source, power) on the tape, add share * source @ power to target.

    A state that grows tiny is rescaled, and its share with it.
    """
    _, rows, order = states.shape
    for step in range(len(tape)):
        target, source, level = np.uint64(tape[step, 0]), np.uint64(tape[step, 1]), np.uint64(tape[step, 2])
        total = 0.0
        for i in range(rows):
            for k in range(order):
                left = states[source, i, k] * shares[step]
                if left > 1e-150:
                    for j in range(np.uint64(k if upper else 0), np.uint64(order)):
                        states[target, i, j] += left * powers[level, k, j]
            for j in range(order):
                total += states[target, i, j]
        logs[target] = logs[source] + power_logs[level]
        if total < 1e-30 and total > 0.0 and shares[step] == 1.0:
            logs[target] += math.log(total)
            shares[step] /= total
            for i in range(rows):
                for j in range(order):
                    states[target, i, j] /= total


@compiled
def _play_back(
    tape: Ints,
    shares: Floats,
    powers: Floats,
    power_slopes: Floats,
    states: Floats,
    slopes: Floats,
    upper: bool,
) -> None:
    """Pass the gradient with respect to each state back along the tape, and on to the powers."""
    _, rows, order = states.shape
    for step in range(len(tape) - 1, -1, -1):
        target, source, level = np.uint64(tape[step, 0]), np.uint64(tape[step, 1]), np.uint64(tape[step, 2])
        for i in range(rows):
            for k in range(order):
                left = states[source, i, k] * shares[step]
                if left > 1e-150:
                    total = 0.0
                    for j in range(np.uint64(k if upper else 0), np.uint64(order)):
                        total += slopes[target, i, j] * powers[level, k, j]
                        power_slopes[level, k, j] += left * slopes[target, i, j]
                    slopes[source, i, k] += total * shares[step]


class Tape:
    """A list of products that starts from state 0. Power `p` stands for exp(Q * unit * 2**p)."""

    def __init__(self, unit: float, fastest: float, finest: int = 0) -> None:
        """`fastest` bounds the rates in Q, and `-finest` is the lowest power that will be asked for."""
        depth = max(finest, PRECISION + math.ceil(math.log2(unit * fastest)))
        self.base = unit * 2.0**-depth
        self.offset = FIRST + depth
        self.steps = np.zeros((0, 3), dtype=np.int64)
        self.shares = np.zeros(0)
        self.states = 1
        self.levels = FIRST + 1

    def add(self, *terms: tuple[float, int, int | None]) -> int:
        """A new state: the sum of share * state @ power over `terms`, with None for no power."""
        steps = [(self.states, state, IDENTITY if p is None else p + self.offset) for _, state, p in terms]
        self._extend(np.array(steps), np.array([share for share, _, _ in terms]))
        return self.states - 1

    def walk(self, state: int, powers: Ints) -> Ints:
        """Multiply `state` by each power in turn. Returns it and all the states that follow."""
        visited = np.append(state, self.states + np.arange(len(powers)))
        if len(powers):
            steps = np.column_stack([visited[1:], visited[:-1], powers + self.offset])
            self._extend(steps, np.ones(len(powers)))
        return visited

    def _extend(self, steps: Ints, shares: Floats) -> None:
        self.steps = np.concatenate([self.steps, steps])
        self.shares = np.concatenate([self.shares, shares])
        self.states = int(steps[-1, 0]) + 1
        self.levels = max(self.levels, int(steps[:, 2].max()) + 1)


class Propagation:
    """A tape played for one generator. The true value of state `s` is `states[s] * exp(logs[s])`."""

    def __init__(self, tape: Tape, rows: Floats, generator: Floats, upper: bool) -> None:
        """`upper` says that the generator is upper triangular, which saves most of the work."""
        order = len(generator)
        self._tape, self._upper, self._shares = tape, upper, tape.shares.copy()
        self._powers = np.zeros((tape.levels, order, order))
        self._power_logs = np.zeros(tape.levels)
        self._powers[FIRST] = generator * tape.base
        deficit = -self._powers[FIRST].diagonal()
        self._powers[FIRST].flat[:: order + 1] += 1.0
        self._powers[IDENTITY].flat[:: order + 1] = 1.0
        _square(self._powers, self._power_logs, deficit, upper)
        self.states = np.zeros((tape.states, *rows.shape))
        self.states[0] = rows
        self.logs = np.zeros(tape.states)
        _play(tape.steps, self._shares, self._powers, self._power_logs, self.states, self.logs, upper)

    def gradient(self, slopes: Floats) -> tuple[Floats, Floats]:
        """From a gradient in the states, which is overwritten, those in the rows and in the generator."""
        tape, power_slopes = self._tape, np.zeros(self._powers.shape)
        _play_back(tape.steps, self._shares, self._powers, power_slopes, self.states, slopes, self._upper)
        _square_back(self._powers, self._power_logs, power_slopes, self._upper)
        return slopes[0], power_slopes[FIRST] * tape.base
