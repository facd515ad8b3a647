"""Replaying the forecasts by group, to learn how far to trust them and how to correct each measure."""

from dataclasses import replace

import numpy as np

from ...estimate.system.combination import CASES_A_PIECE
from ..data.groups import group_logs
from ..forecasting.engines.groups import Grouping
from ..forecasting.history import History
from ..forecasting.methods import engine_of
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
    groupings = [Grouping(system, system.predict(engine_of("auto"))) for system in replays.systems]
    total = [each.total.in_system for each in groupings]
    shift, variance = (
        np.array([each.shift[0] for each in groupings]),
        np.array([law.variance for law in total]),
    )
    error = np.array([history.log.in_system(each.times) for each in replays.systems]) - [
        law.mean for law in total
    ]
    weight = shift / (variance + 0.25) / CASES_A_PIECE
    trust = float(
        np.clip((np.sum(weight * error) + TRUST_SD**-2) / (np.sum(weight * shift) + TRUST_SD**-2), 0, 1)
    )
    made, corrections = [each.anchored(each.sharpened(trust)) for each in groupings], {}
    for label, log in group_logs(history.log).items():
        own = replace(replays, series=replays.seasons.of_log(log, model.within))
        corrections[label] = own.corrections([laws[label] for laws in made])
    kinds = "stages" if network.stages else "categories"
    evidence.record(
        f"weight of the {kinds} in the total",
        f"{trust:.0%}",
        "It is learned from the errors of replayed forecasts.",
    )
    return replace(model, network=replace(network, trust=trust, corrections=corrections))
