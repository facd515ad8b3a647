"""How many servers or beds each coming interval needs."""

from dataclasses import replace
from itertools import count
from numbers import Real

import numpy as np
import pandas as pd

from ...models import Fixed, InputError, Schedule, State, Target, fewest_servers, steady_performance
from ...models.capacity.goal import Goal
from ...models.capacity.search import Planner
from ...models.solvers.simulation.steps import simulate_steps
from ...models.validation import Array
from ..data.calendar import Calendar
from ..data.log import Log
from ..data.time_units import DAY, describe_duration, format_duration, parse_duration
from ..data.wording import listing
from ..forecasting.changes import Factor
from ..forecasting.engines.cohorts import Cohorts
from ..forecasting.engines.default import Blend
from ..forecasting.engines.queues import count_of_sample, short_run_mean
from ..forecasting.from_now import checked_scenario, queue_doubts, warn
from ..forecasting.horizon import Duration, Instant, Request
from ..forecasting.predictive import Count
from ..forecasting.result import spell
from ..forecasting.system import System
from ..limits import STAFFING_INTERVALS
from ..model.fitted import FittedModel
from ..model.parts import whole_servers
from .groups import Focus
from .result import BEDS, PLACES, SERVERS, StaffingPlan
from .targets import describe_goal, parse_target, split_target

CUSTOMERS = 5e5  # simulated for each trial roster
CHECK_DAYS, CHECK_CUSTOMERS = (
    1200,
    1e7,
)  # replications, which bring a share's error under a point, if affordable
MOST_RECHECKS = 2
NOBODY = 0.05  # expected arrivals below which an interval counts as closed
# By which the check may find an outcome over its limit before the plan is doubted: shares, then parts of it.
TOLERANCES = {"late": 0.02, "p_delay": 0.02, "p_abandon": 0.005, "occupancy": 0.01}
RELATIVE_TOLERANCE = 0.1
STEADY = 3  # services in an interval, for Erlang's steady state to say something about it


def staff(
    model: FittedModel,
    log: Log,
    target: str | None = None,
    *,
    as_of: Instant | None = None,
    horizon: Duration | None = None,
    step: Duration | None = None,
    shrinkage: float = 0.0,
    demand: Factor = 1.0,
    handling_time: Factor = 1.0,
    seed: int = 0,
    short_abandons: Duration | None = None,
) -> StaffingPlan:
    """Find the fewest servers in each coming interval that meet a target, and check them on fresh customers.

    Args:
        model: From `fit`.
        log: From `read_log`. The plan starts from the people in it who are present at `as_of`.
        target: "80/20s", "asa=30s", "abandon=5%", "delay=20%", "occupancy=85%", "stay=95/4h", "blocking=1%",
            "beds=95%", or several joined by commas. By default 80% within a time that suits the log's own
            waits, or "beds=95%" where it shows no queue. It may name a stage or a category, as in
            "Ward:delay=10%" and "urgent:90/15min".
        as_of: When the plan begins; by default the end of the log.
        horizon: How far ahead, such as "12h".
        step: The length of an interval.
        shrinkage: The share of paid time that is lost, from 0 to below 1.
        demand: A multiplier of arrivals. Like the next, it may name a group, as in `forecast`.
        handling_time: A multiplier of service times or stays.
        seed: The same seed gives the same plan.
        short_abandons: Leave those who give up sooner than this, such as "5s", out of the service level
            and the share who give up.

    Returns:
        A `StaffingPlan`, whose `to_frame()` has a row for each interval and is a valid roster.

    Example:
        >>> log = read_log(sample_path("call-center"))
        >>> staff(fit(log), log, "80/20s", horizon="4h", shrinkage=0.3).met
        True
    """
    goal, label = _checked_goal(model, log, target), split_target(target)[0]
    if not (isinstance(shrinkage, Real) and 0 <= shrinkage < 1):
        raise InputError(f"shrinkage is a share from 0 to below 1, such as 0.3 for 30%, not {shrinkage!r}.")
    short = 0.0 if short_abandons is None else parse_duration(short_abandons)
    scenario = checked_scenario(log, None, demand, handling_time, model.network)
    request = Request.of(model, log, as_of, horizon, step)
    edges, calendar, width = request.times, Calendar.of(request.known), request.step
    STAFFING_INTERVALS.check(len(edges) - 1, "The plan")
    if as_of is None:  # shifts begin on the clock's own marks
        edges = calendar.later(
            edges[0], -log.clock.local(edges[0]) % min(width, DAY) + width * np.arange(len(edges))
        )
    system = replace(
        System.at_end_of(model, request.known, edges, seed), scenario=scenario, customers=CUSTOMERS
    )
    if focus := Focus.named(system, label):
        goal, (offered, crowd) = focus.checked(goal), focus.offered()
    else:
        offered = np.diff(system.attempts.integral(system.seconds)) * scenario.demand
        crowd = _offered_load(system)
    offered[offered < NOBODY * min(offered.max(), 1)] = 0

    servers, achieved = np.zeros(len(offered)), {}
    if goal.p_enough:
        needed = crowd.quantiles(np.array([goal.p_enough]))[:, 0]
        servers = np.maximum(needed[:-1], needed[1:])
    if goal.limits:
        servers, achieved = _searched(system, goal, short, offered, crowd.mean[1:], servers, focus)
    if calendar.dates_only:  # the as-of date is over, and the plan begins with the next
        edges = calendar.later(edges[0], DAY + width * np.arange(len(edges)))
    stamps, missed = log.clock.stamps(edges[:-1]), _is_short(goal, achieved) & (offered > 0)
    table = {
        "time": stamps,
        "arrivals": offered,
        "servers": servers.astype(np.int64),
        "scheduled": np.ceil(servers / (1 - shrinkage) - 1e-9).astype(np.int64),
        "erlang_c": [_erlang_c(rate, system, goal, width) for rate in offered / width],
    } | _columns(system, goal, edges, offered, servers, achieved, crowd)
    doubts = request.warnings + queue_doubts(model) * bool(goal.limits)
    if focus:
        table, doubts = table | focus.columns(achieved), doubts + focus.doubts(servers)
        missed &= not focus.has_beds  # their goal is for the horizon as a whole
    doubts += _shortfall(stamps[missed])
    warn(doubts)
    counts_room = goal.p_enough or "p_blocked" in goal.limits
    unit = (
        BEDS
        if (focus.has_beds if focus else model.unlimited and (counts_room or model.holding_time > DAY / 2))
        else PLACES
        if counts_room
        else SERVERS
    )
    return StaffingPlan(
        describe_goal(goal, unit) + (focus.describe() if focus else ""),
        width,
        float(shrinkage),
        not missed.any(),
        doubts,
        pd.DataFrame(table),
        unit,
    )


