"""The law of stays from counts alone: who came in each interval, and how many were there at its end.

Nobody's own stay is seen. But if stays are short, a rush of arrivals soon shows as a rush of departures,
and if they are long it does not. A filter carries the expected number present of each age, and matches it to
each census by scaling the odds of leaving. The odds by age maximise the likelihood of the departures.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
import scipy  # which loads each of its slow parts on first use
from scipy.special import logit

from ...models.compiled import compiled
from ...models.errors import InputError
from ..arrivals.level import Level, fit_level
from ..inputs import Floats, Ints

HOURS, WEEKDAYS = 24, 7
FEWEST_CENSUSES = 14
OLDEST = 6.0  # mean stays, after which the odds of leaving no longer change
GROWTH = 1.35  # of the width of each class of age over the one before
KNOTS = 6  # ages at which the log odds are free
BEND = 0.5  # by how much the log odds are presumed to change from one knot to the next
HALF = math.log(0.5)  # of an interval, which is what the average arrival has left of it
HIDDEN_SPREAD = 1.5  # of the logarithm of the number present that the flows do not show
BALANCE = 0.02  # by how much all the expected departures may miss all those seen
CLOCK_SPREAD = 0.3  # by how much the log odds are presumed to differ between weekdays


class Flows(NamedTuple):
    """For each interval: arrivals, the census at its end (NaN if unknown), its hour of the week, its day."""

    arrivals: Floats
    census: Floats
    hour: Ints
    day: Floats


class Followed(NamedTuple):
    """For each interval: those present at its end by class of age, and departures seen and expected."""

    present: Floats
    departures: Floats
    expected: Floats  # 0 where the departures are not known


class Ahead(NamedTuple):
    """For each origin (rows) and each interval after it (columns)."""

    survivors: Floats  # expected, of those present at the origin
    newcomers: Floats  # expected, of later arrivals
    sensitivity: Floats  # how far their sum falls for a unit rise in the log of the pace


@dataclass(frozen=True, eq=False)
class CensusStays:
    """A discrete Coxian law of stays, whose phases are classes of age. Time is counted in intervals."""

    widths: Floats  # of each class but the last, which has no end; the first is the interval of arrival
    odds: Floats  # of leaving in an interval, for each class
    by_hour: Floats  # a factor on the odds for each hour of the week
    pace: Level  # another, which drifts
    mean: float  # the number of censuses that a stay is counted in, by Little's law
    converged: bool = True

    def survival(self, intervals: int) -> Floats:
        """The chance of being counted in each of the first censuses after one arrives."""
        arrivals = np.append(1.0, np.zeros(intervals - 1))
        return self._run(
            np.zeros(len(self.odds)), arrivals, arrivals * np.nan, np.ones(intervals)
        ).present.sum(axis=1)

    def stretched(self, factor: float) -> "CensusStays":
        """The law of stays that are `factor` times as long."""
        if factor == 1:
            return self
        wider, wanted = (
            replace(self, widths=np.append(1, np.maximum(self.widths[1:] * factor, 1))),
            factor * self._steady().sum(),
        )

        def scaled(log_odds: float) -> CensusStays:
            return replace(wider, odds=self.odds * math.exp(log_odds), mean=self.mean * factor)

        return scaled(
            cast(float, scipy.optimize.brentq(lambda x: scaled(x)._steady().sum() - wanted, -15, 15))
        )

    def follow(self, flows: Flows) -> Followed:
        """Follow the ages of those present through the past."""
        steady = self._steady()
        start = steady / steady.sum() * flows.census[np.isfinite(flows.census)][0]
        followed = self._run(start, flows.arrivals, flows.census, self.by_hour[flows.hour])
        followed.expected[~np.isfinite(np.diff(flows.census, prepend=np.nan))] = 0
        return followed._replace(departures=followed.departures * (followed.expected > 0))

    def ahead(self, present: Floats, arrivals: Floats, hour: Ints, pace: Floats) -> Ahead:
        """Carry each origin's people forward and add the expected arrivals. `pace` multiplies the odds."""
        nudge, out = 1e-3, np.zeros((3, *arrivals.shape))
        unknown, nobody = np.full(arrivals.shape[1], np.nan), np.zeros(arrivals.shape[1])
        for row, (here, coming, speed) in enumerate(
            zip(present, arrivals, self.by_hour[hour] * pace, strict=True)
        ):
            cases = (here, nobody, speed), (0 * here, coming, speed), (here, coming, speed * math.exp(nudge))
            out[:, row] = [self._run(a, b, unknown, c).present.sum(axis=1) for a, b, c in cases]
        return Ahead(out[0], out[1], (out[0] + out[1] - out[2]) / nudge)

    def _steady(self) -> Floats:
        """The number present in each class, for one arrival an interval."""
        stays, ageing = 1 / (1 + self.odds), np.append(1 / self.widths, 0)
        kept = stays / (1 - stays * (1 - ageing))
        return kept * np.cumprod(np.append(1, (kept * ageing)[:-1]))

    def _run(self, start: Floats, arrivals: Floats, census: Floats, speed: Floats) -> Followed:
        out = Followed(
            np.empty((len(arrivals), len(start))), np.zeros(len(arrivals)), np.zeros(len(arrivals))
        )
        start, arrivals, census, speed = (np.array(each, float) for each in (start, arrivals, census, speed))
        _follow(start, arrivals, census, speed, self.odds, 1 / self.widths, *out)
        return out


