"""Unlimited servers in discrete time, with stays that depend on the time of arrival and on the clock.

People who arrive in one tick form a cohort. Someone of age `a` at the end of a tick arrived `a` ticks
earlier, so age 0 covers those who come and go within one tick. The counts at the ticks are exact,
however coarse the tick.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..compiled import compiled
from ..validation import Array

GONE = 1e-5  # the share of a cohort below which it is no longer followed


class Projection(NamedTuple):
    """The number present, for each origin (rows) and each tick from the origin on (columns)."""

    survivors: Array  # expected, of those present at the origin
    newcomers: Array  # expected, of later arrivals
    survivor_variance: Array
    newcomer_pairs: Array  # the sum of squared chances of staying: what arriving in groups inflates
    sensitivity: Array  # how far the mean falls for a unit rise in the log of the pace


@dataclass(frozen=True, eq=False)
class StayLaw:
    """The odds of leaving in a tick: a factor each for age, time of arrival and the clock."""

    ages: Array  # the first age of each bin; the last bin has no end
    odds: Array  # for each bin
    band: Array  # for each bin: short, middling or long stays, which have factors of their own
    by_arrival: Array  # bands x classes of arrival time
    by_clock: Array  # bands x slots of the clock

    def bin_of_age(self) -> Array:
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
        came: Array,
        left: Array,
        classes: Array,
        slots: Array,
        origins: Array,
        arrivals: Array,
        pace: Array,
        leads: Array | None = None,
    ) -> Projection:
        """Carry those present at each origin forward, and add the `arrivals` expected in each tick after it.

        `came` (sorted) and `left` are each visit's ticks; `classes` and `slots` describe every tick.
        `pace`, shaped like `arrivals`, multiplies the odds of leaving. Column 0 stands for the origin.
        With `leads`, which ascend, only those columns are worked out.
        """
        out = np.zeros((len(Projection._fields), *arrivals.shape))
        first = np.searchsorted(np.maximum.accumulate(left), origins, side="right")
        last = np.searchsorted(came, origins, side="right")
        bins = self.bin_of_age()
        odds = np.ascontiguousarray((self.odds[:, None] * self.by_arrival[self.band])[bins].T)
        columns = np.arange(arrivals.shape[1])
        leads = columns if leads is None else leads
        # Those who are gone before the next lead are not worth following.
        to_next_lead = np.append(leads, np.inf)[np.searchsorted(leads, columns[1:])] - columns[1:]
        longest = self._longest_stay(odds, len(columns), pace.min(initial=1))
        for row, origin in enumerate(origins):
            visits, ticks = slice(first[row], last[row]), origin + columns
            cohorts, sizes = np.unique(came[visits][left[visits] > origin], return_counts=True)
            coming = columns[1:][to_next_lead <= longest[classes[ticks[1:]]]]
            born = np.concatenate([cohorts - origin, coming])
            _carry(
                born,
                np.concatenate([sizes, arrivals[row, coming]]),
                classes[origin + born],
                odds,
                self.band[bins],
                np.ascontiguousarray(self.by_clock[:, slots[ticks]] * pace[row]),
                row,
                out,
            )
        return Projection._make(out[..., leads])

    def _longest_stay(self, odds: Array, most: int, slowest_pace: float) -> Array:
        """For each class of arrival, the ticks that a cohort may last at worst, up to `most`."""
        ages = np.minimum(np.arange(most), odds.shape[1] - 1)
        slowest = slowest_pace * self.by_clock.min(axis=1)[self.band[self.bin_of_age()[ages]]]
        return (np.cumsum(np.log1p(odds[:, ages] * slowest), axis=1) <= -np.log(GONE)).sum(axis=1)


@compiled
def _carry(
    born: Array, size: Array, classes: Array, odds: Array, band: Array, clock: Array, row: int, out: Array
) -> None:
    oldest = len(band) - 1
    for cohort in range(len(born)):
        here, risk, people = 1.0, 0.0, size[cohort]
        if born[cohort] <= 0:
            out[0, row, 0] += people
        for tick in range(max(born[cohort], 1), out.shape[2]):
            if here < GONE or people == 0:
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
