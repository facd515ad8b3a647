"""The files that each result becomes. A command and `analyze` write the same ones."""

from typing import TYPE_CHECKING

from ...models.result import Result
from ..outputs import csv_text

if TYPE_CHECKING:
    from ..evaluation.state_rates import Rates
    from ..evaluation.track_record import Backtest
    from ..forecasting.result import Forecast

Files = dict[str, str | bytes]

ANALYSIS_FILES = (
    "report.html",
    "model.json",
    "rates.csv",
    "rates-pooled.csv",
    "diagnostics.csv",
    "forecast.csv",
    "forecasts.csv",
    "scores.csv",
    "backtest.png",
    "staffing.csv",
    "measures.csv",
    "backtest-measures.csv",
)
INDEX_FILES = ("index.html", "groups.csv")


def table_file(name: str, result: Result) -> Files:
    return {name: csv_text(result.to_frame())}


def rates_files(rates: "Rates") -> Files:
    return {**table_file("rates.csv", rates), "rates-pooled.csv": csv_text(rates.pooled)}


def forecast_files(forecast: "Forecast") -> Files:
    return {**table_file("forecast.csv", forecast), "measures.csv": csv_text(forecast.measures)}


def backtest_files(backtest: "Backtest") -> Files:
    from ..plots.results import figure_png

    return {
        **table_file("forecasts.csv", backtest),
        "scores.csv": csv_text(backtest.scores),
        "backtest-measures.csv": csv_text(backtest.measures),
        "backtest.png": figure_png(backtest.plot()),
    }
