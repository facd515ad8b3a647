"""A fitted model, as the user gets it."""

import os
from dataclasses import replace

from ...models import MAP, PhaseType
from ..data.log import Log
from ..data.roster import Roster
from .calendar_rate import CalendarRate
from .counts_file import CountsModel
from .file import read_parts, to_json
from .parts import Parts
from .result import ModelResult


class FittedModel(Parts, ModelResult):
    """A queue on the calendar, with what its forecasts need. Durations are in seconds."""

    @property
    def arrival_process(self) -> MAP | None:
        """The spacing of arrivals, on the clock of the expected arrivals; None for Poisson."""
        return self.arrivals.spacing

    @property
    def demand(self) -> CalendarRate:
        """The calendar's arrival rate, per second."""
        return self.arrivals.calendar_rate

    @property
    def roster(self) -> Roster | None:
        """The roster that `fit` was given."""
        return self.specification.roster

    @property
    def finite_share(self) -> float:
        """The fitted queue's weight in the forecast of the number present."""
        return self.shares.queue

    @property
    def notation(self) -> str:
        """The model in Kendall's notation."""
        arrivals = "MAP" if self.arrival_process else "Polya" if self.dispersion else "M"
        patience = "" if self.patience is None else f"+{_letter(self.patience)}"
        service = _letter((*self.hourly_service, self.service)[0]) if self.entry is None else "MSP"
        service += "_t" * self.service_varies
        servers = "inf" if self.unlimited else "n_t"
        return f"{arrivals}_t/{service}/{servers}{patience}{' with retrials' if self.retrials else ''}"

    def to_json(self) -> str:
        """The text of the model file."""
        return to_json(self, self.notation)

    def _fitted_to(self) -> str:
        return f"{self.visits:,} visits up to {self.calendar.clock.describe(self.fitted_until)}"


def load_model(path: str | os.PathLike[str]) -> FittedModel | CountsModel:
    """Open a model file saved by this release or any earlier one.

    Args:
        path: The file that `FittedModel.save`, `queuelens fit` or `queuelens analyze` wrote.

    Returns:
        The model, to pass to `forecast`, `staff` or `diagnose` with the same log or a later one.

    Example:
        >>> model = fit(read_log(sample_path("hospital"), since="2024-07-01"))
        >>> model.save("model.json")
        >>> load_model("model.json").notation == model.notation
        True
    """
    return read_parts(path, FittedModel)


def as_modelled(log: Log, model: FittedModel | None) -> Log:
    """A model with unlimited servers describes whole stays, so it is compared with those."""
    whole_stays = model is not None and model.unlimited and log.service_start is not None
    return replace(log, service_start=None) if whole_stays else log


def _letter(law: PhaseType) -> str:
    return "M" if law.order == 1 else f"Ph{law.order}"
