"""Everything that knows about logs, calendars, files or people."""

from typing import TYPE_CHECKING

from ..models.lazy import on_first_use

if TYPE_CHECKING:
    from .analysis.steps import Analysis, analyze
    from .data.counts import Counts
    from .data.log import Log
    from .evaluation.backtesting import backtest
    from .evaluation.description import Description, describe
    from .evaluation.diagnosis import Diagnosis, diagnose
    from .evaluation.state_rates import Rates, rates
    from .evaluation.track_record import Backtest
    from .fitting.choosing import fit
    from .forecasting.backlog import Backlog, forecast_workload
    from .forecasting.counts_forecast import CountsForecast
    from .forecasting.from_now import forecast
    from .forecasting.result import Forecast
    from .ingest.counts import read_counts
    from .ingest.reader import read_log
    from .model.counts_file import CountsModel
    from .model.fitted import FittedModel, load_model
    from .planning.plan import staff
    from .planning.result import StaffingPlan
    from .planning.scheduling import ShiftPlan, schedule

__all__ = [
    "Analysis",
    "Backlog",
    "Backtest",
    "Counts",
    "CountsForecast",
    "CountsModel",
    "Description",
    "Diagnosis",
    "FittedModel",
    "Forecast",
    "Log",
    "Rates",
    "ShiftPlan",
    "StaffingPlan",
    "analyze",
    "backtest",
    "describe",
    "diagnose",
    "fit",
    "forecast",
    "forecast_workload",
    "load_model",
    "rates",
    "read_counts",
    "read_log",
    "schedule",
    "staff",
]

__getattr__, __dir__ = on_first_use(
    __name__,
    {
        "analysis.steps": ("Analysis", "analyze"),
        "data.counts": ("Counts",),
        "data.log": ("Log",),
        "evaluation.backtesting": ("backtest",),
        "evaluation.track_record": ("Backtest",),
        "evaluation.description": ("Description", "describe"),
        "evaluation.diagnosis": ("Diagnosis", "diagnose"),
        "evaluation.state_rates": ("Rates", "rates"),
        "fitting.choosing": ("fit",),
        "forecasting.backlog": ("Backlog", "forecast_workload"),
        "forecasting.counts_forecast": ("CountsForecast",),
        "forecasting.from_now": ("forecast",),
        "forecasting.result": ("Forecast",),
        "ingest.counts": ("read_counts",),
        "ingest.reader": ("read_log",),
        "model.counts_file": ("CountsModel",),
        "model.fitted": ("FittedModel", "load_model"),
        "planning.plan": ("staff",),
        "planning.result": ("StaffingPlan",),
        "planning.scheduling": ("ShiftPlan", "schedule"),
    },
)
