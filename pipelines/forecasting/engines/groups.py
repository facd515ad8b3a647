"""Forecasts by stage and by category, whose means add up to the total.

Stages are forecast by the network, and the total is their sum: whole journeys say less about it than who is
in which stage. Categories alone share out the forecast of the total, to which the categories of those present
add. Each group's measures are corrected from their own past errors.
"""

from dataclasses import dataclass, replace

import numpy as np

from ....models.validation import Array
from ...data.groups import group_logs
from ...data.measures import AVERAGES, COUNTS
from ..network import NetworkSystem
from ..prediction import Prediction
from ..predictive import Predictive
from ..system import Engine, System
from .default import corrected_laws, moved, moved_law, possible
from .network import NetworkMoments, NetworkSimulation

Laws = dict[str, Predictive]
BY_MOMENTS = ("fluid", "diffusion", "closure", "exact")
BLIND = ("textbook", "birth-death")  # methods that by their nature know nothing of stages or categories
WIDEST_RATIO = 4.0  # between a total and the network's own; beyond it one of them is next to nothing
LEAST_VARIANCE = 0.25  # of a total's own, that is left however much the categories explain
BAND = np.array([0.05, 0.95])
FURTHEST = 0.1  # of the band's width: how far a pathway's forecast yields to baselines that it has beaten


