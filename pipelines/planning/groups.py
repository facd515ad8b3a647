"""A plan for one stage, or for a target that one category must meet."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models import Fixed, InputError, Queue, Schedule
from ...models.capacity.goal import Goal
from ...models.capacity.search import Planner
from ...models.network.model import as_schedule
from ...models.solvers.simulation.tallies import Rules, Tallies
from ...models.validation import Array
from ..data.time_units import DAY, describe_duration
from ..forecasting.changes import cells_of
from ..forecasting.engines.network import Run, rules_for
from ..forecasting.engines.queues import count_of_sample
from ..forecasting.network import LONGEST_BOARDING, NetworkSystem
from ..forecasting.predictive import Count
from ..forecasting.system import System
from ..model.network import FittedStage

WORSE = 1.25  # times their usual wait, from which other categories are said to pay for a plan


@dataclass(frozen=True, eq=False)
class Focus:
    """The stage whose servers are planned, and the category that is judged there, if only one is.

    The other stages keep their usual places. At a stage with no waiting room, the wait is the boarding time.
    """

    system: System
    stage: int
    category: int | None

    @classmethod
    def named(cls, system: System, label: str | None) -> "Focus | None":
        """From a stage, a category, or `STAGE/CATEGORY`. A category alone is judged where it first waits.

        With no label there is none, unless the scenario names a category, which only the network can follow.
        """
        if label is None:
            if system.scenario.named and (stages := NetworkSystem(system).fitted.stages):
                raise InputError(
                    f"Name the stage to plan for in the target too, as in {stages[-1]}:beds=95%."
                )
            return system.scenario.named and cls(system, 0, None)
        if (network := system.model.network) is None:
            raise InputError(
                f"A target can name {label!r} only in a log that is read with --category or --stage."
            )
        cells = [
            cells_of(network, part) for part in ([label] if label in network.groups else label.rsplit("/", 1))
        ]
        stage = next((own for own, _ in cells if isinstance(own, int)), None)
        category = next((own for _, own in cells if isinstance(own, int)), None)
        if stage is None:
            stage = int(np.argmax([part.shows_waits for part in network.parts]))
        return cls(system, stage, category)

    @property
    def part(self) -> FittedStage:
        """The stage as it was fitted."""
        return NetworkSystem(self.system).fitted.parts[self.stage]

    @property
    def has_beds(self) -> bool:
        """Whether its places stay open for the whole horizon, as beds do."""
        return not self.part.shows_waits or self.part.mean_service > DAY / 2

    @cached_property
    def source(self) -> NetworkSystem:
        """The network, simulated for long enough to see boarding end."""
        return NetworkSystem(self.system, min(self.part.mean_service, LONGEST_BOARDING) * self.has_beds)

    @property
    def usual(self) -> Schedule:
        """The stage's servers as they are expected to be."""
        return as_schedule(self.source.network.stages[self.stage].servers)

    def describe(self) -> str:
        """Who and where the target is for, to follow it in a sentence."""
        fitted = self.source.fitted
        who = "" if self.category is None else f" among {fitted.categories[self.category]}"
        return who + (f" in {fitted.stages[self.stage]}" if fitted.stages else "")

    def columns(self, achieved: dict[str, Array]) -> dict[str, Array]:
        """Those of a plan's table that the whole system would get wrong."""
        seconds = self.system.seconds
        usual, nothing = self.usual((seconds[1:] + seconds[:-1]) / 2), np.full(len(seconds) - 1, np.nan)
        if not self.source.fitted.stages:
            return {"erlang_c": nothing}
        return dict.fromkeys(("erlang_c", "current_low", "current_high"), nothing) | {
            "current": np.where(np.isinf(usual), np.nan, usual),
            "p_abandon": achieved["p_abandon"] if achieved and self.part.patience else nothing,
        }

    def offered(self) -> tuple[Array, Count]:
        """With a place for everybody: the stage's arrivals in each interval, and the number in service."""
        found = self._run(np.inf, self.system.seed).of_stage(self.stage, Rules())
        return found.arrivals.mean(axis=0)[1:], count_of_sample(found.present - found.waiting)

    def planner(self, goal: Goal, short: float) -> Planner:
        """The search over this stage's servers."""
        rules = replace(rules_for(self.system), within=goal.within, short=short, stay=goal.stay)

        def run(trial: Queue, seed: int) -> Tallies:
            assert isinstance(trial.servers, Schedule)
            return self._met(self._run(trial.servers, seed), rules, self.category)

        return Planner(Queue(0, Fixed(1), servers=self.usual), self.system.seconds, goal, run)

    def doubts(self, servers: Array) -> tuple[str, ...]:
        """A plan for one category looks after no other, so say who would wait longer than they do now."""
        if self.category is None:
            return ()
        seconds, labels = self.system.seconds, self.source.fitted.categories
        plan = Schedule(np.append(0, seconds[1:-1]), np.append(servers[:-1], max(servers[-1], 1)))
        runs, worse = [self._run(each, self.system.seed) for each in (self.usual, plan)], []
        for number, label in enumerate(labels):
            found = [self._met(run, Rules(), number) for run in runs]
            now, then = (each.waited[:, 1:].sum() / max(each.arrivals[:, 1:].sum(), 1) for each in found)
            if number != self.category and then > WORSE * now + self.source.log.resolution:
                worse.append(f"{label} ({describe_duration(then)} in place of {describe_duration(now)})")
        if not worse:
            return ()
        return (
            f"The plan is for {labels[self.category]} alone. The mean wait grows for {', '.join(worse)}.",
        )

    def checked(self, goal: Goal) -> Goal:
        """The goal for this stage. Nobody is turned away from one, so blocking means finding it full."""
        if "p_abandon" in goal.limits and self.part.patience is None:
            raise InputError("Nobody gives up waiting for that stage, so abandonment cannot be capped there.")
        if self.category is not None and ("occupancy" in goal.limits or goal.p_enough):
            raise InputError(
                "Categories share their places, so a target for beds or occupancy cannot name one."
            )
        return replace(
            goal,
            limits={"p_delay" if name == "p_blocked" else name: most for name, most in goal.limits.items()},
        )

    def _run(self, servers: Schedule | float, seed: int) -> Run:
        network, size = self.source.network, self.source.replications
        stages = [
            replace(own, servers=servers) if n == self.stage else own for n, own in enumerate(network.stages)
        ]
        return Run(
            self.source, self.source.simulate(replace(network, stages=stages), size, seed, self.stage), size
        )

    def _met(self, run: Run, rules: Rules, category: int | None) -> Tallies:
        found = run.of_stage(self.stage, rules, category)
        if self.source.fitted.stages and not self.part.shows_waits:
            waits = run.of_boarding(self.stage, rules, category)
            found = waits._replace(busy=found.busy, overstayed=found.overstayed)
        return found if category is None else found._replace(busy=run.of_stage(self.stage, rules).busy)
