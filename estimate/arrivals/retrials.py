"""Retrials: how many of those who gave up came back because of it, and how soon.

People who were served come back too, so only the excess counts. After an abandonment, the time to the next
contact is the earlier of an ordinary repeat, whose law is left free and learned from the served, and a retry,
which happens with some probability after an exponential delay.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...models import Retrials
from ...models.errors import InputError
from ...models.result import Result
from ..inputs import Flags, Floats, flags, numbers, visit_times
from ..intervals import Estimate, estimates_frame, profile_interval
from ..system.occupancy import observed_span

if TYPE_CHECKING:
    import pandas as pd

BINS = 24


@dataclass(frozen=True)
class RetrialsFit(Result):
    """`share` is the part of all arrivals that are retries: a rate of first attempts leaves it out."""

    model: Retrials
    probability: Estimate
    rate: Estimate
    share: float
    p_value: float  # against there being no excess

    def summary(self) -> str:
        return (
            f"Chance of retrying after giving up: {self.probability}, at rate {self.rate}.\n"
            f"Retries are {self.share:.1%} of arrivals. Against none, p = {self.p_value:.2g}."
        )

    def to_frame(self) -> "pd.DataFrame":
        return estimates_frame(probability=self.probability, rate=self.rate)


def fit_retrials(
    customer: ArrayLike,
    arrival: ArrayLike,
    departure: ArrayLike,
    abandoned: ArrayLike,
    *,
    end: float | None = None,
) -> RetrialsFit:
    """Fit the probability and rate of retrying, net of ordinary repeat contacts.

    Args:
        customer: Numeric codes, negative when unknown.
        arrival: When each visit began, in any unit of time.
        departure: When it ended.
        abandoned: Whether it gave up.
        end: When observation stopped.

    Returns:
        A `RetrialsFit`, whose `model` has the probability, and the rate per unit of the times given.

    Example:
        >>> first = np.arange(200.0)
        >>> came, who = np.append(first, first[::4] + 0.5), np.append(first, first[::4])
        >>> round(fit_retrials(who, came, came + 0.1, came % 2 == 0, end=300).model.probability, 1)
        0.5
    """
    came, left = visit_times(arrival, departure)
    who = numbers("customer", customer, size=len(came), negative=True)
    gave_up = flags("abandoned", abandoned, len(came))
    end = observed_span(came, left, None, end)[1]
    known = np.flatnonzero((who >= 0) & (came <= end))
    known = known[np.lexsort((left[known], came[known], who[known]))]
    following = np.append(np.where(np.diff(who[known]) == 0, came[known[1:]], np.inf), np.inf)[: len(known)]
    ended = left[known] < end
    known, following = known[ended], following[ended]
    if gave_up[known].all() or not gave_up[known].any():
        raise InputError(
            f"Retrials need identified customers who gave up and others who were served, but there are "
            f"{gave_up[known].sum()} and {(~gave_up[known]).sum()}."
        )
    returns = _Returns.binned(np.maximum(following - left[known], 0), end - left[known], gave_up[known])
    probability, rate, evidence = returns.estimates()
    retries = probability.value * -np.expm1(-rate.value * (end - left[gave_up & (left < end)])).sum()
    return RetrialsFit(
        model=Retrials(probability.value, rate.value),
        probability=probability,
        rate=rate,
        share=float(retries / np.count_nonzero(came <= end)),
        p_value=math.exp(-evidence),  # chi-squared with 2 degrees of freedom: cautious, at a boundary
    )


@dataclass(frozen=True)
class _Returns:
    """By bin of time since leaving: how many came back in it, and how many stayed away through it.

    Row 0 is for the served and row 1 for those who gave up.
    """

    edges: Floats
    back: Floats
    away: Floats

    @classmethod
    def binned(cls, delays: Floats, watched: Floats, gave_up: Flags) -> "_Returns":
        horizon = float(np.median(watched[gave_up]))
        seen = delays[gave_up & (delays > 0) & (delays < horizon)]
        # The first bin is kept wide, because rounding blurs the shortest delays.
        first = min(float(np.quantile(seen, 0.2)), horizon / 8) if len(seen) else horizon / 100
        edges = np.append(0.0, np.geomspace(first * 1.5, horizon, BINS))
        returned = np.searchsorted(edges[1:], delays, side="right")
        followed = np.searchsorted(
            edges[1:], watched, side="right"
        )  # the bins that were watched to their end
        back, away = np.zeros((2, 2, BINS))
        for row, group in enumerate([~gave_up, gave_up]):
            back[row] = np.bincount(returned[group & (returned < followed)], minlength=BINS)
            lasted = np.bincount(np.minimum(returned, followed)[group], minlength=BINS + 1)
            away[row] = np.cumsum(lasted[::-1])[::-1][1:]
        return cls(edges, back, away)

    def log_likelihood(self, probability: ArrayLike, rate: ArrayLike) -> Floats:
        """With the chance of no ordinary repeat in each bin at its best value, the root of a quadratic."""
        from scipy.special import xlogy

        unreturned = 1 + np.asarray(probability)[..., None] * np.expm1(
            -np.asarray(rate)[..., None] * self.edges
        )
        no_retry = (unreturned[..., 1:] + 1e-12) / (unreturned[..., :-1] + 1e-12)
        stayed = self.away.sum(axis=0)
        middle = stayed + self.back[0] + no_retry * (stayed + self.back[1])
        root = np.sqrt(np.maximum(middle**2 - 4 * no_retry * (stayed + self.back.sum(axis=0)) * stayed, 0))
        quiet = np.minimum(2 * stayed / (middle + root + 1e-300), 1)
        terms = xlogy(stayed, quiet) + xlogy(self.away[1], no_retry)
        terms += xlogy(self.back[0], 1 - quiet) + xlogy(self.back[1], 1 - quiet * no_retry)
        return terms.sum(axis=-1)

    def estimates(self) -> tuple[Estimate, Estimate, float]:
        """The probability, the rate, and the log-likelihood ratio against no retrials."""
        # Retries slower than this would mostly fall beyond the horizon, where nothing limits their number.
        log_rates = (math.log(2 / self.edges[-1]), math.log(20 / self.edges[1]))

        def best_rate(probability: float) -> tuple[float, float]:
            return _zoom(lambda logs: self.log_likelihood(probability, np.exp(logs)), *log_rates)

        def at_rate(log_rate: float) -> float:
            return _zoom(lambda chances: self.log_likelihood(chances, math.exp(log_rate)), 0.0, 1.0)[1]

        log_rate, _ = _zoom(np.vectorize(at_rate), *log_rates, points=13, rounds=4)
        probability, peak = _zoom(lambda chances: self.log_likelihood(chances, math.exp(log_rate)), 0.0, 1.0)
        chances = profile_interval(lambda chance: best_rate(chance)[1], probability, (0.0, 1.0))
        rates = np.exp([log_rate, *profile_interval(at_rate, log_rate, log_rates)])
        evidence = max(peak - float(self.log_likelihood(0.0, 1.0)), 0.0)
        return Estimate(probability, *chances), Estimate.of(rates), evidence


def _zoom(
    function: Callable[[Floats], Floats], low: float, high: float, points: int = 41, rounds: int = 3
) -> tuple[float, float]:
    """Where a vectorised function is highest, and its value there, by ever finer grids."""
    grid = np.linspace(low, high, points)
    values = function(grid)
    best = int(values.argmax())
    if rounds == 1:
        return float(grid[best]), float(values[best])
    return _zoom(function, grid[max(best - 1, 0)], grid[min(best + 1, points - 1)], points, rounds - 1)
