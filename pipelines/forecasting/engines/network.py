"""The forecasts that solve the fitted network: by simulation, or by its moments where nobody waits."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ....models import Schedule
from ....models.network.moments import network_moments
from ....models.network.simulation import NetworkVisits
from ....models.solvers.simulation.tallies import Rules, Tallies, tally
from ....models.validation import Array
from ..network import NetworkSystem
from ..prediction import Prediction
from ..predictive import Count, Predictive
from ..system import System
from .queues import count_of_sample, laws_of

CAME, BEGAN, LEFT, GAVE_UP, CATEGORY, RUN = range(
    6
)  # the rows that `tally` takes; it has no use for CATEGORY
SMOOTH = 200  # replications, from which the quantiles of a count are read off them
LONGER = np.array([1, 4])  # horizons that are added in turn to a simulation whose waits were cut short
UNFINISHED = 0.02  # the share of the waits that may outlast a simulation before it is said to fall short


@dataclass(frozen=True, eq=False)
class Run:
    """Simulated stays as a log would record them, and their tallies by stage and by category."""

    source: NetworkSystem
    visits: NetworkVisits
    replications: int

    @classmethod
    def of(cls, source: NetworkSystem) -> "Run":
        """The run of a system's own network."""
        size = source.replications
        return cls(source, source.simulate(source.network, size, source.system.seed), size)

    @cached_property
    def cut_short(self) -> bool:
        """Whether too many of those who came in the last step were still in a queue at the end."""
        visits, (start, end) = self.visits, self.source.system.seconds[-2:]
        last = (start < visits.arrival) & (visits.arrival <= end)
        unserved = np.isnan(visits.service_start[last]) & np.isinf(visits.departure[last])
        return bool(unserved.sum() > UNFINISHED * len(unserved))

    def of_stage(self, stage: int, rules: Rules, category: int | None = None) -> Tallies:
        """The stays in a stage, of one category or of all."""
        own = self.visits.stage == stage
        return self._tally(
            self._stays[own if category is None else own & (self.visits.category == category)], stage, rules
        )

    def of_journeys(self, rules: Rules, category: int | None = None) -> Tallies:
        """Whole journeys, with the wait in their first stage."""
        rows, door = self._journeys, int(self.source.fitted.weekly_mix.sum(axis=(0, 2)).argmax())
        return self._tally(rows if category is None else rows[rows[:, CATEGORY] == category], door, rules)

    def of_boarding(self, stage: int, rules: Rules, category: int | None = None) -> Tallies:
        """The waits for a stage that has no waiting room: upstream, or outside."""
        visits = self.visits
        outside, movers = (
            self.first & (visits.stage == stage),
            (visits.target == stage) & (visits.stage != stage),
        )
        rows = self._stays.copy()
        rows[:, CAME], rows[:, BEGAN], rows[:, GAVE_UP] = (
            np.where(outside, visits.arrival, visits.ready),
            np.nan,
            0,
        )
        rows[outside, LEFT] = np.fmin(visits.service_start, self.source.until)[outside]
        return self._tally(
            rows[(outside | movers) & (category is None or visits.category == category)], stage, rules
        )

    @cached_property
    def first(self) -> Array:
        """Whether each stay is its person's first."""
        return np.diff(np.maximum.accumulate(self._people), prepend=-1) > 0

    @cached_property
    def _people(self) -> Array:
        """A number for each stay's person, rising as people first appear."""
        visits = self.visits
        return visits.replication * np.int64(visits.person.max(initial=0) + 1) + visits.person

    @cached_property
    def _stays(self) -> Array:
        visits, source, parts = self.visits, self.source, self.source.fitted.parts
        gave_up, lost = visits.abandoned, np.array([part.lost for part in parts])
        if lost.any():
            luck = np.random.default_rng(source.system.seed).random(len(visits))
            gave_up = gave_up | (luck < lost[visits.stage, visits.category])
        came, left = visits.arrival, np.minimum(visits.departure, source.until)
        if source.fitted.stages:  # whoever waits outside a stage that records no waits is not yet in the log
            unseen = ~np.array([part.shows_waits for part in parts])[visits.stage]
            came = np.where(unseen, np.fmin(visits.service_start, left), came)
        return np.column_stack(
            [came, visits.service_start, left, gave_up, visits.category, visits.replication]
        )

    @cached_property
    def _journeys(self) -> Array:
        if not self.source.fitted.stages:
            return self._stays
        last = np.zeros(self._people.max(initial=0) + 1, np.int64)
        last[self._people] = np.arange(len(self._people))
        rows = self._stays[self.first]
        rows[:, [LEFT, GAVE_UP]] = self._stays[last[self._people[self.first]], LEFT : GAVE_UP + 1]
        return rows

    def _tally(self, rows: Array, stage: int, rules: Rules) -> Tallies:
        if ((np.diff(rows[:, CAME].clip(0)) < 0) & (np.diff(rows[:, RUN]) == 0)).any():
            rows = rows[np.lexsort([rows[:, CAME], rows[:, RUN]])]
        rules = replace(rules, delay=self.source.fitted.parts[stage].setup)
        return tally(rows, self.source.system.seconds, self.replications, rules)


