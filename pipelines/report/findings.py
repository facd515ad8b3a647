"""The results that a report draws."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..data.counts import Counts
from ..data.log import Log

if TYPE_CHECKING:
    from ..evaluation.description import Description
    from ..evaluation.diagnosis import Diagnosis
    from ..evaluation.state_rates import Rates
    from ..evaluation.track_record import Backtest
    from ..forecasting.result import Forecast
    from ..model.counts_file import CountsModel
    from ..model.fitted import FittedModel
    from ..planning.result import StaffingPlan


@dataclass(frozen=True, eq=False)
class Findings:
    """The results of every step; None for a step that could not run, whose reason is in `skipped`."""

    log: Log | Counts
    rates: "Rates | None" = None
    model: "FittedModel | CountsModel | None" = None
    diagnosis: "Diagnosis | None" = None
    forecast: "Forecast | None" = None
    backtest: "Backtest | None" = None
    staffing: "StaffingPlan | None" = None
    skipped: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    description: "Description | None" = field(default=None, kw_only=True)
