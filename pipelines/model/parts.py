"""Everything that was learned from a log, and the one way from there to a `Queue`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...estimate.system.calibration import Calibration
from ...estimate.system.combination import Combination
from ...models import PhaseType, Queue, Retrials, Schedule
from ...models.validation import Array
from ..data.calendar import Calendar
from ..data.roster import Roster
from ..data.time_units import DAY, HOUR
from .arrivals import ArrivalModel
from .network import FittedNetwork
from .specification import Specification
from .staffing import Staffing
from .state_rates import StateRates
from .stays import ObservedStays

DAYS_OF_PHASES = 4  # for which hourly laws reach back; before and after them, their average holds


class Choice(NamedTuple):
    """One decision of `fit`, and the evidence for it."""

    what: str
    chosen: str
    why: str


class Shares(NamedTuple):
    """Each engine's weight in the forecast of the number present."""

    cohorts: float = 1.0
    queue: float = 0.0
    birth_death: float = 0.0

    def describe(self) -> str:
        """The engines that count, in words."""
        names = ("observed stays", "the fitted queue", "the birth and death rates")
        return ", ".join(
            name if share == 1 else f"{share:.0%} {name}"
            for share, name in zip(self, names, strict=True)
            if share
        )


class Conditions(NamedTuple):
    """What a queue meets from some instant on, in seconds from then."""

    first_attempts: Schedule  # a second
    dispersion: float  # the relative variance of their level, beyond what the spacing gives
    servers: Schedule | float
    pace: Array | float = 1.0  # of service, in each piece of `first_attempts`


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Parts:
    """Durations are in seconds, and instants in seconds since 1970.

    `service` is the law of whole stays when servers are unlimited. It describes all hours together: a queue
    takes `hourly_service` instead, if there is one.
    """

    specification: Specification
    fitted_until: float
    visits: int
    arrivals: ArrivalModel
    entry: Array | None
    service: PhaseType
    speeds: Array  # of service, in each hour of the day
    hourly_service: tuple[PhaseType, ...] = ()  # where one law with speeds will not do, one for each hour
    delay: Array  # equally likely values of the wait of somebody who finds a free server
    patience: PhaseType | None
    retrials: Retrials | None
    retrial_share: float  # of the observed arrivals, which the model must not add twice
    staffing: Staffing | None
    stays: ObservedStays
    state_rates: StateRates | None  # None in a file of version 1
    within: float  # the answer time that suits this log's waits
    shares: Shares
    calibration: Calibration  # of the cohorts' number present
    corrections: dict[str, Combination]  # of the other measures
    choices: tuple[Choice, ...]
    warnings: tuple[str, ...]
    network: FittedNetwork | None = None  # the categories and stages, if the log has any

    @property
    def calendar(self) -> Calendar:
        """The clock and the holidays."""
        return self.arrivals.calendar_rate.calendar

    @property
    def unlimited(self) -> bool:
        """Whether the model has a server for everybody."""
        return self.staffing is None

    @property
    def holding_time(self) -> float:
        """The mean time for which somebody keeps a server. A whole stay already holds the delay."""
        return self.service.mean + (0.0 if self.unlimited else float(self.delay.mean()))

    @property
    def service_varies(self) -> bool:
        """Whether service depends on the hour of the day."""
        return bool(self.hourly_service) or bool((self.speeds != 1).any())

    def servers(self, times: ArrayLike) -> Array:
        """The usual servers at these times: by the roster if there is one, or else the effective number."""
        times, staffing = np.asarray(times, float), self.staffing
        usual = (
            np.full(times.shape, np.inf)
            if staffing is None
            else staffing.servers[staffing.cells(times, self.calendar)]
        )
        roster = self.specification.roster
        return usual if roster is None else roster.over(self.calendar.clock.local(times), usual)

    def queue(self, start: float, end: float) -> Queue:
        """The queue between two instants, in seconds from `start`, with nothing known of those days."""
        rate, span = self.arrivals.calendar_rate, min(self.arrivals.calendar_rate.slot, HOUR / 4)
        starts = np.maximum(np.arange(start // span, end // span + 1) * span, start)
        # A stay of several days averages their levels.
        variance = self.arrivals.dispersion / (1 + self.service.mean / DAY * min(self.arrivals.day_share, 1))
        variance += self.arrivals.rate_error**2  # as in a forecast: the usual demand is itself an estimate
        shifts = self.shift_starts(start, end)
        servers = np.inf if self.unlimited else self.rostered(shifts, self.servers(shifts))[0]
        first_attempts = Schedule(starts - start, rate.rate(starts) * (1 - self.retrial_share))
        return self.queue_under(start, Conditions(first_attempts, variance, servers))

    def queue_under(self, start: float, conditions: Conditions) -> Queue:
        """The queue that every forecast, check and plan solves."""
        rate, stretch = conditions.first_attempts, self.holding_time / self.service.mean
        hours = self.calendar.slot(start + rate.starts + self.stays.grid.tick / 2, 24) % 24
        return Queue(
            arrival_rate=rate,
            service=self._service_from(start, start + rate.starts[-1]),
            arrival_process=self.arrivals.spacing,
            servers=conditions.servers,
            patience=self.patience,
            retrials=self.retrials,
            entry=self.entry,
            service_speed=Schedule(rate.starts, self.speeds[hours] * conditions.pace / stretch),
            dispersion=conditions.dispersion,
        )

    def _service_from(self, start: float, end: float) -> PhaseType | Schedule:
        """The laws in seconds from `start`, beginning early enough to tell the phases of those present."""
        if not self.hourly_service:
            return self.service
        first, last = self.calendar.day([start - DAYS_OF_PHASES * DAY, end + DAY])
        days, laws = last - first + 1, self.hourly_service
        # When the clock skips an hour, two hours begin at once, and the later one counts.
        starts = np.append(
            start - (DAYS_OF_PHASES + 2) * DAY, self.calendar.slot_starts(first, days, len(laws))
        )
        average = PhaseType(laws[0].alpha, np.mean([law.T for law in laws], axis=0))
        values, lasts = [average, *laws * days, average], np.flatnonzero(np.diff(starts, append=np.inf) > 0)
        return Schedule(starts[lasts] - start, [values[piece] for piece in lasts])

    def shift_starts(self, start: float, end: float, roster: Roster | None = None) -> Array:
        """`start`, and each later instant at which the servers may change, until those waiting are served."""
        clock, slots = self.calendar.clock, 1 if self.staffing is None else self.staffing.servers.shape[1]
        rosters = [each for each in (self.specification.roster, roster) if each is not None]
        closes = rosters or (self.staffing is not None and self.staffing.closed.any())
        end += 7 * DAY if closes else min(7 * DAY, 20 * self.service.mean + HOUR)
        first, last = self.calendar.day([start, end])
        starts = [self.calendar.slot_starts(first, last - first + 1, slots)]
        starts += [clock.instant(each.schedule.changes(*clock.local([start, end]))) for each in rosters]
        return np.unique(np.clip(np.concatenate(starts), start, end))

    def rostered(self, starts: Array, mean: Array, roster: Roster | None = None) -> tuple[Schedule, Array]:
        """Whole servers from each of `starts` on, given their `mean`; and what rounding took from each."""
        if self.staffing is not None:
            # A desk that nobody comes to keeps one server, or the odd caller would wait until morning.
            mean = np.where(
                self.staffing.closed[self.staffing.cells(starts, self.calendar)], 0, np.maximum(mean, 1)
            )
        for each in filter(None, (self.specification.roster, roster)):
            mean = each.over(self.calendar.clock.local(starts), mean)
        servers = whole_servers(mean)
        rounded_off = np.subtract(mean, servers, out=np.zeros(len(mean)), where=servers < np.inf)
        servers[-1] = max(servers[-1], 1)
        return Schedule(starts - starts[0], servers), rounded_off


def whole_servers(mean: Array) -> Array:
    """Round so that runs of slots keep their total: 9.5 throughout becomes 9 and 10 by turns."""
    nearest = np.round(mean)
    rest = np.subtract(mean, nearest, out=np.zeros(len(mean)), where=np.isfinite(mean))
    rest[np.abs(rest) < 0.1] = 0  # noise about a whole number must not add up to a server
    return np.maximum(nearest + np.diff(np.round(np.cumsum(rest)), prepend=0), np.minimum(nearest, 1))
