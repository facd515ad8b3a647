"""The backlog of work in a Polya/GI/1 queue, given the day so far."""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from .. import validation as check
from ..errors import AccuracyWarning, InputError
from ..laws.general import Law, check_law, mean_of, scv_of
from ..laws.polya import Polya
from ..laws.schedule import Schedule
from ..plotting import fan
from ..queue import Queue, State
from ..result import Result
from ..solvers.simulation.kernel import WAIT
from ..solvers.simulation.simulator import MOST_CUSTOMERS, Simulator
from ..solvers.solve import report_times
from ..validation import Array

if TYPE_CHECKING:
    import pandas as pd

_METHODS = ("auto", "diffusion", "simulate")
_NEAR_CRITICAL, _AT_CAPACITY = 0.1, 0.02
_MANY_JOBS = 2000  # in the horizon; with fewer, simulation is quick as well as more accurate
_MOST_SAMPLES = 20_000_000
_LEVELS = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}


@dataclass(frozen=True, eq=False, repr=False)
class Workload(Result):
    """The law of the unfinished work at each `time` from now. Tables are times by values."""

    time: Array
    mean: Array
    variance: Array
    method: str
    reason: str
    warnings: tuple[str, ...]
    _law: "_Reflected | _Sampled"

    def cdf(self, work: ArrayLike) -> Array:
        """The chance of no more than each amount of work."""
        work = check.numbers("work", work, 1)
        return np.where(work < 0, 0.0, self._law.cdf(np.maximum(work, 0)))

    def pdf(self, work: ArrayLike) -> Array:
        """The density. From simulation it is smoothed, and leaves out the chance of no work at all."""
        work = check.numbers("work", work, 1)
        return np.where(work < 0, 0.0, self._law.pdf(np.maximum(work, 0)))

    def quantile(self, levels: ArrayLike) -> Array:
        """The work that is not exceeded with each chance."""
        return self._law.quantile(check.probabilities("levels", levels, 1))

    def to_frame(self) -> "pd.DataFrame":
        """One row a time: the mean, the variance and five quantiles."""
        import pandas as pd

        quantiles = dict(zip(_LEVELS, self.quantile(list(_LEVELS.values())).T, strict=True))
        return pd.DataFrame({"time": self.time, "mean": self.mean, "variance": self.variance} | quantiles)

    def summary(self) -> str:
        """The method and why, and the backlog at the end."""
        low, high = self.quantile([0.05, 0.95])[-1]
        lines = [
            f"Workload by {self.method}: {self.reason}.",
            f"After {self.time[-1]:g} it averages {self.mean[-1]:.4g} (90% band {low:.4g} to {high:.4g}).",
        ]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])

    def plot(self, ax: Any = None) -> Any:
        """The mean with its 50% and 90% bands. Returns the figure."""
        return fan(ax, self.time, self.mean, self.quantile, "Unfinished work")


