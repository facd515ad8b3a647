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
from ..data.counts import Counts
from ..data.log import Log
from ..data.measures import LONGEST_CALL
from ..data.time_units import DAY, describe_duration, format_duration, parse_duration
from ..data.wording import listing
from ..forecasting.changes import Factor
from ..forecasting.from_now import checked_scenario, queue_doubts, warn
from ..forecasting.horizon import Duration, Instant
from ..forecasting.result import spell
from ..model.counts_file import CountsModel, of_counts
from ..model.fitted import FittedModel
from ..model.parts import whole_servers
from .result import BEDS, PLACES, SERVERS, StaffingPlan
from .targets import describe_goal, parse_target, split_target
from .work import Work, work_of_counts, work_of_log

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
    model: FittedModel | CountsModel,
    log: Log | Counts,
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
        log: From `read_log` or `read_counts`. The plan starts from the people who are present at `as_of`.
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
    if isinstance(model, CountsModel) or isinstance(log, Counts):
        if label is not None:
            raise InputError(f"Counts have no stages or categories, so a target cannot name {label!r}.")
        scenario = checked_scenario(log, None, demand, handling_time, None)
        work, doubts = work_of_counts(*of_counts(model, log), (as_of, horizon, step), scenario), ()
    else:
        scenario = checked_scenario(log, None, demand, handling_time, model.network)
        work = work_of_log(model, log, (as_of, horizon, step), scenario, seed, label)
        doubts = queue_doubts(model) * bool(goal.limits)
    if focus := work.focus:
        goal = focus.checked(goal)
    elif "p_abandon" in goal.limits and work.patience is None:
        raise InputError(
            "The model has nobody giving up in a queue, so abandonment cannot be capped: choose another "
            f"target{', or state a --patience' * isinstance(log, Counts)}."
        )
    edges, calendar, width, crowd = work.times, Calendar.of(log), work.width, work.crowd
    offered = np.where(work.arrivals < NOBODY * min(work.arrivals.max(), 1), 0, work.arrivals)

    servers, achieved = np.zeros(len(offered)), {}
    if goal.p_enough:
        needed = crowd.quantiles(np.array([goal.p_enough]))[:, 0]
        servers = np.maximum(needed[:-1], needed[1:])
    if goal.limits:
        servers, achieved = _searched(work, goal, short, offered, servers, seed)
    if calendar.dates_only:  # the as-of date is over, and the plan begins with the next
        edges = calendar.later(edges[0], DAY + width * np.arange(len(edges)))
    stamps, missed = log.clock.stamps(edges[:-1]), _is_short(goal, achieved) & (offered > 0)
    table = {
        "time": stamps,
        "arrivals": offered,
        "servers": servers.astype(np.int64),
        "scheduled": np.ceil(servers / (1 - shrinkage) - 1e-9).astype(np.int64),
        "erlang_c": [_erlang_c(rate, work, goal) for rate in offered / width],
    } | _columns(work, goal, offered, servers, achieved)
    doubts = work.warnings + doubts
    if focus:
        table, doubts = table | focus.columns(achieved), doubts + focus.doubts(servers)
        missed &= not focus.has_beds  # their goal is for the horizon as a whole
    doubts += _shortfall(stamps[missed])
    warn(doubts)
    counts_room = goal.p_enough or "p_blocked" in goal.limits
    unit = (
        BEDS
        if (focus.has_beds if focus else model.unlimited and (counts_room or work.holding_time > DAY / 2))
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
        work.notes,
    )


def _checked_goal(model: FittedModel | CountsModel, log: Log | Counts, target: str | None) -> Goal:
    if target is None and isinstance(model, CountsModel):
        calls = not model.unlimited and (model.assumed.duration or 0) < LONGEST_CALL and model.width < DAY
        target = "80/20s" if calls else "beds=95%"
    elif target is None:
        assert isinstance(model, FittedModel)
        queues = not model.unlimited and model.service.mean < DAY / 2 and log.resolution < DAY
        target = f"80/{format_duration(model.within)}" if queues else "beds=95%"
    goal = parse_target(target)
    if min(goal.within or DAY, goal.limits.get("asa", DAY), goal.stay) < DAY <= log.resolution:
        raise InputError("The log has dates but no times, so it cannot time a wait: choose beds=95%, say.")
    return goal


def _searched(
    work: Work, goal: Goal, short: float, offered: Array, least: Array, seed: int
) -> tuple[Array, dict[str, Array]]:
    """At least so many servers, and what a fresh simulation says of them."""
    system, load, focus = work.system, work.crowd.mean[1:], work.focus
    queue, seconds, rate = system.queue, system.seconds, system.queue.arrival_rate
    assert isinstance(rate, Schedule)
    starts = np.union1d(rate.starts, seconds)
    shut = np.concatenate([[False], offered == 0, [False]])[np.searchsorted(seconds, starts, side="right")]
    queue, state = replace(queue, arrival_rate=Schedule(starts, rate(starts) * ~shut)), system.state
    rules = replace(work.rules, within=goal.within, short=short, stay=goal.stay)
    if blocking := "p_blocked" in goal.limits:  # whoever finds no room leaves at once, and for good
        queue, state = replace(queue, patience=Fixed(1e-6), retrials=None), State(state.in_service)
        rules = replace(rules, lost=0.0, short=0.0)
    size = work.replications
    planner = (
        focus.planner(goal, short)
        if focus
        else Planner(
            queue,
            seconds,
            goal,
            lambda trial, seed: simulate_steps(trial, seconds, state, size, rules, seed, work.turnout(seed)),
        )
    )
    rounds = int(max(min(np.ceil(CHECK_DAYS / size), CHECK_CUSTOMERS / max(size * offered.sum(), 1)), 1))
    seeds = (range(first, first + rounds) for first in count(8 * rounds * seed, rounds))
    _require_reachable(
        goal, planner.overall(np.full(len(offered), 10 * load.max() + 100).round(), next(seeds)[:1])
    )
    if blocking or (focus and focus.has_beds):
        servers = np.full(len(offered), float(planner.fewest_throughout(int(load.max()) + 1, next(seeds))))
        servers = np.maximum(servers, least.max())
        return servers, planner.simulate(servers, next(seeds))[0]

    service, loads, patience = work.holding_time, np.maximum(load, 1e-6) * (offered > 0), work.patience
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


def _columns(
    work: Work, goal: Goal, offered: Array, servers: Array, achieved: dict[str, Array]
) -> dict[str, Array]:
    """Today's staffing, and the service that the plan gives."""
    nothing, usual, margin, crowd = np.full(len(offered), np.nan), work.usual, work.margin, work.crowd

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
        "p_abandon": simulated("p_abandon", work.patience is not None and not blocking),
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


def _erlang_c(rate: float, work: Work, goal: Goal) -> float:
    """Erlang C for one interval alone; NaN where it says nothing about the goal, or an interval is too short.

    Mean wait over patience stands in for its abandonment.
    """
    service, most = work.holding_time, goal.limits.get
    if STEADY * service > max(work.width, 3600) or not goal.limits.keys() & {
        "late",
        "asa",
        "p_abandon",
        "p_delay",
    }:
        return np.nan
    longest = most("asa", np.inf)
    if work.patience is not None:
        longest = min(longest, most("p_abandon", np.inf) * work.patience)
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
