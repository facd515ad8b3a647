"""Closed forms for unlimited servers under a sinusoidal arrival rate."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import validation as check
from ..laws.general import Fixed, Law, check_law, mean_of, table_points
from ..laws.phase_type import PhaseType
from ..result import Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class SinusoidalLimit(Result):
    """The periodic steady state under the rate `rate * (1 + amplitude * sin(frequency * t))`.

    `response` is `E[exp(i frequency Se)]` for the stationary excess `Se` of the service time. Its modulus is
    how much of the swing in arrivals reaches the number in system, and its angle the lag.
    """

    rate: float
    amplitude: float
    frequency: float
    mean_service: float
    response: complex

    @property
    def load(self) -> float:
        """The average number in system."""
        return self.rate * self.mean_service

    @property
    def swing(self) -> float:
        """How far the mean number in system rises above, and falls below, `load`."""
        return self.load * self.amplitude * abs(self.response)

    @property
    def peak_time(self) -> float:
        """When in the first period the mean is highest."""
        return float((np.pi / 2 + np.angle(self.response)) % (2 * np.pi) / self.frequency)

    @property
    def slope(self) -> float:
        """Of the line on which both fitted rates lie in a large system; NaN if the mean does not swing."""
        return (1 / self.response).real / self.mean_service if abs(self.response) > 1e-12 else np.nan

    def mean(self, times: ArrayLike) -> Any:
        """The mean number in system at each time."""
        return self.load + self.swing * np.cos(self._angle(times))

    def departure_rate(self, times: ArrayLike) -> Any:
        """Departures per unit time, at each time."""
        arriving = self.rate * (1 + self.amplitude * np.sin(self.frequency * check.numbers("times", times)))
        return arriving + self.swing * self.frequency * np.sin(self._angle(times))

    def fluid_cdf(self, counts: ArrayLike) -> Any:
        """The arcsine law: the share of the period in which the mean is at most each count."""
        return 0.5 + np.arcsin(np.clip(self._offset(counts) / max(self.swing, 1e-200), -1, 1)) / np.pi

    def fluid_pdf(self, counts: ArrayLike) -> Any:
        """The density of the arcsine law."""
        room = self.swing**2 - self._offset(counts) ** 2
        return np.where(room > 0, 1 / (np.pi * np.sqrt(np.maximum(room, 1e-300))), 0.0)[()]

    def fluid_rate(self, counts: ArrayLike) -> Any:
        """The fitted birth rate, which is also the death rate; NaN at counts that the mean never reaches."""
        offset = self._offset(counts)
        return np.where(abs(offset) <= self.swing, self.rate + self.slope * offset, np.nan)[()]

    def to_frame(self) -> "pd.DataFrame":
        """One period, in 48 steps."""
        import pandas as pd

        time = np.linspace(0, 2 * np.pi / self.frequency, 49)
        return pd.DataFrame(
            {"time": time, "mean": self.mean(time), "departure_rate": self.departure_rate(time)}
        )

    def summary(self) -> str:
        """The swing, its peak, and the slope of the fitted rates."""
        return (
            f"The mean number in system swings by {self.swing:.4g} about {self.load:.4g} and peaks at time "
            f"{self.peak_time:.4g}. At large scale both fitted rates have slope {self.slope:.4g}."
        )

    def _angle(self, times: ArrayLike) -> Any:
        return self.frequency * (check.numbers("times", times) - self.peak_time)

    def _offset(self, counts: ArrayLike) -> Any:
        return check.numbers("counts", counts) - self.load


def sinusoidal_limit(rate: float, amplitude: float, frequency: float, service: Law) -> SinusoidalLimit:
    """Poisson arrivals at `rate * (1 + amplitude * sin(frequency * t))`, in radians, to unlimited servers.

    Args:
        rate: The mean number of arrivals per unit time.
        amplitude: The swing, as a share of that mean.
        frequency: Radians per unit time.
        service: The law of a stay, in the same unit of time.

    Returns:
        A `SinusoidalLimit`, with the long-run mean and the line that the fitted birth and death rates share.

    Example:
        >>> round(sinusoidal_limit(rate=100, amplitude=0.5, frequency=1, service=Fixed(1)).slope, 3)
        0.915
    """
    check_law("service", service)
    rate, frequency = float(check.positive("rate", rate)), float(check.positive("frequency", frequency))
    if isinstance(service, PhaseType):
        shifted = -service.T - 1j * frequency * np.eye(service.order)
        response = service.excess().alpha @ np.linalg.solve(shifted, service.exit_rates)
    else:
        durations, chances = (
            ([service.mean], [1.0]) if isinstance(service, Fixed) else table_points(service, 32)
        )
        angles = 1j * frequency * np.asarray(durations)
        response = np.expm1(angles) @ chances / (angles @ chances)
    amplitude = float(check.probabilities("amplitude", amplitude, 0))
    return SinusoidalLimit(rate, amplitude, frequency, mean_of(service), complex(response))
