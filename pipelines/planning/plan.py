"""How many servers or beds each coming interval needs."""

from dataclasses import dataclass, replace
from itertools import count
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...models import InputError, Schedule, State, solve
from ...models.capacity.erlang import Performance, Target, fewest_servers, steady_performance
from ...models.capacity.search import Planner
from ...models.result import Result
from ...models.validation import Array
from ..data.log import Log
from ..data.time_units import DAY, HOUR, format_duration
from ..data.wording import listing
from ..forecasting.forecaster import Forecaster, Scenario, short_run_mean
from ..forecasting.from_now import checked_scenario, warn
from ..forecasting.horizon import Duration, Instant, Request, later
from ..forecasting.prediction import Prediction
from ..forecasting.result import spell
from ..limits import STAFFING_INTERVALS
from ..model.fitted import FittedModel
from .targets import Goal, parse_target

CUSTOMERS = 1e6  # simulated for each trial roster
CHECK_DAYS = 1200  # replications, which bring the error of a share in one interval under a point
MOST_RECHECKS = 2
NOBODY = 0.05  # expected arrivals below which an interval counts as closed
TOLERANCE = 0.02  # by which the check may find a share short before the plan is doubted


@dataclass(frozen=True, eq=False, repr=False)
class StaffingPlan(Result):
    """`servers` must be at work; `scheduled` must be on the roster, to allow for shrinkage."""

    target: str
    step_seconds: float
    shrinkage: float
    met: bool  # whether the check bore the plan out in every interval
    warnings: tuple[str, ...]
    _table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A row for each interval, which starts at `time`, with the service that its arrivals get."""
        return self._table.copy()

    def summary(self) -> str:
        """The peak, the total hours beside Erlang C's, and what the check found."""
        table = self._table
        column = {name: table[name].to_numpy() for name in table.columns[1:]}
        peak, arrivals = table.iloc[int(column["servers"].argmax())], column["arrivals"]
        unit, size = ("days", DAY) if self.step_seconds >= DAY else ("hours", HOUR)
        names = ("servers", "scheduled", "erlang_c", "current")
        totals = {name: column[name].sum() * self.step_seconds / size for name in names}
        lines = [
            f"For {self.target}, the most needed is {peak['servers']:,}, on {spell(peak['time'])}, "
            f"in intervals of {format_duration(self.step_seconds)}.",
            f"That is {totals['servers']:,.0f} server-{unit}; "
            f"Erlang C would ask for {totals['erlang_c']:,.0f}"
            + (
                f", and today's staffing gives {totals['current']:,.0f}."
                if np.isfinite(totals["current"])
                else "."
            ),
        ]
        if self.shrinkage:
            lines.append(f"With {self.shrinkage:.0%} shrinkage, schedule {totals['scheduled']:,.0f} {unit}.")
        phrases = {"service_level": "are answered in time", "p_abandon": "give up", "p_delay": "have to wait"}
        known = [name for name in phrases if arrivals.any() and np.isfinite(column[name]).any()]
        if shares := [f"{np.nansum(column[n] * arrivals) / arrivals.sum():.1%} {phrases[n]}" for n in known]:
            lines.append(f"In a simulation of the plan, {', '.join(shares)}.")
        return "\n".join(lines)

    def plot(self, ax: Any = None) -> Any:
        """The plan beside Erlang C's. Returns the figure."""
        from ..plots.results import plot_staffing

        return plot_staffing(self.to_frame(), self.step_seconds, "beds" in self.target, ax)

    def __repr__(self) -> str:
        return f"<StaffingPlan for {self.target}: {len(self._table)} intervals>"


