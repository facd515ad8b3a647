"""A system as a network: its arrivals and servers, who is in which stage now, and its simulated future."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...estimate.network.blocking import full_since
from ...models import Fixed, InputError, Queue, Schedule
from ...models.network import OUT
from ...models.network.model import Network, Occupants, as_schedule
from ...models.network.simulation import NetworkVisits, draw_arrivals, follow
from ...models.solvers.simulation.steps import varying_turnout
from ...models.validation import Array
from ..data.groups import relabelled, stays_of
from ..data.log import Log
from ..data.roster import Roster
from ..data.time_units import DAY, HOUR
from ..model.network import FittedNetwork, hours_of_week
from ..model.parts import whole_servers
from .system import FEWEST_REPLICATIONS, System

MOST_REPLICATIONS = 1000  # which give a mean to a thirtieth of its standard deviation
LONGEST_BOARDING = 3 * DAY  # that a simulation waits for
LONGEST_FULL = 28 * DAY  # for which a stage's census is looked back on, to see since when it has been full


@dataclass(frozen=True, eq=False)
class NetworkSystem:
    """Times are seconds from the system's origin. The future runs `margin` seconds past its horizon."""

    system: System
    margin: float = 0.0

    @property
    def fitted(self) -> FittedNetwork:
        """The model's categories and stages."""
        assert self.system.model.network is not None
        return self.system.model.network

    @cached_property
    def log(self) -> Log:
        """The log, with its groups numbered as the model has them. In a replay it runs past the origin."""
        return relabelled(self.system.history.log, self.fitted.stages, self.fitted.categories)

    @property
    def until(self) -> float:
        """The end of the simulated future."""
        return float(self.system.seconds[-1]) + max(self.margin, self.fitted.longest_wait, 1.0)

    @property
    def replications(self) -> int:
        """As many pairs as the system's budget of customers allows, counting those who come in the margin."""
        system = self.system
        each = system.due.sum() * self.until / max(system.seconds[-1], 1) + len(self._here)
        return int(np.clip(system.customers / max(each, 1), FEWEST_REPLICATIONS, MOST_REPLICATIONS)) // 2 * 2

    @property
    def zero(self) -> float:
        """The instant of time 0. What is recorded at a time has happened by the end of its tick."""
        return float(self.system.ticks[0] + self.log.resolution)

    @cached_property
    def hours(self) -> Schedule:
        """The hour of the week, since the longest of the present stays began."""
        first = (
            stays_of(self.log)
            .entered[self._here]
            .min(initial=self.zero - LONGEST_FULL * bool(self.fitted.stages))
        )
        return hours_of_week(self.system.model.calendar, first - HOUR, self.zero + self.until, self.zero)

    @cached_property
    def network(self) -> Network:
        """The network from the origin on, under the system's scenario."""
        system, arrivals, rate = self.system, self.system.model.arrivals, self.system.attempts
        load = float(np.average(rate.values, weights=rate.values + 1e-300)) * system.model.service.mean
        source = Queue(
            rate, Fixed(1), arrivals.spacing, dispersion=arrivals.beyond_spacing(system.level_variance, load)
        )
        scenario, named = system.scenario, system.scenario.named
        demand, handling_time = (
            np.full(self.fitted.shape, getattr(scenario, name)) * (getattr(named, name) if named else 1)
            for name in ("demand", "handling_time")
        )
        servers = [
            self._changed(stage, self.usual_servers(stage)[0]) for stage in range(len(self.fitted.parts))
        ]
        return self.fitted.under(source, self.hours, servers, demand, handling_time)

    @property
    def ceilings(self) -> Array:
        """The most that each stage can hold, as a column: infinite if it has a waiting room."""
        present = np.bincount(self.occupants.stage, minlength=len(self.fitted.parts))
        found = np.full((len(present), 1), np.inf)
        for stage, part in enumerate(self.fitted.parts):
            if not part.shows_waits:  # nobody is sent away when places close
                found[stage] = max(
                    as_schedule(self._changed(stage, part.places)).values.max(), present[stage]
                )
        return found

    def usual_servers(self, stage: int) -> tuple[Schedule | float, Array, Array]:
        """A stage's whole servers; and for each shift, what rounding took and the variance per server."""
        system, part, calendar = self.system, self.fitted.parts[stage], self.system.model.calendar
        if not self.fitted.stages and not (system.model.unlimited and system.scenario.roster is None):
            return system.servers[1:]
        if (staffing := part.staffing) is None:
            return part.places, np.zeros(1), np.zeros(1)
        first, last = calendar.day([self.zero, self.zero + self.until])
        starts = calendar.slot_starts(first, last - first + 1, staffing.servers.shape[1])
        starts = np.unique(np.maximum(starts, self.zero))
        cells = staffing.cells(starts, calendar)
        mean = np.where(staffing.closed[cells], 0, np.maximum(staffing.servers[cells], 1))
        variance = staffing.scale * staffing.turnout.variances.sum() if staffing.turnout else 0.0
        whole = whole_servers(mean)
        return Schedule(starts - self.zero, whole), mean - whole, np.full(len(starts), variance)

    def simulate(
        self, network: Network, replications: int, seed: int, planned: int | None = None
    ) -> NetworkVisits:
        """Run this system's network, or one in which the `planned` stage has other servers."""
        rng = np.random.default_rng([seed, 1])
        arrivals = draw_arrivals(network, self.until, replications, seed, paired=True)

        def turnout(starts: Array, servers: Array, size: int) -> Array:
            usual = [self.usual_servers(stage) for stage in range(servers.shape[1])]
            varying = [stage for stage, (_, *doubts) in enumerate(usual) if np.any(doubts)]
            rosters = np.tile(servers, (size if varying else 1, 1, 1))
            for stage in varying:
                own, rounded_off, variance = usual[stage]
                replaced = stage == planned or isinstance(self._change(stage), Roster)
                draw = varying_turnout(
                    as_schedule(own).starts, rounded_off * (not replaced), variance, seed + stage
                )
                rosters[..., stage] = draw(starts, servers[:, stage], size)
            return rosters

        start = self._with_boarders(replications, rng)
        return follow(network, arrivals, self.until, replications, start, rng, turnout)

    @cached_property
    def occupants(self) -> Occupants:
        """Who is in each stage at the origin, with the work done on them so far. Nobody is blocked."""
        stays, here, now = stays_of(self.log), self._here, self.system.ticks[0]
        began, stage = (stays.entered if stays.began is None else stays.began)[here], stays.stage[here]
        served = np.full(len(here), np.nan)
        for number, part in enumerate(self.fitted.parts):
            own = (stage == number) & (began <= now)
            served[own] = -self.clock(number).integral(self._from_zero(began[own]) - part.setup.mean())
        category = 0 if stays.category is None else stays.category[here]
        return Occupants(stage, category, np.maximum(served, 0), -self._from_zero(stays.entered[here]))

    def clock(self, stage: int) -> Schedule:
        """The speed of a stage's service."""
        return Schedule(
            self.hours.starts, self.fitted.parts[stage].service.speeds[self.hours.values.astype(np.int64)]
        )

    @cached_property
    def _here(self) -> Array:
        stays, now = stays_of(self.log), self.system.ticks[0]
        here = np.flatnonzero(stays.left[: np.searchsorted(stays.entered, now, side="right")] > now)
        if stays.between is not None and stays.began is not None:
            here = here[~stays.between[here] | (stays.began[here] <= now)]
        return here

    def _from_zero(self, recorded: Array) -> Array:
        return np.minimum(recorded - self.system.ticks[0] - self.log.resolution / 2, 0)

    def _change(self, stage: int) -> Roster | int | None:
        named = self.system.scenario.named
        return named.servers.get(stage) if named else None

    def _changed(self, stage: int, usual: Schedule | float) -> Schedule | float:
        change, own, clock = self._change(stage), as_schedule(usual), self.log.clock
        if change is None:
            return usual
        if isinstance(change, Roster):
            shifts = clock.instant(change.schedule.changes(*clock.local([self.zero, self.zero + self.until])))
            starts = np.union1d(own.starts, shifts - self.zero)
            return Schedule(starts, change.over(clock.local(starts + self.zero + 1e-3), own(starts)))
        if np.isinf(own.values).all():
            label = self.fitted.groups[stage] if self.fitted.stages else "all"
            raise InputError(
                f"The log shows no limit on {label!r} to change by {change:+}: give a number of places."
            )
        return Schedule(own.starts, np.where(own.values > 0, np.maximum(own.values + change, 0), 0))

    def _with_boarders(self, replications: int, rng: np.random.Generator) -> Occupants:
        """Logs do not say who is waiting for a full stage, so each replication draws them.

        Those who became ready before the last person who was let in would have gone first. So somebody is
        blocked with the chance that their stay ended since then, bound for that stage, against it going on.
        """
        start, fitted = self.occupants, self.fitted
        present = np.bincount(start.stage, minlength=len(fitted.parts))
        full = [
            n for n, part in enumerate(fitted.parts) if not part.shows_waits and present[n] >= part.places
        ]
        if not full:
            return start
        shape, hour = (replications, len(start)), int(self.hours(0.0)) % fitted.chances.shape[3]
        bound_for, waited, weight = (
            np.full(shape, OUT),
            np.tile(start.waited, (replications, 1)),
            np.ones(shape),
        )
        served = np.tile(start.served, (replications, 1))
        for target in full:
            since = self._last_ready(target, replications, rng)[:, None]
            feeding = (fitted.chances[..., target].sum(axis=(2, 3)) > 0)[start.stage, start.category]
            feeding &= (start.stage != target) & np.isfinite(start.served)
            for stage, category in np.unique([start.stage[feeding], start.category[feeding]], axis=1).T:
                own, part = (
                    feeding & (start.stage == stage) & (start.category == category),
                    fitted.parts[stage],
                )
                law, clock, done = part.service.laws[category], self.clock(stage), start.served[own]
                now, then = (
                    law.cumulative_hazard(np.maximum(done + clock.integral(t), 0)) for t in (0.0, since)
                )
                # The odds of having ended since then, and a work at which it did.
                ended = np.expm1(np.minimum(now - then, 50))
                work = law.age_at_hazard(np.maximum(now - np.log1p(ended * rng.random(ended.shape)), 0))
                odds = (
                    ended * fitted.chances[stage, category, np.searchsorted(part.bands, work), hour, target]
                )
                weight[:, own] += odds
                drawn = rng.random(odds.shape) * weight[:, own] < odds
                ago = -np.interp(work - done, clock.integral(clock.starts), clock.starts)
                for table, values in ((bound_for, target), (waited, np.maximum(ago, 0)), (served, work)):
                    table[:, own] = np.where(drawn, values, table[:, own])
        stage, category = (np.tile(each, replications) for each in (start.stage, start.category))
        runs = np.repeat(np.arange(replications), len(start))
        return Occupants(stage, category, served.ravel(), waited.ravel(), bound_for.ravel(), runs)

    def _last_ready(self, target: int, replications: int, rng: np.random.Generator) -> Array:
        """Draws of when the last person let into a full stage became ready; or of when it filled."""
        stays, now = stays_of(self.log), self.system.ticks[0]
        own = np.flatnonzero(
            (stays.stage == target) & (stays.entered <= now) & (stays.left > now - LONGEST_FULL)
        )
        left = np.where(stays.left[own] > now, np.inf, stays.left[own])
        filled = full_since(
            stays.entered[own], left, self.fitted.parts[target].places, np.array([now + 1e-3])
        )
        filled = np.maximum(filled, now - LONGEST_FULL)
        movers = stays.previous[own][(stays.entered[own] > filled) & (stays.previous[own] != OUT)]
        if not len(movers):
            return np.full(replications, self._from_zero(filled)[0])
        last = movers[-1]
        began, part = (
            (stays.entered if stays.began is None else stays.began)[last],
            self.fitted.parts[stays.stage[last]],
        )
        law, clock = (
            part.service.laws[0 if stays.category is None else stays.category[last]],
            self.clock(int(stays.stage[last])),
        )
        times = self._from_zero(np.array([began, max(began, filled[0]), stays.left[last]]))
        first, *bounds = clock.integral(times)
        low, high = law.cumulative_hazard(np.array(bounds) - first)
        work = law.age_at_hazard(low - np.log1p(np.expm1(low - high) * rng.random(replications)))
        return np.interp(first + work, clock.integral(clock.starts), clock.starts)
