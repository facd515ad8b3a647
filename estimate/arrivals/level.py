"""A level that multiplies an expected count and moves over hours, days and seasons.

Its logarithm is a sum of four parts: the day's own draw, as in the Polya model, and three that drift
back to zero at different speeds. Each count updates it as a Poisson count updates a gamma law.
A run of implausible zeros is taken for an outage, which ends abruptly and leaves the level as it was.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from ...models.compiled import compiled
from ...models.errors import InputError
from ..inputs import Floats

PARTS = 4
DAY = 86400.0
OUTAGE_ODDS = 0.003  # the share of time lost to outages, before any is seen


@dataclass(frozen=True, eq=False)
class Level:
    """How a level moves. Times are in seconds."""

    variances: Floats  # of the day's draw, then of the fast, medium and slow parts
    memories: Floats  # the time in which each drifting part fades by a factor e
    burstiness: float  # variance over mean of a count whose level is known: above 1 for groups
    converged: bool = True

    def track(self, observed: Floats, expected: Floats, day: Floats, width: float) -> "Track":
        """Follow the level through counts in consecutive bins of this width; `day` numbers each bin's day."""
        mean, covariance = np.empty((len(day), PARTS)), np.empty((len(day), PARTS, PARTS))
        outage, outage_length = np.empty(len(day)), max(3 * 3600.0, 2 * width)
        fade = np.exp(-width / np.append(self.memories, outage_length))
        fit = _filter(
            observed, expected, day, self.variances, fade, self.burstiness, mean, covariance, outage
        )
        return Track(self, mean, covariance, outage, outage_length, fit)

    def describe(self) -> str:
        """The parts that matter, in words."""
        spans = [f"{m / 3600:.2g} hours" if m < 2 * DAY else f"{m / DAY:.0f} days" for m in self.memories]
        names = ["from day to day", *(f"over {span}" for span in spans)]
        moves = [
            f"{sd:.0%} {name}" for sd, name in zip(np.sqrt(self.variances), names, strict=True) if sd >= 0.02
        ]
        return "moves " + ", ".join(moves) if moves else "is steady"


@dataclass(frozen=True, eq=False)
class Track:
    """What was known of the level's parts at the end of each bin."""

    level: Level
    mean: Floats
    covariance: Floats
    outage: Floats  # the chance that one is under way
    outage_length: float
    log_likelihood: float

    def ahead(self, bins: Any, leads: Floats, same_day: Any) -> Floats:
        """The expected multiplier (bins x leads), `leads` seconds after each of these bins."""
        fade = self._fade(leads, same_day)
        known = fade**2 @ self.level.variances - _quadratic(fade, self.covariance[bins])
        return np.exp((fade * self.mean[bins, None]).sum(axis=-1) - known / 2) * self._running(bins, leads)

    def doubt(self, bins: Any, leads: Floats, same_day: Any, over: Any = 0.0) -> Floats:
        """The multiplier's relative variance (bins x leads), when averaged `over` so many seconds."""
        fade = self._fade(leads, same_day)
        kept = 1 / (1 + np.asarray(over)[..., None] / np.append(DAY / 2, self.level.memories))
        unknown = _quadratic(fade * np.sqrt(kept), self.covariance[bins])
        return (
            np.exp(unknown + (kept * (1 - fade**2)) @ self.level.variances) / self._running(bins, leads) - 1
        )

    def _running(self, bins: Any, leads: Floats) -> Floats:
        return 1 - np.minimum(self.outage[bins, None] * np.exp(-leads / self.outage_length), 0.99)

    def _fade(self, leads: Floats, same_day: Any) -> Floats:
        fade = np.empty((*np.shape(same_day), PARTS))
        fade[..., 0] = same_day
        fade[..., 1:] = np.exp(-leads[:, None] / self.level.memories)
        return fade


def _quadratic(vectors: Floats, matrices: Floats) -> Floats:
    return ((vectors @ matrices) * vectors).sum(axis=-1)


