"""The methods that a user can name, each an engine and perhaps a plainer model."""

from dataclasses import dataclass, replace

import numpy as np

from ...models import InputError, PhaseType
from ..model.arrivals import ArrivalModel
from ..model.fitted import FittedModel
from .engines.birth_death import BirthDeath
from .engines.default import Blend, Corrected
from .engines.queues import Simulation, Solver, short_run_mean, solver_for
from .prediction import Prediction
from .system import Engine, System

PARTS = ("phase-type", "polya", "spacing")  # whose gains over the textbook model a backtest can score
EACH_PART = "textbook+each"  # in a backtest, all of those that its first model has


@dataclass(frozen=True)
class Textbook:
    """Poisson arrivals at the calendar's rate with exponential laws, and at most one of `PARTS` as fitted."""

    part: str | None = None

    def predict(self, system: System) -> Prediction:
        """By the same solver as the fitted queue."""
        plain = replace(system, model=self._model(system.model), staffing=None)
        return plain.predict(solver_for(plain))

    def differs(self, model: FittedModel) -> bool:
        """Whether the model has this part at all."""
        laws = model.service.order > 1 or (model.patience is not None and model.patience.order > 1)
        return {"phase-type": laws, "polya": model.dispersion > 0, "spacing": bool(model.arrival_process)}[
            str(self.part)
        ]

    def _model(self, model: FittedModel) -> FittedModel:
        service, patience, speeds = model.service, model.patience, model.speeds
        if self.part != "phase-type":
            service, speeds = PhaseType.exponential(service.mean), np.ones(len(speeds))
            patience = patience and PhaseType.exponential(short_run_mean(patience))
        arrivals = ArrivalModel(
            model.arrivals.calendar_rate,
            dispersion=model.dispersion * (self.part == "polya"),
            spacing=model.arrival_process if self.part == "spacing" else None,
        )
        return replace(
            model,
            arrivals=arrivals,
            service=service,
            speeds=speeds,
            hourly_service=model.hourly_service if self.part == "phase-type" else (),
            patience=patience,
            entry=None,
            retrials=None,
            stays=replace(model.stays, pace=None),
        )


ENGINES: dict[str, Engine] = {
    "auto": Corrected(Blend(calibrated=True)),
    "queueing": Blend(calibrated=False),
    **{method: Solver(method) for method in ("fluid", "diffusion", "closure", "exact")},
    "simulate": Simulation(),
    "birth-death": BirthDeath(),
    "textbook": Textbook(),
    **{f"textbook+{part}": Textbook(part) for part in PARTS},
}


def textbook_with_each_part(model: FittedModel) -> dict[str, Engine]:
    """The methods that add to the textbook model one of the parts that this model has."""
    return {f"textbook+{part}": Textbook(part) for part in PARTS if Textbook(part).differs(model)}


def engine_of(method: str) -> Engine:
    """The engine that a name stands for."""
    if method not in ENGINES:
        raise InputError(f"method must be among {', '.join(ENGINES)}, not {method!r}.")
    return ENGINES[method]
