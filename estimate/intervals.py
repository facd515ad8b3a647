"""95% confidence intervals, by the constructions that the estimators share."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .inputs import Floats

if TYPE_CHECKING:
    import pandas as pd

Z = 1.959963984540054
LIKELIHOOD_DROP = Z**2 / 2  # how far the log-likelihood falls at the ends of an interval

Interval = tuple[float, float]


class Estimate(NamedTuple):
    """A value with its 95% interval, whose ends are not numbers where none can be given."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, three: Iterable[float]) -> "Estimate":
        return cls(*map(float, three))

    def __str__(self) -> str:
        if np.isnan(self.low):
            return f"{self.value:.4g} (no interval)"
        digits = next((n for n in (4, 5, 6) if f"{self.low:.{n}g}" != f"{self.high:.{n}g}"), 4)
        return f"{self.value:.{digits}g} (95%: {self.low:.{digits}g} to {self.high:.{digits}g})"


def estimates_frame(**estimates: Estimate) -> "pd.DataFrame":
    """One row for each estimate."""
    import pandas as pd

    return pd.DataFrame([{"quantity": name, **estimate._asdict()} for name, estimate in estimates.items()])


def per(amount: Floats, exposure: Floats) -> Floats:
    """`amount / exposure`, missing where there was no exposure."""
    return amount / np.where(exposure > 0, exposure, np.nan)


def poisson_interval(counts: Floats) -> tuple[Floats, Floats]:
    """Exact (Garwood) limits for the means of Poisson counts."""
    from scipy.special import gammaincinv

    return np.where(counts > 0, gammaincinv(counts, 0.025), 0.0), gammaincinv(counts + 1, 0.975)


def profile_interval(log_likelihood: Callable[[float], float], best: float, limits: Interval) -> Interval:
    """The values around `best`, within `limits`, that a likelihood-ratio test does not reject."""
    from scipy.optimize import brentq

    cut = log_likelihood(best) - LIKELIHOOD_DROP

    def end(limit: float) -> float:
        if log_likelihood(limit) >= cut:
            return limit
        root = brentq(lambda value: log_likelihood(value) - cut, best, limit, rtol=np.float64(1e-5))
        return float(np.asarray(root))

    return end(limits[0]), end(limits[1])