def _checked_goal(model: FittedModel, log: Log, target: str | None) -> Goal:
    if target is None:
        queues = not model.unlimited and model.service.mean < DAY / 2 and log.resolution < DAY
        target = f"80/{format_duration(model.within)}" if queues else "beds=95%"
    goal = parse_target(target)
    if "p_abandon" in goal.limits and model.patience is None and split_target(target)[0] is None:
        raise InputError(
            "The model has nobody giving up in a queue, so abandonment cannot be capped: choose "
            "another target."
        )
    if min(goal.within or DAY, goal.limits.get("asa", DAY), goal.stay) < DAY <= log.resolution:
        raise InputError("The log has dates but no times, so it cannot time a wait: choose beds=95%, say.")
    return goal


def _searched(
    system: System, goal: Goal, short: float, offered: Array, load: Array, least: Array, focus: Focus | None
) -> tuple[Array, dict[str, Array]]:
    """At least so many servers, and what a fresh simulation says of them."""
    queue, seconds, rate = system.queue, system.seconds, system.queue.arrival_rate
    assert isinstance(rate, Schedule)
    starts = np.union1d(rate.starts, seconds)
    shut = np.concatenate([[False], offered == 0, [False]])[np.searchsorted(seconds, starts, side="right")]
    queue, state = replace(queue, arrival_rate=Schedule(starts, rate(starts) * ~shut)), system.state
    rules = replace(system.rules, within=goal.within, short=short, stay=goal.stay)
    if blocking := "p_blocked" in goal.limits:  # whoever finds no room leaves at once, and for good
        queue, state = replace(queue, patience=Fixed(1e-6), retrials=None), State(state.in_service)
        rules = replace(rules, lost=0.0, short=0.0)
    size = system.replications
    planner = (
        focus.planner(goal, short)
        if focus
        else Planner(
            queue,
            seconds,
            goal,
            lambda trial, seed: simulate_steps(
                trial, seconds, state, size, rules, seed, system.turnout(seed)
            ),
        )
    )
    rounds = int(max(min(np.ceil(CHECK_DAYS / size), CHECK_CUSTOMERS / max(size * offered.sum(), 1)), 1))
    seeds = (range(first, first + rounds) for first in count(8 * rounds * system.seed, rounds))
    _require_reachable(
        goal, planner.overall(np.full(len(offered), 10 * load.max() + 100).round(), next(seeds)[:1])
    )
    if blocking or (focus and focus.has_beds):
        servers = np.full(len(offered), float(planner.fewest_throughout(int(load.max()) + 1, next(seeds))))
        servers = np.maximum(servers, least.max())
        return servers, planner.simulate(servers, next(seeds))[0]

    service, loads = (
        (focus.part.mean_service if focus else system.model.holding_time) * system.scenario.handling_time,
        np.maximum(load, 1e-6) * (offered > 0),
    )
    patience = system.model.patience and short_run_mean(system.model.patience)
    guess = [fewest_servers(each / service, service, goal.target, mean_patience=patience) for each in loads]
    guess = np.maximum(
        guess, np.ceil(loads / goal.limits.get("occupancy", np.inf if goal.target != Target() else 1))
    )
    servers = np.maximum(planner.search(guess, next(seeds)), least)
    achieved = planner.simulate(servers, next(seeds))[0]
    for _ in range(MOST_RECHECKS):
        if not (missed := _is_short(goal, achieved) & (offered > 0)).any():
            break
        servers = servers + missed * np.ceil(np.sqrt(servers) / 6)
        achieved = planner.simulate(servers, next(seeds))[0]
    return servers, achieved


