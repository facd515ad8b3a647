"""How people arrive: the calendar's rate, a level that multiplies it, and the spacing of arrivals."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...estimate.arrivals.level import Level
from ...models import MAP
from ..data.time_units import DAY
from .calendar_rate import CalendarRate

NO_VARIANCE = 1e-10  # the filter divides by the level's variance
MEDIUM = 2  # the part of a level that fades over days


@dataclass(frozen=True, eq=False)
class ArrivalModel:
    """With only its `calendar_rate`, this is a Poisson process."""

    calendar_rate: CalendarRate
    dispersion: float = 0.0  # the relative variance of a whole day's rate: the Polya model's one parameter
    day_share: float = 1.0  # of that, what each day draws afresh; the rest is drift
    drift: Level | None = None  # over hours, days and seasons
    spacing: MAP | None = None  # on the clock of the expected arrivals

    def with_level(self, level: Level) -> "ArrivalModel":
        """Take over a fitted level. Where days do not differ, what it gave to each day counts as drift."""
        own, variances = level.variances[0], np.append(NO_VARIANCE, level.variances[1:])
        if not self.dispersion:
            variances[MEDIUM] += own
        share = own / self.dispersion if self.dispersion else 1.0
        return replace(self, day_share=float(share), drift=replace(level, variances=variances))

    @cached_property
    def level(self) -> Level | None:
        """The day's draw and the drift together; None if the calendar's rate is all."""
        if self.drift is None and not self.dispersion:
            return None
        drift = self.drift or Level(np.full(4, NO_VARIANCE), np.full(3, DAY), 1.0)
        own = max(self.day_share * self.dispersion, NO_VARIANCE)
        return replace(drift, variances=np.append(own, drift.variances[1:]))

    @property
    def rate_error(self) -> float:
        """The relative standard error of the calendar's rate. A plain Poisson process takes it as known."""
        return 0.0 if self.level is None else self.calendar_rate.profile.typical_error

    def burstiness(self, load: float) -> float:
        """Variance over mean of the arrivals during a stay, if their level is known."""
        return (1.0 if self.drift is None else self.drift.burstiness) * min(self._index(load), 1.0)

    def beyond_spacing(self, variance: float, load: float) -> float:
        """What is left of the level's relative `variance` once the spacing has made its own rushes.

        Both were fitted to the same arrivals, so rushes that last an hour or so are in both. An index of
        dispersion adds about half its excess to the variance over mean of `load` people present.
        """
        rushes = max(self._index(load) - self.burstiness(load), 0) / max(2 * load, 1e-9)
        return max(variance - rushes, 0.0) if self.drift else variance

    def _index(self, load: float) -> float:
        return 1.0 if self.spacing is None else _index_at(self.spacing, load)


@lru_cache(maxsize=16)
def _index_at(spacing: MAP, load: float) -> float:
    return float(spacing.index_of_dispersion(2 * load / spacing.rate))