def workload(
    arrivals: Polya,
    times: ArrayLike,
    *,
    service: Law,
    capacity: float = 1.0,
    now: float = 0.0,
    initial: float = 0.0,
    arrived: float | None = None,
    net_input: float | None = None,
    method: str = "auto",
    replications: int | None = None,
    seed: int = 0,
) -> Workload:
    """The unfinished work at `times` after `now`, when jobs of size `service` are cleared at `capacity`.

    Args:
        arrivals: The jobs' arrivals, per unit time.
        times: When to report, counted from `now`.
        service: The law of one job's work.
        capacity: The work cleared per unit time.
        now: The present, on the clock of `arrivals`.
        initial: The unfinished work now.
        arrived: The number of jobs since time 0.
        net_input: Or else all their work, less `capacity * now`. With neither, the day so far tells nothing.
        method: "diffusion" for the heavy-traffic formula, "simulate", or "auto".
        replications: For simulation, like `seed`.

    Returns:
        A `Workload`, with the mean, variance and quantiles of the work at each time.

    Example:
        >>> day = Polya(0.04, Schedule([0, 4], [3000, 1000]))
        >>> work = workload(day, [3], service=Fixed(1), capacity=1000, now=4, initial=300, arrived=12600)
        >>> work.mean.round()
        array([450.])
    """
    if not isinstance(arrivals, Polya):
        raise InputError(f"arrivals must be a Polya(dispersion, rate), not {arrivals!r:.60}.")
    if method not in _METHODS:
        raise InputError(
            f"There is no method {method!r} for the workload; choose from {', '.join(_METHODS)}."
        )
    if arrived is not None and net_input is not None:
        raise InputError("Give arrived or net_input, not both: each describes the same history.")
    check_law("service", service)
    times, capacity = report_times(times), float(check.positive("capacity", capacity))
    now, initial = float(check.non_negative("now", now, 0)), float(check.non_negative("initial", initial, 0))
    size, spread = mean_of(service), 1 + scv_of(service)

    ahead = arrivals if arrived is None else arrivals.updated(arrived, time=now)
    if net_input is not None:  # work is a noisier witness of the day than a count, by the factor `spread`
        work = check.non_negative(
            "net_input + capacity * now", check.numbers("net_input", net_input, 0) + capacity * now
        )
        ahead = arrivals.updated(
            float(work) / size / spread, expected=arrivals.mean(now) / arrivals.level / spread
        )
    rates = ahead.rates_between(now, now + times[-1])
    load, jobs = rates[0] * size / capacity, capacity * times[-1] / size
    obstacle = "the arrival rate changes within the horizon" if np.ptp(rates) > 0 else None
    obstacle = obstacle or ("job sizes have no finite variance" if not spread < np.inf else None)
    doubt = f"the load is {load:.0%} of capacity, not near it" if abs(load - 1) > _NEAR_CRITICAL else None
    doubt = doubt or (f"the horizon holds only about {jobs:.0f} jobs" if jobs < 100 else None)
    if not doubt and (unsure := np.sqrt(ahead.dispersion) * load) > _NEAR_CRITICAL:
        doubt = f"the day's load is uncertain by {unsure:.0%} of capacity, so it may be far from it"
    if method == "diffusion" and obstacle:
        raise InputError(f'The diffusion formula does not apply, since {obstacle}; use method="simulate".')

    reason = "as requested"
    if method == "auto":
        against = obstacle or doubt or ("so few jobs are quick to simulate" if jobs < _MANY_JOBS else None)
        method, reason = ("simulate", against) if against else ("diffusion", "many jobs, near full load")
    doubts = ()
    if method == "simulate":
        law = _simulated(ahead, times, service, capacity, now, initial, replications, seed)
    else:
        # Fendick and Whitt's Theorem 3, in units of work. They put the service rate for every arrival rate,
        # past and future. The updated process needs no such condition, and agrees with them where it holds.
        beta, published = rates[0] or capacity / size, net_input is not None and abs(load - 1) < _AT_CAPACITY
        noise = (capacity / size if published else beta) * spread * size**2
        drift, between_days = rates[0] * size - capacity, ahead.dispersion * (beta * size) ** 2
        law = _Reflected(times[:, None], initial, drift, noise, -between_days)
        if doubt:
            doubts = (f'The diffusion formula is unreliable here, since {doubt}; use method="simulate".',)
            warnings.warn(doubts[0], AccuracyWarning, stacklevel=2)
    return Workload(times, *law.moments(), method, reason, doubts, law)


