"""The default forecast: a blend of the engines, its correction, and the move that a what-if makes."""

from dataclasses import dataclass, replace

import numpy as np

from ....estimate.system.combination import Combination, terms_of
from ....models.validation import Array
from ...data.log import Log
from ...data.measures import AVERAGES
from ...data.time_units import DAY
from ...model.parts import Shares
from ..baselines import Baselines, Seasons
from ..prediction import Prediction
from ..predictive import Count, Predictive
from ..system import Engine, System
from .birth_death import BirthDeath, state_rates
from .cohorts import Cohorts
from .flows import without_queue
from .queues import Simulation, solver_for

FULL_HOUSE = Shares(0.0, 0.0, 1.0)  # for a file of version 1, if arrivals stop at a limit
FEWEST_SEASONS = 2
CONSERVED = ("arrivals", "departures")  # their means add up to the change in the number present, so they stay


@dataclass(frozen=True)
class Blend:
    """The number present from all engines by their shares, and the waiting from the one that has a queue."""

    calibrated: bool

    def predict(self, system: System) -> Prediction:
        """Engines with no share are not run."""
        model, shares = system.model, system.model.shares
        if (
            model.state_rates is None
            and model.unlimited
            and self.calibrated
            and state_rates(system).limit < np.inf
        ):
            shares = FULL_HOUSE
        engines = zip(shares, (Cohorts(self.calibrated), solver_for(system), BirthDeath()), strict=True)
        parts = [(share, system.predict(engine)) for share, engine in engines if share]
        blend = without_queue(system, Count.mixture([(share, part.in_system) for share, part in parts]))
        if solver_for(system) != Simulation():
            return replace(blend, warnings=sum((part.warnings for _, part in parts), ()))
        queued = system.predict(Simulation())
        return replace(
            queued,
            in_system=blend.in_system,
            laws=queued.laws | {name: blend.laws[name] for name in CONSERVED},
        )


@dataclass(frozen=True)
class Corrected:
    """Each other measure, averaged with its two baselines as its past errors suggest."""

    engine: Engine

    def predict(self, system: System) -> Prediction:
        """The chance of delay and the wait at each instant move with their step's."""
        made = system.predict(self.engine)
        if not system.model.corrections:
            return made
        laws = corrected_laws(system, system.history.log, made.laws, system.model.corrections)
        corrected = replace(
            made, laws=laws, abandoned=laws["abandoned"].mean if "abandoned" in laws else made.abandoned
        )
        if "delayed" not in laws:
            return corrected
        p_delay = moved(100 * made.p_delay, laws["delayed"].mean, made.laws["delayed"].mean) / 100
        wait = moved(made.wait(), laws["wait_seconds"].mean, made.laws["wait_seconds"].mean)
        return replace(corrected, p_delay=np.minimum(p_delay, 1), wait=lambda: wait)


def corrected_laws(
    system: System, log: Log, laws: dict[str, Predictive], learned: dict[str, Combination]
) -> dict[str, Predictive]:
    """The laws of the measures in `log`, each averaged with its baselines where weights were `learned`."""
    times, calendar = system.times, system.history.calendar
    by_clock = float(np.diff(calendar.clock.local(times[-2:]))[0])
    step = by_clock if by_clock % DAY == 0 < by_clock else float(times[-1] - times[-2])
    # The baselines' steps end at these times, even if the first is cut short or the log ended before.
    ahead = max(int(np.ceil((times[-1] - system.ticks[0]) / step - 0.1)), len(times) - 1)
    origin = float(calendar.later(times[-1], np.array([-ahead * step]))[0])
    if origin - log.listed_from < FEWEST_SEASONS * max(step, DAY):
        return laws
    baselines = Seasons.until(origin, log.listed_from, step, ahead, calendar).of_log(log, system.within)
    return laws | {
        name: _combined(name, laws[name], baselines[name], learned[name], system)
        for name in learned.keys() & laws.keys() & baselines.keys()
    }


