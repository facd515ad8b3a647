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
        first = np.searchsorted(np.maximum.accumulate(left), origins, side="right")
        last = np.searchsorted(came, origins, side="right")
        bins = self.bin_of_age()
        odds = np.ascontiguousarray((self.odds[:, None] * self.by_arrival[self.band])[bins].T)
        leads = np.arange(arrivals.shape[1]) if leads is None else leads
        longest = self._longest_stay(odds, arrivals.shape[1], pace.min(initial=1))
        out = np.zeros((len(origins), len(leads), len(Projection._fields)))
        whole = came, left, classes, slots, np.array([origins, first, last]), leads, longest, self.band[bins]
        arrays = [np.ascontiguousarray(each, np.int64) for each in whole]
        arrays += [np.array(each, float, order="C") for each in (odds, self.by_clock, arrivals, pace)]
        _project(*arrays, out=out)
        return Projection._make(np.ascontiguousarray(out.transpose(2, 0, 1)))

    def _longest_stay(self, odds: Array, most: int, slowest_pace: float) -> Array:
        """For each class of arrival, the ticks that a cohort may last at worst, up to `most`."""
        ages = np.minimum(np.arange(most), odds.shape[1] - 1)
        slowest = slowest_pace * self.by_clock.min(axis=1)[self.band[self.bin_of_age()[ages]]]
        return (np.cumsum(np.log1p(odds[:, ages] * slowest), axis=1) <= -np.log(GONE)).sum(axis=1)


@compiled
def _project(
    came: Array,
    left: Array,
    classes: Array,
    slots: Array,
    origins: Array,
    leads: Array,
    longest: Array,
    band: Array,
    odds: Array,
    by_clock: Array,
    arrivals: Array,
    pace: Array,
    out: Array,
) -> None:
    """`origins` has three rows: each origin, and the range of visits that may be present then."""
    oldest = len(band) - 1
    for row in range(origins.shape[1]):
        origin, visit, last, born, next_lead = origins[0, row], origins[1, row], origins[2, row], 0, 0
        while next_lead < len(leads):
            # The next cohort: first those that are present, and then those to come.
            people, survivors = 0.0, visit < last
            if survivors:
                born = came[visit] - origin
                while visit < last and came[visit] == origin + born:
                    people, visit = people + (left[visit] > origin), visit + 1
            else:
                born = max(born, 0) + 1
                while next_lead < len(leads) and leads[next_lead] < born:
                    next_lead += 1
                # Those who are gone before the next lead are not worth following.
                if next_lead < len(leads) and leads[next_lead] - born <= longest[classes[origin + born]]:
                    people = arrivals[row, born]
            if people == 0:
                continue
            here, risk, lead, tick, own = 1.0, 0.0, next_lead, max(born, 0), odds[classes[origin + born]]
            while lead < len(leads) and here >= GONE:
                if tick > 0:
                    age, slot = np.uint64(min(tick - born, oldest)), slots[np.uint64(origin + tick)]
                    clock = by_clock[np.uint64(band[age]), np.uint64(slot)] * pace[row, np.uint64(tick)]
                    stays = 1 / (1 + own[age] * clock)
                    here, risk = here * stays, risk + (1 - stays)
                if tick == leads[np.uint64(lead)]:
                    totals, lead = out[row, lead], lead + 1
                    totals[0 if survivors else 1] += people * here
                    totals[2 if survivors else 3] += people * here * (1 - here if survivors else here)
                    totals[4] += people * here * risk
                tick += 1