def fit_level(observed: ArrayLike, expected: ArrayLike, day: ArrayLike, width: float) -> Level:
    """Estimate the level's sizes and speeds by likelihood, from counts in bins of `width` seconds.

    Bins in which nothing is expected are passed over. A weak prior keeps short histories sensible.
    """
    observed, expected, day = (np.ascontiguousarray(values, float) for values in (observed, expected, day))
    if not (np.isfinite(observed + expected).all() and (observed >= 0).all() and (expected >= 0).all()):
        raise InputError("Counts and expected counts must not be negative, infinite or missing.")
    memories = np.maximum([2 * 3600, 3 * DAY, 90 * DAY], np.array([3, 20, 200]) * width)
    centre = np.log([0.04**2, 0.05**2, 0.05**2, 0.08**2, *memories, 0.05])
    spread = np.array([3, 3, 3, 2, 1.2, 1.2, 1, 4])

    def level(x: Floats) -> Level:
        return Level(np.exp(x[:PARTS]), np.exp(x[PARTS:-1]), 1 + math.exp(x[-1]))

    def cost(x: Floats) -> float:
        prior = ((x - centre) / spread) @ ((x - centre) / spread) / 2
        return float(prior) - level(x).track(observed, expected, day, width).log_likelihood

    bounds = [(-16, 1)] * PARTS + [(math.log(width), math.log(3650 * DAY))] * 3 + [(-9, 7)]
    best = minimize(cost, centre, method="L-BFGS-B", bounds=bounds, options={"ftol": 2e-6, "eps": 1e-5})
    found = level(best.x)
    return Level(found.variances, found.memories, found.burstiness, bool(best.status != 1))


@compiled
def _filter(
    observed: Floats,
    expected: Floats,
    day: Floats,
    variances: Floats,
    fade: Floats,
    burstiness: float,
    means: Floats,
    covariances: Floats,
    outages: Floats,
) -> float:
    mean, keep, link = np.zeros(PARTS), np.zeros(PARTS), np.zeros(PARTS)
    covariance = np.zeros((PARTS, PARTS))
    log_likelihood = outage = 0.0
    for t in range(len(observed)):
        if t > 0:
            keep[0] = 1.0 if day[t] == day[t - 1] else 0.0
            for i in range(1, PARTS):
                keep[i] = fade[i - 1]
        centre = variance = 0.0
        for i in range(PARTS):
            mean[i] *= keep[i]
            link[i] = 0.0
            for j in range(PARTS):
                covariance[i, j] *= keep[i] * keep[j]
                if i == j:
                    covariance[i, i] += variances[i] * (1 - keep[i] ** 2)
                link[i] += covariance[i, j]
            centre += mean[i] + (link[i] - variances[i]) / 2  # so that the level averages 1
            variance += link[i]
        shift = gain = 0.0
        outage = OUTAGE_ODDS + (outage - OUTAGE_ODDS) * fade[PARTS - 1]
        if expected[t] > 0:
            count, due = observed[t], expected[t] * math.exp(centre)
            excess = burstiness - 1 + variance * due  # the negative binomial's variance over mean, less 1
            size = due / excess
            running = math.log1p(-outage) - (size + count) * math.log1p(excess)
            if count > 0:
                running += math.lgamma(size + count) - math.lgamma(size) - math.lgamma(count + 1)
                log_likelihood += running + count * math.log(excess)
                outage = 0.0
            else:
                either = math.exp(running) + outage
                log_likelihood += math.log(either)
                outage /= either
            shape = burstiness / variance
            gain = (1 - outage) * due / (shape + due) / variance
            shift = (1 - outage) * math.log((shape + count) / (shape + due)) / variance + gain * variance / 2
        outages[t] = outage
        for i in range(PARTS):
            mean[i] += link[i] * shift
            means[t, i] = mean[i]
            for j in range(PARTS):
                covariance[i, j] -= link[i] * link[j] * gain
                covariances[t, i, j] = covariance[i, j]
    return log_likelihood