@dataclass(frozen=True)
class ByGroup:
    """An engine's forecast, by group. `method` is the engine's name, and only the default is corrected."""

    engine: Engine
    method: str

    @property
    def network(self) -> Engine:
        """What solves the network."""
        return NetworkMoments() if self.method in BY_MOMENTS else NetworkSimulation()

    def predict(self, system: System) -> Prediction:
        """The total and every group."""
        source = NetworkSystem(system)
        fitted, raw, corrected = source.fitted, system.predict(self.network), self.method == "auto"
        made = self.uncorrected(
            system, fitted.trust if corrected else float(not self.method.startswith(BLIND))
        )
        groups = dict(made.groups)
        for label, log in group_logs(source.log).items() if corrected else ():
            own, learned = groups[label], fitted.corrections.get(label, {})
            groups[label] = corrected_laws(system, log, own, learned) if learned else own
            for name in own.keys() & learned.keys():
                if fitted.stages and learned[name].skill < 1:
                    groups[label][name] = _near(name, groups[label][name], own[name])
        return _adding_up(replace(made, groups=groups, warnings=made.warnings + raw.warnings), system, made)

    def uncorrected(self, system: System, trust: float) -> Prediction:
        """Before any correction by group. `trust` is the weight of what the categories add to the total."""
        raw = system.predict(self.network)
        groups = {
            label: {n: law for n, law in laws.items() if n != "delayed"} for label, laws in raw.groups.items()
        }
        if NetworkSystem(system).fitted.stages:
            return replace(raw, groups=groups, warnings=())
        total, shift = system.predict(self.engine), known_categories(NetworkSystem(system))
        present = total.in_system
        variance = np.maximum(present.variance + trust * shift[1], LEAST_VARIANCE * present.variance)
        total = _with_present(total, np.maximum(present.mean + trust * shift[0], 0), variance)
        wanted, own = ({"in_system": each.in_system, **each.laws} for each in (total, raw))
        for laws in groups.values():
            for name in laws.keys() & wanted.keys() & own.keys():
                laws[name] = _scaled(name, laws[name], wanted[name].mean, own[name].mean)
        return replace(total, groups=groups)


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

        new, corrected, old = after.in_system, plain.in_system, before.in_system
        mean = moved(new.mean, corrected.mean, old.mean, load)
        whole = laws(after.laws, plain.laws, before.laws)
        changed = Prediction(
            new.rescaled(mean, moved(new.variance, corrected.variance, old.variance, load)),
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
        return _adding_up(changed, system)


def _scaled(name: str, law: Predictive, wanted: Array, own: Array) -> Predictive:
    factor = np.clip((wanted + 1e-9) / (own + 1e-9), 1 / WIDEST_RATIO, WIDEST_RATIO)
    return Predictive(
        possible(name, law.mean * factor),
        lambda levels: possible(name, law.quantiles(levels) * factor[:, None], whole=True),
    )


def _width(law: Predictive) -> Array:
    return np.diff(law.quantiles(BAND))[:, 0] + 1


def _near(name: str, corrected: Predictive, own: Predictive) -> Predictive:
    """The baselines cannot see the other stages, so a wide disagreement is their error."""
    share = np.minimum(FURTHEST * _width(own) / np.maximum(np.abs(corrected.mean - own.mean), 1e-12), 1)

    def quantiles(levels: Array) -> Array:
        table = share[:, None] * corrected.quantiles(levels) + (1 - share[:, None]) * own.quantiles(levels)
        return possible(name, table, whole=True)

    return Predictive(own.mean + share * (corrected.mean - own.mean), quantiles)


def _with_present(total: Prediction, mean: Array, variance: Array) -> Prediction:
    """Another mean and variance of the number present. Whoever came and is not present has departed."""
    departures = total.laws["departures"]
    left = np.maximum(total.laws["arrivals"].mean - np.diff(mean, prepend=mean[0]), 0)
    laws = total.laws | {"departures": _scaled("departures", departures, left, departures.mean)}
    return replace(total, in_system=total.in_system.rescaled(mean, variance), laws=laws)


def _adding_up(made: Prediction, system: System, before: Prediction | None = None) -> Prediction:
    """Sum any stages to the total, and scale the categories' means to it."""
    source, groups = NetworkSystem(system), {label: dict(laws) for label, laws in made.groups.items()}
    count = len(source.fitted.stages)
    stages, categories = list(groups.values())[:count], list(groups.values())[count:]
    if stages:
        made = _summed(made, stages, source.ceilings, list((before or made).groups.values())[:count])
    totals = {"in_system": made.in_system, **made.laws}
    for name in (*COUNTS, *AVERAGES):
        if not categories or name not in totals or not all(name in laws for laws in categories):
            continue
        weights = np.ones((len(categories), 1))
        if name in AVERAGES:
            weights = np.array([laws["arrivals"].mean for laws in categories]) + 1e-12
            weights /= weights.sum(axis=0)
        means = np.array([laws[name].mean for laws in categories]) + 1e-12
        means *= totals[name].mean / (weights * means).sum(axis=0)
        for laws, mean in zip(categories, means, strict=True):
            laws[name] = Predictive(possible(name, mean), laws[name].quantiles)
    return replace(made, groups=groups)


def _summed(made: Prediction, stages: list[Laws], ceilings: Array, before: list[Laws]) -> Prediction:
    """Hold each stage to its places. The total keeps the network's spread, widened as theirs was."""
    for laws, most in zip(stages, ceilings, strict=True):
        law = laws["in_system"]
        laws["in_system"] = Predictive(
            np.minimum(law.mean, most),
            lambda levels, law=law, most=most: np.minimum(law.quantiles(levels), most),
        )
    now, then = (
        np.sum([_width(laws["in_system"]) ** 2 for laws in each], axis=0) for each in (stages, before)
    )
    mean = np.sum([laws["in_system"].mean for laws in stages], axis=0)
    made = _with_present(made, mean, made.in_system.variance * now / then)
    if (law := made.laws.get("abandoned")) is None:
        return made
    gave_up = np.sum([laws["abandoned"].mean for laws in stages if "abandoned" in laws], axis=0)
    law = Predictive(gave_up, _scaled("abandoned", law, gave_up, law.mean).quantiles)
    return replace(made, laws=made.laws | {"abandoned": law}, abandoned=gave_up)


def known_categories(source: NetworkSystem) -> tuple[Array, Array]:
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
