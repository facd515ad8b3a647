"""What every method returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .. import validation as check
from ..plotting import fan
from ..result import Result
from ..validation import Array
from .counts import Counts

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("time", "mean", "variance", "p_delay", "wait_mean", "wait_variance")
_ORBIT_COLUMNS = ("orbit_mean", "orbit_variance", "orbit_covariance")


class Wait(Protocol):
    """The law of the wait at each report time, which a method may leave until it is asked for."""

    @property
    def mean(self) -> Array: ...

    @property
    def variance(self) -> Array: ...

    def cdf(self, waits: Array, /) -> Array: ...


@dataclass(frozen=True)
class KnownWait:
    mean: Array
    variance: Array
    cdf: Callable[[Array], Array]


@dataclass(frozen=True)
class Phases:
    """The mean and covariance of the `arrival` phases and then the service phases, worked out on demand."""

    arrival: int
    compute: Callable[[], tuple[Array, Array]]

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        return self.compute()

    def of(self, *kinds: str) -> Array | None:
        """The mean of one kind of phase, or the covariance of two. None if the queue lacks one."""
        parts = [slice(self.arrival) if kind == "arrival" else slice(self.arrival, None) for kind in kinds]
        if "arrival" in kinds and self.arrival < 2:
            return None
        values = self.moments[len(kinds) - 1][(slice(None), *parts)]
        return values if values.size else None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Result):
    """The course of a queue. Every array has one entry for each of `time`, in the queue's own unit.

    mean, variance: of the number waiting or in service.
    p_delay: the chance that this number is at least the number of servers.
    arrivals, abandoned: expected totals since time 0, retrials included.
    orbit_mean, orbit_variance, orbit_covariance: of those who will retry; None without retrials.
    standard_error, replications: of `mean`, from `simulate`.
    truncation_error: a bound on the error of any probability, from `exact`.
    """

    method: str
    time: Array
    mean: Array
    variance: Array
    p_delay: Array
    arrivals: Array
    abandoned: Array
    orbit_mean: Array | None = None
    orbit_variance: Array | None = None
    orbit_covariance: Array | None = None
    standard_error: Array | None = None
    replications: int | None = None
    truncation_error: float | None = None
    reason: str = "as requested"
    warnings: tuple[str, ...] = ()
    _counts: Counts
    _wait: Wait
    _phases: Phases

    def __repr__(self) -> str:
        return f"Solution(method={self.method!r}, {len(self.time)} times to {self.time[-1]:g})"

    @property
    def wait_mean(self) -> Array:
        """For someone who arrives then and never gives up; infinite if no server ever comes."""
        return self._wait.mean

    @property
    def wait_variance(self) -> Array:
        """The variance of that wait."""
        return self._wait.variance

    @property
    def phase_mean(self) -> Array | None:
        """The number in service in each phase of the service law: times by phases. None if it has none."""
        return self._phases.of("service")

    @property
    def phase_covariance(self) -> Array | None:
        """The covariance of those numbers: times by phases by phases."""
        return self._phases.of("service", "service")

    @property
    def arrival_phase_mean(self) -> Array | None:
        """The chance of each phase of the arrival process: times by phases. None if it has no phases."""
        return self._phases.of("arrival")

    @property
    def arrival_phase_covariance(self) -> Array | None:
        """The covariance of being in each phase of the arrival process: times by phases by phases."""
        return self._phases.of("arrival", "arrival")

    @property
    def cross_phase_covariance(self) -> Array | None:
        """Between the two: times by arrival phases by service phases."""
        return self._phases.of("arrival", "service")

    @property
    def abandon_rate(self) -> Array:
        """Abandonments per unit time, over the step that ends at each time."""
        steps = np.diff(self.time, prepend=0)
        return np.diff(self.abandoned, prepend=0) / np.where(steps > 0, steps, np.inf)

    def distribution(self) -> Array:
        """The chance of 0, 1, 2, ... in the system: times by counts."""
        return self._counts.pmf()

    def quantiles(self, levels: ArrayLike) -> Array:
        """The smallest count whose cumulative chance reaches each level: times by levels, whole numbers."""
        return self._counts.quantiles(check.probabilities("levels", levels, 1))

    def wait_cdf(self, waits: ArrayLike) -> Array:
        """The chance of waiting no longer than each of `waits`: times by waits."""
        return np.clip(self._wait.cdf(check.non_negative("waits", waits, 1)), 0, 1)

    def to_frame(self) -> "pd.DataFrame":
        """One row a time."""
        import pandas as pd

        names = _COLUMNS if self.orbit_mean is None else _COLUMNS + _ORBIT_COLUMNS
        return pd.DataFrame({name: getattr(self, name) for name in names})

    def summary(self) -> str:
        """The method and why, the peak, the delays, and any warnings."""
        peak = int(self.mean.argmax())
        lines = [
            f"Solved by {self.method}: {self.reason}.",
            f"The mean number in system peaks at {self.mean[peak]:.4g} "
            f"(sd {np.sqrt(self.variance[peak]):.3g}) at time {self.time[peak]:g}.",
            f"The chance of delay reaches {self.p_delay.max():.1%}, "
            f"and the mean wait {self.wait_mean.max():.3g}.",
            f"By time {self.time[-1]:g}, {self.arrivals[-1]:,.1f} arrive "
            f"and {self.abandoned[-1]:,.1f} give up.",
        ]
        if self.standard_error is not None:
            lines.append(
                f"With {self.replications:,} replications the standard error of the mean is at most "
                f"{self.standard_error.max():.2g}."
            )
        if self.truncation_error:
            lines.append(f"Truncation changes no probability by more than {self.truncation_error:.1e}.")
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])

    def plot(self, ax: Any = None) -> Any:
        """The mean number in system with its 50% and 90% bands. Returns the figure."""
        return fan(ax, self.time, self.mean, self.quantiles, "Number in system")


def cdf_of(solution: Solution) -> Callable[[Array], Array]:
    """The chance of no more than each count, with a row for each time. A large crowd needs no whole table."""
    return solution._counts.cdf