def arrivals_of(system: System) -> Predictive:
    """The arrivals from outside in each step, with any change in a group's demand."""
    arrivals = system.arrivals
    if system.scenario.named is None:
        return arrivals
    rate = cast(Schedule, NetworkSystem(system).network.arrival_rate)
    usual, changed = (
        np.diff(each.integral(system.seconds), prepend=0) + 1e-12 for each in (system.attempts, rate)
    )
    factor = changed / usual / max(system.scenario.demand, 1e-12)
    return Count(arrivals.mean * factor, arrivals.variance * factor)


def rules_for(system: System) -> Rules:
    """The system's own rules, without what the network's stages know better."""
    return system.rules if system.model.patience else replace(system.rules, lost=0.0)


@dataclass(frozen=True)
class NetworkSimulation:
    """Every measure of every group, from the same replications."""

    def predict(self, system: System) -> Prediction:
        """Tally each replication as the measures are read off a log."""
        run, rules = Run.of(NetworkSystem(system)), rules_for(system)
        for margin in LONGER * system.seconds[-1]:
            if run.cut_short:
                run = Run.of(NetworkSystem(system, run.source.until - system.seconds[-1] + margin))
        source, fitted, size = run.source, run.source.fitted, run.replications
        impatient = [bool(part.patience or part.lost.any()) for part in fitted.parts]
        waits = [part.shows_waits for part in fitted.parts] if fitted.stages else [not source.network.linear]
        at_door = any(waits) and not fitted.chances[..., waits].any()

        def laws(found: Tallies, gives_up: bool, shows_waits: bool) -> dict[str, Predictive]:
            present = (
                Predictive.of_sample(found.present) if size >= SMOOTH else count_of_sample(found.present)
            )
            return {"in_system": present} | laws_of(found, abandons=gives_up, waits=shows_waits)

        stages = [laws(run.of_stage(n, rules), impatient[n], waits[n]) for n in range(len(fitted.stages))]
        categories = [
            laws(run.of_journeys(rules, n), any(impatient), at_door) for n in range(len(fitted.categories))
        ]
        found = run.of_journeys(rules)
        whole = laws_of(found, abandons=any(impatient), waits=at_door and not fitted.stages)
        whole["arrivals"] = arrivals_of(system) if fitted.stages else whole["arrivals"]
        p_delay, wait = (
            each.mean if (each := whole.get(name)) else 0 * system.seconds
            for name in ("delayed", "wait_seconds")
        )
        doubt = "Many waits outlasted the simulation, so the true ones would be longer than those shown."
        return Prediction(
            count_of_sample(found.present),
            whole,
            found.abandoned.mean(axis=0),
            p_delay / 100,
            lambda: wait,
            (doubt,) * run.cut_short,
            dict(zip(fitted.groups, stages + categories, strict=True)),
        )


@dataclass(frozen=True)
class NetworkMoments:
    """The fluid mean and the diffusion covariance, which are exact where nobody waits."""

    def predict(self, system: System) -> Prediction:
        """Where somebody may wait, the network is simulated instead, with a warning."""
        source = NetworkSystem(system)
        if not source.network.linear:
            simulated = system.predict(NetworkSimulation())
            doubt = "Linear equations cannot follow people who wait, so the groups are simulated."
            return replace(simulated, warnings=(*simulated.warnings, doubt))
        network = replace(source.network, arrival_process=None, dispersion=system.level_variance)
        times, rows = np.unique(system.seconds, return_inverse=True)
        found, fitted = network_moments(network, times, source.occupants), source.fitted

        def count(mean: Array, variance: Array) -> Count:
            return Count(mean[rows], np.maximum(variance[rows], 0))

        groups: list[dict[str, Predictive]] = [
            {
                "in_system": count(found.mean[:, n].sum(axis=1), found.covariance[:, n, n]),
                "arrivals": count(found.entered[:, n].sum(axis=1), found.entered_variance[:, n]),
                "departures": count(found.left[:, n].sum(axis=1), found.left_variance[:, n]),
            }
            for n in range(len(fitted.stages))
        ]
        for n in range(len(fitted.categories)):
            groups.append({"in_system": count(found.mean[..., n].sum(axis=1), found.category_variance[:, n])})
        whole, nobody = count(found.mean.sum(axis=(1, 2)), found.total_variance), 0 * system.seconds
        left = np.maximum(arrivals_of(system).mean - np.diff(whole.mean, prepend=whole.mean[0]), 0)
        return Prediction(
            whole,
            {"arrivals": arrivals_of(system), "departures": Count(left, left)},
            nobody,
            nobody,
            nobody.copy,
            (),
            dict(zip(fitted.groups, groups, strict=True)),
        )
