"""A level that multiplies an expected count and moves over hours, days and seasons.

Its logarithm is a sum of four parts: the day's own draw, as in the Polya model, and three that drift
back to zero at different speeds. Each count updates it as a Poisson count updates a gamma law.
A run of implausible zeros is taken for an outage, which ends abruptly and leaves the level as it was.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy  # which loads each of its slow parts on first use
from numpy.typing import ArrayLike
from scipy.special import gammaln

from ...models.compiled import compiled
from ...models.errors import InputError
from ..inputs import Floats, Ints

PARTS = 4
DAY = 86400.0
OUTAGE_ODDS = 0.003  # the share of time lost to outages, before any is seen
FINE_BINS = 8000  # enough to show the quick parts; older bins are summed by day, for the slow ones


@dataclass(frozen=True, eq=False)
class Level:
    """How a level moves. Times are in seconds."""

    variances: Floats  # of the day's draw, then of the fast, medium and slow parts
    memories: Floats  # the time in which each drifting part fades by a factor e
    burstiness: float  # variance over mean of a count whose level is known: above 1 for groups
    converged: bool = True

    def track(self, observed: Floats, expected: Floats, day: Floats, width: float) -> "Track":
        """Follow the level through counts in consecutive bins of this width; `day` numbers each bin's day."""
        fit, mean, covariance, outage = self._run(observed, expected, day, width, kept=len(day))
        fit -= _factorials(observed, expected)
        return Track(self, mean, covariance, outage, _outage_length(width), fit)

    def log_likelihood(self, observed: Floats, expected: Floats, day: Floats, width: float) -> float:
        """That of `track`, without keeping the states."""
        return self._run(observed, expected, day, width)[0] - _factorials(observed, expected)

    def _run(
        self, observed: Floats, expected: Floats, day: Floats, width: float, kept: int = 0
    ) -> tuple[float, Floats, Floats, Floats]:
        """The log-likelihood without its factorials, and the state after each of the first `kept` bins."""
        states = np.empty((kept, PARTS)), np.empty((kept, PARTS, PARTS)), np.empty(kept)
        fade = np.exp(-width / np.append(self.memories, _outage_length(width)))
        model, space = (self.variances, fade, self.burstiness), np.zeros((3 + PARTS, PARTS))
        return _filter(observed, expected, day, *model, space, *states), *states

    def averaged(self, seconds: Any) -> Floats:
        """The variance of each drifting part's mean over so many seconds (the last axis is the part)."""
        spans = np.maximum(np.asarray(seconds)[..., None] / self.memories, 1e-4)
        return self.variances[1:] * 2 * (spans + np.expm1(-spans)) / spans**2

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
        # Its logarithm is a quadratic in the fades, so all bins and leads take one product of matrices.
        revealed = self.covariance[bins] - np.diag(self.level.variances)
        coefficients = np.hstack([self.mean[bins], revealed.reshape(-1, PARTS**2) / 2])
        fade = self._fade(leads, np.repeat([[True], [False]], len(leads), axis=1))
        squares = (fade[..., None] * fade[..., None, :]).reshape(2, len(leads), PARTS**2)
        today, later = coefficients @ np.concatenate([fade, squares], axis=2).swapaxes(1, 2)
        return np.exp(np.where(same_day, today, later)) * self._running(bins, leads)

    def doubt(self, bins: Any, leads: Floats, same_day: Any, over: Any = 0.0) -> Floats:
        """The multiplier's relative variance (bins x leads), when averaged `over` so many seconds."""
        fade = self._fade(leads, same_day)
        kept = 1 / (1 + np.asarray(over)[..., None] / np.append(DAY / 2, self.level.memories))
        unknown = _quadratic(fade * np.sqrt(kept), self.covariance[bins])
        return (
            np.exp(unknown + (kept * (1 - fade**2)) @ self.level.variances) / self._running(bins, leads) - 1
        )

    def totals(self, bin: int, due: Floats, leads: Floats, day: Ints, step: Ints) -> tuple[Floats, Floats]:
        """The mean and variance of the count in each step, as known at the end of `bin`.

        Each coming tick has the calendar's count `due`, its seconds after the bin, the days from the bin's
        day to its own, and the number of its step; all but `due` ascend. Ticks share their level, so
        the variance of a total is far above the sum of theirs.
        """
        level, steps = self.level, int(step[-1]) + 1
        mean = due * self.ahead([bin], leads, (day == 0)[None])[0]
        total = np.bincount(step, mean, steps)
        share = mean / np.maximum(total[step], 1e-300)

        # The covariance of two ticks' log levels is the stationary one, less what the past has revealed.
        fades = self._fade(leads, day == 0)
        fade = np.stack([np.bincount(step, share * part, steps) for part in fades.T], axis=-1)
        variance = _quadratic(fade, self.covariance[bin] - np.diag(level.variances))
        first = np.flatnonzero(np.diff(step, prepend=-1) | np.diff(day, prepend=-1))
        variance += level.variances[0] * np.bincount(step[first], np.add.reduceat(share, first) ** 2, steps)
        for size, memory in zip(level.variances[1:], level.memories, strict=True):
            variance += size * _mean_correlation(share, leads / memory, step)
        running = np.bincount(step, share * self._running([bin], leads)[0], steps)
        doubt = np.exp(np.maximum(variance, 0)) / np.where(running > 0, running, 1) - 1
        return total, level.burstiness * total + doubt * total**2

    def _running(self, bins: Any, leads: Floats) -> Floats:
        return 1 - np.minimum(self.outage[bins, None] * np.exp(-leads / self.outage_length), 0.99)

    def _fade(self, leads: Floats, same_day: Any) -> Floats:
        fade = np.empty((*np.shape(same_day), PARTS))
        fade[..., 0] = same_day
        fade[..., 1:] = np.exp(-leads[:, None] / self.level.memories)
        return fade


