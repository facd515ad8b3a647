"""Everything that was learned from a log."""

import os
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...estimate.system.calibration import Calibration
from ...models import MAP, PhaseType, Queue, Retrials, Schedule
from ...models.result import Result
from ...models.validation import Array
from ..data.log import Log
from ..data.time_units import HOUR
from ..forecasting.unlimited import Flow
from ..outputs import write_text
from .demand import Demand
from .servers import Roster, Staffing


class Choice(NamedTuple):
    """One decision of `fit`, and the evidence for it."""

    what: str
    chosen: str
    why: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedModel(Result):
    """A queue on the calendar. Durations are in seconds, and instants in seconds since 1970.

    `service` is the law of whole stays when servers are unlimited, and `dispersion` is 0 for Poisson days.
    """

    fitted_until: float
    visits: int
    demand: Demand
    dispersion: float
    arrival_process: MAP | None
    entry: Array | None
    service: PhaseType
    speeds: Array  # of service, in each hour of the day
    patience: PhaseType | None
    retrials: Retrials | None
    retrial_share: float  # of the observed arrivals, which the model must not add twice
    staffing: Staffing | None
    roster: Roster | None
    flow: Flow
    calibration: Calibration
    finite_share: float  # the finite-server model's weight in the forecast of the number present
    choices: tuple[Choice, ...]
    warnings: tuple[str, ...]

    @property
    def unlimited(self) -> bool:
        """Whether the model has a server for everybody."""
        return self.staffing is None

    @property
    def notation(self) -> str:
        """The model in Kendall's notation."""
        arrivals = "MAP_t" if self.arrival_process else "Polya_t" if self.dispersion else "M_t"
        patience = "" if self.patience is None else f"+{_letter(self.patience)}"
        service = _letter(self.service) if self.entry is None else "MSP"
        service += "_t" if (self.speeds != 1).any() else ""
        servers = "inf" if self.unlimited else "n_t"
        return f"{arrivals}/{service}/{servers}{patience}{' with retrials' if self.retrials else ''}"

    def servers(self, times: ArrayLike) -> Array:
        """The servers at these times: by the roster where there is one, or else the effective number."""
        times = np.asarray(times, float)
        servers = (
            np.full(times.shape, np.inf) if self.staffing is None else self.staffing.at(times, self.demand)
        )
        return servers if self.roster is None else self.roster.over(self.demand.clock.local(times), servers)

    def queue(self, start: float, end: float) -> Queue:
        """The queue between two instants, in seconds from `start`, at the average demand and speed."""
        span = min(self.demand.slot, HOUR / 4)
        starts = np.maximum(np.arange(start // span, end // span + 1) * span, start)
        return Queue(
            arrival_rate=Schedule(starts - start, self.demand.rate(starts) * (1 - self.retrial_share)),
            service=self.service,
            arrival_process=self.arrival_process,
            # A closed desk keeps one server, or the odd caller at night would wait until morning.
            servers=np.inf
            if self.unlimited
            else Schedule(starts - start, np.maximum(self.servers(starts), 1)),
            patience=self.patience,
            retrials=self.retrials,
            entry=self.entry,
        )

    def summary(self) -> str:
        """The model, and each choice that was made."""
        until = self.demand.clock.describe(self.fitted_until)
        lines = [f"{self.notation}, fitted to {self.visits:,} visits up to {until}."]
        return "\n".join(lines + [f"  {choice.what}: {choice.chosen}" for choice in self.choices])

    def to_frame(self) -> pd.DataFrame:
        """What was chosen, and why."""
        return pd.DataFrame(list(self.choices))

    def to_json(self) -> str:
        """The text of the model file."""
        from .file import to_json

        return to_json(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file, whole or not at all. `load_model` reads it back."""
        write_text(path, self.to_json())

    def __repr__(self) -> str:
        return f"<FittedModel {self.notation}>"


def _letter(law: PhaseType) -> str:
    return "M" if law.order == 1 else f"Ph{law.order}"


def load_model(path: str | os.PathLike[str]) -> FittedModel:
    """Open a model file saved by this release or any earlier one."""
    from .file import load_model

    return load_model(path)


def as_modelled(log: Log, model: FittedModel | None) -> Log:
    """A model with unlimited servers describes whole stays, so it is compared with those."""
    whole_stays = model is not None and model.unlimited and log.service_start is not None
    return replace(log, service_start=None) if whole_stays else log