def fit_census_stays(flows: Flows, width: float) -> CensusStays:
    """Fit the odds of leaving by age and by the clock, and the drift of their pace. `width` is in seconds."""
    return _fit(flows, width, open_ended=False)[0]


def fit_stays_to_departures(flows: Flows, width: float) -> tuple[CensusStays, float]:
    """The same where `flows.census` is known only up to a constant. Also returns that constant."""
    return _fit(flows, width, open_ended=True)


def _fit(flows: Flows, width: float, open_ended: bool) -> tuple[CensusStays, float]:
    known = np.isfinite(np.diff(flows.census, prepend=np.nan))
    if known.sum() < FEWEST_CENSUSES or not flows.arrivals[known].any():
        raise InputError(
            f"The law of stays needs {FEWEST_CENSUSES} pairs of consecutive censuses, and "
            f"there are {known.sum()}: give a longer report."
        )
    if np.nanmax(flows.census) == np.nanmin(flows.census):
        raise InputError(
            "The number present never changes, so it says nothing about stays: check its column."
        )
    lowest = np.nanmin(flows.census) if open_ended else 0.0
    # People who never leave would not show in the flows, so few are presumed to lie under the lowest point.
    guess = math.sqrt(np.nanmean(flows.census - lowest) + 1)
    stay = max((np.nanmean(flows.census) - lowest + guess * open_ended) / flows.arrivals.mean(), 0.02)
    widths = np.maximum(GROWTH ** np.arange(-3, 60), 1)
    widths = widths[: max(np.searchsorted(np.cumsum(widths), OLDEST * stay), 2)]
    ages = np.log1p(np.append(0, np.cumsum(widths)) / max(stay / 8, 1))
    knots = np.linspace(0, ages[-1], min(KNOTS, len(ages) - 1))
    steady_pace = Level(np.array([0.05, 0.05, 0.05, 0.1]) ** 2, np.array([3, 20, 200]) * width, 1.2)
    law = CensusStays(widths, np.ones(len(ages)), np.ones(HOURS * WEEKDAYS), steady_pace, stay)

    def trial(x: Floats) -> tuple[CensusStays, Flows]:
        odds = np.exp(np.interp(ages, knots, x[1:-1]))
        odds[0] *= math.exp(x[0])
        extra = guess * math.exp(x[-1]) - lowest if open_ended else 0.0
        return replace(law, odds=odds), flows._replace(census=flows.census + extra)

    def cost(x: Floats) -> float:
        tried, counted = trial(x)
        followed = tried.follow(counted)
        fit = law.pace.log_likelihood(followed.departures, followed.expected, flows.day, width)
        # A slow pace could stand in for the odds' own size, so its mean over the past is held at 1.
        imbalance = math.log((followed.departures.sum() + 1) / (followed.expected.sum() + 1)) / BALANCE
        strain = [*np.diff(x[1:-1]) / BEND, x[0] - HALF, x[-1] / HIDDEN_SPREAD, imbalance]
        return float(np.dot(strain, strain)) / 2 - fit

    x, converged = np.array([HALF, *np.full(len(knots), logit(1 / (1 + stay))), 0.0]), False
    for _ in range(2):  # the clock and the pace are fitted given the ages, and the ages given those
        law, counted = trial(x)
        law = _with_clock_and_pace(law, counted, width)
        best = scipy.optimize.minimize(
            cost, x, method="L-BFGS-B", bounds=[(-14, 8)] * len(x), options={"ftol": 1e-6, "eps": 1e-5}
        )
        x, converged = best.x, bool(best.status != 1)
    law, counted = trial(x)
    law = replace(_with_clock_and_pace(law, counted, width), converged=converged)
    law = replace(law, mean=float(np.nanmean(counted.census) / flows.arrivals.mean()))
    return law, float(np.nanmean(counted.census - flows.census))


