"""Simulated stays in a network, one by one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import validation as check
from ..laws.general import quantile_table
from ..laws.polya import Polya
from ..laws.schedule import Schedule
from ..queue import Queue, State
from ..result import Result
from ..solvers.parts import day_law
from ..solvers.simulation.primitives import with_hazards
from ..solvers.simulation.simulator import NO_DISPERSION, Simulator, in_pairs
from ..validation import Array
from . import OUT, kernel
from .model import Network, Occupants, as_schedule

if TYPE_CHECKING:
    import pandas as pd

MOST_STAYS = 20_000_000
SPARE = 7  # standard deviations of a Poisson count, which it passes once in a million million times

# From the starts of the pieces of time, the servers planned in each (pieces by stages) and the number of
# replications, to the servers who are really there: replications by pieces by stages.
Turnout = Callable[[Array, Array, int], Array]


class Arrivals(NamedTuple):
    """People from outside, by replication and then by time."""

    replication: Array
    time: Array
    door: Array  # the stage times the number of categories, plus the category


@dataclass(frozen=True, eq=False, repr=False)
class NetworkVisits(Result):
    """One entry for each stay in a stage, by replication. What has not happened yet is infinite.

    `service_start` is NaN for someone not served. Service ends at `ready`, and from then until `departure`
    the person is blocked. `target` is the next stage, or -1. People are numbered within their replication.
    """

    arrival: Array
    service_start: Array
    ready: Array
    departure: Array
    stage: Array
    category: Array
    target: Array
    person: Array
    replication: Array

    def __len__(self) -> int:
        return len(self.arrival)

    @cached_property
    def abandoned(self) -> Array:
        """Which stays ended in giving up."""
        return np.isnan(self.service_start) & (self.departure < np.inf)

    def __repr__(self) -> str:
        return f"NetworkVisits({len(self):,} simulated)"

    def summary(self) -> str:
        """How many stays there were, and how many ended in giving up or in being blocked."""
        blocked = np.sum(self.departure > self.ready)
        return f"{len(self):,} simulated stays: {self.abandoned.sum():,} abandoned and {blocked:,} blocked."

    def to_frame(self) -> "pd.DataFrame":
        """A row for each stay."""
        import pandas as pd

        return pd.DataFrame(vars(self) | {"abandoned": self.abandoned})


def simulate_network(
    network: Network, until: float, replications: int = 1, start: Occupants | None = None, seed: int = 0
) -> NetworkVisits:
    """Every stay that begins by time `until`, as it is known then, from `start` or from empty.

    Stages that wait for one another in a ring would stop for ever, so one person is then let in over the
    limit. For example, `simulate_network(Network.of(queue), until=100, replications=50)`.
    """
    replications = check.whole("replications", replications, 1, MOST_STAYS)
    arrivals, rng = draw_arrivals(network, until, replications, seed), np.random.default_rng([seed, 1])
    return follow(network, arrivals, until, replications, Occupants() if start is None else start, rng)


def draw_arrivals(
    network: Network, until: float, replications: int, seed: int, *, paired: bool = False
) -> Arrivals:
    """The stream from outside, shared out by the mix. `paired` days span busy and quiet evenly."""
    replication, time = _stream(
        network.source(), float(check.non_negative("until", until, 0)), replications, seed, paired
    )
    periods, cells = len(network.mix), network.mix[0].size
    ladder = np.cumsum(network.mix.reshape(periods, cells), axis=1)
    ladder = ladder / ladder[:, -1:] + np.arange(periods)[:, None]
    marks = np.random.default_rng([seed, 2]).random(len(time))
    if periods > 1:
        marks += network.mix_period(time)
    door = np.searchsorted(ladder.ravel(), marks, side="right")
    return Arrivals(replication, time, door % cells if periods > 1 else door)


def _stream(source: Queue, until: float, replications: int, seed: int, paired: bool) -> tuple[Array, Array]:
    """The replication and the time of each arrival."""
    rate, days, remedy = source.arrival_rate, day_law(source), "simulate fewer at a time"
    if not (isinstance(source.arrival_process, Polya | None) and isinstance(rate, float | Schedule)):
        simulator = Simulator(source, np.array([until]), State(), seed)
        check.within_limit("stays", replications * simulator.customers, MOST_STAYS, remedy)
        visits = simulator.run(replications, True, paired)[1]
        return visits[:, 5], visits[:, 0]
    # Poisson arrivals are even on the clock of their rate, which is quicker than the simulator.
    rng, edges = (
        np.random.default_rng(check.whole("seed", seed)),
        np.array([0, *as_schedule(rate).changes(0, until), until]),
    )
    due, levels = as_schedule(rate).integral(edges), np.maximum(days.multipliers(replications, rng), 1e-300)
    if paired and days.dispersion > NO_DISPERSION:
        levels[: replications // 2 * 2] = in_pairs(days, replications // 2, rng)
    most = due[-1] * levels.max()
    check.within_limit("stays", replications * most, MOST_STAYS, remedy)
    clocks = rng.standard_exponential((int(most + SPARE * np.sqrt(most) + SPARE**2), replications))
    clocks = np.cumsum(clocks, axis=0, out=clocks).T / levels[:, None]
    came = clocks < due[-1]
    return np.repeat(np.arange(replications), came.sum(axis=1)), np.interp(clocks[came], due, edges)


def follow(
    network: Network,
    arrivals: Arrivals,
    until: float,
    replications: int,
    start: Occupants,
    rng: np.random.Generator,
    turnout: Turnout | None = None,
) -> NetworkVisits:
    """Take these arrivals through the network. With a `turnout`, each replication has servers of its own."""
    start.check_fits(network)
    stages, routes, size = network.stages, network.routes, (len(network.stages), network.categories)
    names = ("servers", "service_speed", "delay_speed")
    schedules = [as_schedule(getattr(stage, name)) for name in names for stage in stages]
    starts = np.unique(np.concatenate([[0.0], *(s.changes(0, until) for s in (*schedules, routes.period))]))
    planned, speeds = np.split(np.column_stack([s(starts) for s in schedules]), [len(stages)], axis=1)
    areas = np.vstack([np.zeros(speeds.shape[1]), np.cumsum(np.diff(starts)[:, None] * speeds[:-1], axis=0)])
    rosters = planned[None] if turnout is None else turnout(starts, planned, replications)
    tables, laws = _law_tables(network)
    ranks, rates = np.zeros(size), np.ones(size)
    for number, stage in enumerate(stages):
        if stage.discipline.weights:
            (ranks if stage.discipline.kind == "priority" else rates)[number] = stage.discipline.weights
    arguments = (
        *_starters(start, tables, laws, speeds[0, len(stages) :], replications),
        np.require(arrivals.time, float, ["C", "W"]),
        np.require(arrivals.door, np.int64, ["C", "W"]),
        np.searchsorted(arrivals.replication, np.arange(replications + 1)),
        rng.integers(2**64, size=replications, dtype=np.uint64),
        float(until),
        starts,
        np.array(speeds, order="C"),
        np.array(areas, order="C"),
        np.array(rosters, float, order="C"),
        routes.period(starts).astype(np.int64),
        tables,
        laws,
        ranks,
        rates,
        np.array([stage.blocking and not stage.unlimited for stage in stages]),
        np.array(routes.bands, order="C"),
        np.array(np.broadcast_to(routes.chances.cumsum(axis=-1), size + routes.chances.shape[2:]), order="C"),
    )
    people = len(arrivals.time) + len(start) * (replications if start.replication is None else 1)
    check.within_limit("stays", people, MOST_STAYS, "simulate fewer at a time")
    # A guess, doubled if the kernel runs out. Rows that it never reaches take no memory.
    rows = min(1024 + people * (4 if routes.chances.any() else 1), MOST_STAYS)
    while True:
        stays, marks = np.empty((rows, 4), order="F"), np.empty((rows, 5), np.int32, order="F")
        if (written := kernel.run(*arguments, stays, marks)) != kernel.FULL:
            return NetworkVisits(*stays[:written].T, *marks[:written].T)
        check.within_limit("stays", rows + 1, MOST_STAYS, "simulate fewer at a time")
        rows = min(2 * rows, MOST_STAYS)


def _law_tables(network: Network) -> tuple[Array, Array]:
    """A table for each distinct law, and the table's number by kind, stage and category."""
    numbers: dict[object, int] = {}
    laws = [
        [
            [-1 if law is None else numbers.setdefault(law, len(numbers)) for law in own]
            for own in (stage.laws(name, network.categories) for stage in network.stages)
        ]
        for name in ("service", "patience", "delay")
    ]
    return np.array([quantile_table(law) for law in numbers]), np.array(laws, np.int64)


