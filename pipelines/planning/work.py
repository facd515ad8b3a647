"""The work that a plan has to meet, in one shape for logs and for counts."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...models import InputError, State
from ...models.solvers.simulation.simulator import Turnout
from ...models.solvers.simulation.steps import simulate_steps
from ...models.solvers.simulation.tallies import Rules
from ...models.validation import Array
from ..data.calendar import Calendar
from ..data.counts import Counts
from ..data.log import Log
from ..data.time_units import DAY
from ..forecasting.counts_forecast import assumptions
from ..forecasting.counts_request import counts_request
from ..forecasting.counts_system import CountsSystem
from ..forecasting.engines.cohorts import Cohorts
from ..forecasting.engines.default import Blend
from ..forecasting.engines.queues import count_of_sample, short_run_mean
from ..forecasting.horizon import Duration, Instant, Request
from ..forecasting.predictive import Count
from ..forecasting.system import Scenario, System, affordable
from ..limits import STAFFING_INTERVALS
from ..model.counts import CountsParts
from ..model.fitted import FittedModel
from .groups import Focus

CUSTOMERS = 5e5  # simulated for each trial roster

When = tuple[Instant | None, Duration | None, Duration | None]  # the as-of time, the horizon and the step


@dataclass(frozen=True, eq=False)
class Work:
    """`times` are the as-of time and the ends of the intervals. Durations are in seconds."""

    system: System | CountsSystem  # which has the queue, and the state that it starts from
    times: Array
    width: float
    arrivals: Array  # expected in each interval
    crowd: Count  # who would be present at each time if nobody had to wait or was turned away
    holding_time: float
    patience: float | None  # the exponential mean that acts as the law does in a short wait
    rules: Rules
    replications: int
    turnout: Callable[[int], Turnout | None]
    usual: Array  # today's servers; infinite where there is no limit, or none is known
    margin: Array  # of those, with 95% confidence
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    focus: Focus | None = None


def work_of_log(
    model: FittedModel, log: Log, when: When, scenario: Scenario, seed: int, label: str | None
) -> Work:
    """Starting from the people who are present. `label` names the stage or category to plan for."""
    request = Request.of(model, log, *when)
    times, calendar, width = request.times, Calendar.of(request.known), request.step
    STAFFING_INTERVALS.check(len(times) - 1, "The plan")
    if when[0] is None:  # shifts begin on the clock's own marks
        times = calendar.later(
            times[0], -log.clock.local(times[0]) % min(width, DAY) + width * np.arange(len(times))
        )
    system = replace(
        System.at_end_of(model, request.known, times, seed), scenario=scenario, customers=CUSTOMERS
    )
    if focus := Focus.named(system, label):
        arrivals, crowd = focus.offered()
    else:
        arrivals, crowd = (
            np.diff(system.attempts.integral(system.seconds)) * scenario.demand,
            _offered_load(system),
        )
    model, middles = system.model, (times[1:] + times[:-1]) / 2 + DAY * calendar.dates_only
    margin = np.full(len(middles), np.nan)
    if model.staffing is not None and model.specification.roster is None:
        margin = 1.96 * model.staffing.error[model.staffing.cells(middles, model.calendar)]
    return Work(
        system,
        times,
        width,
        arrivals,
        crowd,
        (focus.part.mean_service if focus else model.holding_time) * scenario.handling_time,
        model.patience and short_run_mean(model.patience),
        system.rules,
        system.replications,
        system.turnout,
        model.servers(middles),
        margin,
        request.warnings,
        focus=focus,
    )


def work_of_counts(model: CountsParts, counts: Counts, when: When, scenario: Scenario) -> Work:
    """Starting from as many as are expected to be present."""
    model, known, times, width, doubts = counts_request(model, counts, *when)
    STAFFING_INTERVALS.check(len(times) - 1, "The plan")
    system = replace(CountsSystem.at_end_of(model, known, times), scenario=scenario)
    if model.service is None:
        raise InputError(*assumptions(model, known))
    if system.present is None:
        raise InputError(
            "Daily totals do not show the peaks that staff must meet: export the report by the hour."
        )
    arrivals, unknown = system.arrivals.mean[1:], np.full(len(times) - 1, np.inf)
    return Work(
        system,
        times,
        width,
        arrivals,
        system.present,
        model.service.mean * scenario.handling_time,
        model.assumed.patience,
        Rules(),
        affordable(CUSTOMERS, arrivals.sum() + system.state.present, len(times)),
        lambda _: None,
        unknown,
        unknown * np.nan,
        doubts,
        assumptions(model, known),
    )


def _offered_load(system: System) -> Count:
    """The number who would be present if nobody had to wait or was turned away."""
    model, state = system.model, system.state
    if model.unlimited:
        turns_away = model.shares.birth_death and model.state_rates and model.state_rates.turns_away
        return system.predict(Cohorts(calibrated=True) if turns_away else Blend(calibrated=True)).in_system
    start = State(np.append(state.in_service, 0 * state.waiting), orbit=state.orbit)
    queue = replace(system.queue, servers=np.inf)
    return count_of_sample(
        simulate_steps(queue, system.seconds, start, system.replications, system.rules, system.seed).present
    )
