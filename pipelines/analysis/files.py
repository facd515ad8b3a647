"""The files that each result becomes. A command and `analyze` write the same ones."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from ...models.result import Result
from ..outputs import csv_text

if TYPE_CHECKING:
    from ..evaluation.description import Description
    from ..evaluation.state_rates import Rates
    from ..evaluation.track_record import Backtest
    from ..forecasting.result import Forecast

Files = dict[str, str | bytes]
Outputs = Mapping[str, str | bytes | pd.DataFrame]

# The tables are in the order of the workbook's sheets: what a manager wants comes first.
ANALYSIS_FILES = (
    "report.html",
    "results.xlsx",
    "model.json",
    "backtest.png",
    "forecast.csv",
    "measures.csv",
    "by-group.csv",
    "transfers.csv",
    "staffing.csv",
    "days.csv",
    "week.csv",
    "diagnostics.csv",
    "scores.csv",
    "group-scores.csv",
    "forecasts.csv",
    "backtest-measures.csv",
    "rates.csv",
    "rates-pooled.csv",
)
INDEX_FILES = ("index.html", "groups.csv")


def written(outputs: Outputs) -> Files:
    """The same, with each table as the text of its CSV file."""
    return {name: each if isinstance(each, str | bytes) else csv_text(each) for name, each in outputs.items()}


def table_file(name: str, result: Result) -> Outputs:
    return {name: result.to_frame()}


def description_files(description: "Description") -> Outputs:
    return {"week.csv": description.week, "days.csv": description.days}


def rates_files(rates: "Rates") -> Outputs:
    return {"rates.csv": rates.to_frame(), "rates-pooled.csv": rates.pooled}


def forecast_files(forecast: "Forecast") -> Outputs:
    files = {"forecast.csv": forecast.to_frame(), "measures.csv": forecast.measures}
    if (groups := forecast.groups) is not None:
        files |= {"by-group.csv": groups.overview} | (
            {} if groups.transfers is None else {"transfers.csv": groups.transfers}
        )
    return files


def backtest_files(backtest: "Backtest") -> Outputs:
    from ..plots.style import figure_png

    return {
        "forecasts.csv": backtest.to_frame(),
        "scores.csv": backtest.scores,
        "backtest-measures.csv": backtest.measures,
        **({} if backtest.groups.empty else {"group-scores.csv": backtest.groups}),
        "backtest.png": figure_png(backtest.plot()),
    }
