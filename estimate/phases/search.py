"""Maximum likelihood for a hidden Markov chain: a few EM steps, then BFGS, from several starts.

A chain is a rate for leaving each phase and a table of chances for what happens next. One pass over the
data gives the expected time in each phase and the expected count of each move. They are both what EM needs
and, by Fisher's identity, the gradient, so every family of models shares the code here.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...models.errors import AccuracyWarning
from ..inputs import Floats, Ints
from ..intervals import Interval, Z

EM_STEPS = 4
NUDGE = 1e-6
MOST_STEPS = 3000
STIFFNESS = 20.0  # of the penalty on the logarithm of a rate outside its limits


@dataclass(frozen=True)
class Chain:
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
        self.parameters = self._rate_count + len(self._free) - len(np.unique(self._row))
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
        self._lowest, self._highest = np.log(likelihood.limits)
        self.value, self._slope, self._expected = self._evaluate(self.point)
        self.converged = False
        return self

    @property
    def chain(self) -> Chain:
        return self._unpack(self.point)[0]

    def run(self, steps: int, tolerance: float) -> "Climb":
        """Take BFGS steps until the last several together gain less than `tolerance` a value."""
        window = 3 + len(self.point) // 2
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
        """What a result must say about this climb. The caller of the fit is warned as well."""
        if self.converged:
            return ()
        doubt = "The fit did not converge; try a lower order or another seed."
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)
        return (doubt,)

    def intervals(self, measure: Callable[[Chain], Floats], size: float) -> tuple[Floats, Floats]:
        """95% limits for `measure` from the observed information in `size` values (the delta method)."""
        middle, nudged = measure(self.chain), self.point + NUDGE * np.eye(len(self.point))
        if not len(nudged):
            return middle, middle
        curvature = np.array([self._slope - self._evaluate(point)[1] for point in nudged]) / NUDGE
        slopes = np.array([measure(self._unpack(point)[0]) - middle for point in nudged]) / NUDGE
        strengths, directions = np.linalg.eigh(np.nan_to_num(curvature + curvature.T) * size / 2)
        # Many points give the same law. Along those flat directions a measure moves by rounding alone.
        spread = np.sqrt((1 / np.maximum(np.abs(strengths), 0.1)) @ (directions.T @ slopes) ** 2)
        return middle - Z * spread, middle + Z * spread

    def _unpack(self, point: Floats) -> tuple[Chain, Floats]:
        """The chain at `point`, and the sum of squares by which each of its free chances was divided."""
        squares = point[self._rate_count :] ** 2
        norms = np.bincount(self._row, squares)[self._row]
        moves = self._forced.copy()
        moves.flat[self._free] = squares / norms
        return Chain(np.exp(point[self._groups]), moves, self._groups), norms

    def _evaluate(self, point: Floats) -> tuple[float, Floats, tuple[Floats, ...]]:
        chain, norms = self._unpack(point)
        value, counts, times = self._likelihood(chain)
        totals = counts.sum(axis=1)
        exits = np.bincount(self._groups, totals[: chain.order])
        due = np.bincount(self._groups, times * chain.rates)
        chosen, offered = counts.ravel()[self._free], totals[self._row]
        log_rates, roots = point[: self._rate_count], point[self._rate_count :]
        outside = log_rates - np.minimum(np.maximum(log_rates, self._lowest), self._highest)
        slope = np.concatenate(
            [exits - due - STIFFNESS * outside, 2 * (chosen / (roots + 1e-300) - offered * roots / norms)]
        )
        value -= STIFFNESS / 2 * float(outside @ outside)
        sound = math.isfinite(value + slope.sum())
        return value if sound else -math.inf, slope, (exits, due, chosen, offered, norms)

    def _em_step(self) -> None:
        exits, due, chosen, offered, _ = self._expected
        log_rates = self.point[: self._rate_count] + np.log((exits + 1e-100) / (due + 1e-100))
        roots = np.sqrt((chosen + 1e-100) / (offered + 1e-100))
        point = np.concatenate([np.clip(log_rates, self._lowest, self._highest), roots])
        value, slope, expected = self._evaluate(point)
        if value > self.value:
            self.point, self.value, self._slope, self._expected = point, value, slope, expected

    def _bfgs_step(self) -> bool:
        if self._inverse is None:  # start from the curvature that EM assumes
            exits, due, _, offered, norms = self._expected
            information = np.concatenate([np.maximum(exits, due), 4 * offered / norms])
            self._inverse = np.diag(3 / (information + 1e-6))
        direction = self._inverse @ self._slope
        promise = float(direction @ self._slope)
        if not promise > 1e-15:
            return False
        length = min(1.0, 1 / float(np.abs(direction).max()))
        for _ in range(12):
            point = self.point + length * direction
            value, slope, expected = self._evaluate(point)
            if value >= self.value + 1e-4 * length * promise:
                break
            shortfall = self.value + length * promise - value
            length *= max(0.1, length * promise / (2 * shortfall))
        else:
            return False
        step, change = point - self.point, self._slope - slope
        bend = float(step @ change)
        if bend > 1e-3 * length * promise:
            pulled = self._inverse @ change
            update = step[:, None] * (((1 + change @ pulled / bend) / 2 * step - pulled) / bend)
            self._inverse += update + update.T
        else:  # the slope is not easing, so try further along this line
            self._inverse += step[:, None] * (2 * direction / (length * promise))
        self.point, self.value, self._slope, self._expected = point, value, slope, expected
        return True


def race(climbs: Iterable[Climb], heats: Sequence[tuple[int, int]], tolerance: float) -> list[Climb]:
    """The leaders, best first, when each heat is (steps to take, climbs to keep)."""
    field = list(climbs)
    for steps, keep in heats:
        for climb in field:
            if not climb.converged:
                climb.run(steps, tolerance)
        field = sorted(field, key=lambda climb: -climb.value)[:keep]
    return field


def bic(log_likelihood: float, parameters: int, size: float) -> float:
    """The Bayesian information criterion; lower is better."""
    return parameters * math.log(size) - 2 * log_likelihood
