"""Phase-type laws: the time that a small Markov chain takes to finish."""

from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import validation as check
from ..errors import InputError
from ..validation import Array
from .markov import Transient, choose, reachable


@dataclass(frozen=True, eq=False, init=False, repr=False)
class PhaseType:
    """A duration that starts in phase `i` with probability `alpha[i]` and moves at the rates in `T`.

    Functions of time take a number or an array, in the unit of `1 / T`, and return the same shape.
    """

    alpha: Array
    T: Array

    def __init__(self, alpha: ArrayLike, T: ArrayLike) -> None:
        object.__setattr__(self, "alpha", check.shares("alpha", alpha, 1))
        object.__setattr__(self, "T", check.rate_matrix("T", T))
        if len(self.alpha) != len(self.T):
            raise InputError(f"alpha has {len(self.alpha)} phases and T has {len(self.T)}; they must agree.")
        finishing = reachable(self.T.T, self.exit_rates)
        if not finishing.all():
            raise InputError(f"Phase {finishing.argmin()} of T never finishes; give it a way to an exit.")

    @classmethod
    def exponential(cls, mean: float) -> "PhaseType":
        """The memoryless law."""
        return cls.erlang(1, mean)

    @classmethod
    def erlang(cls, order: int, mean: float) -> "PhaseType":
        """The sum of `order` equal exponential stages."""
        order = check.whole("order", order, 1, check.MOST_PHASES)
        return cls.coxian(np.full(order, order / check.positive("mean", mean)), np.ones(order - 1))

    @classmethod
    def coxian(cls, rates: ArrayLike, continue_probabilities: ArrayLike) -> "PhaseType":
        """Stages in a row. After each but the last, go on with the given probability, or else finish."""
        rates = check.positive("rates", rates, 1)
        check.whole("The number of rates", len(rates), 1, check.MOST_PHASES)
        onward = check.probabilities("continue_probabilities", continue_probabilities, 1)
        if len(onward) != len(rates) - 1:
            raise InputError(
                f"{len(rates)} rates need {len(rates) - 1} continue_probabilities, not {len(onward)}."
            )
        return cls(np.eye(len(rates))[0], np.diag(-rates) + np.diag(rates[:-1] * onward, 1))

    @classmethod
    def hyperexponential(cls, weights: ArrayLike, means: ArrayLike) -> "PhaseType":
        """A mixture of exponential laws."""
        weights, means = check.shares("weights", weights, 1), check.positive("means", means, 1)
        check.whole("The number of means", len(means), 1, check.MOST_PHASES)
        if len(weights) != len(means):
            raise InputError(f"There are {len(weights)} weights and {len(means)} means; they must agree.")
        return cls(weights, np.diag(-1 / means))

    def __repr__(self) -> str:
        return f"PhaseType(order={self.order}, mean={self.mean:.6g}, scv={self.scv:.4g})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PhaseType) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[bytes, bytes]:
        return (self.alpha + 0.0).tobytes(), (self.T + 0.0).tobytes()

    @property
    def order(self) -> int:
        """The number of phases."""
        return len(self.alpha)

    @property
    def acyclic(self) -> bool:
        """Whether no phase can be visited twice."""
        return bool(self._last_first)

    @cached_property
    def exit_rates(self) -> Array:
        """The rate of finishing from each phase."""
        rates = -self.T.sum(axis=1)
        return check.numbers("exit_rates", np.where(rates > -1e-15 * self.T.diagonal(), rates, 0.0))

    @cached_property
    def mean(self) -> float:
        return self.moment(1)

    @property
    def variance(self) -> float:
        return self.moment(2) - self.mean**2

    @property
    def scv(self) -> float:
        """The squared coefficient of variation: 1 for an exponential law."""
        return self.variance / self.mean**2

    def moment(self, k: int) -> float:
        """The mean of the `k`-th power."""
        vector = np.ones(self.order)
        for power in range(1, check.whole("k", k) + 1):
            vector = power * np.linalg.solve(-self.T, vector)
        return float(self.alpha @ vector)

    def pdf(self, x: ArrayLike) -> Any:
        """The density."""
        x, values, log_scale = self._at(x, self.exit_rates[:, None])
        return np.where(x < 0, 0.0, values[..., 0] * np.exp(log_scale))[()]

    def logsf(self, x: ArrayLike) -> Any:
        """The logarithm of `sf`, which stays finite where `sf` underflows."""
        x, values, log_scale = self._at(x, np.ones((self.order, 1)))
        with np.errstate(divide="ignore"):
            logs = np.minimum(np.log(values[..., 0]) + log_scale, 0.0)
        return np.select([x <= 0, x == np.inf], [0.0, -np.inf], logs)[()]

    def sf(self, x: ArrayLike) -> Any:
        """The chance of lasting longer than `x`."""
        return np.exp(self.logsf(x))

    def cdf(self, x: ArrayLike) -> Any:
        """The chance of finishing by `x`."""
        x = check.numbers("x", x, infinite=True)
        chance = np.array(0.0 - np.expm1(self.logsf(x)))
        small = (chance < 1e-3) & (x > 0)  # here 1 - sf would lose digits
        if small.any():
            values, log_scale = self._absorbing(x[small], np.eye(self.order + 1)[:, -1:])
            chance[small] = values[:, 0] * np.exp(log_scale)
        return chance[()]

    def hazard(self, x: ArrayLike) -> Any:
        """The rate of finishing at age `x`, among those who have lasted that long."""
        x, values, _ = self._at(x, np.column_stack([self.exit_rates, np.ones(self.order)]))
        return np.where(x < 0, 0.0, values[..., 0] / values[..., 1])[()]

    def phase_given_age(self, ages: ArrayLike) -> Array:
        """The law of the current phase after each time already spent: one row an age."""
        _, values, _ = self._at(check.non_negative("ages", ages, 1), np.eye(self.order))
        return values / values.sum(axis=1, keepdims=True)

    def quantile(self, levels: ArrayLike) -> Any:
        """The duration by which each given share has finished."""
        levels = check.probabilities("levels", levels)
        with np.errstate(divide="ignore"):
            return self.age_at_hazard(-np.log1p(-levels))

    def age_at_hazard(self, cumulative: ArrayLike) -> Any:
        """The inverse of `-logsf`: quantiles, however far into the tail."""
        target = np.array(check.non_negative("cumulative", cumulative, infinite=True))
        inner = (target > 0) & (target < np.inf)
        if inner.any():
            target[inner] = self._invert(target[inner])
        return target[()]

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        """Independent durations."""
        rng, size = np.random.default_rng(rng), check.whole("size", size, 0, check.MOST_CELLS)
        leaving = -self.T.diagonal()
        moves = np.column_stack([self.T + np.diag(leaving), self.exit_rates])
        durations, running = np.zeros(size), np.arange(size)
        phase = choose(self.alpha[None], np.zeros(size, dtype=int), rng)
        while len(running):
            durations[running] += rng.standard_exponential(len(running)) / leaving[phase]
            phase = choose(moves, phase, rng)
            running, phase = running[phase < self.order], phase[phase < self.order]
        return durations

    def scaled(self, factor: float) -> "PhaseType":
        """The law of `factor` times the duration."""
        return PhaseType(self.alpha, self.T / check.positive("factor", factor))

    def excess(self) -> "PhaseType":
        """The stationary excess: what remains of a duration found in progress at a random moment."""
        time_in_phase = np.maximum(np.linalg.solve(-self.T.T, self.alpha), 0)
        return PhaseType(time_in_phase / time_in_phase.sum(), self.T)

    def to_coxian(self) -> "PhaseType":
        """The same law as stages in a row. Refused when the phases form a cycle."""
        if self.alpha[0] == 1 and not (np.tril(self.T, -1).any() or np.triu(self.T, 2).any()):
            return self
        if not self.acyclic:
            raise InputError(
                "The phases of this law form a cycle, so it has no Coxian form; fit a Coxian to it instead."
            )
        leaving = -self.T.diagonal()
        moves = (self.T + np.diag(leaving)) / leaving[:, None]
        # stops[i, k]: the chance that the time from phase i is the sum of the k fastest stages so far.
        rates, stops = np.empty(0), np.zeros((self.order, self.order + 1))
        for phase in self._last_first:
            onward = moves[phase] @ stops
            onward[0] = self.exit_rates[phase] / leaving[phase]
            rates, stops[phase] = _insert_stage(rates, stops, leaving[phase], onward)
        reach = np.cumsum((self.alpha @ stops)[:0:-1])[::-1]
        reach = reach[reach > 0]
        return PhaseType.coxian(rates[: len(reach)], reach[1:] / reach[:-1])

    @cached_property
    def _last_first(self) -> list[int]:
        """The phases, each after all that it leads to. Empty if there is no such order."""
        successors = {i: np.flatnonzero(row > 0).tolist() for i, row in enumerate(self.T)}
        try:
            return list(TopologicalSorter(successors).static_order())
        except CycleError:
            return []

    @cached_property
    def _transient(self) -> Transient:
        return Transient(self.alpha, self.T)

    @cached_property
    def _absorbing(self) -> Transient:
        generator = np.vstack([np.column_stack([self.T, self.exit_rates]), np.zeros(self.order + 1)])
        return Transient(np.append(self.alpha, 0.0), generator)

    def _at(self, x: ArrayLike, columns: Array) -> tuple[Array, Array, Array]:
        x = check.numbers("x", x, infinite=True)
        values, log_scale = self._transient(np.maximum(x, 0).ravel(), columns)
        return x, values.reshape(*x.shape, columns.shape[1]), log_scale.reshape(x.shape)

    def _log_hazards(self, log_x: Array) -> tuple[Array, Array]:
        """The logarithm of the cumulative hazard, and its slope against `log x`."""
        x = np.exp(log_x)
        _, values, log_scale = self._at(x, np.column_stack([self.exit_rates, np.ones(self.order)]))
        cumulative = -np.log(values[:, 1]) - log_scale
        small = cumulative < 1e-4
        cumulative[small] = -np.log1p(-self.cdf(x[small]))
        cumulative = np.maximum(cumulative, 1e-320)
        return np.log(cumulative), x * values[:, 0] / values[:, 1] / cumulative

    def _invert(self, cumulative: Array) -> Array:
        """Newton's method on log-log axes, where the curve is nearly straight, kept inside a bracket."""
        target = np.log(cumulative)
        longest = np.linalg.solve(-self.T, np.ones(self.order)).max()
        first = target.min() - np.log(2 * self.exit_rates.max())
        last = np.log(np.e * longest * (cumulative.max() + 2))  # by Markov's inequality, repeated
        grid = np.linspace(first, last, int(np.clip(len(target) // 8, 128, 16_384)))
        curve = np.maximum.accumulate(self._log_hazards(grid)[0])
        cell = np.clip(np.searchsorted(curve, target), 1, len(grid) - 1)
        low, high, log_x = grid[cell - 1], grid[cell], np.interp(target, curve, grid)
        todo = np.arange(len(target))
        for _ in range(60):
            at = log_x[todo]
            value, slope = self._log_hazards(at)
            over = value > target[todo]
            low[todo], high[todo] = np.where(over, low[todo], at), np.where(over, at, high[todo])
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                newton = at - (value - target[todo]) / slope
            inside = (newton >= low[todo]) & (newton <= high[todo])
            log_x[todo] = np.where(inside, newton, (low[todo] + high[todo]) / 2)
            todo = todo[abs(log_x[todo] - at) > np.where(inside, 1e-6, 1e-12)]
            if not len(todo):
                break
        return np.exp(log_x)


def _insert_stage(rates: Array, stops: Array, rate: float, onward: Array) -> tuple[Array, Array]:
    """Add a stage to the decreasing `rates`, and rewrite `stops` in place for the longer row of stages.

    Also returns the stops of "this stage, then `onward`". Both rest on one identity: a slow stage is a fast
    one, followed with probability `1 - slow / fast` by the slow one again.
    """
    place = int(np.sum(rates >= rate))
    for k in range(len(rates), place, -1):
        stops[:, k + 1] += stops[:, k] * (1 - rates[k - 1] / rate)
        stops[:, k] *= rates[k - 1] / rate
    own = np.append(0.0, onward[:-1])
    for k in range(1, place + 1):
        own[k + 1] += own[k] * (1 - rate / rates[k - 1])
        own[k] *= rate / rates[k - 1]
    return np.insert(rates, place, rate), own
