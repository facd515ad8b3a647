"""Generalized Polya arrivals: a Poisson process whose rate is multiplied by one gamma draw each day."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...models import Polya, Schedule
from ...models.errors import InputError
from ...models.result import Result
from ..inputs import Floats, amount, numbers, refuse
from ..intervals import Estimate, Interval, Z, profile_interval

if TYPE_CHECKING:
    import pandas as pd

LARGEST_DISPERSION = 1e3


@dataclass(frozen=True)
class PolyaFit(Result):
    """`interval` holds the dispersion with 95% confidence, and `p_value` tests it against 0 (Poisson)."""

    model: Polya
    interval: Interval
    p_value: float
    log_likelihood: float
    rates: Floats
    rate_errors: Floats
    multipliers: Floats  # each day's level, given its count

    def summary(self) -> str:
        dispersion = Estimate(self.model.dispersion, *self.interval)
        return (
            f"Dispersion {dispersion} over {len(self.multipliers)} days: a day's level varies by "
            f"{math.sqrt(dispersion.value):.1%}. Against Poisson, p = {self.p_value:.2g}."
        )

    def to_frame(self) -> "pd.DataFrame":
        """The mean rate in each interval of the day, with 95% limits."""
        import pandas as pd

        stretch = np.exp(Z * self.rate_errors / np.where(self.rates > 0, self.rates, 1))
        limits = {"rate_low": self.rates / stretch, "rate_high": self.rates * stretch}
        return pd.DataFrame({"interval": np.arange(len(self.rates)), "rate": self.rates, **limits})


def fit_polya(counts: ArrayLike, *, expected: ArrayLike | None = None, width: float = 1.0) -> PolyaFit:
    """Fit the rate and the dispersion of Polya arrivals by maximum likelihood.

    Args:
        counts: Arrivals, days by intervals.
        expected: Each count's mean, up to a common factor. Without it, the days share one profile.
        width: The length of an interval. Rates are per unit of it.

    Returns:
        A `PolyaFit`, with the `model`, the dispersion's `interval`, and a `p_value` against Poisson.

    Example:
        >>> fit_polya([[10, 12], [31, 28], [5, 4], [20, 22]]).p_value < 0.01
        True
    """
    table = numbers("counts", counts, dimensions=None)
    if table.ndim == 1 or table.shape[:1] == (1,):
        raise InputError(
            "A single path cannot give the dispersion, because a busy day looks the same as a high rate; "
            "give counts as days x intervals, with at least 2 days."
        )
    table = numbers("counts", table, dimensions=2)
    refuse("counts", "fractional", table, table != np.rint(table))
    if not table.any() or not amount("width", width):
        raise InputError(
            f"counts holds {table.sum():g} arrivals in intervals of width {width:g}; both must be above 0."
        )
    means = np.broadcast_to(table.mean(axis=0), table.shape) if expected is None else _means(expected, table)
    possible = means.sum(axis=1) > 0
    if possible.sum() < 2:
        raise InputError("expected is above 0 on one day only, and a single path cannot give the dispersion.")
    days = _Days(table.sum(axis=1)[possible], means.sum(axis=1)[possible])
    dispersion, adjusted = days.best(adjust=False), days.best(adjust=True)
    low, high = profile_interval(lambda value: days.profile(value, True), adjusted, (0.0, LARGEST_DISPERSION))
    evidence = max(days.profile(adjusted, True) - days.profile(0.0, True), 0.0)
    means = means * days.level(dispersion)
    daily, typical = means.sum(axis=1), means.mean(axis=0)
    return PolyaFit(
        model=Polya(dispersion, rate=Schedule(np.arange(len(typical)) * width, typical / width)),
        interval=(min(low, dispersion), high),
        # Poisson lies on the boundary, so the statistic is 0 half the time and chi-squared otherwise.
        p_value=math.erfc(math.sqrt(evidence)) / 2 if adjusted > 0 else 1.0,
        log_likelihood=days.profile(dispersion, False) + _within_days(table, means),
        rates=typical / width,
        rate_errors=np.sqrt(typical * (1 + dispersion * typical) / len(table)) / width,
        multipliers=(1 + dispersion * table.sum(axis=1)) / (1 + dispersion * daily),
    )


def _means(expected: ArrayLike, table: Floats) -> Floats:
    means = numbers("expected", expected, dimensions=None)
    if means.shape not in (table.shape, table.shape[1:], (len(table), 1)):
        raise InputError(
            f"expected has the shape {means.shape}; give one that matches counts, {table.shape}."
        )
    means = np.broadcast_to(means, table.shape)
    refuse(
        "counts", "unexpected (expected is 0 all day)", table, (table > 0) & ~means.any(axis=1, keepdims=True)
    )
    return means


def _within_days(table: Floats, means: Floats) -> float:
    """The multinomial part of the log-likelihood, and the factorials that `_Days` leaves out."""
    from scipy.special import gammaln, xlogy

    shares = means / np.maximum(means.sum(axis=1, keepdims=True), 1e-300)
    return float((xlogy(table, shares) - gammaln(table + 1)).sum())


@dataclass(frozen=True)
class _Days:
    """Daily totals, which are negative binomial and hold all that is known about the dispersion."""

    totals: Floats
    expected: Floats

    def level(self, dispersion: float) -> float:
        """The best common factor on `expected`, by iterated weighted means."""
        level = self.totals.sum() / self.expected.sum()
        for _ in range(100):
            weights = 1 / (1 + dispersion * level * self.expected)
            level, before = float(weights @ self.totals / (weights @ self.expected)), level
            if abs(level - before) < 1e-10 * level:
                break
        return level

    def profile(self, dispersion: float, adjust: bool) -> float:
        """`adjust` is Cox and Reid's allowance for the estimated level, which matters with few days."""
        from scipy.special import betaln, gammaln

        means = self.level(dispersion) * self.expected
        value = self.totals @ np.log(means)
        if dispersion * means.max() < 1e-7:
            value -= means.sum()
        else:
            seen = self.totals[self.totals > 0]
            value += (gammaln(seen) - betaln(seen, 1 / dispersion) + seen * math.log(dispersion)).sum()
            value -= (self.totals + 1 / dispersion) @ np.log1p(dispersion * means)
        return float(value - adjust * math.log((means / (1 + dispersion * means)).sum()) / 2)

    def best(self, adjust: bool) -> float:
        from scipy.optimize import fminbound

        limits = math.log(1e-4 / self.totals.max()), math.log(LARGEST_DISPERSION)
        dispersion = math.exp(
            np.asarray(fminbound(lambda log: -self.profile(math.exp(log), adjust), *limits))
        )
        return dispersion if self.profile(dispersion, adjust) > self.profile(0.0, adjust) + 1e-7 else 0.0