def _with_clock_and_pace(law: CensusStays, flows: Flows, width: float) -> CensusStays:
    week = np.arange(HOURS * WEEKDAYS)
    for index, spread in ((week % HOURS, 1.0), (week // HOURS, CLOCK_SPREAD), (week, CLOCK_SPREAD / 4)) * 2:
        _, seen, due = law.follow(flows)
        seen, due = (np.bincount(index[flows.hour], each, index.max() + 1) for each in (seen, due))
        due *= seen.sum() / max(due.sum(), 1e-9)
        weight = law.pace.burstiness / spread**2  # the departures that the prior is worth
        law = replace(law, by_hour=law.by_hour * ((seen + weight) / (due + weight))[index])
    typical = np.average(law.by_hour[flows.hour], weights=np.nan_to_num(flows.census) + 1e-9)
    law = replace(law, odds=law.odds * typical, by_hour=law.by_hour / typical)
    _, seen, due = law.follow(flows)
    return replace(law, pace=fit_level(seen, due, flows.day, width))


@compiled
def _follow(
    here: Floats,
    arrivals: Floats,
    census: Floats,
    speed: Floats,
    odds: Floats,
    ageing: Floats,
    present: Floats,
    departures: Floats,
    expected: Floats,
) -> None:
    for t in range(len(arrivals)):
        for age in range(len(ageing) - 1, -1, -1):
            moving = here[age] * ageing[age]
            here[age + 1] += moving
            here[age] -= moving
        here[0] = arrivals[t]
        total = leaving = slope = 0.0
        for age in range(len(here)):
            chance = 1 - 1 / (1 + odds[age] * speed[t])
            total += here[age]
            leaving += here[age] * chance
            slope += here[age] * chance * (1 - chance)
        expected[t] = leaving
        tilt = speed[t]
        if census[t] == census[t]:
            departures[t] = max(round(total - census[t], 6), 0.0)
            # One Newton step on the log odds of leaving; the rest of the gap is shared out evenly below.
            if slope > 1e-9:
                gap = (
                    (departures[t] + 1e-3) / (census[t] + 1e-3) * (total - leaving + 1e-3) / (leaving + 1e-3)
                )
                tilt *= gap ** min(leaving * (total - leaving) / total / slope, 3.0)
        remaining = 0.0
        for age in range(len(here)):
            here[age] /= 1 + odds[age] * tilt
            remaining += here[age]
        for age in range(len(here)):
            if census[t] == census[t]:
                here[age] = census[t] * (here[age] + 1e-12) / (remaining + 1e-12 * len(here))
            present[t, age] = here[age]