def _starters(
    start: Occupants, tables: Array, laws: Array, delay_speeds: Array, replications: int
) -> tuple[Array, Array]:
    """The kernel's table of those present, and each replication's first and last row in it."""
    waiting, blocked = np.isnan(start.served), start.bound_for != OUT
    waited = np.where(waiting | blocked, start.waited, 0.0)
    served = np.where(blocked, np.nan_to_num(start.served), start.served)

    def hazards(law: Array, ages: Array) -> Array:
        found = np.zeros(len(start))
        for number in np.unique(law[law >= 0]):
            found[law == number] = with_hazards(ages[law == number], tables[number])[:, 1]
        return found

    own = laws[:, start.stage, start.category]
    hazard = hazards(
        np.where(waiting, own[kernel.PATIENCE], own[kernel.SERVICE]), np.where(waiting, waited, served)
    )
    delay_hazard = hazards(np.where(waiting, own[kernel.DELAY], -1), waited * delay_speeds[start.stage])
    table = np.column_stack(
        [start.stage, start.category, -waited, served, start.bound_for, hazard, delay_hazard]
    )
    order = np.lexsort(
        [-waited, waiting | blocked, *([] if start.replication is None else [start.replication])]
    )
    if start.replication is None:
        return table[order], np.tile(np.array([0, len(start)], np.int64), (replications, 1))
    bounds = np.searchsorted(start.replication[order], np.arange(replications + 1))
    return table[order], np.column_stack([bounds[:-1], bounds[1:]])
