"""Curves through fitted birth and death rates, by maximum likelihood."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...models.errors import InputError
from ...models.result import Result
from ..inputs import Floats, Ints
from ..intervals import LIKELIHOOD_DROP, Estimate, Z, estimates_frame, poisson_interval

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class ArctanBirths(Result):
    """The birth rate `a * atan(b * (k - c)) + d` in state `k`."""

    a: float
    b: float
    c: float
    d: float
    _noise: Floats = field(repr=False, compare=False)  # a square root of the covariance of the four

    def __call__(self, states: ArrayLike) -> Floats:
        return np.maximum(self.a * np.arctan(self.b * (np.asarray(states, dtype=float) - self.c)) + self.d, 0)

    def interval(self, states: ArrayLike) -> tuple[Floats, Floats]:
        """95% limits for the curve in each state. It is often well determined when its parameters are not."""
        margin = Z * np.linalg.norm(_slopes(self.a, self.b, self.c, states) @ self._noise, axis=-1)
        return np.maximum(self(states) - margin, 0), self(states) + margin

    def summary(self) -> str:
        return f"Birth rate {self.a:.4g} atan({self.b:.4g} (k - {self.c:.4g})) + {self.d:.4g} with k present."

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame([{name: getattr(self, name) for name in "abcd"}])


@dataclass(frozen=True)
class ServerDeaths(Result):
    """The death rate `rate * min(k, servers)`. An infinite upper limit means that no ceiling shows."""

    rate: Estimate
    servers: Estimate

    def __call__(self, states: ArrayLike) -> Floats:
        return self.rate.value * np.minimum(np.asarray(states, dtype=float), self.servers.value)

    def summary(self) -> str:
        return f"Death rate {self.rate} for each busy server, with {self.servers} servers."

    def to_frame(self) -> "pd.DataFrame":
        return estimates_frame(rate=self.rate, servers=self.servers)


def fit_arctan_births(states: Ints, time: Floats, arrivals: Ints) -> ArctanBirths:
    from scipy.optimize import least_squares
    from scipy.special import kl_div

    held = time > 0
    if held.sum() < 4 or not arrivals[held].any():
        raise InputError(
            f"The arctan form needs arrivals in 4 states or more, and there are {held.sum()} states."
        )
    states, time, counts = states[held], time[held], arrivals[held]
    rate = counts.sum() / time.sum()
    centre = np.average(states, weights=time)
    spread = np.sqrt(np.average((states - centre) ** 2, weights=time))
    standard = (states - centre) / spread

    def deviances(shape: Floats) -> Floats:
        a, b, c, d = shape
        expected = rate * time * np.maximum(a * np.arctan(b * (standard - c)) + d, 1e-9)
        return np.sign(counts - expected) * np.sqrt(2 * np.abs(kl_div(counts, expected)))

    limits = ([-np.inf, 0.01, standard[0], -np.inf], [np.inf, 100, standard[-1], np.inf])
    fits = [least_squares(deviances, [0, b, 0, 1], bounds=limits) for b in (0.3, 3)]
    a, b, c, d = min(fits, key=lambda fit: fit.cost).x
    precision = np.sqrt(rate * time / np.maximum(a * np.arctan(b * (standard - c)) + d, 1e-9))
    _, strengths, directions = np.linalg.svd(_slopes(a, b, c, standard) * precision[:, None], False)
    noise = directions.T / np.maximum(strengths, 1e-12 * strengths[0])
    units = np.array([rate, 1 / spread, spread, rate])
    a, b, c, d = (units * [a, b, c + centre / spread, d]).tolist()
    return ArctanBirths(a, b, c, d, units[:, None] * noise)


def _slopes(a: float, b: float, c: float, states: ArrayLike) -> Floats:
    """The derivatives of the arctan form in its four parameters, along the last axis."""
    offset = np.asarray(states, dtype=float) - c
    bend = a / (1 + (b * offset) ** 2)
    return np.stack([np.arctan(b * offset), bend * offset, -bend * b, np.ones(offset.shape)], axis=-1)


def fit_server_deaths(states: Ints, time: Floats, departures: Ints) -> ServerDeaths:
    servers, time, counts = states[states > 0], time[states > 0], departures[states > 0]
    total = counts.sum()
    if not total or not time.any():
        raise InputError(
            "There are no departures after a stay of some length, so no death rate can be fitted."
        )
    # For every candidate number of servers at once: server-time worked, and the profile log-likelihood.
    worked = np.cumsum(servers * time) + servers * (time.sum() - np.cumsum(time))
    logs = np.cumsum(counts * np.log(servers)) + np.log(servers) * (total - np.cumsum(counts))
    profile = logs - total * np.log(worked)
    best = int(profile.argmax())
    plausible = np.flatnonzero(profile >= profile[best] - LIKELIHOOD_DROP)
    first, last = int(plausible[0]), int(plausible[-1])
    low, high = poisson_interval(np.array(total, dtype=float))
    return ServerDeaths(
        Estimate.of([total / worked[best], float(low / worked[last]), float(high / worked[first])]),
        Estimate.of([servers[best], servers[first], servers[last] if last < len(servers) - 1 else np.inf]),
    )
