"""Tests on durations: their law, what they depend on, and the hazard of giving up."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .arrivals import Evidence

Survival = Callable[[np.ndarray], np.ndarray]

# A law fitted to the same data lies closer to it than the true law does. For the exponential, Stephens's
# critical values are Kolmogorov's over this factor at every usual level; richer laws lie closer still.
FITTED_LAW_FACTOR = 1.24


@dataclass(frozen=True)
class Durations:
    """Recorded durations, both ends rounded to `tick`, each watched for `follow_up` and censored there."""

    length: np.ndarray
    censored: np.ndarray
    follow_up: np.ndarray
    tick: float

    @property
    def finished(self) -> int:
        """How many were seen to end."""
        return int((~self.censored).sum())

    def survival(self, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The share that outlasted each age, and out of how many: all those watched for that long."""
        ended, unfinished = np.sort(self.length[~self.censored]), np.sort(self.length[self.censored])
        outlasted = ended.size - np.searchsorted(ended, ages, side="right")
        outlasted += unfinished.size - np.searchsorted(unfinished, ages)
        watched = self.length.size - np.searchsorted(np.sort(self.follow_up), ages)
        return outlasted / np.maximum(watched, 1), watched

    def as_recorded(self, law: Survival, ages: np.ndarray) -> np.ndarray:
        """What `survival` would give under a law: rounding both ends averages it over the next tick."""
        nodes, weights = np.polynomial.legendre.leggauss(12)
        points = ages[:, None] + self.tick * (nodes + 1) / 2
        return np.reshape(law(points.ravel()), points.shape) @ weights / 2

    def capped(self) -> tuple[np.ndarray, np.ndarray]:
        """Which durations were watched up to a high cap, and their lengths cut there: nothing is censored."""
        cap = max(min(np.quantile(self.length, 0.99), np.quantile(self.follow_up, 0.25)), self.tick)
        known = self.follow_up >= cap
        return known, np.minimum(self.length[known], cap)


def distance_to_law(durations: Durations, law: Survival) -> Evidence:
    """Kolmogorov-Smirnov test against a fitted survival function. Effect: the largest gap in probability."""
    ages = np.unique(np.quantile(durations.length, np.linspace(0, 1, 400), method="lower"))
    ages = np.union1d(ages, np.maximum(ages - durations.tick, 0))
    observed, watched = durations.survival(ages)
    gap = np.abs(observed - durations.as_recorded(law, ages)) * (watched >= watched.max() / 10)
    p_value = special.kolmogorov(FITTED_LAW_FACTOR * (gap * np.sqrt(watched)).max())
    return Evidence(float(gap.max()), float(p_value), float(gap.max()))


class Tail(NamedTuple):
    """The share of durations beyond an age, seen and under a law. Effect: the larger over the smaller."""

    evidence: Evidence
    age: float
    observed: float
    expected: float


def tail_against_law(durations: Durations, law: Survival) -> Tail:
    """Binomial test of the longest hundredth (more in a small sample), which the distance hardly sees."""
    share = float(np.clip(20 / durations.length.size, 0.01, 0.25))
    age = min(
        np.quantile(durations.length, 1 - share, method="lower"),
        np.quantile(durations.follow_up, 0.5, method="lower"),
    )
    (observed,), (watched,) = durations.survival(np.array([age]))
    expected = float(np.clip(durations.as_recorded(law, np.array([age]))[0], 1e-12, 1))
    count = round(observed * watched)
    smaller_side = min(special.bdtr(count, watched, expected), special.bdtrc(count - 1, watched, expected))
    ratio = (count + 0.5) / (expected * watched + 0.5)
    evidence = Evidence(float(ratio), float(min(2 * smaller_side, 1)), float(max(ratio, 1 / ratio)))
    return Tail(evidence, float(age), float(observed), expected)