def staff(
    model: FittedModel,
    log: Log,
    target: str | None = None,
    *,
    as_of: Instant | None = None,
    horizon: Duration | None = None,
    step: Duration | None = None,
    shrinkage: float = 0.0,
    demand: float = 1.0,
    handling_time: float = 1.0,
    seed: int = 0,
) -> StaffingPlan:
    """The fewest servers in each interval from `as_of` that meet the target, checked by a fresh simulation.

    `target` is "80/20s", "abandon=5%", "delay=20%", "beds=95%" or several joined by commas. The default is
    the first for a queue of short calls, and otherwise the last. `shrinkage` is the share of paid time lost.
    """
    calls = not model.unlimited and model.service.mean < HOUR / 2
    goal = parse_target(target if target is not None else "80/20s" if calls else "beds=95%")
    if not (isinstance(shrinkage, Real) and 0 <= shrinkage < 1):
        raise InputError(f"shrinkage is a share from 0 to below 1, such as 0.3 for 30%, not {shrinkage!r}.")
    if goal.target.p_abandon < 1 and model.patience is None:
        raise InputError(
            "The model has nobody giving up in a queue, so abandonment cannot be capped: choose "
            "another target."
        )
    if goal.target.service_level and goal.target.within < DAY <= log.resolution:
        raise InputError("The log has dates but no times, so it cannot time a wait: choose beds=95%, say.")
    scenario = checked_scenario(log, None, demand, handling_time)
    request = Request.of(model, log, as_of, horizon, step)
    edges, known, width = request.times, request.known, request.step
    STAFFING_INTERVALS.check(len(edges) - 1, "The plan")
    if as_of is None:  # shifts begin on the clock's own marks
        edges = later(
            known, edges[0], -log.clock.local(edges[0]) % min(width, DAY) + width * np.arange(len(edges))
        )
    forecaster = replace(Forecaster.at_end_of(model, known, edges, seed), customers=CUSTOMERS)

    queue, seconds = forecaster.queue(scenario), forecaster.seconds
    rate = queue.arrival_rate
    assert isinstance(rate, Schedule)
    arrivals = np.diff(rate.integral(seconds))
    closed = arrivals < NOBODY * min(arrivals.max(), 1)
    arrivals[closed] = 0
    starts = np.union1d(rate.starts, seconds)
    shut = np.concatenate([[False], closed, [False]])[np.searchsorted(seconds, starts, side="right")]
    queue = replace(queue, arrival_rate=Schedule(starts, rate(starts) * ~shut))
    planner = Planner(queue, seconds, forecaster.state, goal.target, forecaster.replications(scenario))
    affordable = 12 * CUSTOMERS / max(planner.replications * arrivals.sum(), 1)
    wanted = np.ceil(CHECK_DAYS / planner.replications) if goal.target != Target() else 1
    rounds = int(max(min(wanted, affordable), 1))
    seeds = (range(first, first + rounds) for first in count(4 * rounds * seed, rounds))

    service = model.service.mean * scenario.handling_time
    patience = None if model.patience is None else short_run_mean(model.patience)
    servers, crowd = np.zeros(len(arrivals)), None
    if goal.target != Target():
        loads = np.where(arrivals > 0, np.maximum(_offered_load(forecaster, scenario).mean[1:], 1e-6), 0)
        guess = [
            fewest_servers(load / service, service, goal.target, mean_patience=patience) for load in loads
        ]
        servers = planner.search(np.array(guess), next(seeds))
    if goal.p_enough:
        crowd = _offered_load(forecaster, scenario)
        needed = crowd.quantiles(np.array([goal.p_enough]))[:, 0]
        servers = np.maximum(servers, np.maximum(needed[:-1], needed[1:]))

    achieved = planner.simulate(servers, next(seeds))[0]
    for _ in range(MOST_RECHECKS):
        if not (short := _is_short(goal, achieved) & (arrivals > 0)).any():
            break
        servers = servers + short * np.ceil(np.sqrt(servers) / 6)
        achieved = planner.simulate(servers, next(seeds))[0]
    if forecaster.lag:  # the as-of date is over, and the plan begins with the next
        edges = later(known, edges[0], DAY + width * np.arange(len(edges)))
    stamps = log.clock.stamps(edges[:-1])
    doubts = request.warnings + _shortfall(stamps[_is_short(goal, achieved) & (arrivals > 0)])
    offered = np.diff(forecaster.attempts.integral(seconds)) * scenario.demand * ~closed
    middles = (edges[1:] + edges[:-1]) / 2
    current = forecaster.model.servers(middles)
    nothing = np.full(len(arrivals), np.nan)
    table = {
        "time": stamps,
        "arrivals": offered,
        "servers": servers.astype(np.int64),
        "scheduled": np.ceil(servers / (1 - shrinkage) - 1e-9).astype(np.int64),
        "erlang_c": [_erlang_c(each, service, goal, patience) for each in offered / width],
        "current": np.where(np.isinf(current), np.nan, current),
        "service_level": np.where(arrivals > 0, achieved.service_level, np.nan)
        if goal.target.service_level
        else nothing,
        "p_abandon": np.where(arrivals > 0, achieved.p_abandon, np.nan) if patience else nothing,
        "p_delay": np.where(arrivals > 0, achieved.p_delay, np.nan),
        "p_enough": nothing if crowd is None else _chance_of_enough(crowd, servers),
    }
    warn(doubts)
    return StaffingPlan(
        str(goal), width, float(shrinkage), doubts == request.warnings, doubts, pd.DataFrame(table)
    )


def _offered_load(forecaster: Forecaster, scenario: Scenario) -> Prediction:
    """The number who would be present if nobody had to wait."""
    if forecaster.model.unlimited:
        return forecaster.by_stays(scenario, corrected=True)
    queue, state = replace(forecaster.queue(scenario), servers=np.inf), forecaster.state
    start = State(np.append(state.in_service, 0 * state.waiting), orbit=state.orbit)
    replications = forecaster.replications(scenario)
    return Prediction.from_solution(
        solve(
            queue,
            forecaster.seconds,
            "simulate",
            start=start,
            replications=replications,
            seed=forecaster.seed,
        )
    )


def _chance_of_enough(crowd: Prediction, servers: Array) -> Array:
    """At whichever end of each interval is the fuller."""
    at_start, at_end = (
        crowd.chance_over(np.append(servers, 0))[:-1],
        crowd.chance_over(np.append(0, servers))[1:],
    )
    return 1 - np.maximum(at_start, at_end)


def _erlang_c(rate: float, service: float, goal: Goal, patience: float | None) -> int:
    """Erlang C for one interval alone. Mean wait over patience stands in for its abandonment."""
    target = replace(goal.target, p_abandon=1.0, p_delay=min(goal.target.p_delay, 1 - goal.p_enough))
    servers = fewest_servers(rate, service, target)
    while (
        patience
        and rate
        and (
            steady_performance(rate, service, servers).p_delay / (servers / service - rate)
            > goal.target.p_abandon * patience
        )
    ):
        servers += 1
    return servers


def _is_short(goal: Goal, achieved: Performance) -> np.ndarray:
    level, abandon, delay = achieved
    return goal.target.excess(Performance(level + TOLERANCE, abandon - TOLERANCE / 4, delay - TOLERANCE)) > 1


def _shortfall(starts: pd.DatetimeIndex) -> tuple[str, ...]:
    """Say where the check, on customers that the search never met, found the target missed."""
    if starts.empty:
        return ()
    return (
        "In a fresh simulation the plan misses its target in the intervals from "
        f"{listing(map(spell, starts), 4)}: add servers there to be safe.",
    )
