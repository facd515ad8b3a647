"""Everything that knows about logs, calendars, files or people."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.steps import Analysis, analyze
    from .data.log import Log
    from .evaluation.backtesting import Backtest, backtest
    from .evaluation.description import Description, describe
    from .evaluation.diagnosis import Diagnosis, diagnose
    from .evaluation.state_rates import Rates, rates
    from .fitting.choosing import fit
    from .forecasting.backlog import Backlog, forecast_workload
    from .forecasting.from_now import forecast
    from .forecasting.result import Forecast
    from .ingest.reader import read_log
    from .model.fitted import FittedModel, load_model
    from .planning.plan import StaffingPlan, staff

__all__ = [
    "Analysis",
    "Backlog",
    "Backtest",
    "Description",
    "Diagnosis",
    "FittedModel",
    "Forecast",
    "Log",
    "Rates",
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
    "read_log",
    "staff",
]

# Loaded on first use, so that `queuelens --help` does not wait for numba and pandas.
_MODULES = {
    "analysis.steps": ("Analysis", "analyze"),
    "data.log": ("Log",),
    "evaluation.backtesting": ("Backtest", "backtest"),
    "evaluation.description": ("Description", "describe"),
    "evaluation.diagnosis": ("Diagnosis", "diagnose"),
    "evaluation.state_rates": ("Rates", "rates"),
    "fitting.choosing": ("fit",),
    "forecasting.backlog": ("Backlog", "forecast_workload"),
    "forecasting.from_now": ("forecast",),
    "forecasting.result": ("Forecast",),
    "ingest.reader": ("read_log",),
    "model.fitted": ("FittedModel", "load_model"),
    "planning.plan": ("StaffingPlan", "staff"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
