"""Every step on one log. A step that cannot run is recorded, and the others go on."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from ... import pipelines
from ...models.errors import AccuracyWarning, InputError
from ...models.result import Result
from ..data import inspection
from ..ingest import Clock, Log, parse_duration
from ..outputs import PathLike, write_folder
from .files import ANALYSIS_FILES, INDEX_FILES, Files, backtest_files, rates_files, table_file

if TYPE_CHECKING:
    from ..evaluation.backtesting import Backtest
    from ..evaluation.diagnosis import Diagnosis
    from ..evaluation.state_rates import Rates
    from ..forecasting.result import Forecast
    from ..model.fitted import FittedModel
    from ..planning.plan import StaffingPlan

Value = TypeVar("Value")
Progress = Callable[[str, int, int], None]  # the step, and how many of how many parts of it are done

STEPS = {
    "rates": "Counting arrivals and departures",
    "fit": "Fitting the model",
    "backtest": "Checking past forecasts",
    "diagnose": "Testing the model's assumptions",
    "forecast": "Forecasting",
    "staff": "Planning the staffing",
    "report": "Drawing the report",
}
UNEXPECTED = "An error in queuelens, not in your log"


@dataclass(frozen=True, eq=False)
class Analysis(Result):
    """The results of every step; None for a step that could not run, whose reason is in `skipped`."""

    log: Log
    rates: "Rates | None" = None
    model: "FittedModel | None" = None
    diagnosis: "Diagnosis | None" = None
    forecast: "Forecast | None" = None
    backtest: "Backtest | None" = None
    staffing: "StaffingPlan | None" = None
    skipped: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    files: Files = field(default_factory=dict, repr=False)  # what `save` writes, by name

    @property
    def failure(self) -> str | None:
        """Why the main result is missing, if it is: the forecast, or the rates for events with no ids."""
        return self.skipped.get("forecast" if self.log.paired else "rates")

    def summary(self) -> str:
        """The answers, a paragraph for each step."""
        parts = [inspection.headline(self.log)]
        if self.diagnosis is not None and self.model is not None:
            parts.append(str(self.diagnosis.recommendation))
        results = (self.forecast, self.backtest, self.staffing) if self.forecast else (self.rates,)
        parts += [result.summary() for result in results if result is not None]
        by_reason: dict[str, list[str]] = {}
        for step, reason in self.skipped.items():
            by_reason.setdefault(reason, []).append(step)
        parts += [f"Skipped ({', '.join(steps)}): {reason}" for reason, steps in by_reason.items()]
        return "\n\n".join(parts)

    def to_frame(self) -> pd.DataFrame:
        """Each step, whether it ran, and if not, why."""
        rows = [(step, step not in self.skipped, self.skipped.get(step, "")) for step in STEPS]
        return pd.DataFrame(rows, columns=pd.Index(["step", "ran", "reason"]))

    def save(self, folder: PathLike) -> None:
        """Write the report, the model and every table, all or none, in place of an earlier analysis."""
        write_folder(folder, self.files, inputs=self.log.reading.paths, replaces=ANALYSIS_FILES + INDEX_FILES)


def analyze(
    log: Log,
    *,
    as_of: str | date | None = None,
    horizon: str | timedelta | None = None,
    step: str | timedelta | None = None,
    capacity: int | None = None,
    target: str | None = None,
    holidays: str | None = None,
    roster: str | Path | pd.DataFrame | int | None = None,
    seed: int = 0,
    report: bool = True,
    progress: Progress | None = None,
) -> Analysis:
    """Fit, backtest, diagnose, forecast and staff, and draw the report.

    The options are those of the single steps. With `as_of`, every step uses only what was known then.
    `report=False` leaves out the report, which takes a few seconds however small the log.
    """
    check_settings(log, horizon=horizon, step=step, target=target, holidays=holidays, roster=roster)
    known = log.known_at(as_of)
    run = _Run(progress or (lambda *_: None), warnings=list(known.warnings))
    ahead: dict[str, Any] = {"horizon": horizon, "step": step, "seed": seed}

    rates = run.step("rates", lambda: pipelines.rates(known, seed=seed), rates_files)

    def fit() -> "FittedModel":
        known.require_stays()
        return pipelines.fit(known, holidays=holidays, roster=roster, seed=seed)

    def check_past() -> "Backtest":
        fitted()  # with no model for the whole log, there is none for a part of it
        tell = partial(run.progress, STEPS["backtest"])
        # Scoring each solver too would take most of the time, and answers none of the analyst's questions.
        return pipelines.backtest(known, methods=(), holidays=holidays, progress=tell, **ahead)

    def fitted() -> "FittedModel":
        if model is None:
            raise InputError(run.skipped["fit"])
        return model

    def diagnose() -> "Diagnosis":
        known.require_stays()
        return pipelines.diagnose(known, model, False if backtest is None else backtest, seed=seed)

    model = run.step("fit", fit, lambda model: {"model.json": model.to_json()})
    backtest = run.step("backtest", check_past, backtest_files)
    diagnosis = run.step("diagnose", diagnose, lambda result: table_file("diagnostics.csv", result))
    forecast = run.step(
        "forecast",
        lambda: pipelines.forecast(fitted(), log, as_of=as_of, capacity=capacity, **ahead),
        lambda result: table_file("forecast.csv", result),
    )
    staffing = run.step(
        "staff",
        lambda: pipelines.staff(fitted(), log, target, as_of=as_of, **ahead),
        lambda result: table_file("staffing.csv", result),
    )
    analysis = Analysis(known, rates, model, diagnosis, forecast, backtest, staffing)
    if report:
        run.step("report", lambda: _render(run.finish(analysis)), lambda page: {"report.html": page})
    else:
        run.skipped["report"] = "None was asked for."
    return run.finish(analysis)


def check_settings(
    log: Log | None = None,
    *,
    horizon: Any = None,
    step: Any = None,
    target: str | None = None,
    holidays: str | None = None,
    roster: Any = None,
    **_: Any,
) -> None:
    """Refuse a mistaken option at once, rather than skip the steps that use it and replace good results."""
    from ..forecasting.horizon import choose_steps, usual_span
    from ..model.demand import _holiday_days
    from ..model.servers import read_roster
    from ..planning.targets import parse_target

    for duration in (horizon, step):
        if duration is not None:
            parse_duration(duration)
    if log is not None:
        choose_steps(log, usual_span(log.resolution), horizon, step)
    if target is not None:
        parse_target(target)
    if holidays is not None:
        _holiday_days(holidays, np.zeros(1, dtype=int))
    if roster is not None:
        read_roster(roster, Clock() if log is None else log.clock)


def explain(error: Exception) -> str:
    """Any error as one line for a user."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory: choose a shorter period with --since and --until."
    return f"{UNEXPECTED} ({type(error).__name__}: {(str(error).splitlines() or [''])[0][:200]})."


@dataclass
class _Run:
    """What the steps have produced, skipped and warned of so far."""

    progress: Progress
    warnings: list[str]
    skipped: dict[str, str] = field(default_factory=dict)
    files: Files = field(default_factory=dict)

    def step(self, name: str, work: Callable[[], Value], files: Callable[[Value], Files]) -> Value | None:
        self.progress(STEPS[name], 0, 0)
        result = None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            try:
                made = work()
                self.files |= files(made)
                result = made
            except Exception as error:  # whatever stops one step, the user keeps the others
                self.skipped[name] = explain(error)
        for warning in caught:
            if not issubclass(warning.category, AccuracyWarning):
                warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
            elif result is not None:
                self.warnings.append(str(warning.message))
        return result

    def finish(self, analysis: Analysis) -> Analysis:
        distinct = tuple(dict.fromkeys(self.warnings))
        return replace(analysis, skipped=dict(self.skipped), warnings=distinct, files=dict(self.files))


def _render(analysis: Analysis) -> str:
    from ..report import render_report

    return render_report(analysis)
