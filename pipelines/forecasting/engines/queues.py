"""The forecasts that solve the fitted queue."""

import warnings
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ....models import AccuracyWarning, PhaseType, solve
from ....models.solvers.parts import obstacle_to
from ....models.solvers.simulation.tallies import Tallies
from ....models.solvers.solution import cdf_of
from ....models.validation import Array
from ..prediction import Prediction
from ..predictive import Count, Predictive
from ..system import Engine, System
from .flows import without_queue

SMOOTH_SAMPLE = 20  # replications for each standard deviation of a count, for its histogram to serve
SHORT_WAIT = 0.15  # the share who have given up by a wait that is typical of those met


@dataclass(frozen=True)
class Simulation:
    """The only engine that gives the law of every measure."""

    def predict(self, system: System) -> Prediction:
        """Tally each replication as the measures are read off a log."""
        queue, log = system.queue, system.history.log
        found = system.simulate(queue, system.seconds, system.replications, system.rules)
        laws = laws_of(
            found,
            abandons=bool(log.abandoned.any() or queue.patience),
            waits=log.service_start is not None or not queue.unlimited,
        )
        delay, queued = system.model.delay, (found.virtual_wait > 0).mean(axis=0)
        wait = found.virtual_wait.mean(axis=0) + delay.mean()
        return Prediction(
            count_of_sample(found.present),
            laws,
            found.abandoned.mean(axis=0),
            1 - (1 - queued) * np.mean(delay == 0),
            lambda: wait,
        )


@dataclass(frozen=True)
class Solver:
    """One of `solve`'s methods that do not simulate."""

    method: str

    def predict(self, system: System) -> Prediction:
        """Solve the nearest queue that the method can take, and say where it differs."""
        queue, delay, doubts = system.queue, system.model.delay, ()
        # The load is the rate over the pace, so a doubt about either spreads the crowd alike.
        queue = replace(queue, dispersion=queue.dispersion + system.pace_variance)
        if self.method == "fluid":  # the limit of the mean has no use for the rate's spread
            queue = replace(queue, arrival_process=None, entry=None, dispersion=0.0)
        if (
            isinstance(queue.patience, PhaseType)
            and queue.patience.order > 1
            and obstacle_to(self.method, queue)
        ):
            queue = replace(queue, patience=PhaseType.exponential(short_run_mean(queue.patience)))
            doubts = (
                f"The {self.method} method takes patience to be exponential, and in this log it is not.",
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # the prediction carries them to the user
            solution = solve(queue, system.seconds, self.method, start=system.state)
        plain = without_queue(system, Count(solution.mean, solution.variance, cdf_of(solution)))
        if queue.patience is not None:
            laws = {name: law for name, law in plain.laws.items() if name != "abandoned"}
            plain = replace(
                plain, laws=laws, abandoned=np.diff(solution.abandoned, prepend=solution.abandoned[0])
            )
        p_delay = 1 - (1 - solution.p_delay) * np.mean(delay == 0)
        return replace(
            plain,
            p_delay=p_delay,
            wait=lambda: solution.wait_mean + delay.mean(),
            warnings=solution.warnings + doubts,
        )


def laws_of(found: Tallies, *, abandons: bool, waits: bool) -> dict[str, Predictive]:
    """The laws of the flows, and of those measures of giving up and of waiting that apply."""
    counts = ["arrivals", "departures"] + ["abandoned"] * abandons + ["waiting"] * waits
    totals = {"wait_seconds": found.waited, "missed": 100 * found.late, "delayed": 100 * found.delayed}
    return {name: Predictive.of_sample(getattr(found, name)) for name in counts} | {
        name: Predictive.of_ratio(total, found.arrivals) for name, total in totals.items() if waits
    }


def count_of_sample(counts: Array) -> Count:
    """From replications (rows): their histogram, or their moments where that would be ragged."""
    law, whole = Count(counts.mean(axis=0), counts.var(axis=0, ddof=1)), counts.astype(np.int64)
    if len(counts) < SMOOTH_SAMPLE * np.sqrt(law.variance.max()):
        return law
    return Count.of_table(np.array([np.bincount(each, minlength=whole.max() + 1) for each in whole.T]))


def solver_for(system: System) -> Engine:
    """The one choice of solver. With no waiting to tally, the equations for the moments are exact."""
    nobody_waits = (
        system.model.unlimited and system.scenario.roster is None and system.history.log.service_start is None
    )
    return Solver("closure") if nobody_waits else Simulation()


@lru_cache(maxsize=16)
def short_run_mean(patience: PhaseType) -> float:
    """The exponential mean with the same chance of giving up in a short wait, as most waits are."""
    return float(patience.quantile(SHORT_WAIT) / -np.log1p(-SHORT_WAIT))