def differ_by_group(values: np.ndarray, group: np.ndarray) -> Evidence:
    """Kruskal-Wallis test. Effect: the spread of the groups' means over the overall mean, net of noise."""
    _, group = np.unique(group, return_inverse=True)
    sizes = np.bincount(group)
    if sizes.size < 2 or np.ptp(values) == 0:
        return Evidence(0.0, 1.0, 0.0)

    def between(x: np.ndarray) -> float:
        return float(sizes @ (np.bincount(group, x) / sizes - x.mean()) ** 2)

    ranks = _ranks(values)
    statistic = between(ranks) / float(ranks.var(ddof=1))
    spread = np.sqrt(max(between(values) - (sizes.size - 1) * values.var(), 0) / values.size)
    return Evidence(
        statistic, float(special.chdtrc(sizes.size - 1, statistic)), float(spread / values.mean())
    )


def trend_with(values: np.ndarray, cause: np.ndarray, stratum: np.ndarray) -> Evidence:
    """Does a value move with a cause, within strata? A rank test, for rows in time order.

    Statistic: the value's relative change from the cause's 10th to its 90th percentile. Effect: its size.
    """
    order = np.argsort(stratum, kind="stable")
    values, cause, stratum = values[order], cause[order], stratum[order]
    first, after = np.searchsorted(stratum, stratum), np.searchsorted(stratum, stratum, side="right")
    index = np.arange(values.size)

    def sum_of(x: np.ndarray, stop: np.ndarray) -> np.ndarray:
        total = np.append(0, np.cumsum(x))
        return total[stop] - total[first]

    def centred(x: np.ndarray) -> np.ndarray:
        return x - sum_of(x, after) / (after - first)

    # A long stay raises the later crowd. Setting causes against their past, and values against their
    # future, keeps that feedback out: each value then has a weight that was known before it began.
    unusual = cause - sum_of(cause, index + 1) / (index + 1 - first)
    weight = unusual - sum_of(unusual / (after - index), index + 1)
    ranks, moved = centred(_ranks(values)), centred(cause)
    if not (moved.any() and ranks.any()):
        return Evidence(0.0, 1.0, 0.0)
    variance = ranks @ ranks / (values.size - np.unique(first).size)
    z = weight @ ranks / np.sqrt(weight @ weight * variance)
    low, high = np.quantile(cause, [0.1, 0.9])
    change = float(moved @ values / (moved @ moved) * max(high - low, 1) / values.mean())
    return Evidence(change, float(2 * special.ndtr(-abs(z))), abs(change))


class Hazard(NamedTuple):
    """Events and time at risk in bands of age, which lie between `edges`."""

    edges: np.ndarray
    events: np.ndarray
    exposure: np.ndarray

    def against_flat(self) -> Evidence:
        """Chi-square test. Effect: the share of events that a flat hazard puts in the wrong band."""
        expected = self.exposure * self.events.sum() / self.exposure.sum()
        pearson = float(((self.events - expected) ** 2 / expected).sum())
        misplaced = float(np.abs(self.events - expected).sum() / 2 / self.events.sum())
        return Evidence(pearson, float(special.chdtrc(self.events.size - 1, pearson)), misplaced)


def hazard_by_age(ticks: np.ndarray, event: np.ndarray, bands: int) -> Hazard:
    """Tabulate durations of one whole tick or more, in bands with about equal numbers of events.

    The first tick is no use: it holds both those who left within it and those who were never at risk.
    """
    starts = np.quantile(ticks[event], np.arange(1, bands) / bands, method="lower") + 1
    starts = np.union1d([1], starts[starts <= ticks[event].max()])
    edges = np.append(starts, ticks.max() + 1)
    band = np.searchsorted(edges, ticks, side="right") - 1
    passed = np.array(
        [np.clip(ticks - low, 0, high - low).sum() for low, high in zip(starts, edges[1:], strict=True)]
    )
    ended = np.bincount(band, minlength=starts.size)
    # Those who leave in a tick do so before its middle on average, the more so when many leave.
    leaving = np.log1p(ended / np.maximum(passed, 0.5))
    last_tick = 1 / leaving - 1 / np.expm1(leaving)
    return Hazard(edges, np.bincount(band, event, starts.size), passed + ended * last_tick)


def _ranks(values: np.ndarray) -> np.ndarray:
    _, position, ties = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(ties) - ties / 2)[position]
