"""The arrival rate by kind of day and time of day, by Poisson regression."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import scipy  # which loads each of its slow parts on first use
from numpy.typing import ArrayLike
from scipy.special import xlogy

from ...models.errors import InputError
from ...models.result import Result
from ..inputs import Floats, Ints
from .day_types import WEEK, day_volumes, local_level, memory, shape_groups, shape_noise

if TYPE_CHECKING:
    import pandas as pd

YEAR = 365.2425
KNOTS = (4, 5, 6, 7, 8, 10, 12, 16, 24, 48)
FARTHEST = 60.0  # of a log rate from 0
STEPS = (1, 24, 48, 96, 288)


@dataclass(frozen=True, eq=False)
class ArrivalRateFit(Result):
    """Expected arrivals in each slot of each kind of day, at the average level of the data."""

    expected: Floats  # kinds x slots
    relative_error: Floats  # kinds x slots: the standard error of log(expected)
    day_type: Ints  # for each kind; kinds of one type have one shape and much the same volume
    annual: Floats  # cosine and sine coefficients of the log rate over the year; empty for no such cycle
    half_life: float  # days after which a day counts half; infinite where the pattern is stable
    typical_error: float  # the relative standard error of the rate over a span, for the average arrival

    def season(self, days: ArrayLike) -> Floats:
        """The annual cycle's multiplier on these days, counted from the first row of the data."""
        return np.exp(_harmonics(np.asarray(days, float), len(self.annual) // 2) @ self.annual)

    def summary(self) -> str:
        """Day types and daily volumes."""
        volumes = ", ".join(f"{volume:.4g}" for volume in self.expected.sum(axis=1))
        return f"{len(set(self.day_type))} day type(s); arrivals a day, by kind of day: {volumes}"

    def to_frame(self) -> "pd.DataFrame":
        """Expected arrivals by kind of day and slot, with 95% intervals."""
        import pandas as pd

        kind, slot = np.indices(self.expected.shape).reshape(2, -1)
        mean, margin = self.expected.ravel(), np.exp(1.96 * self.relative_error.ravel())
        columns = {"kind": kind, "day_type": self.day_type[kind], "slot": slot, "expected": mean}
        return pd.DataFrame(columns | {"low": mean / margin, "high": mean * margin})


def fit_arrival_rate(
    counts: ArrayLike, *, exposure: ArrayLike | None = None, kinds: ArrayLike | None = None, span: int = 1
) -> ArrivalRateFit:
    """Fit the arrival rate by kind of day and time of day.

    Args:
        counts: Arrivals on consecutive days (rows), in equal slots of the day (columns).
        exposure: The observed share of each slot: 0 in a gap.
        kinds: Each day's kind, numbered from 0; by default seven weekdays in turn. A kind that never occurs
            gets the commonest day type.
        span: The slots over which `typical_error` averages the rate.

    Returns:
        An `ArrivalRateFit`, whose `expected` has the arrivals in each slot of each kind of day.

    Example:
        >>> fit_arrival_rate(np.random.default_rng(0).poisson(5, (28, 24))).expected.shape
        (7, 24)
    """
    counts = np.asarray(counts, float)
    if counts.ndim != 2 or not np.isfinite(counts).all() or (counts < 0).any():
        raise InputError(
            "counts must be a table of days by slots with no negative, infinite or missing value."
        )
    exposure = np.ones_like(counts) if exposure is None else np.asarray(exposure, float)
    kinds = np.arange(len(counts)) % WEEK if kinds is None else np.asarray(kinds, np.int64)
    if exposure.shape != counts.shape or kinds.shape != counts.shape[:1]:
        raise InputError(f"exposure must match the counts' shape {counts.shape}, and kinds its days.")
    counts = counts * (exposure > 0)
    if not counts.any():
        raise InputError("There are no arrivals to fit a rate to; give a longer log.")

    counts = _without_bursts(counts)
    coarse = _hourly(counts)
    half_life = memory(coarse)
    weights = np.maximum(0.5 ** (np.arange(len(counts))[::-1] / half_life), 1e-6)
    whole = exposure.mean(axis=1) > 0.9
    if not counts[whole].any():  # under a day of data
        whole = exposure.any(axis=1)
    noise = shape_noise(coarse[whole], kinds[whole])
    groups = shape_groups(coarse[whole] * weights[whole, None], kinds[whole], noise)
    commonest = max(groups, key=lambda group: np.isin(kinds[whole & counts.any(axis=1)], group).sum())

    size = max(kinds.max() + 1, WEEK)
    shape, error, span_error = np.zeros((3, size, counts.shape[1]))
    for group in groups:
        days = np.isin(kinds, group) & exposure.any(axis=1)
        shape[group], error[group] = _fit_shape(counts[days], exposure[days], weights[days], noise)
        # The errors of a finely resolved shape cancel over a span, down to that of the raw count.
        seen = span * scipy.ndimage.uniform_filter1d(
            _effective(weights[days]) @ counts[days], span, mode="wrap"
        )
        span_error[group] = np.minimum(error[group], np.sqrt(noise / np.maximum(seen, 1e-9)))
    unseen = np.setdiff1d(np.arange(size), kinds[whole])
    for table in (shape, error, span_error):
        table[unseen] = table[commonest[0]]

    totals, share = counts.sum(axis=1), (shape[kinds] * exposure).sum(axis=1)
    used = np.isin(kinds, kinds[whole]) & (share > 0)
    volume, variance, level = np.zeros(size), np.zeros(size), np.ones(len(counts))
    for _ in range(2):  # the second pass sees the weekdays net of the drifting level
        found = day_volumes(totals[used], (share * level)[used], kinds[used], groups, weights[used])
        volume[list(found)], variance[list(found)] = np.array(list(found.values())).T
        volume[unseen], variance[unseen] = np.median(volume[commonest]), variance[commonest].max()
        level = local_level(totals, share * volume[kinds])

    due = share * volume[kinds]
    annual = _fit_annual(totals, due)
    due = due * np.exp(_harmonics(np.arange(len(counts), dtype=float), len(annual) // 2) @ annual)
    error, span_error = np.hypot(
        [error, span_error], (np.sqrt(variance) / np.maximum(volume, 1e-12))[:, None]
    )
    commonest += unseen.tolist()
    expected = shape * volume[:, None] * totals.sum() / due.sum()
    typical_error = float(np.sqrt(np.average(span_error**2, weights=expected)))
    return ArrivalRateFit(expected, error, _day_types(groups, volume), annual, half_life, typical_error)


def _without_bursts(counts: Floats) -> Floats:
    """Trim a peak that no other day comes near at about that time: an incident is not a pattern."""
    if np.count_nonzero(counts.any(axis=1)) < 3:
        return counts
    peaks = scipy.ndimage.maximum_filter1d(counts, 2 * (counts.shape[1] // 48) + 1, axis=1, mode="wrap")
    return np.minimum(counts, 2 * np.sort(peaks, axis=0)[-2] + 3)


def _effective(weights: Floats) -> Floats:
    """Weights of days, scaled to sum to the effective number of days."""
    return weights * weights.sum() / (weights @ weights)


def _hourly(counts: Floats) -> Floats:
    slots = counts.shape[1]
    return np.add.reduceat(counts, np.unique(np.arange(24) * slots // 24), axis=1)


def _day_types(groups: list[list[int]], volume: Floats) -> Ints:
    """Split each group of like shape where volume jumps by a fifth."""
    day_type, label = np.zeros(len(volume), np.int64), 0
    for group in sorted(groups, key=min):
        ranked = sorted(group, key=lambda kind: volume[kind])
        day_type[ranked] = label + np.cumsum([0, *(volume[ranked][1:] > 1.2 * volume[ranked][:-1])])
        label = day_type[ranked[-1]] + 1
    return day_type


def _fit_shape(counts: Floats, exposure: Floats, weights: Floats, noise: float) -> tuple[Floats, Floats]:
    """The share of a day's arrivals in each slot, and its relative error.

    Splines and step functions of several degrees of detail are averaged by their Akaike weights.
    """
    slots = counts.shape[1]
    if slots == 1 or not counts.any():
        return np.full(slots, 1 / slots), np.zeros(slots)
    weights = _effective(weights)
    seen = weights @ counts
    # A day's volume is taken as given, so that a busy day seen in part does not bend the shape.
    covered = exposure @ (seen / np.maximum(weights @ exposure, 1e-12))
    volume = counts.sum(axis=1) / np.maximum(covered, 1e-12)
    due = (weights * volume) @ exposure
    closed = _closed(seen, due)

    fits = [_step_fit(seen, due, closed, steps) for steps in STEPS if steps <= slots]
    fits += [_spline_fit(seen, due, closed, knots) for knots in KNOTS if 2 * knots <= slots]
    fits = [fit for fit in fits if fit is not None]
    rates, errors, parameters = (np.array(part) for part in zip(*fits, strict=True))
    akaike = -2 * (xlogy(seen, rates) - rates * due).sum(axis=1) / noise + 2 * parameters
    support = np.exp((akaike.min() - akaike) / 2)
    support /= support.sum()
    rate = support @ rates
    disagreement = support @ (rates - rate) ** 2 / np.maximum(rate, 1e-9) ** 2
    return rate / rate.sum(), np.sqrt(noise * support @ errors**2 + disagreement).clip(max=3)


def _closed(seen: Floats, due: Floats) -> np.ndarray:
    """Slots outside opening hours: next to no arrivals, over a stretch that would otherwise hold many."""
    usual = due * seen.sum() / due.sum()
    run = int(np.clip(np.ceil(12 / usual.mean()), len(seen) // 24 + 1, len(seen)))
    quiet = (due > 0) & (seen <= 0.1 * usual + (usual >= 4))
    return np.asarray(scipy.ndimage.binary_opening(np.tile(quiet, 3), np.ones(run)))[
        len(seen) : 2 * len(seen)
    ]


def _step_fit(seen: Floats, due: Floats, closed: np.ndarray, steps: int) -> tuple[Floats, Floats, float]:
    step = np.where(closed, steps, np.arange(len(seen)) * steps // len(seen))
    arrivals, exposure = np.bincount(step, seen), np.bincount(step, due)
    rate = np.divide(
        arrivals, exposure, out=np.full(len(arrivals), seen.sum() / due.sum()), where=exposure > 0
    )
    return rate[step], 1 / np.sqrt(np.maximum(arrivals[step], 1)), len(np.unique(step))


@lru_cache(maxsize=64)
def _splines(slots: int, knots: int) -> Floats:
    """Periodic cubic B-splines on equally spaced knots."""
    offset = (np.arange(slots)[:, None] + 0.5) * knots / slots - np.arange(knots)
    distance = np.abs((offset + knots / 2) % knots - knots / 2)
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def _spline_fit(
    seen: Floats, due: Floats, closed: np.ndarray, knots: int
) -> tuple[Floats, Floats, float] | None:
    basis, rows = _splines(len(seen), knots), ~closed & (due > 0)
    if (~closed & (due <= 0)).any():  # a curve would run wild through hours never observed
        return None
    basis = basis[rows][:, basis[rows].max(axis=0) > 0.01]
    fit = _poisson_regression(seen[rows], basis, due[rows])
    if fit is None:
        return None
    rate, error, _ = _step_fit(seen, due, closed, 1)
    rate[rows] = np.exp(basis @ fit[0])
    error[rows] = np.sqrt(np.maximum(((basis @ fit[1]) * basis).sum(axis=1), 0)).clip(max=3)
    return rate, error, basis.shape[1] + float(closed.any())


def _poisson_regression(counts: Floats, design: Floats, exposure: Floats) -> tuple[Floats, Floats] | None:
    """Coefficients and their covariance, or None where the data cannot support this design."""
    if len(counts) <= design.shape[1] or counts.sum() < 5 * design.shape[1]:
        return None
    mean, deviance = (counts + counts.mean()) / 2, np.inf
    for _ in range(25):  # Newton's method, as reweighted least squares
        information = design.T * mean @ design
        working = mean * np.log(mean / exposure) + counts - mean
        try:
            coefficients = np.linalg.solve(information, working @ design)
        except np.linalg.LinAlgError:
            return None
        log_rate = design @ coefficients
        if not log_rate.max() < FARTHEST:  # the steps have run away
            return None
        mean = exposure * np.exp(np.maximum(log_rate, -FARTHEST))  # empty stretches push it far down
        deviance, before = 2 * (xlogy(counts, counts / mean) + mean - counts).sum(), deviance
        if abs(deviance - before) < 1e-4:
            return coefficients, np.linalg.inv(information)
    return None


def _harmonics(days: np.ndarray, count: int) -> Floats:
    angle = 2 * np.pi * days[..., None] * np.arange(1, count + 1) / YEAR
    return np.concatenate([np.cos(angle), np.sin(angle)], axis=-1)


def _fit_annual(totals: Floats, due: Floats) -> Floats:
    """Harmonics of the year, as many as predict each year best from the others."""
    days = np.flatnonzero(due > 0)
    if len(days) < 1.9 * YEAR:
        return np.zeros(0)
    year = np.minimum((days[-1] - days) // YEAR, round((days[-1] - days[0]) / YEAR) - 1).astype(int)
    seen, due = totals[days], due[days]
    due = due * np.maximum(np.bincount(year, seen) / np.bincount(year, due), 1e-9)[year]

    def coefficients(count: int, rows: np.ndarray) -> Floats:
        fit = _poisson_regression(seen[rows], _harmonics(days[rows], count), due[rows]) if count else None
        return np.zeros(2 * count) if fit is None else fit[0]

    def misfit(count: int) -> float:
        """In the median year, since one lasting change of level can pass for a cycle in the sum."""
        mean = due.copy()
        for held in (year % 2 == 0, year % 2 == 1):
            mean[held] *= np.exp(_harmonics(days[held], count) @ coefficients(count, ~held))
        return float(np.median(np.bincount(year, mean - due - xlogy(seen, mean / due))[np.unique(year)]))

    return coefficients(min(range(5), key=misfit), year >= 0)
