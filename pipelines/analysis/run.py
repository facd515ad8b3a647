"""Running steps so that one that fails does not stop the others."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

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


@dataclass(frozen=True)
class Outcome:
    """What a step made and warned of, or the reason for which it could not run."""

    result: Any = None
    outputs: Outputs = field(default_factory=dict)
    files: Files = field(default_factory=dict)  # the outputs, with each table as CSV
    warnings: tuple[str, ...] = ()
    reason: str | None = None


@dataclass
class Run:
    """The steps so far. In whatever order they ran, they are told of in that of `STEPS`."""

    progress: Progress | None = None
    outcomes: dict[str, Outcome] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        """Only the first process talks to the user."""
        return vars(self) | {"progress": None}

    @property
    def skipped(self) -> dict[str, str]:
        return {name: each.reason for name, each in self._in_order() if each.reason is not None}

    @property
    def warnings(self) -> list[str]:
        return [warning for _, each in self._in_order() for warning in each.warnings]

    @property
    def files(self) -> Files:
        return {name: file for _, each in self._in_order() for name, file in each.files.items()}

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Those of the files that are tables."""
        outputs = {name: output for _, each in self._in_order() for name, output in each.outputs.items()}
        return {name: each for name, each in outputs.items() if isinstance(each, pd.DataFrame)}

    def result(self, name: str) -> Any:
        """That of a step that was tried; None if it could not be done."""
        return self.outcomes[name].result

    def tell(self, name: str, done: int = 0, total: int = 0) -> None:
        if self.progress is not None:
            self.progress(STEPS[name], done, total)

    def step(self, name: str, work: Callable[[], Value], files: Callable[[Value], Outputs]) -> Value | None:
        """The result of `work`, or None if it could not be done. Run again, a step keeps its warnings."""
        self.tell(name)
        earlier = self.outcomes.get(name, Outcome()).warnings
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            try:
                outputs = files(made := work())
                doubts = tuple(
                    str(each.message) for each in caught if issubclass(each.category, AccuracyWarning)
                )
                self.outcomes[name] = Outcome(made, outputs, written(outputs), earlier + doubts)
            except Exception as error:  # whatever stops one step, the user keeps the others
                self.outcomes[name] = Outcome(reason=explain(error))
        for warning in caught:
            if not issubclass(warning.category, AccuracyWarning):
                warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        return self.result(name)

    def _in_order(self) -> list[tuple[str, Outcome]]:
        return [(name, self.outcomes[name]) for name in STEPS if name in self.outcomes]
