"""Markovian arrival processes: arrivals whose gaps can be bursty and correlated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import validation as check
from ..errors import InputError
from ..validation import Array
from .markov import change_over, choose, reachable
from .phase_type import PhaseType


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MAP:
    """A chain of phases that moves silently at the rates in `D0`, and with an arrival at those in `D1`."""

    D0: Array
    D1: Array

    def __init__(self, D0: ArrayLike, D1: ArrayLike) -> None:
        object.__setattr__(self, "D0", check.rate_matrix("D0", D0))
        object.__setattr__(self, "D1", check.non_negative("D1", D1, 2))
        if self.D0.shape != self.D1.shape:
            raise InputError(f"D0 has shape {self.D0.shape} and D1 {self.D1.shape}; they must agree.")
        totals = (self.D0 + self.D1).sum(axis=1)
        bad = abs(totals) > -1e-6 * self.D0.diagonal()
        if bad.any():
            raise InputError(f"Each row of D0 + D1 must sum to zero, not {totals[bad][0]:g}.")
        if not reachable(self.D0.T, self.D1.sum(axis=1)).all():
            raise InputError(
                "Some phase of this MAP never leads to an arrival; give D1 a rate that it reaches."
            )
        if not any(reachable((self.D0 + self.D1).T, phase).all() for phase in np.eye(self.order)):
            raise InputError("This MAP splits into separate chains, so it has no one rate; link its phases.")

    @classmethod
    def renewal(cls, gaps: PhaseType) -> "MAP":
        """Independent gaps with the given law."""
        return cls(gaps.T, np.outer(gaps.exit_rates, gaps.alpha))

    def __repr__(self) -> str:
        return f"MAP(order={self.order}, rate={self.rate:.6g})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MAP) and np.array_equal((self.D0, self.D1), (other.D0, other.D1))

    def __hash__(self) -> int:
        return hash((self.D0 + 0.0).tobytes())

    @property
    def order(self) -> int:
        """The number of phases."""
        return len(self.D0)

    @cached_property
    def stationary(self) -> Array:
        """The long-run share of time in each phase."""
        balance = (self.D0 + self.D1).T / -self.D0.diagonal().min()
        balance[-1] = 1
        shares = np.maximum(np.linalg.solve(balance, np.eye(self.order)[-1]), 0)
        return check.numbers("stationary", shares / shares.sum())

    @property
    def rate(self) -> float:
        """Arrivals per unit time, in the long run."""
        return float(self.stationary @ self.D1.sum(axis=1))

    @cached_property
    def gaps(self) -> PhaseType:
        """The law of one gap."""
        return PhaseType(self.stationary @ self.D1 / self.rate, self.D0)

    def scaled(self, factor: float) -> "MAP":
        """The process with every gap `factor` times as long."""
        factor = float(check.positive("factor", factor))
        return MAP(self.D0 / factor, self.D1 / factor)

    def autocorrelation(self, lags: ArrayLike) -> Any:
        """The correlation between gaps that lie each of `lags` apart."""
        lags = check.non_negative("lags", lags)
        sojourn = np.linalg.inv(-self.D0)
        step, before, after = sojourn @ self.D1, self.gaps.alpha @ sojourn, sojourn.sum(axis=1)
        products = [before @ np.linalg.matrix_power(step, check.whole("A lag", k)) @ after for k in lags.flat]
        correlation = (np.reshape(products, lags.shape) - self.gaps.mean**2) / self.gaps.variance
        return np.where(lags == 0, 1.0, correlation)[()]

    def index_of_dispersion(self, t: ArrayLike = np.inf) -> Any:
        """Variance over mean of the number of arrivals in a span of length `t`: 1 for Poisson."""
        spans = check.non_negative("t", t, infinite=True) * self.rate
        generator, arriving = (self.D0 + self.D1) / self.rate, self.D1 / self.rate
        settled = np.tile(self.stationary, (self.order, 1))
        fundamental = np.linalg.inv(settled - generator)
        before, after = self.stationary @ arriving @ fundamental, arriving.sum(axis=1) - 1
        index = np.full(spans.shape, 1 + 2 * before @ after)
        for at, span in np.ndenumerate(spans):
            if span < 1e-9:
                index[at] = 1
            elif span < np.inf:
                faded = -change_over(generator, span) @ after
                index[at] -= 2 * before @ fundamental @ faded / span
        return index[()]

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        """Successive gaps of the stationary process."""
        rng, size = np.random.default_rng(rng), check.whole("size", size, 0, check.MOST_CELLS)
        gaps, batch = np.empty(size), min(size, 4096)
        # Draw (gap, next phase) pairs from each phase in batches, so that only the chaining is a loop.
        ready: list[list[tuple[float, int]]] = [[] for _ in range(self.order)]
        phase = int(rng.choice(self.order, p=self.gaps.alpha))
        for i in range(size):
            if not ready[phase]:
                ready[phase] = self._gaps_from(phase, batch, rng)
            gaps[i], phase = ready[phase].pop()
        return gaps

    def _gaps_from(self, start: int, size: int, rng: np.random.Generator) -> list[tuple[float, int]]:
        leaving = -self.D0.diagonal()
        moves = np.hstack([self.D0 + np.diag(leaving), self.D1])
        gaps, phase, running = np.zeros(size), np.full(size, start), np.arange(size)
        while len(running):
            gaps[running] += rng.standard_exponential(len(running)) / leaving[phase[running]]
            phase[running] = choose(moves, phase[running], rng)
            running = running[phase[running] < self.order]
        return list(zip(gaps.tolist(), (phase - self.order).tolist(), strict=True))