def _simulated(
    arrivals: Polya,
    times: Array,
    service: Law,
    capacity: float,
    now: float,
    initial: float,
    replications: int | None,
    seed: int,
) -> "_Sampled":
    """Counting time in work done, the workload is the wait for one server who is away for `initial`."""
    rate: Any = arrivals.rate
    if isinstance(rate, Schedule):
        pace = Schedule(
            (rate.starts - now) * capacity, rate.values / capacity, rate.period and rate.period * capacity
        )
    else:
        pace = (
            (lambda done: np.asarray(rate(now + done / capacity)) / capacity)
            if callable(rate)
            else rate / capacity
        )
    servers = Schedule([0, initial], [0, 1]) if initial else 1
    queue = Queue(pace, service, replace(arrivals, rate=1.0), servers)
    simulator = Simulator(queue, times * capacity, State(), seed)
    if replications is None:
        replications = int(
            min(np.clip(1e8 / (simulator.customers + 1), 200, 20_000), _MOST_SAMPLES / 5 / len(times))
        )
    replications = check.whole("replications", replications, 1, _MOST_SAMPLES // len(times))
    check.within_limit("jobs", replications * simulator.customers, MOST_CUSTOMERS, "shorten the horizon")
    return _Sampled(np.sort(simulator.run(replications)[0][:, WAIT].T))


@dataclass(frozen=True)
class _Reflected:
    """A Gaussian process with this drift and variance `t (a - b t)`, reflected at zero."""

    t: Array
    start: float
    drift: float
    a: float
    b: float

    @property
    def _deviation(self) -> Array:
        return np.sqrt(np.maximum(self.t * (self.a - self.b * self.t), 1e-200))

    def _terms(self, w: Array) -> tuple[Array, Array, Array]:
        """The arguments of the two normal distribution functions, and the second's weight as a logarithm."""
        a, b, t, d = self.a, self.b, self.t, self._deviation
        mirrored = ((2 * b * w - a * self.drift) * t - a * (w + self.start)) / (a * d)
        return (w - self.start - self.drift * t) / d, mirrored, -2 * w * (b * w - a * self.drift) / a**2

    def cdf(self, w: Array) -> Array:
        free, mirrored, log_weight = self._terms(w)
        chance = ndtr(free) - np.exp(np.minimum(log_weight + log_ndtr(mirrored), 0))
        return np.where(self.t > 0, np.clip(chance, 0, 1), w >= self.start)

    def pdf(self, w: Array) -> Array:
        free, mirrored, log_weight = self._terms(w)
        # The weight turns the mirrored normal density into the free one, times this factor.
        factor = np.exp(np.minimum(log_weight + (free**2 - mirrored**2) / 2, 0))
        normal = np.exp(-(free**2) / 2) / (self._deviation * np.sqrt(2 * np.pi))
        growth = (2 * self.a * self.drift - 4 * self.b * w) / self.a**2
        density = normal * (1 + factor * (1 - 2 * self.b * self.t / self.a))
        density -= growth * np.exp(np.minimum(log_weight + log_ndtr(mirrored), 0))
        return np.where(self.t > 0, np.maximum(density, 0), 0.0)

    def quantile(self, levels: Array) -> Array:
        high = self.start + max(self.drift, 0) * self.t + 9 * self._deviation + 0 * levels
        low = np.zeros(high.shape)
        for _ in range(60):
            middle = (low + high) / 2
            reached = self.cdf(middle) >= np.clip(levels, 1e-300, 1 - 1e-13)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high

    def moments(self) -> tuple[Array, Array]:
        low, high = np.hsplit(self.quantile(np.array([1e-12, 1 - 1e-12])), 2)
        nodes, weights = np.polynomial.legendre.leggauss(128)
        above = (high - low) * (nodes + 1) / 2
        tail = (1 - self.cdf(low + above)) * weights * (high - low) / 2
        excess = tail.sum(axis=1)
        return low[:, 0] + excess, np.maximum(2 * (tail * above).sum(axis=1) - excess**2, 0)


@dataclass(frozen=True)
class _Sampled:
    """Sorted draws: times by replications."""

    draws: Array

    def cdf(self, w: Array) -> Array:
        points = np.broadcast_to(w, (len(self.draws), w.shape[-1]))
        ranks = [np.searchsorted(row, at, side="right") for row, at in zip(self.draws, points, strict=True)]
        return np.array(ranks) / self.draws.shape[1]

    def pdf(self, w: Array) -> Array:
        reach = np.maximum(self.draws.std(axis=1, keepdims=True) * self.draws.shape[1] ** -0.2, 1e-300)
        low = np.maximum(w - reach, 0)
        return (self.cdf(w + reach) - self.cdf(low)) / np.maximum(w + reach - low, 1e-300)

    def quantile(self, levels: Array) -> Array:
        return np.quantile(self.draws, levels, axis=1).T

    def moments(self) -> tuple[Array, Array]:
        return self.draws.mean(axis=1), self.draws.var(axis=1)
