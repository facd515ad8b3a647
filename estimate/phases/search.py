"""Maximum likelihood for a hidden Markov chain: a few EM steps, then BFGS, from several starts.

A chain is a rate for leaving each phase and a table of chances for what happens next. One pass over the
data gives the expected time in each phase and the expected count of each move. They are both what EM needs
and, by Fisher's identity, the gradient, so every family of models shares the code here.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...models.compiled import compiled
from ...models.errors import AccuracyWarning
from ..inputs import Floats, Ints
from ..intervals import Interval, Z

EM_STEPS = 4
NUDGE = 1e-6
MOST_STEPS = 3000
FLATTEST = 1e-4  # the curvature a value that is assumed where a sample shows none
STIFFNESS = 20.0  # of the penalty on the logarithm of a rate outside its limits
SLOPE, SEEN, DUE = range(3)  # the rows of what a pass over the data says about each coordinate


class Chain(NamedTuple):
    """`moves[i]` are the chances of each way out of phase `i`; a zero stays zero. Rows past the last phase
    are choices that take no time. Phases with the same number in `groups` share one rate."""

    rates: Floats
    moves: Floats
    groups: Ints | None = None

    @property
    def order(self) -> int:
        return len(self.rates)

    @property
    def sharing(self) -> Ints:
        """`groups`, or by default one for each phase."""
        return np.arange(self.order) if self.groups is None else self.groups


class Likelihood(Protocol):
    """Data, as the search sees them."""

    limits: Interval  # the slowest and fastest rates that the data can tell apart

    def __call__(self, chain: Chain) -> tuple[float, Floats, Floats]:
        """The mean log-likelihood, and the mean expected count of each move and time in each phase."""
        ...


class Climb:
    """One start on its way up.

    It moves in the logarithms of the rates and the square roots of the chances. Best fits often have
    chances of exactly zero, and in square roots that is an ordinary smooth peak.
    """

    def __init__(self, likelihood: Likelihood, start: Chain, em_steps: int = EM_STEPS) -> None:
        self._groups = start.sharing
        self._rate_count = int(self._groups.max(initial=-1)) + 1
        possible = start.moves > 0
        free = possible & (possible.sum(axis=1, keepdims=True) > 1)
        self._forced = (possible & ~free).astype(float)
        self._free = np.flatnonzero(free)
        self._row = self._free // free.shape[1]
        self.parameters = self._rate_count + len(self._free) - int(free.any(axis=1).sum())
        self._same_row = np.equal.outer(self._row, self._row).astype(float)
        self.point = np.empty(self._rate_count + len(self._free))
        self.point[self._groups] = np.log(np.clip(start.rates, *likelihood.limits))
        self.point[self._rate_count :] = np.sqrt(start.moves.flat[self._free])
        self._inverse: Floats | None = None
        self.switch(likelihood)
        for _ in range(em_steps):
            self._em_step()

    def switch(self, likelihood: Likelihood) -> "Climb":
        """Go on with other data, such as more of it, keeping the curvature learned so far."""
        self._likelihood = likelihood
        self._lowest, self._highest = map(math.log, likelihood.limits)
        self.value, self._expected = self._evaluate(self.point)
        self.converged = False
        return self

    @property
    def chain(self) -> Chain:
        return self._unpack(self.point)[0]

    def run(self, steps: int, tolerance: float, window: int | None = None) -> "Climb":
        """Take BFGS steps until the last `window` of them together gain less than `tolerance` a value."""
        window = window or 3 + len(self.point) // 2
        history = [self.value]
        self.converged = False
        for _ in range(steps):
            fresh = self._inverse is None
            if not self._bfgs_step():
                self._inverse = None
                if fresh:  # not even a small step along the EM direction gains anything
                    self.converged = math.isfinite(self.value)
                    break
            history.append(self.value)
            if len(history) > window and self.value - history[-window - 1] < tolerance:
                self.converged = True
                break
        return self

    def doubts(self) -> tuple[str, ...]:
        """What a result must say about this climb."""
        return () if self.converged else ("The fit did not converge; try a lower order or another seed.",)

    def intervals(self, measure: Callable[[Chain], Floats], size: float) -> tuple[Floats, Floats]:
        """95% limits for `measure` from the observed information in `size` values (the delta method)."""
        middle, nudged = measure(self.chain), self.point + NUDGE * np.eye(len(self.point))
        if not len(nudged):
            return middle, middle
        slopes = np.array([measure(self._unpack(point)[0]) - middle for point in nudged]) / NUDGE
        strengths, directions = self._curvature(self._likelihood)
        # Many points give the same law. Along those flat directions a measure moves by rounding alone.
        spread = np.sqrt((1 / np.maximum(strengths * size, 0.1)) @ (directions.T @ slopes) ** 2)
        return middle - Z * spread, middle + Z * spread

    def survey(self, sample: Likelihood) -> "Climb":
        """Take the curvature from a `sample` of the data, where it is cheap, not from the steps so far."""
        strengths, directions = self._curvature(sample)
        self._inverse = (directions / (strengths + FLATTEST)) @ directions.T
        return self

    def _curvature(self, likelihood: Likelihood) -> tuple[Floats, Floats]:
        """The sizes of the Hessian's eigenvalues, and its eigenvectors."""
        nudges = NUDGE * np.eye(len(self.point) + 1, len(self.point), -1)
        slopes = np.array([self._evaluate(point, likelihood)[1][SLOPE] for point in self.point + nudges])
        hessian = np.nan_to_num((slopes[1:] - slopes[0]) / NUDGE)
        strengths, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        return np.abs(strengths), directions

    def _unpack(self, point: Floats) -> tuple[Chain, Floats]:
        """The chain at `point`, and the sum of squares by which each of its free chances was divided."""
        roots = point[self._rate_count :]
        squares, moves = roots * roots, self._forced.copy()
        norms = self._same_row.dot(squares)
        moves.put(self._free, squares / norms)
        return Chain(np.exp(point[self._groups]), moves, self._groups), norms

    def _evaluate(self, point: Floats, likelihood: Likelihood | None = None) -> tuple[float, Floats]:
        chain, norms = self._unpack(point)
        value, counts, times = (likelihood or self._likelihood)(chain)
        expected, limits = np.zeros((3, len(point))), (self._lowest, self._highest)
        value -= _tally(
            point, self._groups, self._free, norms, counts, times * chain.rates, *limits, expected
        )
        return value if math.isfinite(value) else -math.inf, expected

    def _em_step(self) -> None:
        rates, ratios = self._rate_count, (self._expected[SEEN] + 1e-100) / (self._expected[DUE] + 1e-100)
        point = np.sqrt(ratios)
        log_rates = self.point[:rates] + np.log(ratios[:rates])
        point[:rates] = np.minimum(np.maximum(log_rates, self._lowest), self._highest)
        value, expected = self._evaluate(point)
        if value > self.value:
            self.point, self.value, self._expected = point, value, expected

    def _bfgs_step(self) -> bool:
        if self._inverse is None:  # start from the curvature that EM assumes
            information = np.maximum(self._expected[SEEN], self._expected[DUE])
            information[self._rate_count :] *= 4 / self._unpack(self.point)[1]
            self._inverse = np.diag(3 / (information + 1e-6))
        direction = self._inverse.dot(self._expected[SLOPE])
        promise = float(direction.dot(self._expected[SLOPE]))
        if not promise > 1e-15:
            return False
        length = min(1.0, 1 / max(map(abs, direction.tolist())))
        for _ in range(12):
            point = self.point + (direction if length == 1 else length * direction)
            value, expected = self._evaluate(point)
            if value >= self.value + 1e-4 * length * promise:
                break
            shortfall = self.value + length * promise - value
            length *= max(0.1, length * promise / (2 * shortfall))
        else:
            return False
        _learn(self._inverse, direction, length, promise, self._expected, expected)
        self.point, self.value, self._expected = point, value, expected
        return True


