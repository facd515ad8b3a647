"""Every method of forecasting from one origin, and the choice between the two queueing models."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from ...models import AccuracyWarning, PhaseType, Polya, Queue, Schedule, State, solve
from ...models.laws.counts import count_cdf
from ...models.validation import Array
from ..data.log import Log
from ..data.time_units import DAY, HOUR, MINUTE
from ..model.servers import Roster, recent_staffing, staffing_window
from .correction import longest_lead, past_origins, with_clues
from .prediction import Prediction
from .scoring import score
from .timeline import Timeline
from .unlimited import Inflow, Moments, Outlook

if TYPE_CHECKING:
    from ..model.fitted import FittedModel

SOLVERS = ("fluid", "diffusion", "closure", "exact", "simulate")
METHODS = ("auto", "queueing", *SOLVERS)
SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True)
class Scenario:
    """A change to what would otherwise happen: other servers, and multipliers."""

    roster: Roster | None = None
    demand: float = 1.0
    handling_time: float = 1.0


BASE = Scenario()


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A model, conditioned on what was known at the tick `origin`, and asked about `times`."""

    model: "FittedModel"
    outlook: Outlook
    origin: int
    times: Array
    seed: int
    customers: float = 6e5  # how many to simulate, over all replications

    @classmethod
    def at_end_of(cls, model: "FittedModel", known: Log, times: Array, seed: int) -> "Forecaster":
        """Condition on all of `known`, which also brings the effective staffing up to date."""
        fresh = known.end > model.fitted_until and known.service_start is not None
        if model.staffing is not None and fresh and known.end - known.start >= DAY:
            model = replace(
                model, staffing=recent_staffing(known, model.demand, model.service.mean, model.staffing)
            )
        line = Timeline(known, model.demand, model.flow.grid, times[-1] - known.end)
        return cls(model, Outlook(model.flow, line), line.now, times, seed)

    def predict(self, method: str = "auto", scenario: Scenario = BASE) -> Prediction:
        """`auto` is the queueing forecast with its statistical correction, and `queueing` is without."""
        if method in SOLVERS:
            return self.solved(method, scenario)
        by_stays = self.by_stays(scenario, corrected=method == "auto")
        if not self.model.unlimited:
            return by_stays.mixed(self.finite, self.model.finite_share)
        return by_stays.under(self.ceiling) if method == "auto" else by_stays

    @property
    def ceiling(self) -> float:
        """The most that a system with no waiting room takes in; infinite if the log shows no limit."""
        return self.outlook.line.ceiling if self.model.unlimited else np.inf

    def by_stays(self, scenario: Scenario = BASE, *, corrected: bool) -> Prediction:
        """The forecast from observed stays, as if the servers had no limit."""
        line, origins, base = self.outlook.line, np.array([self.origin]), self._moments
        moments, calibration = base, self.model.calibration
        if scenario != BASE:
            moments = self.outlook.moments(origins, self._leads, scenario.demand, scenario.handling_time)
        mean, variance = moments.mean, moments.variance
        misjudged = (self.model.demand.profile.typical_error * moments.newcomers) ** 2
        if corrected:
            made = with_clues(line, origins, self._leads, base)
            clues = made.clues * (mean / np.maximum(base.mean, 1e-12) * (self._leads > 0))[..., None]
            mean, variance = calibration.correct(
                self._leads * line.grid.tick, made._replace(mean=mean, variance=variance, clues=clues)
            )
            misjudged *= 1.5  # the replay that set the spread had seen the answers
        ticks = self._ticks[self._leads]
        mean, variance = (np.interp(self._asked, ticks, values[0]) for values in (mean, variance + misjudged))
        arrived = np.interp(self._asked, self._ticks, np.cumsum(self._inflow.expected[0])) * scenario.demand

        def cdf(counts: Array) -> Array:
            chances = count_cdf(counts, mean[:, None], variance[:, None])
            return calibration.reshape(self.seconds, chances) if corrected else chances

        nobody = np.zeros(len(mean))
        return Prediction(mean, variance, cdf, arrived, arrived * self._share_giving_up, nobody, nobody.copy)

    @cached_property
    def finite(self) -> Prediction:
        """The forecast of the model with a queue."""
        return self.solved(self.solver)

    @property
    def solver(self) -> str:
        """Simulation, unless the queue is so large that it is slow and a normal law does as well."""
        load = self._inflow.expected.max() / self.model.flow.grid.tick * self.model.service.mean
        return "closure" if load >= 100 and self.replications() < 100 else "simulate"

    def solved(self, method: str, scenario: Scenario = BASE) -> Prediction:
        """The forecast of one of the solvers."""
        queue = self.queue(scenario)
        prediction = _solve(queue, self.seconds, method, self.state, self.replications(scenario), self.seed)
        if queue.patience is None and self.model.unlimited:
            prediction = replace(prediction, abandoned=prediction.arrived * self._share_giving_up)
        return prediction

    def replications(self, scenario: Scenario = BASE) -> int:
        """As many as the budget of customers allows."""
        each = self._inflow.expected.sum() * scenario.demand + self.state.present + 20 * len(self.times)
        return int(np.clip(self.customers / each, 20, 4000))

    def queue(self, scenario: Scenario = BASE) -> Queue:
        """The queue from the origin on, in seconds, at the level of demand now expected."""
        return self._queue(self._first_attempts, scenario)

    @cached_property
    def attempts(self) -> Schedule:
        """Arrivals per second, with the retrials that the usual staffing causes."""
        model, expected, seconds = self.model, self._inflow.expected[0], self._ticks - self._ticks[0]
        # A queue runs on true time, not on the log's rounded times.
        if self.outlook.line.log.resolution < DAY:
            expected = self._inflow.level[0] * np.append(0, model.demand.expected(self._ticks))
        stride = max(round(5 * MINUTE / model.flow.grid.tick), 1)
        edges = np.append(np.arange(0, len(seconds) - 1, stride), len(seconds) - 1)
        rate = np.diff(np.cumsum(expected)[edges]) / np.diff(seconds[edges])
        return Schedule(seconds[edges[:-1]], np.maximum(rate, 0))

    @cached_property
    def _first_attempts(self) -> Schedule:
        """The queue makes its own retrials, so take out those that a trial run with all attempts implies."""
        attempts, retrials = self.attempts, self.model.retrials
        if retrials is None:
            return attempts
        edges = np.append(attempts.starts, self._ticks[-1] - self._ticks[0])
        queue, start = replace(self._queue(attempts, BASE), retrials=None), replace(self.state, orbit=0)
        # The same seed and size as the run proper, so that their chance errors cancel.
        trial = _solve(queue, edges, self.solver, start, self.replications(), self.seed)
        orbit, retried = float(self.state.orbit), np.zeros(len(edges) - 1)
        spans = cast(float, retrials.rate) * np.diff(edges)
        for i, joined in enumerate(retrials.probability * np.diff(trial.abandoned)):
            leaving = -np.expm1(-spans[i])
            retried[i] = orbit * leaving + joined * (1 - leaving / spans[i])
            orbit += joined - retried[i]
        return Schedule(attempts.starts, np.maximum(attempts.values - retried / np.diff(edges), 0))

    def _queue(self, rate: Schedule, scenario: Scenario) -> Queue:
        model, expected = self.model, self._inflow.expected[0]
        # A queue takes one process: the day's unknown level, or the bursts, whichever moves it more.
        load = np.average(expected, weights=expected + 1e-300) / model.flow.grid.tick * model.service.mean
        bursty = (
            model.flow.arrival_level.burstiness - 1 > 2 * load * self.dispersion or model.entry is not None
        )
        return Queue(
            arrival_rate=Schedule(rate.starts, rate.values * scenario.demand),
            service=model.service,
            arrival_process=model.arrival_process
            if bursty and model.arrival_process
            else Polya(self.dispersion),
            servers=self._servers(scenario.roster),
            patience=model.patience,
            retrials=model.retrials,
            entry=model.entry,
            service_speed=Schedule(rate.starts, self._speeds(rate.starts) / scenario.handling_time),
        )

    @property
    def dispersion(self) -> float:
        """The relative variance of the arrival rate that the average arrival of the horizon will meet."""
        expected, _, doubt = self._inflow
        return float(
            min(np.average(doubt, weights=expected + 1e-300), 1) + self.model.demand.profile.typical_error**2
        )

    @property
    def lag(self) -> float:
        """How far the calendar is ahead of `times`: a date's census is taken in its last second."""
        return DAY - 1 if self.outlook.line.log.resolution >= DAY else 0.0

    @property
    def seconds(self) -> Array:
        """The times asked about, on the clock of `queue`."""
        return self._asked - self._ticks[0]

    @cached_property
    def state(self) -> State:
        """Who is in service and who is waiting, for how long, and how many are yet to try again."""
        log, model, now = self.outlook.line.log, self.model, self._ticks[0]
        came = slice(np.searchsorted(log.arrival, now, side="right"))
        here = np.flatnonzero(log.departure[came] > now)
        began = log.arrival[here] if model.unlimited or log.service_start is None else log.service_start[here]
        serving, half_tick = began <= now, log.resolution / 2
        orbit = 0.0
        if model.retrials is not None:
            since = now - log.departure[came][log.abandoned[came]]
            orbit = (
                model.retrials.probability
                * np.exp(-cast(float, model.retrials.rate) * since[since >= 0]).sum()
            )
        return State(
            now - began[serving] + half_tick, now - log.arrival[here][~serving] + half_tick, round(orbit)
        )

    def _speeds(self, starts: Array) -> Array:
        """The speed of service from each of these seconds on."""
        model, now = self.model, self._ticks[0]
        hours = model.demand.clock.local(now + starts + model.flow.grid.tick / 2) % DAY // HOUR
        speeds = model.speeds[hours.astype(np.int64)]
        if not model.unlimited:  # the pace of departures would hold the waiting too
            return speeds
        leads = np.searchsorted(self._ticks, now + starts, side="right")
        return speeds * self.outlook.pace.ahead(*self.outlook.line.view(np.array([self.origin]), leads))[0]

    def _servers(self, roster: Roster | None) -> Schedule | float:
        model, clock, now = self.model, self.model.demand.clock, self._ticks[0] + self.lag
        if model.unlimited and roster is None:
            return np.inf
        # Those waiting at the end of the horizon need servers after it: follow the plan for a few days more.
        end, span = self.times[-1] + self.lag + 4 * DAY, HOUR / 4 if model.flow.grid.tick < DAY else HOUR
        starts = np.arange(now // span, end // span + 1) * span
        for plan in filter(None, (model.roster, roster)):
            starts = np.append(
                starts, clock.instant(plan.schedule.changes(*clock.local(np.array([now, end]))))
            )
        starts = np.unique(np.maximum(starts, now))
        # A closed desk keeps one server, or the odd caller at night would wait until morning.
        servers = np.maximum(replace(model, roster=None).servers(starts), 1)
        for plan in filter(None, (model.roster, roster)):
            servers = plan.over(clock.local(starts), servers)
        servers[-1] = max(servers[-1], 1)
        changed = np.append(True, servers[1:] != servers[:-1])
        return Schedule(starts[changed] - now, servers[changed])

    @cached_property
    def _ticks(self) -> Array:
        ahead = self.outlook.line.times[self.origin :]
        return ahead[: max(int(np.searchsorted(ahead, self.times[-1])), 1) + 1]

    @cached_property
    def _asked(self) -> Array:
        """A log of dates is a daily census: any time of a day stands for that day."""
        if self.outlook.line.log.resolution < DAY:
            return self.times
        return self._ticks[np.searchsorted(self._ticks, self.times, side="right") - 1]

    @cached_property
    def _leads(self) -> np.ndarray:
        after = np.searchsorted(self._ticks, self._asked)
        return np.unique(np.concatenate([after - 1, after]).clip(0, len(self._ticks) - 1))

    @cached_property
    def _moments(self) -> Moments:
        return self.outlook.moments(np.array([self.origin]), self._leads)

    @cached_property
    def _inflow(self) -> Inflow:
        # Long services average the level's quick parts away.
        over = min(self.model.service.mean, self._ticks[-1] - self._ticks[0]) / 2
        inflow = self.outlook.inflow(np.array([self.origin]), len(self._ticks) - 1, over)
        inflow.expected[:, 0] = 0
        return inflow

    @cached_property
    def _share_giving_up(self) -> float:
        log, now = self.outlook.line.log, self._ticks[0]
        last = np.searchsorted(log.arrival, now, side="right")
        rows = slice(min(np.searchsorted(log.arrival, now - 14 * DAY), max(last - 2000, 0)), last)
        finished = log.departure[rows] <= now
        return float(log.abandoned[rows][finished].mean()) if finished.any() else 0.0


def _solve(
    queue: Queue, seconds: Array, method: str, start: State, replications: int, seed: int
) -> Prediction:
    """Solve the nearest queue that the method can take, and say where it differs."""
    doubts = ()
    if method != "simulate" and isinstance(queue.patience, PhaseType) and queue.patience.order > 1:
        queue = replace(queue, patience=PhaseType.exponential(short_run_mean(queue.patience)))
        doubts = (f"The {method} method takes patience to be exponential, and in this log it is not.",)
    if method == "fluid":  # the limit of the mean has no use for the rate's spread
        queue = replace(queue, arrival_process=None, entry=None)
    runs = replications if method == "simulate" else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the prediction carries them to the user
        solution = solve(queue, seconds, method, start=start, replications=runs, seed=seed)
    prediction = Prediction.from_solution(solution)
    return replace(prediction, warnings=prediction.warnings + doubts)


def short_run_mean(patience: PhaseType) -> float:
    """The exponential mean with the same chance of giving up in a short wait, as most waits are."""
    return float(patience.quantile(0.15) / -np.log(0.85))


def finite_share(model: "FittedModel", outlook: Outlook, seed: int) -> tuple[float, str]:
    """The finite-server model's weight that would have forecast the latest weeks best, and the evidence."""
    line = outlook.line
    reach = min(longest_lead(line.grid) / 4, (line.log.end - line.log.start) / 4)
    origins = past_origins(line, 10**6)
    age = line.log.end - line.times[origins]
    origins = origins[(age >= reach) & (age <= staffing_window(line.log, model.service.mean) + reach)]
    each = line.due[: line.now][-round(7 * DAY / line.grid.tick) :].mean() * reach / line.grid.tick
    most = int(np.clip(2e5 / max(each, 1), 8, 40))
    if len(origins) < most:
        return 0.5, "The log is too short to choose between them."
    scores = np.zeros(len(SHARES))
    for origin in origins[np.linspace(0, len(origins) - 1, most).astype(int)]:
        times = line.times[origin] + reach * np.linspace(0, 1, 13)
        forecaster = Forecaster(model, outlook, int(origin), times, seed, customers=1e5)
        by_stays, observed = forecaster.by_stays(corrected=True), line.log.in_system(times)
        scores += [
            score(by_stays.mixed(forecaster.finite, s).quantiles(), observed)[1:].sum() for s in SHARES
        ]
    # The replay flatters the finite model, whose staffing was fitted to these very days.
    best = int(np.argmin(scores * (1 + 0.01 * np.array(SHARES))))
    ratio = (scores[-1] + 1e-9) / (scores[0] + 1e-9)
    return SHARES[
        best
    ], f"Replayed from {most} recent origins, the finite-server model scored {ratio:.2f} of the other."
