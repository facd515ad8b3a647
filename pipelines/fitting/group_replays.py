"""Replaying the forecasts by group, to learn how far to trust them and how to correct each measure."""

from dataclasses import replace

import numpy as np

from ...estimate.system.combination import CASES_A_PIECE
from ..data.groups import group_logs
from ..forecasting.engines.groups import ByGroup, known_categories
from ..forecasting.history import History
from ..forecasting.methods import engine_of
from ..forecasting.network import NetworkSystem
from ..forecasting.system import Engine, System
from ..model.fitted import FittedModel
from ..model.staffing import StaffingHistory
from .evidence import Evidence
from .replays import Replays

TRUST_SD = 0.3  # of the prior on the trust, whose mean is 1


def learn_groups(
    model: FittedModel, history: History, staffing: StaffingHistory | None, seed: int, evidence: Evidence
) -> FittedModel:
    """The model with its network's trust and corrections. Nothing is learned over what the user forced."""
    network, forced = model.network, model.specification
    if network is None or forced.forces or forced.discipline != "auto":
        return model
    replays = Replays.of(model, history, staffing, seed)
    if not replays.systems:
        return model
    engine, trust, corrections = ByGroup(engine_of("auto"), "auto"), 1.0, {}
    if not network.stages:
        trust = _trust(replays.systems, engine.engine)
        why = "It is learned from the errors of replayed forecasts."
        evidence.record("weight of the categories of those present", f"{trust:.0%} in the total", why)
    made = [engine.uncorrected(system, trust).groups for system in replays.systems]
    for label, log in group_logs(history.log).items():
        own = replace(replays, series=replays.seasons.of_log(log, model.within))
        corrections[label] = own.corrections([groups[label] for groups in made])
    return replace(model, network=replace(network, trust=trust, corrections=corrections))


def _trust(systems: list[System], engine: Engine) -> float:
    """The regression of the total's errors on what the categories would have added to it."""
    made = [system.predict(engine).in_system for system in systems]
    error = np.array([each.history.log.in_system(each.times) for each in systems]) - [
        law.mean for law in made
    ]
    shift = np.array([known_categories(NetworkSystem(system))[0] for system in systems])
    weight, prior = shift / (np.array([law.variance for law in made]) + 0.25) / CASES_A_PIECE, TRUST_SD**-2
    return float(np.clip((np.sum(weight * error) + prior) / (np.sum(weight * shift) + prior), 0, 1))
