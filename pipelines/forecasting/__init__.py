"""Forecasts from a fitted model and the people present."""

from .backlog import forecast_workload as forecast_workload
from .from_now import forecast as forecast
from .result import Forecast as Forecast
