"""Forecasts by stage and category that agree with the total.

The network says how the whole is shared out, and what the groups of those present add to the total. Each
group's measures are then corrected from their own past errors, and their means are brought to add up.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ....models.validation import Array
from ...data.groups import group_logs
from ...data.measures import AVERAGES, COUNTS
from ...model.network import FittedNetwork
from ..network import NetworkSystem
from ..prediction import Prediction
from ..predictive import Predictive
from ..system import Engine, System
from .default import corrected_laws, moved, moved_law, possible
from .network import NetworkMoments, NetworkSimulation

Laws = dict[str, Predictive]
BY_MOMENTS = ("fluid", "diffusion", "closure", "exact")
BLIND = ("textbook", "birth-death")  # methods whose total, by their nature, makes no use of the groups
WIDEST_RATIO = 4.0  # between a total and the network's own; beyond it one of them is next to nothing
LEAST_VARIANCE = 0.25  # of a total's own, that is left however much the groups explain


@dataclass(frozen=True, eq=False)
class Grouping:
    """A forecast of the total, and the network's forecast beside it."""

    system: System
    total: Prediction
    network: Engine = field(default_factory=NetworkSimulation)

    @cached_property
    def shift(self) -> tuple[Array, Array]:
        """What knowing the groups adds to the mean and to the variance of the number present."""
        if not _fitted(self.system).stages:
            return _known_categories(NetworkSystem(self.system))
        whole, own = self.total.in_system, self.system.predict(self.network).in_system
        return own.mean - whole.mean, own.variance - whole.variance

    def sharpened(self, trust: float) -> Prediction:
        """The total with that much of the shift. Whoever is no longer present has departed."""
        total, present, departures = self.total, self.total.in_system, self.total.laws["departures"]
        mean = np.maximum(present.mean + trust * self.shift[0], 0)
        variance = np.maximum(present.variance + trust * self.shift[1], LEAST_VARIANCE * present.variance)
        left = np.maximum(departures.mean - np.diff(mean - present.mean, prepend=0), 0)
        laws = total.laws | {"departures": _scaled("departures", departures, left, departures.mean)}
        return replace(total, in_system=present.rescaled(mean, variance), laws=laws)

    def anchored(self, total: Prediction) -> dict[str, Laws]:
        """The network's groups, each moved in proportion as the total differs from the network's own."""
        raw, fitted = self.system.predict(self.network), _fitted(self.system)
        wanted, own = ({"in_system": each.in_system, **each.laws} for each in (total, raw))
        shared = {"in_system"} if fitted.stages else wanted.keys() & own.keys()
        return {
            label: {
                name: _scaled(name, law, wanted[name].mean, own[name].mean) if name in shared else law
                for name, law in laws.items()
                if name != "delayed"
            }
            for label, laws in raw.groups.items()
        }


@dataclass(frozen=True)
class ByGroup:
    """An engine's forecast of the total, with the groups. `method` is the engine's name."""

    engine: Engine
    method: str

    @property
    def network(self) -> Engine:
        """What solves the network."""
        return NetworkMoments() if self.method in BY_MOMENTS else NetworkSimulation()

    def predict(self, system: System) -> Prediction:
        """Only the default forecast is corrected."""
        fitted, grouping = _fitted(system), Grouping(system, system.predict(self.engine), self.network)
        corrected = self.method == "auto"
        total = grouping.sharpened(fitted.trust if corrected else float(not self.method.startswith(BLIND)))
        groups = grouping.anchored(total)
        if corrected and fitted.corrections:
            for label, log in group_logs(NetworkSystem(system).log).items():
                groups[label] = corrected_laws(system, log, groups[label], fitted.corrections.get(label, {}))
        raw = system.predict(self.network)
        return _adding_up(replace(total, groups=groups, warnings=total.warnings + raw.warnings), raw, system)


@dataclass(frozen=True)
class WhatIfByGroup:
    """The forecast without the change, each part of which is moved as the change moves the network."""

    engine: ByGroup
    base: System

    def predict(self, system: System) -> Prediction:
        """Both runs of the network meet the same people, unless the demand differs."""
        plain, before = self.base.predict(self.engine), self.base.predict(self.engine.network)
        after = system.predict(self.engine.network)
        load = max(float(after.in_system.mean.sum() / max(before.in_system.mean.sum(), 1e-9)), 1)

        def laws(new: Laws, corrected: Laws, old: Laws) -> Laws:
            both = corrected.keys() & old.keys()
            return corrected | {
                name: moved_law(name, law, corrected[name], old[name], load) if name in both else law
                for name, law in new.items()
            }

        counts = after.in_system, plain.in_system, before.in_system
        moments = (moved(*(getattr(each, name) for each in counts), load) for name in ("mean", "variance"))
        whole = laws(after.laws, plain.laws, before.laws)
        changed = Prediction(
            after.in_system.rescaled(*moments),
            whole,
            whole["abandoned"].mean if "abandoned" in whole else after.abandoned,
            np.minimum(moved(after.p_delay, plain.p_delay, before.p_delay), 1),
            lambda: moved(after.wait(), plain.wait(), before.wait(), load),
            after.warnings,
            {
                label: laws(own, plain.groups[label], before.groups[label])
                for label, own in after.groups.items()
            },
        )
        return _adding_up(changed, after, system)


