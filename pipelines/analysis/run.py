"""Running steps so that one that fails does not stop the others."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import pandas as pd

from ...models.errors import AccuracyWarning, InputError
from .files import Files, Outputs, written

Value = TypeVar("Value")
Progress = Callable[[str, int, int], None]  # the step, and how many of how many parts of it are done

STEPS = {
    "describe": "Describing what happened",
    "rates": "Counting arrivals and departures",
    "fit": "Fitting the model",
    "backtest": "Checking past forecasts",
    "diagnose": "Testing the model's assumptions",
    "forecast": "Forecasting",
    "staff": "Planning the staffing",
    "report": "Drawing the report",
    "workbook": "Writing the workbook",
}
UNEXPECTED = "An error in queuelens, not in your log"


def explain(error: Exception) -> str:
    """Any error as one line for a user."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory: choose a shorter period with --since and --until."
    return f"{UNEXPECTED} ({type(error).__name__}: {(str(error).splitlines() or [''])[0][:200]})."


@dataclass
class Run:
    """What the steps have produced, skipped and warned of so far."""

    progress: Progress
    warnings: list[str]
    skipped: dict[str, str] = field(default_factory=dict)
    files: Files = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # those of the files that are tables

    def step(self, name: str, work: Callable[[], Value], files: Callable[[Value], Outputs]) -> Value | None:
        """The result of `work`, or None if it could not be done."""
        self.progress(STEPS[name], 0, 0)
        result = None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            try:
                made = work()
                outputs = files(made)
                self.files |= written(outputs)
                self.tables |= {
                    file: each for file, each in outputs.items() if isinstance(each, pd.DataFrame)
                }
                result = made
            except Exception as error:  # whatever stops one step, the user keeps the others
                self.skipped[name] = explain(error)
        for warning in caught:
            if not issubclass(warning.category, AccuracyWarning):
                warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
            elif result is not None:
                self.warnings.append(str(warning.message))
        return result
