"""The part of the model file for categories and stages: from the network to its records, and back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...estimate.durations.stays import HOURS, SLOTS, WEEKDAYS
from ...estimate.network.durations import Timed
from ...estimate.network.shares import Shares
from ...estimate.system.combination import Combination
from ...models.laws.step_hazard import StepHazard
from ...models.network.model import Discipline
from . import records as saved
from .network import FittedNetwork, FittedStage
from .records import array, fields_of, finite, require
from .staffing import Staffing


def network_content(network: FittedNetwork, staffing: Callable[[Staffing], Any]) -> dict[str, Any]:
    """The fields of `SavedNetwork`. `staffing` gives those of a stage's staffing."""

    def laws(own: tuple[StepHazard, ...]) -> list[dict[str, Any]]:
        return [fields_of(law, saved.SavedHazard) for law in own]

    def timed(own: Timed) -> dict[str, Any]:
        return {"laws": laws(own.laws), "speeds": own.speeds}

    parts = [
        fields_of(
            part,
            saved.SavedStage,
            service=timed(part.service),
            routes=fields_of(part.routes, saved.SavedShares),
            delay=part.delay and timed(part.delay),
            patience=part.patience and laws(part.patience),
            discipline=fields_of(part.discipline, saved.SavedDiscipline),
            places=finite(part.places),
            staffing=part.staffing and staffing(part.staffing),
        )
        for part in network.parts
    ]
    corrections = {
        label: {name: fields_of(each, saved.SavedCombination) for name, each in own.items()}
        for label, own in network.corrections.items()
    }
    mix = fields_of(network.mix, saved.SavedShares)
    return fields_of(network, saved.SavedNetwork, parts=parts, mix=mix, corrections=corrections)


def read_network(
    file: saved.SavedNetwork,
    staffing: Callable[[saved.SavedStaffing], Staffing],
    combination: Callable[[saved.SavedCombination], Combination],
) -> FittedNetwork:
    """The network in a file, whose parts must agree with one another."""
    stages, categories = max(len(file.stages), 1), max(len(file.categories), 1)
    require(len(file.parts) == stages and (file.stages or file.categories), "network.parts")
    bands = len(file.parts[0].bands)

    def laws(own: list[saved.SavedHazard]) -> tuple[StepHazard, ...]:
        require(len(own) == categories, "network.laws")
        return tuple(StepHazard(np.array(law.ages), np.array(law.rates)) for law in own)

    def timed(own: saved.SavedTimed) -> Timed:
        return Timed(laws(own.laws), array("network.speeds", own.speeds, SLOTS))

    def shares(own: saved.SavedShares, outcomes: int, *sizes: int) -> Shares:
        require(len(own.effects) == len(sizes) and any(own.base), "network.effects")
        effects = (
            array("network.effects", each, size, outcomes)
            for each, size in zip(own.effects, sizes, strict=True)
        )
        return Shares(array("network.base", own.base, outcomes), tuple(effects))

    def stage(part: saved.SavedStage) -> FittedStage:
        require(len(part.discipline.weights) in (0, categories), "network.discipline")
        return FittedStage(
            timed(part.service),
            shares(part.routes, stages + 1, categories, bands + 1, HOURS),
            array("network.bands", part.bands, bands),
            part.shows_waits,
            array("network.setup", part.setup, None),
            array("network.lost", part.lost, categories),
            part.delay and timed(part.delay),
            None if part.patience is None else laws(part.patience),
            Discipline(part.discipline.kind, tuple(part.discipline.weights)),
            part.places or np.inf,
            part.staffing and staffing(part.staffing),
        )

    return FittedNetwork(
        tuple(file.stages),
        tuple(file.categories),
        tuple(map(stage, file.parts)),
        shares(file.mix, stages * categories, HOURS, WEEKDAYS, SLOTS),
        file.longest_wait,
        file.trust,
        {
            label: {name: combination(each) for name, each in own.items()}
            for label, own in file.corrections.items()
        },
    )