def _fitted(system: System) -> FittedNetwork:
    return NetworkSystem(system).fitted


def _scaled(name: str, law: Predictive, wanted: Array, own: Array) -> Predictive:
    factor = np.clip((wanted + 1e-9) / (own + 1e-9), 1 / WIDEST_RATIO, WIDEST_RATIO)
    return Predictive(
        possible(name, law.mean * factor),
        lambda levels: possible(name, law.quantiles(levels) * factor[:, None], whole=True),
    )


def _adding_up(made: Prediction, raw: Prediction, system: System) -> Prediction:
    """Scale the means of the stages, and those of the categories, to the total's."""
    fitted, groups = _fitted(system), {label: dict(laws) for label, laws in made.groups.items()}
    stages, categories = (
        list(groups.values())[part] for part in (np.s_[: len(fitted.stages)], np.s_[len(fitted.stages) :])
    )
    if stages and "abandoned" in raw.laws:  # people give up in one stage, which the total alone cannot know
        gave_up, law = (
            sum(laws["abandoned"].mean for laws in stages if "abandoned" in laws),
            raw.laws["abandoned"],
        )
        law = Predictive(
            np.asarray(gave_up), _scaled("abandoned", law, np.asarray(gave_up), law.mean).quantiles
        )
        made = replace(made, laws=made.laws | {"abandoned": law}, abandoned=law.mean)
    totals = {"in_system": made.in_system, **made.laws}
    for kind, names in ((stages, ("in_system",)), (categories, (*COUNTS, *AVERAGES))):
        for name in names:
            if not kind or name not in totals or not all(name in laws for laws in kind):
                continue
            weights = np.ones((len(kind), 1))
            if name in AVERAGES:
                weights = np.array([laws["arrivals"].mean for laws in kind]) + 1e-12
                weights /= weights.sum(axis=0)
            means = np.array([laws[name].mean for laws in kind]) + 1e-12
            for laws, mean in zip(
                kind, means * totals[name].mean / (weights * means).sum(axis=0), strict=True
            ):
                laws[name] = Predictive(possible(name, mean), laws[name].quantiles)
    if stages:
        _keep_within(stages, NetworkSystem(system).ceilings)
    return replace(made, groups=groups)


def _keep_within(stages: list[Laws], ceilings: Array) -> None:
    """No correction may overfill a stage. Those for whom it has no room are in the others."""
    means = np.array([laws["in_system"].mean for laws in stages])
    total = means.sum(axis=0)
    for _ in stages:
        full = means >= ceilings
        room = total - np.where(full, ceilings, 0).sum(axis=0)
        means = np.where(full, ceilings, means * room / np.maximum(np.sum(means, axis=0, where=~full), 1e-12))
    for laws, mean, most in zip(stages, means, ceilings, strict=True):
        law = laws["in_system"]
        laws["in_system"] = Predictive(
            mean, lambda levels, law=law, most=most: np.minimum(law.quantiles(levels), most)
        )


def _known_categories(source: NetworkSystem) -> tuple[Array, Array]:
    """Of those in service: how many more remain, and with how much more variance, given their categories.

    Without them, each has the category that their hour of arrival and their stay so far make likely. So the
    difference is 0 on average, and it adds to any forecast of the total.
    """
    people, laws = source.occupants, source.fitted.parts[0].service.laws
    serving = np.isfinite(people.served)
    work = people.served[serving, None] + source.clock(0).integral(np.append(0, source.system.seconds))
    hazard = np.array([law.cumulative_hazard(work) for law in laws])
    staying = np.exp(hazard[..., :1] - hazard[..., 1:])
    mix = source.fitted.weekly_mix[source.hours(-people.waited[serving]).astype(np.int64), 0].T
    likely = (mix + 1e-12) * np.exp(hazard[..., 0].min(axis=0) - hazard[..., 0])
    unknown = np.einsum("cp,cpt->pt", likely / likely.sum(axis=0), staying)
    known = staying[people.category[serving], np.arange(serving.sum())]
    return (known - unknown).sum(axis=0), (known * (1 - known) - unknown * (1 - unknown)).sum(axis=0)