@compiled
def _learn(
    inverse: Floats, direction: Floats, length: float, promise: float, old: Floats, new: Floats
) -> None:
    """The BFGS update of the `inverse` curvature after a step. It uses up `old`, as work space."""
    bend, pull = 0.0, 0.0
    for i in range(len(direction)):
        pulled = 0.0
        for j in range(len(direction)):
            pulled += inverse[j, i] * (old[SLOPE, j] - new[SLOPE, j])
        old[SEEN, i], change = pulled, old[SLOPE, i] - new[SLOPE, i]
        bend += direction[i] * change
        pull += pulled * change
    along, across = (length + pull / bend) / bend, 1.0 / bend
    if not bend > 1e-3 * promise:  # the slope is not easing, so try further along this line
        along, across = 2.0 / promise, 0.0
    for i in range(len(direction)):
        left, right = along * direction[i] - across * old[SEEN, i], across * direction[i]
        for j in range(len(direction)):
            inverse[i, j] += left * direction[j] - right * old[SEEN, j]


@compiled
def _tally(
    point: Floats,
    groups: Ints,
    free: Ints,
    norms: Floats,
    counts: Floats,
    due: Floats,
    lowest: float,
    highest: float,
    expected: Floats,
) -> float:
    """Fill in the slope of each coordinate, the moves seen, and those due by its rate or offered by its row.

    Returns the penalty on rates outside their limits, which is not a number if any slope is not finite.
    """
    rates, columns, at, penalty = len(point) - len(free), counts.shape[1], 0, 0.0
    for row in range(len(counts)):
        total = 0.0
        for column in range(columns):
            total += counts[row, column]
        if row < len(groups):
            expected[SEEN, groups[row]] += total
            expected[DUE, groups[row]] += due[row]
        while at < len(free) and free[at] < (row + 1) * columns:
            chosen, root = counts[row, free[at] - row * columns], point[rates + at]
            expected[SLOPE, rates + at] = 2.0 * (chosen / (root + 1e-300) - total * root / norms[at])
            expected[SEEN, rates + at], expected[DUE, rates + at] = chosen, total
            penalty += 0.0 * expected[SLOPE, rates + at]
            at += 1
    for i in range(rates):
        outside = (
            point[i] - lowest if point[i] < lowest else point[i] - highest if point[i] > highest else 0.0
        )
        expected[SLOPE, i] = expected[SEEN, i] - expected[DUE, i] - STIFFNESS * outside
        penalty += STIFFNESS / 2 * outside * outside + 0.0 * expected[SLOPE, i]
    return penalty


def race(
    climbs: Iterable[Climb], heats: Sequence[tuple[int, int]], tolerance: float, window: int | None = None
) -> list[Climb]:
    """The leaders, best first, when each heat is (steps to take, climbs to keep)."""
    field = list(climbs)
    for steps, keep in heats:
        for climb in field:
            if not climb.converged:
                climb.run(steps, tolerance, window)
        field = sorted(field, key=lambda climb: -climb.value)[:keep]
    return field


def warned(doubts: tuple[str, ...]) -> tuple[str, ...]:
    """The doubts, each raised as a warning at whoever called the fit."""
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)
    return doubts


def bic(log_likelihood: float, parameters: int, size: float) -> float:
    """The Bayesian information criterion; lower is better."""
    return parameters * math.log(size) - 2 * log_likelihood