def _combined(
    name: str, law: Predictive, baselines: Baselines, weights: Combination, system: System
) -> Predictive:
    leads, both = system.seconds, baselines.from_now()
    rows = np.maximum(np.arange(-len(leads), 0) + len(both[0].mean), 0)
    # A first step that is cut short has its share of a whole one's counts, and a closed day has none.
    widths = np.diff(system.times, prepend=system.times[0])
    part = (
        np.ones(len(leads))
        if name in (*AVERAGES, "waiting", "in_system")
        else np.minimum(widths / widths[-1], 1)
    )
    part = part * ((law.mean > 0) | (system.arrivals.mean > 0.05))

    def quantiles(levels: Array) -> Array:
        usual = (part[:, None] * each.quantiles(levels)[rows] for each in both)
        own = law.quantiles(np.append(0.5, levels))
        return possible(
            name, weights.quantiles(leads, levels, terms_of(own[:, 1:], own[:, :1], *usual)), whole=True
        )

    mean = weights.mean(leads, np.column_stack([law.mean, *(part * each.mean[rows] for each in both)]))
    return Predictive(law.mean if name in CONSERVED else possible(name, mean), quantiles)


@dataclass(frozen=True)
class WhatIf:
    """An engine's forecast without the change, moved by as much as the change moves the model."""

    engine: Engine
    base: System

    def predict(self, system: System) -> Prediction:
        """Observed stays hold the old waiting, so with limited servers the queue makes the move."""
        scenario, model = system.scenario, system.model
        by_stays = model.unlimited and scenario.roster is None
        mover = Blend(calibrated=False) if by_stays else Simulation()
        plain, before, after = self.base.predict(self.engine), self.base.predict(mover), system.predict(mover)
        load = max(scenario.demand * scenario.handling_time, 1)

        def law(name: str) -> Predictive:
            if name not in before.laws or name not in plain.laws:
                return after.laws[name]
            new, old = (
                (system.arrivals, self.base.arrivals)
                if name == "arrivals"
                else (after.laws[name], before.laws[name])
            )
            return moved_law(name, new, plain.laws[name], old, load)

        new, corrected, old = after.in_system, plain.in_system, before.in_system
        present = new.rescaled(
            moved(new.mean, corrected.mean, old.mean, load),
            moved(new.variance, corrected.variance, old.variance, load),
        )
        laws = {name: law(name) for name in after.laws}
        return Prediction(
            present,
            laws,
            laws["abandoned"].mean if "abandoned" in laws else after.abandoned,
            np.minimum(moved(after.p_delay, plain.p_delay, before.p_delay), 1),
            lambda: moved(after.wait(), plain.wait(), before.wait(), load),
            after.warnings,
        )


def moved_law(name: str, new: Predictive, corrected: Predictive, old: Predictive, load: float) -> Predictive:
    """Give the `new` law of a measure the correction that the `old` one got, quantile by quantile."""

    def quantiles(levels: Array) -> Array:
        table = moved(new.quantiles(levels), corrected.quantiles(levels), old.quantiles(levels), load)
        return possible(name, np.sort(table)[:, np.argsort(np.argsort(levels))], whole=True)

    return Predictive(possible(name, moved(new.mean, corrected.mean, old.mean, load)), quantiles)


def moved(value: Array, corrected: Array, raw: Array, most: float = 1.0) -> Array:
    """Give `value` the correction that `raw` got: in proportion, but at `most` so many times its size."""
    share = np.minimum((value + 1e-12) / (raw + 1e-12), most)
    return np.maximum(value + share * (corrected - raw), 0)


def possible(name: str, values: Array, *, whole: bool = False) -> Array:
    """Within the measure's range. A count's quantiles are `whole`."""
    values = np.clip(values, 0, 100 if name in ("missed", "delayed") else np.inf)
    return values.round() if whole and name not in AVERAGES else values
