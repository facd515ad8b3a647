"""A fitted model, conditioned on what was known at an origin: what every engine starts from."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np

from ...estimate.arrivals.level import Track
from ...models import Queue, Schedule, State
from ...models.solvers.simulation.simulator import Turnout
from ...models.solvers.simulation.steps import simulate_steps, varying_turnout
from ...models.solvers.simulation.tallies import Rules, Tallies
from ...models.validation import Array
from ..data.log import Log
from ..data.roster import Roster
from ..data.time_units import DAY, MINUTE
from ..model.fitted import FittedModel
from ..model.parts import Conditions
from ..model.staffing import StaffingHistory
from .changes import Changes
from .history import History
from .prediction import Prediction
from .predictive import Count

CUSTOMERS = 3e5  # simulated for one forecast, over all replications
FEWEST_REPLICATIONS, MOST_REPLICATIONS = 24, 2000
TRIAL_SHARE = 4  # the run that finds the usual retrials needs only their mean, so it is this much smaller
PIECE = 5 * MINUTE  # for which a queue's arrival rate is constant
RECENT, RECENT_VISITS = 14 * DAY, 2000  # at least, from which the share who give up is read


class Engine(Protocol):
    """A way to forecast. Equal engines give equal predictions."""

    def predict(self, system: "System", /) -> Prediction:
        """The measures at `system.times`, from `system.state`."""
        ...


@dataclass(frozen=True)
class Scenario:
    """A change to what would otherwise happen: other servers, and multipliers."""

    roster: Roster | None = None
    demand: float = 1.0
    handling_time: float = 1.0
    named: Changes | None = None  # further changes, to single stages or categories


BASE = Scenario()


@dataclass(frozen=True, eq=False)
class System:
    """A model as of the tick `origin` of a history, asked about `times`: the start and the steps' ends."""

    model: FittedModel
    history: History
    staffing: StaffingHistory | None
    origin: int
    times: Array
    within: float  # the answer time of the service level
    seed: int
    scenario: Scenario = BASE
    customers: float = CUSTOMERS
    _predictions: dict[Engine, Prediction] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def at_end_of(
        cls, model: FittedModel, known: Log, times: Array, seed: int, within: float | None = None
    ) -> "System":
        """Condition on all of `known`, which also brings the effective staffing up to date."""
        staffing, seen, known = model.staffing, None, known.excluding(model.specification.events)
        rate = model.arrivals.calendar_rate.given(
            known.arrival.searchsorted, known.end + model.calendar.census_lag + 1
        )
        if rate is not model.arrivals.calendar_rate:
            model = replace(model, arrivals=replace(model.arrivals, calendar_rate=rate))
        fresh = known.end > model.fitted_until and known.end - known.start >= DAY
        if (
            staffing is not None
            and known.service_start is not None
            and len(known)
            and (fresh or staffing.turnout)
        ):
            seen = StaffingHistory(known, model.calendar, staffing.servers.shape[1], model.delay)
            if fresh:
                model = replace(model, staffing=seen.fitted(seed, staffing))
        history = History(known, model.arrivals.calendar_rate, model.stays.grid, times[-1] - known.end)
        return cls(model, history, seen, history.now, times, model.within if within is None else within, seed)

    def __getstate__(self) -> dict[str, Any]:
        """Laws are made of closures, which cannot go to another process. It makes them again."""
        kept = {name: each for name, each in vars(self).items() if not isinstance(each, Count)}
        return kept | {"_predictions": {}}

    def predict(self, engine: Engine) -> Prediction:
        """The engine's prediction, made once however many others build on it."""
        if engine not in self._predictions:
            self._predictions[engine] = engine.predict(self)
        return self._predictions[engine]

    @cached_property
    def ticks(self) -> Array:
        """The origin, and the end of each tick after it that the horizon reaches."""
        ahead = self.history.times[self.origin :]
        return ahead[: max(int(np.searchsorted(ahead, self.times[-1])), 1) + 1]

    @cached_property
    def seconds(self) -> Array:
        """The times asked about, from the origin. In a log of dates, any time stands for its day."""
        dated = self.ticks[np.searchsorted(self.ticks, self.times, side="right") - 1]
        return (dated if self.history.calendar.dates_only else self.times) - self.ticks[0]

    @cached_property
    def state(self) -> State:
        """Who is in service and who is waiting, for how long, and how many are yet to try again."""
        log, model, now = self.history.log, self.model, self.ticks[0]
        retrials, came = model.retrials, np.searchsorted(log.arrival, now, side="right")
        rate = np.inf if retrials is None else cast(float, retrials.rate)
        rows = np.arange(self.history.gone_before(now - 20 / rate), came)
        here, orbit = rows[log.departure[rows] > now], 0.0
        began = log.arrival[here] if model.unlimited or log.service_start is None else log.service_start[here]
        if retrials is not None:
            since = now - log.departure[rows][log.abandoned[rows]]
            orbit = cast(float, retrials.probability) * np.exp(-rate * since[since >= 0]).sum()
        serving, now = began <= now, now + log.resolution / 2
        stretch = model.holding_time / model.service.mean  # the queue's service holds the delay too
        worked = (now - began[serving] + model.holding_time - model.service.mean) / stretch
        return State(worked, now - log.arrival[here][~serving], round(orbit))

    @property
    def level_track(self) -> Track | None:
        """The level of demand through the past."""
        level = self.model.arrivals.level
        return level and self.history.level(level)

    @cached_property
    def level(self) -> Array:
        """The expected multiplier of the calendar's rate in each of `ticks`, before any scenario."""
        at = np.array([self.origin]), np.arange(len(self.ticks))
        return (self.history.ahead(self.level_track, *at) * self.history.resumed(*at))[0]

    @cached_property
    def due(self) -> Array:
        """Expected arrivals in each of `ticks`, before any scenario."""
        return np.append(0, (self.history.due[self.origin :][: len(self.ticks)] * self.level)[1:])

    @cached_property
    def arrivals(self) -> Count:
        """The arrivals in each step. Its ticks share their level, which widens the total."""
        history, elapsed, track = self.history, self.ticks - self.ticks[0], self.level_track
        so_far = np.interp(self.seconds, elapsed, np.cumsum(self.due)) * self.scenario.demand
        mean, relative = np.diff(so_far, prepend=so_far[0]), np.zeros(len(so_far))
        if track is not None:
            leads = np.arange(1, len(elapsed))
            bins, seconds, _ = history.view(np.array([self.origin]), leads)
            step = np.searchsorted(self.seconds, elapsed[1:] - history.grid.tick / 2).clip(max=len(mean) - 1)
            days = history.day[self.origin + leads] - history.day[self.origin]
            total, variance = track.totals(bins[0], history.due[self.origin + leads], seconds, days, step)
            shared = (variance - track.level.burstiness * total) / np.maximum(total, 1e-100) ** 2
            relative = np.interp(np.arange(len(mean)), np.unique(step), shared[np.unique(step)])
        burstiness = self.model.arrivals.burstiness(float(mean.max()) / 2)
        relative = relative + self.model.arrivals.rate_error**2 + self._effects_error(self.seconds) ** 2
        return Count(mean, burstiness * mean + relative * mean**2)

    @cached_property
    def level_variance(self) -> float:
        """The relative variance of the arrival rate that the average arrival of the horizon will meet."""
        return (
            self._variance_met(self.level_track)
            + self.model.arrivals.rate_error**2
            + float(self._effects_error(self.seconds[[0, -1]])[-1]) ** 2
        )

    @cached_property
    def pace_variance(self) -> float:
        """The same for the pace of departures. With limited servers the pace is not used."""
        free = self.model.unlimited and not self.model.specification.forces
        return self._variance_met(self.history.pace(self.model.stays)) if free else 0.0

    @cached_property
    def attempts(self) -> Schedule:
        """Arrivals per second before any scenario, with the retrials that the usual staffing causes."""
        expected, seconds = self.due, self.ticks - self.ticks[0]
        # A queue runs on true time, not on the log's rounded times. Booked times are true as they stand.
        if not (self.history.calendar.dates_only or self.history.heaped):
            expected = self.level * np.append(0, self.model.arrivals.calendar_rate.expected(self.ticks))
        edges = np.append(
            np.arange(0, len(seconds) - 1, max(round(PIECE / self.history.grid.tick), 1)), len(seconds) - 1
        )
        return Schedule(
            seconds[edges[:-1]], np.maximum(np.diff(np.cumsum(expected)[edges]) / np.diff(seconds[edges]), 0)
        )

    @cached_property
    def queue(self) -> Queue:
        """The queue from the origin on, in seconds, at the demand and staffing now expected."""
        first = (
            self.attempts if self.model.retrials is None else replace(self, scenario=BASE)._first_attempts()
        )
        return self._queue(Schedule(first.starts, first.values * self.scenario.demand))

    @cached_property
    def giving_up(self) -> float:
        """The share of the latest visits who gave up."""
        log, now = self.history.log, self.ticks[0]
        last = np.searchsorted(log.arrival, now, side="right")
        rows = slice(min(np.searchsorted(log.arrival, now - RECENT), max(last - RECENT_VISITS, 0)), last)
        finished = log.departure[rows] <= now
        return float(log.abandoned[rows][finished].mean()) if finished.any() else 0.0

    @cached_property
    def rules(self) -> Rules:
        """The delay, and those who give up without the queue's own patience running out."""
        model = self.model
        lost = (
            self.giving_up * model.unlimited
            if model.patience is None
            else model.patience.cdf(model.delay).mean()
        )
        return Rules(model.delay, float(lost), self.within)

    @property
    def replications(self) -> int:
        """As many pairs as the budget of customers allows."""
        return affordable(
            self.customers, self.due.sum() * self.scenario.demand + self.state.present, len(self.times)
        )

    def simulate(self, queue: Queue, seconds: Array, replications: int, rules: Rules) -> Tallies:
        """Run a queue that has this system's servers, from its state."""
        turnout = None if queue.unlimited else self.turnout(self.seed, own=True)
        return simulate_steps(queue, seconds, self.state, replications, rules, self.seed, turnout)

    def turnout(self, seed: int, *, own: bool = False) -> Turnout:
        """The servers who turn out, varying about a plan as usual. The system's `own` plan was rounded."""
        shifts, _, rounded_off, variance = self.servers
        return varying_turnout(shifts - shifts[0], own * rounded_off, variance, seed)

    @cached_property
    def servers(self) -> tuple[Array, Schedule, Array, Array]:
        """When shifts begin; the whole servers; what rounding took from each; the variance per server."""
        model, roster, lag = self.model, self.scenario.roster, self.history.calendar.census_lag
        starts = model.shift_starts(self.ticks[0] + lag, self.times[-1] + lag, roster)
        mean, variance = model.servers(starts), np.zeros(len(starts))
        if self.staffing and model.staffing and model.staffing.turnout and model.specification.roster is None:
            mean, variance = self.staffing.expected(model.staffing, self.ticks[0], starts)
        return starts, *model.rostered(starts, mean, roster), variance

    def _variance_met(self, track: Track | None) -> float:
        # Those present came over about the mean excess of a service, which averages quick parts away.
        service = self.model.service
        over = min(service.mean * (1 + service.scv), self.ticks[-1] - self.ticks[0]) / 2
        variance = self.history.variance(track, np.array([self.origin]), np.arange(len(self.ticks)), over)
        return float(min(np.average(variance[0], weights=self.due + 1e-300), 1))

    def _effects_error(self, seconds: Array) -> Array:
        """The relative error that the calendar's effects give the arrivals up to each of these times."""
        rate, elapsed = self.model.arrivals.calendar_rate, self.ticks - self.ticks[0]
        errors = self.due * rate.error(self.ticks - 1 + rate.calendar.census_lag)
        error, total = (
            np.diff(np.interp(seconds, elapsed, np.cumsum(each)), prepend=0) for each in (errors, self.due)
        )
        return error / np.maximum(total, 1e-9)

    def _queue(self, rate: Schedule) -> Queue:
        model, now, pace = self.model, self.ticks[0], 1.0
        if model.unlimited:  # otherwise the pace of departures would hold the waiting too
            leads = np.searchsorted(self.ticks, now + rate.starts, side="right")
            pace = self.history.ahead(self.history.pace(model.stays), np.array([self.origin]), leads)[0]
        servers = np.inf if model.unlimited and self.scenario.roster is None else self.servers[1]
        load = float(np.average(rate.values, weights=rate.values + 1e-300)) * model.service.mean
        dispersion = model.arrivals.beyond_spacing(self.level_variance, load)
        return model.queue_under(
            now, Conditions(rate, dispersion, servers, pace / self.scenario.handling_time)
        )

    def _first_attempts(self) -> Schedule:
        """The queue makes its own retrials, so take out those that a trial run with all attempts implies."""
        attempts, retrials = self.attempts, self.model.retrials
        assert retrials is not None
        edges = np.append(attempts.starts, self.ticks[-1] - self.ticks[0])
        queue = replace(self._queue(attempts), retrials=replace(retrials, probability=0.0, rate=0.0))
        size = max(self.replications // TRIAL_SHARE // 2 * 2, 4)
        gave_up = self.simulate(queue, edges, size, Rules()).abandoned.mean(axis=0)[1:]
        orbit, retried = float(self.state.orbit), np.zeros(len(edges) - 1)
        spans = cast(float, retrials.rate) * np.diff(edges)
        for i, (joined, leaving) in enumerate(
            zip(retrials.probability * gave_up, -np.expm1(-spans), strict=True)
        ):
            retried[i] = orbit * leaving + joined * (1 - leaving / spans[i])
            orbit += joined - retried[i]
        return Schedule(attempts.starts, np.maximum(attempts.values - retried / np.diff(edges), 0))


def affordable(customers: float, people: float, steps: int) -> int:
    """How many replications, in pairs, of so many people and steps a budget of customers allows."""
    return int(np.clip(customers / (people + 10 * steps), FEWEST_REPLICATIONS, MOST_REPLICATIONS)) // 2 * 2
