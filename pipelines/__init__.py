"""Everything that knows about logs, calendars, files or people."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis import analyze
    from .backtesting import backtest
    from .diagnosis import diagnose
    from .fitting import fit, load_model
    from .forecasting import forecast, forecast_workload
    from .ingest import read_log
    from .staffing import staff
    from .state_rates import rates

__all__ = [
    "analyze",
    "backtest",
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
_HOMES = {
    "analyze": "analysis",
    "backtest": "backtesting",
    "diagnose": "diagnosis",
    "fit": "fitting",
    "forecast": "forecasting",
    "forecast_workload": "forecasting",
    "load_model": "fitting",
    "rates": "state_rates",
    "read_log": "ingest",
    "staff": "staffing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
