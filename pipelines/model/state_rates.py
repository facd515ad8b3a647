"""Birth and death rates by the number present, with the calendar as a factor on them."""

from dataclasses import dataclass

import numpy as np

from ...estimate.system.state_curves import Curve, fills_up, fit_births, fit_deaths, share_overtaking
from ..data.log import Log
from ..data.time_units import DAY, HOUR
from .calendar_rate import CalendarRate
from .specification import Specification

MOST_VISITS = 60_000
LEVELLED_OFF = 0.3  # the elasticity of departures below which a crowd does not hasten them; unlimited is 1
BACKLOG, MOSTLY = 5, 0.9  # so many are present for such a share of the time
IN_ORDER = 0.2  # the share who overtake the one before; it is near a half where nobody queues


@dataclass(frozen=True, eq=False)
class StateRates:
    """`births` multiply the calendar's rate, and `deaths` are per second."""

    births: Curve
    deaths: Curve
    limit: float  # the number present at which arrivals stop; infinite if they never do
    in_order: bool  # whether there is always a backlog, which people leave in order of arrival

    @property
    def waiting_list(self) -> bool:
        """Whether this is a queue for a limited service, though the log may not show the service."""
        return self.in_order and self.deaths.elasticity < LEVELLED_OFF

    @property
    def turns_away(self) -> bool:
        """Whether fewer arrive in a crowd, so that the log understates the demand for room."""
        return self.limit < np.inf or self.births.elasticity < -1e-9

    def describe(self) -> str:
        """What the crowd does to arrivals and departures, in words."""
        slope, power = self.births.elasticity, self.deaths.elasticity
        births = (
            "are the same in a crowd"
            if abs(slope) < 1e-9
            else f"{'rise' if slope > 0 else 'fall'} in a crowd"
        )
        if np.isfinite(self.limit):
            births = f"stop at {self.limit:,.0f} present"
        deaths = (
            "level off" if power < LEVELLED_OFF else f"grow as the number present to the power {power:.2f}"
        )
        return f"arrivals {births}; departures {deaths}{', and are in order of arrival' * self.waiting_list}"


def fit_state_rates(log: Log, rate: CalendarRate, specification: Specification, seed: int) -> StateRates:
    """Fit both curves to the latest visits, within the spans whose occupancy can be trusted."""
    start = max(log.warm_from, log.arrival[-min(MOST_VISITS, len(log))])
    rows, end = np.flatnonzero(log.departure >= start), log.end + log.resolution
    # Rounded times are spread over their tick, since any fixed order of ties would bias the rates.
    visits = np.array([log.arrival[rows], log.departure[rows]])
    visits = np.sort(visits + log.resolution * np.random.default_rng(seed).random(visits.shape), axis=0)
    span = DAY if rate.calendar.dates_only or end - start > 3650 * DAY else HOUR
    times = np.concatenate([*visits, np.arange(start // span, end // span + 1) * span, [start, end]])
    jumps = np.repeat([1, -1, 0], [len(rows), len(rows), len(times) - 2 * len(rows)])
    order = np.argsort(times, kind="stable")[: np.count_nonzero(times <= end)]
    times, jump = times[order], jumps[order][1:]  # a spell ends with its jump
    # Nothing shows that more than the record were ever present: a full ward hands a bed straight over.
    recorded = log.in_system(np.maximum(log.arrival[rows], start))
    record = max(int(recorded.max()), 1)
    state = np.minimum(np.cumsum(jumps[order])[:-1], record)
    middles = (times[1:] + times[:-1]) / 2
    windows = np.ravel(log.windows + np.array([0, log.resolution]))
    kept = (middles >= start) & ((np.searchsorted(windows, middles) % 2 == 1) | (len(windows) == 0))
    slot, due = rate.calendar.hour_of_week(middles[kept]), np.diff(rate.cumulative(np.maximum(times, start)))
    state, jump = state[kept], jump[kept]
    births, limit = fit_births(
        np.minimum(state, record - (jump > 0)), slot, due[kept], (jump > 0) * 1.0, fills_up(recorded)
    )
    deaths = fit_deaths(state, slot, np.diff(times)[kept], (jump < 0) * 1.0)
    # A forced part binds here too: an arrival process ignores the crowd, and so does a law of whole stays.
    if specification.arrivals != "auto":
        births, limit = Curve(np.zeros(1), np.ones(1), np.ones((7, 24)), 0.0), np.inf
    if specification.order == 1 and log.service_start is None:
        each = (jump < 0).sum() / max(state @ np.diff(times)[kept], 1e-9)
        deaths = Curve(deaths.states, each * deaths.states, np.ones((7, 24)), 1.0)
    backlog = np.average(state >= BACKLOG, weights=np.diff(times)[kept] + 1e-9) >= MOSTLY
    return StateRates(
        births,
        deaths,
        limit,
        bool(backlog and share_overtaking(log.arrival[rows], log.departure[rows]) < IN_ORDER),
    )