def _factorials(observed: Floats, expected: Floats) -> float:
    return float(gammaln(observed[expected > 0] + 1).sum())


def _outage_length(width: float) -> float:
    return max(3 * 3600.0, 2 * width)


def _mean_correlation(share: Floats, position: Floats, step: Ints) -> Floats:
    """For each step, the sum over pairs of its ticks of `share * share * exp(-distance)`, in linear time."""
    first = np.searchsorted(step, step)
    place, position = np.arange(len(step)) - first, position - position[first]
    rising = np.full((step[-1] + 1, place.max() + 1), -np.inf)
    rising[step, place] = np.log(np.maximum(share, 1e-300)) + position
    so_far = np.exp(np.logaddexp.accumulate(rising, axis=1)[step, place] - position)
    return np.bincount(step, share * (2 * so_far - share))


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

    old = int(np.searchsorted(day, day[-FINE_BINS])) if len(day) > FINE_BINS and width < DAY else 0
    days, first = np.unique(day[:old], return_index=True)
    daily = [np.add.reduceat(values[:old], first) for values in (observed, expected)] if old else []
    factorials = _factorials(observed[old:], expected[old:]) + (_factorials(*daily) if old else 0.0)

    def level(x: Floats) -> Level:
        return Level(np.exp(x[:PARTS]), np.exp(x[PARTS:-1]), 1 + math.exp(x[-1]))

    def cost(x: Floats) -> float:
        tried = level(x)
        fit = tried._run(observed[old:], expected[old:], day[old:], width)[0]
        if old:
            by_day = replace(tried, variances=np.append(tried.variances[0], tried.averaged(DAY)))
            fit += by_day._run(daily[0], daily[1], days, DAY)[0]
        return float(((x - centre) / spread) @ ((x - centre) / spread) / 2) + factorials - fit

    bounds = [(-16, 1)] * PARTS + [(math.log(width), math.log(3650 * DAY))] * 3 + [(-9, 7)]
    best = scipy.optimize.minimize(
        cost, centre, method="L-BFGS-B", bounds=bounds, options={"ftol": 2e-6, "eps": 1e-5}
    )
    return replace(level(best.x), converged=bool(best.status != 1))


@compiled
def _filter(
    observed: Floats,
    expected: Floats,
    day: Floats,
    variances: Floats,
    fade: Floats,
    burstiness: float,
    space: Floats,
    means: Floats,
    covariances: Floats,
    outages: Floats,
) -> float:
    mean, keep, link, covariance = space[0], space[1], space[2], space[3:]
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
            running = -(size + count) * math.log1p(excess)
            if count > 0:
                if count <= 20 and count == int(count):  # a few products are quicker than two log-gammas
                    ways = 1 - outage
                    for before in range(int(count)):
                        ways *= due + before * excess
                    log_likelihood += running + math.log(ways + 1e-300)
                else:
                    running += math.lgamma(size + count) - math.lgamma(size) + count * math.log(excess)
                    log_likelihood += running + math.log(1 - outage + 1e-300)
                outage = 0.0
            else:
                either = (1 - outage) * math.exp(running) + outage
                log_likelihood += math.log(either)
                outage /= either
            shape = burstiness / variance
            gain = (1 - outage) * due / (shape + due) / variance
            shift = (1 - outage) * math.log((shape + count) / (shape + due)) / variance + gain * variance / 2
        for i in range(PARTS):
            mean[i] += link[i] * shift
            for j in range(PARTS):
                covariance[i, j] -= link[i] * link[j] * gain
        if t < len(outages):
            outages[t] = outage
            for i in range(PARTS):
                means[t, i] = mean[i]
                for j in range(PARTS):
                    covariances[t, i, j] = covariance[i, j]
    return log_likelihood