def _require_reachable(goal: Goal, best: dict[str, Array]) -> None:
    """Servers cannot shorten the service itself, or the delay that everybody has."""
    words = {
        "late": "start too late",
        "p_delay": "wait",
        "p_abandon": "give up",
        "overstayed": "stay too long",
    }
    for name, most in goal.limits.items():
        if (value := float(best[name])) > most:
            found = (
                f"the average answer takes {describe_duration(value)}"
                if name == "asa"
                else f"{value:.0%} {words.get(name)}"
            )
            raise InputError(
                f"No staffing gives {describe_goal(goal)}: even with a free server for everybody, "
                f"{found}. Ease the target."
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


def _columns(
    system: System,
    goal: Goal,
    edges: Array,
    offered: Array,
    servers: Array,
    achieved: dict[str, Array],
    crowd: Count,
) -> dict[str, Array]:
    """Today's staffing, and the service that the plan gives."""
    model, nothing, middles = system.model, np.full(len(offered), np.nan), (edges[1:] + edges[:-1]) / 2
    usual, margin = model.servers(middles), nothing
    if model.staffing is not None and model.specification.roster is None:
        margin = 1.96 * model.staffing.error[model.staffing.cells(middles, model.calendar)]

    def simulated(name: str, shown: bool = True) -> Array:
        return np.where(offered > 0, achieved[name], np.nan) if achieved and shown else nothing

    def over(counts: Array) -> Array:
        """The chance of more present than these, at the start and at the end of each interval."""
        return np.array(
            [crowd.chance_over(np.append(counts, 0))[:-1], crowd.chance_over(np.append(0, counts))[1:]]
        )

    blocking, present = "p_blocked" in goal.limits, (crowd.mean[1:] + crowd.mean[:-1]) / 2
    return {
        "current": np.where(np.isinf(usual), np.nan, whole_servers(usual)),
        "service_level": 1 - simulated("late", "late" in goal.limits),
        "p_abandon": simulated("p_abandon", model.patience is not None and not blocking),
        "p_delay": simulated("p_delay", not blocking) if achieved else over(servers - 1).mean(axis=0),
        "p_enough": 1 - over(servers).max(axis=0) if goal.p_enough else nothing,
        "wait_seconds": simulated("wait").round(3),
        "asa_seconds": simulated("asa", not blocking),
        "occupancy": np.minimum(simulated("occupancy") if achieved else present / np.maximum(servers, 1), 1),
        "p_blocked": simulated("p_blocked", blocking),
        "stay_level": 1 - simulated("overstayed", "overstayed" in goal.limits),
        "current_low": np.where(np.isinf(margin), usual, np.maximum(usual - margin, 0)),
        "current_high": np.where(np.isinf(margin), np.nan, usual + margin),
    }


def _erlang_c(rate: float, system: System, goal: Goal, width: float) -> float:
    """Erlang C for one interval alone; NaN where it says nothing about the goal, or an interval is too short.

    Mean wait over patience stands in for its abandonment.
    """
    model, most = system.model, goal.limits.get
    service = model.holding_time * system.scenario.handling_time
    if STEADY * service > max(width, 3600) or not goal.limits.keys() & {
        "late",
        "asa",
        "p_abandon",
        "p_delay",
    }:
        return np.nan
    longest = most("asa", np.inf)
    if model.patience is not None:
        longest = min(longest, most("p_abandon", np.inf) * short_run_mean(model.patience))
    servers = fewest_servers(rate, service, replace(goal.target, p_abandon=1.0))
    while rate and steady_performance(rate, service, servers).p_delay / (servers / service - rate) > longest:
        servers += 1
    return max(servers, int(np.ceil(rate * service / most("occupancy", 1))))


def _is_short(goal: Goal, achieved: dict[str, Array]) -> np.ndarray:
    # A share turned away is a goal for the horizon, and too rare to judge interval by interval.
    limits = {name: most for name, most in goal.limits.items() if "p_blocked" not in goal.limits}
    return np.any(
        [
            achieved[name] > most + TOLERANCES.get(name, RELATIVE_TOLERANCE * most)
            for name, most in limits.items()
        ],
        axis=0,
    )


def _shortfall(starts: pd.DatetimeIndex) -> tuple[str, ...]:
    """Say where the check, on customers that the search never met, found the target missed."""
    if starts.empty:
        return ()
    return (
        "In a fresh simulation the plan misses its target in the intervals from "
        f"{listing(map(spell, starts), 4)}: add servers there to be safe.",
    )
