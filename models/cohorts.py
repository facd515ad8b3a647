"""Unlimited servers in discrete time, with stays that depend on the time of arrival and on the clock.

People who arrive in one tick form a cohort. Someone of age `a` at the end of a tick arrived `a` ticks
earlier, so age 0 covers those who come and go within one tick. The counts at the ticks are exact,
however coarse the tick.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .compiled import compiled

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class Projection(NamedTuple):
    """The number present, for each origin (rows) and each tick from the origin on (columns)."""

    survivors: Floats  # expected, of those present at the origin
    newcomers: Floats  # expected, of later arrivals
    survivor_variance: Floats
    newcomer_pairs: Floats  # the sum of squared chances of staying: what arriving in groups inflates
    sensitivity: Floats  # how far the mean falls for a unit rise in the log of the pace


@dataclass(frozen=True, eq=False)
class StayLaw:
    """The odds of leaving in a tick: a factor for age, times one for arrival time, times one for the clock."""

    ages: Ints  # the first age of each bin; the last bin has no end
    odds: Floats  # for each bin
    band: Ints  # for each bin: short, middling or long stays, which have factors of their own
    by_arrival: Floats  # bands x classes of arrival time
    by_clock: Floats  # bands x slots of the clock

    def bin_of_age(self) -> Ints:
        """The bin of each age up to the start of the last bin."""
        return np.searchsorted(self.ages, np.arange(self.ages[-1] + 1), side="right") - 1

    def stretched(self, factor: float) -> "StayLaw":
        """The law of stays that are `factor` times as long."""
        if factor == 1:
            return self
        hazard = np.log1p(self.odds)[self.bin_of_age()]
        ages = np.unique(np.concatenate([np.arange(32), np.round(self.ages * factor)])).astype(np.int64)
        # At the end of its tick of arrival a cohort is half a tick old, on average.
        edges = np.maximum(np.append(ages, ages[-1] + 1) - 0.5, 0) / factor
        known = np.append(np.maximum(np.arange(len(hazard) + 1) - 0.5, 0), edges[-1] + len(hazard))
        total = np.cumsum([0, *hazard, hazard[-1] * (known[-1] - known[-2])])
        odds = np.expm1(np.diff(np.interp(edges, known, total)) / np.diff(ages, append=ages[-1] + 1))
        band = self.band[np.searchsorted(self.ages, ages / factor, side="right") - 1]
        return replace(self, ages=ages, odds=odds, band=band)

    def project(
        self,
        came: Ints,
        left: Ints,
        classes: Ints,
        slots: Ints,
        origins: Ints,
        arrivals: Floats,
        pace: Floats,
    ) -> Projection:
        """Carry those present at each origin forward, and add the `arrivals` expected in each tick after it.

        `came` (sorted) and `left` are each visit's ticks; `classes` and `slots` describe every tick.
        `pace`, of the same shape as `arrivals`, multiplies the odds of leaving. Column 0 stands for the origin.
        """
        out = np.zeros((len(Projection._fields), *arrivals.shape))
        first = np.searchsorted(np.maximum.accumulate(left), origins, side="right")
        last = np.searchsorted(came, origins, side="right")
        bins = self.bin_of_age()
        odds = np.ascontiguousarray((self.odds[:, None] * self.by_arrival[self.band])[bins].T)
        for row, origin in enumerate(origins):
            visits = slice(first[row], last[row])
            cohorts, sizes = np.unique(came[visits][left[visits] > origin], return_counts=True)
            ticks = np.arange(origin, origin + arrivals.shape[1])
            _carry(
                np.concatenate([cohorts, ticks[1:]]) - origin,
                np.concatenate([sizes, arrivals[row, 1:]]),
                classes[np.concatenate([cohorts, ticks[1:]])],
                odds,
                self.band[bins],
                np.ascontiguousarray(self.by_clock[:, slots[ticks]] * pace[row]),
                row,
                out,
            )
        return Projection(*out)


@compiled
def _carry(
    born: Ints, size: Floats, classes: Ints, odds: Floats, band: Ints, clock: Floats, row: int, out: Floats
) -> None:
    oldest = len(band) - 1
    for cohort in range(len(born)):
        here, risk, people = 1.0, 0.0, size[cohort]
        if born[cohort] <= 0:
            out[0, row, 0] += people
        for tick in range(max(born[cohort], 1), out.shape[2]):
            if here < 1e-5 or people == 0:
                break
            age = min(tick - born[cohort], oldest)
            stays = 1 / (1 + odds[classes[cohort], age] * clock[band[age], tick])
            here *= stays
            risk += 1 - stays
            if born[cohort] <= 0:
                out[0, row, tick] += people * here
                out[2, row, tick] += people * here * (1 - here)
            else:
                out[1, row, tick] += people * here
                out[3, row, tick] += people * here * here
            out[4, row, tick] += people * here * risk
